"""Cuts routes up and puts them together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from chalicelib.geo import polyline
from chalicelib.geo.measure import LocalPlane, cut, distance_m, offsets_m, to_array
from chalicelib.geo.shape import Line, Position
from chalicelib.navigation.route import OFF_MAP, TOUCH_M, Impact, Passage, Route, Segment

# Where a route passes a place twice, the earlier pass is meant unless the later is closer by this much.
_CLEARLY_CLOSER_M = 15
_NEGLIGIBLE_M = 0.5
_JOINED_M, _WALKING_MS = 3, 1.4

type Piece = tuple[Segment, Line, Sequence[Passage]]


def pieces_of(route: Route) -> list[Piece]:
    """Each segment with its own line and passages."""
    ends_m = accumulate(segment.length_m for segment in route.segments)
    return list(zip(route.segments, route.segment_lines(), _split(route.passages, list(ends_m)), strict=True))


def joined(route: Route, pieces: Sequence[Piece]) -> Route:
    """The route with these pieces in place of its own. Each must start where the one before it ends."""
    points, segments = [pieces[0][1][0]], []
    for segment, line, _ in pieces:
        points.extend(line[1:])
        segments.append(replace(segment, last_point=len(points) - 1))
    passages = tuple(passage for _, _, own in pieces for passage in own)
    return replace(
        route, polyline=polyline.encode(tuple(points)), segments=tuple(segments), passages=passages
    )


def through_stops(legs: Sequence[Route]) -> Route:
    """The legs as one route, with their impacts, and a stop at the end of each but the last."""
    pieces: list[Piece] = []
    impacts: list[Impact] = []
    for leg in legs:
        if pieces:
            segment, line, passages = pieces[-1]
            pieces[-1] = replace(segment, stops=1), line, passages
            # A road that can be entered but not left, or the reverse, moves one of the two ends.
            if (gap_m := distance_m(line[-1], leg.points[0])) > _JOINED_M:
                gap = Segment(1, gap_m, gap_m / _WALKING_MS, "", False, (), estimated=True)
                pieces.append((gap, (line[-1], leg.points[0]), [Passage(OFF_MAP, 0, 1, gap_m)]))
        at_m = sum(segment.length_m for segment, _, _ in pieces)
        impacts += (
            replace(each, start_m=each.start_m + at_m, end_m=each.end_m + at_m) for each in leg.impacts
        )
        pieces += pieces_of(leg)
    return replace(joined(legs[0], pieces), impacts=tuple(impacts))


def progress_m(route: Route, position: Position, within_m: float) -> float | None:
    """How far along the route the position lies, or None if it is not on it."""
    metres = LocalPlane(position).to_metres(to_array(route.points))
    starts, spans = metres[:-1], np.diff(metres, axis=0)
    shares = np.clip(-np.sum(starts * spans, axis=1) / np.maximum(np.sum(spans**2, axis=1), 1e-12), 0, 1)
    apart_m = np.hypot(*(starts + spans * shares[:, None]).T)
    if apart_m.min() > within_m:
        return None
    # Near the start it is a standing vehicle's jitter, however close a later pass may be.
    near_m = within_m if apart_m[0] <= within_m else min(within_m, apart_m.min() + _CLEARLY_CLOSER_M)
    offsets = offsets_m(route.points)
    along_m = offsets[:-1] + shares * np.diff(offsets)
    first_pass = along_m <= along_m[np.argmax(apart_m <= near_m)] + within_m
    return float(along_m[np.argmin(np.where(first_pass, apart_m.round(1), np.inf))])


def beyond(route: Route, travelled_m: float) -> Route:
    """What remains of the route. Its events move up with it, and those left behind go."""
    if travelled_m < _NEGLIGIBLE_M:
        return route
    pieces, into_m = pieces_of(route), travelled_m
    while len(pieces) > 1 and into_m >= pieces[0][0].length_m - _NEGLIGIBLE_M:
        into_m -= pieces.pop(0)[0].length_m
    if into_m >= _NEGLIGIBLE_M:
        pieces[0] = _piece_beyond(pieces[0], into_m)
    rest = joined(route, pieces)
    gone_m = route.length_m - rest.length_m
    impacts = tuple(
        replace(
            impact,
            start_m=max(0.0, impact.start_m - gone_m),
            end_m=impact.end_m - gone_m,
            delay_s=impact.delay_between_s(gone_m, impact.end_m),
        )
        for impact in route.impacts
        if impact.end_m - gone_m > TOUCH_M
    )
    upcoming = tuple(
        each._replace(end_m=each.end_m - gone_m) for each in route.upcoming if each.end_m > gone_m
    )
    rest = replace(rest, impacts=impacts, upcoming=upcoming, origin_descriptors=(), u_turn=False)
    if route.source is None or not route.is_from_source:
        return rest
    return rest.from_source(route.source._replace(travelled_m=round(route.source.travelled_m + gone_m, 3)))


def _piece_beyond(piece: Piece, into_m: float) -> Piece:
    segment, line, passages = piece
    left_m = max(0.0, segment.length_m - into_m)
    share = left_m / segment.length_m if segment.length_m else 0.0
    shorter = replace(segment, length_m=left_m, free_flow_s=segment.free_flow_s * share)
    return shorter, cut(line, into_m, np.inf), list(_split(passages, [into_m, np.inf]))[1]


def _split(passages: Sequence[Passage], ends_m: Sequence[float]) -> Iterator[list[Passage]]:
    """The passages up to each offset in turn, dividing any that straddles one."""
    pending, at_m = list(reversed(passages)), 0.0
    for end_m in ends_m:
        taken = []
        while pending and at_m + pending[-1].length_m <= end_m + _NEGLIGIBLE_M / 10:
            taken.append(pending.pop())
            at_m += taken[-1].length_m
        if pending and end_m - at_m > _NEGLIGIBLE_M / 10:
            edge_id, start, end, length_m = pending.pop()
            middle = start + (end - start) * (end_m - at_m) / length_m
            taken.append(Passage(edge_id, start, middle, end_m - at_m))
            pending.append(Passage(edge_id, middle, end, length_m - (end_m - at_m)))
            at_m = end_m
        yield taken
