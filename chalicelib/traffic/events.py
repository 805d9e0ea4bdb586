"""Storing traffic events, and telling the route worker where something changed."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import batched, groupby
from operator import attrgetter, itemgetter

import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib import times
from chalicelib.errors import NotFound, Unavailable
from chalicelib.geo import cells, planar
from chalicelib.geo.shape import Bounds, Shape
from chalicelib.maps.current import RoadMap, current_map
from chalicelib.maps.roads import POINT_EVENT_REACH_M, Stretch
from chalicelib.messaging.messages import EventChanged, EventDue
from chalicelib.observability import count
from chalicelib.store import changes, index, items, replica, spatial
from chalicelib.store.index import Entry
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.store.outbox import Due, OutboxMessage
from chalicelib.store.replica import Replica
from chalicelib.traffic import regions
from chalicelib.traffic.model import Event, PlaceNames, Report

KEPT_AFTER_END = timedelta(days=1)

REACH_M = 4 * POINT_EVENT_REACH_M  # further than any road that an event can be matched to

_LAYER = spatial.Layer("events", finest_level=14)
_MESSAGE_CELL_LEVEL = 18
_LIST = "events"
_END_OF_ID = "\x01"  # sorts before any character of an id, so that the list is in order of id
_FAR_FUTURE = datetime(9999, 1, 1, tzinfo=UTC)
_READ_AT_ONCE = 500
_MOST_REGIONS = 64  # a larger event is logged only in the map's regions

_MOST_ROADS = 3
_MOST_STRETCHES = 400  # of a longer event, an even sample of this many is named
_TOWN_SAMPLES = 4


def _entries(event: Event) -> set[Entry]:
    found = {
        index.listed(_LIST, event.id, event.id + _END_OF_ID),
        *spatial.entries(_LAYER, event.id, planar.flatten(event.report.shape)),
    }
    source = event.report.source
    return found | {index.listed(_source_log(source), event.id, "")} if source else found


def _logs(event: Event) -> list[str]:
    source = event.report.source
    return [*map(region_log, regions_of(event)), *([_source_log(source)] if source else [])]


def region_log(region: str) -> str:
    """The name of the change log of a region's events."""
    return f"events#region#{region}"


def _source_log(source: str) -> str:
    return f"events#source#{source}"


def regions_of(event: Event, bounds: Bounds | None = None) -> set[str]:
    """The regions that an event touches. A very large one is cut to `bounds`, by default the map's."""
    return regions_touching(planar.flatten(event.report.shape), bounds)


def regions_touching(geometry: BaseGeometry, bounds: Bounds | None = None) -> set[str]:
    found = regions.touching(geometry, _MOST_REGIONS)
    return regions.touching_within(geometry, bounds or current_map().bounds) if found is None else found


def is_in_region(region: str, event: Event) -> bool:
    return region in regions_of(event, cells.bounds_of(region))


def _expires(event: Event) -> datetime | None:
    end = event.report.validity.end
    return end and max(end, event.updated_at) + KEPT_AFTER_END


def _due(event: Event) -> Due | None:
    boundary = event.report.validity.next_boundary(event.checked_at)
    return EventDue.at(boundary) if boundary else None


EVENT = ItemType("event", dataclass_codec(Event), _entries, _expires, _due, logs=_logs, former_shards=4)


def put(
    event_id: str, report: Report, ends: Shape | None = None, *, is_manual: bool = False
) -> tuple[Event, bool]:
    """Stores the report, unless it is unchanged. Also says whether the event is new."""
    planar.flatten(report.shape)  # refuses a shape that crosses itself

    def attempt() -> tuple[Event, bool]:
        stored = items.get(EVENT, event_id)
        if stored and (stored.value.report, stored.value.ends) == (report, ends):
            return stored.value, False
        event = replace(
            _revised(event_id, report, stored.value if stored else None), ends=ends, is_manual=is_manual
        )
        reports = [report, stored.value.report] if stored else [report]
        is_history = not stored and report.validity.end and report.validity.end <= event.updated_at
        items.save(EVENT, event_id, event, stored, None if is_history else _message(*reports))
        count("EventsWritten")
        return event, stored is None

    return items.retrying(attempt)


def get(event_id: str) -> Event:
    return _load(event_id).value


def get_many(event_ids: Iterable[str]) -> list[Event]:
    return [item.value for item in items.get_many(EVENT, event_ids)]


def delete(event_id: str) -> None:
    def attempt() -> None:
        stored = _load(event_id)
        items.delete(EVENT, stored, _message(stored.value.report))

    items.retrying(attempt)


def in_order(after: str | None = None, at_once: int = _READ_AT_ONCE) -> Iterator[Event]:
    """Every stored event after that id, in order of id, read as they are needed."""
    cursor = after and f"{after}{_END_OF_ID}#{after}"
    listed = _read(map(itemgetter(1), index.walk(_LIST, cursor, at_once)), at_once)
    former = (item.value for item in items.readable(EVENT, items.shared_rows(EVENT, after, at_once)))
    merged = heapq.merge(listed, former, key=attrgetter("id"))
    return (next(same) for _, same in groupby(merged, attrgetter("id")))


def unended(after: str | None = None, at_once: int = _READ_AT_ONCE) -> Iterator[Event]:
    """The events after that id that have not ended, in order of id, read as they are needed."""
    now = times.now()
    return (each for each in in_order(after, at_once) if not (end := each.report.validity.end) or end > now)


def any_since_format_1() -> bool:
    """Whether any event was written by a release later than format 1."""
    return bool(index.page(_LIST, None, 1)[0])


def search(region: BaseGeometry, at: datetime, source: str | None = None) -> list[Event]:
    """The events in force in a flattened region, by id."""
    return list(in_force(region, at, source))


def in_force(
    region: BaseGeometry,
    at: datetime,
    source: str | None = None,
    after: str | None = None,
    at_once: int = _READ_AT_ONCE,
) -> Iterator[Event]:
    """The events in force in a flattened region, after that id, read as they are needed."""
    return (
        event
        for event in near(region, after, at_once)
        if source in (None, event.report.source)
        and holds_within(event, at, at)
        and planar.meet(region, planar.flatten(event.report.shape))
    )


def near(region: BaseGeometry, after: str | None = None, at_once: int = _READ_AT_ONCE) -> Iterator[Event]:
    """The stored events that meet a flattened region, and some beside it, in order of id."""
    if region.equals(planar.box(-180, -90, 180, 90)):
        return in_order(after, at_once)
    return _read(sorted(key for key in spatial.search(_LAYER, region) if key > (after or "")), at_once)


def holds_within(event: Event, start: datetime | None, end: datetime | None) -> bool:
    """Whether it is in force at any time from `start` to `end` inclusive. None is an open end.

    An event with no start of its own began when it was created.
    """
    validity = event.report.validity
    began = validity.start or min(event.created_at, times.now())
    start, end = max(start or began, began), end or _FAR_FUTURE
    return start <= end and (validity.holds_between(start, end) or validity.holds(end))


def extent() -> Bounds | None:
    """A box round all events. None if there are none, or too many to read."""
    return spatial.extent(_LAYER)


def meeting(region: BaseGeometry, among: Set[str] | None = None) -> list[tuple[Event, BaseGeometry]]:
    """The events that meet a flattened geometry, each with its flattened shape.

    `among` limits the regions.
    """
    sought = region if among is None else shapely.GeometryCollection(list(map(regions.inside_of, among)))
    keys = spatial.search(_LAYER, region)
    if keys and sought is not region:
        keys &= spatial.search(_LAYER, sought)
    found = ((event, planar.flatten(event.report.shape)) for event in _read(sorted(keys), _READ_AT_ONCE))
    return [(event, shape) for event, shape in found if planar.meet(region, shape)]


def in_region(region: str) -> Replica[Event]:
    """A replica of the region's events, loaded through the spatial index at one read for each."""
    keys = partial(spatial.search, _LAYER, regions.inside_of(region))
    return replica.load(EVENT, region_log(region), partial(is_in_region, region), keys)


def from_source(source: str) -> Replica[Event]:
    """A replica of one feed's events."""

    def keys() -> Iterator[str]:
        yield from map(itemgetter(1), index.walk(_source_log(source), None))
        former = items.readable(EVENT, items.shared_rows(EVENT))
        yield from (item.key for item in former if item.value.report.source == source)

    return replica.load(EVENT, _source_log(source), lambda event: event.report.source == source, keys)


def _read(keys: Iterable[str], at_once: int) -> Iterator[Event]:
    for batch in batched(keys, at_once):
        rows = items.read_rows(EVENT, batch)
        yield from (item.value for item in items.readable(EVENT, (rows[key] for key in batch if key in rows)))


def log_late(event_id: str, changed_cells: Sequence[str]) -> None:
    """Logs a change that its writer did not: one by a release of format 1, or a restore from a backup."""
    stored = items.get(EVENT, event_id)
    logs = {*map(region_log, regions_felt(changed_cells)), *(_logs(stored.value) if stored else ())}
    changes.record(logs, changes.Change(int(times.now().timestamp() * 1e6), items.new_id(), event_id))


def pass_boundary(event_id: str) -> None:
    """Announces an event that has started or ended by the clock, and sets its next timer."""

    def attempt() -> None:
        stored, now = items.get(EVENT, event_id), times.now()
        if stored and (due := _due(stored.value)) and due.at <= now:
            event = replace(stored.value, checked_at=now)
            items.save(EVENT, event_id, event, stored, _message(event.report))

    items.retrying(attempt)


def _load(event_id: str) -> items.Item[Event]:
    if stored := items.get(EVENT, event_id):
        return stored
    raise NotFound(f"No event {event_id!r}")


def _revised(event_id: str, report: Report, old: Event | None) -> Event:
    road_map = current_map()
    stretches = road_map.router.stretches(
        report.shape, forward_only=report.forward_only, bearing=report.bearing
    )
    now = times.now()
    return Event(
        id=event_id,
        report=report,
        revision=old.revision + 1 if old else 1,
        created_at=old.created_at if old else now,
        updated_at=now,
        checked_at=now,
        map_version=road_map.version,
        stretches=stretches,
        names=place_names(road_map, report.shape, stretches),
    )


def _message(*reports: Report) -> OutboxMessage:
    shapes = dict.fromkeys(report.shape for report in reports)
    regions = [planar.widen(planar.flatten(shape), REACH_M) for shape in shapes]
    cover = {
        cell for region in regions for cell in cells.cover(region, _MESSAGE_CELL_LEVEL, spatial.MAX_CELLS)
    }
    return EventChanged(sorted(cover), logged=True).outbox()


def area_of(changed_cells: Sequence[str]) -> BaseGeometry:
    """The area that a change may affect, from the cells in its message."""
    return shapely.union_all([shapely.box(*cells.bounds_of(cell)) for cell in changed_cells])


def regions_felt(changed_cells: Sequence[str]) -> set[str]:
    """The regions that a change may affect, from the cells in its message."""
    return regions_touching(area_of(changed_cells))


def place_names(road_map: RoadMap, shape: Shape, stretches: Sequence[Stretch]) -> PlaceNames:
    """The names of the roads and towns where an event lies.

    An area is given its roads only if they are few, and its town only if it has one.
    """
    roads, towns = _roads(road_map, stretches), _towns(road_map, shape)
    if shape.polygons:
        return PlaceNames(roads if len(roads) <= _MOST_ROADS else (), (), towns if len(towns) == 1 else ())
    if len(shape.points) == 1 and not shape.lines:
        return PlaceNames(roads[:1], roads[1 : 1 + _MOST_ROADS], towns)
    return PlaceNames(roads[:_MOST_ROADS], (), towns)


def _roads(road_map: RoadMap, stretches: Sequence[Stretch]) -> tuple[str, ...]:
    """The names of the affected roads, most affected first. At a junction, the main road comes first."""
    sample = _evenly(stretches, _MOST_STRETCHES)
    edges = road_map.router.road_index.edges({stretch.edge_id for stretch in sample})
    metres: dict[str, float] = defaultdict(float)
    ranks: dict[str, list[tuple[bool, int]]] = defaultdict(list)
    for edge_id, start, end in sample:
        if (edge := edges.get(edge_id)) and edge.name:
            metres[edge.name] += (end - start) * edge.length_m
            ranks[edge.name].append((edge.major, edge.speed_kmh))

    def importance(name: str) -> tuple[float, tuple[bool, int], int]:
        return metres[name], max(ranks[name]), len(ranks[name])

    return tuple(sorted(sorted(metres), key=importance, reverse=True))


def _towns(road_map: RoadMap, shape: Shape) -> tuple[str, ...]:
    outlines = (rings[0] for rings in shape.polygons)
    points = [point for line in (shape.points, *shape.lines, *outlines) for point in line]
    try:
        geocoder = road_map.geocoder
    except Unavailable:  # a remote map's geocoder may not fit, and the event matters more than its town
        return ()
    return tuple(dict.fromkeys(filter(None, map(geocoder.town_at, _evenly(points, _TOWN_SAMPLES)))))


def _evenly[T](members: Sequence[T], most: int) -> Sequence[T]:
    if len(members) <= most:
        return members
    return [members[step * (len(members) - 1) // (most - 1)] for step in range(most)]
