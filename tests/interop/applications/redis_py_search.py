import redis
from jobs import PORT
from redis.commands.search import reducers
from redis.commands.search.aggregation import AggregateRequest, Desc
from redis.commands.search.field import NumericField, TagField, TextField
from redis.commands.search.index_definition import IndexDefinition
from redis.commands.search.query import NumericFilter, Query
from redis.commands.search.suggestion import Suggestion

client = redis.Redis("127.0.0.1", PORT, decode_responses=True)
index = client.ft("books")
fields = [TextField("title", weight=2), TagField("genre"), NumericField("year", sortable=True)]
index.create_index(fields, definition=IndexDefinition(prefix=["book:"]))
BOOKS = [("The Time Machine", "sf", 1895), ("Hard Times", "novel", 1854), ("Dune", "sf", 1965)]
for number, (title, genre, year) in enumerate(BOOKS):
    client.hset(f"book:{number}", mapping={"title": title, "genre": genre, "year": year})

found = index.search(Query("time").sort_by("year").highlight(["title"], ("[", "]")))
assert [doc.title for doc in found.docs] == ["Hard [Times]", "The [Time] Machine"]
assert index.search(Query("*").add_filter(NumericFilter("year", 1890, 1900)).dialect(1)).total == 1
assert index.search(Query("@genre:{$genre}").no_content(), {"genre": "sf"}).total == 2
counts = AggregateRequest("*").group_by("@genre", reducers.count().alias("n")).sort_by(Desc("@n"))
first = index.aggregate(counts.cursor(count=1))
rows = first.rows + index.aggregate(first.cursor).rows
assert rows == [["genre", "sf", "n", "2"], ["genre", "novel", "n", "1"]]

index.alter_schema_add([TagField("shelf")])
index.aliasadd("library")
assert int(client.ft("library").info()["num_docs"]) == 3
assert sorted(index.tagvals("genre")) == ["novel", "sf"]
assert index.spellcheck("dume")["dume"][0]["suggestion"] == "dune"
assert "UNION" in index.explain("time")
index.sugadd("titles", Suggestion("Dune"), Suggestion("Dubliners", 2))
assert [it.string for it in index.sugget("titles", "du")] == ["Dubliners", "Dune"]
index.dropindex(delete_documents=True)
assert client.keys() == ["titles"]
print("passed")
