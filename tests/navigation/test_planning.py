import pytest

from chalicelib.geo.measure import length_m
from tests.support.service import soon

SQUARE = """
    A--B--C
    |     |
    D-----E
"""


def test_a_route_has_the_streets_lengths_and_times_of_the_drawing(service, block):
    route = service.plan(block["A"], block["D"]).best

    assert route.streets == ["AB", "BC", "CD"]
    assert [float(s["distance"]) for s in route.segments] == pytest.approx([0.3, 0.6, 0.3], abs=0.001)
    assert route.km == pytest.approx(sum(float(s["distance"]) for s in route.segments), abs=1e-9)
    assert route.minutes == pytest.approx(sum(float(s["travellingTime"]) for s in route.segments), abs=1e-9)
    assert route.minutes == pytest.approx(2, rel=0.15)  # 1,200 m at 10 m/s, and two junctions
    for segment in route.segments:
        metres, seconds = float(segment["distance"]) * 1000, float(segment["travellingTime"]) * 60
        assert float(segment["speed"]) == pytest.approx(metres / seconds, abs=0.02)
        assert (segment["delay"], segment["performance"]) == ("0", "freely flowing traffic")


def test_an_end_point_names_its_road_and_those_that_meet_there(service, block):
    first = service.plan(block["A"], block["D"]).best.segments[0]["endPoint"]

    assert [(d["descriptor_type"], d["descriptor"]) for d in first["location_descriptor"]] == [
        ("road", "AB"),
        ("junction with", "BC"),
        ("junction with", "BE"),
    ]
    assert (float(first["WGS84"]["longitude"]), float(first["WGS84"]["latitude"])) == block["B"]


def test_geojson_has_one_joined_line_per_segment_in_full_detail(service):
    town = service.with_map(SQUARE, {"ADE": {"name": "Bend"}})
    route = service.plan(town["A"], town["E"], "pedestrian").routes
    bend = next(each for each in route if each.streets == ["Bend"])

    answer = service.get(bend.url, {"Accept": "application/geo+json"})

    assert answer.headers["Content-Type"] == "application/geo+json"
    (feature,) = answer.json()["features"]
    assert feature["geometry"] == {"type": "LineString", "coordinates": [list(p) for p in town.road("ADE")]}
    assert feature["properties"]["distance"] == pytest.approx(length_m(town.road("ADE")) / 1000, abs=1e-4)


def test_a_one_way_street_is_not_driven_backwards(service):
    town = service.with_map(SQUARE, {"BC": {"oneway": "yes"}})

    assert service.plan(town["A"], town["C"]).best.streets == ["AB", "BC"]
    assert service.plan(town["C"], town["A"]).best.streets == ["CE", "DE", "AD"]


def test_a_banned_turn_is_not_taken(service):
    picture = """
        A--B--C
           |  |
           D--E
    """
    town = service.with_map(picture, restrictions={"ABD": "no_right_turn"})

    assert service.plan(town["A"], town["D"]).best.streets == ["AB", "BC", "CE", "DE"]


@pytest.mark.parametrize("limit", [{"maxheight": "3"}, {"maxweight": "7.5"}, {"hgv": "no"}])
def test_a_lorry_goes_round_a_limit_that_a_car_passes(service, limit):
    town = service.with_map("A--B-----C--D\n   |     |\n   E-----F", {"BC": limit})

    assert "BC" in service.plan(town["A"], town["D"]).best.streets
    assert all("BC" not in route.streets for route in service.plan(town["A"], town["D"], "lorry").routes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "vehicle", ["car", "light goods vehicle", "lorry", "bus", "taxi", "motorbike", "bicycle", "pedestrian"]
)
def test_a_closure_turns_every_vehicle_aside(service, block, vehicle):
    assert service.plan(block["A"], block["D"], vehicle).best.streets == ["AB", "BC", "CD"]
    service.close(block.road("BC"))

    assert service.plan(block["A"], block["D"], vehicle).best.streets == ["AB", "BE", "EF", "CF", "CD"]


def test_a_closure_for_lorries_lets_cars_through(service, block):
    service.close(block.road("BC"), vehicles=["lorry"])

    car = service.plan(block["A"], block["D"]).best
    assert ("BC" in car.streets, car.closed_streets, car.events) == (True, [], {"accident": ["closure"]})
    assert "BC" not in service.plan(block["A"], block["D"], "lorry").best.streets


def test_a_forward_closure_leaves_the_other_direction_open(service, block):
    service.close(block.road("BC"), direction="forward")

    assert "BC" not in service.plan(block["A"], block["D"]).best.streets
    back = service.plan(block["D"], block["A"]).best
    assert (back.streets, back.events) == (["CD", "BC", "AB"], {})


def test_a_point_closes_the_road_beside_it(service, block):
    service.close(block.along("BC", 0.5))

    assert "BC" not in service.plan(block["A"], block["D"]).best.streets
    assert service.plan(block["A"], block.along("BC", 0.4)).best.closed_streets == []


def test_a_polygon_closes_the_roads_inside_it(service):
    town = service.with_map("     p q\nA--B-----C--D\n   | s r |\n   |     |\n   E-----F")
    service.close({"type": "Polygon", "coordinates": [town.road("pqrsp")]})

    assert service.plan(town["A"], town["D"]).best.streets == ["AB", "BE", "EF", "CF", "CD"]


def test_when_every_way_is_closed_the_route_says_so_and_keeps_its_ends(service, block):
    service.close(block.road("CD"))

    route = service.plan(block["A"], block["D"]).best

    assert (route.streets, route.closed_streets) == (["AB", "BC", "CD"], ["CD"])
    assert route.km == pytest.approx(1.2, abs=0.002)


def test_a_trip_for_tomorrow_meets_tomorrows_roadworks_and_not_todays(service, block):
    service.close(block.road("BC"), "today", end=soon(hours=5))
    service.slow(block.road("AB"), 18, "tomorrow", start=soon(hours=20), end=soon(hours=30))

    today = service.plan(block["A"], block["D"]).best
    tomorrow = service.plan(block["A"], block["D"], startingTime=soon(hours=24)).best

    assert ("BC" in today.streets, today.events) == (False, {})
    assert ("BC" in tomorrow.streets, tomorrow.events) == (True, {"accident": ["tomorrow"]})


def test_a_starting_time_in_the_past_means_now(service, block):
    service.close(block.road("BC"), start=soon(minutes=-1))

    trip = service.plan(block["A"], block["D"], startingTime="2011-10-26T16:10:00")

    assert "BC" not in trip.best.streets
    assert trip.document["startingTime"] == "2011-10-26T16:10:00Z"


def test_a_trip_to_where_it_starts_has_no_length(service, block):
    trip = service.plan(block.along("BC", 0.5), block.along("BC", 0.5))
    service.settle()

    assert (trip.best.km, trip.best.minutes) == (0, 0)


def test_routing_and_events_work_across_the_antimeridian_from_each_other(service):
    from chalicelib.geo.shape import Position

    town = service.with_map("A--B-----C--D\n   |     |\n   E-----F", origin=Position(179.985, -16.8))
    trip = service.plan(town["A"], town["D"])
    far_side = (-179.99, town["B"].lat)
    service.close((town["B"], far_side))
    service.settle()

    assert any("BC" in route.closed_streets for route in trip.routes)


@pytest.mark.slow
def test_route_lengths_agree_with_osrm(liechtenstein, reference_trips):
    counts = set()
    for origin, destination, km in reference_trips:
        routes = liechtenstein.plan(origin, destination).routes

        assert any(route.km == pytest.approx(km, rel=0.1) for route in routes), (origin, destination)
        assert [route.minutes for route in routes] == sorted(route.minutes for route in routes)
        assert len({tuple(route.streets) for route in routes}) == len(routes)
        counts.add(len(routes))
    assert (len(reference_trips), max(counts)) == (30, 3)
