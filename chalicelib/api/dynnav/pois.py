"""POI lists along a route (7.13 and 7.14) and in an area (7.15 and 7.16)."""

from chalicelib.access.scopes import DYNNAV
from chalicelib.api import oma
from chalicelib.api.dynnav import areas, elements
from chalicelib.api.dynnav.links import Links
from chalicelib.api.http import NO_CONTENT, Reply, Request
from chalicelib.api.routing import Api
from chalicelib.documents.oma import Content, Document, link
from chalicelib.maps.geocoder import categories
from chalicelib.maps.geocoder.model import Poi
from chalicelib.navigation import app_resources, pois, trips
from chalicelib.navigation.pois import POI_AREA, AreaPoiList
from chalicelib.navigation.route import Route, RoutePoiList
from chalicelib.values import TEXT, Fields

_SCHEME = "http://tools.ietf.org/html/draft-forte-ecrit-service-classification-03"
_ON_ROUTE = "/{app_id}/trips/{trip_id}/routes/{route_id}/pois"

api = Api(oma.write_error, (DYNNAV,))


@api.get(_ON_ROUTE, gives="poiListsSet")
def list_route_poi_lists(request: Request, app_id: str, trip_id: str, route_id: str) -> Reply:
    """Link a route's POI lists."""
    links, route = Links.of(request), trips.get(app_id, trip_id).route(route_id)
    members = [link("POIList", links.route(trip_id, route_id, "pois", each.id)) for each in route.poi_lists]
    return elements.list_reply(request, "poiListsSet", {"link": members}, None)


@api.post(_ON_ROUTE, takes="poiList", gives="poiList")
def create_route_poi_list(request: Request, app_id: str, trip_id: str, route_id: str) -> Reply:
    """Ask for the POIs of a category along a route, in driving order."""
    document = oma.read(request, "poiList")
    range_m = document.number("routeRange", 0, pois.MAX_RANGE_M) if document.has("routeRange") else 0.0
    correlator = elements.read_correlator(document)
    wanted = RoutePoiList(app_resources.id_for(correlator), correlator, _read_category(document), range_m)
    route = pois.create_on_route(app_id, trip_id, route_id, wanted)
    return oma.created(request, _write_route_list(trip_id, route, wanted.id, Links.of(request)))


@api.get(_ON_ROUTE + "/{list_id}", gives="poiList")
def read_route_poi_list(request: Request, app_id: str, trip_id: str, route_id: str, list_id: str) -> Reply:
    """Read the POIs along what remains of a route."""
    route = trips.get(app_id, trip_id).route(route_id)
    return oma.reply(request, _write_route_list(trip_id, route, list_id, Links.of(request)))


@api.delete(_ON_ROUTE + "/{list_id}")
def delete_route_poi_list(request: Request, app_id: str, trip_id: str, route_id: str, list_id: str) -> Reply:
    """Delete a route's POI list."""
    pois.delete_on_route(app_id, trip_id, route_id, list_id)
    return NO_CONTENT


@api.get("/{app_id}/poiAreas", gives="poiListsSet", parameters="after limit")
def list_area_poi_lists(request: Request, app_id: str) -> Reply:
    """Link the app's POI lists for areas, oldest first."""
    found, cursor = app_resources.page(POI_AREA, app_id, *request.page(elements.MAX_PAGE))
    members = [link("POIList", Links.of(request).to("poiAreas", each.id)) for each in found]
    return elements.list_reply(request, "poiListsSet", {"link": members}, cursor)


@api.post("/{app_id}/poiAreas", takes="poiList", gives="poiList")
def create_area_poi_list(request: Request, app_id: str) -> Reply:
    """Ask for the POIs of a category in an area, nearest to its centre first."""
    document = oma.read(request, "poiList")
    category, region = _read_category(document), areas.read_region(document, "area", request.caller)
    wanted = pois.create_in_area(app_id, category, region, elements.read_correlator(document))
    return oma.created(request, _write_area_list(wanted, Links.of(request)))


@api.get("/{app_id}/poiAreas/{list_id}", gives="poiList")
def read_area_poi_list(request: Request, app_id: str, list_id: str) -> Reply:
    """Read the POIs in an area."""
    return oma.reply(
        request, _write_area_list(app_resources.load(POI_AREA, app_id, list_id).value, Links.of(request))
    )


@api.delete("/{app_id}/poiAreas/{list_id}")
def delete_area_poi_list(request: Request, app_id: str, list_id: str) -> Reply:
    """Delete an area's POI list."""
    app_resources.delete(POI_AREA, app_id, list_id)
    return NO_CONTENT


def _read_category(document: Fields) -> str:
    text = document.wrapped_text("category", "term") if document.has("category") else ""
    categories.read_category(text, "category")
    return text


def _write_route_list(trip_id: str, route: Route, list_id: str, links: Links) -> Document:
    wanted = pois.list_of(route, list_id)
    url = links.route(trip_id, route.id, "pois", list_id)
    return _write_list(wanted, {"routeRange": wanted.range_m}, pois.along(route, wanted), url)


def _write_area_list(wanted: AreaPoiList, links: Links) -> Document:
    where = {"area": areas.write_region(wanted.region)}
    return _write_list(wanted, where, pois.within(wanted), links.to("poiAreas", wanted.id))


def _write_list(wanted: RoutePoiList | AreaPoiList, where: Content, found: list[Poi], url: str) -> Document:
    content = {
        "category": wanted.category,
        **where,
        "pois": {"poi": list(map(_write_poi, found))},
        "clientCorrelator": wanted.correlator,
        "resourceURL": url,
    }
    return Document("poiList", content)


def _write_poi(poi: Poi) -> Content:
    label = categories.label_of(poi.category)
    return {
        "@id": poi.id,
        "label": {"@primary": True, TEXT: poi.name or label},
        "location": {"point": {"@latitude": poi.position.lat, "@longitude": poi.position.lon}},
        "category": {"@scheme": _SCHEME, "@term": poi.category, "label": {"@xml:lang": "en", TEXT: label}},
        "distance": round(poi.distance_m / 1000, 3),
        "routeDistance": None if poi.offset_m is None else round(poi.offset_m / 1000, 3),
    }
