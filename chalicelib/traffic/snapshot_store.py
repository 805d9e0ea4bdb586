"""Each region's events as one object in S3, laid on one version of the map.

A snapshot only saves reads and matching. What has changed since it was taken is in the region's change log,
and without one the events are found through the spatial index.
"""

import zlib
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus

from botocore.exceptions import ClientError

from chalicelib import settings, times
from chalicelib.observability import count, logger
from chalicelib.store.aws import s3
from chalicelib.store.item_types import dataclass_codec
from chalicelib.store.items import Item
from chalicelib.store.replica import Replica
from chalicelib.traffic.events import EVENT, is_in_region, region_log
from chalicelib.traffic.model import Event


@dataclass(frozen=True, slots=True)
class _Snapshot:
    taken_s: float
    applied: tuple[str, ...]
    events: tuple[tuple[int, Event], ...]  # each with its item's version


_CODEC = dataclass_codec(_Snapshot)


def read(region: str, map_version: str) -> Replica[Event] | None:
    """None if there is none, or it is damaged."""
    try:
        body = s3().get_object(Bucket=settings.bucket_name(), Key=_key(region, map_version))["Body"].read()
    except ClientError as error:
        # S3 tells of a missing key with a 403, unless the caller may list the bucket.
        if error.response["ResponseMetadata"]["HTTPStatusCode"] in (
            HTTPStatus.NOT_FOUND,
            HTTPStatus.FORBIDDEN,
        ):
            return None
        raise
    try:
        snapshot = _CODEC.decode(zlib.decompress(body))
    except (ValueError, zlib.error):
        logger.exception("Unreadable traffic snapshot", region=region)
        return None
    copies = {event.id: Item(event.id, event, version, ()) for version, event in snapshot.events}
    belongs, applied = partial(is_in_region, region), frozenset(snapshot.applied)
    return Replica(EVENT, region_log(region), belongs, copies, snapshot.taken_s, applied)


def write(region: str, map_version: str, replica: Replica[Event]) -> None:
    """Writers may overtake each other: an older snapshot only leaves more of the log to read."""
    now = times.now()
    kept = (item for item in replica.items.values() if (EVENT.expires(item.value) or now) >= now)
    snapshot = _Snapshot(replica.synced_s, tuple(replica.applied), tuple((i.version, i.value) for i in kept))
    body = zlib.compress(_CODEC.encode(snapshot), 1)
    s3().put_object(Bucket=settings.bucket_name(), Key=_key(region, map_version), Body=body)
    count("TrafficSnapshotsWritten")


def _key(region: str, map_version: str) -> str:
    return f"traffic/{map_version}/{region}"
