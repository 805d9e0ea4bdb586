"""DynNav routes as turn-by-turn directions, GPX and GeoJSON, and uploaded from files."""

import json

import pytest
from lxml import etree

from chalicelib.geo import polyline
from chalicelib.geo.measure import length_m
from tests.support.directions import streets
from tests.support.service import BLOCK, RouteView

DETOUR = ["AB", "BE", "EF", "CF", "CD"]
GPX = "http://www.topografix.com/GPX/1/1"


def directions(service, url, more=""):
    return service.get(f"{url}?resFormat=OSRM{more}").expect(200).json()["routes"][0]


def named(route):
    return list(dict.fromkeys(route.streets))


def test_a_stored_route_has_directions_with_its_own_times(service, block):
    trip = service.plan(block["A"], block["D"])
    service.close(block.road("BC"))
    service.slow(block.road("EF"), 18)
    best = trip.best
    route = directions(service, best.url, "&language=fr")
    (leg,) = route["legs"]

    assert (streets(route), route["voiceLocale"]) == (DETOUR, "fr-FR")
    assert (route["duration"], route["distance"]) == pytest.approx(
        (60 * best.minutes, 1000 * best.km), abs=0.5
    )
    assert (leg["incidents"][0]["id"], "droite" in leg["steps"][1]["maneuver"]["instruction"]) == (
        "jam",
        True,
    )
    assert directions(service, trip.route_urls[-1])["legs"][0]["closures"]


def test_an_upload_that_leaves_the_roads_and_turns_round_is_told_whole(service, block):
    trip, (lon, lat) = service.plan(block["A"], block["D"]), block["F"]
    field = (lon + 0.004, lat - 0.006)
    ends = [
        block["B"],
        block.along("BC", 0.5),
        block["B"],
        block["E"],
        field,
        block["F"],
        block["C"],
        block["D"],
    ]
    uploaded = service.upload(trip.url, block["A"], *ends)
    route = directions(service, uploaded.url)
    (leg,), points = route["legs"], polyline.decode(route["geometry"])
    kinds = [step["maneuver"]["type"] for step in leg["steps"]]

    assert (kinds[0], kinds[-1], {"depart", "arrive"} & set(kinds[1:-1])) == ("depart", "arrive", set())
    assert "uturn" in [step["maneuver"].get("modifier") for step in leg["steps"]]
    assert (length_m(points), sum(s["distance"] for s in leg["steps"])) == pytest.approx(
        [1000 * uploaded.km] * 2, abs=5
    )
    assert len(leg["annotation"]["maxspeed"]) == len(points) - 1
    for step in leg["steps"][:-2]:
        assert "arrive" not in str(step["voiceInstructions"] + step["bannerInstructions"])


@pytest.mark.slow
@pytest.mark.parametrize("format", ["GPX", "GeoJSON"])
def test_what_is_fetched_can_be_uploaded(service, format):
    town = service.with_map(BLOCK, {"AB": {"name": "<A & B>"}})
    service.close(town.road("BC"))
    trip = service.plan(town["A"], town["D"])
    file = service.get(f"{trip.route_urls[0]}?resFormat={format.lower()}").expect(200)

    answer = service.post(f"{trip.url}/routes?resFormat=JSON&clientCorrelator=mine", file.body).expect(201)

    assert (
        file.headers["Content-Type"]
        == {"GPX": "application/gpx+xml", "GeoJSON": "application/geo+json"}[format]
    )
    assert (named(RouteView(answer.document)), answer.document["clientCorrelator"]) == (
        ["<A & B>", *DETOUR[1:]],
        "mine",
    )


def test_gpx_is_in_its_namespace_and_order(service, block):
    url = service.plan(block["A"], block["D"]).route_urls[0]
    root = etree.fromstring(service.get(url, {"Accept": "application/gpx+xml"}).body)

    assert [each.tag for each in root] == [f"{{{GPX}}}{name}" for name in ("metadata", "wpt", "wpt", "trk")]
    points = [(float(each.get("lon")), float(each.get("lat"))) for each in root.iter(f"{{{GPX}}}trkpt")]
    assert (root.get("version"), points) == ("1.1", [block[name] for name in "ABCD"])


def gpx_points(name, line):
    return "".join(f'<{name} lat="{lat}" lon="{lon}"><ele>450</ele></{name}>' for lon, lat in line)


def feature(kind, coordinates):
    return {"type": "Feature", "properties": None, "geometry": {"type": kind, "coordinates": coordinates}}


def collection(*features):
    return {"type": "FeatureCollection", "features": features}


FILES = {
    "route": lambda line: f"<gpx><trk/><rte>{gpx_points('rtept', line)}</rte></gpx>",
    "Garmin's route": lambda line: (
        f'<gpx xmlns:x="urn:x"><rte><rtept lat="{line[0].lat}" lon="{line[0].lon}"><extensions>'
        f"<x:RoutePointExtension>{gpx_points('x:rpt', line[1:-1])}</x:RoutePointExtension>"
        f"</extensions></rtept>{gpx_points('rtept', line[-1:])}</rte></gpx>"
    ),
    "waypoints": lambda line: f"<gpx>{gpx_points('wpt', line)}</gpx>",
    "two segments in UTF-16": lambda line: (
        f'<?xml version="1.0" encoding="UTF-16"?><gpx xmlns="{GPX}"><trk><trkseg/>'
        f"<trkseg>{gpx_points('trkpt', line[:3])}</trkseg>"
        f"<trkseg>{gpx_points('trkpt', line[2:])}</trkseg></trk></gpx>"
    ).encode("utf-16"),
    "geometry": lambda line: {"type": "LineString", "coordinates": [[*each, 450] for each in line]},
    "feature with a BOM": lambda line: b"\xef\xbb\xbf" + json.dumps(feature("LineString", line)).encode(),
    "lines and a marker": lambda line: collection(
        feature("Point", line[3]), feature("MultiLineString", [line[:3], line[2:]])
    ),
    "points": lambda line: collection(*(feature("Point", each) for each in line)),
}


@pytest.mark.slow
@pytest.mark.parametrize("write", FILES.values(), ids=FILES)
def test_files_as_tools_save_them(service, block, write):
    trip = service.plan(block["A"], block["D"])
    answer = service.put(f"{trip.route_urls[0]}?resFormat=JSON", write(block.road("ABEFCD")))

    assert named(RouteView(answer.expect(200).document)) == DETOUR


def test_a_recorded_track_with_more_points_than_segments_allowed_is_thinned(service, block):
    trip = service.plan(block["A"], block["D"])
    line = [block.along(road, step / 1100) for road in ("AB", "BE", "EF", "FC", "CD") for step in range(1101)]
    answer = service.post(f"{trip.url}/routes", feature("LineString", line)).expect(201)

    assert named(RouteView(answer.document)) == DETOUR


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("<gpx/>", "has no track, route or waypoints"),
        ('<gpx><rte><rtept lat="47,1" lon="9"/></rte></gpx>', "rtept[0].lat"),
        (feature("Point", [9.1, 47.1]), "at least two"),
        (feature("LineString", [[47.1, 9.1], [47.1, 9.11]]), "swapped"),
        (feature("MultiLineString", [[[9.1, 47.1], [9.11, 47.1]]] * 2), "upload one route"),
        ({"type": "FeatureCollection", "features": 3}, "must be a list"),
    ],
)
def test_a_bad_file_names_its_cause(service, block, file, words):
    trip = service.plan(block["A"], block["D"])

    assert words in service.post(f"{trip.url}/routes?resFormat=JSON", file).expect(400).error["text"]
