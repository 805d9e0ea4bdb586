"""The filters in the query string of a list, a hub or a geofence."""

import re
from collections import defaultdict
from urllib.parse import unquote_plus

from chalicelib import times
from chalicelib.documents.wire import Parameters, parameter, read_bbox
from chalicelib.errors import Invalid
from chalicelib.geo.shape import Position
from chalicelib.places import filters
from chalicelib.places.search import Query
from chalicelib.places.spatial_filters import Box, Near
from chalicelib.values import read_number

_NOT_FILTERS = {"fields", "offset", "limit", "sort", "cursor", "bbox", "lat", "lon", "radius", "openAt"}


def read_conditions(parameters: Parameters) -> Query:
    """Reads the part of a query string that says which resources are wanted."""
    open_at = parameter(parameters, "openAt")
    return Query(
        filters=filters.read_filters(
            {name: texts for name, texts in parameters.items() if name not in _NOT_FILTERS}
        ),
        where=_read_where(parameters),
        open_at=times.read_time(open_at, "openAt") if open_at else None,
    )


def _read_where(parameters: Parameters) -> Box | Near | None:
    given = {name: text for name in ("bbox", "lat", "lon", "radius") if (text := parameter(parameters, name))}
    if not given:
        return None
    if "bbox" in given:
        if len(given) > 1:
            raise Invalid("bbox", "cannot be combined with lat, lon and radius")
        return Box(*read_bbox(given["bbox"]))
    if missing := {"lat", "lon", "radius"} - given.keys():
        raise Invalid(min(missing), "is missing; lat, lon and radius go together")
    centre = Position.checked(
        read_number(given["lon"], "lon", -180, 180), read_number(given["lat"], "lat", -180, 180), "lat"
    )
    return Near(centre, read_number(given["radius"], "radius", 0, 20_100_000))


def read_query(query: str | None) -> Query:
    """Reads the query that a hub or a geofence keeps as text."""
    parameters = defaultdict(list)
    for part in filter(str.strip, re.split("[&;]", (query or "").lstrip("?"))):
        name, equals, value = part.partition("=")
        if not name.strip() or not (equals or re.search("[<>]", unquote_plus(name))):
            raise Invalid(
                "query", f"{part[:60]!r} is not a filter such as eventType=GeographicSiteCreateEvent"
            )
        parameters[unquote_plus(name).strip()].append(unquote_plus(value))
    try:
        return read_conditions(parameters)
    except Invalid as error:
        raise Invalid("query", str(error).removeprefix("query: ")) from None
