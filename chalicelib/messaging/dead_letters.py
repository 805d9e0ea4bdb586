"""Counts the messages that a worker kept failing on, and redrives them to their queues."""

import time
from typing import Any

from chalicelib import settings
from chalicelib.errors import Unavailable
from chalicelib.messaging.queues import Envelope, Queue
from chalicelib.store.aws import in_parallel, sqs

_BATCH = 10
_BUDGET_S = 15  # well inside the 29 that API Gateway waits


def counts() -> dict[Queue, int]:
    """The number of dead letters of each queue. These are SQS's estimates, which may lag by a minute."""

    def count(queue: Queue) -> int:
        answer = sqs().get_queue_attributes(
            QueueUrl=settings.dead_letters_url(queue), AttributeNames=["ApproximateNumberOfMessages"]
        )
        return int(answer["Attributes"]["ApproximateNumberOfMessages"])

    return dict(zip(Queue, in_parallel(count, Queue), strict=True))


def redrive(queue: Queue, most: int) -> int:
    """Moves up to `most` messages back to their queue, and says how many.

    Each is sent before it is deleted, so a failure repeats a message and never loses one.
    """
    source, deadline_s, moved = settings.dead_letters_url(queue), time.monotonic() + _BUDGET_S, 0
    while moved < most and time.monotonic() < deadline_s:
        # Only a long poll asks all of SQS's servers.
        found = (
            sqs()
            .receive_message(
                QueueUrl=source, MaxNumberOfMessages=min(_BATCH, most - moved), WaitTimeSeconds=1
            )
            .get("Messages", [])
        )
        if not found:
            break
        for message in found:  # singly, as ten large ones would pass the limit of a batch
            body = message["Body"]
            sqs().send_message(QueueUrl=settings.queue_url(queue), MessageBody=body, **_group_of(body))
        answer = sqs().delete_message_batch(
            QueueUrl=source,
            Entries=[{"Id": str(n), "ReceiptHandle": each["ReceiptHandle"]} for n, each in enumerate(found)],
        )
        if answer.get("Failed"):
            raise Unavailable(f"SQS would not delete a dead letter: {answer['Failed'][0]['Code']}")
        moved += len(found)
    return moved


def _group_of(body: str) -> dict[str, Any]:
    """The message's group for SQS. Without it, one tenant's redriven backlog would delay everyone."""
    try:
        tenant = Envelope.from_json(body).tenant
    except (ValueError, TypeError):
        return {}
    return {"MessageGroupId": tenant} if tenant else {}
