"""Random schemas, writes and queries, against RediSearch and against a brute-force model.

SEARCH_ROUNDS sets how many schemas each test tries, and DIFFERENTIAL_SEED which ones. The known
differences are in docs/search-queries.md, and have their tests in tests/server/search.
"""

import os
import random
import re
from contextlib import closing

import pytest

from search_model import (
    WORDS,
    QueryMaker,
    blob,
    distance,
    random_document,
    random_schema,
    random_text,
    random_vector,
)
from servers import WITH_MODULES, wait_until
from wire import Connection, Reply, encode, parse, spell

ROUNDS = int(os.environ.get("SEARCH_ROUNDS", "6"))
SEED = int(os.environ.get("DIFFERENTIAL_SEED", "1"))
KEYS = [f"d:{number}" for number in range(30)]
EVERY_RESULT = ["LIMIT", 0, 100]


def rounds():
    return (random.Random(f"{SEED}.{number}") for number in range(ROUNDS))


def words(command):
    return [word if isinstance(word, bytes) else str(word).encode() for word in command]


def run(connection, *commands):
    connection.send(encode(map(words, commands)))
    return parse(connection.receive())


class Pair:
    """Troupe and the oracle, which are sent the same commands."""

    def __init__(self, *servers):
        self.connections = [Connection(server.port) for server in servers]
        self.setup = []

    def close(self):
        for connection in self.connections:
            connection.close()

    def start(self, rng, *commands):
        for connection in self.connections:
            run(connection, ["FLUSHALL"])
        protocol, self.setup = rng.choice([2, 3]), []
        for connection in self.connections:
            run(connection, ["HELLO", protocol])
        self.write(*commands)
        self.wait_for_scans()

    def wait_for_scans(self):
        def is_idle(connection):
            return float(connection.call("FT.INFO i").fields()[b"indexing"].text) == 0

        wait_until("the indexes are complete", lambda: all(map(is_idle, self.connections)))

    def write(self, *commands):
        self.setup += commands
        self.compare(commands, lambda _, reply: reply)

    def compare(self, commands, normalise):
        replies = [run(connection, *commands) for connection in self.connections]
        for command, ours, theirs in zip(commands, *replies, strict=True):
            if normalise(command, ours) != normalise(command, theirs):
                self.fail(command, ours, theirs)

    def fail(self, command, ours, theirs):
        lines = [spell(words(it)) for it in [*self.setup, command]]
        pytest.fail("\n".join([*lines, f"ours:   {ours}", f"theirs: {theirs}"]), pytrace=False)


@pytest.fixture
def pair(troupe, start):
    with closing(Pair(troupe, start(WITH_MODULES))) as pair:
        yield pair


def random_write(rng, schema, documents, touches=False):
    """Gives commands, and does to `documents` what they do."""
    key, other = rng.choice(KEYS), rng.choice([*KEYS, "elsewhere"])
    choice = rng.choice(["write"] * 6 + ["delete", "expire", "rename", "copy", "remove", "retype"])
    if choice == "write" or key not in documents:
        document = random_document(rng, schema)
        documents[key] = document if schema.is_json else documents.get(key, {}) | document
        return [schema.write(key, document)]
    if choice == "remove":
        name = rng.choice(list(documents[key]) or ["t0"])
        documents[key] = {it: values for it, values in documents[key].items() if it != name}
        return [["JSON.DEL", key, f"$.{name}"] if schema.is_json else ["HDEL", key, name]]
    if choice in ("rename", "copy") and key != other:
        documents[other] = documents.pop(key) if choice == "rename" else documents[key]
        documents.pop("elsewhere", None)
        copy = ["COPY", key, other, "REPLACE"]
        commands = [["DEL", other], ["RENAME", key, other] if choice == "rename" else copy]
        # In the oracle a renamed key keeps its place among its equals, until it is written.
        touch = ["JSON.SET", other, "$.other", 2] if schema.is_json else ["HSET", other, "other", 2]
        return commands + [touch] * touches
    del documents[key]
    if choice == "retype":
        return [["SET", key, "text"], ["DEL", key]]
    return [["PEXPIREAT", key, 1] if choice == "expire" else ["UNLINK", key]]


def random_options(rng, schema, text):
    def some(*options):
        return [word for it in options if rng.random() < 0.15 for word in it]

    names = rng.sample(["t0", "t1", "g0", "g1", "n0", "n1", "p", "s", "other", "absent"], 3)
    paths = ["$", "$.n1", "AS", "q", "$.g1[*]"] if schema.is_json else ["t1", "AS", "q"]
    returned = rng.choice([names, names[:1], paths])
    order = ["SORTBY", rng.choice(["t0", "g0", "n0"]), rng.choice(["ASC", "DESC"])]
    page = ["LIMIT", rng.choice([0, 0, 3]), rng.choice([0, 1, 5, 100])]
    # The oracle marks a hash's number as text, unless it is sortable.
    keys = some(["WITHSORTKEYS"]) if order[1] != "n0" or schema.has("n0", "SORTABLE") else []
    return some(
        ["NOCONTENT"],
        ["VERBATIM"],
        ["WITHPAYLOADS"],
        [] if "zzz" in text else ["INFIELDS", 1, "t1"],
        ["INKEYS", 12, *rng.sample(KEYS, 12)],
        ["RETURN", len(returned), *returned],
    ) + rng.choice([EVERY_RESULT, [*order, *page, *keys]])


def results(command, reply):
    """The total, and each result's parts, with its fields in no order. Unless they are sorted by a
    field, the results are in no order either."""

    def plain(part):
        return sorted(map(str, part.pairs())) if part.items else str(part)

    if reply.kind == b"-":
        return reply
    if reply.kind == b"%":
        rest = reply.fields()
        rows = [
            {name: plain(it) for name, it in row.fields().items()}
            for row in rest.pop(b"results").items
        ]
        rows = [sorted(row.items()) for row in rows]
    else:
        flags = sum(it in command for it in ("WITHPAYLOADS", "WITHSORTKEYS", "WITHSCORES"))
        size, rest = 1 + flags + ("NOCONTENT" not in command), reply.items[0]
        rows = [
            list(map(plain, reply.items[at : at + size])) for at in range(1, len(reply.items), size)
        ]
    return rest, rows if "SORTBY" in command else sorted(rows, key=str)


def random_search(rng, schema):
    # In dialect 4, the oracle stops counting when it has a page.
    maker = QueryMaker(rng, schema, rng.randint(1, 3), spares_oracle=True)
    text = maker.clause(rng.randint(0, 3), True).text if rng.random() < 0.9 else "*"
    # After a tag, it refuses an empty text.
    if re.search(r'{.*:""', text):
        return random_search(rng, schema)
    options = random_options(rng, schema, text)
    if maker.dialect > 1 and rng.random() < 0.15:
        policy = " EF_RUNTIME 100" if schema.has("v", "HNSW") else ""
        vector = maker.param(blob(random_vector(rng)))
        name = rng.choice(["", " AS d"])
        text = f"({text})=>[KNN {rng.randint(1, 6)} @v {vector}{policy}{name}]"
    return ["FT.SEARCH", "i", text, *options, *maker.arguments()]


def test_searches_agree_with_the_oracle(pair):
    for rng in rounds():
        schema, documents = random_schema(rng), {}
        pair.start(rng, *schema.commands())
        for _ in range(3):
            pair.write(
                *(
                    it
                    for _ in range(30)
                    for it in random_write(rng, schema, documents, touches=True)
                )
            )
            pair.compare([random_search(rng, schema) for _ in range(50)], results)


def scores(_, reply):
    if reply.kind == b"%":
        rows = [
            (it.fields()[b"id"], it.fields()[b"score"]) for it in reply.fields()[b"results"].items
        ]
    else:
        rows = zip(reply.items[1::2], reply.items[2::2], strict=True)
    return Scores({key.text: float(score.text) for key, score in rows})


class Scores(dict):
    def __ne__(self, other):
        return dict(self) != pytest.approx(dict(other), rel=1e-5)


def test_scores_agree_with_the_oracle(pair):
    """The oracle's statistics count deleted documents, so here nothing is written twice."""
    for rng in rounds():
        schema = random_schema(rng)
        # A vector adds to the oracle's highest frequency.
        del schema.fields["v"]
        schema.synonyms = []
        pair.start(rng, *schema.commands())
        for key in KEYS:
            # There, an empty text takes up a position.
            fields = random_document(rng, schema).items()
            pair.write(schema.write(key, {name: it for name, it in fields if "" not in it}))
        commands = []
        for _ in range(80):
            maker = QueryMaker(rng, schema, rng.randint(1, 2))
            scorer = rng.choice(["TFIDF", "TFIDF.DOCNORM", "BM25", "DISMAX", "DOCSCORE"])
            options = ["NOCONTENT", "WITHSCORES", "SCORER", scorer, "VERBATIM", *EVERY_RESULT]
            a, b = rng.sample(WORDS, 2)
            tag = f"@g0:{{{rng.choice(['red', 'green'])}}}"
            texts = [
                a,
                f"{a} {b}",
                f"{a} | {b}",
                f'"{a} {b}"',
                f"{a} ~{b}",
                f"{a} -{b}",
                f"@t1:{a}",
            ]
            texts += [f"({a} | {b})=>{{$weight: 0.5}}", f"{tag} {a}"]
            texts += [f"{a}=>{{$weight: 3}}"] * (scorer != "BM25")
            texts += [f"@n0:[2 2] {a}"] + [f"{maker.circle().text} {a}"] * (scorer == "DISMAX")
            commands.append(["FT.SEARCH", "i", rng.choice(texts), *options, *maker.arguments()])
        pair.compare(commands, scores)


def test_highlights_agree_with_the_oracle(pair):
    filler = [f"w{number}" * (1 + number % 3) for number in range(60)]
    for rng in rounds():
        pair.start(rng, ["FT.CREATE", "i", "SCHEMA", "t0", "TEXT", "t1", "TEXT"])
        for key in KEYS[:8]:
            pieces = (
                f"{random_text(rng, 2)} {' '.join(rng.sample(filler, rng.randrange(20)))} "
                for _ in range(5)
            )
            pair.write(
                ["HSET", key, "t0", "".join(pieces) + "end.", "t1", random_text(rng, 9) + " end"]
            )
        commands = []
        for _ in range(40):
            text = rng.choice([" ", "|", " ~", " -"]).join(rng.sample(WORDS, rng.randint(1, 2)))
            summary = [
                "SUMMARIZE",
                "LEN",
                rng.choice([1, 4, 9, 20]),
                "FRAGS",
                rng.choice([1, 2, 9]),
            ]
            tags = ["HIGHLIGHT", *rng.choice([[], ["FIELDS", 1, "t0", "TAGS", "[", "]"]])]
            commands.append(["FT.SEARCH", "i", text, *rng.choice([summary, tags])])
            both = ["RETURN", 1, "t0", *summary, "HIGHLIGHT"]
            commands.append(["FT.SEARCH", "i", f"@t0:{rng.choice(WORDS)}", *both])
        pair.compare(commands, results)


def random_syntax(rng, dialect, depth, is_in_field=False):
    """Operators without the parentheses that would settle their order."""
    parts = []
    for _ in range(rng.randint(1, 4)):
        # After dialect 1, the oracle misreads or refuses a field's clause after a union of words.
        is_in_field |= dialect > 1 and parts.count(" | ") > 1
        prefix = rng.choice(["", "", "", "", "-", "~", *["@t0:", "@t0|t1:"] * (not is_in_field)])
        # After dialect 1, a union of stop words crashes the oracle.
        atoms = ["x", "Cats", "y\\-z", '"x y"', "the" if dialect == 1 else "x the"]
        # After dialect 1, the oracle joins these to the word before, ahead of any operator.
        tight = ["he*", "*lo", "%wor%", "12", "1.5"]
        atoms += tight if dialect == 1 else [f"({it})" for it in tight]
        if not is_in_field and "@" not in prefix:
            atoms += ["@n0:[1 (2]", "(@g0:{x | y z})", "@p:[1 2 3 km]"]
        atom = rng.choice(atoms)
        if depth and rng.random() < 0.25:
            atom = f"({random_syntax(rng, dialect, depth - 1, is_in_field or '@' in prefix)})"
        parts += [prefix + atom, rng.choice([" ", " ", " | "])]
    return "".join(parts[:-1])


def explained(_, reply):
    """The tree of clauses, with lists of one kind joined."""
    stack = [[]]
    for line in reply.text.decode().splitlines():
        if line.endswith("{"):
            stack.append([re.sub(r"^@\S+?:", "", line.strip())])
        elif line.strip() == "}":
            title, *children = stack.pop()
            is_list = title in ("INTERSECT {", "UNION {") and stack[-1][:1] == [title]
            stack[-1] += children if is_list else [[title, *children]]
        else:
            # The oracle shows tags with the text fields around them.
            is_tag = any(str(it[:1]).startswith("['TAG") for it in stack)
            stack[-1].append(line.split(":")[-1].strip() if is_tag else line.strip())
    return stack


def test_queries_are_read_as_the_oracle_reads_them(pair):
    for rng in rounds():
        pair.start(rng, *random_schema(rng).commands())
        dialects = rng.choices([1, 2], k=200)
        commands = [
            ["FT.EXPLAIN", "i", random_syntax(rng, it, 2), "DIALECT", it] for it in dialects
        ]
        pair.compare(commands, explained)


def check_against_model(connection, rng, schema, documents):
    for _ in range(30):
        maker = QueryMaker(rng, schema, rng.randint(1, 4))
        is_nearest = maker.dialect > 1 and rng.random() < 0.2
        clause = maker.clause(rng.randint(0, 3), not is_nearest)
        text, expected = clause.text, [key for key, it in documents.items() if clause.test(it)]
        if is_nearest:
            centre = random_vector(rng)
            text = f"({text})=>[KNN 4 @v {maker.param(blob(centre))}]"
            near = {
                it: distance(centre, documents[it]["v"][0])
                for it in expected
                if "v" in documents[it]
            }
        command = ["FT.SEARCH", "i", text, "NOCONTENT", *EVERY_RESULT, *maker.arguments()]
        total, *found = (it.text.decode() for it in run(connection, command)[0].items)
        if is_nearest:
            assert sorted(map(near.get, found)) == sorted(near.values())[:4], command
        else:
            assert (int(total), sorted(found)) == (len(expected), sorted(expected)), command


def let_expire(connection, rng, schema, documents):
    """With active expiry off, what is due stays in the keyspace."""
    commands = [["DEBUG", "SET-ACTIVE-EXPIRE", rng.randrange(2)]]
    for key in rng.sample(sorted(documents), min(6, len(documents))):
        if schema.is_json or rng.random() < 0.5:
            commands.append(["PEXPIRE", key, 1])
            del documents[key]
        else:
            name = rng.choice(list(schema.fields))
            commands.append(["HPEXPIRE", key, 1, "FIELDS", 1, name])
            documents[key] = {it: values for it, values in documents[key].items() if it != name}
    run(connection, *commands, ["SET", "timer", 1, "PX", 2])
    wait_until("they are due", lambda: connection.call("EXISTS timer") == Reply(b":", b"0"))


@pytest.mark.parametrize("is_logged", [False, True])
def test_searches_agree_with_a_model(start, is_logged):
    server = start("troupe", "--appendonly", "yes" if is_logged else "no")
    for rng in rounds():
        schema, documents = random_schema(rng), {}
        with closing(Connection(server.port)) as connection:
            writes = [it for _ in range(60) for it in random_write(rng, schema, documents)]
            run(connection, ["FLUSHALL"], *schema.commands(), *writes)
            check_against_model(connection, rng, schema, documents)
            let_expire(connection, rng, schema, documents)
            check_against_model(connection, rng, schema, documents)
            run(connection, *(it for _ in range(20) for it in random_write(rng, schema, documents)))
            assert is_logged or connection.call("SAVE").text == b"OK"
        server.restart()
        with closing(Connection(server.port)) as connection:
            check_against_model(connection, rng, schema, documents)
