"""The notification worker: from a change to one delivery for each subscriber who is to hear of it."""

from collections.abc import Sequence
from functools import partial

from chalicelib.documents.dynnav import write_notification
from chalicelib.documents.tmf.resources import BY_NAME
from chalicelib.fleet.geofences import remove_revoked
from chalicelib.messaging import fan_out, messages, timers
from chalicelib.messaging.messages import (
    AreaChanged,
    ArrivalChanged,
    GeofencesCrossed,
    KeyRevoked,
    Message,
    ResourceChanged,
    RoutesChanged,
    SubscriptionDue,
    SweepTimers,
    TaskDue,
)
from chalicelib.messaging.queues import Envelope, Queue
from chalicelib.navigation import arrivals, subscriptions
from chalicelib.navigation.subscriptions import Arrival, Rel, Subscription, Target
from chalicelib.notify import deliveries
from chalicelib.places import hubs, tasks
from chalicelib.workers import geofences
from chalicelib.workers.hubs import announce_to_hubs

HUBS_PER_MESSAGE = 200
GEOFENCES_PER_MESSAGE = 200


def handle(message: Envelope) -> None:
    messages.dispatch(
        message,
        {
            RoutesChanged: notify_subscribers,
            AreaChanged: notify_subscribers,
            SubscriptionDue: review_subscription,
            ArrivalChanged: notify_of_arrival,
            ResourceChanged: announce_resource,
            TaskDue: enforce_deadline,
            GeofencesCrossed: geofences.announce,
            KeyRevoked: remove_owned,
            SweepTimers: sweep_timers,
        },
    )


def notify_subscribers(message: RoutesChanged | AreaChanged) -> None:
    """Queues a callback for each subscription that watches the changed trip or area."""
    fan_out.run(message, partial(subscriptions.watchers_page, message.key), partial(_notify, message))


def review_subscription(message: SubscriptionDue) -> None:
    subscriptions.review(message.key)


def notify_of_arrival(message: ArrivalChanged) -> None:
    arrival = arrivals.arrival_in(message)
    for subscription in subscriptions.enabled([message.key]):
        if arrival.trip_id in subscription.terms.trip_ids:
            route = [Target(Rel.ROUTE, arrival.trip_id, arrival.route_id)] if arrival.route_id else []
            changed = [Target(Rel.TRIP, arrival.trip_id), *route]
            deliveries.enqueue_all([_callback(message, subscription, changed, arrival)])


def announce_resource(message: ResourceChanged) -> None:
    """Tells a resource's hubs of its change, and moves the geofences that lie on it."""
    resource = BY_NAME[message.kind]
    try:
        if resource.repository.is_spatial and not fan_out.is_copy(message):
            geofences.follow_place(message)
    finally:  # neither may keep the other from hearing
        announce_to_hubs(resource, message)


def enforce_deadline(message: TaskDue) -> None:
    tasks.enforce_deadline(BY_NAME[message.kind].repository, message.key)


def remove_owned(message: KeyRevoked) -> None:
    """Removes a bounded number of the key's hubs and geofences, and queues the message again for the rest."""
    key_id = message.key
    if hubs.remove_revoked(key_id, HUBS_PER_MESSAGE) or remove_revoked(key_id, GEOFENCES_PER_MESSAGE):
        messages.send(Queue.NOTIFICATIONS, [message])


def sweep_timers(message: SweepTimers) -> None:
    timers.sweep(message)


def _notify(message: RoutesChanged | AreaChanged, keys: Sequence[str]) -> None:
    callbacks = []
    for subscription in subscriptions.enabled(keys):
        changed, arrival = _changed_targets(subscription, message), None
        if isinstance(message, RoutesChanged) and subscription.terms.arrival_change_minutes is not None:
            arrival = arrivals.update(subscription.endpoint.key, message.key, is_called_anyway=bool(changed))
        if changed:
            callbacks.append(_callback(message, subscription, changed, arrival))
    deliveries.enqueue_all(callbacks)


def _callback(
    message: Message, subscription: Subscription, changed: list[Target], arrival: Arrival | None
) -> deliveries.Callback:
    delivery_id = deliveries.id_for(message.kind, message.key, message.version, subscription.id)
    content_type, body = write_notification(subscription, changed, arrival)
    return deliveries.Callback(delivery_id, subscription.endpoint, content_type, body)


def _changed_targets(subscription: Subscription, message: RoutesChanged | AreaChanged) -> list[Target]:
    changed_id = message.key.partition("/")[2]
    if isinstance(message, RoutesChanged):
        return subscriptions.changed_targets(
            subscription, changed_id, message.route_ids, message.replaced_ids
        )
    return [target for target in subscription.terms.targets if target == Target(Rel.AREA, changed_id)]
