"""Expected ids and positions are those in the extract."""

from pathlib import Path

import pytest
import shapely

from chalicelib.geo.measure import distance_m
from chalicelib.geo.planar import flatten
from chalicelib.geo.shape import Position
from chalicelib.maps.current import RoadMap, open_map
from chalicelib.maps.geocoder.model import Address, UnknownAddress
from chalicelib.maps.roads import Vehicle
from chalicelib.maps.sources import bundle_for

POST_OFFICE = Position(9.5220934, 47.1386403)  # node 326058701, inside Städtle 38
TRIESEN, SCHAAN = Position(9.5274876, 47.106994), Position(9.510312, 47.1663397)


@pytest.fixture(scope="module")
def land(shared_data: Path) -> RoadMap:
    return open_map(bundle_for(shared_data / "maps/liechtenstein.osm.pbf"))


@pytest.mark.parametrize(
    "address",
    [
        Address(a3="Vaduz", road="Städtle", house_number="38"),
        Address(country="LIE", a2="Oberland", a3="VADUZ", a6="staedtle", house_number="38", postcode="9490"),
    ],
)
def test_a_door_in_vaduz(land: RoadMap, address: Address) -> None:
    assert distance_m(land.geocoder.locate(address), POST_OFFICE) < 15


def test_the_next_town_does_not_have_that_street(land: RoadMap) -> None:
    with pytest.raises(UnknownAddress, match="'Schaan'; it has one in Vaduz"):
        land.geocoder.locate(Address(a3="Schaan", road="Städtle", house_number="38"))


@pytest.mark.parametrize("town", ["Balzers", "Triesen", "Vaduz", "Schaan", "Ruggell"])
def test_a_street_through_several_towns_gives_a_point_in_the_one_named(land: RoadMap, town: str) -> None:
    found = land.geocoder.locate(Address(a3=town, road="Landstr."))
    assert flatten(land.geocoder.find_area([town]).shape).contains(shapely.Point(found))


def test_vaduz_has_seven_parts(land: RoadMap) -> None:
    area = flatten(land.geocoder.find_area(["Oberland", "Vaduz"], country="Liechtenstein").shape)
    assert shapely.get_num_geometries(area) == 7
    assert area.contains(shapely.Point(POST_OFFICE))
    assert not area.contains(shapely.Point(SCHAAN))


def test_fuel_from_triesen_to_schaan(land: RoadMap) -> None:
    best = land.router.routes(TRIESEN, SCHAAN, Vehicle.CAR, {})[0]
    found = land.geocoder.pois_along(best.points, 100, ["urn:service:fuel"], 50)
    assert [poi.id for poi in found] == ["way/364544542", "node/572519925", "way/136705442", "way/399332603"]
