import boto3
import pytest
from standardwebhooks import Webhook

from chalicelib import settings
from chalicelib.messaging.queues import Envelope
from chalicelib.workers import notifications
from tests.support.service import subscription_body
from tests.support.tmf import SITE_R17, SITES, create, site_at

DELIVERIES = "/admin/v1/deliveries"


@pytest.fixture
def hub(service):
    callback = service.listener.url.replace("//", "//user:hunter2@") + "/hook?token=hunter2"
    return service.post(f"{SITE_R17}/hub", {"callback": callback}).expect(201)


def fail_for_good(service, count):
    service.listener.always(503, {"Retry-After": "86400"})
    for _ in range(count):
        create(service, SITES, site_at((9, 47)))
    service.settle()
    service.wait(hours=24, minutes=1)
    service.listener.always(204)
    return list(dict.fromkeys(each.headers["webhook-id"] for each in service.callbacks()))


def test_deliveries_are_listed_newest_first_without_credentials(service, hub):
    for status in (204, 500):
        service.listener.answer(status, {"Retry-After": "600"})
        create(service, SITES, site_at((9, 47)))
        service.wait(seconds=1)

    listed = service.get(DELIVERIES).expect(200)

    assert [(each["state"], each["lastError"], each["hub"]) for each in listed.json()] == [
        ("pending", "The receiver answered 500", hub.json()["id"]),
        ("delivered", None, hub.json()["id"]),
    ]
    assert b"hunter2" not in listed.body
    assert service.get(f"{DELIVERIES}?state=failed").json() == []
    service.post(f"{DELIVERIES}/{listed.json()[1]['id']}/replay", None).expect(409)


def test_a_failed_delivery_is_replayed_with_its_id_and_a_new_signature(service, hub):
    (failed_id,) = fail_for_good(service, 1)
    assert [each["id"] for each in service.get(f"{DELIVERIES}?state=failed").json()] == [failed_id]

    service.post(f"{DELIVERIES}/{failed_id}/replay", None).expect(202)

    (again,) = service.callbacks()
    assert (again.headers["webhook-id"], again.path) == (failed_id, "/hook?token=hunter2")
    assert again.body == service.listener.received[0].body
    Webhook(hub.headers["Webhook-Secret"]).verify(again.body, again.headers)
    assert service.get(f"{DELIVERIES}/{failed_id}").json()["state"] == "delivered"
    assert service.get(f"{DELIVERIES}?state=failed").json() == []


@pytest.mark.slow
def test_all_failed_deliveries_are_replayed_page_by_page(service, hub):
    failed_ids = fail_for_good(service, 3)

    first = service.post("/admin/v1/replays?limit=2", None).expect(202)
    service.post(first.headers["Link"][1:].partition(">")[0], None).expect(202)

    assert sorted(each.headers["webhook-id"] for each in service.callbacks()) == sorted(failed_ids)


def test_a_replay_waits_until_a_disabled_subscription_is_mended(service, block):
    trip = service.plan(block["A"], block["D"])
    url = service.subscribe(trip.url).headers["Location"]
    service.listener.answer(410)
    service.close(block.road("BC"))
    (refused,) = service.callbacks()

    (skipped,) = service.post("/admin/v1/replays", None).json()["skipped"]
    assert "disabled" in skipped["reason"]
    service.put(url, subscription_body(f"{service.listener.url}/new", trip.url)).expect(200)
    service.post(f"{DELIVERIES}/{skipped['id']}/replay", None).expect(202)

    assert [(each.path, each.body) for each in service.callbacks()] == [("/new", refused.body)]


def test_dead_letters_are_redriven_once_the_fault_is_mended(service, hub, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(notifications, "handle", lambda message: 1 / 0)
        create(service, SITES, site_at((9, 47)))
        for _ in range(30):
            service.stack.pump.drain()
            service.clock.shift(3600)
    del service.stack.pump  # and its record of the failures
    assert service.get("/admin/v1/dead-letters").json()["notifications"] == 1
    assert service.callbacks() == []

    answer = service.post("/admin/v1/dead-letters/notifications/redrive?limit=1", None)

    assert answer.expect(200).json() == {"moved": 1}
    assert [each.json()["eventType"] for each in service.callbacks()] == [
        "GeographicSiteCreationNotification"
    ]
    assert set(service.get("/admin/v1/dead-letters").json().values()) == {0}
    assert service.post("/admin/v1/dead-letters/notifications/redrive", None).json() == {"moved": 0}
    assert "routes" in service.post("/admin/v1/dead-letters/other/redrive", None).expect(404).error["text"]


def test_a_redriven_message_keeps_its_group(service):
    sqs = boto3.client("sqs")
    groups = {
        Envelope("delivery", "a", tenant="slow-receiver").to_json(): "slow-receiver",
        Envelope("delivery", "b").to_json(): None,
        "not JSON": None,
    }
    for body in groups:
        sqs.send_message(QueueUrl=settings.dead_letters_url("deliveries"), MessageBody=body)

    assert service.post("/admin/v1/dead-letters/deliveries/redrive?limit=3", None).json() == {"moved": 3}

    queued = sqs.receive_message(
        QueueUrl=settings.queue_url("deliveries"), MaxNumberOfMessages=10, MessageSystemAttributeNames=["All"]
    )["Messages"]
    assert {each["Body"]: each["Attributes"].get("MessageGroupId") for each in queued} == groups
