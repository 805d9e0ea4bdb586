"""Finds the roads that an event's lines affect.

`Follower` finds the chain of roads that a line follows. Each vertex has a few candidate places on the roads.
One shortest-path search per leg carries the cheapest chain to each of them, where a road costs more the
further it lies from the line. As a chain must be connected, a road that only crosses the line, or passes over
or under it, cannot be part of it.

`pieces_alongside` samples the line for roads beside it and parallel to it. It serves legs that no chain
follows from end to end, as where a line leaves the map or runs on past a road's end, and lines too intricate
to follow. Its work has a fixed ceiling.
"""

import heapq
import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, count, pairwise
from typing import NamedTuple

import numpy as np
import shapely

from chalicelib.geo.measure import Floats
from chalicelib.maps.nearby import Nearby, Piece, best_of_each

type Point = tuple[float, float]
type Leg = tuple[Point, Point]

REACH_M = 20  # from a vertex to its road
_CANDIDATES = 8
_LONGEST_DETOUR = 1.6  # a road over its leg: a right-angled bend is 1.41 and a half circle 1.57
_SHORTEST_SHARE = 0.7
_SLACK_M = 10
_OVERSHOOT_M = 8  # past a junction, which only touches the next road
_ALIGNED = math.cos(math.radians(35))
_MOST_STEPS = 100_000  # of search for one shape; what is left is matched without following

# Costs are in metres of road that lies exactly under the line.
_PER_METRE_ASTRAY = 0.4  # for each metre of road
_PER_METRE_FROM_VERTEX = 4
_PER_METRE_SHORT = 8
_CHANGE_OF_STREET = 10

_ALONGSIDE_M = 12
_STEP_M = 2.0
_MOST_SAMPLES = 100_000
_PARALLEL = math.cos(math.radians(12))
_SHORTEST_RUN_M = 20


def path_handicap[T: (float, Floats)](apart_m: T) -> T:
    """How far off a footway or cycleway counts as being: it wins only if the line is drawn right on it."""
    return 4 * apart_m + 1.5


class _Candidate(NamedTuple):
    road: int
    along_m: float
    apart_m: float


@dataclass(frozen=True, slots=True)
class _Chain:
    """A linked list of pieces, from its end."""

    cost: float
    piece: Piece
    before: "_Chain | None" = None
    leg: Leg | None = None


class Follower:
    """Matches lines to chains of the nearby roads, within one budget of search steps."""

    def __init__(self, nearby: Nearby) -> None:
        self._nearby = nearby
        self._roads = nearby.roads
        self._lengths_m: list[float] = nearby.lengths_m.tolist()
        self._shapes: dict[int, tuple[list[list[float]], list[float]]] = {}
        self._steps_left = _MOST_STEPS
        self._leaving: dict[int, list[Piece]] = defaultdict(list)
        for index, (road, length_m) in enumerate(zip(self._roads, self._lengths_m, strict=True)):
            self._leaving[road.start_node].append(Piece(index, 0.0, length_m))
            self._leaving[road.end_node].append(Piece(index, length_m, 0.0))

    def follow(self, vertices: Floats) -> tuple[list[Piece], list[Leg]]:
        """The pieces of road that the line follows, in its direction, and the legs that follow none."""
        legs: list[Leg] = list(pairwise((x, y) for x, y in vertices.tolist()))
        if self._steps_left <= 0:
            return [], legs
        candidates = self._candidates(vertices)
        pieces: list[Piece] = []
        lost: list[Leg] = []
        chains = self._begin(candidates[0])
        for leg, targets in zip(legs, candidates[1:], strict=True):
            if extended := self._extend(chains, leg, targets):
                chains = extended
            else:
                pieces += self._finish(chains)
                lost.append(leg)
                chains = self._begin(targets)
        return pieces + self._finish(chains), lost

    def _candidates(self, vertices: Floats) -> list[list[_Candidate]]:
        vertex, road, apart_m, along_m = self._nearby.within(vertices, REACH_M)
        apart_m = np.where(self._nearby.motor[road], apart_m, path_handicap(apart_m))
        found: list[list[_Candidate]] = [[] for _ in vertices]
        for at in np.argsort(apart_m).tolist():
            if len(found[vertex[at]]) < _CANDIDATES:
                found[vertex[at]].append(_Candidate(int(road[at]), float(along_m[at]), float(apart_m[at])))
        return found

    def _begin(self, candidates: list[_Candidate]) -> list[_Chain]:
        return [
            _Chain(apart_m * _PER_METRE_FROM_VERTEX, Piece(road, along_m, along_m))
            for road, along_m, apart_m in candidates
        ]

    def _extend(self, chains: list[_Chain], leg: Leg, targets: list[_Candidate]) -> list[_Chain]:
        """The cheapest chain to each target that roads of about the leg's length lead to."""
        leg_m = math.dist(*leg)
        shortest_m, longest_m = _SHORTEST_SHARE * leg_m - _SLACK_M, _LONGEST_DETOUR * leg_m + _SLACK_M
        target_on = {target.road: target for target in targets}
        arrived: dict[int, _Chain] = {}
        queue: list[tuple[float, int, float, _Chain]] = []
        order = count()

        def travel(chain: _Chain, gone_m: float, piece: Piece) -> None:
            """Go along a piece to its junction, and to the target on its road if there is one."""
            if target := target_on.get(piece.road):
                last = Piece(piece.road, piece.start_m, target.along_m)
                if shortest_m <= (total_m := gone_m + last.length_m) <= longest_m:
                    cost = self._cost(chain, last, leg) + target.apart_m * _PER_METRE_FROM_VERTEX
                    cost += max(leg_m - total_m, 0) * _PER_METRE_SHORT
                    if piece.road not in arrived or cost < arrived[piece.road].cost:
                        arrived[piece.road] = _Chain(cost, last, chain, leg)
            gone_m += piece.length_m
            if gone_m + math.dist(self._place(piece.road, piece.end_m), leg[1]) <= longest_m + REACH_M:
                cost = self._cost(chain, piece, leg)
                heapq.heappush(queue, (cost, next(order), gone_m, _Chain(cost, piece, chain, leg)))

        for chain in chains if targets else ():
            road, _, at_m = chain.piece
            travel(chain, 0.0, Piece(road, at_m, 0.0))
            travel(chain, 0.0, Piece(road, at_m, self._lengths_m[road]))
        settled = set()
        while queue and self._steps_left > 0:
            _, _, gone_m, chain = heapq.heappop(queue)
            ends = self._roads[chain.piece.road]
            node = ends.end_node if chain.piece.end_m else ends.start_node
            if node not in settled:
                settled.add(node)
                for piece in self._leaving[node]:
                    travel(chain, gone_m, piece)
        return list(arrived.values()) if self._steps_left > 0 else []

    def _cost(self, chain: _Chain, piece: Piece, leg: Leg) -> float:
        self._steps_left -= 1
        index, start_m, end_m = piece
        road = self._roads[index]
        samples = (self._place(index, start_m + (end_m - start_m) * share) for share in (0.17, 0.5, 0.83))
        # Past REACH_M the leg is cutting a bend, and says no more about which road it means.
        astray_m = sum(min(_distance(sample, leg), REACH_M) for sample in samples) / 3
        if not road.motor:
            astray_m = path_handicap(astray_m)
        elif not (road.motor_forward if end_m >= start_m else road.motor_backward):
            astray_m = 2 * astray_m + 1  # between two carriageways, mean the one that goes the line's way
        turning = _CHANGE_OF_STREET * (road.name != self._roads[chain.piece.road].name)
        return chain.cost + piece.length_m * (1 + astray_m * _PER_METRE_ASTRAY) + turning

    def _finish(self, chains: list[_Chain]) -> list[Piece]:
        if not chains:
            return []
        passages = _passages(min(chains, key=lambda chain: chain.cost))
        for end in (0, -1):
            while passages and self._only_touched(*passages[end], alone=len(passages) == 1):
                del passages[end]
        return [piece for piece, _ in passages]

    def _only_touched(self, piece: Piece, leg: Leg, *, alone: bool) -> bool:
        """Whether a chain's end is there only because the line overshoots a junction or lies beside it."""
        if piece.length_m > REACH_M:
            return False
        if not alone and piece.length_m < min(_OVERSHOOT_M, self._lengths_m[piece.road] / 2):
            return True
        (x0, y0), (x1, y1) = self._place(piece.road, piece.start_m), self._place(piece.road, piece.end_m)
        (from_x, from_y), (to_x, to_y) = leg
        progress = (x1 - x0) * (to_x - from_x) + (y1 - y0) * (to_y - from_y)
        return progress <= _ALIGNED * math.hypot(x1 - x0, y1 - y0) * math.dist(*leg)

    def _place(self, road: int, along_m: float) -> Point:
        if road not in self._shapes:
            points = shapely.get_coordinates(self._nearby.lines[road]).tolist()
            self._shapes[road] = points, [0.0, *accumulate(math.dist(*pair) for pair in pairwise(points))]
        points, offsets_m = self._shapes[road]
        after = min(max(bisect_right(offsets_m, along_m), 1), len(points) - 1)
        (x0, y0), (x1, y1) = points[after - 1], points[after]
        share = (along_m - offsets_m[after - 1]) / (offsets_m[after] - offsets_m[after - 1] or 1)
        return x0 + (x1 - x0) * share, y0 + (y1 - y0) * share


def _passages(chain: _Chain) -> list[tuple[Piece, Leg]]:
    """One piece for each pass along a road, with the chord of the legs that made it.

    A short step into a side street and back cancels out.
    """
    passages: list[tuple[Piece, Leg]] = []
    for piece, leg in reversed(list(_unwound(chain))):
        if passages and (last := passages[-1][0]).road == piece.road and last.end_m == piece.start_m:
            turns_back = (last.end_m - last.start_m) * (piece.end_m - piece.start_m) < 0
            if not turns_back or min(last.length_m, piece.length_m) <= REACH_M:
                leg = passages.pop()[1][0], leg[1]
                piece = Piece(piece.road, last.start_m, piece.end_m)
        if piece.length_m > 0.01:
            passages.append((piece, leg))
    return passages


def _unwound(chain: _Chain) -> Iterator[tuple[Piece, Leg]]:
    while chain.before and chain.leg:
        yield chain.piece, chain.leg
        chain = chain.before


def _distance(point: Point, leg: Leg) -> float:
    (x0, y0), (x1, y1) = leg
    x, y, dx, dy = point[0] - x0, point[1] - y0, x1 - x0, y1 - y0
    share = min(max((x * dx + y * dy) / (dx * dx + dy * dy or 1), 0), 1)
    return math.hypot(x - share * dx, y - share * dy)


def pieces_alongside(nearby: Nearby, legs: Floats) -> list[Piece]:
    """The pieces of road beside the legs. `legs` is (n, 2, 2): each one's start and end, in metres."""
    spans = legs[:, 1] - legs[:, 0]
    lengths_m = np.hypot(*spans.T)
    ends_m = np.cumsum(lengths_m)
    step_m = max(_STEP_M, float(ends_m[-1]) / _MOST_SAMPLES)
    sampled_m = np.arange(step_m / 2, ends_m[-1], step_m)
    leg = np.minimum(np.searchsorted(ends_m, sampled_m), len(legs) - 1)
    headings = spans[leg] / lengths_m[leg, None]
    places = legs[leg, 1] - headings * (ends_m[leg] - sampled_m)[:, None]

    sample, road, apart_m, along_m = nearby.within(places, _ALONGSIDE_M)
    tangents = nearby.places_at(road, along_m + 1) - nearby.places_at(road, along_m - 1)
    cosines = np.sum(tangents * headings[sample], axis=1) / np.maximum(np.hypot(*tangents.T), 1e-9)
    apart_m = np.where(nearby.motor[road], apart_m, path_handicap(apart_m))
    abreast = (along_m > 0) & (along_m < nearby.lengths_m[road])
    fitting = np.flatnonzero(abreast & (np.abs(cosines) >= _PARALLEL) & (apart_m <= _ALONGSIDE_M))
    chosen = fitting[best_of_each(sample[fitting], apart_m[fitting])]
    if not len(chosen):
        return []

    sample, road, along_m, forward = sample[chosen], road[chosen], along_m[chosen], cosines[chosen] > 0
    jumps = (np.diff(sample) > 1) | (np.abs(np.diff(along_m)) > 2 * step_m)
    breaks = np.flatnonzero(jumps | (np.diff(road) != 0) | np.diff(forward)) + 1
    pieces = []
    for first, after in zip([0, *breaks], [*breaks, len(road)], strict=True):
        low_m, high_m = sorted((float(along_m[first]), float(along_m[after - 1])))
        length_m = float(nearby.lengths_m[road[first]])
        if high_m - low_m >= min(_SHORTEST_RUN_M, length_m / 2):
            low_m = 0.0 if low_m <= _STEP_M else low_m
            high_m = length_m if high_m >= length_m - _STEP_M else high_m
            pieces.append(Piece(int(road[first]), *((low_m, high_m) if forward[first] else (high_m, low_m))))
    return pieces
