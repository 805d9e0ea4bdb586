"""What callbacks cost, at sizes that run in seconds."""

import math
from datetime import timedelta

import pytest
from botocore.client import BaseClient

from chalicelib.messaging import fan_out
from tests.benchmarks import subscribers
from tests.support.meter import _size


@pytest.mark.slow
def test_an_invocations_work_does_not_grow_with_the_subscribers(service, block, monkeypatch):
    monkeypatch.setattr(fan_out, "PAGE", 24)
    monkeypatch.setattr(fan_out, "CHUNK", 2)

    outcome = subscribers.measure(service, block, 80)

    assert outcome.reached == 80
    assert outcome.most_calls["notifications"] <= 10 * (fan_out.CHUNK + 3)
    assert outcome.calls <= 10 * 80


def test_one_callback_takes_eleven_calls_and_eight_write_units(service, block, monkeypatch):
    pump, call, calls = service.stack.pump, BaseClient._make_api_call, []
    service.subscribe(service.plan(block["A"], block["D"]).url)
    service.settle()
    service.close(block.road("BC"))
    while pump.stream() + pump.queue("routes"):
        pass

    def noted(client, operation, parameters):
        calls.append((operation, parameters.get("Item", {})))
        return call(client, operation, parameters)

    monkeypatch.setattr(BaseClient, "_make_api_call", noted)
    steps = pump.queue("notifications"), pump.stream(), pump.queue("deliveries"), pump.stream()

    assert (steps, len(service.listener.received), len(calls)) == ((1, 1, 1, 0), 1, 11)
    writes = [item for operation, item in calls if operation in ("PutItem", "DeleteItem", "BatchWriteItem")]
    table_units = sum(max(1, math.ceil(_size(item) / 1024)) for item in writes)
    due_index_units = 2 * sum("due_at" in item for item in writes)  # to enter it, and to leave it
    assert table_units + due_index_units == 8

    service.clock.shift(timedelta(days=2))
    pump.expire()
    pump.collect_changes()
    assert not [
        each for each in pump.stream_sources[0].backlog if "delivery#" in str(each["dynamodb"]["Keys"])
    ]
