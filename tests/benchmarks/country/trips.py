"""Cold and warm trips through the packaged API function.

Times are the function's CPU time. That has its own part of every call to S3 and DynamoDB, and none of the
emulator's, whose time says nothing about AWS and grows with its tables.
"""

import time
from bisect import bisect
from itertools import pairwise
from statistics import median

from chalicelib import times
from chalicelib.geo.measure import offsets_m
from chalicelib.geo.shape import Position
from chalicelib.maps import drawing
from chalicelib.maps.current import current_map
from chalicelib.maps.roads import Vehicle
from chalicelib.traffic.live import LiveTraffic
from tests.benchmarks.country.layout import Copy, copies
from tests.benchmarks.country.stage import counting

COLD_ROUNDS, LONG_ROUNDS, CHANGES = 7, 3, 40

_VALLETTA, _MELLIEHA = (14.5125, 35.8965), (14.362, 35.957)
_ACROSS_BIRKIRKARA = (14.4585, 35.8965), (14.4665, 35.8975)
_BESIDE_THE_WAY_M = 20_000  # within which bare Valhalla is shown the traffic


def cold(worlds):
    """For each world, the medians of a first trip from Valletta to Mellieha in a new process."""

    def first_trip(world):
        with world.function() as function:
            with counting() as fetched:
                trip = function.plan(_VALLETTA, _MELLIEHA)
            return {
                "ms": 1000 * function.last["cpu_s"],
                "wall_ms": 1000 * function.last["seconds"],
                "peak_mb": function.last["peak_mb"],
                "fetched_mb": fetched.s3_bytes / 1e6,
                "requests": fetched.s3_requests,
                "read_units": fetched.dynamodb.read_units,
                "km": trip.best.km,
            }

    # In turns, so that a busy spell falls on each. The first round warms moto and the disk cache.
    rounds = [list(map(first_trip, worlds)) for _ in range(COLD_ROUNDS + 1)][1:]
    return list(map(_medians, zip(*rounds, strict=True)))


def long_ends(side):
    """West to east, south to north and diagonally: about 300 km each, if the country has room."""
    least, most = copies(side)[0].east, copies(side)[-1].east
    trips = [((-4, 0), (4, 0)), ((0, -5), (0, 4)), ((-2, -2), (2, 2))]
    within = [[Copy(*(min(max(step, least), most) for step in end)) for end in trip] for trip in trips]
    return [(start.shifted(*_MELLIEHA), end.shifted(*_VALLETTA)) for start, end in within]


def long_trip(function, bare, ends):
    """Closes the best route a quarter, half and three quarters of the way along, and plans it again."""
    line = function.line_of(function.plan(*ends).route_urls[0])
    marks_m = offsets_m(line).tolist()
    places = [bisect(marks_m, marks_m[-1] * quarters / 4) for quarters in (1, 2, 3)]
    closed = [line[at - 1 : at + 1] for at in places]
    for number, piece in enumerate(closed):
        function.close(piece, f"closure{number}", direction="forward")
    trip = function.plan(*ends)
    detour = function.line_of(trip.route_urls[0])
    traffic = LiveTraffic()
    traffic.include([line, detour], _BESIDE_THE_WAY_M)
    bare.show(traffic.restrictions(Vehicle.CAR, times.now()))
    bare(ends)

    def sample():
        function.plan(*ends)
        started_s = time.thread_time()
        bare(ends)
        return {"valhalla_ms": 1000 * (time.thread_time() - started_s), "ms": 1000 * function.last["cpu_s"]}

    found = _medians([sample() for _ in range(LONG_ROUNDS)])
    found |= {"km": trip.best.km, "goes_round": set(pairwise(detour)).isdisjoint(closed)}
    for number in range(len(closed)):
        function.lift(f"closure{number}")
    return found


def one_change(functions):
    """For each warm function, the medians of storing a changed event and then planning a short trip by it."""
    block = drawing.block_near(current_map().router.road_index, Position(*_ACROSS_BIRKIRKARA[0]), 100)

    def sample(function, number):
        function.slow(block.line, 5 + number % 20)
        write_ms = 1000 * function.last["cpu_s"]
        trips_ms = []
        for _ in range(2):
            function.plan(*_ACROSS_BIRKIRKARA)
            trips_ms.append(1000 * function.last["cpu_s"])
        return {"ms": write_ms + trips_ms[0], "write_ms": write_ms, "extra_ms": trips_ms[0] - trips_ms[1]}

    rounds = [[sample(function, number) for function in functions] for number in range(CHANGES + 1)][1:]
    return list(map(_medians, zip(*rounds, strict=True)))


def _medians(samples):
    return {name: median(sample[name] for sample in samples) for name in samples[0]}
