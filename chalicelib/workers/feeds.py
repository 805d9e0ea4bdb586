"""The feed worker: one poll of one source."""

from chalicelib.messaging.queues import Envelope
from chalicelib.net import client
from chalicelib.traffic import polling


def handle(message: Envelope) -> None:
    polling.poll(message.key, client.default())
