"""Removing a revoked key's hubs and geofences, a bounded number for each message."""

from chalicelib.fleet import geofences
from chalicelib.messaging import queues
from chalicelib.messaging.queues import Envelope, Queue
from chalicelib.places import hubs

HUBS_PER_MESSAGE = 200
GEOFENCES_PER_MESSAGE = 200


def remove_owned(message: Envelope) -> None:
    key_id = message.key
    if hubs.remove_revoked(key_id, HUBS_PER_MESSAGE) or geofences.remove_revoked(
        key_id, GEOFENCES_PER_MESSAGE
    ):
        queues.send(Queue.NOTIFICATIONS, [(message, 0)])
