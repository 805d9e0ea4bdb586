"""The relay: for each write on the table's stream, it publishes the message, sets the timer and tidies up."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from chalicelib.messaging import queues, timers
from chalicelib.messaging.messages import ResourceChanged
from chalicelib.messaging.queues import Envelope
from chalicelib.observability import correlation_id
from chalicelib.store import index, revisions, spill
from chalicelib.store.items import ItemType
from chalicelib.store.models import ItemRow

type Image = Mapping[str, Any]

_LARGEST_SNAPSHOT_CHARS = 100_000  # two must fit in the 256 KB of an SNS message


def relay(old_image: Image | None, new_image: Image | None) -> None:
    """Relays one write, given its old and new image."""
    relay_all([(old_image, new_image)])


def relay_all(changes: Iterable[tuple[Image | None, Image | None]]) -> None:
    """Relays several writes, given their old and new images. Repeating it does no harm."""
    addressed, moved_timers, rows = [], [], []
    for old_image, new_image in changes:
        old, new = _row(old_image), _row(new_image)
        rows.append((old, new))
        if outgoing := new.notice:
            detail = outgoing["detail"]
            if outgoing.get("snapshots"):
                detail = detail | {"before": _snapshot(old, old_image), "after": _snapshot(new, new_image)}
            cause, tenant = outgoing.get("correlation_id"), outgoing.get("tenant") or new.due_tenant
            message = Envelope(new.kind, new.key, int(new.version), detail, cause or correlation_id(), tenant)
            addressed.append((message, outgoing["audience"]))
        if new.due_at != old.due_at:
            moved_timers.append(new)
    queues.publish_all(addressed)
    timers.announce(moved_timers)
    for old, new in rows:
        _tidy(old, new)
    revisions.renew(new.kind or old.kind for old, new in rows)  # last, when the index is as it will stay


def _tidy(old: ItemRow, new: ItemRow) -> None:
    kept = new.entries or ()
    index.remove(old.key, (index.Written(*entry) for entry in old.entries or () if entry not in kept))
    if old.spill and old.spill != new.spill:
        spill.discard(spill.Spill(*old.spill))


def before_and_after[T](kind: ItemType[T], message: ResourceChanged) -> tuple[T | None, T | None]:
    """The item before and after the write that the message tells of. None where it did not exist."""

    def value(snapshot: str | Sequence[str] | None) -> T | None:
        if snapshot is None:
            return None
        body = base64.b64decode(snapshot) if isinstance(snapshot, str) else spill.get(spill.Spill(*snapshot))
        return kind.codec.decode(kind.decompress(body))

    return value(message.before), value(message.after)


def _snapshot(row: ItemRow, image: Image | None) -> str | spill.Spill | None:
    if row.spill:
        return spill.Spill(*row.spill)
    if image is None or "body" not in image:
        return None
    if len(body := str(image["body"]["B"])) <= _LARGEST_SNAPSHOT_CHARS:
        return body
    stored = spill.put(row.kind, base64.b64decode(body))
    spill.discard(stored)  # which leaves it readable for longer than a message lives
    return stored


def _row(image: Image | None) -> ItemRow:
    # Lambda sends the body as base64 text, which the model cannot read; the relay has no need to.
    return ItemRow.from_raw_data({**image, "body": {"NULL": True}}) if image else ItemRow()
