"""Cuts an episode down to the few steps that bring a difference about."""

from collections.abc import Callable

from .duel import Difference
from .episodes import Step


def shrink(
    steps: list[Step], difference: Difference, play: Callable[[list[Step]], Difference | None]
) -> Difference:
    size = len(steps)
    while True:
        size, before, at = max(1, size // 2), len(steps), 0
        while at < len(steps):
            fewer = steps[:at] + steps[at + size :]
            found = play(fewer)
            if found and found.subject == difference.subject:
                steps, difference = fewer, found
            else:
                at += size
        if size == 1 and len(steps) == before:
            return difference
