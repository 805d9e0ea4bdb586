"""What closures and jams do to a path, and the relaxed traffic that a first, quick search runs under.

Valhalla's usual search ignores minor roads far from both ends, so it can miss the best way round a closure
by tens of kilometres. A search of all roads is several times slower. So the first search sees each closure
and heavy jam as a short delay: if its answer avoids them all, it lost no more than that delay in doing so.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import groupby

from chalicelib.maps.road_index import RoadIndex
from chalicelib.maps.roads import (
    Restriction,
    Restrictions,
    RoadPath,
    Step,
    Stretch,
    mean_speed_kmh,
    without_turns,
)

RELAXED_DELAY_S = 20
HEAVY_JAM_S = 90  # of delay, over its whole length


class RelaxedTraffic(Mapping[int, tuple[Restriction, ...]]):
    """Traffic with each closure and heavy jam as a short delay. Each edge is worked out on demand."""

    def __init__(self, full: Restrictions, road_index: RoadIndex) -> None:
        self.full, self._road_index = full, road_index

    def __getitem__(self, edge_id: int) -> tuple[Restriction, ...]:
        caps = self.full[edge_id]
        edge = self._road_index.edges([edge_id]).get(edge_id)
        return relaxed_caps(caps, edge.length_m, edge.speed_kmh) if edge else ()

    def __contains__(self, edge_id: object) -> bool:
        return edge_id in self.full

    def __iter__(self) -> Iterator[int]:
        return iter(self.full)

    def __len__(self) -> int:
        return len(self.full)


@lru_cache(maxsize=50_000)
def relaxed_caps(caps: tuple[Restriction, ...], edge_m: float, free_kmh: float) -> tuple[Restriction, ...]:
    """One edge's restrictions, with each closure and heavy jam as a short delay and no banned turns."""
    free_kmh = max(free_kmh, 1)

    def relax(cap: Restriction) -> Restriction:
        extent_m = max(cap.extent_m, edge_m * (cap.end - cap.start if cap.speed_kmh else 1), 1)
        is_light = cap.speed_kmh and extent_m * 3.6 * (1 / cap.speed_kmh - 1 / free_kmh) <= HEAVY_JAM_S
        if is_light:
            return cap
        speed_kmh = 3.6 / (3.6 / free_kmh + RELAXED_DELAY_S / extent_m)
        return Restriction(cap.start, cap.end, speed_kmh) if cap.speed_kmh else Restriction(0, 1, speed_kmh)

    return tuple(map(relax, without_turns(caps)))


def is_closed(restrictions: Restrictions, stretch: Stretch, after_edge: int | None = None) -> bool:
    """Whether any of the stretch is closed to a vehicle that comes from `after_edge`."""
    caps = restrictions.get(stretch.edge_id)
    return caps is not None and any(
        cap.after_edge in (None, after_edge) and cap.blocks(stretch) for cap in caps
    )


def closed_steps(restrictions: Restrictions, path: RoadPath) -> Iterator[bool]:
    """Whether each step of the path is closed."""
    closed = set(_closed_numbers(restrictions, path))
    return (number in closed for number in range(len(path.steps)))


def closures_on(restrictions: Restrictions, path: RoadPath) -> list[set[int]]:
    """The edges of each unbroken run of closed steps."""
    runs = groupby(enumerate(_closed_numbers(restrictions, path)), lambda pair: pair[1] - pair[0])
    return [{path.steps[number].stretch.edge_id for _, number in run} for _, run in runs]


def _closed_numbers(restrictions: Restrictions, path: RoadPath) -> list[int]:
    steps = path.steps
    return [
        number
        for number in _restricted(restrictions, steps)
        if is_closed(
            restrictions, steps[number].stretch, steps[number - 1].stretch.edge_id if number else None
        )
    ]


def _restricted(restrictions: Restrictions, steps: Sequence[Step]) -> list[int]:
    """The numbers of the steps that have any restriction: few, on a long path."""
    edges = restrictions.full if isinstance(restrictions, RelaxedTraffic) else restrictions
    return [number for number, step in enumerate(steps) if step.stretch.edge_id in edges]


def delay_s(restrictions: Restrictions, step: Step) -> float:
    """The time that slow-downs add to a step. A closure adds none."""
    edge_id, start, end = step.stretch
    if edge_id not in restrictions or not step.free_flow_s or not step.length_m or start >= end:
        return 0.0

    def share(at: float) -> float:
        return min(max((at - start) / (end - start), 0), 1)

    caps = tuple(
        Restriction(share(cap.start), share(cap.end), cap.speed_kmh)
        for cap in restrictions[edge_id]
        if cap.speed_kmh > 0
    )
    free_kmh = 3.6 * step.length_m / step.free_flow_s
    return 3.6 * step.length_m / mean_speed_kmh(caps, free_kmh) - step.free_flow_s


def travel_s(restrictions: Restrictions, steps: Sequence[Step]) -> float:
    delays_s = (delay_s(restrictions, steps[number]) for number in _restricted(restrictions, steps))
    return sum([step.free_flow_s for step in steps]) + sum(delays_s)


def blocked_steps(restrictions: Restrictions, relaxed: Restrictions, path: RoadPath) -> list[int]:
    """The numbers of the steps that are closed, or in a jam that `relaxed` has shortened."""
    closed, steps = set(_closed_numbers(restrictions, path)), path.steps
    return [
        number
        for number in _restricted(restrictions, steps)
        if number in closed or delay_s(restrictions, steps[number]) > delay_s(relaxed, steps[number]) + 1e-6
    ]
