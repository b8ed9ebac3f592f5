import datetime

from embeddings import DIMENSIONS, embed
from redis_om import (
    EmbeddedJsonModel,
    Field,
    HashModel,
    JsonModel,
    KNNExpression,
    Migrator,
    VectorFieldOptions,
)
from redisvl.redis.utils import array_to_buffer

VECTORS = VectorFieldOptions.flat(
    VectorFieldOptions.TYPE.FLOAT32, DIMENSIONS, VectorFieldOptions.DISTANCE_METRIC.COSINE
)


class Customer(HashModel, index=True):
    email: str = Field(index=True)
    age: int = Field(index=True, sortable=True)
    joined: datetime.date = Field(index=True)
    bio: str = Field(index=True, full_text_search=True)


class Address(EmbeddedJsonModel, index=True):
    city: str = Field(index=True)


class Shop(JsonModel, index=True):
    name: str = Field(index=True)
    address: Address
    goods: list[str] = Field(index=True)
    embedding: list[float] = Field(vector_options=VECTORS)
    distance: float | None = None


def ages(query):
    return [customer.age for customer in query.sort_by("age").all()]


def names(query):
    return [shop.name for shop in query.all()]


Migrator().run()
Migrator().run()
for name, age, bio in ("ada", 36, "writes programs"), ("bo.b", 20, "sails"), ("cy", 51, "programs"):
    Customer(email=f"{name}@example.com", age=age, joined=f"20{age}-01-01", bio=bio).save()
assert ages(Customer.find(Customer.email == "bo.b@example.com")) == [20]
assert ages(Customer.find((Customer.age > 40) | (Customer.age <= 20))) == [20, 51]
assert ages(Customer.find(~(Customer.age == 51), Customer.bio % "program")) == [36]
assert ages(Customer.find(Customer.joined > datetime.date(2030, 1, 1))) == [36, 51]
Customer.find(Customer.age < 30).delete()
assert Customer.find().count() == 2

for name, city, goods in ("bread shop", "New York", ["rye"]), ("tea room", "Oslo", ["tea", "rye"]):
    Shop(name=name, address=Address(city=city), goods=goods, embedding=embed(name)).save()
assert names(Shop.find(Shop.address.city == "New York")) == ["bread shop"]
assert names(Shop.find(Shop.goods << ["tea"])) == ["tea room"]
nearest = KNNExpression(1, Shop.embedding, Shop.distance, array_to_buffer(embed("tea"), "float32"))
assert names(Shop.find(knn=nearest)) == ["tea room"]
print("passed")
