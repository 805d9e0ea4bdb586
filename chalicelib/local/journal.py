"""Saves each AWS call's changes to the data folder before the call returns, and loads them at start."""

import base64
import json
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import wraps
from typing import Any

from moto.dynamodb.models import DynamoDBBackend
from moto.dynamodb.models.dynamo_type import DynamoType, Item
from moto.dynamodb.models.table import Table
from moto.dynamodb.models.utilities import dynamo_json_dump
from moto.s3.models import FakeDeleteMarker, FakeKey, S3Backend
from moto.sqs.models import Message, Queue, SQSBackend

from chalicelib.errors import Unavailable
from chalicelib.local import emulator
from chalicelib.local.backends import LocalBucket, LocalQueue, LocalTable, Record
from chalicelib.local.folder import BadFolder
from chalicelib.local.isolation import ACCOUNT_ID, REGION
from chalicelib.local.pump import Pump
from chalicelib.local.stack import LocalStack


@dataclass(slots=True)
class Touched:
    """The items, messages and objects that moto has touched, so that saving them needs no search.

    They go by moto's names for the table, queue and bucket. What is touched may not have changed.
    """

    items: set[tuple[str, Any, Any]] = field(default_factory=set)  # with the partition and sort keys
    queued: dict[str, tuple[str, Message]] = field(default_factory=dict)  # by message id
    received: dict[str, Message] = field(default_factory=dict)
    dequeued: set[str] = field(default_factory=set)
    objects: set[tuple[str, str]] = field(default_factory=set)

    def __bool__(self) -> bool:
        return bool(self.items or self.queued or self.received or self.dequeued or self.objects)

    def clear(self) -> None:
        for notes in (self.items, self.queued, self.received, self.dequeued, self.objects):
            notes.clear()


@contextmanager
def watching(touched: Touched) -> Iterator[None]:
    """Records in `touched` what moto touches. moto runs one call at a time, so this needs no lock."""

    def item_changed(item: Item | None, table: Table, *_: Any, **__: Any) -> None:
        if item is not None:
            touched.items.add((table.name, item.hash_key, item.range_key))

    def item_updated(item: Item, backend: Any, table_name: str, *_: Any, **__: Any) -> None:
        item_changed(item, backend.get_table(table_name))

    def object_changed(_result: Any, _s3: Any, bucket_name: str, key_name: str, *_: Any, **__: Any) -> None:
        touched.objects.add((bucket_name, key_name))

    def queued(_result: None, queue: Queue, message: Message) -> None:
        touched.queued[message.id] = queue.name, message

    def received(_result: None, message: Message, *_: Any, **__: Any) -> None:
        touched.received[message.id] = message

    def deleting(queue: Queue, receipt_handle: str) -> None:
        found = next((m for m in queue._messages if m.had_receipt_handle(receipt_handle)), None)
        touched.dequeued.update([found.id] if found else [])

    def purging(backend: SQSBackend, queue_name: str) -> None:
        touched.dequeued.update(message.id for message in backend.get_queue(queue_name)._messages)

    with ExitStack() as undo:
        for owner, method, wrap in (
            (Table, "put_item", _after(item_changed)),
            (Table, "delete_item", _after(item_changed)),
            (DynamoDBBackend, "update_item", _after(item_updated)),
            (S3Backend, "put_object", _after(object_changed)),
            (S3Backend, "delete_object", _after(object_changed)),
            (Queue, "add_message", _after(queued)),
            (Message, "mark_received", _after(received)),
            (Queue, "delete_message", _before(deleting)),
            (SQSBackend, "purge_queue", _before(purging)),
        ):
            original = getattr(owner, method)
            undo.callback(setattr, owner, method, original)
            setattr(owner, method, wraps(original)(wrap(original)))
        yield


type _Method = Callable[..., Any]


def _before(note: Callable[..., None]) -> Callable[[_Method], _Method]:
    def wrap(method: _Method) -> _Method:
        def noting(*args: Any, **kwargs: Any) -> Any:
            note(*args, **kwargs)
            return method(*args, **kwargs)

        return noting

    return wrap


def _after(note: Callable[..., None]) -> Callable[[_Method], _Method]:
    """A wrapper that calls `note` after a method, with the result and then the arguments."""

    def wrap(method: _Method) -> _Method:
        def noting(*args: Any, **kwargs: Any) -> Any:
            result = method(*args, **kwargs)
            note(result, *args, **kwargs)
            return result

        return noting

    return wrap


@contextmanager
def journalling(stack: LocalStack, db: sqlite3.Connection) -> Iterator["Journal"]:
    """Loads the folder into the stack, then keeps it current. What the stack held before is not saved."""
    with emulator.lock:
        restore(stack, db)
    journal = Journal(stack, db)
    with watching(journal.touched), emulator.committing(journal.commit):
        yield journal


class Journal:
    """Saves a running stack's changes to the data folder."""

    def __init__(self, stack: LocalStack, db: sqlite3.Connection) -> None:
        self.touched = Touched()
        self._db = db
        self._stack = stack
        self._tables = _by_name(stack.tables)
        self._queues = _by_name(stack.queues)
        self._buckets = _by_name(stack.buckets)
        self._unsaved: list[tuple[str, Record]] = []  # stream records, with their tables' logical ids
        self._relayed: dict[str, int] = {}  # by logical id, the last sequence number that can be forgotten
        self._forgotten: dict[str, int] = {}
        self._newest: int = db.execute("SELECT coalesce(max(sequence), 0) FROM change").fetchone()[0]

    def forget_relayed(self, pump: Pump) -> None:
        """Drops the saved stream records that have been relayed.

        Call it from the thread that collects changes. What a crash leaves behind is relayed again.
        """
        with emulator.changing():
            for table_id, table in self._stack.tables.items():
                backlogs = [source.backlog for source in pump.stream_sources if source.table_id == table_id]
                waiting = [self._newest + 1]
                for records in (table.changes, *backlogs):
                    with suppress(IndexError):  # a backlog shrinks on another thread
                        waiting.append(int(records[0]["dynamodb"]["SequenceNumber"]))
                self._relayed[table_id] = min(waiting) - 1

    def commit(self) -> None:
        """Saves what has changed.

        After a failure every call fails until it is saved, so that no read shows it early.
        """
        if not self.touched and self._relayed == self._forgotten:
            return
        for table_id, table in self._stack.tables.items():
            self._unsaved += [(table_id, record) for record in table.drain_shard()]
        try:
            with self._db:
                self._save_items()
                self._save_changes()
                self._save_messages()
                self._save_objects()
        except sqlite3.Error as error:
            raise Unavailable(f"the data folder cannot be written: {error}") from error
        for table_id, record in self._unsaved:
            self._stack.tables[table_id].changes.append(record)
            self._newest = int(record["dynamodb"]["SequenceNumber"])
        self._unsaved.clear()
        self.touched.clear()
        self._forgotten = dict(self._relayed)

    def _save_items(self) -> None:
        for name, partition_key, sort_key in self.touched.items:
            if name not in self._tables:
                continue
            table_id, table = self._tables[name]
            key = dynamo_json_dump([partition_key, sort_key])
            if (item := table.moto.get_item(partition_key, sort_key)) is None:
                self._db.execute("DELETE FROM item WHERE resource = ? AND key = ?", (table_id, key))
            else:
                row = table_id, key, dynamo_json_dump(item.attrs)
                self._db.execute("INSERT OR REPLACE INTO item VALUES (?, ?, ?)", row)

    def _save_changes(self) -> None:
        for table_id, record in self._unsaved:
            row = table_id, json.dumps(record)
            saved = self._db.execute("INSERT INTO change (resource, record) VALUES (?, ?)", row)
            record["dynamodb"]["SequenceNumber"] = sequence_number(saved.lastrowid or 0)
        relayed = self._relayed.items() - self._forgotten.items()
        self._db.executemany("DELETE FROM change WHERE resource = ? AND sequence <= ?", relayed)

    def _save_messages(self) -> None:
        for name, message in self.touched.queued.values():
            if name in self._queues:
                content = message.id, self._queues[name][0], message.body
                attributes = dynamo_json_dump(message.message_attributes)
                times_ms = message.sent_timestamp, int(message.delayed_until)
                self._db.execute(
                    "INSERT OR REPLACE INTO message VALUES (?, ?, ?, ?, ?, ?, ?)",
                    (*content, attributes, *times_ms, message.approximate_receive_count),
                )
        # Counted, so that a message that brings the process down ends as a dead letter.
        counts = [(m.approximate_receive_count, m.id) for m in self.touched.received.values()]
        self._db.executemany("UPDATE message SET receives = ? WHERE id = ?", counts)
        self._db.executemany("DELETE FROM message WHERE id = ?", zip(self.touched.dequeued))

    def _save_objects(self) -> None:
        for name, key in self.touched.objects:
            if name not in self._buckets:
                continue
            bucket_id, bucket = self._buckets[name]
            versions: dict[str, Any] = {v.version_id: v for v in bucket.moto.keys.getlist(key, [])}
            rows = self._db.execute(
                "SELECT version FROM object WHERE resource = ? AND key = ?", (bucket_id, key)
            ).fetchall()
            # Without versioning, each new body has the same id.
            kept = {version for (version,) in rows if version in versions and version != "null"}
            gone = [(bucket_id, key, version) for (version,) in rows if version not in kept]
            self._db.executemany("DELETE FROM object WHERE resource = ? AND key = ? AND version = ?", gone)
            for version_id, version in versions.items():
                if version_id not in kept:
                    written_ms = int(version.last_modified.replace(tzinfo=UTC).timestamp() * 1000)
                    body = version.value if isinstance(version, FakeKey) else None
                    row = bucket_id, key, version_id, written_ms, body
                    self._db.execute("INSERT INTO object VALUES (?, ?, ?, ?, ?)", row)


def _by_name[R: (LocalTable, LocalQueue, LocalBucket)](
    resources: Mapping[str, R],
) -> dict[str, tuple[str, R]]:
    return {resource.name: (logical_id, resource) for logical_id, resource in resources.items()}


def restore(stack: LocalStack, db: sqlite3.Connection) -> None:
    """Loads a data folder into moto. Call it with the emulator's lock held.

    Rows of a resource that the template no longer has are left alone.
    """
    try:
        for table_id, table in stack.tables.items():
            _restore_table(db, table_id, table)
        for queue_id, queue in stack.queues.items():
            _restore_queue(db, queue_id, queue)
        for bucket_id, bucket in stack.buckets.items():
            _restore_bucket(db, bucket_id, bucket)
    except (sqlite3.Error, ValueError, LookupError, TypeError, AttributeError) as error:
        [(_, _, path)] = db.execute("PRAGMA database_list")
        raise BadFolder(f"{path} is damaged: {error}") from error


def sequence_number(row_id: int) -> str:
    return f"{row_id:021d}"  # DynamoDB's have at least this many digits


def _restore_table(db: sqlite3.Connection, table_id: str, table: LocalTable) -> None:
    moto: Any = table.moto
    for (text,) in db.execute("SELECT attributes FROM item WHERE resource = ?", (table_id,)):
        attributes = {name: _with_bytes(value) for name, value in json.loads(text).items()}
        partition_key = DynamoType(attributes[moto.hash_key_attr])
        if moto.has_range_key:
            sort_key = DynamoType(attributes[moto.range_key_attr])
            moto.items[partition_key][sort_key] = Item(partition_key, sort_key, attributes)
        else:
            moto.items[partition_key] = Item(partition_key, None, attributes)
    query = "SELECT sequence, record FROM change WHERE resource = ? ORDER BY sequence"
    for sequence, text in db.execute(query, (table_id,)):
        record = json.loads(text) | {"eventSourceARN": table.stream_arn}
        record["dynamodb"]["SequenceNumber"] = sequence_number(sequence)
        table.changes.append(record)


def _with_bytes(value: dict[str, Any]) -> dict[str, Any]:
    match value:
        case {"B": text}:
            return {"B": base64.b64decode(text)}
        case {"BS": texts}:
            return {"BS": list(map(base64.b64decode, texts))}
        case {"L": members}:
            return {"L": list(map(_with_bytes, members))}
        case {"M": members}:
            return {"M": {name: _with_bytes(member) for name, member in members.items()}}
    return value


def _restore_queue(db: sqlite3.Connection, queue_id: str, queue: LocalQueue) -> None:
    """Loads a queue. A message that was in flight is ready at once, as its handler ended with the process."""
    rows = db.execute(
        "SELECT id, body, attributes, sent_ms, delayed_until_ms, receives FROM message "
        "WHERE resource = ? ORDER BY rowid",
        (queue_id,),
    )
    for message_id, body, attributes, sent_ms, delayed_until_ms, receives in rows:
        message = Message(message_id, body)
        message.message_attributes = json.loads(attributes)
        for attribute in message.message_attributes.values():
            if "BinaryValue" in attribute:
                attribute["BinaryValue"] = base64.b64decode(attribute["BinaryValue"])
        message.sent_timestamp, message.delayed_until = sent_ms, delayed_until_ms
        message.approximate_receive_count = receives
        queue.moto.add_message(message)


def _restore_bucket(db: sqlite3.Connection, bucket_id: str, bucket: LocalBucket) -> None:
    keys = bucket.moto.keys
    query = "SELECT key, version, written_ms, body FROM object WHERE resource = ? ORDER BY rowid"
    for key, version_id, written_ms, body in db.execute(query, (bucket_id,)):
        stored = FakeKey(
            key,
            body or b"",
            ACCOUNT_ID,
            REGION,
            is_versioned=bucket.moto.is_versioned,
            bucket_name=bucket.name,
        )
        version = FakeDeleteMarker(stored) if body is None else stored
        if body is None:
            stored.dispose()
        version._version_id = version_id
        version.last_modified = datetime.fromtimestamp(written_ms / 1000, UTC).replace(tzinfo=None)
        keys[key] = version  # which adds a version
