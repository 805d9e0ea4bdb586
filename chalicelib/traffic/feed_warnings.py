"""The warnings of a load: doubtful records, and events that met no road."""

from collections.abc import Iterable
from typing import NamedTuple

from chalicelib.geo.shape import Line, Position, Shape
from chalicelib.maps.current import current_map
from chalicelib.traffic.feeds.records import Reported, Warned
from chalicelib.traffic.feeds.timing import NEVER
from chalicelib.traffic.model import Event

MAX_WARNINGS = 1_000
NO_ROAD = "it met no road of the map"
SWAPPED_AXES = f"{NO_ROAD}, but would with its axes swapped: check the order of latitude and longitude"


class Review(NamedTuple):
    warnings: tuple[Warned, ...]  # the first MAX_WARNINGS
    warning_count: int
    no_road: int
    swapped_axes: int


def review(of_feed: Iterable[Warned], loaded: Iterable[tuple[Reported, Event | None]]) -> Review:
    """Takes each record with its stored event. Events that merely lie off the map are listed last."""
    doubtful, swapped, off_road = [], [], []
    for record, event in loaded:
        doubtful += [Warned(record.id, reason) for reason in record.warnings]
        if event and not event.stretches and event.report.validity != NEVER:
            if _meets_a_road_when_swapped(record.report.shape):
                swapped.append(Warned(record.id, SWAPPED_AXES))
            else:
                off_road.append(Warned(record.id, NO_ROAD))
    warnings = (*of_feed, *swapped, *doubtful, *off_road)
    return Review(warnings[:MAX_WARNINGS], len(warnings), len(swapped) + len(off_road), len(swapped))


def _meets_a_road_when_swapped(shape: Shape) -> bool:
    road_map = current_map()
    west, south, east, north = road_map.bounds
    rings = (ring for polygon in shape.polygons for ring in polygon)
    points = [point for line in (shape.points, *shape.lines, *rings) for point in line]
    if any(abs(lon) > 90 for lon, _ in points):
        return False
    if not any(west <= lat <= east and south <= lon <= north for lon, lat in points):
        return False
    swapped = Shape(
        _swapped(shape.points),
        tuple(map(_swapped, shape.lines)),
        tuple(tuple(map(_swapped, polygon)) for polygon in shape.polygons),
    )
    return bool(road_map.router.stretches(swapped, forward_only=False))


def _swapped(line: Line) -> Line:
    return tuple(Position(lat, lon) for lon, lat in line)
