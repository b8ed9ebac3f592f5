"""Sentinels in containers: config/sentinel.compose.yaml under real clients, and a mounted file."""

import sys
from pathlib import Path

from compose import ADDRESS, CONFIG, PROJECT, composed, connect, run, wait_until

SERVERS = [f"server-{number}" for number in (1, 2, 3)]
SENTINELS = [f"sentinel-{number}" for number in (1, 2, 3)]
NETWORK = f"{PROJECT}_troupe"
RIDERS = Path(__file__).parent / "riders"


class Deployment:
    def __init__(self, compose):
        self.ids = {name: compose("ps", "-q", name) for name in SERVERS + SENTINELS}

    def address(self, name):
        return run("docker", "inspect", "-f", ADDRESS, self.ids[name])

    def client(self, name):
        return connect(self.address(name), 26379 if name in SENTINELS else 6379)

    def master(self):
        return self.client(SENTINELS[0]).sentinel_get_master_addr_by_name(
            "troupe", return_responses=True
        )[0]

    def is_settled(self):
        """Every Sentinel knows the others, one master, and two replicas that follow it."""
        master = self.master()
        for sentinel in map(self.client, SENTINELS):
            view, replicas = sentinel.sentinel_master("troupe"), sentinel.sentinel_slaves("troupe")
            peers = [peer["flags"] for peer in sentinel.sentinel_sentinels("troupe")]
            links = [(it["flags"], it["master-host"], it["master-link-status"]) for it in replicas]
            expected = (master, "master", ["sentinel"] * 2, [("slave", master, "ok")] * 2)
            if (view["ip"], view["flags"], peers, links) != expected:
                return False
        return True

    def counts(self):
        return [int(it or 0) for it in self.client(self.master()).mget("redis-py", "sidekiq")]

    def await_progress(self):
        before = self.counts()
        wait_until("both clients carry on", lambda: all(map(int.__gt__, self.counts(), before)))


def ride(launch, *command):
    """Runs one of this machine's programs in a container on the project's network."""
    folders = {"/usr", "/etc/alternatives", sys.prefix, sys.base_prefix, str(RIDERS)}
    mounts = " ".join(f"-v {folder}:{folder}:ro" for folder in folders)
    options = f"--network {NETWORK} --user root --no-healthcheck {mounts} --entrypoint {command[0]}"
    return launch(options, str(RIDERS / command[1]))


def test_clients_ride_through_a_master_that_is_killed_and_one_that_is_cut_off(launch):
    with composed(CONFIG / "sentinel.compose.yaml") as compose:
        compose("up", "-d")
        deployment = Deployment(compose)
        wait_until("all have found each other", deployment.is_settled)
        riders = [ride(launch, sys.executable, "counter.py"), ride(launch, "ruby", "jobs.rb")]
        try:
            for number, is_killed in enumerate((True, False)):
                deployment.await_progress()
                old = deployment.master()
                container, address = deployment.ids[old], deployment.address(old)
                writes = deployment.client(old).pipeline(False).sadd("before", number).wait(2, 0)
                assert writes.execute() == [1, 2]

                harm = ["kill"] if is_killed else ["network", "disconnect", NETWORK]
                run("docker", *harm, container)
                wait_until("it is replaced", lambda old=old: deployment.master() != old)
                deployment.await_progress()
                assert deployment.client(deployment.master()).scard("before") == number + 1

                # Docker gives its address to the next container that starts.
                riders.append(launch(f"--network {NETWORK} --no-healthcheck", "sleep infinity"))
                heal = ["start"] if is_killed else ["network", "connect", "--alias", old, NETWORK]
                run("docker", *heal, container)
                assert deployment.address(old) != address
                wait_until("it has rejoined", deployment.is_settled)

            master = deployment.master()
            compose("restart", "--timeout", "5", *SENTINELS)
            wait_until("the Sentinels are back", deployment.is_settled)
            assert deployment.master() == master
            assert all(rider.state("Running") == "true" for rider in riders)
        finally:
            run("docker", "kill", *(it.id for it in riders if it.state("Running") == "true"))


def test_a_file_that_is_mounted_by_itself_keeps_the_votes(serve, tmp_path):
    file = tmp_path / "sentinel.conf"
    file.write_text("sentinel monitor troupe 127.0.0.1 0 2\n")
    file.chmod(0o666)
    options = f"-v {file}:/etc/sentinel.conf --health-interval 1s"
    container = serve(options, "valkey-sentinel /etc/sentinel.conf")
    request = "SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 0 5 abc"
    assert container.shell(f"redis-cli -p 26379 {request}").split() == ["0", "abc", "5"]
    assert "sentinel leader-epoch troupe 5\n" in file.read_text()
    assert "cannot be replaced" in container.log()
    container.await_health("healthy")
    container.stop()
