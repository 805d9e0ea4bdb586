"""How a domain value is stored: its encoding, index entries, expiry and timer."""

import zlib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import TYPE_CHECKING, Protocol, cast

from chalicelib.store.index import Entry
from chalicelib.store.outbox import Due

if TYPE_CHECKING:
    from pydantic_core import SchemaSerializer, SchemaValidator

_SMALL_BYTES = 100_000  # up to this, closer packing saves more in write units than it costs in time


class Codec[T](Protocol):
    def encode(self, value: T) -> bytes: ...

    def decode(self, data: bytes) -> T: ...


def dataclass_codec[T](of: type[T]) -> Codec[T]:
    """JSON by field name. Renaming a field, or adding one with no default, changes the stored format."""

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
        """With the references alone."""

    def restored(self, value: T) -> T:
        """The inverse of `without`."""


@dataclass(frozen=True, slots=True)
class ItemType[T]:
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
