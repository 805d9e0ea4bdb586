"""A position is a place on a road, with a direction: noise changes nothing, and a wrong turn does."""

import random

import pytest

from chalicelib.geo.measure import LocalPlane
from tests.support.service import position_of, trip_body

MOTORWAY = {"highway": "motorway", "oneway": "yes", "maxspeed": "100"}


def beside(position, east_m=0, north_m=0):
    return tuple(LocalPlane(position).to_degrees([(east_m, north_m)])[0].round(7).tolist())


class Driver:
    def __init__(self, service, origin, destination, **more):
        self.service, self.destination = service, destination
        self.trip = service.plan(origin, destination, **more)
        self.first = self.trip.route_urls[:1]

    def at(self, *positions, every_s=0, **more):
        for position in positions:
            if every_s:
                self.service.clock.shift(every_s)
            self.service.put(self.trip.url, trip_body(position, self.destination, **more)).expect(200)
        return self.trip.best

    @property
    def keeps_its_route(self):
        return self.trip.route_urls[:1] == self.first


@pytest.fixture
def grid(service):
    """The way from A to D passes a side road, and a street that runs 200 m beside it."""
    return service.with_map("""
        S-------T
        |       |
    A---B-------C---D
    """)


@pytest.mark.slow
@pytest.mark.parametrize("every_s", [0, 5])
@pytest.mark.parametrize("north_m", [45, 90, 200, -150, -400])
def test_one_bad_fix_changes_nothing(service, grid, north_m, every_s):
    """At 200 m it lies on the other street."""
    driver = Driver(service, grid.along("BC", 0.3), grid["D"])
    before = driver.at(*(grid.along("BC", share) for share in (0.36, 0.42, 0.48)), every_s=every_s)

    during = driver.at(beside(grid.along("BC", 0.54), north_m=north_m), every_s=every_s)
    after = driver.at(grid.along("BC", 0.6), every_s=every_s)

    assert driver.keeps_its_route
    assert before.km - 0.06 < during.km <= before.km
    assert after.km == pytest.approx(0.72, abs=0.002)


def test_a_bad_fix_far_along_the_route_does_not_move_the_vehicle(service, grid):
    driver = Driver(service, grid["A"], grid["D"])
    driver.at(*(grid.along("AB", share) for share in (0.1, 0.2, 0.3)), every_s=4)

    driver.at(grid["C"], grid.along("AB", 0.5), every_s=4)

    assert (driver.keeps_its_route, driver.trip.best.km) == (True, pytest.approx(1.4, abs=0.002))


@pytest.mark.slow
@pytest.mark.parametrize(("every_s", "leap_m"), [(1, 600), (0, 5_000)])
def test_nor_does_one_far_along_a_straight_road(service, every_s, leap_m):
    town = service.with_map("A--------B", scale=1_000)
    driver = Driver(service, town["A"], town["B"])
    driver.at(*(town.along("AB", metres / 9_000) for metres in (20, 40, 60, 80)), every_s=every_s)

    route = driver.at(town.along("AB", leap_m / 9_000), town.along("AB", 120 / 9_000), every_s=every_s)

    assert (driver.keeps_its_route, route.km) == (True, pytest.approx(8.88, abs=0.03))


@pytest.mark.parametrize(("every_s", "more"), [(2, {}), (5, {"heading": 90, "accuracy": 5})])
def test_nor_does_one_up_a_side_road_that_speed_or_heading_belies(service, grid, every_s, more):
    driver = Driver(service, grid["A"], grid["D"])
    for url in driver.trip.route_urls[1:]:
        service.delete(url)
    service.clock.shift(30)
    driver.at(*(beside(grid["B"], east_m=-10 * every_s * n) for n in (3, 2, 1)), every_s=every_s, **more)

    driver.at(beside(grid["B"], north_m=120), every_s=every_s, **more)

    assert driver.keeps_its_route


@pytest.mark.slow
def test_a_u_turn_stays_on_offer_while_it_is_worth_it(service):
    town = service.with_map("    S---T\n" + "    |   |\n" * 14 + "A---B---C---D")
    driver = Driver(service, town["A"], town["D"])
    for url in driver.trip.route_urls[1:]:
        service.delete(url)
    driver.at(town.along("AB", 0.9), every_s=30)

    offers = [driver.at(beside(town["B"], north_m=m), every_s=15) for m in (150, 300, 450)]

    assert [route.document.get("uTurn") for route in offers] == ["true"] * 3


def test_a_re_route_after_a_bad_fix_starts_from_the_last_good_one(service, grid):
    driver = Driver(service, grid["A"], grid["D"])
    driver.at(grid.along("AB", 0.25), grid.along("AB", 0.5), beside(grid.along("AB", 0.6), north_m=180))

    service.close(grid.along("BC", 0.5))
    service.settle()

    assert driver.trip.best.streets == ["AB", "SB", "ST", "TC", "CD"]


def test_a_clear_wrong_turn_is_answered_at_once(service, grid):
    driver = Driver(service, grid["A"], grid["D"])
    for url in driver.trip.route_urls[1:]:
        service.delete(url)

    route = driver.at(grid.along("AB", 0.5), grid.along("AB", 0.9), grid.along("BS", 0.6), every_s=15)

    assert (route.streets, "uTurn" in route.document) == (["SB", "ST", "TC", "CD"], False)


def test_with_heading_and_accuracy_a_wrong_turn_is_clear_sooner(service, grid):
    driver = Driver(service, grid["A"], grid["D"])
    for url in driver.trip.route_urls[1:]:
        service.delete(url)
    driver.at(grid.along("AB", 0.5), grid.along("AB", 0.9), heading=90, accuracy=5, every_s=15)

    assert driver.at(grid.along("BS", 0.25), heading=0, accuracy=5, every_s=9).streets[0] == "SB"


def test_a_fix_that_owns_up_to_its_error_is_no_wrong_turn(service, grid):
    driver = Driver(service, grid["A"], grid["D"])

    driver.at(*[grid.along("BS", 0.6)] * 4, accuracy=150, every_s=30)

    assert driver.keeps_its_route


@pytest.mark.slow
@pytest.mark.parametrize(("side_km", "turns_round"), [(0.5, False), (1.5, True)])
def test_a_u_turn_is_offered_only_if_it_saves_two_minutes(service, side_km, turns_round):
    """From 150 m up the side road, carrying on is 0.7 km further than turning round, or 2.7 km."""
    town = service.with_map("    S---T\n" + "    |   |\n" * (round(side_km * 10) - 1) + "A---B---C---D")
    driver = Driver(service, town["A"], town["D"])
    for url in driver.trip.route_urls[1:]:
        service.delete(url)

    route = driver.at(town.along("AB", 0.9), beside(town["B"], north_m=150), every_s=30)

    assert (route.document.get("uTurn") == "true", "ST" not in route.streets) == (turns_round, turns_round)
    assert position_of(route.document["origin"]) == pytest.approx(beside(town["B"], north_m=150), abs=2e-5)


@pytest.mark.slow
def test_an_alternative_whose_turning_was_just_passed_does_not_take_the_lead(service):
    town = service.with_map("""
            S-----------T
            |           |
        A---B-----------C---D
    """)
    driver = Driver(service, town["A"], town["D"])
    assert len(driver.trip.route_urls) == 2
    driver.at(town.along("AB", 0.5), beside(town["B"], east_m=20), every_s=22)

    service.close(town.along("BC", 0.5))
    service.settle()

    route = driver.trip.best
    assert (route.streets[:2], route.document["uTurn"]) == (["BC", "SB"], "true")


def test_a_closure_ahead_may_turn_the_vehicle_round(service, grid):
    driver = Driver(service, grid["A"], grid["D"])
    driver.at(grid.along("BC", 0.25))

    service.close(grid.along("BC", 0.75))
    service.settle()

    route = driver.trip.best
    assert (route.streets, route.document["uTurn"]) == (["BC", "SB", "ST", "TC", "CD"], "true")
    assert "uTurn" not in driver.at(grid.along("BC", 0.1)).document


def test_a_vehicle_that_turns_round_on_its_road_is_routed_the_way_it_faces(service, grid):
    driver = Driver(service, grid["A"], grid["D"])
    driver.at(*(grid.along("BC", share / 10) for share in (1, 2, 3, 4)), every_s=8)

    route = driver.at(*(grid.along("BC", share / 10) for share in (3, 2, 1)), every_s=8)

    assert route.streets == ["BC", "SB", "ST", "TC", "CD"]


@pytest.mark.parametrize(("heading", "first_turn"), [(90, "CD"), (270, "SB")])
def test_a_new_trip_starts_in_the_direction_of_its_heading(service, grid, heading, first_turn):
    trip = service.plan(grid.along("BC", 0.1), grid["D"], heading=heading, accuracy=10)

    assert trip.best.streets[:2] == ["BC", first_turn]
    assert (trip.document["heading"], trip.document["accuracy"]) == (str(heading), "10")


def test_a_new_destination_keeps_the_vehicles_direction(service, grid):
    driver = Driver(service, grid["A"], grid["D"])
    driver.at(grid.along("BC", 0.5))
    driver.destination = grid.along("ST", 0.5)

    assert driver.at(grid.along("BC", 0.6)).streets == ["BC", "TC", "ST"]
    driver.destination = grid.along("ST", 0.1)
    assert driver.at(grid.along("BC", 0.7)).streets == ["BC", "TC", "ST"]


@pytest.mark.parametrize(("name", "value"), [("heading", 361), ("heading", "north"), ("accuracy", -5)])
def test_a_bad_heading_or_accuracy_is_refused_by_name(service, grid, name, value):
    answer = service.post("/1/dynnav/app1/trips", trip_body(grid["A"], grid["D"], **{name: value}))

    assert name in answer.expect(400).error["variables"][0]


def test_a_phones_unknown_heading_is_no_heading(service, grid):
    assert "heading" not in service.plan(grid["A"], grid["D"], heading=-1, accuracy=-1).document


@pytest.fixture
def motorway(service):
    """Carriageways 20 m apart, with an exit that rejoins, and a bridge over both."""
    picture = (
        f"{' ' * 40}N\n" + f"{' ' * 40}|\n" * 9 + f"w{'-' * 39}+{'-' * 109}e\n"
        f"A{'-' * 39}+{'-' * 19}X{'-' * 59}Y{'-' * 29}B\n"
        + f"{' ' * 40}|\n" * 4
        + f"{' ' * 40}S{' ' * 29}P{'-' * 39}Q"
    )
    ways = {"AXYB": MOTORWAY | {"name": "East"}, "ew": MOTORWAY | {"name": "West"}, "Be": {}, "wA": {}}
    ways |= {"XPQY": {"name": "Old Road", "oneway": "yes"}, "NS": {"bridge": "yes", "layer": "1"}, "SP": {}}
    return service.with_map(picture, ways, scale=20)


def test_a_fix_on_the_other_carriageway_does_not_start_the_re_route_there(service, motorway):
    driver = Driver(service, motorway.along("AX", 0.1), motorway.along("YB", 0.5))
    driver.at(beside(motorway.along("AX", 0.4), north_m=21))

    service.close(motorway.along("XY", 0.5), direction="both")
    service.settle()

    assert driver.trip.best.streets == ["East", "Old Road", "Old Road", "East"]


@pytest.mark.slow
def test_standing_in_noise_under_a_bridge_does_not_move_the_vehicle(service, motorway):
    chance, under = random.Random(1), motorway.along("AX", 2 / 3)
    driver = Driver(service, motorway.along("AX", 0.1), motorway.along("YB", 0.5))
    before = driver.at(motorway.along("AX", 0.4), under, every_s=12)

    noisy = [beside(under, chance.gauss(0, 20), chance.gauss(0, 20)) for _ in range(60)]
    after = driver.at(*noisy, every_s=2)

    assert (driver.keeps_its_route, after.km) == (True, pytest.approx(before.km, abs=0.04))


def test_a_standing_vehicles_heading_is_not_believed(service, grid):
    driver = Driver(service, grid["A"], grid["D"])
    driver.at(grid.along("BC", 0.1), heading=90)

    driver.at(*[beside(grid.along("BC", 0.1), east_m=-n) for n in range(6)], heading=270, every_s=5)

    assert driver.keeps_its_route


@pytest.mark.slow
def test_a_fix_on_the_next_leg_of_a_hairpin_does_not_skip_the_bend(service):
    town = service.with_map(f"A{'-' * 19}B\nD{'-' * 19}C", {"ABCD": {}}, scale=30)
    driver = Driver(service, town["A"], town["D"])

    assert driver.at(town.along("AB", 0.3), town.along("DC", 0.5)).km == pytest.approx(0.93, abs=0.002)
    assert driver.at(town["B"], town.along("DC", 0.5)).km == pytest.approx(0.3, abs=0.002)
    assert driver.keeps_its_route


def test_a_fix_on_the_next_leg_counts_if_there_was_time_for_the_bend(service):
    town = service.with_map(f"A{'-' * 19}B\nD{'-' * 19}C", {"ABCD": {}}, scale=30)
    driver = Driver(service, town["A"], town["D"])

    route = driver.at(town.along("AB", 0.5), town.along("DC", 0.9), every_s=36)

    assert route.km == pytest.approx(0.54, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("calculate", [True, False])
@pytest.mark.parametrize("past_m", [50, 250])
def test_passing_the_turning_of_a_round_does_not_drop_the_round(service, past_m, calculate):
    town = service.with_map("    L--M\n    |  |\n    K--N\n    |\n    |\nA---B-------D")
    driver = Driver(service, town["A"], town["D"], calculateRoute=calculate)
    url = service.upload(driver.trip.url, *town.road("ABKLMNKBD")).url

    driver.at(town.along("AB", 0.75), beside(town["B"], east_m=past_m), calculateRoute=calculate, every_s=20)
    assert service.route(url).km >= 2.39
    driver.at(beside(town["B"], north_m=120), town["K"], calculateRoute=calculate, every_s=30)

    assert (driver.trip.route_urls[0] == url or calculate, service.route(url).km) == (
        True,
        pytest.approx(2.1, abs=0.01),
    )


def test_a_round_goes_if_there_was_time_to_drive_it(service):
    town = service.with_map("    L--M\n    |  |\n    K--N\n    |\n    |\nA---B-------D")
    driver = Driver(service, town["A"], town["D"], calculateRoute=False)
    service.upload(driver.trip.url, *town.road("ABKLMNKBD"))

    route = driver.at(town.along("AB", 0.75), town.along("BD", 0.5), calculateRoute=False, every_s=200)

    assert route.km == pytest.approx(0.4, abs=0.002)
