"""A set of events, such as one region's, laid on the map's edges."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from functools import cached_property

import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib.geo import cells, planar
from chalicelib.geo.measure import length_m
from chalicelib.geo.shape import Line
from chalicelib.maps.current import RoadMap
from chalicelib.maps.overlay import UsualSpeeds
from chalicelib.maps.roads import Restriction, Restrictions, RoadPath, Stretch, Vehicle
from chalicelib.store.items import Item
from chalicelib.traffic.model import Effect, Event, Schedule, Validity

_KEPT_OVERLAYS = 12


class TrafficSnapshot:
    """An immutable set of events by edge. Given the `last` one, it matches only those that changed."""

    def __init__(
        self, road_map: RoadMap, stored: Mapping[str, Item[Event]], last: "TrafficSnapshot | None"
    ) -> None:
        self.road_map = road_map
        self.stored = stored
        last = last if last and last.road_map is road_map else None
        self.events: dict[str, Event] = dict(last.events) if last else {}
        self._stretches: dict[str, tuple[Stretch, ...]] = dict(last._stretches) if last else {}
        self._flattened: dict[str, BaseGeometry] = dict(last._flattened) if last else {}
        self._extents_m: dict[str, float] = dict(last._extents_m) if last else {}
        self._by_edge: dict[int, tuple[tuple[Event, Stretch], ...]] = dict(last._by_edge) if last else {}
        self._hindering: dict[str, Event] = dict(last._hindering) if last else {}
        self._in_force: dict[timedelta, tuple[object, tuple[str, ...]]] = {}
        self._overlays: dict[tuple[Vehicle, tuple[str, ...]], Restrictions] = {}
        earlier = last.stored if last else {}
        for key in [key for key, item in earlier.items() if stored.get(key) is not item]:
            self._lift(key)
        for key, item in stored.items():
            if earlier.get(key) is not item:
                self._lay(item.value)

    def stretches_of(self, event: Event) -> tuple[Stretch, ...]:
        """The event's stretches on this map. It is matched afresh if this snapshot lacks that version."""
        laid = self.events.get(event.id)
        return (
            self._stretches[event.id]
            if laid and laid.stamp == event.stamp
            else _stretches_on(self.road_map, event)
        )

    def _lay(self, event: Event) -> None:
        self.events[event.id] = event
        stretches = self._stretches[event.id] = _stretches_on(self.road_map, event)
        for stretch in stretches:
            self._by_edge[stretch.edge_id] = (*self._by_edge.get(stretch.edge_id, ()), (event, stretch))
        if stretches and event.report.effect is not Effect.NONE:
            self._hindering[event.id] = event

    def _lift(self, event_id: str) -> None:
        event = self.events.pop(event_id)
        for edge_id in {stretch.edge_id for stretch in self._stretches.pop(event_id)}:
            if others := tuple(pair for pair in self._by_edge.pop(edge_id) if pair[0] is not event):
                self._by_edge[edge_id] = others
        for known in (self._flattened, self._extents_m, self._hindering):
            known.pop(event_id, None)

    def include(self, lines: Iterable[Line], reach_m: float = 0) -> None:
        """Does nothing, as a snapshot reads no further regions."""

    def all_events(self) -> Iterable[Event]:
        return self.events.values()

    def on_edge(self, edge_id: int, at: datetime) -> list[tuple[Event, Stretch]]:
        """The events on an edge that are in force at that time."""
        return [pair for pair in self.laid_on(edge_id) if pair[0].report.validity.holds(at)]

    def laid_on(self, edge_id: int) -> Sequence[tuple[Event, Stretch]]:
        """The events on an edge, in force or not."""
        return self._by_edge.get(edge_id, ())

    def with_events(self, edge_ids: Iterable[int]) -> set[int]:
        """Those of the edges that have an event on them."""
        return self._by_edge.keys() & edge_ids

    def usual_speeds(self, at: datetime) -> list[UsualSpeeds]:
        """An empty list, as a snapshot has no typical speeds."""
        return []

    def at_usual_speeds(self, path: RoadPath, vehicle: Vehicle, at: datetime) -> RoadPath:
        return path

    def meeting(self, region: BaseGeometry, *, with_speeds: bool = False) -> list[tuple[Event, BaseGeometry]]:
        """The events that meet a flattened region, in force or not, each with its flattened shape."""
        events, tree = self._laid_out
        found = set(tree.query(shapely.get_parts(cells.with_twins(region)), "intersects")[1].tolist())
        return [(events[number], tree.geometries[number]) for number in sorted(found)]

    @cached_property
    def _laid_out(self) -> tuple[list[Event], shapely.STRtree]:
        events = list(self.events.values())
        known = self._flattened
        self._flattened = {
            event.id: known.get(event.id) or planar.flatten(event.report.shape) for event in events
        }
        return events, shapely.STRtree(list(self._flattened.values()))

    def restrictions(self, vehicle: Vehicle, at: datetime, lasting: timedelta = timedelta(0)) -> Restrictions:
        """The restrictions of the events that are in force from `at` for that long.

        It returns the same object while those are the same events, so the router can keep its overlay.
        """
        moments, scheduled = self._calendar
        until = at + lasting
        state = (
            bisect_right(moments, at),
            bisect_right(moments, until),
            [Validity(schedule=schedule).holds_throughout(at, until) for schedule in scheduled],
        )
        known = self._in_force.get(lasting)
        if known is None or known[0] != state:
            ids = (
                event.id
                for event in self._hindering.values()
                if event.report.validity.holds_throughout(at, until)
            )
            known = self._in_force[lasting] = state, tuple(ids)
        overlays, key = self._overlays, (vehicle, known[1])
        if key not in overlays:
            overlays = self._overlays = dict(list(overlays.items())[-_KEPT_OVERLAYS:])
            overlays[key] = self.restrictions_of(*key)
        return overlays[key]

    @cached_property
    def _calendar(self) -> tuple[list[datetime], list[Schedule]]:
        """All that decides which hindrances are in force: their starts and ends, and their schedules."""
        validities = [event.report.validity for event in self._hindering.values()]
        moments = {moment for each in validities for moment in (each.start, each.end) if moment}
        return sorted(moments), list({each.schedule for each in validities if each.schedule})

    def restrictions_of(self, vehicle: Vehicle, event_ids: Iterable[str]) -> Restrictions:
        """The restrictions of these events, in force or not."""
        caps_kmh = {each: self.events[each].report.speed_cap_kmh(vehicle) for each in event_ids}
        by_edge: dict[int, tuple[Restriction, ...]] = {}
        for event_id, cap_kmh in caps_kmh.items():
            if cap_kmh is not None:
                event = self.events[event_id]
                extent_m = self._extent_m(event)
                for edge_id, start, end in self._stretches[event_id]:
                    by_edge[edge_id] = (*by_edge.get(edge_id, ()), Restriction(start, end, cap_kmh, extent_m))
        return by_edge

    def as_closed(self, event_id: str) -> Restrictions:
        """The restrictions that the event would have if it closed its roads."""
        extent_m = self._extent_m(self.events[event_id])
        by_edge: dict[int, tuple[Restriction, ...]] = {}
        for edge_id, start, end in self._stretches[event_id]:
            by_edge[edge_id] = (*by_edge.get(edge_id, ()), Restriction(start, end, 0.0, extent_m))
        return by_edge

    def _extent_m(self, event: Event) -> float:
        """The most of an event that one route is likely to travel."""
        if (known := self._extents_m.get(event.id)) is None:
            shape = event.report.shape
            across_m = (length_m(polygon[0]) / 2 for polygon in shape.polygons)
            known = self._extents_m[event.id] = sum(map(length_m, shape.lines)) + sum(across_m)
        return known


def _stretches_on(road_map: RoadMap, event: Event) -> tuple[Stretch, ...]:
    report, stretches = event.report, event.stretches
    if event.map_version != road_map.version:
        stretches = road_map.router.stretches(
            report.shape, forward_only=report.forward_only, bearing=report.bearing
        )
    if report.speed_kmh:
        # A speed needs a length to act over, so a point slows its road from junction to junction.
        return tuple(Stretch(s.edge_id, 0.0, 1.0) if s.start == s.end else s for s in stretches)
    return stretches
