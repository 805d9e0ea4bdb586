"""Turns vehicles' position reports into live and typical speeds.

A vehicle's last few positions are kept for minutes, and what they say of the roads goes into its region's
inbox, under no name. Each minute a round turns the latest of that into live speeds. It teaches the typical
speeds two hours later, so that a jam that has cleared does not linger as this hour's usual speed.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import islice
from statistics import median_high

from chalicelib import times
from chalicelib.maps.current import RoadMap, current_map
from chalicelib.messaging.messages import SpeedRoundDue
from chalicelib.store import batches, items
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.store.models import EntryRow
from chalicelib.traffic.speeds import live, passages, typical
from chalicelib.traffic.speeds.passages import Passage, TimedPosition

WORST_ACCURACY_M = 50
LEARNT_AFTER = timedelta(hours=2)

_ROUND_EVERY, _LEARNING_EVERY = timedelta(minutes=1), timedelta(minutes=15)
_INBOX_KEPT = timedelta(hours=12)
_TRAIL_KEPT = timedelta(minutes=10)
_TRAIL_POINTS = 4
_LATEST_VEHICLES = 3
_LEAST_SHARE = 0.2  # of a road, for a vehicle to speak for its live speed
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, slots=True)
class _Trail:
    points: tuple[TimedPosition, ...]
    expires_at: datetime


@dataclass(frozen=True, slots=True)
class _Note:
    """The passages of one stretch of a drive, as a row of the inbox holds them."""

    map_version: str
    passages: tuple[tuple[Passage, int], ...]  # each with its vehicle's bucket on that road


@dataclass(frozen=True, slots=True)
class _Round:
    region: str
    due_at: datetime | None
    learnt_to: str = "0"  # the inbox's last row that has taught the typical speeds


TRAIL: ItemType[_Trail] = ItemType(
    "speeds.trail", dataclass_codec(_Trail), expires=lambda each: each.expires_at, format=2
)
ROUND: ItemType[_Round] = ItemType(
    "speeds.round",
    dataclass_codec(_Round),
    lambda each: [typical.listed(each.region)],
    due=lambda each: SpeedRoundDue.at(each.due_at) if each.due_at else None,
    format=2,
)
_NOTE = dataclass_codec(_Note)


def observe(vehicle: str, point: TimedPosition, accuracy_m: float | None) -> None:
    """Takes a vehicle's position. One that is late, inexact or close behind the last is ignored."""

    def attempt() -> None:
        stored = items.get(TRAIL, vehicle)
        earlier = stored.value.points if stored else ()
        if earlier and point.at - earlier[-1].at < passages.APART:
            return
        points = (*earlier, point)
        if len(points) == _TRAIL_POINTS:
            _post(current_map(), vehicle, points)
        items.save(TRAIL, vehicle, _Trail(points[1 - _TRAIL_POINTS :], times.now() + _TRAIL_KEPT), stored)

    if (accuracy_m or 0) <= WORST_ACCURACY_M:
        items.retrying(attempt)


def run_round(region: str) -> None:
    """Turns the region's latest passages into live speeds, and older ones into typical speeds."""
    road_map, now, stored = current_map(), times.now(), items.get(ROUND, region)
    if stored is None or stored.value.due_at is None or stored.value.due_at > now:
        return
    recent = list(islice(_inbox(region, _sort_key(now - live.FRESH_FOR)), _ROWS_AT_ONCE))
    live.report("probes", road_map, _agreed(_passages(recent, road_map), now))

    learnt_to, step_s = stored.value.learnt_to, _LEARNING_EVERY.total_seconds()
    ripe_to = _sort_key(datetime.fromtimestamp((now - LEARNT_AFTER).timestamp() // step_s * step_s, UTC))
    ripe = list(islice(_inbox(region, learnt_to, ripe_to), _ROWS_AT_ONCE)) if learnt_to < ripe_to else []
    if ripe:
        typical.learn(road_map, (each.observation(bucket) for each, bucket in _passages(ripe, road_map)))
        learnt_to = ripe[-1].sk

    def rearm() -> None:
        latest = items.get(ROUND, region)
        cursor = max(learnt_to, latest.value.learnt_to if latest else "")
        due_at: datetime | None
        if len(ripe) == _ROWS_AT_ONCE or any(_inbox(region, _sort_key(now - live.FRESH_FOR), limit=1)):
            due_at = now + _ROUND_EVERY
        else:
            due_at = now + _LEARNING_EVERY if any(_inbox(region, cursor, limit=1)) else None
        items.save(ROUND, region, _Round(region, due_at, cursor), latest)

    items.retrying(rearm)


def forget(region: str) -> None:
    """Discards what the region's inbox holds, so that it never reaches the typical speeds."""

    def attempt() -> None:
        if stored := items.get(ROUND, region):
            items.save(ROUND, region, replace(stored.value, learnt_to=_sort_key(times.now())), stored)

    items.retrying(attempt)


def _post(road_map: RoadMap, vehicle: str, points: tuple[TimedPosition, ...]) -> None:
    by_region, now = defaultdict(list), times.now()
    for each in passages.of_track(road_map, points):
        short = each._replace(speed_kmh=round(each.speed_kmh, 1), log_factor=round(each.log_factor, 3))
        by_region[each.road.region].append(
            (short._replace(share=round(each.share, 3)), typical.bucket_of(vehicle, each.road))
        )
    for region, own in by_region.items():
        text = _NOTE.encode(_Note(road_map.version, tuple(own)))
        row = EntryRow(
            _partition(region), f"{_sort_key(now)}#{hashlib.sha256(text).hexdigest()[:12]}", key=region
        )
        row.payload, row.expires_at = text.decode(), int((now + _INBOX_KEPT).timestamp())
        batches.write(EntryRow, saved=[row])
        items.retrying(partial(_arm, region, now + _ROUND_EVERY))


def _arm(region: str, due_at: datetime) -> None:
    stored = items.get(ROUND, region)
    before = stored.value if stored else _Round(region, None)
    if before.due_at is None or before.due_at > due_at:
        items.save(ROUND, region, replace(before, due_at=due_at), stored)


def _inbox(region: str, after: str, until: str = "a", limit: int | None = None) -> Iterator[EntryRow]:
    span = EntryRow.sk.between(f"{after}!", until)
    return iter(EntryRow.query(_partition(region), span, consistent_read=True, limit=limit))


def _passages(rows: Iterable[EntryRow], road_map: RoadMap) -> Iterator[tuple[Passage, int]]:
    for note in (_NOTE.decode(row.payload.encode()) for row in rows):
        for each, bucket in note.passages:
            if road := each.road if note.map_version == road_map.version else each.road.on(road_map):
                yield each._replace(road=road), bucket


def _agreed(found: Iterable[tuple[Passage, int]], now: datetime) -> Iterator[live.Measurement]:
    """The median of the latest speeds on each road that two vehicles or more have just driven."""
    by_road: dict[int, dict[int, list[Passage]]] = defaultdict(lambda: defaultdict(list))
    for each, bucket in found:
        if each.at >= now - live.FRESH_FOR:
            by_road[each.road.edge_id][bucket].append(each)
    for vehicles in by_road.values():
        drives = sorted(filter(_is_telling, vehicles.values()), key=lambda own: max(each.at for each in own))
        if len(latest := drives[-_LATEST_VEHICLES:]) > 1:
            speeds_kmh = [
                sum(p.share for p in own) / sum(p.share / p.speed_kmh for p in own) for own in latest
            ]
            yield live.Measurement(latest[0][0].road, median_high(speeds_kmh), max(p.at for p in latest[-1]))


def _is_telling(own: list[Passage]) -> bool:
    """Whether a vehicle drove enough of a road, or for long enough, to count for its live speed."""
    return len(own) > 1 or own[0].share >= _LEAST_SHARE


def _sort_key(moment: datetime) -> str:
    return f"{int(moment.timestamp() * 1000):014}"


def _partition(region: str) -> str:
    return f"probes#{region}"
