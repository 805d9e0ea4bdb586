"""`reach=LAT,LON` on a list of sites or things: which gets there first, by road, now."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from chalicelib.access import quotas
from chalicelib.api.http import Request
from chalicelib.errors import Invalid
from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position
from chalicelib.navigation import travel_times
from chalicelib.navigation.queries import Location, Profile
from chalicelib.navigation.region import Region
from chalicelib.places.records import Record
from chalicelib.places.search import MOST_READ, Match, Page, Query
from chalicelib.places.spatial_filters import Near
from chalicelib.traffic import codes
from chalicelib.values import read_number

MOST_TIMED = travel_times.MAX_PLACES - 1
RADII_M = (3_000, 15_000, 80_000, travel_times.MAX_SPAN_M)  # searched in turn, until one holds enough

_SECONDS = ("travelSeconds",)


class Timed(NamedTuple):
    """A site with its travel time to the goal."""

    record: Record
    travel_s: float
    distance_m: float | None  # from `lat` and `lon`, if they were given


class Goal(NamedTuple):
    """The place that `reach` names, and the vehicle that drives there."""

    location: Location
    profile: Profile

    @classmethod
    def of(cls, request: Request) -> "Goal":
        location = Location(_read_position(request.parameter("reach") or ""), "reach")
        profile = Profile(codes.routed_as(request.parameter("reachVehicle") or "car", "reachVehicle"))
        profile.router.check_near_a_road(location.position, profile.vehicle, "reach")
        return cls(location, profile)


def quickest_first(
    request: Request, query: Query, search: Callable[[Query], Page]
) -> tuple[list[Timed], list[str]]:
    """Returns the nearest matching sites that can drive to the place, quickest first, and warnings."""
    if query.sort or query.after:
        raise Invalid("sort" if query.sort else "cursor", "cannot be combined with reach")
    goal = Goal.of(request)
    on_time = [each for each in query.filters if each.path == _SECONDS]
    others = replace(query, filters=[each for each in query.filters if each.path != _SECONDS], offset=0)
    placed, is_more = _nearest(goal.location.position, others, search)
    timed, warnings = by_travel_time(request, goal, placed, "sites", is_more=is_more)
    found = [
        Timed(match.packed.unpack().value, travel_s, match.distance_m if query.where else None)
        for match, travel_s in timed
        if all(test.holds({_SECONDS[0]: travel_s}) for test in on_time)
    ]
    return found, warnings


def by_travel_time[T](
    request: Request, goal: Goal, candidates: Sequence[tuple[T, Position]], plural: str, *, is_more: bool
) -> tuple[list[tuple[T, int]], list[str]]:
    """Returns the nearest candidates with their seconds to the goal, quickest first, and warnings."""
    profile, end = goal.profile, goal.location.position
    placed = sorted(candidates, key=lambda each: distance_m(each[1], end))[:MOST_TIMED]
    longest_m, total_m = travel_times.limits_m(profile.vehicle)
    usable = [each for each in placed if travel_times.is_on_the_map(each[1], profile)]
    timed = [
        each
        for count, each in enumerate(usable, 2)  # with the goal
        if distance_m(each[1], end) < min(longest_m, total_m / count)
    ]
    warnings: list[str] = []
    found: list[tuple[T, int]] = []
    if timed:
        with quotas.spending(request.caller, len(timed) + 1):
            sources = [Location(position, "reach") for _, position in timed]
            matrix = travel_times.matrix(sources, [goal.location], profile, warnings).matrix
        found = [
            (candidate, round(travel_s))
            for (candidate, _), travel_s in zip(timed, matrix.seconds[:, 0].tolist(), strict=True)
            if math.isfinite(travel_s)
        ]
    if is_more or len(placed) < len(candidates) or len(timed) < len(usable):
        warnings.append(f"Only the {len(timed)} nearest {plural} in a straight line were timed")
    if stranded := len(placed) - len(usable) + len(timed) - len(found):
        warnings.append(f"{plural.capitalize()} left out, as no open road leads from them: {stranded}")
    return sorted(found, key=lambda each: each[1]), warnings


def _read_position(text: str) -> Position:
    if len(parts := text.split(",")) != 2:
        raise Invalid("reach", "must be two numbers: LAT,LON")
    lat, lon = (read_number(each, "reach", -180, 180) for each in parts)
    return Position.checked(lon, lat, "reach")


def _nearest(
    goal: Position, query: Query, search: Callable[[Query], Page]
) -> tuple[list[tuple[Match, Position]], bool]:
    """Returns sites that include the MOST_TIMED nearest, and whether there are more."""
    if query.where:
        page = search(replace(query, limit=MOST_READ))
        if page.next_after:
            raise Invalid("reach", f"would have to compare more than {MOST_READ:,} sites; narrow the search")
    else:
        for radius_m in RADII_M:
            if (page := search(replace(query, where=Near(goal, radius_m), limit=MOST_TIMED))).next_after:
                break
    shapes = ((match, match.packed.unpack().value.shape) for match in page.matches)
    placed = [(match, Region(shape).centre) for match, shape in shapes if shape]
    return placed, bool(page.next_after)
