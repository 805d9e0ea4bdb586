"""Lists the roads that have a live speed, with their lines."""

from datetime import UTC, datetime
from typing import NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib import times
from chalicelib.geo.shape import Line
from chalicelib.maps.current import RoadMap
from chalicelib.maps.geocoder.boxes import boxes_round
from chalicelib.store import items
from chalicelib.traffic import regions
from chalicelib.traffic.speeds import live

_REACH_M = 5  # a road's remembered position is rounded


class SlowRoad(NamedTuple):
    line: Line  # in the direction of travel
    name: str
    speed_kmh: float
    usual_kmh: float
    measured_at: datetime


def slow_roads(road_map: RoadMap, area: BaseGeometry, limit: int) -> list[SlowRoad]:
    """Those whose middle is in a flattened area, lowest share of the usual speed first."""
    now = times.now()
    stored = items.get_many(live.LIVE, sorted(regions.touching_within(area, road_map.bounds)))
    slow = [
        each
        for item in stored
        if item.value.map_version == road_map.version
        for each in item.value.slow
        if each.speed_kmh(now) < live.SLOW_SHARE * each.usual_kmh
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
