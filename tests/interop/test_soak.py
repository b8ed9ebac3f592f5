"""Everything at once, for SOAK_MINUTES: `SOAK_MINUTES=30 tests/interop/run -k soak -s`."""

import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from statistics import median

import pytest
import redis

import certificates
from datasets import connect
from histories import Operation, violation
from servers import PATIENCE, free_port, wait_until
from wire import Connection, encode, parse

SECONDS = 60 * float(os.environ.get("SOAK_MINUTES", "0"))
COUNTERS = ("counter:a", "counter:b")
SCRIPT = b"""
redis.call('HSET', KEYS[1], ARGV[1], cjson.encode{redis.call('TIME')})
redis.call('HPEXPIRE', KEYS[1], 2000, 'FIELDS', 1, ARGV[1])
redis.call('EXPIRE', KEYS[1], 600)
"""
CHURN = (
    "SET K V EX 600",
    "SET K V PX 300",
    "GET K",
    "UNLINK K",
    "LPUSH list:K V;LTRIM list:K 0 20;EXPIRE list:K 600",
    "SADD set:K N N N;SPOP set:K;EXPIRE set:K 600",
    "ZADD zset N N;ZREMRANGEBYRANK zset 5000 -1",
    "XADD stream MAXLEN ~ 1000 * f V",
    "MULTI;INCRBYFLOAT float 0.1;APPEND text:K x;EXPIRE text:K 600;EXEC",
)


def test_the_checker_tells_histories_apart():
    first, overlapping = Operation(0, 2, 1, True), Operation(1, 5, 0, False)
    assert violation([first, overlapping, Operation(3, 4, 1, False)]) is None
    assert violation([first, Operation(3, 4, 0, False)])
    assert violation([first, Operation(0, 2, 1, True)])
    assert violation([Operation(3, 4, 1, True), Operation(0, 2, 1, False)])


class Soak:
    def __init__(self, master, tls):
        self.master, self.tls, self.end = master, tls, time.monotonic() + SECONDS
        self.histories = {key: [] for key in COUNTERS}
        self.samples, self.commands, self.messages, self.kills = [], 0, 0, 0

    def goes_on(self, pause=0.0):
        time.sleep(pause)
        return time.monotonic() < self.end

    def keep_up(self, client):
        """A client that is killed comes back. Any other failure ends the run."""
        try:
            while self.goes_on():
                with suppress(ConnectionError, redis.ConnectionError):
                    client()
        finally:
            self.end = 0

    def churn(self):
        def word(text):
            fills = {"V": "v" * int(2 ** random.uniform(2, 12)), "N": str(random.randrange(9999))}
            return fills.get(text, text.replace("K", key) if ":" in text or text == "K" else text)

        with closing(Connection(self.master.port)) as connection:
            for turn in count():
                commands, marks = [], []
                for index in range(random.randrange(1, 100)):
                    key = f"k{random.randrange(200_000)}"
                    lines = random.choice(CHURN).split(";")
                    commands += [[word(text).encode() for text in line.split()] for line in lines]
                    marks.append((len(commands), b"%d.%d" % (turn, index)))
                    commands.append([b"ECHO", marks[-1][1]])
                commands.append([b"EVAL", SCRIPT, b"1", b"hash:%d" % (turn % 50), key.encode()])
                connection.send(encode(commands))
                replies = parse(connection.receive())
                assert len(replies) == len(commands)
                assert [(at, replies[at].text) for at, _ in marks] == marks
                assert [reply for reply in replies if reply.kind == b"-"] == []
                self.commands += len(commands)
                if not self.goes_on(0.002):
                    return

    def count_up(self):
        with redis.Redis(**self.tls) as client:
            while self.goes_on(0.003):
                key, is_increment = random.choice(COUNTERS), random.random() < 0.5
                began = time.monotonic()
                value = int(client.incr(key) if is_increment else client.get(key) or 0)
                self.histories[key].append(Operation(began, time.monotonic(), value, is_increment))

    def publish(self):
        with redis.Redis(**self.tls) as client:
            while self.goes_on(0.005):
                self.messages += 1
                client.publish("news", self.messages)

    def listen(self):
        with redis.Redis(**self.tls) as client, client.pubsub() as listener:
            listener.subscribe("news")
            last = 0
            while self.goes_on():
                message = listener.get_message(ignore_subscribe_messages=True, timeout=1)
                if message:
                    assert int(message["data"]) > last
                    last = int(message["data"])

    def disturb(self):
        client, process = connect(self.master), Path(f"/proc/{self.master.process.pid}")
        while self.goes_on(0.5):
            lines = client.execute_command("CLIENT", "LIST").splitlines()
            victim = random.choice(lines).split()[0].removeprefix(b"id=")
            self.kills += client.execute_command("CLIENT", "KILL", "ID", victim)
            chore = random.choice(["BGSAVE", "BGREWRITEAOF", *["PING"] * 40, *["threads"] * 4])
            if chore == "threads":
                client.execute_command("CONFIG", "SET", "io-threads", random.choice([1, 2, 4, 4]))
            else:
                with suppress(redis.ResponseError):  # Another snapshot may be running.
                    client.execute_command(chore)
            resident = int((process / "statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
            self.samples.append((resident, len(list((process / "fd").iterdir()))))


def fields(server):
    with redis.Redis("127.0.0.1", server.port) as client:
        return client.info()


@pytest.mark.skipif(not SECONDS, reason="it runs only if SOAK_MINUTES is set")
def test_soak(start, tmp_path):
    port, secure = free_port(), [*certificates.issue(tmp_path), "--tls-auth-clients", "no"]
    limit = "--maxmemory 40mb --maxmemory-policy volatile-lru --io-threads 4 --appendonly yes"
    master = start("troupe", *limit.split(), *secure, "--tls-port", str(port))
    replica = start("troupe", "--replicaof", "127.0.0.1", str(master.port))
    tls = {"host": "127.0.0.1", "port": port, "ssl": True, "ssl_cert_reqs": None}
    soak = Soak(master, tls | {"socket_timeout": PATIENCE, "retry": None})
    clients = [soak.churn] * 2 + [soak.count_up] * 4 + [soak.listen] * 2
    clients += [soak.publish, soak.disturb]
    with ThreadPoolExecutor(len(clients)) as pool:
        list(pool.map(soak.keep_up, clients))

    assert [violation(history) for history in soak.histories.values()] == [None, None]
    third = len(soak.samples) // 3
    (memory, files), (later_memory, later_files) = (
        map(median, zip(*part, strict=True))
        for part in (soak.samples[third : 2 * third], soak.samples[2 * third :])
    )
    stats = fields(master)
    print(
        f"{soak.commands:,} commands, {sum(map(len, soak.histories.values())):,} in histories,",
        f"{soak.kills} kills, {stats['evicted_keys']:,} evictions, {stats['rdb_saves']} saves,",
        f"{stats['aof_rewrites']} rewrites, {stats['sync_partial_ok']} partial resyncs;",
        f"{memory / 1e6:.1f} then {later_memory / 1e6:.1f} MB, {files} then {later_files} files",
    )
    assert later_memory < 1.1 * memory
    assert later_files < files + 20
    assert min(stats["evicted_keys"], stats["expired_keys"], soak.kills) > 0

    with closing(Connection(master.port)) as ours, closing(Connection(replica.port)) as copy:
        for command in ("CONFIG SET maxmemory 0", "DEBUG SET-ACTIVE-EXPIRE 0"):
            assert str(ours.call(command)) == "OK"
        place = "master_repl_offset"
        wait_until(
            "the replica has it all", lambda: fields(master)[place] == fields(replica)[place]
        )
        digest = ours.call("DEBUG DIGEST")
        assert copy.call("DEBUG DIGEST") == digest
        assert str(ours.call("DEBUG LOADAOF")) == "OK"
        assert ours.call("DEBUG DIGEST") == digest
