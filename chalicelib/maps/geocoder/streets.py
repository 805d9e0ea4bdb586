"""Groups one town's ways and doors into streets at build time, with one door for each number."""

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple, Protocol

from chalicelib.maps.geocoder.spelling import key_of

_DEGREE_M = 111_200.0
_STREET_GAP_M = 600.0  # namesakes that are further apart are different streets
_DOOR_TO_STREET_M = 500.0
_SAME_DOOR_M = 200.0
_DOOR_CELLS_A_DEGREE = 500
_REMARK = re.compile(r"(\d[^,]*),\s*(.*[^\W\d]{3}.*)", re.DOTALL)  # as in "4, 5th floor"


class Way(NamedTuple):
    """A row of the table `street`: one name of one OpenStreetMap way, at the way's midpoint."""

    key: str
    main_key: str
    name: str
    motor: bool
    length_m: float
    lon: float
    lat: float


class Door(NamedTuple):
    """A row of the table `door`, with its sub-addresses."""

    key: str
    street: str
    number: str
    city: str
    postcode: str
    country: str
    rank: int
    lon: float
    lat: float
    details: str  # a JSON list of sub-addresses, or empty


class _Point(Protocol):
    @property
    def lon(self) -> float: ...
    @property
    def lat(self) -> float: ...


class _Disc(NamedTuple):
    lon: float
    lat: float
    radius_m: float


@dataclass(slots=True)
class TownStreet:
    """A connected part of a street within one town. It has no ways if only its doors name it."""

    name: str
    ways: list[Way] = field(default_factory=list)
    doors: list[Door] = field(default_factory=list)
    keys: set[str] = field(default_factory=set)  # of the names that most of it bears
    # The ways that bear each other name. Such a stretch may have house numbers of its own.
    stretches: dict[str, list[Way]] = field(default_factory=dict)

    def middle(self) -> Way | Door:
        """Returns the way or door nearest to the street's centre, preferring ways for cars."""
        members: Sequence[Way | Door] = [way for way in self.ways if way.motor] or self.ways or self.doors
        centre = _centre(members)
        return min(members, key=lambda member: _gap_m(member, centre))

    def reach_m(self) -> float:
        """Returns the distance from the street's middle to its furthest point."""
        middle = self.middle()
        reaches = [_gap_m(way, middle) + way.length_m / 2 for way in self.ways]
        return max(reaches + [_gap_m(door, middle) for door in self.doors])


def streets_of(ways: Iterable[Way], doors: Iterable[Door]) -> list[TownStreet]:
    """Groups ways and doors into streets. Both have one row for each name of their street."""
    streets = []
    bearers: dict[str, list[tuple[Way, TownStreet]]] = defaultdict(list)
    by_main_key: dict[str, list[Way]] = defaultdict(list)
    for way in ways:
        by_main_key[way.main_key].append(way)
    for namesakes in by_main_key.values():
        for group in _connected([_Disc(way.lon, way.lat, way.length_m / 2) for way in namesakes]):
            rows = [namesakes[index] for index in group]
            streets.append(street := _street_of(rows))
            for way in rows:
                if way.key in street.keys:
                    bearers[way.key].append((way, street))
    strays: dict[str, list[Door]] = defaultdict(list)
    for door in doors:
        gaps = ((_gap_m(way, door) - way.length_m / 2, street) for way, street in bearers[door.key])
        gap_m, nearest = min(gaps, key=lambda each: each[0], default=(math.inf, None))
        (nearest.doors if nearest and gap_m <= _DOOR_TO_STREET_M else strays[door.key]).append(door)
    for key, stray in strays.items():
        streets += [
            TownStreet(commonest(door.street for door in row), doors=row, keys={key}) for row in _rows(stray)
        ]
    for street in streets:
        street.doors = _distinct(street.doors)
    return streets


def _street_of(rows: list[Way]) -> TownStreet:
    by_key: dict[str, list[Way]] = defaultdict(list)
    for way in rows:
        by_key[way.key].append(way)
    street = TownStreet(commonest(way.name for way in rows), by_key.get(rows[0].main_key, rows))
    half_m = sum(way.length_m for way in street.ways) / 2
    for key, ways in by_key.items():
        if key == rows[0].main_key or sum(way.length_m for way in ways) >= half_m:
            street.keys.add(key)
        else:
            street.stretches[key] = ways
    return street


def commonest(texts: Iterable[str]) -> str:
    """Returns the most frequent text that is not empty, or "" if there is none."""
    counts = Counter(filter(None, texts))
    return max(counts, key=counts.__getitem__, default="")


def number_key(number: str) -> str:
    """Returns a house number's key, which is equal for "2 B" and "2b" but not for "1 1/2" and "11/2"."""
    if not number[:1].isdigit():
        return key_of(number)
    return re.sub(r"(?<!\d)\s+|\s+(?!\d)", "", number.casefold())


def _rows(doors: list[Door]) -> list[list[Door]]:
    """Groups doors that are near enough to each other to be on one street."""
    cells: dict[tuple[int, int], list[Door]] = defaultdict(list)
    for door in doors:
        cells[round(door.lon * _DOOR_CELLS_A_DEGREE), round(door.lat * _DOOR_CELLS_A_DEGREE)].append(door)
    members = list(cells.values())
    groups = _connected([_Disc(first.lon, first.lat, 100) for first, *_ in members])
    return [[door for index in group for door in members[index]] for group in groups]


def _distinct(doors: list[Door]) -> list[Door]:
    """Merges a house with its entrances and tenants."""
    by_number: dict[str, list[list[Door]]] = defaultdict(list)
    for door in map(_without_remark, doors):
        houses = by_number[number_key(door.number)]
        if house := next((each for each in houses if _gap_m(each[0], door) <= _SAME_DOOR_M), None):
            house.append(door)
        else:
            houses.append([door])
    return [_merged(house) for key, houses in by_number.items() if key for house in houses]


def _without_remark(door: Door) -> Door:
    if not (parts := _REMARK.fullmatch(door.number)):
        return door._replace(number=door.number.strip())
    [details] = json.loads(door.details or "[{}]")
    return door._replace(number=parts[1].strip(), details=json.dumps([details | {"remark": parts[2]}]))


def _merged(house: list[Door]) -> Door:
    if len(house) == 1:
        return house[0]
    centre = _centre(house)
    details = sorted({door.details for door in house} - {""})
    return min(house, key=lambda door: (door.rank, _gap_m(door, centre)))._replace(
        city=commonest(door.city for door in house),
        postcode=commonest(door.postcode for door in house),
        country=commonest(door.country for door in house),
        details=json.dumps([each for text in details for each in json.loads(text)]) if details else "",
    )


def _connected(discs: list[_Disc]) -> list[list[int]]:
    """Groups the discs' indexes, joining any two discs that are within `_STREET_GAP_M` of each other."""
    left, groups = list(range(len(discs))), []
    while left:
        group = [left.pop()]
        for member in group:
            disc, apart = discs[member], list[int]()
            for other in left:
                is_near = _gap_m(disc, discs[other]) <= disc.radius_m + discs[other].radius_m + _STREET_GAP_M
                (group if is_near else apart).append(other)
            left = apart
        groups.append(sorted(group))
    return groups


def _centre(points: Sequence[_Point]) -> _Disc:
    return _Disc(fmean([point.lon for point in points]), fmean([point.lat for point in points]), 0)


def _gap_m(a: _Point, b: _Point) -> float:
    """Returns the planar distance, which is much quicker than the geodesic and close enough in a town."""
    east = (a.lon - b.lon + 180) % 360 - 180
    return math.hypot(east * math.cos(math.radians(a.lat)), a.lat - b.lat) * _DEGREE_M
