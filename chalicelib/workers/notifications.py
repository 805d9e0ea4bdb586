"""The notification worker: from a change to one delivery for each subscriber who is to hear of it."""

from collections.abc import Sequence
from functools import partial

from chalicelib.api.dynnav.subscriptions import write_notification
from chalicelib.api.tmf.resources import BY_NAME
from chalicelib.messaging import fan_out, timers
from chalicelib.messaging.queues import Envelope
from chalicelib.navigation import arrivals, subscriptions
from chalicelib.navigation.subscriptions import Arrival, Rel, Subscription, Target
from chalicelib.notify import deliveries
from chalicelib.places import tasks
from chalicelib.workers import geofences
from chalicelib.workers.hubs import notify_hubs
from chalicelib.workers.revocations import remove_owned


def handle(message: Envelope) -> None:
    match message.kind:
        case "trip" | "area":
            page = partial(subscriptions.watchers_page, message.key)
            fan_out.run(message, page, partial(_notify_subscribers, message))
        case timers.SWEEP:
            timers.sweep(message)
        case "key":
            remove_owned(message)
        case "geofence.presence":
            geofences.announce(message)
        case "subscription" if change := arrivals.ArrivalChanged.of(message):
            _notify_of_arrival(message, change.arrival)
        case "subscription":
            subscriptions.review(message.key)
        case name if name in BY_NAME and timers.DUE in message.detail:
            tasks.enforce_deadline(BY_NAME[name].repository, message.key)
        case name if name in BY_NAME:
            try:
                if BY_NAME[name].repository.is_spatial and not fan_out.is_part(message):
                    geofences.follow_place(message)
            finally:  # neither may keep the other from hearing
                notify_hubs(BY_NAME[name], message)
        case _:
            raise ValueError(f"The notification worker has no use for a {message.kind}")


def _notify_subscribers(message: Envelope, keys: Sequence[str]) -> None:
    callbacks = []
    for subscription in subscriptions.enabled(keys):
        changed, arrival = _news(subscription, message), None
        if message.kind == "trip" and subscription.terms.arrival_change_minutes is not None:
            arrival = arrivals.update(subscription.endpoint.key, message.key, is_called_anyway=bool(changed))
        if changed:
            callbacks.append(_callback(message, subscription, changed, arrival))
    deliveries.enqueue_all(callbacks)


def _notify_of_arrival(message: Envelope, arrival: Arrival) -> None:
    for subscription in subscriptions.enabled([message.key]):
        if arrival.trip_id in subscription.terms.trip_ids:
            route = [Target(Rel.ROUTE, arrival.trip_id, arrival.route_id)] if arrival.route_id else []
            changed = [Target(Rel.TRIP, arrival.trip_id), *route]
            deliveries.enqueue_all([_callback(message, subscription, changed, arrival)])


def _callback(
    message: Envelope, subscription: Subscription, changed: list[Target], arrival: Arrival | None
) -> deliveries.Callback:
    delivery_id = deliveries.id_for(message.kind, message.key, message.version, subscription.id)
    content_type, body = write_notification(subscription, changed, arrival)
    return deliveries.Callback(delivery_id, subscription.endpoint, content_type, body)


def _news(subscription: Subscription, message: Envelope) -> list[Target]:
    changed_id, detail = message.key.partition("/")[2], message.detail
    if message.kind == "trip":
        return subscriptions.trip_news(subscription, changed_id, detail["routes"], detail["replaced"])
    return [target for target in subscription.terms.targets if target == Target(Rel.AREA, changed_id)]
