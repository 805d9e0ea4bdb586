import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta

import pytest
import time_machine
from standardwebhooks import Webhook, WebhookVerificationError

from chalicelib import settings, times
from chalicelib.messaging import timers
from chalicelib.messaging.queues import Queue
from chalicelib.net.client import Client
from chalicelib.notify import deliveries, sending
from chalicelib.notify.deliveries import DELIVERY, Delivery, Endpoint, State
from chalicelib.observability import unit_of_work
from chalicelib.store import items
from chalicelib.store.aws import sqs
from tests.support.listener import Listener

ID = deliveries.id_for("route", "r1", 7, "subscription", "s1")
BODY = b'{"road": "closed"}'


class Crash(Exception):
    pass


def crash(_: Endpoint) -> None:
    raise Crash


class World:
    """One subscription, its receiver and a clock that stands still."""

    def __init__(self, receiver: Listener, clock: time_machine.Traveller) -> None:
        self.receiver = receiver
        self.clock = clock
        self.endpoint = Endpoint("subscription", "s1", f"{receiver.url}/hook", deliveries.new_secret())
        self.disabled: list[Endpoint] = []

    def enqueue(self, body: bytes = BODY) -> None:
        deliveries.enqueue(ID, self.endpoint, "application/json", body)

    def attempt(self, is_wanted: Callable[[Endpoint], Endpoint | None] | None = None) -> None:
        client = Client(lambda _: [], ["127.0.0.1/32"])
        sending.attempt(ID, client, is_wanted or (lambda _: self.endpoint), self.disabled.append)

    def attempt_when_due(self) -> None:
        self.clock.move_to(self.delivery.due_at + timedelta(milliseconds=1))
        self.attempt()

    @property
    def delivery(self) -> Delivery:
        item = items.get(DELIVERY, ID)
        assert item
        return item.value


@pytest.fixture
def world(stack: object) -> Iterator[World]:
    with Listener() as receiver, time_machine.travel(times.now(), tick=False) as clock:
        yield World(receiver, clock)


def test_an_id_depends_on_its_parts_and_their_borders() -> None:
    assert deliveries.id_for("a", 1) == deliveries.id_for("a", 1)
    assert deliveries.id_for("ab", "c") != deliveries.id_for("a", "bc")


def test_a_callback_verifies_with_its_own_secret_only(world: World) -> None:
    with unit_of_work("the-closure"):
        world.enqueue()
    with unit_of_work("a-timer"):
        world.attempt()
    [request] = world.receiver.received
    assert Webhook(world.endpoint.secret).verify(request.body, request.headers) == {"road": "closed"}
    with pytest.raises(WebhookVerificationError):
        Webhook(deliveries.new_secret()).verify(request.body, request.headers)
    assert (request.method, request.path) == ("POST", "/hook")
    assert request.headers["webhook-id"] == ID
    assert request.headers["content-type"] == "application/json"
    assert request.headers["x-correlation-id"] == "the-closure"


def test_any_bytes_arrive_unchanged(world: World) -> None:
    world.enqueue(bytes(range(256)))
    world.attempt()
    assert world.receiver.received[0].body == bytes(range(256))


def test_repeats_send_nothing_more(world: World) -> None:
    world.enqueue()
    world.enqueue(b"different")
    world.attempt()
    world.enqueue()
    world.attempt()
    assert [request.body for request in world.receiver.received] == [BODY]


def test_a_message_that_comes_during_an_attempt_sends_nothing(world: World) -> None:
    def meanwhile(stored: Endpoint) -> Endpoint:
        world.attempt()
        return stored

    world.enqueue()
    world.attempt(meanwhile)
    assert len(world.receiver.received) == 1


def test_of_two_workers_that_read_together_one_sends(world: World, monkeypatch: pytest.MonkeyPatch) -> None:
    world.enqueue()
    read_by_both = items.get(DELIVERY, ID)
    monkeypatch.setattr(items, "get", lambda *_: read_by_both)
    world.attempt()
    world.attempt()
    assert len(world.receiver.received) == 1


def test_the_timer_takes_over_from_a_crashed_worker(world: World) -> None:
    world.enqueue()
    with pytest.raises(Crash):
        world.attempt(crash)
    world.attempt()
    assert world.receiver.received == []

    world.clock.shift(deliveries.LEASE + timedelta(seconds=1))
    timers.tick()
    [message] = sqs().receive_message(QueueUrl=settings.queue_url(Queue.DELIVERIES))["Messages"]
    assert json.loads(message["Body"])["key"] == ID
    world.attempt()
    assert (world.delivery.state, len(world.receiver.received)) == (State.DELIVERED, 1)


def test_a_delivery_that_always_crashes_still_ends(world: World) -> None:
    world.enqueue()
    for _ in range(2):
        with pytest.raises(Crash):
            world.attempt(crash)
        world.clock.shift(timedelta(hours=25))
    world.attempt(crash)
    assert (world.delivery.state, world.delivery.last_error) == (State.FAILED, "The attempt was interrupted")


def test_a_retry_waits_its_turn_and_is_signed_afresh_under_the_same_id(world: World) -> None:
    world.receiver.answer(429, {"Retry-After": "3600"})
    world.enqueue()
    world.attempt()
    world.clock.shift(3599)
    world.attempt()
    assert len(world.receiver.received) == 1
    world.clock.shift(2)
    world.attempt()
    first, second = world.receiver.received
    assert first.headers["webhook-id"] == second.headers["webhook-id"]
    Webhook(world.endpoint.secret).verify(second.body, second.headers)
    assert (world.delivery.state, world.delivery.attempts) == (State.DELIVERED, 2)


def test_the_owners_present_endpoint_is_used(world: World) -> None:
    world.enqueue()
    moved = replace(world.endpoint, url=f"{world.receiver.url}/moved", secret=deliveries.new_secret())
    world.attempt(lambda _: moved)
    [request] = world.receiver.received
    assert request.path == "/moved"
    Webhook(moved.secret).verify(request.body, request.headers)


def test_a_delivery_whose_owner_is_gone_is_dropped(world: World) -> None:
    world.enqueue()
    world.attempt(lambda _: None)
    assert (world.delivery.state, world.receiver.received) == (State.DROPPED, [])


def test_410_disables_the_endpoint(world: World) -> None:
    world.receiver.always(410)
    world.enqueue()
    world.attempt()
    assert (world.delivery.state, world.disabled) == (State.FAILED, [world.endpoint])


def test_a_redirect_is_a_failure(world: World) -> None:
    world.receiver.answer(302, {"Location": f"{world.receiver.url}/moved"})
    world.enqueue()
    world.attempt()
    assert world.delivery.last_error == "The receiver answered 302, and redirects are not followed"
    assert (world.delivery.state, len(world.receiver.received)) == (State.PENDING, 1)


def test_a_receiver_that_hangs_up_is_tried_again(world: World) -> None:
    world.receiver.answer_raw([])
    world.enqueue()
    world.attempt()
    assert world.delivery.last_error == "The server closed the connection without answering"
    world.attempt_when_due()
    assert world.delivery.state is State.DELIVERED


def test_a_2xx_counts_whatever_its_body_and_is_kept_a_day(world: World) -> None:
    world.receiver.answer(200, {"Content-Encoding": "gzip"}, bytes(1_000_000))
    world.enqueue()
    world.attempt()
    world.clock.shift(timedelta(hours=23))
    assert world.delivery.state is State.DELIVERED
    world.clock.shift(timedelta(hours=2))
    assert items.get(DELIVERY, ID) is None


@pytest.mark.slow
def test_after_a_day_of_retries_it_fails_and_is_kept_two_weeks_without_credentials(world: World) -> None:
    world.endpoint = replace(world.endpoint, url=world.endpoint.url.replace("//", "//user:hunter2@"))
    world.receiver.always(503)
    started = times.now()
    world.enqueue()
    world.attempt()
    while world.delivery.state is State.PENDING:
        world.attempt_when_due()
    assert timedelta(hours=24) <= times.now() - started < timedelta(hours=27)

    world.clock.shift(timedelta(days=13))
    failed = world.delivery
    assert (failed.state, failed.last_error, failed.body) == (State.FAILED, "The receiver answered 503", BODY)
    assert failed.attempts == len(world.receiver.received)
    assert failed.endpoint == Endpoint("subscription", "s1", world.receiver.url, "")
    assert deliveries.page(None, 10, only_failed=True) == ([failed], None)
    assert deliveries.page(None, 10, only_failed=False) == ([failed], None)
    world.clock.shift(timedelta(days=2))
    assert items.get(DELIVERY, ID) is None
