"""Turns a ring on the plane into a valid area.

Tiny flaws are repaired, and a true self-crossing is refused.
"""

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from chalicelib.geo.measure import Floats

# A flaw is negligible if it is at most this share of the area. A long, thin shape is also allowed a sliver
# along its edge, whose width is a share of the edge's length and never much over a metre.
_NEGLIGIBLE_SHARE = 1e-3
_SLIVER_SHARE = 1e-5
_SLIVER_DEGREES = 1e-5
# Repair takes time and memory for each pair of edges that meet, and a scribble has billions.
_MAX_CONTACTS = 10_000
_MAX_CLOSE_PAIRS = 3_000_000
_EDGES_PER_BATCH = 64


class BadRing(Exception):
    """A ring that bounds no definite area. The message completes the sentence "The polygon ..."."""


def fill(ring: Floats) -> BaseGeometry:
    """The valid area inside a closed ring, which is empty if the ring is all spike."""
    if len(ring) < 4:
        return shapely.Polygon()
    polygon = shapely.Polygon(ring)
    if polygon.is_valid:
        return polygon
    _refuse_scribble(ring)
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all([polygon.exterior])]))
    inner_points = shapely.get_coordinates(shapely.point_on_surface(faces))
    laps = np.array([_winding_number(ring, lon, lat) for lon, lat in inner_points])
    faces, laps = faces[laps != 0], laps[laps != 0]
    repaired = areas_of(shapely.union_all(faces))
    # A sound ring goes once round all that it encloses, and always the same way.
    sizes = shapely.area(faces)
    flawed = laps != (1 if sizes @ laps >= 0 else -1)
    if flawed.any() and not _is_negligible(sizes[flawed].sum(), repaired):
        worst = faces[np.argmax(sizes * flawed)]
        raise BadRing(f"crosses itself near {_junction(worst, faces[~flawed])}")
    return repaired


def areas_of(geometry: BaseGeometry) -> BaseGeometry:
    """The polygons of a geometry, without the stray points and lines that clipping and repair leave."""
    if isinstance(geometry, shapely.Polygon | shapely.MultiPolygon):
        return geometry
    parts = shapely.get_parts(shapely.get_parts(geometry))
    polygons = [part for part in parts if isinstance(part, shapely.Polygon)]
    return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)


def pierce(outline: BaseGeometry, holes: list[BaseGeometry]) -> BaseGeometry:
    """The outline minus its holes.

    Raises BadRing if more than a sliver of a hole lies outside the outline.
    """
    if not holes:
        return outline
    removed = shapely.union_all(holes)
    outside = removed.difference(outline)
    if not outside.is_empty and not _is_negligible(outside.area, removed):
        lon, lat = shapely.get_coordinates(outside.representative_point())[0]
        raise BadRing(f"has a hole that lies outside it near {_place(lon, lat)}")
    return outline.difference(removed)


def _is_negligible(flaw_area: float, whole: BaseGeometry) -> bool:
    width = min(_SLIVER_DEGREES, _SLIVER_SHARE * whole.length)
    return bool(flaw_area <= max(_NEGLIGIBLE_SHARE * whole.area, width * whole.length))


def _refuse_scribble(ring: Floats) -> None:
    """Counts the pairs of edges that meet without being neighbours, and gives up once they are too many."""
    ends = np.stack([ring[:-1], ring[1:]], axis=1)
    edges = np.asarray(shapely.linestrings(ends[(ring[:-1] != ring[1:]).any(axis=1)]))
    tree = shapely.STRtree(edges)
    contacts = close_pairs = start = 0
    while start < len(edges):
        # Batches start small, as in a scribble the first edge alone may meet enough others.
        stop = start + min(start + 1, _EDGES_PER_BATCH)
        these, others = tree.query(edges[start:stop])
        apart = these + start + 1 < others
        these, others = edges[these[apart] + start], edges[others[apart]]
        met = shapely.intersects(these, others)
        contacts += int(met.sum())
        if contacts > _MAX_CONTACTS:
            place = _junction(these[met][0], others[met][:1])
            raise BadRing(f"touches or crosses itself over {_MAX_CONTACTS:,} times, once near {place}")
        if (close_pairs := close_pairs + len(these)) > _MAX_CLOSE_PAIRS:
            place = _junction(these[0], others[:1])
            raise BadRing(f"is too intricate to repair: many long edges crowd together near {place}")
        start = stop


def _winding_number(ring: Floats, lon: float, lat: float) -> int:
    """The ring's winding number about a point: how often it passes east of it northward, less southward."""
    is_north = ring[:, 1] > lat
    edges = np.flatnonzero(is_north[:-1] != is_north[1:])
    start, step = ring[edges], ring[edges + 1] - ring[edges]
    passing_lon = start[:, 0] + step[:, 0] * (lat - start[:, 1]) / step[:, 1]
    return int(np.sign(step[passing_lon > lon, 1]).sum())


def _junction(part: BaseGeometry, others: NDArray[np.object_]) -> str:
    """Where a part meets the largest of some others."""
    other = others[np.argmax(shapely.area(others))] if len(others) else part
    return _place(*shapely.get_coordinates(shapely.shortest_line(part, other))[0])


def _place(lon: float, lat: float) -> str:
    return f"longitude {(lon + 180) % 360 - 180:.6f}, latitude {lat:.6f}"
