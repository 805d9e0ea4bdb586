"""Finds the likeliest way through a row of points: Viterbi's algorithm, with one A* search for each leg.

Each link near a waypoint keeps the cheapest hypothesis that ends on it, so a choice between a road and the
bridge over it, or between two carriageways, stays open until later points settle it. Costs are in metres
of main road.
"""

import heapq
import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from chalicelib.geo.shape import Position
from chalicelib.maps.matching.candidates import Candidates
from chalicelib.maps.matching.network import Drive, Link, Network, Spot

type _Trail = tuple[Link, _Trail | None]  # a linked list, from its end

_DETOUR_SLACK_M = 500
_DETOUR_TIMES_THE_LEG = 5

_U_TURN = 250
_TURN_AT_A_DEAD_END = 120
_PER_UNUSUAL_METRE = 1
_GAP_PER_METRE = 3.5  # of the longest drive allowed; dearer than any way by road
_BEAM = 1_500  # a hypothesis this much dearer than the best is given up, plus the leg's length
_SLACK = 80  # as is a way across one leg
_WAITING_M = 20  # beyond a point's reach
_AROUND_THE_ENDS_M = 1_500
_DEGREE_M = 111_200


class Hypothesis(NamedTuple):
    """One possible way through the points so far, as a linked list of legs from its end."""

    cost: float
    spot: Spot | None  # None off the roads
    before: "Hypothesis | None" = None
    start: Spot | None = None  # of the last leg; None if it is not driven
    trail: _Trail | None = None

    def drives(self) -> list[Drive | None]:
        drives: list[Drive | None] = []
        leg = self
        while leg.before:
            drives.append(leg.last_drive())
            leg = leg.before
        return drives[::-1]

    def last_drive(self) -> Drive | None:
        links, trail = [], self.trail
        while trail:
            link, trail = trail
            links.append(link)
        return Drive(self.start, tuple(links[::-1]), self.spot) if self.start and self.spot else None


@dataclass(frozen=True, slots=True)
class Leg:
    """The step from one point to the next."""

    start: Candidates
    end: Candidates
    straight_m: float
    spacing_m: float  # the longest straight line among this leg and those around it
    corridor: Collection[int] | None = None  # the only edges to try, away from both ends

    @property
    def usual_m(self) -> float:
        """The longest usual drive: a longer one would most likely have had another point on it."""
        return 2 * self.spacing_m

    @property
    def longest_m(self) -> float:
        """The longest drive that is no absurd detour. On hairpins, points can land side by side."""
        return _DETOUR_SLACK_M + max(_DETOUR_TIMES_THE_LEG * self.straight_m, self.usual_m)


class Effort(NamedTuple):
    """How hard to search, in links visited."""

    enough: float  # once there is any way
    most: float
    greed: float  # the cost expected of each metre still to go; above 1 is quicker and less exact


def begin(candidates: Candidates, before: Hypothesis | None = None, cost: float = 0) -> list[Hypothesis]:
    """The hypotheses that join the roads at this point, or one that stays off them."""
    spots = candidates.spots.values()
    joining = [Hypothesis(cost + candidates.doubt(apart_m), spot, before) for spot, apart_m in spots]
    return joining or [Hypothesis(cost, None, before)]


def cheapest(hypotheses: list[Hypothesis]) -> Hypothesis:
    return min(hypotheses, key=lambda hypothesis: hypothesis.cost)


class LegSearch:
    """The A* search across one leg."""

    def __init__(self, network: Network, leg: Leg, effort: Effort) -> None:
        self.visited = 0
        self._network, self._leg, self._effort = network, leg, effort
        self._east_m = _DEGREE_M * math.cos(math.radians(leg.end.position.lat))
        self._farthest_m = leg.longest_m + leg.end.reach_m
        self._arrived: dict[Link, Hypothesis] = {}
        self._queue: list[tuple[float, int, float, float, _Trail, Hypothesis, Spot]] = []
        self._order = count()
        self._costs: dict[Link, float] = {}
        self._best_total = self._best_leg = math.inf

    def extend(self, hypotheses: list[Hypothesis]) -> list[Hypothesis]:
        """The cheapest hypothesis to each spot at the leg's end, by road or else by leaving the leg out."""
        leg = self._leg
        if leg.end.spots and self._effort.most > 0:
            for hypothesis in hypotheses:
                self._set_out(hypothesis)
            self._search()
        best = cheapest(hypotheses)
        gaps = begin(leg.end, best, best.cost + _GAP_PER_METRE * leg.longest_m)
        return [
            *self._arrived.values(),
            *(gap for gap in gaps if not gap.spot or gap.spot.link not in self._arrived),
        ]

    def _set_out(self, before: Hypothesis) -> None:
        if (spot := before.spot) is None:
            return
        end = self._leg.end
        ahead = end.spots.get(spot.link)
        ahead_m = (ahead[0].fraction - spot.fraction) * spot.link.edge.length_m if ahead else math.inf
        if not 0 <= ahead_m <= self._leg.usual_m:
            # Noise puts a point behind the one before it, or across a hairpin: wait for the next.
            apart_m = max(self._metres(spot.position, end.position), end.nearest_m)
            if ahead and ahead_m < 0:  # half of the lag is the earlier point's error
                apart_m = (apart_m + ahead[1]) / 2
            if apart_m <= end.reach_m + _WAITING_M:
                self._arrive(before.cost + end.doubt(apart_m), spot, before, spot, (spot.link, None))
        self._enter(spot.link, spot.fraction, before.cost, 0.0, None, before, spot)
        if 0 < spot.fraction < 1 and (turned := spot.turned()):
            self._enter(turned.link, turned.fraction, before.cost + _U_TURN, 0.0, None, before, turned)

    def _search(self) -> None:
        straight_m, effort = self._leg.straight_m, self._effort
        while self._queue and self.visited < (effort.enough if self._arrived else effort.most):
            hoped, _, cost, gone_m, trail, before, start = heapq.heappop(self._queue)
            if hoped > self._best_total + _BEAM + straight_m:
                return
            link = trail[0]
            if cost > self._costs[link] or hoped - before.cost > self._best_leg + _SLACK + straight_m:
                continue
            self.visited += 1
            onward = self._network.onward(link)
            for following in onward:
                turn = 0
                if following is link.back:
                    turn = _U_TURN if len(onward) > 1 else _TURN_AT_A_DEAD_END
                self._enter(following, 0.0, cost + turn, gone_m, trail, before, start)

    def _enter(
        self,
        link: Link,
        fraction: float,
        cost: float,
        gone_m: float,
        behind: _Trail | None,
        before: Hypothesis,
        start: Spot,
    ) -> None:
        """Drive along a link to its end, and to the waypoint's spot on it if there is one."""
        leg, edge = self._leg, link.edge
        if link in leg.end.spots:
            spot, apart_m = leg.end.spots[link]
            share = spot.fraction - fraction
            if share >= 0 and (driven_m := gone_m + share * edge.length_m) <= leg.longest_m:
                doubt = leg.end.doubt(apart_m) + _PER_UNUSUAL_METRE * max(driven_m - leg.usual_m, 0)
                self._arrive(cost + share * link.cost + doubt, spot, before, start, (link, behind))
        cost += (1 - fraction) * link.cost
        if cost >= self._costs.get(link, math.inf):
            return
        gone_m += (1 - fraction) * edge.length_m
        left_m = self._metres(edge.last_point, leg.end.position)
        if gone_m + left_m > self._farthest_m:
            return
        if (
            leg.corridor is not None
            and edge.id not in leg.corridor
            and min(left_m, self._metres(edge.last_point, leg.start.position)) > _AROUND_THE_ENDS_M
        ):
            return
        self._costs[link] = cost
        hoped = cost + self._effort.greed * max(left_m - leg.end.nearest_m, 0)
        heapq.heappush(self._queue, (hoped, next(self._order), cost, gone_m, (link, behind), before, start))

    def _arrive(self, cost: float, spot: Spot, before: Hypothesis, start: Spot, trail: _Trail) -> None:
        if spot.link not in self._arrived or cost < self._arrived[spot.link].cost:
            self._arrived[spot.link] = Hypothesis(cost, spot, before, start, trail)
            if cost < self._best_total:
                self._best_total, self._best_leg = cost, cost - before.cost

    def _metres(self, a: Position, b: Position) -> float:
        return math.hypot((a[0] - b[0]) * self._east_m, (a[1] - b[1]) * _DEGREE_M)
