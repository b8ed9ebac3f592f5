"""Fixtures for tests that run Troupe beside its peers.

TROUPE names the binary, and PEERS the folder that holds a folder for each of `servers.PEERS`.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack

import pytest

from servers import Server, running


@pytest.fixture
def start() -> Iterator[Callable[..., Server]]:
    """`start("redis-8.0", "--hz", "100")` runs a server until the test ends."""
    with ExitStack() as stack:
        servers: list[Server] = []

        def run(name: str, *flags: str) -> Server:
            servers.append(stack.enter_context(running(name, *flags)))
            return servers[-1]

        yield run
        # pytest shows this only after a failure.
        for server in servers:
            print(f"The end of the log of {server.name}:\n{server.log()[-4000:]}")


@pytest.fixture
def troupe(start: Callable[..., Server]) -> Server:
    return start("troupe")
