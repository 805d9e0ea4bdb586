"""PIDF-LO presence documents (RFC 4119 and 5491), their GML shapes, and HELD messages (RFC 5985)."""

import math
import re
from collections.abc import Iterator

from chalicelib.errors import Invalid
from chalicelib.geo.shape import Line, Position
from chalicelib.locating.areas import middle_of_arc_band, middle_of_polygon
from chalicelib.locating.fix import Fix, NoFix
from chalicelib.locating.members import length_m, time_of
from chalicelib.values import Fields, read_number

# The HELD errors that fault the request, and not the device or the server.
REQUEST_ERRORS = ("requestError", "xmlError", "unsupportedMessage")

# Areas come first: beside a point, they say more.
SHAPES = ("Circle", "Sphere", "Ellipse", "Ellipsoid", "ArcBand", "Polygon", "Prism", "Point")
# By EPSG code.
_DIMENSIONS = {"4326": 2, "4979": 3}
_METRES = {"9001": 1.0}
_RADIANS = {"9102": math.pi / 180, "9101": 1.0}
_LONGEST_RING_CHARS = 65_536
_SEXAGESIMAL = re.compile(r"(\d{1,3}(?::[0-5]?\d){0,2}(?:\.\d{1,20})?)([NSEW])", re.ASCII)


def read_presence(presence: Fields) -> Fix:
    """The first geodetic shape, in RFC 5491's order of priority: a device's, a tuple's, a person's."""
    for holder in (each for name in ("device", "tuple", "person") for each in _elements(presence, name)):
        for location in _locations(holder):
            for kind in SHAPES:
                if shapes := _elements(location, kind):
                    return Fix(*read_shape(kind, shapes[0]), time_of(holder, "timestamp"))
    raise NoFix("The PIDF-LO document has no coordinates; a civic address is not used", not_found=True)


def read_held_response(response: Fields) -> Fix:
    if not response.has("presence"):
        raise NoFix("The HELD response holds no location by value", not_found=True)
    return read_presence(response.child("presence"))


def held_error(code: str) -> NoFix:
    """The failure that a HELD error code stands for."""
    match code:
        case "locationUnknown":
            return NoFix("The HELD server does not know the device's location at present", not_found=True)
        case "notLocatable":
            return NoFix("The HELD server can never locate this device", permanent=True, not_found=True)
        case "cannotProvideLiType":
            return NoFix("The HELD server has no coordinates for the device", not_found=True)
        case "timeout":
            return NoFix("The HELD server ran out of time to locate the device")
        case _ if code in REQUEST_ERRORS:
            return NoFix(f"The HELD server refused the request ({code})", permanent=True)
        case _:
            return NoFix("The HELD server reported an error")


def _locations(holder: Fields) -> Iterator[Fields]:
    """The elements whose shapes are the device's own. A shape in a relative location is only an offset."""
    for parent in (holder, *_elements(holder, "status")):
        for geopriv in _elements(parent, "geopriv"):
            for info in _elements(geopriv, "location-info"):
                yield info
                yield from _elements(info, "location")


def _elements(parent: Fields, name: str) -> list[Fields]:
    """The child elements of that name, without those that are empty or hold only text."""
    found = parent.raw(name) if parent.has(name) else []
    members = found if isinstance(found, list) else [found]
    return [Fields(member, name) for member in members if isinstance(member, dict)]


def read_shape(kind: str, shape: Fields) -> tuple[Position, float | None]:
    """The position of a GML shape, and its accuracy in metres. Latitude comes first; altitude is dropped."""
    dimensions = _dimensions(shape, 3 if kind == "Prism" else 2)
    match kind:
        case "Circle" | "Sphere":
            return _centre(shape), _length_m(shape, "radius")
        case "Ellipse" | "Ellipsoid":
            return _centre(shape), max(_length_m(shape, "semiMajorAxis"), _length_m(shape, "semiMinorAxis"))
        case "ArcBand":
            radii_m = _length_m(shape, "innerRadius"), _length_m(shape, "outerRadius")
            angles = _angle_rad(shape, "startAngle", -math.tau), _angle_rad(shape, "openingAngle", 0)
            return middle_of_arc_band(_centre(shape), *radii_m, *angles)
        case "Polygon":
            return middle_of_polygon(_outline(shape, dimensions))
        case "Prism":
            return middle_of_polygon(_outline(shape.child("base").child("Polygon"), dimensions))
        case _:
            return _centre(shape), None


def _dimensions(element: Fields, inherited: int) -> int:
    """How many numbers make a position here. Refuses any reference system but WGS84."""
    if element.has("srsName"):
        if (code := _epsg_code(element.text("srsName"))) not in _DIMENSIONS:
            raise NoFix("The answer's coordinates are not in EPSG:4326 or EPSG:4979")
        inherited = _DIMENSIONS[code]
    return element.integer("srsDimension", 2, 3) if element.has("srsDimension") else inherited


def _centre(shape: Fields) -> Position:
    name = "coordinates" if shape.has("coordinates") else "pos"
    _dimensions(_attributes(shape, name), 2)
    return _position(shape.text(name), shape.name(name))


def _outline(polygon: Fields, dimensions: int) -> Line:
    ring = polygon.child("exterior").child("LinearRing")
    dimensions = _dimensions(polygon, dimensions)
    if ring.has("pos"):
        return tuple(_position(text, ring.name("pos")) for text in ring.texts("pos"))
    name = "coordinates" if ring.has("coordinates") else "posList"
    text = ring.text(name, _LONGEST_RING_CHARS)
    if name == "coordinates" and "," in text:
        return tuple(_position(part, ring.name(name)) for part in text.replace(", ", ",").split())
    words, step = text.split(), _dimensions(_attributes(ring, name), dimensions)
    if len(words) % step:
        raise Invalid(ring.name(name), f"must hold {step} numbers a position")
    return tuple(_position(" ".join(words[n : n + 2]), ring.name(name)) for n in range(0, len(words), step))


def _position(text: str, field: str) -> Position:
    # One separator or the other, so that a decimal comma is refused and not taken for one.
    words = text.split(",") if "," in text else text.split()
    if len(words) not in (2, 3):
        raise Invalid(field, "must hold a latitude, a longitude and at most an altitude")
    return Position(_degrees(words[1], field, "EW", 180), _degrees(words[0], field, "NS", 90))


def _degrees(word: str, field: str, hemispheres: str, limit: float) -> float:
    """Reads -9.5, and also 9:30:00W."""
    match = _SEXAGESIMAL.fullmatch(word.strip().upper())
    if not match:
        return read_number(word, field, -limit, limit)
    degrees = sum(float(part) / 60.0**place for place, part in enumerate(match[1].split(":")))
    if match[2] not in hemispheres or degrees > limit:
        raise Invalid(field, "must be a latitude and then a longitude")
    return degrees if match[2] == hemispheres[0] else -degrees


def _length_m(shape: Fields, name: str) -> float:
    return length_m(shape, name) * _unit(shape, name, _METRES)


def _angle_rad(shape: Fields, name: str, low_rad: float) -> float:
    unit_rad = _unit(shape, name, _RADIANS)
    return shape.number(name, low_rad / unit_rad, math.tau / unit_rad) * unit_rad


def _unit(shape: Fields, name: str, units: dict[str, float]) -> float:
    """The size of the element's unit. One that names none has the first of `units`."""
    uom = _attributes(shape, name).optional_text("uom")
    code = _epsg_code(uom) if uom else next(iter(units))
    if code not in units:
        raise NoFix(f"The answer's {name} is in a unit that PIDF-LO does not allow")
    return units[code]


def _attributes(parent: Fields, name: str) -> Fields:
    return parent.child(name) if isinstance(parent.raw(name), dict) else Fields({})


def _epsg_code(name: str) -> str:
    """4326 from `urn:ogc:def:crs:EPSG::4326`, `epsg:4326` or the URL forms."""
    return re.split("[:/#]", name)[-1] if "epsg" in name.casefold() else ""
