"""Coordinates in a named reference system, as positions on WGS84.

Only a system other than WGS84 itself loads pyproj.
"""

import math
import re
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import TYPE_CHECKING, NamedTuple

from chalicelib.errors import Invalid
from chalicelib.geo.geojson import OVERSHOOT_DEGREES
from chalicelib.geo.shape import Line, Position

if TYPE_CHECKING:
    from pyproj import Transformer

type Pair = tuple[float, float]

_LONGEST_NAME = 100
_OPENGIS = r"HTTPS?://(?:WWW\.)?OPENGIS\.NET/"
_WGS84 = re.compile(r"WGS(?:19)?84")
_CRS84 = re.compile(
    rf"(?:OGC:|URN:(?:X)?OGC:DEF:CRS:OGC:(?:[0-9.]*:)?|{_OPENGIS}DEF/CRS/OGC/[0-9.]+/)?CRS:?84"
)
_EPSG = re.compile(
    rf"(?:EPSG:{{0,2}}|URN:(?:X)?OGC:DEF:CRS:EPSG:(?:[0-9.]*:)?|{_OPENGIS}(?:DEF/CRS/EPSG/[0-9.]+/|GML/SRS/EPSG\.XML#))?"
    r"([0-9]{4,6})/?"
)
_EPSG_BESIDE_A_NAME = re.compile(r"\bEPSG[\s:]*([0-9]{4,6})\b")
_EPSG_WGS84 = 4326
# What people call a system, where that is not its name in the EPSG registry.
_SHORT_NAMES = {
    **dict.fromkeys(("BNG", "BRITISHNATIONALGRID", "OSGB", "OSGB1936BRITISHNATIONALGRID"), 27700),
    **dict.fromkeys(("ITM", "IRISHTRANSVERSEMERCATOR"), 2157),
    **dict.fromkeys(("LV95", "CH1903+"), 2056),
    **dict.fromkeys(("RD", "RDNEW"), 28992),
    **dict.fromkeys(("TM35FIN", "ETRSTM35FIN"), 3067),
    **dict.fromkeys(("NZTM", "NZTM2000"), 2193),
    **dict.fromkeys(("WEBMERCATOR", "PSEUDOMERCATOR"), 3857),
    "IRISHGRID": 29903,
    "LAMBERT93": 2154,
    "LV03": 21781,
}
# Far outside its domain a projection gives a position that does not project back. A datum shift may
# come back by another of its variants, which differ by up to a few hundred metres.
_ROUND_TRIP_M = 1_000.0


class _System(NamedTuple):
    transformer: "Transformer"
    radians_per_unit: float  # 0 if it is projected
    metres_per_unit: float  # 0 if it is not
    region: tuple[float, float, float, float]  # west, south, east, north

    def covers(self, lon_lat: Sequence[Pair]) -> bool:
        west, south, east, north = self.region
        width = (east - west) % 360 or 360
        return all((lon - west) % 360 <= width and south <= lat <= north for lon, lat in lon_lat)


def to_wgs84(
    spatial_ref: str,
    xy: Sequence[Pair],
    field: str,
    *,
    wgs84_x_is_longitude: bool = False,
    x_is_latitude: bool = False,
) -> Line:
    """Converts coordinates in the named reference system to positions on WGS84.

    In `WGS84` and `EPSG:4326` x is latitude; in `CRS84` and other EPSG systems it is longitude or easting. A
    system of degrees that is given by name, such as `ETRS89`, is read as `WGS84` is, and with `x_is_latitude`
    so is one given by code. But where only the other order lies in the region that the system is for, that
    order is taken.

    Raises Invalid, naming `field`, for an unknown system or a point that is not in it.
    """
    text = spatial_ref.upper() if len(spatial_ref) <= _LONGEST_NAME else ""
    name = re.sub(r"[\s_-]", "", text)
    if _WGS84.fullmatch(name):
        return _read_degrees(xy, field, "WGS84", x_is_longitude=wgs84_x_is_longitude)
    if _CRS84.fullmatch(name):
        return _read_degrees(xy, field, "CRS84", x_is_longitude=True)
    match = _EPSG.fullmatch(name) or _EPSG_BESIDE_A_NAME.search(text)
    code = int(match[1]) if match else _code_named(text)
    if code is None:
        raise Invalid(
            field,
            f"the spatial reference {spatial_ref[:_LONGEST_NAME]!r} is unknown; "
            "use WGS84, CRS84, an EPSG code such as EPSG:3857, or an EPSG name such as ETRS89",
        )
    if code == _EPSG_WGS84:
        return _read_degrees(xy, field, "EPSG:4326", x_is_longitude=False)
    try:
        system = _system(code)
    except LookupError as fault:
        raise Invalid(field, f"the spatial reference EPSG:{code} {fault}") from None
    if system.radians_per_unit and (x_is_latitude or not match):
        swapped = [(y, x) for x, y in xy]
        usual, other = (xy, swapped) if wgs84_x_is_longitude else (swapped, xy)
        xy = other if system.covers(other) and not system.covers(usual) else usual
    return _transform(code, system, xy, field)


def _code_named(name: str) -> int | None:
    key = _key(name)
    return (_SHORT_NAMES.get(key) or _epsg_names().get(key)) if key else None


@cache
def _epsg_names() -> dict[str, int]:
    from pyproj.database import query_crs_info
    from pyproj.enums import PJType

    systems = query_crs_info("EPSG", [PJType.GEOGRAPHIC_2D_CRS, PJType.PROJECTED_CRS])
    return {_key(system.name): int(system.code) for system in systems}


def _key(name: str) -> str:
    """A system's name in a form that is the same for "WGS 84 / UTM zone 32N" and "wgs84 utm 32n"."""
    return re.sub(r"ZONE|[^A-Z0-9+]", "", name.upper())


def _read_degrees(xy: Sequence[Pair], field: str, system: str, *, x_is_longitude: bool) -> Line:
    positions = []
    for number, (x, y) in enumerate(xy, 1):
        lon, lat = (x, y) if x_is_longitude else (y, x)
        if not abs(lat) <= 90 + OVERSHOOT_DEGREES:
            axis = "y" if x_is_longitude else "x"
            hint = f"the axes may be swapped, as in {system} the latitude is {axis}"
            raise _bad_point(field, number, (x, y), f"the latitude must be between -90 and 90; {hint}")
        if not abs(lon) <= 180 + OVERSHOOT_DEGREES:
            raise _bad_point(field, number, (x, y), "the longitude must be between -180 and 180")
        positions.append(_clamped(lon, lat))
    return tuple(positions)


def _transform(code: int, system: _System, xy: Sequence[Pair], field: str) -> Line:
    transformer, radians_per_unit, metres_per_unit, _ = system
    if radians_per_unit:
        degrees = math.degrees(radians_per_unit)
        _read_degrees([(x * degrees, y * degrees) for x, y in xy], field, f"EPSG:{code}", x_is_longitude=True)
    lons, lats = transformer.transform([x for x, _ in xy], [y for _, y in xy])
    returned = zip(*transformer.transform(lons, lats, direction="INVERSE"), strict=True)
    for number, (pair, back, lon, lat) in enumerate(zip(xy, returned, lons, lats, strict=True), 1):
        strayed = not radians_per_unit and not math.dist(pair, back) * metres_per_unit <= _ROUND_TRIP_M
        if strayed or not (math.isfinite(lon) and abs(lat) <= 90 + OVERSHOOT_DEGREES):
            raise _bad_point(field, number, pair, f"it is not a place in EPSG:{code}")
    return tuple(map(_clamped, lons, lats))


@lru_cache(maxsize=64)
def _system(code: int) -> _System:
    """The EPSG system with that code, or LookupError.

    Threads may share it, as a Transformer keeps a PROJ object for each.
    """
    from pyproj import CRS, Transformer, network
    from pyproj.exceptions import ProjError

    network.set_network_enabled(False)  # type: ignore[attr-defined]
    try:
        system = CRS.from_epsg(code)
    except ProjError:
        raise LookupError("is unknown") from None
    if not (system.is_geographic or system.is_projected):
        raise LookupError(f"({system.name}) is not a horizontal system")
    try:
        transformer = Transformer.from_crs(system.to_2d(), _EPSG_WGS84, always_xy=True)
    except ProjError:
        raise LookupError(f"({system.name}) cannot be transformed to WGS84") from None
    unit = system.axis_info[0].unit_conversion_factor
    region = system.area_of_use.bounds if system.area_of_use else (-180, -90, 180, 90)
    return _System(transformer, *((unit, 0.0) if system.is_geographic else (0.0, unit)), region)


def _clamped(lon: float, lat: float) -> Position:
    return Position(float(max(-180, min(lon, 180))), float(max(-90, min(lat, 90))))


def _bad_point(field: str, number: int, pair: Pair, reason: str) -> Invalid:
    return Invalid(field, f"point {number} (x {pair[0]}, y {pair[1]}): {reason}")
