"""Shapes as arrays of vertices and directed geodesic edges, which can be cut and joined."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import chain

import numpy as np

from chalicelib.geo.capsules import to_vectors
from chalicelib.geo.geodesics import LONGEST_EDGE_M, Geodesics
from chalicelib.geo.measure import Flags, Floats, Ints, to_array
from chalicelib.geo.shape import Line, Shape

# Ends further apart may have more than one shortest path between them.
_UNIQUE_PATH_M = 19_900_000.0
_LONGEST_DEGREE_M = 111_700.0


class Role(IntEnum):
    """What kind of path an edge belongs to."""

    POINT = 0
    LINE = 1
    OUTLINE = 2
    HOLE = 3


# `path` numbers the points, lines and rings, and `source` the edges as drawn, before any cut. `owner` is
# 0 or 1 in a network of two shapes. A `void` edge is part of a ring but not of the shape, as a spike is.
_EDGE = np.dtype(
    [("path", "i8"), ("source", "i8"), ("role", "i1"), ("owner", "i1"), ("void", "?")], align=True
)


@dataclass(frozen=True)
class Network:
    """A shape's vertices, and its edges in the order of their paths.

    A point, or a path of no length, is an edge to itself.
    """

    given: Floats  # each vertex as it was written
    degrees: Floats  # each vertex in one spelling: -180 for 180, and longitude 0 at a pole
    added: Flags  # for each vertex, whether it only divides an edge
    ends: Ints  # (n, 2) vertex numbers
    tags: np.ndarray[tuple[int, ...], np.dtype[np.void]]  # an _EDGE for each edge

    @cached_property
    def vectors(self) -> Floats:
        return to_vectors(self.degrees)

    @property
    def in_ring(self) -> Flags:
        found: Flags = self.tags["role"] >= Role.OUTLINE
        return found

    def geodesics(self, edges: Ints | Flags) -> Geodesics:
        ends = self.ends[edges]
        return Geodesics.between(self.degrees[ends[:, 0]], self.degrees[ends[:, 1]])

    def stretches(self) -> Ints:
        """Numbers the edges so that those between the same two vertices, either way, are alike."""
        start, end = self.ends.T
        keys = np.minimum(start, end) * len(self.degrees) + np.maximum(start, end)
        return np.unique(keys, return_inverse=True)[1]

    def with_vertices(self, points: Floats) -> "Network":
        return replace(
            self,
            given=np.concatenate([self.given, points]),
            degrees=np.concatenate([self.degrees, respelled(points)]),
            added=np.concatenate([self.added, np.ones(len(points), np.bool_)]),
        )

    def cut(self, edges: Ints, vertices: Ints, along_m: Floats) -> tuple["Network", Ints]:
        """Leads edges through vertices. Also says which old edge each new one comes from."""
        order = np.lexsort((along_m, edges))
        edges, vertices = edges[order], vertices[order]
        starts = np.insert(self.ends[:, 0], edges + 1, vertices)
        ends = np.insert(self.ends[:, 1], edges, vertices)
        parents = np.insert(np.arange(len(self.ends)), edges, edges)
        return replace(self, ends=np.column_stack([starts, ends]), tags=self.tags[parents]), parents

    def merged(self, survivors: Ints) -> tuple["Network", Ints]:
        """Puts its survivor in each vertex's place, and drops the edges that this leaves with no length.

        Also says which old edge each new one is.
        """
        ends, path = survivors[self.ends], self.tags["path"]
        has_length = ends[:, 0] != ends[:, 1]
        is_first = np.concatenate([[True], path[1:] != path[:-1]])
        kept = np.flatnonzero(has_length | is_first & (np.bincount(path, has_length)[path] == 0))
        return replace(self, ends=ends.take(kept, axis=0), tags=self.tags.take(kept)), kept


def respelled(points: Floats) -> Floats:
    """The points with one spelling for each place: -180 for 180, and longitude 0 at a pole."""
    lon, lat = points.T
    return np.column_stack([np.where(np.abs(lat) == 90, 0.0, np.where(lon == 180, -180.0, lon)), lat])


def network_of(shape: Shape) -> Network:
    """The shape as a network. Raises ValueError if the shape is empty."""
    paths: list[tuple[Line, Role]] = [((point, point), Role.POINT) for point in shape.points]
    paths += [(line if len(line) > 1 else line * 2, Role.LINE) for line in shape.lines]
    for polygon in shape.polygons:
        paths += [
            (ring if ring[0] == ring[-1] else (*ring, ring[0]), Role.HOLE if number else Role.OUTLINE)
            for number, ring in enumerate(polygon)
        ]
    if not paths:
        raise ValueError("an empty shape has no place")
    given = to_array(tuple(chain.from_iterable(line for line, _ in paths)))
    path = np.repeat(np.arange(len(paths)), [len(line) for line, _ in paths])
    starts = np.flatnonzero(path[:-1] == path[1:])
    tags = np.zeros(len(starts), _EDGE)
    tags["path"], tags["source"] = path[starts], starts
    tags["role"] = np.array([role for _, role in paths], np.int8)[tags["path"]]
    ends = np.column_stack([starts, starts + 1])
    network = _with_short_edges(Network(given, respelled(given), np.zeros(len(given), np.bool_), ends, tags))
    lon, lat = network.degrees.T
    repeats = np.concatenate([[False], (lon[1:] == lon[:-1]) & (lat[1:] == lat[:-1])])
    if not repeats.any():
        return network
    return network.merged(np.maximum.accumulate(np.where(repeats, 0, np.arange(len(repeats)))))[0]


def combined(a: Network, b: Network) -> Network:
    """One network, in which the edges of `b` have owner 1."""
    tags = b.tags.copy()
    tags["owner"] = 1
    tags["path"] += a.tags["path"][-1] + 1
    return Network(
        np.concatenate([a.given, b.given]),
        np.concatenate([a.degrees, b.degrees]),
        np.concatenate([a.added, b.added]),
        np.concatenate([a.ends, b.ends + len(a.given)]),
        np.concatenate([a.tags, tags]),
    )


def _with_short_edges(network: Network) -> Network:
    start, end = network.given.take(network.ends.T, axis=0)
    lon_step, lat_step = np.abs(end - start).T
    edges = np.flatnonzero((lon_step + lat_step) * _LONGEST_DEGREE_M > LONGEST_EDGE_M)
    if not len(edges):
        return network
    start, end = start[edges], end[edges]
    # Where there are several shortest paths, this takes the one that `densify` does, in either direction.
    pole_to_pole = np.abs(start[:, 1] - end[:, 1]) == 180
    backward = np.where(pole_to_pole, start[:, 1] < 0, start[:, 0] > end[:, 0])
    long = Geodesics.between(np.where(backward[:, None], end, start), np.where(backward[:, None], start, end))
    long.azimuth[(np.abs(start[:, 0] - end[:, 0]) == 180) & (start[:, 1] == -end[:, 1])] = 0
    long.azimuth[pole_to_pole] = 180
    pieces = np.ceil(long.length_m / LONGEST_EDGE_M)
    rows, cuts = np.nonzero(np.arange(1, pieces.max()) < pieces[:, None])
    along_m = long.length_m[rows] * (cuts + 1) / pieces[rows]
    vertices = len(network.given) + np.arange(len(rows))
    network = network.with_vertices(long[rows].at(along_m)[0])
    network.added[vertices] = long.length_m[rows] < _UNIQUE_PATH_M
    return network.cut(edges[rows], vertices, np.where(backward[rows], -along_m, along_m))[0]
