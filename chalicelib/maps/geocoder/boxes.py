"""Bounding boxes for R-tree queries."""

import math

from chalicelib.geo.shape import SHORTEST_DEGREE_M, Bounds, Position


def boxes_round(centre: Position, radius_m: float) -> list[Bounds]:
    """Returns boxes that cover a circle: one, or two if the circle crosses the antimeridian."""
    reach = radius_m / SHORTEST_DEGREE_M
    south, north = max(centre.lat - reach, -90.0), min(centre.lat + reach, 90.0)
    narrowest = math.cos(math.radians(max(-south, north)))
    if reach >= 180 * narrowest:
        return [Bounds(-180, south, 180, north)]
    west, east = centre.lon - reach / narrowest, centre.lon + reach / narrowest
    return [
        Bounds(max(west + turn, -180), south, min(east + turn, 180), north)
        for turn in (0, -360, 360)
        if west + turn <= 180 and east + turn >= -180
    ]
