"""Eviction and defragmentation, beside the peers."""

import random
import time
from functools import partial
from itertools import accumulate, islice
from pathlib import Path

from generator import Generator
from persistence import Figures, tabulate
from servers import Server, running
from workloads import RANDOM, Workload

MB = 1 << 20
ZIPF_KEYS = 1_000_000
#: Every server gets the same keys at the same pace, since LRU's clock counts seconds.
ZIPF_REQUESTS, ZIPF_PER_SECOND = 1_200_000, 60_000
GET_OR_SET = "if not redis.call('GET', KEYS[1]) then redis.call('SET', KEYS[1], ARGV[1]) end"


def peak_resident(server: Server) -> int:
    status = Path(f"/proc/{server.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))


def overfill(generator: Generator, name: str, binary: Path) -> Figures:
    writes = Workload("SET", ["SET", f"key:{RANDOM}", "v" * 200], 2_500_000, key_range=10**9)
    with running(
        name, binary, "--maxmemory", "100mb", "--maxmemory-policy", "allkeys-lru"
    ) as server:
        rate = generator.measure(server, writes).per_cpu_second
        return {
            "writing 500 MB under `maxmemory 100mb`: peak resident MB": peak_resident(server) / MB,
            "the same: k SETs per CPU-second": rate / 1000,
        }


def zipf_keys() -> list[str]:
    weights = list(accumulate(rank**-0.99 for rank in range(1, ZIPF_KEYS + 1)))
    ranks = random.Random(1).choices(range(ZIPF_KEYS), cum_weights=weights, k=ZIPF_REQUESTS)
    return [f"key:{rank:012}" for rank in ranks]


def hit_rate(keys: list[str], policy: str, name: str, binary: Path) -> Figures:
    """A miss is followed by a SET. The first third warms the cache up."""
    with running(name, binary, "--maxmemory", "20mb", "--maxmemory-policy", policy) as server:
        sha, started = server.control.call("SCRIPT", "LOAD", GET_OR_SET), time.monotonic()
        for first in range(0, len(keys), 200):
            if first == len(keys) // 3:
                server.control.call("CONFIG", "RESETSTAT")
            time.sleep(max(0, started + first / ZIPF_PER_SECOND - time.monotonic()))
            server.control.load(
                ["EVALSHA", sha, "1", key, "v" * 200] for key in keys[first : first + 200]
            )
        hits, misses = (int(server.control.info(f"keyspace_{kind}")) for kind in ("hits", "misses"))
        return {f"Zipf hit rate under `{policy}`, %": 100 * hits / (hits + misses)}


def defragment(binary: Path) -> None:
    """After a random 80% of keys of 8 B to 1 KB are deleted."""
    rng, numbers = random.Random(1), range(3_000_000)
    with running("troupe", binary) as server:

        def ratio() -> float:
            return server.memory_bytes() / int(server.control.info("used_memory"))

        server.control.load(
            ["SET", f"key:{n}", "v" * int(2 ** rng.uniform(3, 10))] for n in numbers
        )
        doomed = (f"key:{n}" for n in numbers if rng.random() < 0.8)
        server.control.load(["DEL", *keys] for keys in iter(lambda: list(islice(doomed, 100)), []))
        time.sleep(2)
        before = ratio()
        server.control.call("CONFIG", "SET", "activedefrag", "yes")
        while (
            server.control.info("active_defrag_hits") == "0"
            or server.control.info("active_defrag_running") != "0"
        ):
            time.sleep(0.1)
        time.sleep(2)
        seconds = int(server.control.info("total_active_defrag_time")) / 1000
        print(
            f"\nResident over used memory: {before:.2f} after the deletions, {ratio():.2f} after {seconds:.1f} s of defragmentation"
        )


def compare_eviction(generator: Generator, binaries: dict[str, Path], rounds: int) -> None:
    tabulate(binaries, rounds, partial(overfill, generator))
    keys = zipf_keys()
    for policy in ("allkeys-lru", "allkeys-lfu"):
        tabulate(binaries, 1, partial(hit_rate, keys, policy))
