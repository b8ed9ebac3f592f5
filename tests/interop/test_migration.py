"""Atomic slot migration between Troupe and Redis 8.10, and replicas that follow one.

MIGRATION_EPISODES sets how many episodes of random commands a migration carries.
"""

import os
import re
import signal
import threading
from contextlib import closing, contextmanager
from itertools import count, islice

import pytest

from datasets import connect, contents, fill, fill_arrays
from differential.episodes import commands_of, episodes
from differential.templates import WHOLE_TABLE
from servers import NEWEST, wait_until
from test_cluster import VALKEY, ask, identity, layout, node, settle  # noqa: F401
from test_following import contents as essentials
from test_following import is_replicated_alike
from test_replication import info, wait_for_sync
from wire import Connection, encode

EPISODES = int(os.environ.get("MIGRATION_EPISODES", "12"))
PATIENT = ["--cluster-allow-replica-migration", "no", "--cluster-ping-interval", "100"]
PAUSE_TIMEOUT = "cluster-slot-migration-write-pause-timeout"
KEY = re.compile(rb"([slhtzx]|sort|lex|geo|idmp|hll|ar)[0-2]")
BOTH_WAYS = [("troupe", NEWEST), (NEWEST, "troupe")]


@pytest.fixture
def cluster(node):  # noqa: F811
    def form(masters, replicas=(), flags=()):
        """The first master has all slots but one. Each replica follows the master of its rank."""
        own_flags = [[it] if isinstance(it, str) else it for it in (*masters, *replicas)]
        servers = [node(*it, *PATIENT, *flags) for it in own_flags]
        ask(servers[0], "CLUSTER", "ADDSLOTSRANGE", 0, 16382)
        ask(servers[1], "CLUSTER", "ADDSLOTS", 16383)
        for epoch, server in enumerate(servers, 1):
            ask(server, "CLUSTER", "SET-CONFIG-EPOCH", epoch)
            if server.name != VALKEY:
                ask(server, "CONFIG", "SET", PAUSE_TIMEOUT, 100_000)
        for server in servers[1:]:
            bus = server.command[server.command.index("--cluster-port") + 1]
            ask(servers[0], "CLUSTER", "MEET", "127.0.0.1", server.port, bus)
        wait_until("they have met", lambda: all(len(layout(it)) == len(servers) for it in servers))
        settle(servers)
        for replica, master in zip(servers[len(masters) :], servers, strict=False):
            ask(replica, "CLUSTER", "REPLICATE", identity(master))
            wait_until("it is in sync", lambda it=replica: info(it)["master_link_status"] == "up")
        settle(servers)
        return servers

    return form


def latest(server):
    valkeys = server.name == VALKEY
    tasks = ask(
        server, "CLUSTER", *(["GETSLOTMIGRATIONS"] if valkeys else ["MIGRATION", "STATUS", "ALL"])
    )
    return dict(zip(tasks[0][::2], tasks[0][1::2], strict=True)) if tasks else {}


def reach(server, *states):
    wait_until(f"{server.name} is in {states}", lambda: latest(server).get(b"state") in states)


def begin(source, target, *, at_source=False):
    if at_source:
        ask(source, "CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", 0, 16382, "NODE", identity(target))
    else:
        ask(target, "CLUSTER", "MIGRATION", "IMPORT", 0, 16382)


def finish(source, target):
    """Waits until the slots have moved, and the source has trimmed them."""
    own = identity(target)
    for server in source, target:
        wait_until("they have moved", lambda it=server: layout(it)[own][2] == ["0-16383"])
    wait_until("they are trimmed", lambda: "db0" not in info(source))


@contextmanager
def counting(server):
    """Counts up many keys meanwhile. Any reply but the next number or MOVED is a fault."""
    counts, faults, done = {}, [], threading.Event()

    def write():
        connection = Connection(server.port)
        for step in count():
            key = f"counter:{step % 500}"
            while (reply := connection.call(f"INCR {key}")).text.startswith(b"MOVED"):
                connection.close()
                connection = Connection(int(reply.text.rpartition(b":")[2]))
            counts[key] = counts.get(key, 0) + 1
            if str(reply) != str(counts[key]):
                faults.append(f"{key} is {reply}, not {counts[key]}")
            if faults or done.wait(0.0005):
                return connection.close()

    writer = threading.Thread(target=write)
    writer.start()
    try:
        wait_until("every key is there", lambda: len(counts) == 500 or not writer.is_alive())
        yield
        assert writer.is_alive(), faults
    finally:
        done.set()
        writer.join()
    assert faults == []


def without_counters(server):
    with closing(connect(server)) as client:
        return {key: it for key, it in contents(client).items() if not key.startswith(b"counter:")}


def fill_every_type(server):
    with closing(connect(server)) as client:
        fill(client, field_deadlines=False)
        fill_arrays(client)
        client.execute_command("HSET", "timed", "f", 1, "g", 2)
        client.execute_command("HPEXPIREAT", "timed", 10**13, "FIELDS", 1, "f")
        client.function_load("#!lua name=l\nredis.register_function('f', function() return 7 end)")


@pytest.mark.parametrize("names", BOTH_WAYS)
def test_slots_go_there_and_back_under_writes(names, cluster):
    first, second, *replicas = cluster(names, names[::-1])
    fill_every_type(first)
    expected = without_counters(first)
    with counting(first):
        for source, target in (first, second), (second, first):
            begin(source, target, at_source=source is second and source.name == "troupe")
            own = identity(target)
            wait_until("they have moved", lambda it=own: "0-1638" in str(layout(first)[it][2]))
            wait_until("they are trimmed", lambda it=source: "db0" not in info(it))
            reach(source, b"completed")
            reach(target, b"completed")
            assert without_counters(target) == expected
    assert ask(second, "FCALL", "f", 0) == 7
    for master, replica in zip((first, second), replicas, strict=True):
        wait_for_sync(master, replica)
        held = [info(server).get("db0", {}).get("keys") for server in (master, replica)]
        assert held[0] == held[1]
        assert info(master)["sync_full"] == 1


@pytest.mark.parametrize("names", BOTH_WAYS)
@pytest.mark.parametrize("victim", ["source", "target"])
def test_killing_either_side_half_way_loses_nothing(victim, names, cluster):
    source, target = servers = cluster(names, flags=["--appendonly", "yes"])
    with closing(connect(source)) as client:
        pipeline = client.pipeline(transaction=False)
        for index in range(300):
            pipeline.rpush(f"list:{index}", *[b"x" * 100] * 50)
        pipeline.execute()
    ask(source, "CONFIG", "SET", "rdb-key-save-delay", 20_000)
    begin(source, target)
    wait_until("some keys have come", lambda: "db0" in info(target))
    ask(source, "RPUSH", "list:0", "meanwhile")
    killed = source if victim == "source" else target
    killed.restart()
    ask(source, "CONFIG", "SET", "rdb-key-save-delay", 0)
    ask(killed, "CONFIG", "SET", PAUSE_TIMEOUT, 100_000)
    if victim == "target":
        settle(servers)
        wait_until("half an import is gone", lambda: "db0" not in info(target))
        begin(source, target)
    finish(source, target)
    settle(servers)
    lengths = [ask(target, "LLEN", f"list:{index}") for index in range(300)]
    assert lengths == [51] + [50] * 299


@pytest.mark.parametrize("part", ["snapshot", "stream"])
def test_slots_stay_if_redis_lacks_a_type_of_their_keys(part, cluster):
    source, target = cluster(["troupe", NEWEST])
    ask(source, "SET", "k", "v")
    ask(source, "CONFIG", "SET", "rdb-key-save-delay", 600_000_000)
    if part == "snapshot":
        ask(source, "TS.ADD", "series", 1, 1)
    begin(source, target)
    reach(source, b"send-bulk-and-stream")
    if part == "stream":
        ask(source, "TS.ADD", "series", 1, 1)
    ask(source, "CONFIG", "SET", "rdb-key-save-delay", 0)
    reach(target, b"canceled")
    assert b"lack a type" in latest(source)[b"last_error"]
    assert ask(source, "TS.ADD", "series", 2, 2) == 2


def test_slots_stay_if_redis_lacks_their_database(cluster):
    source, target = cluster([("troupe", "--cluster-databases", "2"), NEWEST])
    with closing(connect(source, db=1)) as client:
        client.set("k", "v")
        begin(source, target)
        reach(target, b"canceled")
        assert client.get("k") == b"v"


@pytest.mark.parametrize("names", [("troupe", "troupe"), *BOTH_WAYS, (VALKEY, "troupe")])
def test_a_replica_that_syncs_during_an_import_drops_it_when_promoted(names, cluster):
    master, follower = names
    source, target, replica = cluster([master, master, follower])
    with closing(connect(source)) as client:
        for index in range(400):
            client.set(f"k{index}", b"x" * 100_000)
    ask(source, "CONFIG", "SET", "rdb-key-save-delay", 20_000)
    before = info(target)["used_memory"]
    begin(source, target, at_source=master == VALKEY)
    # Valkey takes over a megabyte before the first key.
    wait_until("some keys have come", lambda: info(target)["used_memory"] > before + 5_000_000)
    source.process.send_signal(signal.SIGSTOP)
    ask(replica, "CLUSTER", "REPLICATE", identity(target))
    wait_until("it is in sync", lambda: info(replica).get("master_link_status") == "up")
    assert "db0" in info(replica) and ask(replica, "KEYS", "*") == []
    ask(replica, "CLUSTER", "FAILOVER", "TAKEOVER")
    wait_until("it has dropped the keys", lambda: "db0" not in info(replica))


def in_one_slot(command):
    return [b"{t}" + word if KEY.fullmatch(word) else word for word in command]


@pytest.mark.parametrize(
    "names",
    [
        (NEWEST, NEWEST, "troupe", "troupe"),
        (NEWEST, "troupe", "troupe", NEWEST),
        ("troupe", NEWEST, NEWEST, "troupe"),
        (VALKEY, VALKEY, "troupe", "troupe"),
        ("troupe", "troupe", VALKEY, VALKEY),
    ],
    ids="-".join,
)
def test_replicas_end_a_migration_with_their_masters_data(names, cluster):
    source, target, *replicas = cluster(names[:2], names[2:])
    oracle = VALKEY if VALKEY in names else NEWEST
    for master in source, target:
        if master.name == "troupe" and oracle == VALKEY:
            ask(master, "CONFIG", "SET", "compatibility-target", "valkey-9")
    script = (
        it
        for steps in islice(episodes(oracle, 1, WHOLE_TABLE), EPISODES)
        for it in commands_of(steps)
    )
    commands = [
        in_one_slot(it)
        for it in script
        if all(is_replicated_alike(it, source, other) for other in (target, *replicas))
        and it[0].upper() not in (b"FLUSHALL", b"FLUSHDB")
    ]
    padding = [[b"SET", b"padding:%d" % index, b""] for index in range(40)]

    def send(commands):
        with closing(Connection(source.port)) as connection:
            for at in range(0, len(commands), 250):
                connection.send(encode([*commands[at : at + 250], [b"RESET"]]))
                connection.receive()

    def data(server):
        with closing(Connection(server.port)) as connection:
            connection.call("READONLY")
            return essentials(connection, b"0")

    # The first half travels in the snapshot, and the second in the stream.
    send(padding + commands[: len(commands) // 2])
    ask(source, "CONFIG", "SET", "rdb-key-save-delay", 30_000)
    begin(source, target, at_source=oracle == VALKEY)
    reach(source, b"send-bulk-and-stream", b"snapshotting")
    target.process.send_signal(signal.SIGSTOP)
    # Redis and Valkey leave MSETEX out of a migration's stream.
    later = commands[len(commands) // 2 :]
    send([it for it in later if source.name == "troupe" or it[0].upper() != b"MSETEX"])
    expected = data(source)
    target.process.send_signal(signal.SIGCONT)
    finish(source, target)
    settle([source, target, *replicas])
    for master, replica in zip((source, target), replicas, strict=True):
        wait_for_sync(master, replica)
        assert info(master)["sync_full"] == 1
    assert data(target) == expected
    assert data(replicas[1]) == expected
    wait_until("the source's replica is empty", lambda: "db0" not in info(replicas[0]))
