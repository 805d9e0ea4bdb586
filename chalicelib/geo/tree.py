"""A binary tree of capsules over edges, which finds close pairs without trying every pair."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chalicelib.errors import TooLarge
from chalicelib.geo.capsules import ARCCOS_ROUNDING, Capsules
from chalicelib.geo.measure import Flags, Floats, Ints
from chalicelib.geo.shape import MAX_VERTICES

BATCH = 8_192

# For a small shape, comparing all its roots with all the other's is cheaper than building levels.
_SMALL_EDGES, _SMALL_ROOTS, _LARGE_ROOTS = 1_024, 256, 16
# Enough for two of the largest combs or spirals, wound into each other: about half a minute.
MAX_COMPARISONS = 400 * MAX_VERTICES


class Allowance:
    """A budget of comparisons, which ends a search whose edges are too tangled for a tree to separate."""

    def __init__(self) -> None:
        self._left = MAX_COMPARISONS

    def spend(self, comparisons: int) -> None:
        self._left -= comparisons
        if self._left < 0:
            raise TooLarge("the shapes are too intricate to compare: too many of their edges crowd together")


@dataclass(frozen=True, slots=True)
class Tree:
    """A tree in arrays, roots first and leaves last. Node k has children `roots + 2k` and the one after."""

    nodes: Capsules
    roots: int
    first_leaf: int
    edge_of_leaf: Ints

    @classmethod
    def over(cls, vectors: Floats, ends: Ints, edges: Ints) -> "Tree":
        """Builds a tree over `edges`. `ends` holds the two vertex numbers of every edge."""
        roots, depth = len(edges), 0
        while roots > (_SMALL_ROOTS if len(edges) <= _SMALL_EDGES else _LARGE_ROOTS):
            roots, depth = (roots + 1) // 2, depth + 1
        # A few edges appear twice, to fill the tree.
        edges = edges[np.arange(roots << depth) * len(edges) // (roots << depth)]

        def grown(leaves: Ints) -> "Tree":
            levels = [Capsules.of_edges(vectors, ends[leaves])]
            for _ in range(depth):
                levels.append(levels[-1].paired(vectors))
            return cls(Capsules.joined(levels[::-1]), roots, len(leaves) - roots, leaves)

        # The order of drawing suits outlines and zigzags. Clustering suits spirals and scattered parts.
        drawn = grown(edges)
        if len(edges) <= _SMALL_EDGES or drawn.nodes.width.sum() < drawn.nodes.half[-len(edges) :].sum():
            return drawn
        clustered = grown(edges[_clustered(vectors[ends[edges]].reshape(-1, 6), roots)])
        return min(drawn, clustered, key=lambda tree: tree.nodes.width.sum())

    def is_leaf(self, nodes: Ints) -> Flags:
        return nodes >= self.first_leaf

    def edges(self, leaves: Ints) -> Ints:
        return self.edge_of_leaf[leaves - self.first_leaf]

    def split(self, nodes: Ints, partners: Ints) -> tuple[Ints, Ints]:
        """Each node's children, each beside the node's partner."""
        first = self.roots + 2 * nodes
        return np.concatenate([first, first + 1]), np.concatenate([partners, partners])

    def root_gaps(self, other: "Tree") -> Floats:
        """For every root of this and every root of the other, an angle that they are at least apart."""
        ours, theirs = self.nodes, other.nodes
        cosines = np.clip(ours.centre[: self.roots] @ theirs.centre[: other.roots].T, -1, 1)
        our_reach = ours.half[: self.roots] + ours.width[: self.roots] + ARCCOS_ROUNDING
        their_reach = theirs.half[: other.roots] + theirs.width[: other.roots]
        gaps: Floats = np.arccos(cosines) - our_reach[:, None] - their_reach
        return gaps


def close_pairs(a: Tree, b: Tree, angle: float, allowance: Allowance) -> Iterator[tuple[Ints, Ints]]:
    """Batches of edges of each tree, among which is every pair within the angle. A pair may repeat."""
    in_a, in_b = np.nonzero(a.root_gaps(b) <= angle)
    pending = [(in_a, in_b)]
    while pending:
        in_a, in_b = pending.pop()
        if a is b:
            in_a, in_b = in_a[in_a <= in_b], in_b[in_a <= in_b]
        allowance.spend(len(in_a))
        close = a.nodes[in_a].gaps(b.nodes[in_b]) <= angle
        in_a, in_b = in_a[close], in_b[close]
        if not len(in_a):
            continue
        # All the nodes of a batch are on one level.
        a_done, b_done = in_a[0] >= a.first_leaf, in_b[0] >= b.first_leaf
        if a_done and b_done:
            yield a.edges(in_a), b.edges(in_b)
            continue
        if not a_done:
            in_a, in_b = a.split(in_a, in_b)
        if not b_done:
            in_b, in_a = b.split(in_b, in_a)
        pending += [(in_a[at : at + BATCH], in_b[at : at + BATCH]) for at in range(0, len(in_a), BATCH)]


def _clustered(points: Floats, roots: int) -> Ints:
    """An order in which each node's edges have like starts and like ends, so that its capsule is slim."""
    axes = np.ascontiguousarray(points.T)
    order = np.arange(len(points))
    size = len(points) // roots
    _cluster_roots(axes, order, size)
    while size > 2:
        groups = axes.take(order, axis=1).reshape(6, -1, size)
        widest = np.ptp(groups, axis=2).argmax(axis=0)
        halves = np.argpartition(groups[widest, np.arange(len(widest))], size // 2, axis=1)
        order = np.take_along_axis(order.reshape(-1, size), halves, axis=1).ravel()
        size //= 2
    return order


def _cluster_roots(axes: Floats, order: Ints, size: int) -> None:
    """Reorders in place, so that each run of `size` is compact."""
    if middle := len(order) // size // 2 * size:
        group = axes.take(order, axis=1)
        order[:] = order[np.argpartition(group[np.ptp(group, axis=1).argmax()], middle)]
        _cluster_roots(axes, order[:middle], size)
        _cluster_roots(axes, order[middle:], size)
