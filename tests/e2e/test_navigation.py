"""The main job, over real HTTP: on a drawn map always, and on Liechtenstein when its data is at hand."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from shapely import LineString

from chalicelib.geo.measure import length_m
from tests.support.drawn import draw
from tests.support.listener import Listener
from tests.support.served import serving
from tests.support.service import SCHAAN, TRIESEN


@pytest.fixture(scope="module", params=["drawn", "liechtenstein"])
def world(request):
    if request.param == "drawn":
        town = draw("A--B-----C--D\n   |     |\n   |     |\n   E-----F")
        source, ends = town.bundle, (town["A"], town["D"])
    else:
        source, ends = (
            request.getfixturevalue("shared_data") / "maps/liechtenstein.osm.pbf",
            (TRIESEN, SCHAAN),
        )
    with Listener() as listener, serving(listener, "--map", source) as served:
        yield served, *ends


def lines_of(served, route_url):
    features = served.get(route_url, {"Accept": "application/geo+json"}).json()["features"]
    return [feature["geometry"]["coordinates"] for feature in features]


def runs_along(served, route_url, road):
    return any(LineString(line).intersection(LineString(road)).length for line in lines_of(served, route_url))


@pytest.mark.slow
def test_a_closure_and_a_jam_reach_the_subscriber(world):
    served, origin, destination = world
    trip = served.plan(origin, destination)
    served.subscribe(trip.url)
    before = trip.best
    lines = lines_of(served, before.url)
    number = max(range(len(lines) // 3, 2 * len(lines) // 3), key=lambda n: length_m(lines[n]))
    road = lines[number]

    served.close(road)
    (callback,) = served.listener.wait_for(1)
    assert callback.json()["notification"]["link"][0] == {"rel": "Trip", "href": trip.url}
    closed = served.route(before.url)
    assert [n for n, segment in enumerate(closed.segments) if segment["performance"] == "closed"] == [number]
    assert closed.events == {"accident": ["closure"]}
    assert runs_along(served, before.url, road)
    assert not runs_along(served, trip.best.url, road)
    assert not runs_along(served, served.plan(origin, destination).best.url, road)

    served.slow(road, 10, "closure")
    served.listener.wait_for(2)
    expected_minutes = length_m(road) / 1000 / 10 * 60 - float(before.segments[number]["travellingTime"])
    assert served.route(before.url).delay_minutes == pytest.approx(expected_minutes, rel=0.01)

    served.lift("closure")
    served.listener.wait_for(3)
    assert served.route(before.url).document == before.document


@pytest.mark.slow
def test_fifty_concurrent_clients_get_their_own_answers(world):
    served, origin, destination = world

    def client(number):
        app, start = f"/1/dynnav/client{number}", (round(origin[0] + number * 1e-5, 7), origin[1])
        trip = served.plan(start, destination, app=app, clientCorrelator=f"c{number}")
        (listed,) = served.get(f"{app}/trips").expect(200).document["trip"]
        assert (listed["resourceURL"], listed["clientCorrelator"]) == (trip.url, f"c{number}")
        assert float(listed["originWGS84"]["WGS84"]["longitude"]) == start[0]
        assert served.route(listed["link"][0]["href"]).url.startswith(f"{served.url}{app}/")
        return trip.url

    with ThreadPoolExecutor(50) as pool:
        assert len(set(pool.map(client, range(50)))) == 50
