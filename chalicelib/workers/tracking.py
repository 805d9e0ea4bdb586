"""The tracking worker: polls a location server, follows a report, or adjusts a trip's subscriptions."""

from chalicelib.messaging.queues import Envelope
from chalicelib.navigation import arrivals, tracking
from chalicelib.net import client


def handle(message: Envelope) -> None:
    if message.kind == "trip":
        tracking.follow_trip(message.key, message.detail["replaced"])
        if "routes" not in message.detail:  # or the notification worker has it too
            arrivals.review(message.key)
    elif message.kind == "sighting":
        from chalicelib.workers import positions

        positions.handle(message)
    elif message.kind == "geofence.presence":
        from chalicelib.workers import geofences

        geofences.review_presence(message)
    else:
        tracking.poll(message.key, client.default())
