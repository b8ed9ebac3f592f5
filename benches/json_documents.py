"""JSON documents, beside a Redis that has the module."""

import json
import random
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from generator import Generator
from large_reads import time_read
from persistence import Figures, tabulate
from servers import Command, Server, encode, peer_binary, running
from workloads import RANDOM, Workload

KEYS, MEMORY_KEYS, REQUESTS, LARGE_ITEMS = 50_000, 1_000_000, 300_000, 500_000
WORDS = [random.Random(n).randbytes(2 + n % 3).hex() for n in range(5000)]
#: Stands for the number of a thousand documents, as the module keeps one copy of equal strings.
GROUP = "@@@"


def words(rng: random.Random, count: int) -> str:
    return " ".join(rng.choices(WORDS, k=count)) + GROUP


def code(rng: random.Random, size: int) -> str:
    return rng.randbytes(size).hex() + GROUP


def order(rng: random.Random) -> object:
    """Nested, with many short fields."""
    return {
        "id": code(rng, 14),
        "status": rng.choice(["open", "paid", "shipped"]),
        "created_at": rng.randrange(10**12, 2 * 10**12),
        "customer": {
            "name": words(rng, 2),
            "email": f"{code(rng, 5)}@example.com",
            "verified": rng.random() < 0.5,
            "address": {
                "street": words(rng, 3),
                "city": rng.choice(WORDS),
                "zip": rng.randrange(10**5),
            },
        },
        "items": [
            {
                "sku": code(rng, 4),
                "title": words(rng, 3),
                "quantity": rng.randrange(1, 5),
                "price": rng.randrange(100, 50_000) / 100,
                "tags": rng.choices(WORDS[:20], k=2),
            }
            for _ in range(7)
        ],
    }


def article(rng: random.Random) -> object:
    """Mostly one long string, which no form can hold in much less than its length."""
    return {
        "id": rng.randrange(10**9),
        "status": "open",
        "title": words(rng, 8),
        "body": words(rng, 130),
    }


def readings(rng: random.Random) -> object:
    """Mostly numbers."""
    values = [round(rng.uniform(-99, 99), 3) for _ in range(140)]
    return {"id": rng.randrange(10**9), "status": "open", "values": values}


SHAPES: dict[str, Callable[[random.Random], object]] = {
    "orders": order,
    "articles": article,
    "readings": readings,
}


def text(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def documents(shape: str, count: int) -> Iterator[bytes]:
    rng, keys = random.Random(1), (f"key:000000{GROUP}{n:03}" for n in range(1000))
    group = encode(["JSON.SET", key, "$", text(SHAPES[shape](rng))] for key in keys)
    return (group.replace(GROUP.encode(), b"%03d" % n) for n in range(count // 1000))


def speed(generator: Generator, name: str, binary: Path) -> Figures:
    figures, key = {}, f"key:{RANDOM}"
    for shape, draw in SHAPES.items():
        commands = {
            "GET of a document": ["JSON.GET", key, "$"],
            "GET of one path": ["JSON.GET", key, "$.status"],
            "SET of one path": ["JSON.SET", key, "$.status", f'"{RANDOM}"'],
            "SET of a document": ["JSON.SET", key, "$", text(draw(random.Random(2)))],
        }
        with running(name, binary) as server:
            server.control.pour(documents(shape, KEYS))
            for title, command in commands.items():
                result = generator.measure(
                    server, Workload(title, command, REQUESTS, key_range=KEYS)
                )
                figures[f"{shape}, {title}: k ops/CPU-s"] = result.per_cpu_second / 1000
    return figures


def memory(name: str, binary: Path) -> Figures:
    figures = {}
    for shape in SHAPES:
        with running(name, binary) as server:
            before = server.memory_bytes()
            server.control.pour(documents(shape, MEMORY_KEYS))
            server.settle()
            figures[f"{shape}: resident bytes each"] = (
                server.memory_bytes() - before
            ) / MEMORY_KEYS
    return figures


def micros_each(server: Server, command: Callable[[int], Command]) -> float:
    rng, before = random.Random(1), server.cpu_seconds()
    server.control.load(command(rng.randrange(LARGE_ITEMS)) for _ in range(2000))
    return (server.cpu_seconds() - before) / 2000 * 1e6


def one_large_document(name: str, binary: Path) -> Figures:
    """About 100 MB."""
    members = ",".join(f'"k{n}":{{"n":{n},"text":"{n:0170}"}}' for n in range(LARGE_ITEMS))
    with running(name, binary) as server:
        started = time.perf_counter()
        server.control.call("JSON.SET", "k", "$", f"{{{members}}}")
        figures = {"100 MB, SET: ms": 1000 * (time.perf_counter() - started)}
        figures["100 MB, SET of one field: CPU µs"] = micros_each(
            server, lambda n: ["JSON.SET", "k", f"$.k{n}.n", "1"]
        )
        for command in ["JSON.GET", "k"], ["JSON.GET", "k", "$..n"], ["JSON.DEL", "k"]:
            title = " ".join([command[0], *command[2:]])
            figures[f"100 MB, {title}: a bystander's wait, ms"] = (
                1000 * time_read(server, command)[0]
            )
    return figures


def compare(generator: Generator, troupe: Path, peers: Path, rounds: int) -> None:
    binaries = {"troupe": troupe, "redis-stack": peer_binary(peers, "redis-stack")}
    tabulate(binaries, rounds, partial(speed, generator))
    tabulate(binaries, 1, one_large_document)
    tabulate(binaries, 1, memory)
