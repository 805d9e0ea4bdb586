"""The geocoder's queries and results. Importing this module loads no numerical library."""

from dataclasses import dataclass
from enum import StrEnum

from chalicelib.errors import WaypostError
from chalicelib.geo.shape import Position, Shape

MAX_TEXT_CHARS = 300  # of an address on one line


@dataclass(frozen=True, slots=True)
class Address:
    """The civic fields of RFC 5139."""

    country: str | None = None  # ISO 3166 alpha-2 or alpha-3, or a name
    a1: str | None = None  # state or region
    a2: str | None = None  # county
    a3: str | None = None  # town
    a4: str | None = None  # borough
    a5: str | None = None  # neighbourhood
    a6: str | None = None  # the street, unless `road` names it
    road: str | None = None
    house_number: str | None = None
    postcode: str | None = None
    # A trip keeps these two with its address. Look-ups ignore them.
    text: str | None = None  # the line that was given in place of the fields
    precision: str | None = None  # of the place that was found


class Precision(StrEnum):
    """What the position of a match stands for."""

    DOOR = "door"  # the map has this house number
    INTERPOLATED = "interpolated"  # estimated from neighbouring numbers
    STREET = "street"
    AREA = "area"  # a town, district or postcode
    POI = "poi"
    SITE = "site"


@dataclass(frozen=True, slots=True)
class Match:
    """A place that an address or a name may mean. Parts that the map lacks are empty."""

    precision: Precision
    label: str
    position: Position
    score: float = 1.0  # from 0 to 1, where 1 is a match of every word as typed
    id: str | None = None  # of the map's door or street; an interpolated number has its street's
    name: str = ""  # of an area, a POI or a site
    street: str = ""
    number: str = ""
    town: str = ""
    region: str = ""
    postcode: str = ""
    country: str = ""  # ISO 3166 alpha-2


@dataclass(frozen=True, slots=True)
class SubAddress:
    """A flat, unit, floor or building at a door. Parts that the map lacks are empty."""

    unit: str = ""
    door: str = ""
    floor: str = ""
    flats: str = ""  # a list or a range, such as "1-12"
    building: str = ""  # its name
    remark: str = ""  # words that follow the house number, as in "4, rear building"


@dataclass(frozen=True, slots=True)
class AddressFilter:
    """A filter for listing addresses. Names match whole, in any spelling; a number needs another field."""

    street: str | None = None
    town: str | None = None
    postcode: str | None = None
    number: str | None = None


@dataclass(frozen=True, slots=True)
class AddressPage:
    addresses: list[Match]  # by street; each street comes before its doors
    total: int  # on all pages
    cursor: str | None  # of the next page, on this version of the map


class UnknownAddress(WaypostError):
    """An address that names no place on the map, or several."""


@dataclass(frozen=True, slots=True)
class NamedArea:
    name: str
    kind: str  # nation, region, county, town or district
    shape: Shape


@dataclass(frozen=True, slots=True)
class Poi:
    id: str  # in OpenStreetMap, such as "node/123"
    name: str | None
    category: str  # the most specific URN
    position: Position
    distance_m: float  # from the line, or from the centre
    offset_m: float | None = None  # along the line
