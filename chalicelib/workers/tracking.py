"""The tracking worker: polls a location server, follows a report, or adjusts a trip's subscriptions."""

from chalicelib.messaging import messages
from chalicelib.messaging.messages import (
    PollDue,
    PositionReported,
    PresenceDue,
    RecheckPosition,
    RoutesChanged,
    TripChanged,
)
from chalicelib.messaging.queues import Envelope
from chalicelib.navigation import arrivals, tracking
from chalicelib.net import client
from chalicelib.workers import geofences, positions


def handle(message: Envelope) -> None:
    messages.dispatch(
        message,
        {
            TripChanged: follow_trip,
            RoutesChanged: follow_trip,
            PollDue: poll,
            PositionReported: positions.follow_report,
            RecheckPosition: geofences.recheck_position,
            PresenceDue: geofences.follow_clock,
        },
    )


def follow_trip(message: TripChanged | RoutesChanged) -> None:
    tracking.follow_trip(message.key, message.replaced_ids or ())
    if isinstance(message, TripChanged):  # the other also reaches the notification worker, which does this
        arrivals.review(message.key)


def poll(message: PollDue) -> None:
    tracking.poll(message.key, client.default())
