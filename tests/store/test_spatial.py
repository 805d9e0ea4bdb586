from collections import defaultdict
from collections.abc import Iterable
from random import Random

import pytest
from shapely.geometry.base import BaseGeometry

from chalicelib.geo.planar import box, circle, meet
from chalicelib.geo.shape import Position
from chalicelib.store import index, spatial
from chalicelib.store.index import Entry, Hit, Range
from chalicelib.store.spatial import Layer
from tests.geo.drawing import AWKWARD_PLACES, line, point, random_geometry

LAYER = Layer("things", 16)
EARTH = box(-180, -90, 180, 90)
LANDMARKS = [
    EARTH,
    box(179, -1, -179, 1),
    box(170, -20, 180, 0),
    box(-180, 0, -170, 20),
    box(10, 80, 20, 90),
    box(-180, -90, 180, -89),
    line((0, -1), (0, 1)),
    line((-1, 0), (0, 0)),
    line((180, -30), (180, 30)),
    *(point(*place) for place in AWKWARD_PLACES),
]


class Table:
    """The index's rows in memory, so that a test can afford thousands of look-ups and count their cost."""

    def __init__(self) -> None:
        self.partitions: dict[str, list[Hit]] = defaultdict(list)
        self.queries = self.rows_read = 0

    def add(self, key: str, geometry: BaseGeometry, layer: Layer = LAYER) -> frozenset[Entry]:
        entries = spatial.entries(layer, key, geometry)
        for entry in entries:
            self.partitions[entry.partition].append(Hit(key, entry.sort, entry.payload))
        return entries

    def search(self, ranges: Iterable[Range]) -> dict[Range, list[Hit]]:
        answers = {
            each: [hit for hit in self.partitions.get(each.partition, ()) if hit.sort.startswith(each.prefix)]
            for each in ranges
        }
        self.queries, self.rows_read = len(answers), sum(map(len, answers.values()))
        return answers


@pytest.fixture
def table(monkeypatch: pytest.MonkeyPatch) -> Table:
    table = Table()
    monkeypatch.setattr(index, "search_each", table.search)
    return table


def meeting(stored: dict[str, BaseGeometry], keys: Iterable[str], wanted: BaseGeometry) -> set[str]:
    return {key for key in keys if meet(stored[key], wanted)}


@pytest.mark.slow
@pytest.mark.parametrize("layer", [LAYER, Layer("coarse", 10)])
def test_search_equals_brute_force_within_bounded_costs(table: Table, layer: Layer) -> None:
    random = Random(layer.finest_level)
    shapes = LANDMARKS + [random_geometry(random) for _ in range(100)]
    stored = {str(number): shape for number, shape in enumerate(shapes)}
    for key, geometry in stored.items():
        assert len(table.add(key, geometry, layer)) <= 2 * spatial.MAX_CELLS
    for wanted in LANDMARKS + [random_geometry(random) for _ in range(60)]:
        assert meeting(stored, spatial.search(layer, wanted), wanted) == meeting(stored, stored, wanted)
        assert table.queries <= 32


@pytest.mark.usefixtures("stack")
def test_search_on_dynamodb_equals_brute_force() -> None:
    stored = {f"key#{number}": shape for number, shape in enumerate(LANDMARKS)}
    for key, geometry in stored.items():
        index.write(key, spatial.entries(LAYER, key, geometry), ())
    for wanted in EARTH, point(-180, 0), point(-5, 90), circle(Position(24.94, 60.17), 30):
        assert meeting(stored, spatial.search(LAYER, wanted), wanted) == meeting(stored, stored, wanted)
    assert spatial.search(Layer("others", 16), EARTH) == set()


def test_a_point_costs_two_entries_and_a_query_for_every_second_level(table: Table) -> None:
    assert len(table.add("here", point(9.5, 47.1))) == 2
    assert spatial.search(LAYER, point(9.5, 47.1)) == {"here"}
    assert table.queries == 16 // 2


def test_items_elsewhere_are_not_read(table: Table) -> None:
    random = Random(6)
    table.add("near", line((9.5, 47.1), (9.52, 47.13)))
    for number in range(200):
        lon, lat = random.uniform(10, 30), random.uniform(48, 60)
        table.add(str(number), line((lon, lat), (lon + 0.1, lat + 0.1)))
    assert spatial.search(LAYER, point(9.5, 47.1)) == {"near"}
    assert table.rows_read == 1


def test_reads_in_a_crowd_grow_with_the_answer(table: Table) -> None:
    random = Random(7)
    sites = {str(n): point(random.uniform(24.84, 25.04), random.uniform(60.12, 60.22)) for n in range(1_000)}
    for key, site in sites.items():
        table.add(key, site)
    nearby = circle(Position(24.94, 60.17), 1_000)
    answer = meeting(sites, sites, nearby)
    assert spatial.search(LAYER, nearby) == answer
    assert table.rows_read <= 3 * len(answer) + 20


def test_stored_bounds_drop_a_stranger_in_the_same_cell(table: Table) -> None:
    table.add("road", line((9.5, 47.1), (9.5001, 47.1)))
    assert spatial.search(LAYER, point(9.5, 47.1001)) == set()
    assert table.rows_read == 1


def test_writes_spread_over_partitions(table: Table) -> None:
    random = Random(8)
    for number in range(200):
        table.add(str(number), point(random.uniform(5, 15), random.uniform(45, 55)))
    # Half of the 400 entries go to the wide tier, about 50 to each of its four shards.
    assert max(map(len, table.partitions.values())) < 70


@pytest.mark.parametrize("level", [8, 15, 26])
def test_a_layer_refuses_a_level_that_is_never_stored(level: int) -> None:
    with pytest.raises(ValueError, match="even, from 10 to 24"):
        Layer("things", level)
