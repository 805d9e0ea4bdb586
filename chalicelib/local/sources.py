"""Lambda's event sources: each feeds one handler from a stream, a queue or a schedule."""

import copy
import logging
import re
import time
import uuid
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from chalicelib.local.backends import LocalQueue, Record
from chalicelib.local.context import LambdaContext
from chalicelib.local.isolation import ACCOUNT_ID, REGION

type Pattern = Mapping[str, Any]

STREAM_ATTEMPTS = 10
_UNIT_S = {"minute": 60, "hour": 3600, "day": 86400}


def matches(pattern: Pattern, event: Any) -> bool:
    """Whether an event passes a Lambda event filter. Only exact values and `exists` are supported."""
    members = event if isinstance(event, Mapping) else {}
    return all(
        matches(wanted, members.get(name))
        if isinstance(wanted, Mapping)
        else any(_holds(rule, members, name) for rule in wanted)
        for name, wanted in pattern.items()
    )


def _holds(rule: Any, members: Mapping[str, Any], name: str) -> bool:
    is_leaf = name in members and not isinstance(members[name], Mapping)  # `exists` sees nothing else
    match rule:
        case {"exists": bool(wanted)}:
            return is_leaf == wanted
        case str():
            return is_leaf and members[name] == rule
    raise NotImplementedError(f"The local stack cannot filter by {rule}")


log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Failure:
    """An invocation that raised `error`, or that reported `records` as failed."""

    handler: str
    records: list[Record]
    error: Exception | None = None


@dataclass(frozen=True, slots=True)
class Function:
    """A Lambda function's handler, and where its failures are reported."""

    name: str
    handler: Callable[[Any, Any], Any]
    on_failure: Callable[[Failure], None]

    def invoke(self, event: dict[str, Any], identify: Callable[[Record], str] = str) -> list[Record]:
        """Call the handler, and return the event's records that failed."""
        records: list[Record] = event.get("Records", [])
        try:
            response = self.handler(copy.deepcopy(event), LambdaContext(self.name))
            failed = _reported_failures(response, {identify(record): record for record in records})
        except Exception as error:
            log.exception("%s failed", self.name)
            self.on_failure(Failure(self.name, records, error))
            return records
        if failed:
            self.on_failure(Failure(self.name, failed))
        return failed


def _reported_failures(response: Any, records: dict[str, Record]) -> list[Record]:
    reports = response.get("batchItemFailures") if isinstance(response, dict) else None
    failed = {report["itemIdentifier"] for report in reports or []}
    if unknown := failed - records.keys():
        raise ValueError(f"batchItemFailures names records that are not in the batch: {unknown}")
    return [record for identifier, record in records.items() if identifier in failed]


@dataclass(slots=True)
class StreamSource:
    """Feeds a stream to a handler in order.

    A failed record holds back the rest until it passes or is given up.
    """

    function: Function
    table_id: str
    batch_size: int
    patterns: Sequence[Pattern] = ()
    backlog: deque[Record] = field(default_factory=deque)
    failed_attempts: int = 0  # of the record at the front

    def wants(self, record: Record) -> bool:
        return not self.patterns or any(matches(pattern, record) for pattern in self.patterns)

    def deliver(self, *, twice: bool = False) -> int:
        """Hand the backlog over until it is empty or a record fails. Counts the records handed over."""
        delivered = 0
        # By index: another thread may append meanwhile, which would break an iterator.
        while batch := [self.backlog[i] for i in range(min(self.batch_size, len(self.backlog)))]:
            delivered += len(batch)
            failed = self.function.invoke({"Records": batch}, _sequence_number)
            if twice and not failed:
                failed = self.function.invoke({"Records": batch}, _sequence_number)
            for _ in range(batch.index(failed[0]) if failed else len(batch)):
                self._advance()
            if failed:
                self.failed_attempts += 1
                if self.failed_attempts < STREAM_ATTEMPTS:
                    break
                self._isolate_front()
        return delivered

    def _isolate_front(self) -> None:
        """Tries the first record alone, as AWS's bisecting does, so that none is lost for another's fault."""
        record = self.backlog[0]
        if self.function.invoke({"Records": [record]}, _sequence_number):
            log.error("%s gave up on the change to %s", self.function.name, record["dynamodb"]["Keys"])
        self._advance()

    def _advance(self) -> None:
        self.backlog.popleft()
        self.failed_attempts = 0


def _sequence_number(record: Record) -> str:
    return str(record["dynamodb"]["SequenceNumber"])


@dataclass(frozen=True, slots=True)
class QueueSource:
    """Feeds a queue to a handler."""

    function: Function
    queue_id: str
    queue: LocalQueue
    batch_size: int
    maximum_concurrency: int | None

    def deliver(self, batch: list[Record], *, twice: bool = False) -> None:
        """Hand received messages over. Those that fail come back after their visibility timeout."""
        for _ in range(2 if twice else 1):
            failed = self.function.invoke({"Records": batch}, lambda record: record["messageId"])
        for record in batch:
            if record not in failed:
                self.queue.delete(record)


@dataclass(slots=True)
class ScheduleSource:
    """Calls a handler at a fixed rate."""

    function: Function
    period_s: int
    last_run_s: float | None = None

    def is_due(self) -> bool:
        # A clock that was set back must not silence the schedule.
        return self.last_run_s is None or abs(time.time() - self.last_run_s) >= self.period_s

    def fire(self) -> None:
        self.last_run_s = time.time()
        self.function.invoke(
            {
                "version": "0",
                "id": str(uuid.uuid4()),
                "detail-type": "Scheduled Event",
                "source": "aws.events",
                "account": ACCOUNT_ID,
                "time": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
                "region": REGION,
                "resources": [f"arn:aws:events:{REGION}:{ACCOUNT_ID}:rule/{self.function.name}"],
                "detail": {},
            }
        )


def rate_period_s(expression: str) -> int:
    rate = re.fullmatch(r"rate\((\d+) (minute|hour|day)s?\)", expression)
    if rate is None:
        raise NotImplementedError(f"The local stack runs only rate schedules, not {expression}")
    return int(rate[1]) * _UNIT_S[rate[2]]
