"""Everything at once, for SOAK_MINUTES: `SOAK_MINUTES=30 tests/interop/run -k soak -s`."""

import json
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
GRAPH = "HNSW 8 TYPE UINT8 DIM 8 DISTANCE_METRIC L2 EF_CONSTRUCTION 20"
#: The keys that are made here have no deadline, so they are never evicted.
SETUP = (
    f"FT.CREATE docs PREFIX 1 doc: SCHEMA text TEXT tag TAG n NUMERIC v VECTOR {GRAPH}",
    "FT.CREATE json ON JSON PREFIX 1 json: SCHEMA $.text AS text TEXT $.list[*] AS n NUMERIC",
    "CMS.INITBYDIM sketch 2000 5",
    "TOPK.RESERVE top 20",
    "TDIGEST.CREATE quantiles",
    "TS.CREATE series RETENTION 5000 DUPLICATE_POLICY SUM LABELS kind soak",
    "TS.CREATE series:max RETENTION 60000 LABELS kind soak",
    "TS.CREATERULE series series:max AGGREGATION max 100",
)
#: In a command, K is a key, V a value, N a number, W a word, T a text, B a vector and J a document.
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
    "ARSET array N W;ARDEL array N;ARGETRANGE array 0 20",
    "HSET doc:K text T tag W n N v B;EXPIRE doc:K 600",
    "HSET doc:K text T tag W;HPEXPIRE doc:K 300 FIELDS 1 text;EXPIRE doc:K 600",
    "MULTI;JSON.SET json:K $ J;JSON.ARRAPPEND json:K $.list N;EXPIRE json:K 600;EXEC",
    "JSON.GET json:K $..list[0];JSON.DEL json:K",
    "FT.SEARCH docs W;FT.SEARCH json W SORTBY n",
    "FT.SEARCH docs *=>[KNN\t3\t@v\t$v] PARAMS 2 v B DIALECT 2",
    "FT.AGGREGATE docs W GROUPBY 1 @tag REDUCE AVG 1 @n AS mean",
    "FT.SUGADD words W 1;FT.SUGGET words W FUZZY;FT.SUGDEL words W",
    "BF.ADD bloom:K W;EXPIRE bloom:K 600;CF.ADDNX cuckoo N;CF.DEL cuckoo N",
    "CMS.INCRBY sketch W 1;TOPK.ADD top W;TDIGEST.ADD quantiles N;TDIGEST.QUANTILE quantiles 0.9",
    "TS.ADD series * N;TS.ADD series:K * N LABELS word W ON_DUPLICATE LAST;EXPIRE series:K 600",
    "TS.MRANGE - + COUNT 3 AGGREGATION avg 1000 FILTER kind=soak",
    "VADD vectors VALUES 3 N N 1 W EF 20;VSIM vectors VALUES 3 N N 1 COUNT 3;VREM vectors W",
)


def word():
    return f"w{random.randrange(2000)}"


def text():
    return " ".join(word() for _ in range(random.randrange(1, 20)))


FILLS = {
    "V": lambda: "v" * int(2 ** random.uniform(2, 12)),
    "N": lambda: str(random.randrange(9999)),
    "W": word,
    "T": text,
    "B": lambda: random.randbytes(4).hex(),
    "J": lambda: json.dumps({"text": text(), "list": [1, 2.5]}),
}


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
        def fill(part):
            if part in FILLS:
                return FILLS[part]()
            return part[:-1] + key if part == "K" or part.endswith(":K") else part

        with closing(Connection(self.master.port)) as connection:
            for turn in count():
                commands, marks = [], []
                for index in range(random.randrange(1, 100)):
                    key = f"k{random.randrange(200_000)}"
                    lines = random.choice(CHURN).split(";")
                    commands += [[fill(it).encode() for it in line.split(" ")] for line in lines]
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


def assert_indexes_match_keys(connection):
    for index, prefix in (("docs", "doc"), ("json", "json")):
        # In a transaction, no key can expire between the two.
        lines = f"MULTI;FT.SEARCH {index} * NOCONTENT LIMIT 0 999999 TIMEOUT 0;KEYS {prefix}:*;EXEC"
        connection.send(encode(line.encode().split() for line in lines.split(";")))
        found, keys = (reply.items for reply in parse(connection.receive())[-1].items)
        assert keys
        assert {key.text for key in found[1:]} == {key.text for key in keys}


@pytest.mark.skipif(not SECONDS, reason="it runs only if SOAK_MINUTES is set")
def test_soak(start, tmp_path):
    port, secure = free_port(), [*certificates.issue(tmp_path), "--tls-auth-clients", "no"]
    limit = "--maxmemory 40mb --maxmemory-policy volatile-lru --io-threads 4 --appendonly yes"
    master = start("troupe", *limit.split(), *secure, "--tls-port", str(port))
    replica = start("troupe", "--replicaof", "127.0.0.1", str(master.port))
    with closing(Connection(master.port)) as connection:
        assert {str(connection.call(command)) for command in SETUP} == {"OK"}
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
        assert_indexes_match_keys(ours)
        assert_indexes_match_keys(copy)
        assert str(ours.call("DEBUG LOADAOF")) == "OK"
        assert ours.call("DEBUG DIGEST") == digest
        assert_indexes_match_keys(ours)
