import gzip
import json

import pytest
from lxml import etree

from chalicelib.api.http import PAGE_BYTES
from chalicelib.parsing import parse_xml
from tests.support.service import APP, HOST, trip_body

TRIPS = f"{APP}/trips"
XML = {"Accept": "application/xml"}


def trip_xml(origin, destination, extra="", prefix="dynnav"):
    return f"""<{prefix}:trip xmlns:{prefix}="urn:oma:xml:rest:netapi:dynnav:1">
      <originWGS84><WGS84 longitude="{origin[0]}" latitude="{origin[1]}"/></originWGS84>
      <destinationWGS84><WGS84 longitude="{destination[0]}" latitude="{destination[1]}"/></destinationWGS84>
      <calculateRoute> true </calculateRoute>{extra}
    </{prefix}:trip>"""


def test_a_trip_is_created_listed_changed_and_deleted(service, block):
    created = service.post(TRIPS, trip_body(block["A"], block["D"])).expect(201)
    url, first_route = created.headers["Location"], created.document["link"][0]["href"]
    assert url == created.document["resourceURL"]
    assert url.startswith(f"http://{HOST}{TRIPS}/")
    assert service.get(url).json() == created.json()
    assert service.get(TRIPS).document == {"trip": [created.document], "resourceURL": f"http://{HOST}{TRIPS}"}

    assert service.put(url, created.json()).expect(200).json() == created.json()
    changed = service.put(url, trip_body(block["A"], block["E"])).expect(200)
    assert service.route(changed.document["link"][0]["href"]).streets == ["AB", "BE"]
    service.get(first_route).expect(404)

    assert service.delete(url).expect(204).body == b""
    for gone in (service.get(url), service.delete(url), service.put(url, created.json())):
        gone.expect(404)
    service.get(changed.document["link"][0]["href"]).expect(404)
    assert service.get(TRIPS).document["trip"] == []


def test_a_deleted_route_leaves_its_trip(service, block):
    trip = service.plan(block["A"], block["D"])
    first, *others = trip.route_urls

    service.delete(first).expect(204)

    assert trip.route_urls == others
    service.delete(first).expect(404)


def test_without_calculate_route_a_trip_has_no_routes_and_needs_no_map(service):
    assert service.plan((7.63, 45.19), (7.64, 45.11), calculateRoute="false").route_urls == []


@pytest.mark.parametrize("ended_by", ["limit", "size"])
def test_lists_come_in_pages_oldest_first(service, monkeypatch, ended_by):
    urls = [service.plan((7, 45), (7, 46), calculateRoute=False).url for _ in range(7)]
    seen, page = [], f"{TRIPS}?limit=3" if ended_by == "limit" else TRIPS
    if ended_by == "size":
        monkeypatch.setattr("chalicelib.api.dynnav.elements.room_for", lambda trip: PAGE_BYTES // 3)
    while page:
        document = service.get(page).document
        seen.append([trip["resourceURL"] for trip in document["trip"]])
        page = next((link["href"] for link in document.get("link", ())), None)

    assert seen == [urls[:3], urls[3:6], urls[6:]]


def test_packed_xml_is_answered_in_xml(service, block):
    packed = gzip.compress(trip_xml(block["A"], block["D"]).encode())

    assert service.post(TRIPS, packed).expect(201).headers["Content-Type"] == "application/xml"


def test_xml_follows_the_standards_layout(service, block):
    answer = service.post(
        TRIPS, trip_xml(block["A"], block["D"], "<startingTime>2011-10-26T16:10:00</startingTime>")
    )

    root = etree.fromstring(answer.expect(201).body)
    assert answer.headers["Content-Type"] == "application/xml"
    assert root.tag == "{urn:oma:xml:rest:netapi:dynnav:1}trip"
    assert list(dict.fromkeys(child.tag for child in root)) == [
        *("originWGS84", "destinationWGS84", "startingTime", "vehicleType", "calculateRoute"),
        *("link", "resourceURL"),
    ]
    assert float(root.find("originWGS84/WGS84").get("latitude")) == block["A"].lat
    route = etree.fromstring(service.get(root.find("link").get("href"), XML).body)
    assert [name.text for name in route.iterfind("segment/linkName")] == ["AB", "BC", "CD"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("query", "accept", "body_is_xml", "expected"),
    [
        ("?resFormat=JSON", "application/xml", True, "json"),
        ("?resFormat=xml", "application/json", False, "xml"),
        ("", "application/json", True, "json"),
        ("", "application/json;q=0.5, text/xml", False, "xml"),
        ("", "*/*, application/xml", False, "xml"),
        ("", "*/*", True, "xml"),
        ("", None, False, "json"),
        ("", "image/png", False, "json"),
    ],
)
def test_the_format_is_negotiated(service, block, query, accept, body_is_xml, expected):
    body = (trip_xml if body_is_xml else trip_body)(block["A"], block["D"])

    answer = service.post(TRIPS + query, body, {"Accept": accept} if accept else {}).expect(201)

    assert answer.headers["Content-Type"] == f"application/{expected}"
    assert answer.body.startswith(b"<?xml" if expected == "xml" else b'{"trip"')


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("car;", "car"),
        ("&rtm01_1;", "car"),
        ("&rtm01_3;", "lorry"),
        (" Light Goods ", "light goods vehicle"),
        ("truck", "lorry"),
        ("public transport vehicle", "public transport vehicle"),
    ],
)
def test_vehicle_types_are_read_as_written_and_answered_correctly(service, block, spelling, name):
    assert service.plan(block["A"], block["D"], spelling).document["vehicleType"] == {"vehicle_type": name}


def test_json_may_use_native_values_and_lists_of_one(service, block):
    (a_lon, a_lat), (d_lon, d_lat) = block["A"], block["D"]
    trip = {
        "originWGS84": [{"WGS84": {"longitude": a_lon, "latitude": a_lat}}],
        "destinationWGS84": {"WGS84": {"longitude": f" {d_lon} ", "latitude": {"$t": str(d_lat)}}},
        "calculateRoute": True,
    }
    answer = service.post(TRIPS + "/", json.dumps({"trip": trip}), {"Content-Type": "text/plain"}).expect(201)

    assert service.route(answer.document["link"][0]["href"]).streets == ["AB", "BC", "CD"]


def test_users_text_stays_text_in_xml(service, block):
    trip = service.plan(block["A"], block["D"], clientCorrelator="<b>&amp;\x01]]>")

    assert (
        parse_xml(service.get(trip.url, XML).body.decode())["trip"]["clientCorrelator"] == "<b>&amp;\ufffd]]>"
    )


def point(longitude, latitude):
    return {"WGS84": {"longitude": longitude, "latitude": latitude}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"originWGS84": None}, "origin"),
        ({"destinationWGS84": {"WGS84": {"latitude": "47"}}}, "destinationWGS84.WGS84.longitude: is missing"),
        ({"originWGS84": point("NaN", "47")}, "longitude: 'NaN' is not a number"),
        ({"originWGS84": point(float("nan"), 47)}, "longitude: NaN is not a finite number"),
        ({"originWGS84": point("9,1", "47,1")}, "write decimals with a point"),
        ({"originWGS84": point(True, 47)}, "longitude: 'true' is not a number"),
        ({"originWGS84": point("1e999", 47)}, "not between -180 and 180"),
        ({"originWGS84": point(9, 147)}, "swapped"),
        ({"originWGS84": "here"}, "originWGS84: must be an object"),
        ({"originWGS84": point(47.1, 9.1)}, "swap"),
        ({"destinationWGS84": point(9.1, 47.11)}, "destination"),
        ({"destinationWGS84": point(-30, 20)}, "500 m"),
        ({"vehicleType": {"vehicle_type": "tram"}}, "'tram' is not a road vehicle"),
        ({"startingTime": "01/02/2030"}, "startingTime: '01/02/2030' is not an ISO 8601 time"),
        ({"calculateRoute": "perhaps"}, "calculateRoute"),
        ({"clientCorrelator": "x" * 300}, "the limit is 256"),
    ],
)
def test_a_bad_field_is_named_and_nothing_is_stored(service, block, change, cause):
    body = {"trip": trip_body(block["A"], block["D"])["trip"] | change}

    error = service.post(TRIPS, body).expect(400).error

    assert (error["messageId"], cause in error["text"], service.rows()) == ("SVC0002", True, []), error


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 400, "is empty"),
        (b'{"trip":\n {', 400, "line 2"),
        (b"[]", 400, "must be an object"),
        (b'{"route": {}}', 400, "root must be 'trip'"),
        (b'{"trip": 3}', 400, "must be an object"),
        (b'<?xml version="1.0"?>\n<trip>\n<a></trip>', 400, "line 3"),
        (b"<trip/>", 400, "origin"),
        (b'{"trip": "\xe4"}', 400, "not valid UTF-8"),
        (b'{"trip": "\\ud800"}', 400, "surrogate"),
        (b'{"trip": ' + b"9" * 5000 + b"}", 400, "too many digits"),
        (b"[" * 65 + b"]" * 65, 400, "limit of 64"),
        (b"[" * 1_000_000, 400, "limit of 64"),
        (b"<a>" * 65 + b"</a>" * 65, 400, "limit of 64"),
        (b"<a>" * 100_000, 400, "limit of 64"),
        (b" " * (5 * 2**20 + 1), 413, "5 MB"),
    ],
    ids=lambda value: repr(value[:20]) if isinstance(value, bytes) else None,
)
def test_a_bad_body_is_explained(service, body, status, cause):
    error = service.post(TRIPS, body, {"Accept": "application/json"}).expect(status).error

    assert cause in error["text"]
    assert service.rows() == []


def test_two_islands_have_no_path(service):
    town = service.with_map("A--B" + " " * 12 + "C--D")

    error = service.post(TRIPS, trip_body(town["A"], town["D"])).expect(400).error

    assert ("no " in error["text"].lower(), service.rows()) == (True, [])


def test_a_refused_update_leaves_the_trip_as_it_was(service, block):
    trip = service.plan(block["A"], block["D"])
    before = service.rows()

    service.put(trip.url, trip_body(block["A"], (0, 0))).expect(400)

    assert service.rows() == before
