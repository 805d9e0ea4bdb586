"""The query parameters and headers that routes name in their contracts."""

from chalicelib.api.openapi.schema import COUNT, FLAG, NUMBER, TEXT, TIME, Schema, between, many, one_of


def _parameter(place: str, name: str, schema: Schema, about: str) -> tuple[str, Schema]:
    return name, {"name": name, "in": place, "description": about, "schema": schema}


_QUERY = [
    ("after", TEXT, "Where the page starts. It comes in the `Link` header of the page before."),
    ("alternatives", TEXT, "`true`, or how many at most."),
    ("annotations", TEXT, "What to give for each piece of a route or cell of a table, such as `duration`."),
    ("at", TIME, "Only events in force at this time. Default: now."),
    ("bbox", TEXT, "West,south,east,north. West greater than east crosses the antimeridian."),
    ("bearings", TEXT, "`degrees,tolerance` or nothing for each coordinate, with `;` between them."),
    ("city", TEXT, "Only addresses in this town. Any other attribute filters too."),
    ("cursor", TEXT, "Where the page starts. It comes in the `Link` header of the page before."),
    ("d", TEXT, "OwnTracks' device, in place of the header `X-Limit-D`."),
    ("datetime", TEXT, "A time, or `START/END` with `..` for an open end."),
    ("depart_at", TEXT, "An ISO 8601 time, local if it names no zone. Default: now."),
    ("destinations", TEXT, "Indexes of coordinates, with `;` between them. Default: all."),
    ("eId", many(TEXT), "Only these events."),
    ("exclude", TEXT, "Any of `toll,motorway,ferry,tunnel,unpaved,point(lon lat)`."),
    ("fields", TEXT, "The attributes to return, such as `name,address.city`."),
    ("geometries", one_of(["polyline", "polyline6", "geojson"]), "How turn-by-turn answers write lines."),
    ("id", TEXT, "The tracker's name for its device."),
    ("json", TEXT, "What a POST would have as its body."),
    ("keyId", TEXT, "The id of another key, whose hubs or geofences an admin is to be shown."),
    ("language", TEXT, "Of turn-by-turn directions, such as `de` or `pt-BR`."),
    ("lat", between(-90, 90), "With `lon` and `radius`: what is near, nearest first, with its `distance`."),
    ("limit", {"type": "integer", "minimum": 1}, "The most to take."),
    ("location", TEXT, "`LAT,LON` of the device. `lat` and `lon` will also do."),
    ("lon", between(-180, 180), "See `lat`."),
    ("maxAge", COUNT, "Only positions that are at most this many seconds old."),
    ("mode", one_of(["snapshot", "update"]), "A snapshot, the default, ends the events that it lacks."),
    ("name", TEXT, "Any attribute filters, by dotted path and with `.gt`, `.lte` and so on. Commas mean OR."),
    ("number", between(1, 100, "integer"), "How many roads."),
    ("offset", COUNT, "How many to skip."),
    ("openAt", TIME, "Only sites whose calendar has them open then."),
    ("overview", one_of(["simplified", "full", "false"]), "The route's whole line."),
    ("placed", FLAG, "`false` finds the sites that have no position."),
    ("postcode", TEXT, "Only addresses with this postcode."),
    ("q", TEXT, "An address or a name, or its start."),
    ("radius", NUMBER, "Metres. See `lat`."),
    ("reach", TEXT, "`LAT,LON`: the nearest, in order of their `travelSeconds` to there."),
    ("reachVehicle", TEXT, "For `reach`: a vehicle type, such as `lorry`. Default: `car`."),
    ("reference", TEXT, "A route's id, to get only what differs from it; or `none`, to get the whole."),
    (
        "resFormat",
        one_of(["JSON", "XML", "GeoJSON", "GPX", "OSRM"]),
        "It wins over `Accept`. The last three are for routes.",
    ),
    ("sort", TEXT, "Attributes to order by, such as `-status,name`."),
    ("source", TEXT, "Only this source's events."),
    ("sources", TEXT, "Indexes of coordinates, with `;` between them. Default: all."),
    ("state", one_of(["any", "failed"]), "Which deliveries."),
    ("status", TEXT, "Only those with this status."),
    ("steps", FLAG, "Whether to give turn-by-turn directions."),
    ("thing", many(TEXT), "`TYPE/URI`, such as `device/van7`, with a slash in the type as `%2F`. Up to 50."),
    ("streetName", TEXT, "Only addresses on this street, as the answers spell it."),
    ("streetNr", TEXT, "Only addresses with this house number."),
    ("timestamp", TEXT, "Of the position: seconds or milliseconds since 1970, or ISO 8601. Default: now."),
    ("timezone", TEXT, "The IANA zone of times that name none. Default: UTC."),
    ("type", TEXT, "Only things of this type, such as `device`."),
    ("u", TEXT, "OwnTracks' user, in place of the header `X-Limit-U`."),
    ("units", one_of(["km", "miles"]), "Of spoken distances."),
    ("uri", TEXT, "Only things with this `uri`. With `type`, that one thing is read directly."),
    ("zoom", between(0, 22, "integer"), "Of the map that is to show the clusters, with tiles of 256 pixels."),
]
_HEADERS = [
    (
        "If-Match",
        TEXT,
        "An `ETag` from an earlier answer. If the resource has changed since, the answer is 412.",
    ),
    ("Prefer", one_of(["return=minimal"]), "Answer with a `resourceReference` only."),
]

PARAMETERS = dict(
    [*(_parameter("query", *each) for each in _QUERY), *(_parameter("header", *each) for each in _HEADERS)]
)

ANSWER_HEADERS = {
    name: {"description": about, "schema": TEXT}
    for name, about in {
        "ETag": "For `If-Match`.",
        "Link": 'The next page, as `rel="next"`, if there is one.',
        "Location": "The new resource.",
        "Retry-After": "Seconds to wait, with 429 and 503.",
        "Waypost-Warning": "What was stored or found but could not be used. Percent-encoded UTF-8.",
        "Webhook-Secret": "Verifies the callbacks. It is not shown again.",
        "X-Total-Count": "How many match, unless counting would read over 10,000.",
    }.items()
}
