"""Look-up entries that point to items.

An entry is written before its item and removed, by the relay, after the item has stopped listing it. So a
consistent read never misses an item, but may name one that no longer matches: callers check what they load.
"""

import secrets
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from pynamodb.expressions.condition import Condition

from chalicelib import settings
from chalicelib.store import batches
from chalicelib.store.aws import in_parallel
from chalicelib.store.models import CounterRow, EntryRow, shard_of

_LIST_SHARDS = 4
_TOKEN_CHARS = 8
_WALKED_AT_ONCE = 500

_MARKED = ("trips#cell#", "areas#cell#")  # the partitions that every change of an event looks in
_MOST_REMEMBERED = 50_000


class Entry(NamedTuple):
    """An index entry that an item should have."""

    partition: str
    sort: str = ""
    payload: str = ""


class Written(NamedTuple):
    """An entry as stored. The token is new each time it is added, so a late removal cannot undo a re-add."""

    partition: str
    sort: str
    payload: str
    token: str


class Range(NamedTuple):
    """The entries of one partition whose `sort` starts with the prefix."""

    partition: str
    prefix: str = ""


class Hit(NamedTuple):
    """An entry that a search found, with the key of its item."""

    key: str
    sort: str
    payload: str


def write(
    key: str,
    wanted: Collection[Entry],
    present: Iterable[Written],
    until_s: int | None = None,
    *,
    renew: bool = False,
    save: Callable[[Iterable[EntryRow]], None] = lambda rows: batches.write(EntryRow, saved=rows),
) -> tuple[Written, ...]:
    """Adds those of `wanted` that are not `present`, and returns all of `wanted` as stored.

    New entries expire at `until_s`, so that a write which dies leaves nothing for good. With `renew`, all do.
    """
    kept = {Entry(*entry[:3]): entry for entry in present}
    added = [Written(*entry, secrets.token_hex(_TOKEN_CHARS // 2)) for entry in wanted if entry not in kept]
    stored = (*(kept[entry] for entry in wanted if entry in kept), *added)
    mark_used(entry.partition for entry in added)
    save(_row(key, entry, until_s) for entry in (stored if renew else added))
    return stored


def remove(key: str, entries: Iterable[Written]) -> None:
    batches.write(EntryRow, deleted=(_row(key, entry) for entry in entries))


def search(ranges: Iterable[Range]) -> list[Hit]:
    """The entries of each partition whose `sort` starts with the range's prefix."""
    return list(chain.from_iterable(search_each(ranges).values()))


def search_each(ranges: Iterable[Range]) -> dict[Range, list[Hit]]:
    """The entries of each range, by range. A range that is known to be empty may be left out."""

    def query(wanted: Range) -> list[Hit]:
        return _query(wanted.partition, EntryRow.sk.startswith(wanted.prefix) if wanted.prefix else None)

    wanted = _worth_reading(list(ranges))
    found = dict(zip(wanted, in_parallel(query, wanted), strict=True))
    _note_empty(each for each, hits in found.items() if not hits)
    return found


def search_at_most(ranges: Iterable[Range], most: int) -> list[Hit] | None:
    """Like `search`, but stops and gives None once it has read more than `most`."""
    hits: list[Hit] = []
    for partition, prefix in ranges:
        hits += _query(partition, EntryRow.sk.startswith(prefix) if prefix else None, most + 1 - len(hits))
        if len(hits) > most:
            return None
    return hits


def partition_page(partition: str, after: str | None, limit: int) -> tuple[list[Hit], str | None]:
    """The next entries of one partition, and the cursor that follows them if there are more."""
    hits = _query(partition, EntryRow.sk > f"{after}#z" if after else None, limit + 1)
    return hits[:limit], f"{hits[limit - 1].sort}#{hits[limit - 1].key}" if len(hits) > limit else None


def listed(name: str, key: str, sort: str) -> Entry:
    """The entry that puts an item in an ordered list. Lists are sharded, as one may take many writes."""
    return Entry(f"{name}#{shard_of(key, _LIST_SHARDS)}", sort)


def list_ranges(name: str, prefix: str) -> list[Range]:
    """The ranges, for `search`, of the part of a list whose `sort` starts with the prefix."""
    return [Range(f"{name}#{shard}", prefix) for shard in range(_LIST_SHARDS)]


def page(name: str, after: str | None, limit: int) -> tuple[list[str], str | None]:
    """The next keys of a list, and the cursor that follows them if there are more."""
    found = _next_cursors(name, after, limit + 1)
    keys = list(dict.fromkeys(key for _, key in found[:limit]))
    return keys, found[limit - 1][0] if len(found) > limit else None


def walk(name: str, after: str | None, at_once: int = _WALKED_AT_ONCE) -> Iterator[tuple[str, str]]:
    """Each cursor and key of a list, in order, read as they are needed."""
    while found := _next_cursors(name, after, at_once):
        yield from found
        after = found[-1][0]


def whole_list(name: str, after: str | None, most: int) -> list[Hit] | None:
    """A list's entries after the cursor, in no order. None if there are more than `most`."""
    # Keys spread evenly, so one shard that is far past its share stands for a list that is too long.
    share = most // _LIST_SHARDS + most // 20 + 100
    shards = _shards(name, after, share)
    if any(len(hits) == share for hits in shards) or sum(map(len, shards)) > most:
        return None
    return list(chain.from_iterable(shards))


def _next_cursors(name: str, after: str | None, limit: int) -> list[tuple[str, str]]:
    hits = chain.from_iterable(_shards(name, after, limit))
    return sorted((f"{hit.sort}#{hit.key}", hit.key) for hit in hits)[:limit]


def _shards(name: str, after: str | None, limit: int) -> list[list[Hit]]:
    # Tokens are hexadecimal, so this passes the cursor's own entry whatever its token.
    condition = EntryRow.sk > f"{after}#z" if after else None
    return in_parallel(lambda shard: _query(f"{name}#{shard}", condition, limit), range(_LIST_SHARDS))


def _row(key: str, entry: Written, until_s: int | None = None) -> EntryRow:
    sort = f"{entry.sort}#{key}#{entry.token}"
    return EntryRow(entry.partition, sort, key=key, payload=entry.payload or None, expires_at=until_s)


def _query(partition: str, condition: Condition | None, limit: int | None = None) -> list[Hit]:
    return [
        Hit(row.key, row.sk[: -(len(row.key) + _TOKEN_CHARS + 2)], row.payload or "")
        for row in EntryRow.query(partition, condition, consistent_read=True, limit=limit)
    ]


def mark_used(partitions: Iterable[str]) -> None:
    """Records that these partitions have been written to, before the item that uses them commits.

    This spares queries of partitions that were never used, as is true of most coarse cells. A range that this
    process once found empty is still empty if its partition has no mark, and one batch read checks all the
    marks. Format 1 wrote no marks, which is why each range is read once.
    """
    used = _known(settings.index_table_name())[0]
    if new := {each for each in partitions if each.startswith(_MARKED) and each not in used}:
        batches.write(CounterRow, saved=[CounterRow(*_mark_address(each), total=1) for each in new])
        used.update(new)


def _worth_reading(ranges: Collection[Range]) -> list[Range]:
    used, empty = _known(settings.index_table_name())
    doubtful = {each.partition for each in ranges if each in empty and each.partition not in used}
    used.update(row.pk.partition("#")[2] for row in batches.read(CounterRow, map(_mark_address, doubtful)))
    return [each for each in ranges if each not in empty or each.partition in used]


def _note_empty(ranges: Iterable[Range]) -> None:
    empty = _known(settings.index_table_name())[1]
    if len(empty) < _MOST_REMEMBERED:
        empty.update(each for each in ranges if each.partition.startswith(_MARKED))


def forget_used_partitions() -> None:
    """Drops what this process knows of used partitions. Call it after emptying the tables."""
    _known.cache_clear()


@lru_cache(maxsize=1)
def _known(table: str) -> tuple[set[str], set[Range]]:
    """The partitions that have a mark, and the ranges that were found empty."""
    return set(), set()


def _mark_address(partition: str) -> tuple[str, str]:
    return f"used#{partition}", "-"
