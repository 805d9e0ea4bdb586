"""What a record does and to whom, and the warnings that it gets, in every format."""

import json
import re

import pytest

from chalicelib.maps.roads import Vehicle
from tests.support.readers import only, records
from tests.traffic.feeds import test_cifs, test_open511, test_tpegml, test_wzdx
from tests.traffic.feeds.test_datex_documents import managed, publication, record, tags
from tests.traffic.feeds.test_datex_effects import impact, on, only_for, stopped
from tests.traffic.feeds.test_tpegml import restriction
from tests.traffic.feeds.test_wzdx import lanes

CLOSED, LANE = managed("roadClosed"), managed("laneClosures")
WALKERS, CYCLISTS = {Vehicle.PEDESTRIAN}, {Vehicle.BICYCLE}


def datex(body, where=""):
    return publication(record(body, where=tags(gmlLineString=tags(posList="47.1 9.5 47.2 9.6")) + where))


def wzdx(summary, text="Paving", **properties):
    feed = test_wzdx.feed(vehicle_impact=summary, **properties)
    feed["features"][0]["properties"]["core_details"]["description"] = text
    return feed


def open511(text=None, **road):
    return test_open511.feed(description=text, roads=[road])


def cifs_lanes(**statuses):
    return [{"type": kind, "status": status} for kind, status in statuses.items()]


def cases(*rows):
    return pytest.mark.parametrize("case", rows, ids=range(len(rows)))


@cases(
    wzdx("some-lanes-closed", lanes=lanes(general="open", shoulder="closed")),
    wzdx("some-lanes-closed", lanes=lanes(parking="closed")),
    wzdx("unknown", lanes=lanes(sidewalk1="closed", general="open", sidewalk2="open")),
    open511(state="SOME_LANES_CLOSED", lane_type="Right shoulder", lane_status="closed"),
    test_cifs.feed(subtype="HAZARD_ON_ROAD_LANE_CLOSED", lanes=cifs_lanes(LANE="OPEN", SHOULDER="CLOSED")),
    datex(managed("carriagewayClosures"), on("mainCarriageway", "hardShoulder")),
    datex(
        LANE + impact(numberOfLanesRestricted=1, numberOfOperationalLanes=2, originalNumberOfLanes=2),
        on("mainCarriageway", "hardShoulder"),
    ),
    datex(CLOSED + tags(operatorActionStatus="requested", probabilityOfOccurrence="probable")),
    datex(impact(delays=tags(delayBand="negligible", delayTimeValue=0))),
    open511("No delays of 20 minutes are expected. Sidewalk closed last week is open."),
)
def test_no_effect(case):
    found = only(case)
    assert (found.report.effect, found.warnings) == ("none", ())


@cases(
    (wzdx("some-lanes-closed", lanes=lanes(general="open", sidewalk="closed")), WALKERS),
    (wzdx("all-lanes-open", lanes=lanes(general="open", bike_lane="closed")), CYCLISTS),
    (wzdx("all-lanes-closed", lanes=lanes(sidewalk="closed")), WALKERS),
    (open511("Water main. Sidewalk closed."), WALKERS),
    (test_cifs.feed(description="Bike lanes closed, Sidewalk closed"), WALKERS | CYCLISTS),
    (test_cifs.feed(type="ROAD_CLOSED", mode=["ROAD_CLOSED_PEDESTRIAN"]), WALKERS),
    (
        test_cifs.feed(type="ROAD_CLOSED", mode="ROAD_CLOSED_BUS,ROAD_CLOSED_BICYCLE"),
        {Vehicle.BUS} | CYCLISTS,
    ),
    (test_cifs.feed(type="ROAD_CLOSED", mode=[]), set(Vehicle)),
    (test_tpegml.feed(restriction("closed", "footpath")), WALKERS),
    (test_tpegml.feed(restriction("blocked", "cycle lane")), CYCLISTS),
    (datex(LANE, on("footway")), WALKERS),
    (datex(LANE, on("mainCarriageway", "cycleLane")), CYCLISTS),
    (datex(CLOSED + tags(operatorActionStatus="requested", probabilityOfOccurrence="certain")), set(Vehicle)),
    (datex(CLOSED + tags(temporarySpeedLimit=-30)), set(Vehicle)),
    (open511(lanes_closed=2, lanes_open=0), set(Vehicle)),
)
def test_who_is_stopped(case):
    assert stopped(only(case[0]).report) == case[1]


@cases(
    (datex(impact(delays=tags(delayTimeValue=420))), 420),
    (datex(LANE + impact(delays=tags(delayTimeValue="90.0", delayBand="upToTenMinutes"))), 90),
    (datex(impact(delays=tags(delayBand="betweenTenMinutesAndThirtyMinutes"))), 1_200),
    (datex(LANE + impact(delays=tags(delayBand="upToTenMinutes"))), None),
    (datex(CLOSED + impact(delays=tags(delayTimeValue=420))), None),
    (test_tpegml.feed('<network_performance><delay minutes="7"/></network_performance>'), 420),
    (open511("Single lane alternating traffic. Expect delays of up to 20 minutes."), 600),
    (test_cifs.feed(description="Paving, expect 10-20 minute delays"), 900),
    (wzdx("flagging", "Delays of 5 minutes."), 300),
    (wzdx("flagging", "Blasting. Expect delays of 1.5 hours."), 5_400),
    (open511("Delays of up to 1 hr"), 1_800),
)
def test_a_stated_delay(case):
    report = only(case[0]).report
    assert report.delay_s == case[1]
    assert not report.delay_s or (report.effect, report.speed_kmh) == ("slow", None)


def test_records_that_repeat_their_situations_delay_lose_it_once():
    body = impact(delays=tags(delayTimeValue=420))
    found = records(
        publication(record(body, "Accident", name="a"), record(body, "AbnormalTraffic", name="b"))
    )
    assert [each.report.delay_s for each in found] == [420, None]


@cases(
    (wzdx("all-lanes-closed", "Paving with alternating traffic"), 0, "alternating traffic"),
    (wzdx("all-lanes-closed", "Paving. Left lane closed."), 0, "left lane closed"),
    (wzdx("all-lanes-closed", lanes=lanes(general1="closed", general2="open")), 0, "open"),
    (wzdx("all-lanes-open", lanes=lanes(general1="closed", general2="open")), 40, "closed driving lane"),
    (wzdx("some-lanes-closed", lanes=lanes(general1="closed", general2="closed")), 40, "no open one"),
    (wzdx("some-lanes-closed", lanes=lanes(general="open")), 40, "only open ones"),
    (wzdx("some-lanes-closed", lanes=lanes(general="closed", sidewalk="closed")), 40, "pedestrians"),
    (open511("Single lane alternating traffic.", state="CLOSED"), 0, "alternating"),
    (open511(state="CLOSED", lanes_open=1), 0, "open"),
    (open511("Road closed.", state="ALL_LANES_OPEN"), None, "closed"),
    (open511(state="ALL_LANES_OPEN", lanes_closed=1), 40, "closed"),
    (test_cifs.feed(type="ROAD_CLOSED", description="Sidewalk closed"), 0, "sidewalk closed"),
    (test_cifs.feed(type="ROAD_CLOSED", mode=["ROAD_CLOSED_HORSE"]), 0, "horse"),
    (datex(CLOSED + impact(numberOfOperationalLanes=1)), 0, "operational"),
    (
        datex(
            CLOSED + tags(generalPublicComment=tags(comment=tags(values=tags(value="Alternating traffic"))))
        ),
        0,
        "altern",
    ),
    (datex(tags(temporarySpeedLimit=1)), None, "1 km/h"),
    (datex(LANE + tags(temporarySpeedLimit=999)), 40, "999 km/h"),
    (wzdx("all-lanes-open", reduced_speed_limit_kph=-1), None, "-1 km/h"),
    (wzdx("some-lanes-closed", reduced_speed_limit=1), 40, "1.6 km/h"),
    (open511(restrictions=[{"restriction_type": "SPEED", "value": 1}]), None, "1 km/h"),
    (open511(restrictions=[{"restriction_type": "HEIGHT", "value": 1}]), None, "height"),
    (
        wzdx("unknown", restrictions=[{"type": "reduced-weight", "value": 1, "unit": "pounds"}]),
        None,
        "weight",
    ),
    (
        datex(
            managed("heightRestrictionInOperation")
            + only_for(tags(heightCharacteristic=tags(vehicleHeight=0.1)))
        ),
        None,
        "height",
    ),
    (datex(impact(delays=tags(delayTimeValue=999_999))), None, "delay"),
    (open511(restrictions=[{"restriction_type": "HEIGHT", "value": 35}]), None, "35 m"),
    (wzdx("unknown", restrictions=[{"type": "reduced-height", "value": 3}]), None, "no known unit"),
    (wzdx("all-lanes-open", "Paving. Road closed to all traffic."), None, "left open"),
    (test_cifs.feed(description="Full closure of the bridge"), None, "full closure"),
)
def test_a_contradiction_or_a_placeholder_gets_a_warning(case):
    feed, car_kmh, words = case
    found = only(feed)
    (warning,) = found.warnings
    assert (found.report.speed_cap_kmh(Vehicle.CAR), found.report.delay_s) == (car_kmh, None)
    assert words in warning


@cases(
    wzdx("all-lanes-closed", "Road closed, sidewalk closed. No alternating traffic."),
    wzdx("all-lanes-closed", lanes=lanes(general="closed", sidewalk="open")),
    wzdx("some-lanes-closed", reduced_speed_limit_kph=5),
    datex(tags(temporarySpeedLimit=0)),
    test_cifs.feed(description="Road closed, local traffic only"),
    wzdx("all-lanes-open", "Road closed to through traffic. No full closure. Side road closed."),
)
def test_a_consistent_record_gets_no_warning(case):
    assert only(case).warnings == ()


@cases(
    wzdx("some-lanes-closed", reduced_speed_limit_kph=60, end_date="2030-01-01T00:00:00Z"),
    open511(lanes_closed=1, restrictions=[{"restriction_type": "SPEED", "value": 60}]),
    test_cifs.feed(lane_impact={"total_closed_lanes": 1}, short_description="Paving"),
)
def test_camel_case_names_read_as_the_standards_do(case):
    text = json.dumps(case)
    camel = re.sub(r'_(\w)(?=\w*":)', lambda found: found[1].upper(), text)
    assert camel != text
    assert only(camel) == only(text)
    assert only(camel).report.effect == "slow"


MAY, JUNE = "2030-05-01T00:00:00Z", "2030-06-01T00:00:00Z"


@cases(
    wzdx("all-lanes-closed", start_date=JUNE, end_date=MAY),
    test_cifs.feed(starttime=JUNE, endtime=MAY),
    test_open511.feed(schedule={"intervals": [f"{JUNE[:16]}/{MAY[:16]}"]}),
    datex(tags(validity=tags(validityTimeSpecification=tags(overallStartTime=JUNE, overallEndTime=MAY)))),
)
def test_a_record_that_ends_before_it_starts_gets_a_warning(case):
    (warning,) = only(case).warnings
    assert "never in force" in warning


def test_a_property_that_our_own_format_lacks_is_named():
    properties = {"category": "accident", "effect": "closed", "endDate": MAY}
    point = {"type": "Point", "coordinates": [9.5, 47.1]}
    (warning,) = only({"type": "Feature", "geometry": point, "properties": properties}).warnings
    assert warning.endswith("ignored: 'enddate'")
