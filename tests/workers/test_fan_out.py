import pytest

from chalicelib.messaging import fan_out, queues
from chalicelib.messaging.queues import Envelope, Queue
from chalicelib.navigation.subscriptions import SUBSCRIPTION
from chalicelib.notify.deliveries import DELIVERY
from chalicelib.places.hubs import HUB
from tests.support.damage import damaged
from tests.support.meter import metered
from tests.support.service import APP, circle, event_body, subscription_body, trip_body
from tests.support.tmf import SITE_R17, SITES, site_at

PATHS = [f"/{n}" for n in range(8)]


class Subscribers:
    kind = SUBSCRIPTION

    def __init__(self, service, town):
        self.service, self.town = service, town
        area = service.post(f"{APP}/areas", {"area": {"areaDesc": circle(town["B"], 500)}}).expect(201)
        bodies = (subscription_body(service.listener.url + path, area.headers["Location"]) for path in PATHS)
        urls = (service.post(f"{APP}/subscriptions", body).headers["Location"] for body in bodies)
        self.keys = [f"app1/{url.rpartition('/')[2]}" for url in urls]

    def change(self):
        self.service.put(*self.event(), {"X-Correlation-Id": "the-change"}).expect(201)

    def event(self):
        return "/traffic/v1/events/closure", event_body(self.town.road("BC"), effect="closed")


class Hubs:
    kind = HUB

    def __init__(self, service, town):
        self.service = service
        made = (service.post(f"{SITE_R17}/hub", {"callback": service.listener.url + path}) for path in PATHS)
        self.keys = [each.expect(201).json()["id"] for each in made]

    def change(self):
        self.service.post(SITES, site_at((9.5, 47.1)), {"X-Correlation-Id": "the-change"}).expect(201)


@pytest.fixture(params=[Subscribers, Hubs])
def listeners(request, service, block):
    made = request.param(service, block)
    service.settle()
    return made


def paths(received):
    return sorted(each.path for each in received)


@pytest.mark.slow
@pytest.mark.parametrize(("page", "chunk"), [(3, 2), (4, 4), (8, 3), (1000, 25)])
def test_each_listener_hears_once_however_they_are_cut_up(service, listeners, monkeypatch, page, chunk):
    monkeypatch.setattr(fan_out, "PAGE", page)
    monkeypatch.setattr(fan_out, "CHUNK", chunk)
    listeners.change()
    service.settle(twice=True)

    assert paths(service.listener.received) == PATHS
    assert {each.headers["x-correlation-id"] for each in service.listener.received} == {"the-change"}


@pytest.mark.slow
@pytest.mark.parametrize("chunk", [3, 25])
def test_an_unreadable_listener_fails_alone_and_hears_after_a_redrive(service, listeners, monkeypatch, chunk):
    monkeypatch.setattr(fan_out, "CHUNK", chunk)
    queue = service.stack.queues["NotificationsQueue"]
    with damaged(listeners.kind, listeners.keys[0]):
        listeners.change()
        service.stack.pump.drain()
        assert paths(service.listener.received) == PATHS[1:]
        for _ in range(12):
            service.clock.shift(61)
            service.stack.pump.drain()
        assert len(queue.dead_letters()) == 1
    service.post("/admin/v1/dead-letters/notifications/redrive?limit=1", None).expect(200)
    service.stack.pump.drain()

    assert paths(service.listener.received) == PATHS


@pytest.mark.slow
def test_a_repeated_chunk_writes_nothing(service, listeners):
    pump, queue = service.stack.pump, service.stack.queues["NotificationsQueue"]
    listeners.change()
    while pump.stream() + pump.queue("routes"):
        pass
    [body] = queue.bodies()
    service.settle()
    queues.send(Queue.NOTIFICATIONS, [(Envelope.from_json(body), 0)])
    with metered() as meter:
        pump.queue("notifications")

    look_ups_of_geofences = isinstance(listeners, Hubs)  # as a site has changed
    assert (meter.write_units, meter.calls.total()) == (0, 3 + look_ups_of_geofences)


def test_large_messages_are_sent_in_batches_that_sqs_accepts(service):
    large = Envelope("site", "a", detail={"after": "x" * 120_000})
    with metered() as meter:
        queues.send(Queue.NOTIFICATIONS, [(large, 0)] * 5)

    assert meter.calls.total() == 3
    assert len(service.stack.queues["NotificationsQueue"].bodies()) == 5


def test_an_unreadable_delivery_hides_no_other_and_holds_up_no_successor(service):
    service.post(f"{SITE_R17}/hub", {"callback": service.listener.url}).expect(201)
    site = service.post(SITES, site_at((9.5, 47.1))).expect(201).json()
    [first] = service.callbacks()
    with damaged(DELIVERY, first.headers["webhook-id"]):
        service.request("PATCH", site["href"], {"description": "changed"}).expect(200)
        [second] = service.callbacks()
        listed = service.get("/admin/v1/deliveries").expect(200).json()

    assert [each["id"] for each in listed] == [second.headers["webhook-id"]]


def test_an_unreadable_subscription_does_not_stop_another_from_following_its_trip(service, block):
    trip = service.plan(block["A"], block["D"])
    broken, _ = (service.subscribe(trip.url).headers["Location"] for _ in range(2))
    service.settle()
    with damaged(SUBSCRIPTION, f"app1/{broken.rpartition('/')[2]}"):
        service.put(trip.url, trip_body(block["A"], block["F"])).expect(200)
        service.stack.pump.drain()

    assert "tracking" not in {failure.handler for failure in service.stack.pump.failures}
