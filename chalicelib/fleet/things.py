"""The last reported position of each thing."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import batched, groupby, islice
from typing import NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib.errors import Invalid
from chalicelib.geo import cells, planar
from chalicelib.geo.shape import Position
from chalicelib.messaging.messages import PositionReported
from chalicelib.store import index, items
from chalicelib.store.items import ItemType, dataclass_codec

KEPT_FOR = timedelta(days=30)
MOST_READ = 5_000  # things, for one page or one search

_LIST = "things"
_BY_CELL = "things#at"
_CELL_LEVEL = 12  # 9.8 by 4.9 km at the equator, so that few reports change a thing's entries
_COARSEST_SEARCHED = 6  # an area that needs larger cells holds so much that the list is the shorter way
_CELLS_SEARCHED = 6
_READ_AT_ONCE = 100
_PHONE_TYPES = {"tel", "phone", "msisdn", "phonenumber"}


@dataclass(frozen=True, slots=True)
class Thing:
    """A vehicle, phone or other object that has a position, named by a type and a URI."""

    type: str
    uri: str

    @property
    def device_uri(self) -> str:
        """The URI, with one spelling for a telephone number however it was written."""
        if self.type.casefold() in _PHONE_TYPES or self.uri.casefold().startswith("tel:"):
            number = re.sub(r"[\s().-]", "", self.uri.casefold().removeprefix("tel:"))
            return "tel:+" + re.sub(r"^(\+|00)", "", number)
        return self.uri

    @property
    def key(self) -> str:
        uri = self.device_uri
        return hashlib.sha256(
            repr(uri if uri.startswith("tel:") else (self.type.casefold(), uri)).encode()
        ).hexdigest()


@dataclass(frozen=True, slots=True)
class PositionFix:
    """A measured position, with the time of the measurement and the time that it reached us."""

    position: Position
    accuracy_m: float | None
    time: datetime
    received_at: datetime
    speed_ms: float | None = None
    heading: float | None = None  # degrees from north


@dataclass(frozen=True, slots=True)
class PositionReport:
    """A thing's newest position, as it travels in a message."""

    thing: Thing
    fix: PositionFix
    is_probe: bool = False  # its key may teach the speed model

    def to_json(self) -> str:
        return _REPORT.encode(
            _Report(self.thing.type, self.thing.uri, self.is_probe, *_fields(self.fix))
        ).decode()

    @staticmethod
    def from_json(text: str) -> "PositionReport":
        report = _REPORT.decode(text.encode())
        return PositionReport(Thing(report.type, report.uri), PositionFix(*report[3:]), report.is_probe)


class _Report(NamedTuple):
    """A report as a JSON list. With the names of its fields, a thing's item would take two write units."""

    type: str
    uri: str
    is_probe: bool
    position: Position
    accuracy_m: float | None
    time: datetime
    received_at: datetime
    speed_ms: float | None
    heading: float | None


@dataclass(frozen=True, slots=True)
class _StoredFix(PositionFix):
    thing: Thing | None = None  # earlier releases stored only the key, which is a hash
    # The entry of the cell that it has just left goes with the next report, so that no report pays for both
    # adding and removing one.
    left_cell: str | None = None

    @property
    def fix(self) -> PositionFix:
        return PositionFix(*_fields(self))


class LastSeen(NamedTuple):
    """A thing with its newest fix."""

    thing: Thing
    fix: PositionFix


@dataclass(frozen=True, slots=True)
class ThingFilter:
    area: BaseGeometry | None = None
    since: datetime | None = None
    type: str | None = None
    uri: str | None = None
    until: datetime | None = None

    def matches(self, seen: LastSeen) -> bool:
        thing, fix = seen
        return (
            (self.since is None or fix.time >= self.since)
            and (self.until is None or fix.time <= self.until)
            and (self.type is None or self.uri is not None or self.type.casefold() == thing.type.casefold())
            and (self.uri is None or Thing(self.type or thing.type, self.uri).key == thing.key)
            and (self.area is None or planar.meet(self.area, shapely.Point(fix.position)))
        )


def _fields(of: PositionFix) -> tuple[Position, float | None, datetime, datetime, float | None, float | None]:
    return of.position, of.accuracy_m, of.time, of.received_at, of.speed_ms, of.heading


def _cell(position: Position) -> str:
    """Returns the position's index cell.

    On a border any will do, as an area that reaches it covers them all.
    """
    return min(cells.cover(cells.with_twins(shapely.Point(position)), _CELL_LEVEL, 16))


def _entries(stored: _StoredFix) -> list[index.Entry]:
    if stored.thing is None:
        return []
    key, held = stored.thing.key, filter(None, (_cell(stored.position), stored.left_cell))
    return [index.listed(_LIST, key, ""), *(index.listed(_BY_CELL, key, cell) for cell in held)]


_REPORT = dataclass_codec(_Report)

LAST_FIX: ItemType[_StoredFix] = ItemType(
    "sighting", dataclass_codec(_StoredFix), _entries, lambda stored: stored.received_at + KEPT_FOR
)


def report(thing: Thing, fix: PositionFix, *, is_probe: bool = False) -> PositionFix:
    """Stores a fix, and returns the thing's newest. A report that is late, or a repeat, writes nothing."""

    def attempt() -> PositionFix:
        item = items.get(LAST_FIX, thing.key)
        if item and not _supersedes(fix, item.value):
            return item.value.fix
        former_cell = _cell(item.value.position) if item and item.value.thing else None
        left_cell = None if former_cell == _cell(fix.position) else former_cell
        stored = _StoredFix(*_fields(fix), thing, left_cell)
        message = PositionReported(PositionReport(thing, fix, is_probe).to_json())
        items.save(LAST_FIX, thing.key, stored, item, message.outbox())
        return fix

    return items.retrying(attempt)


def last_fix(thing: Thing) -> PositionFix | None:
    item = items.get(LAST_FIX, thing.key)
    return item.value.fix if item else None


def page(wanted: ThingFilter, after: str | None, limit: int) -> tuple[list[LastSeen], str | None]:
    """Returns matching things in order of key, and a cursor. A page is cut short once MOST_READ are read."""
    keys = _candidates(wanted, after, limit + 1)
    found: list[LastSeen] = []
    group: tuple[str, ...] = ()
    for group in batched(islice(keys, MOST_READ), limit + 1 if wanted == ThingFilter() else _READ_AT_ONCE):
        found += filter(wanted.matches, find_many(group))
        if len(found) > limit:
            return found[:limit], found[limit - 1].thing.key
    return found, group[-1] if next(keys, None) else None


def within(wanted: ThingFilter, field: str) -> list[LastSeen]:
    """Returns all matching things. Raises Invalid, naming `field`, if there are too many to read."""
    keys = list(islice(_candidates(wanted, None, MOST_READ), MOST_READ + 1))
    if len(keys) > MOST_READ:
        raise Invalid(field, f"would have to compare more than {MOST_READ:,} things")
    return list(filter(wanted.matches, find_many(keys)))


def _supersedes(new: PositionFix, old: PositionFix) -> bool:
    is_corrected = (new.position, new.accuracy_m) != (old.position, old.accuracy_m)
    return new.time > old.time or (new.time == old.time and is_corrected)


def _candidates(wanted: ThingFilter, after: str | None, at_once: int) -> Iterator[str]:
    """Yields the keys of the things that may match, in order, each once."""
    if wanted.type and wanted.uri:
        key = Thing(wanted.type, wanted.uri).key
        return iter([key] if key > (after or "") else [])
    area = wanted.area
    cover = cells.cover(cells.with_twins(area), _CELL_LEVEL, _CELLS_SEARCHED) if area else {""}
    if min(map(len, cover)) >= _COARSEST_SEARCHED:
        hits = index.search(each for cell in cover for each in index.list_ranges(_BY_CELL, cell))
        return iter(sorted({hit.key for hit in hits if hit.key > (after or "")}))
    listed = index.walk(_LIST, after and f"#{after}", max(at_once, _READ_AT_ONCE))
    return (key for key, _ in groupby(key for _, key in listed))


def find_many(keys: Iterable[str]) -> list[LastSeen]:
    found = sorted(items.readable(LAST_FIX, items.read_rows(LAST_FIX, keys).values()), key=lambda i: i.key)
    return [LastSeen(item.value.thing, item.value.fix) for item in found if item.value.thing]
