"""A region's speeds as the planner reads them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from chalicelib.maps.costing import COSTINGS, Access
from chalicelib.maps.current import RoadMap
from chalicelib.maps.roads import RoadPath, Vehicle
from chalicelib.store import items
from chalicelib.traffic import regions
from chalicelib.traffic.snapshot import TrafficSnapshot
from chalicelib.traffic.speeds import fitting, live, typical
from chalicelib.traffic.speeds.typical import Model


@dataclass(frozen=True, slots=True)
class RegionSpeeds:
    """A region's live and typical speeds, as last read."""

    count: int = 0  # of its changes, when it was read
    live: TrafficSnapshot | None = None
    model: Model | None = None
    model_version: int = 0

    def renewed(self, road_map: RoadMap, region: str, count: int) -> "RegionSpeeds":
        """The speeds as now stored. An item that cannot be read is logged, and counts as none."""
        rows = items.read_rows(live.LIVE, [region]).values()
        slow = next((item.value.as_events(road_map) for item in items.readable(live.LIVE, rows)), None)
        fresh = replace(self, count=count, live=TrafficSnapshot(road_map, slow, None) if slow else None)
        row = items.read_rows(typical.MODEL, [region]).get(region)
        if row is None or row.version == self.model_version:
            return fresh
        model = next((item.value.on(road_map) for item in items.readable(typical.MODEL, [row])), None)
        return replace(fresh, model=model, model_version=int(row.version))


def at_usual_speeds(
    path: RoadPath, models: Mapping[str, Model], road_map: RoadMap, vehicle: Vehicle, at: datetime
) -> RoadPath:
    """The path with each step's typical time, for a vehicle that leaves `at`."""
    costing = COSTINGS[vehicle]
    if not models or not costing.access & Access.MOTOR:
        return path
    router, steps, first, elapsed_s = road_map.router, [], 0, 0.0
    edges, zone = (
        router.road_index.edges([s.stretch.edge_id for s in path.steps]),
        router.time_zone(path.points[0]),
    )
    for step in path.steps:
        if not step.ferry and (model := models.get(regions.at(path.points[first]))):
            slot = fitting.slot_of((at + timedelta(seconds=elapsed_s)).astimezone(zone))
            free_kmh = max(edges[step.stretch.edge_id].speed_kmh, 1)
            usual_kmh = free_kmh / model.factor(step.stretch.edge_id, slot)
            usual, free = (
                3.6 * step.length_m / min(each, costing.top_speed_kmh) for each in (usual_kmh, free_kmh)
            )
            step = step._replace(free_flow_s=max(step.free_flow_s + usual - free, usual / 2))
        steps.append(step)
        first, elapsed_s = step.last_point, elapsed_s + step.free_flow_s
    return replace(path, steps=tuple(steps))
