"""A slow receiver is one whose answers wait for the test's word, so nothing here depends on speed."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta

import pytest

from chalicelib import settings, times
from chalicelib.local import background
from chalicelib.messaging import timers
from chalicelib.messaging.queues import Envelope
from chalicelib.notify import concurrency, deliveries
from chalicelib.notify.deliveries import DELIVERY, Endpoint, State
from chalicelib.store import items, semaphore
from chalicelib.store.models import LeaseRow
from chalicelib.workers import deliveries as worker
from tests.support.listener import Listener

URL = "https://receiver.example/hook"


@pytest.fixture(autouse=True)
def standing_clock_and_owners(service, monkeypatch):
    service.clock.move_to(times.now(), tick=False)
    monkeypatch.setattr(worker.receivers, "endpoint_now", lambda endpoint: endpoint)


def enqueue(delivery_id, url):
    endpoint = Endpoint("subscription", "s1", url, deliveries.new_secret())
    deliveries.enqueue(delivery_id, endpoint, "application/json", b"{}")
    return Envelope(DELIVERY.name, delivery_id)


def room_taken(held, urls):
    return sum(held.enter_context(concurrency.permit(url)) for url in urls)


@pytest.mark.slow
def test_a_receiver_with_more_callbacks_than_there_are_workers_delays_no_other(service, monkeypatch):
    monkeypatch.setenv("WAYPOST_DELIVERY_CONCURRENCY", "8")
    go_on = threading.Event()

    def stalled():
        go_on.wait(30)
        yield b"HTTP/1.1 204 Late\r\n\r\n"

    with Listener() as slow, ThreadPoolExecutor(8) as workers:
        backlog = [enqueue(f"slow{n}", f"{slow.url}/trips/{n}") for n in range(12)]
        for _ in backlog:
            slow.answer_raw(stalled())
        work = [workers.submit(worker.handle, each) for each in backlog]
        workers.submit(worker.handle, enqueue("other", service.listener.url)).result(10)
        in_flight = len(slow.wait_for(2))
        answered = [
            each.value for each in items.get_many(DELIVERY, (m.key for m in backlog)) if each.value.ended_at
        ]
        go_on.set()
        for each in work:
            each.result()
        assert (len(service.listener.received), in_flight, answered) == (1, 2, [])

        service.settle()
        service.wait(seconds=3)
        ended = [item.value for item in items.get_many(DELIVERY, (each.key for each in backlog))]
        assert [(each.state, each.attempts) for each in ended] == [(State.DELIVERED, 1)] * 12
        assert len(slow.received) == 12


@pytest.mark.parametrize("failures", [0, 1])
def test_waiting_for_room_is_no_attempt_and_its_messages_do_not_multiply(service, monkeypatch, failures):
    monkeypatch.setenv("WAYPOST_DELIVERY_CONCURRENCY", "4")
    monkeypatch.setattr(concurrency, "LEASE_LIFE", timedelta(hours=1))
    enqueue("waiting", service.listener.url)
    if failures:
        service.listener.answer(503)
        service.settle()
    with concurrency.permit(service.listener.url):
        queued = []
        for _ in range(8):
            service.wait(minutes=1)
            queued.append(len(service.stack.queues["DeliveriesQueue"].bodies()))
        assert max(queued) == queued[0]
        assert items.get(DELIVERY, "waiting").value.attempts == failures
    service.wait(seconds=121)
    assert len(service.listener.received) == failures + 1
    assert items.get(DELIVERY, "waiting").value.state is State.DELIVERED


def test_one_url_leaves_room_for_its_hosts_others_and_a_host_for_other_hosts(service, monkeypatch):
    monkeypatch.setenv("WAYPOST_DELIVERY_CONCURRENCY", "16")
    with ExitStack() as held:
        assert room_taken(held, [URL] * 5) == 3
        assert room_taken(held, [f"{URL}/{n}" for n in range(3)]) == 1
        assert room_taken(held, ["https://other.example/hook"]) == 1
    assert semaphore.held(concurrency.receiver_of(URL), 4) == {}


def test_a_dead_workers_lease_expires_and_a_late_release_does_not_free_it_again(service):
    dead = semaphore.acquire("pool", 0, "dead", concurrency.LEASE_LIFE)
    assert semaphore.acquire("pool", 0, "next", concurrency.LEASE_LIFE) is None
    service.clock.shift(concurrency.LEASE_LIFE)
    assert semaphore.held("pool", 1) == {}
    assert isinstance(semaphore.acquire("pool", 0, "next", concurrency.LEASE_LIFE), LeaseRow)
    semaphore.release(dead)
    assert semaphore.held("pool", 1) == {0: "next"}


@pytest.mark.parametrize("by_timer", [False, True])
def test_the_queue_hands_out_another_receivers_callback_ahead_of_a_backlog(service, by_timer):
    for n in range(3):
        enqueue(f"backlog{n}", f"{URL}/{n}")
    queue = service.stack.queues["DeliveriesQueue"]
    if by_timer:
        for item in items.get_many(DELIVERY, (f"backlog{n}" for n in range(3))):
            items.save(DELIVERY, item.key, replace(item.value, due_at=times.now() + deliveries.LEASE), item)
        service.stack.tables["Items"].take_changes()
        service.clock.shift(deliveries.LEASE)
        timers.tick()
    else:
        service.stack.pump.stream()
    queue.receive(1)
    enqueue("other", "https://other.example/")
    service.stack.pump.stream()

    assert Envelope.from_json(queue.receive(1)[0]["body"]).key == "other"
    assert queue.receive(1, most_per_group=1) == []


def test_the_wait_for_room_grows_with_the_backlogs_age():
    assert concurrency.wait_for_room(timedelta()) <= timedelta(seconds=2)
    assert timedelta(seconds=30) <= concurrency.wait_for_room(timedelta(days=1)) <= timedelta(minutes=2)


def test_the_local_stack_has_the_workers_that_limits_are_counted_from():
    assert settings.delivery_concurrency() == background._DEFAULT_CONCURRENCY


@pytest.mark.slow
def test_a_large_limit_is_kept_exactly_though_its_leases_are_spread_over_partitions(service, monkeypatch):
    monkeypatch.setenv("WAYPOST_DELIVERY_CONCURRENCY", "160")
    with ExitStack() as held:
        assert room_taken(held, [URL] * 32) == 30
        assert room_taken(held, [f"{URL}/{n}" for n in range(12)]) == 10
        assert len({row.pk for row in LeaseRow.scan(LeaseRow.pk.startswith("slots#"))}) == 3
