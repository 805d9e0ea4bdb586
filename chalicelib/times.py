"""The clock, and times as people write them."""

import re
from datetime import UTC, datetime, tzinfo

from chalicelib.errors import Invalid

_LEAP_SECOND = re.compile(r"(?<=[T ]\d\d:\d\d):60")
# The plus sign of an offset arrives as a space when a query string is not escaped.
_LOST_PLUS = re.compile(r"(\d\d:\d\d(?:\.\d+)?) (?=\d\d:?\d\d$)")


def now() -> datetime:
    return datetime.now(UTC)


def read_time(text: str, field: str, zone: tzinfo = UTC) -> datetime:
    """An ISO 8601 time, in UTC. One that names no zone is in `zone`."""
    spelt = re.sub(r" (?:UTC|GMT)$", "Z", text.strip().upper())
    try:
        moment = datetime.fromisoformat(_LEAP_SECOND.sub(":59", _LOST_PLUS.sub(r"\1+", spelt)))
        moment = moment.replace(tzinfo=moment.tzinfo or zone).astimezone(UTC)
    except (ValueError, OverflowError):
        raise Invalid(field, f"{text[:60]!r} is not an ISO 8601 time such as 2030-05-17T16:10:00Z") from None
    # Keeps arithmetic on the result clear of datetime's own limits.
    return min(max(moment, datetime(1900, 1, 1, tzinfo=UTC)), datetime(9999, 1, 1, tzinfo=UTC))


def write_time(moment: datetime) -> str:
    """The time in RFC 3339, in UTC."""
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def is_rfc3339(text: str) -> bool:
    return re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", text) is not None
