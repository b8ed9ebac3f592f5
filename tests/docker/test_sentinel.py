"""config/sentinel.compose.yaml, with Debian's redis-sentinel and redis-py's Sentinel client."""

import redis
from compose import connect, project, wait_until

SERVERS = [f"172.28.7.{number}" for number in (10, 11, 12)]
SENTINELS = [f"172.28.7.{number}" for number in (20, 21, 22)]


def is_settled(master):
    """Every Sentinel knows the others, this master, and two replicas that follow it."""
    for sentinel in (connect(host, 26379) for host in SENTINELS):
        view, replicas = sentinel.sentinel_master("troupe"), sentinel.sentinel_slaves("troupe")
        links = [(each["master-host"], each["master-link-status"]) for each in replicas]
        if (view["ip"], view["num-other-sentinels"], links) != (master, 2, [(master, "ok")] * 2):
            return False
    return True


def test_a_master_that_is_killed_or_cut_off_is_replaced_and_rejoins():
    with project("sentinel.compose.yaml") as containers:
        sentinels = redis.Sentinel([(host, 26379) for host in SENTINELS], socket_timeout=1)
        client, master = sentinels.master_for("troupe"), SERVERS[0]
        faults = (containers.kill, containers.start), (containers.cut_off, containers.reconnect)
        for number, (harm, heal) in enumerate(faults):
            wait_until("all is well", lambda master=master: is_settled(master))
            assert client.pipeline(False).sadd("before", number).wait(2, 0).execute() == [1, 2]

            harm(master)
            wait_until("the client carries on", lambda n=number: client.set("after", n))
            old, master = master, sentinels.discover_master("troupe")[0]
            assert master != old
            assert client.scard("before") == number + 1

            heal(old)
            following = ["slave", master, 6379, "connected"]
            wait_until("it rejoins", lambda a=old, role=following: connect(a).role()[:4] == role)
            assert connect(old).get("after") == str(number)
