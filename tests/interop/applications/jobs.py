"""What the Python queues are given to do. `sidekiq_flow.rb` says the same in Ruby."""

import os

import redis

PORT = int(os.environ["PORT"])
QUEUES = ("first", "second")
#: Each job's name, and the seconds by which it is delayed.
JOBS = [
    (queue, f"{queue}:{kind}:{number}", 1 if kind == "delayed" else 0)
    for queue in QUEUES
    for kind in ("plain", "flaky", "delayed")
    for number in range(3)
]


def perform(name):
    """A flaky job fails once."""
    client = redis.Redis("127.0.0.1", PORT)
    if client.hincrby("attempts", name) == 1 and "flaky" in name:
        raise RuntimeError("the first attempt fails")
    client.sadd("done", name)
