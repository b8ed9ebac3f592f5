const assert = require("node:assert/strict");
const { createClient, defineScript, WatchError } = require("redis");

const limit = defineScript({
  NUMBER_OF_KEYS: 1,
  SCRIPT: `local n = redis.call('INCR', KEYS[1])
           if n == 1 then redis.call('PEXPIRE', KEYS[1], 60000) end
           return n <= tonumber(ARGV[1]) and 1 or 0`,
  transformArguments: (key, most) => [key, String(most)],
});

async function main() {
  const client = createClient({ url: `redis://127.0.0.1:${process.env.PORT}/2`, scripts: { limit } });
  const other = client.duplicate();
  await Promise.all([client.connect(), other.connect()]);

  assert.deepEqual(await Promise.all([1, 2, 3].map(() => client.limit("rate", 2))), [1, 1, 0]);
  await client.functionLoad("#!lua name=app\nredis.register_function('twice', function(_, a) return a[1] * 2 end)");
  assert.equal(await client.fCall("twice", { arguments: ["21"] }), 42);

  await client.hSet("session", { user: "ada", visits: 1 });
  assert.deepEqual(await client.multi().hIncrBy("session", "visits", 2).expire("session", 60).exec(), [3, true]);
  await client.watch("session");
  await other.hSet("session", "user", "grace");
  await assert.rejects(client.multi().del("session").exec(), WatchError);

  await client.xGroupCreate("events", "workers", "$", { MKSTREAM: true });
  const waiting = other.xReadGroup("workers", "one", { key: "events", id: ">" }, { BLOCK: 0 });
  const id = await client.xAdd("events", "*", { kind: "login" });
  assert.equal((await waiting)[0].messages[0].id, id);

  let hear;
  const heard = new Promise((resolve) => (hear = resolve));
  await other.subscribe("news", hear);
  await client.eval("return redis.call('PUBLISH', 'news', cjson.encode({n = 1}))");
  assert.deepEqual(JSON.parse(await heard), { n: 1 });

  const keys = [];
  for await (const key of client.scanIterator()) keys.push(key);
  assert.deepEqual(keys.sort(), ["events", "rate", "session"]);
  await Promise.all([client.quit(), other.disconnect()]);
  console.log("passed");
}

main();
