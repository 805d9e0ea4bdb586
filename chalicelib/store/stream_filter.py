"""Spares the relay the writes that need nothing of it.

Lambda's event filters cannot compare an old image with a new one, so the writer marks a row as quiet. A row
with no mark, such as an earlier release writes, is always relayed.
"""

from collections.abc import Collection
from typing import Any

from chalicelib.messaging import timers
from chalicelib.store.index import Written
from chalicelib.store.models import ItemRow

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


def mark(row: ItemRow, replaced_entries: Collection[Written] | None) -> None:
    """For a row that is ready to be written. `replaced_entries` is None if it creates its item."""
    if row.notice or timers.is_near(row) or set(replaced_entries or ()).difference(row.entries or ()):
        return
    row.quiet = _NEW if replaced_entries is None else _KEPT
