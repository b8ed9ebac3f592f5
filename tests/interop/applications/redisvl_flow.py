from embeddings import DIMENSIONS, embed
from jobs import PORT
from redisvl.extensions.cache.llm import SemanticCache
from redisvl.extensions.message_history import SemanticMessageHistory
from redisvl.extensions.router import Route, SemanticRouter
from redisvl.index import SearchIndex
from redisvl.query import CountQuery, FilterQuery, TextQuery, VectorQuery, VectorRangeQuery
from redisvl.query.filter import Geo, GeoRadius, Num, Tag, Text
from redisvl.redis.utils import array_to_buffer
from redisvl.utils.vectorize import CustomVectorizer

URL = f"redis://127.0.0.1:{PORT}"
VECTORIZER = CustomVectorizer(embed)
PRODUCTS = [
    ("red running shoes", "sport-wear", 80, "2.35,48.85"),
    ("blue running shorts", "sport-wear", 30, "13.4,52.52"),
    ("cast iron pan", "kitchen", 45, "2.30,48.80"),
]


def search(storage, algorithm):
    vector = {"dims": DIMENSIONS, "algorithm": algorithm, "distance_metric": "cosine"}
    fields = [
        {"name": "title", "type": "text"},
        {"name": "kind", "type": "tag"},
        {"name": "price", "type": "numeric", "attrs": {"sortable": True}},
        {"name": "place", "type": "geo"},
        {"name": "embedding", "type": "vector", "attrs": vector},
    ]
    head = {"name": storage, "prefix": storage, "storage_type": storage}
    index = SearchIndex.from_dict({"index": head, "fields": fields}, redis_url=URL)
    index.create()
    pack = (lambda it: array_to_buffer(it, "float32")) if storage == "hash" else list
    names = "title", "kind", "price", "place", "embedding"
    index.load([dict(zip(names, (*it, pack(embed(it[0]))), strict=True)) for it in PRODUCTS])
    index = SearchIndex.from_existing(storage, redis_url=URL)

    def prices(query):
        return [int(found["price"]) for found in index.query(query)]

    near = embed("red running shoes"), "embedding", ["price"]
    assert prices(VectorQuery(*near, num_results=2)) == [80, 30]
    cheap_sport = (Tag("kind") == "sport-wear") & (Num("price") < 50)
    assert prices(VectorQuery(*near, filter_expression=cheap_sport)) == [30]
    assert prices(VectorRangeQuery(*near, distance_threshold=0.1)) == [80]
    in_paris = Geo("place") == GeoRadius(2.35, 48.85, 20, "km")
    assert prices(FilterQuery(in_paris, ["price"], sort_by="price")) == [45, 80]
    words = TextQuery("iron", "title", text_scorer="BM25", return_fields=["price"], stopwords=None)
    assert prices(words) == [45]
    assert index.query(CountQuery(Text("title") % "run*")) == 2
    index.delete(drop=True)
    assert not index.exists() and not index.client.keys(f"{storage}:*")


def cache():
    settings = {"vectorizer": VECTORIZER, "redis_url": URL, "distance_threshold": 0.2, "ttl": 900}
    settings["filterable_fields"] = [{"name": "user", "type": "tag"}]
    SemanticCache(**settings).store("the capital of France", "Paris", filters={"user": "ada"})
    answers = SemanticCache(**settings)
    assert answers.check("capital of France")[0]["response"] == "Paris"
    assert not answers.check("how tall is Everest")
    assert not answers.check("capital of France", filter_expression=Tag("user") == "bob")
    answers.clear()
    assert not answers.check("the capital of France")


def remember_and_route():
    history = SemanticMessageHistory("chat", vectorizer=VECTORIZER, redis_url=URL)
    history.store("my cat is called Tom", "noted")
    history.store("book a flight", "where to")
    assert history.get_recent(1, as_text=True) == ["where to"]
    assert history.get_relevant("cat is called", as_text=True) == ["my cat is called Tom"]
    routes = [Route(name=it, references=[f"all about {it} today", it]) for it in ("cats", "tax")]
    router = SemanticRouter("topics", routes, VECTORIZER, redis_url=URL)
    assert router("tax").name == "tax"


search("hash", "hnsw")
search("json", "flat")
cache()
remember_and_route()
print("passed")
