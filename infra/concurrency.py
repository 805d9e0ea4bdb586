"""Divides an account's Lambda concurrency between the workers and the API.

Each worker is capped at its trigger, and the API has what is left. Reserving concurrency for the API would
also cap it, and Lambda refuses any reservation in an account with a small quota.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from infra.template import Json

USUAL_QUOTA = 1000

# Invocations at once, under the usual quota.
QUEUE_WORKERS = {
    "routes": 100,
    "notifications": 50,
    "deliveries": 500,
    "tracking": 100,
    "geometry": 50,
    "feeds": 10,
}
_RELAYS_PER_SHARD = 4  # each publishes one change at a time; an item's changes stay in order

_SHARDS = 4  # of a new on-demand table's stream
_TICKS = 1
_STEPS = 1000


@dataclass(frozen=True, slots=True)
class _Limit:
    """One trigger's setting, and the range that Lambda allows for it."""

    parameter: str
    usual: int
    least: int
    most: int
    invocations_each: int = 1

    def scaled(self, factor: float) -> int:
        return max(self.least, min(self.most, int(self.usual * factor)))


@dataclass(frozen=True, slots=True)
class Allocation:
    """The workers' caps, and what they leave for the API."""

    parameters: dict[str, str]
    workers: int
    api: int  # what is left when every worker is busy: 0 if the workers' minimum is more than there is
    is_safe: bool  # whether that is the API's whole share


def parameter_for(worker: str) -> str:
    """The name of the template parameter that caps a worker."""
    names = {"relay": "RelaysPerShard", "deliveries": "DeliveryConcurrency"}
    return names.get(worker, f"{worker.title()}Concurrency")


_DELIVERIES = parameter_for("deliveries")
_LIMITS = (
    _Limit(parameter_for("relay"), _RELAYS_PER_SHARD, 1, 10, _SHARDS),
    *(_Limit(parameter_for(name), usual, 2, 1000) for name, usual in QUEUE_WORKERS.items()),
)


def declarations() -> Json:
    """The template's parameters, except that for deliveries, which is also an option."""
    return {
        each.parameter: {
            "Type": "Number",
            "Description": "Invocations at once. `waypost deploy` works this out.",
            "Default": str(each.usual),
            "MinValue": each.least,
            "MaxValue": each.most,
        }
        for each in _LIMITS
        if each.parameter != _DELIVERIES
    }


def workers_in(parameters: Mapping[str, str]) -> int:
    """How many invocations the workers of a stack with these parameters may take."""
    return _TICKS + sum(
        int(parameters.get(each.parameter, each.usual)) * each.invocations_each for each in _LIMITS
    )


def api_share(total: int) -> int:
    """The concurrency to leave for the API: half of a small quota, and 15% of a large one."""
    return max(min(total // 2, 100), total * 15 // 100)


def allocate(total: int, deliveries: int) -> Allocation:
    """The largest caps, in their usual proportions, that leave the API its share of `total`."""
    growth = max(1, total / USUAL_QUOTA)
    for step in range(_STEPS, -1, -1):
        fraction = step / _STEPS
        parameters = {each.parameter: str(each.scaled(growth * fraction)) for each in _LIMITS}
        parameters[_DELIVERIES] = str(max(2, int(deliveries * fraction)))
        left = total - workers_in(parameters)
        if left >= api_share(total):
            break
    return Allocation(parameters, workers_in(parameters), max(0, left), left >= api_share(total))


def least_safe_quota() -> int:
    """The smallest quota that leaves the API its part when every worker is at its minimum."""
    return next(total for total in range(2, USUAL_QUOTA) if allocate(total, 2).is_safe)
