"""One callback to one receiver, from the first attempt to the last.

Retries run on the item's timer, not on SQS's redelivery, so a receiver that is down neither holds messages in
flight nor fills the dead-letter queue.
"""

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import StrEnum
from functools import partial
from http import HTTPStatus
from typing import NamedTuple

from chalicelib import times
from chalicelib.messaging import messages
from chalicelib.messaging.messages import Deliver
from chalicelib.messaging.queues import Queue
from chalicelib.net import without_secrets
from chalicelib.net.client import Client, RequestFailed
from chalicelib.notify import backoff, concurrency, listing, signing
from chalicelib.observability import correlation_id, count, logger
from chalicelib.store import index, items
from chalicelib.store.aws import in_parallel
from chalicelib.store.item_types import ItemType, dataclass_codec
from chalicelib.store.outbox import HORIZON, Due

TIMEOUT_S = 15
# Longer than an attempt and its writes, and than the timers' horizon, so a sound attempt queues no timer.
LEASE = timedelta(minutes=2)
ORDER_KEPT_FOR = timedelta(minutes=5)

_LISTED_FOR = timedelta(hours=25)  # long enough for a delivery that ends within an hour
_QUEUE_LAG = timedelta(seconds=90)
_INTERRUPTED = "The attempt was interrupted"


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


@dataclass(frozen=True, slots=True)
class Delivery:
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
    listed_until: datetime | None = None  # when the entry made by `listing.add_recent` expires
    successor_id: str | None = None
    summary: str = ""

    @property
    def place(self) -> listing.ListPosition:
        return listing.place_of(self.id, self.created_at)

    @property
    def has_timer(self) -> bool:
        """A new delivery needs none: its message stays in the queue until a worker has written to it."""
        return self.ended_at is None and self.due_at != self.created_at

    @property
    def out_of_time(self) -> bool:
        if self.first_attempt_at is None or self.last_attempt_at is None:
            return False
        return self.last_attempt_at - self.first_attempt_at >= backoff.RETRY_PERIOD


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
    lists = [listing.FAILED] if delivery.state is State.FAILED else []
    kept_until = (delivery.ended_at or delivery.due_at) + _KEPT.get(delivery.state, _KEPT[State.DELIVERED])
    if delivery.listed_until is None or delivery.listed_until < kept_until:
        lists.append(listing.RECENT)
    return [listing.entry(name, delivery.place) for name in lists]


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


def id_for(*parts: str | int) -> str:
    """The same id for the same parts, which must name both the change and the receiver."""
    return "msg_" + hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def enqueue(
    id: str, endpoint: Endpoint, content_type: str, body: bytes, after: Predecessor | None = None
) -> None:
    """Does nothing if a delivery with this id exists."""
    enqueue_all([Callback(id, endpoint, content_type, body, after)])


def enqueue_all(callbacks: Sequence[Callback]) -> None:
    """Makes a delivery of each, side by side, unless one with its id exists."""
    if len(callbacks) > 1:  # one read spares a repeat its writes
        made = {packed.row.key for packed in items.get_packed(DELIVERY, (each.id for each in callbacks))}
        callbacks = [each for each in callbacks if each.id not in made]
    now = times.now()
    listing.add_recent((listing.place_of(each.id, now) for each in callbacks), now + _LISTED_FOR)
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


def attempt(
    key: str,
    client: Client,
    is_wanted: Callable[[Endpoint], Endpoint | None],
    disable: Callable[[Endpoint], None],
) -> None:
    """Sends the delivery if it is due and no one else is sending it. A receiver's failure does not raise.

    `is_wanted` gives the owner's present endpoint, or None if the owner is gone or disabled. `disable` gets
    the endpoint that answered 410, and may be called again for it.
    """
    item = items.get(DELIVERY, key)
    if item is None or not _is_ready(item.value):
        return
    if item.value.out_of_time:  # its last attempt was interrupted
        _record(item, _ended(item.value, State.FAILED, item.value.last_error))
        return
    if wait := _wait_for_predecessor(item.value):
        if not times.now() < item.value.due_at <= times.now() + wait:
            _saved(item, replace(item.value, due_at=times.now() + wait))
        return
    with concurrency.turn(item.value.endpoint.url) as has_room:
        if not has_room:
            _put_back(item)
            return
        if (claim := _saved(item, _claimed(item.value))) is None:
            return
        if endpoint := is_wanted(claim.value.endpoint):
            outcome = _send(replace(claim.value, endpoint=endpoint), client, disable)
        else:
            outcome = _ended(claim.value, State.DROPPED, None)
    _record(claim, outcome)


def _is_ready(delivery: Delivery) -> bool:
    is_due = delivery.attempts == 0 or delivery.was_put_back or delivery.due_at <= times.now()
    return delivery.state is State.PENDING and is_due


def _saved(item: items.Item[Delivery], delivery: Delivery) -> items.Item[Delivery] | None:
    """None if another worker has written since, and so has the last word."""
    try:
        return items.save(DELIVERY, item.key, delivery, item)
    except items.Stale:
        return None


def _put_back(item: items.Item[Delivery]) -> None:
    """Counts as no attempt. It goes straight to the queue, as a backlog in the stream delays everyone."""
    delivery, now = item.value, times.now()
    waited = now - (delivery.last_attempt_at or delivery.created_at)
    wait = backoff.wait_for_room(waited)
    # The timer only stands by. Left to fall due, it would add a message on every tick. So it stays
    # beyond the horizon until this message is back, which is later than asked where there is a backlog.
    if delivery.has_timer and delivery.due_at < now + wait + min(waited, _QUEUE_LAG) + HORIZON:
        standing_by = replace(delivery, due_at=now + wait + 2 * LEASE, was_put_back=True)
        if _saved(item, standing_by) is None:
            return
    message = Deliver(
        key=item.key, version=item.version, tenant=concurrency.receiver_of(delivery.endpoint.url)
    )
    messages.send(Queue.DELIVERIES, [message], math.ceil(wait.total_seconds()))
    count("DeliveriesPutBack")


def _wait_for_predecessor(delivery: Delivery) -> timedelta | None:
    """Order is kept for a while only, so that one delivery that keeps failing does not hold up the rest."""
    now = times.now()
    waited = now - delivery.created_at
    if delivery.after is None or delivery.attempts or waited >= ORDER_KEPT_FOR:
        return None
    if earlier := items.get_packed(DELIVERY, [delivery.after.id]):
        is_coming = earlier[0].row.expires_at is None  # only an ended one expires, and it may be unreadable
    else:
        is_coming = now - delivery.after.changed_at < ORDER_KEPT_FOR
    return max(timedelta(seconds=1), waited / 4) if is_coming else None


def _claimed(delivery: Delivery) -> Delivery:
    """The delivery as it should stand if this worker is never heard from again."""
    now, attempts = times.now(), delivery.attempts + 1
    return replace(
        delivery,
        attempts=attempts,
        due_at=now + max(LEASE, backoff.wait_after(attempts)),
        first_attempt_at=delivery.first_attempt_at or now,
        last_attempt_at=now,
        last_error=_INTERRUPTED,
        was_put_back=False,
    )


def _send(delivery: Delivery, client: Client, disable: Callable[[Endpoint], None]) -> Delivery:
    endpoint = delivery.endpoint
    headers = signing.signed_headers(endpoint.secret, delivery.id, times.now(), delivery.body)
    headers |= {
        "Content-Type": delivery.content_type,
        "X-Correlation-Id": delivery.correlation_id or delivery.id,
    }
    count("DeliveryAttempts")
    try:
        # The body is never read, so a long or slow one cannot undo a 2xx.
        with client.stream(
            "POST", endpoint.url, headers, delivery.body, timeout_s=TIMEOUT_S, max_bytes=0
        ) as answer:
            status, retry_after = answer.status, answer.headers.get("Retry-After", "")
    except RequestFailed as error:
        return _postponed(delivery, str(error), "")
    if 200 <= status < 300:
        return _ended(delivery, State.DELIVERED, None)
    if status == HTTPStatus.GONE:
        disable(endpoint)
        count("EndpointsDisabled")
        return _ended(delivery, State.FAILED, "The receiver answered 410, so its endpoint is disabled")
    advice = ", and redirects are not followed" if 300 <= status < 400 else ""
    return _postponed(delivery, f"The receiver answered {status}{advice}", retry_after)


def _postponed(delivery: Delivery, error: str, retry_after: str) -> Delivery:
    if delivery.out_of_time:
        return _ended(delivery, State.FAILED, error)
    now = times.now()
    wait = max(backoff.wait_after(delivery.attempts), backoff.requested_wait(retry_after, now))
    return replace(delivery, due_at=now + wait, last_error=error)


def _ended(delivery: Delivery, state: State, error: str | None) -> Delivery:
    """Keeps what a replay or a repeated `enqueue` needs, and no credential, as the owner may go first."""
    return replace(
        delivery,
        state=state,
        ended_at=times.now(),
        last_error=error,
        endpoint=replace(delivery.endpoint, url=without_secrets(delivery.endpoint.url), secret=""),
        body=delivery.body if state is State.FAILED else b"",
    )


def _record(claim: items.Item[Delivery], delivery: Delivery) -> None:
    if _saved(claim, delivery) is None:
        return  # the lease ran out
    outcome = "postponed" if delivery.state is State.PENDING else delivery.state.value
    count(f"Deliveries{outcome.title()}")
    (logger.warning if delivery.last_error else logger.info)(
        f"Delivery {outcome}",
        delivery_id=delivery.id,
        change_correlation_id=delivery.correlation_id,
        receiver=without_secrets(delivery.endpoint.url),
        attempts=delivery.attempts,
        error=delivery.last_error,
    )
    # Left to their timers, whose waits grow, a long chain would outlast ORDER_KEPT_FOR.
    if delivery.ended_at and delivery.successor_id:
        tenant = concurrency.receiver_of(claim.value.endpoint.url)
        messages.send(Queue.DELIVERIES, [Deliver(key=delivery.successor_id, tenant=tenant)])
