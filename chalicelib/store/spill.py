"""Bodies too large for a DynamoDB item live in S3."""

import uuid
from typing import NamedTuple

from chalicelib import settings
from chalicelib.store.aws import s3

# DynamoDB allows 400 KB, which the item's index entries and outbox message share.
LARGEST_INLINE_BYTES = 200_000


class Spill(NamedTuple):
    """The S3 key and version of a stored body."""

    key: str
    version: str


def put(kind: str, body: bytes) -> Spill:
    key = f"items/{kind}/{uuid.uuid4().hex}"
    return Spill(key, s3().put_object(Bucket=settings.bucket_name(), Key=key, Body=body)["VersionId"])


def get(spill: Spill) -> bytes:
    return (
        s3().get_object(Bucket=settings.bucket_name(), Key=spill.key, VersionId=spill.version)["Body"].read()
    )


def discard(spill: Spill) -> None:
    """Deletes the body.

    Its version stays readable until the bucket's lifecycle ends it, for slow readers and for restores.
    """
    s3().delete_object(Bucket=settings.bucket_name(), Key=spill.key)
