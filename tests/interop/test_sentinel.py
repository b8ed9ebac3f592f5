"""Troupe's Sentinels in one quorum with Redis's and Valkey's, over servers of each make."""

import pytest

from sentinels import TIMERS, await_start, deployed, relaunch
from servers import wait_until

REDIS, VALKEY = "redis-8.8", "valkey-9.1"


def replace_master(deployment, leader):
    """Kills the master. Only `leader` has a quorum that can be reached, so the others must vote."""
    old = deployment.settle()
    writer = deployment.connect(old)
    assert writer.pipeline(False).set("before", old.port).wait(2, 0).execute() == [True, 2]
    deployment.tell_sentinels("SET", "shop", "quorum", 9)
    deployment.connect(leader).execute_command("SENTINEL", "SET", "shop", "quorum", 3)
    old.process.kill()
    old.process.wait()
    deployment.tell_sentinels("SET", "shop", "down-after-milliseconds", 1500)
    new = deployment.settle(other_than=old)
    deployment.tell_sentinels("SET", "shop", "down-after-milliseconds", 30_000)
    assert deployment.connect(new).get("before") == str(old.port)
    assert "+elected-leader" in leader.log()
    relaunch(old)


@pytest.mark.parametrize(
    ("servers", "sentinels", "tls"),
    [
        ("troupe", ["troupe", "troupe", REDIS], False),
        (REDIS, ["troupe", REDIS, REDIS], True),
        (VALKEY, ["troupe", "troupe", VALKEY], False),
        ("troupe", ["troupe", VALKEY, VALKEY], False),
    ],
)
def test_each_make_leads_a_failover_with_the_others_votes(servers, sentinels, tls):
    with deployed([servers] * 3, sentinels, tls=tls) as deployment:
        replace_master(deployment, deployment.sentinels[0])
        replace_master(deployment, deployment.sentinels[2])


@pytest.mark.parametrize("servers", ["troupe", REDIS, VALKEY])
def test_a_coordinated_failover_in_a_mixed_quorum(servers):
    with deployed([servers] * 3, ["troupe", VALKEY, REDIS]) as deployment:
        for leader in deployment.sentinels[: 2 if servers == "troupe" else 1]:
            old = deployment.settle()
            count = deployment.connect(old).incr("count")
            deployment.connect(leader).execute_command(
                "SENTINEL", "FAILOVER", "shop", "COORDINATED"
            )
            assert deployment.connect(deployment.settle(other_than=old)).incr("count") == count + 1


def shape(deployment, sentinel):
    """What a Sentinel says, less the times and what is in flight."""
    client = deployment.connect(sentinel)
    client.response_callbacks.clear()

    def steady(fields):
        varies = ("last-", "info-refresh", "role-reported-time", "link-pending", "slave-repl")
        pairs = zip(fields[::2], fields[1::2], strict=True)
        return [name if name.startswith(varies) else (name, value) for name, value in pairs]

    def ask(*words):
        return client.execute_command("SENTINEL", *words)

    return {
        "master": steady(ask("MASTER", "shop")),
        "others": {
            kind: sorted(map(steady, ask(kind, "shop"))) for kind in ("REPLICAS", "SENTINELS")
        },
        "rest": [ask("MYID"), ask("DEBUG"), ask("CONFIG", "GET", "*"), ask("CKQUORUM", "shop")],
        "role": client.role(),
    }


def test_a_sentinel_is_swapped_for_another_make_on_the_same_file():
    with deployed(["troupe"] * 3, [REDIS, "troupe", "troupe"]) as deployment:
        sentinel = deployment.sentinels[0]
        deployment.settle()
        before = shape(deployment, sentinel)
        for name in "troupe", REDIS, "troupe", VALKEY, "troupe":
            relaunch(sentinel, name)
            await_start(deployment, sentinel)
            deployment.connect(sentinel).execute_command("SENTINEL", "DEBUG", *TIMERS)
            wait_until(f"{name} says the same", lambda: shape(deployment, sentinel) == before)


def test_it_has_the_commands_of_both_and_no_others():
    with deployed(["troupe"], ["troupe", REDIS, VALKEY]) as deployment:
        ours, *theirs = (set(deployment.connect(it).command_list()) for it in deployment.sentinels)
        assert ours == set.union(*theirs)
