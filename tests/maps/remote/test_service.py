import socket
import threading

import pytest

from chalicelib.errors import Unavailable
from chalicelib.maps.engine import Refused
from chalicelib.maps.remote.client import ValhallaClient
from chalicelib.maps.remote.engine import RemoteEngine


def test_the_urls_path_query_and_password_are_sent(listener):
    listener.answer(200, body=b"{}")
    ValhallaClient(listener.url.replace("//", "//ada:p%40ss@") + "/maps/?key=k").ask("route", {"a": 1})

    [request] = listener.received
    assert (request.path, request.json()) == ("/maps/route?key=k", {"a": 1})
    assert request.headers["authorization"] == "Basic YWRhOnBAc3M="


def test_valhallas_own_no_is_a_refusal(listener):
    listener.answer(400, body=b'{"error_code": 442, "error": "No path could be found for input"}')
    with pytest.raises(Refused) as refusal:
        ValhallaClient(listener.url).ask("route", {})
    assert refusal.value.code == 442


@pytest.mark.parametrize(
    ("status", "body"),
    [
        (200, b"<html>"),
        (200, b'[{"edges": [{}]}]'),
        (302, b""),
        (400, b"bad request"),
        (404, b'{"error_code": 106, "error": "Try any of"}'),
        (503, b""),
    ],
)
def test_any_other_answer_is_unavailable(listener, status, body):
    listener.always(status, {"Location": listener.url}, body)
    with pytest.raises(Unavailable) as failure:
        RemoteEngine(ValhallaClient(f"{listener.url}?key=secret"), _NoRoads()).locate({"costing": "auto"})
    assert "secret" not in str(failure.value)
    assert len(listener.received) == 1


class _NoRoads:
    def edges(self, _):
        return {}


def test_a_dropped_connection_is_tried_once_more(listener):
    listener.answer_raw([])
    listener.answer(200, body=b"{}")
    assert ValhallaClient(listener.url).ask("route", {}) == {}


def test_a_closed_port_is_unavailable():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(Unavailable, match="cannot be reached"):
            ValhallaClient("http://{}:{}".format(*unheard.getsockname())).ask("route", {})


def test_a_silent_service_is_waited_for_once_and_then_left_to_rest(listener):
    released, now_s = threading.Event(), [0.0]
    listener.answer_raw(b"" for _ in iter(lambda: released.wait(30), True))
    service = ValhallaClient(listener.url, timeout_s=0.2, clock=lambda: now_s[0])
    for _ in range(2):
        with pytest.raises(Unavailable, match="in time"):
            service.ask("route", {})
    released.set()
    assert len(listener.wait_for(1)) == 1

    now_s[0] += 5
    with pytest.raises(Unavailable):
        service.ask("route", {})
    assert len(listener.wait_for(2)) == 2


@pytest.mark.parametrize("url", ["localhost:8002", "ftp://localhost", "http://", "http://[bad"])
def test_a_bad_url_is_named_as_the_setting(url):
    with pytest.raises(Unavailable, match="WAYPOST_VALHALLA_URL"):
        ValhallaClient(url)
