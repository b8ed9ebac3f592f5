"""The definitions of indexes pass between Troupe and RediSearch, by file and by replication."""

import shlex
import shutil
from contextlib import closing

import pytest
import redis

from servers import WITH_MODULES, wait_until

BOTH_WAYS = pytest.mark.parametrize("names", [("troupe", WITH_MODULES), (WITH_MODULES, "troupe")])
FLAGS = "--repl-diskless-sync-delay", "0"
WIDE = " ".join(f"t{number} TEXT" for number in range(40))
DEFINITIONS = f"""
    FT.CREATE h PREFIX 2 h: x: FILTER '@n < 9' LANGUAGE italian LANGUAGE_FIELD l SCORE 0.5 \
        SCORE_FIELD s PAYLOAD_FIELD p STOPWORDS 2 the of NOHL SCHEMA skipped TEXT NOINDEX \
        t AS title TEXT WEIGHT 2 PHONETIC dm:en SORTABLE u TEXT NOSTEM WITHSUFFIXTRIE INDEXEMPTY \
        g TAG SEPARATOR / CASESENSITIVE n NUMERIC INDEXMISSING SORTABLE at GEO area GEOSHAPE FLAT
    FT.ALTER h SCHEMA ADD weight NUMERIC
    FT.CREATE j ON JSON TEMPORARY 90000 NOFREQS SCHEMA $.tags[*] AS tags TAG \
        $.v[*] AS v VECTOR HNSW 8 TYPE FLOAT32 DIM 1 DISTANCE_METRIC L2 M 5 \
        $.w AS w VECTOR FLAT 6 TYPE BFLOAT16 DIM 2 DISTANCE_METRIC COSINE
    FT.CREATE wide NOOFFSETS SCHEMA {WIDE}
    FT.CREATE dropped PREFIX 1 d: SCHEMA t TEXT
    FT.ALIASADD books h
    FT.ALIASADD moved h
    FT.ALIASUPDATE moved j
    FT.ALIASADD gone j
    FT.ALIASDEL gone
    FT.SYNUPDATE h pets cat dog
    FT.DICTADD words apple pear plum
    FT.DICTDEL words plum
    HSET h:1 t cat u smith g A/b n 1 at 1,1 area 'POINT(1 1)' t39 last
    HSET h:2 t cat n 10
    HSET d:1 t cat
    JSON.SET j:1 $ '{{"tags":["x,y"],"v":[[50],[12]]}}'
    JSON.SET j:2 $ '{{"v":[[20]]}}'
    FT.DROPINDEX dropped DD
"""
QUERIES = """
    FT.SEARCH books dog NOCONTENT
    FT.SEARCH h '@title:cat @u:*mit* @g:{A} @n:[1 1] @at:[1 1 1 km]' NOCONTENT DIALECT 2
    FT.SEARCH moved '*=>[KNN 1 @v $v]' PARAMS 2 v AAAA NOCONTENT DIALECT 2
    FT.SEARCH wide @t39:last NOCONTENT
    FT.DICTDUMP words
    FT.TAGVALS j tags
    EXISTS d:1 h:2
"""
ANSWERS = [[1, b"h:1"], [1, b"h:1"], [1, b"j:1"], [1, b"h:1"], [b"apple", b"pear"], [b"x,y"], 1]


def run(server, lines):
    with closing(redis.Redis(port=server.port, protocol=2)) as client:
        client.response_callbacks.clear()
        return [client.execute_command(*shlex.split(line)) for line in lines.strip().splitlines()]


def definitions(server):
    found = {}
    for name in run(server, "FT._LIST")[0]:
        info = run(server, f"FT.INFO {name.decode()}")[0]
        info = dict(zip(info[::2], info[1::2], strict=True))
        # Redis 8 has added the last pair.
        rule = [it for it in info[b"index_definition"] if it not in (b"indexes_all", b"false")]
        rest = b"index_options", b"attributes", b"stopwords_list", b"num_docs"
        found[name] = rule, [info.get(it) for it in rest]
    return found


def assert_same(source, copy):
    wait_until("the copy has the same indexes", lambda: definitions(copy) == definitions(source))
    assert sorted(definitions(copy)) == [b"h", b"j", b"wide"]
    assert run(copy, QUERIES) == ANSWERS


@BOTH_WAYS
def test_a_replica_takes_definitions_from_the_snapshot_and_the_stream(names, start):
    master, replica = (start(name, *FLAGS) for name in names)
    run(master, DEFINITIONS)
    run(replica, f"REPLICAOF 127.0.0.1 {master.port}")
    wait_until("it follows", lambda: b"link_status:up" in run(replica, "INFO replication")[0])
    assert_same(master, replica)
    run(master, "FLUSHALL \n FT.DICTDEL words apple pear")
    assert run(master, f"{DEFINITIONS} WAIT 1 0")[-1] == 1
    assert_same(master, replica)


def test_redis_skips_what_its_record_cannot_hold(start):
    troupe = start("troupe")
    run(troupe, DEFINITIONS)
    run(troupe, "SELECT 1 \n FT.CREATE elsewhere SCHEMA t TEXT \n SAVE")
    assert_same(troupe, start(WITH_MODULES, "--dir", str(troupe.folder)))


def test_redis_replays_a_rewritten_log(start):
    flags = "--appendonly", "yes", "--aof-use-rdb-preamble", "no"
    troupe, peer = start("troupe", *flags), start(WITH_MODULES, *flags[:2])
    run(troupe, f"{DEFINITIONS} BGREWRITEAOF")
    wait_until("it is rewritten", lambda: not list(troupe.folder.glob("*/*.1.incr.aof")))
    wait_until("it has ended", lambda: b"aof_rewrite_in_progress:0" in run(troupe, "INFO")[0])
    shutil.copytree(troupe.folder, peer.folder, dirs_exist_ok=True)
    peer.restart()
    assert_same(troupe, peer)
