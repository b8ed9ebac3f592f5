"""Random points and polygons lie to each other as they do in RediSearch."""

from random import Random

import pytest
import redis

from datasets import connect
from servers import WITH_MODULES

CORNERS = [(0, 0), (0, 6), (6, 6), (6, 0)]


def on_a_grid(dice, x, y):
    """Such shapes touch in every way."""
    return f"{x} {y}"


def across_the_antimeridian(dice, x, y):
    """None touch, as RediSearch's edges follow an ellipsoid."""
    return f"{179.7 + x / 10 + dice.random() / 100} {40 + y / 10 + dice.random() / 100}"


def shape(dice, place):
    def ring(points):
        placed = [place(dice, *point) for point in points]
        return f"({','.join(placed + placed[:1])})"

    points = [(dice.randint(0, 6), dice.randint(0, 6)) for _ in range(dice.randint(3, 5))]
    match dice.randrange(5):
        case 0:
            return f"POINT({place(dice, *points[0])})"
        case 1:
            return f"POLYGON({ring(CORNERS)},{ring(points[:3])})"
    return f"POLYGON({ring(points)})"


def search(client, relation, wkt):
    options = "PARAMS", 2, "p", wkt, "DIALECT", 3, "NOCONTENT", "LIMIT", 0, 1000
    try:
        return set(client.execute_command("FT.SEARCH", "i", f"@g:[{relation} $p]", *options)[1:])
    except redis.ResponseError as error:
        # A shape may have several flaws, and each server names one.
        return str(error).partition("Geometry has")[0]


@pytest.mark.parametrize(
    ("system", "place"), [("FLAT", on_a_grid), ("SPHERICAL", across_the_antimeridian)]
)
def test_random_shapes_relate_as_in_redisearch(troupe, start, system, place):
    clients, dice, found = [connect(troupe), connect(start(WITH_MODULES))], Random(1), set()
    for client in clients:
        client.execute_command("FT.CREATE", "i", "SCHEMA", "g", "GEOSHAPE", system)
    for _ in range(300):
        key, document, query = f"k{dice.randrange(60)}", shape(dice, place), shape(dice, place)
        for client in clients:
            client.delete(key)
            client.hset(key, "g", document)
        for relation in "WITHIN", "CONTAINS", "INTERSECTS", "DISJOINT":
            ours, theirs = (search(client, relation, query) for client in clients)
            assert ours == theirs, (relation, query)
            found |= {relation} if ours and isinstance(ours, set) else set()
    assert len(found) == 4
