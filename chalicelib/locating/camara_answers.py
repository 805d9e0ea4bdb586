"""What CAMARA Location Retrieval answers: a Location, or an error code."""

from typing import NamedTuple

from chalicelib.geo.shape import Shape
from chalicelib.locating.areas import middle_of_polygon
from chalicelib.locating.fix import Fix, Located, NoFix
from chalicelib.locating.members import length_m, position_of, time_of
from chalicelib.values import Fields


class _Meaning(NamedTuple):
    reason: str
    permanent: bool = False
    not_found: bool = False


_ERRORS = {
    "IDENTIFIER_NOT_FOUND": _Meaning("does not know the device", permanent=True, not_found=True),
    "SERVICE_NOT_APPLICABLE": _Meaning("does not locate this device", permanent=True, not_found=True),
    "UNSUPPORTED_IDENTIFIER": _Meaning("does not take such an identifier", permanent=True, not_found=True),
    "UNABLE_TO_LOCATE": _Meaning("cannot locate the device at present", not_found=True),
    "UNABLE_TO_FULFILL_MAX_AGE": _Meaning("has no location that is recent enough", not_found=True),
    "UNABLE_TO_FULFILL_MAX_SURFACE": _Meaning("has no location that is precise enough", not_found=True),
    "MISSING_IDENTIFIER": _Meaning("cannot tell which device is meant", permanent=True),
    "UNNECESSARY_IDENTIFIER": _Meaning("has tied the access token to one device", permanent=True),
    "INVALID_ARGUMENT": _Meaning("finds the request invalid", permanent=True),
    "OUT_OF_RANGE": _Meaning("finds a value of the request out of range", permanent=True),
    "UNAUTHENTICATED": _Meaning("does not accept the credentials", permanent=True),
    "PERMISSION_DENIED": _Meaning("does not permit locating the device", permanent=True),
}


def read_location(location: Fields) -> Located:
    area = location.child("area")
    time = time_of(location, "lastLocationTime")
    if area.choice("areaType", ("circle", "polygon")) == "circle":
        return Located(Fix(position_of(area.child("center")), length_m(area, "radius"), time), None)
    ring = tuple(position_of(point) for point in area.children("boundary"))
    fix = Fix(*middle_of_polygon(ring), time)
    closed = ring if ring[0] == ring[-1] else (*ring, ring[0])
    return Located(fix, Shape(polygons=((closed,),)))


def known_error(answer: Fields) -> NoFix | None:
    """The failure that the answer's CAMARA error code stands for, if it has a known one."""
    code = str(answer.members.get("code")).removeprefix("LOCATION_RETRIEVAL.")
    if code not in _ERRORS:
        return None
    reason, permanent, not_found = _ERRORS[code]
    return NoFix(f"The provider {reason} ({code})", permanent=permanent, not_found=not_found)
