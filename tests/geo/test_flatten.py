import json
from pathlib import Path
from random import Random

import numpy as np
import pytest
import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib.errors import Invalid
from chalicelib.geo import planar
from chalicelib.geo.densify import MAX_ADDED_VERTICES, TOLERANCE_M
from chalicelib.geo.geojson import read_geometry
from chalicelib.geo.measure import LocalPlane
from chalicelib.geo.shape import Position, Shape
from tests.geo.drawing import AWKWARD_PLACES, GEOD, corners, line, path, point, polygon, star, travel

type Ring = list[tuple[float, float]]

SQUARE: Ring = [(0, 0), (1, 0), (1, 1), (0, 1)]


def holds(geometry: BaseGeometry, lon: float, lat: float) -> bool:
    return planar.meet(geometry, point(lon, lat))


def area_m2(geometry: BaseGeometry) -> float:
    return float(GEOD.geometry_area_perimeter(shapely.orient_polygons(geometry.segmentize(0.1)))[0])


def test_short_edges_are_untouched() -> None:
    street = [(9.52, 47.12), (9.521, 47.123), (9.53, 47.125)]
    assert list(line(*street).coords) == street


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ((-74, 40.7), (24.9, 60.2)),
        ((-20, -20), (20, 20)),  # an S, which its chord meets in the middle
        ((139.7, 35.7), (-122.4, 37.8)),
        ((0, 89), (179, 89)),
        ((0, 0), (179.7, 0)),  # so nearly opposite that the shortest way leaves the equator
    ],
)
def test_long_edges_follow_the_geodesic(start: tuple[float, float], end: tuple[float, float]) -> None:
    pieces = shapely.get_parts(line(start, end))
    for on_geodesic in GEOD.npts(*start, *end, 12):
        near = shapely.clip_by_rect(
            shapely.multilinestrings(pieces), *shapely.Point(on_geodesic).buffer(0.01).bounds
        )
        in_metres = shapely.transform(near, LocalPlane(Position(*on_geodesic)).to_metres)
        assert shapely.distance(in_metres, shapely.Point(0, 0)) <= TOLERANCE_M


def test_growth_is_bounded() -> None:
    zigzag = [(-80.0 if step % 2 else 80.0, 40 + step / 100) for step in range(1_000)]
    assert shapely.get_num_coordinates(line(*zigzag)) <= len(zigzag) + MAX_ADDED_VERTICES


def test_a_line_is_split_at_the_antimeridian() -> None:
    assert line((179, 0), (-179, 0)) == shapely.MultiLineString(
        [[(179, 0), (180, 0)], [(-180, 0), (-179, 0)]]
    )
    assert line((180, 0), (-179, 0)) == shapely.LineString([(-180, 0), (-179, 0)])


def test_a_line_over_a_pole_touches_it() -> None:
    over = line((10, 80), (-170, 80))
    assert holds(over, 55, 90)
    assert holds(over, -170, 85)
    assert not holds(over, 100, 89.9)


def test_a_line_of_no_length_is_a_point() -> None:
    assert line((3, 4), (3, 4)) == shapely.Point(3, 4)


@pytest.mark.parametrize("winding", [1, -1])
@pytest.mark.parametrize(
    ("ring", "inside", "outside"),
    [
        ([(179, -1), (-179, -1), (-179, 1), (179, 1)], [(180, 0), (-179.5, 0)], [(0, 0), (178, 0)]),
        ([(170, 0), (-180, 0), (-180, 9), (170, 9)], [(175, 4)], [(-175, 4)]),
        ([(0, 80), (120, 80), (-120, 80)], [(0, 90), (180, 86), (0, 81)], [(60, 81), (0, -90)]),
        ([(5, -9), (95, -9), (-175, -9), (-85, -9)], [(0, -90), (5, -10), (180, -50)], [(0, 0), (0, 90)]),
        ([(0, 0), (90, 0), (-33, 90)], [(45, 45), (-100, 90)], [(-10, 80), (100, 80)]),
        ([(170, 60), (-170, 60), (0, 90)], [(180, 80)], [(0, 80)]),
        ([(0, 80), (90, 80), (180, 80)], [(90, 85), (0, 90)], [(-90, 85)]),
        ([(0, 90), (-10, 0), (0, -90), (10, 0)], [(0, 0), (9, 80)], [(180, 0), (11, 0)]),
        ([(20, 0), (77, -90), (0, 90)], [(10, 0), (10, -80)], [(30, -80), (-5, 0)]),
        ([(0, 90), (170, 0), (0, -90), (-170, 0)], [(180, 0), (171, -80)], [(0, 0)]),
        # Round neither pole, yet what it encloses on the map is the larger side.
        (
            [(lon, -70) for lon in range(-170, 171, 20)] + [(lon, 70) for lon in range(170, -171, -20)],
            [(0, 90), (0, -90), (180, 0)],
            [(0, 0)],
        ),
    ],
)
def test_a_polygon_is_the_smaller_side(ring: Ring, inside: Ring, outside: Ring, winding: int) -> None:
    area = polygon(ring[::winding])
    assert area.is_valid
    assert all(holds(area, *place) for place in inside)
    assert not any(holds(area, *place) for place in outside)


@pytest.mark.slow
def test_random_polygons_keep_their_area_on_the_ellipsoid() -> None:
    random = Random(2)
    for place in AWKWARD_PLACES * 4:
        size_m = 10 ** random.uniform(4, 6.5)
        centre = travel(place, random.uniform(0, 360), size_m * random.random())
        ring = star(random, centre, size_m)
        area = polygon(ring)
        expected_m2, perimeter_m = GEOD.geometry_area_perimeter(shapely.Polygon(ring))
        assert area.is_valid
        assert area.symmetric_difference(polygon(ring[::-1])).area < 1e-9
        assert holds(area, *centre)
        assert area_m2(area) == pytest.approx(abs(expected_m2), abs=perimeter_m * TOLERANCE_M)


def test_holes_are_kept_at_the_antimeridian_and_round_a_pole() -> None:
    pierced = polygon([(170, -9), (-170, -9), (-170, 9), (170, 9)], [(-179, -1), (-179, 1), (178, 0)])
    assert holds(pierced, 175, 0)
    assert not planar.meet(pierced, line((179.5, 0), (-179.5, 0)))
    collar = polygon([(0, 60), (120, 60), (-120, 60)], [(0, 85), (120, 85), (-120, 85)])
    assert holds(collar, 180, 80)
    assert not holds(collar, 0, 90)


def test_overlapping_parts_merge_and_other_kinds_stay() -> None:
    shifted = [(lon + 0.5, lat) for lon, lat in SQUARE]
    mixed = planar.flatten(
        Shape(path((7, 7)), (path((3, 0), (4, 0)),), ((path(*SQUARE),), (path(*shifted),)))
    )
    assert mixed.is_valid
    assert [part.geom_type for part in shapely.get_parts(mixed)] == ["Point", "LineString", "Polygon"]
    assert mixed.area == pytest.approx(1.5, rel=1e-3)


@pytest.mark.parametrize(
    "ring",
    [
        [(0, 0), (1, 0), (3, -2), (1, 0), (1, 1), (0, 1)],  # a spike
        [(0, 0), (0, 0), (1, 0), (1, 1), (1, 1), (0, 1)],  # repeated vertices
        [(0, 0), (1.001, 0), (1, -0.001), (1, 1), (0, 1)],  # a twisted corner
    ],
)
def test_blemishes_are_repaired(ring: Ring) -> None:
    area = polygon(ring)
    assert area.is_valid
    assert area.symmetric_difference(polygon(SQUARE)).area < 1e-4


@pytest.mark.parametrize(
    ("rings", "reason"),
    [
        ([[(9, -1), (11, 1), (11, -1), (9, 1)]], r"crosses itself near longitude 10\.0+, latitude -?0\.0+$"),
        ([[(179, -1), (-177, 1), (-177, -1), (179, 1)]], r"crosses itself near longitude -179\.0"),
        ([[(0, 0), (2e-5, 2e-5), (2e-5, 0), (0, 2e-5)]], "crosses itself"),
        ([[(0, 3), (2, -3), (-3, 1), (3, 1), (-2, -3)]], "crosses itself"),
        ([[(0, 60), (120, 60), (-120, 60), (0, 70), (120, 70), (-120, 70)]], "crosses itself"),
        ([[(0, 0), (1, 0), (2, 0)]], "no area"),
        ([[(-180, -90), (180, -90), (180, 90), (-180, 90)]], "no area"),
        ([SQUARE, [(5, 5), (6, 5), (6, 6)]], r"hole that lies outside it near longitude 5\."),
    ],
)
def test_a_ring_that_bounds_no_definite_area_is_refused(rings: list[Ring], reason: str) -> None:
    with pytest.raises(Invalid, match=reason):
        polygon(*rings)


def test_a_ring_that_retraces_an_edge_without_end_is_refused() -> None:
    with pytest.raises(Invalid, match="over 10,000 times"):
        polygon([(0.0, 0.0), (0.001, 0.001)] * 1_000 + [(0, 0.001)])


def test_a_scribble_is_refused_without_finding_every_crossing() -> None:
    scribble = np.random.default_rng(3).uniform(0, 0.01, (5_000, 2)).tolist()
    with pytest.raises(Invalid, match="crosses itself"):
        polygon(scribble)


def test_rings_that_would_take_minutes_to_check_are_refused() -> None:
    comb = [(step * 1e-7 + step % 2 / 100, step % 2 / 100) for step in range(20_000)] + [(0.02, -0.001)]
    nest = [corners(-size, -size, size, size) for size in np.arange(2_000, 0, -1) * 1e-6]
    bars = [corners(at, 0, at + 5e-6, 0.01) for at in np.arange(300) * 1e-5]
    lattice = [corners(-1, -1, 1, 1), *bars, *([(lat, lon) for lon, lat in bar] for bar in bars)]
    for rings in ([comb], nest, lattice):
        with pytest.raises(Invalid, match="too intricate"):
            polygon(*rings)


def test_many_holes_are_not_too_intricate() -> None:
    steps = np.arange(1, 31) * 1e-4
    holes = [corners(lon, lat, lon + 5e-5, lat + 5e-5) for lon in steps for lat in steps]
    assert len(polygon(corners(0, 0, 0.004, 0.004), *holes).interiors) == 900


@pytest.mark.slow
def test_every_country_loads_with_its_area(shared_data: Path) -> None:
    features = json.loads((shared_data / "geometry/ne_110m_countries.geojson").read_bytes())["features"]
    countries = {}
    for feature in features:
        shape = read_geometry(feature["geometry"], "geometry")
        country = countries[feature["properties"]["NAME"]] = planar.flatten(shape)
        rings_m2 = [
            [abs(GEOD.geometry_area_perimeter(shapely.Polygon(ring))[0]) for ring in rings]
            for rings in shape.polygons
        ]
        assert country.is_valid
        assert area_m2(country) == pytest.approx(
            sum(outline - sum(holes) for outline, *holes in rings_m2), 1e-4
        )
    assert len(countries) == 177
    assert holds(countries["Antarctica"], 0, -90)
    assert holds(countries["Russia"], 180, 67)
    assert not holds(countries["South Africa"], 28.2, -29.6)  # Lesotho
