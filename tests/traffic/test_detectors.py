"""Detectors' speeds, from a posted or polled file to a route."""

import gzip
from datetime import timedelta

import pytest

from chalicelib import times
from chalicelib.store import items
from chalicelib.traffic import polling, reconciling
from chalicelib.traffic.speeds import detectors, roads
from tests.support.listener import Listener
from tests.support.service import BLOCK
from tests.support.speed_feeds import between, flow, measured, point, site, site_table, speed, speed_file
from tests.traffic.test_feeds import datex, in_force

SOURCE = "/traffic/v1/feeds/loops"
EAST, WEST = 90, 270


def table_of(town, *more):
    return site_table(site("bc", point(town.along("BC", 0.5), EAST)), *more)


def speeds(age=timedelta(0), **by_site):
    at = times.now() - age
    return speed_file(*(measured(name, flow(600), speed(kmh), at=at) for name, kmh in by_site.items()))


def post(service, text, query=""):
    return service.post(SOURCE + query, text.encode()).expect(200).json()


def status(service):
    return service.get(SOURCE).expect(200).json()


def goes_round(service, town, ends="AD"):
    return "EF" in service.plan(*town.road(ends)).best.streets


@pytest.fixture
def agency():
    with Listener() as running:
        yield running


@pytest.fixture
def tables():
    with Listener() as running:
        yield running


@pytest.fixture
def matched(monkeypatch):
    """The position of each site that is matched to a map."""
    positions, at_site = [], roads.at_site

    def recorded(road_map, position, *more):
        positions.append(position)
        return at_site(road_map, position, *more)

    monkeypatch.setattr(roads, "at_site", recorded)
    return positions


def register(service, agency, sites_url, **more):
    service.put(SOURCE, {"url": agency.url, "sitesUrl": sites_url, "intervalSeconds": 60, **more}).expect(201)
    service.settle()


def test_a_slow_detector_turns_routes_away_in_its_own_direction_until_it_recovers(service, block):
    post(service, table_of(block))

    post(service, speeds(bc=4))
    assert (goes_round(service, block), goes_round(service, block, "DA")) == (True, False)

    service.wait(minutes=1)
    post(service, speeds(bc=36))
    assert not goes_round(service, block)


def test_a_polled_jam_calls_a_subscriber_back(service, block, agency, tables):
    trip = service.plan(block["A"], block["D"])
    service.subscribe(trip.url)
    tables.always(200, body=gzip.compress(table_of(block).encode()))
    agency.always(200, body=speeds(bc=0).encode())

    register(service, agency, tables.url)

    assert (len(service.callbacks()), "EF" in trip.best.streets) == (1, True)
    assert (status(service)["lastError"], status(service)["lastResult"]["sites"]["used"]) == (None, 1)


def test_the_status_says_what_became_of_each_site(service, block):
    on_road = (site(name, point(block.along("AB", 0.5), WEST)) for name in ("silent", "old", "early"))
    field, two_way = site("field", point((9.2, 47.2), EAST)), site("two-way", point(block.along("EF", 0.5)))
    post(service, table_of(block, *on_road, field, two_way))
    now, hour = times.now(), timedelta(hours=1)
    values = [measured(name, speed(30), at=now) for name in ("bc", "field", "two-way", "stranger")]
    values += [measured("old", speed(3), at=now - hour), measured("early", speed(3), at=now + hour)]

    result = post(service, speed_file(*values, measured("silent", speed(-1), at=now)))

    counts = {"read": 7, "withValue": 6, "outdated": 2, "notInTable": 1, "noRoad": 2, "used": 1}
    assert result["sites"] == counts | {"inTable": 6, "pending": 0}
    assert (status(service)["lastResult"], "warning" in result) == (result, False)


@pytest.mark.parametrize("given", [{"bc": -1}, {"bc": 4, "age": timedelta(minutes=16)}])
def test_no_data_and_old_data_slow_nothing(service, block, given):
    post(service, table_of(block))
    post(service, speeds(**given))
    assert not goes_round(service, block)


@pytest.mark.slow
def test_a_site_given_by_its_ends_covers_the_winding_road_between_them(service):
    town = service.with_map("A--B     E--F\n   |     |\n   |     |\n   |     |\n   C-----D")
    before = service.plan(town["A"], town["F"]).best.minutes
    post(service, site_table(site("bend", between(town["B"], town["E"]))))

    post(service, speeds(bend=9))

    # 1,400 m at 2.5 m/s in place of 10
    assert service.plan(town["A"], town["F"]).best.minutes - before == pytest.approx(7, rel=0.2)


def test_a_line_shorter_than_its_road_stands_for_that_road(service, block):
    post(service, site_table(site("bc", between(block.along("BC", 0.4), block.along("BC", 0.6)))))
    post(service, speeds(bc=4))
    assert (goes_round(service, block), goes_round(service, block, "DA")) == (True, False)


def test_two_sites_on_one_road_are_both_heard(service, block):
    before = service.plan(block["B"], block["A"]).best.minutes
    post(service, site_table(*(site(f"s{n}", point(block.along("AB", n / 3), WEST)) for n in (1, 2))))

    post(service, speeds(s1=6, s2=12))

    # 300 m at 8 km/h in place of 36
    assert service.plan(block["B"], block["A"]).best.minutes - before == pytest.approx(1.75, rel=0.1)


def test_speeds_that_carry_their_own_locations_need_no_table(service, block):
    def elaborated(where):
        value = "<averageVehicleSpeed><speed>4</speed></averageVehicleSpeed>"
        data = f"<basicData><pertinentLocation>{where}</pertinentLocation>{value}</basicData>"
        return speed_file(f"<elaboratedData>{data}</elaboratedData>")

    post(service, elaborated(between(block["D"], block["C"])))
    result = post(service, elaborated(between(block["B"], block["C"])))

    assert (result["sites"]["inTable"], goes_round(service, block)) == (1, True)


def test_a_missing_or_wrong_table_is_said_plainly(service, block):
    assert "site table is missing" in post(service, speeds(bc=4))["warning"]
    assert "site table is missing" in status(service)["lastError"]

    post(service, table_of(block))
    assert "has none of the sites" in post(service, speeds(other=4))["warning"]

    post(service, speeds(bc=4))
    assert (status(service)["lastError"], status(service)["failures"]) == (None, 0)


@pytest.mark.slow
def test_sites_are_matched_once_for_each_map_and_place(service, block, matched):
    post(service, table_of(block, site("ab", point(block.along("AB", 0.5), EAST))))
    version = items.get(detectors.SITE_TABLE, "loops").version
    post(service, speeds(bc=4))
    post(service, table_of(block, site("ab", point(block.along("AB", 0.5), EAST))))
    assert (len(matched), items.get(detectors.SITE_TABLE, "loops").version) == (2, version)

    post(service, table_of(block, site("ab", point(block.along("AB", 0.5), WEST))))
    assert len(matched) == 3

    service.wait(hours=2)
    town = service.with_map(BLOCK.replace("C--D", "C--D--G"), {"GD": {}})
    post(service, speeds(bc=4))
    assert (len(matched), goes_round(service, town)) == (5, True)


def test_an_update_adds_to_the_table_and_a_snapshot_replaces_it(service, block):
    other = site_table(site("ab", point(block["A"], EAST)))
    post(service, table_of(block))
    assert [post(service, other, query)["sites"]["inTable"] for query in ("?mode=update", "")] == [2, 1]


def test_matching_that_runs_out_of_time_carries_on_in_the_next_poll(
    service, block, agency, tables, monkeypatch
):
    monkeypatch.setattr(polling, "MATCHING_S", 0)
    others = (site(f"s{n}", point(block.along("AB", n / 5), EAST)) for n in (1, 2, 3))
    tables.always(200, body=site_table(*others, site("bc", point(block.along("BC", 0.5), EAST))).encode())
    agency.always(200, {"ETag": '"1"'}, speeds(bc=4).encode())
    register(service, agency, tables.url)
    assert goes_round(service, block)  # the site with a speed came first

    pending = []
    for _ in range(3):
        pending.append(status(service)["lastResult"]["sites"]["pending"])
        service.wait(seconds=61)

    assert pending == [2, 1, 0]
    assert ["if-none-match" in each.headers for each in agency.received] == [False, False, False, True]


def test_a_request_leaves_what_it_cannot_match_to_the_next(service, block, monkeypatch):
    monkeypatch.setattr(reconciling, "REQUEST_MATCHING_S", 0)
    files = table_of(block, site("ab", point(block["A"], EAST))), speeds(bc=30)
    assert [post(service, each)["sites"]["pending"] for each in files] == [1, 0]


def test_the_table_is_fetched_daily_and_the_last_one_serves_when_that_fails(service, block, agency, tables):
    tables.answer(200, body=table_of(block).encode())
    tables.answer(503)
    tables.always(200, body=table_of(block).encode())
    agency.always(200, body=speed_file(measured("bc", speed(30))).encode())
    register(service, agency, tables.url)

    seen = []
    for hours in (23, 1.1, 0.5, 0.6):
        service.wait(hours=hours)
        source = status(service)
        seen.append((len(tables.received), "503" in source.get("sitesError", "")))
        assert (source["failures"], source["lastResult"]["sites"]["used"]) == (0, 1)
    assert seen == [(1, False), (2, True), (2, True), (3, False)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (datex(), "does not give a DATEX II site table"),
        (site_table(site("a", "<alertCPoint/>")).encode(), "only ALERT-C codes"),
        (site_table().encode()[:-30], "cut off"),
    ],
)
def test_a_table_that_never_came_fails_the_poll_and_is_tried_again(
    service, block, agency, tables, body, reason
):
    tables.answer(200, body=body)
    tables.always(200, body=table_of(block).encode())
    agency.always(200, {"ETag": '"1"'}, speeds(bc=4).encode())
    register(service, agency, tables.url)

    source = status(service)
    assert ("site table is missing" in source["lastError"], reason in source["sitesError"]) == (True, True)
    assert (source["failures"], source["lastResult"]["sites"]["withValue"]) == (1, 1)

    service.wait(seconds=61)
    assert (status(service)["failures"], "sitesLoaded" in status(service)) == (0, True)
    assert goes_round(service, block)


def test_a_table_given_as_the_url_is_explained(service, block, agency):
    agency.always(200, body=table_of(block).encode())
    register(service, agency, None)
    assert "name that with sitesUrl" in status(service)["lastError"]


def test_headers_go_to_the_table_only_on_the_sources_host_and_its_secrets_are_hidden(
    service, block, agency, tables
):
    tables.always(200, body=b"<topsecret/>")
    agency.always(200, body=speeds(bc=30).encode())
    register(service, agency, f"{tables.url}/sites?key=topsecret", headers={"X-Key": "verysecret"})

    assert (tables.received[0].path, "x-key" in tables.received[0].headers) == ("/sites?key=topsecret", False)
    assert status(service)["sitesUrl"] == f"{tables.url}/sites?key=***"
    assert "topsecret" not in str(status(service))

    own = {"url": agency.url, "sitesUrl": f"{agency.url}/sites", "headers": {"X-Key": "verysecret"}}
    service.put(SOURCE, own).expect(200)
    service.settle()
    assert (agency.received[1].path, agency.received[1].headers["x-key"]) == ("/sites", "verysecret")


@pytest.mark.parametrize("given", ["sites.xml", 7, "{}/?key=***"])
def test_a_bad_sites_url_is_refused_by_name(service, agency, given):
    body = {"url": agency.url, "sitesUrl": given.format(agency.url) if isinstance(given, str) else given}
    assert b"sitesUrl" in service.put(SOURCE, body).expect(400).body


def test_a_broken_or_empty_table_changes_nothing(service, block):
    post(service, table_of(block))
    before = service.rows()
    for text in (table_of(block)[:-40], site_table(), speeds(bc=4)[:-40]):
        service.post(SOURCE, text.encode()).expect(400)
    assert service.rows() == before


def test_speeds_end_no_events_and_deleting_the_source_removes_its_table(service, block):
    service.post(SOURCE, datex(block["E"], block["F"])).expect(200)
    post(service, table_of(block))
    post(service, speeds(bc=30))
    assert in_force(service) == ["loops:r"]

    service.delete(SOURCE).expect(204)
    assert "site table is missing" in post(service, speeds(bc=30))["warning"]
