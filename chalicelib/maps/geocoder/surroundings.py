"""Checks the fields of an address against what the map says about a point."""

import re
from collections.abc import Container, Iterable
from enum import IntEnum
from functools import cached_property

from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position
from chalicelib.maps.geocoder.countries import country_code
from chalicelib.maps.geocoder.localities import Localities, Locality
from chalicelib.maps.geocoder.spelling import code_of, key_of

_MUNICIPAL_LEVELS = (7, 8)
_SAME_CITY_M = 25_000  # a district further away than this is only a namesake


class Verdict(IntEnum):
    """How strongly the map supports a field of an address, from worst to best."""

    CONTRADICTED = 0
    UNCHECKED = 1
    NEAR = 2
    NEAREST = 3
    CONFIRMED = 4


class Surroundings:
    """The boundaries and settlements round a point. `city`, `postcode` and `country` are its own tags."""

    def __init__(
        self, places: Localities, position: Position, city: str = "", postcode: str = "", country: str = ""
    ) -> None:
        self.position = position
        self.postcode = postcode
        self._places = places
        self._city = city
        self._country = country

    @cached_property
    def boundaries(self) -> list[Locality]:
        """The boundaries that contain the point, the smallest first."""
        return sorted((place for place in self._around if place.level), key=lambda place: -place.level)

    @cached_property
    def town(self) -> str:
        """The name of the point's town, or "" if the map does not say."""
        if self.municipality:
            return self.municipality.name
        return self._city or next((place.name for place in self._nearby if place.is_settlement), "")

    def in_country(self, text: str) -> Verdict:
        nations = [place for place in self.boundaries if place.level == 2]
        if any(key_of(text) in nation.keys for nation in nations):
            return Verdict.CONFIRMED
        codes = self._country_codes
        named = [place for place in self._places.named(text) if place.level == 2]
        asked = {country_code(text) or "", *(nation.country for nation in named)} - {""}
        if asked & codes:
            return Verdict.CONFIRMED
        # A boundary has the country's names; without one, a name that we cannot read may be right.
        return _unless((codes if asked else nations) or named)

    def in_region(self, text: str, levels: Container[int]) -> Verdict:
        if self._is_inside(text):
            return Verdict.CONFIRMED
        present = {place.level for place in self.boundaries}
        # An extract with the whole country has all of its divisions too.
        is_complete = 2 in present and not present.isdisjoint(range(3, 7))
        is_elsewhere = any(place.level for place in self._places.named(text))
        return _unless(is_complete or is_elsewhere or any(level in levels for level in present))

    def in_town(self, text: str) -> Verdict:
        verdict = self._in_place(text)
        if verdict is Verdict.UNCHECKED:
            return _unless(self.town or self._places.named(text))
        return verdict

    def in_district(self, text: str, levels: Container[int]) -> Verdict:
        verdict = self._in_place(text)
        if verdict is not Verdict.UNCHECKED:
            return verdict
        return _unless(
            any(place.level in levels for place in self.boundaries)
            or any(self._distance_m(place) < _SAME_CITY_M for place in self._places.named(text))
        )

    def has_postcode(self, text: str) -> Verdict:
        if not self.postcode:
            return Verdict.UNCHECKED
        return Verdict.CONFIRMED if self.postcode in postcode_forms(text) else Verdict.CONTRADICTED

    def _in_place(self, text: str) -> Verdict:
        key, city = key_of(text), key_of(self._city)
        if key == city or self._is_inside(text):
            return Verdict.CONFIRMED
        namesakes = [place for place in self._nearby if key in place.keys]
        if any(city in place.keys for place in namesakes):  # the tagged town, in another language
            return Verdict.CONFIRMED
        verdict = max(map(self._nearness, namesakes), default=Verdict.UNCHECKED)
        if key in map(key_of, re.split(r"[-/(,]", self._city)):  # one half of a postal town
            return max(verdict, Verdict.NEAR)
        return verdict

    def _nearness(self, place: Locality) -> Verdict:
        peers = [other for other in self._nearby if other.is_settlement == place.is_settlement]
        if peers[0] == place:
            return Verdict.NEAREST
        if self.municipality or not place.is_settlement:
            return Verdict.NEAR
        # With no boundary to go by, a point belongs to a nearer settlement, unless that is a smaller one.
        is_taken = any(other.reach_m >= place.reach_m for other in peers[: peers.index(place)])
        return Verdict.CONTRADICTED if is_taken else Verdict.NEAR

    def _is_inside(self, text: str) -> bool:
        return any(key_of(text) in place.keys for place in self.boundaries)

    def _distance_m(self, place: Locality) -> float:
        return distance_m(place.position, self.position)

    @cached_property
    def _around(self) -> list[Locality]:
        return self._places.at(self.position)

    @cached_property
    def _country_codes(self) -> set[str]:
        def codes(texts: Iterable[str]) -> set[str]:
            return set(filter(None, map(country_code, texts)))

        return (
            {place.country for place in self.boundaries if place.country}
            or codes(place.name for place in self.boundaries if place.level == 2)
            or codes([self._country])
            or codes(self._places.countries_near(self.position))
        )

    @cached_property
    def municipality(self) -> Locality | None:
        return next((place for place in self.boundaries if place.level in _MUNICIPAL_LEVELS), None)

    @cached_property
    def _nearby(self) -> list[Locality]:
        """The named points that cover this one within its municipality, the nearest first."""
        points = [place for place in self._around if not place.level]
        if self.municipality:
            points = [place for place in points if self._places.holds(self.municipality, place.position)]
        return sorted(points, key=self._distance_m)


def postcode_forms(text: str) -> tuple[str, str]:
    """Returns a postcode as written, and without a country prefix (FL-9490) or ZIP+4 digits."""
    return code_of(text), code_of(re.sub(r"^[A-Za-z]{1,3}-|(?<=^\d{5})-\d{4}$", "", text.strip()))


def _unless(evidence: object) -> Verdict:
    return Verdict.CONTRADICTED if evidence else Verdict.UNCHECKED
