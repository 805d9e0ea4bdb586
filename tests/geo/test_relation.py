from collections.abc import Callable
from random import Random

import numpy as np
import pytest
import shapely

from chalicelib.errors import TooLarge
from chalicelib.geo import noding, planar, tree
from chalicelib.geo.distance import distance_between
from chalicelib.geo.measure import length_m
from chalicelib.geo.relation import relate
from chalicelib.geo.shape import Line, Position, Shape
from tests.geo.drawing import (
    AWKWARD_PLACES,
    GEOD,
    corners,
    line_shape,
    path,
    point_shape,
    polygon_shape,
    random_pair,
    round_ring,
    together,
    travel,
)

SQUARE = polygon_shape(corners(0, 0, 4, 4))
PIERCED = polygon_shape(corners(-5, -5, 5, 5), corners(-2, -2, 2, 2))
SEAMED_CAP = polygon_shape(
    [(-180, -70), (-90, -70), (0, -70), (90, -70), (180, -70), (180, -90), (-180, -90)]
)
CONVERSE = {"contains": "within", "within": "contains"}


def area_m2(shape: Shape) -> float:
    sizes = [
        [abs(GEOD.polygon_area_perimeter(*zip(*ring, strict=True))[0]) for ring in rings]
        for rings in shape.polygons
    ]
    return sum(outline - sum(holes) for outline, *holes in sizes)


def redrawn(shape: Shape, change: Callable[[Line], Line]) -> Shape:
    polygons = tuple(tuple(map(change, rings)) for rings in shape.polygons)
    return Shape(change(shape.points), tuple(map(change, shape.lines)), polygons)


def counts(shape: Shape) -> tuple[int, int, int]:
    return len(shape.points), len(shape.lines), len(shape.polygons)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("a", "b", "relation", "parts"),
    [
        (point_shape(180, 5), point_shape(-180, 5), "equals", (1, 0, 0)),
        (point_shape(10, 90), point_shape(-77, 90), "equals", (1, 0, 0)),
        (Shape(path((0, 0), (1, 1))), Shape(path((1, 1), (2, 2))), "overlaps", (1, 0, 0)),
        (point_shape(1, 0), line_shape((0, 0), (4, 0)), "within", (1, 0, 0)),
        (point_shape(0, 0), line_shape((0, 0), (4, 0)), "touches", (1, 0, 0)),
        (point_shape(0, 0), line_shape((0, 0), (4, 0), (4, 4), (0, 0)), "within", (1, 0, 0)),
        (point_shape(0, 90), line_shape((10, 80), (-170, 80)), "within", (1, 0, 0)),
        (point_shape(2, 0), SQUARE, "touches", (1, 0, 0)),
        (Shape(path((1, 1), (9, 9))), SQUARE, "crosses", (1, 0, 0)),
        (line_shape((-1, 0), (1, 0)), line_shape((0, -1), (0, 1)), "crosses", (1, 0, 0)),
        (line_shape((0, 80), (180, 80)), line_shape((90, 80), (-90, 80)), "crosses", (1, 0, 0)),
        (line_shape((-1, 0), (1, 0)), line_shape((0, 0), (0, 1)), "touches", (1, 0, 0)),
        (line_shape((0, 0), (2, 0)), line_shape((1, 0), (3, 0)), "overlaps", (0, 1, 0)),
        (line_shape((0, 0), (1, 0)), line_shape((2, 0), (3, 0)), "disjoint", (0, 0, 0)),
        (line_shape((0, 0), (90, 0)), line_shape((90, 0), (7, 0), (0, 0)), "equals", (0, 1, 0)),
        (line_shape((1, 0), (9, 0)), SQUARE, "touches", (0, 1, 0)),
        (line_shape((-9, 0), (9, 0)), PIERCED, "crosses", (0, 2, 0)),
        (line_shape((-1, 0), (1, 1)), PIERCED, "disjoint", (0, 0, 0)),
        (polygon_shape(corners(-2, -2, 2, 2)), PIERCED, "touches", (0, 1, 0)),
        (polygon_shape(corners(-3, -3, 3, 3)), PIERCED, "overlaps", (0, 0, 1)),
        (polygon_shape(corners(4, 4, 5, 5)), SQUARE, "touches", (1, 0, 0)),
        (polygon_shape(corners(4, 1, 5, 9)), SQUARE, "touches", (0, 1, 0)),
        (polygon_shape(corners(0, 0, 2, 2)), SQUARE, "within", (0, 0, 1)),
        (polygon_shape([(4, 4), (4, 0), (1, 0), (0, 0), (0, 4)]), SQUARE, "equals", (0, 0, 1)),
        (together(SQUARE, point_shape(1, 1), line_shape((0, 0), (2, 2))), SQUARE, "equals", (0, 0, 1)),
        (polygon_shape(corners(179, -1, -179, 1)), point_shape(180, 0), "contains", (1, 0, 0)),
        (polygon_shape(corners(179, -1, -179, 1)), point_shape(0, 0), "disjoint", (0, 0, 0)),
        (
            polygon_shape(corners(170, 0, 180, 9)),
            polygon_shape(corners(-180, 0, -170, 9)),
            "touches",
            (0, 1, 0),
        ),
        (SEAMED_CAP, point_shape(0, -90), "contains", (1, 0, 0)),
        (SEAMED_CAP, line_shape((180, -80), (180, -85)), "contains", (0, 1, 0)),
        (SEAMED_CAP, polygon_shape([(0, -70), (90, -70), (180, -70), (-90, -70)]), "equals", (0, 0, 1)),
        (polygon_shape([(0, 0), (90, 0), (5, 90)]), point_shape(-100, 90), "touches", (1, 0, 0)),
        (polygon_shape([(0, 0), (120, 0), (-120, 0)]), point_shape(9, 1), "contains", (1, 0, 0)),
        (polygon_shape([(0, 0), (-120, 0), (120, 0)]), point_shape(9, 1), "contains", (1, 0, 0)),
        (polygon_shape([(0, 90), (20, 0), (77, -90)]), point_shape(10, -80), "contains", (1, 0, 0)),
        (
            polygon_shape([(0, 0), (9, 0), (4, 0), (4, 4)]),
            point_shape(7, 0),
            "disjoint",
            (0, 0, 0),
        ),  # a spike
        (
            together(polygon_shape(corners(1, 1, 2, 2)), line_shape((3, 3), (3, 9)), point_shape(1, 3)),
            SQUARE,
            "overlaps",
            (1, 1, 1),
        ),
    ],
)
def test_relations(a: Shape, b: Shape, relation: str, parts: tuple[int, int, int]) -> None:
    forward, backward = relate(a, b), relate(b, a)
    assert (forward.relation, counts(forward.intersection)) == (relation, parts)
    assert (backward.relation, counts(backward.intersection)) == (CONVERSE.get(relation, relation), parts)
    assert (forward.distance_m > 0) == (relation == "disjoint")


@pytest.mark.parametrize("start", AWKWARD_PLACES)
@pytest.mark.parametrize("edge_m", [1e6, 1.5e7])
def test_a_millimetre_decides_beside_a_long_edge(start: Position, edge_m: float) -> None:
    edge = line_shape(start, travel(start, 70, edge_m))
    lon, lat, back = GEOD.fwd(*start, 70, 0.37 * edge_m)
    for gap_m, relation in [(0, "contains"), (0.0009, "contains"), (0.0011, "disjoint"), (0.1, "disjoint")]:
        found = relate(edge, point_shape(*travel(Position(lon, lat), back + 90, gap_m)))
        assert found.relation == relation
        assert found.distance_m == pytest.approx(gap_m if relation == "disjoint" else 0, abs=1e-6)


def test_neighbours_that_draw_their_border_with_different_vertices_touch_along_it() -> None:
    west, east = (-30.0, 40.0), (50.0, 55.0)
    north = polygon_shape([west, *GEOD.npts(*west, *east, 2), east, (0, 80)])
    south = polygon_shape([west, *GEOD.npts(*west, *east, 6), east, (10, 0)])
    found = relate(north, south)
    assert (found.relation, counts(found.intersection)) == ("touches", (0, 1, 0))
    assert length_m(found.intersection.lines[0]) == pytest.approx(GEOD.inv(*west, *east)[2], abs=1e-3)


def test_an_intersection_across_the_antimeridian_is_one_part_with_only_its_corners() -> None:
    a, b = (
        polygon_shape(corners(150, 0, -140, 50)),
        polygon_shape([(170, -20), (170, 30), (-160, 30), (-160, -20)]),
    )
    ((ring,),) = relate(a, b).intersection.polygons
    assert {(170, 30), (-160, 30)} < set(ring)
    assert np.array(sorted(ring[1:], key=lambda p: (round(p.lon), p.lat))) == pytest.approx(
        np.array([(-160, 0), (-160, 30), (170, 0), (170, 30)]), abs=1e-11
    )


def test_a_collar_round_the_pole_keeps_its_hole_and_has_no_seam() -> None:
    outline, hole = round_ring(Position(0, -90), 1e6, 5), round_ring(Position(0, -90), 1e5, 3)
    (rings,) = relate(SEAMED_CAP, polygon_shape(outline, hole)).intersection.polygons
    assert [set(ring) for ring in rings] == [set(outline), set(hole)]


def test_holes_go_to_their_own_outlines() -> None:
    rings = [corners(-size, -size, size, size) for size in (8, 6, 4, 2)]
    nested = together(polygon_shape(*rings[:2]), polygon_shape(*rings[2:]))
    found = relate(polygon_shape(corners(-9, -9, 9, 9)), nested).intersection
    assert {tuple(map(frozenset, polygon)) for polygon in found.polygons} == {
        tuple(map(frozenset, pair)) for pair in (rings[:2], rings[2:])
    }


def test_an_island_in_two_overlapping_holes_is_still_land() -> None:
    mainland = polygon_shape(corners(-9, -9, 9, 9), corners(-5, -5, 3, 3), corners(-3, -3, 5, 5))
    land = together(mainland, polygon_shape(corners(-1, -1, 1, 1)))
    assert relate(land, point_shape(0, 0)).relation == "contains"
    assert relate(land, point_shape(2, 2)).relation == "disjoint"


def test_a_route_driven_many_times_is_searched_once(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(tree, "MAX_COMPARISONS", 10_000)
    shuttle = line_shape(*[(0, -1), (0, 1)] * 500)
    beside = line_shape(*[(1, 0), (2, 0)] * 500)
    assert relate(shuttle, beside).distance_m == pytest.approx(6_378_137 * np.pi / 180, abs=1e-3)
    found = relate(shuttle, line_shape(*[(-1, 0), (2, 0)] * 500))
    assert (found.relation, counts(found.intersection)) == ("crosses", (1, 0, 0))
    assert found.intersection.points[0] == pytest.approx((0, 0), abs=1e-9)
    parked = Shape(path(*[(1, 1)] * 1_000))
    assert relate(parked, parked).intersection == point_shape(1, 1)


def test_a_line_inside_an_area_comes_back_as_drawn() -> None:
    drawn = line_shape((170, 10), (-120, 30), (-170, 40), (-170, 5))
    assert relate(polygon_shape(round_ring(Position(-160, 20), 7e6, 9)), drawn).intersection == drawn


def test_a_sliver_far_thinner_than_flattening_is_still_an_area() -> None:
    west, east, width_m = Position(10, 70), Position(10.2, 70.01), 0.01
    azimuth, _, edge_m = GEOD.inv(*west, *east)
    bulge = travel(travel(west, azimuth, 0.3 * edge_m), azimuth + 90, width_m)
    found = relate(polygon_shape([west, bulge, east, (10, 71)]), polygon_shape([west, east, (10, 69)]))
    assert found.relation == "overlaps"
    assert area_m2(found.intersection) == pytest.approx(edge_m * width_m / 2, rel=0.01)
    assert planar.flatten(found.intersection).is_valid


def test_a_belt_round_the_earth_comes_in_pieces() -> None:
    belt = together(*(polygon_shape(corners(west, -5, west + 120, 5)) for west in (-180, -60, 60)))
    found = relate(belt, belt)
    assert found.relation == "equals"
    assert area_m2(found.intersection) == pytest.approx(area_m2(belt))


@pytest.mark.slow
def test_random_pairs_obey_the_laws() -> None:
    random = Random(4)
    for _ in range(60):
        a, b = random_pair(random)
        found, shift = relate(a, b), random.uniform(0, 360)
        assert distance_between(b, a) == found.distance_m
        assert (found.distance_m == 0) == (found.intersection != Shape()) == (found.relation != "disjoint")
        planar.flatten(found.intersection)

        def shifted(line: Line, shift: float = shift) -> Line:
            return path(*(((lon + shift) % 360 - 180, lat) for lon, lat in line))

        for change in (shifted, lambda line: line[::-1]):
            again = relate(redrawn(a, change), redrawn(b, change))
            assert again.relation == found.relation
            assert again.distance_m == pytest.approx(found.distance_m, abs=1e-3)
            assert area_m2(again.intersection) == pytest.approx(area_m2(found.intersection), 1e-6, 0.1)


@pytest.mark.slow
def test_small_shapes_on_a_grid_agree_with_plane_geometry() -> None:
    """Within a few metres of (0, 0), degrees are a plane. A grid makes shared edges and vertices common."""
    random, step = Random(5), 2.0**-17

    def draw() -> tuple[Shape, shapely.Geometry]:
        pairs = [(random.randrange(5) * step, random.randrange(5) * step) for _ in range(5)]
        if random.random() < 0.3 and (line := shapely.LineString(pairs[:3])).is_simple and line.length:
            return line_shape(*pairs[:3]), line
        return (polygon_shape(pairs), area) if (area := shapely.Polygon(pairs)).is_valid else draw()

    for _ in range(120):
        (a, flat_a), (b, flat_b) = draw(), draw()
        found, expected = relate(a, b), shapely.intersection(flat_a, flat_b)
        assert getattr(shapely, found.relation)(flat_a, flat_b)
        if not expected.is_empty:
            common = planar.flatten(found.intersection)
            assert common.area == pytest.approx(expected.area, abs=1e-3 * step**2)
            assert common.length == pytest.approx(expected.length, abs=1e-3 * step)


@pytest.mark.slow
def test_two_shapes_of_50_000_vertices_overlap_in_a_lens() -> None:
    radius_m, centre = 10_000, Position(180, 60)
    a, b = (polygon_shape(round_ring(at, radius_m, 50_000)) for at in (centre, travel(centre, 80, radius_m)))
    found = relate(a, b)
    assert (found.relation, counts(found.intersection)) == ("overlaps", (0, 0, 1))
    assert area_m2(found.intersection) == pytest.approx((2 * np.pi / 3 - 3**0.5 / 2) * radius_m**2, 1e-5)


def test_many_points_are_placed_among_the_teeth_of_a_comb() -> None:
    teeth = [(step / 1_000, 1.0 if step % 2 else 0.0) for step in range(1_001)]
    comb = polygon_shape([(lat, lon) for lon, lat in [*teeth, (1, -1), (0, -1)]])
    points = path(*((0.5, step / 1_000) for step in range(1, 1_000)))
    assert set(relate(comb, Shape(points)).intersection.points) == set(points[::2])


def test_too_many_crossings_are_refused_but_still_have_a_distance(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(noding, "MAX_CROSSINGS", 1_000)
    zigzag = [(step / 50, float(step % 2)) for step in range(50)]
    a, b = line_shape(*zigzag), line_shape(*((lat, lon) for lon, lat in zigzag))
    assert distance_between(a, b) == 0
    with pytest.raises(TooLarge, match="more than 1,000 places"):
        relate(a, b)


def test_a_search_that_outruns_its_allowance_is_refused(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(tree, "MAX_COMPARISONS", 10_000)
    fan = Shape(lines=tuple(path((0, 0), tip) for tip in round_ring(Position(0, 0), 1e5, 200)))
    with pytest.raises(TooLarge, match="too intricate"):
        relate(fan, fan)
