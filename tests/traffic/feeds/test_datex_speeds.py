"""Reading DATEX II speeds and site tables. Their way to a route is tested in ../test_detectors.py."""

import io
import json
import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from chalicelib.errors import Invalid, TooLarge
from chalicelib.traffic.feeds.context import UNFORESEEN
from chalicelib.traffic.feeds.datex import measurements
from chalicelib.traffic.feeds.reading import read_feed
from chalicelib.traffic.feeds.records import Site, SiteSpeed
from tests.support.readers import _damaged_xml
from tests.support.speed_feeds import (
    between,
    document,
    flow,
    measured,
    point,
    site,
    site_table,
    speed,
    speed_file,
)

NOON = datetime(2030, 5, 1, 12, tzinfo=UTC)
HERE, THERE = (9.5, 47.1), (9.6, 47.2)
ERROR = "<dataError>true</dataError>"


def read(text, zone="UTC"):
    """The feed, and the reasons for what it skipped."""
    feed = read_feed(io.BytesIO(text if isinstance(text, bytes) else text.encode()), ZoneInfo(zone))
    return feed, dict(feed.records)


def dated(time):
    return f"<measurementOrCalculationTime>2030-05-01T{time}Z</measurementOrCalculationTime>"


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([flow(900), speed(100), flow(100), speed(20)], 92),
        ([flow(900), flow(100), speed(100), speed(20)], 92),
        ([flow(900), flow(100), flow(1000), speed(100), speed(20), speed(92)], 92),  # with the lane's total
        ([speed(100, vehicles=3), speed(20, vehicles=1)], 80),
        ([flow(1000), speed(100), speed(20)], 60),
        ([flow(-1), speed(100), flow(100), speed(20)], 60),
        ([flow(900, ERROR), speed(100), flow(100), speed(20)], 60),
        ([flow(900), speed(-1), flow(100), speed(20), flow(300), speed(40)], 35),
        ([flow(900), speed(100, inside=ERROR), flow(100), speed(20)], 20),
        ([flow(0), speed(0), flow(600), speed(90)], 90),
        ([speed(90, before=dated("11:50:00")), speed(30)], 30),
        ([speed(0, vehicles=4)], 0),
        ([flow(120), speed(0)], 0),
        ([speed(0)], None),
        ([speed(80, vehicles=0)], None),
        ([flow(0), speed(80)], None),
        ([flow(600)], None),
        *(([speed(text)], None) for text in ("-1", "-1.0", "255", "nan", "inf", "fast", "")),
        ([speed(50, beside="<measurementEquipmentFault/>")], None),
    ],
)
def test_a_sites_lanes_and_classes_give_one_speed(values, expected):
    feed, skipped = read(speed_file(measured("a", *values, at=NOON)))

    assert (feed.speeds, skipped) == ({"a": None if expected is None else SiteSpeed(expected, NOON)}, {})


def test_a_value_is_dated_by_itself_or_its_site_or_its_publication():
    local = "<publicationTime>2030-05-01T14:00:00</publicationTime>"
    own = measured("own", speed(50, before=dated("11:58:00")), at=NOON)
    feed, skipped = read(
        speed_file(local, own, measured("bare", speed(50)), measured("bad", speed(50), at="soon")),
        "Europe/Vaduz",
    )

    assert [feed.speeds[name].at for name in ("own", "bare")] == [NOON.replace(hour=11, minute=58), NOON]
    assert (feed.speeds["bad"], "'soon' is not an ISO 8601 time" in skipped["bad"]) == (None, True)


def test_a_test_publication_gives_no_speeds():
    header = "<headerInformation><informationStatus>test</informationStatus></headerInformation>"
    assert read(speed_file(header, measured("a", speed(5))))[0].speeds == {"a": None}


def elaborated(where, value, more=""):
    location = f"<pertinentLocation>{where}</pertinentLocation>"
    return f"<elaboratedData>{more}<basicData>{location}{value}</basicData></elaboratedData>"


def test_elaborated_data_is_gathered_by_location_and_forecasts_are_left_out():
    named = '<predefinedLocationReference id="a"/>'
    kmh = "<averageVehicleSpeed><speed>{}</speed></averageVehicleSpeed>".format
    rate = "<vehicleFlow><vehicleFlowRate>{}</vehicleFlowRate></vehicleFlow>".format
    records = [elaborated(named, each) for each in (kmh(100), kmh(60), rate(300), rate(100))]
    records.append(elaborated(point(HERE, 90), kmh(40)))
    records.append(elaborated(point(HERE, 90), kmh(5), "<forecast>true</forecast>"))
    records.append(elaborated("<alertCPoint/>", kmh(40)))

    feed, skipped = read(document("ElaboratedData", *records))

    ((drawn, where),) = feed.sites.items()
    assert feed.speeds == {"a": SiteSpeed(90, None), drawn: SiteSpeed(40, None)}
    assert (where, feed.has_site_table, "ALERT-C" in skipped["record 1"]) == (Site(HERE, 90), False, True)


def openlr(orientation):
    first = "<openlrLocationReferencePoint><openlrBearing>30</openlrBearing></openlrLocationReferencePoint>"
    return f"{point(HERE)}<openlrOrientation>{orientation}</openlrOrientation>{first}"


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        (site("a", point(HERE)), Site(HERE)),
        (site("a", point(HERE, 80), "<measurementSide>westBound</measurementSide>"), Site(HERE, 80)),
        (site("a", point(HERE), "<measurementSide>southWestBound</measurementSide>"), Site(HERE, 225)),
        (site("a", openlr("withLineDirection")), Site(HERE, 30)),
        (site("a", openlr("againstLineDirection")), Site(HERE, 210)),
        (site("a", between(THERE, HERE)), Site(THERE, None, (THERE, HERE), True)),
        (site("a", between(HERE, HERE)), Site(HERE)),
        (
            site("a", "<gmlLineString><posList>47.1 9.5 47.2 9.6</posList></gmlLineString>"),
            Site(HERE, None, (HERE, THERE)),
        ),
    ],
)
def test_a_site_has_a_place_and_a_direction(record, expected):
    feed, skipped = read(site_table(record))
    assert (feed.sites, feed.has_site_table, feed.speeds, skipped) == ({"a": expected}, True, None, {})


def test_a_site_that_cannot_be_placed_is_skipped_and_one_for_other_values_is_left_out():
    kind = "<specificMeasurementValueType>{}</specificMeasurementValueType>".format
    feed, skipped = read(
        site_table(
            site("coded", "<alertCPoint/>"),
            site("far", point((9, 99))),
            site("", point(HERE)),
            site("weather", point(HERE), kind("temperatureInformation")),
            site("loop", point(HERE), kind("trafficFlow") + kind("trafficSpeed")),
        )
    )
    assert (list(feed.sites), list(skipped)) == (["loop"], ["coded", "far", "record 3"])


def test_predefined_locations_come_singly_in_groups_and_as_itineraries():
    def member(attribute, where):
        return f"<predefinedLocation {attribute}><location>{where}</location></predefinedLocation>"

    container = '<predefinedLocationContainer id="{}">{}</predefinedLocationContainer>'.format
    legs = member('index="2"', between(THERE, (9.7, 47.2))) + member('index="1"', between(HERE, THERE))
    feed, _ = read(
        document(
            "PredefinedLocations",
            container("single", f"<location>{point(HERE)}</location>"),
            container("group", member('id="member"', point(THERE))),
            container("way", legs),
        )
    )
    way = Site(HERE, None, (HERE, THERE, (9.7, 47.2)), True)
    assert feed.sites == {"single": Site(HERE), "member": Site(THERE), "way": way}


def test_version_3_may_carry_the_table_and_the_speeds_together():
    feed, _ = read(f"""<messageContainer><payload type="roa:MeasurementSiteTablePublication">
        <measurementSiteTable><measurementSite id="a">
          <measurementSiteLocation>{point(HERE, 10)}</measurementSiteLocation>
        </measurementSite></measurementSiteTable></payload>
      <payload type="roa:MeasuredDataPublication"><siteMeasurements><measurementSiteReference id="a"/>
        <physicalQuantity index="1"><physicalQuantity><basicData>
          <averageVehicleSpeed><speed>42</speed></averageVehicleSpeed>
        </basicData></physicalQuantity></physicalQuantity>
        <measurementTimeDefault><timeValue>2030-05-01T12:00:00Z</timeValue></measurementTimeDefault>
      </siteMeasurements></payload></messageContainer>""")

    assert (feed.format, feed.sites, feed.speeds) == (
        "datex3",
        {"a": Site(HERE, 10)},
        {"a": SiteSpeed(42, NOON)},
    )


def test_json_is_read_as_xml_is():
    def quantity(kmh, vehicles):
        value = {"averageVehicleSpeed": {"speed": kmh, "numberOfInputValuesUsed": vehicles}}
        return {"physicalQuantity": {"roaSinglePhysicalQuantity": {"basicData": {"roaTrafficSpeed": value}}}}

    values = {
        "measurementSiteReference": {"idG": "a"},
        "measurementTimeDefault": {"timeValue": "2030-05-01T12:00:00Z"},
        "physicalQuantity": [quantity(100, 3), quantity(20, 1)],
    }
    where = {"pointByCoordinates": {"pointCoordinates": {"latitude": 47.1, "longitude": 9.5}}}
    sites = [{"idG": "a", "measurementSiteLocation": {"locPointLocation": where}}]
    table = {"roaMeasurementSiteTablePublication": {"measurementSiteTable": [{"measurementSite": sites}]}}
    speeds = {"roaMeasuredDataPublication": {"siteMeasurements": [values]}}

    assert read(json.dumps({"payload": table}))[0].sites == {"a": Site(HERE)}
    assert read(json.dumps({"payload": speeds}))[0].speeds == {"a": SiteSpeed(80, NOON)}


def test_an_empty_speed_file_is_not_taken_for_events():
    assert read(speed_file())[0].speeds == {}


def test_too_many_sites_are_refused(monkeypatch):
    monkeypatch.setattr(measurements, "MAX_SITES", 1)
    with pytest.raises(TooLarge, match="limit of 1 sites"):
        read(speed_file(measured("a"), measured("b")))


@pytest.mark.parametrize(
    "whole",
    [
        site_table(site("a", point(HERE, 5)), site("b", between(HERE, THERE)), site("c", openlr("x"))),
        speed_file(measured("a", flow(60), speed(50, vehicles=1, before=dated("12:00:00")), at=NOON)),
    ],
)
def test_a_damaged_file_is_refused_or_read_with_plain_reasons(whole):
    chance, reasons = random.Random(1), []
    for _ in range(200):
        try:
            reasons += read(_damaged_xml(whole, chance))[1].values()
        except Invalid as error:
            reasons.append(str(error))
    assert reasons
    assert not [reason for reason in reasons if UNFORESEEN in reason]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("speeds", "table", "counts"),
    [
        ("nl_speeds.xml", "nl_sites.xml", (7, 4, 3)),
        ("de_elaborated.xml", "de_locations.xml", (2, 2, 2)),
        ("fr_bisonfute_speeds.xml", None, (2, 2, 0)),
        ("nl_ndw_trafficspeed.xml.gz", None, (19_587, 14_234, 0)),
    ],
)
def test_agencies_files(shared_data, speeds, table, counts):
    folder = shared_data / "feeds-other" / "speeds"
    feed, skipped = read((folder / speeds).read_bytes())
    sites = read((folder / table).read_bytes())[0].sites if table else {}

    valued = {key for key, each in feed.speeds.items() if each}
    assert ((len(feed.speeds), len(valued), len(valued & sites.keys())), skipped) == (counts, {})
