"""A calendar period's `day`, as people write it."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from chalicelib.errors import Invalid

_FORMS = (
    "write a day (monday, Mon), a range (mon-to-fri), weekdays, weekend, all week, a date (2030-12-25), "
    "a range of dates (2030-12-24/2030-12-26), public holidays, or several of these with commas"
)
_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# Two letters tell the days apart; one does not.
_NUMBERS = {f"{name}s"[:size]: n for n, name in enumerate(_NAMES) for size in range(2, len(name) + 2)}
_NUMBERS["weds"] = 2
_GROUPS = (
    (re.compile(r"(week|work|working|business)[ -]?days?"), range(5)),
    (re.compile(r"week[ -]?ends?"), range(5, 7)),
    (re.compile(r"daily|always|all|all[ -]?(week|days)|(every|any)[ -]?day|7 days( a week)?"), range(7)),
)
# These depend on a country or a feast, which a calendar does not give.
_UNDATED = re.compile(
    r"((public|bank|national|federal|legal|local|regional|school|statutory|official)[ -]?)?holidays?|ph"
    r"|(christmas|xmas|new year['’]?s?|thanksgiving)( day| eve)?|easter( sunday| monday)?|good friday"
    r"|(boxing|labou?r|independence|memorial|national|may) day|school days?|ramadan"
)
_ROUND_THE_CLOCK = re.compile(r"\b24[/x]7\b")
_EXCEPT = re.compile(r",? (?:except|excluding|but not) ")
_DATE = r"\d{4}-\d\d-\d\d"
_TO = r"(?:[ -](?:to|through|thru|until|till)[ -]| ?(?:-|\.\.) ?)"
_DATE_SLASH = re.compile(rf"({_DATE}) ?/ ?(?={_DATE})")
_DATES = re.compile(rf"({_DATE})(?:{_TO}({_DATE}))?")
_DAY_RANGE = re.compile(rf"([a-z]+)\.?{_TO}([a-z]+)\.?")
_SEPARATOR = re.compile(r"[,;&+/]|[ -](?:and|or)[ -]")
_FILLER = re.compile(r"^(?:on|from|every(?! day)) ")
_DASH = re.compile("[\u2010-\u2015_]")


@dataclass(frozen=True, slots=True)
class Days:
    weekdays: frozenset[int]  # Monday is 0
    dates: tuple[tuple[date, date], ...] = ()  # first and last, inclusive
    excepted: "Days | None" = None
    has_holidays: bool = False  # which match no day

    def include(self, day: date) -> bool:
        named = day.weekday() in self.weekdays or any(first <= day <= last for first, last in self.dates)
        return named and not (self.excepted and self.excepted.include(day))


@lru_cache(maxsize=4_096)
def read_days(text: str, field: str) -> Days:
    """The days that `text` names. No text is every day."""
    spelt = " ".join(_DASH.sub("-", text).casefold().split()) or "daily"
    spelt = _DATE_SLASH.sub(r"\1..", _ROUND_THE_CLOCK.sub("daily", spelt))
    named, *excepted = _EXCEPT.split(spelt, maxsplit=1)
    return _read_list(named, field, _read_list(excepted[0], field) if excepted else None)


def _read_list(text: str, field: str, excepted: Days | None = None) -> Days:
    items = [_FILLER.sub("", item.strip()) for item in _SEPARATOR.split(text) if item.strip()]
    weekdays: set[int] = set()
    dates = []
    for item in items or [text]:
        if span := _DATES.fullmatch(item):
            dates.append(_read_dates(span[1], span[2] or span[1], field))
        elif not _UNDATED.fullmatch(item):
            weekdays |= _read_weekdays(item, field)
    has_holidays = any(map(_UNDATED.fullmatch, items)) or bool(excepted and excepted.has_holidays)
    return Days(frozenset(weekdays), tuple(dates), excepted, has_holidays)


def _read_weekdays(item: str, field: str) -> set[int]:
    for pattern, numbers in _GROUPS:
        if pattern.fullmatch(item):
            return set(numbers)
    if (span := _DAY_RANGE.fullmatch(item)) and span[1] in _NUMBERS and span[2] in _NUMBERS:
        first, last = _NUMBERS[span[1]], _NUMBERS[span[2]]
        return {(first + n) % 7 for n in range((last - first) % 7 + 1)}
    names = [name.removesuffix(".") for name in item.split()]
    if not all(name in _NUMBERS for name in names):
        raise Invalid(field, f"{item[:60]!r} is not a day; {_FORMS}")
    return {_NUMBERS[name] for name in names}


def _read_dates(first: str, last: str, field: str) -> tuple[date, date]:
    span = _read_date(first, field), _read_date(last, field)
    if span[1] < span[0]:
        raise Invalid(field, f"the range from {first} to {last} ends before it starts")
    return span


def _read_date(text: str, field: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise Invalid(field, f"{text!r} is not a date; write year, month and day, as 2030-12-25") from None
