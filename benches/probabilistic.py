"""Filters and sketches beside RedisBloom."""

from functools import partial
from pathlib import Path

from generator import Generator
from persistence import Figures, tabulate
from servers import numbered, peer_binary, running
from workloads import RANDOM, Workload

REQUESTS = 2_000_000
SMALL_FILTERS = 100_000
CREATE = [
    "BF.RESERVE bloom 0.01 4000000",
    "CF.RESERVE cuckoo 8000000",
    "CMS.INITBYPROB counts 0.0001 0.01",
    "TOPK.RESERVE top 100 2000 7 0.9",
    "TDIGEST.CREATE digest",
]
#: Items are drawn from as many as there are requests, so about two in three are new when they are
#: added, and present when they are looked for.
COMMANDS = [
    "BF.ADD bloom item:{}",
    "BF.EXISTS bloom item:{}",
    "CF.ADDNX cuckoo item:{}",
    "CF.EXISTS cuckoo item:{}",
    "CMS.INCRBY counts item:{} 1",
    "TOPK.ADD top item:{}",
    "TDIGEST.ADD digest 0.{}",
    # What a request costs that does nothing. No row above can be faster.
    "PING",
]


def measure(generator: Generator, name: str, binary: Path) -> Figures:
    figures = {}
    with running(name, binary) as server:
        server.control.load(command.split() for command in CREATE)
        for template in COMMANDS:
            command = template.format(RANDOM).split()
            workload = Workload(command[0], command, REQUESTS, pipeline=16, key_range=REQUESTS)
            rate = generator.measure(server, workload).per_cpu_second
            figures[f"{command[0]} 16, k ops per CPU-second"] = rate / 1000
        before = int(server.control.info("used_memory"))
        server.control.pour(numbered(lambda key: ["BF.ADD", f"small:{key}", "a"], SMALL_FILTERS))
        taken = int(server.control.info("used_memory")) - before
        figures["a default Bloom filter with its key, bytes"] = taken / SMALL_FILTERS
    return figures


def compare(generator: Generator, troupe: Path, peers: Path, rounds: int) -> None:
    binaries = {"troupe": troupe, "redis-stack": peer_binary(peers, "redis-stack")}
    tabulate(binaries, rounds, partial(measure, generator))
