"""Locations, sites and tasks as typed values.

TM Forum's resources are open, so each value keeps the attributes that a client sees as JSON, unknown ones
included. What the service derives from them has fields of its own. `places.codec` stores both.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

type Json = dict[str, Any]

# TM Forum's `geometryType` for each GeoJSON type that a location may have.
GEOMETRY_TYPES = {
    "Point": "point",
    "MultiPoint": "multipoint",
    "LineString": "line",
    "MultiLineString": "line",
    "Polygon": "polygon",
    "MultiPolygon": "polygon",
}


@dataclass(frozen=True, slots=True)
class LocationReference:
    """The id of a location that may be stored in this service."""

    id: str
    required_by: str | None = None  # the field to blame if there is none; None if it may be another system's


@dataclass(frozen=True, slots=True)
class Location:
    """A location with a geometry of its own, or a reference to one."""

    attributes: Json = field(default_factory=dict)
    wgs84: Json | None = None  # its GeoJSON geometry, if it was given as a list of points
    stored: LocationReference | None = None

    @property
    def geojson(self) -> Json | None:
        return self.wgs84 or self.attributes.get("geoJson")

    @property
    def geometry_type(self) -> str:
        if self.wgs84:
            return str(self.attributes.get("geometryType") or self.attributes["type"])
        return GEOMETRY_TYPES[self.attributes["geoJson"]["type"]]


@dataclass(frozen=True, slots=True)
class AddressReference:
    """The id of an address that may be on the map or in another site."""

    id: str
    is_copied: bool = False  # whether it was found, and its parts copied into the place


@dataclass(frozen=True, slots=True)
class Wrapper:
    """The object that a client nested a place in."""

    name: str  # of the attribute that holds the place
    attributes: Json  # its other attributes


@dataclass(frozen=True, slots=True)
class AddressPlace:
    """An address of a site. Its `geographicLocation` is `location`, and not among the attributes."""

    attributes: Json
    location: Location | None = None
    point: Location | None = None  # copied from the address that `reference` names
    found: Location | None = None  # where the map has it, with the precision
    not_found: str | None = None  # why the map could not place it
    reference: AddressReference | None = None
    number: int = 0  # in its id; 0 stands for its position among the site's addresses
    wrapper: Wrapper | None = None


@dataclass(frozen=True, slots=True)
class LocationPlace:
    """A location of a site."""

    location: Location
    wrapper: Wrapper | None = None

    @property
    def attributes(self) -> Json:
        return self.location.attributes


@dataclass(frozen=True, slots=True)
class OtherPlace:
    """A place that is neither: MEF's point, a bare id, or a reference into another system."""

    attributes: Json
    point: Location | None = None  # of MEF's point
    stored: LocationReference | None = None  # a bare id may be a location's,
    reference: AddressReference | None = None  # or an address's
    wrapper: Wrapper | None = None


type Place = AddressPlace | LocationPlace | OtherPlace


@dataclass(frozen=True, slots=True)
class Site:
    """A site. Its places are one list, as in v4, though R17.5 has an attribute for each kind."""

    attributes: Json
    places: tuple[Place, ...] = ()
    # Geo URIs of the last points that the map gave its earlier addresses. A client may still send them back.
    former_points: tuple[str, ...] = ()

    @property
    def addresses(self) -> list[AddressPlace]:
        return [place for place in self.places if isinstance(place, AddressPlace)]

    @property
    def address_references(self) -> list[AddressReference]:
        others = (place for place in self.places if not isinstance(place, LocationPlace))
        return [place.reference for place in others if place.reference]

    def locations(self) -> Iterator[Location]:
        """Yields every location that could place the site, the most authoritative first."""
        yield from (place.location for place in self.places if isinstance(place, LocationPlace))
        for place in self.places:
            if isinstance(place, OtherPlace) and (place.point or place.stored):
                yield place.point or Location(place.attributes, stored=place.stored)
        yield from (address.location for address in self.addresses if address.location)
        yield from (address.point for address in self.addresses if address.point)
        yield from (address.found for address in self.addresses if address.found)


@dataclass(frozen=True, slots=True)
class Task:
    """A relation, locating or validation task. Its `status` is among the attributes."""

    attributes: Json
    inputs: tuple[Location, ...] | None = None  # the two locations to relate
    has_named_inputs: bool = False  # whether they came as locationA and locationB, or as a list
    intersection: tuple[Location, ...] | None = None  # its parts, once the two are related
    result: Location | None = None  # where a locating task found the thing
