"""Runs one of the Compose files in config/, and does harm to its containers."""

import os
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

CONFIG = Path(__file__).parents[2] / "config"
# Seconds. Nothing that a test waits for takes this long unless it is broken.
PATIENCE = 120


def run(*command: str) -> str:
    return subprocess.check_output(command, text=True, timeout=PATIENCE).strip()


def wait_until(what: str, condition: Callable[[], object]) -> None:
    """A server that cannot be reached, or that refuses, is asked again."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(redis.RedisError, redis.exceptions.RedisClusterException):
            if condition():
                return
        time.sleep(0.1)
    raise TimeoutError(f"gave up waiting until {what}")


def connect(host: str, port: int = 6379) -> redis.Redis:
    return redis.Redis(
        host, port, socket_timeout=1, decode_responses=True, retry=Retry(NoBackoff(), 0)
    )


@dataclass
class Project:
    network: str
    containers: dict[str, str]
    """By address."""

    def kill(self, host: str) -> None:
        run("docker", "kill", self.containers[host])

    def start(self, host: str) -> None:
        run("docker", "start", self.containers[host])

    def cut_off(self, host: str) -> None:
        run("docker", "network", "disconnect", self.network, self.containers[host])

    def reconnect(self, host: str) -> None:
        run("docker", "network", "connect", "--ip", host, self.network, self.containers[host])

    def ask_from_inside(self, host: str, command: str) -> str:
        """The first line of the reply. It reaches a server that has been cut off."""
        script = 'exec 3<>/dev/tcp/127.0.0.1/6379; echo "$0" >&3; head -n 1 <&3'
        return run("docker", "exec", self.containers[host], "bash", "-c", script, command)


@contextmanager
def project(file: str) -> Iterator[Project]:
    name = f"troupe-test-{os.getpid()}"
    has_plugin = (
        subprocess.run(
            ["docker", "compose", "version"], capture_output=True, check=False
        ).returncode
        == 0
    )
    compose = ["docker", "compose"] if has_plugin else ["docker-compose"]
    compose += ["-p", name, "-f", str(CONFIG / file)]
    try:
        run(*compose, "up", "-d")
        address = "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}"
        ids = run(*compose, "ps", "-q").split()
        yield Project(
            f"{name}_troupe", {run("docker", "inspect", "-f", address, id): id for id in ids}
        )
    finally:
        print(run(*compose, "logs", "--tail", "40"))
        run(*compose, "down", "--volumes", "--timeout", "0")
