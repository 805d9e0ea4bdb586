import pytest

from chalicelib.errors import Invalid
from chalicelib.geo.measure import WGS84
from chalicelib.geo.planar import box, circle
from chalicelib.geo.shape import Position
from chalicelib.maps.geocoder.model import Address, Poi, UnknownAddress
from tests.support.drawn import draw

FUEL = ["urn:service:fuel"]

TOWN = draw(
    """
                        3
                             a   b   e    f
       1    4  5  6  7         8       9 0
    A----------------------------------------B
              2              d   c   h    g
    """,
    nodes={
        "1": {"amenity": "fuel", "name": "First"},
        "2": {"amenity": "fuel", "brand": "Second"},
        "3": {"amenity": "fuel", "name": "Far"},
        "4": {"amenity": "charging_station", "name": "Plug"},
        "5": {"amenity": "fuel", "name": "Depot", "access": "private"},
        "6": {"amenity": "restaurant", "tourism": "hotel", "name": "Inn"},
        "7": {"amenity": "cafe", "name": "Bean"},
        "8": {"amenity": "fuel"},
        "9": {"amenity": "fast_food", "name": "Chips"},
        "0": {"amenity": "fast_food", "name": "Noodles"},
    },
    outlines={
        "abcda": {"amenity": "fuel", "building": "roof", "name": "Twice"},
        "efghe": {"amenity": "fast_food", "building": "yes"},
    },
)


def names(pois: list[Poi]) -> list[str | None]:
    return [poi.name for poi in pois]


def test_public_stations_come_once_each_in_driving_order() -> None:
    found = TOWN.geocoder.pois_along(TOWN.road("AB"), 150, FUEL, 10)
    assert names(found) == ["First", "Second", "Twice"]
    assert [poi.offset_m for poi in found] == pytest.approx([300, 1000, 2700], abs=1)
    assert [poi.distance_m for poi in found] == pytest.approx([100] * 3, abs=1)
    assert (found[0].id, found[0].position) == (f"node/{list(TOWN.positions).index('1') + 1}", TOWN["1"])


def test_direction_range_and_limit() -> None:
    assert names(TOWN.geocoder.pois_along(TOWN.road("BA"), 310, FUEL, 2)) == ["Twice", "Far"]
    assert TOWN.geocoder.pois_along(TOWN.road("AB"), 90, FUEL, 10) == []
    assert names(TOWN.geocoder.pois_along(TOWN.road("1"), 0, FUEL, 10)) == ["First"]
    with pytest.raises(Invalid, match="range"):
        TOWN.geocoder.pois_along(TOWN.road("AB"), -1, FUEL, 10)


def test_a_route_that_doubles_back_lists_its_first_pass() -> None:
    found = TOWN.geocoder.pois_along(TOWN.road("ABA"), 150, FUEL, 10)
    assert [poi.offset_m for poi in found] == pytest.approx([300, 1000, 2700], abs=1)


def test_a_parent_includes_its_children_and_a_thing_in_two_categories_comes_once() -> None:
    found = TOWN.geocoder.pois_along(TOWN.road("AB"), 150, ["urn:service:lodging", "urn:service:food"], 10)
    assert names(found) == ["Inn", "Bean", "Chips", "Noodles"]
    assert found[1].category == "urn:service:food.cafe"


def test_offsets_hold_after_a_thousand_kilometres() -> None:
    start = Position(*WGS84.fwd(*TOWN["A"], 270, 1_000_000)[:2])
    found = TOWN.geocoder.pois_along((start, *TOWN.road("AB")), 150, FUEL, 10)
    assert [poi.offset_m for poi in found] == pytest.approx([1_000_300, 1_001_000, 1_002_700], abs=1)


def test_a_region_lists_the_nearest_first() -> None:
    found = TOWN.geocoder.pois_in(circle(TOWN["3"], 1100), TOWN["3"], FUEL, 10)
    assert names(found) == ["Far", "Twice", "Second"]
    assert [poi.distance_m for poi in found] == pytest.approx([0, 728, 1077], abs=1)
    assert names(TOWN.geocoder.pois_in(box(-180, -90, 180, 90), TOWN["A"], [], 2)) == ["First", "Plug"]


def test_the_antimeridian_is_no_barrier() -> None:
    island = draw(
        """
         1       2
        A-B
        """,
        nodes={"1": {"amenity": "fuel", "name": "West"}, "2": {"amenity": "fuel", "name": "East"}},
        origin=Position(179.995, -16.8),
    )
    assert island["2"].lon < 0
    assert names(island.geocoder.pois_along(island.road("21"), 10, FUEL, 9)) == ["East", "West"]
    assert names(island.geocoder.pois_in(circle(island["A"], 2000), island["A"], FUEL, 9)) == [
        "West",
        "East",
    ]


def test_a_map_of_roads_alone_answers_with_nothing() -> None:
    bare = draw("A--B")
    assert bare.geocoder.pois_along(bare.road("AB"), 1000, [], 10) == []
    assert bare.geocoder.pois_in(circle(bare["A"], 1000), bare["A"], [], 10) == []
    with pytest.raises(Invalid, match="no area"):
        bare.geocoder.find_area(["Aston"])
    with pytest.raises(UnknownAddress, match="no street"):
        bare.geocoder.locate(Address(a3="Aston", road="High Street", house_number="1"))
