"""How a trip is stored.

Its routes' lines, segments and edges are written once, in a `GeometrySet`, so that the trip's own item stays
small. The trip refers to each by its place in the set and the distance that has been driven along it.

Only a trip that somebody has subscribed to is in the spatial index, or has a timer.
"""

import threading
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import accumulate
from operator import attrgetter, sub

from shapely.geometry.base import BaseGeometry

from chalicelib.geo import planar
from chalicelib.geo.shape import Shape
from chalicelib.maps.roads import TILE_BITS, TILE_MASK
from chalicelib.messaging.messages import TripChanged, TripDue
from chalicelib.messaging.queues import Queue
from chalicelib.navigation import app_resources, editing, passing_times
from chalicelib.navigation.route import Impact, Passage, Route, Segment, Source
from chalicelib.navigation.trip import Trip
from chalicelib.store import index, items, spatial
from chalicelib.store.index import Entry
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.store.outbox import Due

LAYER = spatial.Layer("trips", finest_level=12)

# An event written while we planned may have looked for routes before ours were in the index. So after such a
# write the route worker checks the trip again, and one side or the other always finds the pair.
RECHECK = TripChanged().outbox([Queue.ROUTES])

WHOLE_TRIP = "trip"  # the payload of a watcher's entry, if it names the trip and not only some routes

_DISRUPTION_CELLS = 4
_WATCHERS_READ = 25
# Part of format 2. It nearly halves a trip, so that a position mostly costs one write unit and not two.
_DICTIONARY = (
    b'"holdup":{"centre":[],"radius_m":.0,"events":[],"ends_at":null,"late_at":null,"since":"",'
    b'"further_centres":[]},"track":null,"watched":false,"tracked":true}'
    b'{"app_id":"","id":"","correlator":null,"created_at":"20","expires_at":"20","journey":{"origin":'
    b'{"position":[],"address":null,"link":null,"street":null},"destination":{"position":[],"address":null,'
    b'"link":null,"street":null},"starting_time":null,"vehicle_type":"car","calculate_route":true,'
    b'"heading":null,"accuracy_m":null,"stops":[]},"routes":[{"id":"","polyline":"","segments":[],'
    b'"map_version":"","passages":[],"impacts":[{"event_id":"","stamp":"1@1","category":"accident",'
    b'"start_m":,"end_m":,"speed_cap_kmh":0.0,"until":null},{"event_id":"}],"uploaded":false,"left":false,'
    b'"correlator":null,"reference_id":null,"origin_descriptors":[],"poi_lists":[],"upcoming":[],'
    b'"u_turn":false,"doubt":0.0,"changes_at":null,"source":["",0,0.0,0]},{"id":"}],"holdup":null,'
    b'"unreviewed_s":null,"reconsider":false,"track":{"position":[],"heading":,"points":[[[,22.0,null,0.0,'
    b'true],[[]],"suspicion":0.0,"squares_m2":0.0,"weight":.0},"located_at":"20Z","updated_at":"20Z",'
    b'"watched":true,"tracked":false,"visited":[]}'
)


_SLACK = timedelta(days=2)  # beyond the trip's expiry, which each position moves on a little
_KEPT_EDGES = 60_000  # in a warm function's memory
_COLUMNS = attrgetter("last_point", "length_m", "free_flow_s", "name", "major", "cross_streets")


@dataclass(frozen=True, slots=True)
class _Geometry:
    """A route's line, segments and edges. Columns and differences make it pack a quarter smaller."""

    polyline: str
    point_counts: tuple[int, ...]  # from here, one for each segment
    segments_m: tuple[float, ...]
    segments_s: tuple[float, ...]
    names: tuple[str, ...]
    majors: tuple[int, ...]
    cross_streets: tuple[tuple[str, ...], ...]
    unusual: tuple[tuple[int, Segment], ...]  # by number, those that have more to them
    tile_ids: tuple[int, ...]  # from here, one for each passage
    edge_steps: tuple[int, ...]  # from each edge's number in its tile to the next one's
    lengths_m: tuple[float, ...]
    partial: tuple[tuple[int, float, float], ...]  # the number, start and end of each that is not whole

    @classmethod
    def of(cls, route: Route) -> "_Geometry":
        rows = list(map(_COLUMNS, route.segments))
        last_points, segments_m, segments_s, names, majors, cross_streets = zip(*rows, strict=True)
        edge_ids, starts, ends, lengths_m = zip(*route.passages, strict=True) if route.passages else [()] * 4
        return cls(
            route.polyline,
            _steps(last_points),
            segments_m,
            segments_s,
            names,
            tuple(map(int, majors)),
            cross_streets,
            tuple(pair for pair in enumerate(route.segments) if not pair[1].is_plain),
            tuple([edge_id & TILE_MASK for edge_id in edge_ids]),
            _steps([edge_id >> TILE_BITS for edge_id in edge_ids]),
            lengths_m,
            tuple(each for each in zip(range(len(ends)), starts, ends, strict=True) if each[1:] != (0, 1)),
        )

    def route(self) -> Route:
        columns = self.segments_m, self.segments_s, self.names, map(bool, self.majors), self.cross_streets
        segments = list(map(Segment, accumulate(self.point_counts), *columns))
        for number, segment in self.unusual:
            segments[number] = segment
        edges = zip(self.tile_ids, accumulate(self.edge_steps), self.lengths_m, strict=True)
        passages = [Passage(number << TILE_BITS | tile_id, 0.0, 1.0, m) for tile_id, number, m in edges]
        for number, start, end in self.partial:
            passages[number] = passages[number]._replace(start=start, end=end)
        return Route("", self.polyline, tuple(segments), "", tuple(passages))


def _steps(numbers: Sequence[int]) -> tuple[int, ...]:
    return tuple(map(sub, numbers, (0, *numbers)))


@dataclass(frozen=True, slots=True)
class GeometrySet:
    """The geometries of the routes that were added to a trip in one write."""

    expires_at: datetime
    geometries: tuple[_Geometry, ...]


GEOMETRY_SET = ItemType(
    "trip.routes", dataclass_codec(GeometrySet), expires=lambda each: each.expires_at, format=2
)


@dataclass(frozen=True)
class _Loaded:
    expires_at: datetime
    routes: tuple[Route, ...]

    @cached_property
    def size(self) -> int:
        return sum(len(route.passages) + len(route.polyline) // 20 + 50 for route in self.routes)

    @cached_property
    def flattened(self) -> BaseGeometry:
        return planar.flatten(Shape(lines=tuple(route.points for route in self.routes if route.length_m)))


class RouteParts:
    """Stores, caches and restores the geometry of trips' routes, as their `Parts`. Thread-safe."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._loaded: OrderedDict[str, _Loaded] = OrderedDict()
        self._size = 0

    def stored(self, key: str, trip: Trip) -> Trip:
        """Writes any new geometry, and returns the trip with a source for each route."""
        if not (new := [route for route in trip.routes if not self._is_stored(route, trip.expires_at)]):
            return trip
        set_key, expires_at = items.new_id(), trip.expires_at + _SLACK
        items.save(GEOMETRY_SET, set_key, GeometrySet(expires_at, tuple(map(_Geometry.of, new))), None)
        self._remember(set_key, _Loaded(expires_at, tuple(new)))
        sources = {route.id: Source(set_key, number) for number, route in enumerate(new)}
        routes = (
            route.from_source(sources[route.id]) if route.id in sources else route for route in trip.routes
        )
        return replace(trip, routes=tuple(routes))

    def without(self, trip: Trip) -> Trip:
        """The trip without its routes' geometry, as its own item holds it."""
        bare = (
            replace(
                route,
                polyline="",
                segments=(),
                passages=(),
                impacts=tuple(map(_to_the_millimetre, route.impacts)),
                source=route.source._replace(check=0),
            )
            for route in trip.routes
            if route.source
        )
        return replace(trip, routes=tuple(bare))

    def restored(self, trip: Trip) -> Trip:
        """The trip with its routes' geometry read back. Routes of format 1 are whole, and have no source."""
        return replace(trip, routes=tuple(self._restored(route) for route in trip.routes))

    def lines_of(self, trip: Trip) -> list[BaseGeometry]:
        """The lines of the trip's stored sets, flattened. They stay the same as the vehicle moves."""
        keys = dict.fromkeys(route.source.key for route in trip.routes if route.source)
        return [self._get(key).flattened for key in keys]

    def _is_stored(self, route: Route, until: datetime) -> bool:
        return (
            route.source is not None
            and route.is_from_source
            and until <= self._get(route.source.key).expires_at
        )

    def _restored(self, route: Route) -> Route:
        if (source := route.source) is None:
            return route
        rest = editing.beyond(self._get(source.key).routes[source.number], source.travelled_m)
        whole = replace(route, polyline=rest.polyline, segments=rest.segments, passages=rest.passages)
        return whole.from_source(source)

    def _get(self, key: str) -> _Loaded:
        with self._lock:
            loaded = self._loaded.get(key)
        if loaded is None:
            if (item := items.get(GEOMETRY_SET, key)) is None:
                raise ValueError(f"The stored routes {key} are missing")
            loaded = _Loaded(item.value.expires_at, tuple(each.route() for each in item.value.geometries))
        self._remember(key, loaded)
        return loaded

    def _remember(self, key: str, loaded: _Loaded) -> None:
        with self._lock:
            is_new, self._loaded[key] = key not in self._loaded, loaded
            self._loaded.move_to_end(key)
            self._size += loaded.size * is_new
            while len(self._loaded) > 1 and self._size > _KEPT_EDGES:
                self._size -= self._loaded.popitem(last=False)[1].size


def _to_the_millimetre(impact: Impact) -> Impact:
    return replace(impact, start_m=round(impact.start_m, 3), end_m=round(impact.end_m, 3))


route_parts = RouteParts()


def watchers_partition(key: str) -> str:
    """The index partition of the subscriptions that name a trip or an area."""
    return f"watchers#{key}"


def may_have_watchers(key: str) -> bool:
    return bool(index.partition_page(watchers_partition(key), None, 1)[0])


def may_have_route_watchers(key: str) -> bool:
    """Whether any subscription may name some of the trip's routes, but not the trip."""
    hits, cursor = index.partition_page(watchers_partition(key), None, _WATCHERS_READ)
    return cursor is not None or any(hit.payload != WHOLE_TRIP for hit in hits)


def _entries(trip: Trip) -> set[Entry]:
    entries = {app_resources.list_entry("trip", trip.app_id, trip.id, trip.created_at)}
    if not trip.watched:
        return entries
    shapes = [(lines, spatial.MAX_CELLS) for lines in route_parts.lines_of(trip)]
    shapes += [(circle, _DISRUPTION_CELLS) for circle in (trip.holdup.circles() if trip.holdup else ())]
    cells = [entry for shape, most in shapes for entry in spatial.bare_entries(LAYER, shape, most)]
    return entries | spatial.outermost(cells)


def _due(trip: Trip) -> Due | None:
    """When to re-time a watched trip: a late vehicle meets other events, and bans start unannounced."""
    if not trip.watched:
        return None
    moments = [*map(passing_times.next_change, trip.routes), trip.holdup.ends_at if trip.holdup else None]
    soonest = min(filter(None, moments), default=None)
    return TripDue.at(soonest) if soonest and soonest < trip.expires_at else None


TRIP: ItemType[Trip] = ItemType(
    "trip",
    dataclass_codec(Trip),
    _entries,
    lambda trip: trip.expires_at,
    _due,
    format=2,
    parts=route_parts,
    dictionary=_DICTIONARY,
)
# For reading alone, where the routes' ids are enough.
TRIP_OUTLINE = replace(TRIP, parts=None)
