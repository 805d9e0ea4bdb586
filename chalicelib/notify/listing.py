"""The lists of deliveries, newest first. Every callback joins one, so they have more shards than other lists.

A new delivery's entry is not among those that its item lists. It is written in a batch with others and
expires by itself, which saves the write that would remove it.
"""

from collections.abc import Iterable
from datetime import datetime
from itertools import chain
from typing import NamedTuple

from chalicelib.store import batches, index
from chalicelib.store.aws import in_parallel
from chalicelib.store.models import EntryRow, shard_of

FAILED = "failed-deliveries"
RECENT = "recent-deliveries"

SHARDS = 16  # may rise but never fall, as entries keep their shard

_END_OF_TIME_MS = 10**14
_NO_TOKEN = "00000000"


class ListPosition(NamedTuple):
    sort: str
    delivery_id: str


def place_of(delivery_id: str, created_at: datetime) -> ListPosition:
    return ListPosition(f"{_END_OF_TIME_MS - int(created_at.timestamp() * 1000):014}", delivery_id)


def entry(name: str, place: ListPosition) -> index.Entry:
    return index.Entry(f"{name}#{shard_of(place.delivery_id, SHARDS)}", place.sort)


def add_recent(places: Iterable[ListPosition], until: datetime) -> None:
    rows = (
        EntryRow(
            entry(RECENT, place).partition,
            "#".join((*place, _NO_TOKEN)),
            key=place.delivery_id,
            expires_at=int(until.timestamp()),
        )
        for place in places
    )
    batches.write(EntryRow, saved=rows)


def page(name: str, after: str | None, limit: int) -> tuple[list[ListPosition], str | None]:
    """The next places, of which some may be stale, and a cursor if more follow."""
    shards = in_parallel(lambda shard: index.partition_page(f"{name}#{shard}", after, limit), range(SHARDS))
    places = sorted(
        {ListPosition(hit.sort, hit.key) for hit in chain.from_iterable(hits for hits, _ in shards)}
    )
    # A delivery may have two entries, so a shard's page may end before `limit` places have been passed.
    ends = [cursor for _, cursor in shards if cursor]
    if len(places) > limit:
        ends.append("#".join(places[limit - 1]))
    end = min(ends, default=None)
    return [place for place in places if end is None or "#".join(place) <= end], end
