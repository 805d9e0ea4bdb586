"""When an Open511 event applies: intervals, or recurring schedules with their exceptions."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import chain, islice, pairwise
from zoneinfo import ZoneInfo

from chalicelib.errors import Invalid
from chalicelib.traffic.feeds import mapping, timing
from chalicelib.traffic.feeds.mapping import listed
from chalicelib.traffic.geojson import MAX_PERIODS
from chalicelib.traffic.model import Period, Validity, read_zone
from chalicelib.values import Fields, read_number

_DAY = timedelta(days=1)
_DAWN, _DOOM = datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)  # stand for open ends
_DATES = date(1900, 1, 3), date(9998, 12, 1)  # clear of the limits on times

type _Window = tuple[time, time]
type _Span = tuple[datetime, datetime]


def read_validity(event: Fields, zone: tzinfo, warnings: list[str]) -> Validity:
    """`zone` serves if the event names none."""
    zone, intervals_zone = _zones(event, zone)
    # Drafts of the format had a list of `schedules`, each of them a recurring one.
    schedules = [*event.children("schedule"), *listed(event, "schedules", "schedule").children("schedule")]
    intervals = [
        _interval(text, schedule.name("intervals"), intervals_zone)
        for schedule in schedules
        for text in listed(schedule, "intervals", "interval").texts("interval")
    ]
    spans = _merged(intervals) if intervals else [(_DAWN, _DOOM)]
    rules = [rule for schedule in schedules for rule in _rules(schedule)]
    special = _special_days(schedules)
    if not spans:
        warnings.append(timing.ENDS_FIRST)
        return timing.NEVER
    start, end = spans[0][0], spans[-1][1]
    if not rules and not special:
        periods = [Period(_closed(first), _closed(last)) for first, last in spans] if len(spans) > 1 else []
        return timing.validity(_closed(start), _closed(end), str(zone), periods)

    if intervals and not rules:
        rules = [Fields({})]
    recurring = chain.from_iterable(_recurring(rule, sorted(special), zone) for rule in rules)
    single = (Period(*_on(day, window, zone)) for day, windows in special.items() for window in windows)
    if not (periods := list(islice(chain(recurring, single), MAX_PERIODS + 1))):
        return timing.NEVER
    # The format allows intervals or recurrence. Given both, the event recurs within the intervals.
    return timing.validity(
        _closed(max(start, min(period.start or _DAWN for period in periods))),
        _closed(min(end, max(period.end or _DOOM for period in periods))),
        str(zone),
        periods,
        (Period(before[1], after[0]) for before, after in pairwise(spans)),
    )


def _zones(event: Fields, zone: tzinfo) -> tuple[tzinfo, tzinfo]:
    """That of recurring hours, and that of intervals."""
    if event.has("timezone"):
        zone = read_zone(event.text("timezone"), "timezone")
    elif (mapping.first_text(event, "id") or "").startswith("drivebc.ca/"):
        # Against the format, its intervals are in UTC: they start when `created`, with its offset, says.
        return ZoneInfo("America/Vancouver") if str(zone) == "UTC" else zone, UTC
    return zone, zone


def _interval(text: str, field: str, zone: tzinfo) -> _Span:
    opening, slash, closing = text.partition("/")
    if not slash:
        raise Invalid(field, f"{text[:60]!r} is not an interval such as 2030-05-17T08:00/2030-05-18T17:00")
    end = timing.end_time(closing, field, zone)
    if end and closing.strip().endswith("T23:59"):  # the format cannot write 24:00
        end += timedelta(minutes=1)
    return timing.start_time(opening, field, zone) or _DAWN, end or _DOOM


def _merged(intervals: list[_Span]) -> list[_Span]:
    spans: list[_Span] = []
    for start, end in sorted(intervals):
        if spans and start <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(end, spans[-1][1])
        elif start < end:
            spans.append((start, end))
    return spans


def _rules(schedule: Fields) -> list[Fields]:
    if schedule.has("start_date"):
        return [schedule]
    return listed(schedule, "recurring_schedules", "recurring_schedule").children("recurring_schedule")


def _special_days(schedules: list[Fields]) -> dict[date, list[_Window]]:
    """The hours that replace the usual ones on some dates. No hours means not on that date."""
    special: dict[date, list[_Window]] = {}
    for schedule in schedules:
        for name in ("exception", "specific_date"):
            field = schedule.name(f"{name}s")
            for text in listed(schedule, f"{name}s", name).texts(name):
                day, _, hours = text.partition(" ")
                special.setdefault(_date(day, field), []).extend(timing.daily_windows(hours, field))
    if len(special) > MAX_PERIODS:
        raise Invalid("schedule", f"has more than {MAX_PERIODS:,} exceptions")
    return special


def _recurring(rule: Fields, excepted: list[date], zone: tzinfo) -> Iterator[Period]:
    """One period for each run of days between exceptions, which leaves the night before one whole."""
    first, last = (
        _date(rule.text(name), rule.name(name)) if rule.has(name) else None
        for name in ("start_date", "end_date")
    )
    window = (
        timing.clock(mapping.first_text(rule, "daily_start_time", "start_time") or "00:00", rule.path),
        timing.closing_clock(mapping.first_text(rule, "daily_end_time", "end_time") or "24:00", rule.path),
    )
    days = {
        round(read_number(day, rule.name("days"), 1, 7)) - 1
        for day in listed(rule, "days", "day").texts("day")
    }
    weekdays = tuple(sorted(days)) if len(days) < 7 else ()
    within = [day for day in excepted if (first or day) <= day <= (last or day)]
    firsts, lasts = [first, *(day + _DAY for day in within)], [*(day - _DAY for day in within), last]
    for start, end in zip(firsts, lasts, strict=True):
        if not (start and end and end < start):
            yield Period(
                _on(start, window, zone)[0] if start else None,
                _on(end, window, zone)[1] if end else None,
                weekdays,
                *window,
            )


def _on(day: date, window: _Window, zone: tzinfo) -> _Span:
    opening, closing = window
    return (
        datetime.combine(day, opening, zone).astimezone(UTC),
        datetime.combine(day if opening < closing else day + _DAY, closing, zone).astimezone(UTC),
    )


def _date(text: str, field: str) -> date:
    try:
        return min(max(date.fromisoformat(text[:10]), _DATES[0]), _DATES[1])
    except ValueError:
        raise Invalid(field, f"{text[:60]!r} is not a date such as 2030-05-17") from None


def _closed(moment: datetime) -> datetime | None:
    return None if moment in (_DAWN, _DOOM) else moment
