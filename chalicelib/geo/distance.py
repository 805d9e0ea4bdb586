"""The shortest distance between shapes on the WGS84 ellipsoid."""

from collections.abc import Sequence

import numpy as np

from chalicelib.geo import measure
from chalicelib.geo.caps import may_enclose, shortlists
from chalicelib.geo.geodesics import CONTACT_M, Geodesics, bearings
from chalicelib.geo.measure import WGS84, Floats, Ints
from chalicelib.geo.network import Network, network_of
from chalicelib.geo.noding import crossing
from chalicelib.geo.shape import Position, Shape
from chalicelib.geo.spikes import without_spikes
from chalicelib.geo.tree import BATCH, Allowance, Tree
from chalicelib.geo.winding import in_area

# The search passes over edges that cannot be nearer than the best so far by more than this.
_PRECISION_M, _PRECISION_SHARE = 1e-4, 1e-9
# PROJ's distances are good to 15 nanometres.
_ROUNDING_M = 1e-7
# A distance on the ellipsoid costs as much as this many comparisons of capsules.
_MEASURING_COST = 8
_FEW_EDGES = 256


def distance_between(a: Shape, b: Shape) -> float:
    """The shortest distance in metres, or zero within `CONTACT_M`.

    Raises TooLarge if the shapes are too intricate.
    """
    if _is_point(a) and _is_point(b):
        return _or_contact(measure.distance_m(*sorted([a.points[0], b.points[0]])))
    return separation_m(without_spikes(network_of(a)), without_spikes(network_of(b)))


def distances_from(point: Position, shapes: Sequence[Shape]) -> list[float]:
    """The `distance_between` the point and each shape, with all single points measured at once."""
    others = measure.to_array(tuple(shape.points[0] for shape in shapes if _is_point(shape)))
    ranges_m = map(_or_contact, bearings(np.full_like(others, point), others)[2].tolist())
    origin = network_of(Shape(points=(point,)))
    return [
        next(ranges_m) if _is_point(shape) else separation_m(origin, without_spikes(network_of(shape)))
        for shape in shapes
    ]


def separation_m(a: Network, b: Network) -> float:
    """The shortest distance between two networks, or zero if they meet."""
    if _reaches_into(a, b) or _reaches_into(b, a):
        return 0.0
    # One order for both ways of asking makes the answer symmetric to the last bit.
    a, b = sorted([a, b], key=lambda network: (network.degrees.tobytes(), network.ends.tobytes()))
    return _or_contact(_Search(a, b).run())


def _is_point(shape: Shape) -> bool:
    return len(shape.points) == 1 and not shape.lines and not shape.polygons


def _or_contact(distance_m: float) -> float:
    return distance_m if distance_m > CONTACT_M else 0.0


def _reaches_into(a: Network, b: Network) -> bool:
    """Whether a connected piece of `a` starts in the area of `b`. One that enters later crosses an edge."""
    if not b.in_ring.any():
        return False
    start, end = a.ends.compress(~a.tags["void"], axis=0).T
    firsts = start[np.append(True, start[1:] != end[:-1])]
    firsts = firsts[may_enclose(b, a.vectors[firsts])]
    return bool(len(firsts) and in_area(b, 0, a.degrees[firsts]).any())


def _once_each(network: Network, edges: Ints) -> Ints:
    """The edges without repeats, such as those of a route driven many times, which no tree can separate."""
    if len(edges) <= _FEW_EDGES:
        return edges
    places = network.degrees.take(network.ends[edges], axis=0).reshape(-1, 4)
    order = np.lexsort(places.T)
    is_new = np.append(True, np.diff(places[order], axis=0).any(axis=1))
    distinct: Ints = edges[np.sort(order[is_new])]
    return distinct


class _Search:
    """Branch and bound over two trees of edges, the most promising pairs first."""

    def __init__(self, a: Network, b: Network) -> None:
        self._a, self._b = a, b
        self._a_tree, self._b_tree = (
            Tree.over(network.vectors, network.ends, _once_each(network, edges))
            for network, edges in zip((a, b), shortlists(a, b), strict=True)
        )
        self._best_m = np.inf
        self._allowance = Allowance()

    def run(self) -> float:
        least_m = self._a_tree.root_gaps(self._b_tree) * WGS84.b
        self._corners_m(*np.divmod(np.array([least_m.argmin()]), self._b_tree.roots))
        in_a, in_b = np.nonzero(least_m < self._worth_m)
        pending = [(in_a, in_b, least_m[in_a, in_b])]
        while pending and self._best_m > CONTACT_M:
            in_a, in_b, least_m = pending.pop()
            hopeful = least_m < self._worth_m
            in_a, in_b, least_m = self._narrow(in_a[hopeful], in_b[hopeful])
            order = np.argsort(least_m, kind="stable")
            batches = [order[at : at + BATCH] for at in range(0, len(order), BATCH)]
            pending += [(in_a[batch], in_b[batch], least_m[batch]) for batch in reversed(batches)]
        return float(self._best_m)

    @property
    def _worth_m(self) -> float:
        return self._best_m * (1 - _PRECISION_SHARE) - min(_PRECISION_M, self._best_m / 100)

    def _narrow(self, in_a: Ints, in_b: Ints) -> tuple[Ints, Ints, Floats]:
        """Measures the pairs of leaves, and splits the other pairs that may hold something nearer."""
        a_tree, b_tree = self._a_tree, self._b_tree
        self._allowance.spend(len(in_a))
        gap_m = a_tree.nodes[in_a].gaps(b_tree.nodes[in_b]) * WGS84.b
        hopeful = gap_m < self._worth_m
        in_a, in_b, gap_m = in_a[hopeful], in_b[hopeful], gap_m[hopeful]
        if not len(in_a):
            return in_a, in_b, gap_m
        self._allowance.spend(_MEASURING_COST * len(in_a))
        a_width, b_width = a_tree.nodes.width[in_a], b_tree.nodes.width[in_b]
        a_half, b_half = a_tree.nodes.half[in_a], b_tree.nodes.half[in_b]
        axes_m = _least_between_m(self._corners_m(in_a, in_b), 2 * WGS84.a * a_half, 2 * WGS84.a * b_half)
        least_m = np.maximum(gap_m, axes_m - (a_width + b_width) * WGS84.a)

        a_leaf, b_leaf = a_tree.is_leaf(in_a), b_tree.is_leaf(in_b)
        if (leaves := a_leaf & b_leaf & (least_m < self._worth_m)).any():
            self._measure(a_tree.edges(in_a[leaves]), b_tree.edges(in_b[leaves]), least_m[leaves])
        hopeful = ~(a_leaf & b_leaf) & (least_m < self._worth_m)
        a_looser = b_leaf | ~a_leaf & (a_width + a_half / 100 >= b_width + b_half / 100)
        by_a, by_b = hopeful & a_looser, hopeful & ~a_looser
        a_children, b_partners = a_tree.split(in_a[by_a], in_b[by_a])
        b_children, a_partners = b_tree.split(in_b[by_b], in_a[by_b])
        least_m = np.concatenate([least_m[by_a], least_m[by_a], least_m[by_b], least_m[by_b]])
        return np.append(a_children, a_partners), np.append(b_partners, b_children), least_m

    def _corners_m(self, in_a: Ints, in_b: Ints) -> Floats:
        """The four distances between the ends of each pair of nodes. Any of them may be the best so far."""
        keys = self._a_tree.nodes.ends[in_a][:, :, None] << 32 | self._b_tree.nodes.ends[in_b][:, None, :]
        distinct, which = np.unique(keys.ravel(), return_inverse=True)
        range_m = bearings(self._a.degrees[distinct >> 32], self._b.degrees[distinct & 0xFFFFFFFF])[2]
        self._best_m = min(self._best_m, range_m.min())
        return range_m[which].reshape(-1, 4)

    def _measure(self, a_edges: Ints, b_edges: Ints, least_m: Floats) -> None:
        """Measures pairs of edges.

        Two that do not cross are nearest at an end of one of them, as the Earth is convex.
        """
        a, b = self._a, self._b
        if (close := least_m <= 0).any() and crossing(a, a_edges[close], b, b_edges[close]).any():
            self._best_m = 0.0
            return
        starts, ends, points = [], [], []
        for network, edges, other, other_edges in ((a, a_edges, b, b_edges), (b, b_edges, a, a_edges)):
            keys = np.unique(edges[:, None] << 32 | other.ends[other_edges])
            starts.append(network.degrees[network.ends[keys >> 32, 0]])
            ends.append(network.degrees[network.ends[keys >> 32, 1]])
            points.append(other.degrees[keys & 0xFFFFFFFF])
        lines = Geodesics.between(np.concatenate(starts), np.concatenate(ends))
        self._best_m = min(self._best_m, lines.least_distance_m(np.concatenate(points)))


def _least_between_m(corners_m: Floats, a_length_m: Floats, b_length_m: Floats) -> Floats:
    """A lower bound on the distance between two geodesics, from the distances between their ends.

    On a convex surface a triangle is fatter than the plane triangle with the same sides (Toponogov's
    theorem). So between the points at shares s and t of the two, the squared distance is at least what it
    would be on a plane: a quadratic in s and t, minimised here. The lengths may be overestimates.
    """
    both_starts, to_b_end, from_a_end, both_ends = (corners_m**2).T
    ss, tt = a_length_m**2 + 1e-30, b_length_m**2 + 1e-30
    st = both_starts - to_b_end - from_a_end + both_ends
    by_s, by_t = from_a_end - both_starts - ss, to_b_end - both_starts - tt
    determinant = 4 * ss * tt - st**2
    inner_s = (st * by_t - 2 * tt * by_s) / np.where(determinant > 0, determinant, np.inf)
    # The least is on a side of the square or at the inner point, and each of those has its best t.
    s = np.clip([0 * ss, 0 * ss + 1, -by_s / (2 * ss), -(by_s + st) / (2 * ss), inner_s], 0, 1)
    t = np.clip(-(by_t + st * s) / (2 * tt), 0, 1)
    squared = (both_starts + s * (by_s + ss * s + st * t) + t * (by_t + tt * t)).min(axis=0)
    least_m: Floats = np.sqrt(np.maximum(squared - _ROUNDING_M * corners_m.sum(axis=1), 0))
    return least_m
