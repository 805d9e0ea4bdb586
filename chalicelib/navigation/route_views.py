"""The two short forms of a route: its differences from a reference route, and its summary."""

from itertools import groupby, pairwise
from typing import NamedTuple

from chalicelib.geo.shape import Position
from chalicelib.navigation.route import Route

type _Outline = tuple[Position, Position, int, float]

# A main road shorter than this share of the route is a detail, such as a roundabout or a slip road.
_NOTABLE_SHARE = 0.03


class Difference(NamedTuple):
    """The route's segments `own` replace the reference's segments `replaced`. Both count from 0."""

    replaced: range
    own: range


def differences(route: Route, reference: Route) -> list[Difference]:
    """Where the route differs from the reference.

    Every difference has a segment on both sides, as the wire format cannot express an empty one.
    """
    places: dict[_Outline, list[int]] = {}
    for number, outline in enumerate(_outlines(reference)):
        places.setdefault(outline, []).append(number)

    shared = [(-1, -1)]
    for own, outline in enumerate(_outlines(route)):
        # What the app uploaded against this reference comes back to it, even where nothing differs.
        if not (route.segments[own].uploaded and route.reference_id == reference.id):
            fitting = (
                (own, theirs) for theirs in places.get(outline, ()) if _may_follow(shared[-1], (own, theirs))
            )
            if pair := next(fitting, None):
                shared.append(pair)
    end = len(route.segments), len(reference.segments)
    while not _may_follow(shared[-1], end):
        shared.pop()

    gaps = zip(shared, [*shared[1:], end], strict=True)
    found = (Difference(range(a[1] + 1, b[1]), range(a[0] + 1, b[0])) for a, b in gaps)
    return [difference for difference in found if difference.own]


def _may_follow(last: tuple[int, int], pair: tuple[int, int]) -> bool:
    own_step, their_step = pair[0] - last[0], pair[1] - last[1]
    return own_step == their_step == 1 or min(own_step, their_step) > 1


def _outlines(route: Route) -> list[_Outline]:
    """What identifies each segment. Its time includes the turn onto it, so one road may differ by route."""
    pairs = zip(route.segment_lines(), route.segments, strict=True)
    return [(line[0], line[-1], len(line), round(segment.free_flow_s, 1)) for line, segment in pairs]


def outline(route: Route) -> list[range]:
    """The route's summary: runs of segments, in order, that each make one main road or trouble spot."""

    def character(number: int) -> tuple[str | None, str]:
        segment, timing = route.segments[number], route.timings[number]
        trouble = timing.performance if timing.impacts else "ferry" if segment.ferry else None
        return trouble, segment.name if segment.major or trouble else ""

    runs: list[tuple[tuple[str | None, str], range]] = []
    least_m = _NOTABLE_SHARE * route.length_m
    for kind, group in groupby(range(len(route.segments)), character):
        numbers = list(group)
        is_detail = not kind[0] and sum(route.segments[number].length_m for number in numbers) < least_m
        if runs and (runs[-1][0] == kind or (is_detail and not runs[-1][0][0])):
            runs[-1] = runs[-1][0], range(runs[-1][1].start, numbers[-1] + 1)
        else:
            runs.append((kind, range(numbers[0], numbers[-1] + 1)))
    ends = {numbers.stop for _, numbers in runs} | {
        n + 1 for n, each in enumerate(route.segments) if each.stops
    }
    return [range(*pair) for pair in pairwise([0, *sorted(ends)])]
