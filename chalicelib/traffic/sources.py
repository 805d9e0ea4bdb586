"""Sources of events and speeds: what is known of each, and the lease that lets one load run at a time."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from chalicelib import times
from chalicelib.errors import Conflict, NotFound
from chalicelib.messaging.messages import FeedDue
from chalicelib.store import index, items
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.store.outbox import Due
from chalicelib.traffic.feeds.records import Skipped, Warned

if TYPE_CHECKING:
    from chalicelib.traffic.feeds.mapped.definition import FeedMapping

TOKEN_IN_PATH = re.compile(r"(?<=/)(?=[^/]*\d)[\w=~+-]{20,}(?=[/.]|$)")  # is taken for a credential

_LEAST_PATIENCE = timedelta(minutes=15)


@dataclass(frozen=True, slots=True)
class Polling:
    """Where a source's feed is fetched from, and how often."""

    url: str = field(repr=False)
    headers: dict[str, str] = field(repr=False)
    interval_s: int
    timezone: str
    is_update: bool  # each fetch holds only changes, so it ends nothing
    sites_url: str | None = field(default=None, repr=False)  # of the site table that locates its speeds


@dataclass(frozen=True, slots=True)
class SiteCounts:
    """What became of the sites of a speed file or a site table."""

    in_table: int  # the source's, after this file
    read: int
    with_value: int
    outdated: int  # of those with a value
    not_in_table: int
    no_road: int
    pending: int  # of the whole table: not yet matched to the map
    used: int


@dataclass(frozen=True, slots=True)
class Outcome:
    """The result of loading one file."""

    format: str
    created: int
    updated: int
    unchanged: int
    ended: int
    skipped: tuple[Skipped, ...]  # only the first few are stored
    skipped_count: int
    sites: SiteCounts | None = None  # None for a file of events
    warnings: tuple[Warned, ...] = ()  # only the first few are kept
    warning_count: int = 0
    no_road: int = 0  # events that met no road of the map
    swapped_axes: int = 0  # those of them that would, with latitude and longitude exchanged

    @property
    def warning(self) -> str | None:
        """Why a file of speeds that was read in full is of no use."""
        if not self.sites or not self.sites.read or self.sites.not_in_table < self.sites.read:
            return None
        if self.sites.in_table:
            return "The site table has none of the sites that the speeds name"
        return "The site table is missing, so no speed can be placed: name it with sitesUrl, or POST it here"


@dataclass(frozen=True, slots=True)
class Source:
    """A feed's settings, and the state of its last load."""

    name: str
    created_at: datetime
    polling: Polling | None = None  # None if its files are posted to us
    poll_at: datetime | None = None
    validators: dict[str, str] = field(default_factory=dict)  # the headers of a conditional request
    busy_until: datetime | None = None
    attempted_at: datetime | None = None
    succeeded_at: datetime | None = None
    outcome: Outcome | None = None  # of the last file that was read
    error: str | None = None  # of the last attempt
    failures: int = 0  # in a row
    sites_loaded_at: datetime | None = None
    sites_due_at: datetime | None = None  # when `sites_url` is next fetched; None for the next poll
    sites_error: str | None = None  # of the last such fetch
    mapping: str | None = None  # the JSON of a mapping, or of a shipped one's name
    timezone: str | None = None  # for posted files, if the source is not polled

    @property
    def last_format(self) -> str:
        return self.outcome.format if self.outcome else ""

    def feed_mapping(self) -> "FeedMapping | None":
        if self.mapping is None:
            return None
        from chalicelib.traffic.feeds.mapped.definition import read_mapping

        return read_mapping(json.loads(self.mapping))

    def is_stale(self, now: datetime) -> bool:
        """Whether a polled feed has not loaded for three intervals, and at least 15 minutes."""
        if self.polling is None:
            return False
        patience = max(3 * timedelta(seconds=self.polling.interval_s), _LEAST_PATIENCE)
        return now - (self.succeeded_at or self.created_at) > patience


def _due(source: Source) -> Due | None:
    return FeedDue.at(max(source.poll_at, source.busy_until or source.poll_at)) if source.poll_at else None


SOURCE: ItemType[Source] = ItemType(
    "source",
    dataclass_codec(Source),
    lambda source: [index.listed("sources", source.name, source.name)],
    due=_due,
)


def find(name: str) -> Source | None:
    stored = items.get(SOURCE, name)
    return stored.value if stored else None


def get(name: str) -> Source:
    if source := find(name):
        return source
    raise NotFound(f"No feed {name!r}")


def every() -> list[Source]:
    return [item.value for item in items.get_many(SOURCE, (key for _, key in index.walk("sources", None)))]


def register(
    name: str, polling: Polling | None, mapping: str | None = None, timezone: str | None = None
) -> tuple[Source, bool]:
    """Stores a source's settings, and says whether it is new. With `polling`, a poll follows at once."""
    is_new = items.get(SOURCE, name) is None

    def change(source: Source) -> Source:
        source = replace(source, sites_due_at=None, sites_error=None, mapping=mapping, timezone=timezone)
        return replace(source, polling=polling, poll_at=times.now() if polling else None, validators={})

    return amend(name, change), is_new


def take_lease(name: str, duration: timedelta) -> Source:
    """Reserves the source for one load. Raises Conflict if another is running."""

    def lease(source: Source) -> Source:
        now = times.now()
        if source.busy_until and source.busy_until > now:
            raise Conflict(f"Feed {name!r} is being loaded; try again when that has finished")
        # What a poll last saw will no longer describe the events, so the next must not be answered with 304.
        return replace(source, busy_until=now + duration, attempted_at=now, validators={})

    return amend(name, lease)


def remove(name: str) -> None:
    def attempt() -> None:
        if stored := items.get(SOURCE, name):
            items.delete(SOURCE, stored)

    items.retrying(attempt)


def amend(name: str, change: Callable[[Source], Source]) -> Source:
    """Applies a change to the source, creating it if need be."""

    def attempt() -> Source:
        stored = items.get(SOURCE, name)
        return items.save(
            SOURCE, name, change(stored.value if stored else Source(name, times.now())), stored
        ).value

    return items.retrying(attempt)
