"""Structured logs, metrics and the correlation id that follows a change from request to callback."""

import re
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from aws_lambda_powertools import Logger
from aws_lambda_powertools.metrics import EphemeralMetrics, MetricUnit

logger = Logger(service="waypost", utc=True)

_SAFE_ID = re.compile(r"[\w.:=-]{1,128}", re.ASCII)
_correlation_id: ContextVar[str] = ContextVar("correlation_id", default="")
_counts: ContextVar[Counter[str] | None] = ContextVar("counts", default=None)


def correlation_id() -> str:
    """The id of the present request or message. It is empty outside a unit of work."""
    return _correlation_id.get()


def note_key(key_id: str | None) -> None:
    """Names the caller's key in the rest of this unit of work's log lines."""
    logger.thread_safe_append_keys(key_id=key_id)


def count(metric: str, amount: int = 1) -> None:
    """Adds to a CloudWatch metric, which is written when the unit of work ends."""
    counts = _counts.get()
    if counts is not None and amount:
        counts[metric] += amount


@contextmanager
def unit_of_work(inherited_id: str | None) -> Iterator[None]:
    """Scopes one request or message. The state is per thread, as `waypost serve` runs many at once."""
    identifier = inherited_id if inherited_id and _SAFE_ID.fullmatch(inherited_id) else str(uuid.uuid4())
    counts: Counter[str] = Counter()
    id_token, counts_token = _correlation_id.set(identifier), _counts.set(counts)
    logger.thread_safe_append_keys(correlation_id=identifier)
    try:
        yield
    finally:
        _flush(counts)
        logger.thread_safe_remove_keys(["correlation_id", "key_id"])
        _correlation_id.reset(id_token)
        _counts.reset(counts_token)


def _flush(counts: Counter[str]) -> None:
    if not counts:
        return
    metrics = EphemeralMetrics(namespace="Waypost", service="waypost")
    for name, amount in counts.items():
        metrics.add_metric(name, MetricUnit.Count, amount)
    metrics.add_metadata("correlation_id", correlation_id())
    metrics.flush_metrics()
