"""Ranks the places that an address or a name may mean."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position
from chalicelib.maps.database import Database
from chalicelib.maps.geocoder.addresses import Part, parts_of, tidied
from chalicelib.maps.geocoder.agreement import OUTSKIRTS_M, Agreement
from chalicelib.maps.geocoder.doors import Row, Spot, leading_number, spots_on
from chalicelib.maps.geocoder.entries import Entry, entries
from chalicelib.maps.geocoder.index import LEAST_STREET_WEIGHT, STRETCH, EntryType
from chalicelib.maps.geocoder.localities import Localities
from chalicelib.maps.geocoder.model import MAX_TEXT_CHARS, Address, Match, Precision, UnknownAddress
from chalicelib.maps.geocoder.names import BEGUN, DOUBT, Names, tokens_of
from chalicelib.maps.geocoder.numbers import fit
from chalicelib.maps.geocoder.readings import Reading, readings_of
from chalicelib.maps.geocoder.spelling import key_of
from chalicelib.maps.geocoder.surroundings import postcode_forms

SURE = 0.6  # the least score of a match that is acted on

_LEAST_SCORE = 0.15
_WITHOUT_SLIP = 0.86  # with a match as good as this, no slip is looked for
_SPREAD, _SPREAD_BEHIND_DOOR = 0.3, 0.14
_TIE = 0.015
_MOST_TOKENS = 24
_MOST_READINGS = 40
_LEAST_ENTRIES = 6
_BESIDE_M = 50.0
_NEAR_M = 20_000.0
_SECOND_CHOICE = 0.02
_SAME_PLACE_M = {Precision.AREA: 7_500, Precision.STREET: 3_000, Precision.INTERPOLATED: 3_000}
_SAME_SPOT_M = 200
_ORDER = (Precision.DOOR, Precision.INTERPOLATED, Precision.AREA, Precision.STREET, Precision.POI)
_MOST_LISTED = 10


class Found(NamedTuple):
    """A match, with the weight that orders it among matches of equal score."""

    match: Match
    weight: float  # of the town or the street, or less for one that is far from the preferred position


@dataclass(frozen=True, slots=True)
class _Query:
    text: str
    kinds: int = sum(EntryType)
    number: str = ""
    parts: Sequence[Part] = ()  # the other fields of a structured address


def search(
    db: Database,
    places: Localities,
    address: Address | str,
    near: Position | None,
    limit: int,
    is_prefix: bool,
) -> list[Found]:
    """Returns the matches, the best first. Raises UnknownAddress only for text that cannot be an address."""
    query = _Query(address) if isinstance(address, str) else _query_for(tidied(address))
    if len(query.text) > MAX_TEXT_CHARS:
        raise UnknownAddress(f"the address is longer than {MAX_TEXT_CHARS} characters")
    return _Search(db, places, query, near, limit).run(is_prefix)


def only(found: Sequence[Found], text: str) -> Match:
    """Returns the best match. Raises UnknownAddress if it is doubtful or another is as good."""
    if not found or found[0].match.score < SURE:
        hint = f"; similar: {'; '.join(each.match.label for each in found[:3])}" if found else ""
        raise UnknownAddress(f"the map has no address {text!r}{hint}")
    (best, weight), *others = found
    rivals = [
        match
        for match, other_weight in others
        if match.precision == best.precision
        and best.score - match.score < _TIE
        and distance_m(match.position, best.position) > _SAME_SPOT_M
        # A town is meant sooner than a hamlet, and a postcode's middle is in its main town.
        and (best.precision != Precision.AREA or (other_weight == weight and not best.postcode))
        and (best.precision != Precision.POI or other_weight == weight)
    ]
    if rivals:
        listed = sorted([best, *rivals][:_MOST_LISTED], key=lambda match: match.town)
        raise UnknownAddress(f"the address is ambiguous: {'; '.join(map(_described, listed))}")
    return best


def is_same_door(a: Match, b: Match) -> bool:
    are_doors = a.precision == b.precision == Precision.DOOR
    return are_doors and bool(fit(b.number, a.number)) and distance_m(a.position, b.position) <= _SAME_SPOT_M


def _described(match: Match) -> str:
    return f"{match.label} (latitude {match.position.lat:.5f}, longitude {match.position.lon:.5f})"


def _query_for(address: Address) -> _Query:
    parts, number = parts_of(address), address.house_number or ""
    if street := address.road or address.a6:
        return _Query(street, EntryType.STREET, number, parts)
    name = address.a5 or address.a4 or address.a3 or address.a2 or address.a1 or address.postcode or ""
    # Where streets have no names, houses are numbered within their village.
    kinds = EntryType.STREET if number else EntryType.AREA | EntryType.POSTCODE
    return _Query(name, kinds, number, [part for part in parts if part.text != name])


class _Search:
    def __init__(
        self, db: Database, places: Localities, query: _Query, near: Position | None, limit: int
    ) -> None:
        self._db, self._query, self._near, self._limit = db, query, near, limit
        self._agreement = Agreement(db, places, query.parts)
        self._found: list[Found] = []
        self._tried: set[Reading] = set()

    def run(self, is_prefix: bool) -> list[Found]:
        tokens = tokens_of(self._query.text)
        if not 0 < len(tokens) <= _MOST_TOKENS:
            return []
        names = Names(self._db, tokens)
        phrases = names.exact()
        self._try(readings_of(tokens, phrases, self._query.kinds, is_prefix))
        if is_prefix and self._floor() <= 1 - BEGUN and (begun := names.begun()):
            phrases += begun
            self._try(readings_of(tokens, phrases, self._query.kinds, is_prefix))
        has_suggestions = len(self._found) >= self._limit and self._found[-1].match.score >= 1 - BEGUN
        if self._best() < _WITHOUT_SLIP and not has_suggestions and (mistyped := names.mistyped()):
            self._try(readings_of(tokens, phrases + mistyped, self._query.kinds, is_prefix))
        return [each for each in self._found if each.match.score >= self._floor()]

    def _best(self) -> float:
        return self._found[0].match.score if self._found else 0.0

    def _floor(self) -> float:
        """Returns the lowest score that is still close enough to the best to be listed."""
        has_number = self._found and self._found[0].match.number
        return max(self._best() - (_SPREAD_BEHIND_DOOR if has_number else _SPREAD), _LEAST_SCORE)

    def _try(self, readings: list[Reading]) -> None:
        for reading in [each for each in readings if each not in self._tried][:_MOST_READINGS]:
            hope = round(1 - reading.cost, 3)
            if hope < self._floor():
                return
            if len(self._found) >= self._limit:
                last = self._found[-1]
                # Equal names come in order of weight, which no distance adds to.
                if (hope, reading.subject.weight) <= (last.match.score, last.weight):
                    return
            self._tried.add(reading)
            for found in self._places_for(reading):
                self._keep(found)

    def _keep(self, found: Found) -> None:
        if found.match.score < _LEAST_SCORE:
            return
        twin = next((each for each in self._found if _is_same(each.match, found.match)), None)
        if twin and _rank(twin) <= _rank(found):
            return
        others = [each for each in self._found if each is not twin]
        self._found = sorted([*others, found], key=_rank)[: self._limit]

    def _places_for(self, reading: Reading) -> Iterator[Found]:
        number = self._query.number or reading.number
        # With a number in its own field, one in the street's field must be the same or part of the name.
        is_at_odds = bool(reading.number) and leading_number(number) != leading_number(reading.number)
        for entry in self._entries(reading, number):
            for spot in self._spots(reading, entry, number):
                score = 1 - reading.cost - spot.cost - DOUBT * is_at_odds
                score -= _cost_of_street(entry) if spot.precision is Precision.STREET else 0
                if score < self._floor() or (cost := self._agreement.cost(spot.row, reading)) is None:
                    continue
                is_sure_of_name, score = score >= SURE, round(score - cost, 3)
                if score < SURE and spot.row.number and not self._query.parts:
                    spot = self._as_street(entry, spot, keeps_number=is_sure_of_name)
                far_m = distance_m(self._near, spot.row.position) if self._near else 0.0
                # Each tenfold distance outweighs the step from a street to a village.
                weight = entry.weight - 50 * math.log10(1 + far_m / 500)
                yield Found(_match(spot, reading.kind, entry, score), weight)

    def _as_street(self, entry: Entry, spot: Spot, *, keeps_number: bool) -> Spot:
        """Returns a doubtful match with the precision and id of its street, as it may be the wrong door.

        Where only the town or the postcode is in doubt, it keeps its number and position, to be suggested.
        """
        [street] = spots_on(self._db, entry.ref, 0, "", [])
        return street._replace(row=spot.row._replace(uid=street.row.uid)) if keeps_number else street

    def _spots(self, reading: Reading, entry: Entry, number: str) -> list[Spot]:
        if reading.kind is EntryType.STREET:
            house_names = self._query.text.split(",") if reading.unknown else []
            spots = spots_on(self._db, entry.ref, entry.doors, number, house_names)
            return self._on_stretch(entry, spots) if entry.terms.startswith(STRETCH) else spots
        postcode = entry.name if reading.kind is EntryType.POSTCODE else ""
        city = entry.name if reading.kind is EntryType.AREA else ""
        row = Row(0, 0, "", "", None, None, city, entry.town, "", postcode, "", entry.lon, entry.lat, "")
        if reading.kind is EntryType.POI:
            return [Spot(row, Precision.POI, 0.0)]
        # Beside a town's name, a postcode only says which town.
        return [Spot(row, Precision.AREA, 2 * _SECOND_CHOICE if postcode and reading.areas else 0.0)]

    def _on_stretch(self, entry: Entry, spots: list[Spot]) -> list[Spot]:
        """Keeps only the doors beside the part of a street that has the entry's name."""
        reach_m = entry.reach_m + _BESIDE_M
        doors = [
            each
            for each in spots
            if each.row.number and distance_m(each.row.position, entry.position) <= reach_m
        ]
        if doors:
            return [door._replace(cost=door.cost + 2 * _SECOND_CHOICE) for door in doors]
        [street] = spots_on(self._db, entry.ref, 0, spots[0].row.number, [])
        row = street.row._replace(lon=entry.lon, lat=entry.lat)
        return [Spot(row, Precision.STREET, max(street.cost, spots[0].cost))]

    def _entries(self, reading: Reading, number: str) -> list[Entry]:
        """Returns the name's entries, preferring the smallest area named, or else the preferred position."""
        area = self._agreement.narrowest_area(reading)
        postcode, low = postcode_forms(self._agreement.postcode(reading))[1], leading_number(number)
        terms = [f" @{key_of(area.entries[0].name)} "] if area else []
        terms += [f" ={postcode} "] * bool(postcode) + [f" #{low} "] * (low is not None)
        most = max(self._limit, _LEAST_ENTRIES)
        find = partial(entries, self._db, reading.subject.key, reading.kind, most, terms)
        if area:
            found = [
                each for town in area.entries for each in find(town.position, town.reach_m + OUTSKIRTS_M)
            ]
            found += find(self._near) if area.has_more else []
            # Where the town itself has the name and the number, the neighbours' namesakes are not meant.
            whole = [each for each in found if all(term in each.terms for term in terms)]
            return list(dict.fromkeys(whole or found))[:most]
        if self._near:
            nearby = find(self._near, _NEAR_M)
            if nearby and (all(term in nearby[0].terms for term in terms) if terms else len(nearby) >= most):
                return nearby
        elif postcode and (centres := entries(self._db, postcode.lower(), EntryType.POSTCODE, 1)):
            return find(centres[0].position)
        return find(self._near)


def _cost_of_street(entry: Entry) -> float:
    """Returns a cost that ranks main names first, then alternative names, then names only on doors."""
    if entry.weight < LEAST_STREET_WEIGHT:
        return 3 * _SECOND_CHOICE
    return _SECOND_CHOICE * (entry.key != key_of(entry.name))


def _match(spot: Spot, kind: EntryType, entry: Entry, score: float) -> Match:
    if kind is EntryType.STREET:
        return spot.row.match(score, spot.precision)
    label = (
        f"{entry.name} {entry.town}".strip()
        if kind is EntryType.POSTCODE
        else f"{entry.name}, {entry.town}".strip(" ,")
    )
    match = Match(spot.precision, label, entry.position, score, name=entry.name, postcode=spot.row.postcode)
    return replace(match, town=entry.name if kind is EntryType.AREA else entry.town)


def _rank(found: Found) -> tuple[float, float, int]:
    return -found.match.score, -found.weight, _ORDER.index(found.match.precision)


def _is_same(a: Match, b: Match) -> bool:
    if a.street and (a.street, a.town) == (b.street, b.town) and bool(a.number) != bool(b.number):
        return distance_m(a.position, b.position) <= _SAME_PLACE_M[Precision.STREET]  # a door and its street
    if a.id and a.id == b.id:
        return True
    if (a.precision, a.street, a.number, a.name, a.town) != (b.precision, b.street, b.number, b.name, b.town):
        return False
    return distance_m(a.position, b.position) <= _SAME_PLACE_M.get(a.precision, _SAME_SPOT_M)
