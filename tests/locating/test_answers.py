import json
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chalicelib.geo.measure import WGS84, distance_m
from chalicelib.geo.shape import Position
from chalicelib.locating.answers import read_fix
from chalicelib.locating.fix import Fix, NoFix
from tests.locating.documents import (
    CIVIC,
    POS,
    POS_3D,
    TIME,
    VADUZ,
    circle,
    collection,
    encoded,
    feature,
    held,
    held_error,
    holder,
    pidf,
    polygon,
    presence,
    ring,
    shape,
    terminal,
)

THEN = datetime(2030, 5, 17, 16, 10, tzinfo=UTC)
CIRCLE = shape("Circle", radius=30)
ELSEWHERE = shape("Point", "<gml:pos>1 2</gml:pos>")
CORNERS = ["47.139 9.519", "47.139 9.521", "47.141 9.521", "47.141 9.519", "47.139 9.519"]
PAIRS = " ".join(corner.replace(" ", ",") for corner in CORNERS)
TRIPLES = " ".join(f"{corner} 455" for corner in CORNERS)
TERMINAL_XML = f"""<tl:terminalLocationList xmlns:tl="urn:oma:xml:rest:netapi:terminallocation:1">
  <terminalLocation><address>tel:+4235550100</address>
    <locationRetrievalStatus>Retrieved</locationRetrievalStatus>
    <currentLocation><latitude>47.14</latitude><longitude>9.52</longitude><altitude/>
      <accuracy>30</accuracy><timestamp>{TIME}</timestamp></currentLocation>
  </terminalLocation></tl:terminalLocationList>"""
JSON_ANSWERS = [
    {"terminalLocation": terminal()},
    {"terminalLocationList": {"terminalLocation": terminal()}},
    {"terminalLocationList": {"terminalLocation": [terminal(latitude=47.14, accuracy=30)]}},
    circle(),
    feature(accuracy=30, time=TIME),
    feature([9.52, 47.14, 455], accuracy=30, timestamp=THEN.timestamp()),
    feature(accuracy=30, timestamp=int(THEN.timestamp() * 1000)),
    collection({"type": "Feature", "geometry": None}, feature(accuracy=30, time=TIME)),
    collection(feature(accuracy=30, time=TIME), feature([1, 2], time="2030-05-17T16:09:00Z")),
]


def read(document: object) -> Fix:
    return read_fix(encoded(document), None)


def refusal(document: object) -> NoFix:
    with pytest.raises(NoFix) as raised:
        read(document)
    return raised.value


def old_point(coordinates: str) -> str:
    point = f'<gml:Point srsName="epsg:4326"><gml:coordinates>{coordinates}</gml:coordinates></gml:Point>'
    return pidf(f"<gml:location>{point}</gml:location>")


@pytest.mark.parametrize(
    "document",
    [
        pidf(CIRCLE),
        pidf(CIVIC + CIRCLE),
        pidf(shape("Sphere", POS_3D, 4979, radius=30)),
        pidf(shape("Ellipse", semiMajorAxis=30, semiMinorAxis=10)),
        pidf(shape("Ellipsoid", POS_3D, 4979, semiMajorAxis=30, semiMinorAxis=10, verticalAxis=90)),
        pidf(shape("ArcBand", innerRadius=10, outerRadius=30, startAngle=0, openingAngle=360)),
        presence("<tuple/>", holder(CIVIC), holder(CIRCLE), holder(ELSEWHERE)),
        presence(holder(ELSEWHERE, "person"), holder(ELSEWHERE), holder(CIRCLE, "device")),
        held(pidf(CIRCLE)),
        TERMINAL_XML,
        *JSON_ANSWERS,
    ],
    ids=lambda document: type(document).__name__,
)
def test_every_format_gives_the_same_fix(document):
    assert read(document) == Fix(VADUZ, 30, THEN)


def test_a_point_claims_no_accuracy():
    assert read(pidf(shape("Point"))) == Fix(VADUZ, None, THEN)
    assert read({"type": "Point", "coordinates": [9.52, 47.14]}) == Fix(VADUZ, None, None)


@pytest.mark.parametrize(
    "text", ["33:27:00S 70:39:36W", "33.45S 70.66W", "-33.45 -70.66", "-33.45, -70.66,5"]
)
def test_old_coordinates_have_latitude_first(text):
    assert read(old_point(text)).position == pytest.approx(Position(-70.66, -33.45))


@pytest.mark.parametrize(
    "location",
    [
        shape("Polygon", ring("".join(f"<gml:pos>{corner}</gml:pos>" for corner in CORNERS))),
        shape("Polygon", ring(f"<gml:posList>{' '.join(CORNERS)}</gml:posList>")),
        shape("Polygon", ring(f'<gml:posList srsDimension="3">{TRIPLES}</gml:posList>')),
        shape("Polygon", ring(f"<gml:coordinates>{PAIRS}</gml:coordinates>")),
        shape(
            "Prism",
            f"<gs:base><gml:Polygon>{ring(f'<gml:posList>{TRIPLES}</gml:posList>')}</gml:Polygon></gs:base>",
            4979,
            height=3,
        ),
    ],
    ids=["pos", "posList", "3D", "coordinates", "prism"],
)
def test_a_polygon_gives_its_middle_and_the_way_to_its_furthest_corner(location):
    fix = read(pidf(location))
    assert distance_m(fix.position, VADUZ) < 0.1
    assert fix.accuracy_m == pytest.approx(134.6, abs=0.2)


def test_a_polygon_across_the_antimeridian_stays_there():
    fix = read(polygon((179.99, -0.01), (-179.99, -0.01), (-179.99, 0.01), (179.99, 0.01)))
    assert distance_m(fix.position, Position(180, 0)) < 1


def test_the_middle_of_a_bent_polygon_is_inside_it():
    lon, lat = read(polygon((0, 0), (1, 0), (1, 0.1), (0.1, 0.1), (0.1, 1), (0, 1))).position
    assert 0 < min(lon, lat) < 0.1


def test_an_arc_band_puts_the_device_in_the_band_and_not_at_the_mast():
    band = shape("ArcBand", innerRadius=1900, outerRadius=2100, startAngle=80, openingAngle=20)
    fix = read(pidf(band))
    assert WGS84.inv(*VADUZ, *fix.position)[::2] == pytest.approx((90, 2000))
    corner = Position(*WGS84.fwd(*VADUZ, 100, 2100)[:2])
    assert fix.accuracy_m == pytest.approx(distance_m(fix.position, corner), abs=0.01)


@pytest.mark.parametrize(("encoding", "charset"), [("utf-16", None), ("utf-8-sig", None), ("latin-1", "l1")])
def test_any_encoding_reads_the_same(encoding, charset):
    body = pidf(CIVIC.replace("Vaduz", "Städtle") + CIRCLE).encode(encoding)
    assert read_fix(body, charset).position == VADUZ


def test_an_unreadable_time_leaves_the_position_standing():
    assert read({"terminalLocation": terminal(timestamp="last Friday")}) == Fix(VADUZ, 30, None)


NO_POSITION = {
    "empty": "",
    "page": "<html><body>47.14 9.52</body></html>",
    "cut short": pidf(CIRCLE)[:-20],
    "entity": '<!DOCTYPE presence [<!ENTITY a "47.14">]>' + pidf(CIRCLE).replace("47.14", "&a;"),
    "deep XML": "<a>" * 500 + "</a>" * 500,
    "deep JSON": "[" * 5000 + "]" * 5000,
    "array": [9.52, 47.14],
    "unknown object": {"latitude": 47.14, "longitude": 9.52},
    "civic": pidf(CIVIC),
    "relative": pidf(f"<relative-location><offset>{CIRCLE}</offset></relative-location>"),
    "reference": held("<locationUriSet><locationURI>https://lis.example/a</locationURI></locationUriSet>"),
    "projected": pidf(shape("Point", POS, 3857)),
    "feet": pidf(CIRCLE.replace("9001", "9002")),
    "negative radius": pidf(shape("Circle", radius=-1)),
    "inside out": pidf(shape("ArcBand", innerRadius=9, outerRadius=1, startAngle=0, openingAngle=9)),
    "odd list": pidf(shape("Polygon", ring("<gml:posList>1 1 1 2 2 2 1</gml:posList>"))),
    "NaN": old_point("NaN NaN"),
    "one number": old_point("47.14"),
    "latitude 91": old_point("91 9"),
    "decimal commas": old_point("47,14 9,52"),
    "longitude first": old_point("9:31:12E 47:08:24N"),
    "not retrieved": {"terminalLocation": terminal("NotRetrieved")},
    "two terminals": {"terminalLocationList": {"terminalLocation": [terminal(), terminal()]}},
    "no latitude": {"terminalLocation": terminal(latitude="")},
    "longitude 181": {"terminalLocation": terminal(longitude=181)},
    "no radius": circle(None),
    "no corners": polygon(),
    "bow tie": polygon((0, 0), (1, 1), (1, 0), (0, 1)),
    "JSON NaN": feature([float("nan"), 47]),
    "booleans": feature([True, False]),
    "line": {"type": "LineString", "coordinates": [[9, 47], [9, 48]]},
    "no features": collection(),
    "two points": collection(feature(), feature([1, 2])),
    "old crs": feature() | {"crs": {"type": "name", "properties": {"name": "EPSG:3857"}}},
}


@pytest.mark.parametrize("name", NO_POSITION)
def test_no_position_is_invented(name):
    assert refusal(NO_POSITION[name]).reason.startswith("The ")


def failed_terminal(code: str) -> dict[str, Any]:
    return {"terminalLocation": terminal("Error") | {"errorInformation": {"messageId": code}}}


@pytest.mark.parametrize(
    ("document", "words", "permanent"),
    [
        (held_error("locationUnknown"), "at present", False),
        (held_error("timeout"), "out of time", False),
        (held_error("generalLisError"), "an error", False),
        (held_error("notLocatable"), "never", True),
        (held_error("xmlError"), "xmlError", True),
        (failed_terminal("SVC2002"), "SVC2002", False),
        (failed_terminal("SVC0004"), "address", True),
        ({"requestError": {"policyException": {"messageId": "POL0002"}}}, "policy", False),
        ({"status": 404, "code": "IDENTIFIER_NOT_FOUND"}, "does not know", True),
    ],
)
def test_a_stated_error_says_whether_to_ask_again(document, words, permanent):
    error = refusal(document)
    assert words in error.reason
    assert error.permanent is permanent


def replace_member(tree: Any, steps: list[int], value: object) -> object:
    if not steps or not tree or not isinstance(tree, dict | list):
        return value
    keys = list(tree) if isinstance(tree, dict) else range(len(tree))
    key = keys[steps[0] % len(keys)]
    tree[key] = replace_member(tree[key], steps[1:], value)
    return tree


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.sampled_from([*JSON_ANSWERS, polygon((0, 0), (1, 0), (1, 1))]),
    st.lists(st.integers(0, 11), min_size=1, max_size=5),
    st.sampled_from([None, True, "", "x", "٣", -1, 1e308, 10**400, [], [[]], [None], {}, {"$t": []}]),
)
def test_a_damaged_answer_is_a_sound_fix_or_none(document, steps, value):
    with suppress(NoFix):
        lon, lat = read(replace_member(json.loads(encoded(document)), steps, value)).position
        assert abs(lon) <= 180
        assert abs(lat) <= 90
