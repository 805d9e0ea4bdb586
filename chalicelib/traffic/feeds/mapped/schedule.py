"""When a mapped record is in force: epoch and local times, and recurring hours."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from chalicelib.errors import Invalid
from chalicelib.traffic.feeds import timing
from chalicelib.traffic.feeds.mapped.expressions import as_text
from chalicelib.traffic.feeds.mapped.vocabulary import flattened
from chalicelib.traffic.geojson import MAX_PERIODS
from chalicelib.traffic.model import WEEKDAYS, Period, Validity
from chalicelib.values import Fields

NO_ZONE = "its local times name no zone and were read as {}; set the timezone"

_EPOCH = re.compile(r"(?:/Date\()?(-?\d+)(?:\.\d+)?(?:[+-]\d{4})?(?:\)/)?", re.ASCII)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d|(?:19|20)\d{6}", re.ASCII)
# A date and time in digits alone. As milliseconds, it would be in 1976.
_COMPACT = re.compile(r"^((?:19|20)\d\d)([01]\d)([0-3]\d)([0-2]\d)([0-5]\d)([0-5]\d)?$", re.ASCII)
_CLOCK_OFFSET = re.compile(r"([+-]\d\d):?\d\d(?::\d\d)?$", re.ASCII)
_MERIDIEM = re.compile(r"(0?[1-9]|1[0-2])((?::\d\d){0,2}) ?([ap])\.?m\.?", re.IGNORECASE)
_END_OF_DAY = re.compile(r"(?<=[ T])24:00")
_HAS_CLOCK = re.compile("%[HIXc]")
# Dates that can be read in only one way need no timeFormat.
_PLAIN_FORMATS = [
    day + clock
    for day in ("%d.%m.%Y", "%Y/%m/%d", "%d %B %Y", "%d %b %Y", "%B %d, %Y", "%b %d, %Y", "%d-%b-%Y")
    for clock in ("", " %H:%M", " %H:%M:%S", " %I:%M %p")
]
_MAY_BE_PLAIN = re.compile(r"\d\d?[. -]|\d{4}/|[A-Za-z]")
_PERIOD_MEMBERS = ("start", "end", "days", "from", "to", "hours")
_DAY = timedelta(days=1)

type _When = datetime | date | None


class ScheduleReader:
    """Reads the times of one record. `zone` is None if nobody has named one."""

    def __init__(self, zone: tzinfo | None, formats: tuple[str, ...], warnings: list[str]) -> None:
        self._is_zone_named = zone is not None
        self._zone: tzinfo = zone or UTC
        self._formats = formats
        self._warnings = warnings

    def validity(self, start: object, end: object, periods: list[Any], days_off: list[Any]) -> Validity:
        if max(len(periods), len(days_off)) > MAX_PERIODS:
            raise Invalid("periods", f"there are more than {MAX_PERIODS:,}")
        off = sorted({self._day(day) for each in days_off if (day := self._when(each, "daysOff"))})
        found: list[Period] = []
        for each in periods:
            found += self._periods(Fields(each, "periods"), off)
            if len(found) > MAX_PERIODS:
                raise Invalid("periods", f"there are more than {MAX_PERIODS:,}")
        first, last = self._start(self._when(start, "start")), self._end(self._when(end, "end"))
        if first and last and last <= first:
            self._warnings.append(timing.ENDS_FIRST)
        if found:  # the event can expire once its last period is over
            starts, ends = [p.start for p in found if p.start], [p.end for p in found if p.end]
            if len(starts) == len(found):
                first = max(filter(None, (first, min(starts))))
            if len(ends) == len(found):
                last = min(filter(None, (last, max(ends))))
        if len(set(found)) == 1 and found[0] == Period(found[0].start, found[0].end):
            found = []
        if off and not periods:
            exceptions = [Period(self._start(day), self._end(day)) for day in off]
            return timing.validity(first, last, str(self._zone), exceptions=exceptions)
        return timing.validity(first, last, str(self._zone), found)

    def _periods(self, period: Fields, days_off: list[date]) -> Iterator[Period]:
        if unknown := period.members.keys() - _PERIOD_MEMBERS:
            raise Invalid("periods", f"{min(unknown)[:60]!r} is not one of: {', '.join(_PERIOD_MEMBERS)}")
        start, end = (self._when(period.members.get(name), period.name(name)) for name in ("start", "end"))
        days = {_weekday(as_text(each)) for each in flattened(period.members.get("days"))}
        weekdays = () if len(days) == len(WEEKDAYS) else tuple(sorted(days))
        for hours in period.children("hours", 24) or [period]:
            opening, closing = self._clock(hours, "from"), self._clock(hours, "to")
            if weekdays or opening != closing:
                self._note_local_time()
            if type(start) is not date or type(end) is not date:
                yield Period(self._start(start), self._end(end), weekdays, opening, closing)
                continue
            # A night belongs to the day on which it starts, so the last one runs into the next day.
            for first, last in _without(start, end, days_off if start != end else []):
                since = self._local(first, opening)
                until = self._local(last if opening < closing else last + _DAY, closing)
                is_once = first == last and not weekdays
                yield Period(since, until) if is_once else Period(since, until, weekdays, opening, closing)

    def _when(self, value: object, field: str) -> _When:
        """A time or a date. None also for the placeholders 0, a negative epoch and the year 1."""
        if isinstance(value, list | dict) and value:
            raise Invalid(field, "must be one time, not a list or an object")
        if not (text := " ".join(as_text(value).split())) or text.startswith("0001-01-01"):
            return None
        spelt, days_on = _END_OF_DAY.subn("00:00", text, count=1)
        for each in (*self._formats, *(_PLAIN_FORMATS if _MAY_BE_PLAIN.match(text) else ())):
            with suppress(ValueError, OverflowError):
                moment = datetime.strptime(spelt, each) + days_on * _DAY  # noqa: DTZ007
                if not 1900 < moment.year < 9000:
                    return None
                if not _HAS_CLOCK.search(each):
                    return moment.date()
                return moment.astimezone(UTC) if moment.tzinfo else self._local(moment, moment.time())
        if _ISO_DATE.fullmatch(text):
            with suppress(ValueError):
                return min(date.fromisoformat(text), date(9998, 1, 1))
        text = _COMPACT.sub(lambda found: "{}-{}-{}T{}:{}:{}".format(*found.groups("00")), text)
        if epoch := _EPOCH.fullmatch(text):
            return _from_epoch(epoch[1], field)
        try:
            read = timing.end_time if field.endswith("end") else timing.start_time
            found = read(text, field, self._zone)
        except Invalid:
            known = " or ".join(self._formats) or "a format that the mapping gives as timeFormat"
            raise Invalid(field, f"{text[:60]!r} is not in ISO 8601, epoch time or {known}") from None
        if not re.search(r"(Z|UTC|GMT|:\d\d(\.\d+)? ?[+-]\d\d(:?\d\d)?)$", text.upper()):
            self._note_local_time()
        return found

    def _clock(self, hours: Fields, name: str) -> time:
        text = hours.optional_text(name) or "00:00"
        if offset := _CLOCK_OFFSET.search(text):
            text = text[: offset.start()]
            if not self._is_zone_named and -12 <= int(offset[1]) <= 14:
                self._zone = ZoneInfo(timing.fixed_zone(int(offset[1])))
        if twelve := _MERIDIEM.fullmatch(text):
            text = f"{int(twelve[1]) % 12 + 12 * (twelve[3].lower() == 'p')}{twelve[2] or ':00'}"
        return (timing.closing_clock if name == "to" else timing.clock)(text, hours.name(name))

    def _start(self, when: _When) -> datetime | None:
        return when if when is None or isinstance(when, datetime) else self._local(when, time(0))

    def _end(self, when: _When) -> datetime | None:
        return when if when is None or isinstance(when, datetime) else self._local(when + _DAY, time(0))

    def _day(self, when: date) -> date:
        return when.astimezone(self._zone).date() if isinstance(when, datetime) else when

    def _local(self, day: date, clock: time) -> datetime:
        self._note_local_time()
        return datetime.combine(max(_date(day), date(1900, 1, 1)), clock, self._zone).astimezone(UTC)

    def _note_local_time(self) -> None:
        if not self._is_zone_named:
            self._warnings.append(NO_ZONE.format(datetime(2000, 1, 1, tzinfo=self._zone).strftime("UTC%:z")))


def _date(day: date) -> date:
    return day.date() if isinstance(day, datetime) else day


def _from_epoch(digits: str, field: str) -> datetime | None:
    if digits.startswith("-") or not digits.strip("0"):
        return None
    seconds = int(digits[:20]) // (1_000 if len(digits) > 11 else 1)
    if seconds >= 200_000_000_000 and len(digits) == 15:  # the year 9999, which stands for no end
        return None
    if len(digits) not in (9, 10, 12, 13):
        raise Invalid(field, f"{digits[:60]} is neither seconds nor milliseconds since 1970")
    return datetime.fromtimestamp(seconds, UTC)


def _weekday(text: str) -> int:
    """A day's number from 0, given an English name or its first letters, or 1 for Monday to 7."""
    for number, name in enumerate(WEEKDAYS):
        if text == str(number + 1) or (len(text) >= 2 and name.startswith(text.lower())):
            return number
    raise Invalid("periods.days", f"{text[:60]!r} is not one of: {', '.join(WEEKDAYS)}")


def _without(first: date, last: date, days_off: list[date]) -> Iterator[tuple[date, date]]:
    """The runs of days that remain. With none left, one that is empty, so that the period never holds."""
    runs = []
    for day in (*(each for each in days_off if first <= each <= last), last + _DAY):
        runs += [(first, day - _DAY)] if first < day else []
        first = day + _DAY
    yield from runs or [(last + 2 * _DAY, last)]
