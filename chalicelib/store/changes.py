"""Logs of which items changed, for warm functions that keep copies. They live in the index table.

Like an index entry, a change is logged before its write commits. So the log misses no committed write, but
may name one that is still on its way or that never lands. Each log also has a count of its changes, so
that one read tells which of many logs have anything new.
"""

from collections.abc import Collection, Iterable
from datetime import timedelta
from typing import NamedTuple

from chalicelib import times
from chalicelib.store import batches
from chalicelib.store.aws import in_parallel
from chalicelib.store.models import CounterRow, EntryRow

KEPT_FOR = timedelta(days=35)


class Change(NamedTuple):
    """One logged write to an item."""

    version: int  # of the write, in microseconds since the epoch
    write_id: str
    key: str


def record(logs: Collection[str], change: Change, also: Iterable[EntryRow] = ()) -> None:
    """Adds the change to each log. `also` are other rows to write in the same batch, which saves a call."""
    expires_s = int((times.now() + KEPT_FOR).timestamp())
    sort = f"{change.version:017}#{change.write_id}"
    rows = (EntryRow(_partition(log), sort, key=change.key, expires_at=expires_s) for log in logs)
    batches.write(EntryRow, saved=(*also, *rows))
    in_parallel(count_one, logs)


def count_one(log: str) -> None:
    """Adds one to the log's count, which tells its readers that something changed."""
    CounterRow(_counter(log), "-").update([CounterRow.total.add(1)])


def counts(logs: Iterable[str]) -> dict[str, int]:
    """Each log's count of changes. A log whose count has not moved since it was read has nothing new."""
    by_counter = {_counter(log): log for log in logs}
    rows = batches.read(CounterRow, ((counter, "-") for counter in by_counter))
    return dict.fromkeys(by_counter.values(), 0) | {by_counter[row.pk]: int(row.total) for row in rows}


def since(log: str, time_s: float) -> list[Change]:
    """The log's changes from that time on, oldest first."""
    rows = EntryRow.query(_partition(log), EntryRow.sk >= f"{int(time_s * 1e6):017}", consistent_read=True)
    return [Change(int(row.sk[:17]), row.sk[18:], row.key) for row in rows]


def _partition(log: str) -> str:
    return f"changes#{log}"


def _counter(log: str) -> str:
    return f"change-count#{log}"
