"""An address as TMF673 has it, the ids of addresses, and the map's addresses in that form."""

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from chalicelib import settings
from chalicelib.maps.geocoder.model import Match, SubAddress
from chalicelib.places.model import (
    Json,
    Location,
)
from chalicelib.store.items import MAX_ID_BYTES

if TYPE_CHECKING:
    from chalicelib.maps.geocoder.lookup import Geocoder

NAME = "geographicAddress"
MAX_ADDRESS_ID_BYTES = MAX_ID_BYTES + 15  # it may hold the id of a site
SUB_ADDRESSES = "geographicSubAddress"
PARTS = (
    *("streetNr", "streetNrSuffix", "streetNrLast", "streetNrLastSuffix"),
    *("streetName", "streetType", "streetSuffix", "postcode", "locality", "city", "stateOrProvince"),
    *("country", "addrLine1", "addrLine2"),
)

_MAP_ID = re.compile(r"[0-7][0-9a-f]{15}")
_SITE_ID = re.compile(r"site\.([1-9][0-9]{0,8})\.(.+)", re.DOTALL)
_HOUSE_NUMBER = re.compile(r"(\d+) ?([^\W\d_]|bis|ter)?(?: ?[-–] ?(\d+) ?([^\W\d_])?)?")


@dataclass(frozen=True, slots=True)
class GeographicAddress:
    id: str
    attributes: Json  # TMF673's, without `id`, `href` and `geographicLocation`
    location: Location | None = None
    is_located_by_map: bool = False

    @property
    def parts(self) -> Json:
        return parts_of(self.attributes)


def parts_of(address: Json) -> Json:
    """Returns the attributes that say which address it is, without blank ones."""
    return {name: address[name] for name in PARTS if str(address.get(name) or "").strip()}


def id_in_site(site_id: str, number: int) -> str:
    """Returns the id of a site's address. It names the site, so that finding the address needs no index."""
    return f"site.{number}.{site_id}"


def site_and_number(address_id: str) -> tuple[str, int] | None:
    """Returns the site id and the number that `id_in_site` made this id from, or None for any other id."""
    found = _SITE_ID.fullmatch(address_id)
    return (found[2], int(found[1])) if found and len(found[2].encode()) <= MAX_ID_BYTES else None


def is_map_id(address_id: str) -> bool:
    return bool(_MAP_ID.fullmatch(address_id))


def has_our_form(address_id: str) -> bool:
    """Whether the id looks like one of the map's or of a site's address."""
    return is_map_id(address_id) or bool(site_and_number(address_id))


def geocoder() -> "Geocoder":
    """Returns the installed map's geocoder, whose libraries load on first use."""
    from chalicelib.maps.current import current_map

    return current_map().geocoder


def on_map(address_id: str) -> GeographicAddress | None:
    match = geocoder().address(address_id) if is_map_id(address_id) and settings.map_key() else None
    return from_match(match) if match else None


def from_match(match: Match) -> GeographicAddress:
    """Returns a door or a street of the map as an address."""
    split = _HOUSE_NUMBER.fullmatch(match.number)
    parts = dict(zip(PARTS, split.groups() if split else [match.number], strict=False))
    parts |= {"streetName": match.street, "postcode": match.postcode, "city": match.town}
    parts |= {"stateOrProvince": match.region, "country": match.country}
    return GeographicAddress(
        match.id or "", {"name": match.label} | parts_of(parts), location_of(match), is_located_by_map=True
    )


def location_of(match: Match) -> Location:
    point = {"type": "Point", "coordinates": list(match.position)}
    return Location({"geoJson": point, "precision": match.precision.value})


def house_number(address: Json) -> str:
    """Returns the house number in one piece, such as "4A" or "4-8"."""
    first, last = (
        address.get(name, "").strip() + address.get(f"{name}Suffix", "").strip()
        for name in ("streetNr", "streetNrLast")
    )
    return f"{first}-{last}" if first and last else first


def with_sub_addresses(address: GeographicAddress) -> GeographicAddress:
    """Adds the sub-addresses that the map has at a door, which takes another look-up."""
    found = geocoder().sub_addresses(address.id) if is_map_id(address.id) else []
    subs = [sub for sub in map(_sub_address, found) if sub]
    return replace(address, attributes=address.attributes | {SUB_ADDRESSES: subs}) if subs else address


def _sub_address(sub: SubAddress) -> Json:
    units = (("UNIT", sub.unit), ("DOOR", sub.door), ("FLAT", sub.flats))
    kind, number = next((each for each in units if each[1]), ("", ""))
    words = [f"{kind.title()} {text}" for kind, text in (*units, ("FLOOR", sub.floor)) if text]
    attributes = {
        "name": ", ".join(filter(None, (sub.building, *words, sub.remark))),
        "subAddressType": "subUnit" if number else "",
        "subUnitType": kind,
        "subUnitNumber": number,
        "levelType": "FLOOR" if sub.floor else "",
        "levelNumber": sub.floor,
        "buildingName": sub.building,
    }
    return {name: text for name, text in attributes.items() if text}
