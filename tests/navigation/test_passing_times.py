"""Events and bans count at the time when the vehicle would pass them."""

from datetime import UTC, datetime, timedelta

import pytest

from chalicelib import times
from tests.support.service import soon, trip_body

# Each character is 1 km, or 100 s. B is 3,000 s from A. The straight way takes 3,600 s, the other 4,000.
FAR = """
    A-----------------------------B--C--D
                                  |  |
                                  E--F
"""
SHORT, LONG = ["AB", "BC", "CD"], ["AB", "BE", "EF", "CF", "CD"]


@pytest.fixture
def far(service):
    return service.with_map(FAR, scale=1000)


def report(service, trip, town, position):
    service.put(trip.url, trip_body(position, town["D"])).expect(200)


def arrival(route):
    return datetime.fromisoformat(route.document["arrivalTime"])


# The middle of BC is 52.5 minutes away, so the vehicle may pass between 43.6 and 61.4.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "end", "streets"),
    [
        (20, None, LONG),
        (0, 10, SHORT),
        (0, 43, SHORT),
        (0, 45, LONG),
        (50, 55, LONG),
        (61, 200, LONG),
        (62, 200, SHORT),
    ],
)
def test_a_closure_counts_if_it_is_in_force_within_the_margin(service, far, start, end, streets):
    service.close(far.along("BC", 0.5), start=soon(minutes=start), end=end and soon(minutes=end))

    trip = service.plan(far["A"], far["D"])

    assert (trip.best.streets, trip.best.events, trip.best.closed_streets) == (streets, {}, [])


def test_a_closure_with_no_way_round_is_shown_before_it_starts(service, far):
    service.close(far.along("CD", 0.5), start=soon(minutes=20))

    route = service.plan(far["A"], far["D"]).best

    assert (route.closed_streets, route.events) == (["CD"], {"accident": ["closure"]})


def test_delays_and_events_are_those_at_the_time_of_passing(service, far):
    service.slow(far.road("CD"), 18, "later", start=soon(minutes=30))
    service.slow(far.road("BC"), 4, "gone", end=soon(minutes=30))
    service.report("fog", far.road("BC"), category="visibility", start=soon(minutes=40))

    route = service.plan(far["A"], far["D"]).best

    assert (route.streets, route.events) == (SHORT, {"visibility": ["fog"], "accident": ["later"]})
    assert route.delay_minutes == pytest.approx(5, abs=0.1)


def test_an_earlier_jam_makes_the_vehicle_meet_a_later_closure(service, far):
    service.close(far.along("BC", 0.5), start=soon(minutes=80))
    assert service.plan(far["A"], far["D"]).best.streets == SHORT

    service.slow(far.road("AB"), 18)

    assert service.plan(far["A"], far["D"]).best.streets == LONG


def test_a_closure_that_ends_during_a_slow_trip_is_not_driven_round(service, far):
    service.slow(far.road("AB"), 6)
    service.close(far.along("BC", 0.5), end=soon(hours=3))

    assert service.plan(far["A"], far["D"]).best.streets == SHORT


def test_each_way_round_is_judged_at_its_own_time(service):
    rungs = (f"{' ' * 30}|  |\n{' ' * 30}{a}--{b}\n" for a, b in ("bc", "ef", "gh", "ij", "kl", "mn", "op"))
    town = service.with_map(f"A{'-' * 29}B--C--D\n{''.join(rungs)}", scale=1000)
    for road in ("BC", "bc", "ef", "gh", "ij", "kl"):
        service.close(town.along(road, 0.5), road, start=soon(minutes=30))

    route = service.plan(town["A"], town["D"]).best

    assert ("mn" in route.streets, route.closed_streets) == (True, [])


def test_a_daily_closure_counts_by_the_clock_at_passing(service, far):
    service.go_to(datetime(times.now().year + 1, 1, 10, 20, 30, tzinfo=UTC))
    nightly = {"timezone": "Europe/Vaduz", "periods": [{"from": "22:00", "to": "05:00"}]}
    service.close(far.along("BC", 0.5), schedule=nightly)

    assert service.plan(far["A"], far["D"]).best.streets == LONG
    assert service.plan(far["A"], far["D"], startingTime=soon(hours=7)).best.streets == SHORT


def test_an_uploaded_route_is_timed_the_same_way(service, far):
    service.close(far.along("BC", 0.5), start=soon(minutes=20))
    service.close(far.along("CD", 0.5), "over", end=soon(minutes=20))
    trip = service.plan(far["A"], far["D"], calculateRoute=False)

    assert service.upload(trip.url, *far.road("ABCD")).events == {"accident": ["closure"]}


@pytest.mark.slow
@pytest.mark.parametrize("reports", [True, False])
def test_a_vehicle_that_runs_late_is_called_back(service, far, reports):
    service.close(far.along("BC", 0.5), start=soon(minutes=70))
    trip = service.plan(far["A"], far["D"])
    service.subscribe(trip.url)
    heard = []
    for minute in range(1, 13):
        service.wait(minutes=1)
        if reports:
            report(service, trip, far, far["A"])
        heard += [minute] * len(service.callbacks())

    assert (heard, trip.best.streets) == ([9], LONG)  # 70 - 61.4


def test_a_vehicle_that_runs_early_meets_a_closure_that_it_would_have_missed(service, far):
    service.close(far.along("BC", 0.5), end=soon(minutes=40))
    trip = service.plan(far["A"], far["D"])
    service.subscribe(trip.url)
    service.settle()
    service.wait(minutes=20)
    assert (service.callbacks(), trip.best.streets) == ([], SHORT)

    report(service, trip, far, far.along("AB", 0.9))

    assert (len(service.callbacks()), trip.best.streets) == (1, LONG)


def test_a_vehicle_so_late_that_the_closure_will_be_over_is_offered_the_road(service, far):
    service.close(far.along("BC", 0.5), end=soon(minutes=60))
    trip = service.plan(far["A"], far["D"])
    service.subscribe(trip.url)
    service.settle()
    service.wait(minutes=20)
    assert (service.callbacks(), trip.best.streets) == ([], LONG)

    report(service, trip, far, far["A"])

    assert (len(service.callbacks()), trip.best.streets) == (1, SHORT)


@pytest.mark.slow
def test_a_vehicle_on_time_causes_no_writes_but_its_own(service, far):
    service.close(far.along("BC", 0.5), start=soon(minutes=70))
    service.slow(far.road("CD"), 30, end=soon(hours=3))
    trip = service.plan(far["A"], far["D"])
    service.settle()
    for tenth in range(1, 5):
        service.wait(minutes=5)
        report(service, trip, far, far.along("AB", tenth / 10))
        written = [row for row in service.rows() if row.get("kind") == {"S": "trip"}]
        service.settle()

        assert [row for row in service.rows() if row.get("kind") == {"S": "trip"}] == written


def test_the_arrival_time_follows_the_departure_the_delays_and_the_vehicle(service, far):
    def minutes_to_arrival(route):
        return (arrival(route) - times.now()) / timedelta(minutes=1)

    service.slow(far.road("CD"), 18)
    later = service.plan(far["A"], far["D"], startingTime=soon(hours=2))
    trip = service.plan(far["A"], far["D"])
    assert minutes_to_arrival(trip.best) == pytest.approx(65, abs=0.5)
    assert minutes_to_arrival(later.best) == pytest.approx(185, abs=0.5)

    service.wait(minutes=40)
    report(service, trip, far, far.along("AB", 0.5))

    assert minutes_to_arrival(trip.best) == pytest.approx(40, abs=0.5)
    told = trip.best.document["arrivalTime"]
    assert service.get(f"{trip.best.url}/sumRoute").document["arrivalTime"] == told
    assert service.get(trip.best.url, {"Accept": "application/geo+json"}).json()["arrivalTime"] == told


class TestBans:
    """The map is in Liechtenstein, an hour ahead of UTC in January."""

    NIGHTS = "no @ (22:00-05:00)"

    def at_local(self, service, hour, minute=0):
        service.go_to(datetime(times.now().year + 1, 1, 10, hour - 1, minute, tzinfo=UTC))

    @pytest.mark.parametrize(
        ("hour", "minute", "vehicle", "streets"),
        [(20, 0, "lorry", SHORT), (21, 30, "lorry", LONG), (21, 30, "car", SHORT), (4, 30, "lorry", SHORT)],
    )
    def test_a_night_ban_holds_at_the_time_of_passing(self, service, hour, minute, vehicle, streets):
        town = service.with_map(FAR, {"BC": {"hgv:conditional": self.NIGHTS}}, scale=1000)
        self.at_local(service, hour, minute)

        assert service.plan(town["A"], town["D"], vehicle).best.streets == streets

    def test_a_ban_with_no_way_round_is_named_and_its_end_is_announced(self, service):
        town = service.with_map("A--B--C--D", {"BC": {"hgv:conditional": self.NIGHTS}})
        self.at_local(service, 4)
        trip = service.plan(town["A"], town["D"], "lorry")
        service.subscribe(trip.url)
        assert (service.callbacks(), trip.best.closed_streets, trip.best.events) == ([], ["BC"], {})
        assert trip.best.segments[1]["restriction"] == f"hgv:conditional={self.NIGHTS}"

        service.wait(minutes=61)

        assert (len(service.callbacks()), trip.best.closed_streets) == (1, [])

    def test_a_lorry_that_waits_too_long_is_sent_round(self, service):
        town = service.with_map(FAR, {"BC": {"hgv:conditional": self.NIGHTS}}, scale=1000)
        self.at_local(service, 20)
        trip = service.plan(town["A"], town["D"], "lorry")
        service.subscribe(trip.url)

        service.wait(hours=1)

        assert (len(service.callbacks()), trip.best.streets) == (1, LONG)

    def test_a_lorry_on_the_way_round_hears_that_the_ban_is_over(self, service):
        town = service.with_map(FAR, {"BC": {"hgv:conditional": self.NIGHTS}}, scale=1000)
        self.at_local(service, 3)
        trip = service.plan(town["A"], town["D"], "lorry")
        service.subscribe(trip.url)
        assert (service.callbacks(), trip.best.streets) == ([], LONG)

        service.wait(minutes=121)

        assert (len(service.callbacks()), trip.best.streets) == (1, SHORT)

    def test_a_ban_that_spares_deliveries_binds_through_traffic_only(self, service):
        town = service.with_map(FAR, {"BC": {"hgv:conditional": "destination @ (22:00-05:00)"}}, scale=1000)
        self.at_local(service, 23)

        assert service.plan(town["A"], town["D"], "lorry").best.streets == LONG
        assert service.plan(town["A"], town.along("BC", 0.5), "lorry").best.closed_streets == []
