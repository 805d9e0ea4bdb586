"""Which trips the workers watch: those with a subscriber. Any other is brought up to date when it is read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from chalicelib.messaging.queues import Queue
from chalicelib.navigation import app_resources, arrivals, rerouting, subscriptions
from chalicelib.navigation.subscriptions import Rel, Subscription
from chalicelib.navigation.trip import Trip
from chalicelib.navigation.trip_store import TRIP
from chalicelib.store import items

_READ_AT_ONCE = 25


def refresh(keys: Sequence[str], change: Callable[[Trip], Trip] = lambda trip: trip) -> None:
    """Brings the trips up to date, and calls those who wait for an arrival that this has moved."""
    tracked: dict[str, Trip] = {}

    def noted(trip: Trip) -> Trip:
        if (changed := change(trip)).tracked:
            tracked.setdefault(app_resources.key_of(trip.app_id, trip.id), trip)
        return changed

    try:
        rerouting.refresh(keys, noted)
    finally:  # one trip may fail after others were written
        for item in items.readable(TRIP, items.read_rows(TRIP, tracked).values()):
            before, after = tracked[item.key], item.value
            # News of its routes has a callback anyway, which gives the arrival too.
            if after != before and Queue.NOTIFICATIONS not in rerouting.news(before, after).audience:
                arrivals.review(item.key)


def start_watching(keys: Sequence[str], *, tracked: bool) -> None:
    refresh(keys, lambda trip: replace(trip, watched=True, tracked=trip.tracked or tracked))


def stop_watching(keys: Sequence[str]) -> None:
    """Of those trips that have no subscriber left."""

    def unless_subscribed(trip: Trip) -> Trip:
        # Asked again after the write, in case a new subscriber's message found the trip still watched.
        if next(_subscribers(trip), None) is None:
            return replace(trip, watched=False, tracked=False)
        if trip.watched:
            return trip
        return replace(
            trip, watched=True, tracked=any(each.terms.follows_progress for each in _subscribers(trip))
        )

    rerouting.refresh(keys, unless_subscribed)


def _subscribers(trip: Trip) -> Iterator[Subscription]:
    keys, cursor = subscriptions.watchers_page(f"{trip.app_id}/{trip.id}", None, _READ_AT_ONCE)
    while True:
        for subscription in subscriptions.enabled(keys):
            if any(each.id == trip.id and each.rel is not Rel.AREA for each in subscription.terms.targets):
                yield subscription
        if cursor is None:
            return
        keys, cursor = subscriptions.watchers_page(f"{trip.app_id}/{trip.id}", cursor, _READ_AT_ONCE)
