"""What a server says of its own commands."""

from contextlib import closing
from typing import NamedTuple

from servers import Server
from wire import Connection, Reply

DATA_GROUPS = {
    "string",
    "generic",
    "list",
    "hash",
    "set",
    "sorted-set",
    "stream",
    "bitmap",
    "hyperloglog",
    "geo",
    "array",
}
# These need files, replicas or other servers, and have tests of their own.
NOT_RANDOMISED = {"dump", "restore", "restore-asking", "migrate", "wait", "waitaof"}
# No peer has this one.
NOT_RANDOMISED |= {"himport|help"}


class Description(NamedTuple):
    group: str
    info: Reply
    """Its entry in COMMAND INFO."""
    keywords: set[bytes]


def _keywords(docs: Reply) -> set[bytes]:
    fields = docs.fields()
    found = {fields[b"token"].text} if b"token" in fields else set()
    return found.union(*map(_keywords, fields.get(b"arguments", Reply(b"*")).items))


def describe(server: Server) -> dict[str, Description]:
    """Everything in COMMAND LIST by name, with subcommands as `object|help`."""
    with closing(Connection(server.port)) as connection:
        connection.call("HELLO 3")
        names = [name.text.decode() for name in connection.call("COMMAND LIST").items]
        docs = connection.call(f"COMMAND DOCS {' '.join(names)}").fields()
        infos = connection.call(f"COMMAND INFO {' '.join(names)}").items
    descriptions = {}
    for name, info in zip(names, infos, strict=True):
        own = docs[name.encode()]
        descriptions[name] = Description(own.fields()[b"group"].text.decode(), info, _keywords(own))
    return descriptions
