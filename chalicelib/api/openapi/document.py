"""The OpenAPI 3.1 document, made from the registered routes and the models that their contracts name."""

import re
from collections import defaultdict
from functools import cache
from http import HTTPStatus

from chalicelib.api import oma
from chalicelib.api.dispatch import MOUNTS, Mount
from chalicelib.api.openapi import dynnav, geofences, ogc, overview, own, routing, tmf, trackers
from chalicelib.api.openapi.parameters import ANSWER_HEADERS, PARAMETERS
from chalicelib.api.openapi.schema import TEXT, Content, Schema, many, ref
from chalicelib.api.routing import Api, Operation
from chalicelib.documents.wire import GEOJSON, JSON, XML

_ABOUT = """Road routes that are watched against live traffic (OMA DynNav 1.0), and telecom locations and
sites (TM Forum TMF675 and TMF674). The examples fit the default map, central Helsinki.

To see a detour: under DynNav, create a trip and read its first `Route` link. Under Traffic, put an event
that closes a road on it. Then read the trip again, or subscribe to it first and be called back.

DynNav writes every JSON scalar as a string; requests may also use numbers and booleans. An error's text
names its cause. Map data is © OpenStreetMap contributors, under the ODbL."""

_SUBJECTS = {
    "DynNav": "Trips, routes, areas, POIs and subscriptions, for navigation apps.",
    "Traffic": "Closures and slow-downs, singly or from agencies' feeds.",
    "Routing": "Valhalla's, OSRM's and Mapbox's requests, under live traffic, for existing apps.",
    "Map": "The roads, for drawing them.",
    "Locations": "TMF675: points and shapes, how two relate, and where a thing is.",
    "Sites": "TMF674: places with an address, opening hours and parties.",
    "Addresses": "TMF673: the addresses of the map and of sites, and their validation.",
    "Things": "Positions that devices report.",
    "Layers": "OGC API Features: sites, locations, events and things, for GIS tools.",
    "Admin": "Keys, callbacks and dead letters.",
    "Service": "Health, the console and this reference.",
}
_FILE: Schema = {"schema": {"type": "string"}}
_BYTES: Content = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_IN_GEOJSON = ("TrafficEvent", "TrafficEvents", "LiveSpeeds", "MapTile", "MapRoads", "SiteClusters")
_SPECIAL: dict[str, Content] = {
    **{name: {GEOJSON: {"schema": ref(name)}} for name in _IN_GEOJSON},
    **{name: {media_type: {"schema": ref(name)}} for name, media_type in ogc.MEDIA_TYPES.items()},
    "RouteOrGeoJson": dynnav.route_content() | {"application/gpx+xml": _FILE},
    "FeedFile": {JSON: {"schema": ref("TrafficEvents")}, **_BYTES},
    "Page": {"text/html": _FILE},
    "File": _BYTES | {"*/*": {}},
}
_OWN_ERRORS = {"Routing": "RoutingError", "Layers": "OgcError"}
_UNVERSIONED = ("GeographicAddress", "GeographicSubAddress")
_DEFAULT_STATUS = {"POST": 201, "DELETE": 204}
_EXAMPLE_IDS = {"appId": "myapp", "queue": "routes", "profile": "driving", "collectionId": "sites"}
_EXAMPLE_IDS["coordinates"] = "24.938,60.166;24.951,60.175"


@cache
def describe() -> Schema:
    """The OpenAPI document. Each API appears under its first root, and its tag names the others."""
    roots: dict[Api, list[Mount]] = defaultdict(list)
    for mount in sorted(MOUNTS, key=lambda mount: not mount.title):
        roots[mount.api].append(mount)
    paths: dict[str, Schema] = defaultdict(dict)
    for api, (mount, *_) in roots.items():
        for operation in api.operations:
            path = (
                re.sub(r"_(\w)(?=\w*})", lambda found: found[1].upper(), _path_of(mount) + operation.path)
                or "/"
            )
            paths[path][operation.method.lower()] = _operation(mount, operation, path)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Waypost",
            "version": "1",
            "description": _ABOUT,
            "license": {"name": "Apache-2.0", "identifier": "Apache-2.0"},
        },
        "tags": [_tag(*mounts) for mounts in roots.values()],
        "paths": paths,
        "webhooks": {
            "dynnavNotification": _webhook("A watched resource has changed.", "notification"),
            "hubEvent": _webhook("A site, location or task has changed.", "HubEvent"),
            "geofenceEvent": _webhook("A thing has entered, left or dwelled in a geofence.", "GeofenceEvent"),
        },
        "components": {
            "schemas": dynnav.SCHEMAS
            | tmf.SCHEMAS
            | own.SCHEMAS
            | routing.SCHEMAS
            | geofences.SCHEMAS
            | ogc.SCHEMAS
            | overview.SCHEMAS
            | trackers.SCHEMAS,
            "parameters": PARAMETERS,
            "headers": ANSWER_HEADERS,
            "responses": {name: _error(name) for name in ("requestError", "TmfError", *_OWN_ERRORS.values())},
            "securitySchemes": {
                "key": {"type": "http", "scheme": "bearer", "description": "An open local server needs none."}
            },
        },
    }


def _path_of(mount: Mount) -> str:
    return "".join(f"/{part}" for part in mount.root)


def _tag(mount: Mount, *aliases: Mount) -> Schema:
    also = [_path_of(alias) for alias in aliases]
    subject = _SUBJECTS[mount.title.split()[0]]
    tag = {"name": mount.title, "description": subject, "x-root": _path_of(mount)}
    if not also:
        return tag
    return tag | {"description": f"{subject} Also under {', '.join(also)}", "x-aliases": also}


def _operation(mount: Mount, operation: Operation, path: str) -> Schema:
    contract, is_dynnav = operation.contract, "{appId}" in path
    summary = (operation.summary or "").partition("\n")[0].replace("`", "")  # viewers show it as plain text
    scopes = [scope.format(app_id="{appId}") for scope in operation.scopes]
    names = contract.get("parameters", "").split()
    names += ["resFormat", *["Prefer"] * (operation.method == "POST")] if is_dynnav else []
    error = "requestError" if mount.api.write_error is oma.write_error else "TmfError"
    error = _OWN_ERRORS.get(mount.title, error)
    statuses = contract.get("statuses", (_DEFAULT_STATUS.get(operation.method, 200),))
    described: Schema = {
        "tags": [mount.title],
        "operationId": _operation_id(mount, operation),
        "summary": summary,
        "description": f"Needs the scope `{'` or `'.join(scopes)}`." if scopes else "Needs no key.",
        "security": [{"key": [scope]} for scope in scopes],
        "parameters": [
            *map(_path_parameter, re.findall(r"\{(\w+)\}", path)),
            *(_component("parameters", name) for name in names),
        ],
        "responses": {str(status): _answer(status, contract.get("gives"), names) for status in statuses}
        | dict.fromkeys(("4XX", "503"), _component("responses", error)),
    }
    if takes := contract.get("takes"):
        described["requestBody"] = _request_body(takes)
    return described


def _request_body(model: str) -> Schema:
    """An operation's request body. XML is named only in the description, as generators cannot write it."""
    content = _content(model)
    body = {"required": True, "content": {name: each for name, each in content.items() if name != XML}}
    also = f"Also as `{XML}`, in the form that answers have."
    return body | {"description": also} if XML in content else body


def _operation_id(mount: Mount, operation: Operation) -> str:
    """An id such as getDynNavTripsRoutesById, which generated clients use as a method's name."""
    parts = [part for part in operation.path.split("/") if part]
    words = re.findall(r"[A-Za-z0-9]+", " ".join([mount.title, *(p for p in parts if p[0] != "{")]))
    ending = "ById" if parts and parts[-1][0] == "{" else ""
    return operation.method.lower() + "".join(word[0].upper() + word[1:] for word in words) + ending


def _path_parameter(name: str) -> Schema:
    example = {"example": _EXAMPLE_IDS[name]} if name in _EXAMPLE_IDS else {}
    return {"name": name, "in": "path", "required": True, "schema": TEXT, **example}


def _answer(status: int, model: str | None, parameters: list[str]) -> Schema:
    headers = {
        "Location": status == 201 and model != "Position",
        "Webhook-Secret": status == 201 and model in ("subscription", "Hub", "Geofence"),
        "Link": "after" in parameters or "offset" in parameters,
        "X-Total-Count": "offset" in parameters,
        "ETag": "fields" in parameters and "offset" not in parameters and model not in _UNVERSIONED,
        "Waypost-Warning": "reach" in parameters or model in ("GeographicSite", "Geofence"),
    }
    answer: Schema = {"description": HTTPStatus(status).phrase}
    if any(headers.values()):
        answer["headers"] = {name: _component("headers", name) for name, has in headers.items() if has}
    if model and status < 300:
        is_optional = "Prefer" in parameters
        answer["content"] = dynnav.content(model, "resourceReference") if is_optional else _content(model)
    return answer


def _content(model: str) -> Content:
    if model in dynnav.ROOTS:
        return dynnav.content(model)
    return _SPECIAL.get(model) or {
        JSON: {"schema": many(ref(model[:-2])) if model.endswith("[]") else ref(model)}
    }


def _error(model: str) -> Schema:
    return {
        "description": "Refused, or to be tried again. The body names the cause.",
        "headers": {"Retry-After": _component("headers", "Retry-After")},
        "content": _content(model),
    }


def _webhook(summary: str, model: str) -> Schema:
    signed = [
        {"name": f"webhook-{name}", "in": "header", "required": True, "schema": TEXT}
        for name in ("id", "timestamp", "signature")
    ]
    return {
        "post": {
            "summary": summary,
            "description": "Signed as Standard Webhooks, delivered at least once, and retried for 24 hours.",
            "parameters": signed,
            "requestBody": {"content": _content(model)},
            "responses": {"2XX": {"description": "Received"}, "410": {"description": "Send no more"}},
        }
    }


def _component(section: str, name: str) -> Schema:
    return {"$ref": f"#/components/{section}/{name}"}
