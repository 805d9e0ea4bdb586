"""A column of dates and times as spreadsheets write them, respelt as ISO 8601."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from enum import StrEnum
from typing import NamedTuple

from chalicelib.errors import WaypostError

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = [
    re.compile(rf"{_WEEKDAY}{date}\.?(?:(?:,? (?:at |klo )?|T)(?P<time>.+))?", re.ASCII | re.IGNORECASE)
    for date in (
        r"(?P<year>\d{4})[-/.] ?(?P<month>\d\d?)[-/.] ?(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)[/.] ?(?P<second>\d\d?)[/.] ?{_YEAR}",
        r"(?P<first>\d\d?)-(?P<second>\d\d?)-(?P<year>\d{4})",  # 26-12-14 may begin with its year
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]+)\.?,?[-/ ]?{_YEAR}",
        rf"(?P<month>[a-z]+)\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? {_YEAR}",
    )
]
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?:Z|UTC|GMT|(?:UTC|GMT)?(?P<offset>[+-]\d\d(?::?\d\d)?))?",
    re.ASCII | re.IGNORECASE,
)
_SERIAL = re.compile(r"[3-6]\d{4}([.,]\d+)?", re.ASCII)  # days, from a cell that has lost its date format
_SERIAL_ZERO = "1899-12-30"


class DateOrder(StrEnum):
    """Whether the day or the month comes first in a date such as 03/04/2030."""

    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


class _Date(NamedTuple):
    year: int
    first: int
    second: int
    order: DateOrder | None  # None where the spelling does not say
    time: str

    def in_iso(self, column_order: DateOrder) -> str:
        is_day_first = (self.order or column_order) is DateOrder.DAY_FIRST
        day, month = (self.first, self.second) if is_day_first else (self.second, self.first)
        return f"{self.year:04}-{month:02}-{day:02}{self.time}"


def in_iso(cells: Mapping[int, str], order: DateOrder | None) -> dict[int, str]:
    """The cells in ISO 8601, by row number.

    One that is not understood stays as it is. Raises if the order of day and month is in doubt.
    """
    dates = {row: date for row, cell in cells.items() if (date := _read(" ".join(cell.split())))}
    order = order or _evident_order({row: date for row, date in dates.items() if not date.order}, cells)
    return {**cells, **{row: date.in_iso(order) for row, date in dates.items()}}


def _evident_order(dates: Mapping[int, _Date], cells: Mapping[int, str]) -> DateOrder:
    day_first = next((row for row, date in dates.items() if date.second <= 12 < date.first <= 31), None)
    month_first = next((row for row, date in dates.items() if date.first <= 12 < date.second <= 31), None)
    advice = f"Give --dates {DateOrder.DAY_FIRST} or --dates {DateOrder.MONTH_FIRST}"
    if day_first and month_first:
        raise WaypostError(
            f"row {day_first} has the day first ({cells[day_first][:60]!r}), "
            f"but row {month_first} the month ({cells[month_first][:60]!r}). Write all the dates one way"
        )
    if not (day_first or month_first):
        for row, date in dates.items():
            if date.first != date.second and max(date.first, date.second) <= 12:
                raise WaypostError(
                    f"row {row}: {cells[row][:60]!r} is ambiguous: no date in the column shows whether the "
                    f"day or the month comes first. {advice}"
                )
    return DateOrder.MONTH_FIRST if month_first else DateOrder.DAY_FIRST


def _read(text: str) -> _Date | None:
    if serial := _SERIAL.fullmatch(text):
        elapsed = timedelta(seconds=round(86_400 * float(text.replace(",", "."))))
        moment = datetime.fromisoformat(_SERIAL_ZERO) + elapsed
        text = (moment if serial[1] else moment.date()).isoformat()
    if not (match := next(filter(None, (each.fullmatch(text) for each in _DATES)), None)):
        return None
    parts = match.groupdict()
    if (time := _time(parts["time"]) if parts["time"] else "") is None:
        return None
    year = int(parts["year"]) + (2000 if len(parts["year"]) == 2 else 0)
    if "first" in parts:
        return _Date(year, int(parts["first"]), int(parts["second"]), None, time)
    month = int(parts["month"]) if parts["month"].isdecimal() else _MONTHS.get(parts["month"].lower())
    return _Date(year, int(parts["day"]), month, DateOrder.DAY_FIRST, time) if month else None


def _time(text: str) -> str | None:
    if not (match := _TIME.fullmatch(text)) or not (match["minute"] or match["half"]):
        return None
    hour = int(match["hour"])
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
    zone = match["offset"] or ("Z" if text.upper().endswith(("Z", "UTC", "GMT")) else "")
    return f"T{hour:02}:{match['minute'] or '00'}:{match['second'] or '00'}{zone}"
