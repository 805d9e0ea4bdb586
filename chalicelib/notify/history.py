"""Operators' view of deliveries: listing them, and sending failed ones again."""

from collections.abc import Callable
from dataclasses import replace

from chalicelib import times
from chalicelib.errors import Conflict, NotFound
from chalicelib.messaging.messages import Deliver
from chalicelib.notify import listing
from chalicelib.notify.deliveries import DELIVERY, LEASE, Delivery, Endpoint, State
from chalicelib.observability import count
from chalicelib.store import items


def get(delivery_id: str) -> Delivery:
    return _load(delivery_id).value


def page(after: str | None, limit: int, only_failed: bool) -> tuple[list[Delivery], str | None]:
    """Newest first."""
    places, cursor = listing.page(listing.FAILED if only_failed else listing.RECENT, after, limit)
    rows = items.read_rows(DELIVERY, (place.delivery_id for place in places))
    found = {item.value.place: item.value for item in items.readable(DELIVERY, rows.values())}
    listed = (found[place] for place in places if place in found)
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
