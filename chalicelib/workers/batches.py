"""Running a handler over an SQS batch, so that one bad message fails alone."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any

from chalice.app import SQSEvent

from chalicelib.messaging import queues
from chalicelib.messaging.queues import Envelope
from chalicelib.observability import count, logger, unit_of_work

type Failures = dict[str, list[dict[str, str]]]


def run(event: SQSEvent, queue: str) -> Failures:
    """Passes each message to `handle` in the queue's module, imported now so other functions need not.

    A timeout would fail the whole batch, again and again. So once half the time has gone, the messages not
    yet begun go back to the queue as new ones, with no try counted against them.
    """
    handle: Callable[[Envelope], None] = import_module(f"chalicelib.workers.{queue}").handle
    context: Any = event.context  # Chalice's annotation has it as a dict
    remaining_ms = context.get_remaining_time_in_millis if context else lambda: 0
    reserve_ms, failed = remaining_ms() / 2, []
    for record in event.to_dict()["Records"]:
        if not _handled(record, handle if remaining_ms() >= reserve_ms else partial(_hand_back, queue)):
            failed.append(record["messageId"])
    return failures(failed)


def failures(identifiers: list[str]) -> Failures:
    return {"batchItemFailures": [{"itemIdentifier": identifier} for identifier in identifiers]}


def _hand_back(queue: str, message: Envelope) -> None:
    queues.send(queue, [(message, 0)])
    count("MessagesHandedBack")


def _handled(record: Mapping[str, Any], handle: Callable[[Envelope], None]) -> bool:
    try:
        message = Envelope.from_json(record["body"])
    except (ValueError, TypeError):
        logger.exception("Unreadable message", message_id=record["messageId"])
        return False
    with unit_of_work(message.correlation_id):
        try:
            handle(message)
        except Exception:
            logger.exception("Message failed", kind=message.kind, key=message.key)
            count("MessagesFailed")
            return False
    return True
