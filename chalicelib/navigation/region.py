"""A part of the world as an app describes it: by name, as a circle or as a polygon."""

from dataclasses import dataclass, replace
from functools import cached_property

import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib.geo import planar
from chalicelib.geo.measure import LocalPlane, to_array
from chalicelib.geo.shape import Position, Shape
from chalicelib.maps.current import current_map
from chalicelib.navigation.trip import PlaceLink


@dataclass(frozen=True, slots=True)
class AreaName:
    name: str
    type: str | None = None


@dataclass(frozen=True)
class Region:
    shape: Shape = Shape()  # a circle's is its centre
    radius_m: float | None = None
    names: tuple[AreaName, ...] = ()  # from the widest area to the one meant
    country: str | None = None
    language: str | None = None
    link: PlaceLink | None = None

    @cached_property
    def geometry(self) -> BaseGeometry:
        if self.radius_m is not None:
            return planar.circle(self.shape.points[0], self.radius_m)
        return planar.flatten(self.shape, "location_coordinates")

    @property
    def centre(self) -> Position:
        """A circle's centre, or the centroid of the largest polygon's outline."""
        if not self.shape.polygons:
            return (self.shape.points or self.shape.lines[0])[0]
        plane = LocalPlane(self.shape.polygons[0][0][0])
        outlines = (shapely.Polygon(plane.to_metres(to_array(rings[0]))) for rings in self.shape.polygons)
        middle = max(outlines, key=lambda outline: outline.area).centroid
        return Position(*plane.to_degrees([middle.coords[0]])[0].tolist())

    def resolved(self) -> "Region":
        """The region with the boundary that its name has on the map, which it then keeps."""
        if not self.names:
            return self
        names = [each.name for each in self.names]
        area = current_map().geocoder.find_area(names, area_type=self.names[-1].type, country=self.country)
        return replace(self, shape=area.shape)
