import math
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import pytest

from chalicelib.messaging.queues import Envelope
from chalicelib.navigation import rerouting
from chalicelib.store import changes, index, items
from chalicelib.traffic import cache, events, live
from chalicelib.workers import routes
from tests.support.interleave import Interleaving
from tests.support.service import APP, TripView, trip_body


class OwnWorker(threading.local):
    """Hands each thread the route worker's messages that its own writes cause."""

    def __init__(self):
        self.queue = []

    def commit(self, row, previous, commit=items.commit):
        commit(row, previous)
        if row.notice and "routes" in row.notice["audience"]:
            self.queue.append(Envelope(row.kind, row.key, 0, row.notice["detail"]))

    def after(self, request):
        def actor():
            request()
            while self.queue:
                routes.handle(self.queue.pop(0))

        return actor


@pytest.mark.slow
def test_a_trip_and_an_event_find_each_other_in_every_order(service, block, monkeypatch):
    """For a new subscriber, the worker reads the traffic, writes the trip's entries, commits, and looks
    again. The event is logged, commits, looks in the index, and loads the trips found.
    """
    worker, orders = OwnWorker(), 0
    order = None

    def step_before(owner, name, call=None, when=lambda *_: True):
        call = call or getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *a, **k: (order and when(*a) and order.step()) or call(*a, **k)
        )

    monkeypatch.setattr(
        routes.messages, "send", lambda _, sent: worker.queue.extend(each.envelope() for each in sent)
    )
    step_before(changes, "counts")
    step_before(changes, "record", when=lambda logs, *_: logs)
    step_before(index, "write", when=lambda key, *_: "/" in key)
    step_before(items, "commit", worker.commit)
    step_before(rerouting, "lookup_near")
    monkeypatch.setattr(live, "keep_snapshots", lambda _: None)
    monkeypatch.setattr(cache.region_cache, "_lock", nullcontext())  # the two take turns already

    choices = []
    while choices is not None:
        order = None
        for table in service.stack.tables.values():
            table.empty()
        cache.forget()
        index.forget_used_partitions()
        trip = service.plan(block["A"], block["B"])
        key = f"app1/{trip.url.rpartition('/')[2]}"
        order = Interleaving(choices, most_steps=(4, 3))
        order.run(
            worker.after(partial(rerouting.start_watching, [key], tracked=False)),
            worker.after(lambda: service.report("fog", block.road("AB"))),
        )
        choices, taken, order, orders = order.following(), order.choices, None, orders + 1
        assert trip.best.events == {"accident": ["fog"]}, taken
    assert orders >= math.comb(4 + 3, 3)


def test_a_message_delivered_twice_changes_nothing_twice(service, block):
    trip = service.plan(block["A"], block["D"])
    service.subscribe(trip.url)
    service.settle(twice=True)
    service.close(block.road("BC"))
    service.settle(twice=True)

    assert len(service.listener.received) == 1
    assert [route.closed_streets for route in trip.routes] == [[], ["BC"]]
    before = service.rows()
    routes.handle(Envelope("event", "closure", detail={"cells": [""], "logged": True}))
    routes.handle(Envelope("event", "closure", detail={"due": True}))
    service.settle(twice=True)
    assert (service.rows(), len(service.listener.received)) == (before, 1)


def test_a_closure_lifted_before_any_worker_runs_sends_nothing(service, block):
    trip = service.plan(block["A"], block["D"])
    service.subscribe(trip.url)
    service.close(block.road("BC"))
    service.lift("closure")

    assert (service.callbacks(), trip.best.events) == ([], {})


def watched_trip(service, block):
    trip = service.plan(block["A"], block["D"])
    service.subscribe(trip.url)
    service.settle()
    return trip


def interrupt_the_worker(monkeypatch, action):
    """Runs `action` once, after the worker has read its trips and the traffic and before it writes."""
    original, pending = rerouting.refreshed, [action]

    def refreshed(*arguments):
        result = original(*arguments)
        while pending:
            pending.pop()()
        return result

    monkeypatch.setattr(rerouting, "refreshed", refreshed)


def test_the_worker_does_not_revive_a_deleted_trip(service, block, monkeypatch):
    trip = watched_trip(service, block)
    service.close(block.road("BC"))
    interrupt_the_worker(monkeypatch, lambda: service.delete(trip.url).expect(204))
    service.settle()

    service.get(trip.url).expect(404)
    assert not [row for row in service.rows() if row["pk"]["S"].startswith(("trips#", "trip#app1#"))]


def test_the_worker_does_not_overwrite_a_newer_request(service, block, monkeypatch):
    trip = watched_trip(service, block)
    service.close(block.road("BC"))
    interrupt_the_worker(
        monkeypatch, lambda: service.put(trip.url, trip_body(block["A"], block["E"])).expect(200)
    )
    service.settle()

    assert trip.best.streets == ["AB", "BE"]


@pytest.mark.slow
def test_a_worker_with_old_traffic_is_corrected(service, block, monkeypatch):
    trip = watched_trip(service, block)
    service.close(block.road("BC"))

    def lift_and_let_another_worker_finish():
        events.delete("closure")
        service.settle()

    interrupt_the_worker(monkeypatch, lift_and_let_another_worker_finish)
    service.settle()

    assert (trip.best.streets, trip.best.events) == (["AB", "BC", "CD"], {})


def test_concurrent_requests_with_one_correlator_make_one_trip(service, block):
    body = trip_body(block["A"], block["D"], clientCorrelator="once")
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda _: service.post(f"{APP}/trips", body).expect(201), range(6)))

    assert len({answer.body for answer in answers}) == 1
    assert len(service.get(f"{APP}/trips").document["trip"]) == 1
    assert TripView(service, answers[0].headers["Location"]).best.streets == ["AB", "BC", "CD"]
