"""What is sent to the oracle that has Redis's modules. Each file here defines a `MODULE`."""

import importlib
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from servers import WITH_MODULES
from wire import Command, Reply

from ..allowed import same_events
from ..episodes import STEPS, Family, Step
from ..grammar import Dice, Draw
from ..words import CLASSES


@dataclass(frozen=True)
class Module:
    groups: set[str]
    """The groups of COMMAND DOCS whose every command and option the templates send."""
    families: list[str]
    """Templates in the notation of `grammar`. The first family is mixed into every episode."""
    classes: Mapping[str, Draw]
    """The classes of words that the templates need beside those of `words`."""
    reads: dict[bytes, list[Command]]
    """For each TYPE, how to read all of a value. Its key goes after the command's name."""
    oracle: str = WITH_MODULES
    is_allowed: Callable[[Command, Reply, Reply], bool] = lambda command, ours, theirs: False
    is_withheld: Callable[[Command], bool] = lambda command: False
    has_same_events: Callable[[bytes, bytes], bool] = same_events
    not_sent: set[str] = field(default_factory=set)
    """Commands, and options as `command OPTION`, that have tests of their own instead."""

    def compile(self) -> list[Family]:
        return [Family(text, {**CLASSES, **self.classes}) for text in self.families]

    def episodes(self, seed: int) -> Iterator[list[Step]]:
        families, dice = self.compile(), Dice(seed)
        while True:
            dice.entries_added = 0
            steps = [Step([[b"HELLO", b"3"]])] if dice.random() < 0.5 else []
            chosen = dice.choices(families, k=1 + dice.below(2))
            is_queued = False
            for _ in range(STEPS):
                is_queued = dice.random() < (0.7 if is_queued else 0.02)
                family = families[0] if dice.random() < 0.1 else dice.choice(chosen)
                steps.append(family.step(self.is_withheld, dice, is_queued))
            yield steps


def all_modules() -> dict[str, Module]:
    return {
        file.name: importlib.import_module(f"{__name__}.{file.name}").MODULE
        for file in pkgutil.iter_modules(__path__)
    }
