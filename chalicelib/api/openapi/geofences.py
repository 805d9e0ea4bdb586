"""The models of geofences and their callbacks."""

from chalicelib.api.openapi.schema import (
    FLAG,
    NUMBER,
    TEXT,
    TIME,
    between,
    many,
    one_of,
    ours,
    record,
    ref,
    told,
)
from chalicelib.fleet.geofences import MAX_DWELL_S, MAX_FILTER_RADIUS_M, MAX_RADIUS_M
from chalicelib.fleet.presence import EventType

_THING = record({"type*": TEXT, "uri*": TEXT})
_AREAS = [
    record({"location*": told(TEXT, "The id of a stored location.")}),
    record({"site*": told(TEXT, "The id of a site.")}),
    record({"sites*": told(TEXT, "A filter of sites, such as `type=depot`. An empty one takes them all.")}),
    ref("Geometry"),  # last, as generated clients take the first that fits, and any object fits this one
]

SCHEMAS = {
    "Geofence": record(
        {
            "id": ours(TEXT),
            "href": ours(TEXT),
            "name": told(TEXT, "For people; up to 200 characters."),
            "area*": {"anyOf": _AREAS},
            "callback*": TEXT,
            "radius": told(
                between(0, MAX_RADIUS_M),
                f"Metres by which the area is widened; at most {MAX_FILTER_RADIUS_M:,} with `sites`.",
            ),
            "thing": told(_THING, "The only thing to watch. Default: all."),
            "dwellSeconds": told(between(1, MAX_DWELL_S), "How long a stay causes `geofence.dwelled`."),
            "created": ours(TIME),
            "disabled": ours(FLAG, "Its receiver answered 410."),
            "warnings": ours(many(TEXT), "On creation only: that no site passes the filter yet."),
        },
        "Naming sites or locations also needs the scope `places:read`.",
        {
            "area": {"type": "Point", "coordinates": [24.95, 60.17]},
            "radius": 100,
            "callback": "http://127.0.0.1:9000/fleet",
        },
    ),
    "GeofenceEvent": record(
        {
            "type*": one_of(EventType),
            "timestamp*": told(TIME, "By the thing's clock."),
            "data*": record(
                {
                    "geofence*": TEXT,
                    "thing*": _THING,
                    "position*": record({"latitude*": NUMBER, "longitude*": NUMBER, "accuracy": NUMBER}),
                    "site": told(TEXT, "Its id, if the geofence is on sites."),
                    "location": told(TEXT, "Its id, if the geofence is on a location."),
                }
            ),
        }
    ),
}
