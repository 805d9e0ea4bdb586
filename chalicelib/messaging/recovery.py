"""Restores lost changes and items. An operator runs it, with their own AWS credentials."""

import json
from collections import Counter
from collections.abc import Collection
from functools import partial
from typing import Any

import boto3

from chalicelib import times
from chalicelib.errors import Invalid
from chalicelib.messaging import relay
from chalicelib.store import batches, index, items, spill
from chalicelib.store.aws import s3
from chalicelib.store.models import ItemRow

# A revoked key must not come back, nor a callback go out again, unless that is asked for.
_ONLY_BY_NAME = ("key", "delivery")
_WITHOUT_MESSAGE = ("geofence.presence",)  # theirs holds events that have been sent


def relay_failed_changes(bucket: str) -> int:
    """Relays the stream records that Lambda gave up on, oldest first, and counts them."""
    relayed = 0
    for page in s3().get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix="aws/lambda/"):
        for key in (listed["Key"] for listed in page.get("Contents", [])):
            invocation = json.load(s3().get_object(Bucket=bucket, Key=key)["Body"])
            for record in json.loads(invocation["payload"])["Records"]:
                relay.relay(record["dynamodb"].get("OldImage"), record["dynamodb"].get("NewImage"))
                relayed += 1
            s3().delete_object(Bucket=bucket, Key=key)
    return relayed


def restore_items(backup_table: str, kinds: Collection[str], overwrite: bool) -> Counter[str]:
    """Copies items from a restored copy of the items table, and counts them by kind."""
    restored: Counter[str] = Counter()
    for page in boto3.client("dynamodb").get_paginator("scan").paginate(TableName=backup_table):
        for raw in page["Items"]:
            if "write_id" not in raw:
                raise Invalid("TABLE", f"{backup_table} is not a copy of a stage's Items table")
            row = ItemRow.from_raw_data(raw)
            owner = row.kind.partition(".")[0]  # an item's parts go with it
            is_wanted = owner in kinds if kinds else row.kind not in _ONLY_BY_NAME
            if is_wanted and items.is_live(row) and items.retrying(partial(_restore, raw, overwrite)):
                restored[row.kind] += 1
    return restored


def _restore(raw: dict[str, Any], overwrite: bool) -> bool:
    row = ItemRow.from_raw_data(raw)
    present = next(iter(batches.read(ItemRow, [(row.pk, row.sk)])), None)
    if present and items.is_live(present) and (not overwrite or present.write_id == row.write_id):
        return False
    # Both are made anew: the relay has removed the old entries, and the old body is on its way out.
    row.entries = index.write(row.key, [index.Entry(*entry[:3]) for entry in row.entries or ()], ()) or None
    if row.kind in _WITHOUT_MESSAGE:
        row.notice = None
    if row.notice:  # so that the worker logs the change: see `EventChanged.logged`
        row.notice["detail"].pop("logged", None)
    row.spill = row.spill and spill.put(row.kind, spill.get(spill.Spill(*row.spill)))
    now_s = times.now().timestamp()
    row.version = max(int(now_s * 1e6), int(present.version) + 1 if present else 0)
    row.quiet = None
    row.changed_at = row.changed_at and now_s
    items.commit(row, int(present.version) if present else None)
    return True
