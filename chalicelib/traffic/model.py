"""The one event model that every source maps to, with the schedules that say when an event is in force."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from enum import StrEnum
from zoneinfo import ZoneInfo

from chalicelib.errors import Invalid
from chalicelib.geo.shape import Shape
from chalicelib.maps.roads import Stretch, Vehicle

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_MOST_BOUNDARIES = 1_000  # exceptions can cancel a daily period for ever
_NEVER = datetime.max.replace(tzinfo=UTC)
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?", re.ASCII)

LIVE_SPEED = "\0"  # starts the id of a measured speed that the planner sees as an event


def read_clock(text: str, field: str, form: re.Pattern[str] = _CLOCK) -> time:
    """A time of day; 24:00 is midnight. The groups of `form` are the hour, minute and second."""
    if match := form.fullmatch(text.strip()):
        hour, minute, second = (int(part or 0) for part in match.groups())
        if (hour, minute, second) <= (24, 0, 0) and max(minute, second) < 60:
            return time(hour % 24, minute, second)
    raise Invalid(field, f"{text[:60]!r} is not a time of day such as 17:30")


def read_zone(name: str, field: str) -> ZoneInfo:
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        raise Invalid(field, f"{name[:60]!r} is not an IANA time zone such as Europe/Vaduz") from None


@dataclass(frozen=True, slots=True)
class Period:
    """A daily window on some weekdays, between two instants. By default every day, all day, for ever.

    A window that does not end after it starts runs overnight, and belongs to the day on which it starts.
    """

    start: datetime | None = None
    end: datetime | None = None
    weekdays: tuple[int, ...] = ()  # Monday is 0; empty means all
    daily_from: time = time(0)
    daily_to: time = time(0)

    def holds(self, at: datetime, zone: ZoneInfo) -> bool:
        """Whether the time lies within the period."""
        return _between(self.start, self.end, at) and (
            not self._recurs or any(start <= at < end for start, end in self._windows(at, zone, days_ahead=0))
        )

    def boundaries(self, after: datetime, zone: ZoneInfo) -> Iterator[datetime | None]:
        """The period's ends, and the starts and ends of its windows for a week from `after`."""
        yield from (self.start, self.end)
        if self._recurs and _between(self.start, self.end, after):
            for window in self._windows(after, zone, days_ahead=7):
                yield from window

    @property
    def _recurs(self) -> bool:
        return bool(self.weekdays) or self.daily_from != self.daily_to

    def _windows(self, at: datetime, zone: ZoneInfo, days_ahead: int) -> Iterator[tuple[datetime, datetime]]:
        today = at.astimezone(zone).date()
        for day in (today + timedelta(days=offset) for offset in range(-1, days_ahead + 1)):
            if not self.weekdays or day.weekday() in self.weekdays:
                last_day = day if self.daily_from < self.daily_to else day + timedelta(days=1)
                yield (
                    datetime.combine(day, self.daily_from, zone).astimezone(UTC),
                    datetime.combine(last_day, self.daily_to, zone).astimezone(UTC),
                )


@dataclass(frozen=True, slots=True)
class Schedule:
    """Recurring times: in force during any period (always, if there are none) and outside every exception."""

    timezone: str
    periods: tuple[Period, ...] = ()
    exceptions: tuple[Period, ...] = ()

    def holds(self, at: datetime) -> bool:
        zone = ZoneInfo(self.timezone)
        return (not self.periods or any(period.holds(at, zone) for period in self.periods)) and not any(
            period.holds(at, zone) for period in self.exceptions
        )


@dataclass(frozen=True, slots=True)
class Validity:
    """When an event is in force: between two instants, and within its schedule if it has one."""

    start: datetime | None = None
    end: datetime | None = None
    schedule: Schedule | None = None

    def holds(self, at: datetime) -> bool:
        """Whether it is in force at that time."""
        return _between(self.start, self.end, at) and (self.schedule is None or self.schedule.holds(at))

    def holds_between(self, start: datetime, end: datetime) -> bool:
        """Whether it holds at `start`, or at any later time before `end`."""
        at: datetime | None = start
        for _ in range(_MOST_BOUNDARIES):
            if at is None or (at >= end and at != start):
                return False
            if self.holds(at):
                return True
            at = self.next_boundary(at)
        return False

    def holds_throughout(self, start: datetime, end: datetime) -> bool:
        """Whether it holds at `start`, and has no boundary up to `end`."""
        return self.holds(start) and (start == end or (self.next_boundary(start) or _NEVER) > end)

    def next_boundary(self, after: datetime) -> datetime | None:
        """The next instant at which `holds` may change. None if it never will."""
        boundaries = [self.start, self.end]
        if self.schedule and _between(self.start, self.end, after):
            zone = ZoneInfo(self.schedule.timezone)
            for period in self.schedule.periods + self.schedule.exceptions:
                boundaries.extend(period.boundaries(after, zone))
        return min((moment for moment in boundaries if moment and moment > after), default=None)


def _between(start: datetime | None, end: datetime | None, at: datetime) -> bool:
    return (start is None or start <= at) and (end is None or at < end)


class Effect(StrEnum):
    """What an event does to the roads that it lies on."""

    CLOSED = "closed"
    SLOW = "slow"
    NONE = "none"


@dataclass(frozen=True, slots=True)
class Report:
    """What an operator or a feed says is happening."""

    shape: Shape
    category: str  # of codes.CATEGORIES
    effect: Effect = Effect.NONE
    speed_kmh: float | None = None  # with Effect.SLOW
    forward_only: bool = False
    vehicles: tuple[Vehicle, ...] = ()  # that the effect applies to; empty means all
    severity: str | None = None  # of codes.SEVERITIES
    description: str | None = None
    validity: Validity = Validity()
    source: str | None = None
    delay_s: float | None = None  # with Effect.SLOW, in place of a speed: lost once by whoever passes
    bearing: float | None = None  # of the traffic that its points affect, in degrees from north

    def hinders(self, vehicle: Vehicle) -> bool:
        """Whether it closes or slows its roads for that vehicle."""
        return self.effect is not Effect.NONE and (not self.vehicles or vehicle in self.vehicles)

    def delay_to_s(self, vehicle: Vehicle) -> float:
        """The stated delay, or zero if there is none for that vehicle."""
        return self.delay_s if self.delay_s and self.hinders(vehicle) else 0.0

    def speed_cap_kmh(self, vehicle: Vehicle) -> float | None:
        """The vehicle's speed limit: zero if the road is closed to it, and None if it has none."""
        if not self.hinders(vehicle):
            return None
        return 0.0 if self.effect is Effect.CLOSED else self.speed_kmh


@dataclass(frozen=True, slots=True)
class PlaceNames:
    """Where an event is, as the map named it when the event was written."""

    roads: tuple[str, ...] = ()
    cross_streets: tuple[str, ...] = ()  # the other roads at a point's junction
    towns: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Event:
    """A stored report, with its revision and the road stretches that it was matched to."""

    id: str
    report: Report
    revision: int
    created_at: datetime
    updated_at: datetime
    checked_at: datetime  # when routes were last told whether it is in force
    map_version: str | None  # that `stretches` belong to
    stretches: tuple[Stretch, ...]
    ends: Shape | None = None  # what its feed gave, if the report's shape is the road between them
    names: PlaceNames = PlaceNames()
    is_manual: bool = False  # it was last written through the events API, so no feed ends it

    @property
    def is_live_speed(self) -> bool:
        return self.id.startswith(LIVE_SPEED)

    @property
    def stamp(self) -> str:
        """A text that differs whenever the report does, even if the event's id was deleted and reused."""
        return f"{self.revision}@{self.updated_at.timestamp()}"
