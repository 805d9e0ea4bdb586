"""Limits how many workers call one receiver at a time, so that a slow one cannot occupy them all.

A receiver is a scheme, host and port, since an app may give each subscription a path of its own. One host may
also serve several apps, so a quarter of its leases are kept for URLs that hold none of the others.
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

_MOST_TRIES = 3

_LONGEST_WAIT_FOR_ROOM_S = 120


def receiver_of(url: str) -> str:
    """A short, stable name for the URL's scheme, host and port."""
    return _digest(without_secrets(url))


def most_in_flight() -> int:
    """How many deliveries one receiver may have in flight."""
    return max(1, settings.delivery_concurrency() // 4)


@contextmanager
def permit(url: str, pool: str = "", most: int | None = None) -> Iterator[bool]:
    """Yields whether the receiver is under its limit. If so, a lease is held until the block ends.

    Workers other than the delivery worker name their own `pool`, and the `most` leases that one server may
    hold.
    """
    lease = _acquire(pool + receiver_of(url), _digest(url), most or most_in_flight())
    try:
        yield lease is not None
    finally:
        if lease is not None:
            semaphore.release(lease)


def _acquire(receiver: str, label: str, total: int) -> LeaseRow | None:
    common = range(total - total // 4)
    # A receiver that keeps up has few in flight, so a guess nearly always saves the query.
    if lease := semaphore.acquire(receiver, random.choice(common), label, LEASE_LIFE):
        return lease
    held = semaphore.held(receiver, total)
    has_common = any(held.get(number) == label for number in common)
    free = [number for number in (common if has_common else range(total)) if number not in held]
    random.shuffle(free)
    free.sort(key=lambda number: number not in common)
    tries = (semaphore.acquire(receiver, number, label, LEASE_LIFE) for number in free[:_MOST_TRIES])
    return next(filter(None, tries), None)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def wait_for_room(waited: timedelta) -> timedelta:
    """How long to wait when a receiver is at its limit.

    It grows with the wait so far, so that a burst is retried soon and a long backlog is cheap to keep.
    """
    longest_s = min(max(2, waited.total_seconds()), _LONGEST_WAIT_FOR_ROOM_S)
    return timedelta(seconds=random.uniform(longest_s / 4, longest_s))
