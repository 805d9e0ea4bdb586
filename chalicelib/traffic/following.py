"""Laying an event or a site that a feed gives only by its ends along the road between them."""

from dataclasses import replace

from chalicelib.geo.measure import length_m
from chalicelib.geo.shape import Line, Shape
from chalicelib.maps.current import current_map
from chalicelib.maps.matching.legs import match_legs
from chalicelib.maps.roads import Vehicle
from chalicelib.traffic.feeds.records import Reported
from chalicelib.traffic.model import Report

_MOST_WAYPOINTS = 50
_SAME_WAY = 1.25  # a way back that is no longer than this times the way there is the other carriageway
_LEAST_SHARE_ON_ROAD = 0.8


def along_the_roads(record: Reported) -> Shape:
    """The record's shape, with lines that give only their ends routed along the road.

    A line that is drawn in full, or that the map has no road for, stays as it was given.
    """
    report = record.report
    lines: list[Line] = []
    for line in report.shape.lines:
        lines += _ways(line, report) if record.between_ends or _cuts_across(line) else [line]
    return replace(report.shape, lines=tuple(lines))


def road_through(line: Line, between_ends: bool) -> Line:
    """The road through a line's points, in the direction drawn.

    It is the line itself if none is needed or found.
    """
    driven = _drive(line) if between_ends or _cuts_across(line) else None
    return driven[1] if driven else line


def _cuts_across(line: Line) -> bool:
    """Whether a two-point line lies largely off the road. Some feeds draw only the ends without saying so."""
    return len(line) == 2 and all(
        _on_road_m(each) < _LEAST_SHARE_ON_ROAD * length_m(line) for each in (line, line[::-1])
    )


def _on_road_m(line: Line) -> float:
    router = current_map().router
    stretches = router.stretches(Shape(lines=(line,)), forward_only=True)
    edges = router.road_index.edges({each.edge_id for each in stretches})
    return sum((each.end - each.start) * edges[each.edge_id].length_m for each in stretches)


def _ways(line: Line, report: Report) -> list[Line]:
    driven = [_drive(each) for each in ([line] if report.forward_only else [line, line[::-1]])]
    ways = [way for way in driven if way]
    shortest_m = min((metres for metres, _ in ways), default=0.0)
    fitting = [points for metres, points in ways if metres <= _SAME_WAY * shortest_m]
    return fitting[:1] if len(fitting) == 2 and set(fitting[0]) == set(fitting[1]) else fitting or [line]


def _drive(waypoints: Line) -> tuple[float, Line] | None:
    if len(waypoints) > _MOST_WAYPOINTS:
        return None
    legs = match_legs(current_map().router, waypoints, Vehicle.CAR)
    paths = [path for path in legs if path]
    metres = sum(step.length_m for path in paths for step in path.steps)
    if len(paths) < len(legs) or not metres:
        return None
    return metres, (paths[0].points[0], *(point for path in paths for point in path.points[1:]))
