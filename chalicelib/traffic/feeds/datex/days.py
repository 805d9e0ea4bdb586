"""The days that a DATEX II period recurs on."""

import calendar
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import groupby
from typing import NamedTuple

from chalicelib.errors import Invalid
from chalicelib.traffic.feeds.datex.part import Part, is_true, text_of, within
from chalicelib.traffic.model import WEEKDAYS
from chalicelib.values import read_number

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "last")
_LAST = _ORDINALS.index("last")


class Rule(NamedTuple):
    """Each member narrows the days, unless it is empty. All but `dates` count from 0."""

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


def rules_of(period: Part) -> list[Rule]:
    """The period holds on the days of any of them. Special days have no dates here, so they never come."""
    rules = [_rule(within(each)) for each in period.all("recurringDayWeekMonthPeriod")]
    if "recurringSpecialDay" not in period.named:
        return rules or [Rule()]
    return [] if all(map(is_true, period.texts("intersectWithApplicableDays") or ["false"])) else rules


def _is_among(ordinals: tuple[int, ...], ordinal: int, is_last: bool) -> bool:
    return not ordinals or ordinal in ordinals or (is_last and _LAST in ordinals)


def _rule(part: Part) -> Rule:
    weekdays = _numbers(part, WEEKDAYS, "applicableDay")
    months = _numbers(part, _MONTHS, "applicableMonth")
    dates = part.texts("applicableDayWithinMonth")
    return Rule(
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
