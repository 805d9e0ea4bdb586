"""Planning a trip on Malta among 1,000 live events, beside bare Valhalla and OSRM."""

import json
import random
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import valhalla

from chalicelib.geo.shape import Position
from chalicelib.maps.bundle import ROAD_INDEX, unpack
from chalicelib.maps.config import routing_config
from chalicelib.maps.overlay import Overlay
from chalicelib.maps.road_index import RoadIndexFile
from chalicelib.maps.roads import Vehicle
from chalicelib.maps.sources import bundle_for
from chalicelib.times import now
from chalicelib.traffic.live import LiveTraffic
from tests.support.directions import places
from tests.support.meter import metered
from tests.support.service import APP, TripView, trip_body

EVENTS, PAIRS, ROUNDS = 1_000, 40, 5
UNDER_TRAFFIC = {"costing": "auto", "date_time": {"type": 3, "value": "current"}}
MIDDLE = _WEST, _SOUTH, _EAST, _NORTH = 14.38, 35.84, 14.54, 35.93  # the built-up part of the main island


def somewhere(chance):
    return round(chance.uniform(_WEST, _EAST), 5), round(chance.uniform(_SOUTH, _NORTH), 5)


def set_up(service, extract):
    """Reports the events: a tenth close a block of street, and the rest slow one. Gives pairs of ends."""
    service.stack.install_map(bundle_for(extract))
    chance, reported, pairs = random.Random(1), 0, []
    while reported < EVENTS:
        lon, lat = somewhere(chance)
        for road in service.get(f"/maps/v1/roads?lon={lon}&lat={lat}&radius=100").json()["features"]:
            effect = {"effect": "slow", "speedKmh": 10} if reported % 10 else {"effect": "closed"}
            service.report(f"e{(reported := reported + 1)}", road["geometry"], **effect)
    service.stack.tables["Items"].take_changes()  # no trip is there to hear of them
    service.clock.shift(60)
    while len(pairs) < PAIRS:
        pair = somewhere(chance), somewhere(chance)
        answer = service.post(f"{APP}/trips", trip_body(*pair))
        if answer.status == 201 and len(TripView(service, answer.headers["Location"]).route_urls) == 3:
            pairs.append(pair)
    return pairs


def measure(service, extract, pairs):
    """Median milliseconds. The three take turns, so that a busy spell falls on each."""
    app = service.with_key("dynnav:app1")

    def ours(pair):
        body = json.dumps(trip_body(*pair))
        with metered() as meter:
            seconds = _timed(lambda: app.post(f"{APP}/trips", body).expect(201))
        return seconds - meter.storage_s, meter.storage_s

    with tempfile.TemporaryDirectory() as work:
        peers = {"valhalla": bare_valhalla(extract, Path(work)), "osrm": _osrm(extract, Path(work))}
        samples = {name: [] for name in ("ours", "storage", *filter(peers.get, peers))}
        for pair in pairs * ROUNDS:
            for name, seconds in zip(("ours", "storage"), ours(pair), strict=True):
                samples[name].append(seconds)
            for name in filter(peers.get, peers):
                samples[name].append(_timed(peers[name], pair))
    return {name: 1000 * median(seconds) for name, seconds in samples.items()}


def _timed(call, *arguments):
    started_s = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - started_s


class BareValhalla:
    """One route call with two alternates, on the whole map as it is unpacked in a folder."""

    def __init__(self, folder):
        self.show = Overlay(folder, RoadIndexFile(folder / ROAD_INDEX)).show
        config = routing_config(folder)
        config["service_limits"]["max_timedep_distance_matrix"] = 400_000  # or a matrix ignores slow-downs
        (path := folder / "bare.json").write_text(json.dumps(config))
        self.actor = valhalla.Actor(path)

    def __call__(self, pair):
        return self.actor.route(UNDER_TRAFFIC | {"alternates": 2, "locations": places(*pair)})


def bare_valhalla(extract, work):
    """On its own copy of the same tiles, under the same traffic."""
    unpack(bundle_for(extract), work)
    bare, traffic = BareValhalla(work), LiveTraffic()
    traffic.include([(Position(_WEST, _SOUTH), Position(_EAST, _NORTH))], reach_m=1_000)
    bare.show(traffic.restrictions(Vehicle.CAR, now()))
    return bare


def _osrm(extract, work):
    """With alternatives, steps and full geometry, but no traffic."""
    if not find_spec("osrm"):
        return None
    import osrm

    source, graph = Path(shutil.copy(extract, work / "map.osm.pbf")), work / "map.osrm"
    profile = Path(osrm.__file__).parent / "share/profiles/car.lua"
    for step in (["extract", "-p", profile, source], ["partition", graph], ["customize", graph]):
        subprocess.run([sys.executable, "-m", "osrm", *step], check=True, capture_output=True)
    engine = osrm.OSRM(storage_config=str(graph), algorithm="MLD", use_shared_memory=False)
    options = {"number_of_alternatives": 2, "steps": True, "overview": "full"}
    return lambda pair: engine.Route(osrm.RouteParameters(coordinates=list(pair), **options))
