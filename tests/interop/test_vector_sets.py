"""Vector sets move between Troupe and Redis with their graphs, by replication."""

import random
from contextlib import closing

import pytest

from servers import NEWEST, WITH_MODULES
from test_replication import EAGER, follow, wait_for_sync
from wire import Connection, encode, parse

KINDS = {"q": "Q8 M 4", "f": "NOQUANT", "b": "BIN"}
NAMES = range(400)


def run(connection, lines):
    connection.send(encode([line.encode().split() for line in lines]))
    return parse(connection.receive())


def churn(connection, seed):
    rng = random.Random(seed)

    def commands(key):
        name, vector = rng.choice(NAMES), " ".join(f"{rng.gauss():.3}" for _ in range(24))
        if rng.random() < 0.2:
            return [f"VREM {key} {name}"]
        attributes = f'SETATTR {{"n":{name}}}' if name % 2 else ""
        reduce = "REDUCE 16" if key == "f" else ""
        # Redis does not replicate a new vector for an element that it has.
        return [
            f"VREM {key} {name}",
            f"VADD {key} {reduce} VALUES 24 {vector} {name} {KINDS[key]} {attributes}",
        ]

    lines = [line for key in [*KINDS] * 500 for line in commands(key)]
    assert not [it for it in run(connection, lines) if it.kind == b"-"]


def assert_alike(source, copy):
    for key in KINDS:
        listing = [f"{read} {key} {name}" for read in ("VISMEMBER", "VGETATTR") for name in NAMES]
        assert run(source, listing) == run(copy, listing)
        names = [name.text.decode() for name in source.call(f"VRANDMEMBER {key} 999").items]
        vectors = (run(it, [f"VEMB {key} {name}" for name in names]) for it in (source, copy))
        for ours, theirs in zip(*vectors, strict=True):
            expected = [float(it.text) for it in ours.items]
            # A number half-way between two bytes may be rounded either way.
            step = max(map(abs, expected)) / 126 if key == "q" else 1e-5
            assert [float(it.text) for it in theirs.items] == pytest.approx(expected, abs=step)
        # A search of the copy's graph finds each element at its own vector.
        nearest = run(copy, [f"VSIM {key} ELE {name} COUNT 3 EF 50" for name in names])
        found = sum(
            name.encode() in [it.text for it in near.items]
            for name, near in zip(names, nearest, strict=True)
        )
        assert found >= 0.97 * len(names)


DIRECTIONS = [(peer, "troupe")[::step] for peer in (NEWEST, WITH_MODULES) for step in (1, -1)]


@pytest.mark.parametrize(("first", "second"), DIRECTIONS)
def test_a_replica_gets_the_sets_and_follows_their_changes(first, second, start):
    master, replica = start(first, *EAGER), start(second)
    with closing(Connection(master.port)) as source, closing(Connection(replica.port)) as copy:
        churn(source, seed=1)
        follow(replica, master)
        churn(source, seed=2)
        wait_for_sync(master, replica)
        assert_alike(source, copy)
