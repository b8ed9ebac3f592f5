"""Text, tag and numeric queries over real documents, beside a Redis that has the module."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import Any

from searching import ask, load, records, request
from servers import peer_binary, running

SCHEMA = (
    "name TAG summary TEXT WEIGHT 2 description TEXT section TAG architecture TAG"
    " size NUMERIC SORTABLE"
)
Package = dict[str, Any]
STOP_WORDS = {
    "into",
    "such",
    "that",
    "their",
    "then",
    "there",
    "these",
    "they",
    "this",
    "will",
    "with",
}


def words(package: Package) -> list[str]:
    """Those of its summary, so that queries have common and rare words as the documents do."""
    found = re.findall(r"\b[a-z]{4,}\b", package["summary"].lower())
    return [word for word in found if word not in STOP_WORDS]


def tag(package: Package, field: str) -> str:
    return f"@{field}:{{" + re.sub(r"\W", r"\\\g<0>", package[field]) + "}"


def sizes(package: Package, share: float) -> str:
    return f"@size:[{package['size']} {package['size'] * (1 + share):.0f}]"


#: Each makes a query, and its options, from a package that is not in the index.
QUERIES: dict[str, Callable[[Package], list[str]]] = {
    "one word": lambda it: [words(it)[0]],
    "two words": lambda it: [" ".join(words(it)[:2])],
    "any of three words": lambda it: ["|".join(words(it)[:3])],
    "phrase": lambda it: ['"' + " ".join(words(it)[:2]) + '"'],
    "prefix": lambda it: [words(it)[0][:4] + "*"],
    "tag": lambda it: [tag(it, "section")],
    "two tags": lambda it: [f"{tag(it, 'section')} {tag(it, 'architecture')}"],
    "narrow range": lambda it: [sizes(it, 0.01)],
    "wide range": lambda it: [sizes(it, 1)],
    "word, tag and range": lambda it: [f"{words(it)[0]} {tag(it, 'section')} {sizes(it, 10)}"],
    "tag, sorted by a number": lambda it: [tag(it, "section"), "SORTBY", "size", "DESC"],
}


def compare(troupe: Path, peers: Path, rounds: int) -> None:
    packages, held_out = records("packages"), [it for it in records("queries") if words(it)[2:]]
    writes = [
        request("HSET", f"p:{number}", *(part for pair in package.items() for part in pair))
        for number, package in enumerate(packages)
    ]
    binaries = {"troupe": troupe, "redis-stack": peer_binary(peers, "redis-stack")}
    with ExitStack() as stack:
        servers = [stack.enter_context(running(*pair)) for pair in binaries.items()]
        for server in servers:
            server.control.call("FT.CREATE", "packages", "SCHEMA", *SCHEMA.split())
        (seconds, memory), (peer_seconds, peer_memory) = (load(it, writes) for it in servers)
        print("\n| per CPU-second | troupe | redis-stack | ratio | mean matches |")
        print("| --- | ---: | ---: | ---: | ---: |")
        for title, make in QUERIES.items():
            options = "RETURN", 1, "name", "DIALECT", 2
            queries = [request("FT.SEARCH", "packages", *make(it), *options) for it in held_out]
            results = [[ask(server, queries) for server in servers] for _ in range(rounds)]
            ours, theirs = (median(rate for rate, _ in it) for it in zip(*results, strict=True))
            totals = (sum(int(reply.split()[0]) for reply in it) for _, it in results[0])
            matches = " / ".join(f"{total / len(queries):,.0f}" for total in totals)
            row = f"{ours:,.0f} | {theirs:,.0f} | **{ours / theirs:.2f}×** | {matches}"
            print(f"| {title} | {row} |", flush=True)
    for title, ours, theirs in (
        ("documents written", len(writes) / seconds, len(writes) / peer_seconds),
        ("(resident bytes a document)", memory / len(writes), peer_memory / len(writes)),
    ):
        print(f"| {title} | {ours:,.0f} | {theirs:,.0f} | {ours / theirs:.2f}× | |", flush=True)
