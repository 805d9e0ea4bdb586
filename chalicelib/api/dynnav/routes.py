"""Routes (7.3 to 7.5)."""

from collections.abc import Iterator
from contextlib import contextmanager

from chalicelib import times
from chalicelib.access.scopes import DYNNAV
from chalicelib.api import gpx, oma
from chalicelib.api.dynnav import elements
from chalicelib.api.dynnav.links import Links, incorrect_reference
from chalicelib.api.dynnav.route_documents import (
    read_drawing,
    write_geojson,
    write_partial,
    write_route,
    write_summary,
)
from chalicelib.api.http import NO_CONTENT, Reply, Request, json_reply
from chalicelib.api.oma import ServiceException
from chalicelib.api.routing import Api
from chalicelib.documents.oma import Document
from chalicelib.documents.wire import GEOJSON, JSON, XML
from chalicelib.navigation import trips
from chalicelib.navigation.trip import Trip
from chalicelib.navigation.uploads import Drawing, MissesDestination, PartialDrawing, UnknownReference
from chalicelib.values import Fields

api = Api(oma.write_error, (DYNNAV,))


@api.post("/{app_id}/trips/{trip_id}/routes", takes="route", gives="route")
def upload_route(request: Request, app_id: str, trip_id: str) -> Reply:
    """Upload a route, whole, partial, or as GPX or GeoJSON, to have it timed and watched."""
    links = Links.of(request)
    with _upload_errors(trip_id, links):
        trip, route = trips.add_route(app_id, trip_id, *_read_upload(request, trip_id))
    return oma.created(request, _write(trip, route.id, route.reference_id, links))


@api.get(
    "/{app_id}/trips/{trip_id}/routes/{route_id}",
    gives="RouteOrGeoJson",
    parameters="reference language units geometries",
)
def read_route(request: Request, app_id: str, trip_id: str, route_id: str) -> Reply:
    """Read a route under the present traffic, as DynNav, turn-by-turn, GPX or GeoJSON."""
    trip, format = trips.get(app_id, trip_id), _format(request)
    route = trip.route(route_id)
    if format == "OSRM":
        from chalicelib.api.dynnav import route_files

        return route_files.turn_by_turn(request, trip, route)
    if format == "GPX":
        return gpx.reply(route).with_headers({"Vary": "Accept"})
    if format == "GEOJSON":
        collection = write_geojson(route, trip.arrival(route, times.now()))
        return json_reply(collection, media_type=GEOJSON).with_headers({"Vary": "Accept"})
    reference_id = request.parameter("reference") or route.reference_id
    return oma.reply(
        request, _write(trip, route_id, None if reference_id == "none" else reference_id, Links.of(request))
    )


@api.put("/{app_id}/trips/{trip_id}/routes/{route_id}", takes="route", gives="route")
def replace_route(request: Request, app_id: str, trip_id: str, route_id: str) -> Reply:
    """Replace a route that is no other route's reference."""
    links = Links.of(request)
    with _upload_errors(trip_id, links):
        trip = trips.replace_route(app_id, trip_id, route_id, _read_upload(request, trip_id)[0])
    document = _write(trip, route_id, trip.route(route_id).reference_id, links)
    return oma.reply(request, document).with_headers({"Location": links.route(trip_id, route_id)})


@api.get("/{app_id}/trips/{trip_id}/routes/{route_id}/sumRoute", gives="route")
@api.get("/{app_id}/trips/{trip_id}/routes/{route_id}/sumRoutes", gives="route")
def read_summary(request: Request, app_id: str, trip_id: str, route_id: str) -> Reply:
    """Read a route's main roads and trouble spots."""
    trip = trips.get(app_id, trip_id)
    route = trip.route(route_id)
    arrival = trip.arrival(route, times.now())
    return oma.reply(request, write_summary(trip_id, route, Links.of(request), request.url, arrival))


@api.delete("/{app_id}/trips/{trip_id}/routes/{route_id}")
def delete_route(request: Request, app_id: str, trip_id: str, route_id: str) -> Reply:
    """Remove a route from its trip."""
    trips.delete_route(app_id, trip_id, route_id)
    return NO_CONTENT


def _format(request: Request) -> str | None:
    """The format asked for, in capitals. None stands for one of DynNav's own."""
    oma.check_format(request, "GeoJSON", "GPX", "OSRM")
    by_type = {GEOJSON: "GEOJSON", gpx.GPX: "GPX", JSON: None, XML: None}
    accepted = next((by_type[each] for each in request.accepted() if each in by_type), None)
    return (request.parameter("resFormat") or "").upper() or accepted


def _read_upload(request: Request, trip_id: str) -> tuple[Drawing | PartialDrawing, str | None]:
    """The uploaded route and its correlator, which for a GPX or GeoJSON file is in the query."""
    tree = oma.read_tree(request)
    names = set(map(str.casefold, tree)) if isinstance(tree, dict) else set()
    if "route" not in names and names & {"gpx", "type"}:
        from chalicelib.api.dynnav import route_files

        oma.check_format(request)
        correlator = elements.read_correlator(
            Fields({"clientCorrelator": request.parameter("clientCorrelator")})
        )
        return route_files.read_drawing(tree), correlator
    document = oma.root_of(request, tree, "route")
    return read_drawing(document, trip_id, Links.of(request)), elements.read_correlator(document)


def _write(trip: Trip, route_id: str, reference_id: str | None, links: Links) -> Document:
    route = trip.route(route_id)
    arrival = trip.arrival(route, times.now())
    if reference_id:
        return write_partial(trip.id, route, trip.route(reference_id), links, arrival)
    return write_route(trip.id, route, links, arrival)


@contextmanager
def _upload_errors(trip_id: str, links: Links) -> Iterator[None]:
    try:
        yield
    except MissesDestination as error:
        raise ServiceException(
            "SVC001", f"Incorrect route description: {error.last_segment}", str(error)
        ) from None
    except UnknownReference as error:
        raise incorrect_reference(links.route(trip_id, str(error))) from None
