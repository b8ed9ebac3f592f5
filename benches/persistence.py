"""Loading, saving under writes, and `appendfsync always`, beside the peers."""

import os
import random
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

from generator import Generator
from servers import Command, Connection, Server, running
from workloads import RANDOM, SET, Workload

KEYS = 3_000_000
#: Hexadecimal digits at random, which LZF tries to compress and cannot.
DIGITS = random.Random(1).randbytes(50_000).hex()
OVERWRITES = Workload(
    "overwrite", ["SET", f"key:{RANDOM}", DIGITS[:200]], 1_500_000, key_range=KEYS
)
Figures = dict[str, float]


def dataset() -> Iterator[Command]:
    def pair(n: int) -> tuple[str, str]:
        start = n * 7 % (len(DIGITS) - 200)
        return f"key:{n:012}", DIGITS[start : start + 200]

    for first in range(0, KEYS, 100):
        yield ["MSET", *(part for n in range(first, first + 100) for part in pair(n))]


def wait_while(server: Server, field: str, meanwhile: Callable[[], object] = lambda: None) -> None:
    while server.control.info(field) == "1":
        meanwhile()
        time.sleep(0.02)


def save_under_writes(generator: Generator, server: Server) -> Figures:
    """Reading a process's memory map stalls it, so memory and waits are measured in separate saves."""
    before = server.memory_bytes()
    samples = [before]
    with subprocess.Popen(
        generator.command(server, OVERWRITES, "-l"), stdout=subprocess.DEVNULL
    ) as load:
        try:
            server.control.call("BGSAVE")
            wait_while(
                server, "rdb_bgsave_in_progress", lambda: samples.append(server.memory_bytes())
            )
        finally:
            load.kill()
    saver = Connection(server.port)
    threading.Timer(0.5, saver.send, [[["BGSAVE"]]]).start()
    worst = generator.measure(server, OVERWRITES).worst
    saver.read()
    wait_while(server, "rdb_bgsave_in_progress")
    if server.control.info("rdb_last_bgsave_status") != "ok":
        raise RuntimeError(f"{server.name} failed to save")
    return {
        "BGSAVE under writes: peak memory, as a multiple": max(samples) / before,
        "BGSAVE under writes: worst wait, ms": worst,
    }


def load_and_save(generator: Generator, name: str, binary: Path, dump: Path) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        os.link(dump, Path(folder, dump.name))
        started = time.monotonic()
        with running(name, binary, "--dir", folder) as server:
            wait_while(server, "loading")
            figures = {"loading the RDB file, s": time.monotonic() - started}
            if server.control.call("DBSIZE") != str(KEYS):
                raise RuntimeError(f"{name} did not load every key")
            return figures | save_under_writes(generator, server)


def synced_writes(generator: Generator, name: str, binary: Path) -> Figures:
    with running(name, binary, "--appendonly", "yes", "--appendfsync", "always") as server:
        wait_while(server, "loading")
        rate = generator.measure(server, Workload("SET", SET, 60_000, pipeline=1)).per_second
    return {"SET under `appendfsync always`, k ops/s": rate / 1000}


def tabulate(binaries: dict[str, Path], rounds: int, run: Callable[[str, Path], Figures]) -> None:
    samples: dict[str, list[Figures]] = {name: [] for name in binaries}
    for _ in range(rounds):
        for name, binary in binaries.items():
            os.sync()
            samples[name].append(run(name, binary))
    print(f"\n| measure | {' | '.join(binaries)} |\n| --- |{' ---: |' * len(binaries)}")
    for measure in samples["troupe"][0]:
        medians = (median(figures[measure] for figures in results) for results in samples.values())
        print(f"| {measure} | {' | '.join(f'{figure:.2f}' for figure in medians)} |", flush=True)


def compare_logging(generator: Generator, binaries: dict[str, Path], rounds: int) -> None:
    tabulate(binaries, rounds, partial(synced_writes, generator))


def compare_snapshots(generator: Generator, binaries: dict[str, Path], rounds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        with running("troupe", binaries["troupe"], "--dir", folder) as server:
            server.control.load(dataset())
            server.control.call("SAVE")
        tabulate(binaries, rounds, partial(load_and_save, generator, dump=Path(folder, "dump.rdb")))
