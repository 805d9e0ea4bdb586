"""Typical speeds by time of week: the evidence for each region, and the model that is fitted to it.

The evidence is a running mean for each road and hour. Vehicles fall into a few buckets, by a hash that
differs by road, and the middle bucket counts. So no trace is kept, and no one vehicle can slow a road.
"""

import hashlib
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, partial
from statistics import median
from typing import NamedTuple

import numpy as np

from chalicelib.geo import cells
from chalicelib.geo.shape import Position
from chalicelib.maps.current import RoadMap
from chalicelib.maps.graph import level_of
from chalicelib.maps.overlay import UsualSpeeds
from chalicelib.store import changes, index, items
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.traffic.speeds import fitting
from chalicelib.traffic.speeds.roads import Road

FROM_A_FILE = -1  # in place of a vehicle's bucket
LIST = "speeds"  # of the regions that have learnt anything, or are about to
MOST_ROWS = 200_000  # of evidence in one region; the lightest go

_BUCKETS = 8
_MEMORY = {True: 50, False: 8}  # the weight beyond which older evidence fades: from files, and from a bucket
_NOTABLE = 0.02
_GONE = -1  # in place of the id of a road that the map lacks
_MATCHING_S = 3  # in a request, for a model that was not prepared for this map


class Observation(NamedTuple):
    """One piece of evidence of how much slower than the map's speed a road was."""

    road: Road
    at: datetime
    log_factor: float
    weight: float
    bucket: int = FROM_A_FILE


@dataclass(frozen=True, slots=True)
class _Evidence:
    region: str
    map_version: str
    roads: tuple[Road, ...] = ()
    rows: tuple[
        tuple[int, int, int, float, float], ...
    ] = ()  # a road's number, slot, bucket, weight and mean


@dataclass(frozen=True)
class Model:
    """A region's typical speeds, as logarithms of factors, which add up."""

    region: str
    map_version: str
    evidence_version: int
    place: Position  # on one of its roads, which gives its time zone
    by_class: tuple[float, ...]
    by_slot: tuple[float, ...]
    roads: tuple[Road, ...]
    by_road: tuple[float, ...]
    by_cell: tuple[tuple[int, int, float], ...]  # with a road's number and a slot

    def factor(self, edge_id: int, slot: int) -> float:
        """How many times longer the edge takes than at the map's speed."""
        usual = self.in_slot(slot)
        return usual.by_edge.get(edge_id) or usual.by_level[level_of(edge_id)]

    def in_slot(self, slot: int) -> UsualSpeeds:
        """The typical speeds in one time slot."""
        if (known := self._slots.get(slot)) is None:
            by_level = [each + self.by_slot[slot] for each in self.by_class]
            own = dict(enumerate(self.by_road))
            own |= {road: own[road] + effect for road, its_slot, effect in self.by_cell if its_slot == slot}
            by_edge = {
                edge_id: math.exp(by_level[level_of(edge_id)] + effect)
                for road, effect in own.items()
                if effect and (edge_id := self.roads[road].edge_id) != _GONE
            }
            known = UsualSpeeds(cells.bounds_of(self.region), list(map(math.exp, by_level)), by_edge)
            vars(self)["_slots"] = dict(list(self._slots.items())[-7:]) | {slot: known}
        return known

    def on(self, road_map: RoadMap) -> "Model":
        """The model with its roads matched to that map."""
        if self.map_version == road_map.version:
            return self
        roads = _matched(self.roads, road_map, time.monotonic() + _MATCHING_S)
        return replace(self, map_version=road_map.version, roads=roads)

    @cached_property
    def _slots(self) -> dict[int, UsualSpeeds]:
        return {}


EVIDENCE: ItemType[_Evidence] = ItemType(
    "speeds.evidence",
    dataclass_codec(_Evidence),
    lambda each: [listed(each.region)],
    format=2,
    inline_bytes=3_000,
)
MODEL: ItemType[Model] = ItemType("speeds.typical", dataclass_codec(Model), format=2, inline_bytes=3_000)


def listed(region: str) -> index.Entry:
    """The entry that lists a region among those with learnt speeds."""
    return index.listed(LIST, region, "")


def log_of(region: str) -> str:
    """The name of the change log whose count rises when the region's typical or live speeds change."""
    return f"speeds#{region}"


def bucket_of(vehicle: str, road: Road) -> int:
    """The vehicle's anonymous bucket on that road."""
    return hashlib.sha256(f"{vehicle} {road.edge_id}".encode()).digest()[0] % _BUCKETS


def slot_at(road_map: RoadMap, road: Road, at: datetime) -> int:
    return fitting.slot_of(at.astimezone(road_map.router.time_zone(road.position)))


def learn(road_map: RoadMap, observations: Iterable[Observation]) -> None:
    """Adds observations and refits their regions. Every plan that starts after this returns uses them."""
    by_region = defaultdict(list)
    for each in observations:
        by_region[each.road.region].append(each)
    for region, own in by_region.items():
        _update(road_map, region, own)


def regions() -> list[str]:
    """The regions that have learnt anything, or are about to."""
    return list(dict.fromkeys(region for _, region in index.walk(LIST, None)))


def prepare(road_map: RoadMap) -> None:
    """Matches what was learnt to a map, so that no request has to."""
    for region in regions():
        if (model := items.get(MODEL, region)) and model.value.map_version != road_map.version:
            _update(road_map, region, [])


def forget(region: str) -> None:
    def delete[T](kind: ItemType[T]) -> None:
        if stored := items.get(kind, region):
            items.delete(kind, stored)

    items.retrying(partial(delete, MODEL))
    changes.count_one(log_of(region))
    items.retrying(partial(delete, EVIDENCE))


def _update(road_map: RoadMap, region: str, observations: Sequence[Observation]) -> None:
    def add() -> items.Item[_Evidence]:
        stored = items.get(EVIDENCE, region)
        before = stored.value if stored else _Evidence(region, road_map.version)
        return items.save(EVIDENCE, region, _with(before, observations, road_map), stored)

    evidence = items.retrying(add)
    model = _fitted(evidence.value, evidence.version)

    def publish() -> None:
        stored = items.get(MODEL, region)
        if model and (stored is None or stored.value.evidence_version < model.evidence_version):
            items.save(MODEL, region, model, stored)

    items.retrying(publish)
    changes.count_one(log_of(region))


def _matched(roads: Sequence[Road], road_map: RoadMap, deadline_s: float = math.inf) -> tuple[Road, ...]:
    """The roads with their ids on that map. One that the map lacks is kept, for a later map that has it."""
    return tuple(
        (time.monotonic() < deadline_s and road.on(road_map)) or replace(road, edge_id=_GONE)
        for road in roads
    )


def _with(evidence: _Evidence, observations: Sequence[Observation], road_map: RoadMap) -> _Evidence:
    is_matched = evidence.map_version == road_map.version
    roads = list(evidence.roads if is_matched else _matched(evidence.roads, road_map))
    numbers = {road.edge_id: number for number, road in enumerate(roads)}
    known = {row[:3]: row[3:] for row in evidence.rows}
    for road, at, log_factor, weight, bucket in observations:
        if numbers.setdefault(road.edge_id, len(roads)) == len(roads):
            roads.append(road)
        key = numbers[road.edge_id], slot_at(road_map, road, at), bucket
        earlier, mean = known.get(key, (0, 0))
        total = earlier + weight
        mean += (log_factor - mean) * weight / total
        known[key] = round(min(total, _MEMORY[bucket == FROM_A_FILE]), 4), round(mean, 3)
    kept = sorted(sorted(known.items(), key=lambda row: -row[1][0])[:MOST_ROWS])
    used = {old: new for new, old in enumerate(dict.fromkeys(key[0] for key, _ in kept))}
    rows = tuple((used[road], slot, bucket, *value) for (road, slot, bucket), value in kept)
    return _Evidence(evidence.region, road_map.version, tuple(roads[old] for old in used), rows)


def _fitted(evidence: _Evidence, version: int) -> Model | None:
    if not (found := list(_cells(evidence))):
        return None
    roads, slots, weights, means = map(np.array, zip(*found, strict=True))
    classes = np.array([min(level_of(road.edge_id), fitting.CLASSES - 1) for road in evidence.roads])
    effects = fitting.fit(fitting.Cells(roads, slots, weights, means), classes)
    by_class, by_slot, by_road, by_cell = (each.round(3).tolist() for each in effects)
    notable = [
        cell for cell in zip(roads.tolist(), slots.tolist(), by_cell, strict=True) if abs(cell[2]) >= _NOTABLE
    ]
    kept = sorted(
        {road for road, _, _ in notable} | {n for n, each in enumerate(by_road) if abs(each) >= _NOTABLE}
    )
    number = {old: new for new, old in enumerate(kept)}
    return Model(
        evidence.region,
        evidence.map_version,
        version,
        evidence.roads[0].position,
        tuple(by_class),
        tuple(by_slot),
        tuple(evidence.roads[old] for old in kept),
        tuple(by_road[old] for old in kept),
        tuple((number[road], slot, effect) for road, slot, effect in notable),
    )


def _cells(evidence: _Evidence) -> Iterator[tuple[int, int, float, float]]:
    """Each road and slot that files, or at least two vehicles, have spoken for; with its weight and mean."""
    groups: dict[tuple[int, int], dict[int, tuple[float, float]]] = defaultdict(dict)
    for road, slot, bucket, weight, mean in evidence.rows:
        groups[road, slot][bucket] = weight, mean
    for (road, slot), buckets in groups.items():
        parts = [buckets.pop(FROM_A_FILE)] if FROM_A_FILE in buckets else []
        if len(buckets) > 1:
            weights, means = zip(*buckets.values(), strict=True)
            parts.append((sum(weights) - max(weights), median(means) if len(means) > 2 else min(means)))
        if total := sum(weight for weight, _ in parts):
            yield road, slot, total, sum(weight * mean for weight, mean in parts) / total
