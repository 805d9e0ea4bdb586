"""Trips with stops. Every street is driven at 10 m/s."""

from datetime import datetime

import pytest

from tests.support.directions import streets
from tests.support.service import APP, route_body, trip_body, wgs84
from tests.support.tmf import SITES, create, site_at

# G is at the end of a side street.
SIDE = """
    A----B-------C----D
         |       |
         |       E
         G
"""


def body(town, origin, *stops):
    return trip_body(origin, town["D"], waypoint=[wgs84(town[name]) for name in stops])


def stops_of(trip, town):
    names = {tuple(town[name]): name for name in "ABCDEFG" if name in town.positions}
    found = (each["WGS84"] for each in trip.document.get("waypoint", ()))
    return [names[float(each["longitude"]), float(each["latitude"])] for each in found]


def plan(service, town, *stops):
    return service.plan(town["A"], town["D"], waypoint=[wgs84(town[name]) for name in stops])


def drive(service, trip, town, positions, *stops, seconds=30):
    for position in positions:
        service.clock.shift(seconds)
        service.put(trip.url, body(town, position, *stops)).expect(200)


@pytest.mark.parametrize("name", ["waypoint", "waypoints"])
def test_the_route_visits_each_stop_and_says_when(service, block, name):
    trip = service.plan(block["A"], block["D"], **{name: [wgs84(block["F"]), wgs84(block["E"])]})
    route = trip.best
    timed = [(at, each) for at, each in enumerate(route.segments) if "arrivalTime" in each]
    first, second = (datetime.fromisoformat(each["arrivalTime"]) for _, each in timed)

    assert stops_of(trip, block) == ["F", "E"]
    assert [route.ends[at] for at, _ in timed] == [block["F"], block["E"]]
    assert (route.km, (second - first).total_seconds()) == pytest.approx((3, 60), abs=1.01)
    summary = service.get(f"{route.url}/sumRoute").document["segment"]
    assert sum("arrivalTime" in each for each in summary) == 2


def test_a_stop_may_be_an_address_or_a_site_and_survives_a_get_and_put(service):
    house = {"addr:street": "BG", "addr:housenumber": "7"}
    town = service.with_map(SIDE, nodes={"G": house})
    link = {"rel": "GeographicSite", "href": create(service, SITES, site_at(town["E"]))["href"]}
    trip = service.plan(
        town["A"], town["D"], waypoint=[{"address": {"RD": "BG", "HNO": "7"}}, {"link": link}]
    )
    before = trip.route_urls

    for format in ("JSON", "XML"):
        service.put(trip.url, service.get(f"{trip.url}?resFormat={format}").body).expect(200)

    assert (trip.best.km, trip.route_urls) == (pytest.approx(2.8, abs=0.01), before)


@pytest.mark.slow
def test_a_trip_with_stops_is_rerouted_through_them(service, block):
    trip = plan(service, block, "E")
    service.subscribe(trip.url)
    assert (service.callbacks(), trip.best.streets) == ([], ["AB", "BE", "EF", "CF", "CD"])

    service.close(block.road("BE"))

    assert (len(service.callbacks()), trip.best.streets) == (1, ["AB", "BC", "CF", "EF", "EF", "CF", "CD"])
    service.lift("closure")
    assert (len(service.callbacks()), trip.best.km) == (1, pytest.approx(1.8, abs=0.01))


@pytest.mark.slow
@pytest.mark.parametrize("repeats", [True, False])
def test_a_stop_drops_out_when_reached_and_stays_out(service, repeats):
    town = service.with_map(SIDE)
    trip = plan(service, town, "G", "E")
    url = trip.route_urls[0]

    drive(service, trip, town, [town.along("AB", 0.6), town.along("BG", 0.3)], "G", "E")
    assert stops_of(trip, town) == ["G", "E"]
    drive(service, trip, town, [town.along("BG", 0.9)], "G", "E")
    assert stops_of(trip, town) == ["E"]
    back = [town.along("BG", 0.3), town.along("BC", 0.3), town.along("BC", 0.7)]
    drive(service, trip, town, back, *(["G", "E"] if repeats else ["E"]))

    assert (stops_of(trip, town), trip.route_urls[0]) == (["E"], url)
    assert trip.best.km == pytest.approx(0.24 + 0.4 + 0.5, abs=0.03)


def test_a_stop_that_is_driven_past_between_two_fixes_is_reached(service, block):
    trip = plan(service, block, "B")
    drive(service, trip, block, [block.along("BC", 0.5)], "B", seconds=60)

    assert (stops_of(trip, block), trip.best.streets) == ([], ["BC", "CD"])


def test_a_stop_whose_turning_is_missed_is_kept(service):
    town = service.with_map(SIDE)
    trip = plan(service, town, "G")
    past = [town.along("AB", 0.5), town.along("AB", 0.9), town.along("BC", 0.2), town.along("BC", 0.4)]
    drive(service, trip, town, past, "G", seconds=20)

    assert stops_of(trip, town) == ["G"]
    assert "BG" in trip.best.streets


def test_a_wrong_turn_is_rerouted_through_the_remaining_stops(service, block):
    trip = plan(service, block, "F")
    wrong = "BE" if "BC" in trip.best.streets else "BC"
    drive(
        service, trip, block, [block.along("AB", 0.5), block.along(wrong, 0.5), block.along(wrong, 0.8)], "F"
    )

    assert (trip.best.streets[0], block["F"] in trip.best.ends, stops_of(trip, block)) == (wrong, True, ["F"])


def test_changing_the_stops_plans_again(service, block):
    trip = plan(service, block, "E")
    drive(service, trip, block, [block.along("AB", 0.5)])
    assert trip.best.streets == ["AB", "BC", "CD"]
    drive(service, trip, block, [block.along("AB", 0.8)], "F")
    assert (block["F"] in trip.best.ends, stops_of(trip, block)) == (True, ["F"])


def test_on_an_uploaded_route_a_stop_is_reached_by_coming_near(service, block):
    trip = service.plan(block["A"], block["D"], waypoint=wgs84(block["E"]), calculateRoute=False)
    service.post(f"{trip.url}/routes", route_body(*(block[name] for name in "ABEFCD"))).expect(201)
    for position, left in ((block["B"], ["E"]), (block["E"], [])):
        service.clock.shift(30)
        sent = trip_body(position, block["D"], waypoint=wgs84(block["E"]), calculateRoute=False)
        service.put(trip.url, sent).expect(200)
        assert stops_of(trip, block) == left


def test_turn_by_turn_has_a_leg_for_each_stop(service, block):
    answer = service.get(f"{plan(service, block, 'E').route_urls[0]}?resFormat=OSRM").json()

    assert [streets({"legs": [leg]}) for leg in answer["routes"][0]["legs"]] == [
        ["AB", "BE"],
        ["EF", "CF", "CD"],
    ]
    assert [each["location"] for each in answer["waypoints"]] == [list(block[name]) for name in "AED"]


@pytest.mark.parametrize(
    ("stops", "words"),
    [
        ([wgs84((9.1, 47.1)), wgs84((9.5, 48.5))], "waypoint[1]: latitude 48.5"),
        ([{"name": "home"}], "waypoint[0].WGS84: is missing"),
        ([wgs84((9.1, 47.1))] * 24, "the limit is 23"),
    ],
)
def test_a_bad_stop_is_named(service, block, stops, words):
    answer = service.post(f"{APP}/trips", trip_body(block["A"], block["D"], waypoint=stops))

    assert words in answer.expect(400).error["text"]


def test_buffered_fixes_on_either_side_of_a_stop_reach_it(service):
    town = service.with_map(SIDE, scale=200)
    trip = plan(service, town, "G")
    way = [town.along("AB", 0.4), town.along("AB", 0.8), town.along("BG", 0.33), town.along("BG", 0.75)]
    drive(
        service,
        trip,
        town,
        [*way, town.along("BG", 0.55), town.along("BC", 0.1), town.along("BC", 0.35)],
        "G",
        seconds=0,
    )

    assert stops_of(trip, town) == []


def test_an_uploaded_route_has_the_trips_stops(service, block):
    trip = plan(service, block, "E")
    uploaded = service.upload(trip.url, *block.road("ABEFCD"))

    assert ["arrivalTime" in each for each in uploaded.segments] == [False, True, False, False, False]
