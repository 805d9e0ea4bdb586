"""Typical speeds from sparse evidence, by shrinking each road towards its class, hour and region.

Everything is the logarithm of a factor: how many times longer a road takes than at the map's speed. The
factor of a road at an hour is a sum of effects, each fitted to what the broader ones leave unexplained.
"""

from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chalicelib.geo.measure import Floats

type Indexes = NDArray[np.int64]

HOURS, DAY_TYPES = 24, 3  # weekdays, Saturday and Sunday
SLOTS = HOURS * DAY_TYPES
CLASSES = 3  # Valhalla's levels: main roads, secondary and tertiary ones, and streets

# The weight of evidence at which an effect is believed by half. A finished trip weighs 1, over all its
# roads, and so does a passage of one road.
_HALF_REGION, _HALF_CLASS, _HALF_HOURS, _HALF_SLOT, _HALF_ROAD, _HALF_ROAD_SLOT = 1, 3, 3, 12, 0.6, 0.6
_ENOUGH = 12  # more evidence for one hour says no more of its neighbours
_NEIGHBOURS = (1, 0.7, 0.35, 0.1)  # by the hours between
_OTHER_DAYS = 0.2
_HALF_OF_THE_DAY = 5  # the number of hours with evidence at which it is believed by half for all of them


class Cells(NamedTuple):
    """The evidence, as parallel arrays with one member for each road and time slot."""

    roads: Indexes
    slots: Indexes
    weights: Floats
    means: Floats


class Effects(NamedTuple):
    """The fitted effects, whose sum is the logarithm of a road's factor."""

    by_class: Floats  # with the region's own
    by_slot: Floats
    by_road: Floats
    by_cell: Floats


def slot_of(local: datetime) -> int:
    """The time slot of a local time: its hour, on a weekday, Saturday or Sunday."""
    return max(local.weekday() - 4, 0) * HOURS + local.hour


def fit(cells: Cells, classes: Indexes) -> Effects:
    """Fits the effects to the evidence. `classes` gives each road's class."""
    roads, slots, weights, left = cells
    count, its_class = len(classes), classes[roads]
    # However often one road is seen, it is one road.
    broad = weights / (1 + np.bincount(roads, weights, count) / (4 * _HALF_ROAD))[roads]
    all_day = _day_covered(np.zeros_like(roads), slots, 1)[0]

    region = _shrunk(np.zeros_like(roads), broad, left, 1, _HALF_REGION)[0]
    by_class = all_day * (region + _shrunk(its_class, broad, left - region, CLASSES, _HALF_CLASS))
    left = left - by_class[its_class]

    totals = np.bincount(slots, broad, SLOTS)
    trusted = _ENOUGH * totals / (totals + _ENOUGH)
    by_slot = (
        _KERNEL @ (trusted * _shrunk(slots, broad, left, SLOTS, 1e-9)) / (_KERNEL @ trusted + _HALF_HOURS)
    )
    by_slot += _shrunk(slots, broad, left - by_slot[slots], SLOTS, _HALF_SLOT)
    left = left - by_slot[slots]

    by_road = _day_covered(roads, slots, count) * _shrunk(roads, weights, left, count, _HALF_ROAD)
    return Effects(
        by_class, by_slot, by_road, (left - by_road[roads]) * weights / (weights + _HALF_ROAD_SLOT)
    )


def _shrunk(groups: Indexes, weights: Floats, values: Floats, count: int, half: float) -> Floats:
    """Each group's mean, drawn towards zero."""
    return np.bincount(groups, weights * values, count) / (np.bincount(groups, weights, count) + half)


def _day_covered(groups: Indexes, slots: Indexes, count: int) -> Floats:
    """How far each group's evidence speaks for the whole day. That of a rush hour alone hardly does."""
    hours = np.bincount(np.unique(groups * HOURS + slots % HOURS) // HOURS, minlength=count)
    return np.asarray(hours**2 / (hours**2 + _HALF_OF_THE_DAY**2))


def _kernel() -> Floats:
    days, hours = np.divmod(np.arange(SLOTS), HOURS)
    apart = np.abs((hours[:, None] - hours + HOURS // 2) % HOURS - HOURS // 2)
    nearness = np.array([*_NEIGHBOURS, *[0] * HOURS])[apart]
    return np.asarray(nearness * np.where(days[:, None] == days, 1, _OTHER_DAYS))


_KERNEL = _kernel()
