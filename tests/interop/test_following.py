"""Troupe follows the newest Redis and Valkey through all their data commands, and they follow it.

FOLLOWING_COMMANDS sets how many commands each master gets, and FOLLOWING_SEED which ones.
"""

import os
from contextlib import closing
from itertools import islice

import pytest

from differential.duel import READS
from differential.episodes import commands_of, episodes
from differential.templates import WHOLE_TABLE
from test_replication import EAGER, LAST_FIELD_DEADLINE, follow, info
from wire import Connection, encode, parse, spell

COMMANDS = int(os.environ.get("FOLLOWING_COMMANDS", "12000"))
SEED = int(os.environ.get("FOLLOWING_SEED", "1"))


def is_replicated_alike(command, master, replica):
    name = command[0].upper()
    # Valkey 9 takes fewer spellings of a float than Redis does, unless it is the target.
    is_spelt_oddly = any(word.lstrip(b"(").startswith((b"0x", b" ")) for word in command)
    if replica.name == "valkey-9.1" and is_spelt_oddly and "valkey-9" not in master.command:
        return False
    # Redis's own replicas differ from it after these too: it propagates such a trim with another
    # length, and XDELEX not at all if it only drops the references to a deleted entry.
    words = {word.upper() for word in command}
    is_rough_trim = b"~" in words and {b"DELREF", b"ACKED"} & words
    if master.name == "redis-8.10" and (is_rough_trim or {b"XDELEX", b"DELREF"} <= words):
        return False
    # With its key left out, Valkey takes the word FIELDS for the key as well.
    if master.name == "valkey-9.1" and name == b"HSETEX" and command[1:2] == [b"FIELDS"]:
        return False
    # Settings do not replicate, and the limit on sparse HyperLogLogs decides their bytes.
    return name not in (b"CONFIG", b"PFDEBUG")


def pipeline(connection, commands):
    connection.send(encode(commands))
    return parse(connection.receive())


def stream_facts(reply):
    """As in Redis, a replica does not hear of every change to a group's counters and clocks."""
    stream = reply.fields()
    groups = [group.fields() for group in stream[b"groups"].items]
    names = [b"entries", b"last-generated-id", b"max-deleted-entry-id", b"entries-added"]
    unused = {b"idmp-duration": "100", b"idmp-maxsize": "100", b"iids-tracked": "0"}
    return (
        [stream[name] for name in names],
        [str(stream.get(name, default)) for name, default in unused.items()],
        [(it[b"name"], it[b"last-delivered-id"]) for it in groups],
        [[entry.items[:2] for entry in it[b"pending"].items] for it in groups],
    )


def essence(kind, replies):
    """What two servers must agree on, of their replies to `READS[kind]`."""
    match kind:
        case b"set":
            return sorted(replies[0].items)
        case b"zset":
            return [(member, float(score.text)) for member, score in replies[0].pairs()]
        case b"hash":
            deadlines = [min(int(at.text), LAST_FIELD_DEADLINE) for at in replies[1].items]
            # A server without field deadlines lists none.
            return sorted(replies[0].pairs()), {n: at for n, at in enumerate(deadlines) if at >= 0}
        case _:
            return replies


def contents(connection, db):
    """Each key of a database, with its deadline and value."""
    _, listing = pipeline(connection, [[b"SELECT", db], [b"KEYS", b"*"]])
    keys = [key.text for key in listing.items]
    kinds = [kind.text for kind in pipeline(connection, [[b"TYPE", key] for key in keys])]
    commands = []
    for key, kind in zip(keys, kinds, strict=True):
        commands += [[name, key, *rest] for name, *rest in [[b"PEXPIRETIME"], *READS[kind]]]
        commands += [[b"XINFO", b"STREAM", key, b"FULL", b"COUNT", b"0"]] * (kind == b"stream")
    replies, found = iter(pipeline(connection, commands)), {}
    for key, kind in zip(keys, kinds, strict=True):
        deadline, *value = islice(replies, 1 + len(READS[kind]))
        found[key] = (
            deadline,
            stream_facts(next(replies)) if kind == b"stream" else essence(kind, value),
        )
    return found


def compare_through(all_episodes, master, replica):
    """Compares the data after each episode, and returns how many commands were sent."""
    sent = 0
    with closing(Connection(master.port)) as upstream, closing(Connection(replica.port)) as copy:
        for steps in all_episodes:
            commands = [it for it in commands_of(steps) if is_replicated_alike(it, master, replica)]
            upstream.send(encode([[b"FLUSHALL"], *commands, [b"RESET"]]))
            upstream.receive()
            expected = {db: contents(upstream, db) for db in (b"0", b"1")}
            assert str(upstream.call("WAIT 1 50000")) == "1"
            assert "CRITICAL" not in replica.log()
            for db, keys in expected.items():
                found = contents(copy, db)
                for key in keys | found:
                    history = (spell(command) for command in commands if key in command)
                    assert found.get(key) == keys.get(key), "\n".join(history)
            sent += len(commands)
            if sent >= COMMANDS:
                break
    assert info(master)["sync_full"] == 1
    return sent


@pytest.mark.parametrize("peer", WHOLE_TABLE)
@pytest.mark.parametrize("leader", ["peer", "troupe"])
def test_a_replica_ends_with_its_masters_data(leader, peer, start, capsys):
    names = (peer, "troupe") if leader == "peer" else ("troupe", peer)
    master, replica = (start(name, *EAGER) for name in names)
    follow(replica, master)
    sent = compare_through(episodes(peer, SEED, WHOLE_TABLE), master, replica)
    with capsys.disabled():
        print(f"\n{names[1]} followed {names[0]} through {sent:,} commands of seed {SEED}")
