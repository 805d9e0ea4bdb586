import csv
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path as File
from statistics import median
from typing import NoReturn

import numpy as np
import pytest

from chalicelib.errors import Unavailable
from chalicelib.geo.measure import LocalPlane, length_m, offsets_m, to_array, to_line
from chalicelib.geo.shape import Line, Position
from chalicelib.maps.current import open_map
from chalicelib.maps.matching.legs import match_legs
from chalicelib.maps.roads import RoadPath, Vehicle
from chalicelib.maps.router import Router
from chalicelib.maps.sources import bundle_for
from tests.maps.driving import best, capped, length
from tests.support.drawn import Town, draw

ONE_WAY = {"oneway": "yes"}

# G is a dead end, PQ is joined to nothing, and x and y are in the fields.
TOWN = draw("""
    A---B---C---D
        |   |
        E---F--G

    P---Q

    x       y
""")


def match(town: Town, *places: str | Position, vehicle: Vehicle = Vehicle.CAR) -> list[RoadPath | None]:
    waypoints = [town[place] if isinstance(place, str) else place for place in places]
    return checked(match_legs(town.router, waypoints, vehicle))


def checked(legs: list[RoadPath | None]) -> list[RoadPath | None]:
    for before, after in pairwise(legs):
        assert not (before and after) or before.points[-1] == after.points[0]
    for leg in filter(None, legs):
        assert leg.steps[-1].last_point == len(leg.points) - 1
        assert length(leg) == pytest.approx(length_m(leg.points), abs=0.1)
    return legs


def streets(legs: Sequence[RoadPath | None]) -> str:
    """The streets driven, with a question mark for each run of unmatched legs."""
    names = (name for leg in legs for name in ([s.name for s in leg.steps if s.length_m] if leg else "?"))
    return " ".join(name for name, _ in groupby(names))


def metres(legs: Sequence[RoadPath | None]) -> float:
    return sum(length(leg) for leg in legs if leg)


def seconds(legs: Sequence[RoadPath | None]) -> float:
    return sum(step.free_flow_s for leg in legs if leg for step in leg.steps)


def moved(point: Position, east_m: float = 0, north_m: float = 0) -> Position:
    return to_line(LocalPlane(point).to_degrees([east_m, north_m]))[0]


def sampled(line: Line, spacing_m: float, noise_m: float = 0, seed: int = 0) -> Line:
    plane, offsets = LocalPlane(line[0]), offsets_m(line)
    along_m = np.append(np.arange(0, offsets[-1], spacing_m), offsets[-1])
    places = np.column_stack([np.interp(along_m, offsets, xs) for xs in plane.to_metres(to_array(line)).T])
    return to_line(plane.to_degrees(places + np.random.default_rng(seed).normal(0, noise_m, places.shape)))


def test_each_leg_follows_the_roads_between_its_points() -> None:
    legs = match(TOWN, "A", "E", "F", "D")
    assert [streets([leg]) for leg in legs] == ["AB BE", "EF", "CF CD"]
    assert [metres([leg]) for leg in legs] == pytest.approx([600, 400, 600], abs=0.5)


def test_a_leg_between_junctions_has_part_of_an_edge_and_of_its_time() -> None:
    [whole] = best(TOWN, "B", "A").steps
    [leg] = match(TOWN, moved(TOWN.along("BA", 0.25), north_m=8), TOWN.along("BA", 0.75))
    assert leg
    [step] = leg.steps
    assert step.stretch.edge_id == whole.stretch.edge_id
    assert step.stretch[1:] == pytest.approx((0.25, 0.75), abs=0.001)
    assert step.free_flow_s == pytest.approx(200 / 10, abs=0.1)


@pytest.mark.parametrize("vehicle", Vehicle)
def test_turns_at_waypoints_take_their_time(vehicle: Vehicle) -> None:
    calculated = best(TOWN, "A", "E", vehicle=vehicle)
    legs = match(TOWN, "A", "B", TOWN.along("BE", 0.5), "E", vehicle=vehicle)
    assert seconds(legs) == pytest.approx(seconds([calculated]), abs=0.1)


def test_a_repeated_point_is_a_leg_of_no_length() -> None:
    assert [metres([leg]) for leg in match(TOWN, "A", "B", "B", "C")] == pytest.approx([400, 0, 400], abs=0.5)
    assert None not in match(TOWN, "A", "A")


def test_fewer_than_two_points_have_no_legs() -> None:
    assert match(TOWN) == match(TOWN, "A") == []


def test_traffic_is_ignored() -> None:
    best(TOWN, "A", "D", capped(TOWN, TOWN.road("BC")))
    assert streets(match(TOWN, "A", "D")) == "AB BC CD"


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("spacing_m", [5, 15, 60])
def test_a_noisy_track_keeps_to_its_streets(spacing_m: float, seed: int) -> None:
    legs = match(TOWN, *sampled(TOWN.road("ABEFCD"), spacing_m, noise_m=10, seed=seed))
    assert streets(legs) == "AB BE EF CF CD"
    assert metres(legs) == pytest.approx(1600, abs=50)


def test_a_point_just_inside_a_side_street_does_not_turn_the_route_into_it() -> None:
    legs = match(TOWN, "A", moved(TOWN["B"], north_m=-15), "D")
    assert streets(legs) == "AB BC CD"
    assert metres(legs) == pytest.approx(1200, abs=0.5)


def test_a_route_may_visit_a_dead_end() -> None:
    legs = match(TOWN, "E", "G", "C")
    assert [streets([leg]) for leg in legs] == ["EF FG", "FG CF"]


@pytest.mark.parametrize("spacing_m", [20, 600])
def test_a_route_may_double_back_between_junctions(spacing_m: float) -> None:
    legs = match(TOWN, *sampled((TOWN["A"], TOWN.along("BC", 0.5), TOWN["A"]), spacing_m))
    assert streets(legs) == "AB BC AB"
    assert metres(legs) == pytest.approx(1200, abs=1)


def test_a_route_may_leave_the_roads_and_return() -> None:
    legs = match(TOWN, "A", "E", "x", "y", "F", "D")
    assert [leg is not None for leg in legs] == [True, False, False, False, True]


def test_a_leg_between_roads_that_do_not_meet_is_unmatched() -> None:
    assert streets(match(TOWN, "A", "E", "Q", "P")) == "AB BE ? PQ"


def test_a_track_across_a_road_is_unmatched() -> None:
    crossing = TOWN.along("AB", 0.5)
    track = sampled((moved(crossing, north_m=200), moved(crossing, north_m=-200)), 10)
    assert streets(match(TOWN, *track)) == "?"


def test_a_route_off_the_map_is_unmatched() -> None:
    far_away = [Position(-179.9, 89.9), Position(179.9, -90), *(Position(i / 100, 0) for i in range(4999))]
    assert match(TOWN, *far_away) == [None] * 5000


def test_points_far_apart_may_be_further_from_their_road() -> None:
    def beside(*nodes: str) -> list[RoadPath | None]:
        return match(TOWN, *(moved(TOWN[node], north_m=80) for node in nodes))

    assert streets(beside("A", "D")) == "AB BC CD"
    assert streets(beside("A", "B")) == "?"


def test_an_absurd_detour_is_unmatched_unless_the_points_follow_it() -> None:
    valley = draw("""
        A-------------------B
                            |
        D-------------------C
    """)
    assert match(valley, "A", "D") == [None]
    assert streets(match(valley, "A", "B", "D")) == "AB BC DC"


@pytest.mark.parametrize(("meant", "nearer"), [("AB", "CD"), ("CD", "AB")])
def test_the_carriageway_is_the_one_that_goes_the_routes_way(meant: str, nearer: str) -> None:
    dual = draw(f"D{' ' * 60}C\nA{' ' * 60}B", {"AB": ONE_WAY, "CD": ONE_WAY, "BC": {}, "DA": {}}, scale=15)
    assert streets(match(dual, meant[0], dual.along(nearer, 0.5), meant[1])) == meant


def test_a_point_on_a_bridge_means_the_road_that_the_route_is_on() -> None:
    town = draw(
        """
            N---R
            |   |
        W---+---E
            |
            S
        """,
        {"NS": {"bridge": "yes", "layer": "1"}},
    )
    on_the_bridge = moved(town.along("NS", 0.5), north_m=6)
    assert streets(match(town, "W", on_the_bridge, "E")) == "WE"
    assert streets(match(town, "N", town.along("WE", 0.505), "S")) == "NS"


def test_a_sparse_route_obeys_the_rules_for_its_vehicle() -> None:
    town = draw(
        """
        A---B---C---H
            |   |
            D---E
            |
            F-G-I
        """,
        {"BC": {"maxheight": "3"}},
        nodes={"G": {"barrier": "bollard"}},
        restrictions={"CBD": "no_left_turn"},
    )
    assert streets(match(town, "A", "H")) == "AB BC CH"
    assert streets(match(town, "A", "H", vehicle=Vehicle.LORRY)) == "AB BD DE CE CH"
    assert streets(match(town, "H", "D")) == "CH CE DE"
    assert streets(match(town, "D", "I")) == "?"
    assert streets(match(town, "D", "I", vehicle=Vehicle.PEDESTRIAN)) == "DF FG GI"


def test_points_may_be_tens_of_kilometres_apart() -> None:
    country = draw("A--B--C--D\n      |\n      E", scale=4000)
    assert streets(match(country, "A", "E", "D")) == "AB BC CE CD"


@pytest.mark.slow
def test_the_most_waypoints_are_all_matched() -> None:
    legs = match(TOWN, *sampled(TOWN.road("BCFE" * 50 + "B"), 12)[:5001])
    assert None not in legs
    assert metres(legs) == pytest.approx(5000 * 12, rel=0.001)


def test_legs_past_the_ceiling_on_work_are_unmatched(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr("chalicelib.maps.matching.legs._SEARCH_WORK", 200)
    legs = match(TOWN, *"AG" * 100)
    assert legs[0]
    assert legs[-1] is None


def test_a_failing_engine_leaves_the_roads_own_speeds() -> None:
    class Failing:
        def locate(self, *_: object) -> NoReturn:
            raise Unavailable("the routing engine failed")

        route = trace_attributes = locate

    legs = match_legs(replace(TOWN.router, engine=Failing()), TOWN.road("AE"), Vehicle.CAR)
    assert streets(legs) == "AB BE"
    assert seconds(legs) == pytest.approx(600 / 10, abs=0.1)


@pytest.fixture(scope="module")
def liechtenstein(shared_data: File) -> Router:
    return open_map(bundle_for(shared_data / "maps/liechtenstein.osm.pbf")).router


@pytest.fixture(scope="module")
def calculated(shared_data: File, liechtenstein: Router) -> list[RoadPath]:
    with (shared_data / "maps/liechtenstein-osrm-routes.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))[:4]
    pairs = [
        [Position(float(row[f"{end}_lon"]), float(row[f"{end}_lat"])) for end in ("from", "to")]
        for row in rows
    ]
    return [liechtenstein.routes(start, end, Vehicle.CAR, {}, count=1)[0] for start, end in pairs]


@pytest.mark.slow
@pytest.mark.parametrize("spacing_m", [3000, 20])
def test_a_noisy_track_comes_back_with_its_length(
    liechtenstein: Router, calculated: list[RoadPath], spacing_m: float
) -> None:
    errors = []
    for path in calculated[:3]:
        legs = checked(match_legs(liechtenstein, sampled(path.points, spacing_m, noise_m=10), Vehicle.CAR))
        assert None not in legs
        errors.append(abs(metres(legs) / length(path) - 1))
    assert median(errors) < 0.01


def test_the_junctions_of_a_calculated_route_give_it_back(
    liechtenstein: Router, calculated: list[RoadPath]
) -> None:
    for path in calculated:
        junctions = [path.points[step.last_point] for step in path.steps[:-1] if step.cross_streets]
        legs = checked(match_legs(liechtenstein, [path.points[0], *junctions, path.points[-1]], Vehicle.CAR))
        edges = [step.stretch.edge_id for leg in legs if leg for step in leg.steps]
        assert edges == [step.stretch.edge_id for step in path.steps]
        assert seconds(legs) == pytest.approx(seconds([path]), rel=0.01)
