"""The roads cases of the shared data (`cases/README.md`), through the real handlers.

The right values are that table's, which are model-labelled, or arithmetic on the scenes' coordinates.
"""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from pyproj import Geod

from tests.support.service import APP, TripView, soon, trip_body

GEOD = Geod(ellps="WGS84")
NEXT_YEAR = datetime.now(UTC).year + 1
REAL_MAPS = ("liechtenstein", "malta")

# An app may send its fixes as they happen, or all at once when its connection returns.
either_pace = pytest.mark.parametrize("as_they_happen", [True, False], ids=["as they happen", "at once"])


def at(lat, lon):
    """A position, from the table's order of axes."""
    return lon, lat


def km(length):
    return pytest.approx(length, abs=0.1)


@pytest.fixture(scope="session")
def bundles():
    return {}


@pytest.fixture
def use_map(service, shared_data, bundles):
    from chalicelib.maps.sources import bundle_for

    def install(name):
        if name not in bundles:
            source = f"maps/{name}.osm.pbf" if name in REAL_MAPS else f"cases/roads/{name}.osm"
            bundles[name] = bundle_for(shared_data / source)
        service.stack.install_map(bundles[name])

    return install


def drive(trip, destination, fixes, as_they_happen, **more):
    """Each fix is the seconds since the one before, and a position."""
    for seconds, position in fixes:
        trip.service.wait(seconds=seconds if as_they_happen else 0)
        trip.service.put(trip.url, trip_body(position, destination, **more)).expect(200)
    trip.service.settle()


def plan_to_address(service, origin, street, number):
    body = trip_body(origin, origin)
    del body["trip"]["destinationWGS84"]
    body["trip"]["destinationAddress"] = {"RD": street, "HNO": number}
    return TripView(service, service.post(f"{APP}/trips", body).expect(201).headers["Location"])


def streets(route):
    """Each named street once for each visit."""
    names = [name for name in route.streets if name]
    return [name for name, before in zip(names, [None, *names], strict=False) if name != before]


@pytest.mark.slow
def test_a_closure_far_from_both_ends_is_passed_by_the_village_street(service, use_map):
    use_map("far-detour")
    service.close(at(47.0, 9.395579))
    route = service.plan(at(47.009442, 8.985495), at(47.009442, 9.805662)).best

    assert route.km == km(65.1)
    assert "Village Street" in route.streets
    assert route.closed_streets == []


def test_a_closure_in_vaduz_is_passed_by_its_side_streets(service, use_map):
    use_map("liechtenstein")
    service.close(at(47.146705, 9.513441))
    route = service.plan(at(47.223453, 9.5413838), at(47.0756141, 9.5144591)).best

    assert route.km == km(20.2)
    assert route.closed_streets == []


@pytest.mark.slow
def test_a_closure_that_begins_before_the_vehicle_arrives_is_avoided(service, use_map):
    use_map("scenes-1")
    service.close(at(47.2, 9.406618), start=soon(minutes=20))

    assert streets(service.plan(at(47.2, 9.295439), at(47.2, 9.415883)).best) == ["Approach", "Long", "East"]


def test_a_closure_that_ends_before_the_vehicle_arrives_is_ignored(service, use_map):
    use_map("scenes-1")
    service.close(at(47.2, 9.406618), end=soon(minutes=10))
    route = service.plan(at(47.2, 9.295439), at(47.2, 9.415883)).best

    assert streets(route) == ["Approach", "Short", "East"]
    assert (route.closed_streets, route.events) == ([], {})


@pytest.mark.slow
@either_pace
def test_a_reroute_starts_on_the_vehicles_own_carriageway(service, use_map, as_they_happen):
    use_map("scenes-2")
    destination = at(47.0, 9.068567)
    trip = service.plan(at(47.0, 8.997363), destination)
    drive(trip, destination, [(90, at(47.000018, 9.026372))], as_they_happen)
    service.close(at(46.99991, 9.052744))
    service.settle()
    route = trip.best

    assert streets(route) == ["Eastbound", "Old Road", "East"]
    assert route.km == km(3.6)


@pytest.mark.slow
@either_pace
def test_standing_still_does_not_move_the_vehicle_to_the_other_carriageway(service, use_map, as_they_happen):
    use_map("scenes-3")
    destination = at(47.0, 9.068567)
    trip = service.plan(at(47.0, 8.997363), destination)
    drive(trip, destination, [(90, at(46.99991, 9.026583)), (10, at(47.000009, 9.0262))], as_they_happen)
    route = trip.best

    assert streets(route) == ["Eastbound", "East"]
    assert route.km == km(3.2)


@either_pace
def test_after_a_wrong_turn_the_route_carries_on_along_the_side_road(service, use_map, as_they_happen):
    use_map("scenes-1")
    destination = at(47.2, 9.815883)
    trip = service.plan(at(47.2, 9.797353), destination)
    drive(trip, destination, [(25, at(47.201079, 9.8)), (6, at(47.201799, 9.8))], as_they_happen)
    route = trip.best

    assert streets(route) == ["Side", "East"]
    assert route.km == km(0.1 + 1 + 0.3 + 0.2)
    assert route.document.get("uTurn") != "true"


@either_pace
def test_passing_the_turning_of_a_round_does_not_drop_the_round(service, use_map, as_they_happen):
    use_map("scenes-2")
    origin, destination = at(47.0, 9.194726), at(47.0, 9.205274)
    foot, top = at(47.0, 9.2), at(47.0053957, 9.2)
    loop = at(47.0053957, 9.2039558), at(47.0080935, 9.2039558), at(47.0080935, 9.2)
    trip = service.plan(origin, destination, calculateRoute="false")
    uploaded = service.upload(trip.url, origin, foot, top, *loop, top, foot, destination)
    fixes = [(25, at(47.0, 9.198681)), (12, at(47.0, 9.200659)), (25, at(47.000899, 9.2))]
    drive(trip, destination, fixes, as_they_happen, calculateRoute="false")
    route = trip.best

    assert route.url == uploaded.url
    assert streets(route) == ["Stem", "Loop", "Stem", "Main"]
    assert route.km == km(0.5 + 1.2 + 0.6 + 0.4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("map_name", "origin", "street", "number"),
    [
        ("scenes-1", at(47.0, 8.994726), "Hill Street", "7"),
        ("scenes-1", at(47.0, 9.194726), "Garden Road", "3"),
        ("malta", at(35.8989, 14.4665), "Triq Diodorus Siculus", "27"),
    ],
    ids=["above a tunnel", "beside a motorway", "above a trunk road"],
)
def test_an_address_ends_on_its_own_street(service, use_map, map_name, origin, street, number):
    use_map(map_name)

    assert plan_to_address(service, origin, street, number).best.streets[-1] == street


def test_a_point_by_the_shore_ends_on_the_road_and_not_on_the_ferry(service, use_map):
    use_map("scenes-1")

    assert streets(service.plan(at(47.2, 8.994706), at(47.199101, 9.01853)).best) == ["Quay A", "Pier Road"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("origin", "destination"),
    [(at(47.0, 9.189451), at(47.0, 9.210549)), (at(46.9928, 9.2), at(47.0072, 9.2))],
    ids=["west to east", "south to north"],
)
def test_a_closure_at_a_crossroads_closes_both_roads(service, use_map, origin, destination):
    use_map("scenes-3")
    crossroads = at(47.0, 9.2)
    straight = service.plan(origin, destination).best
    service.close(crossroads)
    service.settle()
    route = service.plan(origin, destination).best

    assert "Ring" not in straight.streets
    assert service.route(straight.url).closed_streets != []
    assert "Ring" in route.streets
    assert min(GEOD.inv(*crossroads, *point)[2] for point in service.line_of(route.url)) > 100


@pytest.mark.parametrize(("month", "street"), [(12, "Long"), (7, "Short")])
def test_a_road_is_avoided_in_the_season_in_which_it_is_shut(service, use_map, month, street):
    use_map("scenes-3")
    service.clock.move_to(datetime(NEXT_YEAR, month, 10, 12, tzinfo=UTC))

    assert streets(service.plan(at(47.0, 9.397363), at(47.0, 9.415823)).best) == ["West", street, "East"]


def lorry_to_the_border(service, hour, minute=0):
    """Its last street has `hgv:conditional=no @ 18:00-07:30 AND weight>3.5`."""
    local = datetime(NEXT_YEAR, 7, 10, hour, minute, tzinfo=ZoneInfo("Europe/Vaduz"))
    service.clock.move_to(local.astimezone(UTC))
    route = service.plan(at(47.21, 9.56), at(47.21755, 9.56905), "lorry").best
    return [segment for segment in route.segments if segment.get("linkName") == "Vorarlberger-Strasse"]


@pytest.mark.parametrize(("hour", "minute"), [(23, 0), (18, 30)], ids=["23:00", "18:30, or 16:30 in UTC"])
def test_a_lorry_obeys_a_night_ban_or_is_told_that_it_cannot(service, use_map, hour, minute):
    use_map("liechtenstein")
    segments = lorry_to_the_border(service, hour, minute)
    banned = [segment for segment in segments if segment["performance"] == "closed"]

    assert banned or not segments
    assert all(segment.get("restriction") for segment in banned)


def test_a_night_ban_leaves_the_lorry_alone_by_day(service, use_map):
    use_map("liechtenstein")
    segments = lorry_to_the_border(service, 8, 30)  # 06:30 in UTC

    assert {segment["performance"] for segment in segments} == {"freely flowing traffic"}


@pytest.mark.parametrize(("vehicle", "street"), [("lorry", "Long"), ("car", "Short")])
def test_an_axle_load_limit_turns_a_lorry_away(service, use_map, vehicle, street):
    use_map("scenes-1")
    route = service.plan(at(47.1, 9.397358), at(47.1, 9.415853), vehicle).best

    assert streets(route) == ["West", street, "East"]


@pytest.mark.parametrize(("vehicle", "top_kmh"), [("lorry", 90), ("bus", 100), ("car", 130)])
def test_a_vehicle_keeps_to_its_own_top_speed(service, use_map, vehicle, top_kmh):
    use_map("scenes-3")
    route = service.plan(at(46.99991, 9.001319), at(46.99991, 9.064611), vehicle).best

    assert top_kmh - 15 < route.km / route.minutes * 60 <= top_kmh + 0.5  # both figures are rounded
