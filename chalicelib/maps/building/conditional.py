"""Reads tags such as `hgv:conditional=no @ (22:00-05:00 AND weight>7.5)` for one vehicle.

A condition that cannot be read is taken the safe way: what it forbids is always forbidden, and what it allows
is never allowed.
"""

import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from chalicelib.maps.building.opening_hours import parse_hours
from chalicelib.maps.conditions import Clause, Hours
from chalicelib.maps.roads import SIZES, Vehicle

type Tags = Mapping[str, str]

CONDITIONAL = ":conditional"
GOODS_VEHICLES = (Vehicle.LIGHT_GOODS, Vehicle.LORRY)
# OpenStreetMap's transport modes, the most specific first.
MODES = {
    Vehicle.CAR: ("motorcar", "motor_vehicle", "vehicle"),
    Vehicle.LIGHT_GOODS: ("goods", "motorcar", "motor_vehicle", "vehicle"),
    Vehicle.LORRY: ("hgv", "motor_vehicle", "vehicle"),
    Vehicle.BUS: ("bus", "psv", "motor_vehicle", "vehicle"),
    Vehicle.TAXI: ("taxi", "psv", "motorcar", "motor_vehicle", "vehicle"),
    Vehicle.MOTORBIKE: ("motorcycle", "motor_vehicle", "vehicle"),
    Vehicle.BICYCLE: ("bicycle", "vehicle"),
    Vehicle.PEDESTRIAN: ("foot",),
}
# The field of `Size` that each name in a tag stands for.
MEASURES = {
    "weight": "weight",
    "weightrating": "weight",
    "axleload": "axle_weight",
    "axles": "axles",
    "height": "height",
    "width": "width",
    "length": "length",
}

_UNITS = {"": 1, "t": 1, "kg": 0.001, "st": 0.907185, "lbs": 0.000453592, "m": 1, "ft": 0.3048}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, ">=": operator.ge, ">": operator.gt}
_COMPARISON = re.compile(rf"(?:max)?({'|'.join(MEASURES)})\s*([<>]=?|=)\s*(.+)")
_PURPOSES = {"destination", "delivery", "customers"}
# Who no trip is planned for.
_OTHER_USERS = {"agricultural", "forestry", "emergency", "disabled", "permit", "private", "hazmat"}
# The map cannot know when these hold. A traffic event closes the road when they do.
_WEATHER = {"wet", "rain", "snow", "ice", "fog", "flood", "flooded", "flooding", "high_water"}


class Verdict(IntEnum):
    """Whether a vehicle may use a road."""

    OPEN = 0
    DESTINATION = 1  # only for trips that start or end there
    CLOSED = 2


type Judge = Callable[[str], Verdict | None]  # what a tag's value means; None if it is unknown


class Ruling(NamedTuple):
    """The verdicts that a set of tags gives one vehicle, by time."""

    timed: tuple[tuple[Verdict, tuple[Hours, ...]], ...]  # the first whose hours all apply decides
    otherwise: Verdict
    text: str  # the tags that decide
    standing: Verdict  # by the tags that have no condition

    @property
    def mildest(self) -> Verdict:
        return min([self.otherwise, *(verdict for verdict, _ in self.timed)])

    def clauses(self, banning: Verdict) -> tuple[Clause, ...]:
        """The clauses that say when the verdict `banning` holds. Empty if it never does."""
        clauses = [
            Clause(verdict is banning, hours) for verdict, hours in (*self.timed, (self.otherwise, ()))
        ]
        while clauses and not clauses[-1].banned:
            clauses.pop()
        return tuple(clauses)


@dataclass(frozen=True, slots=True)
class Reader:
    """Reads the plain and conditional tags of one way, node or relation."""

    tags: Tags
    southern: bool = False  # the hemisphere, for seasons
    unread: set[str] = field(default_factory=set)  # gains the tags that could not be read in full

    def ruling(self, vehicle: Vehicle, keys: Sequence[str], judge: Judge, default: Verdict) -> Ruling:
        """What the tags with these keys mean for the vehicle.

        An earlier key overrules a later one, a conditional tag its plain one, and a tag's last value its
        others.
        """
        plain = [key for key in keys if key in self.tags and judge(self.tags[key]) is not None][:1]
        standing = Verdict(judge(self.tags[plain[0]]) or 0) if plain else default
        keys = keys[: keys.index(plain[0]) + 1] if plain else keys
        conditional = [key + CONDITIONAL for key in keys if key + CONDITIONAL in self.tags]
        text = "; ".join(f"{key}={self.tags[key]}" for key in (plain if standing else []) + conditional)
        timed: list[tuple[Verdict, tuple[Hours, ...]]] = []
        for key in conditional:
            for verdict, hours in self._values(key, vehicle, judge, standing):
                if not hours:
                    return Ruling(tuple(timed), verdict, text, standing)
                timed.append((verdict, hours))
        return Ruling(tuple(timed), standing, text, standing)

    def _values(
        self, key: str, vehicle: Vehicle, judge: Judge, standing: Verdict
    ) -> Iterator[tuple[Verdict, tuple[Hours, ...]]]:
        """The verdict and hours of each of the tag's values that may apply to the vehicle, last first."""
        tag = f"{key}={self.tags[key]}"
        values = conditional_values(self.tags[key])
        if not values:
            self.unread.add(tag)
        for value, condition in reversed(values):
            verdict = judge(value)
            terms = _terms(condition, vehicle, southern=self.southern)
            if verdict is None or (terms and terms.unread):
                self.unread.add(tag)
            if verdict is None:
                verdict = Verdict.CLOSED
            if terms is None or (terms.unread and verdict <= standing):
                continue
            if terms.for_a_purpose and verdict < standing:
                verdict = Verdict.DESTINATION
            elif terms.for_a_purpose and verdict is Verdict.OPEN:
                continue
            yield verdict, terms.hours


def conditional_values(text: str) -> list[tuple[str, str]]:
    """Splits a conditional tag into pairs of value and condition.

    A semicolon separates two pairs only if another @ follows, with or without brackets.
    """
    pairs = (part.partition("@") for part in re.split(r";(?=[^;@()]*@)", text))
    return [(value.strip(), re.sub(r"[()]", " ", when).strip(" ;")) for value, at, when in pairs if at]


def quantity(text: str) -> float | None:
    """A tag's length or weight in metres or tonnes, or None if it cannot be read."""
    if feet := re.fullmatch(r"(\d+)'(?:\s*(\d+)\")?", text):
        return int(feet[1]) * 0.3048 + int(feet[2] or 0) * 0.0254
    number = re.fullmatch(r"(\d+(?:[.,]\d{1,2})?)\s*([a-z]*)", text.lower())
    return float(number[1].replace(",", ".")) * _UNITS[number[2]] if number and number[2] in _UNITS else None


def measure(vehicle: Vehicle, name: str) -> float:
    """The vehicle's size in the dimension that a tag names, such as "height". Zero for a pedestrian."""
    return float(getattr(SIZES[vehicle], MEASURES[name])) if vehicle in SIZES else 0.0


class _Terms(NamedTuple):
    hours: tuple[Hours, ...]
    for_a_purpose: bool
    unread: bool


def _terms(condition: str, vehicle: Vehicle, *, southern: bool) -> _Terms | None:
    """Parses a condition. Returns None if it is not about this vehicle, or is about the weather."""
    hours, for_a_purpose, unread = [], False, False
    for term in map(str.strip, re.split(r"\band\b", condition.lower())):
        users = set(re.split(r"\s*[;,]\s*", term))
        comparison = _COMPARISON.fullmatch(term)
        if comparison and (limit := quantity(comparison[3])) is not None:
            if not _COMPARISONS[comparison[2]](measure(vehicle, comparison[1]), limit):
                return None
        elif users <= _PURPOSES | _OTHER_USERS | _WEATHER:
            if not users & (_PURPOSES if vehicle in GOODS_VEHICLES else _PURPOSES - {"delivery"}):
                return None
            for_a_purpose = True
        else:
            try:
                hours.append(parse_hours(term, southern=southern))
            except ValueError:
                unread = True
    return _Terms(tuple(hours), for_a_purpose, unread)
