"""Where a row is, from whichever of its columns say so."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from chalicelib.bulk.columns import COORDINATES, PARTS, Column, Role
from chalicelib.bulk.geometry import (
    centre_of,
    is_projected,
    is_same,
    is_wgs84,
    on_wgs84,
    read_degrees,
    read_ordinate,
    read_shape,
)
from chalicelib.bulk.headings import hemisphere_in, words
from chalicelib.bulk.resource_types import Json
from chalicelib.bulk.rows import Row
from chalicelib.documents.tmf.location_documents import has_geometry, read_value
from chalicelib.errors import Invalid, WaypostError

type Roles = Mapping[Role, tuple[Column, Any]]

NOWHERE = "none"

_ORIGIN: Json = {"type": "Point", "coordinates": [0.0, 0.0]}
_GEO_URI = re.compile(r"geo:(-?\d+\.\d+),(-?\d+\.\d+)")
_COMBINED = {Role.LAT_LON, Role.LON_LAT}
_ZERO = re.compile(r"[-+]?0+(?:[.,]0*)?")
_HEMISPHERES = re.compile(r"N(?:ORTH|ORD)?|S(?:OUTH|UD|ÜD)?|E(?:AST|ST)?|W(?:EST)?|O|[+-]")


class UnknownAxes(WaypostError):
    """The file does not say which axis is which, so no row can be read."""


@dataclass(frozen=True, slots=True)
class Given:
    """The position that a row gives."""

    geometry: Json | None
    unused: frozenset[Role]  # columns of coordinates that did not place the row, and are kept as attributes
    is_set: bool
    replaces_derived: bool
    is_zero: bool = False  # the row has 0, 0, which registers write for a position that they lack


def read(row: Row, roles: Roles, crs_option: str | None, *, keeps_zero: bool = False) -> Given:
    """A row's position: from a shape, else latitude and longitude, else x and y."""
    crs = (str(roles[Role.CRS][1]) if Role.CRS in roles else None) or row.crs or crs_option
    present = {column.role for column in row.columns}
    used: set[Role] = set()
    geometry: Json | None
    if row.geometry is not None:
        geometry = (
            _ORIGIN if _is_origin(row.geometry) else on_wgs84(row.geometry, row.crs or crs_option, "geometry")
        )
    elif Role.SHAPE in roles:
        geometry, used = _shape(roles, crs)
    elif roles.keys() & {Role.LAT, Role.LON, *_COMBINED}:
        # Beside x and y, the system is theirs.
        geometry, used = _degrees(roles, None if Role.X in roles else crs)
    elif roles.keys() & {Role.X, Role.Y} and {Role.X, Role.Y} <= present:
        is_zero = all(role in roles and _ZERO.fullmatch(str(roles[role][1])) for role in (Role.X, Role.Y))
        geometry, used = _ORIGIN if is_zero else _projected(roles, crs), {Role.X, Role.Y, Role.CRS}
    else:
        geometry = None
    if is_zero := not keeps_zero and _is_origin(geometry):
        geometry = None
    is_derived = Role.DERIVED in roles and geometry is not None and _is_at(geometry, roles[Role.DERIVED][1])
    return Given(
        None if is_derived else geometry,
        frozenset((COORDINATES | {Role.CRS}) - used),
        row.is_feature or bool(present & (COORDINATES - {Role.X, Role.Y})) or {Role.X, Role.Y} <= present,
        Role.DERIVED in roles,
        is_zero,
    )


def derived_mark(geometry: Json | None) -> str:
    """The text that marks exported coordinates as derived from a site's other places."""
    return "geo:{1:.8f},{0:.8f}".format(*centre_of(geometry)) if geometry else NOWHERE


def spelled_in(location: Json, *, is_needed: bool) -> Json | None:
    """The geometry that a location has in one of the API's own forms."""
    try:
        return read_value(location).geojson if has_geometry(location) else None
    except Invalid:
        if is_needed:
            raise
        return None


def _is_origin(geometry: Any) -> bool:
    match geometry:
        case {"type": "Point", "coordinates": [0, 0, *_]}:
            return True
    return False


def _is_at(geometry: Json, mark: Any) -> bool:
    if not (found := _GEO_URI.fullmatch(str(mark))):
        return False
    return is_same(_point(*centre_of(geometry)), _point(float(found[2]), float(found[1])))


def _shape(roles: Roles, crs: str | None) -> tuple[Json, set[Role]]:
    column, value = roles[Role.SHAPE]
    shape, srid = read_shape(value, column.heading)
    geometry = _ORIGIN if _is_origin(shape) else on_wgs84(shape, srid or crs, column.heading)
    if geometry["type"] == "Point" and {Role.LAT, Role.LON} <= roles.keys():
        point, used = _degrees(roles, None)
        # The two are often rounded differently. Ten metres is more than that.
        if (
            max(abs(a - b) for a, b in zip(point["coordinates"], geometry["coordinates"], strict=False))
            > 1e-4
        ):
            raise Invalid(column.heading, "is not where the latitude and longitude are. Empty one of them")
        return geometry, {Role.SHAPE, Role.CRS, *used}
    return geometry, {Role.SHAPE, Role.CRS}


def _degrees(roles: Roles, crs: str | None) -> tuple[Json, set[Role]]:
    if roles.keys() & {Role.LAT, Role.LON}:
        (lat_field, lat), (lon_field, lon) = _both(roles, Role.LAT, Role.LON, "latitude and longitude")
        lat, lon = _joined(lat, roles, Role.LAT), _joined(lon, roles, Role.LON)
        used = {Role.LAT, Role.LON, *PARTS[Role.LAT], *PARTS[Role.LON]}
    else:
        role = Role.LAT_LON if Role.LAT_LON in roles else Role.LON_LAT
        column, value = roles[role]
        if isinstance(value, dict) or re.match(r"(?i)\{|SRID=|POINT", str(value)):
            return _shape({Role.SHAPE: (column, value)}, crs)[0], {role, Role.CRS}
        lat_field = lon_field = column.heading
        lat, lon = _latitude_and_longitude(str(value), column)
        used = {role}
    is_metric = bool(crs and not is_wgs84(crs) and is_projected(crs, lat_field))
    try:
        y, x = read_degrees(lat, lat_field, is_latitude=True), read_degrees(lon, lon_field, is_latitude=False)
    except Invalid:
        if not is_metric:
            raise
        y, x = read_ordinate(lat, lat_field), read_ordinate(lon, lon_field)
    else:
        if is_metric:  # but these are degrees, so the system is that of the file's other places
            return _point(x, y), used
    return on_wgs84(_point(x, y), crs if x or y else None, lat_field), used | ({Role.CRS} if crs else set())


def _projected(roles: Roles, crs: str | None) -> Json:
    (x_field, x), (y_field, y) = _both(roles, Role.X, Role.Y, "x and y")
    if crs is None or (is_wgs84(crs) and "CRS" not in crs.upper().rpartition("/")[2]):
        raise UnknownAxes(
            f"The columns {x_field!r} and {y_field!r} do not say which is the latitude, or in which system. "
            "Give --crs CRS84 if x is the longitude, or an EPSG code such as --crs EPSG:3067, "
            "or name them latitude and longitude"
        )
    if is_wgs84(crs):
        point = _point(
            read_degrees(x, x_field, is_latitude=False), read_degrees(y, y_field, is_latitude=True)
        )
    else:
        point = _point(read_ordinate(x, x_field), read_ordinate(y, y_field))
    return on_wgs84(point, crs, x_field)


def _both(roles: Roles, first: Role, second: Role, names: str) -> list[tuple[str, str]]:
    if first not in roles or second not in roles:
        raise WaypostError(f"has only one of {names}")
    return [(roles[role][0].heading, str(roles[role][1])) for role in (first, second)]


def _joined(degrees: str, roles: Roles, axis: Role) -> str:
    """An angle in one text, with the parts that have columns of their own."""
    minutes, seconds, side = (str(roles[part][1]).strip() if part in roles else "" for part in PARTS[axis])
    is_packed = "ddmmss" in "".join(words(roles[axis][0].heading))
    if is_packed and (pointed := re.fullmatch(r"(-?\d{1,3})[.,](\d+)", degrees)):  # DD.MMSS
        digits = pointed[2].ljust(4, "0")  # a spreadsheet drops the trailing zeros
        degrees = f"{pointed[1]} {digits[:2]} {digits[2:4]}.{digits[4:] or 0}"
    elif is_packed and (packed := re.fullmatch(r"(-?)(\d{1,7})([.,]\d+)?", degrees)):
        digits = packed[2].zfill(5)  # a spreadsheet drops the leading zeros
        degrees = f"{packed[1]}{digits[:-4]} {digits[-4:-2]} {digits[-2:]}{packed[3] or ''}"
    if minutes or seconds:
        whole, minutes, seconds = map(_bare_number, (degrees, minutes, seconds))
        if whole.startswith("-"):  # some registers repeat the sign in every part
            minutes, seconds = minutes.removeprefix("-"), seconds.removeprefix("-")
        elif whole == "0" and "-" in (minutes[:1], seconds[:1]):  # as a spreadsheet has no -0
            whole, minutes, seconds = "-0", minutes.removeprefix("-"), seconds.removeprefix("-")
        degrees = f"{whole}° {minutes or 0}'" + f' {seconds}"' * bool(seconds and seconds != "0")
    if not side and not re.search("[A-Za-z]", degrees):
        side = hemisphere_in(roles[axis][0].heading)
    if not side:
        return degrees
    if not _HEMISPHERES.fullmatch(side := side.upper()):
        raise Invalid(roles[PARTS[axis][2]][0].heading, f"{side[:60]!r} is not N, S, E or W")
    side = {"+": "NE", "-": "SW"}.get(side, side[0] * 2)[axis is Role.LON]
    return degrees if side in degrees.upper() else f"{degrees} {side}"


def _bare_number(cell: str) -> str:
    """The cell's number without the sign of its unit, an exponent, or a fraction of zero."""
    text = cell.rstrip("°º'′’\"″” ").replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"-?\d(?:\.\d+)?[eE][+-]?\d\d?", text):
        text = f"{Decimal(text):f}"
    return re.sub(r"\.0+$", "", text)


def _latitude_and_longitude(text: str, column: Column) -> list[str]:
    """The two halves of a combined cell, latitude first. Hemisphere letters overrule the column's order."""
    halves = _halves(text, column.heading)
    first = halves[0].strip().upper()
    if re.search(r"^[EW]|(?<![A-Z])[EW]$|EAST|WEST", first):
        return halves[::-1]
    if re.search("[NS]", first):
        return halves
    if text.startswith("[") and not column.is_chosen and not re.search("(?i)lat", column.heading):
        raise UnknownAxes(
            f"The column {column.heading!r} has {text[:60]}, which may begin with either axis. "
            f"Give --column latlon={column.heading} or --column lonlat={column.heading}"
        )
    return halves[::-1] if column.role is Role.LON_LAT else halves


def _halves(text: str, field: str) -> list[str]:
    bare = text[:200].strip("()[] ").removeprefix("geo:")
    for pattern in (r"(.*\d.*?[NSns])[ ,;/]*(\d.*[EWew])", r"([NS] ?\d.*?)[ ,;/]*([EW] ?\d.*)"):
        if found := re.fullmatch(pattern, bare):
            return list(found.groups())
    for separator in (";", "/", ", ", ",", None):
        if len(halves := bare.split(separator)) == 2:
            if separator == "," and not re.search(r"[.°]", bare) and bare != "0,0":
                break  # one number with a decimal comma
            if separator is not None or not re.fullmatch(r"-?\d+°? \S+", bare) or bare == "0 0":
                return halves
    if found := re.fullmatch(r"(-?\d+,\d{3,}),(-?\d+,\d{3,})|(-?\d+ ?°[^°]*?) (-?\d+ ?°[^°]*)", bare):
        return [half for half in found.groups() if half]
    raise Invalid(field, f"{text[:60]!r} is not a latitude and a longitude")


def _point(lon: float, lat: float) -> Json:
    return {"type": "Point", "coordinates": [lon, lat]}
