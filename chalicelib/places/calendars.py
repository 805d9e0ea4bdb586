"""Whether a site is open, from TMF674's CalendarPeriod entries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Any

from chalicelib.errors import Invalid
from chalicelib.places.calendar_days import Days, read_days
from chalicelib.places.calendar_hours import ALL_DAY, DAY_S, Hours, read_hours
from chalicelib.places.calendar_zones import read_zone

MAX_PERIODS = 1_000
MAX_HOUR_PERIODS = 100
MAX_CHARS = 500

_OPEN = frozenset({"", "open", "opened", "available"})
_CLOSED = frozenset({"closed", "close", "unavailable", "not available"})


@dataclass(frozen=True, slots=True)
class _Period:
    status: str
    days: Days
    zone: tzinfo
    hours: tuple[Hours, ...]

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
    """What `is_open` cannot use of a calendar."""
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
    """Each period's status, day, zone and hours."""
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
