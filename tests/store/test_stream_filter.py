"""The relay is not invoked for a write that needs nothing of it, and misses none that does."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import pytest

from chalicelib import times
from chalicelib.local.sources import matches
from chalicelib.messaging.queues import Queue
from chalicelib.store import index, items, spill
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.store.models import ItemRow
from chalicelib.store.outbox import Due, OutboxMessage


@dataclass(frozen=True)
class Note:
    tags: tuple[str, ...] = ("a",)
    text: str = ""
    due_at: datetime | None = None
    expires_at: datetime | None = None


NOTE = ItemType(
    "note",
    dataclass_codec(Note),
    entries=lambda note: [index.Entry("tags", tag) for tag in note.tags],
    expires=lambda note: note.expires_at,
    due=lambda note: note.due_at and Due(note.due_at, Queue.FEEDS),
)


def change(message=None, **members):
    item = items.get(NOTE, "n")
    return items.save(NOTE, "n", replace(item.value if item else Note(), **members), item, message)


def tags():
    return [hit.sort for hit in index.search([index.Range("tags")])]


def ahead(**duration):
    return times.now() + timedelta(**duration)


@pytest.fixture
def relayed(service):
    return service.stack.pump.stream


def test_writes_that_keep_their_entries_and_have_no_notice_or_near_timer_pass_it_by(relayed):
    change()
    change(text="edited")
    change(tags=("a", "b"))
    change(due_at=ahead(minutes=2))
    change(due_at=None)

    assert relayed() == 0


def test_a_notice_and_a_near_timer_are_relayed(service, relayed):
    change(OutboxMessage([Queue.FEEDS]))
    change(due_at=ahead(seconds=80))

    assert relayed() == len(service.stack.queues["FeedsQueue"].bodies()) == 2


def test_entries_are_removed_after_a_change_and_a_deletion_whose_tombstone_goes_unseen(service, relayed):
    change()
    item = change(tags=("b",))
    assert (relayed(), tags()) == (1, ["b"])
    items.delete(NOTE, item)
    assert (relayed(), tags()) == (1, [])
    service.clock.shift(timedelta(days=2))
    assert (service.stack.pump.expire(), relayed()) == (1, 0)


@pytest.mark.parametrize("is_made_again", [False, True])
def test_an_expired_items_entries_are_removed(service, relayed, is_made_again):
    change(expires_at=ahead(hours=1))
    service.clock.shift(timedelta(hours=2))
    if is_made_again:
        change(tags=("b",))
    service.stack.pump.expire()

    assert (relayed(), tags()) == (1, ["b"] * is_made_again)


def test_a_replaced_large_body_is_discarded(relayed, monkeypatch):
    discarded = []
    monkeypatch.setattr(spill, "LARGEST_INLINE_BYTES", 0)
    monkeypatch.setattr(spill, "discard", discarded.append)
    change()
    change(text="edited")

    assert relayed() == len(discarded) == 1


def test_a_row_with_no_mark_is_relayed(relayed):
    change()
    ItemRow("note#n", "-").update([ItemRow.quiet.remove()])

    assert relayed() == 1


def test_exists_sees_only_leaves_and_an_unknown_rule_is_refused():
    assert not matches({"a": [{"exists": True}]}, {"a": {"b": "c"}})
    with pytest.raises(NotImplementedError):
        matches({"a": [{"prefix": "b"}]}, {"a": "bc"})
