"""DynNav's documents. One schema serves XML and JSON, as `documents.oma.Document` does."""

from collections.abc import Mapping

from chalicelib.api.openapi.schema import TEXT, TIME, Content, Schema, many, one_of, ours, record, ref, told
from chalicelib.documents.wire import GEOJSON, JSON, XML
from chalicelib.maps.geocoder.model import Precision
from chalicelib.traffic import codes

_DECIMAL: Schema = {"type": "string", "pattern": r"^-?[0-9]+(\.[0-9]+)?$"}
_BOOLEAN = one_of(["true", "false"])
_KILOMETRES = ours(_DECIMAL, "Kilometres.")
_MINUTES = ours(_DECIMAL, "Minutes.")
_LINKS = many(ref("Link"))
_CREATED = {
    "clientCorrelator": told(TEXT, "Repeating it returns the first resource instead of making another."),
    "resourceURL": ours(TEXT),
}


def _element(members: Mapping[str, Schema], about: str | None = None, example: object = None) -> Schema:
    """The schema of an element. A name that starts with "@" is an attribute in XML."""
    marked = {
        name.removeprefix("@"): schema | ({"xml": {"attribute": True}} if name[0] == "@" else {})
        for name, schema in members.items()
    }
    return record(marked, about, example)


def _point(latitude: str, longitude: str, **more: object) -> Schema:
    return {"WGS84": {"latitude": latitude, "longitude": longitude, **more}}


def _list_of(name: str) -> Schema:
    return _element({f"{name}*": many(ref(name)), "link": _LINKS, "resourceURL*": TEXT})


_START, _END = _point("60.166", "24.938"), _point("60.175", "24.951")
_CIRCLE = {"location_coordinates": _point("60.17", "24.945", expansion={"radius_of_circle": "1000"})}

_PARTS = {
    "Link": _element({"@rel*": TEXT, "@href*": TEXT}),
    "Expansion": _element({"@radius_of_circle*": told(_DECIMAL, "Metres.")}),
    "WGS84": _element({"@latitude*": _DECIMAL, "@longitude*": _DECIMAL, "expansion": ref("Expansion")}),
    "Point": _element(
        {
            "WGS84*": ref("WGS84"),
            "location_descriptor": many(
                _element({"@descriptor_type": TEXT, "@description_type": TEXT, "@descriptor": TEXT})
            ),
        }
    ),
    "CivicAddress": _element(
        dict.fromkeys(("country", "A1", "A2", "A3", "A4", "A5", "A6", "RD", "HNO", "PC"), TEXT)
        | {
            "text": told(TEXT, "In place of the others: an address on one line, or a site's name."),
            "precision": ours(one_of(Precision), "Of `text`, or of a house number that the map lacks."),
        },
        "RFC 5139: A1 to A6 run from the state down to the street, RD is the road, HNO the house number.",
    ),
    "Stop": _element({"WGS84": ref("WGS84"), "address": ref("CivicAddress"), "link": ref("Link")}),
    "AreaEntry": _element(
        {
            **dict.fromkeys(("@level", "@branch", "@predecessor_branch"), _DECIMAL),
            "area_type": TEXT,
            "area_descriptor*": _element({"@area_name*": TEXT}),
        }
    ),
    "LocationContainer": _element(
        {
            "@language": TEXT,
            "location_coordinates": _element(
                {
                    "@location_type": TEXT,
                    "WGS84": ref("WGS84"),
                    "location_point": many(ref("Point")),
                    "direction": ours(_element({"@direction_type": TEXT})),
                }
            ),
            "location_descriptions": _element(
                {
                    "area_reference*": _element(
                        {
                            "@country": TEXT,
                            "@area_tree_version": TEXT,
                            "area_tree_entry*": many(ref("AreaEntry")),
                        }
                    )
                }
            ),
            "link": _LINKS,
            "expansion": ref("Expansion"),
        },
        "A circle (a point with an expansion), a polygon, a named area, or a link to a site or location.",
    ),
    "EventGroups": ours(many(_element({"category*": one_of(codes.CATEGORIES.names), "link*": _LINKS}))),
    "Segment": _element(
        {
            "firstSegment": told(_DECIMAL, "In a partial route: the first replaced segment, counted from 1."),
            "lastSegment": told(_DECIMAL, "In a partial route: the last replaced segment."),
            "endPoint*": ref("Point"),
            "linkName": TEXT,
            "distance": _KILOMETRES,
            "travellingTime": ours(_DECIMAL, "Minutes, with the delay."),
            "delay": _MINUTES,
            "speed": ours(_DECIMAL, "Metres a second."),
            "performance": ours(TEXT, "`closed`, or from `freely flowing traffic` to `stationary traffic`."),
            "arrivalTime": ours(TIME, "If the segment ends at a stop."),
            "estimated": ours(_BOOLEAN, "The segment matched no road."),
            "ferry": ours(_BOOLEAN, "The segment is a crossing by ferry."),
            "restriction": ours(TEXT, "The map's rule that closes the segment at the time of passing."),
        }
    ),
    "Poi": _element(
        {
            "@id*": TEXT,
            "label*": _element({"@primary": _BOOLEAN, "$t": told(TEXT, "In XML, the element's text.")}),
            "location*": _element({"point*": ref("WGS84")}),
            "category*": _element(
                {"@scheme": TEXT, "@term*": TEXT, "label": record({"lang": TEXT, "$t": TEXT})}
            ),
            "distance": told(_DECIMAL, "Kilometres from the route, or from the area's centre."),
            "routeDistance": told(_DECIMAL, "Kilometres along the route."),
        }
    ),
    "RoadTrafficMessage": _element(
        {
            "@message_id*": TEXT,
            "@version_number*": _DECIMAL,
            **dict.fromkeys(("@message_generation_time", "@start_time", "@stop_time"), TIME),
            "@severity_factor": TEXT,
            "summary": TEXT,
            "location_container*": ref("LocationContainer"),
            **{name: {"type": "object"} for name in codes.CATEGORY_ELEMENTS.values()},
        },
        "tpegML, with an element for the category, one if it closes the road, and one if it slows it. "
        "The first `location_point` has the names of the place: `road`, `junction with` and `town`.",
    ),
    "Exception": _element({"messageId*": TEXT, "text*": TEXT, "variables": many(TEXT)}),
}

_DOCUMENTS = {
    "trip": _element(
        {
            **{
                f"{end}{form}": ref(model)
                for end in ("origin", "destination")
                for form, model in (("WGS84", "Point"), ("Address", "CivicAddress"), ("Link", "Link"))
            },
            "waypoint": told(many(ref("Stop")), "In order. Each drops out when it is reached."),
            "heading": told(_DECIMAL, "The vehicle's direction at the origin, in degrees from north."),
            "accuracy": told(_DECIMAL, "Of the origin, in metres."),
            "startingTime": TIME,
            "vehicleType": _element({"@vehicle_type*": one_of(codes.VEHICLE_TYPES.names)}),
            "calculateRoute": _BOOLEAN,
            "link": ours(_LINKS, "The routes, best first."),
            **_CREATED,
        },
        "Each end is a point, an address, or a link to a site or location.",
        {"originWGS84": _START, "destinationWGS84": _END, "calculateRoute": "true"},
    ),
    "route": _element(
        {
            "partialRouteInformation": _BOOLEAN,
            "link": told(_LINKS, "A partial route links its `ReferenceRoute`."),
            "travellingTime": _MINUTES,
            "distance": _KILOMETRES,
            "arrivalTime": ours(TIME),
            "uTurn": ours(_BOOLEAN, "The vehicle must turn round to start on the route."),
            "origin": ref("Point"),
            "segment*": many(ref("Segment")),
            "events": ref("EventGroups"),
            "fullTravellingTime": _MINUTES,
            "fullDistance": _KILOMETRES,
            **_CREATED,
        },
        example={"origin": _START, "segment": [{"endPoint": _END}]},
    ),
    "area": _element(
        {
            "areaDesc*": ref("LocationContainer"),
            "startValidityTime": TIME,
            "endValidityTime": TIME,
            "events": ref("EventGroups"),
            **_CREATED,
        },
        example={"areaDesc": _CIRCLE},
    ),
    "event": _element({"road_traffic_message*": ref("RoadTrafficMessage"), "resourceURL*": TEXT}),
    "poiList": _element(
        {
            "category*": told(TEXT, "Such as `urn:service:fuel`. An unknown one is answered with the list."),
            "routeRange": told(_DECIMAL, "Along a route: metres from it. 0 is the roadside."),
            "area": ref("LocationContainer"),
            "pois": ours(_element({"poi*": many(ref("Poi"))})),
            **_CREATED,
        },
        example={"category": "urn:service:pharmacy", "routeRange": "200", "area": _CIRCLE},
    ),
    "subscription": _element(
        {
            "callbackReference*": _element(
                {"notifyURL*": TEXT, "callbackData": TEXT, "notificationFormat": one_of(["XML", "JSON"])}
            ),
            "link*": told(_LINKS, "The trips, routes and areas to watch."),
            "trackingProc": _BOOLEAN,
            "deviceLocationURI": told(TEXT, "A location server's URL, or `thing:{type}/{uri}`."),
            "arrivalChange": told(_DECIMAL, "Also call when the arrival moves by this many minutes."),
            "trackingError": ours(TEXT),
            "disabled": ours(_BOOLEAN, "The receiver answered 410."),
            **_CREATED,
        },
        example={
            "callbackReference": {"notifyURL": "http://127.0.0.1:9000/hook"},
            "link": [{"rel": "Trip", "href": "a trip's resourceURL"}],
        },
    ),
    "notification": _element(
        {"callbackData": TEXT, "link*": _LINKS, "arrivalTime": TIME, "arrived": _BOOLEAN}
    ),
    **{f"{name}List": _list_of(name) for name in ("trip", "area", "event", "subscription")},
    "poiListsSet": _element({"link*": _LINKS, "resourceURL*": TEXT}),
}
_COMMON = {
    "requestError": _element({"serviceException": ref("Exception"), "policyException": ref("Exception")}),
    "resourceReference": _element({"resourceURL*": TEXT}),
}

SCHEMAS = _PARTS | _DOCUMENTS | _COMMON
ROOTS = _DOCUMENTS.keys() | _COMMON.keys()


def content(*roots: str) -> Content:
    """The content of a body that is any of these documents. In JSON the root is a key round the content."""

    def as_json(root: str) -> Schema:
        examples = SCHEMAS[root].get("examples")
        return record({f"{root}*": ref(root)}, example=examples and {root: examples[0]})

    def as_xml(root: str) -> Schema:
        prefix = "common" if root in _COMMON else "dynnav"
        namespace = f"urn:oma:xml:rest:netapi:{prefix}:1"
        return ref(root) | {"xml": {"name": root, "prefix": prefix, "namespace": namespace}}

    return {
        media_type: {"schema": {"oneOf": list(map(write, roots))} if roots[1:] else write(roots[0])}
        for media_type, write in ((JSON, as_json), (XML, as_xml))
    }


def route_content() -> Content:
    """A route as DynNav, as GeoJSON, or turn-by-turn."""
    found = content("route")
    return (
        found
        | {JSON: {"schema": {"anyOf": [found[JSON]["schema"], ref("RoutingAnswer")]}}}
        | ROUTE_AS_GEOJSON
    )


ROUTE_AS_GEOJSON: Content = {
    GEOJSON: {
        "schema": record(
            {
                "type*": one_of(["FeatureCollection"]),
                "travellingTime": {"type": "number"},
                "distance": {"type": "number"},
                "arrivalTime": TIME,
                "uTurn": {"type": "boolean"},
                "features*": many(ref("Feature")),
            },
            "One LineString for each segment, in full detail, with the segment's figures as its properties.",
        )
    }
}
