from random import Random

import pytest
import shapely

from chalicelib.errors import Invalid
from chalicelib.geo.planar import box, circle, meet, widen
from chalicelib.geo.shape import Position
from tests.geo.drawing import AWKWARD_PLACES, line, point, random_geometry, travel


def test_a_box_from_179_to_minus_179_holds_180_and_not_0() -> None:
    crossing = box(179, -1, -179, 1)
    assert meet(crossing, point(180, 0))
    assert meet(crossing, point(-179.5, 1))
    assert not meet(crossing, point(0, 0))


@pytest.mark.parametrize("sides", [(1, 2, 1, 2), (1, 2, 1, 3), (180, 2, -170, 3), (180, 2, -180, 2)])
def test_a_box_with_no_width_is_still_valid(sides: tuple[float, float, float, float]) -> None:
    assert box(*sides).is_valid
    assert meet(box(*sides), point(*sides[:2]))


@pytest.mark.parametrize("sides", [(0, 5, 1, 4), (0, 0, 181, 1), (0, -91, 1, 1), (float("nan"), 0, 1, 1)])
def test_an_impossible_box_is_refused(sides: tuple[float, float, float, float]) -> None:
    with pytest.raises(Invalid, match="bbox"):
        box(*sides)


@pytest.mark.slow
@pytest.mark.parametrize("centre", AWKWARD_PLACES[::2])
@pytest.mark.parametrize("radius_m", [0.5, 1_000, 3e6, 1.6e7])
def test_a_circle_holds_its_radius_and_not_a_metre_more(centre: Position, radius_m: float) -> None:
    area = circle(centre, radius_m)
    assert area.is_valid
    assert meet(area, point(*centre))
    for azimuth in range(0, 360, 17):
        assert meet(area, shapely.Point(travel(centre, azimuth, radius_m)))
        assert not meet(area, shapely.Point(travel(centre, azimuth, radius_m + 1)))


def test_circles_run_from_a_point_to_the_whole_earth() -> None:
    assert circle(Position(3, 4), 0) == shapely.Point(3, 4)
    assert circle(Position(3, 4), 3e7).area == 360 * 180
    with pytest.raises(Invalid, match="radius"):
        circle(Position(3, 4), float("nan"))


def test_widen_holds_every_place_within_reach() -> None:
    random = Random(4)
    for _ in range(80):
        geometry, metres = random_geometry(random), 10 ** random.uniform(0, 7)
        wider = widen(geometry, metres)
        assert wider.is_valid
        assert box(-180, -90, 180, 90).covers(wider)
        for vertex in random.choices(shapely.get_coordinates(geometry).tolist(), k=20):
            assert meet(wider, shapely.Point(travel(Position(*vertex), random.uniform(0, 360), metres)))


def test_widen_holds_a_tangled_line_and_a_tiny_loop() -> None:
    random = Random(9)
    tangle = [(random.uniform(35.9, 36.1), random.uniform(35.9, 36.1)) for _ in range(2_000)]
    for vertices in tangle, [(1, 1), (1.000001, 1), (1, 1.000001), (1, 1)]:
        wider = widen(line(*vertices), 30)
        for vertex in vertices[:200]:
            assert meet(wider, shapely.Point(travel(Position(*vertex), random.uniform(0, 360), 30)))


def test_widen_keeps_a_tiny_loop_among_other_lines() -> None:
    lines = shapely.MultiLineString([[(1, 1), (1.000001, 1), (1, 1.000001), (1, 1)], [(5, 30), (5, 50)]])
    assert meet(widen(lines, 30), point(1, 1))


def test_widen_stays_close_even_on_a_line_that_nears_a_pole() -> None:
    wider = widen(line((20, 0), (20, 89)), 100)
    for lat in (0, 45, 70, 88):
        assert not meet(wider, point(*travel(Position(20, lat), 90, 170)))


def test_the_two_sides_of_the_map_are_one_meridian() -> None:
    assert meet(point(180, 5), point(-180, 5))
    assert meet(box(-180, 0, -170, 9), box(170, 9, 180, 20))
    assert not meet(box(-180, 0, -170, 8), box(170, 9, 180, 20))


def test_a_pole_is_one_point() -> None:
    assert meet(point(10, 90), line((-100, 80), (-100, 90)))
    assert meet(point(10, -90), point(20, -90))
    assert not meet(point(10, 90), point(10, -90))
