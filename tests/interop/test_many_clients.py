"""Ten thousand clients use the types that Redis has as modules, during a save and a full sync."""

import json
import resource
from contextlib import ExitStack, closing

import redis

from servers import wait_until
from wire import Connection, encode, parse

CLIENTS = 10_000
CREATE = [
    "BF.RESERVE bloom 0.000001 100000",
    "CF.RESERVE cuckoo 400000",
    "CMS.INITBYDIM counts 40000 3",
    "TOPK.RESERVE top 5",
    "TDIGEST.CREATE digest",
    "TS.CREATE series",
    "TS.CREATE signal",
    "JSON.SET json $ {}",
    "FT.CREATE docs PREFIX 1 doc: SCHEMA t TEXT",
]
#: Each client sends these with its number, and then waits for one sample.
WRITES = [
    "BF.ADD bloom item{0}",
    "CF.ADD cuckoo item{0}",
    "CMS.INCRBY counts all 1",
    "TOPK.ADD top all",
    "TDIGEST.ADD digest {0}",
    "TS.ADD series {0} 1",
    "JSON.SET json $.k{0} {0}",
    "FT.SUGADD words word{0} 1",
    "VADD vectors VALUES 2 {0} 5000 v{0} M 4 EF 4",
    "HSET doc:{0} t word{0}",
    "FT.SEARCH docs word{0} LIMIT 0 0",
    "TS.READ signal 0 BLOCK 0 1",
]


def test_ten_thousand_clients_lose_no_write_of_any_type(start):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    flags = "--io-threads", "4", "--maxclients", "10100", "--repl-diskless-sync-delay", "0"
    server, replica = start("troupe", *flags), redis.Redis("127.0.0.1", start("troupe").port)
    with ExitStack() as stack:
        admin, *clients = (
            stack.enter_context(closing(Connection(server.port))) for _ in range(1 + CLIENTS)
        )
        assert all(admin.call(command).text == b"OK" for command in CREATE)
        for number, client in enumerate(clients):
            client.send(encode(command.format(number).encode().split() for command in WRITES))
            if number == CLIENTS // 2:
                assert admin.call("BGSAVE").kind == b"+"
                replica.replicaof("127.0.0.1", server.port)
        info = redis.Redis("127.0.0.1", server.port).info
        # On a busy machine the writes take longer than one wait may.
        for count in range(1000, CLIENTS + 1, 1000):
            wait_until("more are waiting", lambda n=count: info("clients")["blocked_clients"] >= n)
        admin.call("TS.ADD signal 1 7")
        for client in clients:
            replies = parse(client.receive())
            assert [reply for reply in replies if reply.kind == b"-"] == []
            assert [str(reply) for reply in replies[-2:]] == ["[1]", "[[1, 7]]"]

        for query in "BF.CARD bloom", "FT.SUGLEN words", "VCARD vectors", "JSON.OBJLEN json":
            assert int(admin.call(query).text) == CLIENTS, query
        for query in "CMS.QUERY counts all", "TOPK.COUNT top all":
            assert int(admin.call(query).items[0].text) == CLIENTS, query
        for query, field in (
            ("CF.INFO cuckoo", b"Number of items inserted"),
            ("TDIGEST.INFO digest", b"Observations"),
            ("TS.INFO series", b"totalSamples"),
        ):
            assert int(admin.call(query).fields()[field].text) == CLIENTS, query
        assert json.loads(admin.call("JSON.GET json").text) == {f"k{n}": n for n in range(CLIENTS)}

        offset = info("replication")["master_repl_offset"]
        wait_until(
            "the replica has caught up", lambda: replica.info()["master_repl_offset"] >= offset
        )
        assert replica.execute_command("DEBUG", "DIGEST") == admin.call("DEBUG DIGEST").text
        wait_until("the save has ended", lambda: not info("persistence")["rdb_bgsave_in_progress"])
        assert info("persistence")["rdb_last_bgsave_status"] == "ok"
