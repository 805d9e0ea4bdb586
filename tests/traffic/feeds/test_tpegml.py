import io
import re

import pytest

from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position
from chalicelib.maps.roads import Vehicle
from chalicelib.traffic.feeds.reading import read_feed
from chalicelib.traffic.geojson import read_feature
from tests.support.readers import assert_survives_damage, in_force, only, records
from tests.support.service import APP, event_body

LINE = ((9.5, 47.1), (9.5, 47.11))
POINTS = "".join(f'<location_point><WGS84 longitude="{x}" latitude="{y}"/></location_point>' for x, y in LINE)


def feed(what="", where=POINTS, kind="route", attributes=""):
    return f"""<tpeg_document><tpeg_message><road_traffic_message message_id="5" {attributes}>
      <location_container><location_coordinates location_type="{kind}">{where}</location_coordinates>
      </location_container>{what}</road_traffic_message></tpeg_message></tpeg_document>"""


def restriction(name, position="all driving lanes", vehicle=None):
    inner = f'<vehicle_info vehicle_type="{vehicle}"/>' if vehicle else ""
    return f"""<network_conditions><position position="{position}"/>
      <restriction restriction="{name}">{inner}</restriction></network_conditions>"""


@pytest.mark.slow
@pytest.mark.parametrize("syntax", ["xml", "json"])
def test_what_dynnav_writes_reads_back(service, block, syntax):
    def read(path):
        return read_feed(io.BytesIO(service.get(f"{APP}/{path}", {"Accept": f"application/{syntax}"}).body))

    assert list(read("events").records) == []
    area = {"type": "Polygon", "coordinates": [[*LINE, (9.51, 47.1), LINE[0]]]}
    span = {"start": "2090-01-01T08:00:00Z", "end": "2090-01-02T08:00:00Z"}
    bodies = [
        event_body(LINE[0], severity="severe", description="Two cars & a van", **span),
        event_body(LINE, category="weather", effect="closed", vehicles=["lorry", "bus"], direction="forward"),
        event_body(LINE, category="network conditions", effect="slow", speedKmh=25),
        event_body(area, category="network performance", effect="closed"),
        event_body(LINE, category="diversion advice", effect="slow", speedKmh=70),
    ]
    for number, body in enumerate(bodies):
        service.put(f"/traffic/v1/events/{number}", body).expect(201)

    found = list(read("events").records)

    assert [record[:2] for record in found] == [(str(n), read_feature(body)) for n, body in enumerate(bodies)]
    assert list(read("events/1").records) == found[1:2]
    page = read("events?limit=2")
    assert (list(page.records), "after=" in page.next_url) == (found[:2], True)


def test_a_summary_beside_its_message_describes_it():
    document = feed().replace("<tpeg_message>", '<tpeg_message><summary xml:lang="en">Flood</summary>')
    other = '<tpeg_message><public_transport_information message_id="6"/></tpeg_message></tpeg_document>'
    flood, skipped = records(document.replace("</tpeg_document>", other))
    assert (flood.report.description, skipped) == ("Flood", ("6", "the message is not about road traffic"))


def test_the_examples_of_the_specification(shared_data):
    text = (shared_data / "specs/oma-dynnav-1.0.txt").read_text(encoding="utf-8")
    messages = re.findall(
        r"<(rtMessage|road_traffic_message)( .*?</\1>)", re.sub("[“”]", '"', text), re.DOTALL
    )
    found = [only(f"<{name}{rest}").report for name, rest in messages]
    assert [(each.category, each.severity, each.effect) for each in found] == [
        ("facilities performance", "slight", "none"),
        *[("accident", "severe", "closed")] * 3,
    ]


def test_codes_may_be_entities():
    what = restriction("&rtm49_1;", "&rtm10_37;", "&rtm01_3;") + '<accidents number_of="1"/>'
    where = POINTS + '<direction direction_type="&loc02_7;"/>'
    record = only(feed(what, where, "&loc01_3;", 'severity_factor="&rtm31_4;"'))
    report = record.report
    assert (report.category, report.severity, report.effect) == ("accident", "severe", "closed")
    assert (report.vehicles, report.shape.lines, report.forward_only) == (("lorry",), (LINE[::-1],), True)
    assert record.between_ends


@pytest.mark.parametrize(
    ("what", "cap_kmh"),
    [
        (restriction("blocked"), 0),
        (restriction("closed", "driving lane 1"), 40),
        (restriction("closed", "hard shoulder"), None),
        (restriction("closed", vehicle="lorry"), None),
        (restriction("closed", vehicle="emergency vehicle"), None),
        (restriction("single alternate line traffic"), 20),
        (restriction("open"), None),
        ('<network_performance><performance network_performance="&rtm34_2;"/></network_performance>', 15),
        ('<network_performance><speed metres_per_second="10"/></network_performance>', 36),
        ("<diversion_advice/>", None),
    ],
)
def test_what_a_car_meets(what, cap_kmh):
    assert only(feed(what)).report.speed_cap_kmh(Vehicle.CAR) == cap_kmh


def test_an_area_may_be_a_circle():
    where = '<WGS84 longitude="9.5" latitude="47.1"><expansion radius_of_circle="500"/></WGS84>'
    ((ring,),) = only(feed(where=where, kind="large area")).report.shape.polygons
    assert {round(distance_m(Position(9.5, 47.1), point)) for point in ring} == {500}


def test_a_message_ends_when_it_expires_or_is_cancelled():
    moments = "2030-01-01T00:00Z", "2030-01-03T00:00Z"
    assert in_force(only(feed(attributes='message_expiry_time="2030-01-02T00:00Z"')).report, *moments) == [
        True,
        False,
    ]
    assert in_force(only(feed(attributes='version_number="255"')).report, *moments) == [False, False]


@pytest.mark.parametrize(
    ("parts", "named"),
    [({"where": ""}, "no coordinates"), ({"what": '<repetitive_time hour="8"/>'}, "repetitive_time")],
)
def test_an_unusable_record_is_skipped(parts, named):
    skipped = only(feed(**parts))
    assert (skipped.id, named in skipped.reason) == ("5", True)


def test_damage_raises_nothing_unexpected():
    speed = '<network_performance><speed metres_per_second="10"/></network_performance>'
    assert_survives_damage(
        feed(restriction("closed", vehicle="bus") + speed, attributes='stop_time="2030-01-01"')
    )
