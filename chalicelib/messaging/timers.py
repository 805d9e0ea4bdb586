"""Waking a worker when an item falls due.

SQS delays a message by 15 minutes at most and a schedule fires once a minute at best, so the two combine:
each tick, and the relay on each write, queues what falls due soon with the delay that remains. An item whose
timer no write has moved is announced again, but ever more rarely, since it is most likely in a backlog.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from pynamodb.exceptions import DoesNotExist

from chalicelib import times
from chalicelib.messaging import messages, queues
from chalicelib.messaging.messages import DUE, SweepTimers
from chalicelib.messaging.queues import Envelope, Queue
from chalicelib.observability import count, logger
from chalicelib.store import outbox
from chalicelib.store.aws import in_parallel
from chalicelib.store.models import CounterRow, ItemRow

_TICK_HORIZON_S = 70  # a tick's period, and some slack

# How overdue an item is when it is announced. After these, it is announced every hour.
_ANNOUNCED_AT_S = (-_TICK_HORIZON_S, 60, 240, 960)
_HOUR_S = 3600

FEW_ROWS = 200  # an index of no more is read whole, in one call
TICK_PAGE = 50  # of each shard
SWEEP_PAGE = 500

_LAST_TICK = "last-tick", "-"
_LAST_TICK_KEPT_S = 86_400


class _Span(NamedTuple):
    """The time that one tick covers. It has no start if no earlier tick is known."""

    start_s: float | None
    end_s: float

    def announces(self, row: ItemRow) -> bool:
        before = 0 if self.start_s is None else _announcements(self.start_s - row.due_at)
        return _announcements(self.end_s - row.due_at) > before


def tick() -> None:
    """Announces the timers that fall due soon.

    It reads one page of each shard, and queues `sweep` for more.
    """
    now_s = times.now().timestamp()
    rows = list(ItemRow.due.scan(limit=FEW_ROWS + 1))
    is_whole = len(rows) <= FEW_ROWS
    if is_whole and all(row.due_at > now_s + _TICK_HORIZON_S for row in rows):
        return
    span = _Span(_last_tick_s(now_s), now_s)
    if is_whole:
        announce(filter(span.announces, rows))
    else:
        in_parallel(lambda shard: _sweep(str(shard), span, None, TICK_PAGE), range(outbox.TIMER_SHARDS))
    # Last, so that the next tick answers for this one if it fails.
    CounterRow(*_LAST_TICK, total=now_s, expires_at=int(now_s) + _LAST_TICK_KEPT_S).save()


def sweep(message: SweepTimers) -> None:
    """Announces the timers on the next page of one shard."""
    _sweep(message.key, _Span(*message.span), dict(message.after), SWEEP_PAGE)


def announce(rows: Iterable[ItemRow]) -> None:
    """Queues a delayed message for each row whose timer is near."""
    now_s = times.now().timestamp()
    by_queue = defaultdict(list)
    for row in filter(outbox.is_near, rows):
        message = Envelope(row.kind, row.key, int(row.version), {DUE: True}, tenant=row.due_tenant)
        by_queue[row.due_queue].append((message, max(0, math.ceil(row.due_at - now_s))))
    for queue, delayed in by_queue.items():
        if queue in Queue:
            queues.send(queue, delayed)
            count("TimersAnnounced", len(delayed))
        else:
            logger.error("Timers name a queue that this release lacks", queue=queue)


def _sweep(shard: str, span: _Span, after: dict[str, Any] | None, limit: int) -> None:
    # Latest first, so that a backlog does not delay what has only now fallen due.
    page = ItemRow.due.query(
        shard,
        ItemRow.due_at <= span.end_s + _TICK_HORIZON_S,
        scan_index_forward=False,
        limit=limit,
        last_evaluated_key=after,
    )
    announce(filter(span.announces, page))
    if cursor := page.last_evaluated_key:
        messages.send(Queue.NOTIFICATIONS, [SweepTimers(span, cursor, key=shard)])


def _announcements(overdue_s: float) -> int:
    """How many times an item should have been announced once it is this overdue."""
    return bisect_right(_ANNOUNCED_AT_S, overdue_s) + max(0, int(overdue_s // _HOUR_S))


def _last_tick_s(now_s: float) -> float | None:
    try:
        last_s = CounterRow.get(*_LAST_TICK, consistent_read=True).total
    except DoesNotExist:
        return None
    return last_s if last_s <= now_s else None  # the clock was set back
