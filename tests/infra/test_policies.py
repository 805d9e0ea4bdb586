import os

import pytest

from chalicelib.messaging import timers
from chalicelib.store import spill
from infra.policies import STATEMENTS
from tests.infra.story import use_every_function
from tests.support import policies
from tests.support.policies import Call


@pytest.mark.slow
def test_every_function_works_within_its_policy_even_when_every_item_spills(service, block, monkeypatch):
    monkeypatch.setattr(spill, "LARGEST_INLINE_BYTES", 0)
    with policies.recording() as calls:
        use_every_function(service, block)

    assert {call.function for call in calls} == STATEMENTS.keys()
    assert policies.refused(calls, service.stack) == []


def test_calls_from_a_thread_pool_count_as_their_functions(service, block, monkeypatch):
    monkeypatch.setattr(timers, "FEW_ROWS", 0)
    service.subscribe(service.plan(block["A"], block["D"]).url)
    with policies.recording() as calls:
        service.stack.pump.schedules()

    assert {(call.function, call.action, call.resource.partition("/")[2]) for call in calls} >= {
        ("tick", "dynamodb:Query", os.environ["WAYPOST_TABLE"] + "/index/due")
    }


def test_a_call_that_the_policy_lacks_fails_the_test(service):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(STATEMENTS, "tick", [])
        failure = pytest.raises(pytest.fail.Exception, match=r"tick: dynamodb:Scan on .*/index/due")
        with failure, policies.enforced(service.stack):
            service.stack.pump.schedules()


def test_an_action_is_allowed_only_on_its_own_resources(stack):
    bucket = stack.resources["Bucket"].attributes["Arn"]
    spilling, replacing_the_map = (Call("api", "s3:PutObject", f"{bucket}/{k}/1") for k in ("items", "maps"))
    assert policies.refused({spilling, replacing_the_map}, stack) == [replacing_the_map]
