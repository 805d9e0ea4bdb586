"""Geometry as files spell it (numbers, WKT, other reference systems), to and from GeoJSON on WGS84."""

import math
import re
import warnings
from collections.abc import Iterator
from statistics import fmean
from typing import Any

import shapely

from chalicelib import parsing
from chalicelib.bulk.resource_types import Json
from chalicelib.errors import Invalid
from chalicelib.geo.crs import to_wgs84
from chalicelib.geo.geojson import read_geometry
from chalicelib.values import read_number

# A spreadsheet may save only seven decimals of a coordinate that nobody touched.
SAME_DEGREES = 6e-8

_DEPTHS = {
    "Point": 0,
    "MultiPoint": 1,
    "LineString": 1,
    "MultiLineString": 2,
    "Polygon": 2,
    "MultiPolygon": 3,
}
_WKT = re.compile(r"(?:SRID=(\d+);)?\s*((?:MULTI)?(?:POINT|LINESTRING|POLYGON).*)", re.IGNORECASE | re.DOTALL)
_WGS84 = re.compile(r"WGS(?:19)?84|(?:.*\D)?4326/?|.*CRS:?84")
_PART = r"(\d+(?:\.\d+)?)"
_DEGREE_SIGN = r"(?: ?(?:[°º˚:*-]|DEG(?:REES?)?\.?|D) ?| )"
_MINUTE_SIGN = r"(?: ?(?:['′’‘´`:-]|MIN(?:UTES?)?\.?|M) ?| )"
_SECOND_SIGN = r"""(?: ?(?:["″”“]|['′’´`]{2}|SEC(?:ONDS?)?\.?))"""
_ANGLE = re.compile(
    rf"([NSEWO+-]?) ?{_PART}(?:{_DEGREE_SIGN}(?:{_PART}(?:{_MINUTE_SIGN}(?:{_PART}{_SECOND_SIGN}?)?)?)?)?"
    r"(?:[ -]?([NSEWO]))?"
)
_COMPASS = re.compile(r"\b(?:(N)ORTH|(S)OUTH|(E)AST|(W)EST)\b")
_LARGEST = 1e12


def read_degrees(text: str, field: str, *, is_latitude: bool) -> float:
    """An angle from decimal degrees with a point or a comma, or from degrees, minutes and seconds."""
    limit, hemispheres = (90, "NS") if is_latitude else (180, "EW")
    plain = " ".join(text[:100].upper().split()).replace("\N{MINUS SIGN}", "-").replace(",", ".")
    plain = plain.removeprefix("'").replace("．", ".").replace("－", "-")
    if angle := _ANGLE.fullmatch(_with_usual_signs(plain, text, is_latitude)):
        before, whole, minutes, seconds, after = angle.groups("")
        side = {"-S": "S", "-W": "W", "+N": "N", "+E": "E"}.get(before + after, before + after)
        if "O" in side:
            raise Invalid(
                field, f"{text[:60]!r}: O is east in some languages and west in others. Write E or W"
            )
        is_sound = not (minutes and "." in whole) and not (seconds and "." in minutes)
        is_sound &= float(minutes or 0) < 60 and float(seconds or 0) <= 60  # 59.996 may be rounded up
        if side not in ("", "+", "-", *hemispheres) or not is_sound:
            raise Invalid(field, f"{text[:60]!r} is not a {'latitude' if is_latitude else 'longitude'}")
        degrees = float(whole) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
        degrees *= -1 if side in ("-", "S", "W") else 1
    else:
        degrees = _number(plain, text, field)
    if abs(degrees) > limit + 1e-9:
        is_swapped = is_latitude and abs(degrees) <= 180
        hint = "the columns may be swapped" if is_swapped else "for projected coordinates give --crs"
        raise Invalid(field, f"{text[:60]} is not between -{limit} and {limit}; {hint}")
    return degrees


def _with_usual_signs(plain: str, text: str, is_latitude: bool) -> str:
    """Respells `601012N`, `60N1012`, `60d10m12s`, `60°10'12".5` and `North`."""
    if plain.endswith("-"):  # as ledgers write a negative number
        plain = f"-{plain[:-1].strip()}"
    plain = _COMPASS.sub(lambda found: found[0][0], plain)
    if re.search(r"M ?[\d.]+ ?S", plain):
        # After d and m, an s marks the seconds. A capital among small letters is the south.
        is_south = re.search(r"m ?[\d.,]+ ?S\s*$", text[:100])
        plain = plain if is_south else re.sub(r"(M ?[\d.]+) ?S(?!EC)", r'\1"', plain)
    plain = re.sub(r'(\d)["″]\.(\d+)', r'\1.\2"', plain)
    if found := re.fullmatch(r"(\d{1,3}) ?([NSEW]) ?(\d\d)['′ ]? ?(\d\d(?:\.\d+)?)?\"?", plain):
        is_exponent = found[2] == "E" and not found[4] and " " not in plain
        return plain if is_exponent else f"{found[1]} {found[3]} {found[4] or 0}{found[2]}"
    degrees = r"\d\d" if is_latitude else r"[01]\d\d|\d\d(?=\d{4}(?!\d))"
    found = re.fullmatch(rf"([NSEW]?)({degrees})(\d\d)(\d\d)?(\.\d+)? ?([NSEW]?)", plain)
    if found and (found[1] or found[6]):
        before, whole, minutes, seconds, fraction, after = found.groups("")
        return f"{before}{whole} {f'{minutes} {seconds}'.strip()}{fraction}{after}"
    return plain


def read_ordinate(text: str, field: str) -> float:
    """An easting or a northing, which may have its thousands marked."""
    plain = re.sub(r"[\s'’]", "", text[:100])
    if re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", plain):
        raise Invalid(field, f"{text!r} may have a decimal mark or a thousands separator. Write it without")
    for mark, decimal in (",.", ".,"):
        if re.fullmatch(rf"-?\d{{1,3}}(?:[{mark}]\d{{3}})+(?:[{decimal}]\d+|[{mark}]\d{{3}})", plain):
            plain = plain.replace(mark, "")
    return _number(plain.replace(",", "."), text, field)


def _number(plain: str, text: str, field: str) -> float:
    try:
        return read_number(plain, field, -_LARGEST, _LARGEST)
    except Invalid:
        raise Invalid(field, f"{text[:60]!r} is not a number") from None


def read_shape(value: Any, field: str) -> tuple[Any, str | None]:
    """WKT or a GeoJSON geometry, and the reference system that it names."""
    if not isinstance(value, str):
        return value, None
    if value.startswith("{"):
        return read_json(value, field), None
    wkt = _WKT.fullmatch(value)
    if not wkt:
        raise Invalid(field, f"{value[:40]!r} is not a point, line or polygon in WKT or GeoJSON")
    try:
        with warnings.catch_warnings(action="ignore"):  # of numbers that overflow, which are refused later
            shape = shapely.from_wkt(wkt[2], on_invalid="fix")
    except shapely.errors.ShapelyError:
        shape = None
    if shape is None or shape.is_empty:
        raise Invalid(field, f"{value[:40]!r} is empty or not well-formed WKT")
    if shape.has_m:
        shape = (
            shapely.from_wkb(shapely.to_wkb(shape, output_dimension=3))
            if shape.has_z
            else shapely.force_2d(shape)
        )
    geometry = shape.__geo_interface__
    return {"type": geometry["type"], "coordinates": _as_lists(geometry["coordinates"])}, wkt[1]


def read_json(text: str, field: str) -> Any:
    try:
        return parsing.parse_json(text)
    except Invalid as error:
        raise Invalid(field, error.reason) from None


def is_wgs84(crs: str | None) -> bool:
    return crs is None or bool(_WGS84.fullmatch(re.sub(r"[\s_-]", "", crs[:100]).upper()))


def is_projected(crs: str, field: str) -> bool:
    """Whether its coordinates are lengths. No datum or prime meridian in use moves an angle by 20 degrees."""
    to_wgs84(crs, [], field)  # raises for an unknown system
    try:
        return math.dist(to_wgs84(crs, [(45.0, 45.0)], field)[0], (45, 45)) > 20
    except Invalid:
        return True


def on_wgs84(geometry: Any, crs: str | None, field: str) -> Json:
    """The geometry, checked and converted to WGS84.

    WKT and GeoJSON put easting or longitude first in any system.
    """
    if not isinstance(geometry, dict) or str(geometry.get("type")) not in _DEPTHS:
        raise Invalid(field, f"must be one of: {', '.join(_DEPTHS)}")
    geometry = {name: member for name, member in geometry.items() if name != "crs"}
    if "coordinates" in geometry:
        geometry["coordinates"] = _unquoted(geometry["coordinates"], _DEPTHS[geometry["type"]] + 1, field)
    if crs and not is_wgs84(crs):
        try:
            given = list(positions(geometry))
            pairs = [(float(x), float(y)) for x, y, *_ in given]
        except (TypeError, ValueError, KeyError, OverflowError):
            raise Invalid(field, f"does not have the coordinates of a {geometry['type']}") from None
        moved = ([*at, *old[2:]] for at, old in zip(to_wgs84(crs, pairs, field), given, strict=True))
        coordinates = _refilled(geometry["coordinates"], _DEPTHS[geometry["type"]], moved)
        geometry = {"type": geometry["type"], "coordinates": coordinates}
    try:
        read_geometry(geometry, field)
    except Invalid as error:
        hint = "; for projected coordinates give --crs" if "between" in error.reason else ""
        raise Invalid(error.field, error.reason + hint) from None
    return dict(geometry)


def positions(geometry: Json) -> Iterator[list[Any]]:
    members = [geometry["coordinates"]]
    for _ in range(_DEPTHS[geometry["type"]]):
        members = [inner for outer in members for inner in outer]
    return iter(members)


def is_same(a: Json, b: Json) -> bool:
    """Whether two geometries are equal but for rounding.

    Heights count only where both have them, and a ring's closing position does not count.
    """
    return bool(a["type"] == b["type"]) and _is_close(_closed(a), _closed(b), _DEPTHS[a["type"]])


def centre_of(geometry: Json) -> tuple[float, float]:
    """The mean of the geometry's positions, which serves to tell when it has been edited."""
    every = list(positions({"type": geometry["type"], "coordinates": _closed(geometry)}))
    return fmean(each[0] for each in every), fmean(each[1] for each in every)


def write_wkt(geometry: Json) -> str:
    has_heights = all(len(each) > 2 and each[2] is not None for each in positions(geometry))

    def text(member: Any, depth: int) -> str:
        if depth:
            return f"({', '.join(text(each, depth - 1) for each in member)})"
        return " ".join(map(repr, member[: 2 + has_heights]))

    depth = _DEPTHS[geometry["type"]]
    body = text(_closed(geometry), depth) if depth else text([geometry["coordinates"]], 1)
    return f"{geometry['type'].upper()}{' Z' * has_heights} {body}"


def _closed(geometry: Json) -> Any:
    def close(rings: Any) -> Any:
        return [ring if ring[0][:2] == ring[-1][:2] else [*ring, ring[0]] for ring in rings]

    if geometry["type"] == "MultiPolygon":
        return [close(rings) for rings in geometry["coordinates"]]
    return close(geometry["coordinates"]) if geometry["type"] == "Polygon" else geometry["coordinates"]


def _is_close(a: Any, b: Any, depth: int) -> bool:
    if depth:
        return len(a) == len(b) and all(_is_close(p, q, depth - 1) for p, q in zip(a, b, strict=True))
    return all(p == q or None in (p, q) or abs(p - q) < SAME_DEGREES for p, q in zip(a, b, strict=False))


def _refilled(member: Any, depth: int, moved: Iterator[list[Any]]) -> Any:
    return [_refilled(each, depth - 1, moved) for each in member] if depth else next(moved)


def _unquoted(member: Any, depth: int, field: str) -> Any:
    """The coordinates as numbers. Converters from CSV often leave them as text."""
    if depth and isinstance(member, list):
        return [_unquoted(each, depth - 1, field) for each in member]
    return _number(member, member, field) if isinstance(member, str) and not depth else member


def _as_lists(member: Any) -> Any:
    return [_as_lists(each) for each in member] if isinstance(member, tuple | list) else member
