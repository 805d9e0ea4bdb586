"""Cached traffic: in a warm function's memory by region and by source, and in S3 by region.

A region's snapshot in S3 holds its events, matched to one version of the map. It only saves reads and
matching. What has changed since it was taken is in the region's change log, and without a snapshot the events
are found through the spatial index.
"""

import math
import threading
import time
import zlib
from collections import OrderedDict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from http import HTTPStatus

from botocore.exceptions import BotoCoreError, ClientError

from chalicelib import settings, times
from chalicelib.errors import Unavailable
from chalicelib.maps.current import RoadMap
from chalicelib.observability import count, logger
from chalicelib.store import changes
from chalicelib.store.aws import in_parallel, s3
from chalicelib.store.items import Item, dataclass_codec
from chalicelib.store.models import LONGEST_WRITE_S
from chalicelib.store.replica import Replica
from chalicelib.traffic import events, regions
from chalicelib.traffic.events import EVENT, is_in_region, region_log
from chalicelib.traffic.model import Event
from chalicelib.traffic.snapshot import TrafficSnapshot
from chalicelib.traffic.speeds import typical
from chalicelib.traffic.speeds.layer import RegionSpeeds

WORTH_A_SNAPSHOT = 20  # events that the next cold function would otherwise read one by one

_EVENTS_PER_MB = 20  # of the function's memory; the regions that were used longest ago go first
_MOST_REGIONS = 1_000
_RELOAD_AFTER_S = 3_600  # of disuse, when a snapshot is likely to be cheaper than the log
_RELOAD_SOURCE_S = 86_400
_RENEW_SNAPSHOT_S = 86_400
_TRUSTED_S = changes.KEPT_FOR.total_seconds() - 86_400
_MATCHING_S = 10  # of one request; the rest is left to the next

_REPORTED_EVERY = 25  # regions


@dataclass(frozen=True, slots=True)
class _Region:
    replica: Replica[Event]  # its `reads` are those since the last snapshot
    snapshot: TrafficSnapshot
    speeds: RegionSpeeds = field(default_factory=RegionSpeeds)


class RegionCache:
    """The events and speeds of the regions that were used last. It is thread-safe."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.forget()

    def forget(self) -> None:
        self._regions: OrderedDict[str, _Region] = OrderedDict()
        self._owner: tuple[str, RoadMap] | None = None

    def read(
        self, road_map: RoadMap, names: Collection[str], *, keeper: bool = False
    ) -> list[tuple[TrafficSnapshot, RegionSpeeds]]:
        """Each region's events and speeds, with every event that committed before this call.

        With `keeper`, it also renews the regions' snapshots in S3.
        """
        with self._lock:
            if not self._owner or self._owner[0] != settings.table_name() or self._owner[1] is not road_map:
                self.forget()
                self._owner = settings.table_name(), road_map
            logs = [log_of(name) for name in names for log_of in (events.region_log, typical.log_of)]
            started_s, counts = times.now().timestamp(), changes.counts(logs)
            reading = _RegionRead(road_map, started_s, counts, time.monotonic() + _MATCHING_S, keeper)
            held = {name: self._regions.get(name) for name in names}
            busy = [name for name in names if not reading.finds_nothing_new(name, held[name])]
            renewed = dict(
                zip(busy, in_parallel(lambda name: reading.renewed(name, held[name]), busy), strict=True)
            )
            fresh = [renewed.get(name) or reading.renewed(name, held[name]) for name in names]
            for name, region in zip(names, fresh, strict=True):
                speeds, count = (held[name] or region).speeds, counts[typical.log_of(name)]
                speeds = speeds if speeds.count == count else speeds.renewed(road_map, name, count)
                self._regions[name] = _Region(region.replica, region.snapshot, speeds)
                self._regions.move_to_end(name)
            self._shrink(len(names))
            return [(self._regions[name].snapshot, self._regions[name].speeds) for name in names]

    def _shrink(self, in_use: int) -> None:
        held = sum(len(region.replica.items) for region in self._regions.values())
        while len(self._regions) > in_use and (held > _most_events() or len(self._regions) > _MOST_REGIONS):
            held -= len(self._regions.popitem(last=False)[1].replica.items)


def _most_events() -> int:
    return _EVENTS_PER_MB * settings.memory_mb()


def matched(
    road_map: RoadMap, copy: Replica[Event], known: Mapping[str, Item[Event]], deadline_s: float = math.inf
) -> tuple[Replica[Event], bool]:
    """The replica with its events matched to this map, and whether there was time for them all.

    `known` holds events that were matched earlier, whose stretches are reused.
    """
    laid: dict[str, Item[Event]] = {}
    is_whole = True
    for key, item in copy.items.items():
        event, earlier = item.value, known[key].value if key in known else None
        if event.map_version == road_map.version:
            continue
        if earlier and (earlier.stamp, earlier.map_version) == (event.stamp, road_map.version):
            stretches = earlier.stretches
        elif time.monotonic() < deadline_s:
            report = event.report
            stretches = road_map.router.stretches(
                report.shape, forward_only=report.forward_only, bearing=report.bearing
            )
            count("EventsMatchedAgain")
        else:
            is_whole = False
            continue
        laid[key] = replace(item, value=replace(event, map_version=road_map.version, stretches=stretches))
    return replace(copy, items={**copy.items, **laid}) if laid else copy, is_whole


@dataclass(frozen=True, slots=True)
class _RegionRead:
    """The state of one call of `RegionCache.read`."""

    road_map: RoadMap
    started_s: float
    counts: Mapping[str, int]  # by change log
    deadline_s: float  # for matching, on the monotonic clock
    keeper: bool

    def finds_nothing_new(self, name: str, held: _Region | None) -> bool:
        return bool(
            held and self._is_warm(held) and held.replica.count == self.counts[events.region_log(name)]
        )

    def _is_warm(self, held: _Region | None) -> bool:
        return held is not None and 0 <= self.started_s - held.replica.synced_s < _RELOAD_AFTER_S

    def renewed(self, name: str, held: _Region | None) -> _Region:
        road_map, now_s, deadline_s, is_warm = (
            self.road_map,
            self.started_s,
            self.deadline_s,
            self._is_warm(held),
        )
        before = held.replica if held and is_warm else read_snapshot(name, road_map.version)
        age_s = now_s - before.synced_s if before else math.inf
        if before and -LONGEST_WRITE_S < age_s < _TRUSTED_S:
            copy = before.caught_up(self.counts[events.region_log(name)], now_s)
        else:
            copy = events.in_region(name)
        is_unchanged = held is not None and copy.items is held.replica.items
        laid, is_whole = (
            (copy, True) if is_unchanged else matched(road_map, copy, _items_of(before), deadline_s)
        )

        is_due = (
            (copy.reads >= WORTH_A_SNAPSHOT and (self.keeper or not is_warm))
            or (not is_warm and laid is not copy)
            or (before is not None and age_s > _RENEW_SNAPSHOT_S)
        )
        if is_due or not is_whole:
            laid = _saved(name, road_map, laid)
        if not is_whole:
            raise Unavailable("The traffic is still being matched to a new map; try again shortly")
        if held and is_unchanged:
            return _Region(laid, held.snapshot)
        return _Region(laid, TrafficSnapshot(road_map, laid.items, held.snapshot if held else None))


def _items_of(copy: Replica[Event] | None) -> Mapping[str, Item[Event]]:
    return copy.items if copy else {}


def _saved(name: str, road_map: RoadMap, copy: Replica[Event]) -> Replica[Event]:
    try:
        write_snapshot(name, road_map.version, copy)
    except (BotoCoreError, ClientError):  # the request has its answer without it
        logger.exception("Cannot store a traffic snapshot", region=name)
        return copy
    return replace(copy, reads=0)


class SourceCache:
    """Each feed's events, which every poll compares with the feed. Thread-safe."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.forget()

    def forget(self) -> None:
        self._sources: OrderedDict[tuple[str, str], tuple[float, Replica[Event]]] = OrderedDict()

    def events(self, source: str) -> dict[str, Event]:
        key, now = (settings.table_name(), source), times.now()
        with self._lock:
            loaded_s, copy = self._sources.pop(key, (0.0, None))
            if copy and copy.synced_s <= now.timestamp() < loaded_s + _RELOAD_SOURCE_S:
                copy = copy.caught_up()
            else:
                loaded_s, copy = now.timestamp(), events.from_source(source)
            most = _most_events()
            while self._sources and sum(len(each.items) for _, each in self._sources.values()) > most:
                self._sources.popitem(last=False)
            self._sources[key] = loaded_s, copy
        stored = (item.value for item in copy.items.values())
        return {event.id: event for event in stored if (events.EVENT.expires(event) or now) >= now}


region_cache, source_cache = RegionCache(), SourceCache()


def forget() -> None:
    """Empties this process's caches. Call it after emptying the tables."""
    region_cache.forget()
    source_cache.forget()


@dataclass(frozen=True, slots=True)
class _StoredSnapshot:
    taken_s: float
    applied: tuple[str, ...]
    events: tuple[tuple[int, Event], ...]  # each with its item's version


_CODEC = dataclass_codec(_StoredSnapshot)


def read_snapshot(region: str, map_version: str) -> Replica[Event] | None:
    """The region's stored snapshot for that map. None if there is none, or it is damaged."""
    try:
        body = (
            s3()
            .get_object(Bucket=settings.bucket_name(), Key=_snapshot_key(region, map_version))["Body"]
            .read()
        )
    except ClientError as error:
        # S3 tells of a missing key with a 403, unless the caller may list the bucket.
        if error.response["ResponseMetadata"]["HTTPStatusCode"] in (
            HTTPStatus.NOT_FOUND,
            HTTPStatus.FORBIDDEN,
        ):
            return None
        raise
    try:
        snapshot = _CODEC.decode(zlib.decompress(body))
    except (ValueError, zlib.error):
        logger.exception("Unreadable traffic snapshot", region=region)
        return None
    copies = {event.id: Item(event.id, event, version, ()) for version, event in snapshot.events}
    belongs, applied = partial(is_in_region, region), frozenset(snapshot.applied)
    return Replica(EVENT, region_log(region), belongs, copies, snapshot.taken_s, applied)


def write_snapshot(region: str, map_version: str, replica: Replica[Event]) -> None:
    """Stores the region's snapshot. If an older one wins a race, readers only read more of the log."""
    now = times.now()
    kept = (item for item in replica.items.values() if (EVENT.expires(item.value) or now) >= now)
    snapshot = _StoredSnapshot(
        replica.synced_s, tuple(replica.applied), tuple((i.version, i.value) for i in kept)
    )
    body = zlib.compress(_CODEC.encode(snapshot), 1)
    s3().put_object(Bucket=settings.bucket_name(), Key=_snapshot_key(region, map_version), Body=body)
    count("TrafficSnapshotsWritten")


def _snapshot_key(region: str, map_version: str) -> str:
    return f"traffic/{map_version}/{region}"


def prepare(road_map: RoadMap, progress: Callable[[str], None] = lambda _: None) -> int:
    """Matches all events to a map before it is switched to, and returns how many regions have events.

    It stores a snapshot of each such region, so that no request has to do the matching. Writers need not
    stop, as the change logs cover what they do meanwhile. Running it again is quick.
    """
    names = sorted(
        {name for event in events.in_order() for name in events.regions_of(event, road_map.bounds)}
    )
    names = [name for name in names if regions.is_within(name, road_map.bounds)]
    # Writers of format 1 keep no change logs, so while they run, a snapshot only spares matching.
    is_logged = events.any_since_format_1()
    shared: dict[str, Item[Event]] = {}  # those of several regions
    for number, name in enumerate(names):
        if number % _REPORTED_EVERY == 0:
            progress(f"Matching traffic to the map: region {number + 1:,} of {len(names):,}")
        earlier = read_snapshot(name, road_map.version)
        copy, _ = matched(road_map, events.in_region(name), {**(earlier.items if earlier else {}), **shared})
        shared |= {
            key: item
            for key, item in copy.items.items()
            if len(events.regions_of(item.value, road_map.bounds)) > 1
        }
        write_snapshot(name, road_map.version, copy if is_logged else replace(copy, synced_s=0))
    typical.prepare(road_map)
    return len(names)
