"""Live speeds: each region's roads that are clearly slower than usual. They fade by themselves."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib import times
from chalicelib.geo import cells
from chalicelib.geo.shape import Line, Shape
from chalicelib.maps.current import RoadMap
from chalicelib.maps.geocoder.boxes import boxes_round
from chalicelib.maps.roads import Stretch
from chalicelib.messaging.messages import LiveSpeedsChanged, LiveSpeedsDue
from chalicelib.observability import count
from chalicelib.store import changes, items, spatial
from chalicelib.store.items import Item, ItemType, dataclass_codec
from chalicelib.store.outbox import OutboxMessage
from chalicelib.traffic import regions
from chalicelib.traffic.model import LIVE_SPEED, Effect, Event, Report, Validity
from chalicelib.traffic.speeds import typical
from chalicelib.traffic.speeds.roads import Road

FRESH_FOR, GONE_AFTER = timedelta(minutes=5), timedelta(minutes=15)
AHEAD = timedelta(minutes=45)  # a vehicle that passes later than this meets the typical speed
SLOW_SHARE = 0.65  # of the usual speed

_FADING_STEP = timedelta(minutes=2)
_NOTABLE = 1.2  # times the speed: a change that trips are looked at for
_MESSAGE_CELL_LEVEL = 16
_SLOWEST_KMH = 2

_REACH_M = 5  # a road's remembered position is rounded


class Measurement(NamedTuple):
    """A road's measured speed at one time."""

    road: Road
    speed_kmh: float
    at: datetime


class _Slow(NamedTuple):
    road: Road
    measured_kmh: float
    usual_kmh: float
    at_s: int
    announced_kmh: float  # when trips were last looked at for it; 0 if never

    def speed_kmh(self, now: datetime) -> float:
        age = timedelta(seconds=now.timestamp() - self.at_s)
        strength = min(max((GONE_AFTER - age) / (GONE_AFTER - FRESH_FOR), 0), 1)
        return round(1 / (strength / self.measured_kmh + (1 - strength) / self.usual_kmh), 1)


@dataclass(frozen=True, slots=True)
class LiveSpeeds:
    """The roads of one region that are slower than usual."""

    map_version: str
    as_of: datetime  # the speeds have faded up to then
    fades_at: datetime
    slow: tuple[_Slow, ...]

    def as_events(self, road_map: RoadMap) -> dict[str, Item[Event]]:
        """The slow roads as events, for the planner. These are never stored, listed or linked."""
        found, validity, at = {}, Validity(end=self.as_of + AHEAD), self.as_of
        for each in self._on(road_map):
            name, shape = f"{LIVE_SPEED}{each.road.edge_id}", Shape(points=(each.road.position,))
            report = Report(shape, "", Effect.SLOW, each.speed_kmh(at), validity=validity)
            stretches = (Stretch(each.road.edge_id, 0.0, 1.0),)
            found[name] = Item(name, Event(name, report, 0, at, at, at, road_map.version, stretches), 0, ())
        return found

    def _on(self, road_map: RoadMap) -> Sequence[_Slow]:
        """The slow roads, or none if they belong to another map: those are soon measured again."""
        return self.slow if self.map_version == road_map.version else ()


LIVE: ItemType[LiveSpeeds] = ItemType(
    "speeds.live",
    dataclass_codec(LiveSpeeds),
    expires=lambda each: each.as_of + AHEAD,
    due=lambda each: LiveSpeedsDue.at(each.fades_at) if each.slow else None,
    format=2,
    inline_bytes=500,  # so that a write costs one unit
)


def report(source: str, road_map: RoadMap, measured: Iterable[Measurement]) -> None:
    """Stores measurements. A road's newest counts, whatever its source, and a usual speed clears it."""
    by_region: dict[str, dict[int, Measurement]] = defaultdict(dict)
    oldest = times.now() - GONE_AFTER
    for each in sorted(measured, key=lambda each: (each.at, -each.speed_kmh)):
        if each.at > oldest and each.speed_kmh >= 0:
            by_region[each.road.region][each.road.edge_id] = each
    for region, own in by_region.items():
        items.retrying(partial(_update, road_map, region, _judged(road_map, region, own)))
    count("SpeedsMeasured", sum(map(len, by_region.values())))


def fade(road_map: RoadMap, region: str) -> None:
    """Moves the region's live speeds towards the usual ones, as their measurements age."""
    items.retrying(partial(_update, road_map, region, {}))


def _judged(road_map: RoadMap, region: str, measured: Mapping[int, Measurement]) -> dict[int, _Slow]:
    """The measurements, each with its road's usual speed."""
    stored, now = items.get(typical.MODEL, region), times.now()
    model, edges = stored and stored.value.on(road_map), road_map.router.road_index.edges(measured)
    found = {}
    for edge_id, edge in edges.items():
        road, speed_kmh, at = measured[edge_id]
        factor = model.factor(edge_id, typical.slot_at(road_map, road, at)) if model else 1
        speeds_kmh = round(max(speed_kmh, _SLOWEST_KMH), 1), round(max(edge.speed_kmh, 1) / factor, 1)
        found[edge_id] = _Slow(road, *speeds_kmh, int(min(at, now).timestamp()), 0)
    return found


def _update(road_map: RoadMap, region: str, measured: Mapping[int, _Slow]) -> None:
    stored, now = items.get(LIVE, region), times.now()
    before = {each.road.edge_id: each for each in stored.value._on(road_map)} if stored else {}
    newest = before | {
        edge_id: each._replace(announced_kmh=old.announced_kmh if old else 0)
        for edge_id, each in measured.items()
        if (old := before.get(edge_id)) is None or old.at_s <= each.at_s
    }
    slow = {key: each for key, each in newest.items() if each.speed_kmh(now) < SLOW_SHARE * each.usual_kmh}
    is_due = stored is not None and bool(stored.value.slow) and stored.value.fades_at <= now
    if slow != before or is_due:
        changed = [each.road for key, each in before.items() if key not in slow]
        for key, each in slow.items():
            if not 1 / _NOTABLE < each.announced_kmh / (speed_kmh := each.speed_kmh(now)) < _NOTABLE:
                changed.append(each.road)
                slow[key] = each._replace(announced_kmh=speed_kmh)
        first_s = min((each.at_s for each in slow.values()), default=0)
        fades_at = (
            now + max(timedelta(seconds=first_s - now.timestamp()) + FRESH_FOR, timedelta(0)) + _FADING_STEP
        )
        after = LiveSpeeds(road_map.version, now, fades_at, tuple(slow.values()))
        if stored and not is_due and now + 2 * _FADING_STEP < stored.value.fades_at <= fades_at:
            after = replace(after, fades_at=stored.value.fades_at)  # moving a timer costs a write unit
        items.save(LIVE, region, after, stored, _message(changed))
        changes.count_one(typical.log_of(region))


def _message(changed: Sequence[Road]) -> OutboxMessage | None:
    places = shapely.multipoints([road.position for road in changed]) if changed else None
    cover = places and sorted(cells.cover(places, _MESSAGE_CELL_LEVEL, spatial.MAX_CELLS))
    return LiveSpeedsChanged(cover).outbox() if cover else None


class SlowRoad(NamedTuple):
    """A road that has a live speed, with its line and name."""

    line: Line  # in the direction of travel
    name: str
    speed_kmh: float
    usual_kmh: float
    measured_at: datetime


def slow_roads(road_map: RoadMap, area: BaseGeometry, limit: int) -> list[SlowRoad]:
    """The slow roads whose middle is in a flattened area, slowest for their usual speed first."""
    now = times.now()
    stored = items.get_many(LIVE, sorted(regions.touching_within(area, road_map.bounds)))
    slow = [
        each
        for item in stored
        if item.value.map_version == road_map.version
        for each in item.value.slow
        if each.speed_kmh(now) < SLOW_SHARE * each.usual_kmh
        and shapely.intersects_xy(area, *each.road.position)
    ]
    slow = sorted(slow, key=lambda each: (each.speed_kmh(now) / each.usual_kmh, each.road.edge_id))[:limit]
    boxes = [box for each in slow for box in boxes_round(each.road.position, _REACH_M)]
    near = road_map.router.road_index.roads_in(boxes) if boxes else []
    by_edge = {edge_id: road for road in near for edge_id in (road.edge_id, road.back_edge_id)}
    return [
        SlowRoad(
            road.line(forward=road.edge_id == each.road.edge_id),
            road.name,
            each.speed_kmh(now),
            each.usual_kmh,
            datetime.fromtimestamp(each.at_s, UTC),
        )
        for each in slow
        if (road := by_edge.get(each.road.edge_id))
    ]
