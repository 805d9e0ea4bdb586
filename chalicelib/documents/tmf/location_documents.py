"""A location, by value or by reference, in either release's words.

Its geometry is stored in the form in which it came: a list of points in some `spatialRef`, or GeoJSON. The
other release's form is derived on the way out.

`type` is either TMF674's spelling of `geometryType` or the client's own attribute, such as "mast". The public
functions set the latter aside, so to the private ones it always describes the geometry.
"""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

from chalicelib import settings
from chalicelib.documents.tmf import attributes
from chalicelib.documents.tmf.attributes import REFERABLE, at, differs, texts, without
from chalicelib.documents.tmf.dialect import Dialect, id_in
from chalicelib.documents.tmf.points import LIST_TYPES, read_points
from chalicelib.errors import Invalid
from chalicelib.geo.geojson import read_geometry
from chalicelib.places.model import (
    GEOMETRY_TYPES,
    Json,
    Location,
    LocationReference,
)
from chalicelib.store.items import MAX_ID_BYTES

ALIASES = {"type": "geometryType", "geographicPoint": "geometry"}  # as the prose of TMF674 spells them

ATTRIBUTES = REFERABLE | texts("accuracy spatialRef geometryType type")
_POINT_FORM = ("geometryType", "spatialRef", "geometry", "type", "geographicPoint")
_CLASS = "GeoJson"
_GEOMETRY_WORDS = {"", "feature", *LIST_TYPES, *map(str.lower, GEOMETRY_TYPES)}


def has_geometry(document: Json) -> bool:
    """Whether a geometry is given. Generated clients send an empty list for one that is not set."""
    return any(document.get(name) not in (None, []) for name in ("geometry", "geographicPoint", "geoJson"))


def has_own_type(location: Json) -> bool:
    """Whether `type` is the client's own word, such as "mast", and not a geometry's."""
    return str(location.get("type") or "").strip().lower() not in _GEOMETRY_WORDS


def read_value(value: object, path: str = "") -> Location:
    """Reads a location that has a geometry."""
    from chalicelib.geo import planar

    location = _read_attributes(value, path)
    if isinstance(location.get("geometry"), dict) and "coordinates" in location["geometry"]:
        location = {"geoJson": location["geometry"]} | without(location, "geometry")
    location, own_type = _split_own_type(_out_of_feature(location, path))
    wgs84 = None
    if location.get("geoJson") is not None:
        field = at(path, "geoJson")
        location = without(location, *_POINT_FORM) | {"geoJson": _read_geojson(location, path)}
    else:
        field = at(path, "geographicPoint" if "geographicPoint" in location else "geometry")
        listed = read_points(location, path)
        location, wgs84 = without(location, "geoJson") | listed.attributes, listed.wgs84
    planar.flatten(
        read_geometry(wgs84 or location["geoJson"], field), field
    )  # refuses one that crosses itself
    location |= own_type
    names_a_class = location.get("@type", "").startswith(_CLASS)
    return Location(without(location, "@type") if names_a_class else location, wgs84)


def read_reference_or_value(
    value: object, path: str, dialect: Dialect, *, trust_any_host: bool = False
) -> Location:
    """Reads a location or a reference to one.

    A reference is to a stored location if its link is ours, or if it has only the id of one.
    """
    if isinstance(value, dict) and has_geometry(_trimmed(value)):
        return read_value(value, path)
    reference = attributes.read(value, ATTRIBUTES, path)
    href, location_id = reference.get("href", "").strip(), reference.get("id", "").strip()
    if not href and not location_id:
        raise Invalid(path, "needs an id, an href or a geometry")
    linked_id = id_in(href, "geographicLocation")
    if href and not trust_any_host:
        if linked_id and dialect.is_own(href):
            return Location(reference, stored=LocationReference(linked_id, required_by=at(path, "href")))
        return Location(reference)
    location_id = location_id or linked_id or ""
    could_be_ours = 0 < len(location_id.encode()) <= MAX_ID_BYTES
    return Location(reference, stored=LocationReference(location_id) if could_be_ours else None)


def read_edit(earlier: Location, before: Json, after: object, path: str, dialect: Dialect) -> Location:
    """Returns a site's location after an edit of its written form. What changed overrules what was left."""
    if not isinstance(after, dict):
        return read_reference_or_value(after, path, dialect)
    after = _trimmed(after)
    if earlier.geojson and has_geometry(after):
        identity = attributes.read({name: after.get(name) for name in ("id", "href")}, ATTRIBUTES, path)
        changed = read_change(earlier, before, after, path)
        return replace(changed, attributes=identity | changed.attributes)
    # The id and the href of a stored location say the same thing, and we may have added either.
    if earlier.stored and (has_geometry(after) or differs(before, after, "id", "href")):
        left = [name for name in ("id", "href") if not differs(before, after, name)]
        if has_geometry(after) or any(after.get(name) for name in ("id", "href") if name not in left):
            after = without(after, *left)
    return read_reference_or_value(after, path, dialect)


def read_change(stored: Location, before: Json, after: Json, path: str = "") -> Location:
    """Returns the location after an edit of its written form, keeping what that form leaves out or adds."""
    after, own_type = _split_own_type(after)
    stored = replace(stored, attributes=_split_own_type(stored.attributes)[0])
    location = _read_change(stored, _split_own_type(before)[0], after, path)
    changed = location.attributes
    if own_type and "type" in changed:  # the geometry's type gives way, by taking its other name
        changed = {"geometryType": changed["type"]} | changed
    return replace(location, attributes=changed | attributes.read(own_type, ATTRIBUTES, path))


def write(location: Location, dialect: Dialect, *, in_full: bool = False) -> Json:
    """Writes a location. `in_full` adds what R17.5's swagger requires, in the swagger's spelling."""
    others, own_type = _split_own_type(location.attributes)
    return _write(replace(location, attributes=others), dialect, in_full) | own_type


def _split_own_type(location: Json) -> tuple[Json, Json]:
    """Splits off the client's own `type`: one that names no geometry, where something else does."""
    is_named = location.get("geoJson") or location.get("geometryType")
    if not is_named or not has_own_type(location):
        return location, {}
    return without(location, "type"), {"type": location["type"]}


def _read_change(stored: Location, before: Json, after: Json, path: str) -> Location:
    if differs(before, after, "geoJson") and after.get("geoJson") is not None:
        edited = after if differs(before, after, "@type") else without(after, "@type")
    elif differs(before, after, "geoJson", *_POINT_FORM):
        changed = {name for name in _POINT_FORM if after.get(name) and differs(before, after, name)}
        overruled = [
            name if alias in changed else alias for alias, name in ALIASES.items() if {alias, name} & changed
        ]
        edited = without(after, "geoJson", *overruled)
    else:
        if differs(before, after, "@type") and str(after.get("@type")).startswith(_CLASS):
            _read_geojson(after | {"geoJson": stored.geojson}, path)
        own = _read_attributes(without(after, "geoJson", *_POINT_FORM), path)
        own |= {name: kept for name, kept in stored.attributes.items() if name in (*_POINT_FORM, "geoJson")}
        return _without_additions(Location(own, stored.wgs84), stored, before, after)
    edited = edited if differs(before, after, "bbox") else without(edited, "bbox")
    return _without_additions(read_value(edited, path), stored, before, after)


def _write(location: Location, dialect: Dialect, in_full: bool) -> Json:
    document = dict(location.attributes)
    if location.stored and "href" not in document and location.geojson:
        document["href"] = dialect.href("geographicLocation", location.stored.id)
    if not (geojson := location.geojson):
        return document
    if dialect.is_v4:
        return without(document, *_POINT_FORM) | {"@type": _CLASS + geojson["type"], "geoJson": geojson}
    if not location.wgs84:
        document = without(document, "geoJson") | _as_points(geojson)
    if not in_full:
        return document
    points = document.get("geometry") or document["geographicPoint"]
    inner = {
        name: points[0].get(name, default) for name, default in (("accuracy", ""), ("spatialRef", "WGS84"))
    }
    own = without(document, *ALIASES) | {"geometryType": location.geometry_type, "geometry": points}
    return {"name": "", **inner} | own


def _without_additions(location: Location, stored: Location, before: Json, after: Json) -> Location:
    """Leaves as they were stored the attributes that the written form made up and the edit did not touch."""
    untouched = [name for name in ("name", "accuracy", "@type") if not differs(before, after, name)]
    if location.attributes.get("@type", "").startswith(_CLASS):
        untouched.append("@type")
    kept = {name: stored.attributes[name] for name in untouched if name in stored.attributes}
    return replace(location, attributes=without(location.attributes, "id", "href", *untouched) | kept)


def _out_of_feature(location: Json, path: str) -> Json:
    """Where `geoJson` is a Feature, its geometry takes its place, and its other members move up."""
    feature = location.get("geoJson")
    if not isinstance(feature, dict) or (feature.get("type") != "Feature" and not feature.get("geometry")):
        return location
    if not isinstance(feature.get("geometry"), dict):
        raise Invalid(at(path, "geoJson.geometry"), "must be a GeoJSON geometry")
    moved = {"featureId": feature.get("id"), "properties": feature.get("properties")}
    box = {"bbox": feature["bbox"]} if feature.get("bbox") else {}
    others = without(feature, "type", "id", "properties", "geometry", "coordinates", "bbox")
    return (
        location
        | {name: member for name, member in moved.items() if member not in (None, {})}
        | {"geoJson": others | box | feature["geometry"]}
    )


def _read_geojson(location: Json, path: str) -> Json:
    geojson, named = location["geoJson"], str(location.get("@type", ""))
    if not isinstance(geojson, dict):
        raise Invalid(at(path, "geoJson"), "must be a GeoJSON geometry")
    implied = named.removeprefix(_CLASS) if named.startswith(_CLASS) else None
    kind = geojson.get("type", implied)
    if not isinstance(kind, str) or kind not in GEOMETRY_TYPES:
        raise Invalid(at(path, "geoJson.type"), f"must be one of: {', '.join(GEOMETRY_TYPES)}")
    if implied not in (None, kind):
        raise Invalid(at(path, "@type"), f"is {named[:60]}, but geoJson is a {kind}")
    return {"type": kind} | geojson


def _read_attributes(value: object, path: str) -> Json:
    """Reads the attributes, without the lists that a generated client sends empty or null when unset."""
    location = attributes.read(value, ATTRIBUTES, path)
    unset = [name for name in ("bbox", "geometry", "geographicPoint") if location.get(name) in (None, [])]
    location = without(location, *unset)
    bbox = location.get("bbox", [])
    if not isinstance(bbox, list) or not all(type(side) in (int, float) for side in bbox):
        raise Invalid(at(path, "bbox"), "must be a list of numbers")
    return location


def _trimmed(document: Json) -> Json:
    return {name.strip(): member for name, member in document.items()}


def _as_points(geojson: Json) -> Json:
    """Returns GeoJSON as a list of points. With holes or several parts, it keeps the GeoJSON beside it."""
    kind, coordinates = geojson["type"], geojson["coordinates"]
    single = {"Point": [[coordinates]], "MultiPoint": [coordinates], "LineString": [coordinates]}
    paths = single.get(kind) or coordinates
    outlines = (
        [rings[0] for rings in paths] if kind == "MultiPolygon" else paths[:1] if kind == "Polygon" else paths
    )
    is_whole = len(paths) == 1 and (kind != "MultiPolygon" or len(paths[0]) == 1)
    points = [_as_point(position) for position in max(outlines, key=len)]
    form = {"geometryType": GEOMETRY_TYPES[kind], "spatialRef": "WGS84", "geometry": points}
    return form if is_whole else form | {"geoJson": geojson}


def _as_point(position: Sequence[Any]) -> Json:
    lon, lat, *height = (_decimal(number) for number in position[:3] if number is not None)
    x, y = (lon, lat) if settings.wgs84_x_is_longitude() else (lat, lon)
    return {"x": x, "y": y} | ({"z": height[0]} if height else {})


def _decimal(number: Any) -> str:
    text = str(number)
    return (
        f"{Decimal(text):f}" if isinstance(number, float) and "e-" in text and abs(number) > 1e-20 else text
    )
