"""A master, two replicas and the Sentinels that watch them, each of any make."""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

import certificates
from servers import Server, free_port, program, wait_until

PASSWORD = "for everyone"
#: Shorter than the defaults, except that a loaded machine must not cause TILT.
TIMERS = ("tilt-trigger", 600_000, "info-period", 1000, "publish-period", 500)


@dataclass
class Deployment:
    servers: list[Server]
    sentinels: list[Server]
    client_options: dict[str, Any]

    def connect(self, server: Server) -> Any:
        return redis.Redis(
            "127.0.0.1",
            server.port,
            password=PASSWORD,
            decode_responses=True,
            protocol=2,
            retry=Retry(NoBackoff(), 0),
            **self.client_options,
        )

    def tell_sentinels(self, *command: object) -> None:
        for sentinel in self.sentinels:
            self.connect(sentinel).execute_command("SENTINEL", *command)

    def agreed_master(self) -> Server | None:
        """The master, if every Sentinel knows the others and sees all servers that run follow it."""
        ports = set()
        running = {server.port for server in self.servers if server.process.poll() is None}
        for client in map(self.connect, self.sentinels):
            view, replicas = client.sentinel_master("shop"), client.sentinel_slaves("shop")
            following = {
                replica["port"]
                for replica in replicas
                if (replica["master-port"], replica["master-link-status"]) == (view["port"], "ok")
                and replica["flags"] == "slave"
            }
            knows_all = view["num-other-sentinels"] == len(self.sentinels) - 1
            if view["flags"] != "master" or not knows_all or following | {view["port"]} != running:
                return None
            ports.add(view["port"])
        return next((server for server in self.servers if {server.port} == ports), None)

    def settle(self, other_than: Server | None = None) -> Server:
        found = [other_than]

        def has_settled() -> bool:
            with suppress(redis.ConnectionError):
                found[0] = self.agreed_master()
            return found[0] not in (None, other_than)

        wait_until("all agree on a master", has_settled)
        assert found[0]
        return found[0]


def relaunch(server: Server, name: str | None = None) -> None:
    """Starts it again on the same file, perhaps as another make."""
    server.process.kill()
    server.process.wait()
    server.name = name or server.name
    server.command[0] = str(program(server.name))
    server.process = _launch(server.command, server.folder)


def _launch(command: list[str], folder: Path) -> subprocess.Popen[bytes]:
    with (folder / "output.log").open("ab") as log:
        return subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)


def await_start(deployment: Deployment, server: Server) -> None:
    def answers() -> bool:
        with suppress(redis.ConnectionError):
            return bool(deployment.connect(server).ping())
        return False

    wait_until(f"{server.name} answers", answers)


@contextmanager
def deployed(
    servers: Sequence[str], sentinels: Sequence[str], *, tls: bool = False
) -> Iterator[Deployment]:
    """No Sentinel holds a server to be down within 30 s, unless it is told to."""
    with tempfile.TemporaryDirectory() as root, ExitStack() as stack:
        common = f'bind 127.0.0.1\nrequirepass "{PASSWORD}"\n'
        deployment = Deployment([], [], {})
        if tls:
            flags = certificates.issue(Path(root))
            common += "port 0\ntls-replication yes\n"
            common += "".join(
                f"{flags[at][2:]} {flags[at + 1]}\n" for at in range(0, len(flags), 2)
            )
            files = {"ssl_ca_certs": "ca", "ssl_certfile": "cert", "ssl_keyfile": "key"}
            deployment.client_options = {key: f"{root}/{name}.pem" for key, name in files.items()}
            deployment.client_options.update(ssl=True, ssl_check_hostname=False)

        def start(name: str, text: str, *flags: str) -> Server:
            port, folder = free_port(), Path(tempfile.mkdtemp(dir=root))
            (folder / "my.conf").write_text(f"{common}{'tls-' * tls}port {port}\n{text}")
            command = [str(program(name)), "my.conf", *flags]
            server = Server(name, port, folder, command, _launch(command, folder))
            stack.callback(lambda: print(f"The log of {server.name}:\n{server.log()[-5000:]}"))
            stack.callback(lambda: server.process.wait())
            stack.callback(lambda: server.process.kill())
            await_start(deployment, server)
            return server

        text = f'save ""\nrepl-diskless-sync-delay 0\nmasterauth "{PASSWORD}"\n'
        master = start(servers[0], text)
        text += f"replicaof 127.0.0.1 {master.port}\n"
        deployment.servers = [master, *(start(name, text) for name in servers[1:])]
        text = f"sentinel monitor shop 127.0.0.1 {master.port} 2\n"
        text += f'sentinel auth-pass shop "{PASSWORD}"\nsentinel failover-timeout shop 8000\n'
        deployment.sentinels = [start(name, text, "--sentinel") for name in sentinels]
        deployment.tell_sentinels("DEBUG", *TIMERS)
        yield deployment
