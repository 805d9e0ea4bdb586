"""The best way round, far from both ends, where Valhalla's usual search sees only main roads."""

import pytest

from chalicelib.maps.embedded import EmbeddedEngine
from chalicelib.maps.roads import Vehicle
from chalicelib.maps.search import SearchCache
from tests.maps.driving import best, capped, length, streets
from tests.support.drawn import plot

MAIN = {"highway": "primary", "maxspeed": "72"}
BLOCKS = range(0, 2_001, 100)


def two_towns(apart_km, far_road=True):
    """A main road joins them. Half way, a village street runs 100 m beside 400 m of it.

    The towns have so many junctions with main roads that the search has given up minor ones when it leaves.
    """
    end, middle = 1_000 * apart_km, 500 * apart_km
    ways = {}
    for edge, side in ((0, -1), (end, 1)):
        for at in BLOCKS:
            tags = {"name": "Town"} | ({} if at % 400 else {"highway": "secondary"})
            ways[tuple((edge + side * x, at) for x in BLOCKS)] = tags
            ways[tuple((edge + side * at, y) for y in BLOCKS)] = tags | ({} if at % 400 else MAIN)
    stops = sorted({*range(0, end + 1, 1_000), middle - 200, middle + 200})
    ways[tuple((x, 0) for x in stops)] = MAIN | {"name": "Main"}
    village = (middle - 200, 0), (middle - 200, 100), (middle + 200, 100), (middle + 200, 0)
    ways[village] = {"name": "Village"}
    if far_road:
        far = (middle - 9_000, 0), (middle - 9_000, -20_000), (middle + 9_000, -20_000), (middle + 9_000, 0)
        ways[far] = MAIN | {"name": "Far"}
    town = plot(ways)
    ends = town[-1_100, 1_100], town[end + 1_100, 1_100]
    return town, ends, (town[middle - 200, 0], town[middle, 0], town[middle + 200, 0])


@pytest.mark.slow
@pytest.mark.parametrize("apart_km", [60, 300])
@pytest.mark.parametrize("far_road", [True, False], ids=["a far way round", "no other way round"])
@pytest.mark.parametrize("kmh", [0, 2], ids=["closed", "jammed"])
@pytest.mark.parametrize("is_crowded", [False, True])
def test_the_village_street_is_found(apart_km, far_road, kmh, is_crowded, monkeypatch):
    if is_crowded:
        monkeypatch.setattr("chalicelib.maps.search._CROWDED_EDGES", 1)
    town, ends, high_street = two_towns(apart_km, far_road)

    path = best(town, *ends, capped(town, high_street, kmh=kmh))

    assert "Village" in streets(path)
    assert length(path) == pytest.approx(length(best(town, *ends)) + 200, abs=10)


def test_a_light_jam_is_driven_through():
    """It costs 10 s, and the village street 40 s."""
    town, ends, high_street = two_towns(60)

    assert "Village" not in streets(best(town, *ends, capped(town, high_street, kmh=48)))


def test_a_search_with_more_restrictions_asks_again_only_for_what_they_touch(monkeypatch):
    town, ends, high_street = two_towns(300)
    closed, cache, asked = capped(town, high_street), SearchCache(), []
    route = EmbeddedEngine.route
    monkeypatch.setattr(EmbeddedEngine, "route", lambda *given: asked.append(1) or route(*given))

    def way(*also_closed):
        asked.clear()
        traffic = capped(town, high_street, *also_closed) if also_closed else closed
        return streets(town.router.routes(*ends, Vehicle.CAR, traffic, count=1, cache=cache)[0])

    assert "Village" in way()
    assert "Village" in way((town[-2_000, 1_900], town[-2_000, 2_000]))
    assert not asked
    village_street = town[149_800, 100], town[150_200, 100]
    assert "Far" in way((town[-2_000, 1_900], town[-2_000, 2_000]), village_street)
    assert asked
