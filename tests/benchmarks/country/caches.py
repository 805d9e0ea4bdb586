"""Routes under traffic from a map that is read on demand, beside those from the whole map."""

import random
from collections import Counter

import pytest

from chalicelib import times
from chalicelib.errors import Invalid
from chalicelib.geo.shape import Position
from chalicelib.maps.bundle import ROAD_INDEX, read_manifest
from chalicelib.maps.current import open_map
from chalicelib.maps.embedded import EmbeddedEngine
from chalicelib.maps.graph import Archive
from chalicelib.maps.road_index import RoadIndexFile
from chalicelib.maps.roads import Vehicle
from chalicelib.maps.router import Router
from chalicelib.traffic.live import LiveTraffic
from tests.benchmarks.country.layout import copies
from tests.benchmarks.planning import somewhere

ROUTES, EMPTIED_EVERY, SMALL_CACHE_MIB = 200, 10, 16

_BESIDE_THE_WAY_M = 5_000


def compare(bundle, unpacked, side):
    """Counts the answers that differ with an `empty` cache and a `small` one, and that one's `evictions`.

    `unpacked` is the bundle's whole content, with no traffic written into it.
    """
    road_index = RoadIndexFile(unpacked / ROAD_INDEX)
    whole = Router(EmbeddedEngine(unpacked, road_index), road_index, read_manifest(bundle).bounds)
    small = open_map(bundle, SMALL_CACHE_MIB * 2**20).router
    chance, found, clear = random.Random(1), Counter(), Archive.clear

    def counted(archive, tile_id):
        found["evictions"] += 1
        clear(archive, tile_id)

    while found["routes"] < ROUTES:
        ends, traffic = _ends(chance, side), LiveTraffic()
        traffic.include([ends], _BESIDE_THE_WAY_M)
        restrictions = traffic.restrictions(Vehicle.CAR, times.now())
        if found["asked"] % EMPTIED_EVERY == 0:
            empty = open_map(bundle).router
        expected = _answer(whole, ends, restrictions)
        found.update(asked=1, routes=isinstance(expected, list))
        found["empty"] += _answer(empty, ends, restrictions) != expected
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Archive, "clear", counted)
            found["small"] += _answer(small, ends, restrictions) != expected
    return found


def _ends(chance, side):
    """Most trips stay in a copy or go to one beside it. One in twenty goes anywhere."""
    start, reach = chance.choice(copies(side)), chance.choices([0, 1, 2, side], [8, 8, 3, 1])[0]
    near = [
        each for each in copies(side) if all(abs(a - b) <= reach for a, b in zip(each, start, strict=True))
    ]
    return tuple(Position(*copy.shifted(*somewhere(chance))) for copy in (start, chance.choice(near)))


def _answer(router, ends, restrictions):
    """Every path with its points, edges and times, or the reason why there is none."""
    try:
        return router.routes(*ends, Vehicle.CAR, restrictions)
    except Invalid as refusal:
        return str(refusal)
