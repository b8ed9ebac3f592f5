"""Random commands get the same replies, events and data from Troupe as from the oracles.

DIFFERENTIAL_COMMANDS sets how many there are, roughly, and DIFFERENTIAL_SEED which ones.
"""

import os
from collections import defaultdict
from contextlib import closing

import pytest

from command_docs import DATA_GROUPS, NOT_RANDOMISED, describe
from differential.duel import Duel
from differential.episodes import Family, Step, commands_of, episodes
from differential.grammar import Dice
from differential.shrink import shrink
from differential.templates import FAMILIES, SELF_TEST, TRANSACTIONS

COMMANDS = int(os.environ.get("DIFFERENTIAL_COMMANDS", "100000"))
SEED = int(os.environ.get("DIFFERENTIAL_SEED", "1"))


def play_until(commands, duel, episodes):
    sent = 0
    while sent < commands:
        steps = next(episodes)
        try:
            difference = duel.play(steps)
        except OSError as error:
            logs = "\n".join(server.log()[-3000:] for server in duel.servers)
            pytest.fail(f"{error} after {sent} commands of seed {SEED}:\n{logs}")
        if difference:
            transcript = "\n".join(shrink(steps, difference, duel.play).transcript)
            pytest.fail(f"After {sent} commands of seed {SEED}:\n{transcript}", pytrace=False)
        sent += len(commands_of(steps))
    return sent


@pytest.mark.parametrize(
    ("oracle", "share"),
    [("redis-8.0", 0.7), ("redis-8.8", 0.1), ("redis-8.10", 0.7), ("valkey-9.1", 0.03)],
)
def test_troupe_agrees(oracle, share, troupe, start, capsys):
    with closing(Duel(troupe, start(oracle))) as duel:
        sent = play_until(COMMANDS * share, duel, episodes(oracle, SEED))
    with capsys.disabled():
        print(f"\n{oracle}: no difference in {sent:,} commands of seed {SEED}")


def words_sent(oracles):
    families = [family for oracle in oracles for family in FAMILIES[oracle]]
    return words_of(Family("\n".join([*families, SELF_TEST, TRANSACTIONS])).templates)


def words_of(templates):
    """For each command and subcommand, the words that the templates send with it."""
    sent, dice = defaultdict(set), Dice(1)
    for template in templates:
        for _ in range(200):
            for name, *words in template.draw(dice):
                for title in (name, b"|".join([name, *words[:1]])):
                    sent[title.lower().decode("latin1")].update(words)
    return sent


def test_every_data_command_and_option_is_generated(troupe, start):
    everything = words_sent(FAMILIES)
    for server, sent in [
        (troupe, everything),
        (start("redis-8.0"), words_sent(["redis-8.0"])),
        (start("redis-8.10"), everything),
        (start("valkey-9.1"), everything),
    ]:
        wanted = {
            name: it.keywords
            for name, it in describe(server).items()
            if it.group in DATA_GROUPS | {"transactions"} and name not in NOT_RANDOMISED
        }
        assert len(wanted) > 200
        assert wanted.keys() - sent.keys() == set()
        unsent = {name: keywords - sent[name] for name, keywords in wanted.items()}
        assert {name: keywords for name, keywords in unsent.items() if keywords} == {}


@pytest.mark.parametrize(
    ("subject", "sabotage", "culprit"),
    [
        ("GET", "SET k other", "GET k"),
        ("SMEMBERS", "SADD t other", "SMEMBERS t"),
        ("PTTL", "PEXPIRE k 900000", "PTTL k"),
        ("LRANGE", "RPUSH l other", "LINDEX l 0"),
        ("notifications", "CONFIG SET notify-keyspace-events KA", "GET missing"),
    ],
)
def test_a_planted_difference_is_found_and_shrunk(subject, sabotage, culprit, troupe, start):
    class Sabotaged(Duel):
        def reset(self):
            super().reset()
            for client in self.clients:
                for command in ("SET k v PX 500000", "SADD t a b", "RPUSH l a"):
                    client.call(command)
            self.clients[0].call(sabotage)
            self.events()

    steps = [Step([line.encode().split()]) for line in ["PING"] * 9 + [culprit] + ["PING"] * 9]
    with closing(Sabotaged(troupe, start("redis-8.0"))) as duel:
        difference = shrink(steps, duel.play(steps), duel.play)
    assert difference.subject == subject
    assert not any(line.startswith("PING") for line in difference.transcript)
