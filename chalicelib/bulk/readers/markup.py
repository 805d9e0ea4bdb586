"""Reading KML and GPX. No link, schema or entity that a document names is fetched.

GDAL would parse a document again for each of its folders, and takes a mistyped coordinate for zero.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from lxml import etree
from lxml.etree import _Element

from chalicelib import parsing
from chalicelib.bulk.columns import Naming
from chalicelib.bulk.geometry import read_degrees
from chalicelib.bulk.readers.decoding import decode
from chalicelib.bulk.readers.layers import Feature, choose, feature_rows
from chalicelib.bulk.resource_types import Json
from chalicelib.bulk.rows import Note, Row
from chalicelib.errors import Invalid, WaypostError

_SHAPES = ("{*}Point", "{*}LineString", "{*}LinearRing", "{*}Polygon", "{*}Track")
_GPX_LAYERS = {"waypoints": "wpt", "routes": "rte", "tracks": "trk"}
_GPX_NAMES = {"desc": "description", "cmt": "comment", "ele": "elevation", "sym": "symbol", "src": "source"}


def read_markup(
    documents: Sequence[bytes], encoding: str | None, layer: str | None, naming: Naming, note: Note
) -> Iterator[Row]:
    roots = [_parse(data, encoding, note) for data in documents]
    if _name(roots[0]) != "gpx":
        return feature_rows(_placemarks(roots, layer, note), "placemark", "CRS84", naming)
    layer = _gpx_layer(roots[0], layer, note)
    features = map(_gpx_feature, roots[0].iterfind(f"{{*}}{_GPX_LAYERS[layer]}"))
    return feature_rows(features, layer.removesuffix("s"), "CRS84", naming)


def _parse(data: bytes, encoding: str | None, note: Note) -> _Element:
    try:
        text = parsing.decode(data, encoding)
    except Invalid:  # an editor has saved it in a code page, and left the declaration
        text, inferred = decode(data, encoding)
        if inferred:
            note(inferred)
    if "<!DOCTYPE" in text and "<!ENTITY" in text:
        raise WaypostError("The file declares XML entities, which KML and GPX do not need")
    text = re.sub(r"\A\s*<\?xml\s[^>]*\?>", lambda match: "\n" * match[0].count("\n"), text)
    parser = etree.XMLParser(
        resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True, recover=True
    )
    try:
        root = etree.fromstring(text.encode(), parser)
    except etree.XMLSyntaxError:
        root = None
    if root is None or _name(root) not in ("gpx", "kml", "Document", "Folder", "Placemark"):
        raise WaypostError("The file is XML or HTML, but not KML or GPX. Save it as xlsx, CSV or GeoJSON")
    # Exporters often use a prefix such as xsi or gx without declaring it, which loses nothing.
    log: Any = parser.error_log
    if faults := [each for each in log.filter_from_errors() if each.domain_name != "NAMESPACE"]:
        raise WaypostError(f"The file is not well-formed XML: {faults[0].message} at line {faults[0].line}")
    return root


def _placemarks(roots: list[_Element], layer: str | None, note: Note) -> Iterator[Feature]:
    """The placemarks of every folder, or of the one that `layer` names."""
    names = {folder: _text(folder, "name") for root in roots for folder in root.iter("{*}Folder")}
    found = [
        (
            placemark,
            [name for folder in placemark.iterancestors("{*}Folder") if (name := names[folder])][::-1],
        )
        for root in roots
        for placemark in root.iter("{*}Placemark")
    ]
    links = sum(1 for root in roots for _ in root.iter("{*}NetworkLink")) - (len(roots) - 1)
    if not found:
        advice = ", only links to other files. Save their contents from the program that shows them"
        raise WaypostError(f"The KML has no placemarks{advice * (links > 0)}")
    if links > 0:
        note(f"The KML's links to other files were not followed: {links:,}")
    if layer is not None:
        chosen = choose(list(dict.fromkeys(name for _, path in found for name in path)), layer, "folders")
        found = [(each, path) for each, path in found if chosen in path]
    for placemark, path in found:
        attributes = {name: _text(placemark, name) for name in ("name", "description")}
        for name, value in _extended_data(placemark):
            _add(attributes, name, value)
        _add(attributes, "folder", "/".join(path) or None)
        try:
            yield Feature(attributes, _kml_geometry(placemark, note))
        except WaypostError as error:
            yield Feature(attributes, None, str(error))


def _extended_data(placemark: _Element) -> Iterator[tuple[str, str | None]]:
    for data in placemark.iterfind("{*}ExtendedData//*"):
        if _name(data) == "Data":
            yield data.get("name") or _text(data, "displayName") or "", _text(data, "value")
        elif _name(data) == "SimpleData":
            yield data.get("name", ""), _content(data)
        elif not len(data) and _name(data) not in ("value", "displayName", "SchemaData"):
            yield _name(data), _content(data)
    for name in ("address", "phoneNumber", "TimeStamp/{*}when", "TimeSpan/{*}begin", "TimeSpan/{*}end"):
        if value := _text(placemark, name):
            yield name.rpartition("}")[2], value


def _add(attributes: dict[str, str | None], name: str, value: str | None) -> None:
    """Adds an attribute. Exporters repeat the name among the data, so only a different value is kept too."""
    own = name.lower() if name.lower() in ("name", "description") else name
    if attributes.get(own) in (None, value):
        attributes[own] = value
    elif value is not None:
        attributes[f"{name} ({len(attributes)})" if f"{name} (2)" in attributes else f"{name} (2)"] = value


def _kml_geometry(placemark: _Element, note: Note) -> Json | None:
    members: dict[str, list[Any]] = {}
    for shape in placemark.iter(*_SHAPES):
        match _name(shape):
            case "Point":
                members.setdefault("Point", []).extend(_positions(shape))
            case "LineString":
                members.setdefault("LineString", []).append(_positions(shape))
            case "Track":
                steps = [_position((each.text or "").split()) for each in shape.iterfind("{*}coord")]
                members.setdefault("LineString", []).append([each[:2] for each in steps])
            case "Polygon":
                sides = (f"{{*}}{side}BoundaryIs/{{*}}LinearRing" for side in ("outer", "inner"))
                rings = [_positions(ring) for side in sides for ring in shape.iterfind(side)]
                members.setdefault("Polygon", []).append(rings)
            case _ if next(shape.iterancestors("{*}Polygon"), None) is None:
                members.setdefault("Polygon", []).append([_positions(shape)])
    kinds = [kind for kind in ("Polygon", "Point", "LineString") if members.get(kind)]
    if len(kinds) > 1:
        note(f"A placemark that has a {' and a '.join(kinds)} is given the {kinds[0]}")
    return _single_or_multi(kinds[0], members[kinds[0]]) if kinds else None


def _positions(shape: _Element) -> list[list[float]]:
    """The shape's positions. A height counts only if it is above sea level, and not above the ground."""
    text = ",".join(part.strip() for part in (_text(shape, "coordinates") or "").split(","))
    size = 3 if _text(shape, "altitudeMode") == "absolute" else 2
    return [_position(each.split(","))[:size] for each in text.split()]


def _position(numbers: list[str]) -> list[float]:
    if len(numbers) not in (2, 3):
        raise Invalid(
            "coordinates", f"{','.join(numbers)[:60]!r} is not longitude,latitude with decimal points"
        )
    lon = read_degrees(numbers[0], "coordinates", is_latitude=False)
    lat = read_degrees(numbers[1], "coordinates", is_latitude=True)
    return [lon, lat, *(float(each) for each in numbers[2:] if re.fullmatch(r"-?\d{1,9}(?:\.\d+)?", each))]


def _gpx_layer(root: _Element, wanted: str | None, note: Note) -> str:
    if not (names := [name for name, tag in _GPX_LAYERS.items() if root.find(f"{{*}}{tag}") is not None]):
        raise WaypostError("The GPX has no waypoints, routes or tracks")
    if wanted is None and len(names) > 1:
        note(f"Read the {names[0]}, and not the {' or '.join(names[1:])}, which --layer can choose")
    return choose(names, wanted or names[0], "layers")


def _gpx_feature(element: _Element) -> Feature:
    attributes: dict[str, str | None] = {"name": None, "description": None}
    for child in element:
        if _name(child) == "link":
            _add(attributes, "link", child.get("href"))
        elif _name(child) not in ("rtept", "trkseg"):
            for leaf in (each for each in child.iter("{*}*") if not len(each) and _content(each)):
                _add(attributes, _GPX_NAMES.get(_name(leaf), _name(leaf)), _content(leaf))
    try:
        if _name(element) == "wpt":
            return Feature(attributes, _single_or_multi("Point", [_gpx_position(element)]))
        parts = element.findall("{*}trkseg") or [element]
        lines = [[_gpx_position(each) for each in part.iter("{*}rtept", "{*}trkpt")] for part in parts]
        return Feature(attributes, _single_or_multi("LineString", [each for each in lines if len(each) > 1]))
    except WaypostError as error:
        return Feature(attributes, None, str(error))


def _gpx_position(point: _Element) -> list[float]:
    return [read_degrees(point.get(name, ""), name, is_latitude=name == "lat") for name in ("lon", "lat")]


def _single_or_multi(kind: str, members: list[Any]) -> Json | None:
    if len(members) == 1:
        return {"type": kind, "coordinates": members[0]}
    return {"type": f"Multi{kind}", "coordinates": members} if members else None


def _name(element: _Element) -> str:
    return parsing.local_name(element.tag).rpartition(":")[2]


def _text(parent: _Element, name: str) -> str | None:
    return None if (child := parent.find(f"{{*}}{name}")) is None else _content(child)


def _content(element: _Element) -> str | None:
    return "".join(map(str, element.itertext())).strip() or None
