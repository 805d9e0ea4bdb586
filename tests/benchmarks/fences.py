"""What a report that crosses nothing costs, among few geofences and among many."""

import random
from dataclasses import replace
from statistics import mean
from typing import NamedTuple

from chalicelib.fleet import geofences
from chalicelib.fleet.things import PositionReport, Thing, last_fix
from chalicelib.geo.shape import Position, Shape
from chalicelib.store import items
from chalicelib.workers import geofences as worker
from tests.support.fleet import GEOD, drive, east, fence, point, report
from tests.support.loading import loading
from tests.support.meter import metered

_REPORTS = 10
_STRIDE_M = 150  # so that the van passes from cell to cell
_CLEAR_M = 2_500  # of other fences, round the start of the drive


class Cost(NamedTuple):
    """Of one report, from the request to the last worker."""

    read_units: float
    items_read: float
    mean_write_units: float
    most_write_units: int
    step_write_units: int  # of all the reports, in the geofences' step alone


def cost_of_a_report(service, town, fence_counts):
    """A van drives inside one fence. The others are small circles in the 10 by 6 degrees round it."""
    start, chance = town["A"], random.Random(1)
    owner, tracker = service.with_key("locate", "places:read"), service.with_key("positions:write")
    fence(owner, {"sites": "type=depot"}, radius=100)
    model = items.get(geofences.GEOFENCE, fence(owner, point(start), radius=2_000)["id"]).value
    report(tracker, start)
    assert drive(service) == ["entered"]
    stored, costs = 2, []
    for wanted in fence_counts:
        with loading():
            for _ in range(stored, wanted):
                other = _fence_elsewhere(model, chance, start)
                items.save(geofences.GEOFENCE, other.id, other, None)
        stored = wanted
        costs.append(_drive(service, tracker, start))
    return costs


def _fence_elsewhere(model, chance, start):
    while True:
        centre = Position(start.lon + chance.uniform(-5, 5), start.lat + chance.uniform(-3, 3))
        if GEOD.inv(*centre, *start)[2] > _CLEAR_M:
            terms = replace(model.terms, radius_m=chance.uniform(25, 100))
            return replace(model, id=items.new_id(), terms=terms, shape=Shape(points=(centre,)))


def _drive(service, tracker, start):
    meters, step_write_units, van = [], 0, Thing("van", "7")
    for number in range(_REPORTS):
        service.wait(seconds=15)
        with metered() as meter:
            report(tracker, east(number * _STRIDE_M, start))
            service.stack.pump.stream()
            service.stack.pump.queue("tracking")
        meters.append(meter)
        with metered() as step:
            worker.follow_report(PositionReport(van, last_fix(van)))
        step_write_units += step.write_units
    assert drive(service) == []
    writes = [each.write_units for each in meters]
    reads = mean(each.read_units for each in meters), mean(each.items_read for each in meters)
    return Cost(*reads, mean(writes), max(writes), step_write_units)
