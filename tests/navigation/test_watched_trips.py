"""Workers watch only the trips that somebody has subscribed to, and progress is a small write."""

import pytest

from chalicelib.store.models import EntryRow, ItemRow
from tests.support.meter import metered
from tests.support.service import trip_body

STRAIGHT, DETOUR = ["AB", "BC", "CD"], ["AB", "BE", "EF", "CF", "CD"]


def version_of(trip):
    return ItemRow.get(f"trip#app1/{trip.url.rpartition('/')[2]}", "-").version


def is_rewritten_by(service, trip, change):
    service.settle()
    before = version_of(trip)
    change()
    service.settle()
    return version_of(trip) != before


def test_a_trip_with_no_subscriber_costs_the_workers_nothing_and_is_true_when_read(service, block):
    trip = service.plan(block["A"], block["D"])
    service.put(trip.url, trip_body(block.along("AB", 0.5), block["D"])).expect(200)
    with metered() as meter:
        service.stack.pump.stream()

    assert meter.calls["sns", "Publish"] + meter.calls["sns", "PublishBatch"] == 0
    assert not is_rewritten_by(service, trip, lambda: service.close(block.road("BC")))
    assert trip.best.streets == DETOUR


@pytest.mark.slow
def test_a_trip_is_watched_from_its_first_subscriber_to_its_last(service, block):
    trip = service.plan(block["A"], block["D"])
    first, second = (service.subscribe(trip.url).headers["Location"] for _ in range(2))
    service.delete(first).expect(204)
    assert is_rewritten_by(service, trip, lambda: service.close(block.road("BC")))

    service.delete(second).expect(204)

    assert not is_rewritten_by(service, trip, lambda: service.lift("closure"))
    assert trip.best.streets == STRAIGHT


def test_a_new_subscriber_hears_of_a_closure_that_came_since_the_plan(service, block):
    trip = service.plan(block["A"], block["D"])
    service.close(block.road("BC"))
    service.settle()
    service.subscribe(trip.url)

    assert (len(service.callbacks()), trip.best.streets) == (1, DETOUR)


def test_progress_is_one_small_write_however_long_the_route(liechtenstein):
    service, ends = liechtenstein, ((9.5013, 47.0665), (9.5427, 47.2193))  # Balzers to Mauren
    trip = service.plan(*ends)
    service.subscribe(trip.url)
    service.settle()
    line = service.line_of(trip.route_urls[0])
    service.clock.shift(30)

    with metered() as meter:
        service.put(trip.url, trip_body(line[10], ends[1])).expect(200)
        service.stack.pump.stream()

    assert len(line) > 500
    assert meter.write_units <= 2
    assert {name for name, _ in meter.calls} == {"dynamodb"}


@pytest.mark.slow
def test_index_entries_expire_by_themselves_but_never_before_their_trip(service, block):
    trip = service.plan(block["A"], block["D"])
    service.subscribe(trip.url)
    service.settle()
    key = f"app1/{trip.url.rpartition('/')[2]}"
    for _ in range(12):  # each position keeps the trip for another day
        service.wait(hours=20)
        service.put(trip.url, trip_body(block["A"], block["D"])).expect(200)
        service.settle()
        ends = [row.expires_at for row in EntryRow.scan(EntryRow.key == key)]
        assert len(ends) >= 2
        assert min(ends) >= ItemRow.get(f"trip#{key}", "-").expires_at

    service.close(block.road("BC"))
    assert len(service.callbacks()) == 1


@pytest.mark.slow
@pytest.mark.parametrize("damaged", [0, 1])
def test_an_unreadable_trip_leaves_no_other_on_a_closed_road(service, block, damaged):
    apps = ["/1/dynnav/app1", "/1/dynnav/app2"]
    trips = [service.plan(block["A"], block["D"], app=app) for app in apps]
    for app, trip in zip(apps, trips, strict=True):
        service.subscribe(trip.url, app=app)
    service.settle()
    key = f"trip#app{damaged + 1}/{trips[damaged].url.rpartition('/')[2]}"
    ItemRow(key, "-").update([ItemRow.body.set(b"damaged")])

    service.close(block.road("BC"))
    service.stack.pump.drain()

    (callback,) = service.listener.received
    assert callback.json()["notification"]["link"][0]["href"] == trips[1 - damaged].url
    assert service.stack.pump.failures
