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
        yield lambda name, *flags: stack.enter_context(running(name, *flags))


@pytest.fixture
def troupe(start: Callable[..., Server]) -> Server:
    return start("troupe")
