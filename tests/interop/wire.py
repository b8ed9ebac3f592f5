"""A plain pipelining client, and replies in the notation of the server tests' transcripts."""

import re
import socket
from collections.abc import Iterable
from typing import NamedTuple

from servers import PATIENCE

Command = list[bytes]

AGGREGATES = b"*~>%"
STRINGS = b"$="
END = b"end of the pipeline"
ESCAPES = {7: r"\a", 8: r"\b", 9: r"\t", 10: r"\n", 13: r"\r", 34: r"\"", 92: r"\\"}


class Reply(NamedTuple):
    kind: bytes
    """The RESP type's first byte, or the whole of one of RESP2's nulls."""
    text: bytes = b""
    items: tuple["Reply", ...] = ()
    """For a map, keys and values in turn."""

    def pairs(self) -> list[tuple["Reply", "Reply"]]:
        return list(zip(self.items[::2], self.items[1::2], strict=False))

    def fields(self) -> dict[bytes, "Reply"]:
        return {name.text: value for name, value in self.pairs()}

    def __str__(self) -> str:
        kind, text = self.kind.decode(), self.text.decode(errors="replace")
        if kind == "%":
            return "{" + ", ".join(f"{name}: {value}" for name, value in self.pairs()) + "}"
        if kind in ("*", "~", ">"):
            return kind.strip("*") + "[" + ", ".join(map(str, self.items)) + "]"
        if kind in ("$", "="):
            return quote(self.text)
        nulls = {"_": "nil", "$-1": "nil", "*-1": "nil[]"}
        return nulls.get(kind) or kind.strip("+:") + text.rstrip()


def quote(text: bytes) -> str:
    letters = (ESCAPES.get(b) or (chr(b) if 32 <= b < 127 else f"\\x{b:02x}") for b in text)
    return '"' + "".join(letters) + '"'


def spell(command: Command) -> str:
    plain = re.compile(rb"[\w.,:|#$*+~=()\[\]?^@-]+")
    return " ".join(word.decode() if plain.fullmatch(word) else quote(word) for word in command)


def encode(commands: Iterable[Command]) -> bytes:
    parts = []
    for command in commands:
        parts.append(b"*%d\r\n" % len(command))
        parts += [b"$%d\r\n%b\r\n" % (len(word), word) for word in command]
    return b"".join(parts)


def skip(data: bytes, at: int) -> int:
    """Where the reply that starts at `at` ends."""
    left = 1
    while left:
        kind, end = data[at], data.index(b"\r\n", at)
        left -= 1
        if kind in STRINGS:
            size = int(data[at + 1 : end])
            end += size + 2 if size >= 0 else 0
        elif kind in AGGREGATES:
            left += max(0, int(data[at + 1 : end])) * (2 if kind == ord("%") else 1)
        at = end + 2
    return at


def _parse(data: bytes, at: int) -> tuple[Reply, int]:
    end = data.index(b"\r\n", at)
    kind, text, at = data[at : at + 1], data[at + 1 : end], end + 2
    if kind not in STRINGS + AGGREGATES:
        return Reply(kind, text), at
    size = int(text)
    if size < 0:
        return Reply(kind + text), at
    if kind in STRINGS:
        return Reply(kind, data[at : at + size]), at + size + 2
    items = []
    for _ in range(size * (2 if kind == b"%" else 1)):
        item, at = _parse(data, at)
        items.append(item)
    return Reply(kind, items=tuple(items)), at


def parse(data: bytes) -> list[Reply]:
    replies, at = [], 0
    while at < len(data):
        reply, at = _parse(data, at)
        replies.append(reply)
    return replies


class Connection:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self) -> None:
        self.socket.close()

    def send(self, requests: bytes) -> None:
        """Sends encoded commands, whose replies `receive` then reads."""
        self.socket.sendall(requests + encode([[b"ECHO", END]]))

    def receive(self, ending: bytes = b"$%d\r\n%b\r\n" % (len(END), END)) -> bytes:
        data = bytearray()
        while not data.endswith(ending):
            part = self.socket.recv(1 << 16)
            if not part:
                raise ConnectionError("the server closed the connection")
            data += part
        return bytes(data[: -len(ending)])

    def call(self, command: str) -> Reply:
        self.send(encode([command.encode().split()]))
        return parse(self.receive())[0]
