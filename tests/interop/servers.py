"""Starts Troupe or a peer on a free loopback port, in a folder of its own."""

import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

PEERS = ("redis-8.0", "redis-8.8", "valkey-8.1", "valkey-9.1")
# Only for moving in from.
OLDER = ("redis-6.2", "redis-7.2")
# A third party's build. It is only for the commands, formats and settings that the others lack.
NEWEST = "redis-8.10"
# Likewise: Redis 8.0 with the modules for JSON, search, time series and the probabilistic types.
WITH_MODULES = "redis-stack"
# Seconds. Nothing that a test waits for takes this long unless it is broken.
PATIENCE = 60
READY = "Ready to accept connections"


@dataclass
class Server:
    name: str
    port: int
    folder: Path
    command: list[str]
    process: subprocess.Popen[bytes]

    def log(self) -> str:
        return (self.folder / "output.log").read_text(errors="replace")

    def has_started_or_failed(self) -> bool:
        return READY in self.log() or self.process.poll() is not None

    def restart(self) -> None:
        """Kills it, and starts it again with the same port, folder and flags."""
        self.process.kill()
        self.process.wait()
        self.process = _launch(self.command, self.folder)
        wait_until(f"{self.name} is back", lambda: READY in self.log())


def program(name: str, tool: str = "server") -> Path:
    """The binary of "troupe", or a tool of one of PEERS, such as its "cli"."""
    if name == "troupe":
        return Path(os.environ["TROUPE"]).resolve()
    return Path(os.environ["PEERS"], name, f"{name.split('-')[0]}-{tool}").resolve()


def wait_until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(0.005)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def _spawn(name: str, flags: tuple[str, ...], folder: Path) -> Server:
    port = free_port()
    command = [str(program(name)), "--bind", "127.0.0.1", "--port", str(port)]
    if name != "redis-6.2":
        command += ["--enable-debug-command", "yes"]
    command += ["--save", "", *flags]
    return Server(name, port, folder, command, _launch(command, folder))


def _launch(command: list[str], folder: Path) -> subprocess.Popen[bytes]:
    with (folder / "output.log").open("wb") as log:
        return subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )


@contextmanager
def running(name: str, *flags: str) -> Iterator[Server]:
    """Runs "troupe" or one of PEERS until the block ends."""
    with tempfile.TemporaryDirectory(prefix=f"{name}-") as folder:
        # Another process may take the port between its choice and its use.
        while True:
            server = _spawn(name, flags, Path(folder))
            try:
                wait_until(f"{name} starts or fails", server.has_started_or_failed)
                if READY in server.log():
                    yield server
                    return
                if "Address already in use" not in server.log():
                    raise RuntimeError(f"{name} did not start:\n{server.log()}")
            finally:
                server.process.kill()
                server.process.wait()
