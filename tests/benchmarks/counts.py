"""Calls and items read, which no machine changes. test_counts.py holds the same targets at smaller sizes."""

import random
import time
from dataclasses import replace

from pyproj import Geod

from chalicelib.geo import polyline
from chalicelib.geo.shape import Position
from chalicelib.local.sources import Function
from chalicelib.navigation import app_resources, trips
from chalicelib.places.codec import PLACES
from chalicelib.places.records import Record
from chalicelib.places.sites import SITES
from chalicelib.store import items
from tests.support import tmf
from tests.support.loading import loading
from tests.support.meter import metered

GEOD = Geod(ellps="WGS84")
SITES_PER_KM2 = 28  # 100,000 in a region 60 km across
_CLEAR_M = 12_000  # what "elsewhere" means


def round_trips(service, origin, destination):
    """By request, with a key that has a quota."""
    app = service.with_key("dynnav:app1", "places:write")
    route_url = app.plan(origin, destination).route_urls[0]
    site_url = tmf.create(app, tmf.SITES, tmf.site_at(origin))["href"]
    location_url = tmf.create(app, tmf.LOCATIONS, tmf.points("point", origin))["href"]
    requests = {
        "trip": lambda: app.plan(origin, destination),
        "route": lambda: app.get(route_url).expect(200),
        "site": lambda: app.get(site_url).expect(200),
        "location": lambda: app.get(location_url).expect(200),
    }
    counts = {}
    for name, request in requests.items():
        with metered() as meter:
            request()
        counts[name] = meter.round_trips
    return counts


def reads_for_one_event(service, town, route_counts):
    """Items read, from the PUT to the callback, with each number of routes stored elsewhere."""
    trip = service.plan(town["A"], town["D"])
    service.subscribe(trip.url)
    model = trips.get("app1", trip.url.rpartition("/")[2])
    chance, stored, reads = random.Random(1), 0, []
    for wanted in (0, *route_counts):  # the first round gives the trip the detour that the others find there
        with loading():
            while stored < wanted:
                elsewhere = _trip_elsewhere(model, chance, town["A"])
                items.save(trips.TRIP, app_resources.key_of("other", elsewhere.id), elsewhere, None)
                stored += len(elsewhere.routes)
        for _ in range(2):  # past the time for which a changed event is read again
            service.wait(seconds=45)
        with metered() as meter:
            service.close(town.road("BC"))
            service.stack.pump.drain()
        assert len(service.callbacks()) == 1
        reads.append(meter.items_read)
        service.lift("closure")
        service.callbacks()
    return reads[1:]


def _trip_elsewhere(model, chance, centre):
    """Three routes of 2 to 40 km, somewhere in the 10 by 6 degrees round the centre."""
    while True:
        start = centre.lon + chance.uniform(-5, 5), centre.lat + chance.uniform(-3, 3)
        bearing, length_m = chance.uniform(0, 360), chance.uniform(2_000, 40_000)
        middles = [GEOD.fwd(*start, bearing + turn, length_m / 2)[:2] for turn in (0, -20, 20)]
        if GEOD.inv(*middles[0], *centre)[2] > length_m / 2 + _CLEAR_M:
            break
    end = GEOD.fwd(*start, bearing, length_m)[:2]
    lines = (polyline.encode(tuple(Position(*point) for point in (start, middle, end))) for middle in middles)
    routes = tuple(replace(model.routes[0], id=items.new_id(), polyline=line) for line in lines)
    return replace(model, app_id="other", id=items.new_id(), routes=routes)


def reads_for_sites_nearby(service, site_count, searches):
    """For each search of 1 km: the size of its answer, and the items and index entries read for it."""
    chance, half_m = random.Random(1), 500 * (site_count / SITES_PER_KM2) ** 0.5

    def somewhere(reach_m):
        east = GEOD.fwd(9.5, 47.1, 90, chance.uniform(-reach_m, reach_m))[:2]
        return list(GEOD.fwd(*east, 0, chance.uniform(-reach_m, reach_m))[:2])

    positions = [somewhere(half_m) for _ in range(site_count)]
    with loading():
        for number, position in enumerate(positions):
            SITES.create(Record(str(number), {PLACES: []}, {"type": "Point", "coordinates": position}))
    results = []
    for lon, lat in (somewhere(half_m - 1000) for _ in range(searches)):
        with metered() as meter:
            found = service.get(f"{tmf.SITES}?lat={lat}&lon={lon}&radius=1000&limit=1000").expect(200).json()
        distances_m = GEOD.inv([lon] * site_count, [lat] * site_count, *zip(*positions, strict=True))[2]
        assert len(found) == sum(each <= 1000 for each in distances_m)
        results.append((len(found), meter.items_read))
    return results


def work_for_one_closure(service, town, trip_count, monkeypatch):
    """From the PUT to the last callback: the meter, and the longest invocation's seconds and AWS calls."""
    for _ in range(trip_count):
        service.subscribe(service.plan(town["A"], town["D"]).url)
    service.settle()
    service.wait(seconds=45)
    invoke, invocations = Function.invoke, []

    def timed(function, *arguments):
        started_s, calls_before = time.perf_counter(), meter.calls.total()
        failed = invoke(function, *arguments)
        invocations.append((time.perf_counter() - started_s, meter.calls.total() - calls_before))
        return failed

    with monkeypatch.context() as patch, metered() as meter:
        patch.setattr(Function, "invoke", timed)
        service.close(town.road("BC"))
        service.stack.pump.drain()
    assert len(service.callbacks()) == trip_count
    return meter, *map(max, zip(*invocations, strict=True))
