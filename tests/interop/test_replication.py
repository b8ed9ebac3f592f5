"""Replication between Troupe and the peers, and failover by Redis's Sentinel."""

import shutil
import subprocess
import threading
from contextlib import closing
from itertools import islice, takewhile

import pytest
import redis

import certificates
from datasets import connect, contents, fill
from differential.episodes import commands_of, episodes
from servers import OLDER, PEERS, free_port, program, wait_until
from wire import Connection, encode

LAST_FIELD_DEADLINE = 2**46 - 1
EAGER = ("--repl-diskless-sync-delay", "0")
SCRIPT = """
redis.call('SET', 'script:time', redis.call('TIME')[2], 'PX', math.random(20))
redis.call('SADD', 'script:set', ARGV[1], ARGV[1] + 1, ARGV[1] + 2)
return redis.call('RPUSH', 'script:list', redis.call('SPOP', 'script:set'))
"""


def info(server):
    with redis.Redis("127.0.0.1", server.port) as client:
        return client.info()


def follow(replica, master):
    connect(replica).execute_command("REPLICAOF", "127.0.0.1", master.port)
    wait_until("the link is up", lambda: info(replica)["master_link_status"] == "up")


def wait_for_sync(master, replica):
    def is_level():
        ours, theirs = info(master), info(replica)
        assert not [line for line in replica.log().splitlines() if "CRITICAL" in line]
        return all(ours[name] == theirs[name] for name in ("master_replid", "master_repl_offset"))

    wait_until(f"{replica.name} has caught up", is_level)


def comparable(server):
    """As in Redis, a replica does not hear of every change to a group's counters and clocks."""

    def essence(kind, deadline, value):
        if kind == b"hash":
            return kind, deadline, value[0], [min(at, LAST_FIELD_DEADLINE) for at in value[1]]
        if kind != b"stream":
            return kind, deadline, value
        return (
            kind,
            deadline,
            value[0],
            [(facts[:2], [each[:2] for each in facts[3]]) for facts, _ in value[1]],
        )

    return {
        (db, key): essence(*facts)
        for db in (0, 1)
        for key, facts in contents(connect(server, db)).items()
    }


def has_field_deadlines(names):
    return names[0] != "valkey-8.1" and names[-1] != "valkey-9.1"


def write_at_random(master, number, steps, names):
    def is_wanted(command):
        name = command[0].upper()
        is_timed = name.startswith(b"H") and (b"EXPIRE" in name or name.endswith(b"EX"))
        # Valkey 9 takes fewer spellings of a float than Redis does.
        if names[-1] == "valkey-9.1" and (b"0x1p4" in command or name == b"SORT"):
            return False
        # After such a trim, Redis 8.8's own replicas differ from it too.
        if names[0] == "redis-8.8" and b"~" in command and {b"DELREF", b"ACKED"} & set(command):
            return False
        # Settings do not replicate, and the limit on sparse HyperLogLogs decides their bytes.
        return name not in (b"CONFIG", b"PFDEBUG") and (has_field_deadlines(names) or not is_timed)

    commands = [command for command in commands_of(steps) if is_wanted(command)]
    script = [b"EVAL", SCRIPT.encode(), b"0", b"%d" % number]
    with closing(Connection(master.port)) as connection:
        connection.send(encode([[b"FLUSHALL"], *commands, [b"RESET"], script]))
        connection.receive()
        wait_until("a key expires", lambda: str(connection.call("EXISTS script:time")) == "0")


CHAINS = [
    ("troupe", "troupe"),
    *((peer, "troupe") for peer in PEERS),
    ("troupe", "redis-8.0"),
    ("troupe", "valkey-9.1"),
    ("redis-8.0", "troupe", "redis-8.0"),
]


@pytest.mark.parametrize("names", CHAINS, ids=" to ".join)
def test_replicas_hold_their_masters_data(names, start):
    master, *replicas = servers = [start(name, *EAGER) for name in names]
    fill(connect(master), field_deadlines=has_field_deadlines(names))
    for upstream, replica in zip(servers, replicas, strict=False):
        follow(replica, upstream)
    oracle = "redis-8.8" if names in (("redis-8.8", "troupe"), CHAINS[0]) else "redis-8.0"
    chosen = [*islice(episodes("redis-8.0", 9), 1, 30), *islice(episodes(oracle, 10), 1, 10)]
    for number, steps in enumerate([None, *chosen]):
        if number == 15:
            assert connect(master).execute_command("CLIENT KILL TYPE replica") == 1
        if steps:
            write_at_random(master, number, steps, names)
        expected = comparable(master)
        for replica in replicas:
            wait_for_sync(master, replica)
            copy = comparable(replica)
            for key in expected | copy:
                assert copy.get(key) == expected.get(key), f"episode {number}"
    assert (info(master)["sync_full"], info(master)["sync_partial_ok"]) == (1, 1)


@pytest.mark.parametrize("old", OLDER)
def test_an_older_redis_is_followed(old, start):
    """Its digest spells scores in another way, so its stream is compared with its snapshot."""
    master, troupe = start(old, *EAGER), start("troupe")
    run = connect(troupe).execute_command
    follow(troupe, master)
    for number, steps in enumerate(islice(episodes("redis-8.0", 9), 1, 25)):
        write_at_random(master, number, steps, (old, "troupe"))
        wait_for_sync(master, troupe)
        assert set(run("KEYS", "*")) == set(connect(master).execute_command("KEYS", "*"))
        streamed = run("DEBUG", "DIGEST")
        run("REPLICAOF", "NO", "ONE")
        follow(troupe, master)
        assert run("DEBUG", "DIGEST") == streamed, f"episode {number}"
    assert info(master)["sync_full"] == 25


def test_redis_7_follows_a_master_that_writes_for_it(start):
    master = start("troupe", "--compatibility-target", "redis-7.2", *EAGER)
    replica = start("redis-7.2")
    fill(connect(master), field_deadlines=False)
    follow(replica, master)
    wait_for_sync(master, replica)
    assert comparable(replica) == comparable(master)
    for number, steps in enumerate(islice(episodes("redis-8.8", 9), 1, 25)):
        write_at_random(master, number, steps, ("troupe", "redis-7.2"))
        wait_for_sync(master, replica)
        assert comparable(replica) == comparable(master), f"episode {number}"


@pytest.mark.parametrize("old", [*OLDER, "redis-8.0", "valkey-9.1"])
def test_a_live_server_is_moved_to_troupe_without_losing_a_write(old, start):
    source, troupe = start(old, *EAGER), start("troupe")
    acknowledged, done = [], threading.Event()

    def write():
        client = connect(source)
        while not done.is_set():
            try:
                client.execute_command("RPUSH", "log", len(acknowledged))
                acknowledged.append(b"%d" % len(acknowledged))
            except redis.ReadOnlyError:
                client = connect(troupe)

    def wait_for_writes():
        target = len(acknowledged) + 300
        wait_until("the client writes on", lambda: len(acknowledged) > target)

    writer = threading.Thread(target=write)
    writer.start()
    try:
        wait_for_writes()
        follow(troupe, source)
        wait_until("it is online", lambda: info(source)["slave0"]["state"] == "online")
        connect(source).execute_command("FAILOVER", "TO", "127.0.0.1", troupe.port)
        wait_until("Troupe is the master", lambda: info(troupe)["role"] == "master")
        wait_for_writes()
        source.process.terminate()
        wait_for_writes()
    finally:
        done.set()
        writer.join()
    assert connect(troupe).execute_command("LRANGE", "log", 0, -1) == acknowledged


@pytest.mark.parametrize("names", [("troupe", "troupe"), ("redis-8.0", "troupe"), CHAINS[5]])
def test_replication_over_tls(names, start, tmp_path):
    flags = [*certificates.issue(tmp_path), "--tls-replication", "yes", *EAGER]
    port = str(free_port())
    master = start(names[0], *flags, "--tls-port", port)
    fill(connect(master), field_deadlines=True)
    replica = start(names[1], *flags, "--replicaof", "127.0.0.1", port)
    wait_for_sync(master, replica)
    fill(connect(master, 1), field_deadlines=True)
    wait_for_sync(master, replica)
    assert comparable(replica) == comparable(master)


@pytest.mark.parametrize("names", [("troupe", "redis-8.8"), ("redis-8.8", "troupe")])
def test_renamed_commands_reach_a_replica_and_the_other_servers_log(names, start):
    flags = ["--rename-command", "FLUSHDB", "WIPE", "--rename-command", "SET", "PUT", *EAGER]
    flags += ["--appendonly", "yes"]
    master, replica = (start(name, *flags) for name in names)
    follow(replica, master)
    for command in "PUT gone 1", "WIPE", "PUT kept 1":
        connect(master).execute_command(*command.split())
    wait_for_sync(master, replica)
    assert connect(replica).keys() == [b"kept"]

    master.process.terminate()
    master.process.wait()
    assert connect(start(replica.name, *flags, "--dir", str(master.folder))).keys() == [b"kept"]


def test_redis_cli_fetches_a_snapshot(start, tmp_path):
    troupe = start("troupe", *EAGER)
    fill(connect(troupe), field_deadlines=True)
    connect(troupe).function_load("#!lua name=lib\nredis.register_function('f', function() end)")
    for flag, expected in ("--rdb", contents(connect(troupe))), ("--functions-rdb", {}):
        cli = [program("redis-8.0", "cli"), "-p", str(troupe.port), flag, tmp_path / "fetched"]
        subprocess.run(cli, check=True, capture_output=True, timeout=60)
        shutil.copy(tmp_path / "fetched", tmp_path / "dump.rdb")
        loaded = connect(start("redis-8.0", "--dir", str(tmp_path)))
        assert contents(loaded) == expected
        assert len(loaded.function_list()) == 1


def test_redis_cli_shows_the_stream_of_writes(start):
    troupe = start("troupe")
    connect(troupe).set("before", 1)
    cli = ["stdbuf", "-oL", program("redis-8.8", "cli"), "-p", str(troupe.port), "--replica"]
    with subprocess.Popen(cli, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as follower:
        try:
            wait_until("it is online", lambda: "online" in str(info(troupe).get("slave0")))
            connect(troupe).set("after", 2)
            shown = b"".join(takewhile(lambda line: b'"after"' not in line, follower.stdout))
        finally:
            follower.kill()
    assert b'"SELECT","0"' in shown
    assert b"ERR" not in shown
