"""Each app's quota of writes. Writes are what costs: they plan routes, store them and start callbacks.

A process counts an app's writes in memory, and adds them to the minute's shared counter in batches of a
thousandth of the quota. So the counter takes about a thousand writes a minute, whatever the quota. Counting
after use lets an app pass its quota by less than a batch for each process. Leasing batches before use would
instead refuse it early, and the earlier the more processes other apps' traffic had started.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from botocore.exceptions import BotoCoreError
from pynamodb.exceptions import PynamoDBException

from chalicelib import settings, times
from chalicelib.access.callers import Caller
from chalicelib.access.scopes import ADMIN
from chalicelib.errors import OverQuota
from chalicelib.observability import count, logger
from chalicelib.store.models import CounterRow

_BATCHES = 1_000  # in a minute's quota
_RECHECK_S = 1  # after which a full counter is read again, as other processes may have refunded writes
_WINDOW_S = 60


@dataclass(slots=True)
class _Usage:
    """What this process knows of one app's minute."""

    counter: str
    window: int
    stored: int = 0  # the shared counter, as last seen
    seen_s: float = 0
    unreported: int = 0

    def take(self, quota: int) -> bool:
        """Counts one write, if the quota has room for it."""
        with _lock:
            if self._is_full(quota) and times.now().timestamp() - self.seen_s >= _RECHECK_S:
                self._note(read_counter(self.counter, str(self.window)))
            if self._is_full(quota):
                return False
            if self.unreported + 1 < quota // _BATCHES:
                self.unreported += 1
                return True
            self._add(self.unreported + 1)
            self.unreported = 0
            if self.stored <= quota:
                return True
            self._add(-1)
            return False

    def take_more(self, amount: int, quota: int) -> None:
        """Counts work that is done, even past the quota."""
        with _lock:
            self.unreported += amount
            if self.unreported >= quota // _BATCHES:
                with suppress(BotoCoreError, PynamoDBException):  # the next request reports it
                    self._add(self.unreported)
                    self.unreported = 0

    def refund(self) -> None:
        with _lock:
            if self.unreported:
                self.unreported -= 1
                return
            try:
                self._add(-1)
            except (BotoCoreError, PynamoDBException):  # the client is to hear why its request was refused
                logger.exception("Quota not refunded")

    def _is_full(self, quota: int) -> bool:
        return self.stored + self.unreported >= quota

    def _add(self, amount: int) -> None:
        self._note(add_to_counter(self.counter, str(self.window), amount, (self.window + 2) * _WINDOW_S))

    def _note(self, stored: int) -> None:
        self.stored, self.seen_s = stored, times.now().timestamp()


_lock = threading.Lock()  # a function serves one request at a time, but the local server has threads
_usage: dict[int, dict[str, _Usage]] = {}  # of the present minute only, by app


def spend(app_id: str, caller: Caller) -> Callable[[], None]:
    """Counts one write against the app's present minute, and returns the function that refunds it.

    Operators have no quota.
    """
    if caller.may(ADMIN):
        return lambda: None
    return _taken(app_id, _quota(caller), "The app's quota of {:,} writes a minute is used up").refund


@contextmanager
def spending(caller: Caller, units: int = 1) -> Iterator[None]:
    """Counts routing against the key's own minute. A request may start while any of the quota is left."""
    if caller.may(ADMIN):
        yield
        return
    # No app's id has a slash.
    usage = _taken(f"key/{caller.key_id}", _quota(caller), "The key's quota of {:,} a minute is used up")
    try:
        yield
    except Exception:
        usage.refund()
        raise
    if units > 1:
        usage.take_more(units - 1, _quota(caller))


def _quota(caller: Caller) -> int:
    return caller.writes_per_minute or settings.app_quota()


def _taken(owner: str, quota: int, refusal: str) -> _Usage:
    with _lock:
        window, elapsed_s = divmod(int(times.now().timestamp()), _WINDOW_S)
        if window not in _usage:
            _usage.clear()
        usage = _usage.setdefault(window, {}).setdefault(owner, _Usage(f"quota#{owner}", window))
    if not usage.take(quota):
        count("RequestsOverQuota")
        raise OverQuota(refusal.format(quota), _WINDOW_S - elapsed_s)
    return usage


def forget() -> None:
    """Drops what this process has counted, as a new one would start."""
    with _lock:
        _usage.clear()


def add_to_counter(name: str, period: str, amount: int, expires_s: int) -> int:
    """Adds to a shared counter and returns the new total. It is in the index table, which has no stream."""
    row = CounterRow(_counter_partition(name, period), "-")
    row.update([CounterRow.total.add(amount), CounterRow.expires_at.set(expires_s)])
    return int(row.total)


def add_one(name: str, period: str, expires_s: int) -> int:
    """Adds one to a shared counter and returns the new total."""
    return add_to_counter(name, period, 1, expires_s)


def read_counter(name: str, period: str) -> int:
    return sum(
        int(row.total) for row in CounterRow.query(_counter_partition(name, period), consistent_read=True)
    )


def _counter_partition(name: str, period: str) -> str:
    """Each period has its own partition, so a busy counter does not stay on one of DynamoDB's."""
    return f"{name}#{period}"
