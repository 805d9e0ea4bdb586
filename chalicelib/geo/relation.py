"""How two shapes stand to each other on the WGS84 ellipsoid: their distance, relation and intersection."""

from dataclasses import dataclass, replace

from chalicelib.errors import Invalid, TooLarge
from chalicelib.geo.densify import densify
from chalicelib.geo.distance import separation_m
from chalicelib.geo.measure import WGS84, to_array, to_line
from chalicelib.geo.network import Network, network_of
from chalicelib.geo.overlay import NoOutline, Overlay, Presence
from chalicelib.geo.planar import flatten
from chalicelib.geo.shape import Polygon, Shape
from chalicelib.geo.spikes import without_spikes

_FINER_TOLERANCES_M = (1e-2, 1e-4)
_WIDEST_SLIVER_M = 1.0


@dataclass(frozen=True, slots=True)
class Relation:
    """The distance, topological relation and intersection of two shapes."""

    distance_m: float
    relation: str  # how A stands to B: disjoint, touches, crosses, overlaps, contains, within or equals
    intersection: Shape


def relate(a: Shape, b: Shape) -> Relation:
    """Relates two shapes, which must both pass `planar.flatten`.

    Shapes within `geodesics.CONTACT_M` of each other meet. Raises TooLarge if their edges cross too often to
    list, or are too tangled to search.
    """
    a_network, b_network = without_spikes(network_of(a)), without_spikes(network_of(b))
    if distance_m := separation_m(a_network, b_network):
        return Relation(distance_m, "disjoint", Shape())
    overlay = Overlay(a_network, b_network)
    return Relation(0.0, _name(overlay.a, overlay.b), _storable(_intersection(overlay, a, b_network)))


def _name(a: Presence, b: Presence) -> str:
    """The name of the relation in OGC Simple Features.

    A mixed shape has the dimension of its highest part.
    """
    covers, covered = a.covers(b), b.covers(a)
    if covers and covered:
        return "equals"
    if (shared := a.shared_interior(b)) is None:
        return "touches"
    if covers or covered:
        return "contains" if covers else "within"
    return "overlaps" if a.dimension == b.dimension == shared else "crosses"


def _intersection(overlay: Overlay, a: Shape, b: Network) -> Shape:
    """The intersection. An area that no ring can outline is split along the borders of `a`'s polygons."""
    try:
        return overlay.intersection()
    except NoOutline:
        if not (middle := len(a.polygons) // 2):
            raise
    halves = replace(a, polygons=a.polygons[:middle]), Shape(polygons=a.polygons[middle:])
    one, other = (_intersection(Overlay(without_spikes(network_of(half)), b), half, b) for half in halves)
    return Shape(one.points + other.points, one.lines + other.lines, one.polygons + other.polygons)


def _storable(shape: Shape) -> Shape:
    """The shape in a form that passes `flatten`.

    Flattening is coarser than the overlay, and can twist a sliver. Such a polygon gets more vertices or, if
    that does not help, is replaced by its outline.
    """
    if _flattens(shape.polygons):
        return shape
    polygons, lines = [], list(shape.lines)
    for polygon in shape.polygons:
        if redrawn := _redrawn(polygon):
            polygons.append(redrawn)
        elif _is_sliver(polygon):
            lines += polygon
        else:
            polygons.append(polygon)
    if not _flattens(tuple(polygons)):
        raise TooLarge("the intersection is too intricate to write as a shape")
    return Shape(shape.points, tuple(lines), tuple(polygons))


def _redrawn(polygon: Polygon) -> Polygon | None:
    if _flattens((polygon,)):
        return polygon
    for tolerance_m in _FINER_TOLERANCES_M:
        finer = tuple(map(to_line, densify([to_array(ring) for ring in polygon], tolerance_m)))
        if _flattens((finer,)):
            return finer
    return None


def _is_sliver(polygon: Polygon) -> bool:
    area_m2, perimeter_m = WGS84.polygon_area_perimeter(*to_array(polygon[0]).T)
    return abs(area_m2) <= _WIDEST_SLIVER_M * perimeter_m / 2


def _flattens(polygons: tuple[Polygon, ...]) -> bool:
    try:
        flatten(Shape(polygons=polygons))
    except Invalid:
        return False
    return True
