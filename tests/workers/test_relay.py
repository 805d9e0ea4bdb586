from chalicelib.messaging.queues import Envelope
from chalicelib.store.models import ItemRow
from tests.support.meter import metered
from tests.support.tmf import SITES, create, site_at


def make_sites(service, count):
    return [create(service, SITES, site_at((9.5, 47.1)))["id"] for _ in range(count)]


def published(service):
    return [Envelope.from_json(body).key for body in service.stack.queues["NotificationsQueue"].bodies()]


def test_ten_notices_are_published_in_one_call_and_in_order(service):
    ids = make_sites(service, 12)
    with metered() as meter:
        service.stack.pump.stream()

    assert published(service) == ids
    assert meter.calls == {("sns", "PublishBatch"): 2, ("dynamodb", "BatchWriteItem"): 2}  # the revision


def test_a_record_that_cannot_be_relayed_takes_no_other_with_it(service):
    ids = make_sites(service, 2)
    ItemRow(
        "bad", "-", kind="site", key="bad", format=1, version=1, write_id="w", notice={"no": "use"}
    ).save()
    ids += make_sites(service, 2)

    service.stack.pump.stream()
    assert published(service) == ids[:2]
    while service.stack.pump.stream():
        pass
    assert published(service) == ids
