"""What one client waits while 10 million keys come and go, and what the executor spends on a command."""

import gc
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from pathlib import Path

from generator import Generator
from persistence import Figures, tabulate
from servers import ALL_CPUS, Connection, Server, encode, free_port, numbered, running
from workloads import GET, KEYS, SET, VALUE, Workload

MANY = 10_000_000
#: Every server gets a GET at each beat and, while keys are inserted, so many SETs with it.
SETS_PER_BEAT = 500
#: Seconds. A server that cannot keep the pace would show only how far it falls behind.
BEAT, INSERTING_BEAT = 0.001, 0.003
PROBE = encode([["GET", "probe"]])


def probe(server: Server, activity: str, beats: Iterator[object], beat: float = BEAT) -> Figures:
    """A wait counts from when its GET was due, so a stall is not hidden by the GETs that it delays."""
    client, waits, due = Connection(server.port), [], time.perf_counter()
    gc.disable()
    for _ in beats:
        client.socket.sendall(PROBE)
        client.read()
        waits.append(time.perf_counter() - due)
        due += beat
        while time.perf_counter() < due:
            pass
    gc.enable()
    waits.sort()
    return {f"p99.9 while 10M keys {activity}, ms": 1000 * waits[len(waits) * 999 // 1000]}


def coming_and_going(name: str, binary: Path) -> Figures:
    with running(name, binary, "--enable-debug-command", "yes") as server:
        control, writer = server.control, Connection(server.port)

        def until(is_over: Callable[[], bool]) -> Iterator[int]:
            for beat in count(1):
                if beat == 20_000 or (beat % 1000 == 0 and is_over()):
                    return
                yield beat

        writer.send([["CLIENT", "REPLY", "OFF"]])
        groups = numbered(lambda n: ["SET", f"key:{n}", "v" * 16], MANY, SETS_PER_BEAT)
        figures = probe(server, "are inserted", map(writer.socket.sendall, groups), INSERTING_BEAT)
        writer.call("CLIENT", "REPLY", "ON")
        control.call("FLUSHALL", "SYNC")
        control.call("DEBUG", "SET-ACTIVE-EXPIRE", "0")
        control.pour(numbered(lambda n: ["SET", f"key:{n}", "v" * 16, "PX", "1"], MANY))
        control.call("DEBUG", "SET-ACTIVE-EXPIRE", "1")
        return figures | probe(server, "expire", until(lambda: control.call("DBSIZE") == "0"))


def flushing(name: str, binary: Path) -> Figures:
    with running(name, binary) as server:
        server.control.pour(numbered(lambda n: ["SET", f"key:{n}", "v" * 16], MANY))
        server.settle()
        server.control.send([["FLUSHALL", "ASYNC"]])
        return probe(server, "are flushed", iter(range(3000)))


def fill(server: Server, keys: int = KEYS) -> None:
    server.control.pour(numbered(lambda n: ["SET", f"key:{n}", VALUE], keys))
    server.settle()


def round_trip(generator: Generator, name: str, binary: Path) -> Figures:
    with running(name, binary) as server:
        rate = generator.measure(server, Workload("GET", GET, 40_000, 1, clients=1)).per_second
    return {"one client's round trips, k a second": rate / 1000}


def at_scale(generator: Generator, name: str, binary: Path) -> Figures:
    """Each kind of data is ten times what it is in the table of commands."""
    member = ["ZSCORE", "zset", "member:__rand_int__"]
    field = ["HSET", "hash", "field:__rand_int__", VALUE[:16]]
    figures = {}
    with running(name, binary) as server:
        for filler, commands in (
            (lambda n: ["SET", f"key:{n}", VALUE], [GET, SET]),
            (lambda n: ["HSET", "hash", f"field:{n}", VALUE[:16]], [field]),
            (lambda n: ["ZADD", "zset", f"1{n}", f"member:{n}"], [member]),
        ):
            server.control.call("FLUSHALL", "SYNC")
            server.control.pour(numbered(filler, MANY))
            server.settle()
            for command in commands:
                result = generator.measure(server, Workload("", command, 1_200_000, key_range=MANY))
                figures[f"{command[0]} among 10M, pipeline 16: k ops/CPU-s"] = (
                    result.per_cpu_second / 1000
                )
    return figures


def over_tls(generator: Generator, folder: str, name: str, binary: Path) -> Figures:
    files = ["--tls-cert-file", f"{folder}/cert", "--tls-key-file", f"{folder}/key"]
    port, figures = free_port(), {}
    with running(
        name, binary, *files, "--tls-auth-clients", "no", "--tls-port", str(port)
    ) as server:
        fill(server)
        server.port = port
        for pipeline, requests in (1, 100_000), (16, 800_000):
            workload = Workload("GET", GET, requests, pipeline, flags=["--tls", "--insecure"])
            rate = generator.measure(server, workload).per_cpu_second
            figures[f"GET over TLS, pipeline {pipeline}: k ops/CPU-s"] = rate / 1000
    return figures


def compare_tls(generator: Generator, binaries: dict[str, Path], rounds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=node -keyout key -out cert"
        subprocess.run(request.split(), cwd=folder, check=True, capture_output=True)
        tabulate(binaries, rounds, partial(over_tls, generator, folder))


def executor_time(generator: Generator, threads: int, name: str, binary: Path) -> Figures:
    """The peers run commands on their first thread."""
    thread, figures = "executor" if name == "troupe" else "", {}
    with running(name, binary, "--io-threads", str(threads), cpus=ALL_CPUS) as server:
        fill(server)
        for command in GET, SET:
            for pipeline, requests in (1, 150_000), (16, 1_200_000):
                before = server.cpu_seconds(thread)
                generator.measure(server, Workload("", command, requests, pipeline))
                spent = (server.cpu_seconds(thread) - before) / requests
                title = f"{command[0]}, pipeline {pipeline}, `io-threads {threads}`"
                figures[f"{title}: ns of the command thread"] = spent * 1e9
    return figures
