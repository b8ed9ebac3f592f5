"""Dictionaries of suggestions pass between Troupe and RediSearch. test_modules compares replies."""

import shutil

import pytest

from datasets import connect
from servers import WITH_MODULES, wait_until


def fill(client, numbers):
    with client.pipeline(transaction=False) as pipeline:
        for n in numbers:
            payload = ["PAYLOAD", f"p\0{n}"] if n % 3 else []
            pipeline.execute_command(
                "FT.SUGADD", "k", f"Wörd {n % 3000}", n + 0.1, "INCR", *payload
            )
            pipeline.execute_command("FT.SUGDEL", "k", f"Wörd {n * n % 7000}")
        pipeline.execute()


def everything(server, key="k"):
    options = "WITHSCORES", "WITHPAYLOADS", "MAX", 9999
    flat = connect(server).execute_command("FT.SUGGET", key, "w", *options) or []
    return {flat[at]: (float(flat[at + 1]), flat[at + 2]) for at in range(0, len(flat), 3)}


@pytest.mark.parametrize("names", [("troupe", WITH_MODULES), (WITH_MODULES, "troupe")])
def test_a_dictionary_moves_by_replication_payload_and_file(start, names, tmp_path):
    source, target = (start(name, "--repl-diskless-sync-delay", "0") for name in names)
    writer, reader = connect(source), connect(target)
    fill(writer, range(3000))
    reader.replicaof("127.0.0.1", source.port)
    wait_until("it has synced", lambda: b"master_link_status:up" in reader.info())
    fill(writer, range(3000, 4000))
    expected = everything(source)
    assert len(expected) > 2000
    wait_until("it has caught up", lambda: everything(target) == expected)

    reader.replicaof("no", "one")
    reader.restore("copy", 0, writer.dump("k"))
    assert everything(target, "copy") == expected

    writer.save()
    shutil.copy(source.folder / "dump.rdb", tmp_path)
    assert everything(start(names[1], "--dir", str(tmp_path))) == expected
