"""The router: paths between points, and the roads that a shape affects."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from chalicelib.geo import polyline
from chalicelib.geo.measure import distance_m, length_m
from chalicelib.geo.shape import Bounds, Line, Position, Shape
from chalicelib.maps.affected.stretches import affected_stretches
from chalicelib.maps.costing import COSTINGS, Access
from chalicelib.maps.ends import ends_to_try
from chalicelib.maps.engine import CostingOptions, Engine, EngineWithOptions
from chalicelib.maps.matching.fixes import spot_of
from chalicelib.maps.road_index import RoadIndex
from chalicelib.maps.roads import U_TURN_S, OffTheMap, Placement, Restrictions, RoadPath, Stretch, Vehicle
from chalicelib.maps.search import Search, SearchCache
from chalicelib.maps.snapping import CLEAR_OF_JUNCTION_M, Snap, snap_along, snaps
from chalicelib.maps.tracing import trace

if TYPE_CHECKING:  # it loads Valhalla, which a remote map does without
    from chalicelib.maps.overlay import UsualSpeeds

# How far a retraced path may differ from its line, in its ends and its length, and still be the same path.
_REDRAWN_M = 25
_REDRAWN_SHARE = 0.02
_FASTEST_MS = 40


@dataclass(frozen=True, slots=True)
class Router:
    """Finds paths on one map, through an embedded or a remote engine. Thread-safe."""

    engine: Engine
    road_index: RoadIndex
    bounds: Bounds

    def with_costing(self, options: CostingOptions) -> "Router":
        """A router that adds these costing options to each request."""
        return replace(self, engine=EngineWithOptions(self.engine, options)) if options else self

    def with_usual(self, usual: Sequence["UsualSpeeds"]) -> "Router":
        """A router whose searches use these typical speeds. Its paths still have the map's own times."""
        return replace(self, engine=self.engine.with_usual(usual)) if usual else self

    def routes(
        self,
        origin: Position,
        destination: Position,
        vehicle: Vehicle,
        restrictions: Restrictions,
        *,
        count: int = 3,
        streets: tuple[str | None, str | None] = (None, None),
        moving: Placement | None = None,
        u_turn_s: float = U_TURN_S,
        arriving: Placement | None = None,
        cache: SearchCache | None = None,
    ) -> list[RoadPath]:
        """Up to `count` different paths, best first, with free-flow times. Raises OffTheMap or NoPath.

        They are all open, unless closures leave no way: then they all pass through closures.
        Give the same `restrictions` object while traffic stays the same, and never change one once given.
        `streets` are those of the ends' addresses. A `moving` vehicle starts from its placement and not from
        the origin, and turns round only if that saves `u_turn_s` or a closure. `arriving` likewise takes the
        destination's place. Calls that differ only by added restrictions may share a `cache`.
        """
        if count < 1:
            raise ValueError("count must be at least 1")
        cache = cache or SearchCache()
        ahead = behind = None
        if moving:
            origin = moving.position
            ahead, behind = self._directions(moving, vehicle)
        facing = self._directions(arriving, vehicle)[0] if arriving else None
        for start, end in ends_to_try(
            self.engine,
            self.road_index,
            origin,
            destination,
            vehicle,
            streets=streets,
            known_start=ahead,
            known_end=facing,
        ):
            search = Search(self.engine, self.road_index, start, end, vehicle, restrictions, cache)
            paths = search.best(count)
            if start is ahead:
                paths = _or_turning_round(paths, search, behind, count, u_turn_s)
                paths = [self._without_run_up(path, vehicle) for path in paths]
            if paths:
                return paths
        raise AssertionError("ends_to_try ends by raising")

    def _directions(self, moving: Placement, vehicle: Vehicle) -> tuple[Snap | None, Snap | None]:
        """The start as the vehicle faces, and turned round. Walkers and cyclists turn freely."""
        if not COSTINGS[vehicle].access & Access.MOTOR:
            return None, None
        spot = spot_of(self.road_index, vehicle, moving)
        ahead, behind = (
            each and snap_along(each.link.edge.id, each.link.line(), each.fraction)
            for each in (spot, spot and spot.turned())
        )
        return ahead, behind

    def _without_run_up(self, path: RoadPath, vehicle: Vehicle) -> RoadPath:
        """The path without its first metre or so, if that only leads up to a junction.

        A vehicle at a junction is searched from just before it, so that Valhalla knows its way in.
        """
        first, *rest = path.steps
        if not rest or first.length_m > CLEAR_OF_JUNCTION_M + 0.3:
            return path
        bans = self.road_index.bans([rest[0].stretch.edge_id], vehicle).values()
        if any(ban.after_edge == first.stretch.edge_id for each in bans for ban in each):
            return path  # only the run-up shows that the path makes this turn
        steps = tuple(step._replace(last_point=step.last_point - first.last_point) for step in rest)
        return replace(path, points=path.points[first.last_point :], steps=steps)

    def stretches(
        self, shape: Shape, *, forward_only: bool, bearing: float | None = None
    ) -> tuple[Stretch, ...]:
        """The parts of edges that an event of this shape affects. `bearing` applies to its points."""
        return affected_stretches(
            self.road_index, self.bounds, shape, forward_only=forward_only, bearing=bearing
        )

    def check_near_a_road(self, position: Position, vehicle: Vehicle, field: str) -> None:
        """Raises OffTheMap if the vehicle has no road near the position, as `routes` would."""
        snaps(self.engine, self.road_index, position, vehicle, field)

    def time_zone(self, position: Position) -> ZoneInfo:
        """The time zone at a position, or UTC if the bundle has no time zones."""
        return self.road_index.time_zone(position)

    def retrace(self, points: Line, vehicle: Vehicle) -> RoadPath | None:
        """This map's path for one calculated on another, or None if the vehicle cannot follow it now."""
        if not points:
            return None
        try:
            start, end = (
                snaps(self.engine, self.road_index, points[at], vehicle, "points", junction_m=0)[0]
                for at in (0, -1)
            )
        except OffTheMap:
            return None
        expected_m = length_m(points)
        if expected_m == 0:
            path: RoadPath | None = Search(self.engine, self.road_index, start, end, vehicle, {}).best(1)[0]
        else:
            rounded = polyline.decode(polyline.encode(points))
            path = trace(self.engine, self.road_index, rounded, vehicle, start, end)
        if path is None:
            return None
        # Map matching answers with whatever part it could follow, or with a way round what it could not.
        ends_moved_m = max(distance_m(points[end], path.points[end]) for end in (0, -1))
        change_m = abs(sum(step.length_m for step in path.steps) - expected_m)
        same = ends_moved_m <= _REDRAWN_M and change_m <= _REDRAWN_M + _REDRAWN_SHARE * expected_m
        return path if same else None


def _or_turning_round(
    ahead: list[RoadPath], search: Search, behind: Snap | None, count: int, u_turn_s: float
) -> list[RoadPath]:
    """The paths ahead, after those that turn round if any is worth it."""
    closures, seconds = min(map(search.cost, ahead), default=(math.inf, math.inf))
    least_s = distance_m(search.origin.position, search.destination.position) / _FASTEST_MS
    if behind is None or (not closures and seconds - least_s < u_turn_s):
        return ahead
    turned = [
        replace(path, u_turn=True)
        for path in replace(search, origin=behind).best(count)
        if search.cost(path) <= (closures, seconds - u_turn_s)
    ]
    return [*turned, *(ahead if not (closures and turned) else ())][:count]
