import pytest
from standardwebhooks import Webhook

from tests.support.service import soon, trip_body

DETOUR = ["AB", "BE", "EF", "CF", "CD"]


@pytest.fixture
def trip(service, block):
    """Subscribed, and with only the straight route."""
    trip = service.plan(block["A"], block["D"])
    for url in trip.route_urls[1:]:
        service.delete(url).expect(204)
    service.subscribe(trip.url)
    assert service.callbacks() == []
    return trip


def test_a_closure_brings_a_callback_and_a_way_round(service, block, trip):
    old = trip.best.url
    service.close(block.road("BC"))

    assert service.notified() == [[trip.url, trip.best.url, old]]
    assert (trip.best.streets, trip.best.closed_streets) == (DETOUR, [])
    assert service.route(old).closed_streets == ["BC"]
    assert service.route(old).events == {"accident": ["closure"]}


@pytest.mark.slow
def test_removing_the_closure_restores_the_route_and_its_place(service, block, trip):
    before = trip.best.document
    service.close(block.road("BC"))
    service.callbacks()
    service.lift("closure")

    assert service.notified() == [[trip.url, before["resourceURL"]]]
    assert trip.best.document == before


def test_a_slow_down_adds_the_delay_that_arithmetic_gives(service, block, trip):
    before = trip.best
    service.slow(block.road("BC"), 27)

    assert len(service.callbacks()) == 1
    slowed = trip.best.segments[1]
    assert float(slowed["travellingTime"]) == pytest.approx(0.6 / 27 * 60, abs=0.002)
    assert float(slowed["speed"]) == pytest.approx(7.5, abs=0.01)
    assert slowed["performance"] == "heavy traffic"
    assert trip.best.delay_minutes == pytest.approx(
        0.6 / 27 * 60 - float(before.segments[1]["travellingTime"]), abs=0.002
    )
    assert trip.best.minutes == pytest.approx(before.minutes + trip.best.delay_minutes, abs=1e-6)
    assert len(trip.route_urls) == 1  # the detour is no faster


def test_overlapping_slow_downs_count_once_at_the_lower_speed(service, block, trip):
    free_minutes = float(trip.best.segments[1]["travellingTime"])
    service.slow((block["B"], block.along("BC", 0.5)), 18, "west")
    service.slow((block.along("BC", 0.25), block.along("BC", 0.75)), 27, "middle")
    service.settle()

    expected = 0.3 / 18 * 60 + 0.15 / 27 * 60 + free_minutes / 4
    assert float(trip.best.segments[1]["travellingTime"]) == pytest.approx(expected, abs=0.01)


def test_a_limit_above_the_roads_speed_delays_nobody(service, block, trip):
    service.slow(block.road("BC"), 80)
    service.settle()

    assert (trip.best.delay_minutes, trip.best.events) == (0, {"accident": ["jam"]})


def test_a_jam_that_is_clearly_slower_brings_a_better_route(service, block, trip):
    service.slow(block.road("BC"), 4)
    service.settle()

    assert [route.streets for route in trip.routes] == [DETOUR, ["AB", "BC", "CD"]]
    assert trip.routes[1].segments[1]["performance"] == "stationary traffic"


def test_events_are_linked_by_category_even_without_an_effect(service, block, trip):
    service.report("fog", block.road("ABCD"), category="visibility")
    service.report("crash1", block.along("AB", 0.5))
    service.report("crash2", block.along("CD", 0.5))
    service.settle()

    assert trip.best.events == {"visibility": ["fog"], "accident": ["crash1", "crash2"]}
    assert trip.best.delay_minutes == 0


@pytest.mark.slow
def test_lifting_one_of_two_closures_leaves_the_other(service, block, trip):
    old = trip.best.url
    service.close(block.road("BC"), "first")
    service.close(block.along("BC", 0.3), "second")
    service.settle()
    service.lift("first")
    service.settle()

    assert (service.route(old).closed_streets, service.route(old).events) == (
        ["BC"],
        {"accident": ["second"]},
    )
    assert service.plan(block["A"], block["D"]).best.streets == DETOUR


@pytest.mark.slow
@pytest.mark.parametrize("road", ["EF", "BE"])
def test_an_event_on_another_road_writes_and_sends_nothing(service, block, trip, road):
    before = [row for row in service.rows() if row.get("kind") == {"S": "trip"}]
    service.close(block.road(road))

    assert service.callbacks() == []
    assert [row for row in service.rows() if row.get("kind") == {"S": "trip"}] == before


def test_a_closed_bridge_does_not_affect_the_road_below(service):
    town = service.with_map("   N\n   |\nW--+--E\n   |\n   S", {"NS": {"bridge": "yes", "layer": "1"}})
    below, above = service.plan(town["W"], town["E"]), service.plan(town["N"], town["S"])
    service.subscribe(below.url)
    service.close(town.road("NS"))

    assert service.callbacks() == []
    assert (below.best.events, above.best.closed_streets) == ({}, ["NS"])


def test_an_event_that_moves_away_releases_the_route(service, block, trip):
    old = trip.best.url
    service.close(block.road("BC"))
    service.settle()
    service.close([[30.0, 10.0], [30.1, 10.0]])
    service.settle()

    assert (trip.best.url, trip.best.events) == (old, {})


def test_the_same_report_again_sends_nothing(service, block, trip):
    service.close(block.road("BC"))
    service.callbacks()
    before = service.rows()

    service.close(block.road("BC")).expect(200)

    assert (service.callbacks(), service.rows()) == ([], before)


@pytest.mark.slow
def test_an_event_counts_once_the_vehicle_might_meet_it_and_until_it_ends(service, block, trip):
    """The far end of BC is 90 s away, and with the margin 164 s."""
    old = trip.best.url
    service.close(block.road("BC"), start=soon(minutes=10), end=soon(minutes=30))
    service.wait(seconds=600 - 164 - 10)
    assert (service.callbacks(), service.route(old).events) == ([], {})

    service.wait(seconds=20)
    assert (len(service.callbacks()), trip.best.streets) == (1, DETOUR)

    service.wait(minutes=22)
    assert service.callbacks() == []
    service.wait(seconds=40)
    assert (len(service.callbacks()), trip.best.url, trip.best.events) == (1, old, {})


def test_an_event_ending_within_the_minute_does_not_wait_for_the_tick(service, block, trip):
    service.close(block.road("BC"), end=soon(seconds=20))
    assert len(service.callbacks()) == 1

    service.wait(seconds=22)

    assert len(service.callbacks()) == 1


def test_a_trip_planned_round_a_closure_is_offered_the_road_when_it_reopens(service):
    town = service.with_map("A--B--C--D\n" + "   |  |\n" * 9 + "   E--F")
    service.close(town.road("BC"))
    trip = service.plan(town["A"], town["D"])
    service.subscribe(trip.url)
    assert (service.callbacks(), [route.streets for route in trip.routes]) == ([], [DETOUR])

    service.lift("closure")

    assert service.notified() == [[trip.url, trip.best.url]]
    assert trip.best.streets == ["AB", "BC", "CD"]


@pytest.mark.slow
@pytest.mark.parametrize("closed", ["BC bc pq xy", "BC bc pq xy uv"])
def test_lifting_a_closure_that_blocked_only_a_detour_brings_that_detour(service, closed):
    rungs = ["A--B--C--D", "   b--c", "   p--q", "   x--y", "   u--v"]
    gaps = (4, 2, 2, 9, 0)
    town = service.with_map(
        "".join(rung + "\n" + "   |  |\n" * gap for rung, gap in zip(rungs, gaps, strict=True))
    )
    for road in closed.split():
        service.close(town.road(road), road)
    trip = service.plan(town["A"], town["D"])
    service.subscribe(trip.url)
    assert service.callbacks() == []

    service.lift("xy")

    assert (len(service.callbacks()), "xy" in trip.best.streets, trip.best.closed_streets) == (1, True, [])


def test_a_route_keeps_its_subscribers_when_only_the_starting_time_changes(service, block):
    trip = service.plan(block["A"], block["D"])
    route = trip.best.url
    service.subscribe(route)

    service.put(trip.url, trip_body(block["A"], block["D"], startingTime=soon(hours=1))).expect(200)
    service.close(block.road("BC"))

    assert service.notified() == [[route]]


def test_turning_calculation_on_again_calculates(service, block, trip):
    service.put(trip.url, trip_body(block["A"], block["D"], calculateRoute=False)).expect(200)
    service.close(block.road("BC"))
    service.settle()
    assert trip.best.closed_streets == ["BC"]

    service.put(trip.url, trip_body(block["A"], block["D"])).expect(200)

    assert trip.best.streets == DETOUR


def test_a_detour_that_the_app_deleted_stays_away(service, block, trip):
    service.close(block.road("BC"))
    service.settle()
    service.delete(trip.best.url).expect(204)
    service.report("nearby", block.road("EF"))
    service.settle()

    assert [route.closed_streets for route in trip.routes] == [["BC"]]


@pytest.mark.slow
def test_a_route_subscription_hears_of_that_route_alone(service, block):
    service.close(block.road("BC"))
    trip = service.plan(block["A"], block["D"])
    service.lift("closure")
    service.settle()
    straight, detour = trip.route_urls
    service.subscribe(detour)

    service.slow(block.road("BC"), 30)
    assert service.callbacks() == []
    service.slow(block.road("AB"), 30, "shared")
    assert service.notified() == [[detour]]
    assert service.route(straight).events == {"accident": ["shared", "jam"]}


def test_a_callback_is_retried_under_one_id_signed_and_traceable(service, block):
    trip = service.plan(block["A"], block["D"])
    secret = service.subscribe(trip.url).headers["Webhook-Secret"]
    service.settle()
    service.listener.answer(503)
    correlation_id = service.close(block.road("BC")).headers["X-Correlation-Id"]

    (first,) = service.callbacks()
    service.wait(seconds=5)
    (second,) = service.callbacks()
    service.wait(minutes=3)

    assert service.callbacks() == []
    assert (second.headers["webhook-id"], second.body) == (first.headers["webhook-id"], first.body)
    assert second.headers["x-correlation-id"] == correlation_id
    assert Webhook(secret).verify(second.body, second.headers) == second.json()


def test_a_receiver_that_answers_410_is_left_alone(service, block, trip):
    service.listener.answer(410)
    service.close(block.road("BC"))
    assert len(service.callbacks()) == 1

    service.lift("closure")

    assert service.callbacks() == []


def test_routes_are_still_watched_after_the_map_is_replaced(service, block, trip):
    old = trip.best.url
    service.slow(block.road("AB"), 18)
    service.callbacks()
    delay = trip.best.delay_minutes
    service.with_map("A--B-----C--D\n|  |     |\n|  |     |\nX--E-----F\n|\nY")

    service.close(block.road("BC"))

    assert len(service.callbacks()) == 1
    assert service.route(old).closed_streets == ["BC"]
    assert service.route(old).delay_minutes == pytest.approx(delay, abs=0.005)


def test_a_trip_expires_a_day_after_arrival_and_later_its_subscription(service, trip):
    service.wait(hours=23)
    service.get(trip.url).expect(200)
    service.wait(hours=2)
    service.get(trip.url).expect(404)

    service.wait(days=7)
    service.wait(days=2)
    assert [row for row in service.rows() if not row["pk"]["S"].startswith("used#")] == []
