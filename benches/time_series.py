"""Time series, beside a server that has RedisTimeSeries."""

import random
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from generator import Generator
from persistence import Figures, tabulate
from servers import encode, peer_binary, running
from workloads import RANDOM, Workload

START = 1_700_000_000_000
SERIES = 100_000


def counter(rng: random.Random) -> Iterator[tuple[int, str]]:
    """Whole numbers, once a second."""
    time, total = START, 0
    while True:
        time, total = time + 1000, total + rng.randrange(20)
        yield time, str(total)


def sensor(rng: random.Random) -> Iterator[tuple[int, str]]:
    """A wandering decimal, at times that jitter."""
    time, level = START, 20.0
    while True:
        time, level = time + 1000 + rng.randrange(-5, 6), level + rng.uniform(-0.1, 0.1)
        yield time, f"{level:.2f}"


Shape = Callable[[random.Random], Iterator[tuple[int, str]]]


def filled(prefix: str, shape: Shape, series: int, samples: int) -> Iterator[bytes]:
    for number in range(series):
        key, source = f"{prefix}:{number:012}", shape(random.Random(number))
        yield encode([["TS.CREATE", key, "LABELS", "kind", prefix, "host", f"host{number % 1000}"]])
        for first in range(0, samples, 1000):
            batch = (next(source) for _ in range(min(1000, samples - first)))
            parts = (part for time, value in batch for part in (key, str(time), value))
            yield encode([["TS.MADD", *parts]])


def speed(generator: Generator, name: str, binary: Path) -> Figures:
    add = ["TS.ADD", f"new:{RANDOM}", "*", f"20.{RANDOM}", "ON_DUPLICATE", "LAST"]
    workloads = [Workload("TS.ADD", add, 1_000_000, key_range=SERIES)]
    with running(name, binary) as server:
        server.control.load(["TS.CREATE", f"new:{number:012}"] for number in range(SERIES))
        for shape in counter, sensor:
            server.control.pour(filled(shape.__name__, shape, 100, 3600))
            query = ["TS.RANGE", f"{shape.__name__}:{RANDOM}", "-", "+", "AGGREGATION", "avg"]
            title = f"TS.RANGE of a {shape.__name__}'s 3,600 samples into 60 averages"
            workloads.append(Workload(title, [*query, "60000"], 32_000, key_range=100))
        server.settle()
        return {
            f"{it.name}, k per CPU-second": generator.measure(server, it).per_cpu_second / 1000
            for it in workloads
        }


def footprint(name: str, binary: Path) -> Figures:
    figures = {}
    for shape, series, samples in (
        (counter, 10, 400_000),
        (sensor, 10, 200_000),
        (sensor, 10_000, 100),
    ):
        with running(name, binary) as server:
            # The first series also pays for the buffers that such a load leaves.
            server.control.pour(filled("first", shape, 1, 200_000))
            before = int(server.control.info("used_memory"))
            server.control.pour(filled("series", shape, series, samples))
            used = int(server.control.info("used_memory")) - before
            title = f"bytes a sample, {series:,} {shape.__name__}s of {samples:,}"
            figures[title] = used / (series * samples)
    return figures


def compare(generator: Generator, troupe: Path, peers: Path, rounds: int) -> None:
    binaries = {"troupe": troupe, "redis-stack": peer_binary(peers, "redis-stack")}
    tabulate(binaries, rounds, partial(speed, generator))
    tabulate(binaries, 1, footprint)
