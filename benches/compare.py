"""Runs Troupe and its peers side by side, and prints a Markdown table.

Each server is pinned to one core and redis-benchmark to another. Rounds are interleaved, so that
noise falls on all servers alike, and each figure is a median. The load generator saturates before
the servers do, so the fair figure is operations per second of the server's CPU time.
"""

import argparse
import csv
import os
import re
import selectors
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple

from servers import LOAD_CPU, Connection, Server, running
from workloads import WORKLOADS, Workload

CLIENTS = 50
PEERS = {
    "redis-8.0": "redis-server",
    "redis-8.10": "redis-server",
    "valkey-8.1": "valkey-server",
    "valkey-9.1": "valkey-server",
}


class Result(NamedTuple):
    per_second: float
    per_cpu_second: float
    p50: float
    p99: float


@contextmanager
def subscribers(server: Server, count: int) -> Iterator[None]:
    """Clients that listen to `channel` and drop what they get."""
    done = threading.Event()

    def drain() -> None:
        sink = bytearray(1 << 20)
        while not done.is_set():
            for key, _ in selector.select(0.1):
                key.data.socket.recv_into(sink)

    with selectors.DefaultSelector() as selector:
        for connection in (Connection(server.port) for _ in range(count)):
            connection.call("SUBSCRIBE", "channel")
            selector.register(connection.socket, selectors.EVENT_READ, connection)
        reader = threading.Thread(target=drain)
        reader.start()
        try:
            yield
            if server.control.call("PUBSUB", "NUMSUB", "channel") != f"channel {count}":
                raise RuntimeError(f"{server.name} dropped a subscriber")
        finally:
            done.set()
            reader.join()
            for key in list(selector.get_map().values()):
                key.data.socket.shutdown(2)


def measure(generator: Path, server: Server, workload: Workload, clients: int = CLIENTS) -> Result:
    options = {"-p": server.port, "-c": clients, "-n": workload.requests, "-P": workload.pipeline, "-r": workload.key_range}
    command = [str(generator), "--csv", *(str(part) for option in options.items() for part in option), *workload.command]
    with subscribers(server, workload.subscribers):
        before = server.cpu_seconds()
        output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
        cpu = server.cpu_seconds() - before
    if server.control.info("total_error_replies") != "0":
        raise RuntimeError(f"{server.name} answered {workload.name} with errors")
    row = next(csv.DictReader(output.splitlines()))
    return Result(float(row["rps"]), workload.requests / cpu, float(row["p50_latency_ms"]), float(row["p99_latency_ms"]))


def compare(generator: Path, servers: list[Server], workloads: list[Workload], rounds: int) -> None:
    print("| workload | pipeline | server | k ops/s | k ops/CPU-s | p50 ms | p99 ms | to best peer |")
    print("| --- | ---: | --- | ---: | ---: | ---: | ---: | ---: |")
    loaded = None
    for workload in workloads:
        samples: dict[str, list[Result]] = {server.name: [] for server in servers}
        for _ in range(rounds):
            for server in servers:
                if loaded != workload.data:
                    server.control.load([["FLUSHALL", "SYNC"]])
                    server.control.load(workload.data())
                samples[server.name].append(measure(generator, server, workload))
            loaded = workload.data if workload.keeps_data else None
        medians = {name: Result(*map(median, zip(*results, strict=True))) for name, results in samples.items()}
        best_peer = max(result.per_cpu_second for name, result in medians.items() if name in PEERS)
        for name, result in medians.items():
            head, ratio = ("|", "") if name in PEERS else (f"{workload.name} | {workload.pipeline}", f"**{result.per_cpu_second / best_peer:.2f}×**")
            rates = f"{result.per_second / 1000:,.0f} | {result.per_cpu_second / 1000:,.0f}"
            print(f"| {head} | {name} | {rates} | {result.p50:.2f} | {result.p99:.2f} | {ratio} |", flush=True)


def pause_round_trips(generator: Path, troupe: Path, io_threads: int) -> float:
    """Each CLIENT INFO pauses and resumes the listener and every IO worker."""
    with running("troupe", troupe, "--io-threads", str(io_threads), pinned=False) as server:
        started = time.monotonic()
        measure(generator, server, Workload("pause", ["CLIENT", "INFO"], 20_000, pipeline=1), clients=1)
        elapsed = time.monotonic() - started
        fields = dict(field.split("=") for field in server.control.info("executor").split(","))
        return int(fields["pauses"]) / elapsed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--troupe", type=Path, required=True, help="the binary")
    parser.add_argument("--peers", type=Path, required=True, help="the folder that install-peers prints")
    parser.add_argument("--against", nargs="+", choices=PEERS, default=["redis-8.10", "valkey-9.1"])
    parser.add_argument("--only", default="", metavar="REGEX", help="the rows to run, as in 'GET 16' or 'pause'")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    generator = args.peers / "redis-8.0/redis-benchmark"

    if re.match(args.only, "pause"):
        for threads in (1, 4):
            print(f"Pause/Resume round trips at io-threads {threads}: {pause_round_trips(generator, args.troupe, threads):,.0f} a second\n")

    os.sched_setaffinity(0, {LOAD_CPU})
    binaries = {"troupe": args.troupe} | {name: args.peers / name / PEERS[name] for name in args.against}
    with ExitStack() as stack:
        servers = [stack.enter_context(running(name, binary)) for name, binary in binaries.items()]
        workloads = [workload for workload in WORKLOADS if re.match(args.only, f"{workload.name} {workload.pipeline}")]
        compare(generator, servers, workloads, args.rounds)


if __name__ == "__main__":
    main()
