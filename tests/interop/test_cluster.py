"""Clusters of Troupe's and Redis's nodes, under redis-cli and the cluster clients."""

import re
import shutil
import subprocess
import threading
from contextlib import closing, contextmanager

import pytest
import redis
from redis.backoff import ConstantBackoff
from redis.retry import Retry

from datasets import connect
from servers import NEWEST, free_port, program, wait_until
from wire import Connection, encode, parse

REDIS = "redis-8.0"
VALKEY = "valkey-9.1"


@pytest.fixture
def node(start):
    def run(name, *flags, timeout=60_000):
        bus = str(free_port())
        cluster = ["--cluster-enabled", "yes", "--cluster-port", bus]
        timing = ["--cluster-node-timeout", str(timeout), "--repl-diskless-sync-delay", "0"]
        return start(name, *cluster, *timing, *flags)

    return run


def ask(server, *command):
    with closing(connect(server)) as client:
        return client.execute_command(*command)


def address(server):
    return f"127.0.0.1:{server.port}"


def identity(server):
    return ask(server, "CLUSTER", "MYID").decode()


def manage(*words):
    command = [program(REDIS, "cli"), "--cluster", *map(str, words), "--cluster-yes"]
    done = subprocess.run(
        command, input="yes\n", capture_output=True, text=True, timeout=120, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def layout(server):
    """Each node's role, master and slots."""
    lines = (line.split() for line in ask(server, "CLUSTER", "NODES").decode().splitlines())
    return {words[0]: (words[2].removeprefix("myself,"), words[3], words[8:]) for words in lines}


def settle(servers):
    def agree():
        views = [layout(server) for server in servers]
        states = [ask(server, "CLUSTER", "INFO") for server in servers]
        return all(view == views[0] for view in views) and all(b":ok" in each for each in states)

    wait_until("the nodes agree", agree)


@contextmanager
def writing(server):
    """redis-py's cluster client counts up many keys meanwhile, and must lose no step."""
    retry = Retry(ConstantBackoff(0.05), 100)
    client, counts, faults = redis.RedisCluster("127.0.0.1", server.port, retry=retry), {}, []
    done = threading.Event()

    def write():
        try:
            while not done.wait(0.001):
                key = f"counter:{sum(counts.values()) % 600}"
                counts[key] = counts.get(key, 0) + 1
                assert client.incr(key) == counts[key]
        except (AssertionError, redis.RedisError) as fault:
            faults.append(fault)

    writer = threading.Thread(target=write)
    writer.start()
    try:
        wait_until("every key is there", lambda: len(counts) == 600 or faults)
        yield
    finally:
        done.set()
        writer.join()
    assert faults == []
    assert {key: int(client.get(key)) for key in counts} == counts


@pytest.mark.parametrize("other", ["troupe", REDIS])
def test_redis_cli_manages_a_cluster_while_a_client_writes(other, node):
    # redis-cli fails if a master that it has emptied turns into a replica.
    staying = ["--cluster-allow-replica-migration", "no"]
    first, second, third, added = servers = [node(name, *staying) for name in ("troupe", other) * 2]
    entry = address(first)
    manage("create", *map(address, servers[:3]))
    settle(servers[:3])
    with writing(first):
        manage("add-node", address(added), entry)
        settle(servers)
        for source, target in (first, second), (second, third), (third, added):
            route = ["--cluster-from", identity(source), "--cluster-to", identity(target)]
            manage("reshard", entry, *route, "--cluster-slots", 150)
            settle(servers)
        weights = [f"{identity(added)}=0", *(f"{identity(each)}=1" for each in servers[:3])]
        manage("rebalance", entry, "--cluster-weight", *weights)
        settle(servers)

        # A move that was given up half-way.
        slot = ask(first, "CLUSTER", "KEYSLOT", "counter:1")
        owner = next(each for each in servers if ask(each, "CLUSTER", "COUNTKEYSINSLOT", slot))
        target = first if owner is second else second
        ask(target, "CLUSTER", "SETSLOT", slot, "IMPORTING", identity(owner))
        ask(owner, "CLUSTER", "SETSLOT", slot, "MIGRATING", identity(target))
        manage("fix", entry)
        settle(servers)
        assert ask(target, "CLUSTER", "COUNTKEYSINSLOT", slot) > 0
    manage("del-node", entry, identity(added))
    settle(servers[:3])
    assert len(layout(first)) == 3
    assert "All 16384 slots covered" in manage("check", entry)


@pytest.mark.parametrize("old", ["redis-7.2", VALKEY])
def test_a_cluster_is_converted_by_replication_while_a_client_writes(old, node):
    servers = [node(old) for _ in range(3)]
    manage("create", *map(address, servers))
    settle(servers)
    with writing(servers[0]):
        for master in servers[:3]:
            servers.append(new := node("troupe"))
            role = ["--cluster-slave", "--cluster-master-id", identity(master)]
            manage("add-node", address(new), address(master), *role)
            settle(servers)
            wait_until("it is in sync", lambda each=new: ask(each, "ROLE")[3] == b"connected")
            ask(new, "CLUSTER", "FAILOVER")
            wait_until("it takes over", lambda each=new: ask(each, "ROLE")[0] == b"master")
            settle(servers)
            if len(servers) < 6:
                with pytest.raises(redis.ResponseError, match="Every master must be Troupe"):
                    ask(new, "TS.QUERYINDEX", "a=b")
    wait_until("every shard answers", lambda: ask(new, "TS.QUERYINDEX", "a=b") == [])


def test_a_replica_of_valkey_follows_the_move_of_a_slot(node):
    source, target, *replicas = servers = list(map(node, [VALKEY] * 2 + ["troupe"] * 2))
    ask(source, "CLUSTER", "ADDSLOTSRANGE", 0, 16382)
    ask(target, "CLUSTER", "ADDSLOTS", 16383)
    for server in servers[1:]:
        bus = server.command[server.command.index("--cluster-port") + 1]
        ask(source, "CLUSTER", "MEET", "127.0.0.1", server.port, bus)
    wait_until("they have met", lambda: all(len(layout(each)) == 4 for each in servers))
    settle(servers)
    for replica, master in zip(replicas, (source, target), strict=True):
        ask(replica, "CLUSTER", "REPLICATE", identity(master))
        with closing(connect(master)) as client:
            wait_until("it is in sync", lambda each=client: each.wait(1, 100) == 1)
    settle(servers)

    def slots(server):
        return layout(server)[identity(server)][2]

    slot = ask(source, "CLUSTER", "KEYSLOT", "k")
    ask(source, "SET", "k", "v")
    ask(target, "CLUSTER", "SETSLOT", slot, "IMPORTING", identity(source))
    ask(source, "CLUSTER", "SETSLOT", slot, "MIGRATING", identity(target), "TIMEOUT", 60_000)
    assert slots(replicas[0]) == [f"[{slot}->-{identity(target)}]"]
    assert slots(replicas[1]) == [f"[{slot}-<-{identity(source)}]"]
    ask(source, "MIGRATE", "127.0.0.1", target.port, "k", 0, 60_000)
    for master in target, source:
        ask(master, "CLUSTER", "SETSLOT", slot, "NODE", identity(target))
    settle(servers)
    assert [ask(replica, "DBSIZE") for replica in replicas] == [0, 1]
    assert [slots(replica) for replica in replicas] == [[], []]
    assert not any("CRITICAL" in replica.log() for replica in replicas)


def test_each_kind_of_node_is_elected_to_replace_the_other(node):
    def start_node(name):
        return node(name, "--appendonly", "yes", timeout=1500)

    master, *voters, replica = servers = list(map(start_node, [REDIS, REDIS, "troupe", "troupe"]))
    manage("create", *map(address, servers[:3]))
    role = ["--cluster-slave", "--cluster-master-id", identity(master)]
    manage("add-node", address(replica), address(master), *role)
    listeners = [connect(voter).pubsub(ignore_subscribe_messages=True) for voter in voters]
    for listener in listeners:
        listener.subscribe("news")
    # These go first: Redis 8.0 counts an earlier election's votes again if one follows at once.
    for _ in range(2):
        settle(servers)
        wait_until("it is in sync", lambda each=replica: ask(each, "ROLE")[3] == b"connected")
        ask(replica, "CLUSTER", "FAILOVER")
        wait_until("it takes over by hand", lambda new=replica: ask(new, "ROLE")[0] == b"master")
        master, replica = replica, master
    for number in (1, 2):
        settle(servers)
        with closing(connect(master)) as client:
            assert [client.incr("b"), client.wait(1, 0)] == [number, 1]
        ask(master, "PUBLISH", "news", number)
        for listener in listeners:
            wait_until("the message arrives", lambda each=listener: each.get_message())
        master.process.kill()
        wait_until("it is elected", lambda new=replica: ask(new, "ROLE")[0] == b"master")
        master.restart()
        wait_until("the old one follows", lambda old=master: ask(old, "ROLE")[0] == b"slave")
        master, replica = replica, master
    settle(servers)
    assert ask(master, "GET", "b") == b"2"


@pytest.mark.parametrize("names", [(REDIS, "troupe"), ("troupe", REDIS)])
def test_a_node_starts_on_the_files_of_the_other_kind(names, node, tmp_path):
    naming = ["--cluster-announce-hostname", "db.example", "--cluster-announce-human-nodename", "a"]
    old, *others = servers = [node(name, *naming) for name in (names[0], REDIS, "troupe")]
    manage("create", *map(address, servers))
    settle(servers)
    ask(old, "SET", "b", "kept")
    ask(old, "CLUSTER", "SETSLOT", 5, "MIGRATING", identity(others[0]))
    ask(old, "CLUSTER", "SAVECONFIG")
    ask(old, "SAVE")
    before = identity(old), ask(old, "CLUSTER", "MYSHARDID"), layout(old)
    old.process.kill()
    shutil.copytree(old.folder, tmp_path, dirs_exist_ok=True)
    new = node(names[1], "--dir", str(tmp_path))
    assert (identity(new), ask(new, "CLUSTER", "MYSHARDID"), layout(new)) == before
    ask(new, "CLUSTER", "SETSLOT", 5, "STABLE")
    settle([new, *others])
    assert ask(new, "GET", "b") == b"kept"


CONVERSATION = """
GET b; CLUSTER ADDSLOTS 1 1; CLUSTER ADDSLOTS 16384; CLUSTER DELSLOTS 1; CLUSTER ADDSLOTSRANGE 5 1
CLUSTER ADDSLOTSRANGE 1 2 3; CLUSTER SET-CONFIG-EPOCH -1; CLUSTER SET-CONFIG-EPOCH 4
CLUSTER SET-CONFIG-EPOCH 5; CLUSTER BUMPEPOCH; CLUSTER ADDSLOTSRANGE 0 9999; CLUSTER ADDSLOTS 7
GET b; GET a; MGET a b; MGET b a; SPUBLISH b x; CONFIG SET cluster-allow-reads-when-down yes; GET b
SET b 1; EVAL redis.call('SET','b',1) 0; EVAL redis.call('GET','a') 0; CLUSTER SLOTS
CLUSTER ADDSLOTSRANGE 10000 16383; up
SET b 1; MGET b c; EVAL redis.call('MGET','b','c') 0; EVAL #!lua~flags=no-cluster^return 0
EVAL #!lua^redis.call('GET','b')redis.call('GET','c') 0; MULTI; GET b; GET c; EXEC; EXEC
EVAL #!lua~flags=allow-cross-slot-keys^redis.call('GET','c') 1 b; WATCH b c; SSUBSCRIBE b c
SELECT 1; SELECT x; MOVE b 1; SWAPDB 0 0; COPY b {b}2 DB 1; COPY b {b}2 DB 0; REPLICAOF NO ONE
FAILOVER; SORT {b}l BY w*; SORT {b}l BY nosort GET #; SORT {b}l GET {c}*; SORT {b}l BY {b}* GET {b}*
SORT {b}l STORE c; XREAD STREAMS b c 0 0; ZUNIONSTORE {b}z 1 c
CLUSTER COUNTKEYSINSLOT 3300; CLUSTER COUNTKEYSINSLOT -1; CLUSTER COUNTKEYSINSLOT x
CLUSTER GETKEYSINSLOT 3300 0; CLUSTER GETKEYSINSLOT 1 -1; CLUSTER KEYSLOT {}b; CLUSTER KEYSLOT {{b}}
CLUSTER FLUSHSLOTS; CLUSTER RESET; CLUSTER RESET x; CLUSTER RESET HARD x; CLUSTER FAILOVER
CLUSTER FAILOVER x; CLUSTER FORGET self; CLUSTER FORGET x; CLUSTER REPLICATE self; CLUSTER REPLICATE x
CLUSTER REPLICAS self; CLUSTER REPLICAS x; CLUSTER COUNT-FAILURE-REPORTS self; CLUSTER LINKS
CLUSTER MEET host 1; CLUSTER MEET 127.0.0.1 x; CLUSTER MEET 127.0.0.1 60000; CLUSTER MEET 127.0.0.1 1 x
CLUSTER SETSLOT x STABLE; CLUSTER SETSLOT 1 x; CLUSTER SETSLOT 1 IMPORTING x; CLUSTER SETSLOT 1 NODE x
CLUSTER SETSLOT 1 MIGRATING x; CLUSTER SETSLOT 1 STABLE x; CLUSTER SETSLOT 1 NODE self; CLUSTER x
CLUSTER SLOTS; CLUSTER SHARDS; CLUSTER NODES; CLUSTER INFO; READONLY; ASKING; READWRITE; INFO cluster
CONFIG SET cluster-preferred-endpoint-type hostname; CLUSTER SLOTS; CLUSTER SHARDS
CONFIG SET cluster-preferred-endpoint-type unknown-endpoint cluster-announce-hostname h; CLUSTER SLOTS
CLUSTER SHARDS; CONFIG SET cluster-announce-hostname a_b; FLUSHALL; CLUSTER RESET HARD; CLUSTER INFO
"""


NEWER_CONVERSATIONS = {
    NEWEST: """
CLUSTER ADDSLOTSRANGE 0 16383; up; SET b 1; SET {b}2 1; SET c 1; CLUSTER SLOT-STATS SLOTSRANGE 3299 3300
CLUSTER SLOT-STATS ORDERBY key-count LIMIT 3; CLUSTER SLOT-STATS ORDERBY key-count LIMIT 2 ASC
CLUSTER SLOT-STATS SLOTSRANGE 2 1; CLUSTER SLOT-STATS ORDERBY cpu-usec; CLUSTER SLOT-STATS x y
CLUSTER SLOT-STATS ORDERBY key-count LIMIT 0; TRIMSLOTS RANGES 1 3300 3300; TRIMSLOTS RANGES 2 1 1
TRIMSLOTS RANGES 1 2 1; TRIMSLOTS x 1 1 1; CLUSTER DELSLOTS 3300; TRIMSLOTS RANGES 1 3300 3300
CLUSTER COUNTKEYSINSLOT 7365; CLUSTER MIGRATION IMPORT 1 2 3; CLUSTER MIGRATION IMPORT 2 1
CLUSTER MIGRATION IMPORT 1 99999; CLUSTER MIGRATION IMPORT 1 5 3 9; CLUSTER MIGRATION IMPORT 1 2
CLUSTER MIGRATION IMPORT 3300 3300; CLUSTER MIGRATION x y; CLUSTER MIGRATION STATUS x
CLUSTER MIGRATION STATUS ID; CLUSTER MIGRATION STATUS ID x; CLUSTER MIGRATION STATUS ALL x
CLUSTER MIGRATION STATUS ALL; CLUSTER MIGRATION CANCEL ID x; CLUSTER MIGRATION CANCEL ALL
AUTH internal~connection x; CLUSTER SYNCSLOTS SYNC x 1 2
""",
    VALKEY: """
CLUSTER ADDSLOTSRANGE 0 16383; up; SET b 1; SELECT 1; SET b 2; SELECT 2; SWAPDB 0 1; MOVE b 0
CLUSTER COUNTKEYSINSLOT 3300; COPY b {b}2 DB 0; CLUSTER FLUSHSLOT x; CLUSTER FLUSHSLOT 1 x
CLUSTER FLUSHSLOT 3300 SYNC; DBSIZE; SELECT 0; DBSIZE; CLUSTERSCAN x; CLUSTERSCAN 0 SLOT 16384
CLUSTERSCAN 0 COUNT 0; CLUSTERSCAN 0 TYPE x; CLUSTER REPLICATE NO ONE; CLUSTER REPLICATE NO x
CLUSTER GETSLOTMIGRATIONS; CLUSTER CANCELSLOTMIGRATIONS; CLUSTER MIGRATESLOTS SLOTSRANGE 1 2
CLUSTER MIGRATESLOTS SLOTSRANGE 1 2 NODE x; CLUSTER MIGRATESLOTS SLOTSRANGE 1 2 NODE self
CLUSTER MIGRATESLOTS SLOTSRANGE 2 1 NODE self; CLUSTER MIGRATESLOTS SLOTSRANGE 1 2 2 3 NODE self
CLUSTER MIGRATESLOTS SLOTSRANGE NODE self x; CLUSTER MIGRATESLOTS x 1 2 NODE self
CLUSTER SETSLOT 1 STABLE TIMEOUT x; CONFIG SET cluster-announce-client-ipv4 x
CONFIG SET cluster-announce-client-ipv4 192.0.2.1 cluster-announce-client-port 1; CLUSTER SLOTS
""",
}


@pytest.mark.parametrize("names", [(VALKEY, "troupe"), ("troupe", VALKEY)])
def test_a_master_that_shuts_down_hands_over_to_the_other_kind(names, node):
    announced = ["--cluster-announce-client-ipv4", "127.0.0.1", "--availability-zone", "z1"]
    master, *voters, replica = servers = [node(name, *announced) for name in (*names, *names)]
    manage("create", *map(address, servers[:3]))
    role = ["--cluster-slave", "--cluster-master-id", identity(master)]
    manage("add-node", address(replica), address(master), *role)
    settle(servers)
    for voter in voters:
        wait_until("it knows the zones", lambda each=voter: zones(each) == 4)
    with closing(connect(master)) as client:
        wait_until("it is in sync", lambda: client.wait(1, 100) == 1)
        assert client.set("b", 1) and client.set("f", 1) and client.wait(1, 0) == 1
        client.execute_command("CLUSTER", "FLUSHSLOT", 3300)
    with closing(Connection(master.port)) as connection:
        connection.socket.sendall(b"SHUTDOWN FAILOVER\r\n")
        wait_until("it takes over", lambda: ask(replica, "ROLE")[0] == b"master")
    assert ask(replica, "KEYS", "*") == [b"f"]


def zones(server):
    return str(ask(server, "CLUSTER", "SHARDS")).count("z1")


@pytest.mark.parametrize("peer", [REDIS, *NEWER_CONVERSATIONS])
def test_a_lone_node_answers_as_its_peers_do(peer, node):
    announced = ["--cluster-announce-port", "7000", "--cluster-announce-bus-port", "7001"]
    announced += ["--cluster-databases", "2"] if peer == VALKEY else []
    conversation, transcripts = NEWER_CONVERSATIONS.get(peer, CONVERSATION), []
    for server in node(peer, *announced), node("troupe", *announced):
        own, connection, transcript = identity(server), Connection(server.port), []
        connection.call("HELLO 3")
        for line in re.split("; |\n", conversation.strip()):
            if line == "up":
                settle([server])
                continue
            words = line.replace("self", own).split()
            words = [word.replace("~", " ").replace("^", "\n").encode() for word in words]
            connection.socket.sendall(encode([words]))
            reply = connection.socket.recv(1 << 16)
            text = f"{line} => {parse(reply)[0]}".replace(own, "self")
            # The fields of CLUSTER INFO that Valkey and later versions of Redis have added.
            added = r"cluster_((voting_)?nodes_p?fail|slot_migration_\w+):0\\r\\n"
            transcript.append(re.sub(added, "", text))
        transcripts.append(transcript)
    assert [pair for pair in zip(*transcripts, strict=True) if pair[0] != pair[1]] == []
