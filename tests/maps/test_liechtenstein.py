import csv
import os
from pathlib import Path

import pytest

from chalicelib.geo.shape import Position, Shape
from chalicelib.maps.current import open_map
from chalicelib.maps.roads import Restriction, Vehicle
from chalicelib.maps.router import Router
from chalicelib.maps.sources import bundle_for
from tests.maps.driving import length

DATA = os.environ.get("WAYPOST_TEST_DATA", "")
pytestmark = pytest.mark.skipif(not DATA, reason="WAYPOST_TEST_DATA does not name the reference data")

type Pair = tuple[Position, Position, float]


@pytest.fixture(scope="module")
def router() -> Router:
    return open_map(bundle_for(Path(DATA, "maps/liechtenstein.osm.pbf"))).router


@pytest.fixture(scope="module")
def pairs() -> list[Pair]:
    """Villages, and the metres between them by OSRM."""
    with Path(DATA, "maps/liechtenstein-osrm-routes.tsv").open(encoding="utf-8") as file:
        return [
            (
                Position(float(row["from_lon"]), float(row["from_lat"])),
                Position(float(row["to_lon"]), float(row["to_lat"])),
                float(row["km"]) * 1000,
            )
            for row in csv.DictReader(file, delimiter="\t")
        ]


def test_each_pair_has_a_route_within_a_tenth_of_osrms(router: Router, pairs: list[Pair]) -> None:
    assert pairs
    for origin, destination, metres in pairs:
        lengths = map(length, router.routes(origin, destination, Vehicle.CAR, {}))
        assert any(abs(found - metres) <= metres / 10 for found in lengths), (origin, destination)


def test_steps_add_up_to_valhallas_own_time(router: Router, pairs: list[Pair]) -> None:
    for origin, destination, _ in pairs:
        [path] = router.routes(origin, destination, Vehicle.CAR, {}, count=1)
        request = {"costing": "auto", "locations": [origin._asdict(), destination._asdict()]}
        [summary] = router.engine.route(request, {}, (), lambda answer: [answer["trip"]["summary"]])
        assert sum(step.free_flow_s for step in path.steps) == pytest.approx(summary["time"], rel=0.02)


@pytest.mark.slow
def test_a_routes_own_line_affects_just_its_edges(router: Router, pairs: list[Pair]) -> None:
    for origin, destination, _ in pairs[:8]:
        [path] = router.routes(origin, destination, Vehicle.CAR, {}, count=1)
        stretches = router.stretches(Shape(lines=(path.points,)), forward_only=True)
        edges = {stretch.edge_id for stretch in stretches}
        assert {step.stretch.edge_id for step in path.steps[1:-1]} <= edges
        assert edges <= {step.stretch.edge_id for step in path.steps}


@pytest.mark.parametrize("vehicle", Vehicle)
def test_a_closure_between_triesen_and_schaan_is_avoided(router: Router, vehicle: Vehicle) -> None:
    ends = Position(9.5275, 47.1078), Position(9.5100, 47.1660)
    steps = router.routes(*ends, vehicle, {})[0].steps
    closed = steps[len(steps) // 2].stretch.edge_id

    paths = router.routes(*ends, vehicle, {closed: (Restriction(0, 1, 0),)})

    assert all(step.stretch.edge_id != closed for path in paths for step in path.steps)
