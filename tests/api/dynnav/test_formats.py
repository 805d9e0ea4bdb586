"""One model behind XML and JSON, however the bytes are written."""

import codecs
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chalicelib.access.callers import NOBODY
from chalicelib.api import oma
from chalicelib.api.dynnav import areas, trips
from chalicelib.api.dynnav.links import Links
from chalicelib.api.http import Request
from chalicelib.documents.oma import Document
from chalicelib.geo.shape import Position, Shape
from chalicelib.maps.roads import Vehicle
from chalicelib.navigation.region import AreaName, Region
from chalicelib.navigation.trip import Journey, Trip, TripPoint
from tests.api.dynnav.test_trips import trip_xml
from tests.support.service import APP

TEXT = st.text(st.characters(exclude_categories=("Cc", "Cs", "Cn")), min_size=1, max_size=30).map(
    lambda text: f"a{text}z"
)
POSITIONS = st.builds(
    Position, *(st.integers(-n * 10**7, n * 10**7).map(lambda units: units / 10**7) for n in (180, 90))
)
TIMES = st.datetimes(datetime(1990, 1, 1), datetime(2100, 1, 1), timezones=st.just(UTC))  # noqa: DTZ001
PLACES = st.builds(TripPoint, POSITIONS, st.none(), st.none())
JOURNEYS = st.builds(
    Journey, PLACES, PLACES, st.none() | TIMES, st.sampled_from([v.value for v in Vehicle]), st.booleans()
)
NAMES = st.lists(st.builds(AreaName, TEXT, st.none() | TEXT), min_size=1, max_size=3).map(tuple)
REGIONS = st.builds(Region, names=NAMES, country=st.none() | TEXT, language=st.none() | TEXT) | st.builds(
    Region, POSITIONS.map(lambda centre: Shape(points=(centre,))), st.integers(1, 10**6).map(float)
)


def sent_back(document, format):
    return oma.read(Request("PUT", "", (), {}, {}, document.encode(format)), document.root)


@pytest.mark.slow
@settings(max_examples=80)
@given(JOURNEYS, TEXT, st.sampled_from(["XML", "JSON"]))
def test_a_trip_survives_either_format(journey, correlator, format):
    now = datetime.now(UTC)
    fields = sent_back(trips.write_trip(Trip("app", "id", correlator, now, now, journey), Links("")), format)

    assert (trips.read_journey(fields, NOBODY), fields.text("clientCorrelator")) == (journey, correlator)


@settings(max_examples=80)
@given(REGIONS, st.sampled_from(["XML", "JSON"]))
def test_a_region_survives_either_format(region, format):
    assert (
        areas.read_region(
            sent_back(Document("area", {"areaDesc": areas.write_region(region)}), format),
            "areaDesc",
            NOBODY,
        )
        == region
    )


def body(declared=None, prefix="dynnav"):
    declaration = f'<?xml version="1.0" encoding="{declared}"?>\r\n' if declared else ""
    return declaration + trip_xml(
        (9, 47), (9, 48), "<clientCorrelator>Städtle</clientCorrelator>", prefix
    ).replace("true", "false")


JSON = """{"trip": {"originWGS84": {"WGS84": {"longitude": 9, "latitude": 47}}, "clientCorrelator": "Städtle",
           "destinationWGS84": {"WGS84": {"longitude": 9, "latitude": 48}}}}"""


@pytest.mark.parametrize(
    ("data", "content_type"),
    [
        (codecs.BOM_UTF8 + body("UTF-8").encode(), "application/xml"),
        (body("UTF-16").encode("utf-16"), "application/xml"),
        (body("UTF-16").encode("utf-16-be"), "application/xml"),
        (body("UTF-8").encode("utf-16"), "text/xml; charset=utf-8"),
        (body("UTF-16").encode(), "application/xml"),
        (body("ISO-8859-1").encode("latin-1"), "application/xml"),
        (body().encode("latin-1"), 'application/xml; charset="iso-8859-1"'),
        (b"\n  " + body("UTF-8", "ns7").encode(), "application/x-www-form-urlencoded"),
        (body().replace("dynnav:trip", "trip").replace("xmlns:dynnav", "xmlns").encode(), "application/xml"),
        (JSON.encode("utf-8-sig"), "application/json"),
        (JSON.encode("utf-16"), "application/json"),
        (JSON.encode("latin-1"), "application/json; charset=latin1"),
    ],
    ids=range(12),
)
def test_any_encoding_and_prefix_reads_the_same(service, data, content_type):
    answer = service.post(f"{APP}/trips", data, {"Content-Type": content_type, "Accept": "application/json"})

    trip = answer.expect(201).document
    assert (trip["clientCorrelator"], trip["destinationWGS84"]["WGS84"]["latitude"]) == ("Städtle", "48")


def test_a_tpeg_entity_is_read_without_its_dtd(service):
    data = body().replace("<clientCorrelator>", '<vehicleType vehicle_type="&rtm01_3;"/><clientCorrelator>')

    assert service.post(f"{APP}/trips?resFormat=JSON", data).document["vehicleType"] == {
        "vehicle_type": "lorry"
    }


def test_external_entities_are_never_fetched_and_bombs_are_refused(service, tmp_path):
    url, secret = service.listener.url, tmp_path / "secret"
    secret.write_text("hidden")
    bomb = '<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    for doctype in (
        f'[<!ENTITY e9 SYSTEM "{url}/entity">]',
        f'[<!ENTITY e9 SYSTEM "{secret.as_uri()}">]',
        f'[<!ENTITY % remote SYSTEM "{url}/parameter"> %remote;]',
        f'SYSTEM "{url}/dtd"',
        f"[{bomb}]",
    ):
        data = f"<!DOCTYPE trip {doctype}>" + body().replace("Städtle", "&e9;")
        for encoded in (data.encode(), data.encode("utf-16")):
            error = service.post(f"{APP}/trips?resFormat=JSON", encoded).expect(400).error
            assert "entit" in error["text"].lower()

    assert (service.listener.received, service.rows()) == ([], [])
