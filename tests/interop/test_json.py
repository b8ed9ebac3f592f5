"""JSON documents pass between Troupe and a Redis that has the module, by every route."""

import json
import random
import shutil

import pytest
import redis

from differential.episodes import commands_of
from differential.modules.json import MODULE
from servers import WITH_MODULES, wait_until
from wire import Connection, encode

DIRECTIONS = [("troupe", WITH_MODULES), (WITH_MODULES, "troupe")]
DOCUMENTS = {
    "scalar": 12,
    "small": {"a": [1, -2.5, 1e21, None, True, 2**64 - 1], "é\n": {"": "😀\x00"}},
    "items": [{"id": n, "text": random.Random(n).randbytes(20).hex()} for n in range(5000)],
    "members": {f"member {n}": n / 4 for n in range(5000)},
    "string": 'é"' * 100_000,
}


def connect(server, **options):
    return redis.Redis(port=server.port, decode_responses=True, **options)


def fill(server):
    for key, document in DOCUMENTS.items():
        connect(server).json().set(key, "$", document)


def contents(server):
    client = redis.Redis(port=server.port)
    keys = client.scan_iter(_type="ReJSON-RL")
    replies = Connection(server.port)
    return {key.decode(): json.loads(replies.call(f"JSON.GET {key.decode()}").text) for key in keys}


@pytest.mark.parametrize("compression", ["yes", "no"])
@pytest.mark.parametrize(("first", "second"), DIRECTIONS)
def test_documents_move_by_payload_and_by_file(start, first, second, compression):
    source, target = (start(name, "--rdbcompression", compression) for name in (first, second))
    fill(source)
    for key in DOCUMENTS:
        redis.Redis(port=target.port).restore(key, 0, redis.Redis(port=source.port).dump(key))
    assert contents(target) == DOCUMENTS

    connect(source).save()
    shutil.copy(source.folder / "dump.rdb", target.folder)
    target.restart()
    assert contents(target) == DOCUMENTS


@pytest.mark.parametrize(("first", "second"), DIRECTIONS)
def test_a_replica_follows_every_write(start, first, second):
    master, replica = start(first, "--repl-diskless-sync-delay", "0"), start(second)
    fill(master)
    follower = connect(replica)
    follower.replicaof("127.0.0.1", master.port)
    wait_until("the link is up", lambda: follower.info()["master_link_status"] == "up")
    assert contents(replica) == DOCUMENTS

    # On these the two servers differ, and a replica must still end up like its master.
    differing = [
        'JSON.SET emptied $ {"a":1}',
        "JSON.DEL emptied $.a",
        "JSON.SET emptied $.b 2",
        "JSON.SET trailing $ [1]x",
        "JSON.SET rounded $ [0.123456789] FPHA FP16",
        "JSON.NUMINCRBY scalar $ 9223372036854775807",
        "JSON.CLEAR small $.a $.b",
    ]
    writer = Connection(master.port)
    for command in differing:
        writer.call(command)
    for _, steps in zip(range(8), MODULE.episodes(2), strict=False):
        # The oracle passes on FORMAT, which its own replicas refuse.
        writer.send(encode(it for it in commands_of(steps) if b"FORMAT" not in it))
        writer.receive()
        assert writer.call("WAIT 1 60000").text == b"1"
        assert contents(replica) == contents(master)


@pytest.mark.parametrize("protocol", [2, 3])
def test_redis_py_gets_what_it_gets_from_the_module(start, protocol):
    def session(server):
        client = connect(server, protocol=protocol).json()
        return [
            client.set("k", "$", {"a": [1, 2], "n": 1, "s": "x", "t": True, "o": {"n": 2.5}}),
            client.set("k", "$", 1, nx=True),
            client.mset([("j", "$", [1]), ("k", "$.z", None)]),
            client.merge("k", "$.o", {"m": 1}),
            *(client.get("k", *paths) for paths in [(), ("$..n",), (".a", ".s")]),
            client.mget(["k", "missing"], "$.a"),
            *(method("k", path) for path in ("$.a", ".a") for method in (client.type, client.resp)),
            *(client.numincrby("k", path, 2) for path in ("$..n", ".n")),
            *(client.toggle("k", path) for path in ("$.t", ".t")),
            *(client.arrappend("k", path, "y", {}) for path in ("$.a", ".a")),
            *(client.arrpop("k", path) for path in ("$.a", ".a")),
            client.strappend("k", "y", "$.s"),
            client.objkeys("k"),
            client.clear("k", "$.a"),
            client.delete("k", "$..n"),
            client.get("k"),
        ]

    assert session(start("troupe")) == session(start(WITH_MODULES))
