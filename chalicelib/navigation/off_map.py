"""Events along the parts of a route that lie on no road of the map, found by geometry alone."""

import math
from collections.abc import Iterator
from datetime import datetime
from itertools import accumulate, pairwise

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib.geo import cells, planar
from chalicelib.geo.measure import Floats, LocalPlane, offsets_m
from chalicelib.geo.shape import Line, Shape
from chalicelib.maps.roads import POINT_EVENT_REACH_M
from chalicelib.navigation.route import OFF_MAP, SPOT_M, Route
from chalicelib.traffic.live import Traffic
from chalicelib.traffic.model import Event, Report

_ALONG = math.cos(math.radians(30))  # a line at a wider angle crosses the route
_AGAINST = math.cos(math.radians(105))
_SHORTEST_M = 1.0


def spans(route: Route, traffic: Traffic, at: datetime) -> Iterator[tuple[Event, float, float]]:
    """Those of `all_spans` that are in force."""
    return (span for span in all_spans(route, traffic) if span[0].report.validity.holds(at))


def all_spans(route: Route, traffic: Traffic) -> Iterator[tuple[Event, float, float]]:
    """Each event with its start and end, in metres along the route."""
    if all(passage.edge_id != OFF_MAP for passage in route.passages):
        return
    offsets = offsets_m(route.points)
    ends_m = list(accumulate(passage.length_m for passage in route.passages))
    passages = np.minimum(np.searchsorted(ends_m, (offsets[:-1] + offsets[1:]) / 2), len(ends_m) - 1)
    legs = {
        number: leg
        for number, leg in enumerate(pairwise(route.points))
        if route.passages[passages[number]].edge_id == OFF_MAP and leg[0] != leg[1]
    }
    if not legs or not (near := traffic.meeting(_corridor(*legs.values()))):
        return
    shapes = shapely.STRtree([geometry for _, geometry in near])
    for number, leg in legs.items():
        corridor = _corridor(leg)
        met = shapes.query(shapely.get_parts(cells.with_twins(corridor)), "intersects")[1]
        for event, geometry in (near[each] for each in sorted(set(met.tolist()))):
            for start_m, end_m in _on_leg(event.report, geometry, corridor, leg):
                yield event, float(offsets[number] + start_m), float(offsets[number] + end_m)


def _corridor(*legs: Line) -> BaseGeometry:
    return planar.widen(planar.flatten(Shape(lines=legs)), 2 * POINT_EVENT_REACH_M)


def _on_leg(
    report: Report, geometry: BaseGeometry, corridor: BaseGeometry, leg: Line
) -> Iterator[tuple[float, float]]:
    plane = LocalPlane(leg[0])
    east, north = plane.to_metres([leg[1]])[0]
    length_m = math.hypot(east, north)
    rotation = np.array([[east, -north], [north, east]]) / length_m
    is_against = (
        report.bearing is not None
        and math.cos(math.atan2(east, north) - math.radians(report.bearing)) < _AGAINST
    )

    def along_and_across(degrees: Floats) -> Floats:
        return np.asarray(plane.to_metres(degrees) @ rotation)

    for part in shapely.get_parts(shapely.get_parts(geometry)):
        if isinstance(part, shapely.Point):
            along_m, across_m = along_and_across(np.array(part.coords))[0]
            spot_m = min(max(along_m, 0.0), length_m)
            if math.hypot(along_m - spot_m, across_m) <= POINT_EVENT_REACH_M and not is_against:
                half_m = length_m if report.speed_kmh else SPOT_M / 2
                yield max(0.0, spot_m - half_m), min(length_m, spot_m + half_m)
        elif isinstance(part, shapely.LineString):
            yield from _line_on_leg(along_and_across(np.array(part.coords)), length_m, report.forward_only)
        else:
            near = shapely.segmentize(part.intersection(corridor), 0.01)
            area = shapely.make_valid(shapely.transform(near, along_and_across))
            inside = shapely.get_parts(area.intersection(shapely.LineString([(0, 0), (length_m, 0)])))
            yield from ((piece.bounds[0], piece.bounds[2]) for piece in inside if piece.length >= _SHORTEST_M)


def _line_on_leg(line: Floats, length_m: float, forward_only: bool) -> Iterator[tuple[float, float]]:
    steps = np.diff(line, axis=0)
    cosines = steps[:, 0] / np.maximum(np.hypot(*steps.T), 1e-9)
    parallel = (cosines if forward_only else np.abs(cosines)) >= _ALONG
    if parallel.any():
        pieces = shapely.linestrings(np.stack([line[:-1][parallel], line[1:][parallel]], axis=1))
        beside = shapely.clip_by_rect(pieces, 0, -POINT_EVENT_REACH_M, length_m, POINT_EVENT_REACH_M)
        for start_m, _, end_m, _ in shapely.bounds(beside).tolist():
            if end_m - start_m >= _SHORTEST_M:
                yield start_m, end_m
