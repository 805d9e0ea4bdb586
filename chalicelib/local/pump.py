"""Feeds streams, queues and schedules into the handlers that a Chalice app has registered for them."""

import re
from collections import deque
from collections.abc import Mapping, Sequence

from chalice.app import (
    BaseEventSourceConfig,
    Chalice,
    DynamoDBEventConfig,
    ScheduledEventConfig,
    SQSEventConfig,
)

from chalicelib.local.backends import LocalQueue, LocalTable
from chalicelib.local.sources import (
    Failure,
    Function,
    Pattern,
    QueueSource,
    ScheduleSource,
    StreamSource,
    rate_period_s,
)

_FAILURES_KEPT = 1000
_MOST_ROUNDS = 200


class Pump:
    """Delivers events to handlers. Each step runs in the caller's thread and counts what it delivered.

    `twice` repeats every delivery, as AWS may. `background.pumping` runs the same sources on threads.
    """

    def __init__(
        self,
        app: Chalice,
        tables: Mapping[str, LocalTable],
        queues: Mapping[str, LocalQueue],
        stream_filters: Mapping[str, Sequence[Pattern]] | None = None,
    ) -> None:
        """`stream_filters` are by function, as Chalice's decorators cannot hold them."""
        self.tables, self._stream_filters = tables, stream_filters or {}
        self.stream_sources: list[StreamSource] = []
        self.queue_sources: list[QueueSource] = []
        self.schedule_sources: list[ScheduleSource] = []
        self._failures: deque[Failure] = deque(maxlen=_FAILURES_KEPT)
        for config in app.event_sources:
            function = Function(config.name, app.handler_map[config.name], self._failures.append)
            self._connect(config, function, queues)

    def _connect(
        self, config: BaseEventSourceConfig, function: Function, queues: Mapping[str, LocalQueue]
    ) -> None:
        match config:
            case DynamoDBEventConfig():
                table_id = _logical_id(config.stream_arn, "StreamArn", self.tables)
                patterns = self._stream_filters.get(config.name, ())
                self.stream_sources.append(StreamSource(function, table_id, config.batch_size, patterns))
            case SQSEventConfig():
                queue_id = _logical_id(config.queue_arn, "Arn", queues)
                limits = config.batch_size, config.maximum_concurrency
                self.queue_sources.append(QueueSource(function, queue_id, queues[queue_id], *limits))
            case ScheduledEventConfig(schedule_expression=rate):
                period_s = rate_period_s(rate if isinstance(rate, str) else rate.to_string())
                self.schedule_sources.append(ScheduleSource(function, period_s))
            case _:
                raise NotImplementedError(f"The local stack has no event source for {config.name}")

    @property
    def failures(self) -> list[Failure]:
        """The invocations that raised or reported failed records, oldest first."""
        return list(self._failures)

    def drain(self, *, twice: bool = False) -> None:
        """Run until nothing is ready. A failed stream record waits for the next call."""
        self.expire()
        for schedule in self.schedule_sources:
            if schedule.is_due():
                schedule.fire()
        stalled: set[str] = set()
        for _ in range(_MOST_ROUNDS):
            self.collect_changes()
            delivered = 0
            for stream in self.stream_sources:
                if stream.function.name not in stalled:
                    delivered += stream.deliver(twice=twice)
                if stream.backlog:
                    stalled.add(stream.function.name)
            delivered += sum(_deliver_ready(source, twice) for source in self.queue_sources)
            if not delivered:
                return
        raise RuntimeError(f"The handlers were still making work for each other after {_MOST_ROUNDS} rounds")

    def stream(self, *, twice: bool = False) -> int:
        """Deliver the changes written so far."""
        self.collect_changes()
        return sum(source.deliver(twice=twice) for source in self.stream_sources)

    def queue(self, name: str, *, twice: bool = False) -> int:
        """Deliver the messages that are ready in one queue, such as `routes`."""
        sources = {source.queue_id: source for source in self.queue_sources}
        return _deliver_ready(sources[f"{name.title()}Queue"], twice)

    def schedules(self) -> None:
        """Fire every schedule, due or not."""
        for schedule in self.schedule_sources:
            schedule.fire()

    def expire(self) -> int:
        """Delete the items whose time to live has passed."""
        return sum(table.expire() for table in self.tables.values())

    def collect_changes(self) -> None:
        """Move the tables' stream records to the backlogs of their handlers."""
        for table_id, table in self.tables.items():
            changes = table.take_changes()
            for source in self.stream_sources:
                if source.table_id == table_id:
                    source.backlog.extend(filter(source.wants, changes))


def _deliver_ready(source: QueueSource, twice: bool) -> int:
    # Receiving everything first leaves what the handler sends to its own queue for the next step.
    batches = list(iter(lambda: source.queue.receive(source.batch_size), []))
    for batch in batches:
        source.deliver(batch, twice=twice)
    return sum(map(len, batches))


def _logical_id(reference: str | None, attribute: str, known: Mapping[str, object]) -> str:
    match = re.fullmatch(rf"\$\{{(\w+)\.{attribute}\}}", reference or "")
    if match is None or match[1] not in known:
        raise ValueError(f"Expected ${{LogicalId.{attribute}}} naming one of {list(known)}, not {reference}")
    return match[1]
