"""The feed worker: one poll of one source."""

from chalicelib.messaging.messages import FeedDue
from chalicelib.messaging.queues import Envelope
from chalicelib.net import client
from chalicelib.traffic import polling


def handle(message: Envelope) -> None:
    poll(FeedDue.of(message))


def poll(message: FeedDue) -> None:
    polling.poll(message.key, client.default())
