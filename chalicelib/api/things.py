"""Where things are: their reports, in our own form or a GPS tracker's, and the list of the newest."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from typing import Any
from urllib.parse import unquote

from chalicelib import times
from chalicelib.access.scopes import LOCATE, POSITIONS_WRITE, PROBE
from chalicelib.api import geofences, trackers
from chalicelib.api.http import Reply, Request, json_reply, next_page
from chalicelib.api.routing import Api
from chalicelib.api.tmf.errors import write_error
from chalicelib.errors import Invalid
from chalicelib.fleet import things
from chalicelib.fleet.things import LastSeen, PositionFix, Thing, ThingFilter
from chalicelib.geo import planar
from chalicelib.geo.shape import Position
from chalicelib.values import Fields

PAGE_SIZE = 200
MOST_NAMED = 50  # things, whose trips one request reads

_REPORTERS = (POSITIONS_WRITE, LOCATE)
_LIST_PARAMETERS = ("type", "uri", "bbox", "maxAge", "reach", "reachVehicle", "after", "limit")

api = Api(write_error, (LOCATE,))
api.include(geofences.api)


@api.post("/positions", *_REPORTERS, takes="Position", gives="Position")
def report_position(request: Request) -> Reply:
    """Report a thing's position. The answer is its newest one, if the key may locate."""
    body = Fields(request.json)
    thing = Thing(body.child("thing").text("type"), body.child("thing").text("uri"))
    fix = _read_fix(body)
    newest = things.report(thing, fix, is_probe=request.caller.may(PROBE))
    return json_reply(_write_position(thing, newest if request.caller.may(LOCATE) else fix), 201)


@api.get("/osmand", *_REPORTERS, gives="Empty", parameters="id location timestamp")
@api.post("/osmand", *_REPORTERS, takes="OsmAndReport", gives="Empty", statuses=(200,))
def report_osmand(request: Request) -> Reply:
    """Take a position in OsmAnd's protocol, or from Traccar Client."""
    _store(request, trackers.read_osmand(request))
    return json_reply({})


@api.post(
    "/owntracks", *_REPORTERS, takes="OwnTracksMessage", gives="Empty[]", parameters="u d", statuses=(200,)
)
def report_owntracks(request: Request) -> Reply:
    """Take a message from OwnTracks in HTTP mode."""
    _store(request, trackers.read_owntracks(request))
    return json_reply([])


@api.post("/traccar", *_REPORTERS, takes="TraccarForward", gives="Empty", statuses=(200,))
def report_traccar(request: Request) -> Reply:
    """Take a position that a Traccar server forwards."""
    _store(request, trackers.read_traccar(request))
    return json_reply({})


@api.get("/things", gives="ThingPosition[]", parameters=" ".join(_LIST_PARAMETERS))
def list_things(request: Request) -> Reply:
    """List each thing's newest position."""
    for name in request.query:
        if name not in _LIST_PARAMETERS:
            raise Invalid(name[:60], f"is not a parameter of this list; use {', '.join(_LIST_PARAMETERS)}")
    area = planar.box(*request.box()) if request.parameter("bbox") else None
    max_age = timedelta(seconds=request.integer("maxAge", 0, 10**9, 0))
    since = times.now() - max_age if request.parameter("maxAge") else None
    wanted = ThingFilter(area, since, request.parameter("type"), request.parameter("uri"))
    if request.parameter("reach"):
        return _list_by_reach(request, wanted)
    if request.parameter("reachVehicle"):
        raise Invalid("reachVehicle", "has no effect without reach=LAT,LON")
    found, cursor = things.page(wanted, *request.page(PAGE_SIZE))
    link = next_page(request.url_with(after=cursor) if cursor else None)
    return json_reply(list(map(_write_seen, found))).with_headers(link)


@api.get("/trips", gives="ThingTrip[]", parameters="thing")
def list_trips(request: Request) -> Reply:
    """List the trips that follow these things, with their arrival times, in the apps that the key may use."""
    from chalicelib.api import thing_trips

    names = list(dict.fromkeys(request.query.get("thing", ())))
    if not 1 <= len(names) <= MOST_NAMED:
        raise Invalid("thing", f"is given {len(names):,} times; name 1 to {MOST_NAMED}, as thing=device/van7")
    return json_reply(thing_trips.write_trips(request, list(map(_read_thing, names))))


def _read_thing(name: str) -> Thing:
    kind, _, uri = name.strip().removeprefix("thing:").partition("/")
    if not (kind and uri):
        raise Invalid("thing", f"{name[:60]!r} is not a type and a uri, as device/van7 is")
    return Thing(unquote(kind), uri)


def _list_by_reach(request: Request, wanted: ThingFilter) -> Reply:
    from chalicelib.api.tmf import reach  # which loads the router

    goal, (_, limit) = reach.Goal.of(request), request.page(PAGE_SIZE)
    start = request.integer("after", 0, reach.MOST_TIMED, 0)
    circles = (planar.circle(goal.location.position, radius_m) for radius_m in reach.RADII_M)
    for searched in [wanted.area] if wanted.area else circles:
        if len(near := things.within(replace(wanted, area=searched), "reach")) > reach.MOST_TIMED:
            break
    placed = [(seen, seen.fix.position) for seen in near]
    timed, warnings = reach.by_travel_time(request, goal, placed, "things", is_more=False)
    members = [_write_seen(seen) | {"travelSeconds": travel_s} for seen, travel_s in timed[start:][:limit]]
    headers = next_page(request.url_with(after=str(start + limit)) if start + limit < len(timed) else None)
    headers |= {"Waypost-Warning": "; ".join(warnings)} if warnings else {}
    return json_reply(members).with_headers(headers)


def _store(request: Request, reports: Iterable[LastSeen]) -> None:
    """Stores the reports oldest first, so that none of a backlog counts as late."""
    for thing, fix in sorted(reports, key=lambda each: each.fix.time):
        things.report(thing, fix, is_probe=request.caller.may(PROBE))


def _read_fix(body: Fields) -> PositionFix:
    now = times.now()
    time = times.read_time(body.text("time"), "time") if body.has("time") else now
    trackers.check_not_ahead(time, "time", body.optional_text("time") or "")
    position = Position.checked(
        body.number("longitude", -180, 180), body.number("latitude", -180, 180), "latitude"
    )
    return PositionFix(position, body.number("accuracy", 0, 1e7) if body.has("accuracy") else None, time, now)


def _write_position(thing: Thing, fix: PositionFix) -> dict[str, Any]:
    return {
        "thing": {"type": thing.type, "uri": thing.uri},
        "latitude": fix.position.lat,
        "longitude": fix.position.lon,
        **({} if fix.accuracy_m is None else {"accuracy": fix.accuracy_m}),
        "time": times.write_time(fix.time),
    }


def _write_seen(seen: LastSeen) -> dict[str, Any]:
    speed_ms = seen.fix.speed_ms
    motion = {"speedKmh": speed_ms and round(speed_ms * 3.6, 1), "heading": seen.fix.heading}
    return _write_position(*seen) | {name: value for name, value in motion.items() if value is not None}
