"""From an address, in fields or on one line, to a place and its precision."""

import re
from contextlib import suppress
from dataclasses import replace

from chalicelib.maps.database import Database
from chalicelib.maps.directory.addresses import locate
from chalicelib.maps.directory.model import Address, Match, Precision, UnknownAddress
from chalicelib.maps.directory.places import Places

_NUMBER = re.compile(r"^\d+[a-z]?\b|\b\d+ ?[a-z]?$", re.IGNORECASE)
_POSTCODE = re.compile(r"\b\d{4,5}\b")


def resolve(db: Database, places: Places, address: Address | str) -> Match:
    """Falls back from the door to its street. Raises UnknownAddress."""
    *readings, last = _readings(address) if isinstance(address, str) else [address]
    for reading in (*readings, last):
        with suppress(UnknownAddress):
            return _match(db, places, reading)
    return _match(db, places, replace(last, house_number=None) if last.road or last.a6 else last)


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


def _match(db: Database, places: Places, address: Address) -> Match:
    street, number, town = address.road or address.a6 or "", address.house_number or "", address.a3 or ""
    precision = Precision.DOOR if number else Precision.STREET if street else Precision.AREA
    label = ", ".join(filter(None, [f"{street} {number}".strip(), town.strip()]))
    return Match(precision, label, locate(db, places, address), street=street, number=number, town=town)
