"""What the benchmarks of search share: their data, and how they load and query a server."""

import json
import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

from servers import ALL_CPUS, Connection, Server

SCRIPTS = Path(__file__).with_name("corpus")
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "troupe")
DIMENSIONS = 384
#: Each has one query under way at a time.
CLIENTS = 16


@cache
def python(cpus: Sequence[int] = tuple(ALL_CPUS)) -> list[str | Path]:
    """The command that runs a script in corpus/, with the packages that those need."""
    venv = CACHE / "search-venv"
    if not venv.exists():
        subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    install = ["install", "-q", "--disable-pip-version-check", "-r", f"{SCRIPTS}/requirements.txt"]
    subprocess.run([venv / "bin/pip", *install], check=True)
    return ["taskset", "-c", ",".join(map(str, cpus)), venv / "bin/python"]


def corpus() -> Path:
    """The folder that corpus/make.py has filled. The first call takes a few minutes."""
    folder = CACHE / "corpus"
    if not (folder / "nearest.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run([*python(), SCRIPTS / "make.py", folder], check=True)
    return folder


def records(name: str) -> list[dict[str, Any]]:
    return [json.loads(line) for line in (corpus() / f"{name}.jsonl").read_text().splitlines()]


def vectors(name: str) -> list[bytes]:
    data, size = (corpus() / f"{name}.f32").read_bytes(), 4 * DIMENSIONS
    return [data[start : start + size] for start in range(0, len(data), size)]


def request(*args: object) -> bytes:
    parts = [arg if isinstance(arg, bytes) else str(arg).encode() for arg in args]
    return b"*%d\r\n" % len(parts) + b"".join(b"$%d\r\n%b\r\n" % (len(it), it) for it in parts)


def load(server: Server, writes: Iterable[bytes]) -> tuple[float, int]:
    """Returns the CPU seconds and the resident bytes that the writes have taken."""
    requests, seconds, memory = list(writes), server.cpu_seconds(), server.memory_bytes()
    for start in range(0, len(requests), 100):
        server.control.socket.sendall(b"".join(requests[start : start + 100]))
        for _ in requests[start : start + 100]:
            server.control.read()
    server.settle()
    return server.cpu_seconds() - seconds, server.memory_bytes() - memory


def ask(server: Server, queries: list[bytes]) -> tuple[float, list[str]]:
    """Returns the queries per CPU-second, and their replies."""
    with ExitStack() as stack:
        clients = [Connection(server.port) for _ in range(CLIENTS)]
        for client in clients:
            stack.enter_context(client.socket)
            client.call("PING")
        replies, before = [], server.cpu_seconds()
        for start in range(0, len(queries), CLIENTS):
            turn = list(zip(clients, queries[start : start + CLIENTS], strict=False))
            for client, query in turn:
                client.socket.sendall(query)
            replies += [client.read() for client, _ in turn]
        return len(queries) / (server.cpu_seconds() - before), replies
