"""The map's rules for times and vehicles, through the API. Maps are in Liechtenstein unless they say."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from chalicelib.geo.shape import Position
from chalicelib.maps.building.build import build_bundle
from chalicelib.maps.bundle import ROAD_INDEX, pack, unpack
from chalicelib.maps.current import open_map
from chalicelib.maps.remote.splitting import SERVICE_CONFIG
from tests.maps.remote.running import valhalla_service
from tests.support.drawn import Town, draw

BLOCK = """
    A--B-m-C--D
       |   |
       E---F
"""
SHORT, LONG = ["AB", "BC", "CD"], ["AB", "BE", "EF", "CF", "CD"]
YEAR = datetime.now(UTC).year + 1
MONDAY, SATURDAY = 0, 5
NIGHTS = {"hgv:conditional": "no @ (22:00-05:00)"}


def block(tags=None, **more):
    return draw(BLOCK, {"BmC": {"name": "BC", **(tags or {})}}, **more)


def local(hour, *, month=1, weekday=MONDAY, zone="Europe/Vaduz"):
    first = datetime(YEAR, month, 1, hour, 30, tzinfo=ZoneInfo(zone))
    return (first + timedelta(days=(weekday - first.weekday()) % 7)).astimezone(UTC)


def route(service, town, at, vehicle="car", ends="AD", bundle=None):
    service.stack.install_map(bundle or town.bundle)
    service.clock.move_to(at)
    return service.plan(town[ends[0]], town[ends[1]], vehicle).best


def streets(*args, **kwargs):
    return list(dict.fromkeys(route(*args, **kwargs).streets))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tags", "vehicle", "shut", "free"),
    [
        ({"motor_vehicle:conditional": "no @ (Mo-Fr 07:00-09:00)"}, "car", local(8), local(9)),
        ({"access:conditional": "no @ (Mo-Fr 07:00-09:00)"}, "bus", local(8), local(8, weekday=SATURDAY)),
        ({"access:conditional": "no @ (Nov-May)"}, "car", local(12, month=5), local(12, month=6)),
        ({"access:conditional": "no @ winter"}, "bicycle", local(12), local(12, month=7)),
        (NIGHTS, "lorry", local(4), local(5)),
        ({"access:conditional": "no @ (22:00-05:00 AND weight>7.5)"}, "lorry", local(4), local(5)),
        ({"maxweight:conditional": "7.5 @ (22:00-05:00)"}, "bus", local(4), local(5)),
        ({"maxweight": "7.5", "maxweight:conditional": "none @ (06:00-20:00)"}, "lorry", local(5), local(6)),
        (
            {"motor_vehicle": "no", "motor_vehicle:conditional": "yes @ 06:00-20:00"},
            "car",
            local(5),
            local(6),
        ),
        ({"oneway:conditional": "-1 @ (07:00-09:00)"}, "car", local(8), local(9)),
        ({"oneway": "-1", "oneway:conditional": "no @ (09:00-12:00)"}, "car", local(8), local(9)),
        ({"foot:conditional": "no @ (sunset-sunrise)"}, "pedestrian", local(1), local(12)),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_a_road_is_avoided_while_its_condition_shuts_it(service, tags, vehicle, shut, free):
    town = block(tags)

    assert [streets(service, town, at, vehicle) for at in (shut, free)] == [LONG, SHORT]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tags", "vehicle"),
    [
        (NIGHTS, "car"),
        ({"access:conditional": "no @ (22:00-05:00 AND weight>7.5)"}, "car"),
        ({"motor_vehicle:conditional": "no @ (22:00-05:00)", "bus": "yes"}, "bus"),
        ({"motor_vehicle:conditional": "no @ (22:00-05:00)"}, "bicycle"),
        ({"hgv:backward:conditional": "no @ (22:00-05:00)"}, "lorry"),
        ({"access:conditional": "no @ flood"}, "car"),
    ],
)
def test_a_condition_leaves_other_traffic_alone(service, tags, vehicle):
    assert streets(service, block(tags), local(23), vehicle) == SHORT


@pytest.mark.slow
@pytest.mark.parametrize("vehicle", ["car", "pedestrian"])
def test_a_gate_is_shut_at_night_and_both_its_sides_can_be_reached(service, vehicle):
    town = block(
        nodes={"m": {"barrier": "gate", "access": "yes", "access:conditional": "no @ (22:00-05:00)"}}
    )

    assert [streets(service, town, local(hour), vehicle) for hour in (4, 5)] == [LONG, SHORT]
    assert [route(service, town, local(23), vehicle, ends).closed_streets for ends in ("Am", "Dm")] == [
        [],
        [],
    ]


def with_turn_rule(**tags):
    """For the turn from AB to BE."""
    town = block(restrictions={"ABE": "placeholder"})
    written = "".join(f'<tag k="{key}" v="{value}" />' for key, value in tags.items())
    return Town(
        town.positions, town.osm.replace(b'<tag k="restriction" v="placeholder" />', written.encode())
    )


RUSH_HOUR = {"restriction:conditional": "no_right_turn @ (07:00-09:00)"}
TURNING, ROUND = ["AB", "BE"], ["AB", "BC", "CF", "EF"]


class TestTurns:
    @pytest.mark.parametrize(
        "tags", [RUSH_HOUR, {"restriction": "no_right_turn", "hour_on": "07:00", "hour_off": "09:00"}]
    )
    def test_a_turn_is_banned_in_its_hours(self, service, tags):
        town = with_turn_rule(**tags)

        assert [streets(service, town, local(hour), ends="AE") for hour in (8, 9)] == [ROUND, TURNING]

    def test_it_binds_a_vehicle_that_stands_at_the_junction(self, service):
        town = with_turn_rule(**RUSH_HOUR)
        route(service, town, local(8))

        trip = service.plan(town.along("AB", 0.999), town["E"], heading=90, accuracy=5)

        assert "CF" in trip.best.streets

    def test_the_ban_spares_other_approaches_and_excepted_vehicles(self, service):
        town = with_turn_rule(**RUSH_HOUR, **{"except": "psv"})

        assert streets(service, town, local(8), ends="mE") == ["BC", "BE"]
        assert streets(service, town, local(8), "bus", ends="AE") == TURNING

    def test_a_turn_is_the_only_one_allowed_in_its_hours(self, service):
        town = with_turn_rule(**{"restriction:conditional": "only_right_turn @ (07:00-09:00)"})

        assert [streets(service, town, local(hour)) for hour in (8, 9)] == [LONG, SHORT]


class TestTimeZones:
    @pytest.mark.parametrize(
        ("origin", "month", "offset_h"),
        [
            (Position(9.52, 47.14), 1, 1),
            (Position(9.52, 47.14), 7, 2),
            (Position(-73.98, 40.75), 1, -5),
            (Position(-73.98, 40.75), 7, -4),
            (Position(77.2, 28.6), 7, 5.5),
        ],
        ids=["Vaduz", "Vaduz in summer", "New York", "New York in summer", "Delhi"],
    )
    def test_a_ban_starts_by_the_local_clock(self, service, origin, month, offset_h):
        town = block(NIGHTS, origin=origin)
        start = datetime(YEAR, month, 10, 22, tzinfo=UTC) - timedelta(hours=offset_h)
        departures = start - timedelta(minutes=10), start

        assert [streets(service, town, at, "lorry") for at in departures] == [SHORT, LONG]

    def test_each_side_of_a_border_keeps_its_own_time(self):
        """From Elvas in Portugal to Badajoz in Spain, which is an hour ahead."""
        ways = {"AB": NIGHTS, "CD": NIGHTS}
        town = draw("A-B-------------C-D", ways, origin=Position(-7.16, 38.88), scale=1000)
        [path] = town.router.routes(town["A"], town["D"], "lorry", {})
        bans = town.router.road_index.bans([step.stretch.edge_id for step in path.steps], "lorry")
        at = datetime(YEAR, 1, 10, 21, 30, tzinfo=UTC)

        assert [town.router.time_zone(town[end]).key for end in "AD"] == ["Europe/Lisbon", "Europe/Madrid"]
        assert {ban.zone: ban.holds(at) for [ban] in bans.values()} == {
            "Europe/Lisbon": False,
            "Europe/Madrid": True,
        }

    def test_a_bundle_without_zones_or_bans_opens(self, service, tmp_path):
        town, old = block(NIGHTS), tmp_path / "old.map"
        manifest = unpack(town.bundle, tmp_path)
        with closing(sqlite3.connect(tmp_path / ROAD_INDEX)) as db:
            db.executescript("DROP TABLE time_zone; DROP TABLE ban; DROP TABLE banned_edge")
        pack(replace(manifest, version="old"), tmp_path, old)

        assert open_map(old).router.time_zone(town["A"]).key == "UTC"
        assert streets(service, town, local(23), "lorry", bundle=old) == SHORT


class TestHeavyVehicles:
    @pytest.mark.parametrize(
        ("limit_t", "vehicle", "expected"),
        [
            ("10", "lorry", LONG),
            ("10", "bus", LONG),
            ("10", "car", SHORT),
            ("11.5", "lorry", SHORT),
            ("11.5", "bus", SHORT),
        ],
    )
    def test_an_axle_of_11_5_t_keeps_off_a_weaker_road(self, service, limit_t, vehicle, expected):
        assert streets(service, block({"maxaxleload": limit_t}), local(12), vehicle) == expected

    @pytest.mark.parametrize(("vehicle", "minutes"), [("lorry", 20), ("bus", 18), ("car", 15)])
    def test_30_km_of_motorway_take_as_long_as_the_top_speed_needs(self, service, vehicle, minutes):
        town = draw("A--D", {"AD": {"highway": "motorway", "maxspeed": "120"}}, scale=10_000)

        assert route(service, town, local(12), vehicle).minutes == pytest.approx(minutes, abs=0.1)


def built(town, directory, **options):
    (directory / "town.osm").write_bytes(town.osm)
    said = []
    build_bundle(directory / "town.osm", directory / "town.map", said.append, **options)
    return directory / "town.map", said


def test_a_ban_that_cannot_be_read_is_warned_of_and_always_holds(service, tmp_path):
    town = block({"access:conditional": "no @ (market days)"})
    bundle, said = built(town, tmp_path)

    assert "Warning: cannot read access:conditional=no @ (market days); taking it at its strictest" in said
    assert streets(service, town, local(12), bundle=bundle) == LONG


@pytest.mark.slow
@pytest.mark.parametrize(
    ("town", "ends", "expected"),
    [
        (block({"access:conditional": "no @ (07:00-09:00)"}), "AD", [LONG, SHORT]),
        (with_turn_rule(**RUSH_HOUR), "AE", [ROUND, TURNING]),
    ],
    ids=["road", "turn"],
)
def test_bans_hold_with_a_remote_valhalla(service, tmp_path, monkeypatch, town, ends, expected):
    bundle, _ = built(town, tmp_path, remote=tmp_path / "service")
    config = json.loads((tmp_path / "service" / SERVICE_CONFIG).read_text())
    with valhalla_service(config, tmp_path) as url:
        monkeypatch.setenv("WAYPOST_VALHALLA_URL", url)

        assert [streets(service, town, local(hour), ends=ends, bundle=bundle) for hour in (8, 9)] == expected
