"""Sending a delivery: the signed POST, and retries with backoff.

Retries run on the item's timer, not on SQS's redelivery, so a receiver that is down neither holds messages in
flight nor fills the dead-letter queue.
"""

import hmac
import math
import random
from base64 import b64decode, b64encode
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from http import HTTPStatus

from chalicelib import times
from chalicelib.messaging import messages
from chalicelib.messaging.messages import Deliver
from chalicelib.messaging.queues import Queue
from chalicelib.net import without_secrets
from chalicelib.net.client import Client, RequestFailed
from chalicelib.notify import concurrency
from chalicelib.notify.deliveries import (
    DELIVERY,
    LEASE,
    ORDER_KEPT_FOR,
    RETRY_PERIOD,
    SECRET_PREFIX,
    Delivery,
    Endpoint,
    State,
)
from chalicelib.observability import count, logger
from chalicelib.store import items
from chalicelib.store.outbox import HORIZON

# A driver wants news within seconds, so the first retries come quickly. The last wait repeats.
_WAITS_S = (1, 5, 15, 60, 300, 900, 1800, 3600, 7200)
_JITTER = 0.2


TIMEOUT_S = 15
_QUEUE_LAG = timedelta(seconds=90)
_INTERRUPTED = "The attempt was interrupted"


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
    with concurrency.permit(item.value.endpoint.url) as has_room:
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
    """Saves the delivery. Returns None if another worker has written to it since."""
    try:
        return items.save(DELIVERY, item.key, delivery, item)
    except items.Stale:
        return None


def _put_back(item: items.Item[Delivery]) -> None:
    """Queues the delivery again because its receiver is at its limit. This counts as no attempt.

    The message goes straight to the queue, as a backlog in the stream delays everyone.
    """
    delivery, now = item.value, times.now()
    waited = now - (delivery.last_attempt_at or delivery.created_at)
    wait = concurrency.wait_for_room(waited)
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
    """How long to wait for an earlier delivery, if at all.

    Order is kept for a while only, so that one delivery that keeps failing does not hold up the rest.
    """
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
        due_at=now + max(LEASE, wait_after(attempts)),
        first_attempt_at=delivery.first_attempt_at or now,
        last_attempt_at=now,
        last_error=_INTERRUPTED,
        was_put_back=False,
    )


def _send(delivery: Delivery, client: Client, disable: Callable[[Endpoint], None]) -> Delivery:
    endpoint = delivery.endpoint
    headers = signed_headers(endpoint.secret, delivery.id, times.now(), delivery.body)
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
    wait = max(wait_after(delivery.attempts), requested_wait(retry_after, now))
    return replace(delivery, due_at=now + wait, last_error=error)


def _ended(delivery: Delivery, state: State, error: str | None) -> Delivery:
    """The delivery in a final state.

    It keeps what a replay or a repeated `enqueue` needs, but no credential, as its owner may be deleted
    first.
    """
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


def wait_after(attempts: int) -> timedelta:
    """The backoff after that many attempts, with jitter."""
    wait_s = _WAITS_S[min(attempts, len(_WAITS_S)) - 1]
    return timedelta(seconds=wait_s * random.uniform(1 - _JITTER, 1 + _JITTER))


def requested_wait(retry_after: str, now: datetime) -> timedelta:
    """What a Retry-After header asks for, in seconds or as a date, up to the retry period. Else zero."""
    text = retry_after.strip()
    try:
        if text.isdecimal():
            wait_s = float(text)
        else:
            moment = parsedate_to_datetime(text)
            wait_s = (moment.replace(tzinfo=moment.tzinfo or UTC) - now).total_seconds()
    except (ValueError, OverflowError):
        return timedelta()
    return timedelta(seconds=min(max(wait_s, 0), RETRY_PERIOD.total_seconds()))


def signed_headers(secret: str, webhook_id: str, sent_at: datetime, body: bytes) -> dict[str, str]:
    """The headers that sign a callback, as the Standard Webhooks specification has them."""
    timestamp = str(int(sent_at.timestamp()))
    key = b64decode(secret.removeprefix(SECRET_PREFIX))
    signature = hmac.digest(key, f"{webhook_id}.{timestamp}.".encode() + body, "sha256")
    return {
        "webhook-id": webhook_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": f"v1,{b64encode(signature).decode()}",
    }
