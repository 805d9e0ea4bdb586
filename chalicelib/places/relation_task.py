"""The work of a retrieveLocationRelation task."""

from chalicelib.errors import NotFound
from chalicelib.geo.geojson import read_geometry, write_geometry
from chalicelib.geo.relation import relate
from chalicelib.geo.shape import Shape
from chalicelib.places.locations import LOCATIONS, geojson_of
from chalicelib.places.records import Json
from chalicelib.places.sites import STORED
from chalicelib.places.tasks import INPUTS, PARTS


def work(task: Json) -> Json:
    found = relate(*map(_shape_of, task[INPUTS]))
    common = found.intersection
    parts = [
        *(Shape(polygons=(polygon,)) for polygon in common.polygons),
        *(Shape(lines=(line,)) for line in common.lines),
        *(Shape(points=(point,)) for point in common.points),
    ]
    return {
        "distance": f"{found.distance_m:.4f}".rstrip("0").rstrip("."),
        "relation": found.relation,
        PARTS: [
            {"name": f"intersection {n}", "geoJson": write_geometry(part)} for n, part in enumerate(parts, 1)
        ],
    }


def _shape_of(location: Json) -> Shape:
    if geojson := geojson_of(location):
        return read_geometry(geojson, "geoJson")
    stored = LOCATIONS.find(location[STORED]["id"]) if STORED in location else None
    if stored is None or stored.shape is None:
        raise NotFound(f"There is no location {location.get('id') or location.get('href')!r} in this service")
    return stored.shape
