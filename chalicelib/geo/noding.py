"""Gives edges a common vertex wherever they meet, so that what touches what is a matter of vertex numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from chalicelib.errors import TooLarge
from chalicelib.geo.capsules import Capsules, angle_between, dot
from chalicelib.geo.geodesics import CONTACT_M, bearings
from chalicelib.geo.measure import WGS84, Flags, Floats, Ints
from chalicelib.geo.network import Network
from chalicelib.geo.tree import Allowance, Tree, close_pairs

MAX_CROSSINGS = 250_000

# A little wider than a contact, so that shapes at a distance of zero are sure to get a common vertex.
SNAP_M = 1.01 * CONTACT_M
_SNAP = SNAP_M / WGS84.b
_MOST_CUTS = 2 * MAX_CROSSINGS
# Snapping bends edges, which can make new contacts with those that were nearly as close.
_NEIGHBOURHOOD = 4 * _SNAP
_MOST_ROUNDS = 8


def noded(network: Network) -> Network:
    """The network with a common vertex wherever edges meet. Raises TooLarge.

    Lines and points of one shape are not compared with each other.
    """
    places = network.degrees[:, 0] + 1j * network.degrees[:, 1]
    by_rank = np.argsort(network.added, kind="stable")
    _, firsts, place = np.unique(places[by_rank], return_index=True, return_inverse=True)
    survivors = np.empty_like(by_rank)
    survivors[by_rank] = by_rank[firsts][place]
    network = network.merged(survivors)[0]
    unsettled, allowance = np.ones(len(network.ends), np.bool_), Allowance()
    for _ in range(_MOST_ROUNDS):
        contacts = _Contacts(network, network.stretches(), allowance)
        for these, those in contacts.candidates(unsettled):
            contacts.examine(these, those)
        network, unsettled = contacts.applied()
        if not unsettled.any():
            break
    return network


def crossing(a: Network, a_edges: Ints, b: Network, b_edges: Ints) -> Flags:
    """Whether each pair of edges, which must be close, has each one's ends on either side of the other."""
    crosses = np.ones(len(a_edges), np.bool_)
    these, those = a.geodesics(a_edges), b.geodesics(b_edges)
    for edges, others in ((these, those), (those, these)):
        first_m, last_m = edges.offsets_m(others.start)[1], edges.offsets_m(others.end)[1]
        crosses &= _straddles(first_m, last_m) & (edges.length_m > 0)
    return crosses


def _straddles(first_m: Floats, last_m: Floats) -> Flags:
    # Edges along one geodesic are on either side of each other by rounding alone.
    return (first_m * last_m < 0) & (np.maximum(np.abs(first_m), np.abs(last_m)) > CONTACT_M / 10)


@dataclass(slots=True)
class _Contacts:
    """What one round of noding finds."""

    network: Network
    stretches: Ints
    allowance: Allowance
    neighbours: list[Ints] = field(default_factory=lambda: [np.empty((0, 2), np.int64)])
    twins: list[Ints] = field(default_factory=lambda: [np.empty((0, 2), np.int64)])
    crossed: list[Ints] = field(default_factory=lambda: [np.empty((0, 2), np.int64)])
    touches: list[Ints] = field(default_factory=lambda: [np.empty((0, 2), np.int64)])  # edge, vertex

    def candidates(self, unsettled: Flags) -> Iterator[tuple[Ints, Ints]]:
        in_ring, owner = self.network.in_ring, self.network.tags["owner"]
        kinds = [in_ring, ~in_ring & (owner == 0), ~in_ring & (owner == 1)]
        groups = [np.flatnonzero(kind & unsettled) for kind in kinds]
        # One edge speaks for its repeats, so that a route driven many times is searched once.
        groups = [group[np.sort(np.unique(self.stretches[group], return_index=True)[1])] for group in groups]
        vectors, ends = self.network.vectors, self.network.ends
        trees = [Tree.over(vectors, ends, group) if len(group) else None for group in groups]
        for first, second in ((0, 0), (0, 1), (0, 2), (1, 2)):
            if (a := trees[first]) and (b := trees[second]):
                for these, those in close_pairs(a, b, _NEIGHBOURHOOD, self.allowance):
                    yield these[these != those], those[these != those]

    def examine(self, these: Ints, those: Ints) -> None:
        self.allowance.spend(4 * len(these))
        pairs = np.column_stack([these, those])
        self.neighbours.append(pairs)
        crosses = np.ones(len(these), np.bool_)
        for edges, others in ((these, those), (those, these)):
            arcs = Capsules.of_edges(self.network.vectors, self.network.ends[edges])
            first_m, last_m = (self._place(edges, arcs, vertices) for vertices in self.network.ends[others].T)
            crosses &= _straddles(first_m, last_m)
        self.crossed.append(pairs[crosses])
        # The tree repeats some edges, so this count is only a first guard.
        if sum(map(len, self.crossed)) + sum(map(len, self.touches)) > _MOST_CUTS:
            raise _too_many_crossings()

    def _place(self, edges: Ints, arcs: Capsules, vertices: Ints) -> Floats:
        """Records the vertices that touch their edge, and gives the others' metres to its left."""
        points, degrees = self.network.vectors[vertices], self.network.degrees
        left_m = dot(arcs.left, points) * WGS84.a
        touching = (arcs.ends[:, 0] == vertices) | (arcs.ends[:, 1] == vertices)
        for ends, end_vectors in zip(arcs.ends.T, (arcs.start, arcs.end), strict=True):
            rows = np.flatnonzero(~touching & (angle_between(points, end_vectors) <= _SNAP))
            rows = rows[bearings(degrees[vertices[rows]], degrees[ends[rows]])[2] <= SNAP_M]
            self.twins.append(np.column_stack([vertices[rows], ends[rows]]))
            touching[rows] = True
        # A geodesic parts from its great circle ever faster beyond its ends.
        beyond = np.maximum(angle_between(points, arcs.centre) / np.maximum(arcs.half, 1e-300), 1)
        doubt_m = arcs.width * np.minimum(beyond, 1e12) ** 2 * WGS84.a + 2 * SNAP_M
        rows = np.flatnonzero(~touching & (arcs.half > 0) & (np.abs(left_m) <= doubt_m))
        lines = self.network.geodesics(edges[rows])
        along_m, left_m[rows] = lines.offsets_m(degrees[vertices[rows]])
        rows = rows[(np.abs(left_m[rows]) <= SNAP_M) & (along_m > 0) & (along_m < lines.length_m)]
        self.touches.append(np.column_stack([edges[rows], vertices[rows]]))
        touching[rows] = True
        return np.where(touching, 0.0, left_m)

    def applied(self) -> tuple[Network, Flags]:
        """The network with these contacts made, and which of its edges need another look."""
        network = self.network
        crossed = _distinct(np.sort(np.concatenate(self.crossed), axis=1))
        if len(crossed) > MAX_CROSSINGS:
            raise _too_many_crossings()
        points = network.geodesics(crossed[:, 0]).crossings(network.geodesics(crossed[:, 1]))[0]
        new_vertices = np.repeat(len(network.degrees) + np.arange(len(points)), 2)
        network = network.with_vertices(points)
        survivors = _survivors(np.concatenate(self.twins), network.added)
        edges, vertices = np.concatenate([*self.touches, np.column_stack([crossed.ravel(), new_vertices])]).T
        edges, vertices = self._with_repeats(edges, survivors[vertices])
        along_m = bearings(network.degrees[network.ends[edges, 0]], network.degrees[vertices])[2]

        changed = (survivors[network.ends] != network.ends).any(axis=1)
        changed[edges] = True
        neighbours = np.concatenate(self.neighbours)
        changed[neighbours[changed[neighbours].any(axis=1)]] = True
        changed = np.bincount(self.stretches, changed)[self.stretches] > 0
        network, parents = network.cut(edges, vertices, along_m)
        network, kept = network.merged(survivors)
        return network, changed[parents[kept]]

    def _with_repeats(self, edges: Ints, vertices: Ints) -> tuple[Ints, Ints]:
        """Each cut once, for every edge along the same stretch."""
        stretches, vertices = _distinct(np.column_stack([self.stretches[edges], vertices])).T
        sizes = np.bincount(self.stretches)
        counts = sizes[stretches]
        if counts.sum() > 2 * _MOST_CUTS:
            raise _too_many_crossings()
        shifts = np.repeat(np.cumsum(sizes)[stretches] - np.cumsum(counts), counts)
        return np.argsort(self.stretches)[np.arange(len(shifts)) + shifts], np.repeat(vertices, counts)


def _survivors(twins: Ints, added: Flags) -> Ints:
    """For each vertex, the one that stands for all those linked to it: a given vertex if there is one."""
    count = len(added)
    leader = np.arange(2 * count)
    ranks = np.arange(count) + count * added
    first, second = ranks[twins].T
    while (leader[first] != leader[second]).any():
        one, other = leader[first], leader[second]
        np.minimum.at(leader, np.maximum(one, other), np.minimum(one, other))
        while (leader[leader] != leader).any():
            leader = leader[leader]
    survivors: Ints = leader[ranks] % count
    return survivors


def _distinct(pairs: Ints) -> Ints:
    keys = np.unique(pairs[:, 0] << 32 | pairs[:, 1])
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def _too_many_crossings() -> TooLarge:
    return TooLarge(f"the shapes' edges meet at more than {MAX_CROSSINGS:,} places")
