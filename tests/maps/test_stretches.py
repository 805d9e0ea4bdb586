from typing import Any

import numpy as np
import pytest

from chalicelib.geo.measure import LocalPlane, to_line
from chalicelib.geo.shape import Line, Position, Shape
from tests.support.drawn import ORIGIN, draw

FOOTWAY = {"highway": "footway", "maxspeed": ""}
ONE_WAY = {"highway": "primary", "oneway": "yes"}

# 10 m a character. PQ is a bridge over BC, and fg a footway beside CD.
TOWN = draw(
    """
              N    P
              |    |
              |    |    f---------g
    A---------B----+----C---------D---------E
              |    |                        |
              |    |                        |
              S    Q                        |
                                            |
                                            |
                                            F

    U-------------------V
    X-------------------Y
    """,
    ways={
        "PQ": {"bridge": "yes", "layer": "1"},
        "fg": FOOTWAY,
        "DEF": {},
        "UV": ONE_WAY,
        "YX": ONE_WAY,
    },
    scale=10,
)


def line(*metres: tuple[float, float]) -> Line:
    """From metres east and south of the picture's top left corner."""
    return to_line(LocalPlane(ORIGIN).to_degrees(np.array(metres) * (1, -1)))


def affected(shape: Shape, *, forward_only: bool = False) -> dict[str, float]:
    """Metres by street, adding up both directions."""
    stretches = TOWN.router.stretches(shape, forward_only=forward_only)
    edges = TOWN.router.road_index.edges([stretch.edge_id for stretch in stretches])
    metres: dict[str, float] = {}
    for edge_id, start, end in stretches:
        edge = edges[edge_id]
        metres[edge.name] = metres.get(edge.name, 0) + (end - start) * edge.length_m
    return metres


def along(*metres: tuple[float, float], forward_only: bool = False) -> dict[str, float]:
    return affected(Shape(lines=(line(*metres),)), forward_only=forward_only)


def about(**metres: float) -> Any:
    return pytest.approx(metres, abs=1.5)


def test_a_point_is_a_spot_in_both_directions() -> None:
    spots = TOWN.router.stretches(Shape(points=line((25, 40))), forward_only=False)

    assert sorted(spot.start for spot in spots) == pytest.approx([0.25, 0.75], abs=0.01)
    assert all(spot.start == spot.end for spot in spots)


@pytest.mark.parametrize(
    ("place", "streets"),
    [((30, 2), {"AB"}), ((30, -2), set()), ((250, 21), {"CD"}), ((250, -5), {"fg"})],
    ids=["28 m away", "32 m away", "road before footway", "footway alone in reach"],
)
def test_a_point_means_the_nearest_road(place: tuple[float, float], streets: set[str]) -> None:
    assert affected(Shape(points=line(place))).keys() == streets


def test_a_line_affects_the_roads_along_it_and_none_that_cross() -> None:
    assert along((50, 30), (200, 30)) == about(AB=100, BC=200)


def test_a_bridge_and_the_road_below_are_apart() -> None:
    assert along((150, 0), (150, 60)) == about(PQ=120)
    assert along((140, 30), (160, 30)) == about(BC=40)


def test_a_forward_line_affects_its_own_direction() -> None:
    east, west = (
        set(TOWN.router.stretches(Shape(lines=(TOWN.road(way),)), forward_only=True)) for way in ("AB", "BA")
    )

    assert len(east) == len(west) == 1
    assert east | west == set(TOWN.router.stretches(Shape(lines=(TOWN.road("AB"),)), forward_only=False))
    assert east != west


@pytest.mark.parametrize("south", [24, 36])
def test_an_offset_line_that_overshoots_junctions_takes_nothing_that_it_only_touches(south: float) -> None:
    assert along((96, south), (200, south)) == about(BC=200)
    assert along((0, south), (100, south), (140, south)) == about(AB=200, BC=80)


def test_sparse_vertices_may_cut_a_bend() -> None:
    assert along((330, 30), (400, 90)) == about(DEF=2 * (70 + 60))


@pytest.mark.parametrize(
    "ends", [((50, 0), (50, 60)), ((50, 25), (50, 35)), ((50, 30), (50, 110)), ((0, 0), (80, 60))]
)
def test_a_line_across_or_between_roads_affects_none(ends: tuple[tuple[float, float], ...]) -> None:
    assert along(*ends) == {}


def test_a_line_that_runs_on_past_the_map_affects_the_part_on_it() -> None:
    assert along((-5000, 30), (100, 30)) == about(AB=200)


def test_a_line_that_runs_on_past_a_dead_end_affects_the_road() -> None:
    assert along((0, 110), (300, 110)) == about(UV=400)


def test_a_footway_is_affected_only_by_a_line_drawn_on_it() -> None:
    assert along((200, 20), (300, 20)) == about(fg=200)
    assert along((200, 24), (300, 24)) == about(CD=200)


def test_a_line_on_one_carriageway_affects_both_its_directions_but_not_the_other() -> None:
    assert along((0, 111), (200, 111)) == about(UV=400)


def test_a_line_down_the_median_affects_the_carriageways_that_it_is_meant_for() -> None:
    assert along((0, 115), (200, 115)) == about(UV=400, YX=400)
    assert along((200, 115), (0, 115), forward_only=True) == about(YX=200)


def test_a_line_of_no_length_is_a_point() -> None:
    assert along((50, 30), (50, 30)) == {"AB": 0}


def test_a_line_of_100_000_vertices() -> None:
    dense = line(*((east, 30) for east in np.linspace(0, 200, 100_000)))

    assert affected(Shape(lines=(dense,))) == about(AB=200, BC=200)


def square(west: float, north: float, east: float, south: float) -> Line:
    return line((west, north), (east, north), (east, south), (west, south), (west, north))


def test_a_polygon_affects_the_parts_of_roads_inside_it() -> None:
    assert affected(Shape(polygons=((square(70, 20, 120, 80),),))) == about(AB=60, BC=40, NB=20, BS=60)


def test_a_hole_is_outside() -> None:
    assert affected(Shape(polygons=((square(10, 10, 90, 50), square(30, 20, 60, 40)),))) == about(AB=100)


def test_a_polygon_round_the_map_affects_every_road_whole() -> None:
    stretches = TOWN.router.stretches(Shape(polygons=((square(-9e4, -9e4, 9e4, 9e4),),)), forward_only=False)

    assert [stretch[1:] for stretch in stretches] == [(0, 1)] * 2 * 10


def test_shapes_off_the_map_affect_nothing() -> None:
    far = (Position(179, 0), Position(-179, 0), Position(-179, 1), Position(179, 0))

    assert affected(Shape(points=far, lines=(far,), polygons=((far,),))) == {}
    assert affected(Shape()) == {}
