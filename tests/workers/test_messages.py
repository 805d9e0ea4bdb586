"""Typed messages: their stored form, and the way from each to its worker."""

import ast
import inspect
import re
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import pytest

from chalicelib.messaging import messages
from chalicelib.messaging.queues import Envelope, Queue


def workers_of(queue, monkeypatch):
    """The functions that the queue's handler has for each type."""
    module = import_module(f"chalicelib.workers.{queue}")
    if queue in (Queue.DELIVERIES, Queue.FEEDS):  # which take one type
        function = module.attempt if queue is Queue.DELIVERIES else module.poll
        return {inspect.get_annotations(function)["message"]: function}
    found = {}
    with monkeypatch.context() as patch:
        patch.setattr(messages, "dispatch", lambda _, workers: found.update(workers))
        module.handle(None)
    return found


def test_each_message_names_the_workers_and_queues_that_really_take_it(monkeypatch):
    real, named = defaultdict(set), {}
    for queue in Queue:
        for message, worker in workers_of(queue, monkeypatch).items():
            real[message.__name__].add((queue, f"{worker.__module__.rpartition('.')[2]}.{worker.__name__}"))
    for node in ast.parse(inspect.getsource(messages)).body:
        if isinstance(node, ast.ClassDef) and node.keywords:
            (guard,) = (each for each in node.body if isinstance(each, ast.If))
            workers = ast.unparse(guard.body[0].value).strip("()").split(", ")
            named[node.name] = set(zip(getattr(messages, node.name).QUEUES, workers, strict=True))

    assert named == real


@pytest.mark.parametrize(
    ("queue", "kind", "detail", "expected"),
    [
        (Queue.ROUTES, "event", {"cells": ["12"]}, messages.EventChanged(["12"], logged=False, kind="event")),
        (Queue.ROUTES, "event", {"due": True}, messages.EventDue(kind="event")),
        (Queue.ROUTES, "trips", {"keys": ["a/1"]}, messages.RefreshTrips(["a/1"], kind="trips")),
        (Queue.ROUTES, "trip", {}, messages.TripChanged(kind="trip")),
        (Queue.TRACKING, "trip", {"replaced": ["r"]}, messages.TripChanged(["r"], kind="trip")),
        (
            Queue.TRACKING,
            "trip",
            {"routes": ["n"], "replaced": [], "newer": 1},
            messages.RoutesChanged(["n"], [], kind="trip"),
        ),
        (Queue.NOTIFICATIONS, "subscription", {"due": True}, messages.SubscriptionDue(kind="subscription")),
    ],
)
def test_what_the_first_release_queued_is_understood(queue, kind, detail, expected, monkeypatch):
    received = []

    messages.dispatch(
        Envelope(kind, "", 0, detail), dict.fromkeys(workers_of(queue, monkeypatch), received.append)
    )

    assert received == [expected]


def test_a_message_is_queued_as_the_first_release_would_read_it():
    envelope = messages.RoutesChanged(["new"], key="app/trip").envelope()

    assert (envelope.kind, envelope.detail) == ("trip", {"routes": ["new"], "replaced": ()})


def test_the_architecture_page_names_real_functions_and_messages():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    steps = re.findall(r"^\| \d \| `(.+)\.(\w+)` \|.*\|(?: Sends `(\w+)`)?[^|]*\|$", page, re.M)

    assert len(steps) == 9
    for module_name, function, message in steps:
        module = import_module(f"chalicelib.{module_name}")
        assert callable(getattr(module, function))
        assert not message or getattr(module, message) is getattr(messages, message)
