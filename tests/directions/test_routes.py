"""Routes in Valhalla's, OSRM's and Mapbox's dialects. Every drawn street is driven at 10 m/s."""

import json
from datetime import datetime, timedelta
from urllib.parse import quote, urlencode

import pytest
from lxml import etree

from chalicelib import times
from chalicelib.api.directions.options import LANGUAGES, VEHICLES
from chalicelib.geo import polyline
from chalicelib.geo.measure import distance_m, length_m
from tests.support.directions import at, mapbox, osrm, osrm_route, places, streets, trip, valhalla, warnings
from tests.support.service import BLOCK, soon

STRAIGHT_M, DETOUR_M = 1_200, 1_800

DIALECTS = {
    "valhalla": lambda *given: (lambda found: (1000 * found["length"], found["time"]))(
        trip(*given)["summary"]
    ),
    "valhalla as osrm": lambda *given: _figures(valhalla(*given, format="osrm")),
    "osrm": lambda *given: _figures(osrm(*given)),
    "mapbox": lambda *given: _figures(mapbox(*given, steps="true")),
}


def _figures(answer):
    route = answer.expect(200).json()["routes"][0]
    return route["distance"], route["duration"]


def metres(found):
    return pytest.approx(
        1000 * found["summary"]["length"] if "summary" in found else found["distance"], abs=5
    )


@pytest.mark.slow
@pytest.mark.parametrize("ask", DIALECTS.values(), ids=DIALECTS)
def test_each_dialect_is_slowed_by_a_jam_and_goes_round_a_closure(service, block, ask):
    ends = block["A"], block["D"]
    free_m, free_s = ask(service, *ends)
    service.slow(block.road("AB"), 5)
    _, jammed_s = ask(service, *ends)
    assert jammed_s == pytest.approx(60 * service.plan(*ends).best.minutes, abs=0.1)
    service.close(block.road("BC"))

    assert (free_m, ask(service, *ends)[0]) == pytest.approx((STRAIGHT_M, DETOUR_M), abs=5)
    assert jammed_s - free_s == pytest.approx(300 * 3.6 / 5 - 30, abs=1)


def test_steps_add_up_and_hold_the_delay_where_it_is(service, block):
    service.close(block.road("BC"))
    service.slow(block.road("EF"), 18)
    route = osrm_route(service, block["A"], block["D"], geometries="geojson", annotations="true,congestion")
    (leg,), points = route["legs"], route["geometry"]["coordinates"]
    slow = leg["steps"][2]

    assert streets(route) == ["AB", "BE", "EF", "CF", "CD"]
    turns = [step["maneuver"].get("modifier") for step in leg["steps"][1:-1]]
    assert turns == ["right", "left", "left", "right"]
    assert (slow["duration"], slow["distance"]) == pytest.approx((120, 600), abs=1)
    assert slow["duration_typical"] == pytest.approx(60, abs=12)  # with the turn
    for name in ("distance", "duration"):
        assert sum(step[name] for step in leg["steps"]) == pytest.approx(route[name], abs=0.1)
        assert sum(leg["annotation"][name]) == pytest.approx(route[name], abs=0.5)
    assert {len(values) for values in leg["annotation"].values()} == {len(points) - 1}
    assert leg["annotation"]["congestion"][:5] == ["low", "low", "moderate", "low", "low"]
    (incident,) = leg["incidents"]
    ends = [points[incident[f"geometry_index_{end}"]] for end in ("start", "end")]
    assert (incident["id"], incident["closed"], ends) == ("jam", False, [list(block[end]) for end in "EF"])


def test_manoeuvres_have_the_delay_too(service, block):
    service.close(block.road("BC"))
    service.slow(block.road("EF"), 18)
    found = trip(service, block["A"], block["D"], units="miles")
    (leg,) = found["legs"]

    assert [each["type"] for each in leg["maneuvers"]] == [1, 10, 15, 15, 10, 4]
    assert (leg["maneuvers"][2]["time"], found["summary"]["length"]) == pytest.approx(
        (120, 1.8 / 1.609), rel=0.01
    )
    assert sum(each["time"] for each in leg["maneuvers"]) == pytest.approx(found["summary"]["time"], abs=0.1)
    assert length_m(polyline.decode(leg["shape"])) == pytest.approx(DETOUR_M, abs=5)


def test_an_incident_is_cut_at_each_step(service, block):
    service.close(block.road("BC"))
    service.slow(block.road("BEF"), 30, description="Queue <b>", severity="severe")
    (leg,) = osrm_route(service, block["A"], block["D"])["legs"]

    spans = [(each["geometry_index_start"], each["geometry_index_end"]) for each in leg["incidents"]]
    assert spans == [(1, 2), (2, 3)]
    assert {(each["description"], each["impact"]) for each in leg["incidents"]} == {("Queue <b>", "major")}


def test_with_no_way_round_the_closure_is_marked_and_named(service, block):
    service.close(block.road("CD"))
    answer = mapbox(service, block["A"], block["D"], annotations="closure,congestion_numeric")
    (leg,) = answer.json()["routes"][0]["legs"]

    assert "passes through a closure" in warnings(answer)
    assert leg["closures"] == [{"geometry_index_start": 2, "geometry_index_end": 3}]
    assert (leg["annotation"]["congestion_numeric"], leg["incidents"][0]["type"]) == (
        [0, 0, 100],
        "road_closure",
    )


@pytest.mark.parametrize(("name", "digits"), [("polyline", 5), ("polyline6", 6)])
def test_lines_have_the_precision_that_was_asked_for(service, block, name, digits):
    route = osrm_route(service, block["A"], block["E"], geometries=name, overview="full")

    for text, end in ((route["geometry"], "E"), (route["legs"][0]["steps"][0]["geometry"], "B")):
        assert distance_m(polyline.decode(text, digits)[-1], block[end]) < 1


def test_every_language_is_valhallas_and_an_unknown_one_is_named(service, block):
    def first_words(language):
        return trip(service, block["A"], block["E"], language=language)["legs"][0]["maneuvers"][1][
            "instruction"
        ]

    english = first_words("en")
    assert english == "Turn right onto BE."
    assert {each for each in LANGUAGES if first_words(each) == english} <= {"en-US", "en-GB", "en-AU"}
    assert first_words("de_AT") == first_words("de-DE")
    assert "'tlh' is not supported" in warnings(valhalla(service, block["A"], block["E"], language="tlh"))


def test_banners_and_voice(service, block):
    flags = dict.fromkeys(("steps", "banner_instructions", "voice_instructions"), "true")
    route = mapbox(service, block["A"], block["E"], language="de", **flags).json()["routes"][0]
    first = route["legs"][0]["steps"][0]

    assert (route["voiceLocale"], first["bannerInstructions"][0]["primary"]["text"]) == ("de-DE", "BE")
    assert "rechts" in first["voiceInstructions"][-1]["announcement"].lower()


def test_alternatives_come_only_when_asked_for(service):
    town = service.with_map(
        """
        A-B-----------C-D
          E-----------F
    """,
        {"BE": {}, "CF": {}},
    )
    ends = town["A"], town["D"]

    assert len(osrm(service, *ends).json()["routes"]) == 1
    assert [each["distance"] for each in osrm(service, *ends, alternatives="true").json()["routes"]] == (
        pytest.approx([1_600, 1_800], abs=5)
    )
    assert metres(valhalla(service, *ends, alternates=1).json()["alternates"][0]["trip"]) == 1_800


@pytest.mark.slow
@pytest.mark.parametrize("name", VEHICLES)
def test_every_vehicle_type_in_either_dialect(service, block, name):
    assert metres(trip(service, block["A"], block["C"], costing=name)) == 900
    assert metres(osrm_route(service, block["A"], block["C"], profile=name)) == 900


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tag", "option", "fits", "too_big"),
    [("maxheight", "height", 3.0, 3.6), ("maxweight", "weight", 3.4, 3.6), ("maxwidth", "width", 2.5, 3.6)],
)
def test_a_lorry_keeps_to_its_own_size(service, tag, option, fits, too_big):
    town = service.with_map(BLOCK, {"BC": {tag: "3.5"}})
    ends = town["A"], town["D"]
    for size, expected_m in ((fits, STRAIGHT_M), (too_big, DETOUR_M)):
        own = {"truck": {option: size}}
        assert metres(trip(service, *ends, costing="truck", costing_options=own)) == expected_m
        assert metres(osrm_route(service, *ends, profile="truck", **{f"max_{option}": size})) == expected_m


def test_an_answer_says_that_limits_in_feeds_meet_the_usual_size(service, block):
    def said(height):
        answer = valhalla(
            service, block["A"], block["D"], costing="truck", costing_options={"truck": {"height": height}}
        )
        return warnings(answer)

    assert said(4.5) == ""
    service.put("/traffic/v1/feeds/city", {"mapping": {"maxHeight": "limit"}}).expect(201)
    service.post("/traffic/v1/feeds/city", json.dumps([{"geometry": block.road("BC"), "limit": 4.2}])).expect(
        200
    )
    service.settle()
    assert "usual size of a lorry (height 4)" in said(4.5)
    assert said(4) == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tags", "name", "hard", "soft"),
    [
        ({"toll": "yes"}, "toll", "exclude_tolls", "use_tolls"),
        ({"highway": "motorway", "oneway": "no"}, "motorway", "exclude_highways", "use_highways"),
        (
            {"highway": "", "route": "ferry", "motor_vehicle": "yes", "duration": "00:01"},
            "ferry",
            "exclude_ferries",
            "use_ferry",
        ),
    ],
)
def test_tolls_motorways_and_ferries_are_avoided(service, tags, name, hard, soft):
    town = service.with_map(BLOCK, {"BC": tags}, scale=1000)
    ends = town["A"], town["D"]

    def km(**options):
        return round(
            trip(service, *ends, costing_options={"auto": options}, alternates=2)["summary"]["length"]
        )

    assert (km(), km(**{hard: True}), km(**{soft: 0})) == (12, 18, 18)
    assert round(osrm_route(service, *ends, exclude=name)["distance"] / 1000) == 18


def test_excluded_places_and_areas(service, block):
    ends, (lon, lat) = (block["A"], block["D"]), block.along("BC", 0.5)
    ring = [[lon + east, lat + north] for east, north in ((-1e-3, -1e-3), (1e-3, -1e-3), (0, 1e-3))]

    assert metres(trip(service, *ends, exclude_locations=places((lon, lat)))) == DETOUR_M
    assert metres(trip(service, *ends, avoid_polygons=[ring])) == DETOUR_M
    assert metres(osrm_route(service, *ends, exclude=f"point({lon} {lat})")) == DETOUR_M
    cut_off = valhalla(service, *ends, exclude_locations=places(block.along("CD", 0.5)))
    assert "passes through an excluded place" in warnings(cut_off)


def test_a_heading_chooses_the_way_out_and_the_way_in(service):
    town = service.with_map(
        """
        A---B
        |   |
        C---D
    """,
        scale=50,
    )
    start, end = town.along("AB", 0.5), town.along("CD", 0.25)

    assert streets(trip(service, start, end)) == ["AB", "AC", "CD"]
    assert streets(trip(service, at(start, heading=90), end)) == ["AB", "BD", "CD"]
    assert streets(osrm_route(service, start, end, bearings="90,45;")) == ["AB", "BD", "CD"]
    assert streets(osrm_route(service, start, end, bearings=";270,45")) == ["AB", "BD", "CD"]
    assert "no road nearby runs in its heading" in warnings(
        valhalla(service, at(town.along("AB", 0.5), heading=0), end)
    )


@pytest.mark.parametrize(
    ("kind", "legs", "expected_m"),
    [("break", 2, 900), ("via", 1, 900), ("through", 1, 2_100), ("break_through", 2, 2_100)],
)
def test_a_stop_ends_a_leg_and_allows_a_u_turn_by_its_type(service, block, kind, legs, expected_m):
    stop = at(block.along("BE", 0.5), type=kind)
    for format in ("json", "osrm"):
        answer = valhalla(service, block["A"], stop, block["A"], format=format).expect(200).json()
        found = answer.get("trip") or answer["routes"][0]
        steps = [step for leg in found["legs"] for step in leg.get("steps") or leg["maneuvers"]]
        arrivals = [s for s in steps if s.get("type") == 4 or s.get("maneuver", {}).get("type") == "arrive"]

        assert (len(found["legs"]), len(arrivals)) == (legs, legs)
        assert metres(found) == (expected_m if expected_m == 900 else 2_400)


def test_osrm_stops_are_legs_unless_waypoints_says_otherwise(service, block):
    stops = block["A"], block["E"], block["F"], block["D"]
    answer = osrm(service, *stops, waypoints="0;2;3", waypoint_names="Home;;Work").json()

    assert [leg["distance"] for leg in answer["routes"][0]["legs"]] == pytest.approx([1_200, 600], abs=5)
    assert [each["name"] for each in answer["waypoints"]] == ["Home", "EF", "Work"]


def test_a_later_leg_meets_the_events_of_its_own_time(service, block):
    service.close(block.road("BC"), start=soon(minutes=50))

    def length(wait_s):
        return metres(trip(service, block["A"], at(block["B"], waiting=wait_s), block["D"]))

    assert (length(0), length(3_600)) == (STRAIGHT_M, DETOUR_M)


def test_departure_and_arrival_times_are_local(service, block):
    service.close(block.road("BC"), start=soon(hours=5), end=soon(hours=5, minutes=30))
    zone, ends = block.router.time_zone(block["A"]), (block["A"], block["D"])

    def local(**duration):
        return (times.now() + timedelta(**duration)).astimezone(zone).isoformat()[:16]

    assert zone.utcoffset(times.now())
    for kind, minutes, expected_m in ((1, 310, DETOUR_M), (1, 250, STRAIGHT_M), (2, 320, DETOUR_M)):
        found = trip(service, *ends, date_time={"type": kind, "value": local(minutes=minutes)})
        assert (metres(found), found["locations"][-(kind == 2)]["date_time"]) == (
            expected_m,
            local(minutes=minutes),
        )
    assert metres(mapbox(service, *ends, depart_at=local(minutes=310)).json()["routes"][0]) == DETOUR_M
    assert "has passed" in warnings(mapbox(service, *ends, depart_at="2020-01-01T08:00"))


def test_the_same_place_twice_is_a_route_of_no_length(service, block):
    assert trip(service, block["A"], block["A"])["summary"]["time"] == 0
    route = osrm_route(service, block["A"], block["A"], block["B"], annotations="true")
    assert [leg["distance"] for leg in route["legs"]] == pytest.approx([0, 300], abs=1)


def test_other_ways_to_send_a_request(service, block):
    ends = block["A"], block["D"]
    body = json.dumps({"locations": places(*ends), "costing": "auto", "id": "mine"})
    form = urlencode({"coordinates": ";".join(f"{lon},{lat}" for lon, lat in ends)})
    encoded = quote(f"polyline({polyline.encode(ends, 5)})", safe="")

    answer = service.get(f"/routing/route?json={quote(body)}").json()
    assert (metres(answer["trip"]), answer["id"]) == (STRAIGHT_M, "mine")
    assert (
        metres(service.post("/routing/directions/v5/mapbox/driving", form).json()["routes"][0]) == STRAIGHT_M
    )
    assert metres(service.get(f"/routing/route/v1/car/{encoded}.json").json()["routes"][0]) == STRAIGHT_M
    track = etree.fromstring(valhalla(service, *ends, format="gpx").body)
    assert len(track.findall(".//{http://www.topografix.com/GPX/1/1}trkpt")) == 4
    assert "isochrone" in service.get("/routing/status").json()["available_actions"]


def test_what_is_not_applied_is_named(service, block):
    options = {"auto": {"ignore_oneways": True, "disable_hierarchy_pruning": True, "use_tolls": 1}}
    stop = at(block["D"], preferred_side="same", city="Town")
    said = warnings(valhalla(service, block["A"], stop, costing_options=options, linear_references=True))

    for name in (
        "ignore_oneways",
        "disable_hierarchy_pruning",
        "locations[1].preferred_side",
        "linear_references",
    ):
        assert name in said
    assert ("use_tolls" not in said, "city" not in said) == (True, True)
    assert "approaches" in warnings(osrm(service, block["A"], block["D"], approaches=";curb"))
    assert warnings(osrm(service, block["A"], block["D"], hints=";", approaches=";unrestricted")) == ""


def test_nearest_gives_roads_in_order_of_distance(service, block):
    lon, lat = block.along("BC", 0.25)
    found = osrm(service, (lon, lat - 0.0005), service="nearest/v1", number=3).json()["waypoints"]

    assert [(each["name"], round(each["distance"])) for each in found[:2]] == [("BC", 56), ("BE", 150)]


@pytest.mark.parametrize(("due_minutes", "leaves_minutes"), [(305, 298), (335, 315), (500, 498)])
def test_arriving_by_a_time_leaves_as_late_as_a_timed_jam_allows(service, block, due_minutes, leaves_minutes):
    """From minute 300 to 360, the first street takes 18 minutes. The rest takes a minute and a half."""
    service.slow(block.road("AB"), 1, start=soon(minutes=300), end=soon(minutes=360))
    answer = valhalla(
        service, block["A"], block["D"], date_time={"type": 2, "value": soon(minutes=due_minutes)}
    )
    start = answer.json()["trip"]["locations"][0]
    leaves = datetime.fromisoformat(start["date_time"] + start["time_zone_offset"]) - times.now()

    assert warnings(answer) == ""
    assert leaves / timedelta(minutes=1) + answer.json()["trip"]["summary"]["time"] / 60 <= due_minutes
    assert leaves / timedelta(minutes=1) == pytest.approx(leaves_minutes, abs=2.5)


def test_no_prompt_starts_before_its_step(liechtenstein):
    flags = dict.fromkeys(("banner_instructions", "voice_instructions"), "true")
    (leg,) = osrm_route(liechtenstein, (9.503, 47.067), (9.5095, 47.166), **flags)["legs"]

    for step in leg["steps"][:-1]:
        prompts = step["bannerInstructions"] + step["voiceInstructions"]
        assert max(each["distanceAlongGeometry"] for each in prompts) <= step["distance"]
