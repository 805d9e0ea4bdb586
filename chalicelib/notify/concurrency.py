"""Each receiver's share of the delivery workers, so that a slow one cannot occupy them all.

A receiver is a scheme, host and port, since an app may give each subscription a path of its own. One host may
also serve several receivers, so part of its share is kept for URLs that hold none of the rest.
"""

import hashlib
import random
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from chalicelib import settings
from chalicelib.net import without_secrets
from chalicelib.store import semaphore
from chalicelib.store.models import LeaseRow

LEASE_LIFE = timedelta(seconds=30)  # the worker's timeout

_RACES_RUN = 3

_LONGEST_WAIT_FOR_ROOM_S = 120


def receiver_of(url: str) -> str:
    return _digest(without_secrets(url))


def most_in_flight() -> int:
    return max(1, settings.delivery_concurrency() // 4)


@contextmanager
def turn(url: str, pool: str = "", most: int | None = None) -> Iterator[bool]:
    """Whether the receiver has room for one more attempt. If so, the room is held until the block ends.

    Other workers name their own `pool`, and the `most` of them that one server may hold.
    """
    slot = _take(pool + receiver_of(url), _digest(url), most or most_in_flight())
    try:
        yield slot is not None
    finally:
        if slot is not None:
            semaphore.release(slot)


def _take(receiver: str, label: str, total: int) -> LeaseRow | None:
    common = range(total - total // 4)
    # A receiver that keeps up has few in flight, so a guess nearly always saves the query.
    if slot := semaphore.take(receiver, random.choice(common), label, LEASE_LIFE):
        return slot
    held = semaphore.held(receiver, total)
    has_common = any(held.get(number) == label for number in common)
    free = [number for number in (common if has_common else range(total)) if number not in held]
    random.shuffle(free)
    free.sort(key=lambda number: number not in common)
    tries = (semaphore.take(receiver, number, label, LEASE_LIFE) for number in free[:_RACES_RUN])
    return next(filter(None, tries), None)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def wait_for_room(waited: timedelta) -> timedelta:
    """Short for a burst. It grows with the wait so far, so that a long backlog is cheap to keep."""
    longest_s = min(max(2, waited.total_seconds()), _LONGEST_WAIT_FOR_ROOM_S)
    return timedelta(seconds=random.uniform(longest_s / 4, longest_s))
