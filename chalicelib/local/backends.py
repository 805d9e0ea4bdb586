"""The parts that AWS plays itself: reading a stream, expiring items and polling a queue.

These work on moto's state directly. An idle poll then costs microseconds, what has been consumed is
freed, and the only calls that pass through botocore are the application's own.
"""

import base64
import json
import math
import time
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

from moto.dynamodb.models import dynamodb_backends
from moto.dynamodb.models.table import Table
from moto.dynamodb.models.utilities import dynamo_json_dump
from moto.s3.models import FakeBucket, FakeDeleteMarker, s3_backends
from moto.sqs.models import Message, Queue, sqs_backends

from chalicelib.local.emulator import changing, lock
from chalicelib.local.isolation import ACCOUNT_ID, REGION

type Record = dict[str, Any]  # one member of a Lambda event's "Records"

_TTL_IDENTITY = {"type": "Service", "principalId": "dynamodb.amazonaws.com"}
# DynamoDB takes an expiry time older than five years for a mistake, and keeps the item.
_TTL_HORIZON_S = 5 * 365 * 86400


@dataclass(frozen=True, slots=True)
class LocalTable:
    """A DynamoDB table on moto."""

    name: str
    stream_arn: str | None
    # Stream records that a journal has taken from moto and saved.
    changes: list[Record] = field(default_factory=list, compare=False, repr=False)

    @property
    def moto(self) -> Table:
        # Looked up each time, because moto rolls a transaction back by swapping the table for a copy.
        table: Table = dynamodb_backends[ACCOUNT_ID][REGION].tables[self.name]
        return table

    def take_changes(self) -> list[Record]:
        """Remove the stream's records and return them, oldest first."""
        with lock:
            records = self.changes + self.drain_shard()
            self.changes.clear()
            return records

    def drain_shard(self) -> list[Record]:
        """Removes the records from moto's stream, and returns them as Lambda would send them."""
        with lock:
            shard = self.moto.stream_shard
            if shard is None or not shard.items:
                return []
            records = json.loads(dynamo_json_dump([item.record for item in shard.items]))
            shard.starting_sequence_number += len(records)
            shard.items = []
        for record in records:
            change = record["dynamodb"]
            change["ApproximateCreationDateTime"] = int(change["ApproximateCreationDateTime"])
            record.update(eventVersion="1.1", eventSourceARN=self.stream_arn)
        following = [*records[1:], None]
        return [record for record, after in zip(records, following, strict=True) if _is_real(record, after)]

    def expire(self) -> int:
        """Delete the items whose time to live has passed, and count them."""
        now = time.time()
        with changing():
            table = self.moto
            attribute = table.ttl.get("AttributeName")
            if attribute is None:
                return 0
            partitions: Any = table.items.values()
            items = (i for p in partitions for i in p.values()) if table.has_range_key else partitions
            expired = [
                item
                for item in items
                if (expiry := item.attrs.get(attribute))
                and expiry.type == "N"
                and now - _TTL_HORIZON_S < float(expiry.value) < now
            ]
            for item in expired:
                table.delete_item(item.hash_key, item.range_key)
                if table.stream_shard:
                    table.stream_shard.items[-1].record["userIdentity"] = _TTL_IDENTITY
        return len(expired)

    def forget_empty_partitions(self) -> None:
        """Frees the empty partition that moto leaves for every key that was ever looked up."""
        with lock:
            partitions = self.moto.items
            for key in [key for key, items in partitions.items() if not items]:
                del partitions[key]

    def empty(self) -> None:
        with lock:
            self.moto.items.clear()
            self.changes.clear()
            if shard := self.moto.stream_shard:
                shard.items = []


def _is_real(record: Record, following: Record | None) -> bool:
    """Whether DynamoDB would send the record.

    moto also reports writes that changed nothing, and an upsert's bare key before the whole item.
    """
    change = record["dynamodb"]
    if "NewImage" in change and change["NewImage"] == change.get("OldImage"):
        return False
    return not (
        following is not None
        and record["eventName"] == following["eventName"] == "INSERT"
        and change["Keys"] == following["dynamodb"]["Keys"]
    )


@dataclass(frozen=True, slots=True)
class LocalQueue:
    """An SQS queue on moto."""

    name: str

    @property
    def moto(self) -> Queue:
        queue: Queue = sqs_backends[ACCOUNT_ID][REGION].get_queue(self.name)
        return queue

    def receive(self, limit: int, most_per_group: float = math.inf) -> list[Record]:
        """Up to `limit` ready messages, which then stay hidden for the queue's visibility timeout."""
        with changing():
            queue: Any = self.moto
            if not (ready := queue.messages) or _put_quietest_first(queue, ready) >= most_per_group:
                return []
            # moto keeps a message past its retention period, and lets it block those behind it.
            oldest_ms = (time.time() - queue.message_retention_period) * 1000
            for message in [message for message in queue._messages if message.sent_timestamp <= oldest_ms]:
                message.mark_received()  # only to give it a receipt
                queue.delete_message(message.receipt_handle)
            backend = sqs_backends[ACCOUNT_ID][REGION]
            messages = backend.receive_message(self.name, limit, 0, queue.visibility_timeout, ["All"])
            return [_sqs_record(message, queue.queue_arn) for message in messages]

    def delete(self, record: Record) -> None:
        with changing():
            queue = self.moto
            if any(message.id == record["messageId"] for message in queue._messages):
                queue.delete_message(record["receiptHandle"])
                queue.deleted_messages.clear()

    def bodies(self) -> list[str]:
        """Every message in the queue, hidden and delayed ones included, without receiving any."""
        with lock:
            return [message.body for message in self.moto._messages]

    def dead_letters(self) -> list[str]:
        with lock:
            target = self.moto.dead_letter_queue
            return LocalQueue(target.name).bodies() if target else []

    def empty(self) -> None:
        with lock:
            self.moto._messages.clear()
            self.moto.pending_messages.clear()


def _put_quietest_first(queue: Any, ready: list[Message]) -> int:
    """Emulates SQS's fair queues. Returns the number in flight in the group that now comes first."""
    hidden = (each for each in queue.pending_messages if not each.visible)
    in_flight = Counter(each.group_id for each in hidden if each.group_id)
    quietest = min(ready, key=lambda each: in_flight[each.group_id])
    if quietest is not ready[0]:
        queue._messages.remove(quietest)
        queue._messages.insert(0, quietest)
    return in_flight[quietest.group_id]


def _sqs_record(message: Message, queue_arn: str) -> Record:
    return {
        "messageId": message.id,
        "receiptHandle": message.receipt_handle,
        "body": message.body,
        "attributes": {
            "ApproximateReceiveCount": str(message.approximate_receive_count),
            "SentTimestamp": str(message.sent_timestamp),
            "SenderId": message.sender_id,
            "ApproximateFirstReceiveTimestamp": str(message.approximate_first_receive_timestamp),
        },
        "messageAttributes": {name: _sqs_attribute(v) for name, v in message.message_attributes.items()},
        "md5OfBody": message.body_md5,
        "eventSource": "aws:sqs",
        "eventSourceARN": queue_arn,
        "awsRegion": REGION,
    }


def _sqs_attribute(attribute: dict[str, Any]) -> dict[str, Any]:
    if (binary := attribute.get("BinaryValue")) is not None:
        value = {"binaryValue": binary if isinstance(binary, str) else base64.b64encode(binary).decode()}
    else:
        value = {"stringValue": attribute["StringValue"]}
    return {**value, "stringListValues": [], "binaryListValues": [], "dataType": attribute["DataType"]}


@dataclass(frozen=True, slots=True)
class LocalBucket:
    """An S3 bucket on moto."""

    name: str
    noncurrent_days: dict[str, int]  # by prefix, how long its lifecycle keeps a replaced or deleted version

    @property
    def moto(self) -> FakeBucket:
        bucket: FakeBucket = s3_backends[ACCOUNT_ID]["aws"].get_bucket(self.name)
        return bucket

    def expire(self) -> None:
        """Delete the versions that the lifecycle would, and the markers that then hide nothing."""
        now = datetime.now(UTC).replace(tzinfo=None)
        with changing():
            for key, versions in list(self.moto.keys.iterlists()):
                periods = [days for prefix, days in self.noncurrent_days.items() if key.startswith(prefix)]
                if not periods:
                    continue
                limit = now - timedelta(days=min(periods))
                ended = [old for old, successor in pairwise(versions) if successor.last_modified < limit]
                if len(ended) == len(versions) - 1 and isinstance(versions[-1], FakeDeleteMarker):
                    ended = list(versions)
                for version in ended:
                    s3_backends[ACCOUNT_ID]["aws"].delete_object(self.name, key, version.version_id)

    def empty(self) -> None:
        with lock:
            keys = self.moto.keys
            for key, versions in list(keys.iterlists()):
                for version in versions:
                    if hasattr(version, "dispose"):  # a delete marker has no temporary file to close
                        version.dispose()
                dict.pop(keys, key)
