"""Two shapes laid over each other: where each edge and vertex lies in both, and what they have in common."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import shapely

from chalicelib.geo.capsules import to_vectors
from chalicelib.geo.geodesics import Geodesics, bearings
from chalicelib.geo.measure import Flags, Floats, Ints, to_line
from chalicelib.geo.network import Network, Role, combined
from chalicelib.geo.noding import noded
from chalicelib.geo.shape import Line, Shape
from chalicelib.geo.winding import PROBE_M, area_beside, enclosing, orientations


@dataclass(frozen=True, slots=True)
class Presence:
    """Where one shape is in a noded network. `on` includes its boundary, and `inside` does not."""

    left: Flags
    right: Flags
    on_edge: Flags
    inside_edge: Flags
    on_vertex: Flags
    inside_vertex: Flags
    amid_area: Flags  # vertices that are inside it because area surrounds them

    @classmethod
    def of(cls, network: Network, owner: int) -> Self:
        ends, tags, stretch = network.ends, network.tags, network.stretches()
        has_length = ends[:, 0] != ends[:, 1]

        def vertices_of(edges: Flags) -> Flags:
            return np.bincount(ends[edges].ravel(), minlength=len(network.degrees)) > 0

        left, right = area_beside(network, owner)
        # A point on an edge takes its place from the edge.
        telling = has_length | ~vertices_of(has_length)[ends[:, 0]]
        left, right = left & telling, right & telling
        drawn = (tags["owner"] == owner) & ~tags["void"]
        on_edge = left | right | (np.bincount(stretch, drawn)[stretch] > 0)
        border = left != right
        on_vertex = vertices_of(on_edge)
        # A line's boundary is its ends, unless an even number of them meet there or they lie in an area.
        line_ends = ends[drawn & (tags["role"] == Role.LINE)].ravel()
        is_tip = np.bincount(line_ends, minlength=len(on_vertex)) % 2 == 1
        amid_area = vertices_of(left & right)
        return cls(
            left=left & has_length,
            right=right & has_length,
            on_edge=on_edge & has_length,
            inside_edge=on_edge & has_length & ~border,
            on_vertex=on_vertex,
            inside_vertex=on_vertex & ~vertices_of(border) & (amid_area | ~is_tip),
            amid_area=amid_area,
        )

    @property
    def dimension(self) -> int:
        return 2 if (self.left | self.right).any() else int(self.on_edge.any())

    def covers(self, other: "Presence") -> bool:
        ours = (self.left, self.right, self.on_edge, self.on_vertex)
        theirs = (other.left, other.right, other.on_edge, other.on_vertex)
        return not any((there & ~here).any() for here, there in zip(ours, theirs, strict=True))

    def shared_interior(self, other: "Presence") -> int | None:
        """The dimension of what lies inside both, if anything does."""
        if (self.left & other.left | self.right & other.right).any():
            return 2
        if (self.inside_edge & other.inside_edge).any():
            return 1
        return 0 if (self.inside_vertex & other.inside_vertex).any() else None


class Overlay:
    """Two shapes in one noded network, with where each is present."""

    def __init__(self, a: Network, b: Network) -> None:
        self._network = noded(combined(a, b))
        self.a, self.b = Presence.of(self._network, 0), Presence.of(self._network, 1)

    def intersection(self) -> Shape:
        """What the shapes have in common. Raises NoOutline if an area cannot be written as one polygon."""
        network, a, b = self._network, self.a, self.b
        left, right, shared = a.left & b.left, a.right & b.right, a.on_edge & b.on_edge
        # Of the edges along one stretch, a line's speaks for all, so that it keeps its order and direction.
        lines_first = np.argsort(network.in_ring, kind="stable")
        chosen = np.zeros(len(shared), np.bool_)
        chosen[lines_first[np.unique(network.stretches()[lines_first], return_index=True)[1]]] = True

        border = np.where(left[:, None], network.ends, network.ends[:, ::-1])[chosen & (left != right)]
        strands = network.ends[chosen & shared & ~left & ~right]
        alone = a.on_vertex & b.on_vertex & ~(a.amid_area & b.amid_area)
        alone[network.ends[shared]] = False
        needless = self._needless_vertices(border, strands)

        def line_of(vertices: Ints, *, is_ring: bool) -> Line:
            kept = vertices[~needless[vertices]]
            if is_ring and needless[vertices[0]]:
                kept = np.append(kept, kept[:1])
            if is_ring and len(kept) < 4:
                kept = vertices
            return to_line(network.given[kept])

        lines = trace_lines(strands)
        needless[[line[at] for line in lines for at in (0, -1)]] = False
        polygons = trace_polygons(network.degrees, border)
        return Shape(
            to_line(network.given[alone]),
            tuple(line_of(line, is_ring=False) for line in lines),
            tuple(tuple(line_of(ring, is_ring=True) for ring in polygon) for polygon in polygons),
        )

    def _needless_vertices(self, border: Ints, strands: Ints) -> Flags:
        """The added vertices that the intersection only passes through, along one edge as it was drawn."""
        network, count = self._network, len(self._network.degrees)
        outline = np.concatenate([border, strands])
        passed = network.added & (np.bincount(outline.ravel(), minlength=count) == 2)
        start, end = network.ends.T
        kept = np.isin(np.sort(network.ends, axis=1) @ [count, 1], np.sort(outline, axis=1) @ [count, 1])
        source, owner = network.tags["source"], network.tags["owner"]
        continues = (source[1:] == source[:-1]) & (owner[1:] == owner[:-1]) & (end[1:] != start[:-1])
        straight = np.zeros(count, np.bool_)
        straight[start[1:][continues & kept[1:] & kept[:-1]]] = True
        needless: Flags = passed & straight
        return needless


class NoOutline(Exception):
    """The area is on the larger side of all its rings, as a belt round the equator is."""


def trace_lines(ends: Ints) -> list[Ints]:
    """Vertex numbers along each line. Edges that follow each other stay together and keep their direction."""
    if not len(ends):
        return []
    runs = np.split(ends, np.flatnonzero(ends[1:, 0] != ends[:-1, 1]) + 1)
    # Merging only compares end points, so vertex numbers can stand in for coordinates.
    numbers = np.concatenate([np.append(run[:, 0], run[-1, 1]) for run in runs])
    run_of = np.repeat(np.arange(len(runs)), [len(run) + 1 for run in runs])
    pieces = shapely.linestrings(np.column_stack([numbers, 0 * numbers]), indices=run_of)
    merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(np.asarray(pieces))))
    coordinates, line_of = shapely.get_coordinates(merged, return_index=True)
    return np.split(coordinates[:, 0].astype(np.int64), np.flatnonzero(np.diff(line_of)) + 1)


def trace_polygons(degrees: Floats, ends: Ints) -> list[list[Ints]]:
    """Closed rings of vertex numbers, each outline before its holes, from edges with the area on their left.

    Raises NoOutline.
    """
    rings = [np.array(ring) for ring in _rings(ends[:, 0].tolist(), _successors(degrees, ends))]
    if not rings:
        return []
    ends = np.column_stack([np.concatenate([r[:-1] for r in rings]), np.concatenate([r[1:] for r in rings])])
    ring_of = np.repeat(np.arange(len(rings)), [len(ring) - 1 for ring in rings])
    vectors = to_vectors(degrees)
    is_outline = orientations(degrees, vectors, ends, ring_of)[0] > 0
    if is_outline.all():
        return [[ring] for ring in rings]
    # A hole is inside just the same outlines as its own outline is. Random weights give each set a name.
    weights = np.random.default_rng(0).integers(1, 2**62, len(rings))
    first = np.array([ring[:2] for ring in rings])
    probes = Geodesics.between(degrees[first[:, 0]], degrees[first[:, 1]]).beside_middle(PROBE_M)
    outlining = is_outline[ring_of]
    names = enclosing(degrees, vectors, ends[outlining], ring_of[outlining], probes, weights).tolist()
    polygons = {number: [rings[number]] for number in np.flatnonzero(is_outline).tolist()}
    named = {names[number]: polygon for number, polygon in polygons.items()}
    for number in np.flatnonzero(~is_outline).tolist():
        if names[number] not in named:
            raise NoOutline
        named[names[number]].append(rings[number])
    return list(polygons.values())


def _successors(degrees: Floats, ends: Ints) -> list[int]:
    """For each edge the next one round the same piece of area: the sharpest turn left, or -1."""
    leaving = np.full(len(degrees), -1)
    leaving[ends[:, 0]] = np.arange(len(ends))
    successors: list[int] = leaving[ends[:, 1]].tolist()
    is_fork = np.bincount(ends[:, 0], minlength=len(degrees)) > 1
    spokes: defaultdict[int, list[tuple[float, bool, int]]] = defaultdict(list)
    for arrives in (False, True):
        edges = np.flatnonzero(is_fork[ends[:, int(arrives)]])
        forks, far = ends[edges, int(arrives)], ends[edges, 1 - arrives]
        azimuths = bearings(degrees[forks], degrees[far])[0] % 360
        for fork, azimuth, edge in zip(forks.tolist(), azimuths.tolist(), edges.tolist(), strict=True):
            spokes[fork].append((azimuth, arrives, edge))
    for clockwise in map(sorted, spokes.values()):
        for (_, arrives, edge), (_, next_arrives, next_edge) in pairwise([*clockwise, clockwise[0]]):
            if arrives:
                successors[edge] = -1 if next_arrives else next_edge
    return successors


def _rings(starts: list[int], successors: list[int]) -> Iterator[list[int]]:
    """Follows the edges, and closes a ring at each return to a vertex, so that no ring touches itself."""
    used = [False] * len(starts)
    for edge in range(len(starts)):
        trail: dict[int, None] = {}
        while edge >= 0:
            if (vertex := starts[edge]) in trail:
                backward = [vertex]
                while (earlier := trail.popitem()[0]) != vertex:
                    backward.append(earlier)
                yield [vertex, *reversed(backward)]
            if used[edge]:
                break
            trail[vertex], used[edge] = None, True
            edge = successors[edge]
