"""Runs Troupe and its peers side by side, and prints a Markdown table.

Each server is pinned to one core and redis-benchmark to another. Rounds are interleaved, so that
noise falls on all servers alike, and each figure is a median. The load generator saturates before
the servers do, so the fair figure is operations per second of the server's CPU time.
"""

import argparse
import os
import re
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import median

import crowds
import failover
import footprint
import json_documents
import large_reads
import latency
import memory
import persistence
import probabilistic
import replication
import saving
import text_search
import threads
import time_series
import vector_search
from generator import Generator, Result
from persistence import tabulate
from servers import ALL_CPUS, LOAD_CPU, Connection, Server, free_port, peer_binary, running
from workloads import GET, KEYS, SET, VALUE, WORKLOADS, Workload

PEERS = ["redis-8.0", "redis-8.8", "valkey-8.1", "valkey-9.1"]


@contextmanager
def running_floor() -> Iterator[Server]:
    """The server of floor.c, which stores nothing and so shows what the kernel alone costs."""
    with tempfile.TemporaryDirectory() as folder:
        binary = Path(folder, "floor")
        subprocess.run(["cc", "-O2", "-o", binary, Path(__file__).with_name("floor.c")], check=True)
        with running("floor", binary) as server:
            yield server


def compare(
    generator: Generator,
    servers: list[Server],
    floor: Server,
    workloads: list[Workload],
    rounds: int,
) -> None:
    print(
        "| workload | pipeline | server | k ops/s | k ops/CPU-s | p50 ms | p99 ms | to best peer |"
    )
    print("| --- | ---: | --- | ---: | ---: | ---: | ---: | ---: |")
    loaded = None
    for workload in workloads:
        samples: dict[str, list[Result]] = {server.name: [] for server in servers}
        for _ in range(rounds):
            for server in servers:
                if loaded != workload.data:
                    server.control.load([["FLUSHALL", "SYNC"]])
                    server.control.load(workload.data())
                    server.settle()
                samples[server.name].append(generator.measure(server, workload))
            if workload.command in (GET, SET) and workload.clients <= 1000:
                samples.setdefault("floor", []).append(generator.measure(floor, workload))
            loaded = workload.data if workload.keeps_data else None
        medians = {
            name: Result(*map(median, zip(*results, strict=True)))
            for name, results in samples.items()
        }
        best_peer = max(result.per_cpu_second for name, result in medians.items() if name in PEERS)
        for name, result in medians.items():
            head, ratio = "|", ""
            if name == "troupe":
                head = f"{workload.name} | {workload.pipeline}"
                ratio = f"**{result.per_cpu_second / best_peer:.2f}×**"
            elif name == "floor":
                ratio = f"troupe has {medians['troupe'].per_cpu_second / result.per_cpu_second:.0%}"
            rates = f"{result.per_second / 1000:,.0f} | {result.per_cpu_second / 1000:,.0f}"
            print(
                f"| {head} | {name} | {rates} | {result.p50:.2f} | {result.p99:.2f} | {ratio} |",
                flush=True,
            )


def many_clients(generator: Generator, troupe: Path) -> None:
    with running(
        "troupe", troupe, "--io-threads", "4", "--maxclients", "10100", cpus=ALL_CPUS
    ) as server:
        idle = [Connection(server.port) for _ in range(500)]
        for connection in idle:
            connection.call("PING")
        before, seconds = server.cpu_seconds(), 10
        time.sleep(seconds)
        print(f"500 idle clients: {(server.cpu_seconds() - before) / seconds:.1%} of a core\n")
        idle.clear()
        busy = generator.measure(server, Workload("SET", SET, 100_000, pipeline=1, clients=10_000))
        print(f"10,000 clients: {busy.per_second:,.0f} SETs a second\n")


def compare_cluster_mode(generator: Generator, troupe: Path, rounds: int) -> None:
    """One node has every slot. Both servers run throughout, and take turns."""
    flags = "--cluster-enabled", "yes", "--cluster-port", str(free_port())
    with running("standalone", troupe) as alone, running("cluster", troupe, *flags) as node:
        node.control.call("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
        while "cluster_state:ok" not in node.control.call("CLUSTER", "INFO"):
            time.sleep(0.1)
        print("\n| workload | pipeline | cluster mode to standalone |\n| --- | ---: | ---: |")
        inserts = Workload("SET of new keys", SET, 1_000_000, key_range=10**9, keeps_data=False)
        for server in alone, node:
            server.control.load(["SET", f"key:{n:012}", VALUE] for n in range(KEYS))
            server.settle()
        for workload in [*WORKLOADS[:6], inserts]:
            ratios = (
                generator.measure(node, workload).per_cpu_second
                / generator.measure(alone, workload).per_cpu_second
                for _ in range(rounds)
            )
            print(f"| {workload.name} | {workload.pipeline} | {median(ratios):.2f}× |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--troupe", type=Path, required=True, help="the binary")
    parser.add_argument(
        "--peers", type=Path, required=True, help="the folder that install-peers prints"
    )
    parser.add_argument("--against", nargs="+", choices=PEERS, default=["redis-8.8", "valkey-9.1"])
    parser.add_argument(
        "--only",
        default="",
        metavar="REGEX",
        help="the rows or sections to run, such as 'GET 16' or 'snapshot'; docs/performance.md names them",
    )
    parser.add_argument("--small", action="store_true", help="leave 10M items out of the footprint")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--plot", type=Path, metavar="SVG", help="where `vectors` draws its chart")
    args = parser.parse_args()
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (12_000, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    )
    generator = Generator(args.peers / "redis-8.0/redis-benchmark")

    if re.match(args.only, "clients"):
        many_clients(generator, args.troupe)

    os.sched_setaffinity(0, {LOAD_CPU})
    binaries = {"troupe": args.troupe} | {
        name: peer_binary(args.peers, name) for name in args.against
    }
    workloads = [
        workload
        for workload in WORKLOADS
        if re.match(args.only, f"{workload.name} {workload.pipeline}")
    ]
    if workloads:
        with ExitStack() as stack:
            servers = [
                stack.enter_context(running(name, binary)) for name, binary in binaries.items()
            ]
            floor = stack.enter_context(running_floor())
            compare(generator, servers, floor, workloads, args.rounds)
    io_threads = max(2, min(8, len(ALL_CPUS) // 2))
    rounds = args.rounds
    sections: dict[str, Callable[[], None]] = {
        "round-trip": lambda: tabulate(binaries, rounds, partial(latency.round_trip, generator)),
        "tls": lambda: latency.compare_tls(generator, binaries, rounds),
        "executor": lambda: tabulate(
            binaries, rounds, partial(latency.executor_time, generator, io_threads)
        ),
        "ceiling": lambda: threads.executor_ceiling(generator, binaries, rounds),
        "io-threads": lambda: threads.sweep(generator, binaries, rounds),
        "pause": lambda: threads.pauses(args.troupe, rounds),
        "latency": lambda: tabulate(binaries, 1, latency.coming_and_going),
        "flush": lambda: tabulate(binaries, rounds, latency.flushing),
        "large-reads": lambda: large_reads.compare(binaries, rounds),
        "scale": lambda: tabulate(binaries, 1, partial(latency.at_scale, generator)),
        "footprint": lambda: footprint.compare(binaries, not args.small),
        "cluster": lambda: compare_cluster_mode(generator, args.troupe, rounds),
        "always": lambda: persistence.compare_logging(generator, binaries, rounds),
        "replica": lambda: replication.compare(generator, binaries, rounds),
        "failover": lambda: failover.compare(binaries, rounds),
        "eviction": lambda: memory.compare_eviction(generator, binaries, rounds),
        "json": lambda: json_documents.compare(generator, args.troupe, args.peers, rounds),
        "probabilistic": lambda: probabilistic.compare(generator, args.troupe, args.peers, rounds),
        "time-series": lambda: time_series.compare(generator, args.troupe, args.peers, rounds),
        "text": lambda: text_search.compare(args.troupe, args.peers, rounds),
        "crowds": lambda: crowds.compare(binaries, rounds),
        "defrag": lambda: memory.defragment(args.troupe),
    }
    for name, section in sections.items():
        if re.match(args.only, name):
            section()
    vector_search.compare(args.troupe, args.peers, rounds, args.only, args.plot)
    saving.compare(binaries, rounds, args.only)


if __name__ == "__main__":
    main()
