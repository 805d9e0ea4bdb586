"""Bad input gets its dialect's own error, keys travel safely, and requests count towards a quota."""

import base64
import logging

import pytest

from chalicelib import times
from tests.support.directions import at, mapbox, matrix, osrm, valhalla
from tests.support.tmf import SITES_V4, create

SEA = (9.5, 48.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ({"costing": "rocket"}, 125, "costing: 'rocket' is not one of"),
        ({"costing": None}, 124, "costing: is missing"),
        ({"locations": [{"lat": 47.1, "lon": 9.1}]}, 110, "at least 2"),
        ({"locations": [{"lat": 47.1, "lon": 9.1}] * 26}, 150, "the limit is 25"),
        ({"locations": [{"lat": 47.1, "lon": 9.1}, {"lat": 91, "lon": 9}]}, 130, "locations[1].lat"),
        ({"locations": [at((9.1, 47.1)), at(SEA), at((9.1, 47.1))]}, 171, "locations[1]: latitude 48.5"),
        ({"locations": [at((9.1, 47.1)), at((9.1, 47.101), search_cutoff=50)]}, 171, "allows 50 m"),
        ({"locations": [at((9.1, 47.1)), at((100, 0))]}, 150, "the limit is 2,000 km"),
        ({"costing_options": {"auto": {"top_speed": 1e9}}}, 100, "costing_options.auto.top_speed"),
        ({"date_time": {"type": 1, "value": "noon"}}, 162, "date_time.value"),
        ({"date_time": {"type": 1, "value": "9999-01-01T00:00"}}, 150, "days ahead"),
        ({"exclude_polygons": [[[0, 0], [0, 1], [1, 1]]]}, 150, "the limit is 50 km"),
        ({"format": "pbf"}, 100, "format"),
    ],
)
def test_valhallas_errors(service, block, change, code, words):
    body = {"locations": [at(block["A"]), at(block["D"])], "costing": "auto"} | change
    error = service.post("/routing/route", body).expect(400).json()

    assert (error["error_code"], error["status_code"], error["status"]) == (code, 400, "Bad Request")
    assert words in error["error"]


@pytest.mark.parametrize(
    ("ends", "parameters", "osrm_code", "mapbox_answer", "words"),
    [
        ([(9.1, 47.1), SEA], {}, "NoSegment", (200, "NoSegment"), "coordinate 1"),
        ([(47.1, 9.1), (47.1, 9.11)], {}, "NoSegment", (200, "NoSegment"), "swapped"),
        ([(9.1, 47.1)], {}, "InvalidQuery", (422, "InvalidInput"), "at least 2"),
        ([(9.1, 47.1)] * 26, {}, "TooBig", (422, "InvalidInput"), "the limit is 25"),
        (None, {"profile": "rocket"}, "InvalidValue", (404, "ProfileNotFound"), "rocket"),
        (None, {"bearings": "10,10"}, "InvalidQuery", (422, "InvalidInput"), "1 values for 2 places"),
        (None, {"exclude": "hills"}, "InvalidQuery", (422, "InvalidInput"), "'hills' is not one of"),
        (None, {"radiuses": "5", "7": ""}, "InvalidQuery", (422, "InvalidInput"), "write that as %3B"),
    ],
)
def test_osrms_and_mapboxs_errors(service, block, ends, parameters, osrm_code, mapbox_answer, words):
    ends = ends or [block["A"], block["D"]]
    error, answer = (
        osrm(service, *ends, **parameters).expect(400).json(),
        mapbox(service, *ends, **parameters),
    )

    assert (error["code"], (answer.status, answer.json()["code"])) == (osrm_code, mapbox_answer)
    assert words in error["message"]


def test_no_route_and_no_such_service(service):
    town = service.with_map("A--B            C--D")

    assert valhalla(service, town["A"], town["D"]).expect(400).json()["error_code"] == 442
    assert valhalla(service, town["A"], town["D"], format="osrm").expect(400).json()["code"] == "NoRoute"
    assert osrm(service, town["A"], town["D"], service="match/v1").expect(404).json()["code"] == "InvalidUrl"
    assert service.post("/routing/expansion", {}).expect(404).json()["error_code"] == 106


def test_the_limits_of_matrices_and_isochrones(service, block):
    assert "limit is 101" in matrix(service, [block["A"]] * 51, [block["B"]] * 51).expect(400).json()["error"]
    too_long = valhalla(service, block["A"], action="isochrone", contours=[{"time": 61}])
    assert "the limit is 60" in too_long.expect(400).json()["error"]


def basic(secret):
    return {"Authorization": "Basic " + base64.b64encode(f"anyone:{secret}".encode()).decode()}


def test_only_a_narrow_key_may_travel_in_the_query_or_as_a_password(locked, block):
    narrow, wide = locked.with_key("routing", "places:read").key, locked.with_key("routing", "locate").key
    other = locked.with_key("traffic:read").key
    locked.key = None

    for secret, status in ((narrow, 200), (wide, 401), (other, 403), ("wrong", 401)):
        assert locked.get(f"/routing/status?access_token={secret}").status == status
        assert locked.get(f"/routing/status?api_key={secret}").status == status
        assert locked.get("/routing/status", basic(secret)).status == status
    assert locked.get(f"/routing/status?access_token=pk.e30.{narrow}").status == 200
    assert locked.get("/routing/status", {"Authorization": f"Bearer {wide}"}).status == 200
    assert locked.get("/routing/status", {"Authorization": "Basic ÿ"}).status == 401
    assert osrm(locked, block["A"], block["D"]).expect(401).json()["code"] == "Unauthorized"


def test_a_key_in_the_query_reaches_no_link_and_no_log(locked, block, caplog, capsys):
    for name in "ab":
        create(locked, SITES_V4, {"name": name})
    secret = locked.with_key("routing", "places:read").key
    locked.key = None

    with caplog.at_level(logging.DEBUG, "waypost"):
        page = locked.get(f"{SITES_V4}?limit=1&api_key={secret}").expect(200)
        route = osrm(locked, block["A"], block["D"], access_token=secret).expect(200)

    assert (len(page.json()), "cursor=" in page.headers["Link"]) == (1, True)
    logs = capsys.readouterr().out + str([vars(record) for record in caplog.records])
    assert "/routing/route" in logs
    assert secret not in f"{page.headers} {page.body} {route.body} {logs}"


def test_requests_count_towards_the_keys_quota_by_their_size(locked, block):
    locked.clock.shift(60 - times.now().second)
    app, other = (locked.with_key("routing", writesPerMinute=6) for _ in range(2))
    ends = block["A"], block["D"]

    osrm(app, block["A"], SEA).expect(400)  # which costs nothing
    matrix(app, ends, ends).expect(200)
    assert [osrm(app, *ends).status for _ in range(3)] == [200, 200, 429]
    assert valhalla(app, *ends).expect(429).headers["Retry-After"]
    osrm(other, *ends).expect(200)
