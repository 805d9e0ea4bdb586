"""Where a mapped record is: its geometry in the forms that JSON feeds use, in any coordinate system."""

import json
import re
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from chalicelib.errors import Invalid
from chalicelib.geo.shape import MAX_VERTICES, Position, Shape
from chalicelib.parsing import MAX_NESTING
from chalicelib.traffic.feeds import shapes
from chalicelib.traffic.feeds.mapped.expressions import as_text
from chalicelib.values import Fields, read_number

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

_CRS_CODE = re.compile(r"(?:.*?(epsg|esri)\b.*?[:/#\s])?(\d{4,6})", re.IGNORECASE)
_ESRI_WEB_MERCATOR = ("102100", "102113", "900913")
_AXES = (("x", "y"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("longitude", "latitude"))
_AREA_MARGIN = 5  # degrees by which a projection may be used outside its stated area


def read_crs(name: str, field: str) -> "CRS":
    """The system with an EPSG code in any spelling, such as 3879, EPSG:3879 or an OGC URN or URL."""
    found = _CRS_CODE.fullmatch(name := name.strip()[:100])
    if name.casefold().replace(" ", "").endswith(("crs84", "wgs84")):
        code = "EPSG:4326"
    elif found:
        code = "EPSG:3857" if found[2] in _ESRI_WEB_MERCATOR else f"{(found[1] or 'EPSG').upper()}:{found[2]}"
    else:
        code = ""
    if not code or (crs := _crs(code)) is None:
        raise Invalid(field, f"{name[:60]!r} is not a known coordinate system, such as EPSG:3879")
    return crs


def stated_crs(holder: object, field: str) -> "CRS | None":
    """What a document or a geometry names in GeoJSON's `crs` or ArcGIS's `spatialReference`."""
    members = Fields(holder).members if isinstance(holder, dict) else {}
    named = members.get("crs") or members.get("spatialreference")
    if isinstance(named, dict):
        inner = Fields(named).members
        inner = Fields(inner["properties"]).members if isinstance(inner.get("properties"), dict) else inner
        named = next(filter(None, map(inner.get, ("name", "code", "latestwkid", "wkid", "href"))), None)
    return read_crs(as_text(named), field) if named else None


def from_geometry(value: object, crs: "CRS | None", overrides: bool = False) -> Shape:
    """The shape in GeoJSON, WKT, ArcGIS or bare coordinates.

    Its own `crs` counts, unless ours `overrides`.
    """
    parts = _Parts(crs, overrides)
    parts.add(value, 0)
    return parts.shape()


def from_polylines(texts: list[str], digits: int) -> Shape:
    from chalicelib.geo import polyline

    if sum(map(len, texts)) > 12 * MAX_VERTICES:
        raise Invalid("polyline", f"a shape may have at most {MAX_VERTICES:,} vertices")
    try:
        lines = [polyline.decode(text, digits) for text in texts]
    except ValueError as error:
        raise Invalid("polyline", str(error)) from None
    checked = ([shapes.position(*point, "polyline") for point in line] for line in lines)
    return shapes.shape(lines=checked, field="polyline")


def position(x: object, y: object, crs: "CRS | None", field: str) -> Position:
    """The position on WGS84. `x` is easting or longitude, whatever order the system defines."""
    east, north = (read_number(_with_point(as_text(each)), field, -1e9, 1e9) for each in (x, y))
    if crs is None or (east, north) == (0, 0) or (transformer := _to_wgs84(crs.srs)) is None:
        if crs is None and max(abs(east), abs(north)) > 360:
            raise Invalid(field, f"{east:.0f}, {north:.0f} is not in degrees; give the mapping a crs")
        return shapes.position(east, north, field)
    if crs.is_projected and max(abs(east), abs(north)) <= 180:
        raise Invalid(field, f"{east:g}, {north:g} is in degrees, not in {crs.srs}")
    lon, lat = transformer.transform(east, north)
    west, south, east_edge, north_edge = _area(crs.srs)
    width = (east_edge - west) % 360 or 360
    if not (
        south - _AREA_MARGIN <= lat <= north_edge + _AREA_MARGIN
        and (lon - west + _AREA_MARGIN) % 360 <= width + 2 * _AREA_MARGIN
    ):
        raise Invalid(
            field, f"{east:.0f}, {north:.0f} lies outside the area of {crs.srs}; check the crs and the axes"
        )
    return shapes.position(round(lon, 7), round(lat, 7), field)


class _Parts:
    """Collects the points, lines and polygons of a geometry."""

    def __init__(self, crs: "CRS | None", overrides: bool) -> None:
        self._crs, self._overrides = crs, overrides
        self._points: list[Position] = []
        self._lines: list[tuple[Position, ...]] = []
        self._polygons: list[tuple[tuple[Position, ...], ...]] = []
        self._vertices = 0

    def shape(self) -> Shape:
        return shapes.shape(self._points, self._lines, self._polygons)

    def add(self, value: Any, depth: int) -> None:
        if depth > MAX_NESTING:
            raise Invalid("geometry", "is nested too deeply")
        if isinstance(value, str):
            self.add(_parsed(value), depth + 1)
        elif _is_position(value):
            self._points.append(self._position(value))
        elif isinstance(value, list) and value and all(map(_is_position, value)):
            self._lines.append(self._line(value))
        elif isinstance(value, list):
            for each in value:
                self.add(each, depth + 1)
        elif isinstance(value, dict):
            self._add_object(Fields(value, "geometry"), depth)
        elif value is not None:
            raise Invalid("geometry", f"{as_text(value)[:60]} is not a geometry")

    def _add_object(self, fields: Fields, depth: int) -> None:
        members = fields.members
        if not self._overrides:
            self._crs = stated_crs(members, "geometry.crs") or self._crs
        if inner := next(filter(fields.has, ("geometry", "geometries", "features", "paths")), None):
            self.add(members[inner], depth + 1)
        elif fields.has("rings"):
            self._add_rings(members["rings"])
        elif fields.has("coordinates"):
            self._add_geojson(fields.text("type").casefold(), members["coordinates"])
        elif members.keys() - {"type", "crs", "spatialreference", "properties"}:
            raise Invalid("geometry", f"has no coordinates, only: {', '.join(list(members)[:10])[:200]}")

    def _add_geojson(self, name: str, coordinates: Any) -> None:
        adders: dict[str, Callable[[Any], None]] = {
            "point": lambda part: self._points.append(self._position(part)),
            "linestring": lambda part: self._lines.append(self._line(part)),
            "polygon": lambda part: self._polygons.append(tuple(map(self._line, _array(part)))),
        }
        if (kind := name.removeprefix("multi")) not in adders:
            raise Invalid("geometry.type", f"{name[:60]!r} is not a GeoJSON geometry")
        for part in [coordinates] if kind == name else _array(coordinates):
            adders[kind](part)

    def _add_rings(self, rings: object) -> None:
        """Adds ArcGIS polygons, whose outer rings run clockwise and holes the other way."""
        for at, ring in enumerate(map(self._line, _array(rings))):
            if not at or sum((b.lon - a.lon) * (b.lat + a.lat) for a, b in pairwise(ring + ring[:1])) > 0:
                self._polygons.append((ring,))
            else:
                self._polygons[-1] += (ring,)

    def _line(self, value: object) -> tuple[Position, ...]:
        return tuple(map(self._position, _array(value)))

    def _position(self, value: object) -> Position:
        if (pair := _pair(value)) is None:
            raise Invalid("geometry", "has a position that is not two numbers")
        self._vertices += 1
        if self._vertices > 2 * MAX_VERTICES:  # repeats are dropped later
            raise Invalid("geometry", f"a shape may have at most {MAX_VERTICES:,} vertices")
        if isinstance(value, dict) and not self._overrides:
            self._crs = stated_crs(value, "geometry.crs") or self._crs
        return position(*pair, self._crs, "geometry")


def _pair(value: object) -> tuple[Any, Any] | None:
    if isinstance(value, dict):
        members = Fields(value).members
        return next(((members[x], members[y]) for x, y in _AXES if x in members and y in members), None)
    return (value[0], value[1]) if isinstance(value, list) and len(value) >= 2 else None


def _is_position(value: object) -> bool:
    if isinstance(value, list) and not all(re.match(r"[\d+.\N{MINUS SIGN}-]", as_text(v)) for v in value[:2]):
        return False
    return _pair(value) is not None


def _array(value: object) -> list[Any]:
    if not isinstance(value, list):
        raise Invalid("geometry", "is not nested as its type requires")
    return value


def _parsed(text: str) -> Any:
    """A geometry that is given as the text of JSON or WKT."""
    import shapely

    try:
        if text.lstrip().startswith(("[", "{")):
            return json.loads(text)
        system, _, wkt = text.rpartition(";")
        if wkt.upper().count("COLLECTION") > MAX_NESTING:
            raise RecursionError
        parsed = json.loads(shapely.to_geojson(shapely.from_wkt(wkt)))
        return parsed | {"crs": system.partition("=")[2]}
    except (ValueError, RecursionError, NotImplementedError, shapely.errors.ShapelyError):
        raise Invalid("geometry", f"{text[:60]!r} is neither GeoJSON nor WKT") from None


def _with_point(text: str) -> str:
    """The number with a decimal point. A coordinate has no thousands separator, so a lone comma is one."""
    return text.replace(",", ".") if text.count(",") == 1 and "." not in text else text


@lru_cache(maxsize=32)
def _crs(code: str) -> "CRS | None":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        crs = CRS.from_user_input(code)
    except CRSError:
        return None
    return crs if crs.is_projected or crs.is_geographic else None


@lru_cache(maxsize=32)
def _area(code: str) -> tuple[float, float, float, float]:
    crs = _crs(code)
    return crs.area_of_use.bounds if crs and crs.area_of_use else (-180, -90, 180, 90)


@lru_cache(maxsize=32)
def _to_wgs84(code: str) -> "Transformer | None":
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return None if code == "EPSG:4326" else Transformer.from_crs(code, "EPSG:4326", always_xy=True)
    except ProjError:
        raise Invalid("crs", f"{code} cannot be converted to WGS84") from None
