"""Routes that the app draws itself: matched to the roads, or kept as drawn where the map has none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import dropwhile, takewhile
from operator import itemgetter

from chalicelib.errors import Conflict, Invalid, NotFound, NotPermitted, WaypostError
from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Bounds, Line, Position
from chalicelib.maps.matching.legs import match_legs
from chalicelib.maps.roads import MAX_SNAP_M, RoadPath, Vehicle
from chalicelib.navigation import editing
from chalicelib.navigation.editing import Piece
from chalicelib.navigation.planning import Planner
from chalicelib.navigation.route import OFF_MAP, Descriptors, Passage, Route, Segment, passages_of, segment_of
from chalicelib.navigation.stops import REACHED_M
from chalicelib.navigation.trip import Trip

MAX_SEGMENTS = 5_000
MAX_UPLOADED_ROUTES = 20

_ESTIMATED_KMH = {Vehicle.PEDESTRIAN: 5, Vehicle.BICYCLE: 18}
_ESTIMATED_MOTOR_KMH = 50
_REJOINS_M = 10
_FAR_OFF_THE_MAP_M = 1_000_000


@dataclass(frozen=True, slots=True)
class Waypoint:
    position: Position
    descriptors: Descriptors = ()
    link_name: str | None = None  # of the segment that ends here


@dataclass(frozen=True, slots=True)
class Replacement:
    """The ends of new segments, in place of the reference's `first` to `last`, which count from 1."""

    first: int
    last: int
    ends: tuple[Waypoint, ...]


@dataclass(frozen=True, slots=True)
class Drawing:
    """A whole route as the app uploaded it."""

    origin: Waypoint
    ends: tuple[Waypoint, ...]


@dataclass(frozen=True, slots=True)
class PartialDrawing:
    """An uploaded route that replaces some segments of a reference route."""

    reference_id: str
    origin: Waypoint | None  # used if the first segment is replaced
    replacements: tuple[Replacement, ...]


class MissesDestination(WaypostError):
    def __init__(self, last_segment: int, by_m: float) -> None:
        super().__init__(
            f"The route ends {by_m:,.0f} m from the trip's destination; the limit is {MAX_SNAP_M} m"
        )
        self.last_segment = last_segment


class UnknownReference(WaypostError):
    """The reference route is not another route of the same trip."""


def added(
    trip: Trip, route_id: str, correlator: str | None, drawing: Drawing | PartialDrawing, planner: Planner
) -> Trip:
    """The trip with a drawing matched to the roads, as a new route."""
    if sum(route.uploaded for route in trip.routes) >= MAX_UPLOADED_ROUTES:
        raise NotPermitted(f"A trip may hold {MAX_UPLOADED_ROUTES} uploaded routes; delete one first")
    blank = Route(route_id, "", (), "", (), correlator=correlator)
    return trip.with_route(_drawn(blank, trip, drawing, planner))


def replaced(trip: Trip, route_id: str, drawing: Drawing | PartialDrawing, planner: Planner) -> Trip:
    """The trip with a drawing matched to the roads, in place of one of its routes."""
    old = trip.route(route_id)
    if dependant := next((route for route in trip.routes if route.reference_id == route_id), None):
        raise Conflict(
            f"Route {route_id!r} is the reference of route {dependant.id!r}, so it cannot be replaced"
        )
    return trip.with_route(_drawn(old, trip, drawing, planner))


def rematched(route: Route, planner: Planner) -> Route:
    """The route's points matched to the roads again, for the planner's vehicle."""
    ends = [_end_of(segment, route.points[segment.last_point]) for segment in route.segments]
    pieces = _matched(route.points[0], ends, planner, start_is_fixed=False)
    route = replace(route, map_version=planner.traffic.road_map.version, reference_id=None)
    return planner.timed(editing.joined(route, pieces))


def _drawn(route: Route, trip: Trip, drawing: Drawing | PartialDrawing, planner: Planner) -> Route:
    _check_axes(drawing, planner.traffic.road_map.bounds)
    route = replace(route, uploaded=True, left=False, map_version=planner.traffic.road_map.version)
    if isinstance(drawing, Drawing):
        _check_arrival(trip, drawing.ends[-1].position, len(drawing.ends))
        pieces = _matched(drawing.origin.position, drawing.ends, planner, start_is_fixed=False)
        route = replace(route, reference_id=None, origin_descriptors=drawing.origin.descriptors)
    else:
        reference = planner.timed(_reference(trip, drawing.reference_id, route.id))
        pieces = _expanded(reference, drawing, planner)
        if drawing.replacements[-1].last == len(reference.segments):
            _check_arrival(trip, drawing.replacements[-1].ends[-1].position, len(pieces))
        own_origin = drawing.origin if drawing.replacements[0].first == 1 else None
        descriptors = own_origin.descriptors if own_origin else reference.origin_descriptors
        route = replace(route, reference_id=reference.id, origin_descriptors=descriptors)
    return planner.timed(editing.joined(route, _with_stops(pieces, trip)))


def _with_stops(pieces: list[Piece], trip: Trip) -> list[Piece]:
    """Marks each of the trip's stops on the segment that ends nearest to it, at its first pass."""
    marked, first = [(replace(s, stops=0), line, passages) for s, line, passages in pieces], 0
    for stop in trip.journey.stops:
        apart_m = [distance_m(line[-1], stop.position) for _, line, _ in pieces[first:-1]]
        near = dropwhile(lambda pair: pair[1] > REACHED_M, enumerate(apart_m, first))
        if found := min(takewhile(lambda pair: pair[1] <= REACHED_M, near), key=itemgetter(1), default=None):
            segment, line, passages = pieces[found[0]]
            marked[found[0]], first = (replace(segment, stops=1), line, passages), found[0] + 1
    return marked


def _check_axes(drawing: Drawing | PartialDrawing, bounds: Bounds) -> None:
    """Raises Invalid for a point far off the map that would be on it with its axes swapped."""
    if isinstance(drawing, Drawing):
        ends = drawing.ends
    else:
        ends = tuple(end for replacement in drawing.replacements for end in replacement.ends)
    for number, point in enumerate((drawing.origin, *ends), -1):
        if point is None:
            continue
        lon, lat = point.position
        if abs(lon) > 90 or _off_the_map_m(Position(lat, lon), bounds) > MAX_SNAP_M:
            continue
        if (off_m := _off_the_map_m(point.position, bounds)) > _FAR_OFF_THE_MAP_M:
            raise Invalid(
                "origin" if number < 0 else f"segment[{number}].endPoint",
                f"latitude {lat}, longitude {lon} is {off_m / 1000:,.0f} km from the map; "
                "with latitude and longitude swapped it would be on the map",
            )


def _off_the_map_m(point: Position, bounds: Bounds) -> float:
    west, south, east, north = bounds
    return distance_m(point, Position(min(max(point.lon, west), east), min(max(point.lat, south), north)))


def _check_arrival(trip: Trip, end: Position, segments: int) -> None:
    if (by_m := distance_m(end, trip.journey.destination.position)) > MAX_SNAP_M:
        raise MissesDestination(segments, by_m)


def _reference(trip: Trip, reference_id: str, route_id: str) -> Route:
    try:
        if reference_id != route_id:
            return trip.route(reference_id)
    except NotFound:
        pass
    raise UnknownReference(reference_id)


def _expanded(reference: Route, drawing: PartialDrawing, planner: Planner) -> list[Piece]:
    _check_replacements(drawing.replacements, len(reference.segments))
    theirs = [
        (replace(s, uploaded=False), line, passages) for s, line, passages in editing.pieces_of(reference)
    ]
    by_first = {each.first - 1: each for each in drawing.replacements}
    pieces: list[Piece] = []
    start = drawing.origin.position if drawing.origin and 0 in by_first else reference.points[0]
    at = 0
    while at < len(theirs):
        segment, line, _ = theirs[at]
        if replacement := by_first.get(at):
            pieces += _matched(start, replacement.ends, planner, start_is_fixed=bool(pieces))
            at = replacement.last
        elif distance_m(start, line[0]) > _REJOINS_M:
            # A segment is defined by its end, so this one now starts from where the replacement stopped.
            pieces += _matched(start, [_end_of(segment, line[-1])], planner, start_is_fixed=True)
            at += 1
        else:
            if pieces:
                pieces[-1] = _pinned(pieces[-1], end=line[0])
            pieces.append(theirs[at])
            at += 1
        start = pieces[-1][1][-1]
    return pieces


def _check_replacements(replacements: Sequence[Replacement], count: int) -> None:
    previous = 0
    for each in replacements:
        if each.first <= previous:
            raise Invalid("firstSegment", f"{each.first} must come after the last lastSegment, {previous}")
        if not each.first <= each.last <= count:
            reason = (
                f"{each.last} is not between firstSegment, {each.first}, and the reference's last, {count}"
            )
            raise Invalid("lastSegment", reason)
        previous = each.last
    total = count + sum(len(each.ends) - (each.last - each.first + 1) for each in replacements)
    if total > MAX_SEGMENTS:
        raise Invalid("segment", f"the whole route has {total:,} segments; the limit is {MAX_SEGMENTS:,}")


def _matched(
    start: Position, ends: Sequence[Waypoint], planner: Planner, *, start_is_fixed: bool
) -> list[Piece]:
    vehicle = planner.journey.vehicle
    positions = [
        Position(round(lon, 6), round(lat, 6)) for lon, lat in (start, *(end.position for end in ends))
    ]
    paths = match_legs(planner.traffic.road_map.router, positions, vehicle)
    at = planner.at
    for number, path in enumerate(paths):
        if path:  # a leg kept as drawn joins its matched neighbours where they are
            paths[number] = path = planner.traffic.at_usual_speeds(path, vehicle, at)
            at += timedelta(seconds=sum(step.free_flow_s for step in path.steps))
            positions[number], positions[number + 1] = path.points[0], path.points[-1]
    pieces = [
        _described(_on_roads(path) if path else _as_drawn((positions[n], positions[n + 1]), vehicle), end)
        for n, (path, end) in enumerate(zip(paths, ends, strict=True))
    ]
    return [_pinned(pieces[0], start=start), *pieces[1:]] if start_is_fixed else pieces


def _on_roads(path: RoadPath) -> Piece:
    return segment_of(list(path.steps)), path.points, passages_of(path)


def _as_drawn(line: Line, vehicle: Vehicle) -> Piece:
    length_m = distance_m(*line)
    seconds = length_m * 3.6 / _ESTIMATED_KMH.get(vehicle, _ESTIMATED_MOTOR_KMH)
    return (
        Segment(1, length_m, seconds, "", False, (), estimated=True),
        line,
        [Passage(OFF_MAP, 0, 1, length_m)],
    )


def _described(piece: Piece, end: Waypoint) -> Piece:
    segment, line, passages = piece
    name = end.link_name or segment.name
    major = segment.major or (segment.estimated and bool(name))
    return (
        replace(segment, name=name, major=major, descriptors=end.descriptors, uploaded=True),
        line,
        passages,
    )


def _pinned(piece: Piece, start: Position | None = None, end: Position | None = None) -> Piece:
    """Closes a gap of a few metres to the neighbouring piece."""
    segment, line, passages = piece
    return segment, (start or line[0], *line[1:-1], end or line[-1]), passages


def _end_of(segment: Segment, position: Position) -> Waypoint:
    return Waypoint(position, segment.descriptors, segment.name or None)
