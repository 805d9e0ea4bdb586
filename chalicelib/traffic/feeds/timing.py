"""Times, daily hours and validities as feeds write them, for every feed reader."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from chalicelib.errors import Invalid
from chalicelib.times import read_time
from chalicelib.traffic.geojson import MAX_PERIODS
from chalicelib.traffic.model import Period, Schedule, Validity, read_clock

# For a cancelled, suspended or archived record. It is over at any time, so no clock is needed to say so.
NEVER = Validity(end=datetime(1970, 1, 1, tzinfo=UTC))
ENDS_FIRST = "it does not end after it starts, so it is never in force"

_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(Z|[+-]\d\d:\d\d)?", re.ASCII)
_EPOCH = re.compile(r"(\d{9,10})(\d{3})?(?:\.\d+)?", re.ASCII)
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?(?:Z|[+-]\d\d(?::?\d\d)?)?", re.ASCII)
_LAST_SECOND = time(23, 59, 59)


def daily_windows(text: str, field: str) -> list[tuple[time, time]]:
    """The opening and closing times in text such as "09:00-11:00, 22:00-05:00"."""
    spans = re.sub(" ?[-\N{EN DASH}] ?", "-", " ".join(re.sub("[,;]", " ", text).split())).split()
    halves = (span.partition("-") for span in spans)
    return [(clock(opening, field), closing_clock(closing, field)) for opening, _, closing in halves]


def start_time(text: str | None, field: str, zone: tzinfo) -> datetime | None:
    """An ISO 8601 time or date, or seconds or milliseconds since 1970. `zone` serves if it names none."""
    if not text or not (text := text.strip()):
        return None
    try:  # the form that nearly every time has is much quicker to read
        moment = datetime.fromisoformat(text)
        if moment.tzinfo and text[10] == "T" and 1900 < moment.year < 9000:
            return moment.astimezone(UTC)
    except (ValueError, IndexError):
        pass
    if epoch := _EPOCH.fullmatch(text):
        return datetime.fromtimestamp(int(epoch[1]), UTC)
    if day := _DATE.fullmatch(text):
        text = f"{day[1]}T00:00{day[2] or ''}"
    return read_time(text, field, zone) if "T24:00" not in text else _next_midnight(text, field, zone)


def end_time(text: str | None, field: str, zone: tzinfo) -> datetime | None:
    """As `start_time`, but a bare date includes that day."""
    if text and "T" not in text and (day := _DATE.fullmatch(text.strip())):
        text = f"{day[1]}T24:00{day[2] or ''}"
    return start_time(text, field, zone)


def clock(text: str, field: str) -> time:
    """A time of day, without its offset if it has one."""
    return read_clock(text, field, _CLOCK)


def closing_clock(text: str, field: str) -> time:
    """The end of a daily window. Feeds write 23:59 for the end of the day, and mean no gap."""
    closing = clock(text, field)
    return time(0) if closing in (time(23, 59), _LAST_SECOND) else closing


def fixed_zone(offset_hours: int) -> str:
    """The IANA name of the zone with that fixed offset from UTC."""
    return f"Etc/GMT{-offset_hours:+d}"  # these names have the sign reversed


def validity(
    start: datetime | None,
    end: datetime | None,
    timezone: str = "UTC",
    periods: Iterable[Period] = (),
    exceptions: Iterable[Period] = (),
    *,
    warnings: list[str] | None = None,
) -> Validity:
    """A validity that our own format can write and read back. What ends before it starts is NEVER."""
    if warnings is not None and _is_empty(start, end):
        warnings.append(ENDS_FIRST)
    given = list(dict.fromkeys(periods))
    kept = [period for period in given if not _is_empty(period.start, period.end)]
    excepted = [period for period in dict.fromkeys(exceptions) if not _is_empty(period.start, period.end)]
    if _is_empty(start, end) or (given and not kept) or Period() in excepted:
        return NEVER
    if max(len(kept), len(excepted)) > MAX_PERIODS:
        raise Invalid("schedule", f"has more than {MAX_PERIODS:,} periods")
    return Validity(
        start, end, Schedule(timezone, tuple(kept), tuple(excepted)) if kept or excepted else None
    )


def _is_empty(start: datetime | None, end: datetime | None) -> bool:
    return start is not None and end is not None and end <= start


def _next_midnight(text: str, field: str, zone: tzinfo) -> datetime:
    day, _, rest = text.partition("T24:00")
    try:
        following = min(date.fromisoformat(day), date(9999, 1, 1)) + timedelta(days=1)
    except ValueError:
        raise Invalid(field, f"{day[:60]!r} is not a date such as 2030-05-17") from None
    return read_time(f"{following}T00:00{rest}", field, zone)
