"""The time for which a master takes no writes when three Sentinels replace it.

Servers and Sentinels are of one make. Most of the time is timers, so load matters little.
"""

import os
import random
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from persistence import Figures, tabulate
from servers import ALL_CPUS, Connection, Server, connect_when_ready, free_port, running

DOWN_AFTER_MILLISECONDS = 3000
PATIENCE = 60


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the Sentinels have not done their work")
        time.sleep(0.005)


@contextmanager
def sentinel(binary: Path, master: Server) -> Iterator[Connection]:
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sentinel.conf").write_text(
            f"bind 127.0.0.1\nport {port}\nsentinel monitor m 127.0.0.1 {master.port} 2\n"
            f"sentinel down-after-milliseconds m {DOWN_AFTER_MILLISECONDS}\n"
            "sentinel failover-timeout m 10000\n"
        )
        command = [str(binary.resolve()), "sentinel.conf", "--sentinel"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            try:
                yield connect_when_ready(port, process)
            finally:
                process.kill()


def master_port(control: Connection) -> int:
    return int(control.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "m").split()[1])


def fail_over(name: str, binary: Path) -> Figures:
    with ExitStack() as stack:

        def server(*flags: str) -> Server:
            flags += ("--repl-diskless-sync-delay", "0")
            return stack.enter_context(running(name, binary, *flags, cpus=ALL_CPUS))

        def watch() -> Connection:
            # Sentinels on different machines do not ping in step.
            time.sleep(random.random())
            return stack.enter_context(sentinel(binary, master))

        master = server()
        replicas = [server("--replicaof", "127.0.0.1", str(master.port)) for _ in range(2)]
        wait_until(lambda: all(it.control.info("master_link_status") == "up" for it in replicas))
        sentinels = [watch() for _ in range(3)]
        wait_until(lambda: all("slaves=2,sentinels=3" in it.info("master0") for it in sentinels))
        time.sleep(1 + random.random())

        os.kill(master.pid, signal.SIGKILL)
        killed_at = time.monotonic()
        wait_until(lambda: all(master_port(it) != master.port for it in sentinels))
        Connection(master_port(sentinels[0])).call("SET", "k", "v")
        return {"from killing a master to a write on the next, s": time.monotonic() - killed_at}


def compare(binaries: dict[str, Path], rounds: int) -> None:
    tabulate(binaries, rounds, fail_over)
