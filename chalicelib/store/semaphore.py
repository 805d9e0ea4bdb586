"""A DynamoDB semaphore with expiring leases.

A pool has numbered leases. Each is a row with its own expiry, so a worker that dies leaks nothing, and a
repeated call does no harm. The rows are in the index table, which has no stream.
"""

import secrets
from contextlib import suppress
from datetime import timedelta
from itertools import chain

from pynamodb.exceptions import DeleteError, PutError

from chalicelib import times
from chalicelib.store.aws import in_parallel
from chalicelib.store.models import LeaseRow, failed_its_condition

# A pool is spread over partitions, as each lease costs two writes and a partition takes 1,000 a second.
_PER_PARTITION = 16


def acquire(pool: str, number: int, label: str, life: timedelta) -> LeaseRow | None:
    """Acquires the pool's lease of that number. Returns None if another worker holds it."""
    now, token = times.now(), secrets.token_hex(8)
    row = LeaseRow(
        _partition(pool, number),
        str(number),
        label=label,
        token=token,
        expires_at=int((now + life).timestamp()),
    )
    is_free = LeaseRow.pk.does_not_exist() | (LeaseRow.expires_at <= now.timestamp())
    try:
        # The client repeats a write whose answer was lost, and must not then lose to itself.
        row.save(is_free | (LeaseRow.token == token))
    except PutError as error:
        if failed_its_condition(error):
            return None
        raise
    return row


def held(pool: str, size: int = 128) -> dict[int, str]:
    """The label of each lease that is held, by number, in a pool of `size` leases."""

    def query(first: int) -> list[LeaseRow]:
        return list(LeaseRow.query(_partition(pool, first), consistent_read=True))

    now_s = times.now().timestamp()
    rows = chain.from_iterable(in_parallel(query, range(0, size, _PER_PARTITION)))
    return {int(row.sk): row.label for row in rows if row.expires_at > now_s}


def release(lease: LeaseRow) -> None:
    with suppress(DeleteError):  # it has passed to another worker, or else it will expire
        lease.delete(LeaseRow.token == lease.token)


def _partition(pool: str, number: int) -> str:
    return f"slots#{pool}#{number // _PER_PARTITION}"  # a stored name
