"""A mapping as an operator writes it, read and checked."""

import difflib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib import resources
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from chalicelib.errors import Invalid
from chalicelib.traffic.feeds.mapped import vocabulary
from chalicelib.traffic.feeds.mapped.expressions import Expression, as_text, composed
from chalicelib.traffic.feeds.mapped.location import read_crs
from chalicelib.traffic.feeds.mapping import term
from chalicelib.traffic.model import read_zone
from chalicelib.values import Fields, read_number

if TYPE_CHECKING:
    from pyproj import CRS

MAX_MAPPING_CHARS = 32_000
SHIPPED = ("autobahn", "digitraffic", "ibi511", "tfl")
CUSTOM_FORMAT = "mapping"

PROPERTIES = (
    *("id", "skip", "cancelled", "warning", "category", "severity", "description"),
    *("geometry", "polyline", "latitude", "longitude", "endLatitude", "endLongitude", "direction", "bearing"),
    *("effect", "speedKmh", "delaySeconds", "vehicles", "maxHeight", "maxWidth", "maxLength", "maxWeight"),
    *("start", "end", "periods", "daysOff"),
)
_SETTINGS = (
    *("about", "records", "match", "nextUrl", "parts", "let"),
    *("crs", "timezone", "timeFormat", "polylinePrecision"),
)
_RULE_MEMBERS = ("if", "path", "value", "values", "default", "multiply")
_MOST_RULES = 30  # for one property
_MOST_TIME_FORMATS = 10


@dataclass(frozen=True, slots=True)
class Rule:
    """One way to find a property's value."""

    path: Expression | None = None
    value: Any = None  # if there is no path
    condition: Expression | None = None
    table: dict[str, Any] | None = None  # by `term` of what the path gives
    default: Any = None
    has_default: bool = False
    factor: float | None = None
    is_bare_word: bool = False  # `value` was written as a path would be


@dataclass(frozen=True, slots=True)
class FeedMapping:
    """A checked mapping from a feed's JSON to events."""

    format: str  # as a load's result names it
    rules: dict[str, tuple[Rule, ...]]  # by property
    lets: dict[str, tuple[Rule, ...]]
    records: Expression | None  # None for the root list, or `features`
    match: Expression | None
    next_url: Expression | None
    parts: Expression | None
    crs: "CRS | None"
    zone: ZoneInfo | None
    time_formats: tuple[str, ...]
    polyline_digits: int


def read_mapping(value: object, format_name: str = CUSTOM_FORMAT) -> FeedMapping:
    """Reads a mapping from its JSON value or a shipped one's name.

    Raises Invalid with the member at fault.
    """
    if isinstance(value, str) and value.strip().casefold() in SHIPPED:
        return shipped(value.strip().casefold())
    if not isinstance(value, dict):
        raise Invalid("mapping", f"must be an object, or one of: {', '.join(SHIPPED)}")
    if len(json.dumps(value, ensure_ascii=False)) > MAX_MAPPING_CHARS:
        raise Invalid("mapping", f"is longer than the limit of {MAX_MAPPING_CHARS:,} characters")
    given = _known_members(composed(value), (*_SETTINGS, *PROPERTIES), "mapping")
    given = {name: member for name, member in given.items() if member is not None}
    for one, other in (("latitude", "longitude"), ("endLatitude", "endLongitude")):
        if (one in given) != (other in given):
            raise Invalid("mapping", f"needs both {one} and {other}, or neither")
    if not isinstance(lets := given.get("let", {}), dict):
        raise Invalid("mapping.let", "must be an object of names and rules")
    settings = Fields(given, "mapping")

    def expression(name: str) -> Expression | None:
        return Expression(given[name], f"mapping.{name}") if name in given else None

    return FeedMapping(
        format=format_name,
        rules={name: _rules(given[name], name) for name in PROPERTIES if name in given},
        lets={name: _rules(member, f"let.{name}") for name, member in lets.items()},
        records=expression("records"),
        match=expression("match"),
        next_url=expression("nextUrl"),
        parts=expression("parts"),
        crs=read_crs(settings.text("crs", 100), "mapping.crs") if settings.has("crs") else None,
        zone=read_zone(settings.text("timezone"), "mapping.timezone") if settings.has("timezone") else None,
        time_formats=_time_formats(settings.texts("timeFormat", 64)),
        polyline_digits=settings.integer("polylinePrecision", 5, 6) if "polylinePrecision" in given else 5,
    )


def shipped_text(name: str) -> str:
    return (resources.files(__package__) / "shipped" / f"{name}.json").read_text(encoding="utf-8")


@cache
def shipped(name: str) -> FeedMapping:
    """The shipped mapping of that name."""
    return read_mapping(json.loads(shipped_text(name)), name)


def _known_members(value: dict[str, Any], names: Iterable[str], field: str) -> dict[str, Any]:
    """The members under our spelling of their names, which may be in any case or in snake case."""
    spellings = {name.casefold(): name for name in names}
    found = {}
    for given, member in value.items():
        spelt = term(given).replace(" ", "")
        if spelt not in spellings:
            close = difflib.get_close_matches(spelt[:60], spellings, n=1, cutoff=0.7)
            hint = (
                f"did you mean {spellings[close[0]]}?" if close else f"use: {', '.join(spellings.values())}"
            )
            raise Invalid(f"{field}.{given[:60]}", f"is not a known member; {hint}")
        found[spellings[spelt]] = member
    return found


def _rules(value: object, name: str) -> tuple[Rule, ...]:
    if not isinstance(value, list):
        return (_rule(value, name, f"mapping.{name}"),)
    if len(value) > _MOST_RULES:
        raise Invalid(f"mapping.{name}", f"has {len(value):,} rules; the limit is {_MOST_RULES}")
    return tuple(_rule(each, name, f"mapping.{name}[{at}]") for at, each in enumerate(value))


def _rule(value: object, name: str, field: str) -> Rule:
    if isinstance(value, str):
        if vocabulary.is_word_of(name, value):
            return Rule(value=value, is_bare_word=True)
        path = Expression(value, field)
        if path.tree["type"] == "literal":
            vocabulary.check(name, path.tree["value"], field)
        return Rule(path)
    if not isinstance(value, dict):
        return Rule(value=vocabulary.check(name, value, field))
    given = _known_members(value, _RULE_MEMBERS, field)
    if ("path" in given) == ("value" in given):
        raise Invalid(field, "needs either a path or a value")
    table = given.get("values")
    if table is not None and not isinstance(table, dict):
        raise Invalid(f"{field}.values", "must be an object of the feed's values and ours")
    factor = as_text(given["multiply"]) if "multiply" in given else None
    return Rule(
        path=Expression(given["path"], f"{field}.path") if "path" in given else None,
        value=vocabulary.check(name, given.get("value"), f"{field}.value"),
        condition=Expression(given["if"], f"{field}.if") if "if" in given else None,
        table=table
        and {term(key): vocabulary.check(name, ours, f"{field}.values.{key}") for key, ours in table.items()},
        default=vocabulary.check(name, given.get("default"), f"{field}.default"),
        has_default="default" in given,
        factor=None if factor is None else read_number(factor, f"{field}.multiply", 1e-9, 1e9),
    )


def _time_formats(formats: list[str]) -> tuple[str, ...]:
    if len(formats) > _MOST_TIME_FORMATS:
        raise Invalid("mapping.timeFormat", f"has more than {_MOST_TIME_FORMATS} formats")
    sample = datetime(2030, 5, 17, 16, 10, tzinfo=UTC)
    for each in formats:
        try:
            is_whole = "%" in each and _read_back(sample, each).date() == sample.date()
        except (ValueError, re.error):
            is_whole = False
        if not is_whole:
            raise Invalid(
                "mapping.timeFormat",
                f"{each!r} is not a strptime format with a day, month and year, such as %d.%m.%Y %H:%M",
            )
        if "%I" in each and "%p" not in each:
            raise Invalid("mapping.timeFormat", f"{each!r} has a 12-hour clock with no %p")
    return tuple(formats)


def _read_back(moment: datetime, time_format: str) -> datetime:
    return datetime.strptime(moment.strftime(time_format), time_format).replace(tzinfo=UTC)
