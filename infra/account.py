"""Fits a stage to its account's Lambda quotas."""

import re
from collections.abc import Callable, Mapping

import boto3
from botocore.exceptions import ClientError

from infra import concurrency
from infra.parameters import DELIVERIES_WANTED, MEMORY_CAPS

type Progress = Callable[[str], None]

_DELIVERIES = concurrency.parameter_for("deliveries")
_MEMORY_REFUSED = re.compile(r"MemorySize.{0,80}less than or equal to (\d+)")


def fitted(
    stack_name: str, values: Mapping[str, str], earlier: Mapping[str, str], progress: Progress
) -> dict[str, str]:
    """The parameter values, with the workers' caps fitted to the account's quota.

    `earlier` are the stack's parameters, if it exists.
    """
    quota = _unreserved_concurrency(progress)
    asked = int({**earlier, **values}.get("Concurrency", concurrency.USUAL_QUOTA))
    total = asked if quota is None else min(asked, quota)
    deliveries = (
        values.get(_DELIVERIES)
        or earlier.get(DELIVERIES_WANTED.name)
        or earlier.get(_DELIVERIES, DELIVERIES_WANTED.default)
    )
    allocation = concurrency.allocate(total, int(deliveries))

    if allocation.is_safe:
        progress(f"Of {total:,} invocations at once, the workers may take {allocation.workers:,}")
    else:
        remedy = (
            "a larger --concurrency" if total != quota else "more concurrent executions in Service Quotas"
        )
        progress(
            f"Warning: the workers cannot be held to fewer than {allocation.workers} invocations at once, "
            f"and this stage has {total}. Under load, requests may fail and messages become dead letters. "
            f"Ask for {remedy}, {concurrency.least_safe_quota()} at least, and deploy again"
        )
    if (allowed := allocation.parameters[_DELIVERIES]) != deliveries:
        progress(f"Callbacks in flight are held to {allowed}, not {deliveries}, to leave room for the API")
    if quota is not None:
        _warn_of_neighbours(stack_name, quota, allocation.workers, progress)
        if quota < concurrency.USUAL_QUOTA and not earlier and "MaxMemory" not in values:
            progress("An account with this quota may also be held to 512 MB: if so, use --max-memory 512")
    return {**values, **allocation.parameters, DELIVERIES_WANTED.name: deliveries}


def memory_advice(failure: str) -> str | None:
    """Advice on `--max-memory`, if the failure names the account's limit. No API gives that limit."""
    found = _MEMORY_REFUSED.search(failure)
    fitting = [cap for cap in MEMORY_CAPS if found and cap <= int(found[1])]
    if not found or not fitting:
        return None
    return f"This account allows a function {found[1]} MB. Deploy again with --max-memory {fitting[-1]}"


def _unreserved_concurrency(progress: Progress) -> int | None:
    try:
        limits = boto3.client("lambda").get_account_settings()["AccountLimit"]
    except ClientError as error:
        code = error.response.get("Error", {}).get("Code")
        progress(f"Warning: Lambda's quota could not be read ({code}), so --concurrency is taken on trust")
        return None
    return int(limits["UnreservedConcurrentExecutions"])


def _warn_of_neighbours(stack_name: str, quota: int, own: int, progress: Progress) -> None:
    try:
        pages = list(boto3.client("cloudformation").get_paginator("describe_stacks").paginate())
    except ClientError:  # credentials may be limited to their own stack
        return
    others = {}
    for stack in (stack for page in pages for stack in page["Stacks"]):
        name = stack["StackName"]
        parameters = {each["ParameterKey"]: each["ParameterValue"] for each in stack.get("Parameters", [])}
        is_running = stack["StackStatus"] not in ("ROLLBACK_COMPLETE", "DELETE_COMPLETE")
        if name.startswith("waypost-") and name != stack_name and _DELIVERIES in parameters and is_running:
            others[name] = concurrency.workers_in(parameters)
    if others and (workers := own + sum(others.values())) > quota - concurrency.api_share(quota):
        progress(
            f"Warning: with {', '.join(sorted(others))}, workers may take {workers:,} of the account's "
            f"{quota:,} invocations. Divide those between the stages with --concurrency"
        )
