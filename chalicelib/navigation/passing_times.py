"""Works out when a vehicle will pass each part of its route, and so which events and bans count on it.

Events are found by the route's edges or, where the route lies on no road of the map, by geometry alone.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib.geo import cells, planar
from chalicelib.geo.measure import Floats, LocalPlane, cut, offsets_m, to_array
from chalicelib.geo.shape import Line, Shape
from chalicelib.maps.conditions import Ban
from chalicelib.maps.roads import POINT_EVENT_REACH_M, Stretch, Vehicle
from chalicelib.navigation.route import OFF_MAP, SPOT_M, Impact, Passage, Route, Upcoming
from chalicelib.traffic.live import Traffic
from chalicelib.traffic.model import Event, Report, Validity

# The vehicle may pass early or late by this much, plus this share of the time that it takes to get there.
MARGIN_S = 60
MARGIN_SHARE = 0.15
AT_AN_END_M = 0.5  # an event this near the start or end of a route covers that end

_BRUSH_M = 0.5  # a line that covers no more than this of an edge only brushes it
_FORESIGHT = timedelta(days=2)  # longer than a trip is kept after its arrival
_MOST_BOUNDARIES = 100
_SPEED = "", ""  # the identity of any live speed

_ALONG = math.cos(math.radians(30))  # a line at a wider angle crosses the route
_AGAINST = math.cos(math.radians(105))
_SHORTEST_M = 1.0


class Span(NamedTuple):
    """Where an event or a ban lies on one edge of a route, in metres from the route's start."""

    cause: Event | Ban
    edge_id: int
    start_m: float
    end_m: float

    @property
    def validity(self) -> Validity | Ban:
        return self.cause if isinstance(self.cause, Ban) else self.cause.report.validity


class Departure(NamedTuple):
    """When a vehicle leaves. One that is not reporting may have left at `earliest`, or not by `latest`."""

    earliest: datetime
    latest: datetime
    elapsed_s: float = 0  # on earlier legs, between then and the route's start


class Timeline:
    """The time from a route's start to each place on it, with the delays of these impacts."""

    def __init__(self, route: Route, impacts: Iterable[Impact], elapsed_s: float = 0) -> None:
        ends_m, ends_s = np.cumsum([(0, 0), *((s.length_m, s.free_flow_s) for s in route.segments)], axis=0).T
        impacts = list(impacts)
        delayed = [each for each in impacts if each.delay_s and each.end_m > each.start_m]
        slow = [(each.start_m, each.end_m, each.speed_cap_kmh) for each in impacts if each.speed_cap_kmh]
        cuts_m = (
            at_m
            for each in impacts
            if each.speed_cap_kmh or each.delay_s
            for at_m in (each.start_m, each.end_m)
        )
        self._marks_m = np.unique([*ends_m, *cuts_m])
        lengths_m, spent_s = np.diff(self._marks_m), np.diff(np.interp(self._marks_m, ends_m, ends_s))
        for start_m, end_m, speed_kmh in slow:
            inside = slice(*np.searchsorted(self._marks_m, (start_m, end_m)))
            spent_s[inside] = np.maximum(spent_s[inside], lengths_m[inside] * 3.6 / speed_kmh)
        for each in delayed:
            inside = slice(*np.searchsorted(self._marks_m, (each.start_m, each.end_m)))
            spent_s[inside] += each.delay_s * lengths_m[inside] / (each.end_m - each.start_m)
        self._marks_s = elapsed_s + np.concatenate([[0], np.cumsum(spent_s)])

    def seconds_to(self, marks_m: Floats) -> Floats:
        return np.asarray(np.interp(marks_m, self._marks_m, self._marks_s))

    def soonest(self, at_m: float) -> timedelta:
        """The least time that the vehicle may take to get there."""
        return timedelta(seconds=max(self._seconds(at_m) * (1 - MARGIN_SHARE) - MARGIN_S, 0))

    def latest(self, at_m: float) -> timedelta:
        """The most time that the vehicle may take to get there."""
        return with_margin(self._seconds(at_m))

    def _seconds(self, at_m: float) -> float:
        return float(np.interp(at_m, self._marks_m, self._marks_s))


def with_margin(travel_s: float) -> timedelta:
    """A travel time plus the margin for running late."""
    return timedelta(seconds=travel_s * (1 + MARGIN_SHARE) + MARGIN_S)


def spans_on(route: Route, traffic: Traffic, vehicle: Vehicle) -> list[Span]:
    """Where each event and ban lies on the route, whether in force or not, in driving order."""
    traffic.include([route.points])
    found = [Span(event, OFF_MAP, *ends_m) for event, *ends_m in off_map_spans(route, traffic)]
    edge_ids = [passage.edge_id for passage in route.passages]
    bans = traffic.road_map.router.road_index.bans(edge_ids, vehicle)
    if not (touched := traffic.with_events(edge_ids) | bans.keys()):
        return sorted(found, key=_order)
    starts_m = list(accumulate((passage.length_m for passage in route.passages), initial=0.0))
    for number in [number for number, edge_id in enumerate(edge_ids) if edge_id in touched]:
        passage, offset_m = route.passages[number], starts_m[number]
        edge_id, before = passage.edge_id, edge_ids[number - 1] if number else None
        for event, stretch in traffic.laid_on(edge_id):
            found += (
                Span(event, edge_id, offset_m + a, offset_m + b) for a, b in _overlap_m(passage, stretch)
            )
        for ban in bans.get(edge_id, ()):
            is_exempt = ban.except_destination and not ban.edge_ids.isdisjoint((edge_ids[0], edge_ids[-1]))
            if ban.after_edge in (None, before) and not is_exempt and passage.length_m > _BRUSH_M:
                length_m = passage.length_m if ban.after_edge is None else SPOT_M
                found.append(Span(ban, edge_id, offset_m, offset_m + length_m))
    return sorted(found, key=_order)


def _order(span: Span) -> tuple[float, tuple[str, str]]:
    return span.start_m, _identity(span.cause)


def timed(
    route: Route, spans: Sequence[Span], vehicle: Vehicle, departure: Departure
) -> tuple[Route, list[Span]]:
    """The route with the impacts of those spans that are in force as it passes them, and those spans."""
    ends_s = departure.elapsed_s + route.free_flow_s
    now, foreseen = departure.latest, departure.latest + _FORESIGHT + timedelta(seconds=ends_s)
    impacts, met = _Impacts(route, vehicle), []
    upcoming: dict[tuple[str, str], Upcoming] = {}
    steady: dict[int, bool | None] = {}  # whether each cause holds, if that does not change in time to matter
    timeline, changes = None, []
    for span in spans:
        validity, identity = span.validity, _identity(span.cause)
        if id(span.cause) not in steady:
            change = validity.next_boundary(now)
            changes += [change] * (identity != _SPEED)
            steady[id(span.cause)] = validity.holds(now) if change is None or change > foreseen else None
        holds, change = steady[id(span.cause)], None
        if holds is None:
            timeline = timeline or Timeline(route, impacts.found, departure.elapsed_s)
            soonest = max(departure.earliest + timeline.soonest(span.start_m), now)
            holds, change = _in_force(validity, soonest, now + timeline.latest(span.end_m))
            change = change if change and change <= foreseen else None
        if holds:
            met.append(span)
            if (impact := impacts.add(span, change)).speed_cap_kmh or impact.delay_s:
                timeline = None
        elif change and identity != _SPEED:
            upcoming[identity] = Upcoming(change, span.end_m)
    counted = {_identity(span.cause) for span in met}
    later = sorted(each for identity, each in upcoming.items() if identity not in counted)
    changes_at = min((each for each in changes if each and each <= foreseen), default=None)
    return replace(route, impacts=tuple(impacts.found), upcoming=tuple(later), changes_at=changes_at), met


def with_impacts(route: Route, spans: Iterable[Span], vehicle: Vehicle) -> Route:
    """The route with the impacts of all these spans, as if they were in force."""
    impacts = _Impacts(route, vehicle)
    for span in spans:
        impacts.add(span, None)
    return replace(route, impacts=tuple(impacts.found))


def next_change(route: Route) -> datetime | None:
    """When the route's impacts may next change although no event has, if the vehicle does not move."""
    moments = [each.until for each in route.impacts if each.is_ban and each.until]
    if route.upcoming:
        timeline = Timeline(route, route.impacts)
        moments += (
            each.start - timeline.latest(each.end_m) + timedelta(seconds=1) for each in route.upcoming
        )
    return min(moments, default=None)


class _Impacts:
    """Turns spans into impacts, and joins those of one cause that follow each other."""

    def __init__(self, route: Route, vehicle: Vehicle) -> None:
        self.found: list[Impact] = []
        self._route, self._vehicle = route, vehicle
        self._latest: dict[tuple[str, str], int] = {}

    def add(self, span: Span, until: datetime | None) -> Impact:
        cause, _, start_m, end_m = span
        identity = _identity(cause)
        last = self._latest.get(identity) if identity != _SPEED else None
        if last is not None and start_m <= self.found[last].end_m + _BRUSH_M:
            self.found[last] = replace(self.found[last], end_m=max(end_m, self.found[last].end_m))
            return self.found[last]
        category, cap_kmh = (
            ("", 0.0)
            if isinstance(cause, Ban)
            else (cause.report.category, cause.report.speed_cap_kmh(self._vehicle))
        )
        delay_s = self._delay_s(span, None if last is None else self.found[last])
        self._latest[identity] = len(self.found)
        self.found.append(Impact(*identity, category, start_m, end_m, cap_kmh, until, delay_s))
        return self.found[-1]

    def _delay_s(self, span: Span, earlier: Impact | None) -> float:
        """The stated delay that a span adds: once between stops, and in part if the route starts in it."""
        if isinstance(span.cause, Ban) or not (delay_s := span.cause.report.delay_to_s(self._vehicle)):
            return 0.0
        if earlier:
            ends_m = accumulate(segment.length_m for segment in self._route.segments)
            stops_m = (at_m for at_m, each in zip(ends_m, self._route.segments, strict=True) if each.stops)
            return delay_s * any(earlier.start_m < at_m < span.end_m for at_m in stops_m)
        if span.start_m > AT_AN_END_M:
            return delay_s
        return delay_s * _share_ahead(self._route, span.cause.report.shape, span.end_m)


def _identity(cause: Event | Ban) -> tuple[str, str]:
    if isinstance(cause, Ban):
        return "", cause.text
    return _SPEED if cause.is_live_speed else (cause.id, cause.stamp)


def _in_force(validity: Validity | Ban, start: datetime, end: datetime) -> tuple[bool, datetime | None]:
    """Whether it holds at any time between these, and when that spell may end or the next may start."""
    at: datetime | None = start
    for _ in range(_MOST_BOUNDARIES):
        if at is None or at > end:
            break
        if validity.holds(at):
            return True, validity.next_boundary(at)
        at = validity.next_boundary(at)
    return False, at and validity.next_boundary(end)


def _overlap_m(passage: Passage, stretch: Stretch) -> Iterator[tuple[float, float]]:
    """The part of the passage that the stretch covers, if any, in metres from the passage's start."""
    if passage.end <= passage.start:
        return
    edge_m = passage.length_m / (passage.end - passage.start)
    start_m = (max(stretch.start, passage.start) - passage.start) * edge_m
    end_m = (min(stretch.end, passage.end) - passage.start) * edge_m
    if stretch.start == stretch.end:
        if start_m <= end_m:
            yield max(0.0, start_m - SPOT_M / 2), min(passage.length_m, end_m + SPOT_M / 2)
    elif end_m - start_m > min(_BRUSH_M, (stretch.end - stretch.start) * edge_m / 2):
        yield start_m, end_m


def off_map_spans_in_force(
    route: Route, traffic: Traffic, at: datetime
) -> Iterator[tuple[Event, float, float]]:
    """The `off_map_spans` whose events are in force at that time."""
    return (span for span in off_map_spans(route, traffic) if span[0].report.validity.holds(at))


def off_map_spans(route: Route, traffic: Traffic) -> Iterator[tuple[Event, float, float]]:
    """Each event on the parts of the route that lie on no road, with its start and end in metres."""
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


def _share_ahead(route: Route, shape: Shape, end_m: float) -> float:
    """The share of an event's line still to be travelled by a route that starts on it and leaves at end_m."""
    if not shape.lines:
        return 1.0
    plane = LocalPlane(route.points[0])
    ends = route.points[0], cut(route.points, 0, end_m)[-1]
    start, end = map(shapely.Point, plane.to_metres(to_array(ends)))
    lines = (shapely.LineString(plane.to_metres(to_array(line))) for line in shape.lines)
    line = min(lines, key=lambda each: each.distance(start))
    first, last = (line.project(each) for each in (start, end))
    return 1.0 if first == last else float((line.length - first if last > first else first) / line.length)
