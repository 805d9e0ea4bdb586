"""Finds the edges of rings that have no area beside them, and so are no part of their shape."""

from dataclasses import replace

import numpy as np

from chalicelib.geo.caps import near
from chalicelib.geo.capsules import Capsules, dot
from chalicelib.geo.measure import WGS84
from chalicelib.geo.network import Network, Role
from chalicelib.geo.noding import SNAP_M, noded
from chalicelib.geo.tree import Allowance, Tree, close_pairs
from chalicelib.geo.winding import PROBE_M, area_beside, in_area

_SNAP = SNAP_M / WGS84.b
# 37 degrees short of a full turn back, of which the curve of the Earth under two long edges takes up to 23.
_SHARP_COSINE = -0.8


def without_spikes(network: Network) -> Network:
    """Marks as void the edges with no area beside them: spikes, seams, and outline that a hole takes.

    A shape that is thinner than the tolerance everywhere keeps its edges.
    """
    if not _may_retrace(network) and _holes_are_clear(network):
        return network
    network = noded(network)
    left, right = area_beside(network, 0)
    void = network.in_ring & ~left & ~right
    if void.all():
        return network
    tags = network.tags.copy()
    tags["void"] = void
    return replace(network, tags=tags)


def _holes_are_clear(network: Network) -> bool:
    """Whether each hole keeps away from every other ring, and every ring has area beside it."""
    role, path = network.tags["role"], network.tags["path"]
    if not len(holes := np.flatnonzero(role == Role.HOLE)):
        return True
    others = near(network, np.flatnonzero(role == Role.OUTLINE), holes, _SNAP)
    if path[holes[0]] != path[holes[-1]]:
        others = np.append(others, holes)
    if len(others):
        trees = [Tree.over(network.vectors, network.ends, edges) for edges in (holes, others)]
        pairs = close_pairs(trees[0], trees[1], _SNAP, Allowance())
        if any((path[these] != path[those]).any() for these, those in pairs):
            return False
    firsts = network.geodesics(network.in_ring & np.append(True, path[1:] != path[:-1]))
    probes = np.concatenate([firsts.beside_middle(PROBE_M), firsts.beside_middle(-PROBE_M)])
    return bool(in_area(network, 0, probes).reshape(2, -1).any(axis=0).all())


def _may_retrace(network: Network) -> bool:
    """Whether the rings may pass a vertex twice, or some edge run back along the one before it."""
    in_ring = network.in_ring
    ends, path = network.ends.compress(in_ring, axis=0), network.tags["path"][in_ring]
    if not len(ends):
        return False
    start, end = network.vectors.take(ends.T, axis=0)
    # Sorting one number for each vertex is fast, and two that are alike by chance only cost time.
    keys = np.sort(start[:, 0] + np.e * start[:, 1] + np.pi * start[:, 2])
    if (keys[1:] == keys[:-1]).any():
        return True
    following = np.arange(1, len(ends) + 1)
    lasts = np.flatnonzero(np.append(path[1:] != path[:-1], True))
    following[lasts] = np.append(0, lasts[:-1] + 1)
    steps = end - start
    lengths = np.sqrt(dot(steps, steps))
    # Only at a sharp corner, or beside an edge that is not much longer than the tolerance.
    sharp = dot(steps, steps.take(following, axis=0)) <= _SHARP_COSINE * lengths * lengths[following]
    sharp |= np.minimum(lengths, lengths[following]) < 10 * _SNAP
    if not sharp.any():
        return False
    arcs, after = (Capsules.of_edges(network.vectors, ends[rows]) for rows in (sharp, following[sharp]))
    return bool((arcs.may_hold(after.end, _SNAP) | after.may_hold(arcs.start, _SNAP)).any())
