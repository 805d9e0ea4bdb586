"""Finds where on the roads a moving vehicle is, and which way it faces, from its latest GPS fixes."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from statistics import fmean
from typing import NamedTuple

from chalicelib.geo.measure import WGS84, cut, distance_m
from chalicelib.geo.shape import Line, Position
from chalicelib.maps.matching.candidates import Candidates, find_spots
from chalicelib.maps.matching.network import Link, Network, Spot
from chalicelib.maps.matching.viterbi import Effort, Hypothesis, Leg, LegSearch, begin, cheapest
from chalicelib.maps.road_index import RoadIndex
from chalicelib.maps.roads import Placement, Vehicle

AGAINST_DEGREES = 100  # a heading further than this from a road's direction speaks against that road
DISTINCT = 4  # the evidence, in log likelihood, that tells one road from the next best

# The search counts in metres of road. This many weigh as much as a factor of e in likelihood.
_METRES_PER_NAT = 30
_OUTLIER_NATS = 12
_HEADING_NATS = 5
_HEADING_SLACK_DEGREES = 30
_HEADING_OVER_M = 4
_LEAST_REACH_M, _MOST_REACH_M = 30, 200
_FORK_SIGMAS, _LEAST_FORK_M = 3.5, 45
_LATEST_LEGS = 6
_FIXES_TO_JUDGE_NOISE, _MUCH_CLEANER, _LEAST_SIGMA_M = 4, 0.7, 5
_EFFORT = Effort(enough=400, most=3_000, greed=0.9)


class Observation(NamedTuple):
    """One GPS fix, as the matcher takes it."""

    position: Position
    sigma_m: float  # the standard deviation of its error, on each axis
    heading: float | None = None


class Match(NamedTuple):
    """The place on the roads that a row of fixes was matched to, and how sure that is."""

    spot: Spot
    apart_m: tuple[float | None, ...]  # of each fix from its place on the way; None if no road is near it
    driven_m: float | None  # since the fix before the last; None if no roads lead from there
    margin: float  # in log likelihood, over the best way that does not pass the spot
    direction_margin: float  # over the other direction alone
    at_fork: bool = False  # the spot is a junction just behind the fix, as the road from there is in doubt

    @property
    def placement(self) -> Placement:
        return Placement(self.spot.position, heading_at(self.spot))

    @property
    def noise_m(self) -> float:
        """The standard deviation of the fixes' distances from the matched way."""
        return math.sqrt(fmean(each**2 for each in self.apart_m if each is not None))


def match_fixes(road_index: RoadIndex, vehicle: Vehicle, fixes: Sequence[Observation]) -> Match | None:
    """The likeliest place of the last fix, given the way that leads to it. None if no road is near it."""
    network = Network(road_index, vehicle)
    match = _matched(network, fixes)
    if match is None or len(fixes) < _FIXES_TO_JUDGE_NOISE:
        return match
    # Fixes that keep close to the roads tell them apart better than their stated noise allows.
    stated_m = fixes[-1].sigma_m
    sigma_m = max(math.sqrt((stated_m**2 + len(fixes) * match.noise_m**2) / (1 + len(fixes))), _LEAST_SIGMA_M)
    if sigma_m > _MUCH_CLEANER * stated_m:
        return match
    return _matched(network, [fix._replace(sigma_m=sigma_m) for fix in fixes]) or match


def _matched(network: Network, fixes: Sequence[Observation]) -> Match | None:
    every = [_Fix.of(fix) for fix in fixes]
    find_spots(network, every)
    if not every[-1].spots:
        return None
    observed = [each for each in every if each.spots]
    hypotheses = _turned_to(observed[0], begin(observed[0]))
    for start, end in pairwise(observed):
        straight_m = distance_m(start.position, end.position)
        leg = Leg(start, end, straight_m, straight_m + end.reach_m)
        arrivals = LegSearch(network, leg, _EFFORT).extend(hypotheses)
        hypotheses = _turned_to(end, (_without_gain_from_lagging(each, straight_m) for each in arrivals))
    best = cheapest(hypotheses)
    assert best.spot is not None

    def margin(rivals: Iterable[Hypothesis]) -> float:
        return (min((each.cost for each in rivals), default=math.inf) - best.cost) / _METRES_PER_NAT

    elsewhere = (each for each in hypotheses if not _same_place(each, best))
    ways = [(each, _latest_links(each)) for each in elsewhere]
    places = [best.spot, *_forks_behind(best, fixes[-1])]
    margins = [margin(each for each, links in ways if place.link not in links) for place in places]
    chosen = next((at for at, each in enumerate(margins) if each >= DISTINCT), 0)
    spots = _spots_backwards(best)
    apart_m = [distance_m(next(spots).position, fix.position) if fix.spots else None for fix in every[::-1]]
    drive = best.last_drive()
    return Match(
        places[chosen],
        tuple(reversed(apart_m)),
        drive.length_m() if drive else None,
        margins[chosen],
        margin(each for each in hypotheses if each.spot and each.spot.link is best.spot.link.back),
        at_fork=chosen > 0,
    )


def _forks_behind(hypothesis: Hypothesis, fix: Observation) -> Iterator[Spot]:
    """The junctions that the hypothesis has just passed, the latest first."""
    for link in reversed(_latest_links(hypothesis)[:-1]):
        if distance_m(link.edge.last_point, fix.position) > max(_FORK_SIGMAS * fix.sigma_m, _LEAST_FORK_M):
            return
        yield Spot(link, 1.0, link.edge.last_point)


def _without_gain_from_lagging(hypothesis: Hypothesis, straight_m: float) -> Hypothesis:
    """Charges for stopping short of the fix, which the search favours as it charges for each metre."""
    drive = hypothesis.last_drive()
    short_m = max(straight_m - drive.length_m(), 0) if drive else 0
    return hypothesis._replace(cost=hypothesis.cost + short_m)


def _spots_backwards(hypothesis: Hypothesis | None) -> Iterator[Spot]:
    while hypothesis and hypothesis.spot:
        yield hypothesis.spot
        hypothesis = hypothesis.before


def spot_of(road_index: RoadIndex, vehicle: Vehicle, placement: Placement) -> Spot | None:
    """The placement's spot on this map. At a junction it is on the road that the vehicle came by."""
    candidates = _Fix.of(Observation(placement.position, 1, placement.heading))
    find_spots(Network(road_index, vehicle), [candidates])

    def misfit(pair: tuple[Spot, float]) -> float:
        spot, apart_m = pair
        return apart_m + angle_between(heading_at(spot), placement.heading) / 15 + (spot.fraction == 0)

    return min(candidates.spots.values(), key=misfit)[0] if candidates.spots else None


def heading_at(spot: Spot) -> float:
    return heading_along(spot.link.line(), spot.fraction * spot.link.edge.length_m)


def heading_along(line: Line, along_m: float) -> float:
    """The direction, in degrees from north, in which a line reaches a place on it or leaves its start."""
    part = cut(line, along_m - _HEADING_OVER_M, max(along_m, 1.0))
    return round(float(WGS84.inv(*part[0], *part[-1])[0]) % 360, 1)


def angle_between(first: float, second: float) -> float:
    return abs((first - second + 180) % 360 - 180)


class _Fix(Candidates):
    """The candidates for a fix with a Gaussian error, and perhaps a heading."""

    observed: Observation

    @classmethod
    def of(cls, observed: Observation) -> "_Fix":
        fix = cls(observed.position, min(max(3.5 * observed.sigma_m, _LEAST_REACH_M), _MOST_REACH_M), 1)
        fix.observed = observed
        return fix

    def doubt(self, apart_m: float) -> float:
        return _METRES_PER_NAT * min((apart_m / self.observed.sigma_m) ** 2 / 2, _OUTLIER_NATS)


def _turned_to(fix: _Fix, hypotheses: Iterable[Hypothesis]) -> list[Hypothesis]:
    """The hypotheses, each with a cost added for how far it points from the fix's heading."""
    if (heading := fix.observed.heading) is None:
        return list(hypotheses)

    def cost(spot: Spot) -> float:
        beyond = max(angle_between(heading_at(spot), heading) - _HEADING_SLACK_DEGREES, 0)
        return _METRES_PER_NAT * _HEADING_NATS * min(beyond / (AGAINST_DEGREES - _HEADING_SLACK_DEGREES), 1)

    return [each._replace(cost=each.cost + cost(each.spot)) if each.spot else each for each in hypotheses]


def _same_place(one: Hypothesis, other: Hypothesis) -> bool:
    """Whether two hypotheses end at one place and face the same way, as where two roads merge."""
    if one.spot is None or other.spot is None or distance_m(one.spot.position, other.spot.position) > 3:
        return False
    return angle_between(heading_at(one.spot), heading_at(other.spot)) < AGAINST_DEGREES


def _latest_links(hypothesis: Hypothesis) -> list[Link]:
    """The links of the last few legs, in driving order, up to that of the hypothesis's spot."""
    links = [hypothesis.spot.link] if hypothesis.spot else []
    for drive in islice(reversed(hypothesis.drives()), _LATEST_LEGS):
        if drive is None:
            break
        links += reversed(drive.links)
    return list(dict.fromkeys(links))[::-1]
