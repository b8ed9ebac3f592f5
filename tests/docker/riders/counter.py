"""Counts for ever through redis-py's Sentinel client. Any error that it lets through ends it."""

import time

import redis
from redis.backoff import ConstantBackoff, NoBackoff
from redis.retry import Retry

sentinels = redis.Sentinel(
    [(f"sentinel-{number}", 26379) for number in (1, 2, 3)],
    sentinel_kwargs={"socket_timeout": 1, "retry": Retry(NoBackoff(), 0)},
)
client = sentinels.master_for("troupe", socket_timeout=1, retry=Retry(ConstantBackoff(0.2), 300))
while True:
    client.incr("redis-py")
    time.sleep(0.05)
