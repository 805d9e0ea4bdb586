"""Reads the table of doors and streets, and finds a house number's position on a street."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from chalicelib.geo.measure import WGS84, distance_m
from chalicelib.geo.shape import Position
from chalicelib.maps.database import Database
from chalicelib.maps.geocoder.model import Match, Precision
from chalicelib.maps.geocoder.numbers import Fit, fit
from chalicelib.maps.geocoder.spelling import key_of
from chalicelib.maps.geocoder.words import address_line

_COSTS = {Fit.EXACT: 0.0, Fit.LISTED: 0.01, Fit.IN_RANGE: 0.03}
_PART_MISSING, _INTERPOLATED, _NUMBER_MISSING = 0.05, 0.09, 0.13
_WIDEST_GAP, _WIDEST_GAP_M = 100, 600.0  # between the neighbours that a number is put between
_WITH_STAIRCASE = re.compile(r"(?P<house>\d+)(?P<staircase>\s?[^\W\d])(?P<flat>\s\d+)?")
_NEXT_DOOR = 4  # numbers away


class Row(NamedTuple):
    """A row of the table `address`: a door, or a street if it has no number."""

    id: int
    uid: int
    street: str
    number: str
    low: int | None
    high: int | None
    city: str
    town: str
    region: str
    postcode: str
    country: str
    lon: float
    lat: float
    details: str

    @property
    def position(self) -> Position:
        return Position(self.lon, self.lat)

    def match(self, score: float = 1.0, precision: Precision | None = None) -> Match:
        town = self.city or self.town
        return Match(
            precision or (Precision.DOOR if self.number else Precision.STREET),
            address_line(self.street, self.number, self.postcode, town, self.country),
            self.position,
            score,
            f"{self.uid:016x}",
            street=self.street,
            number=self.number,
            town=town,
            region=self.region,
            postcode=self.postcode,
            country=self.country,
        )


class Spot(NamedTuple):
    """A position on a street, with its precision and what it subtracts from the score."""

    row: Row
    precision: Precision
    cost: float


def rows_where(db: Database, condition: str, *values: object) -> list[Row]:
    """Returns the addresses that meet an SQL condition."""
    query = f"SELECT {', '.join(Row._fields)} FROM address WHERE {condition}"
    return list(map(Row._make, db.rows(query, *values)))


def spots_on(db: Database, street_id: int, door_count: int, number: str, names: Sequence[str]) -> list[Spot]:
    """Returns the doors with the number or one of the house names, else an estimate, else the street."""
    wanted = leading_number(number)

    def doors(condition: str, *values: object) -> list[Row]:
        ids = street_id + 1, street_id + door_count
        return rows_where(db, f"id BETWEEN ? AND ? AND {condition}", *ids, *values) if door_count else []

    if wanted is not None:
        if found := _numbered(doors("? BETWEEN low AND high", wanted), number):
            return found
    elif keys := set(map(key_of, [number, *names])) - {""}:
        named = [row for row in doors("low IS NULL") if key_of(row.number) in keys]
        if named:
            return [Spot(row, Precision.DOOR, 0.0) for row in named]
    [street] = rows_where(db, "id = ?", street_id)
    if wanted is not None:
        neighbours = doors("high >= ? AND low <= ?", wanted - _WIDEST_GAP, wanted + _WIDEST_GAP)
        if estimate := _estimate(neighbours, wanted):
            row = estimate._replace(uid=street.uid, number=number, details="")
            return [Spot(row, Precision.INTERPOLATED, _INTERPOLATED)]
    return [Spot(street, Precision.STREET, _NUMBER_MISSING if number else 0.0)]


def leading_number(number: str) -> int | None:
    """Returns the integer that a house number starts with: 38 for "38a", "No. 38" and "38-40"."""
    digits = re.match(r"\s*(?:#|n[or]?\b\.?)?\s*(\d{1,9})", number, re.IGNORECASE)
    return int(digits[1]) if digits else None


def _numbered(rows: list[Row], number: str) -> list[Spot]:
    fits = [fit(number, row.number) for row in rows]
    if best := max(fits, default=Fit.NONE):
        return [
            Spot(row, Precision.DOOR, _COSTS[best])
            for row, each in zip(rows, fits, strict=True)
            if each == best
        ]
    if parts := _WITH_STAIRCASE.fullmatch(number):
        found = _numbered(rows, parts["house"] + parts["staircase"]) if parts["flat"] else []
        if not found and _is_staircase(rows, parts):
            found = _numbered(rows, parts["house"])
        return [spot._replace(cost=spot.cost + _PART_MISSING) for spot in found]
    # 4 is 4A or 4/1, unless there is a 4B as well.
    longer = [row for row in rows if number.isdecimal() and int(number) in _short_numbers(row)]
    return [Spot(longer[0], Precision.DOOR, _PART_MISSING)] if len(longer) == 1 else []


def _is_staircase(rows: list[Row], parts: re.Match[str]) -> bool:
    """Whether the letter of "36 A 5", or of Finland's "36 A", is a part of house 36 and not another house."""
    if any(map(_short_numbers, rows)):  # the map has houses with letters at this number
        return False
    is_set_apart = parts["staircase"][0].isspace() and parts["staircase"].isupper()
    return bool(parts["flat"]) or (is_set_apart and any(row.country == "FI" for row in rows))


def _short_numbers(row: Row) -> list[int]:
    """Returns the integers that a number with a letter or a slash may be shortened to."""
    if not (parts := re.fullmatch(r"(\d{1,9})(?:[ -]?[^\W\d]+|/(\w{1,9}))", row.number)):
        return []
    # There the number in the street follows the one in the land register.
    is_second = row.country in ("CZ", "SK") and (parts[2] or "").isdecimal()
    return [int(parts[1]), *([int(parts[2])] if is_second else [])]


def _ends(row: Row) -> set[int | None]:
    """Returns the first and last numbers of a range or a list, and otherwise only the leading number."""
    return {row.low, row.high} if re.fullmatch(r"[\d\s,;\-–]+", row.number) else {leading_number(row.number)}


def _estimate(rows: list[Row], wanted: int) -> Row | None:
    """Returns a neighbour moved to where the number should be, preferring the same side of the street."""
    numbered = [(end, row) for row in rows for end in _ends(row) if end is not None]
    same_side = [(end, row) for end, row in numbered if end % 2 == wanted % 2]
    for neighbours in (same_side, numbered):
        below = max(
            (each for each in neighbours if each[0] <= wanted), key=lambda each: each[0], default=None
        )
        above = min(
            (each for each in neighbours if each[0] >= wanted), key=lambda each: each[0], default=None
        )
        if below and above and (between := _between(below, above, wanted)):
            return between
        nearest = min(neighbours, key=lambda each: abs(each[0] - wanted), default=None)
        if nearest and abs(nearest[0] - wanted) <= _NEXT_DOOR:
            return nearest[1]
    return None


def _between(below: tuple[int, Row], above: tuple[int, Row], wanted: int) -> Row | None:
    (low, first), (high, last) = below, above
    if high - low > _WIDEST_GAP or distance_m(first.position, last.position) > _WIDEST_GAP_M:
        return None
    share = (wanted - low) / (high - low or 1)
    azimuth, _, length_m = WGS84.inv(*first.position, *last.position)
    lon, lat, _ = WGS84.fwd(*first.position, azimuth, share * length_m)
    return (first if share <= 0.5 else last)._replace(lon=round(lon, 7), lat=round(lat, 7))
