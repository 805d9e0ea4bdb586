"""Links in DynNav documents: to the app's own resources, and to TM Forum sites and locations."""

from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

from chalicelib.access.callers import Caller
from chalicelib.access.scopes import PLACES_READ
from chalicelib.api.http import Request
from chalicelib.api.oma import ServiceException
from chalicelib.documents.dynnav import AppUrls
from chalicelib.documents.tmf.dialect import id_in
from chalicelib.documents.wire import url_of
from chalicelib.errors import Invalid
from chalicelib.geo.geojson import read_geometry
from chalicelib.geo.shape import Shape
from chalicelib.navigation.subscriptions import Rel, Target
from chalicelib.navigation.trip import PlaceLink
from chalicelib.store.items import MAX_ID_BYTES
from chalicelib.values import Fields

_SITE, _LOCATION = "geographicsite", "geographiclocation"


@dataclass(frozen=True, slots=True)
class Links(AppUrls):
    """The URLs of the app that a request names. It also reads the links in the request's body."""

    @classmethod
    def of(cls, request: Request) -> "Links":
        return cls(url_of(request.base_url, *request.segments[:3]))

    def read(self, href: str) -> Target:
        """What a link names, judged by its path, since the service may be known by several host names."""
        try:
            segments = [unquote(part).strip() for part in urlsplit(href).path.split("/") if part.strip()]
        except ValueError:
            segments = []
        app_id = unquote(self.root.rpartition("/")[2])
        if all(len(segment.encode()) <= MAX_ID_BYTES for segment in segments):
            match segments:
                case [*_, "dynnav", app, "areas", area_id] if app == app_id:
                    return Target(Rel.AREA, area_id)
                case [*_, "dynnav", app, "trips", trip_id] if app == app_id:
                    return Target(Rel.TRIP, trip_id)
                case [*_, "dynnav", app, "trips", trip_id, "routes" | "Routes", route_id] if app == app_id:
                    return Target(Rel.ROUTE, trip_id, route_id)
        raise incorrect_reference(href)


def incorrect_reference(href: str) -> ServiceException:
    """The standard's error for a link that names no usable resource."""
    return ServiceException("SVC010", f"Incorrect resource reference: {href}", href)


def place_links_in(holder: Fields) -> list[Fields]:
    """The holder's links to sites and locations, or the holder itself if it is such a link."""
    links = [holder] if holder.has("href") else holder.children("link")
    return [link for link in links if (link.optional_text("rel") or "").casefold() in (_SITE, _LOCATION)]


def follow_place_link(link: Fields, caller: Caller) -> tuple[Shape, PlaceLink]:
    """The present shape of the linked site or location, and the link as a trip stores it."""
    return follow_to_street(link, caller)[:2]


def follow_to_street(link: Fields, caller: Caller) -> tuple[Shape, PlaceLink, list[str]]:
    """As `follow_place_link`, and also the street names of a site that was placed by its address."""
    from chalicelib.places import sites  # most trips have no link
    from chalicelib.places.locations import LOCATIONS

    caller.require(PLACES_READ, to="link a site or location")
    rel, href = link.text("rel"), link.text("href")
    repository = sites.SITES if rel.casefold() == _SITE else LOCATIONS
    record = repository.find(record_id) if (record_id := id_in(href, repository.name)) else None
    if record is None:
        raise incorrect_reference(href)
    geojson, street_names = record.geojson, []
    if repository is sites.SITES:
        location = sites.current_location(record)
        geojson = location.geojson if location else None
        street_names = sites.street_names_at(record.site, location) if location else []
    if geojson is None:
        raise Invalid(link.path, f"site {record.id!r} has no location, and the map does not have its address")
    return read_geometry(geojson, link.path), PlaceLink(rel, href), street_names
