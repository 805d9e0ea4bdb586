"""Geometry as agencies write it, in GeoJSON or GML."""

from collections.abc import Iterator
from typing import Any

from chalicelib.errors import Invalid
from chalicelib.geo.shape import MAX_VERTICES, Line, Position, Shape
from chalicelib.traffic.feeds import shapes
from chalicelib.values import Fields

_WGS84_NAMES = ("4326", "crs84", "wgs84", "4269", "4258")  # the last two differ from it by a metre or two

type _Part = tuple[str, tuple[Line, ...]]  # "point", "linestring" or "polygon", and its lists of positions


def from_geojson(geometry: Fields) -> Shape:
    """The shape of a GeoJSON geometry. It also takes numbers as text, and a line of one position."""
    return _shape(_geojson_parts(geometry), geometry.path)


def from_gml(parent: Fields) -> Shape:
    """The shape of the GML geometry inside an element."""
    return _shape(_gml_parts(parent, ""), parent.path)


def _shape(found: Iterator[_Part], field: str) -> Shape:
    parts = list(found)
    return shapes.shape(
        (point for kind, lists in parts if kind == "point" for point in lists[0]),
        (lists[0] for kind, lists in parts if kind == "linestring"),
        (lists for kind, lists in parts if kind == "polygon"),
        field,
    )


def _geojson_parts(geometry: Fields) -> Iterator[_Part]:
    name = geometry.text("type").casefold()
    if name == "geometrycollection":
        for member in geometry.children("geometries"):
            yield from _geojson_parts(member)
        return
    kind, field = name.removeprefix("multi"), geometry.name("coordinates")
    if kind not in ("point", "linestring", "polygon"):
        raise Invalid(geometry.name("type"), f"{name[:60]!r} is not a GeoJSON geometry")
    coordinates = geometry.raw("coordinates")
    for part in [coordinates] if kind == name else _array(coordinates, field):
        lists = _array(part, field) if kind == "polygon" else [[part] if kind == "point" else part]
        yield kind, tuple(tuple(_position(each, field) for each in _array(one, field)) for one in lists)


def _array(value: object, field: str) -> list[Any]:
    if not isinstance(value, list):
        raise Invalid(field, "is not nested as its type of geometry requires")
    return value


def _position(value: object, field: str) -> Position:
    if not isinstance(value, list) or len(value) < 2:
        raise Invalid(field, "has a position that is not [longitude, latitude]")
    return shapes.position(value[0], value[1], field)


def _gml_parts(parent: Fields, system: str) -> Iterator[_Part]:
    for name in parent.members:
        if name in ("point", "linestring", "polygon") or name.startswith("multi") or "member" in name:
            for element in parent.children(name, MAX_VERTICES):
                named = element.optional_text("srsName") or system
                if name == "polygon":
                    yield name, _gml_rings(element, named)
                elif name in ("point", "linestring"):
                    yield name, (_gml_positions(element, named),)
                else:
                    yield from _gml_parts(element, named)


def _gml_rings(polygon: Fields, system: str) -> tuple[Line, ...]:
    return tuple(
        _gml_positions(boundary.child("LinearRing"), system)
        for name in ("exterior", "outerBoundaryIs", "interior", "innerBoundaryIs")
        for boundary in polygon.children(name)
    )


def _gml_positions(element: Fields, system: str) -> Line:
    """An element's positions. GML 3 lists put latitude first, and GML 2's `coordinates` longitude."""
    spelt = system.casefold().replace(" ", "")
    if spelt and not spelt.endswith(_WGS84_NAMES):
        raise Invalid(element.name("srsName"), f"{system[:60]!r} is not WGS84")
    name = next((name for name in ("posList", "coordinates") if element.has(name)), "pos")
    field = element.name(name)
    pairs = shapes.pairs(" ".join(element.texts(name, 50 * MAX_VERTICES)), field)
    if name == "coordinates" or spelt.endswith("crs84"):
        return tuple(shapes.position(lon, lat, field) for lon, lat in pairs)
    return tuple(shapes.position(lon, lat, field) for lat, lon in pairs)
