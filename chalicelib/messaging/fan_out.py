"""Cuts the work of telling any number of listeners about one change into messages of bounded size.

A message lists a page of the listeners' keys, queues a copy of itself for each chunk of them, and last one
for the next page. Listing loads no listener, so an unreadable one cannot stop it.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import batched
from typing import Any

from chalicelib.messaging import queues
from chalicelib.messaging.queues import Envelope, Queue
from chalicelib.observability import count, logger

PAGE = 1_000
CHUNK = 25

type KeysPage = Callable[[str | None, int], tuple[list[str], str | None]]  # from a cursor and a limit

# In a message's detail.
_CURSOR = "listeners_after"
_KEYS = "listeners"


def run(message: Envelope, page: KeysPage, notify: Callable[[Sequence[str]], None]) -> None:
    """`notify` gets at most CHUNK keys at a time, and may get the same ones again."""
    if _KEYS in message.detail:
        _notify_chunk(message, message.detail[_KEYS], notify)
        return
    keys, cursor = page(message.detail.get(_CURSOR), PAGE)
    if cursor or len(keys) > CHUNK:
        parts: list[dict[str, Any]] = [{_KEYS: chunk} for chunk in batched(keys, CHUNK)]
        _queue(message, [*parts, {_CURSOR: cursor}] if cursor else parts)
    elif keys:
        _notify_chunk(message, keys, notify)


def is_part(message: Envelope) -> bool:
    """Whether `run` queued it, so that it tells of no new change."""
    return _KEYS in message.detail or _CURSOR in message.detail


def _notify_chunk(message: Envelope, keys: Sequence[str], notify: Callable[[Sequence[str]], None]) -> None:
    try:
        notify(keys)
    except Exception:
        if len(keys) == 1:
            raise
        # With a message each, only those at fault are retried and end as dead letters.
        logger.exception("Chunk failed, and is split", kind=message.kind, key=message.key)
        count("ChunksSplit")
        _queue(message, [{_KEYS: [key]} for key in keys])


def _queue(message: Envelope, parts: list[dict[str, Any]]) -> None:
    # As one tenant, a large fan-out waits behind other changes and not they behind it.
    tenant = hashlib.sha256(f"{message.kind}#{message.key}".encode()).hexdigest()[:16]
    copies = (replace(message, detail={**message.detail, **part}, tenant=tenant) for part in parts)
    queues.send(Queue.NOTIFICATIONS, ((copy, 0) for copy in copies))
