"""The notation from which commands are drawn.

    3* SET string value [NX | XX] ; GET $

A lower-case name is a class of words, and anything else stands for itself; `'` marks a lower-case
literal. `[a | b]` is an optional choice and `<a | b>` a required one. `...` repeats what it
follows, and `#...` also puts the number of repeats first. `;` separates commands that only make
sense together, and `$` repeats the first one's key.

A line may start with a weight such as `3*`, and with `!` if its words must not be tampered with.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from random import Random

from wire import Command


class Dice(Random):
    """The randomness of one episode, and the little that its commands remember."""

    entries_added = 0

    def below(self, limit: int) -> int:
        # Several times quicker than `randrange`.
        return int(self.random() * limit)


Draw = Callable[[Dice, Command], None]
SAME_KEY = b"$ the same key"


def one_of(*words: bytes) -> Draw:
    return lambda dice, out: out.append(words[int(dice.random() * len(words))])


def _sequence(parts: list[Draw]) -> Draw:
    def draw(dice: Dice, out: Command) -> None:
        for part in parts:
            part(dice, out)

    return parts[0] if len(parts) == 1 else draw


def _choice(parts: list[Draw], chance: float) -> Draw:
    def draw(dice: Dice, out: Command) -> None:
        roll = dice.random() / chance
        if roll < 1:
            parts[int(roll * len(parts))](dice, out)

    return draw


def _repeat(part: Draw, is_counted: bool) -> Draw:
    def draw(dice: Dice, out: Command) -> None:
        count = (1, 1, 2, 2, 3, 5)[dice.below(6)]
        if is_counted:
            out.append(b"%d" % count)
        for _ in range(count):
            part(dice, out)

    return draw


def compile_words(text: str, classes: Mapping[str, Draw]) -> Draw:
    tokens = re.findall(r"#?\.\.\.|[\[\]<>|]|(?:(?!#?\.\.\.)[^\s\[\]<>|])+", text)
    tokens.reverse()

    def choices(closer: str) -> list[Draw]:
        found = [sequence()]
        while (token := tokens.pop()) == "|":
            found.append(sequence())
        if token != closer:
            raise ValueError(f"brackets do not match in {text!r}")
        return found

    def sequence() -> Draw:
        parts: list[Draw] = []
        while tokens and tokens[-1] not in ("]", ">", "|"):
            token = tokens.pop()
            if token == "[":
                parts.append(_choice(choices("]"), 0.45))
            elif token == "<":
                parts.append(_choice(choices(">"), 1))
            elif token.endswith("..."):
                parts.append(_repeat(parts.pop(), token[0] == "#"))
            elif token[0].islower():
                parts.append(classes[token])
            else:
                parts.append(one_of(SAME_KEY if token == "$" else token.lstrip("'").encode()))
        return _sequence(parts)

    draw = sequence()
    if tokens:
        raise ValueError(f"brackets do not match in {text!r}")
    return draw


@dataclass(frozen=True)
class Template:
    draws: list[Draw]
    keywords: list[bytes]
    weight: float
    may_be_spoilt: bool

    @staticmethod
    def parse(line: str, classes: Mapping[str, Draw]) -> "Template":
        match = re.fullmatch(r"(?:([\d.]+)\* )?(! )?(.*)", line)
        assert match
        weight, protected, text = match.groups()
        draws = [compile_words(command, classes) for command in text.split(" ; ")]
        keywords = re.findall(rb"\b[A-Z][A-Z_1]*\b", text.encode())
        return Template(draws, keywords, float(weight or 1), len(draws) == 1 and not protected)

    def draw(self, dice: Dice) -> list[Command]:
        commands: list[Command] = []
        for draw in self.draws:
            command: Command = []
            draw(dice, command)
            if commands:
                command = [commands[0][1] if word is SAME_KEY else word for word in command]
            commands.append(command)
        return commands
