import pytest

from chalicelib.geo.measure import distance_m
from chalicelib.maps.roads import NoPath, Vehicle
from tests.maps.driving import best, capped
from tests.support.drawn import Tags, Town, draw

# The drawing has few names for nodes, and a network needs over fifty.
MAIN, ISLAND = ([chr(first + at) for at in range(count)] for first, count in ((0x4E00, 120), (0x5E00, 60)))


def ladder(nodes: list[str]) -> list[str]:
    half = len(nodes) // 2
    return ["-".join(nodes[:half]), " ".join("|" * half), "-".join(nodes[half:])]


def with_island(gap: int = 5, link: Tags | None = None, *, scale: float = 20) -> Town:
    """Two ladders of streets, a long one above a short one, perhaps linked at their west ends."""
    picture = "\n".join([*ladder(MAIN), *[""] * (gap - 1), *ladder(ISLAND)])
    return draw(picture, {} if link is None else {MAIN[60] + ISLAND[0]: link}, scale=scale)


FAR, STRANDED, OPPOSITE = MAIN[59], ISLAND[10], MAIN[70]


@pytest.mark.slow
@pytest.mark.parametrize("vehicle", Vehicle)
def test_an_end_on_a_large_island_moves_to_the_nearest_road_that_joins(vehicle: Vehicle) -> None:
    town = with_island()

    assert distance_m(best(town, STRANDED, FAR, vehicle=vehicle).points[0], town[OPPOSITE]) < 1
    assert distance_m(best(town, FAR, STRANDED, vehicle=vehicle).points[-1], town[OPPOSITE]) < 1


def test_only_the_end_that_a_one_way_street_cuts_off_moves() -> None:
    town = with_island(link={"oneway": "yes"})

    assert distance_m(best(town, STRANDED, FAR).points[0], town[OPPOSITE]) < 1
    assert distance_m(best(town, FAR, STRANDED).points[-1], town[STRANDED]) < 1


@pytest.mark.parametrize(("vehicle", "end"), [(Vehicle.LIGHT_GOODS, OPPOSITE), (Vehicle.CAR, STRANDED)])
def test_a_size_limit_moves_the_end_for_vehicles_over_it(vehicle: Vehicle, end: str) -> None:
    town = with_island(link={"maxheight": "2.2"})

    assert distance_m(best(town, FAR, STRANDED, vehicle=vehicle).points[-1], town[end]) < 1


@pytest.mark.parametrize("vehicle", [Vehicle.CAR, Vehicle.PEDESTRIAN])
def test_closures_do_not_move_an_end(vehicle: Vehicle) -> None:
    linked, apart = with_island(link={}), with_island()
    link_closed = capped(linked, linked.road(MAIN[60] + ISLAND[0]))
    opposite_closed = capped(apart, apart.road("".join(MAIN[68:73])))

    assert distance_m(best(linked, FAR, STRANDED, link_closed, vehicle).points[-1], linked[STRANDED]) < 1
    assert distance_m(best(apart, FAR, STRANDED, opposite_closed, vehicle).points[-1], apart[OPPOSITE]) < 1


@pytest.mark.parametrize(("ends", "field"), [((STRANDED, FAR), "origin"), ((FAR, STRANDED), "destination")])
def test_a_remote_island_has_no_path_and_is_named(ends: tuple[str, str], field: str) -> None:
    with pytest.raises(NoPath) as refusal:
        best(with_island(gap=26), *ends)
    assert refusal.value.field == field


def test_a_trip_straight_across_a_gap_has_no_path() -> None:
    with pytest.raises(NoPath):
        best(with_island(), MAIN[71], STRANDED)


def test_two_wide_networks_side_by_side_have_no_path() -> None:
    with pytest.raises(NoPath):
        best(with_island(gap=3, scale=100), FAR, STRANDED)


def test_an_end_on_a_long_lone_road_moves_to_the_network_beside_it() -> None:
    town = draw("\n".join([*ladder(MAIN), "", "A" + "-" * 19 + "B" + "-" * 35 + "C"]), {"ABC": {}})

    assert distance_m(best(town, "B", FAR).points[0], town[OPPOSITE]) < 1


def test_two_short_streets_have_no_path() -> None:
    with pytest.raises(NoPath):
        best(draw("A----B\n\n\nC----D"), "A", "D")


def test_a_limit_on_the_only_road_leaves_no_path() -> None:
    with pytest.raises(NoPath):
        best(draw("A-------B-C-D", {"BC": {"maxweight": "7.5"}}), "A", "D", vehicle=Vehicle.LORRY)
