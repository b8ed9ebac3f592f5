"""Time series pass between Troupe and RedisTimeSeries by DUMP and by replication, and go on there."""

import random
from contextlib import closing

import pytest
import redis

from servers import WITH_MODULES, wait_until

AGGREGATORS = [
    "avg",
    "sum",
    "min",
    "max",
    "range",
    "count",
    "first",
    "last",
    "std.p",
    "std.s",
    "var.p",
    "var.s",
    "twa",
]


def connect(server, protocol=2):
    return redis.Redis(port=server.port, protocol=protocol)


def run(client, command):
    return client.execute_command(*command.split())


def add_samples(client, rng, start):
    """Irregular times and values, which use every code of the compression."""
    time, pipeline = start, client.pipeline(transaction=False)
    for _ in range(3000):
        time += rng.choice([1, 10, 10, 10, 200, 3000, 70_000])
        value = rng.choice([1, 1, rng.randrange(100), round(rng.random(), 2), rng.random()])
        pipeline.execute_command("TS.MADD", "packed", time, value, "plain", time, value)
    pipeline.execute_command("TS.ADD", "far", time << 20, 1)
    pipeline.execute_command("TS.INCRBY", "counter", 2, "TIMESTAMP", time)
    pipeline.execute()
    return time


def fill(client):
    call = client.execute_command
    run(client, "TS.CREATE packed CHUNK_SIZE 256 DUPLICATE_POLICY MAX LABELS a b")
    run(client, "TS.CREATE plain ENCODING UNCOMPRESSED RETENTION 9000000 IGNORE 1 2 LABELS a b")
    run(client, "TS.CREATE empty LABELS a b")
    run(client, "TS.ADD far 1 1 LABELS a b")
    run(client, "TS.INCRBY counter 1 TIMESTAMP 1 LABELS a b")
    for name in AGGREGATORS:
        call("TS.CREATE", name, "LABELS", "a", "b")
        call("TS.CREATERULE", "packed", name, "AGGREGATION", name, 400_000, 7)
    return add_samples(client, random.Random(1), 0)


def contents(client):
    series = client.execute_command("TS.MRANGE", "-", "+", "LATEST", "WITHLABELS", "FILTER", "a=b")
    infos = {key: client.execute_command("TS.INFO", key) for key, _, _ in series}
    wanted = b"totalSamples retentionTime chunkType sourceKey rules ignoreMaxValDiff".split()
    return [
        (key, labels, [infos[key][infos[key].index(field) + 1] for field in wanted])
        + ([(time, pytest.approx(float(value))) for time, value in samples],)
        for key, labels, samples in series
    ]


@pytest.mark.parametrize("names", [("troupe", WITH_MODULES), (WITH_MODULES, "troupe")])
def test_a_replica_takes_series_with_their_open_buckets_and_follows(names, start):
    master, replica = (start(name, "--repl-diskless-sync-delay", "0") for name in names)
    with closing(connect(master)) as ours, closing(connect(replica)) as theirs:
        time = fill(ours)
        theirs.replicaof("127.0.0.1", master.port)
        wait_until("it has synced", lambda: theirs.info()["master_link_status"] == "up")
        assert contents(theirs) == contents(ours)
        assert len(contents(ours)) == 5 + len(AGGREGATORS)
        ours.execute_command("RENAME", "sum", "total")
        ours.execute_command("TS.ADD", "new", "*", 1, "LABELS", "a", "b")
        add_samples(ours, random.Random(2), time)
        ours.execute_command("TS.ADD", "packed", time - 1, 50)
        ours.execute_command("TS.DEL", "packed", 1000, 900_000)
        ours.execute_command("TS.ALTER", "empty", "LABELS", "a", "c")
        if master.name == WITH_MODULES:
            run(ours, "TS.ADD plain 900000000 12.5volts")
        assert ours.wait(1, 0) == 1
        assert contents(theirs) == contents(ours)


@pytest.mark.parametrize("names", [("troupe", WITH_MODULES), (WITH_MODULES, "troupe")])
def test_a_dumped_series_is_restored_without_its_rules_and_takes_more_samples(names, start):
    source, target = (connect(start(name)) for name in names)
    with closing(source), closing(target):
        time = fill(source)
        for name in AGGREGATORS:
            source.delete(name)
        for key in source.scan_iter():
            target.restore(key, 0, source.dump(key))
        for client in source, target:
            add_samples(client, random.Random(2), time)
            client.execute_command("TS.MADD", "empty", 5, 5, "packed", 15, 500)
        assert contents(target) == contents(source)


@pytest.mark.parametrize("protocol", [2, 3])
def test_redis_py_parses_the_same_from_both(protocol, troupe, start):
    def use(server):
        with closing(connect(server, protocol)) as client:
            ts, labels = client.ts(), {"room": "den"}
            ts.create("a", retention_msecs=900, labels=labels, duplicate_policy="last")
            ts.create("b", uncompressed=True, ignore_max_time_diff=1, ignore_max_val_diff=2)
            ts.createrule("a", "b", "avg", 10)
            return [
                ts.madd([("a", 1, 0.5), ("a", 2, 3), ("a", 15, 1e20)]),
                ts.add("a", 2, 4, on_duplicate="sum"),
                ts.get("b", latest=True),
                ts.revrange("a", "-", "+", aggregation_type="max", bucket_size_msec=5, empty=False),
                ts.mget(["room=den"], with_labels=True),
                ts.mrange(0, 99, ["room=den"], groupby="room", reduce="sum", with_labels=True),
                ts.queryindex(["room=den"]),
            ]

    assert use(troupe) == use(start(WITH_MODULES))
