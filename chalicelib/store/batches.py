"""Batch reads and writes that back off.

A throttled batch succeeds in part and names the rest. PynamoDB sends that rest again with no pause, which
keeps a busy partition busy.
"""

import random
from collections.abc import Callable, Iterable, Sequence
from itertools import batched, chain
from time import sleep
from typing import Any

from pynamodb.models import Model

from chalicelib.errors import Unavailable
from chalicelib.observability import count
from chalicelib.store.aws import in_parallel

_READ_AT_ONCE = 100  # BatchGetItem's limit
_WRITTEN_AT_ONCE = 25  # BatchWriteItem's limit

# The pauses of one batch come to 2.3 s on average, and at most twice that.
_TRIES = 10
_FIRST_PAUSE_S = 0.025
_LONGEST_PAUSE_S = 1.0

type _Request = dict[str, Any]


def read[R: Model](model: type[R], addresses: Iterable[tuple[str, str]]) -> list[R]:
    """The rows that exist at these partition and sort keys, read consistently, in no order."""

    def read_batch(keys: Sequence[_Request]) -> list[R]:
        rows: list[R] = []

        def send(pending: Sequence[_Request]) -> Sequence[_Request]:
            found, unprocessed = model._batch_get_page(pending, True, None)  # type: ignore[no-untyped-call]
            rows.extend(map(model.from_raw_data, found))
            return unprocessed or ()

        _until_processed(send, keys)
        return rows

    keys = ({"pk": pk, "sk": sk} for pk, sk in dict.fromkeys(addresses))
    return list(chain.from_iterable(in_parallel(read_batch, batched(keys, _READ_AT_ONCE))))


def write[R: Model](model: type[R], *, saved: Iterable[R] = (), deleted: Iterable[R] = ()) -> None:
    """Saves and deletes rows, unconditionally and in no order.

    Some may have been written when this raises.
    """

    def send(pending: Sequence[_Request]) -> Sequence[_Request]:
        connection = model._get_connection()
        answer = connection.batch_write_item(
            put_items=[each["PutRequest"]["Item"] for each in pending if "PutRequest" in each],
            delete_items=[each["DeleteRequest"]["Key"] for each in pending if "DeleteRequest" in each],
        )
        return list(answer.get("UnprocessedItems", {}).get(connection.table_name, ()))

    requests: list[_Request] = [{"PutRequest": {"Item": row.serialize()}} for row in saved]
    requests += [{"DeleteRequest": {"Key": row._get_keys()}} for row in deleted]  # type: ignore[no-untyped-call]
    in_parallel(lambda batch: _until_processed(send, batch), batched(requests, _WRITTEN_AT_ONCE))


def _until_processed(
    send: Callable[[Sequence[_Request]], Sequence[_Request]], pending: Sequence[_Request]
) -> None:
    for tries in range(_TRIES):
        if tries:
            count("BatchesThrottled")
            sleep(random.uniform(0, min(_LONGEST_PAUSE_S, _FIRST_PAUSE_S * 2 ** (tries - 1))))
        if not (pending := send(pending)):
            return
    raise Unavailable("Storage is busy; try again shortly")
