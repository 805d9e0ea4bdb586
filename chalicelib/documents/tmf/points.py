"""Reading R17.5's form of a geometry: a type, a spatial reference and a list of points."""

from chalicelib import settings
from chalicelib.documents.tmf.attributes import at, read_text
from chalicelib.errors import Invalid
from chalicelib.geo.crs import to_wgs84
from chalicelib.geo.shape import MAX_VERTICES
from chalicelib.places.model import (
    Json,
    Location,
)
from chalicelib.values import read_number

# Each type's GeoJSON type and fewest different points.
LIST_TYPES = {
    "point": ("Point", 1),
    "multipoint": ("MultiPoint", 1),
    "line": ("LineString", 2),
    "graph": ("LineString", 2),
    "ring": ("LineString", 3),
    "polygon": ("Polygon", 3),
}
_LARGEST = 1e12


def read_points(location: Json, path: str) -> Location:
    """Reads a list of points.

    It keeps them as text, in the spelling given, and adds the geometry on WGS84.
    """
    type_name = "type" if "type" in location and "geometryType" not in location else "geometryType"
    list_name = (
        "geographicPoint" if "geographicPoint" in location and "geometry" not in location else "geometry"
    )
    field = at(path, list_name)
    given = location.get(list_name)
    if not given:
        raise Invalid(field, "is missing; a location needs it or geoJson")
    given = given if isinstance(given, list) else [given]
    if len(given) > MAX_VERTICES:
        raise Invalid(field, f"has {len(given):,} points; the limit is {MAX_VERTICES:,}")
    kind = location.get(type_name, "").strip().lower()
    if kind not in LIST_TYPES:
        raise Invalid(at(path, type_name), f"must be one of: {', '.join(LIST_TYPES)}")

    points = [_read_point(point, f"{field}[{number}]") for number, point in enumerate(given)]
    numbers = [_numbers(point, f"{field}[{number}]") for number, point in enumerate(points)]
    line = to_wgs84(
        _spatial_ref(location, points, path),
        [(x, y) for x, y, *_ in numbers],
        field,
        wgs84_x_is_longitude=settings.wgs84_x_is_longitude(),
    )
    has_heights = all(len(each) == 3 for each in numbers)
    positions = [
        [*at_, *each[2:]] if has_heights else list(at_) for at_, each in zip(line, numbers, strict=True)
    ]
    return Location({type_name: kind, list_name: points}, _geojson(kind, positions, len(set(line)), field))


def read_mef_point(place: Json, path: str) -> Json:
    """Returns a MEFGeographicPoint as GeoJSON. MEF's x is the latitude in every system of degrees."""
    is_nested = isinstance(place.get("geographicPoint"), dict)  # as in MEF's earlier guides
    field = at(path, "geographicPoint") if is_nested else path
    point = _read_point(place["geographicPoint"] if is_nested else place, field)
    x, y, *height = _numbers(point, field)
    named = read_text(place.get("spatialRef") or point.get("spatialRef", ""), at(path, "spatialRef"))
    (position,) = to_wgs84(named.strip() or "WGS84", [(x, y)], field, x_is_latitude=True)
    return {"type": "Point", "coordinates": [*position, *height]}


def _read_point(point: object, field: str) -> Json:
    if not isinstance(point, dict):
        raise Invalid(field, "must be an object with x and y")
    known = ("x", "y", "z", "accuracy", "spatialRef")
    return {
        name: read_text(value, at(field, name)) if name in known else value
        for name, value in point.items()
        if value is not None
    }


def _numbers(point: Json, field: str) -> list[float]:
    for name in "xy":
        if name not in point:
            raise Invalid(at(field, name), "is missing")
    names = "xyz" if point.get("z", "").strip() else "xy"
    return [read_number(point[name], at(field, name), -_LARGEST, _LARGEST) for name in names]


def _spatial_ref(location: Json, points: list[Json], path: str) -> str:
    """Returns the spatial reference of the location, or of its points, where the prose of TMF674 puts it."""
    named = {each.get("spatialRef", "").strip() for each in (location, *points)} - {""}
    if len(named) > 1:
        raise Invalid(
            at(path, "spatialRef"), f"must be the same for all points, not {' and '.join(sorted(named)[:2])}"
        )
    return str(named.pop()) if named else "WGS84"


def _geojson(kind: str, positions: list[list[float]], different: int, field: str) -> Json:
    geojson_type, fewest = LIST_TYPES[kind]
    if different < fewest or (kind == "point" and len(positions) > 1):
        needed = "exactly one point" if kind == "point" else f"at least {fewest} different points"
        raise Invalid(field, f"a {kind} needs {needed}")
    if kind in ("ring", "polygon") and positions[0][:2] != positions[-1][:2]:
        positions = [*positions, positions[0]]
    coordinates = positions[0] if kind == "point" else [positions] if kind == "polygon" else positions
    return {"type": geojson_type, "coordinates": coordinates}
