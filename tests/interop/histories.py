"""Whether a recorded history of one counter is linearizable."""

from collections.abc import Iterable
from typing import NamedTuple


class Operation(NamedTuple):
    """An INCR or a GET that was answered. One that was not may or may not have happened."""

    began: float
    ended: float
    value: int
    is_increment: bool


def violation(history: Iterable[Operation]) -> str | None:
    """The values fix the only possible order: each increment, and then the reads of its value.

    That order must never put an operation after one that began when it had ended.
    """
    latest_start, last_increment = float("-inf"), None
    for operation in sorted(history, key=lambda it: (it.value, not it.is_increment, it.began)):
        if operation.is_increment:
            if operation.value == last_increment:
                return f"two increments gave {operation.value}"
            last_increment = operation.value
        if operation.ended < latest_start:
            return f"{operation} ended before an earlier one began"
        latest_start = max(latest_start, operation.began)
    return None
