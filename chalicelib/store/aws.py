"""Shared AWS clients, made on first use, and a pool for calls that can run side by side."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from botocore.session import Session
    from mypy_boto3_s3 import S3Client
    from mypy_boto3_sns import SNSClient
    from mypy_boto3_sqs import SQSClient

PARALLEL_CALLS = 16

_pool = ThreadPoolExecutor(PARALLEL_CALLS, thread_name_prefix="aws")
_clients: dict[tuple[str, str | None], Any] = {}  # by service and region
_creating = threading.Lock()
_in_pool = ContextVar("in_pool", default=False)


def dynamodb() -> Any:
    """The shared DynamoDB client. `models.LONGEST_WRITE_S` follows from its timeouts and attempts."""
    return _client("dynamodb", connect_s=1, read_s=4, attempts=4)


def s3() -> S3Client:
    return cast("S3Client", _client("s3"))


def sns() -> SNSClient:
    return cast("SNSClient", _client("sns"))


def sqs() -> SQSClient:
    return cast("SQSClient", _client("sqs"))


def in_parallel[A, R](call: Callable[[A], R], arguments: Iterable[A]) -> list[R]:
    """The results of `call` for each argument. The calls run on threads, in the caller's unit of work."""
    pending = list(arguments)
    if len(pending) == 1 or _in_pool.get():  # a pool's thread that waited for the pool could wait for ever
        return list(map(call, pending))
    context = copy_context()
    context.run(_in_pool.set, True)
    futures = [_pool.submit(context.copy().run, call, argument) for argument in pending]
    wait(futures)  # also after a failure, so that no call outlives its request
    return [future.result() for future in futures]


def _client(service: Any, connect_s: int = 2, read_s: int = 10, attempts: int = 3) -> Any:
    key = service, os.environ.get("AWS_DEFAULT_REGION")
    if key not in _clients:
        from botocore.config import Config

        config = Config(
            connect_timeout=connect_s,
            read_timeout=read_s,
            retries={"mode": "standard", "total_max_attempts": attempts},
            max_pool_connections=PARALLEL_CALLS,
            parameter_validation=service != "dynamodb",  # as PynamoDB has it, for speed
        )
        with _creating:  # a session is not thread-safe, though its clients are
            if key not in _clients:
                _clients[key] = _session().create_client(service, config=config)
    return _clients[key]


@cache
def _session() -> Session:
    """The shared botocore session. Importing boto3 instead would add a tenth to a cold start."""
    from botocore.session import get_session

    return get_session()
