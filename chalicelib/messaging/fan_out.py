"""Cuts the work of telling any number of listeners about one change into messages of bounded size.

A message lists a page of the listeners' keys, queues a copy of itself for each chunk of them, and last one
for the next page. Listing loads no listener, so an unreadable one cannot stop it.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import batched

from chalicelib.messaging import messages
from chalicelib.messaging.messages import ForListeners
from chalicelib.messaging.queues import Queue
from chalicelib.observability import count, logger

PAGE = 1_000
CHUNK = 25

type KeysPage = Callable[[str | None, int], tuple[list[str], str | None]]  # from a cursor and a limit


def run(message: ForListeners, page: KeysPage, notify: Callable[[Sequence[str]], None]) -> None:
    """Does one step of a fan-out. `notify` gets at most CHUNK keys at a time, and may get them again."""
    if message.listeners is not None:
        _notify_chunk(message, message.listeners, notify)
        return
    keys, cursor = page(message.listeners_after, PAGE)
    if cursor or len(keys) > CHUNK:
        copies = [replace(message, listeners=chunk) for chunk in batched(keys, CHUNK)]
        _queue([*copies, replace(message, listeners_after=cursor)] if cursor else copies)
    elif keys:
        _notify_chunk(message, keys, notify)


def is_copy(message: ForListeners) -> bool:
    """Whether `run` queued the message, in which case it is not a new change."""
    return message.listeners is not None or message.listeners_after is not None


def _notify_chunk(
    message: ForListeners, keys: Sequence[str], notify: Callable[[Sequence[str]], None]
) -> None:
    try:
        notify(keys)
    except Exception:
        if len(keys) == 1:
            raise
        # With a message each, only those at fault are retried and end as dead letters.
        logger.exception("Chunk failed, and is split", kind=message.kind, key=message.key)
        count("ChunksSplit")
        _queue([replace(message, listeners=[key]) for key in keys])


def _queue(copies: Sequence[ForListeners]) -> None:
    # As one tenant, a large fan-out waits behind other changes and not they behind it.
    tenant = hashlib.sha256(f"{copies[0].kind}#{copies[0].key}".encode()).hexdigest()[:16]
    messages.send(Queue.NOTIFICATIONS, (replace(copy, tenant=tenant) for copy in copies))
