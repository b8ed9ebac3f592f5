"""Time series. The oracle is RedisTimeSeries 1.12, so NaN and the commands and options of later
releases have their tests in tests/server."""

import math
import re
from itertools import zip_longest

from wire import Command, Reply

from ..grammar import Dice
from ..words import MAX, between, computed, listed, mostly
from . import Module

OPTIONS = (
    "[ENCODING <COMPRESSED | UNCOMPRESSED>] [CHUNK_SIZE chunk_size] [DUPLICATE_POLICY policy]"
    " [IGNORE gap tolerance] [LABELS <label label_value>...]"
)
FILTERS = "[FILTER_BY_TS time...] [FILTER_BY_VALUE sample sample]"
BUCKETS = "bucket [BUCKETTIMESTAMP <START | MID | END | - | + | ~>]"
FORWARDS = f"[COUNT rows] [ALIGN alignment] AGGREGATION aggregator {BUCKETS}"
# In reverse the oracle swaps `first` and `last`.
BACKWARDS = f"[COUNT rows] [ALIGN alignment] AGGREGATION unordered {BUCKETS}"
SHOWN = "[WITHLABELS | SELECTED_LABELS label...]"
SELECTION = "FILTER matcher [condition...]"

# A series that is overwritten stays in the oracle's index, and one whose chunks are made smaller
# loses samples there.
KEYS = f"""
    3* TS.CREATE series {OPTIONS}
    TS.ALTER series [CHUNK_SIZE 8192] [DUPLICATE_POLICY policy] [IGNORE gap tolerance] [LABELS <label label_value>...]
    2* TS.INFO series
    0.3* ! DEL series
    0.3* ! DEL series ; RENAME series $
    0.3* ! COPY series series
    0.1* ! DEL series ; SET $ 'text
    0.1* ! TYPE series
"""

# With EMPTY, a reverse query or `twa` over part of a series can crash the oracle. Its `twa` also
# loses buckets between chunks.
SAMPLES = f"""
    6* TS.ADD series time sample [ON_DUPLICATE policy]
    2* TS.ADD series time sample {OPTIONS}
    4* TS.MADD <series time sample>...
    ! <TS.INCRBY | TS.DECRBY> series step TIMESTAMP valid_time {OPTIONS}
    0.5* TS.DEL series time time
    TS.GET series [LATEST]
    2* <TS.RANGE | TS.REVRANGE> series start end [LATEST] {FILTERS} [COUNT rows]
    3* TS.RANGE series start end {FILTERS} {FORWARDS}
    2* TS.REVRANGE series start end {FILTERS} {BACKWARDS}
    2* ! <TS.RANGE | TS.REVRANGE> 'whole start end [ALIGN alignment] AGGREGATION 'twa {BUCKETS}
    2* ! TS.RANGE series start end {FILTERS} [ALIGN alignment] AGGREGATION aggregator {BUCKETS} EMPTY
    ! TS.ADD 'whole valid_time step ; TS.RANGE $ - + AGGREGATION 'twa {BUCKETS} EMPTY
"""

LABELS = f"""
    4* TS.ADD series time sample LABELS <label label_value>...
    6* TS.MADD <series time sample>...
    2* TS.QUERYINDEX matcher [condition...]
    2* TS.MGET [LATEST] {SHOWN} {SELECTION}
    2* <TS.MRANGE | TS.MREVRANGE> start end [LATEST] {FILTERS} [COUNT rows] {SHOWN} {SELECTION} [GROUPBY label REDUCE reducer]
    2* TS.MRANGE start end {FILTERS} {FORWARDS} {SHOWN} {SELECTION} [GROUPBY label REDUCE reducer]
    TS.MREVRANGE start end {BACKWARDS} {SHOWN} {SELECTION} [GROUPBY label REDUCE reducer]
    ! TS.MRANGE - + [COUNT rows] AGGREGATION aggregator {BUCKETS} EMPTY {SELECTION}
"""

RETENTION = """
    ! <TS.CREATE | TS.ALTER> recent RETENTION retention
    9* ! TS.ADD recent next_time sample [RETENTION retention]
    ! <TS.INCRBY | TS.DECRBY> recent step TIMESTAMP next_time [RETENTION retention]
    2* ! TS.ADD recent past_time sample ON_DUPLICATE policy
    2* ! <TS.RANGE | TS.REVRANGE> recent - + [AGGREGATION unordered bucket]
    ! TS.INFO recent
    4* ! TS.ADD 'chunked next_time sample CHUNK_SIZE 48 [UNCOMPRESSED] [RETENTION retention]
    0.5* ! TS.INFO 'chunked DEBUG
"""

# The newest sample is never deleted, as the oracle can crash then.
RULES = """
    2* ! TS.CREATE <source | destination> [LABELS 'kind 'rule]
    2* ! TS.CREATERULE source <'rolled0 AGGREGATION untimed 10 | 'rolled1 AGGREGATION untimed 25 7 | 'rolled2 AGGREGATION untimed 3 40> ; TS.ADD $ next_time step
    0.3* ! TS.CREATERULE series series AGGREGATION 'bad bucket
    0.3* ! TS.CREATERULE destination <source | destination> AGGREGATION untimed 0
    0.2* ! TS.DELETERULE source destination
    9* ! TS.ADD source next_time sample
    ! TS.INCRBY source step TIMESTAMP same_time
    2* ! TS.ADD source past_time sample ON_DUPLICATE policy
    0.5* ! TS.ADD source next_time step ; TS.DEL $ past_range
    0.1* ! DEL <source | destination>
    0.1* ! RENAME source 'moved ; RENAME 'moved $
    0.1* ! RENAME destination 'moved ; RENAME 'moved $
    2* ! <TS.RANGE | TS.REVRANGE> destination - + [LATEST]
    ! TS.GET destination [LATEST]
    ! TS.INFO <source | destination>
    0.5* ! TS.MGET LATEST FILTER 'kind=rule
    0.5* ! TS.MRANGE - + LATEST FILTER 'kind=rule
    ! TS.CREATE 'weighted ; TS.CREATE 'weighed ; TS.CREATERULE 'weighed 'weighted AGGREGATION 'twa bucket
    3* ! TS.ADD 'weighed next_time sample ; TS.RANGE 'weighted - + LATEST
"""


def _tick(dice: Dice) -> bytes:
    dice.entries_added += 1 + dice.below(4) * dice.below(6)
    return b"%d" % (100 + dice.entries_added)


def _past_range(dice: Dice, out: Command) -> None:
    out += [b"%d" % time for time in sorted(99 + dice.entries_added - dice.below(60) for _ in "ab")]


UNORDERED = "avg sum min max range count std.p std.s var.p var.s"
CLASSES = {
    "series": listed("ts0 ts0 ts1 ts2 ts3"),
    "recent": listed("recent0 recent1"),
    "source": listed("source0 source1"),
    "destination": listed("rolled0 rolled1 rolled2"),
    "time": mostly(between(0, 120), listed("300 2000 -1 junk"), 0.03),
    # The oracle creates the key of an increment that it then refuses, and takes a negative time.
    "valid_time": between(0, 130),
    "step": listed("1 -3 0.5 0.1 2"),
    "start": mostly(listed("-"), between(0, 90), 0.6),
    "end": mostly(listed("+"), between(30, 140), 0.6),
    "next_time": computed(_tick),
    "same_time": computed(lambda dice: b"%d" % (100 + dice.entries_added)),
    "past_time": computed(lambda dice: b"%d" % (99 + dice.entries_added - dice.below(60))),
    "past_range": _past_range,
    "sample": mostly(between(-9, 9), listed("0.5 -2.25 0.1 1e-7 123456.789 3E2 1e17 junk"), 0.3),
    "chunk_size": mostly(listed("48 64 128 4096"), listed("40 50 1048584 junk")),
    "policy": mostly(listed("BLOCK FIRST LAST last MIN MAX SUM"), listed("junk"), 0.02),
    "gap": mostly(between(0, 9), listed("-1 junk")),
    "tolerance": mostly(listed("0 1 2.5"), listed("-1 junk")),
    "retention": listed("0 20 50 200"),
    "label": listed("room kind floor"),
    "label_value": mostly(listed("a b c"), listed("a,b (a"), 0.02),
    "matcher": listed("room=a kind=b floor=a room=(a,b) kind=(a,b,c) floor=(c) room=() room=d"),
    "condition": mostly(
        listed("room!=a kind!=(a,b) floor= room!= kind=a floor=(a,b) kind!=()"),
        listed("room room=(a room=(a,) ="),
    ),
    "rows": mostly(between(1, 6), listed("0 -1 junk")),
    "bucket": mostly(listed("1 3 7 10 25 1000"), listed("0 junk"), 0.02),
    "alignment": mostly(between(0, 30), listed("- + start END -1"), 0.4),
    "aggregator": listed(f"{UNORDERED} first last AVG junk"),
    "untimed": listed(f"{UNORDERED} first last"),
    "unordered": listed(UNORDERED),
    "reducer": listed(f"{UNORDERED} first"),
}


SELECTING = (b"TS.MGET", b"TS.MRANGE", b"TS.MREVRANGE")
KEYWORDS = set(re.findall(rb"[A-Z_]{3,}", f"{KEYS} {SAMPLES}".encode()))
FEWEST_WORDS = {b"TS.MGET": 3, b"TS.CREATERULE": 6} | dict.fromkeys(
    b"TS.ADD TS.MADD TS.RANGE TS.REVRANGE TS.MRANGE TS.MREVRANGE TS.DEL".split(), 4
)


def _is_close(ours: Reply, theirs: Reply) -> bool:
    """Sums depend on their order, and a variance is what is left of a difference of two."""
    if ours.kind != theirs.kind or len(ours.items) != len(theirs.items):
        return False
    if ours.kind in (b"+", b",") and ours.text != theirs.text:
        mine, other = float(ours.text), float(theirs.text)
        is_rounded_below_zero = mine == 0 and math.isnan(other)
        return is_rounded_below_zero or math.isclose(mine, other, rel_tol=1e-6, abs_tol=1e-6)
    return ours.text == theirs.text and all(map(_is_close, ours.items, theirs.items))


def _described(info: Reply) -> dict[bytes, Reply]:
    """Without the memory. Since Redis 8, a series gets the default policy when it is created."""
    fields = info.fields()
    del fields[b"memoryUsage"], fields[b"chunkCount"]
    if not fields[b"duplicatePolicy"].text:
        fields[b"duplicatePolicy"] = Reply(b"+", b"block")
    return fields


def is_allowed(command: Command, ours: Reply, theirs: Reply) -> bool:
    words = [word.upper() for word in command]
    if ours.kind == theirs.kind == b"-":
        # Of two mistakes another may be named, as the oracle looks for options inside the filter.
        return words[0] in SELECTING
    if b"-" in (ours.kind, theirs.kind):
        return words[0] in SELECTING and words.count(b"REDUCE") > 1
    if words[0] == b"TS.RANGE" and b"EMPTY" in words and words[2:4] != [b"-", b"+"]:
        # The oracle leaves out the empty buckets at the ends of the range.
        times = {row.items[0] for row in theirs.items}
        kept = [row for row in ours.items if row.items[0] in times]
        ours = ours._replace(items=tuple(kept))
    # When a late sample adds a bucket to a compaction, the oracle still takes an older for its last.
    is_compaction = command[1].startswith(b"rolled") or command[-1] == b"kind=rule"
    if words[0] == b"TS.INFO":
        ignored = {b"lastTimestamp": ours} if is_compaction else {}
        return _described(ours) | ignored == _described(theirs) | ignored
    if words[0] in (b"TS.GET", b"TS.MGET") and is_compaction:
        pairs = zip_longest(*(re.findall(r"\[(\d+), ", str(it)) for it in (ours, theirs)))
        return any(int(mine or 0) > int(other or 0) for mine, other in pairs)
    is_computed = words[0].endswith(b"RANGE") and (b"AGGREGATION" in words or b"REDUCE" in words)
    return (is_computed or b"weighted" in command) and _is_close(ours, theirs)


def has_same_events(ours: bytes, theirs: bytes) -> bool:
    """The oracle also announces a sample that it has refused or ignored."""
    mine, other = (events.split(b"*4\r\n$8\r\npmessage\r\n") for events in (ours, theirs))
    for event in reversed(other):
        if mine and mine[-1] == event:
            mine.pop()
        elif not re.search(rb"\nts\.(add|incrby|decrby)\r", event):
            return False
    return not mine


def is_withheld(command: Command) -> bool:
    """The oracle takes a key for the option of that name, and queues a command of any length."""
    is_keyword = len(command) > 1 and command[1].upper() in KEYWORDS
    name = command[0].upper()
    is_too_long = name == b"TS.DEL" and len(command) > 4
    is_misfit = len(command) < FEWEST_WORDS.get(name, 2) or is_too_long
    # A bucket after the last possible time wraps round in the oracle, and EMPTY runs all the way there.
    is_at_end_of_time = MAX in command and (
        name in (b"TS.ADD", b"TS.MADD") or b"AGGREGATION" in command
    )
    # Its SELECTED_LABELS ignores the case of a name.
    has_capitals = not {b"ROOM", b"KIND", b"FLOOR"}.isdisjoint(command)
    # It takes any word in the place of REDUCE.
    words = [word.upper() for word in command]
    if b"GROUPBY" in words and words[-2] != b"REDUCE":
        return True
    return is_misfit or is_at_end_of_time or has_capitals or (is_keyword and name not in SELECTING)


MODULE = Module(
    groups={"timeseries"},
    families=[KEYS, SAMPLES, LABELS, RETENTION, RULES],
    classes=CLASSES,
    reads={b"TSDB-TYPE": [[b"TS.INFO"]]},
    is_allowed=is_allowed,
    is_withheld=is_withheld,
    has_same_events=has_same_events,
    not_sent={
        "ts.nrange",
        "ts.nrevrange",
        "ts.read",
        "ts.querylabels",
        "ts.mrange EXCLUDEEMPTY",
        "ts.mrevrange EXCLUDEEMPTY",
        "ts.mrevrange EMPTY",
        "ts.revrange EMPTY",
    },
)
