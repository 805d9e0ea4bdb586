"""Publishing to the SNS topic and sending to the SQS queues. `messages` has the types that travel in them."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from enum import StrEnum
from typing import Any

from chalicelib import settings
from chalicelib.errors import Unavailable
from chalicelib.observability import correlation_id
from chalicelib.store.aws import sns, sqs

# Of SendMessageBatch and PublishBatch. A batch may hold 256 KB, attributes included.
_BATCH = 10
_BATCH_BYTES = 250_000


class Queue(StrEnum):
    """The SQS queues, one for each worker."""

    ROUTES = "routes"
    NOTIFICATIONS = "notifications"
    DELIVERIES = "deliveries"
    TRACKING = "tracking"
    GEOMETRY = "geometry"
    FEEDS = "feeds"


@dataclass(frozen=True, slots=True)
class Envelope:
    """A message as JSON on a queue."""

    kind: str
    key: str
    version: int = 0
    detail: Mapping[str, Any] = field(default_factory=dict)
    correlation_id: str = field(default_factory=correlation_id)
    tenant: str | None = None  # while one tenant has a backlog, SQS hands out the others' messages first

    @classmethod
    def from_json(cls, text: str) -> "Envelope":
        """Ignores unknown members, which a newer release may send while a deployment rolls out."""
        members = dict(json.loads(text))
        return cls(**{each.name: members[each.name] for each in fields(cls) if each.name in members})

    def to_json(self) -> str:
        return json.dumps(asdict(self), separators=(",", ":"))


def publish(message: Envelope, audience: Sequence[str]) -> None:
    """Puts one message on the topic, for its audience of queues."""
    publish_all([(message, audience)])


def publish_all(addressed: Iterable[tuple[Envelope, Sequence[str]]]) -> None:
    """Puts each message on the topic, for its audience of queues."""
    entries = (
        {
            "Message": message.to_json(),
            "MessageAttributes": {
                "audience": {"DataType": "String.Array", "StringValue": json.dumps(list(audience))},
                "kind": {"DataType": "String", "StringValue": message.kind},
            },
            **_group(message),
        }
        for message, audience in addressed
    )
    for batch in _batches(entries, "Message"):
        answer = sns().publish_batch(TopicArn=settings.topic_arn(), PublishBatchRequestEntries=batch)
        if answer.get("Failed"):
            raise Unavailable(f"SNS refused a message: {answer['Failed'][0]['Code']}")


def send(queue: str, delayed: Iterable[tuple[Envelope, int]]) -> None:
    """Puts each message straight on the queue, hidden for its number of seconds. For workers only."""
    entries = (
        {"MessageBody": message.to_json(), "DelaySeconds": delay_s, **_group(message)}
        for message, delay_s in delayed
    )
    for batch in _batches(entries, "MessageBody"):
        answer = sqs().send_message_batch(QueueUrl=settings.queue_url(queue), Entries=batch)
        if answer.get("Failed"):
            raise Unavailable(f"SQS refused a message for {queue}: {answer['Failed'][0]['Code']}")


def _batches(entries: Iterable[dict[str, Any]], body_name: str) -> Iterator[list[Any]]:
    batch: list[Any] = []
    size = 0
    for entry in entries:
        added = len(entry[body_name])  # which is ASCII
        if len(batch) == _BATCH or (batch and size + added > _BATCH_BYTES):
            yield batch
            batch, size = [], 0
        batch.append({"Id": str(len(batch)), **entry})
        size += added
    if batch:
        yield batch


def _group(message: Envelope) -> dict[str, Any]:
    return {"MessageGroupId": message.tenant} if message.tenant else {}
