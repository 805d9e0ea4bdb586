"""The road, and the direction on it, that a point with a bearing affects."""

import math
from collections.abc import Iterator

import numpy as np
import shapely

from chalicelib.geo.measure import Floats
from chalicelib.maps.affected.junctions import BESIDE_M
from chalicelib.maps.nearby import Nearby, Piece, best_of_each
from chalicelib.maps.roads import POINT_EVENT_REACH_M, Stretch

_ACROSS = math.cos(math.radians(75))  # a road at a wider angle has no direction that is clearly meant
_ACROSS_M = 12  # a road square to the bearing must be this much nearer than one along it
_TANGENT_M = 5
_BESIDE_A_LINE_M = 500


def spots_facing(nearby: Nearby, places: Floats, headings: Floats) -> Iterator[Stretch]:
    """For places in metres, each with a unit vector. Of two carriageways, the one that runs that way."""
    place, road, apart_m, along_m = nearby.within(places, POINT_EVENT_REACH_M)
    if not len(place):
        return
    tangents = nearby.places_at(road, along_m + _TANGENT_M) - nearby.places_at(road, along_m - _TANGENT_M)
    cosines = np.sum(tangents * headings[place], axis=1) / np.maximum(np.hypot(*tangents.T), 1e-9)
    # 1 or -1 for a one-way road, by whether it runs along its shape.
    one_way = np.array([each.motor_forward - each.motor_backward for each in nearby.roads])[road]
    scores = (
        apart_m
        + BESIDE_M * ~nearby.motor[road]
        + _ACROSS_M * (1 - np.abs(cosines))
        + 2 * POINT_EVENT_REACH_M * (one_way * cosines < -_ACROSS)
    )
    for best in best_of_each(place, scores):
        at_m = float(along_m[best])
        along, against = nearby.stretches([Piece(int(road[best]), at_m, at_m)])
        if cosines[best] > -_ACROSS:
            yield along
        if cosines[best] < _ACROSS:
            yield against


def headings_beside(lines: list[Floats], places: Floats) -> Floats:
    """The unit vector of the nearest part of the lines to each place, or zero if none is near. In metres."""
    legs = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])
    legs = legs[np.any(legs[:, 0] != legs[:, 1], axis=1)]
    headings = np.zeros_like(places)
    if len(legs):
        tree = shapely.STRtree(np.asarray(shapely.linestrings(legs)))
        place, leg = tree.query_nearest(shapely.points(places), _BESIDE_A_LINE_M, all_matches=False)
        spans = legs[leg, 1] - legs[leg, 0]
        headings[place] = spans / np.hypot(*spans.T)[:, None]
    return headings
