"""An import: read every row, find its resource, and write what differs."""

import math
import shlex
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from urllib.parse import unquote

from chalicelib.bulk import matching, summary
from chalicelib.bulk.columns import STREET_NUMBER, ColumnPath, Naming, Role
from chalicelib.bulk.coordinates import UnknownAxes
from chalicelib.bulk.documents import Item
from chalicelib.bulk.entries import Entry, applied, paths_of, read_entry
from chalicelib.bulk.geometry import centre_of, is_same
from chalicelib.bulk.matching import OnClash
from chalicelib.bulk.resource_client import ATTEMPTS, ResourceClient
from chalicelib.bulk.resource_types import ADDRESS, LOCATION, PLACE, Json, ResourceType
from chalicelib.bulk.rows import Row
from chalicelib.client.terminal import with_count
from chalicelib.errors import Conflict, NotPermitted, Unavailable, WaypostError

CREATED, UPDATED, UNCHANGED, REPEATED = "created", "updated", "unchanged", "repeated"

_TOTALS = {"total", "totals", "sum", "summe", "grand total"}
_MOST_SUMMED = 200  # a longer sum is no coordinate, and is refused as that
_FAR_DEGREES = 0.1  # more than a corrected position moves
_FEW_ROWS = 20  # asking for so many by id is quicker than listing everything


@dataclass(slots=True)
class Report:
    """The counts, faults and notes of an import."""

    counts: Counter[str] = field(default_factory=Counter)
    faults: dict[str, str] = field(default_factory=dict)  # by label
    notes: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)  # the service's, with their rows' labels
    shortfalls: dict[str, list[str]] = field(default_factory=dict)  # the labels of the rows that have each

    def note(self, text: str) -> None:
        self.notes[text] = None


@dataclass(slots=True)
class Contents:
    """A file's rows, read and checked."""

    entries: list[Entry] = field(default_factory=list)
    governed: set[ColumnPath] = field(default_factory=set)
    unread: set[str] = field(default_factory=set)  # the names in the faulty rows
    unread_ids: set[str] = field(default_factory=set)
    rows: dict[str, Row] = field(default_factory=dict)  # by label
    crs: str | None = None


@dataclass(frozen=True, slots=True)
class Step:
    """An entry, its id, and the stored resource that it updates, if any."""

    entry: Entry
    id: str
    item: Item | None


def read_contents(rows: Iterable[Row], kind: ResourceType, crs: str | None, report: Report) -> Contents:
    """Reads every row before anything is written, so a fault of the file leaves the service alone."""
    contents, columns = Contents(crs=crs), None
    firsts: dict[tuple[bool, str], Entry] = {}
    for row in rows:
        if row.columns is not columns:
            contents.governed |= paths_of(columns := row.columns)
        try:
            entry = _read(row, kind, crs, report)
        except UnknownAxes:
            raise
        except WaypostError as error:
            report.faults[row.label] = str(error)
            _remember_unread(row, contents)
            continue
        if _is_total(entry, contents.entries):
            report.note(f"{entry.label}: adds up the rows above it, and is not loaded")
            continue
        first = firsts.setdefault((entry.id is None, entry.id or matching.digest(entry.document)), entry)
        if first is entry:
            contents.entries.append(entry)
            contents.rows[entry.label] = row
            if STREET_NUMBER[1] in _address(entry) and any(each.may_hold_number for each in row.columns):
                contents.governed.add(STREET_NUMBER)
        elif first.document == entry.document:
            report.counts[REPEATED] += 1
            report.note(f"{entry.label}: repeats {first.label}, and is loaded once")
        else:
            report.faults[entry.label] = f"has the id {entry.id!r}, as {first.label} has, but other values"
    _note_doubtful_positions(contents.entries, report)
    return contents


def plan(
    contents: Contents,
    service: ResourceClient,
    file_name: str,
    report: Report,
    *,
    layer: str | None = None,
    on_clash: OnClash = OnClash.REFUSE,
) -> list[Step]:
    """Pairs each entry with its stored resource or a new id. Clashes and doubts go into the report."""
    entries = contents.entries
    ids = {entry.id for entry in entries if entry.id}
    service.count()
    if len(ids) == len(entries) <= _FEW_ROWS:
        items = {found[0].id: found[0] for found in map(service.find, ids) if found}
    else:
        items = {item.id: item for item in with_count(service.items(), "Already in the service")}
    unnamed = [entry for entry in entries if not entry.id]
    read_earlier = partial(_as_first_released, contents, service.kind)
    matches = matching.match(
        unnamed,
        [
            item
            for item in items.values()
            if unnamed and item.id not in ids and item.id not in contents.unread_ids
        ],
        contents.governed,
        service.kind,
        file_name=f"{file_name}/{layer.strip().casefold()}" if layer else file_name,
        taken_ids=ids | items.keys(),
        unread_names=contents.unread,
        vague_name=file_name if layer or file_name in ("-", "<stdin>") else None,
        on_clash=on_clash,
        read_earlier=read_earlier,
    )
    if on_clash is not OnClash.OVERWRITE:
        by_id = [(entry, items[entry.id]) for entry in entries if entry.id and entry.id in items]
        matches.clashes |= matching.id_clashes(by_id, contents.governed, service.kind, read_earlier)
    steps = []
    for entry in entries:
        if other := matches.clashes.get(entry.label):
            report.faults[entry.label] = _clash(entry, other, contents, service.kind)
            continue
        if doubts := matches.doubts.get(entry.label):
            report.faults[entry.label] = (
                f"may be an edit of {' or '.join(map(repr, doubts))}, or a new {service.kind.noun}. "
                "Say which in an id column"
            )
            continue
        item = items.get(entry.id) if entry.id else matches.items.get(entry.label)
        if item and (names := matches.likely.get(entry.label)):
            report.note(
                f"{entry.label}: is an edit of {_named(item)}, going by its {names.replace(' ', ' and ')}"
            )
        steps.append(Step(entry, entry.id or (item.id if item else matches.new_ids[entry.label]), item))
    if len(steps) > 1 and not any(
        step.item or step.entry.sets_geometry or _has_place(step.entry.document) for step in steps
    ):
        raise WaypostError(
            "No column says where the rows are. Name them latitude and longitude, or wkt"
            + ", or street and city" * service.kind.is_site
            + "; or give --column"
            + "".join(f". {note}" for note in report.notes if "--column" in note)
        )
    return steps


def load(
    steps: Iterable[Step],
    governed: set[ColumnPath],
    service: ResourceClient,
    report: Report,
    *,
    dry_run: bool,
) -> None:
    """Writes the steps in the file's order, which lists then have too."""
    for step in steps:
        try:
            report.counts[_load(step, governed, service, report, dry_run)] += 1
        except (Unavailable, NotPermitted):
            raise
        except WaypostError as error:
            report.faults[step.entry.label] = str(error)
    if dry_run and (report.counts[CREATED] or report.counts[UPDATED]):
        service.check_may_write()


def _load(
    step: Step, governed: set[ColumnPath], service: ResourceClient, report: Report, dry_run: bool
) -> str:
    item, etag = step.item, None
    for _ in range(ATTEMPTS + 1):
        document = applied(step.entry, item, governed, service.kind) if item else step.entry.document
        if not _needs_writing(step.entry, document, item, service, report):
            _count_shortfalls(step.entry, document, item.places if item else [], service, report)
            return UNCHANGED
        answer = None
        if not dry_run:
            answer = service.replace(step.id, document, etag) if item and etag else None
            answer = answer if item else service.create(step.id, document)
        if dry_run or answer:
            if answer and (warning := answer.headers.get("Waypost-Warning")):
                report.warnings.setdefault(unquote(warning), []).append(step.entry.label)
            if item and step.entry.id:
                _note_identity_changes(step.entry, document, item, report)
            _count_shortfalls(step.entry, document, answer and answer.json.get(PLACE, []), service, report)
            return UPDATED if item else CREATED
        # Lists have no ETags, and another client may have written since.
        item, etag = service.find(step.id) or (None, None)
    raise Conflict(f"the {service.kind.noun} {step.id!r} keeps changing")


def _note_identity_changes(entry: Entry, document: Json, item: Item, report: Report) -> None:
    if item.document.get("name") != document.get("name"):
        report.note(f"{entry.label}: renames {_named(item)}")
    if entry.geometry and item.geometry and not is_same(entry.geometry, item.geometry):
        old, new = centre_of(item.geometry), centre_of(entry.geometry)
        if math.dist(old, new) > _FAR_DEGREES:
            report.note(f"{entry.label}: moves {_named(item)} far from {old[1]:.5f}, {old[0]:.5f}")


def _count_shortfalls(
    entry: Entry, document: Json, places: list[Json] | None, service: ResourceClient, report: Report
) -> None:
    """Notes in the report what a row lacks. `places` are the service's, which a dry run does not have."""
    found: list[str | None] = [] if document.get("name") else [summary.NO_NAME]
    if service.kind.is_site and not entry.geometry:
        ids = [each.get("id") for each in places or [service.kind.location_in(document)]]
        is_at_stored_location = any(service.location_geometry(str(each)) for each in ids if each)
        if places is not None and not is_at_stored_location:
            found.append(summary.precision_of(places))
        elif not document.keys() & {LOCATION, PLACE}:
            found.append(summary.NOT_LOOKED_UP if document.get(ADDRESS) else summary.NO_POSITION)
    for name in filter(None, found):
        report.shortfalls.setdefault(name, []).append(entry.label)


def _clash(entry: Entry, item: Item, contents: Contents, kind: ResourceType) -> str:
    differences = "; ".join(matching.differences(entry, item, contents.governed, kind)[:3])
    ids = (each.heading for each in contents.rows[entry.label].columns if each.role is Role.ID)
    option = f"--column {shlex.quote(f'attribute={next(ids, "id")}')}" if entry.id else "--keep-both"
    reason = f"may be a different {kind.noun}" + f": it has {differences}" * bool(differences)
    advice = f"Give --overwrite if it is the same, or {option} if not"
    return f"would overwrite {_named(item)}, which {reason}. {advice}"


def _as_first_released(
    contents: Contents, kind: ResourceType, labels: Collection[str]
) -> tuple[list[Entry], set[ColumnPath]]:
    """The rows as release 0.1.0 read them, which tells what it stored. It understood less of a row."""
    entries, governed = [], set()
    columns_of = cache(lambda id_column, headings: Naming(kind, id_column, is_literal=True).columns(headings))
    for row in (contents.rows[label] for label in labels):
        id_column = next((each.heading for each in row.columns if each.role is Role.ID), None)
        with suppress(WaypostError):
            columns = columns_of(id_column, tuple(each.heading for each in row.columns))
            entries.append(
                read_entry(replace(row, columns=columns), kind, contents.crs, lambda _: None, keeps_zero=True)
            )
            governed |= paths_of(columns)
    return entries, governed


def _note_doubtful_positions(entries: list[Entry], report: Report) -> None:
    if zeros := [entry.label for entry in entries if entry.is_zero]:
        report.note(f"{summary.some(zeros)}: 0, 0 is no position, and is read as empty")
    points = [e.geometry["coordinates"] for e in entries if e.geometry and e.geometry["type"] == "Point"]
    if points and all(each == int(each) for point in points for each in point[:2]):
        report.note(
            "Every position is in whole degrees, so it may be 100 km off. If other columns hold the minutes, "
            "give --column lat-minutes=HEADING, and likewise lat-seconds, lon-minutes and lon-seconds"
        )


def _address(entry: Entry) -> Json:
    return address if isinstance(address := entry.document.get(ADDRESS), dict) else {}


def _needs_writing(
    entry: Entry, document: Json, item: Item | None, service: ResourceClient, report: Report
) -> bool:
    if item and document == item.document:
        return False
    if not service.kind.is_site and not (entry.geometry or (item and not entry.sets_geometry)):
        raise WaypostError("has no coordinates; a location needs latitude and longitude, or wkt")
    was_nowhere = item is not None and not _has_place(item.document)
    if service.kind.is_site and not (_has_place(document) or entry.may_be_nowhere or was_nowhere):
        raise WaypostError(
            "has no coordinates and no address; a site needs latitude and longitude, wkt or a street"
        )
    stored = service.as_stored(document)
    if item and stored == service.as_stored(item.document):
        return False
    for location_id in service.check_references(document, stored):
        report.note(
            f"{entry.label}: no location has the id {location_id!r}, so it is kept as another system's"
        )
    return True


def _has_place(site: Json) -> bool:
    return any(site.get(name) for name in (ADDRESS, "addressRef", LOCATION, PLACE))


def _read(row: Row, kind: ResourceType, crs: str | None, report: Report) -> Entry:
    try:
        return read_entry(row, kind, crs, report.note)
    except RecursionError:
        raise WaypostError("is nested too deeply") from None


def _is_total(entry: Entry, earlier: list[Entry]) -> bool:
    """Whether the row is a footer that sums those above. The word alone could be a site's name."""
    labels = (str(entry.id).casefold(), str(entry.document.get("name")).casefold())
    if not entry.geometry or not 1 < len(earlier) <= _MOST_SUMMED or not _TOTALS.intersection(labels):
        return False
    latitudes = (centre_of(each.geometry)[1] for each in earlier if each.geometry)
    return abs(sum(latitudes) - centre_of(entry.geometry)[1]) < 1e-6


def _remember_unread(row: Row, contents: Contents) -> None:
    for column, value in zip(row.columns, row.values, strict=False):
        if column.role is Role.ID and isinstance(value, str | int):
            contents.unread_ids.add(str(value))
        elif column.path == ("name",) and isinstance(value, str) and (name := matching.name_mark(value)):
            contents.unread.add(name)


def _named(item: Item) -> str:
    return f"{item.document['name']!r} ({item.id})" if item.document.get("name") else item.id
