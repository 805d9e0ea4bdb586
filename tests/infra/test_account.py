"""Fitting a stage to the account's quotas."""

import boto3
import pytest

from infra import concurrency
from infra.account import fitted, memory_advice
from infra.cloudformation import DeployFailed, Stack
from tests.infra.conftest import stored_parameters
from tests.support.drawn import draw

pytestmark = pytest.mark.filterwarnings("ignore:Tried to parse AWS")

REFUSED = (
    "ApiFunction: Resource handler returned message: \"'MemorySize' value failed to satisfy constraint: "
    'Member must have value less than or equal to {} (Service: Lambda, Status Code: 400)"'
)


def fit(values=None, earlier=None):
    said = []
    return fitted("waypost-dev", values or {}, earlier or {}, said.append), "\n".join(said)


@pytest.mark.parametrize("deliveries", [2, 500, 1000])
@pytest.mark.parametrize("total", [concurrency.least_safe_quota(), 50, 100, 400, 999, 1000, 3000, 100_000])
def test_busy_workers_leave_the_api_its_share(total, deliveries):
    allocation = concurrency.allocate(total, deliveries)
    assert allocation.is_safe
    assert total - concurrency.workers_in(allocation.parameters) >= max(
        0.15 * total - 1, min(total // 2, 100)
    )
    assert int(allocation.parameters["DeliveryConcurrency"]) <= deliveries
    for name, declared in concurrency.declarations().items():
        assert declared["MinValue"] <= int(allocation.parameters[name]) <= declared["MaxValue"]


@pytest.mark.slow
def test_a_quota_too_small_for_any_division_gets_the_least_caps_and_a_warning(account):
    account.concurrency = 10
    values, said = fit()
    assert {values[concurrency.parameter_for(name)] for name in concurrency.QUEUE_WORKERS} == {"2"}
    assert f"Service Quotas, {concurrency.least_safe_quota()} at least" in said
    assert "--max-memory 512" in said


def test_the_caps_grow_back_with_the_quota(account):
    account.concurrency = 50
    small, said = fit({"DeliveryConcurrency": "300"})
    assert "not 300, to leave room for the API" in said

    account.concurrency = 1000
    grown, said = fit(earlier=small)
    assert (grown["DeliveryConcurrency"], grown["RoutesConcurrency"]) == ("300", "100")
    assert "Warning" not in said


def test_a_large_quota_is_used_only_when_asked_for(account):
    account.concurrency = 3000
    assert fit()[0]["RoutesConcurrency"] == "100"
    assert fit({"Concurrency": "5000"})[0]["RoutesConcurrency"] == "300"
    assert fit(earlier={"Concurrency": "2000"})[0]["RoutesConcurrency"] == "200"


def test_credentials_that_may_not_read_the_quota_can_still_deploy(account):
    account.concurrency = None
    values, said = fit({"Concurrency": "100"})
    assert concurrency.workers_in(values) <= 50
    assert "could not be read (AccessDeniedException)" in said


@pytest.mark.slow
def test_a_new_account_gets_small_functions_and_few_workers(account, deploy):
    account.concurrency = 50
    result = deploy("--map", draw("A--B").bundle, "--max-memory", "512")

    assert result.exit_code == 0, result.output
    functions = boto3.client("lambda").list_functions()["Functions"]
    assert {each["MemorySize"] for each in functions} == {512}
    assert concurrency.workers_in(stored_parameters("dev")) <= 25
    assert "with waypost-dev, workers may take" in "".join(neighbour_hears({}))

    account.concurrency = 1000
    assert "Warning" not in "".join(neighbour_hears({"Concurrency": "900"}))


def neighbour_hears(values):
    said = []
    fitted("waypost-prod", values, {}, said.append)
    return said


def test_a_refusal_of_memory_names_the_option(deploy, monkeypatch):
    def refuse(*_):
        raise DeployFailed(REFUSED.format(512))

    monkeypatch.setattr(Stack, "apply", refuse)
    result = deploy("--map", draw("A--B").bundle)
    assert result.exit_code == 1
    assert result.stderr.endswith("allows a function 512 MB. Deploy again with --max-memory 512\n")


def test_the_advice_is_a_value_that_the_option_takes():
    assert memory_advice(REFUSED.format(3000)).endswith("--max-memory 2048")
    assert memory_advice(REFUSED.format(128)) is None
    assert memory_advice("Items: limit exceeded") is None
