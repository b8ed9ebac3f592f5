"""A graph's checkpoints and a store: written by one run, and read by a second after a restart."""

import operator
import sys
from typing import Annotated, TypedDict

from embeddings import DIMENSIONS, embed
from jobs import PORT
from langgraph.checkpoint.redis import RedisSaver
from langgraph.graph import START, StateGraph
from langgraph.store.redis import RedisStore
from langgraph.types import Command, interrupt

URL = f"redis://127.0.0.1:{PORT}"
THREAD = {"configurable": {"thread_id": "thread-1"}}
INDEX = {"dims": DIMENSIONS, "embed": lambda texts: list(map(embed, texts)), "fields": ["text"]}


class State(TypedDict):
    steps: Annotated[list[str], operator.add]


def write(graph, store):
    assert graph.invoke({"steps": []}, THREAD)["steps"] == ["drafted"]
    store.put(("users", "ada"), "food", {"text": "likes green tea"})
    store.put(("users", "ada"), "pet", {"text": "has a cat"})
    store.put(("users", "bob"), "food", {"text": "likes black tea"})


def read(graph, store):
    assert graph.get_state(THREAD).next == ("approve",)
    assert graph.invoke(Command(resume="approved"), THREAD)["steps"] == ["drafted", "approved"]
    assert [it.metadata["step"] for it in graph.get_state_history(THREAD)] == [2, 1, 0, -1]
    graph.checkpointer.delete_thread("thread-1")
    assert not list(graph.get_state_history(THREAD))
    assert store.get(("users", "bob"), "food").value == {"text": "likes black tea"}
    assert [it.key for it in store.search(("users", "ada"), query="a cat")] == ["pet", "food"]
    store.delete(("users", "bob"), "food")
    assert store.list_namespaces() == [("users", "ada")]


builder = StateGraph(State)
builder.add_node("draft", lambda _: {"steps": ["drafted"]})
builder.add_node("approve", lambda _: {"steps": [interrupt("Send it?")]})
builder.add_edge(START, "draft").add_edge("draft", "approve")
with (
    RedisSaver.from_conn_string(URL) as saver,
    RedisStore.from_conn_string(URL, index=INDEX) as store,
):
    saver.setup()
    store.setup()
    {"write": write, "read": read}[sys.argv[1]](builder.compile(saver, store=store), store)
print("passed")
