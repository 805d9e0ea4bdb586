"""The models of our own APIs: traffic, things, maps and admin."""

from chalicelib.access import scopes
from chalicelib.api.openapi.schema import (
    COUNT,
    FLAG,
    NUMBER,
    TEXT,
    TEXT_OR_NULL,
    TIME,
    between,
    many,
    one_of,
    ours,
    record,
    ref,
    told,
)
from chalicelib.maps.geocoder.model import Precision
from chalicelib.messaging.queues import Queue
from chalicelib.notify.deliveries import State
from chalicelib.traffic import codes, geojson
from chalicelib.traffic.model import WEEKDAYS, Effect

_CLOCK = {"type": "string", "pattern": "^[0-2][0-9]:[0-5][0-9](:[0-5][0-9])?$"}
_PERIODS = many(
    record({"start": TIME, "end": TIME, "days": many(one_of(WEEKDAYS)), "from": _CLOCK, "to": _CLOCK})
)
_SKIPPED = many(record({"id*": TEXT, "reason*": TEXT}))
_ZONE = told(TEXT, "An IANA name, such as Europe/Vaduz.")

_GEOJSON = {
    "Geometry": {
        "type": "object",
        "description": "A GeoJSON geometry, longitude first.",
        "properties": {
            "type": TEXT,
            "coordinates": told(many({}), "A position, or lists of them as deep as the type needs."),
            "geometries": many(ref("Geometry")),
        },
    },
    "Feature": record(
        {"type*": one_of(["Feature"]), "geometry*": ref("Geometry"), "properties*": {"type": "object"}}
    ),
}

_TRAFFIC = {
    "TrafficEvent": record(
        {
            "type*": one_of(["Feature"]),
            "id": ours(TEXT),
            "geometry*": ref("Geometry"),
            "properties*": record(
                {
                    "category*": one_of(codes.CATEGORIES.names),
                    "effect": one_of(Effect),
                    "speedKmh": told(between(*geojson.SPEEDS_KMH), "With the effect `slow`."),
                    "delaySeconds": told(between(*geojson.DELAYS_S), "With `slow`, in place of a speed."),
                    "direction": one_of(["both", "forward"]),
                    "bearing": told(between(0, 360), "Of the traffic that a point affects. North is 0."),
                    "vehicles": told(many(TEXT), "The vehicle types that it affects. Default: all."),
                    "severity": one_of(codes.SEVERITIES.names),
                    "description": TEXT | {"maxLength": geojson.MAX_DESCRIPTION_CHARS},
                    "start": TIME,
                    "end": TIME,
                    "schedule": record({"timezone*": _ZONE, "periods": _PERIODS, "exceptions": _PERIODS}),
                    "source": TEXT,
                    "revision": ours(COUNT),
                    "updated": ours(TIME),
                    "onRoad": ours(FLAG, "False if the geometry met no road of the map."),
                }
            ),
        },
        "A point affects the nearest road within 30 m, or every road that meets at its junction. "
        "A line affects the roads along it, and a polygon those inside it.",
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [24.9504, 60.17]},
            "properties": {"category": "accident", "effect": "closed"},
        },
    ),
    "TrafficEvents": record({"type*": one_of(["FeatureCollection"]), "features*": many(ref("TrafficEvent"))}),
    "FeedResult": record(
        {
            "format*": TEXT,
            **dict.fromkeys(("created*", "updated*", "unchanged*", "ended*"), COUNT),
            "skipped*": _SKIPPED,
            "skippedCount": told(COUNT, "Given where `skipped` is cut short."),
            "warnings*": _SKIPPED,
            "warningCount": told(COUNT, "Given where `warnings` is cut short."),
            "noRoad": told(COUNT, "Events that met no road of the map."),
            "swappedAxes": told(COUNT, "Those that would, with latitude and longitude exchanged."),
            "sites": record(
                dict.fromkeys(("read*", "withValue*", "outdated*", "notInTable*", "noRoad*", "used*"), COUNT)
                | {"inTable*": COUNT, "pending*": told(COUNT, "Not yet matched to the map.")},
                "Given for a file of speeds or a site table.",
            ),
            "warning": told(TEXT, "Why no speed could be used, such as a missing site table."),
        }
    ),
    "FeedSource": record(
        {
            "name": ours(TEXT),
            "url": told(TEXT, "Needed to poll. Answers mask its credentials."),
            "sitesUrl": told(TEXT, "The DATEX II site table that locates the speeds at `url`."),
            "headers": {"type": "object", "additionalProperties": TEXT},
            "intervalSeconds": between(10, 86_400, "integer"),
            "timezone": _ZONE,
            "mode": one_of(["snapshot", "update"]),
            "mapping": {
                "description": "How to read a JSON feed in no known format, or a shipped mapping's name.",
                "anyOf": [{"type": "object"}, TEXT],
            },
            **dict.fromkeys(("lastAttempt", "lastSuccess", "nextPoll", "sitesLoaded"), ours(TIME)),
            "lastResult": ours({"anyOf": [ref("FeedResult"), {"type": "null"}]}),
            "lastError": ours(TEXT_OR_NULL),
            "sitesError": ours(TEXT, "Why `sitesUrl` last failed."),
            "failures": ours(COUNT, "In a row."),
            "stale": ours(FLAG),
        },
        example={"url": "http://127.0.0.1:9000/datex.xml", "intervalSeconds": 120},
    ),
}

_ADMIN = {
    "Key": record(
        {
            "id": ours(TEXT),
            "key": ours(TEXT, "The secret. Only the answer that creates the key has it."),
            "name": TEXT,
            "scopes*": told(many(TEXT), f"Any of: dynnav:{{appId}}, {', '.join(scopes.FIXED)}."),
            "writesPerMinute": told(between(1, 10**7, "integer"), "In place of the stack's quota."),
            "created": ours(TIME),
        },
        example={"name": "vans", "scopes": ["dynnav:myapp"]},
    ),
    "Delivery": record(
        {
            "id*": told(TEXT, "The callback's `webhook-id`."),
            "state*": one_of(State),
            "subscription": told(TEXT, "Its app's id and its own."),
            "hub": TEXT,
            "geofence": TEXT,
            "summary": told(TEXT, "Of a geofence's event, such as `van7 entered depot`."),
            "receiver*": TEXT,
            "attempts*": COUNT,
            "lastError*": TEXT_OR_NULL,
            "correlationId*": TEXT,
            **dict.fromkeys(("created*", "lastAttempt", "nextAttempt"), TIME),
        }
    ),
    "Replays": record({"replayed*": many(TEXT), "skipped*": _SKIPPED}),
    "DeadLetters": record({f"{queue}*": COUNT for queue in Queue}),
    "Redrive": record({"moved*": COUNT}),
}

_BOX = told(many(NUMBER), "West, south, east, north.")
_DRAWN = told(many(ref("Feature")), "Each has a `class` and a `name`.")
_MAPS = {
    "Map": record(
        {
            "version*": TEXT,
            "bounds*": _BOX,
            "view*": told(_BOX, "The part of the bounds to show first."),
            "maxZoom*": COUNT,
            "credit*": told(TEXT, "To be shown with the map."),
        }
    ),
    "MapTile": record(
        {
            "type*": one_of(["FeatureCollection"]),
            "complete*": told(FLAG, "False if the tile has more roads than one request draws."),
            "features*": _DRAWN,
        }
    ),
    "Places": record({"type*": one_of(["FeatureCollection"]), "features*": many(ref("FoundPlace"))}),
    "FoundPlace": record(
        {
            "type*": one_of(["Feature"]),
            "geometry*": record({"type*": one_of(["Point"]), "coordinates*": many(NUMBER)}),
            "properties*": record(
                {
                    "label*": TEXT,
                    "precision*": told(
                        one_of(Precision), "Only a `door` is a house number that the map has."
                    ),
                    "score*": told(NUMBER, "From 0 to 1. Under 0.6 it is only a suggestion."),
                    "id": told(TEXT, "Of the site, or of the map's door or street."),
                    **dict.fromkeys(
                        ("name", "street", "number", "postcode", "town", "region", "country"), TEXT
                    ),
                    "distance": told(NUMBER, "Metres from `lat` and `lon`."),
                }
            ),
        }
    ),
    "MapRoads": record({"type*": one_of(["FeatureCollection"]), "features*": _DRAWN}),
}

_ENDS = dict.fromkeys(("from_lat*", "from_lon*", "to_lat*", "to_lon*"), NUMBER)
_SKIPPED = many(record({"index*": COUNT, "reason*": TEXT}))
_SPEEDS = {
    "LiveSpeeds": record(
        {
            "type*": one_of(["FeatureCollection"]),
            "complete*": told(FLAG, "False if `limit` left some out."),
            "features*": told(
                many(ref("Feature")),
                "Lines in the direction of travel, each with `name`, `speedKmh`, `usualKmh` and `measured`.",
            ),
        }
    ),
    "FinishedTrips": record({"trips*": many(record({"start*": TIME, **_ENDS, "seconds*": NUMBER}))}),
    "TripsRead": record(
        {
            "read*": told(COUNT, "Send those after this many again."),
            "skipped*": _SKIPPED,
            "seconds": many({"type": ["number", "null"]}),
        }
    ),
    "Track": record({"points*": many(record({"lat*": NUMBER, "lon*": NUMBER, "time*": TIME}))}),
    "TrackRead": record({"roads*": COUNT, "skipped*": _SKIPPED}),
}

SCHEMAS = {
    **_SPEEDS,
    **_MAPS,
    **_GEOJSON,
    **_TRAFFIC,
    **_ADMIN,
    "Position": record(
        {
            "thing*": record({"type*": TEXT, "uri*": TEXT}),
            "latitude*": between(-90, 90),
            "longitude*": between(-180, 180),
            "accuracy": told(NUMBER, "Metres."),
            "time": TIME,
        },
        example={"thing": {"type": "van", "uri": "7"}, "latitude": 60.17, "longitude": 24.95, "accuracy": 12},
    ),
    "Health": record({"status*": one_of(["ok"]), "map*": told(TEXT, "The version of the map in use.")}),
    "OpenApi": {"type": "object"},
}
