"""Snapshots and append-only folders pass from each peer to Troupe, and back.

RDB_SAMPLES may name a folder of further RDB files, such as `cases/` of github.com/HDT3213/rdb.
"""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
import redis

from datasets import connect, contents, fill
from servers import NEWEST, PATIENCE, PEERS, WITH_MODULES, program, wait_until

SAMPLES = (
    sorted(Path(os.environ["RDB_SAMPLES"]).glob("*.rdb")) if "RDB_SAMPLES" in os.environ else []
)
FORMATS = {
    "snapshot": ["--appendonly", "no"],
    "log": ["--appendonly", "yes", "--appendfsync", "always"],
    "log-without-preamble": [
        "--appendonly",
        "yes",
        "--appendfsync",
        "always",
        "--aof-use-rdb-preamble",
        "no",
    ],
}


def info(client, section):
    lines = client.execute_command("INFO", section).decode().splitlines()
    return dict(line.split(":", 1) for line in lines if ":" in line)


def load(start, name, folder, *flags):
    server = start(name, "--dir", str(folder), *flags)
    client = connect(server)
    wait_until(f"{name} has loaded", lambda: info(client, "persistence")["loading"] == "0")
    return server


def everything(server):
    return {db: contents(connect(server, int(db[2:]))) for db in info(connect(server), "keyspace")}


def save(server, form):
    """Leaves all the data on disk. A log gets a base and some commands after it."""
    client = connect(server)
    if form != "snapshot":
        client.bgrewriteaof()
        busy = "aof_rewrite_in_progress", "aof_rewrite_scheduled"
        wait_until(
            "the rewrite ends", lambda: "1" not in map(info(client, "persistence").get, busy)
        )
    client.pipeline().incr("saves").rpush("list:small", server.name).execute()
    if form == "snapshot":
        client.save()


def check(path):
    command = [program("troupe"), "check", path]
    return subprocess.run(command, check=False, capture_output=True, text=True, timeout=PATIENCE)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("name", [*PEERS, NEWEST])
def test_every_type_goes_there_and_back(start, tmp_path, name, form):
    folder = tmp_path / "0"
    folder.mkdir()
    server = load(start, name, folder, *FORMATS[form])
    fill(connect(server), field_deadlines="redis" in name)
    connect(server, 9).set("elsewhere", 1)
    for step, successor in ("1", "troupe"), ("2", name):
        save(server, form)
        folder = shutil.copytree(folder, tmp_path / step)
        [path] = folder.glob("dump.rdb" if form == "snapshot" else "*/*.manifest")
        assert check(path).stderr == ""
        expected, server = everything(server), load(start, successor, folder, *FORMATS[form])
        assert everything(server) == expected


@pytest.mark.parametrize("name", ["troupe", *PEERS])
def test_a_log_keeps_pending_entries_that_were_deleted_or_trimmed(start, tmp_path, name):
    flags = FORMATS["log-without-preamble"]
    troupe = start("troupe", *flags)
    client = connect(troupe)
    fill(client, field_deadlines=False)
    client.xdel("stream:large", "2-1")
    client.xtrim("stream:large", minid="1-2", approximate=False)
    client.xtrim("stream:small", maxlen=0, approximate=False)
    save(troupe, "log")
    copy = shutil.copytree(troupe.folder, tmp_path / "copy")
    assert everything(load(start, name, copy, *flags)) == everything(troupe)


def test_field_deadlines_arrive_from_valkey(start):
    peer = start("valkey-9.1")
    fill(connect(peer), field_deadlines=True)
    connect(peer).save()
    assert everything(load(start, "troupe", peer.folder)) == everything(peer)


def test_a_deadline_from_valkey_beyond_the_last_is_brought_forward(start):
    valkey = start("valkey-9.1")
    connect(valkey).hset("h", "f", 1)
    connect(valkey).execute_command("HPEXPIREAT", "h", 2**50, "FIELDS", 1, "f")
    connect(valkey).save()
    troupe = connect(load(start, "troupe", valkey.folder))
    assert troupe.execute_command("HPEXPIRETIME", "h", "FIELDS", 1, "f") == [2**46 - 1]


@pytest.mark.parametrize("peer", ["redis-8.8", NEWEST])
@pytest.mark.parametrize("has_released", [False, True])
def test_idempotent_ids_and_released_entries_go_to_troupe_and_back(peer, has_released, start):
    source = start(peer)
    for command in (
        "XADD s 9000000000000-0 f v",
        "XCFGSET s IDMP-DURATION 7",
        "XADD s IDMP p i * f v",
        "XADD s IDMPAUTO q * a 1 b 2",
        "XGROUP CREATE s g 0",
        "XREADGROUP GROUP g c STREAMS s >",
        "XNACK s g FAIL IDS 2 9000000000000-2 9000000000000-1" if has_released else "PING",
        "SAVE",
    ):
        connect(source).execute_command(*command.split())
    troupe = load(start, "troupe", source.folder)
    connect(troupe).save()
    for server in troupe, load(start, peer, source.folder):
        assert everything(server) == everything(source)
        run = connect(server).execute_command
        assert run("XADD s IDMPAUTO q * b 2 a 1") == b"9000000000000-2"
        claimed = run("XREADGROUP GROUP g d COUNT 1 CLAIM 900000 STREAMS s >")
        assert (claimed[0][1][0][0] == b"9000000000000-2") if has_released else not claimed


def test_hashes_with_templates_arrive_from_redis(start):
    peer = start(NEWEST, "--hash-min-template-entries", "1")
    client = connect(peer)
    for key, value in ("a", "short"), ("b", "long" * 30):
        client.hset(key, mapping={"name": value, "age": 3})
        assert client.execute_command("OBJECT", "ENCODING", key).startswith(b"template")
    client.save()
    assert everything(load(start, "troupe", peer.folder)) == everything(peer)


def test_what_troupe_cannot_hold_is_named_and_stops_the_start(start):
    peer = start(WITH_MODULES)
    for command in "FT.SUGADD k word 1", "SAVE":
        connect(peer).execute_command(*command.split())
    # Troupe has all of this server's types, so the key's is renamed. A zero checksum is not checked.
    dump = peer.folder / "dump.rdb"
    dump.write_bytes(dump.read_bytes()[:-8].replace(b"\x81\xb6\xb8", b"\x81\xb2\xb8") + bytes(8))
    cause = 'key "k": Troupe cannot hold a value of the module type srietype0'
    assert cause in check(peer.folder / "dump.rdb").stderr
    with pytest.raises((RuntimeError, redis.ConnectionError)):
        load(start, "troupe", peer.folder)
    connect(peer).delete("k")
    connect(peer).set("plain", "v")
    connect(peer).save()
    assert everything(load(start, "troupe", peer.folder)) == everything(peer)


def libraries(server):
    return connect(server).execute_command("FUNCTION", "LIST", "WITHCODE")


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_a_sample_loads_as_it_does_in_its_own_server(start, tmp_path, sample):
    shutil.copy(sample, tmp_path / "dump.rdb")
    name = "valkey-9.1" if sample.read_bytes().startswith(b"VALKEY") else "redis-8.0"
    peer = load(start, name, tmp_path)
    troupe = load(start, "troupe", tmp_path)
    assert everything(troupe) == everything(peer)
    assert libraries(troupe) == libraries(peer)
