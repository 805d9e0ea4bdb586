"""The tick, seen from the queue that it fills. No worker takes from that queue, so it is a backlog."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta

import pytest

from chalicelib import times
from chalicelib.errors import Unavailable
from chalicelib.messaging import queues, timers
from chalicelib.messaging.queues import Envelope, Queue
from chalicelib.store import items, outbox
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.store.models import ItemRow, shard_of
from chalicelib.store.outbox import Due
from tests.support.meter import metered


@dataclass(frozen=True)
class Alarm:
    at: datetime


ALARM = ItemType("alarm", dataclass_codec(Alarm), due=lambda alarm: Due(alarm.at, Queue.FEEDS))
KEYS = [f"a{n}" for n in range(12)]


@pytest.fixture(autouse=True)
def standing_clock(service):
    service.clock.move_to(times.now(), tick=False)


@pytest.fixture(params=["read whole", "read by shard"])
def index_size(request, monkeypatch):
    if request.param == "read by shard":
        for name, number in {"FEW_ROWS": 2, "TICK_PAGE": 1, "SWEEP_PAGE": 2}.items():
            monkeypatch.setattr(timers, name, number)
        monkeypatch.setattr(outbox, "TIMER_SHARDS", 4)


def set_alarms(service, keys, **ahead):
    for key in keys:
        items.save(ALARM, key, Alarm(times.now() + timedelta(**ahead)), None)
    service.stack.pump.stream()


def tick(service, after_s=60):
    service.clock.shift(after_s)
    service.stack.pump.schedules()
    while service.stack.pump.queue("notifications"):
        pass


def announced(service):
    return Counter(Envelope.from_json(body).key for body in service.stack.queues["FeedsQueue"].bodies())


def test_a_timer_is_announced_once_and_arrives_on_the_second(service, index_size):
    set_alarms(service, KEYS, seconds=185)
    for _ in range(3):
        tick(service)
    queue = service.stack.queues["FeedsQueue"]

    assert announced(service) == Counter(KEYS)
    assert queue.receive(10) == []
    service.clock.shift(5.01)
    assert len(queue.receive(10)) == 10


@pytest.mark.slow
def test_an_hours_backlog_is_announced_four_times_and_then_hourly(service, index_size):
    set_alarms(service, KEYS[:3], seconds=100)
    for _ in range(60):
        tick(service)
    assert announced(service) == Counter(KEYS[:3] * 4)
    for _ in range(6):
        tick(service, 1200)
    assert announced(service) == Counter(KEYS[:3] * 6)


def test_the_next_tick_answers_for_one_that_failed_or_never_ran(service, index_size, monkeypatch):
    def refuse(*_):
        raise Unavailable("SQS is down")

    set_alarms(service, ["early"], seconds=100)
    set_alarms(service, KEYS, seconds=700)
    tick(service)
    with monkeypatch.context() as patch:
        patch.setattr(queues, "send", refuse)
        tick(service, 600)
    tick(service, 60)

    assert announced(service) == Counter([*KEYS, "early", "early"])


def test_timers_in_the_four_shards_of_the_first_release_are_found(service, monkeypatch):
    monkeypatch.setattr(timers, "FEW_ROWS", 0)
    set_alarms(service, KEYS, minutes=5)
    rows = list(ItemRow.due.scan())
    assert len({row.due_shard for row in rows}) > 4
    for row in rows:
        row.update([ItemRow.due_shard.set(str(shard_of(row.key, 4)))])
    tick(service, 300)

    assert announced(service) == Counter(KEYS)


def test_a_tick_reads_a_page_of_each_shard_however_much_is_due(service, monkeypatch):
    for name, number in {"FEW_ROWS": 2, "TICK_PAGE": 3}.items():
        monkeypatch.setattr(timers, name, number)
    monkeypatch.setattr(outbox, "TIMER_SHARDS", 2)
    set_alarms(service, [f"old{n}" for n in range(30)], minutes=2)
    set_alarms(service, ["new"], minutes=5)
    service.clock.shift(300)
    service.stack.pump.schedules()

    assert announced(service).total() == 6
    assert "new" in announced(service)
    service.stack.pump.queue("notifications")
    assert announced(service).total() == len(announced(service)) == 31


def test_a_tick_with_little_to_watch_and_nothing_due_makes_one_call(service):
    set_alarms(service, KEYS, days=1)
    with metered() as meter:
        tick(service)

    assert meter.calls.total() == 1


def test_a_clock_that_is_set_back_silences_no_timer(service):
    set_alarms(service, ["first"], hours=5)
    tick(service, 5 * 3600)
    service.clock.shift(-3600)
    set_alarms(service, ["second"], minutes=2)
    tick(service)

    assert "second" in announced(service)


def test_a_timer_for_an_unknown_queue_stops_no_other(service):
    set_alarms(service, KEYS, minutes=2)
    ItemRow(f"alarm#{KEYS[0]}", "-").update([ItemRow.due_queue.set("later-release")])
    tick(service)

    assert announced(service) == Counter(KEYS[1:])
