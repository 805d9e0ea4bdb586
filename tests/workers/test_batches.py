import threading
from types import SimpleNamespace

from chalice.app import SQSEvent

from chalicelib.messaging.queues import Envelope
from chalicelib.notify import deliveries
from chalicelib.store.aws import PARALLEL_CALLS, in_parallel
from chalicelib.workers import batches, notifications
from tests.support.tmf import SITE_R17, SITES, site_at


def test_a_batch_that_would_outlast_its_function_hands_the_rest_back(stack, monkeypatch):
    handled = []
    monkeypatch.setattr(notifications, "handle", handled.append)
    context = SimpleNamespace(get_remaining_time_in_millis=lambda: 30_000 - 10_000 * len(handled))
    sent = [Envelope("trip", f"app/{n}", n, {"routes": ["r"]}, f"change-{n}") for n in range(5)]
    records = [{"messageId": each.key, "body": each.to_json()} for each in sent]

    assert batches.run(SQSEvent({"Records": records}, context), "notifications") == batches.failures([])

    assert handled == sent[:2]
    assert list(map(Envelope.from_json, stack.queues["NotificationsQueue"].bodies())) == sent[2:]


def test_hubs_get_their_deliveries_side_by_side_with_the_changes_correlation_id(service, monkeypatch):
    together, create = threading.Barrier(3), deliveries._created

    def meeting(*args, **kwargs):
        together.wait(10)
        return create(*args, **kwargs)

    monkeypatch.setattr(deliveries, "_created", meeting)
    for n in range(3):
        service.post(f"{SITE_R17}/hub", {"callback": f"{service.listener.url}/{n}"}).expect(201)
    service.post(SITES, site_at((9.5, 47.1)), {"X-Correlation-Id": "new-site"}).expect(201)

    assert [each.headers["x-correlation-id"] for each in service.callbacks()] == ["new-site"] * 3


def test_parallel_calls_may_make_parallel_calls():
    many = range(2 * PARALLEL_CALLS)
    assert in_parallel(lambda n: sum(in_parallel(abs, [n, -n])), many) == [2 * n for n in many]
