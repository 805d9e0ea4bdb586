"""Shapes on the ellipsoid as shapely geometries in longitude and latitude.

A flattened geometry is valid, lies within the map rectangle, and has straight edges that follow the
geodesics to `densify.TOLERANCE_M`. It answers what touches what; its lengths and areas mean nothing.
"""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, pairwise

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from chalicelib.errors import Invalid
from chalicelib.geo.densify import TOLERANCE_M, densify
from chalicelib.geo.measure import WGS84, Flags, Floats, Ints, LocalPlane, to_array
from chalicelib.geo.repair import BadRing, areas_of, pierce
from chalicelib.geo.shape import SHORTEST_DEGREE_M, Line, Position, Shape
from chalicelib.geo.wrap import WORLD, lay_line, lay_ring

_SNAP_DEGREES = 1e-9
_MOST_BUFFERED_VERTICES = 200
# Past this distance geodesics from one point begin to cross each other round its antipode.
_LARGEST_RADIUS_M = math.pi * WGS84.b - 1_000
# Latitudes between which a degree of longitude shrinks by no more than about a quarter.
_NORTHERN_BANDS = [90 - 54 * 0.75**step for step in range(40)] + [90.0]
_BANDS = [-lat for lat in reversed(_NORTHERN_BANDS)] + _NORTHERN_BANDS
_MULTI: dict[str, Callable[..., BaseGeometry]] = {
    "Point": shapely.multipoints,
    "LineString": shapely.multilinestrings,
    "Polygon": shapely.multipolygons,
}

MAX_EDGE_PAIRS = 100_000_000
MAX_RING_PAIRS = 500_000
MAX_RING_CROSSINGS = 100_000
_SAMPLES = 200


def flatten(shape: Shape, field: str = "geometry") -> BaseGeometry:
    """The shape as a valid shapely geometry in longitude and latitude.

    Raises Invalid, naming `field`, if a polygon bounds no definite area or is too intricate to check.
    """
    rings = [ring if ring[0] == ring[-1] else (*ring, ring[0]) for rings in shape.polygons for ring in rings]
    paths = densify([_snapped(path) for path in (*shape.lines, *rings)])
    lines, outlines = paths[: len(shape.lines)], paths[len(shape.lines) :]
    if is_crowded(outlines):
        raise Invalid(field, "the polygon is too intricate: too many long edges or rings crowd together")
    parts: list[BaseGeometry] = np.asarray(shapely.points(_snapped(shape.points))).tolist()
    for path in lines:
        parts += lay_line(path)
    if shape.polygons:
        parts += shapely.get_parts(_area(shape, iter(outlines), field)).tolist()
    return _collect(parts)


def box(west: float, south: float, east: float, north: float) -> BaseGeometry:
    """The area between two meridians and two parallels. It crosses the antimeridian if west > east."""
    if not (-180 <= west <= 180 and -180 <= east <= 180):
        raise Invalid("bbox", "west and east must be between -180 and 180")
    if not (-90 <= south <= 90 and -90 <= north <= 90):
        raise Invalid("bbox", "south and north must be between -90 and 90; the axes may be swapped")
    if south > north:
        raise Invalid("bbox", "south must not be greater than north")
    spans = [(west, east)] if west <= east else [(west, 180.0), (-180.0, east)]
    # The hull of the corners is a line or a point where a rectangle would have no area and be invalid.
    corners = [[(lon, lat) for lon in span for lat in (south, north)] for span in spans]
    return _collect([shapely.MultiPoint(four).convex_hull for four in corners])


def circle(centre: Position, radius_m: float) -> BaseGeometry:
    """Every place within the radius, and none further than a metre beyond it.

    A circle that comes within 35 km of the centre's antipode is the whole Earth.
    """
    if not radius_m >= 0:
        raise Invalid("radius", "must be zero or more")
    if radius_m < 1e-3:
        return widen(shapely.Point(centre), radius_m)
    if radius_m > _LARGEST_RADIUS_M:
        return WORLD
    # The corners lie two slacks out: one for the chords between them, one for flattening those.
    slack_m = min(TOLERANCE_M / 4, radius_m / 500)
    girth_radius_m = min(radius_m, WGS84.a)
    corners = math.ceil(math.pi / math.acos(1 - slack_m / girth_radius_m))
    angles = np.linspace(0, 2 * math.pi, corners, endpoint=False)
    metres = (radius_m + 2 * slack_m) * np.column_stack([np.sin(angles), np.cos(angles)])
    ring = LocalPlane(centre).to_degrees(np.vstack([metres, metres[0]]))
    smaller_side = lay_ring(densify([ring], slack_m)[0])
    return smaller_side if meet(smaller_side, shapely.Point(centre)) else WORLD.difference(smaller_side)


def widen(geometry: BaseGeometry, metres: float) -> BaseGeometry:
    """An area that holds every place within `metres` of a flattened geometry, and more.

    It is for finding candidates, not for testing them: it is loose near a pole and round a winding line.
    """
    if metres <= 0 or geometry.is_empty:
        return geometry
    reach = min(metres / SHORTEST_DEGREE_M, 180.0) + _SNAP_DEGREES
    areas = []
    for alike in _by_dimension(geometry):
        outline, error = _simplified(alike, reach / 20)
        pieces = [piece for kind in _by_dimension(outline) for piece in _in_bands(kind)]
        areas += [_widen_band(piece, reach + error) for piece in pieces]
    return areas[0] if len(areas) == 1 else shapely.union_all(areas)


def meet(a: BaseGeometry, b: BaseGeometry) -> bool:
    """Whether two flattened geometries share a place on Earth, where +180 is -180 and a pole is a point."""
    if a.intersects(b):
        return True
    a_west, a_south, a_east, a_north = a.bounds
    b_west, b_south, b_east, b_north = b.bounds
    return bool(
        a_north == b_north == 90
        or a_south == b_south == -90
        or (a_east == 180 and b_west == -180 and antimeridian_twin(a).intersects(b))
        or (b_east == 180 and a_west == -180 and antimeridian_twin(b).intersects(a))
    )


def antimeridian_twin(geometry: BaseGeometry) -> BaseGeometry:
    """What a flattened geometry has at longitude +180, moved to -180."""
    return translate(geometry.intersection(shapely.LineString([(180, -90), (180, 90)])), -360)


def _snapped(line: Line) -> Floats:
    """Puts on the antimeridian or a pole the coordinates that miss it only by rounding."""
    degrees = to_array(line)
    limits = np.copysign([180.0, 90.0], degrees)
    return np.where(np.abs(degrees - limits) < _SNAP_DEGREES, limits, degrees)


def _area(shape: Shape, rings: Iterator[Floats], field: str) -> BaseGeometry:
    areas = []
    for number, polygon in enumerate(shape.polygons, 1):
        try:
            outline, *holes = map(lay_ring, islice(rings, len(polygon)))
            areas.append(pierce(outline, holes))
        except BadRing as fault:
            name = f"polygon {number}" if len(shape.polygons) > 1 else "the polygon"
            raise Invalid(field, f"{name} {fault}") from None
    area: BaseGeometry = shapely.MultiPolygon(shapely.get_parts(areas).tolist())
    if len(areas) > 1 and not area.is_valid:
        area = areas_of(shapely.union_all(areas))
    if area.is_empty:
        raise Invalid(field, "the polygon encloses no area; each edge takes the shortest way over the Earth")
    return area


def _collect(parts: list[BaseGeometry]) -> BaseGeometry:
    if len(parts) == 1:
        return parts[0]
    kinds = {part.geom_type for part in parts}
    collect = _MULTI[kinds.pop()] if len(kinds) == 1 else shapely.GeometryCollection
    return collect(parts)


def _by_dimension(geometry: BaseGeometry) -> list[BaseGeometry]:
    parts = shapely.get_parts(shapely.get_parts(geometry))
    dimensions = shapely.get_dimensions(parts)
    return [_collect(parts[dimensions == dimension].tolist()) for dimension in np.unique(dimensions)]


def _in_bands(geometry: BaseGeometry) -> list[BaseGeometry]:
    _, south, _, north = geometry.bounds
    cuts = [lat for lat in _BANDS if south < lat < north]
    if not cuts:
        return [geometry]
    # Clipping drops what lies on the frame, so the bands overlap. Unlike an intersection, it does not cut
    # a line wherever it crosses itself; but it is only safe for lines.
    frames = [
        (-181, low - _SNAP_DEGREES, 181, high + _SNAP_DEGREES)
        for low, high in pairwise([south, *cuts, north])
    ]
    is_line = shapely.get_dimensions(geometry) == 1
    pieces = [
        shapely.clip_by_rect(geometry, *frame) if is_line else geometry.intersection(shapely.box(*frame))
        for frame in frames
    ]
    return [piece for piece in pieces if not piece.is_empty]


def _widen_band(piece: BaseGeometry, reach: float) -> BaseGeometry:
    """Buffers by `reach` degrees of latitude, taking longitude at the narrowest that is within reach."""
    _, south, _, north = piece.bounds
    south, north = max(south - reach, -90.0), min(north + reach, 90.0)
    narrowest = math.cos(math.radians(max(-south, north)))
    if reach >= 180 * narrowest:
        return shapely.box(-180, south, 180, north)
    scale = np.array([narrowest, 1.0])
    scaled = shapely.transform(piece, lambda degrees: degrees * scale)
    # The extra 5% pays for chords in place of arcs (2%) and for GEOS simplifying what it buffers (1%).
    buffered: BaseGeometry = scaled.buffer(reach * 1.05, quad_segs=6)
    area = shapely.transform(buffered, lambda coordinates: coordinates / scale)
    if not area.is_valid:
        area = shapely.make_valid(area, method="structure", keep_collapsed=False)
    if WORLD.covers(area.envelope):
        return area
    copies = [translate(area, shift).intersection(WORLD) for shift in (-360, 0, 360)]
    return shapely.union_all([areas_of(copy) for copy in copies])


def _simplified(piece: BaseGeometry, error: float) -> tuple[BaseGeometry, float]:
    """A simpler geometry, and how far from the original it may be.

    A line gives up as much detail as it takes, since buffering one pays for each time it crosses itself.
    """
    if shapely.get_dimensions(piece) != 1:
        return piece.simplify(error), error
    # No tolerance takes a part below two vertices, or a closed one below four.
    most = _MOST_BUFFERED_VERTICES + 4 * shapely.get_num_geometries(piece)
    while shapely.get_num_coordinates(outline := piece.simplify(error, preserve_topology=False)) > most:
        error *= 2
    # A small loop collapses to a line of no length, which this turns into a point.
    return shapely.make_valid(outline, method="structure"), error


def is_crowded(rings: Sequence[Floats]) -> bool:
    """Estimates from a sample whether a polygon is too complex for GEOS.

    GEOS compares every two edges, and every two rings, whose bounding boxes overlap, and builds a node where
    two rings cross. With long slanting edges side by side, rings within rings, or a lattice, that is most
    pairs and takes minutes.
    """
    rings = [ring for ring in rings if len(ring) > 1]
    sizes = [len(ring) - 1 for ring in rings]
    # A lone ring crosses no other.
    most_pairs = MAX_EDGE_PAIRS if len(rings) == 1 else MAX_RING_CROSSINGS
    if sum(sizes) ** 2 <= 2 * most_pairs:
        return False
    starts, ends = np.concatenate([ring[:-1] for ring in rings]), np.concatenate([ring[1:] for ring in rings])
    ends[:, 0] -= 360 * np.rint((ends[:, 0] - starts[:, 0]) / 360)
    low, high = np.minimum(starts, ends), np.maximum(starts, ends)
    ring_of, firsts = np.repeat(np.arange(len(rings)), sizes), np.cumsum([0, *sizes[:-1]])

    ring_boxes = np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts)
    ring_pairs = sum(len(others) - 1 for _, others in _sampled_overlaps(*ring_boxes, MAX_RING_PAIRS))
    edge_pairs = crossings = 0
    for edge, others in _sampled_overlaps(low, high, most_pairs):
        edge_pairs += len(others) - 1
        if len(others := others[ring_of[others] != ring_of[edge]]):
            ours, theirs = (starts[edge], ends[edge]), (starts[others], ends[others])
            crossings += int((_separates(*ours, *theirs) & _separates(*theirs, *ours)).sum())
    scale = len(starts) / _SAMPLES / 2
    return (
        edge_pairs * scale > MAX_EDGE_PAIRS
        or crossings * scale > MAX_RING_CROSSINGS
        or ring_pairs * len(rings) / _SAMPLES / 2 > MAX_RING_PAIRS
    )


def _sampled_overlaps(low: Floats, high: Floats, harmless_pairs: int) -> Iterator[tuple[int, Ints]]:
    """Some boxes, each with all that overlap it; or none, if few enough pairs share a longitude."""
    (west, south), (east, north) = low.T.copy(), high.T.copy()
    apart = np.searchsorted(np.sort(east), np.sort(west)).sum()
    if len(low) * (len(low) - 1) // 2 - apart <= harmless_pairs:
        return
    # Seeded by the boxes themselves, so that a shape always gets the same answer.
    for box in np.random.default_rng(zlib.crc32(low.tobytes())).integers(len(low), size=_SAMPLES).tolist():
        overlaps = (west <= east[box]) & (east >= west[box]) & (south <= north[box]) & (north >= south[box])
        yield box, np.flatnonzero(overlaps)


def _separates(start: Floats, end: Floats, one: Floats, other: Floats) -> Flags:
    """Whether the line through an edge has two points on opposite sides."""
    normal = (end - start)[..., ::-1] * [1, -1]
    opposite: Flags = ((one - start) * normal).sum(axis=-1) * ((other - start) * normal).sum(axis=-1) < 0
    return opposite
