"""The traffic that one request or message sees. It reads each region when its work first gets there."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property, partial
from itertools import chain

from shapely.geometry.base import BaseGeometry

from chalicelib.geo.shape import Line
from chalicelib.maps.current import RoadMap, current_map
from chalicelib.maps.layers import joined
from chalicelib.maps.overlay import UsualSpeeds
from chalicelib.maps.roads import Restrictions, RoadPath, Stretch, Vehicle
from chalicelib.observability import logger
from chalicelib.store import index, items
from chalicelib.store.items import Item, ItemType
from chalicelib.traffic import events, regions
from chalicelib.traffic.cache import region_cache
from chalicelib.traffic.model import Event
from chalicelib.traffic.snapshot import TrafficSnapshot
from chalicelib.traffic.speeds import fitting, layer
from chalicelib.traffic.speeds.typical import Model

_MOST_REGIONS = 32  # for one shape; a larger one is looked up in the spatial index
_MOST_LOOKS = 8
_LIVE = " live"


class LiveTraffic:
    """The traffic with every event that committed before this object was made.

    Its answers by edge cover only the regions read so far.
    """

    def __init__(self) -> None:
        self._snapshots: dict[
            str, TrafficSnapshot
        ] = {}  # by region; its live speeds are one more, under another name
        self._models: dict[str, Model] = {}

    @cached_property
    def road_map(self) -> RoadMap:
        return current_map()

    def include(self, lines: Iterable[Line], reach_m: float = events.REACH_M) -> None:
        """Reads the regions along these lines."""
        unread = (line for line in lines if not regions.hold(self._snapshots, line, reach_m))
        self._read(regions.along(unread, reach_m, self.road_map.bounds))

    def laid_on(self, edge_id: int) -> Sequence[tuple[Event, Stretch]]:
        """The events on an edge, in force or not."""
        found: Sequence[tuple[Event, Stretch]] = ()
        for snapshot in self._snapshots.values():
            if here := snapshot.laid_on(edge_id):
                found = [*found, *(pair for pair in here if self._first_with(pair[0].id) is snapshot)]
        return found

    def with_events(self, edge_ids: Sequence[int]) -> set[int]:
        """Those of the edges that have an event on them."""
        return {
            edge_id for snapshot in self._snapshots.values() for edge_id in snapshot.with_events(edge_ids)
        }

    def usual_speeds(self, at: datetime) -> list[UsualSpeeds]:
        """The typical speeds at that time, for each region read so far."""
        places = ((each, each.place) for each in self._models.values())
        zone_at = self.road_map.router.time_zone
        return [model.in_slot(fitting.slot_of(at.astimezone(zone_at(place)))) for model, place in places]

    def at_usual_speeds(self, path: RoadPath, vehicle: Vehicle, at: datetime) -> RoadPath:
        """The path, timed at the typical speeds for a vehicle that leaves `at`."""
        self.include([path.points])
        return layer.at_usual_speeds(path, self._models, self.road_map, vehicle, at)

    def meeting(self, region: BaseGeometry, *, with_speeds: bool = False) -> list[tuple[Event, BaseGeometry]]:
        """The events that meet a flattened region, in force or not, each with its flattened shape."""
        if region.is_empty:
            return []
        names = regions.touching(region, _MOST_REGIONS)
        if names is None:
            return events.meeting(region)
        on_the_map = {name for name in names if regions.is_within(name, self.road_map.bounds)}
        self._read(on_the_map)
        wanted = on_the_map | ({name + _LIVE for name in on_the_map} if with_speeds else set())
        snapshots = (self._snapshots[name] for name in sorted(wanted & self._snapshots.keys()))
        found = [pair for snapshot in snapshots for pair in snapshot.meeting(region)]
        found += events.meeting(region, among=names - on_the_map) if names != on_the_map else []
        return list({pair[0].id: pair for pair in found}.values())

    def restrictions(self, vehicle: Vehicle, at: datetime, lasting: timedelta = timedelta(0)) -> Restrictions:
        """The restrictions of the events that are in force from `at` for that long."""
        snapshots = (self._snapshots[name] for name in sorted(self._snapshots))
        return joined(snapshot.restrictions(vehicle, at, lasting) for snapshot in snapshots)

    def restrictions_of(self, vehicle: Vehicle, event_ids: Iterable[str]) -> Restrictions:
        """The restrictions of these events, in force or not."""
        owners = {event_id: self._first_with(event_id) for event_id in event_ids}
        return joined(
            snapshot.restrictions_of(vehicle, [each for each, owner in owners.items() if owner is snapshot])
            for snapshot in self._snapshots.values()
        )

    def as_closed(self, event_id: str) -> Restrictions:
        """The restrictions that the event would have if it closed its roads."""
        return self._first_with(event_id).as_closed(event_id)

    def event(self, event_id: str) -> Event:
        """The event with that id, which must be in a region read so far."""
        return self._first_with(event_id).events[event_id]

    def on_this_map(self, event: Event) -> Event:
        """The event with its stretches on the installed map, if it was stored under another."""
        if event.map_version == self.road_map.version:
            return event
        shape = event.report.shape
        start = next(chain(shape.points, *shape.lines, *(rings[0] for rings in shape.polygons)))
        self.include([(start,)], reach_m=0)
        snapshot = self._snapshots.get(regions.at(start)) or TrafficSnapshot(self.road_map, {}, None)
        return replace(event, map_version=self.road_map.version, stretches=snapshot.stretches_of(event))

    def all_events(self) -> Iterator[Event]:
        return (event for snapshot in self._snapshots.values() for event in snapshot.events.values())

    def _first_with(self, event_id: str) -> TrafficSnapshot:
        """The first snapshot that has the event.

        An event is in each region that it touches, and may have changed between their reads.
        """
        return next(snapshot for snapshot in self._snapshots.values() if event_id in snapshot.events)

    def _read(self, names: set[str]) -> None:
        if missing := sorted(names - self._snapshots.keys()):
            for name, (snapshot, speeds) in zip(
                missing, region_cache.read(self.road_map, missing), strict=True
            ):
                self._snapshots |= {name: snapshot} | ({name + _LIVE: speeds.live} if speeds.live else {})
                self._models |= {name: speeds.model} if speeds.model else {}


type Traffic = LiveTraffic | TrafficSnapshot


def keep_snapshots(names: Iterable[str]) -> None:
    """Renews the snapshots in S3 of those regions that have had many changes since their last."""
    road_map = current_map()
    wanted = [name for name in names if regions.is_within(name, road_map.bounds)]
    region_cache.read(road_map, wanted, keeper=True)


def refresh_all[T](
    kind: ItemType[T], keys: Sequence[str], refresh: Callable[[Item[T], Traffic], Item[T]]
) -> None:
    """Calls `refresh` on each item with fresh traffic, and again after each write, until it is unchanged.

    Without that second look, a worker with old traffic could undo one with new that found nothing to change.
    An item that fails does so alone: the first failure is raised once the others are done.
    """
    failures: list[Exception] = []

    def alone(key: str) -> Item[T] | None:
        item = items.get(kind, key)
        return refresh(item, LiveTraffic()) if item else None

    def written(get: Callable[[], Item[T]], key: str, traffic: Traffic) -> Item[T] | None:
        try:
            item = get()
            index.mark_used(entry.partition for entry in item.entries)  # in case an older release wrote it
            try:
                after = refresh(item, traffic)
            except items.Stale:
                return items.retrying(partial(alone, key))
        except Exception as error:
            logger.exception("Cannot refresh", kind=kind.name, key=key)
            failures.append(error)
            return None
        return None if after is item else after

    pending: dict[str, Callable[[], Item[T]]]
    pending = {packed.row.key: packed.unpack for packed in items.get_packed(kind, keys)}
    for _ in range(_MOST_LOOKS):
        if not pending:
            break
        traffic = LiveTraffic()
        changed = (written(get, key, traffic) for key, get in pending.items())
        pending = {item.key: partial(_itself, item) for item in changed if item}
    if failures:
        raise failures[0]
    if pending:
        raise items.Stale("The traffic keeps changing")


def _itself[T](item: Item[T]) -> Item[T]:
    return item
