"""Filters and sketches move between Troupe and RedisBloom, and redis-py works with them."""

import random
import struct

import pytest
import redis

from datasets import connect
from servers import WITH_MODULES, wait_until

ITEMS = [f"item:{number}" for number in range(3000)]
FILTERS = {"BF": ["bloom", "large-bloom", "fixed"], "CF": ["cuckoo", "large-cuckoo"]}
CREATE = [
    "BF.RESERVE bloom 0.02 50 EXPANSION 3",
    "BF.RESERVE large-bloom 0.001 9000000",
    "BF.RESERVE fixed 0.1 5000 NONSCALING",
    "CF.RESERVE cuckoo 300 BUCKETSIZE 3 EXPANSION 2",
    "CF.RESERVE large-cuckoo 2000000",
    "CMS.INITBYDIM counts 100 4",
    "CMS.INITBYDIM large-counts 100000 5",
    # With next to no decay, nothing is random.
    "TOPK.RESERVE top 10 500 4 1e-300",
    "TOPK.RESERVE large-top 50 30000 4 1e-300",
    "TDIGEST.CREATE digest COMPRESSION 30",
]


def raw(server):
    """A client that leaves replies as they come."""
    client = connect(server)
    client.response_callbacks.clear()
    return client


def create(client):
    for command in CREATE:
        client.execute_command(*command.split())


def write(client, round_number):
    dice, call = random.Random(round_number), client.execute_command
    items = dice.sample(ITEMS, 400)
    for key in [*FILTERS["BF"], f"bloom:{round_number}"]:
        call("BF.MADD", key, *items)
    for key in [*FILTERS["CF"], f"cuckoo:{round_number}"]:
        call("CF.INSERT", key, "ITEMS", *items)
        for item in items[:60]:
            call("CF.DEL", key, item)
    pairs = [word for item in items for word in (item, dice.randrange(1, 30))]
    for size in ("", "large-"):
        call("CMS.INCRBY", f"{size}counts", *pairs)
        call("TOPK.INCRBY", f"{size}top", *pairs)
    call("CMS.MERGE", "counts", 1, "counts", "WEIGHTS", 2)
    call("TDIGEST.ADD", "digest", *(dice.gauss() for _ in items))
    call("TDIGEST.MERGE", "sum", 1, "digest", "OVERRIDE")
    call("TDIGEST.QUANTILE", "sum", 0.5)


def answers(client):
    reads = {
        b"MBbloom--": [["BF.DEBUG"], ["BF.MEXISTS", *ITEMS]],
        b"MBbloomCF": [["CF.INFO"], ["CF.MEXISTS", *ITEMS]],
        b"CMSk-TYPE": [["CMS.INFO"], ["CMS.QUERY", *ITEMS[:500]]],
        b"TopK-TYPE": [["TOPK.INFO"], ["TOPK.LIST", "WITHCOUNT"], ["TOPK.QUERY", *ITEMS[:500]]],
        b"TDIS-TYPE": [["TDIGEST.QUANTILE", 0, 0.01, 0.3, 0.5, 0.9, 1], ["TDIGEST.CDF", -1, 0, 2]],
    }
    return {
        (key, name): client.execute_command(name, key, *rest)
        for key in client.keys("*")
        for name, *rest in reads[client.type(key)]
    }


@pytest.fixture(params=["to Troupe", "from Troupe"])
def pair(request, start):
    names = [WITH_MODULES, "troupe"][:: 1 if request.param == "to Troupe" else -1]
    return [start(name, "--repl-diskless-sync-delay", "0") for name in names]


def test_payloads_move_and_the_values_then_change_alike(pair):
    source, target = map(raw, pair)
    create(source)
    write(source, 0)
    for key in source.keys("*"):
        target.restore(key, 0, source.dump(key))
    for client in (source, target):
        write(client, 1)
    assert answers(target) == answers(source)
    for client in (source, target):
        client.config_set("rdbcompression", "no")
    # A top-k payload has RedisBloom's pointers in it. The last ten bytes have the RDB version.
    for key in (key for key in source.keys("*") if b"top" not in key):
        assert source.dump(key)[:-10] == target.dump(key)[:-10], key


def test_filters_move_in_chunks(pair):
    source, target = map(raw, pair)
    create(source)
    write(source, 0)
    for family, keys in FILTERS.items():
        for key in keys:
            iterator, chunk = source.execute_command(f"{family}.SCANDUMP", key, 0)
            while iterator:
                target.execute_command(f"{family}.LOADCHUNK", key, iterator, chunk)
                iterator, chunk = source.execute_command(f"{family}.SCANDUMP", key, iterator)
    moved = answers(target)
    assert len(moved) == 10
    assert moved == {read: it for read, it in answers(source).items() if read in moved}


def test_a_replica_follows_the_snapshot_and_the_stream(pair):
    master, replica = map(raw, pair)
    create(master)
    write(master, 0)
    replica.execute_command("REPLICAOF", "127.0.0.1", pair[0].port)
    wait_until("the replica is online", lambda: master.execute_command("WAIT", 1, 100) == 1)
    write(master, 1)
    master.execute_command("CF.COMPACT", "cuckoo")
    write(master, 2)
    wait_until("the replica has it all", lambda: master.execute_command("WAIT", 1, 100) == 1)
    assert answers(replica) == answers(master)


def test_redisbloom_loads_a_log_of_commands(start):
    flags = ("--appendonly", "yes")
    troupe = start("troupe", *flags, "--aof-use-rdb-preamble", "no")
    ours = raw(troupe)
    create(ours)
    write(ours, 0)
    ours.execute_command("BGREWRITEAOF")
    wait_until("the log is rewritten", lambda: b"aof_rewrite_in_progress:0" in ours.info())
    write(ours, 1)
    theirs = raw(start(WITH_MODULES, *flags, "--dir", str(troupe.folder)))
    assert answers(theirs) == answers(ours)


def payload(name, version, fields):
    """A DUMP payload of a module's integers, doubles and short strings."""
    letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
    number = sum(letters.index(letter) << (58 - 6 * at) for at, letter in enumerate(name))
    data = b"\x07\x81" + struct.pack(">Q", number | version)
    for field in fields:
        if isinstance(field, bytes):
            data += b"\x05" + struct.pack(">H", 0x4000 | len(field)) + field
        elif isinstance(field, float):
            data += b"\x04" + struct.pack("<d", field)
        else:
            data += b"\x02\x80" + struct.pack(">I", field)
    data += b"\x00\x09\x00"
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x95AC9329AC4BC9B5 if crc & 1 else 0)
    return data + struct.pack("<Q", crc)


SHAPE = [13, 0.01, 7, 9.585058377367439]


@pytest.mark.parametrize(
    ("name", "version", "fields"),
    [
        ("MBbloom--", 0, [0, 1, *SHAPE, bytes(16), 0]),
        ("MBbloom--", 1, [0, 1, *SHAPE, 128, 7, bytes(16), 0]),
        ("MBbloom--", 3, [0, 1, 4, *SHAPE, 128, 7, bytes(16), 0]),
        ("MBbloomCF", 3, [2, 8, 0, bytes(16), bytes(16)]),
    ],
)
def test_earlier_encodings_mean_the_same(name, version, fields, start, troupe):
    insert, dumps = "CF.INSERT" if name.endswith("CF") else "BF.INSERT", []
    for client in (raw(troupe), raw(start(WITH_MODULES))):
        client.config_set("rdbcompression", "no")
        client.restore("old", 0, payload(name, version, fields))
        client.execute_command(insert, "old", "ITEMS", *ITEMS[:150])
        dumps.append(client.dump("old")[:-10])
    assert dumps[0] == dumps[1]


def use_redis_py(client):
    bf, cf, cms, topk = client.bf(), client.cf(), client.cms(), client.topk()
    digest = client.tdigest()
    replies = [
        *(bf.create("b", 0.01, 100, noScale=True), bf.add("b", 1), bf.madd("b", 1, 2)),
        *(bf.insert("b2", [1], capacity=9, error=0.1, expansion=3), bf.mexists("b", 2, 3)),
        *(bf.card("b"), bf.info("b"), bf.scandump("b2", 1)),
        *(cf.create("c", 100, 2, 4, 10), cf.add("c", 1), cf.addnx("c", 1), cf.insert("c", [1, 2])),
        *(cf.insertnx("c", [2, 3]), cf.count("c", 1), cf.delete("c", 1), cf.info("c")),
        *(cms.initbyprob("m", 0.01, 0.01), cms.incrby("m", ["a"], [3]), cms.info("m")),
        *(cms.merge("m", 1, ["m"], [2]), cms.query("m", "a", "b")),
        *(topk.reserve("t", 1, 50, 4, 0.9), topk.add("t", "a"), topk.incrby("t", ["b"], [5])),
        *(topk.query("t", "a", "b"), topk.list("t", withcount=True), topk.info("t")),
        *(digest.create("d", 50), digest.min("d"), digest.add("d", [1, 2.5, 9]), digest.max("d")),
        *(digest.quantile("d", 0.5), digest.cdf("d", 2), digest.rank("d", 2), digest.info("d")),
        *(digest.byrank("d", 1, 7), digest.trimmed_mean("d", 0.1, 0.9), digest.merge("e", 1, "d")),
    ]
    return [repr(getattr(reply, "__dict__", reply)) for reply in replies]


@pytest.mark.parametrize("protocol", [2, 3])
def test_redis_py_gets_the_same_from_both(protocol, start, troupe):
    servers = (troupe, start(WITH_MODULES))
    ours, theirs = (use_redis_py(redis.Redis(port=it.port, protocol=protocol)) for it in servers)
    assert ours == theirs
