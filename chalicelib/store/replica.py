"""A warm function's copy of the items that share a change log, kept current by reading only what changed."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from chalicelib import times
from chalicelib.store import changes, items
from chalicelib.store.items import Item, ItemType
from chalicelib.store.models import LONGEST_WRITE_S


@dataclass(frozen=True, slots=True)
class Replica[T]:
    """An immutable copy of the items that belong to one change log."""

    kind: ItemType[T]
    log: str
    belongs: Callable[[T], bool]  # an item that leaves is logged once more, as it goes
    items: Mapping[str, Item[T]]
    synced_s: float  # it has every write that committed before then
    applied: frozenset[str] = frozenset()  # the ids of the latest writes that it has
    reads: int = 0  # of items, so far
    count: int | None = None  # of the log's changes, if it has settled them all

    def caught_up(self, count: int | None = None, counted_s: float | None = None) -> "Replica[T]":
        """A replica with every write that committed before this call.

        `items` is the same object if none did. Given the log's count as read at `counted_s`, it may have only
        the writes from before then.
        """
        started_s = counted_s or times.now().timestamp()
        if count is not None and count == self.count:
            return replace(self, synced_s=started_s)
        # A write is stamped before it lands, so look back as far as one can take.
        logged = changes.since(self.log, self.synced_s - LONGEST_WRITE_S)
        if not (unseen := [change for change in logged if change.write_id not in self.applied]):
            return replace(
                self, synced_s=started_s, applied=frozenset(each.write_id for each in logged), count=count
            )
        rows = items.read_rows(self.kind, (change.key for change in unseen))

        def may_yet_land(change: changes.Change) -> bool:
            row = rows.get(change.key)
            has_landed = row is not None and (row.write_id == change.write_id or row.version > change.version)
            return not has_landed and change.version / 1e6 + LONGEST_WRITE_S > started_s

        pending = set(filter(may_yet_land, unseen))
        fresh = {
            item.key: item for item in items.readable(self.kind, rows.values()) if self.belongs(item.value)
        }
        keys = {change.key for change in unseen}
        copies = self.items
        if any(copies.get(key) != fresh.get(key) for key in keys):
            copies = {key: item for key, item in copies.items() if key not in keys} | fresh
        applied = frozenset(change.write_id for change in logged if change not in pending)
        reads, count = self.reads + len(keys), None if pending else count
        return replace(self, items=copies, synced_s=started_s, applied=applied, reads=reads, count=count)


def load[T](
    kind: ItemType[T], log: str, belongs: Callable[[T], bool], find_keys: Callable[[], Iterable[str]]
) -> Replica[T]:
    """Reads a new replica. `find_keys` must give the keys of all items that belong, and may give others."""
    started_s = times.now().timestamp()
    rows = items.read_rows(kind, find_keys())
    copies = {item.key: item for item in items.readable(kind, rows.values()) if belongs(item.value)}
    return Replica(kind, log, belongs, copies, started_s, reads=len(rows))
