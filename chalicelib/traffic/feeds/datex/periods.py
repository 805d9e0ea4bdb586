"""When a DATEX II record is in force."""

import calendar
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import groupby, islice
from typing import NamedTuple
from zoneinfo import ZoneInfo

from chalicelib.errors import Invalid
from chalicelib.traffic.feeds import timing
from chalicelib.traffic.feeds.datex.part import Part, is_true, text_of, within
from chalicelib.traffic.geojson import MAX_PERIODS
from chalicelib.traffic.model import WEEKDAYS, Period, Validity
from chalicelib.values import read_number

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "last")
_LAST = _ORDINALS.index("last")

_INACTIVE = {"suspended", "cancelled", "canceled", "ended", "closed", "inactive"}
_OFFSET = re.compile(r"Z$|([+-])(\d\d):?(\d\d)?$", re.ASCII)
_DAY_MINUTES = 24 * 60
# A schedule knows only weeks, so a rule by month is written out, for this long around the record's date.
_WRITTEN_OUT = (timedelta(days=366), timedelta(days=5 * 366))
_MOST_MONTHLY_RULES = 50


class DayRule(NamedTuple):
    """The days that a period recurs on.

    Each member narrows them unless empty; all but `dates` count from 0.
    """

    weekdays: tuple[int, ...] = ()
    months: tuple[int, ...] = ()
    sevens: tuple[int, ...] = ()  # the month's first seven days, its second seven, and so on
    calendar_weeks: tuple[int, ...] = ()  # from Monday; the first is the one that has the 1st
    dates: tuple[int, ...] = ()

    @property
    def is_monthly(self) -> bool:
        return bool(self.months or self.sevens or self.calendar_weeks or self.dates)

    def runs(self, first: date, last: date) -> Iterator[tuple[date, date]]:
        """The first and last of each series of days that fit, weekdays apart."""
        every_day = (first + timedelta(days=number) for number in range((last - first).days + 1))
        for fits, series in groupby(every_day, self._fits):
            if fits:
                run = list(series)
                yield run[0], run[-1]

    def _fits(self, day: date) -> bool:
        if (self.months and day.month - 1 not in self.months) or (self.dates and day.day not in self.dates):
            return False
        first_weekday, length = calendar.monthrange(day.year, day.month)
        left = length - day.day
        return _is_among(self.sevens, (day.day - 1) // 7, left < 7) and _is_among(
            self.calendar_weeks, (day.day - 1 + first_weekday) // 7, left <= 6 - day.weekday()
        )


def rules_of(period: Part) -> list[DayRule]:
    """The rules on whose days the period holds. Special days have no dates here, so they never come."""
    rules = [_rule(within(each)) for each in period.all("recurringDayWeekMonthPeriod")]
    if "recurringSpecialDay" not in period.named:
        return rules or [DayRule()]
    return [] if all(map(is_true, period.texts("intersectWithApplicableDays") or ["false"])) else rules


def _is_among(ordinals: tuple[int, ...], ordinal: int, is_last: bool) -> bool:
    return not ordinals or ordinal in ordinals or (is_last and _LAST in ordinals)


def _rule(part: Part) -> DayRule:
    weekdays = _numbers(part, WEEKDAYS, "applicableDay")
    months = _numbers(part, _MONTHS, "applicableMonth")
    dates = part.texts("applicableDayWithinMonth")
    return DayRule(
        weekdays if len(weekdays) < len(WEEKDAYS) else (),
        months if len(months) < len(_MONTHS) else (),
        _numbers(part, _ORDINALS, "applicableWeek", "applicableInstanceOfDayWithinMonth"),
        # The schema has the first spelling.
        _numbers(part, _ORDINALS, "applicableCalenderWeekWithinMonth", "applicableCalendarWeekWithinMonth"),
        tuple({int(read_number(text, "applicableDayWithinMonth", 1, 31)) for text in dates}),
    )


def _numbers(part: Part, words: Sequence[str], *names: str) -> tuple[int, ...]:
    found = set()
    for name in names:
        for text in map(text_of, part.all(name)):  # to pass over an empty one would mean every day
            number = next((at for at, word in enumerate(words) if text.lower().startswith(word)), None)
            if number is None:
                raise Invalid(name, f"{text[:60]!r} is not one of: {', '.join(words)}")
            found.add(number)
    return tuple(sorted(found))


class _Clocks(NamedTuple):
    """The zone that a record's schedule is kept in."""

    zone: str
    offset_minutes: int | None = None  # if it is fixed, and times at other offsets must be moved to it


def is_withdrawn(facts: Part) -> bool:
    return (
        facts.text("validityStatus") in _INACTIVE
        or is_true(facts.text("end"))
        or is_true(facts.text("cancel"))
        or facts.text("operatorActionStatus") == "rejected"
    )


def validity_of(facts: Part, zone: tzinfo, warnings: list[str]) -> Validity:
    start = _time(facts, "overallStartTime", zone)
    end = _time(facts, "overallEndTime", zone, is_end=True)
    overruns = is_true(facts.text("overrunning"))
    if start and end and end <= start and not overruns:
        warnings.append(timing.ENDS_FIRST)
    if "validPeriod" not in facts.named and "exceptionPeriod" not in facts.named:
        end = None if overruns else end
        return timing.NEVER if start and end and end <= start else Validity(start, end)

    overall = Period(start, None if overruns else end)
    clocks = _clocks_of(facts, zone, start)
    periods, exceptions = (
        list(islice(_periods(name, facts, overall, clocks, zone), MAX_PERIODS + 1))
        for name in ("validPeriod", "exceptionPeriod")
    )
    if max(len(periods), len(exceptions)) > MAX_PERIODS:
        raise Invalid("validity", f"has more than {MAX_PERIODS:,} periods")
    if "validPeriod" in facts.named and not periods:
        if "recurringSpecialDay" in facts.named:
            raise Invalid("validPeriod", "holds only on special days such as holidays, which have no dates")
        return timing.NEVER
    if overruns and (last := max((period.end for period in periods if period.end), default=None)):
        periods = [replace(period, end=None) if period.end == last else period for period in periods]
    if len(periods) == 1 and periods[0] == Period(periods[0].start, periods[0].end):
        overall = _overlap(overall, periods.pop())
    exceptions = [period for period in exceptions if period != Period()]  # an element left empty
    return timing.validity(overall.start, overall.end, clocks.zone, periods, exceptions)


def _time(part: Part, name: str, zone: tzinfo, is_end: bool = False) -> datetime | None:
    if not (text := part.text(name)):
        return None
    return (timing.end_time if is_end else timing.start_time)(text, name, zone)


def _overlap(span: Period, period: Period) -> Period:
    return replace(
        period,
        start=max(filter(None, (span.start, period.start)), default=None),
        end=min(filter(None, (span.end, period.end)), default=None),
    )


def _periods(name: str, facts: Part, overall: Period, clocks: _Clocks, zone: tzinfo) -> Iterator[Period]:
    monthly_rules = 0
    for part in map(within, facts.all(name)):
        span = Period(
            _time(part, "startOfPeriod", zone),
            _time(part, "endOfPeriod", zone, is_end=True),
        )
        hours = [_hours(Part(each), clocks) for each in part.all("recurringTimePeriodOfDay")]
        rules = rules_of(part)
        if len(hours) * len(rules) > MAX_PERIODS:
            raise Invalid(name, f"has more than {MAX_PERIODS:,} periods")
        for rule in rules:
            for daily_from, daily_to, days_later in hours or [(time(0), time(0), 0)]:
                weekdays = tuple(sorted((day + days_later) % 7 for day in rule.weekdays))
                period = Period(span.start, span.end, weekdays, daily_from, daily_to)
                if not rule.is_monthly:
                    yield period
                    continue
                if (monthly_rules := monthly_rules + 1) > _MOST_MONTHLY_RULES:
                    raise Invalid(name, f"has more than {_MOST_MONTHLY_RULES} rules by month")
                bounds = _bounded(_overlap(overall, span), facts, zone)
                yield from _written_out(period, rule, days_later, bounds, ZoneInfo(clocks.zone))


def _bounded(span: Period, facts: Part, zone: tzinfo) -> tuple[datetime, datetime]:
    """The span to write a monthly rule out for.

    It goes by the record's own date and not by the clock, so that the record reads the same every time.
    """
    written = _time(facts, "situationRecordVersionTime", zone)
    if not (anchor := max(filter(None, (span.start, written)), default=None)):
        raise Invalid("overallStartTime", "is missing, and a rule by month needs it")
    anchor = min(anchor, datetime(9000, 1, 1, tzinfo=UTC))
    first, last = anchor - _WRITTEN_OUT[0], anchor + _WRITTEN_OUT[1]
    return max(first, span.start or first), min(last, span.end or last)


def _written_out(
    period: Period, rule: DayRule, days_later: int, bounds: tuple[datetime, datetime], zone: ZoneInfo
) -> Iterator[Period]:
    margin = timedelta(days=2)
    overnight = period.daily_to <= period.daily_from
    for first, last in rule.runs((bounds[0] - margin).date(), (bounds[1] + margin).date()):
        start = datetime.combine(first + timedelta(days_later), period.daily_from, zone).astimezone(UTC)
        end = datetime.combine(last + timedelta(days_later + overnight), period.daily_to, zone)
        yield _overlap(Period(start, end.astimezone(UTC)), period)


def _hours(window: Part, clocks: _Clocks) -> tuple[time, time, int]:
    """A window's opening and closing time, and how many days later it starts in the schedule's zone."""
    opening, closing = window.text("startTimeOfPeriod") or "00:00", window.text("endTimeOfPeriod") or "24:00"
    daily_from, days_later = _moved(timing.clock(opening, "startTimeOfPeriod"), opening, clocks)
    daily_to, _ = _moved(timing.closing_clock(closing, "endTimeOfPeriod"), closing, clocks)
    return daily_from, daily_to, days_later


def _moved(clock: time, text: str, clocks: _Clocks) -> tuple[time, int]:
    if clocks.offset_minutes is None or (offset := _offset_minutes(text)) is None:
        return clock, 0
    days_later, minutes = divmod(
        clock.hour * 60 + clock.minute + clocks.offset_minutes - offset, _DAY_MINUTES
    )
    return time(*divmod(minutes, 60), clock.second), days_later


def _clocks_of(facts: Part, zone: tzinfo, start: datetime | None) -> _Clocks:
    """The schedule's zone.

    An offset that the source's zone uses stands for that zone, so the hours outlast a clock change.
    """
    texts = facts.texts("startTimeOfPeriod") + facts.texts("endTimeOfPeriod")
    offsets = [offset for offset in map(_offset_minutes, texts) if offset is not None]
    year = start.year if start else 2025
    local = {datetime(year, month, 1, tzinfo=zone).utcoffset() for month in (1, 7)}
    if (
        not any(text.endswith("Z") for text in texts)
        and {timedelta(minutes=each) for each in offsets} <= local
    ):
        return _Clocks(getattr(zone, "key", None) or "UTC")
    hours, minutes = divmod(offsets[0], 60)
    if minutes or not hours or not -12 <= hours <= 14:
        return _Clocks("UTC", 0)
    return _Clocks(timing.fixed_zone(hours), offsets[0])


def _offset_minutes(text: str) -> int | None:
    if not (found := _OFFSET.search(text)):
        return None
    minutes = int(found[2] or 0) * 60 + int(found[3] or 0)
    if minutes > 14 * 60:
        raise Invalid("recurringTimePeriodOfDay", f"{text[:60]!r} has an offset that no place uses")
    return -minutes if found[1] == "-" else minutes
