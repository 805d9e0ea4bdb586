"""The two DynamoDB tables, as declared in infra/template.json."""

import zlib
from collections.abc import Callable

from botocore.exceptions import ClientError
from pynamodb.attributes import (
    BinaryAttribute,
    BooleanAttribute,
    JSONAttribute,
    NumberAttribute,
    UnicodeAttribute,
)
from pynamodb.connection import TableConnection
from pynamodb.exceptions import PutError
from pynamodb.indexes import GlobalSecondaryIndex, IncludeProjection, LocalSecondaryIndex
from pynamodb.models import Model

from chalicelib import settings
from chalicelib.store import aws

FORMAT = 2  # the newest that this release reads; each kind says which it writes

# With the client's limits, a write lands or is given up within this time of being stamped.
LONGEST_WRITE_S = 30


def shard_of(key: str, shards: int) -> int:
    return zlib.crc32(key.encode()) % shards


def failed_its_condition(error: PutError) -> bool:
    """Whether DynamoDB refused the write because its condition was false."""
    # PynamoDB's own accessor fails on a timeout, which has no response.
    return (
        isinstance(error.cause, ClientError)
        and error.cause_response_code == "ConditionalCheckFailedException"
    )


class _Setting:
    """A class attribute that is looked up on each use."""

    def __init__(self, read: Callable[[], str]) -> None:
        self._read = read

    def __get__(self, instance: object, owner: type) -> str:
        return self._read()


class _Row(Model):
    @classmethod
    def _get_connection(cls) -> TableConnection:
        """All models share a client. PynamoDB would make one for each, or more if threads race."""
        table = super()._get_connection()
        table.connection._client = aws.dynamodb()
        return table


class _Recent(LocalSecondaryIndex["ItemRow"]):  # type: ignore[no-untyped-call]
    class Meta:
        index_name = "recent"
        projection = IncludeProjection(["version"])

    pk = UnicodeAttribute(hash_key=True)
    changed_at = NumberAttribute(range_key=True)


class _Due(GlobalSecondaryIndex["ItemRow"]):  # type: ignore[no-untyped-call]
    class Meta:
        index_name = "due"
        projection = IncludeProjection(["kind", "key", "version", "due_queue", "due_tenant"])

    due_shard = UnicodeAttribute(hash_key=True)
    due_at = NumberAttribute(range_key=True)


class ItemRow(_Row):
    """One resource of any kind. Times are seconds since the epoch."""

    class Meta:
        table_name = _Setting(settings.table_name)

    pk = UnicodeAttribute(hash_key=True)
    sk = UnicodeAttribute(range_key=True)
    kind = UnicodeAttribute()
    key = UnicodeAttribute()
    format = NumberAttribute()
    version = NumberAttribute()
    write_id = UnicodeAttribute()
    body = BinaryAttribute(null=True, legacy_encoding=False)  # zlib of JSON
    spill = JSONAttribute(null=True)  # [S3 key, S3 version], in place of a large body
    deleted = BooleanAttribute(null=True)
    entries = JSONAttribute(null=True)  # [[partition, sort, payload, token], ...] in the index table
    entries_until = NumberAttribute(null=True)  # none of them expires before this
    notice = JSONAttribute(null=True)  # the OutboxMessage that the relay is to publish for this write
    quiet = UnicodeAttribute(null=True)  # set if the relay need not see this write; see `outbox.mark`
    expires_at = NumberAttribute(null=True)
    changed_at = NumberAttribute(null=True)
    due_shard = UnicodeAttribute(null=True)
    due_at = NumberAttribute(null=True)
    due_queue = UnicodeAttribute(null=True)
    due_tenant = UnicodeAttribute(null=True)

    recent = _Recent()
    due = _Due()


class _IndexRow(_Row):
    class Meta:
        table_name = _Setting(settings.index_table_name)

    pk = UnicodeAttribute(hash_key=True)
    sk = UnicodeAttribute(range_key=True)


class EntryRow(_IndexRow):
    """A pointer from a search term or a map cell to an item. Its `sk` is sort#key#token."""

    key = UnicodeAttribute()
    payload = UnicodeAttribute(null=True)
    expires_at = NumberAttribute(null=True)


class CounterRow(_IndexRow):
    """A count, which may expire."""

    total = NumberAttribute()
    expires_at = NumberAttribute(null=True)


class LeaseRow(_IndexRow):
    """One lease of a semaphore. A worker holds it until it releases it or the row expires."""

    label = UnicodeAttribute()
    token = UnicodeAttribute()
    expires_at = NumberAttribute()
