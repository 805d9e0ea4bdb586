"""Events with a stated delay: how much of it a route loses, and the search for a way round.

The router knows only speeds, and no speed makes a short road cost ten minutes. So it is not told of these
events. Where its route meets one, it is asked again with that event closed, and the quicker route is kept.
"""

import heapq
from collections.abc import Callable
from itertools import count

import shapely

from chalicelib.geo.measure import LocalPlane, cut, to_array
from chalicelib.geo.shape import Shape
from chalicelib.navigation.route import Route, best_first

AT_AN_END_M = 0.5

_MOST_SEARCHES = 8
_NEGLIGIBLE_S = 20


def share_ahead(route: Route, shape: Shape, end_m: float) -> float:
    """The share of an event's line still to be travelled by a route that starts on it and leaves at end_m."""
    if not shape.lines:
        return 1.0
    plane = LocalPlane(route.points[0])
    ends = route.points[0], cut(route.points, 0, end_m)[-1]
    start, end = map(shapely.Point, plane.to_metres(to_array(ends)))
    lines = (shapely.LineString(plane.to_metres(to_array(line))) for line in shape.lines)
    line = min(lines, key=lambda each: each.distance(start))
    first, last = (line.project(each) for each in (start, end))
    return 1.0 if first == last else float((line.length - first if last > first else first) / line.length)


def round_delays(
    routes: tuple[Route, ...], avoiding: Callable[[frozenset[str]], tuple[Route, ...]]
) -> tuple[Route, ...]:
    """The routes of the search whose best is quickest. `avoiding` searches with those events closed."""
    best, order = routes, count()
    # Each set of events to close, after the least time that its route can take.
    queue: list[tuple[float, float, int, frozenset[str]]] = []
    tried: set[frozenset[str]] = set()

    def branch(closed: frozenset[str], found: tuple[Route, ...]) -> None:
        route = min(found, key=_without_delays_s)
        least_s, length_m = _without_delays_s(route), route.length_m
        for impact in sorted(route.impacts, key=lambda each: -each.delay_s):
            is_avoidable = impact.start_m > AT_AN_END_M and impact.end_m < length_m - AT_AN_END_M
            if impact.delay_s > _NEGLIGIBLE_S and is_avoidable and impact.event_id not in closed:
                heapq.heappush(queue, (least_s, -impact.delay_s, next(order), closed | {impact.event_id}))
            least_s += impact.delay_s  # routes that avoid this one have been queued

    branch(frozenset(), routes)
    while queue and len(tried) < _MOST_SEARCHES and queue[0][0] < best[0].cost_s - _NEGLIGIBLE_S:
        if (closed := heapq.heappop(queue)[-1]) in tried:
            continue
        tried.add(closed)
        found = avoiding(closed)
        if found[0].closed <= routes[0].closed:
            branch(closed, found)
            best = _merged(found, best) if found[0].rank < best[0].rank else best
    return best


def _without_delays_s(route: Route) -> float:
    return route.cost_s - sum(impact.delay_s for impact in route.impacts)


def _merged(better: tuple[Route, ...], others: tuple[Route, ...]) -> tuple[Route, ...]:
    """As many routes as the longer list has, so that the delayed way can stay on offer."""
    more = (each for each in others if not any(map(each.same_roads, better)))
    return best_first((*better, *more))[: max(len(better), len(others))]
