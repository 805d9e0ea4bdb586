"""An error in the words of the dialect that was asked."""

from contextlib import suppress
from http import HTTPStatus

from chalicelib.api.directions import valhalla_requests
from chalicelib.api.directions.options import UnknownVehicle
from chalicelib.api.http import Reply, Request, json_reply
from chalicelib.errors import Invalid, NotFound, TooLarge, WaypostError
from chalicelib.maps.roads import NoPath, OffTheMap
from chalicelib.navigation.queries import PastLimit

# Valhalla's code and OSRM's, then Mapbox's with its status. The first that fits is taken.
_CODES: tuple[tuple[type[WaypostError] | tuple[type[WaypostError], ...], int, str, str, int | None], ...] = (
    (OffTheMap, 171, "NoSegment", "NoSegment", 200),
    (NoPath, 442, "NoRoute", "NoRoute", 200),
    (UnknownVehicle, 125, "InvalidValue", "ProfileNotFound", 404),
    (PastLimit, 150, "TooBig", "InvalidInput", 422),
    (TooLarge, 150, "TooBig", "InvalidInput", None),
    (NotFound, 106, "InvalidUrl", "NotFound", None),
    (Invalid, 100, "InvalidQuery", "InvalidInput", 422),
)
_UNKNOWN = 199
_BY_FIELD = {
    "locations": 110,
    "sources": 112,
    "targets": 112,
    "contours": 113,
    "costing": 124,
    "date_time": 162,
}
_BAD_LOCATION = 130


def write_error(request: Request, status: int, error: WaypostError) -> Reply:
    """An error in Valhalla's, OSRM's or Mapbox's form, whichever the request used."""
    phrase = HTTPStatus(status).phrase
    other = _UNKNOWN, phrase.replace(" ", ""), phrase.replace(" ", ""), None
    number, osrm, mapbox, its_status = next((row[1:] for row in _CODES if isinstance(error, row[0])), other)
    path = [each.casefold() for each in request.segments[request.root_depth :]]
    if path[:1] == ["directions"]:
        routes = {"routes": ()} if its_status == HTTPStatus.OK else {}
        return json_reply({"code": mapbox, "message": str(error), **routes}, its_status or status)
    if len(path) > 1 or _wants_osrm(request):
        return json_reply({"code": osrm, "message": str(error)}, status)
    if type(error) is Invalid:
        is_a_place = error.field.startswith(("locations[", "sources[", "targets["))
        number = _BAD_LOCATION if is_a_place else _BY_FIELD.get(error.field.partition(".")[0], number)
    return json_reply(
        {"error_code": number, "error": str(error), "status_code": status, "status": phrase}, status
    )


def _wants_osrm(request: Request) -> bool:
    with suppress(WaypostError):
        return valhalla_requests.read_format(valhalla_requests.read_body(request), "json", "osrm") == "osrm"
    return False
