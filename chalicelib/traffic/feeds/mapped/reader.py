"""Turns records into events by a mapping's rules."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import tzinfo
from typing import TYPE_CHECKING, Any

from chalicelib.errors import Invalid, TooLarge, WaypostError
from chalicelib.geo.measure import length_m
from chalicelib.geo.shape import Line, Position, Shape
from chalicelib.traffic import codes
from chalicelib.traffic.feeds import direction, record_effects, shapes, timing
from chalicelib.traffic.feeds.context import RECORD_FAULTS, reason_of
from chalicelib.traffic.feeds.mapped import location, vocabulary
from chalicelib.traffic.feeds.mapped.definition import FeedMapping, Rule
from chalicelib.traffic.feeds.mapped.expressions import Evaluator, Expression, as_text, composed, is_same_name
from chalicelib.traffic.feeds.mapped.schedule import ScheduleReader
from chalicelib.traffic.feeds.mapped.vocabulary import flattened
from chalicelib.traffic.feeds.mapping import description, locating, term
from chalicelib.traffic.feeds.records import LEFT_OUT, Reported, Skipped
from chalicelib.traffic.model import Effect, Report
from chalicelib.values import read_number

if TYPE_CHECKING:
    from pyproj import CRS

MAX_PARTS = 200

_LOCATIONS = ("geometry", "polyline", "latitude")
_LIMITS = {"maxHeight": "height", "maxWidth": "width", "maxLength": "length", "maxWeight": "weight"}
_DEFAULT_RULES = {name: (Rule(Expression(name, f"mapping.{name}")),) for name in ("id", "geometry")}
_DECIMAL_COMMA = re.compile(r"\d+,\d\d?")


class MappedReader:
    """Reads the records of one file. `zone` is the source's, and `file_crs` what the file names."""

    def __init__(self, mapping: FeedMapping, zone: tzinfo, file_crs: "CRS | None" = None) -> None:
        self.mapping = mapping
        self.evaluator = Evaluator()
        self.has_fitted = False  # some record had a location, or was left out by a rule
        self.empty_paths: dict[str, bool] = {}  # by property: whether its paths have found nothing so far
        self._zone = mapping.zone or (None if str(zone) == "UTC" else zone)
        self._crs = mapping.crs or file_crs
        self._rules = {"id": _DEFAULT_RULES["id"]} | mapping.rules
        if not any(name in mapping.rules for name in _LOCATIONS):
            self._rules["geometry"] = _DEFAULT_RULES["geometry"]
        self._warnings: list[str] = []

    def matches(self, tree: object) -> bool:
        """Whether the record is of the kind that the mapping's `match` describes."""
        if self.mapping.match is None:
            return True
        self.evaluator.begin(tree)
        with suppress(Invalid):
            return _is_true(self.evaluator.evaluate(self.mapping.match))
        return False

    def read(self, tree: object) -> list[Reported | Skipped]:
        """An event for each part of the record. Raises TooLarge if the mapping takes too much work."""
        if not isinstance(tree, dict | list):
            return [Skipped("", "the record is not an object with fields")]
        self.evaluator.begin(tree := composed(tree))
        try:
            parts = list(flattened(self.evaluator.evaluate(self.mapping.parts))) if self.mapping.parts else []
            if len(parts) > MAX_PARTS:
                raise Invalid("parts", f"there are more than {MAX_PARTS}")
        except Invalid as error:
            return [Skipped(self._id(), str(error))]
        return list(dict.fromkeys(self._read_part(tree, part) for part in parts or [None]))

    def _read_part(self, tree: Any, part: object) -> Reported | Skipped:
        self._warnings = []
        try:
            if isinstance(tree, dict) and (self.mapping.parts or self.mapping.lets):
                self.evaluator.record = scope = tree | {"part": part}
                for name, rules in self.mapping.lets.items():
                    scope[name] = next(self._values(name, rules, self.evaluator.evaluate), None)
            if _is_true(reason := self._first("skip")):
                self.has_fitted = True
                return Skipped(self._id(), self._skip_reason(reason))
            report, between_ends = self._report()
            return Reported(self._id(), report, between_ends, tuple(dict.fromkeys(self._warnings)))
        except TooLarge:
            raise
        except RECORD_FAULTS as error:
            return Skipped(self._id(), reason_of(error))

    def _skip_reason(self, given: object) -> str:
        is_text = isinstance(given, str) and given.casefold() not in ("true", "yes", "y", "1")
        return f"{LEFT_OUT}: {description(str(given)[:300])}" if is_text else LEFT_OUT

    def _id(self) -> str:
        with suppress(Invalid):
            return ":".join(filter(None, map(as_text, flattened(self._first("id")))))
        return ""

    def _report(self) -> tuple[Report, bool]:
        is_cancelled = _is_true(self._first("cancelled"))
        self.has_fitted |= is_cancelled
        with locating(is_withdrawn=is_cancelled):
            shape, between_ends = self._shape()
        way = self._word("direction", vocabulary.read_direction)
        directed = self._directed(shape, way)
        times = ScheduleReader(self._zone, self.mapping.time_formats, self._warnings)
        validity = (
            timing.NEVER
            if is_cancelled
            else times.validity(
                self._first("start"), self._first("end"), *map(self._all, ("periods", "daysOff"))
            )
        )
        found = self._impact()
        is_both_ways = directed.bearing is None and not shape.lines and not shape.polygons
        if found.stops_traffic and is_both_ways and way in ("forward", "backward"):
            self._warnings.append(direction.NO_BEARING)
        self._warnings += filter(None, (description(text[:300]) for text in self._texts("warning")))
        report = found.report(
            directed.shape,
            self._word("category", codes.CATEGORIES.read) or "network conditions",
            forward_only=directed.forward_only,
            description=description(*self._texts("description")),
            validity=validity,
            bearing=directed.bearing,
            severity=self._word("severity", codes.SEVERITIES.read),
        )
        return report, between_ends

    def _shape(self) -> tuple[Shape, bool]:
        """The first of the mapping's locations that can be read, and whether only ends were given."""
        faults: list[Invalid] = []
        for name in _LOCATIONS:
            for value in self._values(name, self._rules.get(name, ()), self.evaluator.result):
                self.has_fitted = True
                try:
                    found = self._located(name, value)
                except Invalid as fault:
                    faults.append(fault)
                    continue
                self._warnings += (f"{fault}; another location was used" for fault in faults)
                return found
        raise faults[0] if faults else Invalid("location", "has no coordinates")

    def _located(self, name: str, value: object) -> tuple[Shape, bool]:
        if name == "geometry":
            return location.from_geometry(value, self._crs, self.mapping.crs is not None), False
        if name == "polyline":
            texts = list(map(as_text, flattened(value)))
            return location.from_polylines(texts, self.mapping.polyline_digits), False
        ends = self._ends()
        return shapes.shape(lines=[ends]), len(set(ends)) > 1

    def _ends(self) -> list[Position]:
        """The record's point, and its second one if it has one."""
        ends = [location.position(self._first("longitude"), self._first("latitude"), self._crs, "location")]
        far = self._first("endLongitude"), self._first("endLatitude")
        if any(as_text(each).strip("0.") for each in far):  # feeds write 0, 0 for no second point
            ends.append(location.position(*far, self._crs, "end location"))
        return ends

    def _from_first_to_second(self, shape: Shape) -> Shape | None:
        """A single line, turned to run from the record's point to its second. None if it has no two."""
        if "endLatitude" not in self._rules or len(shape.lines) != 1:
            return None
        with suppress(Invalid):
            if len(set(ends := self._ends())) == 2:

                def offset_m(line: Line) -> float:
                    return length_m((line[0], ends[0])) + length_m((line[-1], ends[1]))

                return replace(shape, lines=(min(shape.lines[0], shape.lines[0][::-1], key=offset_m),))
        return None

    def _directed(self, shape: Shape, way: str | int | None) -> direction.Directed:
        if way == "both":
            return direction.Directed(shape)
        ordered = self._from_first_to_second(shape) if way is not None else None
        shape = ordered or shape
        if way == "backward":
            shape = replace(shape, lines=tuple(line[::-1] for line in shape.lines))
        degrees = self._number("bearing", 360)
        if degrees is None and isinstance(way, int):
            degrees = way
        return direction.towards(
            shape, degrees, drawn_forward=bool(ordered) or way in ("forward", "backward")
        )

    def _impact(self) -> record_effects.RecordEffect:
        warnings = self._warnings
        found = record_effects.strongest(
            [
                *(vocabulary.read_effect(text, "effect") for text in self._texts("effect")),
                record_effects.speed_limit(str(self._number("speedKmh", 9_999) or 0), "speedKmh", warnings),
                record_effects.delayed(self._number("delaySeconds", 1e9), warnings),
            ]
        )
        vehicles = {codes.routed_as(text, "vehicles") for text in self._texts("vehicles")}
        if vehicles and found.effect is not Effect.NONE:
            found = found._replace(vehicles=tuple(sorted(vehicles)))
        limits = (
            record_effects.limited(size, self._number(name, 1_000) or 0, warnings)
            for name, size in _LIMITS.items()
        )
        return record_effects.strongest([found, *limits])

    def _word[T](self, name: str, read: Callable[[str, str], T]) -> T | None:
        """A property's word. An unknown one only gets a warning, as the event is of use without it."""
        text = as_text(next(flattened(self._first(name)), None))
        try:
            return read(text, name) if text else None
        except Invalid:
            self._warnings.append(f"{name}: {text[:60]!r} is not understood; add it to a table of values")
            return None

    def _number(self, name: str, most: float) -> float | None:
        """A property's number, or the least of several."""
        try:
            return min((_number(each, name, most) for each in flattened(self._first(name))), default=None)
        except Invalid as error:
            self._warnings.append(f"{error}, so it is ignored")
            return None

    def _first(self, name: str) -> Any:
        return next(self._values(name, self._rules.get(name, ()), self.evaluator.result), None)

    def _all(self, name: str) -> list[Any]:
        return list(flattened(list(self._values(name, self._rules.get(name, ()), self.evaluator.result))))

    def _texts(self, name: str) -> list[str]:
        return list(filter(None, map(as_text, self._all(name))))

    def _values(self, name: str, rules: tuple[Rule, ...], find: Callable[[Expression], Any]) -> Iterator[Any]:
        """What each rule gives, if anything."""
        for rule in rules:
            if rule.condition and not _is_true(self.evaluator.evaluate(rule.condition)):
                continue
            if rule.is_bare_word and self._has([rule.value]):
                word = rule.value
                raise WaypostError(f"mapping.{name}: write '{word}' for the value, or @.{word} for the field")
            value = find(rule.path) if rule.path else rule.value
            if rule.path and rule.path.names and name in self.mapping.rules:
                self.empty_paths[name] = self.empty_paths.get(name, True) and not self._has(rule.path.names)
            if not _is_blank(value := self._converted(name, rule, value)):
                yield value

    def _has(self, names: list[str]) -> bool:
        """Whether the record has a member at that path, even a null one."""
        value = self.evaluator.record
        for name in names:
            if not isinstance(value, dict):
                return value is None
            key = name if name in value else next((key for key in value if is_same_name(key, name)), None)
            if key is None:
                return False
            value = value[key]
        return True

    def _converted(self, name: str, rule: Rule, value: Any) -> Any:
        if _is_blank(value):
            return rule.default
        if rule.table is None and rule.factor is None:
            return value
        if isinstance(value, list):
            converted = (self._converted(name, rule, each) for each in flattened(value))
            return [each for each in converted if each is not None]
        if rule.table is not None:
            if (key := term(as_text(value))) not in rule.table and not rule.has_default:
                self._warnings.append(f"{name}: {as_text(value)[:60]!r} is not in the mapping's table")
            value = rule.table.get(key, rule.default)
        with suppress(Invalid):  # the property's reader reports what is not a number
            return _number(value, name, 1e15) * rule.factor if rule.factor else value
        return value


def _number(value: object, field: str, most: float) -> float:
    text = as_text(value)
    return read_number(text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text, field, 0, most)


def _is_blank(value: object) -> bool:
    return value is None or value in ([], {}) or (isinstance(value, str) and not value.strip())


def _is_true(value: object) -> bool:
    """Whether a value is true as JMESPath has it, except that "false", "no" and 0 are false too."""
    return not _is_blank(value) and as_text(value).casefold() not in ("false", "no", "n", "0")
