from dataclasses import replace
from datetime import timedelta

import pytest

from chalicelib import times
from chalicelib.messaging.queues import Queue
from chalicelib.notify import deliveries
from chalicelib.notify.deliveries import DELIVERY, Delivery, Endpoint
from chalicelib.store import index, items
from chalicelib.store.items import dataclass_codec
from chalicelib.store.models import EntryRow
from chalicelib.store.outbox import OutboxMessage
from chalicelib.workers import deliveries as worker


@pytest.fixture
def endpoint(service, monkeypatch):
    present = Endpoint("subscription", "s1", service.listener.url, deliveries.new_secret())
    monkeypatch.setattr(worker.receivers, "endpoint_now", lambda _: present)
    return present


def enqueue(service, endpoint, *ids):
    for each in ids:
        service.clock.shift(1)
        deliveries.enqueue(each, endpoint, "application/json", b"{}")


def listed(service, limit=100):
    url, ids = f"/admin/v1/deliveries?limit={limit}", []
    while url:
        answer = service.get(url).expect(200)
        assert len(answer.json()) <= limit
        ids += [each["id"] for each in answer.json()]
        url = answer.headers.get("Link", "").partition(">")[0][1:]
    return ids


@pytest.mark.slow
@pytest.mark.parametrize(("shards", "limit"), [(16, 1), (16, 5), (2, 3), (1, 4)])
def test_pages_hold_each_delivery_once_newest_first(service, endpoint, monkeypatch, shards, limit):
    monkeypatch.setattr(deliveries, "LIST_SHARDS", shards)
    ids = [f"d{n}" for n in range(9)]
    enqueue(service, endpoint, *ids, *ids[:3])  # a repeat leaves a stale entry
    for _ in range(5):
        service.listener.answer(503, {"Retry-After": "7200"})  # and a long wait adds a second one
    service.settle()

    assert listed(service, limit) == ids[::-1]


def test_a_delivery_is_listed_for_as_long_as_it_is_kept_and_leaves_nothing(service, endpoint):
    service.listener.answer(503, {"Retry-After": "36000"})
    enqueue(service, endpoint, "late", "prompt")
    service.settle()
    service.wait(hours=11)
    assert listed(service) == ["prompt", "late"]
    service.wait(hours=20)
    assert listed(service) == ["late"]
    service.wait(hours=5)
    assert [row for row in EntryRow.scan() if "deliveries" in row.pk] == []


def test_a_pending_delivery_of_the_first_release_is_sent_and_stays_listed(service, endpoint):
    now = times.now()
    released = replace(
        DELIVERY,
        codec=dataclass_codec(Delivery),
        entries=lambda each: [index.listed(deliveries.RECENT_LIST, each.id, each.position.sort)],
        format=1,
    )
    pending = Delivery("old", endpoint, "text/plain", b"two\nlines", "c", now, now + timedelta(minutes=2))
    items.save(released, "old", pending, None, OutboxMessage([Queue.DELIVERIES]))
    assert listed(service) == ["old"]

    assert [each.body for each in service.callbacks()] == [b"two\nlines"]
    assert listed(service) == ["old"]
