"""Finds the candidates for an exact look-up, by the most specific field of the address alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chalicelib.geo.measure import WGS84, distance_m, to_array
from chalicelib.geo.shape import Position
from chalicelib.maps.database import Database
from chalicelib.maps.geocoder.localities import Localities, Locality
from chalicelib.maps.geocoder.numbers import Fit, fit
from chalicelib.maps.geocoder.spelling import key_of
from chalicelib.maps.geocoder.surroundings import Surroundings, postcode_forms

_DOOR_TO_STREET_M = 300.0
_DOOR_EXTENT_M = 100.0
_STREET_GAP_M = 500.0
_LOCALITY_EXTENT_M = 7_500.0


@dataclass(frozen=True, slots=True)
class Candidate:
    """A door, a part of a street or a town centre that an address may mean."""

    name: str
    at: Surroundings
    extent_m: float  # two candidates in one town whose extents meet are the same thing
    rank: int = 0  # among those, the lowest answers
    number: str = ""
    fit: Fit = Fit.EXACT


class _Door(NamedTuple):
    street: str
    number: str
    rank: int
    lon: float
    lat: float
    city: str
    postcode: str
    country: str


class _Way(NamedTuple):
    main_key: str
    name: str
    motor: bool
    length_m: float
    lon: float
    lat: float


class Street:
    """All the ways and doors on the map that have one street name, in any town."""

    def __init__(self, db: Database, places: Localities, name: str) -> None:
        self._places = places
        key = key_of(name)
        self._ways = _ways(db, key)
        self._doors = _doors(db, key)
        for main_key in sorted({way.main_key for way in self._ways} - {key}):
            # Another name holds only beside the ways that bear it, not for namesakes in other towns.
            ways = [way for way in self._ways if way.main_key == main_key]
            self._doors += [door for door in _doors(db, main_key) if any(_beside(way, door) for way in ways)]

    def doors(self, number: str) -> list[Candidate]:
        """Returns the doors that match a house number."""
        fits = {tagged: fit(number, tagged) for tagged in {door.number for door in self._doors}}
        return [
            Candidate(door.street, self._at(door), _DOOR_EXTENT_M, door.rank, door.number, fits[door.number])
            for door in self._doors
            if fits[door.number]
        ]

    def stretches(self) -> list[Candidate]:
        """Returns the street's ways, each tagged like its nearest door, and any doors with no way near."""
        positions = to_array(tuple(Position(door.lon, door.lat) for door in self._doors))
        is_served = np.zeros(len(positions), np.bool_)
        found = []
        for way in self._ways:
            middle = Position(way.lon, way.lat)
            gaps_m = WGS84.inv(*np.broadcast_to(middle, positions.shape).T, *positions.T)[2]
            is_beside = gaps_m <= way.length_m / 2 + _DOOR_TO_STREET_M
            is_served |= is_beside
            at = self._tagged_like(self._doors[int(gaps_m.argmin())] if is_beside.any() else None, middle)
            found.append(Candidate(way.name, at, (way.length_m + _STREET_GAP_M) / 2, 0 if way.motor else 1))
        others = (door for door, served in zip(self._doors, is_served, strict=True) if not served)
        return found + [Candidate(door.street, self._at(door), _STREET_GAP_M / 2, 2) for door in others]

    def _tagged_like(self, door: _Door | None, position: Position) -> Surroundings:
        bare = Surroundings(self._places, position)
        if door is None:
            return bare
        # Near a boundary, the nearest door may lie in the next town or get its post from there.
        if town := bare.municipality:
            postal = [place for place in self._places.named(door.city) if place.level == town.level]
            if (postal and town not in postal) or not self._places.holds(town, Position(door.lon, door.lat)):
                return bare
        return Surroundings(self._places, position, door.city, door.postcode, door.country)

    def _at(self, door: _Door) -> Surroundings:
        return Surroundings(
            self._places, Position(door.lon, door.lat), door.city, door.postcode, door.country
        )


def street_near(db: Database, names: Sequence[str], position: Position) -> str | None:
    """Returns the main name of the nearest way with any of these names, or None if it is over 300 m away."""
    gap_m, name = min(
        ((_gap_m(way, position), way.name) for name in names for way in _ways(db, key_of(name))),
        default=(0.0, None),
    )
    return name if gap_m <= _DOOR_TO_STREET_M else None


def centres(db: Database, places: Localities, name: str) -> list[Candidate]:
    """Returns the centres of the places of this name: a named point, else a boundary's, else its doors'."""
    named = places.named(name)
    localities = _localities(db, places, key_of(name))
    found = []
    for place in named:
        if not any(_is_centre(places, other, place) for other in named):
            near = [one for one in localities if distance_m(one.at.position, place.position) < one.extent_m]
            postcode = near[0].at.postcode if len(near) == 1 else ""
            at = Surroundings(places, place.position, postcode=postcode)
            # A town is meant sooner than a hamlet or a suburb of that name.
            is_minor = place.kind not in ("city", "town", "village") and not 0 < place.level <= 8
            found.append(Candidate(place.name, at, 500, fit=Fit.LISTED if is_minor else Fit.EXACT))
    return found or localities


def postcode_centres(db: Database, places: Localities, postcode: str) -> list[Candidate]:
    """Returns a postcode's centre in each country that has it, in the town with most of its doors."""
    rows = db.rows(
        "SELECT max(doors), lon, lat, city, postcode, country FROM locality "
        "WHERE postcode IN (?, ?) AND postcode != '' GROUP BY country ORDER BY country = ''",
        *postcode_forms(postcode),
    )
    rows = [row for row in rows if row[-1]] or rows
    return [
        Candidate(postcode, Surroundings(places, Position(lon, lat), *tags), _LOCALITY_EXTENT_M)
        for _, lon, lat, *tags in rows
    ]


def _is_centre(places: Localities, inner: Locality, boundary: Locality) -> bool:
    is_smaller = boundary.level and (not inner.level or inner.level > boundary.level)
    return bool(is_smaller) and places.holds(boundary, inner.position)


def _localities(db: Database, places: Localities, key: str) -> list[Candidate]:
    rows = db.rows("SELECT doors, lon, lat, city, postcode, country FROM locality WHERE key = ?", key)
    return [
        Candidate(tags[0], Surroundings(places, Position(lon, lat), *tags), _LOCALITY_EXTENT_M, -doors)
        for doors, lon, lat, *tags in rows
    ]


def _ways(db: Database, key: str) -> list[_Way]:
    return list(map(_Way._make, db.rows(f"SELECT {', '.join(_Way._fields)} FROM street WHERE key = ?", key)))


def _doors(db: Database, key: str) -> list[_Door]:
    return list(map(_Door._make, db.rows(f"SELECT {', '.join(_Door._fields)} FROM door WHERE key = ?", key)))


def _beside(way: _Way, door: _Door) -> bool:
    return _gap_m(way, Position(door.lon, door.lat)) <= _DOOR_TO_STREET_M


def _gap_m(way: _Way, position: Position) -> float:
    """Returns a lower bound on the distance to a way, from its midpoint and its length."""
    return distance_m(Position(way.lon, way.lat), position) - way.length_m / 2
