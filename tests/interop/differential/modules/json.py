"""The JSON commands. docs/json.md lists where the oracle, RedisJSON 2.8, is not followed."""

import json
import re

from wire import Command, Reply

from ..grammar import Dice, Draw, one_of
from . import Module

NAMES = ["a", "b", "c", "n", "long name"]
SCALARS: list[object] = [None, True, False, 0, 1, 2, -7, 70000, 1.0, 2.5, -0.125, 1e21, 1e-7]
SCALARS += ["", "a", "ab", "1", 'q"\\\n\x01', "é😀", "x" * 200]


def _value(dice: Dice, depth: int) -> object:
    roll = dice.random() if depth else 1
    if roll < 0.35:
        return {dice.choice(NAMES): _value(dice, depth - 1) for _ in range(dice.below(6))}
    if roll < 0.6:
        return [_value(dice, depth - 1) for _ in range(dice.below(5))]
    return dice.choice(SCALARS)


def _document(dice: Dice) -> object:
    document = {name: _value(dice, 2) for name in dice.sample(NAMES, 4)}
    # Each of these is too large to be packed.
    match dice.below(25):
        case 0:
            document["a"] = [_value(dice, 1) for _ in range(300)]
        case 1:
            document["b"] = {f"m{n}": n for n in range(254)} | {"a": [1], "n": 1}
        case 2:
            document["c"] = "y" * (4080 + dice.below(20))
    return document


def _text(value: object, dice: Dice) -> bytes:
    return json.dumps(value, ensure_ascii=dice.random() < 0.5).encode()


def _condition(dice: Dice, depth: int = 2) -> str:
    if depth and dice.random() < 0.3:
        left, right = _condition(dice, depth - 1), _condition(dice, depth - 1)
        return dice.choice([f"{left} && {right}", f"{left}||{right}", f"({left}||{right})&&{left}"])
    left = dice.choice(["@", "@", "@.a", "@.n", "@['b']", "@[0]", "@.a.b", "$.n", "@c"])
    if dice.random() < 0.15:
        return dice.choice([left, f'{left} =~ "^a"', f"{left}=~'(?i)B$'", f"{left} =~ @.b"])
    right = dice.choice(["1", "2.5", "-7", "0", '"a"', "'ab'", "true", "null", "@.b", "$.a"])
    return f"{left} {dice.choice(['==', '!=', '<', '<=', '>', '>='])} {right}"


def _step(dice: Dice, is_read: bool) -> str:
    name = dice.choice("aabbcnz")
    match dice.below(16):
        case 0 | 1 | 2:
            return dice.choice([".*", "[*]", ".[*]"])
        case 3 | 4:
            return f"[{dice.choice([0, 0, 1, 2, -1, -2, -9, 299])}]"
        case 5:
            return dice.choice(["[0,2]", "[1, 0]", "[:2]", "[1:]", "[-2:]", "[::2]", "[1:-1]"])
        case 6:
            return dice.choice([f"['{name}']", '["long name"]', '["a","n"]', "['c','b']"])
        case 7 if is_read:
            return f"[?({_condition(dice)})]"
        case 8 | 9 if is_read:
            return dice.choice([f"..{name}", "..*", "..[0]", "..[?(@.n >= 1)]"])
        case _:
            return f".{name}"


def _paths(least: int, is_read: bool) -> Draw:
    def draw(dice: Dice, out: Command) -> None:
        count = max(least, (0, 1, 1, 1, 1, 2, 2, 2, 3)[dice.below(9)])
        steps = "".join(_step(dice, is_read) for _ in range(count))
        is_bare = steps[1:2].isalpha() and dice.random() < 0.5
        legacy = steps[1:] if is_bare else steps or "."
        out.append((legacy if dice.random() < 0.35 else "$" + steps).encode())

    return draw


CLASSES: dict[str, Draw] = {
    "doc": one_of(b"j1", b"j1", b"j1", b"j2", b"j2", b"j3"),
    "root": one_of(b"$", b"$", b"."),
    "path": _paths(0, is_read=True),
    # The oracle cannot write through a filter on an object, and may crash on matches that are
    # inside one another.
    "flat": _paths(0, is_read=False),
    "deep": _paths(2, is_read=False),
    "descent": one_of(b"$..a", b"..n", b"$..*", b"$.a..[0]"),
    "filter": lambda dice, out: out.append(f"$[?({_condition(dice)})]".encode()),
    "list": lambda dice, out: out.append(_text([_value(dice, 2) for _ in range(6)], dice)),
    # It deletes too little among more than ten matches, and keeps a root that is left empty.
    "small": lambda dice, out: out.append(_text({it: _value(dice, 2) for it in NAMES}, dice)),
    "nested": one_of(b"$.a[0]", b"a[-1]", b"$.a[270]", b"$.b.m7", b".b.a", b"$.c.n", b"$.n[1].a"),
    "top": one_of(b"$.a", b".b", b"$..n", b"$..a", b"$['c','a']", b"$..[0]"),
    "member": one_of(b"$.a", b"b", b"$.z", b"$.a.z", b".b.n", b"$.c[0]", b"$['long name'].a"),
    "document": lambda dice, out: out.append(_text(_document(dice), dice)),
    "json": lambda dice, out: out.append(_text(_value(dice, 2), dice)),
    "scalar": lambda dice, out: out.append(_text(dice.choice(SCALARS), dice)),
    "invalid": one_of(b"", b"{", b"[1,]", b'{"a" 1}', b"nul", b"1e999", b'"\\ud83d"', b'"\xff"'),
    "suffix": one_of(b'"a"', b'""', b'"\\u00e9\\n"', b'"%b"' % (b"z" * 1500)),
    "amount": one_of(b"1", b"-1", b"2", b"0", b"0.5", b"-2.0"),
    "position": one_of(b"0", b"0", b"1", b"2", b"-1", b"-2", b"4", b"-9", b"280"),
    "blank": one_of(b" ", b"\n", b"\t\t", b""),
}

FAMILIES = [
    """
    8* JSON.SET doc root document [NX | XX]
    JSON.SET doc root json
    0.2* ! SET doc 'text
    0.5* ! DEL doc
    ! PEXPIREAT doc 9000000000000
    ! COPY doc doc REPLACE
    ! RENAME doc doc
    ! TYPE doc
    """,
    """
    2* JSON.SET doc root document
    8* JSON.GET doc [INDENT blank] [NEWLINE blank] [SPACE blank] [NOESCAPE] [path]
    2* JSON.GET doc path...
    ! JSON.GET doc FORMAT <STRING | EXPAND | EXPAND1> path...
    JSON.MGET doc... path
    JSON.TYPE doc [path]
    JSON.RESP doc [path]
    JSON.STRLEN doc [path]
    JSON.ARRLEN doc [path]
    JSON.OBJLEN doc [path]
    JSON.OBJKEYS doc [path]
    2* JSON.ARRINDEX doc path <scalar | json> [position [position]]
    0.2* ! JSON.DEBUG MEMORY doc [path]
    """,
    """
    2* JSON.SET doc root document
    3* JSON.SET doc flat json [XX]
    ! JSON.SET doc root list ; JSON.SET $ filter json
    ! JSON.SET doc root list ; JSON.CLEAR $ filter
    2* JSON.SET doc member <json | json | json | invalid> [NX | XX]
    ! JSON.MSET 'j1 <root | member> json 'j2 <root | flat> json
    0.3* ! JSON.MSET 'j1 root json 'j2 root invalid
    3* JSON.MERGE doc <flat | root | member> <json | document>
    ! JSON.DEL doc nested
    ! JSON.FORGET doc <nested | root>
    2* ! JSON.SET doc root small ; JSON.DEL $ <deep | deep | top>
    0.2* ! JSON.DEL doc
    ! JSON.CLEAR doc [flat]
    2* JSON.NUMINCRBY doc <flat | descent> amount
    JSON.NUMMULTBY doc <flat | descent> amount
    0.3* ! JSON.SET doc root document ; JSON.NUMPOWBY $ top <0 | 2 | 2.0>
    2* JSON.STRAPPEND doc [flat | descent] suffix
    2* JSON.TOGGLE doc <flat | descent>
    """,
    """
    2* JSON.SET doc root document
    3* JSON.ARRAPPEND doc <flat | descent> json...
    2* JSON.ARRINSERT doc flat 0 json...
    2* JSON.ARRINSERT doc member position json...
    3* JSON.ARRPOP doc [flat [position]]
    0.3* ! JSON.ARRPOP doc FORMAT <STRINGS | EXPAND | EXPAND1> flat
    2* JSON.ARRTRIM doc flat position position
    """,
]

# The reference's texts, and the oracle's.
RENAMED_ERRORS = {
    b"ERR wrong static path": b"Err wrong static path",
    b"ERR index out of bounds": b"ERR array index out of range",
}
BAD_PATH = b"Error occurred on position"


def _unordered(reply: Reply) -> object:
    if reply.kind == b"%":
        return {name.text: _unordered(value) for name, value in reply.pairs()}
    return reply.kind, reply.text, [_unordered(item) for item in reply.items]


def is_allowed(command: Command, ours: Reply, theirs: Reply) -> bool:
    name = command[0].upper()
    if ours.kind == theirs.kind == b"-":
        is_bad_path = ours.text.startswith(BAD_PATH) and theirs.text.startswith(BAD_PATH)
        # Of two mistakes in one command, either may be named.
        is_misplaced = any(it in ours.text + theirs.text for it in (b"Couldn't", b"trailing ch"))
        return is_bad_path or is_misplaced or RENAMED_ERRORS.get(ours.text) == theirs.text
    if name == b"JSON.DEBUG":
        return (ours.kind, len(ours.items)) == (theirs.kind, len(theirs.items))
    # The oracle gives several paths, and the members of a map, in a random order.
    if name == b"JSON.GET" and ours.kind == theirs.kind == b"$" and len(command) > 3:
        return sorted(ours.text) == sorted(theirs.text) and _same_json(ours.text, theirs.text)
    return b"FORMAT" in command and _unordered(ours) == _unordered(theirs)


def _same_json(ours: bytes, theirs: bytes) -> bool:
    try:
        return bool(json.loads(ours) == json.loads(theirs))
    except ValueError:  # Any word may have been taken for white space.
        return True


# The least number of words of each command. The oracle queues one with fewer, and fails it later.
ARITIES = {
    2: "GET DEL FORGET CLEAR TYPE RESP STRLEN ARRLEN OBJLEN OBJKEYS ARRPOP",
    3: "MGET TOGGLE STRAPPEND",
    4: "SET MSET MERGE NUMINCRBY NUMMULTBY NUMPOWBY ARRAPPEND ARRINDEX",
    5: "ARRINSERT ARRTRIM",
}
LEAST = {f"JSON.{it}".encode(): least for least, names in ARITIES.items() for it in names.split()}
# The oracle ignores text after a value, wraps integers round, and rounds long decimals wrongly.
MISREAD = re.compile(rb"-?\d.*[^\d.].*|-?0\d.*|.*\d{10}.*|[-\d.]*\.", re.DOTALL)


def is_withheld(command: Command) -> bool:
    name, words = command[0].upper(), [word.upper() for word in command[2:]]
    if name not in LEAST:
        return False
    is_dynamic_nx = b"NX" in words and re.search(rb"[*?:,]|\.\.", words[0]) is not None
    is_misread = any(MISREAD.fullmatch(it) for it in words if it[:1] not in b'[{"$.')
    is_too_long = name == b"JSON.ARRINDEX" and len(command) > 6
    # It may crash as it quotes a malformed path that is not ASCII.
    may_crash = any(not it.isascii() for it in words[:1])
    return len(command) < LEAST[name] or is_too_long or is_dynamic_nx or is_misread or may_crash


MODULE = Module(
    groups={"json"},
    families=FAMILIES,
    classes=CLASSES,
    reads={b"ReJSON-RL": [[b"JSON.GET"]]},
    is_allowed=is_allowed,
    is_withheld=is_withheld,
    not_sent={"json.debug|help"}
    | {f"json.set {word}" for word in ("FPHA", "FP16", "BF16", "FP32", "FP64")},
)
