"""What a write leaves in its row for the relay: a message, a timer, or a mark that it needs nothing.

Lambda's event filters cannot compare an old image with a new one, so the writer marks a row as quiet. A row
with no mark, such as an earlier release writes, is always relayed.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from chalicelib import times
from chalicelib.store.index import Written
from chalicelib.store.models import ItemRow, shard_of

# A shard takes 1,000 writes a second. Their number may rise but never fall, as rows keep their shard.
TIMER_SHARDS = 64
# The relay looks further ahead than the tick, which covers a write that the index shows late.
HORIZON = timedelta(seconds=85)

_KEPT = "kept"  # it lists every index entry of the version that it replaced
_NEW = "new"  # its writer saw no live item, but it may have replaced an expired one

_PRESENT, _ABSENT = {"S": [{"exists": True}]}, {"S": [{"exists": False}]}

# The relay gets a record that matches any of these. Lambda allows five.
PATTERNS: list[dict[str, Any]] = [
    {"dynamodb": images}
    for images in (
        {"NewImage": {"pk": _PRESENT, "quiet": _ABSENT}},
        {"OldImage": {"spill": _PRESENT}},
        {"OldImage": {"entries": _PRESENT}, "NewImage": {"quiet": {"S": [_NEW]}}},
        {"OldImage": {"entries": _PRESENT}, "NewImage": {"pk": _ABSENT}},
    )
]


class OutboxMessage(NamedTuple):
    """A message that is stored with a write, and published by `messaging.relay` after the commit."""

    audience: Sequence[str]  # the queues
    detail: Mapping[str, Any] = {}
    snapshots: bool = False  # whether the message is to carry the item as it was and as it became
    tenant: str | None = None  # of the message, if not that of the item's timer


class Due(NamedTuple):
    """When the item next needs attention, and from which queue's worker."""

    at: datetime
    queue: str
    tenant: str | None = None  # of all the item's messages


def arm(row: ItemRow, due: Due) -> None:
    """Sets the row's timer."""
    row.due_shard, row.due_at, row.due_queue = (
        str(shard_of(row.key, TIMER_SHARDS)),
        due.at.timestamp(),
        due.queue,
    )
    row.due_tenant = due.tenant


def is_near(row: ItemRow) -> bool:
    """Whether the row's timer falls due too soon to be left to the next tick."""
    return row.due_at is not None and row.due_at <= (times.now() + HORIZON).timestamp()


def mark(row: ItemRow, replaced_entries: Collection[Written] | None) -> None:
    """Marks a row as quiet if the relay has nothing to do for it. Call it last, just before the write.

    `replaced_entries` is None if the row creates its item.
    """
    if row.notice or is_near(row) or set(replaced_entries or ()).difference(row.entries or ()):
        return
    row.quiet = _NEW if replaced_entries is None else _KEPT
