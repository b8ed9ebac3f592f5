"""Vector sets, against Redis 8.10. Searches use TRUTH, since each server builds its own graph."""

from servers import NEWEST
from wire import Command, Reply

from ..grammar import Dice, one_of
from . import Module

ATTRIBUTES = [
    b"no json",
    b'{"n":1,"s":"ab","l":[1,"ab",2.5],"z":null}',
    b'{"s":"","n":-2.5,"l":[],"z":true,"o":{"n":7}}',
    b' { "n" : 1e2 , "s" : "3" , "z" : false , "l" : ["a"] } ',
    b'{"n":0}',
]
OPERANDS = b".n .n .n .s .s .z .missing 0 1 2 -2.5 1e2 'ab' \"a\" '3' '' null".split()
OPERATORS = b"+ - * / % ** == != < <= > >= and or && || in".split()


def _expression(dice: Dice, depth: int) -> bytes:
    roll = dice.random()
    if depth == 0 or roll < 0.15:
        return dice.choice(OPERANDS)
    inner = _expression(dice, depth - 1)
    if roll < 0.3:
        return dice.choice([b"( %s )", b"( %s )", b"!( %s )", b"not %s"]) % inner
    if roll < 0.4:
        return b"(%s in %s)" % (inner, dice.choice([b".l", b"[1, 'ab']", b"[0,-2.5]", b"[]"]))
    return b" ".join([inner, dice.choice(OPERATORS), _expression(dice, depth - 1)])


def _close(ours: Reply, theirs: Reply) -> bool:
    """Sums are taken in another order, and Redis's AVX-512 code rounds a byte's product."""
    if ours.kind != theirs.kind or len(ours.items) != len(theirs.items):
        return False
    try:
        return abs(float(ours.text) - float(theirs.text)) < 1e-5
    except ValueError:
        return ours.text == theirs.text and all(map(_close, ours.items, theirs.items))


def _results(reply: Reply, width: int) -> Reply:
    """In the order of their names. Equally similar elements come in any order."""
    rows = sorted(reply.items[at : at + width] for at in range(0, len(reply.items), width))
    return reply._replace(items=tuple(item for row in rows for item in row))


def _is_allowed(command: Command, ours: Reply, theirs: Reply) -> bool:
    name, *words = (word.upper() for word in command)
    if b"-" in (ours.kind, theirs.kind):
        # Redis names these commands in upper case.
        return ours.text.lower() == theirs.text.lower()
    match name:
        case b"VSIM":
            extras = len({b"WITHSCORES", b"WITHATTRIBS"} & set(words))
            width = 2 if ours.kind == b"%" else 1 + extras
            return _close(_results(ours, width), _results(theirs, width))
        case b"VINFO":
            # The rest is about the graph, and about ids.
            return ours.items[:10] + ours.items[12:14] == theirs.items[:10] + theirs.items[12:14]
        case b"VLINKS":
            return bool(ours.items) and bool(theirs.items)
        case b"VRANDMEMBER":
            return ours.kind == theirs.kind and len(ours.items) == len(theirs.items)
    return name == b"VEMB" and _close(ours, theirs)


def _is_withheld(command: Command) -> bool:
    # Redis refuses a double negation.
    if any(b"not not" in word or b"not !" in word for word in command):
        return True
    # Redis takes numbers that are not finite, and a hexadecimal one.
    return any(word.lower().lstrip(b"+-").startswith((b"inf", b"1e3", b"0x")) for word in command)


VECTOR = "<VALUES 3 number number number | FP32 blob>"
OPTIONS = "[CAS] [EF 50] [SETATTR attributes]"
SEARCH = "[WITHSCORES] [WITHATTRIBS] [COUNT 20] [EPSILON 0.3123] [EF 30] [NOTHREAD]"

MODULE = Module(
    oracle=NEWEST,
    groups={"vector_set"},
    families=[
        f"""
        3* ! VADD 'bytes {VECTOR} name [Q8] {OPTIONS}
        3* ! VADD 'floats {VECTOR} name NOQUANT M 4 {OPTIONS}
        3* ! VADD 'bits {VECTOR} name BIN {OPTIONS}
        3* ! VADD 'reduced REDUCE 2 {VECTOR} name NOQUANT {OPTIONS}
        0.2* <DEL | TYPE> vset
        0.1* ! SET 'text 1
        """,
        f"""
        3* ! VADD 'floats {VECTOR} name NOQUANT M 4 SETATTR attributes
        ! VADD 'bytes {VECTOR} name ; VADD $ [REDUCE 2] {VECTOR} name [NOQUANT | M 5 | M 3 | EF 0 | X]
        VADD 'floats VALUES 3 1 1 1 'stays NOQUANT M 4 ; VREM $ name
        VREM <'missing | 'text> name
        VSETATTR vset name <attributes | nothing>
        <VGETATTR | VISMEMBER> vset name
        <VCARD | VDIM | VINFO> vset
        VEMB vset name
        ! VEMB <'bytes | 'bits> name RAW
        VLINKS vset name [WITHSCORES]
        ! VRANDMEMBER vset [0 | 3 | -3 | X]
        VRANGE vset bound bound [0 | 2 | -1]
        3* ! VSIM vset <ELE name | {VECTOR} | VALUES 2 1 1> {SEARCH} TRUTH
        ! VSIM vset ELE name <COUNT 0 | EF X | EPSILON 0 | FILTER | FILTER-EF -1 | X>
        9* ! VSIM 'floats VALUES 3 1 2 3 FILTER expression [FILTER-EF 500] TRUTH
        """,
    ],
    classes={
        "vset": one_of(*b"bytes floats floats bits reduced text missing".split()),
        "name": one_of(*b"a b c d e f 7 aa".split()),
        "number": one_of(*b"0 1 -1.3 0.27 17 -5e-2 2.9".split()),
        "blob": one_of(b"\0\0\x80?\0\0@\xc0\0\0\0\0", bytes(12), b"abc"),
        "bound": one_of(*b"- - + + [a (a [d (d [ a".split()),
        "nothing": one_of(b""),
        "attributes": one_of(*ATTRIBUTES),
        "expression": lambda dice, out: out.append(_expression(dice, 1 + dice.below(3))),
    },
    reads={b"vectorset": [[b"VRANGE", b"-", b"+"], [b"VINFO"]]},
    is_allowed=_is_allowed,
    is_withheld=_is_withheld,
)
