"""Links from DynNav documents to TM Forum sites and locations."""

from chalicelib.access.callers import Caller
from chalicelib.access.scopes import PLACES_READ
from chalicelib.api.dynnav.links import incorrect_reference
from chalicelib.documents.tmf.dialect import id_in
from chalicelib.errors import Invalid
from chalicelib.geo.geojson import read_geometry
from chalicelib.geo.shape import Shape
from chalicelib.navigation.trip import PlaceLink
from chalicelib.values import Fields

_SITE, _LOCATION = "geographicsite", "geographiclocation"


def links_in(holder: Fields) -> list[Fields]:
    """The holder itself if it is such a link, or else those among its links."""
    links = [holder] if holder.has("href") else holder.children("link")
    return [link for link in links if (link.optional_text("rel") or "").casefold() in (_SITE, _LOCATION)]


def follow(link: Fields, caller: Caller) -> tuple[Shape, PlaceLink]:
    """Where the site or location is now."""
    return follow_to_street(link, caller)[:2]


def follow_to_street(link: Fields, caller: Caller) -> tuple[Shape, PlaceLink, list[str]]:
    """Also the names that its street may have, if it is a site that was placed by its address."""
    from chalicelib.places import sites  # most trips have no link
    from chalicelib.places.locations import LOCATIONS, geojson_of

    caller.require(PLACES_READ, to="link a site or location")
    rel, href = link.text("rel"), link.text("href")
    repository = sites.SITES if rel.casefold() == _SITE else LOCATIONS
    record = repository.find(record_id) if (record_id := id_in(href, repository.name)) else None
    if record is None:
        raise incorrect_reference(href)
    geojson, street_names = record.geojson, []
    if repository is sites.SITES:
        location = sites.location_of(record) or {}
        geojson, street_names = geojson_of(location), sites.street_names_at(record, location)
    if geojson is None:
        raise Invalid(link.path, f"site {record.id!r} has no location, and the map does not have its address")
    return read_geometry(geojson, link.path), PlaceLink(rel, href), street_names
