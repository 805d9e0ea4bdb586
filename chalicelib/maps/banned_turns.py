"""Routes round banned turns, for a search that can only close whole edges.

A path that does not make a turn keeps off the edge before it, or leaves that edge by another road. Each of
those is a search of its own, whose answer may make another banned turn. Where the turn is the only
way onto the edge after it, one search that keeps off that edge will do.
"""

import math
from collections.abc import Callable, Collection, Iterator
from itertools import pairwise
from time import monotonic
from typing import NamedTuple

from chalicelib.geo.shape import Bounds, Line
from chalicelib.maps import path_costs
from chalicelib.maps.costing import ACCESS_BY_MODEL
from chalicelib.maps.engine import Json, Refused
from chalicelib.maps.layers import Layers
from chalicelib.maps.road_index import RoadIndex, node_at
from chalicelib.maps.roads import Restriction, Restrictions, RoadPath
from chalicelib.maps.snapping import DirectedSnap, snap_along

type Ask = Callable[[Json, Restrictions, Collection[int]], list[RoadPath]]  # as `Engine.route`

_MOST_SEARCHES = 24
_TIME_LIMIT_S = 8
_CLOSURE = (Restriction(0, 1, 0),)


class _Branch(NamedTuple):
    avoided: frozenset[int] = frozenset()
    through: tuple[DirectedSnap, ...] = ()  # in driving order


class _Arm(NamedTuple):
    """A road at a junction, by its two edges."""

    arriving: int
    leaving: int
    line: Line  # leaving


class _Answer(NamedTuple):
    closed_steps: int  # of the first path, as is the time
    travel_s: float
    paths: list[RoadPath]
    branch: _Branch


def route_round(
    ask: Ask, road_index: RoadIndex, request: Json, restrictions: Restrictions, reopened: Collection[int]
) -> list[RoadPath]:
    """The paths that `ask` gives. If the first makes a banned turn, the best found that do not."""
    paths = ask(request, restrictions, reopened)
    if not (paths and restrictions) or _first_banned_turn(restrictions, paths[0]) is None:
        return paths

    def answer(paths: list[RoadPath], branch: _Branch) -> _Answer:
        closed = sum(path_costs.closed_steps(restrictions, paths[0]))
        return _Answer(closed, path_costs.travel_s(restrictions, paths[0].steps), paths, branch)

    def search(branch: _Branch) -> list[RoadPath]:
        origin, destination = request["locations"]
        through = (place.pinned() | {"type": "through"} for place in branch.through)
        try:
            return ask(
                request | {"locations": [origin, *through, destination]},
                Layers([restrictions, dict.fromkeys(branch.avoided, _CLOSURE)]),
                set(reopened) - branch.avoided,
            )
        except Refused:
            return []

    best = answer(paths, _Branch())
    unfinished, searches, deadline_s = [best], 0, monotonic() + _TIME_LIMIT_S
    while unfinished:
        unfinished.sort(key=lambda each: each[:2])
        parent = unfinished.pop(0)
        # A branch is never faster than its parent.
        if parent.travel_s >= (math.inf if best.closed_steps else best.travel_s):
            continue
        for branch in _branches(road_index, restrictions, parent, ACCESS_BY_MODEL[request["costing"]]):
            if searches == _MOST_SEARCHES or monotonic() > deadline_s:
                return best.paths
            searches += 1
            if found := search(branch):
                unfinished.append(child := answer(found, branch))
                best = min(best, child, key=lambda each: each[:2])
    return best.paths


def _first_banned_turn(restrictions: Restrictions, path: RoadPath) -> int | None:
    """The number of the step before the path's first banned turn, or None if it makes none."""
    for number, (before, after) in enumerate(pairwise(path.steps)):
        edge_id = after.stretch.edge_id
        if edge_id in restrictions and _is_banned(restrictions, before.stretch.edge_id, edge_id):
            return number
    return None


def _is_banned(restrictions: Restrictions, before: int, after: int) -> bool:
    return any(cap.after_edge == before for cap in restrictions.get(after, ()))


def _branches(
    road_index: RoadIndex, restrictions: Restrictions, parent: _Answer, access: int
) -> Iterator[_Branch]:
    """The searches that each avoid the first banned turn of the parent's path in one way."""
    path, (avoided, through) = parent.paths[0], parent.branch
    number = _first_banned_turn(restrictions, path)
    if number is None:
        return
    before, after = (step.stretch.edge_id for step in path.steps[number : number + 2])
    arms = _arms(road_index, before)
    edges = road_index.edges([edge_id for arm in arms for edge_id in (arm.arriving, arm.leaving)])

    def may_turn(start: int, end: int) -> bool:
        is_open = edges[start].access & edges[end].access & access
        return bool(is_open) and not _is_banned(restrictions, start, end)

    if not any(may_turn(arm.arriving, after) for arm in arms if arm.leaving != after):
        if after not in avoided:
            yield _Branch(avoided | {after}, through)
        return
    if before not in avoided:
        yield _Branch(avoided | {before}, through)
    driven = {step.stretch.edge_id for step in path.steps[: number + 1]}
    passed = sum(not driven.isdisjoint(place.fractions) for place in through)
    for arm in arms:
        if arm.arriving != before and arm.leaving not in avoided and may_turn(before, arm.leaving):
            place = snap_along(arm.leaving, arm.line, 0.5)
            if place not in through:
                yield _Branch(avoided, (*through[:passed], place, *through[passed:]))


def _arms(road_index: RoadIndex, edge_id: int) -> list[_Arm]:
    """The roads that meet at the junction where the edge ends."""
    junction = road_index.edges([edge_id])[edge_id].last_point
    node, arms = node_at(*junction), []
    for road in road_index.roads_in([Bounds(*junction, *junction)]):
        if road.start_node == node:
            arms.append(_Arm(road.back_edge_id, road.edge_id, road.line(forward=True)))
        if road.end_node == node:
            arms.append(_Arm(road.edge_id, road.back_edge_id, road.line(forward=False)))
    return arms
