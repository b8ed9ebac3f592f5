"""Counts for ever through redis-py's Sentinel client.

The client asks the Sentinels only for a new command: its own retries go to the same server. So
they are off, and a command that has met a dead server is given again.
"""

import time
from contextlib import suppress

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

ONCE = Retry(NoBackoff(), 0)

sentinels = redis.Sentinel(
    [(f"sentinel-{number}", 26379) for number in (1, 2, 3)],
    sentinel_kwargs={"socket_timeout": 1, "retry": ONCE},
)
client = sentinels.master_for("troupe", socket_timeout=1, retry=ONCE)
while True:
    with suppress(redis.ConnectionError, redis.TimeoutError):
        client.incr("redis-py")
    time.sleep(0.05)
