"""Deliveries: the stored record of one callback to one receiver. This module queues, lists and replays them.

`sending` makes the attempts.
"""

import hashlib
import json
import secrets
from base64 import b64encode
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import StrEnum
from functools import partial
from itertools import chain
from typing import NamedTuple

from chalicelib import times
from chalicelib.errors import Conflict, NotFound
from chalicelib.messaging.messages import Deliver
from chalicelib.notify import concurrency
from chalicelib.observability import correlation_id, count
from chalicelib.store import batches, index, items
from chalicelib.store.aws import in_parallel
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.store.models import EntryRow, shard_of
from chalicelib.store.outbox import Due

# Longer than an attempt and its writes, and than the timers' horizon, so a sound attempt queues no timer.
LEASE = timedelta(minutes=2)
ORDER_KEPT_FOR = timedelta(minutes=5)

_LISTED_FOR = timedelta(hours=25)  # long enough for a delivery that ends within an hour

FAILED_LIST = "failed-deliveries"
RECENT_LIST = "recent-deliveries"
# Every callback joins a list, hence so many. The number may rise but never fall, as entries keep their shard.
LIST_SHARDS = 16
_END_OF_TIME_MS = 10**14
_NO_TOKEN = "00000000"

RETRY_PERIOD = timedelta(hours=24)
SECRET_PREFIX = "whsec_"


@dataclass(frozen=True, slots=True)
class Endpoint:
    """Where callbacks go. `kind` and `key` name its owner: a subscription, hub or geofence."""

    kind: str
    key: str
    url: str = field(repr=False)
    secret: str = field(repr=False)


@dataclass(frozen=True, slots=True)
class Predecessor:
    """A delivery that should arrive first. It may not have been queued yet."""

    id: str
    changed_at: datetime


class Callback(NamedTuple):
    """A callback that is ready to be queued."""

    id: str  # see `id_for`
    endpoint: Endpoint
    content_type: str
    body: bytes
    after: Predecessor | None = None
    successor_id: str | None = None  # of one that waits for this, and is woken when it ends
    summary: str = ""  # for operators; it outlasts the body


class State(StrEnum):
    PENDING = "pending"
    DELIVERED = "delivered"
    DROPPED = "dropped"  # its owner is gone or disabled
    FAILED = "failed"


_KEPT = {
    State.DELIVERED: timedelta(days=1),
    State.DROPPED: timedelta(days=1),
    State.FAILED: timedelta(days=14),
}


class ListPosition(NamedTuple):
    """Where a delivery stands in a list, newest first."""

    sort: str
    delivery_id: str


@dataclass(frozen=True, slots=True)
class Delivery:
    """A queued callback, and how its attempts have gone."""

    id: str
    endpoint: Endpoint
    content_type: str
    body: bytes = field(repr=False)
    correlation_id: str  # of the change; a timer's message has one of its own
    created_at: datetime
    due_at: datetime  # the next retry, or the end of a lease
    state: State = State.PENDING
    attempts: int = 0
    first_attempt_at: datetime | None = None
    last_attempt_at: datetime | None = None
    last_error: str | None = None
    ended_at: datetime | None = None
    after: Predecessor | None = None
    was_put_back: bool = False  # its receiver had no room, so any message may start the attempt
    listed_until: datetime | None = None  # when the entry made by `add_recent` expires
    successor_id: str | None = None
    summary: str = ""

    @property
    def position(self) -> ListPosition:
        return list_position(self.id, self.created_at)

    @property
    def has_timer(self) -> bool:
        """Whether a timer is needed.

        A new delivery has none: its message stays in the queue until a worker has written to it.
        """
        return self.ended_at is None and self.due_at != self.created_at

    @property
    def out_of_time(self) -> bool:
        """Whether its attempts have spanned the whole retry period."""
        if self.first_attempt_at is None or self.last_attempt_at is None:
            return False
        return self.last_attempt_at - self.first_attempt_at >= RETRY_PERIOD


class _Codec:
    """JSON, a line break and the body. Format 1 has the body in the JSON as base64, which packs badly."""

    _json = dataclass_codec(Delivery)

    def encode(self, value: Delivery) -> bytes:
        return self._json.encode(replace(value, body=b"")) + b"\n" + value.body

    def decode(self, data: bytes) -> Delivery:
        members, line_break, body = data.partition(b"\n")
        delivery = self._json.decode(members)
        return replace(delivery, body=body) if line_break else delivery


def _entries(delivery: Delivery) -> list[index.Entry]:
    lists = [FAILED_LIST] if delivery.state is State.FAILED else []
    kept_until = (delivery.ended_at or delivery.due_at) + _KEPT.get(delivery.state, _KEPT[State.DELIVERED])
    if delivery.listed_until is None or delivery.listed_until < kept_until:
        lists.append(RECENT_LIST)
    return [list_entry(name, delivery.position) for name in lists]


def _due(delivery: Delivery) -> Due | None:
    if not delivery.has_timer:
        return None
    return Deliver.at(delivery.due_at, concurrency.receiver_of(delivery.endpoint.url))


DELIVERY: ItemType[Delivery] = ItemType(
    "delivery",
    _Codec(),
    entries=_entries,
    expires=lambda delivery: delivery.ended_at + _KEPT[delivery.state] if delivery.ended_at else None,
    due=_due,
    format=2,
)


def new_secret() -> str:
    """A random secret for signing callbacks."""
    return SECRET_PREFIX + b64encode(secrets.token_bytes(32)).decode()


def id_for(*parts: str | int) -> str:
    """A delivery id that depends only on the parts, which must name both the change and the receiver."""
    return "msg_" + hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def enqueue(
    id: str, endpoint: Endpoint, content_type: str, body: bytes, after: Predecessor | None = None
) -> None:
    """Queues one callback, unless a delivery with this id exists."""
    enqueue_all([Callback(id, endpoint, content_type, body, after)])


def enqueue_all(callbacks: Sequence[Callback]) -> None:
    """Makes a delivery of each, side by side, unless one with its id exists."""
    if len(callbacks) > 1:  # one read spares a repeat its writes
        made = {packed.row.key for packed in items.get_packed(DELIVERY, (each.id for each in callbacks))}
        callbacks = [each for each in callbacks if each.id not in made]
    now = times.now()
    add_recent((list_position(each.id, now) for each in callbacks), now + _LISTED_FOR)
    count("DeliveriesQueued", sum(in_parallel(partial(_created, now), callbacks)))


def _created(now: datetime, callback: Callback) -> bool:
    delivery = Delivery(
        callback.id,
        replace(callback.endpoint, secret=""),  # each attempt asks the owner for it
        callback.content_type,
        callback.body,
        correlation_id(),
        created_at=now,
        due_at=now,
        after=callback.after,
        listed_until=now + _LISTED_FOR,
        successor_id=callback.successor_id,
        summary=callback.summary,
    )
    message = Deliver(tenant=concurrency.receiver_of(callback.endpoint.url)).outbox()
    try:
        items.save(DELIVERY, delivery.id, delivery, None, message)
    except items.Stale:
        return False
    return True


def list_position(delivery_id: str, created_at: datetime) -> ListPosition:
    return ListPosition(f"{_END_OF_TIME_MS - int(created_at.timestamp() * 1000):014}", delivery_id)


def list_entry(name: str, position: ListPosition) -> index.Entry:
    return index.Entry(f"{name}#{shard_of(position.delivery_id, LIST_SHARDS)}", position.sort)


def add_recent(positions: Iterable[ListPosition], until: datetime) -> None:
    """Adds new deliveries to the list of recent ones.

    These entries are not among those that an item lists. They are written in one batch and expire by
    themselves, which saves the write that would remove them.
    """
    rows = (
        EntryRow(
            list_entry(RECENT_LIST, position).partition,
            "#".join((*position, _NO_TOKEN)),
            key=position.delivery_id,
            expires_at=int(until.timestamp()),
        )
        for position in positions
    )
    batches.write(EntryRow, saved=rows)


def list_page(name: str, after: str | None, limit: int) -> tuple[list[ListPosition], str | None]:
    """The next positions in a list, of which some may be stale, and a cursor if more follow."""
    shards = in_parallel(
        lambda shard: index.partition_page(f"{name}#{shard}", after, limit), range(LIST_SHARDS)
    )
    positions = sorted(
        {ListPosition(hit.sort, hit.key) for hit in chain.from_iterable(hits for hits, _ in shards)}
    )
    # A delivery may have two entries, so a shard's page may end before `limit` positions have been passed.
    ends = [cursor for _, cursor in shards if cursor]
    if len(positions) > limit:
        ends.append("#".join(positions[limit - 1]))
    end = min(ends, default=None)
    return [position for position in positions if end is None or "#".join(position) <= end], end


def get(delivery_id: str) -> Delivery:
    return _load(delivery_id).value


def page(after: str | None, limit: int, only_failed: bool) -> tuple[list[Delivery], str | None]:
    """A page of deliveries, newest first, and a cursor if more follow."""
    positions, cursor = list_page(FAILED_LIST if only_failed else RECENT_LIST, after, limit)
    rows = items.read_rows(DELIVERY, (position.delivery_id for position in positions))
    found = {item.value.position: item.value for item in items.readable(DELIVERY, rows.values())}
    listed = (found[position] for position in positions if position in found)
    return [each for each in listed if each.state is State.FAILED or not only_failed], cursor


def replay(delivery_id: str, endpoint_now: Callable[[Endpoint], Endpoint | None]) -> Delivery:
    """Starts a failed delivery afresh, with the same id, to where its owner now points."""

    def attempt() -> Delivery:
        item = _load(delivery_id)
        failed = item.value
        if failed.state is not State.FAILED:
            raise Conflict(f"The delivery is {failed.state}; only a failed one can be replayed")
        if (endpoint := endpoint_now(failed.endpoint)) is None:
            raise Conflict(f"The delivery's {failed.endpoint.kind} is deleted or disabled")
        fresh = replace(
            failed,
            endpoint=endpoint,
            state=State.PENDING,
            due_at=times.now() + LEASE,
            attempts=0,
            first_attempt_at=None,
            last_attempt_at=None,
            ended_at=None,
            after=None,
        )
        return items.save(DELIVERY, delivery_id, fresh, item, Deliver().outbox()).value

    replayed = items.retrying(attempt)
    count("DeliveriesReplayed")
    return replayed


def _load(delivery_id: str) -> items.Item[Delivery]:
    if item := items.get(DELIVERY, delivery_id):
        return item
    raise NotFound(f"No delivery {delivery_id!r}")
