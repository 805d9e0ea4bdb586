"""Round caps over many edges at once: far looser than a tree of capsules, and far cheaper to build."""

import numpy as np

from chalicelib.geo.capsules import ARCCOS_ROUNDING, bulge
from chalicelib.geo.geodesics import LONGEST_EDGE_M, bearings
from chalicelib.geo.measure import WGS84, Flags, Floats, Ints
from chalicelib.geo.network import Network

_RUNS = 128
_FEW_EDGES = 256
# Short of a hemisphere, a cap holds the arc between any two of its points and the smaller side of any ring.
_LARGEST_RADIUS = 1.5


def may_enclose(network: Network, vectors: Floats) -> Flags:
    """Whether each point may be inside the network's rings: False if it is outside a cap round them all."""
    middle = network.vectors[:: 1 + len(network.vectors) // _RUNS].sum(axis=0)
    centre = middle / max(float(np.sqrt(middle @ middle)), 1e-300)
    radius = _reach(_angles((network.vectors @ centre).min(keepdims=True)))
    return _angles(vectors @ centre) <= radius


def shortlists(a: Network, b: Network) -> tuple[Ints, Ints]:
    """Some edges of each network, among which are the nearest two. None of them is void."""
    in_a, in_b = np.flatnonzero(~a.tags["void"]), np.flatnonzero(~b.tags["void"])
    before = np.inf
    while max(len(in_a), len(in_b)) > _FEW_EDGES and len(in_a) + len(in_b) < 0.75 * before:
        before = len(in_a) + len(in_b)
        (a_run, a_centres, a_radii), (b_run, b_centres, b_radii) = _runs(a, in_a), _runs(b, in_b)
        apart = _angles(a.vectors[a_centres] @ b.vectors[b_centres].T)
        here, there = np.divmod([apart.argmin()], len(b_centres))
        known_m = bearings(a.degrees[a_centres[here]], b.degrees[b_centres[there]])[2]
        hopeful = (apart - a_radii[:, None] - b_radii) * WGS84.b <= known_m
        # The sphere is out by up to 0.3%, which between far shapes spares many edges. A pair's real
        # distance costs about as much as an edge would in the search.
        if hopeful.sum() <= before:
            here, there = np.nonzero(hopeful)
            range_m = bearings(a.degrees[a_centres[here]], b.degrees[b_centres[there]])[2]
            hopeful[here, there] = range_m - (a_radii[here] + b_radii[there]) * WGS84.a <= range_m.min()
        in_a, in_b = in_a[hopeful.any(axis=1)[a_run]], in_b[hopeful.any(axis=0)[b_run]]
    return in_a, in_b


def near(network: Network, edges: Ints, others: Ints, angle: float) -> Ints:
    """Some of the edges, among which are all those within the angle of one of the others."""
    run, centres, radii = _runs(network, edges)
    _, other_centres, other_radii = _runs(network, others)
    apart = _angles(network.vectors[centres] @ network.vectors[other_centres].T)
    close: Ints = edges[(apart - radii[:, None] - other_radii <= angle).any(axis=1)[run]]
    return close


def _runs(network: Network, edges: Ints) -> tuple[Ints, Ints, Floats]:
    """Cuts the edges into runs: each edge's run, and the central vertex and the radius of each run's cap."""
    size = -(-len(edges) // _RUNS)
    runs = -(-len(edges) // size)
    ends = network.ends.take(np.pad(edges, (0, runs * size - len(edges)), "edge"), axis=0).reshape(runs, -1)
    centres = ends[:, size]
    cosines = network.vectors.take(ends, axis=0) @ network.vectors[centres][:, :, None]
    return np.arange(len(edges)) // size, centres, _reach(_angles(cosines.min(axis=(1, 2))))


def _reach(radius: Floats) -> Floats:
    """The radius of a cap that also holds the geodesics between the vertices within this one."""
    swollen = radius + bulge(np.minimum(radius, LONGEST_EDGE_M / WGS84.b / 2)) + 2 * ARCCOS_ROUNDING
    return np.where(radius < _LARGEST_RADIUS, swollen, np.inf)


def _angles(cosines: Floats) -> Floats:
    return np.arccos(np.minimum(np.maximum(cosines, -1), 1))
