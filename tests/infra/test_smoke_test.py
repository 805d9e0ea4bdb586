"""The route that ends a deployment."""

from types import SimpleNamespace

import pytest

from chalicelib.access import keys
from chalicelib.cli import deploy as command
from chalicelib.cli import smoke_test
from chalicelib.cli.smoke_test import SmokeTestFailed, plan_a_route
from chalicelib.local.gateway import refusal
from chalicelib.local.server import Server
from tests.support.drawn import draw

pytestmark = pytest.mark.filterwarnings("ignore:Tried to parse AWS")


class Stage:
    """The local stack behind a server, with keys required. `fault` may answer in its place."""

    def __init__(self, gateway):
        self._gateway, self.requests, self.fault = gateway, [], lambda *_: None

    def request(self, method, target, *rest, **more):
        answer = self.fault(method, target) or self._gateway.request(method, target, *rest, **more)
        self.requests.append((method, answer.status))
        return answer


@pytest.fixture
def stage(stack, monkeypatch):
    monkeypatch.delenv("WAYPOST_OPEN")
    monkeypatch.setattr(smoke_test, "_PAUSES_S", (0, 0))
    stack.install_map(draw("A--B--C").bundle)
    running = Stage(stack.gateway)
    with Server("127.0.0.1", 0) as server, server.serving(running):
        running.url = server.url
        yield running


def test_it_plans_a_route_and_leaves_no_trip_or_key(stage, monkeypatch):
    monkeypatch.setenv("WAYPOST_PUBLIC_URL", "http://127.0.0.1:9/behind/a/proxy")
    assert plan_a_route(stage.url) > 0.2
    assert stage.requests[-3:] == [("POST", 201), ("GET", 200), ("DELETE", 204)]
    assert keys.every() == []


def test_it_waits_for_a_stage_that_is_not_yet_answering(stage):
    stage.fault = lambda *_: len(stage.requests) < 2 and refusal(403, "Forbidden")
    assert plan_a_route(stage.url)


def test_a_road_that_cannot_be_driven_leads_to_the_next(stage):
    def refuse_once(method, _):
        return method == "POST" and ("POST", 400) not in stage.requests and refusal(400, "No route")

    stage.fault = refuse_once
    assert plan_a_route(stage.url)
    assert [status for method, status in stage.requests if method == "POST"] == [400, 201]


def test_a_failure_gives_the_stages_reason_and_leaves_no_key(stage):
    stage.fault = lambda method, _: method == "POST" and refusal(502, "Internal server error")
    with pytest.raises(SmokeTestFailed, match="deployed, but it did not plan a route: Internal server error"):
        plan_a_route(stage.url)
    assert keys.every() == []


def test_a_map_with_no_road_in_the_middle_is_no_failure(stage, monkeypatch):
    monkeypatch.setattr(smoke_test, "_MOTOR_ROADS", ())
    assert plan_a_route(stage.url) is None


def test_it_plans_on_the_default_map(stack, stage):
    from chalicelib.maps.sources import bundle_for

    stack.install_map(bundle_for(None, lambda _: None))
    assert plan_a_route(stage.url) > 0.2


@pytest.mark.slow
def test_deploy_fails_after_printing_the_url_if_no_route_is_planned(deploy, stage_server, monkeypatch):
    broken = SimpleNamespace(request=lambda *_, **__: refusal(502, "Internal server error"))
    monkeypatch.setattr(stage_server, "gateway", broken)

    result = deploy("--map", draw("A--B").bundle)

    assert (result.exit_code, f"Stage dev is at {stage_server.url}" in result.stdout) == (1, True)
    assert "did not plan a route: Internal server error" in result.stderr
    assert deploy("--no-smoke-test").exit_code == 0


def test_an_emulated_accounts_url_is_not_called(monkeypatch, capsys):
    emulated = SimpleNamespace(meta=SimpleNamespace(endpoint_url="http://127.0.0.1:5000"))
    monkeypatch.setattr("boto3.client", lambda _: emulated)
    monkeypatch.setattr(smoke_test, "plan_a_route", lambda _: pytest.fail("it was called"))
    command._smoke_test("https://stage.invalid/api")
    assert "AWS is emulated" in capsys.readouterr().err
