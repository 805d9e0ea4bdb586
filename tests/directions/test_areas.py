"""Matrices, isochrones, the order of stops and `reach`, under traffic. Streets are driven at 10 m/s."""

import random
from itertools import pairwise, permutations

import pytest
import shapely

from chalicelib.navigation.travel_times import best_order
from tests.support.directions import matrix, osrm, osrm_route, seconds, trip, valhalla, warnings
from tests.support.service import BLOCK, soon
from tests.support.tmf import LOCATIONS, SITES, create, site_at


@pytest.mark.slow
@pytest.mark.parametrize("speed_kmh", [1, 3, 5, 9, 20])
def test_a_matrix_has_the_delay_that_arithmetic_gives(service, block, speed_kmh):
    [[free_s]] = seconds(service, [block["A"]], [block["D"]])
    service.slow(block.road("AB"), speed_kmh, direction="forward")
    [[_, there_s], [back_s, _]] = seconds(service, [block["A"], block["D"]], [block["A"], block["D"]])

    assert (there_s, back_s) == pytest.approx((free_s + 300 * 3.6 / speed_kmh - 30, free_s), abs=2, rel=0.005)
    assert osrm_route(service, block["A"], block["D"])["duration"] == pytest.approx(there_s, abs=2, rel=0.005)


def test_a_table_goes_round_a_closure_and_is_null_beyond_one(service, block):
    service.close(block.road("BC"))
    service.close(block.road("CD"), "other")
    answer = osrm(
        service, *(block[name] for name in "ACD"), service="table/v1", sources="0", annotations="distance"
    )

    assert answer.json()["distances"] == [[0, pytest.approx(1_500, abs=5), None]]
    assert ("durations" in answer.json(), answer.json()["sources"][0]["name"]) == (False, "AB")
    assert seconds(service, [block["D"]], [block["A"], block["D"]]) == [[None, 0]]


def test_a_place_beside_a_closure_is_reached_from_its_open_side(service, block):
    service.close(block.along("BC", 0.5))
    spots = [block["A"], block.along("BC", 0.1), block.along("BC", 0.25), block.along("BC", 0.75)]
    answer = matrix(service, spots, spots, verbose=False).json()["sources_to_targets"]["distances"]

    expected = [[0, 0.36, 0.45, 1.65], [0.36, 0, 0.09, 1.41], [0.45, 0.09, 0, 1.5], [1.65, 1.41, 1.5, 0]]
    assert answer == [pytest.approx(row, abs=0.006) for row in expected]


def test_a_timed_closure_counts_for_the_cells_that_meet_it(service):
    town = service.with_map(
        """
        A-----------------------------B--C--D
                                      |  |
                                      E--F
        """,
        scale=1000,
    )
    service.close(town.along("BC", 0.5), start=soon(minutes=30))
    found = matrix(service, [town["A"], town["B"]], [town["D"]]).json()["sources_to_targets"]

    assert [round(row[0]["distance"]) for row in found] == [40, 6]


@pytest.mark.slow
def test_a_matrix_and_an_isochrone_keep_to_the_maps_timed_rules(service):
    town = service.with_map(BLOCK, {"BC": {"hgv:conditional": "no @ (22:00-05:00)"}})

    def km(clock):
        when = {"type": 1, "value": f"{soon(days=2)[:10]}T{clock}"}
        answer = matrix(service, [town["A"]], [town["D"]], "truck", date_time=when).json()
        area = reached(service, town["A"], 2.5, costing="truck", date_time=when)
        return round(answer["sources_to_targets"][0][0]["distance"], 1), area.contains(
            shapely.Point(town.along("CD", 0.8))
        )

    assert (km("12:00"), km("23:00")) == ((1.2, True), (1.8, False))


def test_a_cyclists_matrix_agrees_with_the_route_under_a_jam(service, block):
    service.slow(block.road("AB"), 5)
    route = trip(service, block["A"], block["D"], costing="bicycle")["summary"]

    assert route["time"] - route["time_typical"] > 100
    assert seconds(service, [block["A"]], [block["D"]], costing="bicycle") == [[round(route["time"])]]


@pytest.mark.slow
def test_the_dialects_the_matrix_and_dynnav_agree_under_a_jam(liechtenstein, reference_trips):
    service, chosen = liechtenstein, random.Random(1).sample(reference_trips, 6)
    for origin, destination, _ in chosen:
        line = service.line_of(service.plan(origin, destination).route_urls[0])
        service.slow(line[len(line) // 3 : len(line) // 2], 7)
        expected_s = 60 * service.plan(origin, destination).best.minutes

        found_s = [
            trip(service, origin, destination)["summary"]["time"],
            osrm_route(service, origin, destination)["duration"],
            seconds(service, [origin], [destination])[0][0],
        ]
        assert found_s == pytest.approx([expected_s] * 3, rel=0.05)


def reached(service, centre, minutes, **more):
    answer = valhalla(
        service, centre, action="isochrone", contours=[{"time": minutes}], polygons=True, **more
    )
    return shapely.geometry.shape(answer.expect(200).json()["features"][0]["geometry"])


@pytest.mark.slow
def test_an_isochrone_shrinks_by_a_jam_however_late_it_is_met(service):
    town = service.with_map("A-------------------B----C---------------D", scale=1000)

    def km_reached():
        return (
            (reached(service, town["A"], 55).bounds[2] - town["A"].lon) / (town["B"].lon - town["A"].lon) * 20
        )

    assert km_reached() == pytest.approx(33, abs=0.6)
    service.slow(town.road("BC"), 18)  # 500 s more, over half an hour away
    assert km_reached() == pytest.approx(28, abs=0.6)
    service.close(town.road("BC"))
    assert km_reached() == pytest.approx(20, abs=0.6)


def test_an_isochrone_says_when_an_event_holds_for_only_part_of_it(service, block):
    service.close(block.road("AB"), start=soon(minutes=2))
    answer = valhalla(service, block["D"], action="isochrone", contours=[{"time": 5, "color": "ff0000"}])

    assert "only part of the time" in warnings(answer)
    assert answer.json()["features"][0]["properties"]["color"] == "#ff0000"


@pytest.mark.slow
def test_stops_are_ordered_by_the_traffic(service):
    town = service.with_map("""
        A---B---C
        |       |
        F---E---D
    """)
    stops = [town[name] for name in "AECBDFA"]

    def order():
        found = trip(service, *stops, action="optimized_route")
        return "".join("AECBDFA"[each["original_index"]] for each in found["locations"])

    service.slow(town.road("CD"), 5, direction="forward")
    assert order() == "AFEDCBA"
    service.slow(town.road("DC"), 5, direction="forward")
    assert order() == "ABCDEFA"


@pytest.mark.parametrize("seed", range(12))
def test_the_order_is_that_of_brute_force(seed):
    chance, count = random.Random(seed), 4 + seed % 6
    costs = [[chance.uniform(1, 100) for _ in range(count)] for _ in range(count)]

    def total(order):
        return sum(costs[a][b] for a, b in pairwise(order))

    best = min(([0, *middle, count - 1] for middle in permutations(range(1, count - 1))), key=total)
    assert best_order(costs) == best


@pytest.fixture
def depots(service, block):
    for name in "BF":
        create(service, SITES, site_at(block[name], id=name, code=name))
    create(service, SITES, site_at(block["A"], id="A"))
    create(service, SITES, site_at((9.1, 47.2), id="at sea"))
    return f"{SITES}?reach={block['D'].lat},{block['D'].lon}"


@pytest.mark.slow
def test_sites_come_in_order_of_their_time_to_a_place(service, block, depots):
    service.slow(block.road("CF"), 5, direction="forward")  # away from it
    assert [each["id"] for each in service.get(depots).json()] == ["F", "B", "A"]
    service.slow(block.road("FC"), 3, direction="forward")
    answer = service.get(f"{depots}&fields=id")

    assert [each["id"] for each in answer.json()] == ["B", "A", "F"]
    assert [each["travelSeconds"] for each in answer.json()[:2]] == pytest.approx([90, 120], abs=5)
    assert answer.headers["Waypost-Warning"] == "Sites left out, as no open road leads from them: 1"


@pytest.mark.slow
def test_reach_goes_with_filters_and_pages(service, depots):
    def ids(more):
        return [each["id"] for each in service.get(f"{depots}&{more}").expect(200).json()]

    assert (ids("code=B"), ids("travelSeconds.lte=100"), ids("bbox=9.09,47.099,9.105,47.11")) == (
        ["B"],
        ["F", "B"],
        ["B", "A"],
    )
    first = service.get(f"{depots}&limit=2")
    assert first.headers["X-Total-Count"] == "3"
    assert [each["id"] for each in service.get(first.headers["Link"][1:].partition(">")[0]).json()] == ["A"]


@pytest.mark.parametrize(
    ("url", "words"),
    [
        (f"{SITES}?reach=9.1,47.1", "swapped"),
        (f"{SITES}?reach=47.1", "LAT,LON"),
        (f"{SITES}?reach=47.1,9.1&sort=name", "cannot be combined"),
        (f"{SITES}?travelSeconds.lte=5", "needs reach"),
        (f"{LOCATIONS}?reach=47.1,9.1", "sites only"),
    ],
)
def test_a_bad_reach_names_its_cause(service, block, url, words):
    assert words in service.get(url).expect(400).body.decode()
