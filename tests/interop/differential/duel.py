"""Plays an episode on both servers, and finds the first thing on which they differ."""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import zip_longest

from servers import Server
from wire import Command, Connection, Reply, encode, parse, skip, spell

from .allowed import is_allowed, same_changes, same_events
from .episodes import LIMITS, Step, commands_of
from .words import FIELDS, GROUPS

# The classes and channels of notification that each oracle has.
EVENTS = {
    "redis-8.0": "KAmn",
    "redis-8.8": "KAmnocSTIV",
    "redis-8.10": "KAmnocSTIV",
    "valkey-9.1": "KAmn",
    "redis-stack": "KAn",
}
CHANGES = re.compile(rb"rdb_changes_since_last_save:(\d+)")
SUBSCRIBE = "PSUBSCRIBE __*"
LAST_EVENT = encode([[b"pmessage", b"__*", b"__keyspace@end", b""]])
RESET = encode(
    [[b"RESET"], [b"FLUSHALL"]]
    + [[b"CONFIG", b"SET", name, b"%d" % usual] for name, (usual, _) in LIMITS.items()]
)

# How to read all of a value. Its key goes after the command's name.
READS: dict[bytes, list[Command]] = {
    b"string": [[b"GET"]],
    b"list": [[b"LRANGE", b"0", b"-1"]],
    b"set": [[b"SMEMBERS"]],
    b"zset": [[b"ZRANGE", b"0", b"-1", b"WITHSCORES"]],
    b"array": [[b"ARSCAN", b"0", b"18446744073709551614"], [b"ARNEXT"]],
    b"hash": [[b"HGETALL"], [b"HPEXPIRETIME", b"FIELDS", b"%d" % len(FIELDS), *FIELDS]],
    b"stream": [[b"XRANGE", b"-", b"+"], *([b"XPENDING", g, b"-", b"+", b"999"] for g in GROUPS)],
}
DATABASES = (b"0", b"1")


@dataclass
class Difference:
    subject: str
    """The name of the command whose replies differ, "notifications" or "changes"."""
    transcript: list[str]
    """What the oracle said, with what Troupe said instead as a comment."""


def _pair_up(commands: list[Command], data: bytes) -> Iterator[tuple[Command, bytes]]:
    """Each command with its reply. EXEC gets only its header, and the queued commands the rest."""
    at = 0
    queued: list[Command] = []
    for command in commands:
        is_exec = command[0] == b"EXEC" and data.startswith(b"*%d\r\n" % len(queued), at)
        end = data.index(b"\n", at) + 1 if is_exec else skip(data, at)
        reply, at = data[at:end], end
        yield command, b"+EXEC\r\n" if is_exec else reply
        if reply == b"+QUEUED\r\n":
            queued.append(command)
        elif command[0] in (b"EXEC", b"DISCARD"):
            for inner in queued if is_exec else []:
                end = skip(data, at)
                yield inner, data[at:end]
                at = end
            queued = []


def _lines(commands: list[Command], data: bytes) -> list[str]:
    return [
        f"{spell(command)} => {'{…}' if command[0] == b'HELLO' else reply}"
        for command, reply in zip(commands, parse(data), strict=True)
    ]


class Duel:
    def __init__(
        self,
        troupe: Server,
        oracle: Server,
        reads: dict[bytes, list[Command]] = READS,
        is_also_allowed: Callable[[Command, Reply, Reply], bool] = lambda *_: False,
        has_same_events: Callable[[bytes, bytes], bool] = same_events,
    ) -> None:
        self.servers = (troupe, oracle)
        self.reads, self.is_also_allowed = reads, is_also_allowed
        self.has_same_events = has_same_events
        self.clients = [Connection(server.port) for server in self.servers]
        self.listeners = [Connection(server.port) for server in self.servers]
        self.started = 0.0
        self.enable_events = f"CONFIG SET notify-keyspace-events {EVENTS[oracle.name]}"
        for client, listener in zip(self.clients, self.listeners, strict=True):
            # Keys then expire only when a command meets them, which is the same on both sides.
            for setup in (
                "DEBUG SET-ACTIVE-EXPIRE 0",
                self.enable_events,
            ):
                if (reply := client.call(setup)).text != b"OK":
                    raise RuntimeError(f"{setup}: {reply}")
            listener.socket.sendall(encode([SUBSCRIBE.encode().split()]))
            listener.receive(b":1\r\n")

    def close(self) -> None:
        for connection in self.clients + self.listeners:
            connection.close()

    def reset(self) -> None:
        self.started = time.monotonic()
        self._exchange(RESET)
        self.events()

    def play(self, steps: list[Step]) -> Difference | None:
        self.reset()
        commands = commands_of(steps)
        before = self._changes()
        ours, theirs = self._exchange(encode(commands))
        our_events, their_events = self.events()
        difference = self._compare(commands, ours, theirs)
        if difference:
            return Difference(difference.subject, _lines(commands, theirs) + difference.transcript)
        if not self.has_same_events(our_events, their_events):
            return _events_difference(
                [
                    f"{self.enable_events} => OK",
                    f"@events {SUBSCRIBE} => […]",
                    *_lines(commands, theirs),
                ],
                our_events,
                their_events,
            )
        mine, other = (new - old for old, new in zip(before, self._changes(), strict=True))
        # A module counts a change whenever it propagates a command, whatever that did.
        if (
            self.reads is READS
            and self.servers[1].name.startswith("redis")
            and not same_changes(commands, mine, other)
        ):
            note = f"# Changes for the save rules: {other} in the oracle, {mine} in Troupe"
            return Difference("changes", [*_lines(commands, theirs), note])
        difference = self._compare_data()
        if difference:
            difference.transcript[:0] = _lines(commands, theirs)
        return difference

    def _exchange(self, requests: bytes) -> tuple[bytes, bytes]:
        for client in self.clients:
            client.send(requests)
        return self.clients[0].receive(), self.clients[1].receive()

    def _changes(self) -> list[int]:
        replies = self._exchange(encode([[b"INFO", b"persistence"]]))
        return [int(CHANGES.findall(reply)[0]) for reply in replies]

    def events(self) -> tuple[bytes, bytes]:
        """The notifications since the last call."""
        self._exchange(encode([[b"PUBLISH", b"__keyspace@end", b""]]))
        return self.listeners[0].receive(LAST_EVENT), self.listeners[1].receive(LAST_EVENT)

    def _compare(self, commands: list[Command], ours: bytes, theirs: bytes) -> Difference | None:
        if ours == theirs:
            return None
        elapsed = int((time.monotonic() - self.started) * 1000) + 1
        before = b"_\r\n"
        pairs = zip(_pair_up(commands, ours), _pair_up(commands, theirs), strict=True)
        for (command, our_bytes), (_, their_bytes) in pairs:
            if our_bytes != their_bytes:
                mine, other, previous = parse(our_bytes + their_bytes + before)
                oracle = self.servers[1].name
                if not (
                    self.is_also_allowed(command, mine, other)
                    or is_allowed(oracle, command, mine, other, previous, elapsed)
                ):
                    notes = [f"# {spell(command)}", f"#   oracle: {other}", f"#   Troupe: {mine}"]
                    return Difference(command[0].upper().decode(), notes)
            before = their_bytes
        return None

    def _compare_data(self) -> Difference | None:
        # Valkey has no arrays, and refuses to scan for them.
        kinds = [
            it for it in self.reads if it != b"array" or self.servers[1].name.startswith("redis")
        ]
        for db in DATABASES:
            listing = [[b"SELECT", db]]
            listing += [[b"SCAN", b"0", b"COUNT", b"1000", b"TYPE", kind] for kind in kinds]
            ours, theirs = self._exchange(encode(listing))
            reads = []
            for kind, page in zip(kinds, parse(theirs)[1:], strict=True):
                for key in page.items[1].items:
                    for name, *rest in [*self.reads[kind], [b"PEXPIRETIME"]]:
                        reads.append([name, key.text, *rest])
            our_data, their_data = self._exchange(encode(reads))
            if difference := self._compare(listing + reads, ours + our_data, theirs + their_data):
                difference.transcript.insert(0, f"# Afterwards, in database {db.decode()}:")
                return difference
        return None


def _events_difference(lines: list[str], ours: bytes, theirs: bytes) -> Difference:
    for mine, other in zip_longest(parse(ours), parse(theirs)):
        if other:
            lines.append(f"@events => {other}")
        if mine != other:
            lines.append(f"#   Troupe: {mine or 'nothing'}")
    return Difference("notifications", lines)
