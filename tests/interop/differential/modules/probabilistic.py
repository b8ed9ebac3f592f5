"""Bloom and cuckoo filters, count-min sketches, top-k sketches and t-digests."""

import math
from collections.abc import Callable

from wire import Command, Reply

from ..grammar import Dice, one_of
from ..words import between, listed, mostly
from . import Module

GENERIC = """
    DEL any_key
    TYPE any_key
    EXISTS any_key...
    0.3* ! SET any_key text
    0.3* ! PEXPIREAT any_key 4000000000000
    0.3* ! PERSIST any_key
    0.3* ! RENAME bloom_key bloom_key
    0.3* ! RENAME cuckoo_key cuckoo_key
"""

BLOOM = """
    2* BF.RESERVE bloom_key rate capacity [EXPANSION factor] [NONSCALING]
    6* BF.ADD bloom_key item
    6* BF.MADD bloom_key item...
    4* BF.INSERT bloom_key [CAPACITY capacity] [ERROR rate] [EXPANSION factor] [NONSCALING] ITEMS item...
    BF.INSERT bloom_key NOCREATE [EXPANSION factor] ITEMS item...
    3* BF.EXISTS bloom_key item
    3* BF.MEXISTS bloom_key item...
    BF.CARD bloom_key
    BF.DEBUG bloom_key
    2* BF.INFO bloom_key [CAPACITY | SIZE | FILTERS | ITEMS | EXPANSION]
    2* BF.SCANDUMP bloom_key bloom_iterator
    BF.LOADCHUNK bloom_key chunk_end chunk
"""

CUCKOO = """
    2* CF.RESERVE cuckoo_key capacity [BUCKETSIZE factor] [MAXITERATIONS capacity] [EXPANSION growth]
    6* CF.ADD cuckoo_key item
    3* CF.ADDNX cuckoo_key item
    5* CF.INSERT cuckoo_key [CAPACITY capacity] [NOCREATE] ITEMS item...
    3* CF.INSERTNX cuckoo_key [CAPACITY capacity] [NOCREATE] ITEMS item...
    8* CF.DEL cuckoo_key item
    2* CF.EXISTS cuckoo_key item
    2* CF.MEXISTS cuckoo_key item...
    2* CF.COUNT cuckoo_key item
    0.3* CF.COMPACT cuckoo_key
    CF.INFO cuckoo_key
    CF.DEBUG cuckoo_key
    2* CF.SCANDUMP cuckoo_key <0 | 1>
    0.3* CF.LOADCHUNK cuckoo_key 3 chunk
"""

COUNT_MIN = """
    2* CMS.INITBYDIM count_min_key <8 3 | 8 3 | 8 3 | capacity factor>
    CMS.INITBYPROB count_min_key <0.25 0.125 | rate rate>
    8* CMS.INCRBY count_min_key <item amount>...
    3* CMS.QUERY count_min_key item...
    CMS.INFO count_min_key
    2* CMS.MERGE count_min_key count_min_key#...
    2* CMS.MERGE count_min_key 2 count_min_key count_min_key WEIGHTS factor_or_less factor_or_less
"""

# With a decay of 1 every collision wears a count down, and with next to none, none does.
TOP_K = """
    2* ! TOPK.RESERVE top_k_key factor capacity factor <1 | 1e-300>
    0.3* TOPK.RESERVE never_added factor [capacity factor rate]
    8* TOPK.ADD top_k_key item...
    4* ! TOPK.INCRBY top_k_key <item growth>... [item amount]
    2* TOPK.QUERY top_k_key item...
    2* TOPK.COUNT top_k_key item...
    3* TOPK.LIST top_k_key [WITHCOUNT]
    TOPK.INFO <top_k_key | never_added>
"""

# The order in which equal values are joined is not specified. So digests that join centroids get no
# value twice, and those that get equal values are too fine to join any.
T_DIGEST = """
    3* ! TDIGEST.CREATE coarse_key [COMPRESSION capacity]
    8* ! TDIGEST.ADD coarse_key <distinct distinct distinct distinct>...
    ! TDIGEST.MERGE sum_key 2 coarse1 coarse2 [COMPRESSION capacity] OVERRIDE
    2* ! TDIGEST.CREATE fine_key COMPRESSION 100000
    5* TDIGEST.ADD fine_key observation observation...
    0.5* ! TDIGEST.MERGE fine_key 1 fine_key [COMPRESSION 100000] [OVERRIDE]
    0.5* TDIGEST.CREATE never_added [COMPRESSION capacity]
    TDIGEST.MERGE never_added never_added#... [COMPRESSION capacity] [OVERRIDE]
    0.5* TDIGEST.RESET digest_key
    2* TDIGEST.INFO digest_key
    TDIGEST.MIN digest_key
    TDIGEST.MAX digest_key
    2* TDIGEST.QUANTILE digest_key fraction...
    2* TDIGEST.CDF digest_key observation...
    TDIGEST.RANK digest_key observation...
    TDIGEST.REVRANK digest_key observation...
    TDIGEST.BYRANK digest_key nth...
    TDIGEST.BYREVRANK digest_key nth...
    2* TDIGEST.TRIMMED_MEAN digest_key fraction fraction
"""


def distinct(dice: Dice, out: Command) -> None:
    out.append(b"%r" % (dice.random() * 20 - 5))


KEYS = {
    "bloom_key": "bloom1 bloom2 bloom3",
    "cuckoo_key": "kuckoo1 kuckoo2",
    "count_min_key": "counts1 counts2 counts3",
    "top_k_key": "top1 top2",
    "coarse_key": "coarse1 coarse2",
    "fine_key": "fine1 fine2",
    "sum_key": "sum",
    "never_added": "unused1 unused2",
}
CLASSES = {
    **{name: listed(keys) for name, keys in KEYS.items()},
    "coarse1": listed("coarse1"),
    "coarse2": listed("coarse2"),
    "text": listed("text"),
    "any_key": listed(" ".join(KEYS.values())),
    "digest_key": listed("coarse1 coarse2 coarse1 coarse2 fine1 fine2 sum unused1"),
    "item": mostly(between(0, 60), one_of(b"x" * 7, b"x" * 8, b"y" * 41, b"\xff\r\n", b"-0.5")),
    "rate": mostly(listed("0.1 0.01 0.001 0.5 0.00001 0.33"), listed("0 1 -0.1 0.99 x")),
    "capacity": mostly(between(1, 24), listed("0 -1 100 1000 x")),
    "factor": mostly(between(1, 4), listed("0 -1 9 x")),
    "growth": between(0, 3),
    "factor_or_less": mostly(between(-1, 4), listed("x 1000000000 9223372036854775807")),
    "amount": mostly(between(0, 50), listed("-1 x 100000 100001 4294967295 3000000000")),
    "bloom_iterator": mostly(listed("0 1"), between(-1, 200), 0.4),
    "chunk_end": between(2, 40),
    "chunk": one_of(b"\x01", b"\x00\x07"),
    "distinct": distinct,
    "observation": mostly(between(-5, 15), listed("0.5 2.25 1e3 -1e-3 inf -inf nan x"), 0.15),
    "fraction": mostly(listed("0 0.01 0.1 0.25 0.333 0.5 0.75 0.9 0.999 1"), listed("-1 2 x")),
    "nth": mostly(between(0, 40), listed("-1 x 1000")),
}

# The least number of words of each command that has no fixed number, and the number of the others.
AT_LEAST = {
    2: "BF.INFO TDIGEST.CREATE TOPK.LIST",
    3: "BF.MADD BF.MEXISTS CF.MEXISTS CF.RESERVE CMS.QUERY TOPK.ADD TOPK.COUNT TOPK.QUERY "
    "TOPK.RESERVE TDIGEST.ADD TDIGEST.BYRANK TDIGEST.BYREVRANK TDIGEST.CDF TDIGEST.QUANTILE "
    "TDIGEST.RANK TDIGEST.REVRANK",
    4: "BF.INSERT BF.RESERVE CF.INSERT CF.INSERTNX CMS.INCRBY CMS.MERGE TOPK.INCRBY TDIGEST.MERGE",
}
EXACTLY = {
    2: "BF.CARD BF.DEBUG CF.COMPACT CF.DEBUG CF.INFO CMS.INFO TOPK.INFO TDIGEST.INFO TDIGEST.MAX "
    "TDIGEST.MIN TDIGEST.RESET",
    3: "BF.ADD BF.EXISTS BF.SCANDUMP CF.ADD CF.ADDNX CF.COUNT CF.DEL CF.EXISTS CF.SCANDUMP",
    4: "BF.LOADCHUNK CF.LOADCHUNK CMS.INITBYDIM CMS.INITBYPROB TDIGEST.TRIMMED_MEAN",
}
ARITY = {
    name.encode(): range(count, count + 1 if table is EXACTLY else 1000)
    for table in (AT_LEAST, EXACTLY)
    for count, names in table.items()
    for name in names.split()
}
SIZED = (b"RESERVE", b"INSERT", b"INSERTNX", b"INITBYDIM", b"CREATE", b"MERGE", b"LOADCHUNK")
HUGE = (b"9223372036854775807", b"-9223372036854775808")


def is_withheld(command: Command) -> bool:
    name, *words = (word.upper() for word in command)
    if name not in ARITY:
        return False
    return (
        # The oracle declares no arity, so in a transaction it finds a wrong one too late.
        len(command) not in ARITY[name]
        # Its totals wrap. It dies of a huge size, a negative number of keys, and some bad chunks and empty words.
        or (name.endswith(SIZED) and any(word in HUGE for word in words))
        or (name == b"CMS.INCRBY" and any(word in HUGE for word in words))
        or (name == b"CMS.MERGE" and words[1].startswith(b"-"))
        or (name == b"CF.LOADCHUNK" and (words[1] != b"3" or len(words[2]) > 2))
        or (name.startswith(b"TOPK") and b"" in words)
        # It takes keywords from among the fixed arguments too.
        or (name.endswith((b"RESERVE", b"CREATE")) and is_keyword_misplaced(name, words))
        # It knows these options by their first letters alone.
        or (b"INSERT" in name and bool({b"CF", b"INSERT", b"INSERTNX"} & {*words}))
        # The reference calls this an error, and says that a header replaces the filter.
        or (
            name == b"BF.INSERT"
            and b"NOCREATE" in words
            and bool({b"CAPACITY", b"ERROR"} & {*words})
        )
        or (name == b"BF.LOADCHUNK" and words[1] == b"1")
        # These would set a decay that is random, or leave a digest with one observation, of which
        # the oracle's estimates are not numbers.
        or (name == b"TOPK.RESERVE" and len(words) == 2 and not words[0].startswith(b"UNUSED"))
        or (name == b"TDIGEST.ADD" and len(words) == 2)
    )


def is_keyword_misplaced(name: bytes, words: list[bytes]) -> bool:
    fixed = {b"BF.RESERVE": 3, b"CF.RESERVE": 2}.get(name, 1)
    keywords = (b"EXPANSION", b"NONSCALING", b"BUCKETSIZE", b"MAXITERATIONS", b"COMPRESSION")
    return any(word in keywords for word in words[:fixed]) or words[-1] in keywords[2:]


def is_same_number(ours: Reply, theirs: Reply) -> bool:
    """The oracle does not always print the fewest digits."""
    are_numbers = ours.kind == theirs.kind and ours.kind in (b"$", b",")
    return ours == theirs or (are_numbers and float(ours.text) == float(theirs.text))


def is_same_quantile(ours: Reply, theirs: Reply) -> bool:
    """The oracle divides zero by zero where its last centroid is a pair."""
    return is_same_number(ours, theirs) or (
        theirs.text == b"nan" and math.isfinite(float(ours.text))
    )


def are_all(is_same: Callable[[Reply, Reply], bool], ours: Reply, theirs: Reply) -> bool:
    return len(ours.items) == len(theirs.items) > 0 and all(map(is_same, ours.items, theirs.items))


def is_allowed(command: Command, ours: Reply, theirs: Reply) -> bool:
    match command[0].upper():
        # The reference has an error for a key of another type, and -1 for a full filter in RESP3.
        case b"CF.COUNT":
            return ours.text.startswith(b"WRONGTYPE") and theirs.text == b"0"
        case b"CF.INSERT":
            return str(ours) == str(theirs).replace("#f", "-1")
        # The oracle ends one error with a space.
        case b"BF.RESERVE":
            return ours.kind == b"-" and ours.text == theirs.text.rstrip()
        # Troupe counts the keys before it looks at any.
        case b"CMS.MERGE" | b"TDIGEST.MERGE":
            is_miscounted = b"number of" in ours.text.lower() or b"numkeys" in ours.text
            takes_keyword_as_key = b"keys/weights" in theirs.text and ours.kind == b"-"
            return (is_miscounted or takes_keyword_as_key) and theirs.kind == b"-"
        case b"TDIGEST.TRIMMED_MEAN" | b"TDIGEST.MIN" | b"TDIGEST.MAX":
            return is_same_number(ours, theirs)
        case b"TDIGEST.CDF":
            return are_all(is_same_number, ours, theirs)
        case b"TDIGEST.QUANTILE" | b"TDIGEST.BYRANK" | b"TDIGEST.BYREVRANK":
            return are_all(is_same_quantile, ours, theirs)
    return False


MODULE = Module(
    groups={"bf", "cf", "cms", "topk", "tdigest"},
    families=[GENERIC, BLOOM, CUCKOO, COUNT_MIN, TOP_K, T_DIGEST],
    classes=CLASSES,
    reads={
        b"string": [[b"GET"]],
        b"MBbloom--": [[b"BF.SCANDUMP", b"0"], [b"BF.SCANDUMP", b"1"]],
        b"MBbloomCF": [[b"CF.SCANDUMP", b"0"], [b"CF.SCANDUMP", b"1"]],
        b"CMSk-TYPE": [[b"CMS.INFO"], [b"CMS.QUERY", *(b"%d" % item for item in range(60))]],
        b"TopK-TYPE": [[b"TOPK.LIST", b"WITHCOUNT"], [b"TOPK.COUNT", b"1", b"2", b"3"]],
        b"TDIS-TYPE": [[b"TDIGEST.INFO"], [b"TDIGEST.CDF", b"-1", b"2.5", b"7"]],
    },
    is_allowed=is_allowed,
    is_withheld=is_withheld,
)
