"""One page of a list: candidates from the index, then the exact tests, the order and the count."""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cmp_to_key
from itertools import batched, groupby, islice
from typing import Any, NamedTuple

from chalicelib import times
from chalicelib.errors import Invalid
from chalicelib.places import calendars
from chalicelib.places.filters import AttributePath, Filter, rank, values_at
from chalicelib.places.model import Json
from chalicelib.places.records import Record, Repository, microseconds
from chalicelib.places.spatial_filters import Box, Near
from chalicelib.store import index, items
from chalicelib.store.items import Packed

MOST_READ = 10_000  # items, for one request

_ALWAYS_CHECKED = 500  # a shorter list is counted from its items, not from its index entries
_LOADED_AT_ONCE = 500
_UNPACKED_AT_ONCE = 200_000  # compressed bytes
_LONGEST_KEY = 1_000  # bytes; DynamoDB refuses to look for much more
_LOOSE_TERMS = {"place"}  # stand for several paths, so their entries are only candidates

_MISSING = (3, "")  # ranks last, in either direction

type Order = list[list[Any]]  # a record's place: a rank for each sort key, then its place in the index


@dataclass(frozen=True, slots=True)
class Query:
    """The filters, order and page that a list is asked for."""

    filters: Sequence[Filter] = ()
    where: Box | Near | None = None
    open_at: datetime | None = None
    sort: Sequence[tuple[AttributePath, bool]] = ()  # with whether it is descending
    after: Order | None = None
    offset: int = 0
    limit: int = 100
    terms: Mapping[AttributePath, str] = field(default_factory=dict)  # the index term that answers each path
    unlisted: Sequence[str] = ()  # keys of records that may match a loose term without being listed under it

    def in_place_and_open(self, records: Sequence[Record]) -> list[tuple[Record, float | None]]:
        """Returns the records that pass `where` and `open_at`, with their distances if asked for."""
        if self.open_at:
            records = [
                r for r in records if calendars.is_open(r.attributes.get("calendar", ()), self.open_at)
            ]
        return self.where.measure(records) if self.where else [(record, None) for record in records]


class Match(NamedTuple):
    packed: Packed[Record]  # as a page of large shapes would not fit in memory
    order: Order
    distance_m: float | None


class Page(NamedTuple):
    matches: list[Match]
    total: int | None
    next_after: Order | None


@dataclass(frozen=True, slots=True)
class Search:
    repository: Repository
    query: Query
    document_of: Callable[[Record], Json]  # that filters and sort keys are read from

    def page(self) -> Page:
        query = self.query
        if by_id := [each for each in query.filters if (each.path, each.operator) == (("id",), "eq")]:
            return self._from_all([key for key in by_id[0].values if len(key.encode()) <= _LONGEST_KEY])
        indexed = [each for each in query.filters if self._lists_for(each)]
        places = self._shortlist(indexed)
        if places is not None:
            places = dict.fromkeys(query.unlisted, "") | places
        nearby = query.where.candidates(self.repository) if query.where else None
        if nearby is not None and places is not None:
            return self._from_all([key for key in places if key in nearby])
        if nearby is not None and len(nearby) <= MOST_READ:
            return self._from_all(sorted(nearby))
        if places is None:
            return self._by_walking(indexed)
        is_answered = len(indexed) == len(query.filters) <= 1 and not (query.sort or query.open_at)
        if (
            is_answered
            and len(places) > _ALWAYS_CHECKED
            and not {query.terms[f.path] for f in indexed} & _LOOSE_TERMS
        ):
            ordered = sorted((place, key) for key, place in places.items())
            return self._walk(iter(ordered), skip_unread=True)._replace(total=len(places))
        return self._from_all(list(places))

    def _lists_for(self, wanted: Filter) -> list[str]:
        term = self.query.terms.get(wanted.path)
        if term is None or wanted.operator != "eq" or "" in wanted.values:
            return []
        return [self.repository.list_name(term, value) for value in wanted.values]

    def _shortlist(self, indexed: Sequence[Filter]) -> dict[str, str] | None:
        """Returns each candidate's position in the index by its key, or None if the index leaves too many."""
        if self.query.where:  # which narrows the search by itself
            return None if not indexed or self.query.where.is_small else self._narrowest(indexed)
        return self._narrowest(indexed) if indexed else self._whole([self.repository.list_name()])

    def _narrowest(self, indexed: Sequence[Filter]) -> dict[str, str] | None:
        lists = [found for each in indexed if (found := self._whole(self._lists_for(each))) is not None]
        if not lists:
            return None
        return {key: place for key, place in lists[0].items() if all(key in other for other in lists)}

    def _whole(self, names: Sequence[str]) -> dict[str, str] | None:
        places: dict[str, str] = {}
        for name in names:
            hits = index.whole_list(name, self._oldest(), MOST_READ - len(places))
            if hits is None:
                return None
            places |= {hit.key: f"{hit.sort}#{hit.key}" for hit in hits}
        return places

    def _oldest(self) -> str | None:
        """Returns the list position of the oldest record that has not expired.

        Entries outlast their items.
        """
        return f"{microseconds(times.now() - self.repository.life):017}" if self.repository.life else None

    def _from_all(self, keys: Sequence[str]) -> Page:
        query, as_key = self.query, cmp_to_key(self._compare)
        total, wanted = 0, query.offset + query.limit + 1
        best: list[Match] = []
        for batch in batched(keys, _LOADED_AT_ONCE):
            matches = self._matches(batch)
            total += len(matches)
            later = (
                each for each in matches if not query.after or self._compare(each.order, query.after) > 0
            )
            best = sorted((*best, *later), key=lambda each: as_key(each.order))[:wanted]
        shown = best[query.offset : wanted - 1]
        return Page(shown, total, shown[-1].order if shown and len(best) == wanted else None)

    def _by_walking(self, indexed: Sequence[Filter]) -> Page:
        query = self.query
        if query.sort or isinstance(query.where, Near):
            reason = f"would have to order more than {MOST_READ:,} items; narrow the search"
            raise Invalid("sort" if query.sort else "radius", reason)
        names = self._lists_for(indexed[0]) if indexed else [self.repository.list_name()]
        after = query.after[-1][1] if query.after else self._oldest()
        merged = heapq.merge(*(index.walk(name, after) for name in names))
        return self._walk(
            (pair for pair, _ in groupby(merged)),
            skip_unread=not (query.filters or query.where or query.open_at),
        )

    def _walk(self, places: Iterator[tuple[str, str]], skip_unread: bool) -> Page:
        """Reads a page in the index's own order, and no further than the page needs."""
        query = self.query
        places = (pair for pair in places if not query.after or pair[0] > query.after[-1][1])
        offset = 0 if skip_unread else query.offset
        places = islice(places, query.offset - offset, None)
        found: list[Match] = []
        read, size = 0, min(offset + query.limit + 1, _LOADED_AT_ONCE)
        while len(found) <= offset + query.limit and (batch := list(islice(places, size))):
            found += self._matches([key for _, key in batch])
            read, size = read + len(batch), _LOADED_AT_ONCE
            if read >= MOST_READ and len(found) <= offset + query.limit:
                if len(found) < offset:
                    raise Invalid(
                        "offset",
                        f"lies past the {MOST_READ:,} items that one request reads; follow the Link header",
                    )
                return Page(found[offset:], None, [[0, batch[-1][0]]])
        shown = found[offset : offset + query.limit]
        return Page(shown, None, shown[-1].order if shown and len(found) > offset + query.limit else None)

    def _matches(self, keys: Sequence[str]) -> list[Match]:
        query, found = self.query, items.get_packed(self.repository.kind, keys)
        if not (query.filters or query.sort or query.where or query.open_at):
            return [Match(each, [[0, self.repository.place_of(each)]], None) for each in found]
        return [match for group in _in_groups(found) for match in self._tested(group)]

    def _tested(self, group: Sequence[Packed[Record]]) -> Iterator[Match]:
        query, by_id = self.query, {each.row.key: each for each in group}
        for record, distance_m in query.in_place_and_open([each.unpack().value for each in group]):
            document = self.document_of(record) if query.filters or query.sort else {}
            document |= {} if distance_m is None else {"distance": distance_m}
            if all(each.holds(document) for each in query.filters):
                yield Match(by_id[record.id], self._order(record, document, distance_m), distance_m)

    def _order(self, record: Record, document: Json, distance_m: float | None) -> Order:
        ranks = [
            list(min(map(rank, values_at(document, path)), default=_MISSING)) for path, _ in self.query.sort
        ]
        nearness = [] if distance_m is None else [[0, distance_m]]
        return [*ranks, *nearness, [0, f"{record.position_in_lists}#{record.id}"]]

    def _compare(self, a: Order, b: Order) -> int:
        for number, (own, other) in enumerate(zip(a, b, strict=True)):
            if own != other:
                is_reversed = number < len(self.query.sort) and self.query.sort[number][1]
                is_reversed = is_reversed and list(_MISSING) not in (own, other)
                return -1 if (own < other) != is_reversed else 1
        return 0


def _in_groups(found: Sequence[Packed[Record]]) -> Iterator[list[Packed[Record]]]:
    group: list[Packed[Record]] = []
    size = 0
    for each in found:
        group.append(each)
        if (size := size + each.least_bytes) >= _UNPACKED_AT_ONCE:
            yield group
            group, size = [], 0
    yield group


def is_order(value: object, query: Query) -> bool:
    """Whether a cursor from a client can be compared with this query's records."""
    last = len(query.sort) + isinstance(query.where, Near)
    if not isinstance(value, list) or len(value) != last + 1:
        return False
    return all(
        isinstance(part, list)
        and len(part) == 2
        and part[0] in ((0,) if number >= len(query.sort) else range(4))
        and isinstance(part[1], str if number == last or part[0] >= 2 else int | float)
        and len(str(part[1]).encode()) < 1000
        for number, part in enumerate(value)
    )
