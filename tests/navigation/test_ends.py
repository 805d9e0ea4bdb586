"""Which road a trip's end goes to, and how a ferry shows in a route."""

import pytest

from chalicelib.geo.measure import distance_m
from tests.support.service import position_of, route_body
from tests.support.tmf import SITES, create

TUNNEL = {"highway": "primary", "tunnel": "yes", "layer": "-1"}
MOTORWAY = {"highway": "motorway", "maxspeed": "100", "oneway": "yes"}
FERRY = {"highway": "", "maxspeed": "", "route": "ferry", "motorcar": "yes", "foot": "yes"}
NO_STOPPING = {
    "tunnel": TUNNEL,
    "motorway": MOTORWAY,
    "ferry": FERRY,
    "dual carriageway": {"highway": "trunk", "maxspeed": "80", "oneway": "yes"},
}
each_road_without_stopping = pytest.mark.parametrize("tags", NO_STOPPING.values(), ids=NO_STOPPING)

# A character is 20 m. The point p is 20 m from BC and 40 m from Hill Street.
HILLSIDE = """
    A----B---------C----D
         |    p    |
         |         |
         E----e----F
"""


def hillside(service, tags, **options):
    return service.with_map(HILLSIDE, {"BC": tags, "EeF": {"name": "Hill Street"}}, scale=20, **options)


def door(street, number="7"):
    return {"addr:street": street, "addr:housenumber": number}


def to_address(service, origin, **address):
    return service.plan(origin, origin, destinationWGS84=None, destinationAddress=address)


def assert_ends_at(route, street, position):
    assert route.streets[-1] == street
    assert distance_m(route.ends[-1], position) < 1


@pytest.mark.slow
@pytest.mark.parametrize("tags", [{}, *NO_STOPPING.values()], ids=["street", *NO_STOPPING])
def test_an_address_ends_on_its_own_street_although_another_road_is_nearer(service, tags):
    town = hillside(service, tags, nodes={"p": door("Hill Street")})

    trip = to_address(service, town["A"], RD="hill street", HNO="7")

    assert_ends_at(trip.best, "Hill Street", town["e"])


def test_an_address_starts_on_its_own_street(service):
    town = hillside(service, {}, nodes={"p": door("Hill Street")})

    trip = service.plan(
        town["A"], town["D"], originWGS84=None, originAddress={"RD": "Hill Street", "HNO": "7"}
    )

    assert distance_m(position_of(trip.best.document["origin"]), town["e"]) < 1


def test_a_new_route_to_an_address_ends_on_its_street_too(service):
    town = hillside(service, {}, nodes={"p": door("Hill Street")})
    trip = to_address(service, town["A"], RD="Hill Street", HNO="7")
    service.subscribe(trip.url)

    service.close(town.along("BE", 0.5))
    service.settle()

    assert trip.best.streets == ["AB", "BC", "CF", "Hill Street"]


def test_a_site_placed_by_its_address_is_reached_by_its_own_street(service):
    town = hillside(service, {}, nodes={"p": door("Hill Street")})
    address = {"streetNr": "7", "streetName": "Hill", "streetType": "Street"}
    site = create(service, SITES, {"name": "Depot", "address": address})
    link = {"rel": "GeographicSite", "href": site["href"]}

    trip = service.plan(town["A"], town["A"], destinationWGS84=None, destinationLink=link)

    assert_ends_at(trip.best, "Hill Street", town["e"])


def test_an_address_on_a_footway_is_reached_by_the_nearest_road(service):
    ways = {"EeF": {"name": "Hill Street", "highway": "footway"}}
    town = service.with_map(HILLSIDE, ways, scale=20, nodes={"p": door("Hill Street")})

    trip = to_address(service, town["A"], RD="Hill Street", HNO="7")

    assert_ends_at(trip.best, "BC", town.along("BC", 0.5))


def test_a_point_ends_on_the_nearest_of_two_ordinary_roads(service):
    town = hillside(service, {})

    assert_ends_at(service.plan(town["A"], town["p"]).best, "BC", town.along("BC", 0.5))


@each_road_without_stopping
def test_a_point_ends_on_an_ordinary_road_that_is_about_as_near(service, tags):
    town = hillside(service, tags)

    assert_ends_at(service.plan(town["A"], town["p"]).best, "Hill Street", town["e"])


@each_road_without_stopping
def test_a_point_starts_on_an_ordinary_road_that_is_about_as_near(service, tags):
    town = hillside(service, tags)

    assert service.plan(town["p"], town["D"]).best.streets == ["Hill Street", "CF", "CD"]


@pytest.mark.slow
@each_road_without_stopping
def test_a_point_that_lies_on_such_a_road_stays_there(service, tags):
    town = hillside(service, tags)
    on_it = town.along("BC", 0.5)

    assert_ends_at(service.plan(town["A"], on_it).best, "BC", on_it)
    assert service.plan(on_it, town["D"]).best.streets == ["BC", "CD"]


@each_road_without_stopping
def test_such_a_road_is_the_end_when_no_other_is_near(service, tags):
    picture = """
        A----B-------------------C----D
                       p
    """
    town = service.with_map(picture, {"BC": tags}, scale=20)

    assert_ends_at(service.plan(town["A"], town["p"]).best, "BC", town.along("BC", 0.5))


def test_a_point_on_a_street_right_above_a_tunnel_ends_on_the_street(service):
    picture = """
           E--F
           |  |
        A--+--B
           |
           G
    """
    town = service.with_map(picture, {"AB": TUNNEL})
    crossing = town.along("EG", 0.5)

    route = service.plan(town["A"], crossing).best

    assert route.streets == ["AB", "FB", "EF", "EG"]


@pytest.fixture
def strait(service):
    return service.with_map("A--B-----C--D", {"BC": FERRY})


def ferries(route):
    return [segment.get("ferry") for segment in route.segments]


def test_a_planned_route_marks_its_ferry(service, strait):
    route = service.plan(strait["A"], strait["D"]).best

    assert (route.streets, ferries(route)) == (["AB", "BC", "CD"], [None, "true", None])


@pytest.mark.parametrize(("nodes", "marks"), [("ABCD", [None, "true", None]), ("AD", ["true"])])
def test_an_uploaded_route_marks_each_segment_that_takes_a_ferry(service, strait, nodes, marks):
    trip = service.plan(strait["A"], strait["D"], calculateRoute=False)

    assert ferries(service.upload(trip.url, *strait.road(nodes))) == marks


@pytest.mark.parametrize(("swapped", "field"), [(0, "origin"), (1, "segment[0]"), (3, "segment[2]")])
def test_an_uploaded_point_with_its_axes_swapped_is_refused_with_that_hint(service, block, swapped, field):
    trip = service.plan(block["A"], block["D"], calculateRoute=False)
    points = list(block.road("ABCD"))
    points[swapped] = points[swapped][::-1]

    refusal = str(service.post(f"{trip.url}/routes", route_body(*points)).expect(400).error)

    assert field in refusal
    assert "with latitude and longitude swapped it would be on the map" in refusal
    assert trip.document.get("link", []) == []


def test_an_uploaded_route_may_go_far_off_the_map_if_no_swap_explains_it(service, block):
    trip = service.plan(block["A"], block["D"], calculateRoute=False)
    lisbon = (-9.14, 38.72)

    route = service.upload(trip.url, lisbon, block["A"], block["D"])

    assert [segment.get("estimated") for segment in route.segments] == ["true", None]
