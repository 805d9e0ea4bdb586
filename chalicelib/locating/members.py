"""The members that several formats share: coordinates, lengths and times."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from chalicelib.errors import Invalid
from chalicelib.geo.shape import Position
from chalicelib.locating.fix import NoFix
from chalicelib.times import read_time
from chalicelib.values import Fields

_HALF_EQUATOR_M = 20_037_509
_FIRST_IN_MILLISECONDS = 10**11  # 1973 as milliseconds, and the year 5138 as seconds


@contextmanager
def unusable_as_no_fix() -> Iterator[None]:
    """Turns Invalid into NoFix. It keeps the field's name, but not the reason, which quotes the answer."""
    try:
        yield
    except Invalid as error:
        raise NoFix(f"The answer's {error.field} is missing, malformed or out of range") from None


def position_of(point: Fields) -> Position:
    return Position(point.number("longitude", -180, 180), point.number("latitude", -90, 90))


def length_m(parent: Fields, name: str) -> float:
    return parent.number(name, 0, _HALF_EQUATOR_M)


def accuracy_m(parent: Fields) -> float | None:
    return length_m(parent, "accuracy") if parent.has("accuracy") else None


def time_of(parent: Fields, *names: str) -> datetime | None:
    """The first of these members that reads as ISO 8601 or Unix time. An unreadable time is no error."""
    for name in names:
        with suppress(Invalid):
            text = parent.text(name, 64)
            if not text.replace(".", "", 1).isdecimal():
                return read_time(text, name)
            number = parent.number(name, 10**9, 10**13)
            return datetime.fromtimestamp(number / 1000 if number >= _FIRST_IN_MILLISECONDS else number, UTC)
    return None
