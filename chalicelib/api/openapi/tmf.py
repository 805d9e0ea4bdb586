"""TM Forum's resources, from the attribute tables that check them. Clients may add others."""

from datetime import datetime
from typing import Any

from chalicelib.api.openapi.schema import (
    FLAG,
    NUMBER,
    TEXT,
    TIME,
    Schema,
    many,
    one_of,
    ours,
    record,
    ref,
    told,
)
from chalicelib.documents.tmf import (
    address_documents,
    attributes,
    location_documents,
    place_documents,
    site_documents,
)
from chalicelib.places import tasks


def _members(table: attributes.Schema) -> dict[str, Schema]:
    """The schemas of a table's attributes. None is required, as `fields` may leave any out."""

    def schema_of(kind: Any) -> Schema:
        if kind in (str, datetime):
            return TEXT if kind is str else TIME
        return many(schema_of(kind[0])) if isinstance(kind, list) else record(_members(kind))

    return {name.rstrip("*"): schema_of(kind) for name, kind in table.items()}


_IDENTITY = {"id": told(TEXT, "May be chosen on creation."), "href": ours(TEXT)}
_TASK = {
    "id": ours(TEXT),
    "href": ours(TEXT),
    "status": ours(one_of([tasks.IN_PROGRESS, tasks.DONE, tasks.TERMINATED, tasks.REJECTED])),
    "reason": ours(TEXT, "Why there is no result."),
    "time": ours(TIME),
}
_LOCATION = ref("GeographicLocation")
_MAST = {"name": "Mast", "geometryType": "point", "geometry": [{"x": "60.1699", "y": "24.9384"}]}
_HARBOUR = {"name": "Harbour", "geoJson": {"type": "Point", "coordinates": [24.956, 60.167]}}
_RELATIONS = ("disjoint", "touches", "crosses", "overlaps", "contains", "within", "equals")

_NEARNESS = {"distance": ours(NUMBER, "Metres, in a list with `lat`, `lon` and `radius`.")}
_LOCATION_MEMBERS = {
    **_members(location_documents.ATTRIBUTES),
    **_IDENTITY,
    "geometryType": told(TEXT, "R17.5: point, multipoint, line, graph, ring or polygon."),
    "spatialRef": told(TEXT, "R17.5: WGS84 (x is latitude), CRS84, an EPSG code (x is easting) or a name."),
    "geometry": many(record(dict.fromkeys(("x", "y", "z", "accuracy", "spatialRef"), TEXT))),
    "time": ours({}, "Of a location that a task found: when the thing was there."),
    "geoJson": told(ref("Geometry"), "v4, and shapes with holes or several parts."),
    "bbox": many(NUMBER),
    "source": ours(TEXT, "`gazetteer` on the location that the map has for a site's address."),
    "sourcePoint": ours(TEXT, "That location as a geo URI. Coordinates that differ are a correction."),
    "precision": ours(TEXT, "Of that location: `door`, `interpolated` or `street`."),
}
_ADDRESS_MEMBERS = _members(place_documents.ADDRESS_ATTRIBUTES) | {
    "geographicLocation": _LOCATION,
    "geographicSubAddress": many(ref("GeographicSubAddress")),
}
_ADDRESS = ref("GeographicAddress")

SCHEMAS = {
    "GeographicLocation": record(
        _LOCATION_MEMBERS | _NEARNESS,
        "Either release reads both forms of geometry, and answers in its own. R17.5 needs a `name`.",
        _MAST,
    ),
    "GeographicAddress": record(_ADDRESS_MEMBERS | _NEARNESS),
    "GeographicSubAddress": record(_members(address_documents.SUB_ADDRESS)),
    "GeographicAddressValidation": record(
        {
            "id": ours(TEXT),
            "href": ours(TEXT),
            **_members(attributes.TYPED),
            "submittedGeographicAddress": told(_ADDRESS, "In parts, by id, or on one line as its `name`."),
            "provideAlternative": told(FLAG, "Default: false."),
            "state": ours(one_of(address_documents.STATES)),
            "validationDate": ours(TIME),
            "validationResult": ours(TEXT, "`success` (the map has that door), `partial` or `fails`."),
            "reason": ours(TEXT, "Why it is no success."),
            "validGeographicAddress": ours(_ADDRESS),
            "alternateGeographicAddress": ours(many(_ADDRESS)),
        },
        example={
            "submittedGeographicAddress": {"streetName": "Unioninkatu", "streetNr": "36"},
            "provideAlternative": True,
        },
    ),
    "Place": record(
        {
            **_LOCATION_MEMBERS,
            **_ADDRESS_MEMBERS,
            **dict.fromkeys(("role", "x", "y", "z"), TEXT),
            "geographicAddress": ref("GeographicAddress"),
        },
        "An address, a location, a MEFGeographicPoint or a reference, told apart by `@type`.",
    ),
    "GeographicSite": record(
        {
            **_IDENTITY,
            **_members(site_documents.ATTRIBUTES),
            "address": told(ref("GeographicAddress"), "R17.5."),
            "geographicLocation": told(_LOCATION, "R17.5: by value or by reference."),
            "place": told(many(ref("Place")), "v4, and in R17.5 any further places."),
            **_NEARNESS,
            "travelSeconds": ours(NUMBER, "In a list with `reach`."),
            "placed": ours(FLAG, "Given, as false, if the site has no position."),
        },
        "R17.5 needs a `name`, and an address or a location. v4 needs nothing.",
        {"name": "Depot", "code": "D1", "geographicLocation": _MAST},
    ),
    "RetrieveLocationRelation": record(
        {
            **_TASK,
            "location": told(many(_LOCATION), "Two locations, by id, href or value."),
            "geographicLocation": many(_LOCATION),
            "locationA": _LOCATION,
            "locationB": _LOCATION,
            "distance": ours(TEXT, "Metres on the WGS84 ellipsoid. Empty until the task is done."),
            "relation": ours(one_of(_RELATIONS), "How the first stands to the second."),
            "intersection": ours(many(_LOCATION)),
        },
        example={"location": [_MAST, _HARBOUR]},
    ),
    "RetrieveGeographicLocation": record(
        {
            **_TASK,
            "thing": record({"type": TEXT, "uri": TEXT}),
            "requestedAccuracy": {"type": "number", "minimum": 0, "description": "Metres."},
            "geographicLocation": ours(_LOCATION),
        },
        example={"thing": {"type": "van", "uri": "7"}},
    ),
    "Hub": record(
        {
            "id": ours(TEXT),
            "callback*": TEXT,
            "query": told(TEXT, "Filters on the event or its resource, as in a list's query string."),
            "disabled": ours(FLAG, "The receiver answered 410."),
        },
        example={"callback": "http://127.0.0.1:9000/listener"},
    ),
    "HubEvent": record(
        {
            "eventId*": TEXT,
            "eventTime*": TIME,
            "eventType*": TEXT,
            "event*": {
                "type": "object",
                "description": "The resource as the change left it, under its name.",
            },
        }
    ),
    # One media type, as a generated client cannot choose between several when one body is a list.
    "Patch": {
        "oneOf": [ref("MergePatch"), ref("JsonPatch")],
        "description": "An object is a merge patch, and a list a JSON Patch. Either may also be sent as its "
        "own media type, and TM Forum's JSON Patch Query as `application/json-patch-query+json`.",
    },
    "MergePatch": {"type": "object", "examples": [{"name": "Renamed"}]},
    "JsonPatch": many(
        record(
            {
                "op*": one_of(["add", "remove", "replace", "move", "copy", "test"]),
                "path*": TEXT,
                "from": TEXT,
                "value": {},
            },
            example={"op": "replace", "path": "/name", "value": "Renamed"},
        )
    ),
    "TmfError": record(
        {"code*": {"type": ["integer", "string"]}, "reason*": TEXT, "message": TEXT, "status": TEXT}
    ),
}
