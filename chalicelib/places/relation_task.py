"""The work of a retrieveLocationRelation task."""

from dataclasses import replace

from chalicelib.errors import NotFound
from chalicelib.geo.geojson import read_geometry, write_geometry
from chalicelib.geo.relation import relate
from chalicelib.geo.shape import Shape
from chalicelib.places.locations import LOCATIONS
from chalicelib.places.model import (
    Location,
    Task,
)


def work(task: Task) -> Task:
    """Returns the task with the distance, relation and intersection of its two locations."""
    found = relate(*map(_shape_of, task.inputs or ()))
    common = found.intersection
    parts = [
        *(Shape(polygons=(polygon,)) for polygon in common.polygons),
        *(Shape(lines=(line,)) for line in common.lines),
        *(Shape(points=(point,)) for point in common.points),
    ]
    results = {"distance": f"{found.distance_m:.4f}".rstrip("0").rstrip("."), "relation": found.relation}
    intersection = tuple(
        Location({"name": f"intersection {n}", "geoJson": write_geometry(part)})
        for n, part in enumerate(parts, 1)
    )
    return replace(task, attributes=task.attributes | results, intersection=intersection)


def _shape_of(location: Location) -> Shape:
    if location.geojson:
        return read_geometry(location.geojson, "geoJson")
    stored = LOCATIONS.find(location.stored.id) if location.stored else None
    if stored is None or stored.shape is None:
        name = location.attributes.get("id") or location.attributes.get("href")
        raise NotFound(f"There is no location {name!r} in this service")
    return stored.shape
