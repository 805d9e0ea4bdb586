"""Item types, and reading and writing items.

One conditional write commits a change, its message and its timer.
"""

import heapq
import random
import secrets
import time
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, partial
from typing import TYPE_CHECKING, Protocol, cast

from pynamodb.exceptions import DoesNotExist, PutError
from pynamodb.expressions.condition import Condition

from chalicelib import times
from chalicelib.errors import Unavailable
from chalicelib.observability import correlation_id, count, logger
from chalicelib.store import batches, changes, index, outbox, spill
from chalicelib.store.index import Entry
from chalicelib.store.models import FORMAT, EntryRow, ItemRow, failed_its_condition, shard_of
from chalicelib.store.outbox import Due, OutboxMessage

if TYPE_CHECKING:
    from pydantic_core import SchemaSerializer, SchemaValidator

_SMALL_BYTES = 100_000  # up to this, closer packing saves more in write units than it costs in time

MAX_ID_BYTES = 256  # of an id that a client names; it becomes part of a key
# A deleted item leaves a marker, which carries the message and tells mirrors of the deletion.
TOMBSTONE_LIFE = timedelta(days=1)
_ATTEMPTS = 40
_LONGEST_LOGGING_S = 9  # with the commit's own retries, a write then lands within LONGEST_WRITE_S
_ENTRY_SLACK = timedelta(days=7)  # so that an expiry which keeps moving seldom rewrites the entries


class Codec[T](Protocol):
    """Converts a domain value to bytes and back."""

    def encode(self, value: T) -> bytes: ...

    def decode(self, data: bytes) -> T: ...


def dataclass_codec[T](of: type[T]) -> Codec[T]:
    """A codec that writes a dataclass as JSON.

    Renaming a field, or adding one with no default, changes the stored format.
    """

    @cache
    def engines() -> "tuple[SchemaSerializer, SchemaValidator]":
        from chalicelib.store.typed_json import writer_and_reader  # which a request may have no need of

        return writer_and_reader(of)

    class DataclassCodec:
        def encode(self, value: T) -> bytes:
            return engines()[0].to_json(value)

        def decode(self, data: bytes) -> T:
            from pydantic_core import ValidationError

            try:
                return cast(T, engines()[1].validate_json(data))
            except ValidationError as error:
                # Its own message quotes the item, which may hold a secret, and would be logged.
                faults = [(fault["loc"], fault["type"]) for fault in error.errors()[:5]]
                raise ValueError(f"A stored {of.__name__} cannot be read: {faults}") from None

    return DataclassCodec()


class Parts[T](Protocol):
    """Keeps what is large and seldom changes in items of its own, which are written before their owner."""

    def stored(self, key: str, value: T) -> T:
        """Writes the parts that are new, and gives the value with references to them."""

    def without(self, value: T) -> T:
        """The value with only the references to its parts."""

    def restored(self, value: T) -> T:
        """The inverse of `without`."""


@dataclass(frozen=True, slots=True)
class ItemType[T]:
    """How one kind of domain value is stored: its encoding, index entries, expiry and timer."""

    name: str
    codec: Codec[T]
    entries: Callable[[T], Collection[Entry]] = lambda _: ()
    expires: Callable[[T], datetime | None] = lambda _: None
    due: Callable[[T], Due | None] = lambda _: None
    # All the kind's items share this many partitions, which can be read whole but cannot grow.
    mirror_shards: int = 0
    # A counted kind's lists are counted from their entries, so a write removes old ones before it returns.
    counted: bool = False
    logs: Callable[[T], Collection[str]] = lambda _: ()  # of `store.changes`
    former_shards: int = 0  # items made in format 1 share this many partitions, and stay there
    format: int = 1
    parts: Parts[T] | None = None
    # What most bodies hold, for zlib to start from. Stored bodies refer to it, so it can never change.
    dictionary: bytes = b""
    inline_bytes: int | None = None  # a larger body goes to S3; by default, only one of over 200 KB

    def compress(self, data: bytes) -> bytes:
        packer = zlib.compressobj(5 if len(data) < _SMALL_BYTES else 1, zdict=self.dictionary)
        return packer.compress(data) + packer.flush()

    def decompress(self, body: bytes) -> bytes:
        unpacker = zlib.decompressobj(zdict=self.dictionary)
        data = unpacker.decompress(body)
        if not unpacker.eof:
            raise zlib.error("the body is cut short")
        return data


class Stale(Unavailable):
    """Another write got there first."""


class NewerFormat(Unavailable):
    """The item was stored by a later release."""


@dataclass(frozen=True, slots=True)
class Item[T]:
    """A stored value, with the version that a later write must replace."""

    key: str
    value: T
    version: int  # microseconds since the epoch, so it also rises when a deleted key is used again
    entries: tuple[index.Written, ...]
    entries_until_s: int | None = None
    address: tuple[str, str] | None = None  # its partition and sort key


@dataclass(frozen=True, slots=True)
class Packed[T]:
    """An item whose body is still compressed, or still in S3."""

    kind: ItemType[T]
    row: ItemRow

    @property
    def least_bytes(self) -> int:
        return spill.LARGEST_INLINE_BYTES if self.row.spill else len(self.row.body)

    @property
    def entries(self) -> tuple[index.Written, ...]:
        return _entries(self.row)

    def unpack(self) -> Item[T]:
        row = self.row
        if row.format > FORMAT:
            raise NewerFormat(f"This {self.kind.name} was stored by a newer release (format {row.format})")
        body = spill.get(spill.Spill(*row.spill)) if row.spill else row.body
        value = self.kind.codec.decode(self.kind.decompress(body))
        value = self.kind.parts.restored(value) if self.kind.parts else value
        until_s = int(row.entries_until) if row.entries_until else None
        return Item(row.key, value, int(row.version), self.entries, until_s, (row.pk, row.sk))


def new_id() -> str:
    return secrets.token_hex(10)


def get[T](kind: ItemType[T], key: str) -> Item[T] | None:
    row = _read(kind, key)
    return from_row(kind, row) if row else None


def get_many[T](kind: ItemType[T], keys: Iterable[str]) -> list[Item[T]]:
    """The items that exist, in the order asked for."""
    return [packed.unpack() for packed in get_packed(kind, keys)]


def get_packed[T](kind: ItemType[T], keys: Iterable[str]) -> list[Packed[T]]:
    """The items that exist, still compressed, for a reader of more than would fit in memory unpacked."""
    wanted = list(dict.fromkeys(keys))
    rows = read_rows(kind, wanted)
    return [Packed(kind, rows[key]) for key in wanted if key in rows and is_live(rows[key])]


def read_rows[T](kind: ItemType[T], keys: Iterable[str]) -> dict[str, ItemRow]:
    """The rows that exist, by key, tombstones included."""
    wanted = list(keys)
    rows = {row.key: row for row in batches.read(ItemRow, (_address(kind, key) for key in wanted))}
    if kind.former_shards:
        missing = (_shared_address(kind, key, kind.former_shards) for key in wanted if key not in rows)
        rows |= {row.key: row for row in batches.read(ItemRow, missing)}
    return rows


def readable[T](kind: ItemType[T], rows: Iterable[ItemRow]) -> Iterator[Item[T]]:
    """The live items among the rows. One that is damaged is logged and left out, so that it fails alone."""
    for row in filter(is_live, rows):
        try:
            yield Packed(kind, row).unpack()
        except (ValueError, zlib.error, NewerFormat):
            logger.exception("Unreadable item", kind=kind.name, key=row.key)
            count("ItemsUnreadable")


def shared_rows[T](
    kind: ItemType[T], after: str | None = None, at_once: int | None = None
) -> Iterator[ItemRow]:
    """The rows of the type's shared partitions, in order of key, read as they are needed."""
    later = ItemRow.sk > after if after else None
    shards = (
        ItemRow.query(f"{kind.name}#{shard}", later, consistent_read=True, page_size=at_once)
        for shard in range(kind.mirror_shards or kind.former_shards)
    )
    return heapq.merge(*shards, key=lambda row: row.key)


def save[T](
    kind: ItemType[T], key: str, value: T, previous: Item[T] | None, message: OutboxMessage | None = None
) -> Item[T]:
    """Replaces `previous`, or creates the item if that is None. Raises Stale if the item is otherwise."""
    value = kind.parts.stored(key, value) if kind.parts else value
    body = kind.compress(kind.codec.encode(kind.parts.without(value) if kind.parts else value))
    spilled = (
        spill.put(kind.name, body) if len(body) > (kind.inline_bytes or spill.LARGEST_INLINE_BYTES) else None
    )
    expires = kind.expires(value)
    until_s, renew = _entries_until(expires, previous)
    wanted, logs = kind.entries(value), {*kind.logs(value), *(kind.logs(previous.value) if previous else ())}
    row, present = _new_row(kind, key, previous, message), previous.entries if previous else ()
    entries = index.write(key, wanted, present, until_s, renew=renew, save=partial(_log, row, logs))

    row.body, row.spill, row.entries = None if spilled else body, spilled, entries or None
    row.entries_until = until_s if entries else None
    if expires:
        row.expires_at = int(expires.timestamp())
    if due := kind.due(value):
        outbox.arm(row, due)
    outbox.mark(row, previous.entries if previous else None)
    try:
        commit(row, previous.version if previous else None)
    except Stale:
        _abandon(kind, key, set(entries).difference(present), spilled)
        raise
    if kind.counted and previous:
        index.remove(key, set(previous.entries).difference(entries))
    return Item(key, value, int(row.version), entries, until_s, (row.pk, row.sk))


def delete[T](kind: ItemType[T], item: Item[T], message: OutboxMessage | None = None) -> None:
    """Replaces the item with a tombstone. Raises Stale if the item has changed since it was read."""
    row = _new_row(kind, item.key, item, message)
    row.deleted, row.expires_at = True, int((times.now() + TOMBSTONE_LIFE).timestamp())
    outbox.mark(row, item.entries)
    _log(row, kind.logs(item.value))
    commit(row, item.version)
    if kind.counted:
        index.remove(item.key, item.entries)


def retrying[R](attempt: Callable[[], R]) -> R:
    """Runs a read-then-write step again for as long as it loses to other writers."""
    for failures in range(_ATTEMPTS):
        try:
            return attempt()
        except Stale:
            time.sleep(random.uniform(0, min(0.5, 0.005 * 2**failures)))
    raise Unavailable("The resource is being changed by many requests at once")


def is_live(row: ItemRow) -> bool:
    """Whether the row is neither deleted nor expired."""
    # DynamoDB removes expired items up to days late.
    return not row.deleted and (row.expires_at is None or row.expires_at > times.now().timestamp())


def from_row[T](kind: ItemType[T], row: ItemRow) -> Item[T] | None:
    return Packed(kind, row).unpack() if is_live(row) else None


def _address[T](kind: ItemType[T], key: str) -> tuple[str, str]:
    if kind.mirror_shards:
        return _shared_address(kind, key, kind.mirror_shards)
    return f"{kind.name}{'/' if kind.former_shards else '#'}{key}", "-"  # a key may be a shard's number


def _shared_address[T](kind: ItemType[T], key: str, shards: int) -> tuple[str, str]:
    return f"{kind.name}#{shard_of(key, shards)}", key


def _read[T](kind: ItemType[T], key: str) -> ItemRow | None:
    if kind.former_shards:
        addresses = [_address(kind, key), _shared_address(kind, key, kind.former_shards)]
        return min(batches.read(ItemRow, addresses), key=lambda row: row.pk != addresses[0][0], default=None)
    try:
        return ItemRow.get(*_address(kind, key), consistent_read=True)
    except DoesNotExist:
        return None


def _entries_until[T](expires: datetime | None, previous: Item[T] | None) -> tuple[int | None, bool]:
    """When the item's entries may expire, and whether those that it has would do so too soon."""
    until_s = previous.entries_until_s if previous else None
    if expires is None:
        return None, until_s is not None
    if until_s is not None and expires.timestamp() <= until_s:
        return until_s, False
    return int((expires + _ENTRY_SLACK).timestamp()), until_s is not None


def _log(row: ItemRow, logs: Collection[str], also: Iterable[EntryRow] = ()) -> None:
    started_s = time.monotonic()
    changes.record(logs, changes.Change(int(row.version), row.write_id, row.key), also)
    if logs and time.monotonic() - started_s > _LONGEST_LOGGING_S:
        raise Unavailable("Storage is busy; try again shortly")


def _entries(row: ItemRow) -> tuple[index.Written, ...]:
    return tuple(index.Written(*entry) for entry in row.entries or ())


def _new_row[T](
    kind: ItemType[T], key: str, previous: Item[T] | None, message: OutboxMessage | None
) -> ItemRow:
    now_s = times.now().timestamp()
    return ItemRow(
        *((previous and previous.address) or _address(kind, key)),
        kind=kind.name,
        key=key,
        format=kind.format,
        version=max(int(now_s * 1e6), previous.version + 1 if previous else 0),
        write_id=new_id(),
        changed_at=now_s if kind.mirror_shards else None,
        notice=message and {**message._asdict(), "correlation_id": correlation_id()},
    )


def commit(row: ItemRow, replaced_version: int | None) -> None:
    """Writes the row if it still has `replaced_version`, or for None if it is new. Otherwise raises Stale."""
    expected: Condition
    if replaced_version:
        expected = ItemRow.version == replaced_version
    else:
        expired = ItemRow.expires_at <= times.now().timestamp()
        expected = ItemRow.pk.does_not_exist() | ItemRow.deleted.exists() | expired
    try:
        # The client repeats a write whose answer was lost, and must not then lose to itself.
        row.save(expected | (ItemRow.write_id == row.write_id))
    except PutError as error:
        if failed_its_condition(error):
            raise Stale(f"The {row.kind} changed meanwhile") from None
        raise


def _abandon[T](kind: ItemType[T], key: str, added: set[index.Written], spilled: spill.Spill | None) -> None:
    """Removes the index entries and spilled body of a write that lost, except entries the winner has."""
    if added and (winner := _read(kind, key)):
        added = added.difference(_entries(winner))
    index.remove(key, added)
    if spilled:
        spill.discard(spilled)
