"""The operations on geofences. They import the callback machinery late, to spare a report's cold start."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote_plus

from chalicelib import times
from chalicelib.access.scopes import ADMIN, LOCATE
from chalicelib.api.http import NO_CONTENT, Reply, Request, fitting, json_reply, next_page
from chalicelib.api.routing import Api
from chalicelib.api.tmf.errors import write_error
from chalicelib.documents.wire import JSON, check_id, json_bytes, url_of
from chalicelib.errors import Invalid
from chalicelib.fleet.things import Thing
from chalicelib.geo.geojson import read_geometry, write_geometry
from chalicelib.geo.shape import Shape
from chalicelib.values import Fields

if TYPE_CHECKING:
    from chalicelib.fleet.geofences import AreaKind, Geofence, Terms

_PAGE = 100
_AREAS = 'a GeoJSON geometry, {"location": id}, {"site": id} or {"sites": filter}'
_SETTINGS = ("callback", "radius", "thing", "dwellSeconds")
_MEMBERS = ("area", *_SETTINGS, "name")
_READ_ONLY = ("id", "href", "created", "disabled", "warnings")  # ignored, so that an answer can be sent back
_PLACES = ("location", "site", "sites")
_GEOJSON = ("type", "coordinates", "geometries", "geometry", "properties", "id", "bbox", "crs")
_SYNONYMS = {
    "id": "uri", "device": "thing", "url": "callback", "webhook": "callback", "notifyurl": "callback",
    "geometry": "area", "buffer": "radius", "distance": "radius",
}  # fmt: skip
_LIST_OPTIONS = ("fields", "offset", "limit", "sort", "cursor", "reach", "reachVehicle", "travelSeconds")
_NO_SITE = "No site passes the filter in area.sites now, so the fence is silent until one does"

api = Api(write_error, (LOCATE,))


@api.post("/geofences", takes="Geofence", gives="Geofence")
def create_geofence(request: Request) -> Reply:
    """Watch an area for things. The signing secret comes in the `Webhook-Secret` header."""
    from chalicelib.fleet import geofences

    terms, geometry = _read(request.json)
    has_radius = Fields(request.json).has("radius")
    fence = geofences.create(terms, geometry, request.base_url, request.caller, is_radius_given=has_radius)
    document = _write(fence, request)
    headers = {"Location": document["href"], "Webhook-Secret": fence.secret, "Cache-Control": "no-store"}
    if terms.kind is geofences.AreaKind.SITES and _matches_no_site(fence):
        document["warnings"], headers["Waypost-Warning"] = [_NO_SITE], _NO_SITE
    return json_reply(document, 201).with_headers(headers)


@api.get("/geofences", gives="Geofence[]", parameters="after limit keyId")
def list_geofences(request: Request) -> Reply:
    """List this key's geofences, oldest first."""
    from chalicelib.fleet import geofences

    key_id = request.caller.key_id
    if (named := request.parameter("keyId")) and named != key_id:
        request.caller.require(ADMIN, to="list another key's geofences")
        key_id = check_id(named, "keyId")
    after, limit = request.page(_PAGE)
    cursors = []

    def written(cursor: str, fence: "Geofence") -> bytes:
        cursors.append(cursor)
        return json_bytes(_write(fence, request))

    shown = fitting(written(*each) for each in islice(geofences.owned_by(key_id, after), limit + 1))[:limit]
    following = request.url_with(after=cursors[len(shown) - 1]) if len(cursors) > len(shown) else None
    return Reply(200, b"[" + b",".join(shown) + b"]", {"Content-Type": JSON} | next_page(following))


@api.get("/geofences/{id}", gives="Geofence")
def read_geofence(request: Request, id: str) -> Reply:
    """Read a geofence."""
    from chalicelib.fleet import geofences

    return json_reply(_write(geofences.load(id, request.caller).value, request))


@api.delete("/geofences/{id}")
def delete_geofence(request: Request, id: str) -> Reply:
    """Remove a geofence, and drop its waiting callbacks."""
    from chalicelib.fleet import geofences

    geofences.delete(id, request.caller)
    return NO_CONTENT


def _read(document: Any) -> tuple["Terms", Shape | None]:
    from chalicelib.fleet.geofences import MAX_DWELL_S, MAX_FILTER_RADIUS_M, MAX_RADIUS_M, AreaKind, Terms
    from chalicelib.net import check_url

    body = Fields(document)
    _refuse_unknown(document, "", _MEMBERS, _READ_ONLY)
    kind, reference, geometry = _read_area(body.raw("area"))
    callback = body.text("callback")
    check_url(callback, "callback")
    largest_m = MAX_FILTER_RADIUS_M if kind is AreaKind.SITES else MAX_RADIUS_M
    radius_m = body.number("radius", 0, largest_m) if body.has("radius") else 0
    thing = body.child("thing") if body.has("thing") else None
    if thing:
        _refuse_unknown(thing.members, "thing", ("type", "uri"))
    dwell_s = body.number("dwellSeconds", 1, MAX_DWELL_S) if body.has("dwellSeconds") else None
    only = Thing(thing.text("type"), thing.text("uri")) if thing else None
    return Terms(
        kind, reference, callback, radius_m, only, dwell_s, body.optional_text("name", 200)
    ), geometry


def _read_area(area: object) -> tuple["AreaKind", str, Shape | None]:
    from chalicelib.fleet.geofences import AreaKind

    if not isinstance(area, dict):
        raise Invalid("area", f"must be {_AREAS}")
    if "type" in area:
        _refuse_misplaced(area, "area")
    else:
        _refuse_unknown(area, "area", _PLACES, _GEOJSON if "coordinates" in area else ())
    named = [
        kind for kind in (AreaKind.LOCATION, AreaKind.SITE, AreaKind.SITES) if area.get(kind) is not None
    ]
    if len(named) + ("type" in area) != 1:
        raise Invalid("area", f"must be exactly one of {_AREAS}")
    if area.get("type") == "Feature":
        _refuse_misplaced(area.get("geometry"), "area.geometry")
        return AreaKind.GEOMETRY, "", read_geometry(area.get("geometry"), "area.geometry")
    if not named:
        return AreaKind.GEOMETRY, "", read_geometry(area, "area")
    (kind,), fields = named, Fields(area, "area")
    if kind is not AreaKind.SITES:
        return kind, check_id(fields.text(kind), fields.name(kind)), None
    if not isinstance(area[kind], str):
        raise Invalid("area.sites", 'must be a filter such as "type=depot", or "" for every site')
    return kind, _checked_filter(fields.optional_text(kind) or ""), None


def _refuse_unknown(
    given: Collection[str], path: str, known: Collection[str], ignored: Collection[str] = ()
) -> None:
    allowed = {each.casefold() for each in (*known, *ignored)}
    for name in given:
        if name.strip().casefold() in allowed:
            continue
        if meant := _likely(name, known):
            advice = f"did you mean {meant!r}?"
        elif path and (meant := _likely(name, _MEMBERS)):
            advice = f"did you mean {meant!r}, beside {path!r}?"
        elif not path and (meant := _likely(name, _PLACES)):
            advice = f"did you mean {meant!r}, inside 'area'?"
        else:
            advice = f"the members are {', '.join(known)}"
        raise Invalid(f"{path}.{name[:60]}" if path else name[:60], f"is not known here; {advice}")


def _refuse_misplaced(geojson: object, path: str) -> None:
    """GeoJSON may have foreign members, so only those that seem meant for the fence are refused."""
    for name in geojson if isinstance(geojson, dict) else ():
        if name not in _GEOJSON and (meant := _likely(name, _SETTINGS)):
            raise Invalid(f"{path}.{name[:60]}", f"is not known here; did you mean {meant!r}, beside 'area'?")


def _likely(name: str, known: Collection[str]) -> str | None:
    from difflib import get_close_matches

    typed, spellings = name[:60].strip().casefold(), {each.casefold(): each for each in known}
    guesses = [
        *get_close_matches(typed, spellings, n=1, cutoff=0.75),
        *(each for each in spellings if len(typed) > 3 and typed[:5] == each[:5]),
        _SYNONYMS.get(typed, ""),
    ]
    return next((spellings[each] for each in guesses if each in spellings), None)


def _matches_no_site(fence: "Geofence") -> bool:
    """Whether no site passes the fence's filter in either release. False if there are too many to tell."""
    from chalicelib.documents.tmf.dialect import site_dialects
    from chalicelib.documents.tmf.queries import read_query
    from chalicelib.documents.tmf.resources import SITE
    from chalicelib.places.search import Search

    dialects = site_dialects(fence.base_url)
    asked = read_query(fence.terms.reference)
    query = replace(
        asked,
        filters=[replace(each, path=("site", *each.path)) for each in asked.filters],
        terms={("site", *path): term for each in dialects for path, term in SITE.terms_in(each).items()},
        limit=1,
    )
    search = Search(
        SITE.repository, query, lambda site: {"site": [SITE.searchable(site, each) for each in dialects]}
    )
    try:
        page = search.page()
    except Invalid:
        return False
    return not page.matches and page.next_after is None


def _checked_filter(text: str) -> str:
    from chalicelib.documents.tmf.queries import read_query

    for part in re.split("[&;]", text.lstrip("?")):
        if (name := re.split("[=<>!.]", unquote_plus(part))[0].strip()) in _LIST_OPTIONS:
            raise Invalid("area.sites", f"{name!r} is an option of a list, not a filter such as type=depot")
    try:
        read_query(text)
    except Invalid as error:
        reason = error.reason.replace("eventType=GeographicSiteCreateEvent", "type=depot")
        raise Invalid("area.sites", reason) from None
    return text


def _write(fence: "Geofence", request: Request) -> dict[str, Any]:
    from chalicelib.fleet.geofences import AreaKind

    terms = fence.terms
    is_drawn = terms.kind is AreaKind.GEOMETRY
    optional = {
        "name": terms.name,
        "radius": terms.radius_m,
        "thing": terms.thing and {"type": terms.thing.type, "uri": terms.thing.uri},
        "dwellSeconds": terms.dwell_s,
        "disabled": fence.disabled,
    }
    return {
        "id": fence.id,
        "href": url_of(request.root_url, "geofences", fence.id),
        "area": write_geometry(fence.shape) if is_drawn and fence.shape else {terms.kind: terms.reference},
        "callback": terms.callback,
        "created": times.write_time(fence.created_at),
    } | {name: value for name, value in optional.items() if value}
