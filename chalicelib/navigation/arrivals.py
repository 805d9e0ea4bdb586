"""Calls a subscriber when a trip's arrival time has moved, and when the vehicle arrives.

A subscription holds the arrival that it was last sent. One conditional write replaces that and causes the
callback, so each change is announced once, however many workers see it.
"""

from dataclasses import replace
from datetime import timedelta

from chalicelib import times
from chalicelib.messaging.messages import ArrivalChanged
from chalicelib.navigation import subscriptions
from chalicelib.navigation.subscriptions import SUBSCRIPTION, Arrival, Subscription
from chalicelib.navigation.trip_store import TRIP
from chalicelib.store import items
from chalicelib.store.items import dataclass_codec

_STILL_THERE = timedelta(minutes=1)  # of driving, from a destination that was reached
_ARRIVAL = dataclass_codec(Arrival)


def arrival_in(message: ArrivalChanged) -> Arrival:
    return _ARRIVAL.decode(message.arrival_json.encode())


def review(trip_key: str) -> None:
    """Calls the trip's subscribers whose arrival has moved enough.

    It runs after a change to a trip, or a sign that its vehicle has not moved.
    """
    waiting = [each for each in subscriptions.watching(trip_key) if each.terms.arrival_change_minutes]
    if waiting and (trip := items.get(TRIP, trip_key)):
        for subscription in waiting:
            if _is_worth_a_callback(subscription, Arrival.of(trip.value, subscription.terms)):
                update(subscription.endpoint.key, trip_key)


def update(subscription_key: str, trip_key: str, *, is_called_anyway: bool = False) -> Arrival | None:
    """Returns the present arrival, and records it and causes a callback if it has moved enough.

    With `is_called_anyway`, it causes none, as the caller puts the arrival in a callback of its own.
    """

    def attempt() -> Arrival | None:
        # In this order, so that the trip is never older than what the subscription last heard.
        item, trip = items.get(SUBSCRIPTION, subscription_key), items.get(TRIP, trip_key)
        if item is None or trip is None or not item.value.terms.arrival_change_minutes:
            return None
        subscription = item.value
        if trip.value.id not in subscription.terms.trip_ids:
            return None
        arrival = Arrival.of(trip.value, subscription.terms)
        if _is_worth_a_callback(subscription, arrival) or (
            is_called_anyway and arrival not in subscription.arrivals
        ):
            others = (each for each in subscription.arrivals if each.trip_id != arrival.trip_id)
            message = None if is_called_anyway else ArrivalChanged(_ARRIVAL.encode(arrival).decode()).outbox()
            items.save(
                SUBSCRIPTION, item.key, replace(subscription, arrivals=(*others, arrival)), item, message
            )
        return arrival

    return items.retrying(attempt)


def _is_worth_a_callback(subscription: Subscription, arrival: Arrival) -> bool:
    last_sent = next((each for each in subscription.arrivals if each.trip_id == arrival.trip_id), None)
    if last_sent and last_sent.has_arrived:
        # A vehicle that jitters at its destination arrives once, but the app may send it on to another.
        is_there = arrival.has_arrived or arrival.time is None or arrival.time - times.now() < _STILL_THERE
        return last_sent.destination != arrival.destination or not is_there
    if arrival.has_arrived or arrival.time is None:
        return arrival.has_arrived
    least = timedelta(minutes=subscription.terms.arrival_change_minutes or 0)
    return last_sent is None or last_sent.time is None or abs(arrival.time - last_sent.time) >= least
