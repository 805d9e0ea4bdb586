"""Events with a stated delay, and points that act in one direction."""

import pytest
import shapely

from tests.directions.test_areas import reached
from tests.navigation.test_progress import move
from tests.support.directions import osrm_route, seconds, trip
from tests.support.readers import only
from tests.support.service import APP, event_body
from tests.traffic.test_junctions import CROSSROADS, blocked

ROAD = "A--B--C--D--E"  # 300 m between nodes, at 10 m/s


def delay(service, where, delay_s, event_id="delay", **more):
    return service.report(event_id, where, effect="slow", delaySeconds=delay_s, **more)


def lost_s(service, *ends, **more):
    return 60 * service.plan(*ends, **more).best.delay_minutes


@pytest.mark.slow
def test_whoever_passes_loses_the_delay_once_whatever_the_shape(service):
    town = service.with_map(ROAD)
    around = shapely.LineString(town.road("BD")).buffer(0.0002)
    shapes = [
        town.along("BC", 0.5),
        town["C"],
        town.road("BCD"),
        {"type": "MultiLineString", "coordinates": [(town["B"], town.along("BC", 0.5)), town.road("CD")]},
        shapely.geometry.mapping(around),
    ]
    for where in shapes:
        delay(service, where, 600)
        found = lost_s(service, town["A"], town["E"]), lost_s(service, town["E"], town["A"])
        assert found == pytest.approx((600, 600), abs=1), where


def test_a_trip_that_ends_short_of_the_point_loses_nothing(service):
    town = service.with_map(ROAD)
    delay(service, town.along("BC", 0.8), 600)

    assert lost_s(service, town["A"], town.along("BC", 0.5)) == 0


def test_a_vehicle_within_the_line_has_only_the_rest_to_lose(service):
    town = service.with_map(ROAD)
    delay(service, town.road("BCD"), 600)

    found = [lost_s(service, town.along("CD", 0.5), town[end]) for end in "EA"]

    assert found == pytest.approx([150, 450], abs=2)


def test_a_moving_vehicle_loses_the_delay_as_it_passes(service):
    town = service.with_map(ROAD)
    delay(service, town.road("BCD"), 600)
    planned, left_s = service.plan(town["A"], town["E"]), []

    for road in ("AB", "BC", "CD", "DE"):
        service.wait(minutes=2)
        move(service, planned, town.along(road, 0.5))
        service.settle()
        left_s.append(60 * planned.best.delay_minutes)

    assert left_s == pytest.approx([600, 450, 150, 0], abs=2)


def test_a_round_trip_loses_the_delay_each_way(service):
    town = service.with_map(ROAD)
    ends = town["A"], town["E"], town["A"]
    free_s = trip(service, *ends)["summary"]["time"]
    delay(service, town.road("BC"), 200)

    assert trip(service, *ends)["summary"]["time"] == pytest.approx(free_s + 400, abs=1)


def test_a_delay_binds_only_its_vehicles_and_its_direction(service):
    town = service.with_map(ROAD)
    delay(service, town.along("BC", 0.5), 300, vehicles=["pedestrian"], bearing=90)

    trips = [("AE", "pedestrian"), ("EA", "pedestrian"), ("AE", "car")]
    found = [lost_s(service, *town.road(nodes), vehicle=vehicle) for nodes, vehicle in trips]

    assert found == pytest.approx([300, 0, 0], abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(("delay_s", "km"), [(30, 1.2), (600, 1.8)])
def test_every_dialect_detours_only_if_that_is_quicker(service, block, delay_s, km):
    ends = block["A"], block["D"]
    free_s = 60 * service.plan(*ends).best.minutes
    delay(service, block.along("BC", 0.5), delay_s)

    best = service.plan(*ends).best
    others_s = [
        trip(service, *ends)["summary"]["time"],
        osrm_route(service, *ends)["duration"],
        seconds(service, ends[:1], ends[1:])[0][0],
    ]

    assert best.km == pytest.approx(km, abs=0.01)
    assert others_s == pytest.approx([60 * best.minutes] * 3, abs=1.5)
    assert km > 1.2 or 60 * best.minutes == pytest.approx(free_s + delay_s, abs=1)


@pytest.mark.slow
def test_a_long_delay_is_avoided_and_a_short_one_is_driven_through(service):
    town = service.with_map("""
        A-B--C-D--E-F
          |  | |  |
          G--H |  |
               |  |
               |  |
               |  |
               I--J
    """)
    delay(service, town.road("BC"), 600, "long")
    delay(service, town.road("DE"), 60, "short")

    route = osrm_route(service, town["A"], town["F"])

    assert route["distance"] == pytest.approx(1_600, abs=5)


def test_a_new_delay_moves_a_trip_and_its_end_moves_it_back(service, block):
    planned = service.plan(block["A"], block["D"])
    service.subscribe(planned.url)
    delay(service, block.road("BC"), 600)

    assert len(service.callbacks()) == 1
    assert planned.best.km == pytest.approx(1.8, abs=0.01)

    service.lift("delay")
    service.settle()

    assert planned.best.km == pytest.approx(1.2, abs=0.01)


def test_an_isochrone_ends_sooner_beyond_a_delay(service):
    town = service.with_map(ROAD)
    delay(service, town.road("BC"), 90)

    area = reached(service, town["A"], 3)

    assert [area.contains(shapely.Point(town[node])) for node in "CE"] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bearing", "closed"), [(90, ["WE"]), (50, ["WE"]), (270, ["EW"]), (0, ["WE", "EW"]), (360, ["WE", "EW"])]
)
def test_a_point_with_a_bearing_closes_that_direction_or_both_if_it_is_across_the_road(
    service, bearing, closed
):
    town = service.with_map(CROSSROADS)

    service.close(town.along("XE", 0.5), bearing=bearing)

    assert blocked(service, town, "WE", "EW") == closed


def test_a_bearing_on_a_crossroads_leaves_the_other_road_open(service):
    town = service.with_map(CROSSROADS)

    service.close(town["X"], bearing=180)

    assert blocked(service, town, "WE", "EW", "NS", "SN") == ["NS"]


@pytest.mark.slow
def test_a_bearing_chooses_the_carriageway_even_if_the_other_is_nearer(service):
    picture = """
        A--------------------B
        C--------------------D
    """
    town = service.with_map(picture, {"AB": {"oneway": "-1"}, "CD": {"oneway": "yes"}}, scale=15)

    service.close(town.along("AB", 0.5), bearing=90)

    assert blocked(service, town, "BA", "CD") == ["CD"]


def test_a_point_beside_a_directed_line_acts_in_its_direction(service):
    town = service.with_map(ROAD)
    parts = [
        {"type": "LineString", "coordinates": town.road("BC")},
        {"type": "Point", "coordinates": town.along("CD", 0.3)},
    ]

    service.close({"type": "GeometryCollection", "geometries": parts}, direction="forward")

    assert blocked(service, town, "AE", "EA", "CE", "EC") == ["AE", "CE"]


def test_a_delay_and_a_bearing_read_back_as_geojson_and_as_tpegml(service, block):
    written = delay(service, block.along("BC", 0.5), 600, bearing=270).json()
    report = only(service.get(f"{APP}/events/delay", {"Accept": "application/xml"}).body.decode()).report

    assert (written["properties"]["delaySeconds"], written["properties"]["bearing"]) == (600, 270)
    assert service.put("/traffic/v1/events/delay", written).json()["properties"]["revision"] == 1
    assert (report.delay_s, report.bearing) == (600, 270)


def test_a_delay_or_a_bearing_that_cannot_apply_is_refused_by_name(service, block):
    point, line = block["B"], block.road("BC")
    for body, field in [
        (event_body(point, delaySeconds=60), "delaySeconds"),
        (event_body(point, effect="slow", delaySeconds=60, speedKmh=20), "delaySeconds"),
        (event_body(point, effect="slow", delaySeconds=-1), "delaySeconds"),
        (event_body(point, bearing=361), "bearing"),
        (event_body(line, bearing=90), "bearing"),
    ]:
        assert field in service.put("/traffic/v1/events/bad", body).expect(400).body.decode()
