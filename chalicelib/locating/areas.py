"""An area that holds a device, reduced to one position and a radius that covers the area."""

import cmath
import math

import shapely

from chalicelib.geo.measure import LocalPlane, distance_m, to_array, to_line
from chalicelib.geo.shape import Line, Position
from chalicelib.locating.fix import NoFix


def middle_of_polygon(ring: Line) -> tuple[Position, float]:
    """The centroid, or a point inside when the centroid is not, and the metres to the furthest vertex."""
    if len(set(ring)) < 3:
        raise NoFix("The answer's polygon has fewer than 3 different points")
    plane = LocalPlane(ring[0])
    area = shapely.Polygon(plane.to_metres(to_array(ring)))
    if not area.is_valid:
        raise NoFix("The answer's polygon crosses itself or has no area")
    inside = area.centroid if area.contains(area.centroid) else area.representative_point()
    (middle,) = to_line(plane.to_degrees([inside.x, inside.y]))
    return middle, max(distance_m(middle, vertex) for vertex in ring)


def middle_of_arc_band(
    centre: Position, inner_m: float, outer_m: float, start_rad: float, opening_rad: float
) -> tuple[Position, float]:
    """A position in the band, and a radius that covers the band. Angles run clockwise from north.

    The centre is usually a mast, and the device is out in the band.
    """
    if inner_m > outer_m:
        raise NoFix("The answer's arc band has an inner radius larger than its outer one")
    range_m = (inner_m + outer_m) / 2
    corner_m = max(abs(cmath.rect(radius_m, opening_rad / 2) - range_m) for radius_m in (inner_m, outer_m))
    if corner_m >= outer_m:  # the band wraps so far round that its centre is the better guess
        return centre, outer_m
    bearing = start_rad + opening_rad / 2
    east_north = [range_m * math.sin(bearing), range_m * math.cos(bearing)]
    return to_line(LocalPlane(centre).to_degrees(east_north))[0], corner_m
