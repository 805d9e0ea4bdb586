"""The work of an address validation: whether the map has that door, and what else may be meant."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from itertools import dropwhile, islice, takewhile

from chalicelib import settings
from chalicelib.errors import WaypostError
from chalicelib.geo.measure import distance_m
from chalicelib.maps.geocoder.doors import leading_number
from chalicelib.maps.geocoder.geocoding import SURE
from chalicelib.maps.geocoder.model import MAX_TEXT_CHARS, AddressFilter, Match, Precision, UnknownAddress
from chalicelib.maps.geocoder.numbers import fit
from chalicelib.maps.geocoder.spelling import code_of
from chalicelib.maps.geocoder.surroundings import postcode_forms
from chalicelib.places import addresses, sites
from chalicelib.places.addresses import GeographicAddress
from chalicelib.places.model import Json

MAX_ALTERNATIVES = 10

_NEIGHBOURS = 4
_MOST_DOORS_READ = 2_000  # of a street, in search of the nearest numbers


class Result(StrEnum):
    SUCCESS = "success"
    PARTIAL = "partial"
    FAILS = "fails"


@dataclass(frozen=True, slots=True)
class Verdict:
    """The outcome of a validation: the valid address, or a reason and alternatives."""

    result: Result
    reason: str = ""
    valid: GeographicAddress | None = None
    alternatives: list[GeographicAddress] = field(default_factory=list)


def validate(submitted: Json, with_alternatives: bool) -> Verdict:
    """Looks the address up on the map. Only a door that the map has is a success."""
    if not settings.map_key():
        raise WaypostError("No map is installed")
    address_id = submitted.get("id", "").strip()
    if address_id and not sites.address_queries(submitted):
        if (known := sites.find_address(address_id)) is None:
            return Verdict(Result.FAILS, f"there is no address with id {address_id!r}")
        if addresses.is_map_id(known.id) and addresses.house_number(known.attributes):
            return Verdict(Result.SUCCESS, valid=addresses.with_sub_addresses(known))
        submitted = known.parts
    if not sites.address_queries(submitted) and (line := submitted.get("name", "").strip()):
        submitted = submitted | {"addrLine1": line}
    matches = _similar(submitted)[:MAX_ALTERNATIVES]
    try:
        best = sites.place_address(submitted)
    except UnknownAddress as error:
        is_ambiguous = sum(match.score >= SURE for match in matches) > 1
        verdict = Verdict(Result.PARTIAL if is_ambiguous else Result.FAILS, str(error))
    else:
        if not (doubt := _doubt(submitted, best)):
            return Verdict(Result.SUCCESS, valid=addresses.with_sub_addresses(addresses.from_match(best)))
        verdict, matches = Verdict(Result.PARTIAL, doubt), [best, *matches]
    if not with_alternatives:
        return verdict
    number = addresses.house_number(submitted)
    return replace(
        verdict, alternatives=_alternatives(matches or _elsewhere(submitted)[:MAX_ALTERNATIVES], number)
    )


def _doubt(submitted: Json, match: Match) -> str | None:
    """Returns why the match may not be the door that was submitted, or None if it is."""
    number = addresses.house_number(submitted)
    postcode = submitted.get("postcode", "").strip() or _postcode_in_a_line(submitted, match)
    if match.precision is not Precision.DOOR:
        if number or match.number:
            return f"the map has the street {match.street!r}, but not that house number"
        return f"the map has the street {match.street!r}, but the address names none of its doors"
    if number and not fit(number, match.number):
        return f"the map has number {match.number!r}, but not {number!r}"
    if not number and not _is_in_a_line(match.number, submitted):
        return f"the map has number {match.number!r}, which the address does not name"
    if postcode and match.postcode and match.postcode not in (code_of(postcode), *postcode_forms(postcode)):
        return f"the map gives this door the postcode {match.postcode!r}, not {postcode!r}"
    return None


def _postcode_in_a_line(submitted: Json, match: Match) -> str:
    """Returns a number in the address's lines that has as many digits as the door's postcode, or ""."""
    lines = " ".join(submitted.get(name, "")[:MAX_TEXT_CHARS] for name in ("addrLine1", "addrLine2"))
    numbers = [each for each in re.findall(r"\b\d{4,}\b", lines) if len(each) == len(match.postcode or "")]
    others = [each for each in numbers if not fit(each, match.number) and each not in match.street]
    return "" if match.postcode in others else next(iter(others), "")


def _is_in_a_line(number: str, submitted: Json) -> bool:
    """Whether an address that has no `streetNr` names this number, in one word or in up to three."""
    for name in ("addrLine1", "addrLine2", "streetName"):
        words = re.findall(r"[^\s,;]+", submitted.get(name, "")[:MAX_TEXT_CHARS])
        words = [re.sub(r"^\D+(?=\d)", "", word) for word in words]  # as in "Hauptstr.4"
        runs = (
            " ".join(words[start : start + length]) for start in range(len(words)) for length in (1, 2, 3)
        )
        if any(fit(run, number) for run in runs):
            return True
    return not number[:1].isdigit()  # a house name


def _similar(submitted: Json) -> list[Match]:
    """Returns the doors and streets that any reading of the address may mean, the best first."""
    found = (
        match
        for query in sites.address_queries(submitted)
        for match in addresses.geocoder().search(query, MAX_ALTERNATIVES)
    )
    best = {match.id: match for match in sorted(found, key=lambda match: match.score) if match.id}
    return sorted(best.values(), key=lambda match: -match.score)


def _elsewhere(submitted: Json) -> list[Match]:
    """Returns the doors and streets that the address may mean in any town."""
    return _similar({name: text for name, text in submitted.items() if name.startswith(("street", "addr"))})


def _alternatives(matches: Sequence[Match], number: str) -> list[GeographicAddress]:
    """Returns the matches as addresses.

    A number that the map lacks gives way to its neighbours and street.
    """
    found: dict[str | None, Match] = {}
    for position, match in enumerate(matches):
        if match.precision is not Precision.DOOR and position == 0:
            found |= {door.id: door for door in _neighbours(match, number or match.number)}
        if listed := addresses.geocoder().address(match.id or ""):
            found.setdefault(listed.id, listed)
    shown = islice(found.values(), MAX_ALTERNATIVES)
    return [addresses.with_sub_addresses(addresses.from_match(match)) for match in shown]


def _neighbours(street: Match, number: str) -> list[Match]:
    """Returns the street's doors whose numbers are nearest to this one."""

    def gap(door: Match) -> tuple[float, float]:
        own = leading_number(door.number)
        apart = float("inf") if own is None else abs(own - (leading_number(number) or 0))
        return apart, distance_m(street.position, door.position)

    wanted = AddressFilter(street=street.street, town=street.town or None)
    rows = addresses.geocoder().addresses(wanted, _MOST_DOORS_READ).addresses
    # Each street is followed by its doors, and a namesake may come before or after.
    following = dropwhile(lambda row: row.id != street.id, rows)
    doors = takewhile(lambda row: row.number, islice(following, 1, None))
    return sorted(doors, key=gap)[:_NEIGHBOURS]
