"""Nearest neighbours among real embeddings: recall against speed, and the cost of building."""

import json
import math
import re
import subprocess
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import median

from chart import Curve, draw_recall
from searching import DIMENSIONS, SCRIPTS, ask, corpus, load, python, request, vectors
from servers import SERVER_CPU, Server, peer_binary, running

M, BUILD_EFFORT, EFFORTS = 16, 200, (10, 15, 20, 25, 30, 40, 60, 100, 200)
TARGET_RECALL = 0.95
INDEX, BYTES, FLOATS = "FT.SEARCH", "VSIM, Q8", "VSIM, NOQUANT"
#: What is compared, and the peer that has it.
FEATURES = {INDEX: "redis-stack", BYTES: "redis-8.10", FLOATS: "redis-8.10"}


@dataclass
class Run:
    feature: str
    name: str
    build_seconds: float
    memory_bytes: int
    reload_seconds: float | None = None
    #: For each effort, the recall and the queries per CPU-second of each round.
    samples: dict[int, list[tuple[float, float]]] = field(default_factory=dict)

    def record(self, effort: int, rate: float, found: Iterable[Iterable[int]]) -> None:
        nearest = json.loads((corpus() / "nearest.json").read_text())
        right = sum(len(set(a) & set(b)) for a, b in zip(found, nearest, strict=True))
        self.samples.setdefault(effort, []).append((right / (10 * len(nearest)), rate))

    def points(self) -> list[tuple[float, float]]:
        return [(it[0][0], median(rate for _, rate in it)) for it in self.samples.values()]

    def rate_at_target(self) -> float:
        """Between the two efforts whose recalls lie around the target."""
        points = self.points()
        if points[0][0] >= TARGET_RECALL:
            return points[0][1]
        for (low, fast), (high, slow) in pairwise(points):
            if high >= TARGET_RECALL:
                return fast * math.pow(slow / fast, (TARGET_RECALL - low) / (high - low))
        raise RuntimeError(f"{self.name} never has a recall of {TARGET_RECALL}: {points}")


def build(feature: str, server: Server) -> Run:
    rows = [(f"p:{number}", vector) for number, vector in enumerate(vectors("vectors"))]
    if feature == INDEX:
        options = f"TYPE FLOAT32 DIM {DIMENSIONS} DISTANCE_METRIC COSINE"
        schema = f"v VECTOR HNSW 10 {options} M {M} EF_CONSTRUCTION {BUILD_EFFORT}"
        server.control.call("FT.CREATE", "packages", "SCHEMA", *schema.split())
        writes = (request("HSET", key, "v", vector) for key, vector in rows)
    else:
        flags = feature.split()[1], "M", M, "EF", BUILD_EFFORT
        writes = (request("VADD", "packages", "FP32", vector, key, *flags) for key, vector in rows)
    return Run(feature, server.name, *load(server, writes))


def query(feature: str, vector: bytes, effort: int) -> bytes:
    if feature == INDEX:
        knn = f"*=>[KNN 10 @v $q EF_RUNTIME {effort} AS distance]"
        rest = "SORTBY", "distance", "RETURN", 1, "distance", "DIALECT", 2
        return request("FT.SEARCH", "packages", knn, "PARAMS", 2, "q", vector, *rest)
    # Redis takes less CPU time without a thread for each query.
    return request("VSIM", "packages", "FP32", vector, "WITHSCORES", "EF", effort, "NOTHREAD")


def sweep(run: Run, server: Server) -> None:
    for effort in EFFORTS:
        rate, replies = ask(server, [query(run.feature, it, effort) for it in vectors("queries")])
        run.record(effort, rate, (map(int, re.findall(r"p:(\d+)", it)) for it in replies))


def reload_seconds(server: Server) -> float:
    """The CPU time from the start of a load until the server is at rest."""
    server.control.call("SAVE")
    before = server.cpu_seconds()
    server.control.socket.settimeout(None)
    server.control.call("DEBUG", "RELOAD", "NOSAVE")
    server.settle()
    return server.cpu_seconds() - before


def in_process() -> Run:
    args = map(str, (SCRIPTS / "in_process.py", corpus(), M, BUILD_EFFORT, *EFFORTS))
    figures = json.loads(subprocess.check_output([*python((SERVER_CPU,)), *args]))
    run = Run("in process", "faiss", figures["seconds"], figures["bytes"])
    for effort, (rate, found) in zip(EFFORTS, figures["searches"], strict=True):
        run.record(effort, rate, found)
    return run


def report(runs: list[Run]) -> None:
    heads = "queries/CPU-s", "to the peer", "to the best peer", "build, CPU-s", "load, CPU-s"
    print(f"\n| at a recall of {TARGET_RECALL} | | {' | '.join(heads)} | bytes a vector |")
    print("| --- | --- |" + " ---: |" * 6)
    count = len(vectors("vectors"))
    peers = {it.feature: it.rate_at_target() for it in runs if it.name in FEATURES.values()}
    for run in runs:
        rate, ratios = run.rate_at_target(), "|"
        if run.name == "troupe":
            ratios = f"**{rate / peers[run.feature]:.2f}×** | {rate / max(peers.values()):.2f}×"
        reload = "" if run.reload_seconds is None else f"{run.reload_seconds:.1f}"
        costs = f"{run.build_seconds:.1f} | {reload} | {run.memory_bytes / count:,.0f}"
        print(f"| {run.feature} | {run.name} | {rate:,.0f} | {ratios} | {costs} |", flush=True)


def compare(troupe: Path, peers: Path, rounds: int, only: str, plot: Path | None) -> None:
    """The sections are `vectors FT.SEARCH`, `vectors VSIM, Q8` and so on, and `vectors faiss`."""
    with ExitStack() as stack:
        served = []
        for feature in (it for it in FEATURES if re.match(only, f"vectors {it}")):
            peer = FEATURES[feature]
            for name, binary in ("troupe", troupe), (peer, peer_binary(peers, peer)):
                server = stack.enter_context(running(name, binary, "--enable-debug-command", "yes"))
                served.append((build(feature, server), server))
        for run, server in served * rounds:
            sweep(run, server)
        for run, server in served:
            run.reload_seconds = reload_seconds(server)
    runs = [run for run, _ in served]
    if re.match(only, "vectors faiss"):
        runs.append(in_process())
    if runs:
        report(runs)
    if runs and plot:
        curves = [Curve(it.feature, it.name, it.points()) for it in runs]
        plot.write_text(draw_recall(curves, TARGET_RECALL))
