"""Making a source's stored events equal to what its feed now says, or passing on its sites and speeds."""

import time
from collections.abc import Callable, Iterable, Iterator, Set
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import NamedTuple

from chalicelib import times
from chalicelib.errors import Invalid, NotFound, TooLarge
from chalicelib.geo.shape import Line, Position, Shape
from chalicelib.maps.current import current_map
from chalicelib.observability import count, logger
from chalicelib.traffic import events, sources
from chalicelib.traffic.cache import source_cache
from chalicelib.traffic.feeds.context import UNFORESEEN
from chalicelib.traffic.feeds.mapping import WITHDRAWN
from chalicelib.traffic.feeds.records import LEFT_OUT, Feed, Reported, Site, SiteSpeed, Skipped, Warned
from chalicelib.traffic.feeds.timing import NEVER
from chalicelib.traffic.following import along_the_roads
from chalicelib.traffic.model import Event
from chalicelib.traffic.sources import Outcome, Source
from chalicelib.traffic.speeds import detectors

MAX_RECORDS = 100_000
SKIPPED_KEPT = 100
WARNINGS_KEPT = 100
REQUEST_MATCHING_S = 8  # that a request may spend on matching sites to the map

_WRITERS = 8
_REQUEST_LEASE = timedelta(minutes=1)  # longer than a request may run

MAX_WARNINGS = 1_000
NO_ROAD = "it met no road of the map"
SWAPPED_AXES = f"{NO_ROAD}, but would with its axes swapped: check the order of latitude and longitude"


@dataclass
class FeedContents:
    """A whole feed, read to its end before anything is written: a broken one changes nothing."""

    is_update: bool
    format: str = ""
    reported: dict[str, Reported] = field(default_factory=dict)
    skipped: list[Skipped] = field(default_factory=list)
    has_site_table: bool = False
    sites: dict[str, Site] = field(default_factory=dict)
    speeds: dict[str, SiteSpeed | None] | None = None
    warnings: list[Warned] = field(default_factory=list)  # about the whole feed

    def add(self, page: Feed) -> None:
        for record in page.records:
            if isinstance(record, Skipped):
                self.skipped.append(record)
            else:  # a record that moves between pages while we read them comes twice
                self.reported[record.id] = record
            if len(self.reported) + len(self.skipped) > MAX_RECORDS:
                raise TooLarge(f"The feed has more than the limit of {MAX_RECORDS:,} records")
        self.warnings += (each for each in page.warnings if each not in self.warnings)
        self.format, self.is_update = page.format, self.is_update or page.is_update
        self.has_site_table, self.sites, self.speeds = page.has_site_table, page.sites, page.speeds
        if self.has_site_table and not self.sites:  # it must not take the place of a table that works
            cause = f"; {self.skipped[0].id}: {self.skipped[0].reason}" if self.skipped else ""
            raise Invalid(
                "feed", f"is a site table with no site that has coordinates and measures speed{cause}"
            )


def load(name: str, snapshot: FeedContents) -> Outcome:
    """Reconciles a file that was posted to us."""
    with _leased(name):
        outcome = apply(name, snapshot, time.monotonic() + REQUEST_MATCHING_S)
    loaded_at = times.now() if snapshot.has_site_table else None
    sources.amend(
        name,
        lambda source: replace(
            succeeded(source, outcome), sites_loaded_at=loaded_at or source.sites_loaded_at
        ),
    )
    return outcome


def apply(name: str, snapshot: FeedContents, matching_deadline: float) -> Outcome:
    """Loads a file of events, sites or speeds. One of sites or speeds leaves the source's events alone."""
    if snapshot.speeds is None and not snapshot.has_site_table:
        return reconcile(name, snapshot)
    counts = detectors.load(
        name,
        snapshot.sites,
        snapshot.speeds,
        replaces_table=snapshot.has_site_table and not snapshot.is_update,
        deadline=matching_deadline,
    )
    count("FeedRecordsSkipped", len(snapshot.skipped))
    _log_faults(name, snapshot.skipped)
    logger.info("Sites loaded", source=name, read=counts.read, used=counts.used, pending=counts.pending)
    return Outcome(snapshot.format, 0, 0, 0, 0, tuple(snapshot.skipped), len(snapshot.skipped), counts)


def forget(name: str) -> None:
    """Ends the source's events and removes it."""
    sources.get(name)
    with _leased(name):
        # Polling stops first, so that a request which runs out of time is not undone by the next poll.
        sources.amend(name, lambda source: replace(source, polling=None, poll_at=None))
        reconcile(name, FeedContents(is_update=False))
        detectors.forget(name)
        sources.remove(name)


@contextmanager
def _leased(name: str) -> Iterator[None]:
    """Holds the source's lease, and releases it on failure. On success, the caller's last write does."""
    sources.take_lease(name, _REQUEST_LEASE)
    try:
        yield
    except BaseException:
        sources.amend(name, lambda source: replace(source, busy_until=None))
        raise


def succeeded(source: Source, outcome: Outcome | None) -> Source:
    """The source with a finished load recorded on it, and its lease released."""
    kept = source.outcome
    if outcome:
        kept = replace(
            outcome, skipped=outcome.skipped[:SKIPPED_KEPT], warnings=outcome.warnings[:WARNINGS_KEPT]
        )
    if outcome and outcome.warning:
        return replace(
            source, busy_until=None, outcome=kept, error=outcome.warning, failures=source.failures + 1
        )
    return replace(source, busy_until=None, succeeded_at=times.now(), outcome=kept, error=None, failures=0)


def reconcile(name: str, snapshot: FeedContents) -> Outcome:
    """Makes the source's stored events equal to the feed's. The caller holds the source's lease.

    Running it again after a crash finishes the work.
    """
    stored = source_cache.events(name)
    wanted = {
        f"{name}:{record.id}": record._replace(report=replace(record.report, source=name))
        for record in snapshot.reported.values()
    }
    lapsed = _lapsed_before(name)
    changed = [key for key, record in wanted.items() if not _is_unchanged(stored.get(key), record, lapsed)]
    # Events of earlier releases are not marked as manual, but a feed's have always had its name in their id.
    own = {key for key, event in stored.items() if key.startswith(f"{name}:") and not event.is_manual}
    gone = [key for key in _ended(name, snapshot, own) if key not in wanted]

    results = _each(lambda key: _write(key, wanted[key]), changed)
    _each(_end, gone)
    written = {each.id: each for each in results if isinstance(each, Event)}
    skipped = (*snapshot.skipped, *(each for each in results if isinstance(each, Skipped)))
    latest = stored | written
    found = review(snapshot.warnings, [(record, latest.get(key)) for key, record in wanted.items()])
    created = sum(key not in stored for key in written)
    count("FeedRecordsSkipped", len(skipped))
    _log_faults(name, skipped)
    logger.info("Feed reconciled", source=name, changed=len(written), ended=len(gone), skipped=len(skipped))
    return Outcome(
        format=snapshot.format,
        created=created,
        updated=len(written) - created,
        unchanged=len(wanted) - len(changed),
        ended=len(gone),
        skipped=skipped,
        skipped_count=len(skipped),
        warnings=found.warnings,
        warning_count=found.warning_count,
        no_road=found.no_road,
        swapped_axes=found.swapped_axes,
    )


def _log_faults(name: str, skipped: Iterable[Skipped]) -> None:
    if faults := [record.reason for record in skipped if record.reason.startswith(UNFORESEEN)]:
        logger.error("A feed reader failed", source=name, records=len(faults), reasons=sorted(set(faults)))


def _ended(name: str, snapshot: FeedContents, stored: Set[str]) -> Set[str]:
    """The stored events that end unless the feed reports them."""
    withdrawn = {
        f"{name}:{record.id}"
        for record in snapshot.skipped
        if record.reason.startswith((WITHDRAWN, LEFT_OUT))
    }
    if snapshot.is_update:
        return stored & withdrawn
    # A record that cannot be read this time is still in the feed, so its event stands as it was.
    return stored - ({f"{name}:{record.id}" for record in snapshot.skipped} - withdrawn)


def _lapsed_before(name: str) -> datetime | None:
    """The time before which an ended event may have been stored and expired. None for a new source."""
    moment = times.now() - events.KEPT_AFTER_END
    return moment if sources.get(name).created_at <= moment else None


def _is_unchanged(event: Event | None, record: Reported, lapsed_before: datetime | None) -> bool:
    if event is None:  # feeds go on listing what is long over, which must not come back each time it expires
        end = record.report.validity.end
        return bool(end and lapsed_before and end <= lapsed_before)
    return record.report == replace(event.report, shape=event.ends or event.report.shape)


def _write(event_id: str, record: Reported) -> Event | Skipped:
    given = record.report.shape
    try:
        followed = along_the_roads(record)
        event, _ = events.put(
            event_id, replace(record.report, shape=followed), ends=None if followed == given else given
        )
    except (Invalid, TooLarge) as error:
        return Skipped(record.id, str(error))
    return event


def _end(event_id: str) -> None:
    try:
        events.delete(event_id)
    except NotFound:
        return


def _each[T](write: Callable[[str], T], keys: Iterable[str]) -> list[T]:
    """Calls `write` for each key in parallel. It has its own threads, as each write may use the store's."""
    with ThreadPoolExecutor(_WRITERS) as pool:
        futures = [pool.submit(copy_context().run, write, key) for key in keys]
        try:
            return [future.result() for future in futures]
        finally:
            pool.shutdown(cancel_futures=True)  # after a failure, the writes that wait would only fail too


class Review(NamedTuple):
    """The warnings of one load."""

    warnings: tuple[Warned, ...]  # the first MAX_WARNINGS
    warning_count: int
    no_road: int
    swapped_axes: int


def review(of_feed: Iterable[Warned], loaded: Iterable[tuple[Reported, Event | None]]) -> Review:
    """The warnings about doubtful records, and about events that met no road.

    It takes each record with its stored event. Events that merely lie off the map are listed last.
    """
    doubtful, swapped, off_road = [], [], []
    for record, event in loaded:
        doubtful += [Warned(record.id, reason) for reason in record.warnings]
        if event and not event.stretches and event.report.validity != NEVER:
            if _meets_a_road_when_swapped(record.report.shape):
                swapped.append(Warned(record.id, SWAPPED_AXES))
            else:
                off_road.append(Warned(record.id, NO_ROAD))
    warnings = (*of_feed, *swapped, *doubtful, *off_road)
    return Review(warnings[:MAX_WARNINGS], len(warnings), len(swapped) + len(off_road), len(swapped))


def _meets_a_road_when_swapped(shape: Shape) -> bool:
    road_map = current_map()
    west, south, east, north = road_map.bounds
    rings = (ring for polygon in shape.polygons for ring in polygon)
    points = [point for line in (shape.points, *shape.lines, *rings) for point in line]
    if any(abs(lon) > 90 for lon, _ in points):
        return False
    if not any(west <= lat <= east and south <= lon <= north for lon, lat in points):
        return False
    swapped = Shape(
        _swapped(shape.points),
        tuple(map(_swapped, shape.lines)),
        tuple(tuple(map(_swapped, polygon)) for polygon in shape.polygons),
    )
    return bool(road_map.router.stretches(swapped, forward_only=False))


def _swapped(line: Line) -> Line:
    return tuple(Position(lat, lon) for lon, lat in line)
