"""Random search schemas, documents and queries, and a brute-force model of what each query finds.

Where a comment names a fault of RediSearch 2.10, the queries keep clear of it.
"""

import json
import math
import random
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

STEMS = {"runs": "run", "running": "run", "cats": "cat", "studies": "studi", "study": "studi"}
WORDS = [*STEMS, "run", "cat", "hello", "help", "yellow", "world", "word", "x_1", "42", "café"]
STOP_WORDS = ["the", "of"]
TAGS = ["red", "Red", "green", "dark red", "a-b", "me@x.io", "7", "the", "grün"]
NUMBERS = [-3, -0.5, 0, 1, 2, 2.5, 7, 100, 1_700_000_000_123]
RELATIONS = ["WITHIN", "CONTAINS", "INTERSECTS", "DISJOINT"]
# The positions between two strings of a JSON array.
GAP = 99

Document = dict[str, list[Any]]
"""The values of each field that it has. Only JSON can have more than one."""
Test = Callable[[Document], bool]


@dataclass
class Clause:
    text: str
    test: Test


@dataclass
class Schema:
    is_json: bool
    options: list[str]
    fields: dict[str, list[str]]
    synonyms: list[str]

    def has(self, name: str, option: str) -> bool:
        return option in self.fields[name]

    def commands(self) -> list[list[Any]]:
        create = ["FT.CREATE", "i", "ON", "JSON" if self.is_json else "HASH", "PREFIX", 1, "d:"]
        create += [*self.options, "SCHEMA"]
        for name, options in self.fields.items():
            create += [*([f"$.{name}", "AS"] if self.is_json else []), name, *options]
        return [create, *([["FT.SYNUPDATE", "i", "s", *self.synonyms]] if self.synonyms else [])]

    def write(self, key: str, document: Document) -> list[Any]:
        """For a hash, it leaves the fields that the document lacks."""
        if self.is_json:
            members = {name: self._json(name, values) for name, values in document.items()}
            return ["JSON.SET", key, "$", json.dumps({"other": 1, **members})]
        pairs = [(name, self._text(name, values[0])) for name, values in document.items()]
        return ["HSET", key, "other", 1, *(word for pair in pairs for word in pair)]

    def _json(self, name: str, values: list[Any]) -> Any:
        values = [it if name[0] in "nv" else self._text(name, it) for it in values]
        return values[0] if len(values) == 1 else values

    def _text(self, name: str, value: Any) -> Any:
        if name == "v":
            return blob(value)
        return polygon(value) if name == "s" else "{},{}".format(*value) if name == "p" else value

    def tokens(self, document: Document) -> list[tuple[int, str, str]]:
        """Positions run on from one field to the next."""
        found, position = [], 0
        stop_words = [] if "STOPWORDS" in self.options else STOP_WORDS
        for name in "t0", "t1":
            for place, text in enumerate(document.get(name, [])):
                position += GAP if place else 0
                for word in re.findall(r"\w+", text.lower()):
                    if word not in stop_words:
                        position += 1
                        found.append((position, name, word))
        return found

    def tags(self, document: Document, name: str) -> list[str]:
        tags = document.get(name, [])
        if self.has(name, "SEPARATOR") or not self.is_json:
            separator = ";" if self.has(name, "SEPARATOR") else ","
            tags = [tag.strip() for text in tags for tag in text.split(separator)]
        return tags if self.has(name, "CASESENSITIVE") else [tag.lower() for tag in tags]


def blob(vector: list[float]) -> bytes:
    return struct.pack(f"<{len(vector)}f", *vector)


def polygon(box: tuple[float, float, float, float]) -> str:
    left, low, right, high = box
    corners = (left, low), (left, high), (right, high), (right, low), (left, low)
    return "POLYGON((" + ", ".join(f"{x} {y}" for x, y in corners) + "))"


def distance(a: list[float], b: list[float]) -> float:
    return sum((x - y) ** 2 for x, y in zip(a, b, strict=True))


def kilometres(a: tuple[float, float], b: tuple[float, float]) -> float:
    (x1, y1), (x2, y2) = (map(math.radians, it) for it in (a, b))
    chord = (
        math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    )
    return 2 * 6372.8 * math.asin(math.sqrt(chord))


def edits(a: str, b: str) -> int:
    row = list(range(len(b) + 1))
    for count, letter in enumerate(a, 1):
        above, row = row, [count]
        for place, other in enumerate(b):
            row.append(min(above[place] + (letter != other), above[place + 1] + 1, row[-1] + 1))
    return row[-1]


def random_schema(rng: random.Random) -> Schema:
    def some(*options: str) -> list[str]:
        return [word for it in options if rng.random() < 0.3 for word in it.split()]

    shared = "INDEXMISSING", "SORTABLE"
    text = "NOSTEM", "WEIGHT 2", "INDEXEMPTY", *shared
    # It refuses suffixes in a text field without a trie, if another has one.
    trie = some("WITHSUFFIXTRIE")
    tag = "SEPARATOR ;", "CASESENSITIVE", "WITHSUFFIXTRIE", "INDEXEMPTY", *shared
    vector = f"VECTOR {rng.choice(['FLAT', 'HNSW'])} 6 TYPE FLOAT32 DIM 2 DISTANCE_METRIC L2"
    fields = {name: ["TEXT", *trie, *some(*text)] for name in ("t0", "t1")}
    fields |= {name: ["TAG", *some(*tag)] for name in ("g0", "g1")}
    fields |= {name: ["NUMERIC", *some(*shared)] for name in ("n0", "n1")}
    fields |= {"p": ["GEO", *some("INDEXMISSING")], "s": ["GEOSHAPE", "FLAT"], "v": vector.split()}
    synonyms = rng.sample(WORDS, rng.choice([0, 0, 2]))
    return Schema(rng.random() < 0.5, some("SCORE 0.5", "STOPWORDS 0"), fields, synonyms)


def random_text(rng: random.Random, most: int) -> str:
    words = rng.choices([*WORDS, *STOP_WORDS, "Hello", "CATS"], k=rng.randint(1, most))
    return "".join(word + rng.choice([" ", " ", " ", ", ", "-", ". "]) for word in words).rstrip()


def random_box(rng: random.Random, offset: float) -> tuple[float, float, float, float]:
    (left, right), (low, high) = (sorted(rng.sample(range(8), 2)) for _ in "xy")
    return left + offset, low + offset, right + offset, high + offset


def random_vector(rng: random.Random) -> list[float]:
    """Its squares are exact in single precision."""
    return [rng.randrange(2048) / 256 for _ in "xy"]


def random_document(rng: random.Random, schema: Schema) -> Document:
    def tags() -> str:
        return rng.choice([",", ", ", ";"]).join(rng.sample(TAGS, rng.choice([1, 1, 1, 2, 3])))

    draws: dict[str, Callable[[], Any]] = {
        "t": lambda: random_text(rng, 7) if rng.random() < 0.93 else "",
        "g": lambda: tags() if rng.random() < 0.93 else "",
        "n": lambda: rng.choice(NUMBERS),
        "p": lambda: (rng.randint(-2, 2), rng.randint(48, 52)),
        "s": lambda: random_box(rng, 0),
        "v": lambda: random_vector(rng),
    }
    names = [name for name in schema.fields if rng.random() < 0.8]
    counts = {it: rng.choice([1, 1, 2]) if schema.is_json and it[-1] == "1" else 1 for it in names}
    return {name: [draws[name[0]]() for _ in range(count)] for name, count in counts.items()}


@dataclass
class QueryMaker:
    """Makes one query. Its operators are in parentheses, so it means the same in every dialect."""

    rng: random.Random
    schema: Schema
    dialect: int
    spares_oracle: bool = False
    """Leaves out what only the model can judge; see docs/search-queries.md."""
    params: dict[str, Any] = field(default_factory=dict)

    def arguments(self) -> list[Any]:
        pairs = [word for pair in self.params.items() for word in pair]
        return ["DIALECT", self.dialect, *(["PARAMS", len(pairs), *pairs] if pairs else [])]

    def param(self, value: Any) -> str:
        self.params[name := f"p{len(self.params)}"] = value
        return f"${name}"

    def maybe_param(self, value: Any) -> str:
        return self.param(value) if self.dialect > 1 and self.rng.random() < 0.2 else str(value)

    def clause(
        self, depth: int, expands: bool, fields: str = "", is_negated: bool = False
    ) -> Clause:
        """`fields` is set within `@field:(...)`, where only text may stand."""
        choice = self.rng.choice("&&||-~@" if depth and self.rng.random() < 0.8 else "ttf")
        if choice in "&|":
            parts = [
                self.clause(depth - 1, expands, fields, is_negated)
                for _ in range(self.rng.randint(2, 3))
            ]
            join, separator = (all, " ") if choice == "&" else (any, " | ")
            # It takes no field's clause after a union of words.
            parts.sort(key=lambda part: choice == "|" and "@" not in part.text)
            text = separator.join(f"({part.text})" for part in parts)
            return Clause(text, lambda doc: join(part.test(doc) for part in parts))
        if choice == "~" or (choice == "-" and not (fields and self.spares_oracle)):
            inner = self.clause(depth - 1, False, fields, is_negated or choice == "-")
            return Clause(
                f"{choice}({inner.text})", lambda doc: choice == "~" or not inner.test(doc)
            )
        if choice == "@" and not fields:
            fields = self.rng.choice(["t0", "t1", "t0|t1"])
            inner = self.clause(depth - 1, expands, fields)
            return Clause(f"@{fields}:({inner.text})", inner.test)
        if choice == "f" and not fields:
            filters = [self.tags, self.tags, self.numbers, self.numbers, self.circle]
            if self.dialect > 1:
                filters += [self.shape, self.absence]
                filters += [] if is_negated and self.spares_oracle else [self.vector_range]
            return self.rng.choice(filters)()
        near = [] if fields and self.spares_oracle else [self.near]
        return self.rng.choice([self.word, self.word, self.pattern, *near])(expands, fields)

    def _positions(self, word: str, expands: bool, fields: str, doc: Document) -> list[int]:
        stem, synonyms = STEMS.get(word, word), self.schema.synonyms

        def is_alike(name: str, other: str) -> bool:
            is_stemmed = not self.schema.has(name, "NOSTEM")
            has_stem = other == stem or (is_stemmed and STEMS.get(other) == stem)
            return has_stem or (word in synonyms and other in synonyms)

        return [
            position
            for position, name, other in self.schema.tokens(doc)
            if name in (fields or name) and (other == word or (expands and is_alike(name, other)))
        ]

    def _expands(self, word: str, expands: bool) -> bool:
        return expands and not (word.isdigit() and self.dialect > 1)

    def word(self, expands: bool, fields: str) -> Clause:
        word = self.rng.choice(WORDS)
        expands = self._expands(word, expands)
        text = self.maybe_param(word.capitalize() if self.rng.random() < 0.2 else word)
        return Clause(text, lambda doc: bool(self._positions(word, expands, fields, doc)))

    def pattern(self, expands: bool, fields: str) -> Clause:
        # Its suffixes and fuzzy words also match stems, so these words are far from any.
        word = self.rng.choice(["hello", "help", "yellow", "world", "word"])
        globs = [word[:2] + "*", word[:3] + "*", "*" + word[-2:], f"*{word[1:3]}*"]
        choice = self.rng.choice([*globs, "%", "%%", *["w"] * (self.dialect > 1)])
        glob = f"{word[0]}?{word[2]}*" if choice == "w" else choice
        text = f"w'{glob}'" if choice == "w" else choice + word + choice if "%" in choice else glob

        def accepts(other: str) -> bool:
            return edits(word, other) <= len(choice) if "%" in choice else fnmatchcase(other, glob)

        def test(doc: Document) -> bool:
            return any(
                name in (fields or name) and accepts(it) for _, name, it in self.schema.tokens(doc)
            )

        return Clause(text, test)

    def near(self, expands: bool, fields: str) -> Clause:
        # It loses positions of a word that has stems or synonyms.
        expanded = [*STEMS, *STEMS.values(), *self.schema.synonyms]
        a, b = self.rng.sample([it for it in WORDS if it not in expanded], 2)
        slop, is_in_order = self.rng.randrange(3), self.rng.random() < 0.5
        text = f"({a} {b})=>{{$slop: {slop}; $inorder: {str(is_in_order).lower()}}}"
        if self.rng.random() < 0.5:
            text, slop, is_in_order, expands = f'"{a} {b}"', 0, True, False
        # Its attributes spread to the clauses that follow.
        text = f"({text}) | zzz"

        def test(doc: Document) -> bool:
            firsts, seconds = (self._positions(it, expands, fields, doc) for it in (a, b))
            gaps = (y - x if is_in_order else abs(y - x) for x in firsts for y in seconds)
            return any(0 < gap <= slop + 1 for gap in gaps)

        return Clause(text, test)

    def tags(self) -> Clause:
        name, texts, globs = self.rng.choice(["g0", "g1"]), [], []
        for tag in self.rng.sample(TAGS, self.rng.randint(1, 2)):
            glob = (
                self.rng.choice([tag, tag, tag, tag[:2] + "*", "*" + tag[-2:]])
                if len(tag) > 1
                else tag
            )
            text = re.sub(r"([-@. ])", r"\\\1", glob)
            if glob == tag and self.dialect > 1 and self.rng.random() < 0.5:
                text = f'"{tag}"' if self.rng.random() < 0.5 else self.param(tag)
            texts.append(text)
            globs.append(glob if self.schema.has(name, "CASESENSITIVE") else glob.lower())

        def test(doc: Document) -> bool:
            return any(
                fnmatchcase(it, glob) for it in self.schema.tags(doc, name) for glob in globs
            )

        return Clause(f"@{name}:{{{' | '.join(texts)}}}", test)

    def numbers(self) -> Clause:
        name = self.rng.choice(["n0", "n1"])
        low, high = sorted(self.rng.sample([-math.inf, *NUMBERS, math.inf], 2))
        if self.dialect > 1 and math.isfinite(low) and self.rng.random() < 0.4:
            operator = self.rng.choice(["==", "!=", "<", "<=", ">", ">="])
            signs = {"<": [-1], "<=": [-1, 0], ">": [1], ">=": [0, 1]}.get(operator, [0])

            def compare(doc: Document) -> bool:
                found = any((it > low) - (it < low) in signs for it in doc.get(name, []))
                return found != (operator == "!=")

            # It takes a parenthesis right after a parameter here for part of the name.
            return Clause(f"@{name}{operator}{self.maybe_param(low)} ", compare)
        opens = self.rng.choices(["", "", "("], k=2)
        left_out = [end for end, mark in zip((low, high), opens, strict=True) if mark]
        text = f"@{name}:[{opens[0]}{self.maybe_param(low)} {opens[1]}{self.maybe_param(high)}]"
        return Clause(
            text,
            lambda doc: any(low <= it <= high and it not in left_out for it in doc.get(name, [])),
        )

    def circle(self) -> Clause:
        """No two of the points are about one of these radii apart."""
        centre, radius = (self.rng.randint(-2, 2), 50), self.rng.choice([1, 90, 180, 500])
        size = self.rng.choice([f"{radius} km", f"{radius * 1000} m", f"{radius / 1.60934} mi"])
        text = f"@p:[{self.maybe_param(centre[0])} {centre[1]} {size}]"
        return Clause(
            text, lambda doc: any(kilometres(centre, it) <= radius for it in doc.get("p", []))
        )

    def shape(self) -> Clause:
        relation, box = self.rng.choice(RELATIONS), random_box(self.rng, 0.5)

        def holds(outer: Any, inner: Any) -> bool:
            return all(outer[it] < inner[it] and inner[it + 2] < outer[it + 2] for it in (0, 1))

        def relates(own: Any) -> bool:
            meets = all(own[it] < box[it + 2] and box[it] < own[it + 2] for it in (0, 1))
            return [holds(box, own), holds(own, box), meets, not meets][RELATIONS.index(relation)]

        text = f"@s:[{relation} {self.param(polygon(box))}]"
        return Clause(text, lambda doc: any(map(relates, doc.get("s", []))))

    def vector_range(self) -> Clause:
        centre, radius = random_vector(self.rng), self.rng.choice([1, 6, 20])
        text = f"@v:[VECTOR_RANGE {self.maybe_param(radius)} {self.param(blob(centre))}]"
        # A wide margin makes a walk of the graph exact.
        text += "=>{$epsilon: 1000}" if self.schema.has("v", "HNSW") else ""
        return Clause(
            text, lambda doc: any(distance(centre, it) <= radius for it in doc.get("v", []))
        )

    def absence(self) -> Clause:
        choices = []
        for name, options in self.schema.fields.items():
            if "INDEXMISSING" in options:
                choices.append(Clause(f"ismissing(@{name})", lambda doc, it=name: it not in doc))  # type: ignore[misc]
            if "INDEXEMPTY" in options:
                text = f'@{name}:""' if name[0] == "t" else f'@{name}:{{""}}'
                choices.append(Clause(text, lambda doc, it=name: "" in doc.get(it, [])))  # type: ignore[misc]
        return self.rng.choice(choices) if choices else self.numbers()
