"""The map's conditional restrictions, the recurring local times at which they hold, and its time zones.

Valhalla cannot judge the time at which a vehicle passes, so its graph has these roads open, and the planner
treats a ban in force as a closure. `building.opening_hours` parses the times.
"""

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import shapely

from chalicelib.geo.shape import Position
from chalicelib.maps.database import Database
from chalicelib.maps.roads import Vehicle

_DAYS_AHEAD = 32  # how far one call looks for a ban's next change
_CACHED_BANS = 10_000

DAY_MINUTES = 24 * 60

type Range = tuple[int, int]

_DAY = timedelta(days=1)
_LAST_YEARLY_DATE = 1231


class Rule(NamedTuple):
    """One rule of an opening_hours value: some times on some days. By default all day, every day."""

    dates: tuple[Range, ...] = ()  # first and last, as YYYYMMDD or, for every year, MMDD
    weekdays: tuple[Range, ...] = ()  # the day (Monday is 0), and which of the month (-1 the last, 0 all)
    minutes: tuple[Range, ...] = ((0, DAY_MINUTES),)  # from midnight; a night ends after DAY_MINUTES
    off: bool = False  # takes its times away from those of the rules before it
    replaces: bool = False  # on its days, the rules before it do not count

    def applies_on(self, day: date) -> bool:
        return (not self.dates or any(_within(day, *dates) for dates in self.dates)) and (
            not self.weekdays or any(_is_weekday(day, *weekday) for weekday in self.weekdays)
        )

    def covers(self, minute: int) -> bool:
        return any(start <= minute < end for start, end in self.minutes)


type Hours = tuple[Rule, ...]

ALWAYS: Hours = (Rule(),)


def includes(hours: Hours, local: datetime) -> bool:
    """Whether the hours include a local time. A night belongs to the day on which it starts."""
    today, minute = local.date(), local.hour * 60 + local.minute
    return _covers(hours, today, minute) or _covers(hours, today - _DAY, minute + DAY_MINUTES)


def changes_on(hours: Hours, day: date) -> Iterator[int]:
    """The minutes of a day at which `includes` may change."""
    yield 0
    for rule in hours:
        if rule.applies_on(day) or rule.applies_on(day - _DAY):
            yield from (minute % DAY_MINUTES for span in rule.minutes for minute in span)


def _covers(hours: Hours, day: date, minute: int) -> bool:
    for rule in reversed(hours):
        if rule.applies_on(day):
            if rule.covers(minute):
                return not rule.off
            if rule.replaces:
                return False
    return False


def _within(day: date, first: int, last: int) -> bool:
    number = day.month * 100 + day.day
    if last > _LAST_YEARLY_DATE:
        return first <= day.year * 10_000 + number <= last
    return first <= number <= last if first <= last else (number >= first or number <= last)


def _is_weekday(day: date, weekday: int, nth: int) -> bool:
    if day.weekday() != weekday:
        return False
    if nth >= 0:
        return nth in (0, (day.day + 6) // 7)
    return (day - 7 * (nth + 1) * _DAY).month == day.month != (day - 7 * nth * _DAY).month


class Clause(NamedTuple):
    """Whether the road is banned at the times that all of `hours` include: always, if there are none."""

    banned: bool
    hours: tuple[Hours, ...] = ()


@dataclass(frozen=True, slots=True)
class Ban:
    """A road or turn that a vehicle may not take at some times. Instants are in UTC."""

    text: str  # the tag, such as "hgv:conditional=no @ (22:00-05:00)"
    edge_ids: frozenset[int]  # the edges nearby that share this very rule
    after_edge: int | None = None  # a banned turn, onto the one edge, binds only those who come from this
    except_destination: bool = False  # does not bind a trip that starts or ends on these edges
    zone: str = "UTC"
    clauses: tuple[Clause, ...] = (Clause(banned=True),)  # the first that applies decides

    def holds(self, at: datetime) -> bool:
        local = at.astimezone(ZoneInfo(self.zone))
        for clause in self.clauses:
            if all(includes(hours, local) for hours in clause.hours):
                return clause.banned
        return False

    def holds_between(self, start: datetime, end: datetime) -> bool:
        """Whether it holds at `start`, or at any later time before `end`."""
        return self.holds(start) or any(map(self.holds, self._changes(start, end)))

    def next_boundary(self, after: datetime) -> datetime | None:
        """The next instant at which `holds` may change, at most a month on. None if it never will."""
        if not any(clause.hours for clause in self.clauses):
            return None
        before, horizon = self.holds(after), after + timedelta(days=_DAYS_AHEAD)
        return next((at for at in self._changes(after, horizon) if self.holds(at) != before), horizon)

    def _changes(self, start: datetime, end: datetime) -> Iterator[datetime]:
        """The instants strictly between these at which `holds` may change, in order."""
        zone = ZoneInfo(self.zone)
        every = [hours for clause in self.clauses for hours in clause.hours]
        day, last_day = start.astimezone(zone).date(), end.astimezone(zone).date()
        while day <= last_day:
            minutes = {minute for hours in every for minute in changes_on(hours, day)}
            yield from sorted(at for at in _instants(day, minutes, zone) if start < at < end)
            day += timedelta(days=1)


def _instants(day: date, minutes: set[int], zone: ZoneInfo) -> set[datetime]:
    """The instants at which a day's clocks show these minutes (perhaps twice), or may jump past one."""
    midnight = datetime.combine(day, time(), zone)
    if midnight.utcoffset() != (midnight + timedelta(days=1)).replace(fold=1).utcoffset():
        minutes = minutes | set(range(0, 24 * 60, 15))
    return {
        (midnight + timedelta(minutes=minute)).replace(fold=fold).astimezone(UTC)
        for minute in minutes
        for fold in (0, 1)
    }


class Conditions:
    """Reads the tables that `building.bans` and `building.time_zones` write, which a bundle may lack."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._bans: dict[int, Ban] = {}

    def bans(self, edge_ids: Collection[int], vehicle: Vehicle) -> dict[int, tuple[Ban, ...]]:
        """The bans on the vehicle, in force or not, for each of the edges that has any."""
        if not self._banned_edges or self._banned_edges.isdisjoint(edge_ids):
            return {}
        rows = self._db.rows(
            "SELECT edge_id, ban_id FROM banned_edge JOIN ban ON ban.id = ban_id "
            "WHERE edge_id IN (SELECT value FROM json_each(?)) AND instr(vehicles, ?)",
            json.dumps(list(self._banned_edges.intersection(edge_ids))),
            json.dumps(vehicle),
        )
        found: dict[int, tuple[Ban, ...]] = {}
        for edge_id, ban_id in rows:
            found[edge_id] = (*found.get(edge_id, ()), self._ban(ban_id))
        return found

    def all_bans(self, vehicle: Vehicle) -> list[Ban]:
        if not self._banned_edges:
            return []
        rows = self._db.rows("SELECT id FROM ban WHERE instr(vehicles, ?)", json.dumps(vehicle))
        return [self._ban(ban_id) for (ban_id,) in rows]

    def time_zone(self, position: Position) -> ZoneInfo:
        for name, area in self._zones:
            if area is None or shapely.intersects_xy(area, *position):
                return ZoneInfo(name)
        return ZoneInfo("UTC")

    def _ban(self, ban_id: int) -> Ban:
        if len(self._bans) > _CACHED_BANS:
            self._bans = {}
        known = self._bans
        if ban_id not in known:
            [(text, edge_ids, after_edge, except_destination, zone, clauses)] = self._db.rows(
                "SELECT text, edge_ids, after_edge, except_destination, zone, clauses FROM ban WHERE id = ?",
                ban_id,
            )
            known[ban_id] = Ban(
                text,
                frozenset(json.loads(edge_ids)),
                after_edge,
                bool(except_destination),
                zone,
                tuple(
                    Clause(banned, tuple(tuple(map(Rule._make, hours)) for hours in every))
                    for banned, every in _tuples(json.loads(clauses))
                ),
            )
        return known[ban_id]

    @cached_property
    def _banned_edges(self) -> frozenset[int]:
        return frozenset(edge_id for (edge_id,) in self._all("banned_edge", "edge_id"))

    @cached_property
    def _zones(self) -> list[tuple[str, shapely.Geometry | None]]:
        """The zones' names and areas. The last has no area: it is the zone of everywhere else."""
        rows = sorted(self._all("time_zone", "name, area"), key=lambda row: row[1] is None)
        return [(name, shapely.from_wkb(area)) for name, area in rows]

    def _all(self, table: str, columns: str) -> list[Any]:
        exists = self._db.rows("SELECT 1 FROM sqlite_master WHERE name = ?", table)
        return self._db.rows(f"SELECT {columns} FROM {table}") if exists else []


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
