"""Exact look-up of a structured address, with errors that name the field at fault."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from statistics import fmean
from typing import NamedTuple

from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position
from chalicelib.maps.database import Database
from chalicelib.maps.geocoder.candidates import Candidate, Street, centres, postcode_centres
from chalicelib.maps.geocoder.localities import Localities
from chalicelib.maps.geocoder.model import Address, UnknownAddress
from chalicelib.maps.geocoder.spelling import key_of
from chalicelib.maps.geocoder.surroundings import Surroundings, Verdict

_LONGEST_PART = 255  # as in OpenStreetMap
_MOST_LISTED = 10
_SAME_POSTCODE_M = 3_000.0


class Part(NamedTuple):
    """An address field that says where a street is, with the function that checks it against the map."""

    noun: str
    text: str
    judge: Callable[[Surroundings, str], Verdict]

    def __str__(self) -> str:
        return f"{self.noun} {self.text!r}"


def locate(db: Database, places: Localities, address: Address) -> Position:
    """Returns the position of an address that is spelt as on the map. Raises UnknownAddress."""
    address = tidied(address)
    parts = parts_of(address)
    name = address.road or address.a6
    if not name and address.house_number:
        # Where streets have no names, houses are numbered within their village.
        name = address.a5 or address.a4 or address.a3
        if not name or not Street(db, places, name).doors(address.house_number):
            raise UnknownAddress(f"the house number {address.house_number!r} needs a street")
        parts = [part for part in parts if part.text != name]
    if name:
        return _on_street(Street(db, places, name), name, address.house_number, parts)
    if name := address.a5 or address.a4 or address.a3 or address.a2 or address.a1:
        subject = [part for part in parts if part.text == name and part.noun != "postcode"][-1]
        found = centres(db, places, name)
    elif name := address.postcode:
        subject, found = parts[-1], postcode_centres(db, places, name)
    else:
        raise UnknownAddress("the address needs a street, a town or a postcode")
    if not found:
        raise UnknownAddress(f"the map has no {subject}")
    parts.remove(subject)
    return _only(_agreeing(found, parts, str(subject)), name)


def _on_street(street: Street, name: str, number: str | None, parts: Sequence[Part]) -> Position:
    subject = f"street {name!r}"
    doors = street.doors(number) if number else []
    if any(all(part.judge(door.at, part.text) for part in parts) for door in doors):
        return _only(_agreeing(doors, parts, subject), name)
    if not (stretches := street.stretches()):
        raise UnknownAddress(f"the map has no {subject}")
    stretches = _agreeing(stretches, parts, subject)
    if number:
        where = f" in {parts[-1]}" if parts else ""
        raise UnknownAddress(f"the map has no house number {number!r} on {subject}{where}")
    return _only(stretches, name)


def tidied(address: Address) -> Address:
    """Returns the address with its fields stripped. Raises UnknownAddress if one cannot be a name."""
    fields = {field: text.strip() for field, text in asdict(address).items() if text}
    if any(len(text) > _LONGEST_PART for text in fields.values()):
        raise UnknownAddress(f"a part of the address is longer than {_LONGEST_PART} characters")
    if unreadable := [text for text in fields.values() if text and not key_of(text)]:
        raise UnknownAddress(f"the address has a part with no letters or digits: {unreadable[0]!r}")
    return Address(**fields)


def parts_of(address: Address) -> list[Part]:
    """Returns the address's fields that say where its street is, from the country to the postcode."""
    parts = [
        Part("country", address.country or "", Surroundings.in_country),
        Part("region", address.a1 or "", lambda at, text: at.in_region(text, (3, 4))),
        Part("county", address.a2 or "", lambda at, text: at.in_region(text, (5, 6))),
        Part("town", address.a3 or "", Surroundings.in_town),
        Part("district", address.a4 or "", lambda at, text: at.in_district(text, (9,))),
        Part("neighbourhood", address.a5 or "", lambda at, text: at.in_district(text, (10, 11))),
        Part("postcode", address.postcode or "", Surroundings.has_postcode),
    ]
    return [part for part in parts if part.text]


def _agreeing(found: list[Candidate], parts: Sequence[Part], subject: str) -> list[Candidate]:
    """Returns the candidates that the parts confirm best, leaving out any that a part contradicts."""
    for part in parts:
        left = [candidate for candidate in found if part.judge(candidate.at, part.text)]
        if not left:
            towns = sorted({candidate.at.town for candidate in found} - {""})
            hint = f"; it has one in {_listed(towns, ', ')}" if towns else ""
            raise UnknownAddress(f"the map has no {subject} in {part}{hint}")
        found = left
    # That one door has its country among its tags, and another has not, does not say which is meant.
    for part in (part for part in parts if part.noun != "country"):
        verdicts = [part.judge(candidate.at, part.text) for candidate in found]
        highest = max(verdicts)
        best = [one for one, verdict in zip(found, verdicts, strict=True) if verdict == highest]
        # What is the same thing as a best candidate stays: an entrance often has fewer tags than its house.
        found = [
            one
            for one in found
            if one in best or (one.number and any(_is_same(one, other) for other in best))
        ]
    return found


def _only(found: list[Candidate], name: str) -> Position:
    best_fit = max(candidate.fit for candidate in found)
    groups = _grouped([candidate for candidate in found if candidate.fit == best_fit])
    if len({group[0].at.town for group in groups}) == 1:  # two streets that only an accent tells apart
        groups = [group for group in groups if group[0].name.casefold() == name.casefold()] or groups
    chosen = list(map(_representative, groups))
    if len(chosen) > 1:
        chosen.sort(key=lambda candidate: candidate.at.town)
        raise UnknownAddress(f"the address is ambiguous: {_listed(list(map(_described, chosen)), '; ')}")
    return chosen[0].at.position


def _grouped(found: list[Candidate]) -> list[list[Candidate]]:
    groups: list[list[Candidate]] = []
    for candidate in found:
        joined, apart = [candidate], []
        for group in groups:
            if any(_is_same(candidate, member) for member in group):
                joined += group
            else:
                apart.append(group)
        groups = [*apart, joined]
    return groups


def _is_same(a: Candidate, b: Candidate) -> bool:
    if a.at.town and b.at.town and key_of(a.at.town) != key_of(b.at.town):
        return False
    shares_postcode = a.at.postcode and a.at.postcode == b.at.postcode
    reach_m = max(a.extent_m + b.extent_m, _SAME_POSTCODE_M if shares_postcode else 0)
    return distance_m(a.at.position, b.at.position) <= reach_m


def _representative(group: list[Candidate]) -> Candidate:
    middle = Position(*map(fmean, zip(*(member.at.position for member in group), strict=True)))
    return min(group, key=lambda member: (member.rank, distance_m(member.at.position, middle)))


def _described(candidate: Candidate) -> str:
    at = candidate.at
    where = f"{at.postcode} {at.town}".strip()
    label = ", ".join(filter(None, [f"{candidate.name} {candidate.number}".strip(), where]))
    return f"{label} (latitude {at.position.lat:.5f}, longitude {at.position.lon:.5f})"


def _listed(texts: Sequence[str], separator: str) -> str:
    more = [f"and {len(texts) - _MOST_LISTED} more"] if len(texts) > _MOST_LISTED else []
    return separator.join([*texts[:_MOST_LISTED], *more])
