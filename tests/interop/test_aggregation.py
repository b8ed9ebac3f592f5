"""FT.AGGREGATE against RediSearch, with random documents and pipelines.

DIFFERENTIAL_COMMANDS sets the length, at a pipeline for every 50, and DIFFERENTIAL_SEED the draw.
The pipelines keep clear of the differences in `DIFFERENCES`. Two things are not compared, as the
reference leaves them open: the total before the rows, and the order of groups and of TOLIST.
"""

import json
import shlex
from contextlib import closing
from random import Random

import pytest

from test_differential import COMMANDS, SEED
from wire import Connection, Reply, encode, parse

# Steps, and why Troupe's reply is not that of RediSearch 2.10.
DIFFERENCES = [
    ("APPLY @maybe+1 AS x LOAD 1 maybe", "RediSearch ends its results at a missing property"),
    ("LIMIT 0 0 APPLY @m AS x", "a field of the schema is loaded when it is used"),
    ("APPLY '@t*2' AS x", "by the reference, an operand of the wrong type gives null"),
    ("""APPLY 'substr("abc",1,-1)' AS x""", "by the reference, -1 stands for the rest"),
    ("APPLY 2*3^2 AS x", "^ binds more tightly than *, and from the right"),
    ("APPLY 1||0&&0 AS x", "&& binds more tightly than ||"),
    ("APPLY 7.5%2 AS x APPLY 1/0 AS y", "% and / follow IEEE 754"),
    ("APPLY 3-1 AS x APPLY -@n AS y APPLY .5 AS z", "RediSearch misreads these"),
    ("""APPLY 'upper("é")' AS x""", "upper and lower know Unicode"),
    ("""APPLY 'parsetime("2020","%Y")' AS x""", "RediSearch starts a month at day 0"),
    ("GROUPBY 0 REDUCE MAX 1 @t", "by the reference, MIN and MAX take strings too"),
    ("GROUPBY 0 REDUCE FIRST_VALUE 3 @id BY @maybe", "a row without the BY property ranks last"),
    ("""APPLY 'split("a,b")' AS x GROUPBY 0 REDUCE TOLIST 1 @x""", "TOLIST gives a single array"),
    ("SORTBY 1 @id FILTER @id>20 LIMIT 0 3", "a LIMIT after a FILTER applies after it"),
    ("APPLY @time AS x SORTBY 1 @x", "RediSearch does not sort by a mere copy of a property"),
    ("SORTBY 1 @n MAX 5 SORTBY 1 @id", "by the reference, any step can be repeated"),
]

WORDS = ["red", "Green", "blue", "RED", "dark blue", "x", "10", "9"]
SCHEMA = {
    "id": "NUMERIC SORTABLE",
    "n": "NUMERIC SORTABLE",
    "m": "NUMERIC",
    "time": "NUMERIC SORTABLE",
    "maybe": "NUMERIC",
    "t": "TEXT SORTABLE",
    "u": "TEXT SORTABLE UNF",
    "tags": "TAG",
    "colour": "TAG SORTABLE",
    "place": "GEO",
}
QUERIES = ["*", "*", "*", "@n:[0 +inf]", "@tags:{red|blue}", "-@t:blue", "@m:[5 5]", "nothing"]


def document(rng, number):
    fields = {
        "id": number,
        "n": rng.randint(-3, 6),
        "m": rng.choice([rng.randint(0, 9), rng.randint(-999, 999) / 8]),
        "time": rng.randint(0, 2**31),
        "t": rng.choice(WORDS),
        "u": rng.choice(WORDS),
        "tags": ", ".join(rng.sample(WORDS, rng.randint(1, 3))),
        "colour": rng.choice(WORDS),
        "place": f"{rng.randint(-170, 170)},{rng.randint(-80, 80)}",
    }
    optional = {"maybe": rng.randint(1, 4), "other": rng.choice(WORDS)}
    return fields | {name: value for name, value in optional.items() if rng.random() < 0.6}


def fill(rng, count):
    commands = [["FLUSHALL"]]
    for kind, spell in ("HASH", "{0} {1}"), ("JSON", "$.{0} AS {0} {1}"):
        schema = " ".join(spell.format(*field) for field in SCHEMA.items())
        commands.append(f"FT.CREATE {kind} ON {kind} PREFIX 1 {kind} SCHEMA {schema}".split())
    for number in range(count):
        fields = document(rng, number)
        commands.append(["HSET", f"HASH{number}", *(it for pair in fields.items() for it in pair)])
        commands.append(["JSON.SET", f"JSON{number}", "$", json.dumps(fields)])
    return commands


class Pipeline:
    """Draws steps, and keeps track of the properties that the rows have at each."""

    def __init__(self, rng, index):
        self.rng, self.words, self.names = rng, [], 0
        self.numbers, self.strings, self.optional = ["id", "n", "time"], ["t", "u", "colour"], []
        self.unique, self.lists, self.is_ordered, self.is_arranged = ["id"], [], True, False
        self.has_place = self.is_grouped = False
        if rng.random() < 0.8:
            loads = ["m", "tags", "maybe", "place", "__key", *rng.sample(["t", "n", "u"], 1)]
            loads += ["other" if index == "HASH" else "$.other", "AS", "extra"]
            self.words += ["LOAD", len(loads), *loads]
            self.numbers.append("m")
            self.strings += ["tags", "__key"]
            self.optional += ["maybe", "extra"]
            self.has_place = True
        for _ in range(rng.randint(0, 5)):
            rng.choice([self.apply, self.apply, self.filter, self.group, self.arrange])()

    def name(self):
        self.names += 1
        return f"p{self.names}"

    def number(self, depth=2):
        rng = self.rng
        if depth == 0 or rng.random() < 0.2:
            return rng.choice([f"@{it}" for it in self.numbers] + ["2", "-3", "0.25", "1e3"])
        a, b, text = self.number(depth - 1), self.number(depth - 1), self.string(depth - 1)
        part = [
            "day",
            "hour",
            "minute",
            "month",
            "year",
            "dayofweek",
            "dayofmonth",
            "dayofyear",
            "monthofyear",
        ]
        choices = [
            f"({a} {rng.choice('+-*')} {b})",
            f"({a} - {b} * 2 + 1)",
            f"({a} / 4)",
            f"(floor(abs({a} / 1024)) % 7)",
            f"(log2(abs({a}) + 1) ^ 2)",
            f"{rng.choice(['abs', 'ceil', 'floor'])}({a})",
            f"floor({rng.choice(['sqrt', 'log'])}(abs({a}) + 1.5))",
            f"strlen({text})",
            f"{rng.choice(['contains', 'startswith'])}({text}, '{rng.choice(['e', 'r', 'ed'])}')",
            f"({self.condition(depth - 1)})",
        ]
        if not self.is_grouped:
            choices.append(f"{rng.choice(part)}(@time)")
        if self.has_place:
            choices.append(f"floor(geodistance(@place, {rng.choice(['1,2', repr('3,4')])}) / 1000)")
        return rng.choice(choices)

    def string(self, depth=2):
        rng = self.rng
        if depth == 0 or rng.random() < 0.3:
            return rng.choice([f"@{it}" for it in self.strings] + ["'red'", '"A b"'])
        text, number = self.string(depth - 1), self.number(depth - 1)
        choices = [
            f"{rng.choice(['upper', 'lower'])}({text})",
            f"substr({text}, {rng.randint(-1, 3)}, {rng.choice([-2, 0, 1, 5])})",
            f"format('%s:%s%%', {text}, floor({number} / 1024))",
        ]
        if not self.is_grouped:
            choices += ["timefmt(@time)", "timefmt(@time, '%a %b %e %j %y %I%p')"]
        return rng.choice(choices)

    def condition(self, depth=2):
        rng, operator = self.rng, self.rng.choice(["<", "<=", ">", ">=", "==", "!="])
        choices = [
            f"{self.number(depth)} {operator} {self.number(0)}",
            f"{self.string(depth)} {operator} {self.string(0)}",
            *(f"exists(@{it})" for it in self.optional),
        ]
        if depth:
            a, b = self.condition(depth - 1), self.condition(depth - 1)
            choices += [f"({a}) && ({b})", f"({a}) || ({b})", f"!({a})"]
        return rng.choice(choices)

    def apply(self):
        name, kind = self.name(), self.rng.choice(["number", "number", "string", "list"])
        if kind == "list":
            text, names = f"split({self.string(0)}, ', ')", self.lists
        else:
            text, names = getattr(self, kind)(), getattr(self, kind + "s")
        if text.startswith("@"):
            text = f"{text} + 0" if kind == "number" else f"format('%s', {text})"
        self.words += ["APPLY", text, "AS", name]
        names.append(name)

    def filter(self):
        self.words += ["FILTER", self.condition()]

    def arrange(self):
        rng = self.rng
        if self.is_arranged or self.unique is None:
            return
        others = [it for it in self.numbers + self.strings + self.optional if it not in self.unique]
        keys = rng.sample(others, min(len(others), rng.randint(0, 2))) + self.unique
        if not keys:
            return
        words = [it for key in keys for it in (f"@{key}", rng.choice(["ASC", "DESC"]))]
        limit = ["LIMIT", rng.randint(0, 3), rng.randint(1, 30)]
        sort = ["SORTBY", len(words), *words]
        self.words += rng.choice([sort, [*sort, "MAX", 15], sort + limit])
        self.is_ordered = self.is_arranged = True

    def group(self):
        rng = self.rng
        names = self.numbers + self.strings + self.optional + self.lists
        keys = rng.sample(names, min(len(names), rng.randint(0, 2)))
        self.words += ["GROUPBY", len(keys), *(f"@{key}" for key in keys)]
        numbers = [key for key in keys if key in self.numbers]
        strings = [key for key in keys if key in self.strings + self.lists]
        for _ in range(rng.randint(0, 3) if self.numbers else 0):
            number, any_ = f"@{rng.choice(self.numbers)}", f"@{rng.choice(names)}"
            plain = f"@{rng.choice(self.numbers + self.strings + self.optional)}"
            exact = [["COUNT"], ["COUNT_DISTINCT", any_], ["MIN", number], ["MAX", number]]
            exact.append(["QUANTILE", number, rng.choice([0, 0.25, 0.5, 0.9, 1])])
            # Sums are rounded differently in a different order, so nothing is computed from them.
            final = [[it, number] for it in ("SUM", "AVG", "STDDEV")] + [["TOLIST", plain]]
            if not self.is_grouped:
                final.append(["FIRST_VALUE", plain, "BY", "@id", rng.choice(["ASC", "DESC"])])
            if self.is_ordered:
                final.append(["FIRST_VALUE", plain])
            reducer, name = rng.choice(exact + final), self.name()
            self.words += ["REDUCE", reducer[0], len(reducer) - 1, *reducer[1:], "AS", name]
            numbers += [name] * (reducer in exact)
        self.numbers, self.strings, self.optional, self.lists = numbers, strings, [], []
        self.unique, self.is_grouped = keys, True
        self.is_ordered = self.is_arranged = self.has_place = False


def plain(value):
    if value.kind == b"*":
        return sorted(map(plain, value.items), key=repr)
    if value.kind != b"$":
        return None
    # Twelve digits are printed, and the last may differ.
    is_fraction = value.text.lstrip(b"-").replace(b".", b"", 1).isdigit() and b"." in value.text
    return f"{float(value.text):.9g}".encode() if is_fraction else value.text


def rows_of(reply: Reply, is_ordered):
    if reply.kind == b"-":
        return reply.text
    if reply.kind == b"%":
        assert not reply.fields()[b"warning"].items, reply
        rows = [row.fields()[b"extra_attributes"] for row in reply.fields()[b"results"].items]
    else:
        rows = reply.items[1:]
    rows = [sorted((name, plain(it)) for name, it in row.fields().items()) for row in rows]
    return rows if is_ordered else sorted(rows, key=repr)


@pytest.fixture
def ask(troupe, start):
    """Sends commands to Troupe and to RediSearch, and gives the pairs of replies."""
    with (
        closing(Connection(troupe.port)) as ours,
        closing(Connection(start("redis-stack").port)) as theirs,
    ):

        def send(commands):
            requests = encode([[str(word).encode() for word in it] for it in commands])
            for connection in ours, theirs:
                connection.send(requests)
            return list(zip(parse(ours.receive()), parse(theirs.receive()), strict=True))

        yield send


def test_random_pipelines_agree(ask):
    rng, with_rows, rounds = Random(SEED), 0, max(1, COMMANDS // 50 // 100)
    for _ in range(rounds):
        ask([["HELLO", rng.choice([2, 3])], *fill(rng, rng.choice([1, 8, 60]))])
        for _ in range(100):
            index = rng.choice(["HASH", "JSON"])
            pipeline = Pipeline(rng, index)
            command = ["FT.AGGREGATE", index, rng.choice(QUERIES), *pipeline.words, "TIMEOUT", 0]
            command += ["DIALECT", rng.choice([1, 2])]
            ours, theirs = (rows_of(it, pipeline.is_ordered) for it in ask([command])[0])
            assert ours == theirs, shlex.join(map(str, command))
            with_rows += isinstance(ours, list) and bool(ours)
    assert with_rows > rounds * 40


def test_each_listed_difference_is_one(ask):
    ask(fill(Random(1), 40))
    for words, reason in DIFFERENCES:
        [(ours, theirs)] = ask([["FT.AGGREGATE", "HASH", "*", *shlex.split(words)]])
        assert ours.kind != b"-", words
        assert rows_of(ours, True) != rows_of(theirs, True), reason
