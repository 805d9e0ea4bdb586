"""moto in this process, made safe for threads and fit to run for days."""

import inspect
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any

from botocore.awsrequest import AWSPreparedRequest
from moto import mock_aws
from moto.core.base_backend import BackendDict, BaseBackend
from moto.core.model_instances import model_data
from moto.core.models import botocore_stubber
from moto.dynamodb.models.table import Table
from moto.dynamodb.models.utilities import dynamo_json_dump
from moto.dynamodb.responses import DynamoResult
from moto.sns.models import sns_backends
from moto.sqs.models import SQSBackend

from chalicelib.local.isolation import ACCOUNT_ID, REGION

# moto is not thread-safe. Every call holds this, as must all code that touches moto's state directly.
lock = threading.RLock()

# Set after each call that may have left work for the pump.
activity = threading.Event()

_commits: list[Callable[[], None]] = []

_READ = re.compile(rb"\.(Query|Scan|GetItem|BatchGetItem)$")


@cache
def start() -> None:
    """Answer every AWS call from moto until the process ends.

    There is no way back: a worker that outlives its stack must fail here, not call the real service.
    """
    mock_aws().start()
    botocore_stubber.process_request = _serialised(botocore_stubber.process_request)  # type: ignore[method-assign,assignment]
    Table.query = _within_partition(Table.query)  # type: ignore[method-assign]
    DynamoResult.execute_result = _written_directly(DynamoResult.execute_result)  # type: ignore[method-assign]
    SQSBackend.is_message_valid_based_on_retention_period = _is_retained  # type: ignore[method-assign,assignment]
    # moto would build a service's URL table afresh for each call.
    BaseBackend.urls = property(cache(BaseBackend.urls.fget))  # type: ignore[method-assign,assignment,attr-defined]
    # moto would keep every item, record and message ever made, for a dashboard.
    for service in ("dynamodb", "sqs", "sns"):
        for model in model_data[service].values():
            model.instances_tracked = deque(maxlen=0)  # type: ignore[attr-defined]


@contextmanager
def changing() -> Iterator[None]:
    """Holds the lock for code that may change moto's state, and has the changes saved before it lets go."""
    with lock:
        try:
            yield
        finally:
            for commit in _commits:
                commit()


@contextmanager
def committing(commit: Callable[[], None]) -> Iterator[None]:
    """Ends every call with `commit`. If that raises, so does the call."""
    with lock:
        _commits.append(commit)
    try:
        yield
    finally:
        with lock:
            _commits.remove(commit)


def discard_everything() -> None:
    with lock:
        BackendDict.reset()


def _serialised(process: Callable[[AWSPreparedRequest], Any]) -> Callable[[AWSPreparedRequest], Any]:
    def process_alone(request: AWSPreparedRequest) -> Any:
        with changing():
            response = process(request)
            for topic in sns_backends[ACCOUNT_ID][REGION].topics.values():
                topic.sent_notifications.clear()
        if response is None:
            # botocore takes None to mean "send it over the network".
            raise RuntimeError(f"The local stack does not emulate {request.url}")
        if not _is_read(request):
            activity.set()
        return response

    return process_alone


def _is_read(request: AWSPreparedRequest) -> bool:
    target = request.headers.get("X-Amz-Target", b"")
    return bool(_READ.search(target.encode() if isinstance(target, str) else target))


def _is_retained(backend: SQSBackend, queue_name: str, message: Any) -> bool:
    """Replaces moto's check of retention, which counts the whole queue three times for each message."""
    queue: Any = backend.get_queue(queue_name)
    return bool(message.sent_timestamp / 1000 + queue.message_retention_period > time.time())


def _written_directly(write: Callable[..., Any]) -> Callable[..., Any]:
    """Writes a read's JSON directly. moto would walk the service's model for each attribute of each row."""

    def written(result: DynamoResult, context: Any) -> Any:
        if context.operation_model.name not in ("Query", "GetItem", "BatchGetItem"):
            return write(result, context)
        return 200, {"Content-Type": "application/x-amz-json-1.0"}, dynamo_json_dump(result.result)

    return written


def _within_partition(query: Callable[..., Any]) -> Callable[..., Any]:
    """Shows moto's query only the rows that can match, as it would sort the whole table."""
    parameters = inspect.signature(query)

    @wraps(query)
    def narrowed(table: Table, hash_key: Any, *args: Any, **kwargs: Any) -> Any:
        if not table.has_range_key:
            return query(table, hash_key, *args, **kwargs)
        everything = table.items
        given = parameters.bind(table, hash_key, *args, **kwargs).arguments
        index = next((index for index in table.global_indexes if index.name == given.get("index_name")), None)
        if index is None:
            rows = everything.get(hash_key, {})
            if given["range_comparison"] == "BEGINS_WITH" and not given.get("index_name"):
                prefix = given["range_objs"][0].value
                rows = {key: row for key, row in rows.items() if key.value.startswith(prefix)}
            candidates = {hash_key: rows}
        else:
            indexed = index.schema[0]["AttributeName"]
            candidates = {
                partition: {key: item for key, item in items.items() if indexed in item.attrs}
                for partition, items in everything.items()
            }
        table.items = candidates  # type: ignore[assignment]
        try:
            return query(table, hash_key, *args, **kwargs)
        finally:
            table.items = everything

    return narrowed
