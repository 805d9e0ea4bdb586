"""Lists of points of interest. A list stores its query, which is run on the map each time it is read."""

from dataclasses import dataclass, replace
from datetime import datetime

from chalicelib import times
from chalicelib.errors import NotFound, NotPermitted
from chalicelib.maps.current import current_map
from chalicelib.maps.geocoder.categories import read_category
from chalicelib.maps.geocoder.model import Poi
from chalicelib.navigation import app_resources, trips
from chalicelib.navigation.region import Region
from chalicelib.navigation.route import Route, RoutePoiList
from chalicelib.navigation.trip import Trip
from chalicelib.store.items import ItemType, dataclass_codec

MAX_POIS = 1_000
MAX_RANGE_M = 50_000
MAX_LISTS_PER_ROUTE = 50
ROADSIDE_M = 50  # what a range of 0 means


@dataclass(frozen=True, slots=True)
class AreaPoiList:
    app_id: str
    id: str
    correlator: str | None
    created_at: datetime
    category: str
    region: Region


POI_AREA: ItemType[AreaPoiList] = ItemType(
    "poiArea",
    dataclass_codec(AreaPoiList),
    lambda each: [app_resources.list_entry("poiArea", each.app_id, each.id, each.created_at)],
)


def along(route: Route, wanted: RoutePoiList) -> list[Poi]:
    """The list's points of interest along what remains of the route, in driving order."""
    categories = [read_category(wanted.category, "category")]
    return current_map().geocoder.pois_along(route.points, wanted.range_m or ROADSIDE_M, categories, MAX_POIS)


def within(wanted: AreaPoiList) -> list[Poi]:
    """The list's points of interest, the nearest to the region's centre first."""
    region, categories = wanted.region, [read_category(wanted.category, "category")]
    return current_map().geocoder.pois_in(region.geometry, region.centre, categories, MAX_POIS)


def create_in_area(app_id: str, category: str, region: Region, correlator: str | None) -> AreaPoiList:
    def make(list_id: str) -> AreaPoiList:
        return AreaPoiList(app_id, list_id, correlator, times.now(), category, region.resolved())

    return app_resources.create(POI_AREA, app_id, correlator, make)


def create_on_route(app_id: str, trip_id: str, route_id: str, wanted: RoutePoiList) -> Route:
    def change(trip: Trip) -> Trip:
        route = trip.route(route_id)
        if any(each.id == wanted.id for each in route.poi_lists):
            return trip
        if len(route.poi_lists) >= MAX_LISTS_PER_ROUTE:
            raise NotPermitted(f"A route may hold {MAX_LISTS_PER_ROUTE} POI lists; delete one first")
        return trip.with_route(replace(route, poi_lists=(*route.poi_lists, wanted)))

    return trips.edit(app_id, trip_id, change).route(route_id)


def delete_on_route(app_id: str, trip_id: str, route_id: str, list_id: str) -> None:
    def change(trip: Trip) -> Trip:
        route = trip.route(route_id)
        gone = list_of(route, list_id)
        return trip.with_route(
            replace(route, poi_lists=tuple(each for each in route.poi_lists if each != gone))
        )

    trips.edit(app_id, trip_id, change)


def list_of(route: Route, list_id: str) -> RoutePoiList:
    for each in route.poi_lists:
        if each.id == list_id:
            return each
    raise NotFound(f"No POI list {list_id!r} on route {route.id!r}")
