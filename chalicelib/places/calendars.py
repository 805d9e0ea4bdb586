"""Whether a site is open, from TMF674's calendar periods, whose days, hours and zones are free text."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from importlib import resources
from typing import Any
from zoneinfo import ZoneInfo

from chalicelib.errors import Invalid

MAX_PERIODS = 1_000
MAX_HOUR_PERIODS = 100
MAX_CHARS = 500

_OPEN = frozenset({"", "open", "opened", "available"})
_CLOSED = frozenset({"closed", "close", "unavailable", "not available"})


@dataclass(frozen=True, slots=True)
class _Period:
    status: str
    days: "Days"
    zone: tzinfo
    hours: "tuple[Hours, ...]"

    def covers(self, at: datetime) -> bool:
        # Reading the wall clock keeps 09:00 at 09:00 on the day that the clocks change.
        local = at.astimezone(self.zone)
        today = local.date()
        clock_s = local.hour * 3600 + local.minute * 60 + local.second
        return any(
            (hours.cover(clock_s) and self.days.include(today))
            or (hours.cover(clock_s + DAY_S) and self.days.include(today - timedelta(days=1)))
            for hours in self.hours
        )


def check_calendar(periods: Sequence[Mapping[str, Any]], field: str) -> None:
    """Raises Invalid, naming the first attribute under `field` that cannot be read."""
    _read_calendar(periods, field)


def check_limits(periods: Sequence[Mapping[str, Any]], field: str) -> None:
    """Raises Invalid if the calendar is too large or not made of text. What the text says is free."""
    _texts_of(periods, field)


def warnings(periods: Sequence[Mapping[str, Any]], field: str) -> list[str]:
    """Says which parts of a calendar `is_open` cannot use."""
    try:
        calendar = _read_calendar(periods, field)
    except Invalid as error:
        return [f"{error.field}: stored, but openAt cannot read it and leaves this site out: {error.reason}"]
    found = []
    for n, period in enumerate(calendar):
        if period.status not in _OPEN | _CLOSED:
            found.append(f"{field}[{n}].status: openAt ignores the period, as it is neither open nor closed")
        elif period.days.has_holidays:
            found.append(f"{field}[{n}].day: openAt does not know when holidays fall, so give their dates")
    return found


def is_open(periods: Sequence[Mapping[str, Any]], at: datetime) -> bool:
    """True when an open period covers `at` and no closed one does. A time with no zone is in UTC."""
    try:
        calendar = _read_calendar(periods, "calendar")
    except Invalid:
        return False  # the standard allows any text
    at = at if at.tzinfo else at.replace(tzinfo=UTC)
    statuses = {period.status for period in calendar if period.covers(at)}
    return bool(statuses & _OPEN) and not statuses & _CLOSED


def _read_calendar(periods: object, field: str) -> list[_Period]:
    calendar = []
    for n, texts in enumerate(_texts_of(periods, field)):
        try:
            calendar.append(_read_period(*texts))
        except Invalid as error:
            raise Invalid(f"{field}[{n}].{error.field}", error.reason) from None
    return calendar


def _texts_of(periods: object, field: str) -> list[tuple[str, str, str, tuple[tuple[str, str], ...]]]:
    """Returns each period's status, day, zone and hours."""
    found = []
    for n, period in enumerate(_objects(periods, field, MAX_PERIODS)):
        try:
            status, day, zone = _text(period, "status"), _text(period, "day"), _text(period, "timeZone")
            found.append((status, day, zone, _hour_texts(period)))
        except Invalid as error:
            raise Invalid(f"{field}[{n}].{error.field}", error.reason) from None
    return found


def _hour_texts(period: Mapping[str, Any]) -> tuple[tuple[str, str], ...]:
    return tuple(
        (_text(hours, "startHour", f"hourPeriod[{n}]."), _text(hours, "endHour", f"hourPeriod[{n}]."))
        for n, hours in enumerate(_objects(period.get("hourPeriod"), "hourPeriod", MAX_HOUR_PERIODS))
    )


@lru_cache(maxsize=16_384)
def _read_period(status: str, day: str, zone: str, hours: tuple[tuple[str, str], ...]) -> _Period:
    return _Period(
        " ".join(status.casefold().split()),
        read_days(day, "day"),
        read_zone(zone, "timeZone"),
        tuple(read_hours(*texts, f"hourPeriod[{n}]") for n, texts in enumerate(hours)) or (ALL_DAY,),
    )


def _objects(value: object, field: str, most: int) -> Sequence[Mapping[str, Any]]:
    if value is None:
        return ()
    if not isinstance(value, list | tuple):
        raise Invalid(field, "must be a list of objects")
    if len(value) > most:
        raise Invalid(field, f"has {len(value):,} entries; the limit is {most:,}")
    for n, member in enumerate(value):
        if not isinstance(member, Mapping):
            raise Invalid(f"{field}[{n}]", "must be an object")
    return value


def _text(members: Mapping[str, Any], name: str, prefix: str = "") -> str:
    value = members.get(name)
    if value is None:
        return ""
    if not isinstance(value, str):
        raise Invalid(prefix + name, "must be a string")
    if len(value) > MAX_CHARS:
        raise Invalid(prefix + name, f"has {len(value):,} characters; the limit is {MAX_CHARS}")
    return value.strip()


# A period's `day`.

_DAY_FORMS = (
    "write a day (monday, Mon), a range (mon-to-fri), weekdays, weekend, all week, a date (2030-12-25), "
    "a range of dates (2030-12-24/2030-12-26), public holidays, or several of these with commas"
)
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# Two letters tell the days apart; one does not.
_DAY_NUMBERS = {f"{name}s"[:size]: n for n, name in enumerate(_DAY_NAMES) for size in range(2, len(name) + 2)}
_DAY_NUMBERS["weds"] = 2
_DAY_GROUPS = (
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
    """The days that a period applies on."""

    weekdays: frozenset[int]  # Monday is 0
    dates: tuple[tuple[date, date], ...] = ()  # first and last, inclusive
    excepted: "Days | None" = None
    has_holidays: bool = False  # which match no day

    def include(self, day: date) -> bool:
        named = day.weekday() in self.weekdays or any(first <= day <= last for first, last in self.dates)
        return named and not (self.excepted and self.excepted.include(day))


@lru_cache(maxsize=4_096)
def read_days(text: str, field: str) -> Days:
    """Returns the days that `text` names. Empty text means every day."""
    spelt = " ".join(_DASH.sub("-", text).casefold().split()) or "daily"
    spelt = _DATE_SLASH.sub(r"\1..", _ROUND_THE_CLOCK.sub("daily", spelt))
    named, *excepted = _EXCEPT.split(spelt, maxsplit=1)
    return _read_day_list(named, field, _read_day_list(excepted[0], field) if excepted else None)


def _read_day_list(text: str, field: str, excepted: Days | None = None) -> Days:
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
    for pattern, numbers in _DAY_GROUPS:
        if pattern.fullmatch(item):
            return set(numbers)
    if (span := _DAY_RANGE.fullmatch(item)) and span[1] in _DAY_NUMBERS and span[2] in _DAY_NUMBERS:
        first, last = _DAY_NUMBERS[span[1]], _DAY_NUMBERS[span[2]]
        return {(first + n) % 7 for n in range((last - first) % 7 + 1)}
    names = [name.removesuffix(".") for name in item.split()]
    if not all(name in _DAY_NUMBERS for name in names):
        raise Invalid(field, f"{item[:60]!r} is not a day; {_DAY_FORMS}")
    return {_DAY_NUMBERS[name] for name in names}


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


# A period's `startHour` and `endHour`.

DAY_S = 86_400

_NOON_S = DAY_S // 2
_HOUR_FORMS = "write it as 09:30, 09:30:15, 9.30, 0930, 9h30, 9:30 am, 9am, noon, midnight or 24:00"
_CLOCK_WORDS = {"noon": _NOON_S, "midday": _NOON_S, "12 noon": _NOON_S, "midnight": 0, "12 midnight": 0}
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:(?:[:.]| ?h ?)?(?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d)(?:\.\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|h|hrs)?",
    re.ASCII,
)
_BARE_HOUR = re.compile(r"[1-9]|1[01]")


@dataclass(frozen=True, slots=True)
class Hours:
    """Wall-clock seconds from the start of the period's day. Overnight hours end past DAY_S."""

    start_s: int
    end_s: int

    def cover(self, clock_s: int) -> bool:
        return self.start_s <= clock_s < self.end_s


ALL_DAY = Hours(0, DAY_S)


@lru_cache(maxsize=4_096)
def read_hours(start: str, end: str, field: str) -> Hours:
    """Reads a span of hours. A missing start is the start of the day, and a missing end its end."""
    start_s = _read_clock(start, f"{field}.startHour") if start else 0
    end_s = _read_clock(end, f"{field}.endHour") if end else DAY_S
    if _BARE_HOUR.fullmatch(end) and end_s < start_s < end_s + _NOON_S:
        # "9" to "5" is an office's day far more often than it is twenty hours.
        raise Invalid(f"{field}.endHour", f"{end!r} is ambiguous; write {end}am or {end}pm")
    if end_s in (DAY_S - 60, DAY_S - 1) and start_s < end_s:
        end_s = DAY_S  # 23:59 is how many systems write the end of the day
    return Hours(start_s, start_s + ((end_s - start_s) % DAY_S or DAY_S))


def _read_clock(text: str, field: str) -> int:
    spelt = " ".join(text.casefold().split())
    if spelt in _CLOCK_WORDS:
        return _CLOCK_WORDS[spelt]
    if match := _CLOCK.fullmatch(spelt):
        hour, half = int(match["hour"]), match["half"]
        if (half == "a" and 12 < hour < 24) or (half == "p" and hour == 0):
            raise Invalid(field, f"the hour in {text[:60]!r} contradicts its {half}m; {_HOUR_FORMS}")
        if half and hour <= 12:
            hour = hour % 12 + (12 if half == "p" else 0)
        clock_s = hour * 3600 + int(match["minute"] or 0) * 60 + int(match["second"] or 0)
        if clock_s <= DAY_S:
            return clock_s
    raise Invalid(field, f"{text[:60]!r} is not a time of day; {_HOUR_FORMS}")


# A period's `timeZone`.

_ZONE_FORMS = (
    "write an IANA name (Europe/Paris), its city (Paris), an offset from UTC-12 to UTC+14 "
    "(GMT+1, UTC-05:30, +01:00) or an abbreviation (CET)"
)
_OFFSET = re.compile(r"(?:gmt|utc|ut)? ?([+-]) ?(\d\d?)(?::?([0-5]\d))?", re.ASCII)
_MINUS = re.compile("[\u2010-\u2015\u2212]")
_AREAS = {
    *("Africa", "America", "Antarctica", "Arctic", "Asia"),
    *("Atlantic", "Australia", "Europe", "Indian", "Pacific"),
}
# People write "CET" or "EST" all year for their own clock, so each follows its region's changes.
_ABBREVIATIONS = {
    "UTC": "z ut",
    "Europe/Lisbon": "wet west",
    "Europe/Brussels": "cet cest mez mesz",
    "Europe/Athens": "eet eest",
    "Europe/Moscow": "msk",
    "America/St_Johns": "nst ndt",
    "America/New_York": "et est edt",
    "America/Chicago": "ct",
    "America/Denver": "mt mdt",
    "America/Los_Angeles": "pt pst pdt",
    "America/Anchorage": "akst akdt",
    "America/Sao_Paulo": "brt",
    "America/Argentina/Buenos_Aires": "art",
    "Africa/Lagos": "wat",
    "Africa/Maputo": "cat",
    "Africa/Nairobi": "eat",
    "Africa/Johannesburg": "sast",
    "Asia/Karachi": "pkt",
    "Asia/Jakarta": "wib",
    "Asia/Singapore": "sgt",
    "Asia/Hong_Kong": "hkt",
    "Asia/Manila": "pht",
    "Asia/Seoul": "kst",
    "Asia/Tokyo": "jst",
    "Australia/Perth": "awst",
    "Australia/Adelaide": "acdt",
    "Australia/Sydney": "aet aedt",
    "Pacific/Auckland": "nzst nzdt",
}
_AMBIGUOUS_ZONES = {
    "acst": "Australia/Adelaide or Australia/Darwin",
    "aest": "Australia/Sydney or Australia/Brisbane",
    "ast": "America/Halifax, America/Puerto_Rico or Asia/Riyadh",
    "bst": "Europe/London or Asia/Dhaka",
    "cdt": "America/Chicago or America/Havana",
    "cst": "America/Chicago, America/Mexico_City or Asia/Shanghai",
    "gst": "Asia/Dubai or Atlantic/South_Georgia",
    "ist": "Asia/Kolkata, Europe/Dublin or Asia/Jerusalem",
    "mst": "America/Denver or America/Phoenix",
    "cordoba": "America/Argentina/Cordoba or Europe/Madrid",
    "la rioja": "America/Argentina/La_Rioja or Europe/Madrid",
    "san juan": "America/Argentina/San_Juan or America/Puerto_Rico",
    "victoria": "Australia/Melbourne, America/Vancouver or Indian/Mahe",
}
_NOT_CITIES = {"North", "South", "West", "Center"}


@lru_cache(maxsize=1_024)
def read_zone(text: str, field: str) -> tzinfo:
    """Returns the time zone that `text` names. Empty text means UTC."""
    if not text:
        return UTC
    spelt = " ".join(_MINUS.sub("-", text).casefold().split())
    if match := _OFFSET.fullmatch(spelt):
        # The everyday sign, not POSIX's: GMT+1 is ahead of Greenwich.
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0)) * (-1 if match[1] == "-" else 1)
        if timedelta(hours=-12) <= offset <= timedelta(hours=14):
            return timezone(offset)
    elif (key := _zone_key(spelt)) in _AMBIGUOUS_ZONES:
        raise Invalid(
            field, f"{text[:60]!r} is ambiguous; write an IANA name such as {_AMBIGUOUS_ZONES[key]}"
        )
    elif name := _zone_names().get(key):
        # The packaged rules, not the host's, so that every machine gives the same answer.
        with resources.files("tzdata").joinpath("zoneinfo", *name.split("/")).open("rb") as rules:
            return ZoneInfo.from_file(rules, key=name)
    raise Invalid(field, f"{text[:60]!r} is not a time zone; {_ZONE_FORMS}")


@cache
def _zone_names() -> dict[str, str]:
    zones = resources.files("tzdata").joinpath("zones").read_text(encoding="utf-8").split()
    paths = (zone.split("/") for zone in zones)
    return {
        **{_zone_key(p[-1]): "/".join(p) for p in paths if p[0] in _AREAS and p[-1] not in _NOT_CITIES},
        **{_zone_key(zone): zone for zone in zones if zone != "Factory"},
        **{short: zone for zone, shorts in _ABBREVIATIONS.items() for short in shorts.split()},
    }


def _zone_key(name: str) -> str:
    """Normalises a name, so that "São Paulo" equals "Sao_Paulo", and "St. John's" equals "St_Johns"."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    plain = "".join(c for c in letters if not unicodedata.combining(c) and c not in ".'’")
    return re.sub(r"_|-(?!\d)", " ", plain)
