"""What the servers are asked to do. redis-benchmark puts a random 12-digit number for `__rand_int__`."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from servers import Command

VALUE = "v" * 64
KEYS = 1_000_000
RANDOM = "__rand_int__"


def nothing() -> Iterator[Command]:
    return iter(())


def strings() -> Iterator[Command]:
    for first in range(0, KEYS, 100):
        yield [
            "MSET",
            *(part for n in range(first, first + 100) for part in (f"key:{n:012}", VALUE)),
        ]


def large_strings(keys: int, size: int) -> Iterator[Command]:
    return (["SET", f"key:{n:012}", "v" * size] for n in range(keys))


def long_list() -> Iterator[Command]:
    return (["RPUSH", "list", *[VALUE] * 1000] for _ in range(1000))


def small_hashes() -> Iterator[Command]:
    fields = [part for n in range(10) for part in (f"field:{n}", "v" * 16)]
    return (["HSET", f"hash:{n:012}", *fields] for n in range(100_000))


def sorted_set() -> Iterator[Command]:
    return (["ZADD", "zset", str(n), f"member:{n:012}"] for n in range(100_000))


RATE_LIMITER = """
local count = redis.call('INCR', KEYS[1])
if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
return count <= tonumber(ARGV[2]) and 1 or 0
"""
#: Adds a job and completes it, as a queue's scripts do: a dozen calls, JSON and MessagePack.
QUEUE_JOB = """
local prefix, data = KEYS[1], cjson.decode(ARGV[1])
local options = cmsgpack.unpack(cmsgpack.pack({attempts = 3, priority = 2, keep = 1000}))
local id = redis.call('INCR', prefix .. ':id')
local job, wait, active = prefix .. ':' .. id, prefix .. ':wait', prefix .. ':active'
if redis.call('EXISTS', job) == 1 or redis.call('HEXISTS', prefix .. ':meta', 'paused') == 1 then
  return redis.error_reply('the job cannot be added')
end
redis.call('HSET', job, 'data', cjson.encode(data), 'opts', cjson.encode(options), 'tries', 0)
redis.call('LPUSH', wait, id)
redis.call('XADD', prefix .. ':events', 'MAXLEN', '~', options.keep, '*', 'event', 'added', 'id', id)
redis.call('RPOPLPUSH', wait, active)
redis.call('HINCRBY', job, 'tries', 1)
local fields = redis.call('HGETALL', job)
redis.call('LREM', active, -1, id)
redis.call('ZADD', prefix .. ':done', id, id % options.keep)
redis.call('DEL', job)
return {id, fields}
"""
JOB_DATA = '{"to":"ada@example.com","template":"welcome","tags":["new","trial"],"credit":12.5}'


def scripts() -> Iterator[Command]:
    return (["SCRIPT", "LOAD", script] for script in (RATE_LIMITER, QUEUE_JOB))


def evalsha(script: str, key: str, *args: str) -> Command:
    return ["EVALSHA", hashlib.sha1(script.encode()).hexdigest(), "1", key, *args]


@dataclass(frozen=True)
class Workload:
    name: str
    command: Command
    requests: int
    pipeline: int = 16
    data: Callable[[], Iterable[Command]] = nothing
    key_range: int = KEYS
    #: Whether a run leaves the data fit for the next.
    keeps_data: bool = True
    subscribers: int = 0
    clients: int = 50
    #: For redis-benchmark.
    flags: Command = ()


GET = ["GET", f"key:{RANDOM}"]
SET = ["SET", f"key:{RANDOM}", VALUE]

WORKLOADS = [
    Workload("GET", GET, 150_000, pipeline=1, data=strings),
    Workload("SET", SET, 150_000, pipeline=1, data=strings),
    Workload("GET", GET, 1_200_000, data=strings),
    Workload("SET", SET, 1_200_000, data=strings),
    Workload("GET", GET, 2_500_000, pipeline=128, data=strings),
    Workload("SET", SET, 2_500_000, pipeline=128, data=strings),
    Workload("MGET of 10", ["MGET", *[f"key:{RANDOM}"] * 10], 200_000, data=strings),
    Workload("INCR", ["INCR", f"counter:{RANDOM}"], 1_000_000, keeps_data=False),
    Workload("LPUSH", ["LPUSH", "list", VALUE], 1_000_000, keeps_data=False),
    Workload("LRANGE of 100", ["LRANGE", "list", "0", "99"], 60_000, data=long_list),
    Workload("LPOP", ["LPOP", "list"], 1_000_000, data=long_list, keeps_data=False),
    Workload("SADD", ["SADD", "set", f"member:{RANDOM}"], 1_000_000, keeps_data=False),
    Workload("HSET", ["HSET", "hash", f"field:{RANDOM}", VALUE], 1_000_000, keeps_data=False),
    Workload(
        "HGETALL of 10",
        ["HGETALL", f"hash:{RANDOM}"],
        250_000,
        data=small_hashes,
        key_range=100_000,
    ),
    Workload("ZADD", ["ZADD", "zset", RANDOM, f"member:{RANDOM}"], 400_000, keeps_data=False),
    Workload("ZRANGE of 100", ["ZRANGE", "zset", "50000", "50099"], 60_000, data=sorted_set),
    Workload("XADD", ["XADD", "stream", "*", "field", VALUE], 800_000, keeps_data=False),
    Workload("PUBLISH to 20", ["PUBLISH", "channel", VALUE], 300_000, subscribers=20),
    *(
        Workload(
            f"{test} of {name}", [], requests, 1, data, keys, flags=["-t", test, "-d", str(size)]
        )
        for name, size, keys, requests in (
            ("16 KB", 1 << 14, 10_000, 60_000),
            ("1 MB", 1 << 20, 200, 2_000),
        )
        for data in [partial(large_strings, keys, size)]
        for test in ("GET", "SET")
    ),
    Workload("GET from 5,000 clients", GET, 200_000, pipeline=1, data=strings, clients=5000),
    Workload(
        "EVALSHA rate limiter",
        evalsha(RATE_LIMITER, f"rate:{RANDOM}", "60000", "100"),
        400_000,
        data=scripts,
        key_range=100_000,
        keeps_data=False,
    ),
    Workload("EVALSHA queue job", evalsha(QUEUE_JOB, "queue", JOB_DATA), 50_000, data=scripts),
]
