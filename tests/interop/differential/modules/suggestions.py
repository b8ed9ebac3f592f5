"""Dictionaries of suggestions, against RediSearch. TRIM is not sent, as it soon crashes that."""

from wire import Command, Reply

from ..grammar import one_of
from . import Module

#: RediSearch gives an exact match a score of 2**31, and so too a fuzzy one of the same length
#: whose first half is right.
BOOSTED = 1e8


def _rows(reply: Reply, options: set[bytes]) -> dict[bytes, tuple[float, Reply | None]]:
    """Each string's score and payload, as far as they were asked for."""
    items, rows = iter(reply.items), {}
    for string in items:
        score = float(next(items).text) if b"WITHSCORES" in options else 0.0
        rows[string.text] = score, next(items) if b"WITHPAYLOADS" in options else None
    return rows


def _is_allowed(command: Command, ours: Reply, theirs: Reply) -> bool:
    name, *words = (word.upper() for word in command)
    if b"-" in (ours.kind, theirs.kind):
        # Redis names these commands in upper case.
        return ours.text.lower() == theirs.text.lower()
    if name != b"FT.SUGGET" or ours.kind != theirs.kind:
        return False
    options = set(words[2:])
    mine, other = _rows(ours, options), _rows(theirs, options)
    if b"FUZZY" in options:
        # RediSearch misses some strings that begin with the prefix less one of its letters.
        typed = words[1].decode().lower()
        shorter = tuple(typed[:at] + typed[at + 1 :] for at in range(len(typed)))
        return all(it.decode().lower().startswith(shorter) for it in mine.keys() - other) and all(
            it in mine and (mine[it] == row or row[0] > BOOSTED) for it, row in other.items()
        )
    # Equal ranks come in any order, so a short list may end with another of them.
    scores = [[score for score, _ in rows.values()] for rows in (mine, other)]
    return scores[0] == scores[1] and (b"2" in options or mine == other)


MODULE = Module(
    # The other commands of their group have modules of their own.
    groups=set(),
    # Only `bare` loses strings: RediSearch may give one that is added again its old payload.
    families=[
        """
        9* ! FT.SUGADD dictionary entry weight [INCR] [PAYLOAD payload]
        0.2* ! <DEL | TYPE | EXISTS> dictionary
        0.1* ! SET 'text 1
        """,
        """
        9* ! FT.SUGADD dictionary entry weight [INCR] [PAYLOAD payload]
        ! FT.SUGADD dictionary <entry | nothing> <0 | 1 | X> [PAYLOAD | X]
        3* ! FT.SUGADD 'bare entry weight [INCR]
        2* ! FT.SUGDEL <'bare | 'text | 'missing> entry
        ! FT.SUGGET 'bare typed WITHSCORES MAX 50
        ! FT.SUGLEN dictionary
        6* ! FT.SUGGET dictionary typed [FUZZY] [WITHSCORES] [WITHPAYLOADS] MAX 50
        2* ! FT.SUGGET dictionary <typed | nothing> WITHSCORES <MAX 2 | MAX 50>
        ! FT.SUGGET dictionary typed <MAX | MAX 0 | MAX X | X>
        """,
    ],
    classes={
        "dictionary": one_of(*b"words words words words others text".split()),
        "entry": one_of(
            *"a ab abc Abc abcd abd acb b ba bac Banana bandana é éa Éab ñandú straße 東京 東京都".encode().split()
        ),
        "typed": one_of(
            *"a A ab aB abc ac b ban bna baa x xb é ÉA ea stras 東 京都".encode().split()
        ),
        "weight": one_of(*b"1 1 2 0.1 3.75 40 1e3".split()),
        "payload": one_of(b"", b"p", b"a\0b", b"long" * 20),
        "nothing": one_of(b""),
    },
    reads={b"trietype0": [[b"FT.SUGGET", b"", b"WITHSCORES", b"WITHPAYLOADS", b"MAX", b"50"]]},
    is_allowed=_is_allowed,
)
