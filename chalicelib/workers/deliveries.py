"""The delivery worker: one attempt at one callback."""

from chalicelib import receivers
from chalicelib.messaging.messages import Deliver
from chalicelib.messaging.queues import Envelope
from chalicelib.net import client
from chalicelib.notify import sending


def handle(message: Envelope) -> None:
    attempt(Deliver.of(message))


def attempt(message: Deliver) -> None:
    sending.attempt(message.key, client.default(), receivers.endpoint_now, receivers.disable)
