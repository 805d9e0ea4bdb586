"""A position as a GeoJSON Point, alone, in a Feature or in a FeatureCollection."""

from chalicelib.geo.geojson import read_geometry
from chalicelib.locating.fix import Fix, NoFix
from chalicelib.locating.members import accuracy_m, time_of
from chalicelib.values import Fields

_WGS84_NAMES = ("CRS84", ":4326", "/4326")


def read_geojson(root: Fields) -> Fix:
    _check_reference_system(root)
    features = root.children("features") if root.text("type") == "FeatureCollection" else [root]
    fixes = [fix for feature in features if (fix := _read_point(feature))]
    if not fixes:
        raise NoFix("The GeoJSON answer holds no Point", not_found=True)
    if len(fixes) == 1:
        return fixes[0]
    by_time = {fix.time: fix for fix in fixes if fix.time}
    if len(by_time) < len(fixes):
        raise NoFix("The GeoJSON answer holds several points, without a different time for each")
    return by_time[max(by_time)]


def _read_point(feature: Fields) -> Fix | None:
    geometry = feature.child("geometry") if feature.has("geometry") else feature
    if geometry.optional_text("type") != "Point":
        return None
    _check_reference_system(feature)
    _check_reference_system(geometry)
    (position,) = read_geometry(geometry.members, geometry.path or "Point").points
    properties = feature.child("properties") if feature.has("properties") else feature
    return Fix(position, accuracy_m(properties), time_of(properties, "time", "timestamp"))


def _check_reference_system(member: Fields) -> None:
    """Refuses a `crs` other than WGS84, which GeoJSON from before RFC 7946 may name."""
    if member.has("crs") and not member.child("crs").child("properties").text("name").endswith(_WGS84_NAMES):
        raise NoFix("The answer's coordinates are not WGS84 longitude and latitude")
