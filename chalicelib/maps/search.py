"""The search for paths between two places on the roads, under traffic."""

import math
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from itertools import accumulate

from chalicelib.geo import polyline
from chalicelib.geo.measure import distance_m
from chalicelib.maps import path_costs
from chalicelib.maps.costing import COSTINGS, Access
from chalicelib.maps.engine import Engine, Json, Refused
from chalicelib.maps.road_index import RoadIndex
from chalicelib.maps.roads import (
    MAX_ROUTES,
    MAX_UNPRUNED_M,
    TOWN_M,
    NoPath,
    Restrictions,
    RoadPath,
    Step,
    Stretch,
    Vehicle,
)
from chalicelib.maps.snapping import DirectedSnap, Snap, snap_along
from chalicelib.maps.tracing import trace

_MOST_SHARED = 0.85  # of an alternative's length, with any better path
_CLOSURES_TRIED = 8  # each costs a search, often one that exhausts its side of the closure
_SAME_PLACE_M = 1
_TOO_FAR = 154  # Valhalla's error code
_MANY_JAMS_S = 180  # light jams that add up to this are worth a search of all roads
# Among this many restricted edges the quick search mostly meets an obstacle, so the real traffic is searched
# first, and in a town on all roads.
_CROWDED_EDGES = 1_500
# How far before and after an obstacle a way round may begin and end. Valhalla never prunes within the first.
_DETOUR_REACHES_M = (2_000, 8_000, 22_000)
_NEGLIGIBLE_S, _NEGLIGIBLE_SHARE = 30, 0.02  # of a trip's time: not worth a wider search


@dataclass(frozen=True, slots=True)
class _Found:
    paths: list[RoadPath]
    all_roads: bool  # whether Valhalla is known to have searched without pruning


@dataclass(frozen=True, slots=True)
class SearchCache:
    """The engine's answers for one journey, shared by searches whose restrictions only ever grow.

    A best path stays the best for as long as nothing is added on it.
    """

    answers: dict[Hashable, tuple[Restrictions, _Found]] = field(default_factory=dict)
    traced: dict[Hashable, RoadPath | None] = field(default_factory=dict)  # by shape and end edges

    def still_best(self, key: Hashable, restrictions: Restrictions) -> _Found | None:
        """The cached answer, if no restriction on its paths has changed since."""
        if key not in self.answers:
            return None
        before, found = self.answers[key]
        edges = (step.stretch.edge_id for path in found.paths for step in path.steps)
        is_same = before is restrictions or all(before.get(edge) == restrictions.get(edge) for edge in edges)
        return found if is_same else None


@dataclass(frozen=True, slots=True)
class Search:
    """One search between two snapped places, under fixed restrictions."""

    engine: Engine
    road_index: RoadIndex
    origin: Snap
    destination: Snap
    vehicle: Vehicle
    restrictions: Restrictions
    cache: SearchCache = field(default_factory=SearchCache, compare=False, repr=False)

    def best(self, count: int) -> list[RoadPath]:
        """Up to `count` open paths, or else paths through closures. Empty if no roads join the ends."""
        if self._straight_m < _SAME_PLACE_M:
            return [self._standing_still()]
        if not self.restrictions:
            return _distinct(self._ask((), count).paths)[:count]
        if COSTINGS[self.vehicle].access & Access.MOTOR:
            paths = self._for_motor_vehicles(count)
        else:  # whose searches are never pruned
            paths = self._open(self._ask(self._clear_end_edges(), count).paths)
        return _distinct(paths or self._through_closures(count))[:count]

    def cost(self, path: RoadPath) -> tuple[int, float]:
        """The number of closures on the path, and its time. Lower is better."""
        closures = path_costs.closures_on(self.restrictions, path)
        return len(closures), path_costs.travel_s(self.restrictions, path.steps)

    def _for_motor_vehicles(self, count: int) -> list[RoadPath]:
        """A quick search under relaxed traffic, then a thorough one if its answer meets an obstacle."""
        is_crowded, found = len(self.restrictions) >= _CROWDED_EDGES, None
        if is_crowded and self._straight_m < TOWN_M:
            found = self._ask(self._clear_end_edges(), count, all_roads=True)
            if found.all_roads and (paths := self._open(found.paths)):
                return sorted(paths, key=self.cost)
        elif is_crowded and not self._is_short:
            found = self._ask(self._clear_end_edges(), count)

        relaxed = path_costs.RelaxedTraffic(self.restrictions, self.road_index)
        quick = replace(self, restrictions=relaxed)._ask((), 1 if found else count).paths
        if not quick:
            return []
        blocked = path_costs.blocked_steps(self.restrictions, relaxed, quick[0])
        restricted = (step for step in quick[0].steps if step.stretch.edge_id in self.restrictions)
        jams_s = sum(path_costs.delay_s(self.restrictions, step) for step in restricted)
        if not blocked and jams_s < _MANY_JAMS_S:
            return self._open([*quick, *(found.paths if found else ())])

        if found is None and self._is_short:
            found = self._ask(self._clear_end_edges(), count, all_roads=True)
        paths = [*(found.paths if found else ()), *quick]
        if not (found and found.all_roads):
            to_beat_s = min((self.cost(path)[1] for path in self._open(paths)), default=math.inf)
            paths.append(detoured := self._round_each_obstacle(quick[0], relaxed, to_beat_s))
            if found is None and not self._is_good_enough(detoured, quick[0], relaxed):
                paths += self._ask(self._clear_end_edges(), count).paths
            if not self._open(paths) and self.cost(detoured)[0] < self.cost(quick[0])[0]:
                return [detoured]
        return sorted(self._open(paths), key=self.cost)

    @property
    def _straight_m(self) -> float:
        return distance_m(self.origin.position, self.destination.position)

    @property
    def _is_short(self) -> bool:
        return self._straight_m < MAX_UNPRUNED_M

    def _is_good_enough(self, path: RoadPath, quick: RoadPath, relaxed: Restrictions) -> bool:
        """Whether no path can be much better, as none beats the quick one's time under relaxed traffic."""
        least_s, (closures, seconds) = path_costs.travel_s(relaxed, quick.steps), self.cost(path)
        return not closures and seconds - least_s <= max(_NEGLIGIBLE_S, _NEGLIGIBLE_SHARE * least_s)

    def _round_each_obstacle(self, path: RoadPath, relaxed: Restrictions, to_beat_s: float) -> RoadPath:
        """The path with a local detour round each closure and heavy jam, where there is a better way.

        It gives up once the detours so far have made it about as slow as another path.
        """
        settled: set[int] = set()
        for _ in range(_CLOSURES_TRIED):
            least_s = path_costs.travel_s(relaxed, path.steps)
            if to_beat_s - least_s <= max(_NEGLIGIBLE_S, _NEGLIGIBLE_SHARE * least_s):
                break
            blocked = path_costs.blocked_steps(self.restrictions, relaxed, path)
            if not (blocked := [at for at in blocked if path.steps[at].stretch.edge_id not in settled]):
                break
            last = next(at for at in blocked if at + 1 not in blocked)
            settled.update(step.stretch.edge_id for step in path.steps[blocked[0] : last + 1])
            best, before = path, self.cost(path)
            undelayed_s = before[1] - sum(
                path_costs.delay_s(self.restrictions, step) for step in path.steps[blocked[0] : last + 1]
            )
            # Where junctions are far apart, as on a motorway, several reaches come to the same steps.
            spans = (_steps_around(path, blocked, blocked[0], last, metres) for metres in _DETOUR_REACHES_M)
            for first_kept, last_kept in dict.fromkeys(spans):
                best = min([best, *self._between(path, first_kept, last_kept)], key=self.cost)
                closures, seconds = self.cost(best)
                is_small = seconds - undelayed_s <= max(_NEGLIGIBLE_S, _NEGLIGIBLE_SHARE * undelayed_s)
                if is_small and (closures, seconds) < before:
                    break
            path = best
        return path

    def _between(self, path: RoadPath, first: int | None, last: int | None) -> list[RoadPath]:
        """The path with the best way between two of its steps, if any. None stands for the path's own end."""
        origin = self.origin if first is None else _middle_of(path, first)
        destination = self.destination if last is None else _middle_of(path, last)
        part = replace(self, origin=origin, destination=destination)
        detours = part._ask(part._clear_end_edges(), 1, all_roads=True).paths
        return [_spliced(path, first, detour, last) for detour in detours]

    def _standing_still(self) -> RoadPath:
        edge_id, fraction = min(self.origin.fractions.items())
        edge = self.road_index.edges([edge_id])[edge_id]
        step = Step(Stretch(edge_id, fraction, fraction), 0.0, 0.0, 1, edge.name, edge.major, ())
        return RoadPath((self.origin.position, self.origin.position), (step,))

    def _clear_end_edges(self) -> set[int]:
        """The first and last edges that may be reopened, as the part that the path needs is open.

        The engine closes whole edges, but a path needs only part of its first and last.
        """
        starts, ends = self.origin.fractions, self.destination.fractions
        # At a junction, an edge that arrives at the origin or leaves the destination is no part of the path.
        parts = [Stretch(edge_id, at, 1.0) for edge_id, at in starts.items() if at < 1]
        parts += [Stretch(edge_id, 0.0, at) for edge_id, at in ends.items() if at > 0]
        parts += [
            Stretch(edge_id, at, ends[edge_id]) for edge_id, at in starts.items() if at < ends.get(edge_id, 0)
        ]
        return {part.edge_id for part in parts if not path_costs.is_closed(self.restrictions, part)}

    def _through_closures(self, count: int) -> list[RoadPath]:
        """Start from the best path that ignores closures, then go round each one that has a way round."""
        paths = self._ask(self.restrictions.keys(), 1).paths
        if not paths:
            return []
        closures = path_costs.closures_on(self.restrictions, paths[0])
        reopened = self._clear_end_edges().union(*closures)
        all_roads = len(closures) > 1 and self._is_short
        if len(closures) > 1:
            for closure in closures[:_CLOSURES_TRIED]:
                if self._ask(reopened - closure, 1, all_roads=all_roads).paths:
                    reopened -= closure
        return self._ask(reopened, count, all_roads=all_roads).paths or paths

    def _open(self, paths: list[RoadPath]) -> list[RoadPath]:
        return [path for path in paths if not any(path_costs.closed_steps(self.restrictions, path))]

    def _ask(self, reopened: Collection[int], count: int, *, all_roads: bool = False) -> _Found:
        shown = self.restrictions
        full = shown.full if isinstance(shown, path_costs.RelaxedTraffic) else shown
        ends = ((end.position, *end.fractions, type(end)) for end in (self.origin, self.destination))
        key = *ends, full is shown, frozenset(reopened), count, all_roads
        if (found := self.cache.still_best(key, full)) is None:
            found = self._ask_engine(reopened, count, all_roads)
            self.cache.answers[key] = full, found
        return found

    def _ask_engine(self, reopened: Collection[int], count: int, all_roads: bool) -> _Found:
        costing = COSTINGS[self.vehicle]
        request: Json = costing.request() | {
            "locations": [self.origin.pinned(), self.destination.pinned()],
            "alternates": min(count, MAX_ROUTES) - 1,
            "directions_type": "none",
        }
        if all_roads:  # for routes only: in a trace, this option crashes the process
            options = request["costing_options"][costing.model] | {"disable_hierarchy_pruning": True}
            request["costing_options"] = {costing.model: options}
        warnings: list[Json] = []

        def read(answer: Json) -> list[RoadPath]:
            warnings.extend(answer["trip"].get("warnings", ()))  # as from a service that will not comply
            return self._read(answer)

        try:
            paths = self.engine.route(request, self.restrictions, reopened, read)
        except Refused as refusal:
            if refusal.code == _TOO_FAR:
                raise NoPath("destination", f"is too far from the origin for a {self.vehicle}") from refusal
            return _Found([], all_roads=False)
        return _Found([path for path in paths if self._keeps_direction(path)], all_roads and not warnings)

    def _keeps_direction(self, path: RoadPath) -> bool:
        """Whether the path obeys its ends' headings, which Valhalla drops if it finds no path with them."""
        ends = (self.origin, path.steps[0]), (self.destination, path.steps[-1])
        return all(
            step.stretch.edge_id in end.fractions for end, step in ends if isinstance(end, DirectedSnap)
        )

    def _read(self, answer: Json) -> list[RoadPath]:
        ends, traced = (self.origin, self.destination), self.cache.traced
        paths = []
        for route in (answer, *answer.get("alternates", ())):
            shape = route["trip"]["legs"][0]["shape"]
            key = shape, *self.origin.fractions, *self.destination.fractions
            if key not in traced:
                points = polyline.decode(shape)
                traced[key] = trace(self.engine, self.road_index, points, self.vehicle, *ends)
            paths.append(traced[key])
        return [path for path in paths if path]


def _steps_around(
    path: RoadPath, blocked: Collection[int], first: int, last: int, reach_m: float
) -> tuple[int | None, int | None]:
    """The nearest free, whole steps at least that far before one step and after another."""
    ends_m = list(accumulate(step.length_m for step in path.steps))
    free = [at for at in range(1, len(ends_m) - 1) if at not in blocked and path.steps[at].length_m > 10]
    before = (at for at in reversed(free) if at < first and ends_m[at - 1] <= ends_m[first - 1] - reach_m)
    after = (at for at in free if at > last and ends_m[at] >= ends_m[last] + reach_m)
    return next(before, None), next(after, None)


def _middle_of(path: RoadPath, number: int) -> DirectedSnap:
    step = path.steps[number]
    line = path.points[path.steps[number - 1].last_point : step.last_point + 1]
    return snap_along(step.stretch.edge_id, line, 0.5)


def _spliced(path: RoadPath, first: int | None, detour: RoadPath, last: int | None) -> RoadPath:
    """The path, with the detour in place of what lies between two steps that the detour shares."""
    parts = [
        (path, range(0 if first is None else first + 1)),
        (detour, range(first is not None, len(detour.steps) - (last is not None))),
        (path, range(len(path.steps) if last is None else last, len(path.steps))),
    ]
    points = [(detour if first is None else path).points[0]]
    steps: list[Step] = []
    for source, numbers in parts:
        if numbers:
            start = source.steps[numbers[0] - 1].last_point if numbers[0] else 0
            shift = len(points) - 1 - start
            points += source.points[start + 1 : source.steps[numbers[-1]].last_point + 1]
            kept = source.steps[numbers.start : numbers.stop]
            steps += [step._replace(last_point=step.last_point + shift) for step in kept] if shift else kept
    return RoadPath(tuple(points), tuple(steps))


def _distinct(paths: list[RoadPath]) -> list[RoadPath]:
    kept: list[tuple[RoadPath, set[int]]] = []
    for path in paths:
        limit_m = _MOST_SHARED * sum(step.length_m for step in path.steps)
        if all(
            sum(step.length_m for step in path.steps if step.stretch.edge_id in edges) < limit_m
            for _, edges in kept
        ):
            kept.append((path, {step.stretch.edge_id for step in path.steps}))
    return [path for path, _ in kept]
