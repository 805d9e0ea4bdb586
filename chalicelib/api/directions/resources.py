"""The operations under /routing. They store nothing."""

from collections.abc import Sequence
from typing import Any

import valhalla

from chalicelib.access import quotas
from chalicelib.access.scopes import ROUTING
from chalicelib.api import gpx
from chalicelib.api.directions import errors, matrices, options, osrm_requests, valhalla_requests
from chalicelib.api.directions.options import MAX_ALTERNATIVES, Options
from chalicelib.api.directions.osrm_answers import Detail, OsrmWriter, write_waypoint
from chalicelib.api.directions.valhalla_answers import ValhallaWriter, passed_stops
from chalicelib.api.http import Reply, Request, json_reply
from chalicelib.api.routing import Api
from chalicelib.errors import Invalid
from chalicelib.maps.current import current_map
from chalicelib.maps.ends import nearest_roads
from chalicelib.maps.roads import OffTheMap
from chalicelib.navigation import queries, travel_times
from chalicelib.navigation.queries import MAX_LOCATIONS, Location, Plan, Profile
from chalicelib.navigation.travel_times import MAX_PLACES
from chalicelib.traffic.model import Event

type Json = dict[str, Any]

MAX_NEAREST = 100

_ISOCHRONE_UNITS = 10  # of a quota; a route takes one for each leg, and a matrix one for each place
_OSRM_PARAMETERS = "alternatives steps geometries overview annotations bearings exclude language depart_at"

api = Api(errors.write_error, (ROUTING,))


@api.get("/route", gives="RoutingAnswer", parameters="json")
@api.post("/route", takes="ValhallaRoute", gives="RoutingAnswer", statuses=(200,))
def route(request: Request) -> Reply:
    """Plan a route, as Valhalla does."""
    return _valhalla_route(request, is_ordered=True)


@api.get("/optimized_route", gives="RoutingAnswer", parameters="json")
@api.post("/optimized_route", takes="ValhallaRoute", gives="RoutingAnswer", statuses=(200,))
def optimized_route(request: Request) -> Reply:
    """Plan a route with its stops in the quickest order, as Valhalla does."""
    return _valhalla_route(request, is_ordered=False)


@api.get("/sources_to_targets", gives="RoutingAnswer", parameters="json")
@api.post("/sources_to_targets", takes="ValhallaMatrix", gives="RoutingAnswer", statuses=(200,))
def sources_to_targets(request: Request) -> Reply:
    """Time every pair of a source and a target, as Valhalla does."""
    body, warnings = valhalla_requests.read_body(request), list[str]()
    sources, targets = (
        valhalla_requests.read_locations(body, n, 1, MAX_PLACES) for n in ("sources", "targets")
    )
    profile, wording = (
        valhalla_requests.read_profile(body, sources[0]),
        valhalla_requests.read_wording(body, []),
    )
    format, is_verbose = valhalla_requests.read_format(body, "json", "osrm"), body.boolean("verbose", True)
    body.accept_default("shape_format", "no_shape")
    with quotas.spending(request.caller, len(sources) + len(targets)):
        found = travel_times.matrix(sources, targets, profile, warnings)
    if format == "osrm":
        return _reply(matrices.as_osrm(found, sources, targets, profile.router), body, warnings)
    return _reply(
        matrices.as_valhalla(found, in_miles=wording.in_miles, is_verbose=is_verbose), body, warnings
    )


@api.get("/isochrone", gives="RoutingAnswer", parameters="json")
@api.post("/isochrone", takes="ValhallaIsochrone", gives="RoutingAnswer", statuses=(200,))
def isochrone(request: Request) -> Reply:
    """Outline what can be reached in a time or a distance, as Valhalla does."""
    body, warnings = valhalla_requests.read_body(request), list[str]()
    (centre,) = valhalla_requests.read_locations(body, "locations", 1, 1)
    profile, contours = valhalla_requests.read_profile(body, centre), valhalla_requests.read_isochrone(body)
    valhalla_requests.read_format(body, "json")
    with quotas.spending(request.caller, _ISOCHRONE_UNITS):
        return _reply(travel_times.isochrone(centre, profile, contours, warnings), body, warnings)


@api.get("/status", gives="RoutingAnswer")
@api.post("/status", gives="RoutingAnswer", statuses=(200,))
def status(request: Request) -> Reply:
    """Read the engine's version and the actions that are offered."""
    actions = ["status", "route", "optimized_route", "sources_to_targets", "isochrone"]
    about = {"version": valhalla.__version__, "tileset_last_modified": 0, "available_actions": actions}
    return json_reply(about | {"map_version": current_map().version})


@api.get("/route/v1/{profile}/{coordinates}", gives="RoutingAnswer", parameters=_OSRM_PARAMETERS)
def osrm_route(request: Request, profile: str, coordinates: str) -> Reply:
    """Plan a route, as OSRM does."""
    return _osrm_route(request, osrm_requests.read_query(request), profile, coordinates)


@api.get("/directions/v5/mapbox/{profile}/{coordinates}", gives="RoutingAnswer", parameters=_OSRM_PARAMETERS)
@api.post("/directions/v5/mapbox/{profile}", gives="RoutingAnswer", statuses=(200,))
def mapbox_route(request: Request, profile: str, coordinates: str = "") -> Reply:
    """Plan a route, as Mapbox does. A POST has `coordinates` and the other parameters in a form."""
    query = osrm_requests.read_query(request)
    return _osrm_route(request, query, profile, coordinates or query.text("coordinates"))


@api.get(
    "/table/v1/{profile}/{coordinates}", gives="RoutingAnswer", parameters="sources destinations annotations"
)
def osrm_table(request: Request, profile: str, coordinates: str) -> Reply:
    """Time every pair of a source and a destination, as OSRM does."""
    query, warnings = osrm_requests.read_query(request), list[str]()
    places = osrm_requests.read_locations(coordinates, query, 1, MAX_PLACES)
    sources, targets = (
        [places[at] for at in osrm_requests.read_indexes(query, name, len(places))]
        for name in ("sources", "destinations")
    )
    rules = osrm_requests.read_profile(profile, query, places[0])
    wanted = {
        each.strip() for each in (query.optional_text("annotations") or "duration").casefold().split(",")
    }
    if not wanted <= {"duration", "distance"}:
        raise Invalid("annotations", "must be duration, distance, or both with a comma between them")
    with quotas.spending(request.caller, len(sources) + len(targets)):
        found = travel_times.matrix(sources, targets, rules, warnings)
    return _reply(matrices.as_osrm(found, sources, targets, rules.router, wanted), query, warnings)


@api.get("/nearest/v1/{profile}/{coordinates}", gives="RoutingAnswer", parameters="number")
def osrm_nearest(request: Request, profile: str, coordinates: str) -> Reply:
    """Find the nearest roads, as OSRM does."""
    query = osrm_requests.read_query(request)
    (place,) = osrm_requests.read_locations(coordinates, query, 1, 1)
    count = query.integer("number", 1, MAX_NEAREST) if query.has("number") else 1
    vehicle, router = options.read_vehicle(profile, "profile"), current_map().router
    with quotas.spending(request.caller):
        roads = nearest_roads(router.engine, router.road_index, place.position, vehicle, place.field, count)
    found = [write_waypoint(position, name, place.position) for position, name in roads]
    if not (waypoints := [each for each in found if each["distance"] <= place.reach_m]):
        raise OffTheMap(place.field, f"has no road within {place.reach_m:g} m")
    return _reply({"code": "Ok", "waypoints": waypoints}, query, [])


def _valhalla_route(request: Request, *, is_ordered: bool) -> Reply:
    body, warnings = valhalla_requests.read_body(request), list[str]()
    locations = valhalla_requests.read_locations(body, "locations", 2, MAX_LOCATIONS, is_route=True)
    profile = valhalla_requests.read_profile(body, locations[0])
    wording, directions = (
        valhalla_requests.read_wording(body, warnings),
        valhalla_requests.read_directions_type(body),
    )
    alternatives = (
        min(body.integer("alternates", 0, 1_000), MAX_ALTERNATIVES) if body.has("alternates") else 0
    )
    format = valhalla_requests.read_format(body, "json", "osrm", "gpx")
    detail = valhalla_requests.read_detail(body, wording, directions != "none") if format == "osrm" else None
    body.accept_default("shape_format", "polyline6")
    flags = {
        "roundabout_exits": body.boolean("roundabout_exits", True),
        "turn_lanes": body.boolean("turn_lanes"),
    }
    with quotas.spending(request.caller, len(locations) - 1 if is_ordered else 3 * len(locations)):
        order = (
            range(len(locations)) if is_ordered else travel_times.in_best_order(locations, profile, warnings)
        )
        locations = [locations[number] for number in order]
        plan = queries.plan(locations, profile, alternatives, warnings)
    if detail:
        answer = _as_osrm(plan, locations, profile, detail)
        if not is_ordered:
            for waypoint, number in zip(answer["waypoints"], _at_breaks(order, locations), strict=True):
                waypoint["original_index"] = number
        return _reply(answer, body, warnings)
    if format == "gpx":
        return gpx.reply(plan.routes[0], "\n".join(warnings + body.warnings()))
    traced = flags | {"directions_type": directions}
    writer = ValhallaWriter(profile.router, profile.vehicle, _events(plan, profile), wording, traced)
    return _reply(writer.answer(plan, locations, order), body, warnings)


def _osrm_route(request: Request, query: Options, profile_name: str, coordinates: str) -> Reply:
    warnings: list[str] = []
    locations = osrm_requests.as_stops(
        osrm_requests.read_locations(coordinates, query, 2, MAX_LOCATIONS), query
    )
    profile = osrm_requests.read_profile(profile_name, query, locations[0])
    detail, alternatives = osrm_requests.read_detail(query, warnings), osrm_requests.read_alternatives(query)
    skips_waypoints = query.boolean("skip_waypoints")
    with quotas.spending(request.caller, len(locations) - 1):
        answer = _as_osrm(
            queries.plan(locations, profile, alternatives, warnings), locations, profile, detail
        )
    return _reply(
        {k: v for k, v in answer.items() if k != "waypoints" or not skips_waypoints}, query, warnings
    )


def _as_osrm(plan: Plan, locations: Sequence[Location], profile: Profile, detail: Detail) -> Json:
    asked = [(each.position, each.name) for each in _at_breaks(locations, locations)]
    writer = OsrmWriter(profile.router, profile.vehicle, _events(plan, profile), detail)
    return writer.answer(plan.routes, asked, passed_stops(locations))


def _at_breaks[T](values: Sequence[T], locations: Sequence[Location]) -> list[T]:
    passed = passed_stops(locations)
    return [value for number, value in enumerate(values) if number - 1 not in passed]


def _events(plan: Plan, profile: Profile) -> dict[str, Event]:
    ids = {impact.event_id for each in plan.routes for impact in each.impacts if impact.is_event}
    return {event_id: profile.traffic.event(event_id) for event_id in ids}


def _reply(answer: Json, given: Options, warnings: list[str]) -> Reply:
    if isinstance(request_id := given.members.get("id"), str | int) and given.has("id"):
        answer["id"] = str(request_id)
    written = options.write_warnings(warnings + given.warnings())
    answer.get("trip", {}).update(written)  # which is where Valhalla has a route's
    return json_reply(answer | written)
