"""Which geofences each thing is in, and the events that its reports cause.

One item holds a thing's visits. The write that changes them carries the events, so those alternate however
messages are repeated or reordered. A report that would change nothing writes nothing.

Workers handle a burst of reports side by side, in no order. So a report that would change a visit starts a
reorder buffer in the item, which takes the thing's other reports too, and a timer applies them in order. A
report that found no buffer may have overtaken such a one, so in a burst it is looked at once more.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from functools import cache, partial
from itertools import batched
from typing import NamedTuple

from chalicelib import times
from chalicelib.fleet import things
from chalicelib.fleet.containment import Containment, Side, SiteFilter, Zone, check_zones
from chalicelib.fleet.things import PositionFix, Thing
from chalicelib.messaging.messages import GeofencesCrossed, PresenceDue
from chalicelib.notify import deliveries
from chalicelib.notify.deliveries import Predecessor
from chalicelib.store import items
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.store.outbox import Due

REORDER_WINDOW = timedelta(seconds=3)

_MOST_BUFFERED = 300
_APPLIED_AT_ONCE = 50  # reports
_EVENTS_PER_WRITE = 50
_ENDED_VISITS_KEPT = 20


class EventType(StrEnum):
    """The types of geofence event, in the order in which one report's events are sent."""

    DWELLED = "geofence.dwelled"
    LEFT = "geofence.left"
    ENTERED = "geofence.entered"


class ReportOrder(NamedTuple):
    """The order of a thing's reports: by the thing's clock, and then by ours."""

    time: datetime
    received_at: datetime

    @classmethod
    def of(cls, fix: PositionFix) -> "ReportOrder":
        return cls(fix.time, fix.received_at)


@dataclass(frozen=True, slots=True)
class Visit:
    """A thing's stay in a zone.

    It is kept for a while after it ends, so that late reports cannot restart it.
    """

    zone: Zone
    changed_by: ReportOrder  # no report up to this one can change it
    has_ended: bool = False
    dwells_at: datetime | None = None  # by the thing's clock; None once it has dwelled
    timer_at: datetime | None = None  # the same by ours, for a thing that parks and falls silent


class Buffered(NamedTuple):
    """A report that waits in the reorder buffer."""

    fix: PositionFix
    until: datetime


@dataclass(frozen=True, slots=True)
class Presence:
    """The stored state of one thing: its visits and its reorder buffer."""

    thing: Thing
    written_at: datetime
    visits: tuple[Visit, ...] = ()
    last_events: dict[str, Predecessor] = field(default_factory=dict)  # by fence
    forgotten_until: ReportOrder | None = None  # the end of the last visit that is no longer kept
    buffer: tuple[Buffered, ...] = ()  # in the order of the reports
    flush_at: datetime | None = None

    @property
    def ongoing(self) -> list[Visit]:
        return [visit for visit in self.visits if not visit.has_ended]


@dataclass(frozen=True, slots=True)
class Event:
    """A thing's entering, leaving or dwelling in a zone."""

    id: str
    type: EventType
    zone: Zone
    time: datetime
    after: Predecessor | None
    successor_id: str | None = None


@dataclass(frozen=True, slots=True)
class Crossings:
    """The geofence events that one report caused."""

    thing: Thing
    fix: PositionFix
    events: tuple[Event, ...]

    def to_json(self) -> str:
        return _CROSSED.encode(self).decode()

    @staticmethod
    def from_json(text: str) -> "Crossings":
        return _CROSSED.decode(text.encode())


_CROSSED = dataclass_codec(Crossings)


def _due(presence: Presence) -> Due | None:
    if presence.flush_at:
        return PresenceDue.at(presence.flush_at)
    timers = [visit.timer_at for visit in presence.visits if visit.timer_at]
    return PresenceDue.at(min(timers)) if timers else None


PRESENCE: ItemType[Presence] = ItemType(
    "geofence.presence",
    dataclass_codec(Presence),
    expires=lambda presence: (
        None if presence.ongoing or presence.buffer else presence.written_at + things.KEPT_FOR
    ),
    due=_due,
    format=2,
)


class _Change(NamedTuple):
    zone: Zone
    visit: Visit | None  # as it becomes
    event: tuple[EventType, datetime] | None = None


class Recheck(NamedTuple):
    """Reports to be handled again shortly, unless the thing's item still has this version."""

    thing: Thing
    fixes: Sequence[PositionFix]
    version: int


type _ZoneCheck = Callable[[PositionFix, tuple[Zone, ...]], Mapping[Zone, Containment]]
type _Write = tuple[Presence, Crossings | None]


def follow_report(
    thing: Thing, fix: PositionFix, matches: SiteFilter, unless_version: int | None = None
) -> Recheck | None:
    """Buffers the report if it would change a visit, or if others are waiting."""
    check, order = _cached_check(thing, matches), ReportOrder.of(fix)

    def attempt() -> Recheck | None:
        stored = items.get(PRESENCE, thing.key)
        presence, version = (stored.value, stored.version) if stored else (Presence(thing, times.now()), 0)
        if version == unless_version or any(ReportOrder.of(b.fix) == order for b in presence.buffer):
            return None
        if len(presence.buffer) >= _MOST_BUFFERED:
            _save(_flushed(presence, check, datetime.max.replace(tzinfo=UTC))[0], stored)
            raise items.Stale("The buffer was full")
        if presence.buffer or _changes_of(presence, fix, check):
            _save([(_with_buffered(presence, fix), None)], stored)
            return None
        if unless_version is None and (newest := things.last_fix(thing)) and ReportOrder.of(newest) > order:
            return Recheck(thing, [fix], version)
        if (now := items.get(PRESENCE, thing.key)) and now.version != version:
            raise items.Stale("The thing's visits changed meanwhile")
        return None

    return items.retrying(attempt)


def follow_clock(thing_key: str, matches: SiteFilter) -> Recheck | None:
    """Applies the buffered reports that have waited long enough, or else lets visits dwell."""
    if (first_read := items.get(PRESENCE, thing_key)) is None:
        return None
    thing = first_read.value.thing
    check = _cached_check(thing, matches)

    def attempt() -> Recheck | None:
        stored, now = items.get(PRESENCE, thing_key), times.now()
        if stored is None or (due := _due(stored.value)) is None or due.at > now:
            return None
        if not stored.value.buffer:
            _save(_dwelled(stored.value, check), stored)
            return None
        writes, released = _flushed(stored.value, check, now)
        return Recheck(thing, released, _save(writes, stored))

    return items.retrying(attempt)


def _cached_check(thing: Thing, matches: SiteFilter) -> _ZoneCheck:
    """Caches each check, so that a worker which loses a write to a burst of reports tries again quickly."""
    return cache(partial(check_zones, thing, matches))


def _save(writes: Sequence[_Write], stored: items.Item[Presence] | None) -> int:
    """Saves the writes in order, and returns the item's last version."""
    events = (event for _, crossed in writes if crossed for event in crossed.events)
    successors = {event.after.id: event.id for event in events if event.after}
    for presence, crossed in writes:
        message = None
        if crossed:
            linked = tuple(replace(each, successor_id=successors.get(each.id)) for each in crossed.events)
            message = GeofencesCrossed(replace(crossed, events=linked).to_json()).outbox()
        stored = items.save(PRESENCE, presence.thing.key, presence, stored, message)
    return stored.version if stored else 0


def _with_buffered(presence: Presence, fix: PositionFix) -> Presence:
    now = times.now()
    added = Buffered(fix, now + REORDER_WINDOW)
    buffer = sorted((*presence.buffer, added), key=lambda each: ReportOrder.of(each.fix))
    return replace(presence, written_at=now, buffer=tuple(buffer), flush_at=presence.flush_at or added.until)


def _flushed(presence: Presence, check: _ZoneCheck, now: datetime) -> tuple[list[_Write], list[PositionFix]]:
    """Returns the writes that apply the reports whose wait is over, and the reports that are released early.

    The later reports are released if they change nothing, so that a thing which reports often stops writing.
    """
    buffer = presence.buffer
    waited = max((number for number, each in enumerate(buffer, 1) if each.until <= now), default=0)
    applied = min(waited, _APPLIED_AT_ONCE)
    writes: list[_Write] = []
    for number, (fix, _) in enumerate(buffer[:applied]):
        changes = _changes_of(presence, fix, check)
        writes += _writes(replace(presence, buffer=buffer[number:]), changes, fix)
        presence = writes[-1][0] if writes else presence
    rest: tuple[Buffered, ...] = buffer[applied:]
    released: list[PositionFix] = []
    if len(rest) <= _APPLIED_AT_ONCE and not any(_changes_of(presence, b.fix, check) for b in rest):
        released = [each.fix for each in rest]
        rest = ()
    flush_at = max(times.now(), min(each.until for each in rest)) if rest else None
    crossed = writes.pop()[1] if writes else None
    return [*writes, (replace(presence, buffer=rest, flush_at=flush_at), crossed)], released


def _dwelled(presence: Presence, check: _ZoneCheck) -> list[_Write]:
    """A visit whose timer has run out dwells if the thing's newest report still has it there."""
    due = [visit for visit in presence.ongoing if visit.timer_at and visit.timer_at <= times.now()]
    newest = things.last_fix(presence.thing)
    found = check(newest, tuple(visit.zone for visit in due)) if newest else {}
    changes = [
        _Change(visit.zone, Visit(visit.zone, visit.changed_by), (EventType.DWELLED, visit.dwells_at))
        if visit.dwells_at and found and found[visit.zone].side in (Side.INSIDE, Side.UNSURE)
        else _Change(visit.zone, replace(visit, timer_at=None))
        for visit in due
    ]
    return list(_writes(presence, changes, newest))


def _changes_of(presence: Presence, fix: PositionFix, check: _ZoneCheck) -> list[_Change]:
    visits, order = {visit.zone: visit for visit in presence.visits}, ReportOrder.of(fix)
    is_recent = presence.forgotten_until is None or order >= presence.forgotten_until
    changes: list[_Change] = []
    for zone, containment in check(fix, tuple(visit.zone for visit in presence.ongoing)).items():
        visit = visits.get(zone)
        if (order > visit.changed_by) if visit else is_recent:
            changes += _changes_by_report(zone, visit, containment, fix)
    return sorted(
        changes, key=lambda each: (list(EventType).index(each.event[0]) if each.event else -1, each.zone)
    )


def _changes_by_report(
    zone: Zone, visit: Visit | None, containment: Containment, fix: PositionFix
) -> Iterator[_Change]:
    changed = Visit(zone, ReportOrder.of(fix))
    if visit is None or visit.has_ended:
        if containment.side is Side.INSIDE:
            if containment.dwell_s:
                dwell = timedelta(seconds=containment.dwell_s)
                changed = replace(changed, dwells_at=fix.time + dwell, timer_at=fix.received_at + dwell)
            yield _Change(zone, changed, (EventType.ENTERED, fix.time))
    elif containment.side is Side.GONE:
        yield _Change(zone, None)
    elif containment.side is Side.OUTSIDE:
        yield _Change(zone, replace(changed, has_ended=True), (EventType.LEFT, fix.time))
    elif visit.dwells_at and visit.dwells_at <= fix.time:
        yield _Change(zone, changed, (EventType.DWELLED, visit.dwells_at))


def _writes(presence: Presence, changes: Sequence[_Change], fix: PositionFix | None) -> Iterator[_Write]:
    for batch in batched(changes, _EVENTS_PER_WRITE):
        presence, events = _changed(presence, batch)
        yield (
            presence,
            Crossings(presence.thing, fix, events) if fix and events else None,
        )


def _changed(presence: Presence, changes: Sequence[_Change]) -> tuple[Presence, tuple[Event, ...]]:
    """Applies the changes.

    Each event names the one before it for the same fence, so that they arrive in order.
    """
    now, events = times.now(), []
    visits, last_events = {visit.zone: visit for visit in presence.visits}, dict(presence.last_events)
    for zone, visit, event in changes:
        if visit is None:
            del visits[zone]
            continue
        visits[zone] = visit
        if event:
            cause = (times.write_time(moment) for moment in visit.changed_by)
            event_id = deliveries.id_for(presence.thing.key, *zone, event[0], *cause)
            events.append(Event(event_id, event[0], zone, event[1], last_events.get(zone.fence_id)))
            last_events[zone.fence_id] = Predecessor(event_id, now)
    ended = sorted((visit for visit in visits.values() if visit.has_ended), key=lambda each: each.changed_by)
    forgotten_until = presence.forgotten_until
    for visit in ended[:-_ENDED_VISITS_KEPT]:
        del visits[visit.zone]
        forgotten_until = max(visit.changed_by, forgotten_until or visit.changed_by)
    visited = {zone.fence_id for zone in visits}
    last_events = {
        fence_id: last
        for fence_id, last in last_events.items()
        if fence_id in visited or now - last.changed_at < deliveries.ORDER_KEPT_FOR
    }
    presence = replace(presence, written_at=now, visits=tuple(visits.values()), last_events=last_events)
    return replace(presence, forgotten_until=forgotten_until), tuple(events)
