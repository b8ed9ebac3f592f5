"""Scripts and the debugger behave as in Redis, and libraries pass to and from it."""

import re
import subprocess
from pathlib import Path

import pytest

from datasets import connect
from servers import PATIENCE, PEERS, program
from wire import Connection, encode, quote

LINES = (Path(__file__).parent / "scripts.lua").read_text().splitlines()
SCRIPTS = [line for line in LINES if line and not line.startswith("--")]
LIBRARY = "#!lua name=lib\nredis.register_function('f', function(keys, args) %s\nend)"


def exchange(connection, *args):
    connection.send(encode([[arg.encode() for arg in args]]))
    return connection.receive()


@pytest.mark.parametrize("protocol", ["2", "3"])
@pytest.mark.parametrize("as_function", [False, True])
def test_scripts_reply_as_in_redis(troupe, start, protocol, as_function):
    def replies(server):
        connection = Connection(server.port)
        exchange(connection, "HELLO", protocol)
        for script in SCRIPTS:
            if as_function:
                loaded = exchange(connection, "FUNCTION", "LOAD", "REPLACE", LIBRARY % script)
                yield loaded + exchange(connection, "FCALL", "f", "1", "key", "one")
            else:
                yield exchange(connection, "EVAL", script, "1", "key", "one")

    results = zip(SCRIPTS, replies(troupe), replies(start("redis-8.0")), strict=True)
    differences = [
        f"{script}\n  {quote(ours)}\n  but in Redis {quote(theirs)}"
        for script, ours, theirs in results
        if ours != theirs
    ]
    assert not differences, "\n".join(differences)


def test_a_debugging_session_reads_as_in_redis(troupe, start, tmp_path):
    script = tmp_path / "script.lua"
    script.write_text(
        """local t = {1, 2, a = "x"}
        local function double(n)
            return n * 2
        end
        redis.debug(t, {1, "b", {true}}, nil, 1.5)
        redis.call("set", KEYS[1], double(ARGV[1]))
        redis.breakpoint()
        local found = redis.call("mget", KEYS[1], "none")
        return found"""
    )
    typed = "s,l,b 3,b,c,p,p t,p KEYS,p no,t,e 1+1,e x(,r ping,r get k,m,m 10,w,b -3,b 99,b 0,b x"

    def session(server):
        command = [program("redis-8.0", "cli"), "-p", str(server.port), "--ldb-sync-mode"]
        printed = subprocess.check_output(
            [*command, "--eval", script, "k", ",", "4"],
            input=f"{typed},zz,c,s,s,s\n".replace(",", "\n"),
            text=True,
            timeout=PATIENCE,
        )
        return re.sub("\x1b.*?m", "", printed).splitlines()

    assert session(troupe) == session(start("redis-8.0"))
    assert connect(troupe).execute_command("GET", "k") == b"8"


@pytest.mark.parametrize("name", PEERS)
def test_a_dump_of_functions_passes_both_ways(troupe, start, name):
    ours, theirs = connect(troupe), connect(start(name))
    theirs.execute_command("FUNCTION", "LOAD", LIBRARY % "return 7")
    ours.execute_command("FUNCTION", "RESTORE", theirs.execute_command("FUNCTION", "DUMP"))
    theirs.execute_command("FUNCTION", "RESTORE", ours.execute_command("FUNCTION", "DUMP"), "FLUSH")
    assert [client.execute_command("FCALL", "f", 0) for client in (ours, theirs)] == [7, 7]
