"""The feeds that are recognised by a shipped mapping."""

import io
import json

import pytest
import shapely

from chalicelib.geo import polyline
from chalicelib.geo.geojson import write_geometry
from chalicelib.traffic.feeds.mapped.definition import read_mapping
from chalicelib.traffic.feeds.reading import read_feed
from chalicelib.traffic.feeds.records import Reported
from tests.support.readers import assert_survives_damage, in_force, only, records

NORTHWARDS = ((9.5, 47.1), (9.5, 47.2))
LINE = {"type": "LineString", "coordinates": NORTHWARDS}


def autobahn(*description, service="roadworks", **members):
    item = {"identifier": "a", "display_type": service.upper(), "isBlocked": "false", "geometry": LINE}
    return {service: [item | {"description": description} | members]}


def digitraffic(kind="TRAFFIC_ANNOUNCEMENT", state=None, geometry=LINE, **announcement):
    properties = {"situationId": "d", "situationType": kind, "trafficAnnouncementType": state}
    properties["announcements"] = [{"language": "FI", "title": "Tie 1", **on_road(1), **announcement}]
    return {"features": [{"type": "Feature", "geometry": geometry, "properties": properties}]}


def on_road(number, direction="BOTH"):
    where = {"primaryPoint": {"roadAddress": {"road": number}}, "direction": direction}
    return {"locationDetails": {"roadAddressLocation": where}}


def phase(restriction, month, road=1, **more):
    span = {"startTime": f"2030-{month}-01T00:00:00Z", "endTime": f"2030-{month}-20T00:00:00Z"}
    return {"restrictions": [{"type": restriction}], "timeAndDuration": span, **on_road(road, "POS"), **more}


def ibi(**members):
    event = {"ID": 5, "RoadwayName": "A", "EventType": "roadwork", "IsFullClosure": False}
    return [event | {"Latitude": 47.1, "Longitude": 9.5} | members]


def tfl(*streets, **members):
    event = {"id": "t", "startDateTime": "2030-01-01T00:00:00Z", "hasClosures": False, "streets": streets}
    return [event | {"geography": {"type": "Point", "coordinates": [9.5, 47.1]}} | members]


def street(closure, directions="All Directions"):
    return {
        "closure": closure,
        "directions": directions,
        "segments": [{"lineString": json.dumps(NORTHWARDS)}],
    }


def named(name, **more):
    return {"features": [{"name": name, **more}]}


ROAD_CLOSED = named("Tie on suljettu liikenteeltä")
SQUARE = {"type": "Polygon", "coordinates": [[[9, 47], [9.1, 47], [9.1, 47.1], [9, 47]]]}
SHOULDER = ["SEPARATE", "ARROW_UP", "BORDER_RIGHT", "CLOSED"]


@pytest.mark.parametrize(
    ("feed", "effect", "detail"),
    [
        (autobahn(service="closure"), "closed", None),
        (autobahn(isBlocked="true"), "closed", None),
        (autobahn(impact={"symbols": SHOULDER}), "none", None),
        (autobahn(impact={"symbols": ["SEPARATE", "CLOSED", "ARROW_UP"]}), "slow", 40),
        (autobahn("Länge: 1 km | Max. 60 km/h"), "slow", 60),
        (autobahn("Maximale Durchfahrtsbreite: 2.2 m"), "closed", ("bus", "lorry")),
        (autobahn(service="closure", display_type="WEIGHT_LIMIT_35"), "closed", ("bus", "lorry")),
        (autobahn(service="warning", abnormalTrafficType="QUEUING_TRAFFIC"), "slow", 15),
        (autobahn(service="warning", delayTimeValue="7"), "slow", 420),
        (
            autobahn(display_type="CLOSURE_ENTRY_EXIT", geometry=None, coordinate={"lat": "47", "long": "9"}),
            "none",
            None,
        ),
        (digitraffic(**ROAD_CLOSED), "closed", None),
        (digitraffic(geometry=SQUARE, **ROAD_CLOSED), "none", None),
        (digitraffic(**named("Tie on ajoittain suljettu liikenteeltä")), "none", None),
        (digitraffic(**named("Nopeusrajoitus", quantity=50)), "slow", 50),
        (digitraffic(**named("Ajoneuvon suurin sallittu massa", quantity=20)), "closed", ("lorry",)),
        (ibi(IsFullClosure=True), "closed", None),
        (ibi(IsFullClosure=None, LanesAffected="all lanes", LanesStatus="closed"), "closed", None),
        (ibi(LanesAffected="2 Left Lane(s)"), "slow", 40),
        (ibi(LanesAffected="All lanes open"), "none", None),
        (ibi(LanesAffected="Right shoulder closed"), "none", None),
        (tfl(street("Open")), "none", None),
        (tfl(street("Open"), street("Partial Closure")), "slow", 40),
        (tfl(hasClosures=True), "closed", None),
    ],
)
def test_effects(feed, effect, detail):
    report = only(feed).report
    assert (report.effect, report.speed_kmh or report.delay_s or report.vehicles or None) == (effect, detail)


def test_autobahn_times_come_from_the_description():
    phase = only(autobahn("Beginn: 01.07.30 um 08:00 Uhr", "Ende: 02.07.30 um 24:00 Uhr")).report
    assert in_force(phase, *(f"2030-07-0{t}Z" for t in ("1T05:59", "1T06:00", "2T21:59", "2T22:00"))) == [
        0,
        1,
        1,
        0,
    ]
    nights = autobahn(
        "Die Baustelle ist zu folgenden Zeiträumen gültig:",
        "Jeden Montag und Dienstag zwischen dem 01.07.30 und dem 09.07.30 von 20:00 bis 05:00 Uhr.",
        "08.07.30 von 10:00 bis 12:00 Uhr",
        "Die Baustelle gilt nicht an folgenden Tagen:",
        "02.07.30, 08.07.30",
    )
    moments = ("01T19", "02T02", "02T19", "03T19", "08T09", "08T19", "10T02")  # the 1st is a Monday
    assert in_force(only(nights).report, *(f"2030-07-{t}:00Z" for t in moments)) == [1, 1, 0, 0, 1, 0, 1]
    assert "no readable time" in only(autobahn("Die Baustelle ist zu folgenden Zeiträumen gültig:")).reason


def test_each_digitraffic_phase_has_its_own_time_and_effect():
    hours = [{"weekday": "MONDAY", "startTime": "07:00:00", "endTime": "15:00:00"}]
    phases = [phase("SINGLE_LANE_CLOSED", "07", workingHours=hours), phase("road closed", "08")]
    lane, closure = records(digitraffic("ROAD_WORK", roadWorkPhases=[*phases, phase("ROAD_CLOSED", "09", 2)]))
    moments = "2030-07-01T04:00Z", "2030-07-01T12:00Z", "2030-08-02T00:00Z"
    assert (lane.report.effect, in_force(lane.report, *moments)) == ("slow", [1, 0, 0])
    assert (closure.report.effect, in_force(closure.report, *moments)) == ("closed", [0, 0, 1])
    assert (closure.report.forward_only, "other roads" in closure.warnings[0]) == (True, True)


@pytest.mark.parametrize("feed", [digitraffic(state="ENDED", **ROAD_CLOSED), tfl(status="Recently Cleared")])
def test_what_has_ended_is_not_in_force(feed):
    assert in_force(only(feed).report, "2030-06-01T00:00Z") == [False]


def test_an_ibi_line_runs_from_the_first_point_to_the_second():
    drawn_backwards = polyline.encode(NORTHWARDS[::-1], 5)
    ends = {"LatitudeSecondary": 47.2, "LongitudeSecondary": 9.5}
    report = only(ibi(DirectionOfTravel="City Bound", EncodedPolyline=drawn_backwards, **ends)).report
    assert (report.shape.lines, report.forward_only) == ((NORTHWARDS,), True)


SCHEDULE = {
    "StartDate": "7/1/2030 9:00:00 PM-05:00:00",
    "EndDate": None,
    "Times": [{"StartTime": "21:00:00-05:00:00", "EndTime": "23:59:59-05:00:00"}],
    "DaysOfWeek": ["Monday"],
}


def test_ibi_hours_are_local():
    moments = "2030-07-02T02:30Z", "2030-07-02T04:30Z", "2030-07-03T03:30Z"
    local, unset = (only(ibi(RecurrenceSchedules=[SCHEDULE]), zone) for zone in ("America/Denver", "UTC"))
    assert (in_force(local.report, *moments), local.warnings) == ([0, 1, 0], ())
    assert (in_force(unset.report, *moments), len(unset.warnings)) == ([1, 1, 0], 1)


def test_each_tfl_street_has_its_own_effect_and_direction():
    found = records(tfl(street("Full Closure", "Southbound"), street("Partial Closure"), hasClosures=True))
    assert [(each.id, each.report.effect, each.report.forward_only) for each in found] == [
        ("t", "closed", True),
        ("t~2", "slow", False),
    ]
    assert found[0].report.shape.lines == (NORTHWARDS[::-1],)


@pytest.mark.parametrize(
    "feed",
    [
        autobahn("01.07.30 von 10:00 bis 12:00 Uhr", impact={"symbols": SHOULDER}, delayTimeValue="3"),
        digitraffic(roadWorkPhases=[phase("ROAD_CLOSED", "07")]),
        ibi(RecurrenceSchedules=[SCHEDULE], StartDate=1893495600, EncodedPolyline="_p~iF~ps|U_ulLnnqC"),
        tfl(street("Full Closure", "Southbound")),
    ],
    ids=["autobahn", "digitraffic", "ibi511", "tfl"],
)
def test_damage_raises_nothing_unexpected(feed):
    assert_survives_damage(feed)


def dated(start, end, zone, **more):
    return {"start": start, "end": end, "timezone": zone, **more}


HELSINKI = dated("properties.tyo_alkaa", "properties.tyo_paattyy", "Europe/Helsinki", crs="EPSG:3879")
BERLIN = dated(
    "properties.validity.from", "properties.validity.to", "Europe/Berlin", timeFormat="%d.%m.%Y %H:%M"
)
PARIS = dated("date_debut", "date_fin", "Europe/Paris", geometry="geo_shape")


@pytest.mark.parametrize(
    ("name", "mapping", "country", "events", "skipped"),
    [
        ("autobahn_a1", None, "Germany", 7, 1),  # one lists no times
        ("digitraffic_roadworks", None, "Finland", 4, 0),
        ("ibi511_alaska", None, "United States of America", 2, 1),  # one is at 0, 0
        ("ibi511_ontario", None, "Canada", 5, 0),
        ("tfl", None, "United Kingdom", 3, 0),
        ("helsinki_excavations", HELSINKI, "Finland", 6, 0),
        ("berlin", BERLIN, "Germany", 5, 0),
        ("paris", PARIS, "France", 5, 0),
        ("nzta", dated("properties.startDate", "properties.endDate", None), "New Zealand", 5, 0),
    ],
)
def test_published_feeds_lie_in_their_country(shared_data, name, mapping, country, events, skipped):
    borders = json.loads(next(shared_data.glob("geometry/ne_110m_*countries*")).read_bytes())["features"]
    (land,) = (shapely.geometry.shape(b["geometry"]) for b in borders if b["properties"]["ADMIN"] == country)
    file = io.BytesIO((shared_data / "feeds-other/agency" / f"{name}.json").read_bytes())
    found = list(read_feed(file, mapping=mapping and read_mapping(mapping)).records)
    shapes = [write_geometry(each.report.shape) for each in found if isinstance(each, Reported)]
    assert (len(shapes), len(found) - len(shapes)) == (events, skipped)
    assert all(land.distance(shapely.geometry.shape(each)) < 0.3 for each in shapes)  # the coast is coarse
