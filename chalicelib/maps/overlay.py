"""Live traffic and typical speeds, written into the files that Valhalla has mapped into memory.

Only loaded tiles are written, and live traffic only when the parts of it that touch a tile change. An edge's
length and speed come from its tile, so traffic alone never causes anything to be fetched. Typical speeds stay
in the graph for the length of one search.
"""

import math
from collections import OrderedDict, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chalicelib.geo.shape import Bounds
from chalicelib.maps.costing import Access
from chalicelib.maps.graph import Graph, level_of, tiles_in
from chalicelib.maps.layers import parts_of
from chalicelib.maps.path_costs import RelaxedTraffic, relaxed_caps
from chalicelib.maps.road_index import RoadIndex
from chalicelib.maps.roads import (
    TILE_BITS,
    TILE_MASK,
    Restriction,
    Restrictions,
    mean_speed_kmh,
    without_turns,
)
from chalicelib.maps.tile_format import (
    ACCESS_WORD,
    BANNED_TURNS_BIT,
    BANNED_TURNS_COUNT,
    SPEED_WORD,
    Words,
    lengths_m,
    number_at_junction,
    speeds_kmh,
)

_NO_DATA = 0
_WHOLE_EDGE = 255 << 28 | 255 << 36  # a slot can split its edge in three; this gives it all to the first part
_CLOSED = _WHOLE_EDGE  # at speed zero
_FASTEST = 126  # in the slot's unit of 2 km/h
_WITHOUT_UNMOTORISED = ~np.uint64(Access.BICYCLE | Access.PEDESTRIAN)
_WITHOUT_ACCESS, _WITHOUT_SPEED = ~np.uint64(0xFFF), ~np.uint64(0xFF)
_KEPT_EDGES = 200_000  # in the parts that are remembered
_KEPT_PARTS = 1_000

_GOLDEN = 0.6180339887  # its multiples spread evenly between whole numbers
_SPEED = np.uint64(0xFF)


class _Slots(NamedTuple):
    """The live speed values to write for some edges of one tile."""

    numbers: NDArray[np.int64]  # within the tile
    values: Words


class _Part:
    """One part of the traffic, sorted by tile."""

    def __init__(self, restrictions: Restrictions) -> None:
        self.restrictions = restrictions
        self.by_tile: dict[int, list[int]] = defaultdict(list)
        self.turns: list[tuple[int, int]] = []  # banned: from one edge onto another
        for edge_id, caps in restrictions.items():
            self.by_tile[edge_id & TILE_MASK].append(edge_id)
            for cap in caps:
                if cap.after_edge is not None:
                    self.turns.append((cap.after_edge, edge_id))
        self.slots: dict[tuple[int, bool], _Slots] = {}  # by tile, and whether relaxed


class _Written(NamedTuple):
    source: tuple[int, bool, list[_Part]]  # the load that brought the tile, whether relaxed, and the parts
    numbers: NDArray[np.int64]
    closed: list[int]  # edge ids


class Overlay:
    """Writes live traffic into a graph, which must be this object's alone. Not thread-safe.

    Call `show` again after tiles are loaded, and load none inside the other methods' blocks.
    """

    def __init__(self, directory: Path, road_index: RoadIndex, graph: Graph | None = None) -> None:
        self._graph = graph or Graph(directory)
        self._parts: OrderedDict[int, _Part] = OrderedDict()  # by identity; the last used comes last
        self._shown: Restrictions | None = None
        self._shown_on = (0, 0)
        self._written: dict[int, _Written] = {}  # by tile
        self._turns: list[tuple[int, int]] = []

    def show(self, restrictions: Restrictions) -> None:
        """Write the tiles whose traffic has changed. A mapping must not change once given."""
        graph = self._graph
        if restrictions is self._shown and self._shown_on == (graph.loads, graph.evictions):
            return
        self._shown = None
        whole = restrictions.full if isinstance(restrictions, RelaxedTraffic) else restrictions
        is_relaxed = whole is not restrictions
        parts = self._remembered(parts_of(whole))
        by_tile = defaultdict(list)
        for part in parts:
            for tile_id in part.by_tile.keys() & graph.resident.keys():
                by_tile[tile_id].append(part)
        for tile_id in self._written.keys() - by_tile.keys():
            self._erase(tile_id)
        for tile_id, its_parts in by_tile.items():
            source = graph.resident[tile_id], is_relaxed, its_parts
            if tile_id not in self._written or self._written[tile_id].source != source:
                self._erase(tile_id)
                numbers, values = self._united(tile_id, its_parts, whole, is_relaxed)
                graph.slots(tile_id)[numbers] = values
                closed = numbers[values == _CLOSED] << TILE_BITS | tile_id
                self._written[tile_id] = _Written(source, numbers, closed.tolist())
        self._turns = [] if is_relaxed else [turn for part in parts for turn in part.turns]
        self._shown, self._shown_on = restrictions, (graph.loads, graph.evictions)

    @contextmanager
    def reopening(self, edge_ids: Collection[int]) -> Iterator[None]:
        """Opens those of the edges that are closed, for the length of the block."""
        chosen = self._closed(edge_ids, among=True) if edge_ids else {}
        try:
            for tile_id, numbers in chosen.items():
                self._graph.slots(tile_id)[numbers] = _NO_DATA
            yield
        finally:
            for tile_id, numbers in chosen.items():
                self._graph.slots(tile_id)[numbers] = _CLOSED

    @contextmanager
    def barring_unmotorised(self, *, but: Collection[int]) -> Iterator[None]:
        """Take bicycles' and pedestrians' access off the closed edges, as their costings ignore traffic.

        The request options that might do this are inexact: `linear_cost_factors` misses one edge in fifteen,
        and `exclude_locations` one in a hundred.
        """
        changed = []
        try:
            for tile_id, numbers in self._closed(but, among=False).items():
                access = self._graph.edges(tile_id)[:, ACCESS_WORD]
                changed.append((access, numbers, access[numbers]))
                access[numbers] &= _WITHOUT_UNMOTORISED
            yield
        finally:
            for access, numbers, before in changed:
                access[numbers] = before

    @contextmanager
    def changing_the_roads(self) -> Iterator[None]:
        """Write the traffic that is shown into the edges' own speeds and access.

        Live speeds do not serve a matrix or an isochrone: they come in steps of 2 km/h, and an isochrone
        lets them fade with time.
        """
        changed = []
        try:
            for tile_id, written in self._written.items():
                edges, numbers = self._graph.edges(tile_id), written.numbers
                changed.append((edges, numbers, before := edges[numbers]))
                shown, edge_ids = self._shown or {}, (numbers << TILE_BITS | tile_id).tolist()
                caps = (without_turns(shown[edge_id]) for edge_id in edge_ids)
                speeds = np.array(list(map(_whole_speed_kmh, caps, speeds_kmh(before))), np.uint64)
                edges[numbers, SPEED_WORD] = before[:, SPEED_WORD] & _WITHOUT_SPEED | np.maximum(speeds, 1)
                edges[numbers[speeds == 0], ACCESS_WORD] &= _WITHOUT_ACCESS
            yield
        finally:
            for edges, numbers, before in changed:
                edges[numbers] = before

    def bans_turns_onto(self, edge_ids: Collection[int]) -> bool:
        return any(onto in edge_ids for _, onto in self._turns)

    @contextmanager
    def banning_turns(self, *, but_onto: Collection[int] = ()) -> Iterator[None]:
        """Write the banned turns as the graph has its permanent ones, which pedestrians ignore.

        No search can make a turn that has an edge in a hole.
        """
        changed = []
        try:
            for before, onto in self._turns:
                edge, next_edge = self._edge(before), self._edge(onto)
                if edge is None or next_edge is None or onto in but_onto:
                    continue
                if (number := number_at_junction(next_edge)) < BANNED_TURNS_COUNT:
                    changed.append((edge, edge[0]))
                    edge[0] |= np.uint64(1 << BANNED_TURNS_BIT + number)
            yield
        finally:
            for edge, word in reversed(changed):
                edge[0] = word

    def _remembered(self, parts: Collection[Restrictions]) -> list[_Part]:
        known = self._parts
        has_new = False
        for part in parts:
            if id(part) not in known:
                known[id(part)], has_new = _Part(part), True
            known.move_to_end(id(part))
        edges = sum(len(part.restrictions) for part in known.values()) if has_new else 0
        while len(known) > len(parts) and (edges > _KEPT_EDGES or len(known) > _KEPT_PARTS):
            edges -= len(known.popitem(last=False)[1].restrictions)
        return [known[id(part)] for part in parts]

    def _erase(self, tile_id: int) -> None:
        written = self._written.pop(tile_id, None)
        if written and tile_id in self._graph.resident:
            self._graph.slots(tile_id)[written.numbers] = _NO_DATA

    def _united(self, tile_id: int, parts: list[_Part], whole: Restrictions, is_relaxed: bool) -> _Slots:
        for part in parts:
            if (tile_id, is_relaxed) not in part.slots:
                edge_ids = part.by_tile[tile_id]
                part.slots[tile_id, is_relaxed] = self._slots(
                    tile_id, edge_ids, part.restrictions, is_relaxed
                )
        each = [part.slots[tile_id, is_relaxed] for part in parts]
        if len(each) == 1:
            return each[0]
        numbers = np.concatenate([slots.numbers for slots in each])
        values = np.concatenate([slots.values for slots in each])
        order = np.argsort(numbers)
        numbers, values = numbers[order], values[order]
        # An edge in several parts is under all their caps.
        repeats = np.flatnonzero(np.diff(numbers) == 0)
        shared = np.union1d(repeats, repeats + 1)
        edge_ids = (numbers[shared] << TILE_BITS | tile_id).tolist()
        values[shared] = self._slots(tile_id, edge_ids, whole, is_relaxed).values
        return _Slots(numbers, values)

    def _slots(
        self, tile_id: int, edge_ids: list[int], restrictions: Restrictions, is_relaxed: bool
    ) -> _Slots:
        """The values for these edges. Ids that the tile does not have are left out."""
        edges = self._graph.edges(tile_id)
        edge_ids = [edge_id for edge_id in edge_ids if 0 <= edge_id >> TILE_BITS < len(edges)]
        numbers = np.array(edge_ids, np.int64) >> TILE_BITS
        rows = edges[numbers]
        values = [
            speed_slot(relaxed_caps(caps, edge_m, free_kmh) if is_relaxed else without_turns(caps), free_kmh)
            for caps, edge_m, free_kmh in zip(
                map(restrictions.__getitem__, edge_ids), lengths_m(rows), speeds_kmh(rows), strict=True
            )
        ]
        return _Slots(numbers, np.array(values, np.uint64))

    def _closed(self, edge_ids: Collection[int], *, among: bool) -> dict[int, list[int]]:
        """By tile, the numbers of the closed edges that are among these, or that are not."""
        by_tile = defaultdict(list)
        for tile_id, written in self._written.items():
            for edge_id in written.closed:
                if (edge_id in edge_ids) is among:
                    by_tile[tile_id].append(edge_id >> TILE_BITS)
        return by_tile

    def _edge(self, edge_id: int) -> Words | None:
        if (tile_id := edge_id & TILE_MASK) not in self._graph.resident:
            return None
        edges, number = self._graph.edges(tile_id), edge_id >> TILE_BITS
        return edges[number] if number < len(edges) else None


@lru_cache(maxsize=20_000)
def _whole_speed_kmh(caps: tuple[Restriction, ...], free_flow_kmh: int) -> int:
    if any(cap.speed_kmh <= 0 for cap in caps):
        return 0
    return max(1, round(mean_speed_kmh(caps, max(free_flow_kmh, 1))))


@lru_cache(maxsize=20_000)  # searches switch between full and relaxed traffic
def speed_slot(caps: tuple[Restriction, ...], free_flow_kmh: float) -> int:
    """Valhalla's live speed record for an edge: the one speed that takes as long as these caps do."""
    if any(cap.speed_kmh <= 0 for cap in caps):
        return _CLOSED
    # A live speed replaces the road's own, so a cap above that would draw traffic to the road.
    binding = tuple(cap for cap in caps if cap.speed_kmh < free_flow_kmh and cap.start < cap.end)
    if not binding:
        return _NO_DATA
    speed = max(
        1, min(round(mean_speed_kmh(binding, free_flow_kmh) / 2), math.floor(free_flow_kmh / 2), _FASTEST)
    )
    return speed | speed << 7 | speed << 14 | speed << 21 | _WHOLE_EDGE


@dataclass(frozen=True, slots=True)
class UsualSpeeds:
    """Typical speeds in a box, as factors on the times that the map's own speeds give."""

    box: Bounds
    by_level: Sequence[float]
    by_edge: Mapping[int, float]  # in place of its level's
    _by_tile: dict[int, tuple[NDArray[np.int64], Words]] = field(default_factory=dict, compare=False)

    def speeds_in(self, graph: Graph, tile_id: int) -> tuple[NDArray[np.int64], Words]:
        """The numbers of a tile's edges in the box, and their speeds. The tile must still have the map's."""
        if tile_id not in self._by_tile:
            starts, words = graph.edge_starts(tile_id), graph.edges(tile_id)[:, SPEED_WORD]
            factors = np.full(len(words), self.by_level[level_of(tile_id)])
            for edge_id, factor in self.by_edge.items():
                if edge_id & TILE_MASK == tile_id and edge_id >> TILE_BITS < len(words):
                    factors[edge_id >> TILE_BITS] = factor
            numbers = np.flatnonzero(((starts >= self.box[:2]) & (starts < self.box[2:])).all(axis=1))
            # The graph has whole km/h. Rounding some up and some down keeps a route's time true.
            speeds_kmh = (words[numbers] & _SPEED) / factors[numbers] + numbers * _GOLDEN % 1
            self._by_tile[tile_id] = numbers, np.clip(speeds_kmh, 1, 200).astype(np.uint64)
        return self._by_tile[tile_id]


@contextmanager
def applying_usual_speeds(graph: Graph, usual: Sequence[UsualSpeeds]) -> Iterator[None]:
    """Writes typical speeds into the loaded tiles, for the length of the block."""
    wanted = [(each, tile_id) for each in usual for tile_id in tiles_in([each.box]) & graph.resident.keys()]
    changes = [(graph.edges(tile)[:, SPEED_WORD], *each.speeds_in(graph, tile)) for each, tile in wanted]
    before = [words[numbers] for words, numbers, _ in changes]
    try:
        for (words, numbers, speeds), old in zip(changes, before, strict=True):
            words[numbers] = old & ~_SPEED | speeds
        yield
    finally:
        for (words, numbers, _), old in zip(changes, before, strict=True):
            words[numbers] = old
