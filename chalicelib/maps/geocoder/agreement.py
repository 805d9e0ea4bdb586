"""Scores how well a candidate agrees with the town, postcode and other words of the query."""

from collections.abc import Sequence
from typing import NamedTuple

from chalicelib.geo.measure import distance_m
from chalicelib.maps.database import Database
from chalicelib.maps.geocoder.addresses import Part
from chalicelib.maps.geocoder.countries import country_code
from chalicelib.maps.geocoder.doors import Row
from chalicelib.maps.geocoder.entries import Entry, entries
from chalicelib.maps.geocoder.index import EntryType
from chalicelib.maps.geocoder.localities import Localities
from chalicelib.maps.geocoder.names import DOUBT, Names, Phrase, tokens_of
from chalicelib.maps.geocoder.readings import Reading
from chalicelib.maps.geocoder.spelling import key_of
from chalicelib.maps.geocoder.surroundings import Surroundings, Verdict, postcode_forms
from chalicelib.maps.geocoder.words import abbreviates

OUTSKIRTS_M = 2_000.0
MOST_NAMESAKES = 3  # towns of one name that are each looked in

_UNCHECKED, _POSTAL_DISTRICT, _OTHER_POSTCODE = 0.02, 0.03, 0.1
_ONLY_COUNTRY = 0.15
_WIDEST_TOWN_M = 20_000.0
_MOST_TOKENS = 12
_WITH_STATE_CODES = ("AU", "CA", "US")  # where a code after the town is that of its state


class AreaName(NamedTuple):
    """The towns or regions that some words of the query may name."""

    costs: dict[str, float]  # by key, beyond the cost that the reading has for it
    entries: list[Entry]  # the weightiest
    has_more: bool


class Agreement:
    """Scores the candidates of one search. `parts` are a structured address's fields for its area."""

    def __init__(self, db: Database, places: Localities, parts: Sequence[Part]) -> None:
        self._db, self._places = db, places
        self._areas: dict[tuple[Phrase, ...], AreaName] = {}
        self._fields = [(part, self._area_in(part)) for part in parts if part.noun != "postcode"]
        self._postcode = next((part.text for part in parts if part.noun == "postcode"), "")

    def narrowest_area(self, reading: Reading) -> AreaName | None:
        """Returns the smallest area that the query names, if any."""
        areas = [*map(self._area, reading.areas), *(area for _, area in self._fields if area)]
        return min(areas, key=lambda area: area.entries[0].reach_m, default=None)

    def postcode(self, reading: Reading) -> str:
        return self._postcode or reading.postcode

    def cost(self, row: Row, reading: Reading) -> float | None:
        """Returns what to subtract from the row's score, or None if the query contradicts the row."""
        at = Surroundings(self._places, row.position, row.city, row.postcode, row.country)
        postcode = self.postcode(reading)
        is_in_postcode = bool(postcode and row.postcode) and row.postcode in postcode_forms(postcode)
        total, is_in_town = 0.0, False
        for part, area in [*((None, self._area(names)) for names in reading.areas), *self._fields]:
            cost = self._cost_of_area(row, at, area, part)
            if cost is None:
                return None
            # The right postcode outweighs a name that only some addresses nearby give, such as a borough's.
            if is_in_postcode and area and not any(entry.ref for entry in area.entries):
                cost = min(cost, _OTHER_POSTCODE)
            total += cost
            if area and cost < DOUBT and cost != _ONLY_COUNTRY:
                is_own = _cost_as_own_town(row, *area.costs, key_of(area.entries[0].name)) is not None
                is_in_town |= is_own or area.entries[0].reach_m <= _WIDEST_TOWN_M
        if reading.country and not at.in_country(reading.country):
            return None
        if postcode and not is_in_postcode:
            cost = self._cost_of_postcode(row, postcode)
            # In a field of its own, a postcode is taken at its word.
            is_outweighed = is_in_town and not (self._postcode and row.postcode)
            total += min(cost, _OTHER_POSTCODE) if is_outweighed else cost
        if not all(_fits_code(row, at, code, is_in_town, is_in_postcode) for code in reading.codes):
            return total + DOUBT
        return total + _cost_of_unknown_words(row, reading, is_in_town or is_in_postcode)

    def _cost_of_area(
        self, row: Row, at: Surroundings, area: AreaName | None, part: Part | None
    ) -> float | None:
        if part and part.noun == "country":
            # That one door has its country among its tags, and another has not, does not say which is meant.
            return 0.0 if part.text.upper() == row.country or at.in_country(part.text) else None
        judge, is_town = (part.judge, part.noun == "town") if part else (Surroundings.in_town, True)
        if part and is_town and (own := _cost_as_own_town(row, key_of(part.text))) is not None:
            return own
        costs = []
        for entry in self._namesakes_round(row, area) if area else ():
            extra = area.costs[entry.key] if area else 0.0
            if is_town and (own := _cost_as_own_town(row, entry.key, key_of(entry.name))) is not None:
                return extra + own
            if verdict := judge(at, entry.name):
                costs.append(extra + _cost_of(verdict))
            elif distance_m(entry.position, row.position) <= OUTSKIRTS_M:
                costs.append(extra + DOUBT)
        if part and (verdict := judge(at, part.text)):
            costs.append(_cost_of(verdict))
        # A country may have a region or a town of its own name, as Malta and Luxembourg have.
        if (
            area
            and not part
            and any(
                at.in_country(key) is Verdict.CONFIRMED
                for key in area.costs
                if len(key) > 3 and country_code(key)
            )
        ):
            costs.append(_ONLY_COUNTRY)
        return min(costs, default=None)

    def _namesakes_round(self, row: Row, area: AreaName) -> list[Entry]:
        found = area.entries
        if area.has_more:
            found = [
                each
                for key in area.costs
                for each in entries(self._db, key, EntryType.AREA, 2, (), row.position)
            ]
        return [
            each for each in found if distance_m(each.position, row.position) <= each.reach_m + OUTSKIRTS_M
        ]

    def _cost_of_postcode(self, row: Row, text: str) -> float:
        """Returns the cost of a postcode that is not the row's own."""
        codes = postcode_forms(text)
        if row.postcode:
            is_district = any(
                code.startswith(row.postcode) or row.postcode.startswith(code) for code in codes
            )
            return _POSTAL_DISTRICT if is_district else DOUBT
        for code in dict.fromkeys(codes):
            for nearest in entries(self._db, code.lower(), EntryType.POSTCODE, 1, (), row.position):
                beyond = (
                    max(distance_m(nearest.position, row.position) - nearest.reach_m / 2, 0) / OUTSKIRTS_M
                )
                return DOUBT if beyond > 1 else _UNCHECKED + _OTHER_POSTCODE * beyond
        return _UNCHECKED

    def _area(self, names: tuple[Phrase, ...], base_cost: float = 0.0) -> AreaName:
        """Returns the areas for `names`, which start with the likeliest. An exact name excludes the rest."""
        if names not in self._areas:
            least = names[0].area_cost
            likely = names[: MOST_NAMESAKES if least else 1]
            costs = {name.key: base_cost + name.area_cost - least for name in reversed(likely)}
            found = [
                each
                for key in reversed(costs)
                for each in entries(self._db, key, EntryType.AREA, MOST_NAMESAKES + 1)
            ]
            self._areas[names] = AreaName(costs, found[:MOST_NAMESAKES], len(found) > MOST_NAMESAKES)
        return self._areas[names]

    def _area_in(self, part: Part) -> AreaName | None:
        """Returns the areas that a field names, ignoring a postal district or a postcode in it."""
        tokens = tokens_of(part.text)
        if part.noun == "country" or not 0 < len(tokens) <= _MOST_TOKENS:
            return None

        def fitting(phrases: list[Phrase]) -> list[Phrase]:
            return [
                phrase
                for phrase in phrases
                if phrase.kinds & EntryType.AREA
                and phrase.area_cost < DOUBT
                and all(
                    t.is_numeric or len(t.text) <= 2 for t in (*tokens[: phrase.start], *tokens[phrase.end :])
                )
            ]

        names = Names(self._db, tokens)
        phrases = fitting(names.exact()) or fitting(names.mistyped())
        phrases.sort(key=lambda phrase: (phrase.area_cost, phrase.start - phrase.end, -phrase.weight))
        return self._area(tuple(phrases), phrases[0].area_cost) if phrases else None


def _cost_of_unknown_words(row: Row, reading: Reading, is_confirmed: bool) -> float:
    """Unknown words may be a firm's name, but also a town or a street that the map lacks."""
    is_house_name = row.number and row.low is None
    if not reading.unknown or is_house_name:
        return 0.0
    if reading.kind is not EntryType.STREET:
        return DOUBT
    return DOUBT if not is_confirmed and (row.town or row.city) else 0.0


def _fits_code(row: Row, at: Surroundings, code: str, is_in_town: bool, is_in_postcode: bool) -> bool:
    """Whether a code that is no name on the map, such as NJ or HKI, may describe where the row is."""
    if is_in_postcode or not (row.city or row.town):
        return True
    if any(abbreviates(code, name) for name in (row.city, row.town, row.region)):
        return True
    if country_code(code) and at.in_country(code) is Verdict.CONFIRMED:
        return True
    return is_in_town and not (row.region and row.country in _WITH_STATE_CODES)


def _cost_as_own_town(row: Row, *keys: str) -> float | None:
    """Returns 0 if a key is the row's postal town, a small cost if its municipality, or else None."""
    if key_of(row.city or row.town) in keys:
        return 0.0
    return _UNCHECKED if key_of(row.town) in keys else None


def _cost_of(verdict: Verdict) -> float:
    return (Verdict.CONFIRMED - verdict) * _UNCHECKED
