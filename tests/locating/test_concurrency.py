"""A slow location server is one whose answers wait for the test's word, so nothing here depends on speed."""

import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from itertools import islice

import pytest

from chalicelib import times
from chalicelib.messaging.queues import Envelope
from chalicelib.places import tasks
from chalicelib.store.models import ItemRow
from chalicelib.workers import geometry, tracking
from tests.locating.documents import circle, encoded
from tests.locating.test_camara import grant
from tests.support.listener import Listener
from tests.support.tmf import LOCATE, create


@pytest.fixture(autouse=True)
def standing_clock(service):
    service.clock.move_to(times.now(), tick=False)


@contextmanager
def stalled(server, body, handle, backlog, limit):
    """Runs the backlog side by side, and enters once all but the server's limit has been turned away."""
    go_on = threading.Event()

    def late():
        go_on.wait(30)
        yield b"HTTP/1.1 200 Late\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body)

    for _ in range(limit):
        server.answer_raw(late())
    server.always(200, body=body)
    with ThreadPoolExecutor(len(backlog)) as workers:
        work = [workers.submit(handle, each) for each in backlog]
        try:
            server.wait_for(limit)
            list(islice(as_completed(work, 8), len(backlog) - limit))
            yield
        finally:
            go_on.set()
        for each in work:
            each.result()


@pytest.mark.slow
def test_a_slow_server_holds_a_quarter_of_the_tracking_workers(service, block, server, monkeypatch):
    monkeypatch.setenv("WAYPOST_TRACKING_CONCURRENCY", "8")
    trip = service.plan(block["A"], block["D"])
    position = encoded({"type": "Point", "coordinates": block["A"]})
    service.listener.always(200, body=position)
    urls = [
        service.subscribe(trip.url, trackingProc="true", deviceLocationURI=uri).headers["Location"]
        for uri in (service.listener.url, *(f"{server.url}/van{n}" for n in range(6)))
    ]
    quick, *backlog = (Envelope("subscription", f"app1/{url.rpartition('/')[2]}") for url in urls)

    def errors():
        return list(filter(None, (service.get(url).document.get("trackingError") for url in urls)))

    with stalled(server, position, tracking.handle, backlog, limit=8 // 4):
        tracking.handle(quick)
        assert (len(server.received), len(service.listener.received)) == (2, 1)
        assert ["put off" in error for error in errors()] == [True] * 4

    service.wait(seconds=60)
    assert ({each.path for each in server.received}, errors()) == ({f"/van{n}" for n in range(6)}, [])


def test_polls_are_grouped_by_server_for_the_fair_queue(service, block, server):
    trip = service.plan(block["A"], block["D"])
    for uri in (f"{server.url}/van1", f"{server.url}/van2", service.listener.url):
        service.subscribe(trip.url, trackingProc="true", deviceLocationURI=uri)
    groups = [row.due_tenant for row in ItemRow.scan(ItemRow.due_queue == "tracking")]
    assert sorted(map(groups.count, set(groups))) == [1, 2]


def test_a_slow_provider_holds_half_the_geometry_workers(service, server, monkeypatch):
    monkeypatch.setenv("WAYPOST_GEOMETRY_CONCURRENCY", "4")
    with Listener() as issuer:
        issuer.always(200, body=grant("token"))
        settings = {"API_URL": server.url, "TOKEN_URL": issuer.url, "CLIENT_ID": "id", "CLIENT_SECRET": "s"}
        for name, value in settings.items():
            monkeypatch.setenv(f"WAYPOST_CAMARA_{name}", value)
        made = [
            create(service, LOCATE, {"thing": {"type": "phone", "uri": f"+423555010{n}"}}) for n in range(5)
        ]
        service.stack.tables["Items"].take_changes()  # so that only what is put back reaches the queue
        version = int(times.now().timestamp() * 1e6)
        backlog = [Envelope(tasks.LOCATINGS.name, task["id"], version) for task in made]

        with stalled(server, encoded(circle()), geometry.handle, backlog, limit=4 // 2):
            assert len(server.received) == 2

        service.wait(seconds=3)
    assert [service.get(task["href"]).json()["status"] for task in made] == ["done"] * 5
    assert len(server.received) == 5
