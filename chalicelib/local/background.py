"""Runs a pump's sources on threads, as Lambda runs them side by side."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from chalicelib.errors import Unavailable
from chalicelib.local.emulator import activity
from chalicelib.local.pump import Pump
from chalicelib.local.sources import StreamSource
from chalicelib.notify import concurrency

log = logging.getLogger(__name__)

type Chore = Callable[[], None]

# A write wakes the dispatcher at once. The poll is for what the clock alone makes ready.
_POLL_S = 0.25
_STREAM_RETRY_S = 1.0
_HOUSEKEEPING_S = 60
_DEFAULT_CONCURRENCY = 64
_SHUTDOWN_GRACE_S = 3.0


@contextmanager
def pumping(
    pump: Pump, *, each_turn: Chore = lambda: None, each_minute: Chore = lambda: None
) -> Iterator[None]:
    """Runs the pump on threads for the length of a `with`.

    Both chores run on the thread that collects changes, and `each_turn` once more at the end.
    """
    dispatcher = _Dispatcher(pump, each_turn, each_minute)
    thread = threading.Thread(target=dispatcher.run, name="pump", daemon=True)
    thread.start()
    try:
        yield
    finally:
        dispatcher.stopping.set()
        activity.set()
        thread.join()


class _Dispatcher:
    """Starts a thread for each invocation and never waits for one, so a slow handler delays no other."""

    def __init__(self, pump: Pump, each_turn: Chore, each_minute: Chore) -> None:
        self.stopping = threading.Event()
        self._pump = pump
        self._each_turn, self._each_minute = each_turn, each_minute
        self._running: dict[object, str] = {}  # an invocation's token, and its function's name
        self._finished = threading.Condition()
        self._housekeeping_due_s = 0.0

    def run(self) -> None:
        while True:
            activity.clear()
            if self.stopping.is_set():
                break
            self._try(self._dispatch)
            activity.wait(_POLL_S)
        with self._finished:
            self._finished.wait_for(lambda: not self._running, _SHUTDOWN_GRACE_S)
        self._try(self._each_turn)

    def _try(self, work: Chore) -> None:
        try:
            work()
        except Unavailable as error:  # such as a full disk
            log.error("The workers are waiting: %s", error)
            self.stopping.wait(_STREAM_RETRY_S)

    def _dispatch(self) -> None:
        self._each_turn()
        self._keep_house()
        self._pump.collect_changes()
        for stream in self._pump.stream_sources:
            if not self._invocations(stream.function.name) and stream.backlog:
                self._start(stream.function.name, partial(self._deliver_stream, stream))
        for schedule in self._pump.schedule_sources:
            if not self._invocations(schedule.function.name) and schedule.is_due():
                self._start(schedule.function.name, schedule.fire)
        for source in self._pump.queue_sources:
            limit = source.maximum_concurrency or _DEFAULT_CONCURRENCY
            # One message to a batch, as the rest of a batch would wait behind a slow one. What is over a
            # receiver's limit stays queued: here, putting it back would take the relay's and the API's CPU.
            receive = partial(source.queue.receive, 1, concurrency.most_in_flight())
            while self._invocations(source.function.name) < limit and (batch := receive()):
                self._start(source.function.name, partial(source.deliver, batch))

    def _keep_house(self) -> None:
        if time.monotonic() >= self._housekeeping_due_s:
            self._housekeeping_due_s = time.monotonic() + _HOUSEKEEPING_S
            self._pump.expire()
            self._each_minute()
            for table in self._pump.tables.values():
                table.forget_empty_partitions()

    def _deliver_stream(self, stream: StreamSource) -> None:
        stream.deliver()
        if stream.failed_attempts:
            self.stopping.wait(_STREAM_RETRY_S)

    def _invocations(self, function_name: str) -> int:
        with self._finished:
            return sum(name == function_name for name in self._running.values())

    def _start(self, function_name: str, work: Callable[[], None]) -> None:
        token = object()

        def run() -> None:
            try:
                work()
            finally:
                with self._finished:
                    del self._running[token]
                    self._finished.notify()
                activity.set()

        with self._finished:
            self._running[token] = function_name
        threading.Thread(target=run, name=function_name, daemon=True).start()
