"""Exact look-ups, for a bundle that was built without the search index and is too large to index in use."""

import re
from contextlib import suppress
from dataclasses import replace

from chalicelib.maps.database import Database
from chalicelib.maps.geocoder.addresses import locate
from chalicelib.maps.geocoder.localities import Localities
from chalicelib.maps.geocoder.model import Address, Match, Precision, UnknownAddress
from chalicelib.maps.geocoder.surroundings import Surroundings
from chalicelib.maps.geocoder.words import address_line

_NUMBER = re.compile(r"^\d+[a-z]?\b|\b\d+ ?[a-z]?$", re.IGNORECASE)
_POSTCODE = re.compile(r"\b\d{4,5}\b")


def resolve(db: Database, places: Localities, address: Address | str) -> Match:
    """Returns the exact match for an address, or else for its street. Raises UnknownAddress."""
    *readings, last = _readings(address) if isinstance(address, str) else [address]
    for reading in (*readings, last):
        with suppress(UnknownAddress):
            return exact_match(db, places, reading)
    return exact_match(db, places, replace(last, house_number=None) if last.road or last.a6 else last)


def _readings(text: str) -> list[Address]:
    street, _, rest = text.partition(",")
    number, postcode = _NUMBER.search(street.strip()), _POSTCODE.search(rest)
    address = Address(
        road=_NUMBER.sub("", street.strip(), 1),
        house_number=number[0] if number else None,
        postcode=postcode[0] if postcode else None,
        a3=_POSTCODE.sub("", rest).partition(",")[0],
    )
    return [address] if rest else [Address(a3=text), address]


def exact_match(db: Database, places: Localities, address: Address) -> Match:
    """Returns the match for an address spelt as on the map. Raises UnknownAddress, naming the bad field."""
    position = locate(db, places, address)
    street, number = (address.road or address.a6 or "").strip(), (address.house_number or "").strip()
    if number and not street:  # where streets have no names, houses are numbered within their village
        street = (address.a5 or address.a4 or address.a3 or "").strip()
    town = Surroundings(places, position).town
    precision = Precision.DOOR if number else Precision.STREET if street else Precision.AREA
    label = address_line(street, number, "", town, "")
    return Match(precision, label, position, street=street, number=number, town=town)
