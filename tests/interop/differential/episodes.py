"""Episodes: short random conversations that each start from an empty server."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import accumulate, groupby
from typing import NamedTuple

from wire import Command

from .allowed import is_withheld
from .grammar import Dice, Draw, Template
from .templates import FAMILIES, GENERIC, SELF_TEST, TRANSACTIONS
from .words import CLASSES, JUNK

STEPS = 250
BLOCKING = set(b"BLPOP BRPOP BLMOVE BLMOVEM BRPOPLPUSH BLMPOP".split())
BLOCKING |= set(b"BZPOPMIN BZPOPMAX BZMPOP BLOCK".split())
# Redis's SORT refuses every number once some earlier command has met one that was out of range.
# Reading a cursor with a sign makes it forget.
CLEAR_ERRNO = [b"SSCAN", b"nothing", b"+0"]

# Each limit's usual value, and the small ones that bring out the large form of a type.
LIMITS = {
    b"hash-max-listpack-entries": (512, [0, 3]),
    b"hash-max-listpack-value": (64, [4, 64]),
    b"hll-sparse-max-bytes": (3000, [0, 40, 300]),
    b"list-max-listpack-size": (-2, [1, 4]),
    b"set-max-intset-entries": (512, [0, 4]),
    b"set-max-listpack-entries": (128, [0, 6]),
    b"set-max-listpack-value": (64, [4, 64]),
    b"stream-node-max-entries": (100, [1, 4]),
    b"zset-max-listpack-entries": (128, [0, 4]),
    b"zset-max-listpack-value": (64, [4, 64]),
}


class Step(NamedTuple):
    """Commands that stay together. Any selection of an episode's steps is a sound episode."""

    commands: list[Command]
    is_queued: bool = False


def commands_of(steps: list[Step]) -> list[Command]:
    commands = []
    for is_queued, run in groupby(steps, lambda step: step.is_queued):
        body = [command for step in run for command in step.commands]
        commands += [[b"MULTI"], *body, [b"EXEC"]] if is_queued else body
    return commands


class Family:
    def __init__(self, text: str, classes: Mapping[str, Draw] = CLASSES) -> None:
        lines = filter(None, map(str.strip, text.splitlines()))
        self.templates = [Template.parse(line, classes) for line in lines]
        self.weights = list(accumulate(template.weight for template in self.templates))

    def step(self, withheld: Callable[[Command], bool], dice: Dice, is_queued: bool) -> Step:
        while True:
            (template,) = dice.choices(self.templates, cum_weights=self.weights)
            commands = template.draw(dice)
            if template.may_be_spoilt and dice.random() < 0.12:
                _spoil(commands[0], template.keywords, dice)
            if commands[-1][0].upper().startswith(b"SORT"):
                commands.insert(0, CLEAR_ERRNO)
            if not any(map(withheld, commands)):
                return Step(commands, is_queued or not BLOCKING.isdisjoint(template.keywords))


def _spoil(command: Command, keywords: list[bytes], dice: Dice) -> None:
    """Makes one or two of the mistakes that a person or a program might."""
    for _ in range(1 + dice.below(2)):
        at = 1 + dice.below(len(command))
        match dice.below(7):
            case 0:
                del command[at:]
            case 1:
                del command[at : at + 1]
            case 2:
                command.insert(at, dice.choice(keywords))
            case 3:
                command += command[at : at + 2]
            case 4:
                command[at - 1] = command[at - 1].swapcase()
            case _:
                command[at : at + 1] = [dice.choice(JUNK)]


def episodes(
    oracle: str, seed: int, table: dict[str, list[str]] = FAMILIES
) -> Iterator[list[Step]]:
    families, transactions = [Family(text) for text in table[oracle]], Family(TRANSACTIONS)
    has_transactions = table[oracle][0] == GENERIC
    dice, withheld = Dice(seed), partial(is_withheld, oracle)
    if oracle == "redis-8.0":
        yield [Step([[SELF_TEST.encode()]])]
    while True:
        dice.entries_added = 0
        steps = []
        if dice.random() < 0.5:
            for name, (_, small) in LIMITS.items():
                steps.append(Step([[b"CONFIG", b"SET", name, b"%d" % dice.choice(small)]]))
        if dice.random() < 0.5:
            steps.append(Step([[b"HELLO", b"3"]]))
        # Keeping to a family or two lets their values grow interesting.
        chosen = dice.choices(families, k=1 + dice.below(2))
        is_queued = False
        for _ in range(STEPS):
            roll = dice.random()
            is_queued = dice.random() < (0.7 if is_queued else 0.02)
            if roll < 0.015 and has_transactions:
                steps.append(transactions.step(withheld, dice, is_queued=False))
            else:
                family = families[0] if roll < 0.1 else dice.choice(chosen)
                steps.append(family.step(withheld, dice, is_queued))
        yield steps
