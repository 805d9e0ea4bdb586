"""Speeds that are learnt from files and from reporting vehicles. The map's own are 10 m/s."""

import random
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from click.testing import CliRunner

from chalicelib import times
from chalicelib.cli.main import main
from chalicelib.geo.measure import WGS84, cut, length_m
from chalicelib.maps.current import current_map
from chalicelib.store.models import ItemRow
from chalicelib.traffic import cache
from chalicelib.traffic.speeds import passages, typical
from tests.support.directions import osrm_route, seconds, streets

# The straight way takes 280 s, and the way round 340 s.
TOWN = """
    A---B-------------------C---D
        |                   |
        |                   |
        E-------------------F
"""
STRAIGHT, ROUND = ["AB", "BC", "CD"], ["AB", "BE", "EF", "CF", "CD"]
MONDAY = datetime(2030, 1, 7, 8, 5, tzinfo=UTC) - timedelta(hours=1)  # 08:05 in the town
SPEEDS = "/traffic/v1/speeds"


@pytest.fixture
def town(service):
    service.clock.move_to(MONDAY)
    return service.with_map(TOWN)


def drive(town, way, start, speeds_ms, every_s=30, seed=0, noise_m=4):
    """A vehicle's fixes, as time and position. `speeds_ms` are by street, where they are not the map's."""
    chance, fixes, at_s = random.Random(seed), [], 0
    for street in map("".join, pairwise(way)):
        line, speed_ms = town.road(street), speeds_ms.get(street, 10)
        while (along_m := (len(fixes) * every_s - at_s) * speed_ms) < length_m(line):
            exact = cut(line, 0, along_m)[-1]
            position = WGS84.fwd(*exact, chance.uniform(0, 360), abs(chance.gauss(0, noise_m)))[:2]
            fixes.append((start + timedelta(seconds=len(fixes) * every_s), position))
        at_s += length_m(line) / speed_ms
    return fixes


def play(service, fleet, until=None, after=None, key=None):
    """Reports each vehicle's fixes at their times, and runs the workers each half minute."""
    reports = sorted((at, name, position) for name, fixes in fleet.items() for at, position in fixes)
    settled = times.now()
    for at, name, (lon, lat) in reports:
        if (after and at <= after) or (until and at > until):
            continue
        service.clock.move_to(max(at, times.now()))
        body = {
            "thing": {"type": "van", "uri": name},
            "latitude": lat,
            "longitude": lon,
            "time": times.write_time(at),
        }
        (key or service).post("/things/v1/positions", body).expect(201)
        if at - settled >= timedelta(seconds=25):
            service.settle()
            settled = at
    service.settle()


def vans(town, start, speeds_ms, count=5, **more):
    departures = (start + timedelta(seconds=10 * number) for number in range(count))
    return {f"van{n}": drive(town, "ABCD", at, speeds_ms, seed=n, **more) for n, at in enumerate(departures)}


def best(service, town, **more):
    return service.plan(town["A"], town["D"], **more).best


def pass_minutes(service, count, step=2):
    for _ in range(0, count, step):
        service.wait(minutes=step)


@pytest.mark.slow
def test_five_vehicles_reveal_a_jam_which_sends_a_trip_round_and_clears_by_itself(service, town):
    trip = service.plan(town["A"], town["D"])
    service.subscribe(trip.url)
    straight_url, fleet = trip.route_urls[0], vans(town, MONDAY, {"BC": 2})
    in_the_jam = MONDAY + timedelta(seconds=40)

    play(service, fleet, until=in_the_jam + timedelta(minutes=5))

    (links,) = service.notified()
    slowed = service.route(straight_url)
    assert (trip.best.streets, trip.route_urls[0] in links) == (ROUND, True)
    assert slowed.delay_minutes == pytest.approx((2_000 / 2 - 2_000 / 10) / 60, rel=0.15)
    assert (slowed.events, slowed.segments[1]["performance"]) == ({}, "queuing traffic")
    assert service.get("/traffic/v1/events").json()["features"] == []
    assert streets(osrm_route(service, town["A"], town["D"])) == ROUND
    assert seconds(service, [town["A"]], [town["D"]]) == [[pytest.approx(60 * trip.best.minutes, rel=0.05)]]

    pass_minutes(service, 18)

    assert (trip.best.streets, trip.best.delay_minutes, best(service, town).minutes) == (
        STRAIGHT,
        0,
        trip.best.minutes,
    )
    assert [straight_url in links for links in service.notified()] == [True]


@pytest.mark.slow
def test_vehicles_that_flow_again_clear_a_jam_at_once(service, town):
    play(service, vans(town, MONDAY, {"BC": 2}), until=MONDAY + timedelta(minutes=5))
    assert best(service, town).streets == ROUND
    flowing = {f"other {name}": fixes for name, fixes in vans(town, times.now(), {}).items()}

    play(service, flowing)
    service.wait(minutes=1)

    assert best(service, town).streets == STRAIGHT


def parked(town, number):
    """It drives up, stands for five minutes with a noisy receiver, and drives on."""
    chance, before = random.Random(number), drive(town, "ABC", MONDAY + timedelta(seconds=7 * number), {})[:5]
    start, spot = before[-1][0], town.along("BC", 0.45)
    standing = [
        (
            start + timedelta(seconds=30 * step),
            WGS84.fwd(*spot, chance.uniform(0, 360), abs(chance.gauss(0, 12)))[:2],
        )
        for step in range(1, 11)
    ]
    after = [
        (start + timedelta(seconds=300 + 30 * n), town.along("BC", 0.35 + 0.15 * n)) for n in range(1, 5)
    ]
    return before + standing + after


@pytest.mark.slow
@pytest.mark.parametrize("who", ["one vehicle", "vans that deliver", "keys that may not teach"])
def test_these_slow_no_road(locked, town, who):
    usual = best(locked, town).minutes
    fleet = {
        "one vehicle": vans(town, MONDAY, {"BC": 2}, count=1),
        "vans that deliver": {f"van{number}": parked(town, number) for number in range(5)},
        "keys that may not teach": vans(town, MONDAY, {"BC": 2}, count=3),
    }[who]
    key = locked.with_key("locate", *["probe"] * (who != "keys that may not teach"))

    play(locked, fleet, until=MONDAY + timedelta(minutes=9), key=key)
    assert best(locked, town).minutes == usual
    pass_minutes(locked, 150, step=50)
    locked.go_to(MONDAY + timedelta(days=7))
    assert best(locked, town).minutes == pytest.approx(usual, rel=0.03)


@pytest.mark.slow
def test_a_rush_hour_is_learnt_for_next_week_and_not_for_the_night(service, town):
    usual = best(service, town).minutes
    for day in range(2):
        service.go_to(start := MONDAY + timedelta(days=day))
        play(service, vans(town, start, {"AB": 5, "BC": 5, "CD": 5}, every_s=45))
        pass_minutes(service, 180, step=45)

    def minutes(**after):
        leaving = times.write_time(MONDAY + timedelta(days=7, **after))
        trip = service.plan(town["A"], town["D"], startingTime=leaving, calculateRoute=False)
        return service.upload(trip.url, *town.road("ABCD"))

    rush = minutes()
    assert (rush.minutes, rush.delay_minutes) == (pytest.approx(2_800 / 5 / 60, rel=0.1), 0)
    assert minutes(hours=15).minutes == pytest.approx(usual, rel=0.1)
    assert not [
        row
        for row in ItemRow.scan(ItemRow.kind == "speeds.trail")
        if row.expires_at > times.now().timestamp()
    ]
    assert "van" not in repr(typical.items.get(typical.EVIDENCE, typical.regions()[0]))


def finished_trips(town, minutes, ends="BC", count=12):
    (from_lon, from_lat), (to_lon, to_lat) = (town[name] for name in ends)
    starts = (times.write_time(MONDAY - timedelta(days=7, minutes=-number)) for number in range(count))
    return [f"{start},{from_lat},{from_lon},{to_lat},{to_lon},{60 * minutes}" for start in starts]


HEADER = "start,from_lat,from_lon,to_lat,to_lon,seconds"


def waypost(url, *arguments):
    return CliRunner().invoke(main, ["speeds", *map(str, arguments), "--url", url])


@pytest.fixture
def taught(town, url, tmp_path):
    """BC takes ten minutes, and the way round what the map says."""
    rows = [
        HEADER,
        *finished_trips(town, 10),
        *(row for ends in ("BE", "FC", "AB") for row in finished_trips(town, 0.6, ends)),
    ]
    rows += finished_trips(town, 200 / 60, "EF")
    (path := tmp_path / "trips.csv").write_text("\n".join(rows))
    result = waypost(url, "learn", path)
    assert (result.exit_code, "60 of 60 trips" in result.output) == (0, True), result.output
    return path


@pytest.mark.slow
def test_learnt_speeds_choose_and_time_routes_in_every_dialect_until_forgotten(service, town, url, taught):
    route, (a, b, c, d) = best(service, town), town.road("ABCD")

    assert (route.streets, route.delay_minutes) == (ROUND, 0)
    assert osrm_route(service, a, d)["duration"] == pytest.approx(60 * route.minutes, abs=1)
    assert seconds(service, [a], [d]) == [[pytest.approx(60 * route.minutes, rel=0.05)]]
    assert service.upload(service.plan(b, c).url, b, town.along("BC", 0.5), c).minutes == pytest.approx(
        10, rel=0.1
    )
    assert best(service, town, vehicle="bicycle").streets == STRAIGHT
    assert "Median estimate over actual: " in waypost(url, "check", taught).output

    assert waypost(url, "forget").exit_code == 0
    assert best(service, town).streets == STRAIGHT


@pytest.mark.slow
@pytest.mark.parametrize("is_prepared", [False, True])
def test_what_was_learnt_outlasts_a_restart_and_a_change_of_map(service, town, taught, is_prepared):
    before = best(service, town).minutes
    other = service.with_map(TOWN, {"AE": {"highway": "footway"}})
    if is_prepared:
        cache.prepare(current_map())
    cache.forget()

    assert (best(service, other).streets, best(service, other).minutes) == (
        ROUND,
        pytest.approx(before, rel=0.02),
    )


def test_gpx_tracks_teach_too(service, town, url, tmp_path):
    tracks = (
        drive(town, "ABCD", MONDAY - timedelta(days=7 * week), {"BC": 4}, 5, week) for week in range(1, 5)
    )
    points = (
        "".join(f'<trkpt lat="{p[1]}" lon="{p[0]}"><time>{at.isoformat()}</time></trkpt>' for at, p in t)
        for t in tracks
    )
    (path := tmp_path / "drives.gpx").write_text(
        f"<gpx>{''.join(f'<trk><trkseg>{p}</trkseg></trk>' for p in points)}</gpx>"
    )

    assert waypost(url, "learn", path).exit_code == 0
    b, c = town.road("BC")
    assert service.upload(service.plan(b, c).url, b, town.along("BC", 0.5), c).minutes == pytest.approx(
        500 / 60, rel=0.1
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spreadsheets_file_reads_as_a_clean_one(town, url, tmp_path, encoding):
    rows = finished_trips(town, 5, count=2)
    (clean := tmp_path / "clean.csv").write_text("\n".join([HEADER, *rows]))
    saved = ["Trips in January", "", "Start;From Latitude;From Lng;TO_LAT;to lon; Seconds ", ";;;;;"]
    saved += [row.replace(",", ";").replace(".", ",") for row in rows]
    (path := tmp_path / "saved.csv").write_bytes("\r\n".join(saved).encode(encoding))

    assert waypost(url, "check", path).output == waypost(url, "check", clean).output
    assert "Trips: 2 of 2\nMedian error: 33." in waypost(url, "check", path).output


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("start,lat,lon\n1,2,3", "lacks the columns from_lat, from_lon, to_lat, to_lon, seconds"),
        (HEADER, "has no trips"),
        ("", "is empty"),
        (f"{HEADER}\nyesterday,47.1,9.1,47.1,9.11,60", "row 2: start: 'yesterday' is not an ISO 8601 time"),
        (f"{HEADER}\n2030-01-01 08:00,9.1,47.1,9.11,47.1,60", "swapped"),
        (
            '<gpx><trk><trkseg><trkpt lat="47.1" lon="9.1"/></trkseg></trk></gpx>',
            "no track whose points have times",
        ),
    ],
)
def test_a_file_that_teaches_nothing_says_why(town, url, tmp_path, text, words):
    (path := tmp_path / "file").write_text(text)
    result = waypost(url, "learn", path)

    assert (result.exit_code, words in result.output) == (1, True), result.output
    assert "server's map" not in result.output.splitlines()[-1]


def trips_file(town, tmp_path, *starts, seconds=300):
    (from_lon, from_lat), (to_lon, to_lat) = town.road("BC")
    rows = (f'"{start}",{from_lat},{from_lon},{to_lat},{to_lon},{seconds}' for start in starts)
    (path := tmp_path / "trips.csv").write_text("\n".join([HEADER, *rows]))
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seconds", "words"),
    [(8, "km/h, too fast"), (0.5, "too fast"), (50_000, "under 1 km/h"), (90_000, "too slow")],
)
def test_an_impossible_trip_teaches_nothing_but_is_checked(service, town, url, tmp_path, seconds, words):
    before, path = (
        best(service, town).minutes,
        trips_file(town, tmp_path, "2029-12-31 08:05", seconds=seconds),
    )

    result = waypost(url, "learn", path)

    assert result.exit_code == 1
    assert "row 2: seconds: " in result.output
    assert words in result.output
    assert best(service, town).minutes == before
    assert "Trips: 1 of 1" in waypost(url, "check", path).output


@pytest.mark.parametrize(
    ("days", "speed_ms", "words"), [(-7, 70, "too fast for a road vehicle"), (7, 4, "is in the future")]
)
def test_an_impossible_track_teaches_nothing(town, url, tmp_path, days, speed_ms, words):
    start, line = MONDAY + timedelta(days=days), town.road("BC")
    fixes = (
        (start + timedelta(seconds=28 * n), WGS84.fwd(*line[0], 90, 28 * n * speed_ms)) for n in range(6)
    )
    points = "".join(
        f'<trkpt lat="{p[1]}" lon="{p[0]}"><time>{at.isoformat()}</time></trkpt>' for at, p in fixes
    )
    (path := tmp_path / "drive.gpx").write_text(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")

    result = waypost(url, "learn", path)

    assert result.exit_code == 1
    assert "track 1: the point at " in result.output
    assert words in result.output


@pytest.mark.parametrize(
    ("starts", "options"),
    [
        (["2029-12-14 8:10", "2029/12/3 20.10"], []),
        (["14.12.2029 8.10", "3.12.2029 klo 20.10.00"], []),
        (["12/14/2029 8:10 AM", "12/3/29, 8:10:00\u202fp.m."], []),
        (["14-Dec-29 7:10 UTC", "Monday, December 3, 2029 9:10 PM +02:00"], []),
        (["47466.3402777778", "47455,8402777778"], []),
        (["2029-12-14T08:10", "03/12/2029 20:10"], ["--dates", "day-first"]),
    ],
)
def test_a_spreadsheets_dates_read_as_iso(town, url, tmp_path, monkeypatch, starts, options):
    seen, of_trip = [], passages.of_trip
    monkeypatch.setattr(passages, "of_trip", lambda on, trip: seen.append(trip.start) or of_trip(on, trip))

    result = waypost(url, "learn", trips_file(town, tmp_path, *starts), *options)

    assert list(map(times.write_time, seen)) == ["2029-12-14T07:10:00Z", "2029-12-03T19:10:00Z"], (
        result.output
    )


@pytest.mark.parametrize(
    ("starts", "words"),
    [
        (["1/1/2029 8:10", "01/02/2029 8:10"], "row 3: '01/02/2029 8:10' is ambiguous"),
        (["14/12/2029 8:10", "12/14/2029 8:10"], "row 2 has the day first ('14/12/2029 8:10'), but row 3"),
        (["2029-12-14"], "row 2: start: '2029-12-14' has no time of day"),
        (["14.12.2029"], "row 2: start: '2029-12-14' has no time of day"),
        (["2031-12-14 08:10"], "row 2: start: '2031-12-14T08:10:00' is in the future"),
    ],
)
def test_a_start_that_cannot_be_used_is_named(town, url, tmp_path, starts, words):
    for command in ("learn", "check"):
        result = waypost(url, command, trips_file(town, tmp_path, *starts))
        assert (result.exit_code, words in result.output, "server's map" in result.output) == (1, True, False)


@pytest.mark.parametrize(("mark", "seconds"), [(",", "1.260"), (".", "1,260"), (",", "1\xa0260,0")])
def test_seconds_may_have_a_thousands_separator(town, url, tmp_path, mark, seconds):
    expected = waypost(url, "check", trips_file(town, tmp_path, "2029-12-14 08:10", seconds=1260)).output
    ends = (f"{each:.7f}".replace(".", mark) for lon, lat in town.road("BC") for each in (lat, lon))
    rows = [HEADER.replace(",", ";"), ";".join(["2029-12-14 08:10", *ends, seconds])]
    (path := tmp_path / "grouped.csv").write_text("\n".join(rows))

    assert waypost(url, "check", path).output == expected


def test_a_refusal_tells_a_missing_key_from_a_wrong_or_a_weak_one(locked, url):
    weak = locked.with_key("locate").key

    assert "Give a key with --key" in waypost(url, "forget").output
    assert "Check the key in --key" in waypost(url, "forget", "--key", "wp_wrong").output
    assert waypost(url, "forget", "--key", weak).output.endswith("admin. The key that was given lacks it\n")
