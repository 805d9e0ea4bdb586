import pytest

from chalicelib.maps.costing import COSTINGS
from chalicelib.maps.roads import Vehicle
from chalicelib.traffic.feeds import mapping
from chalicelib.traffic.feeds.record_effects import SIZES
from tests.traffic.feeds.test_datex_documents import line, managed, point, refusal, reported, tags

CLOSED = managed("roadClosed")
LANE = mapping.LANE_CLOSURE_KMH


def impact(**members):
    return tags(impact=tags(**members))


def on(carriageway, lane=""):
    lanes = tags(lane=tags(laneUsage=lane)) if lane else ""
    return tags(supplementaryPositionalDescription=tags(carriageway=tags(carriageway=carriageway) + lanes))


def only_for(*descriptions):
    return tags(forVehiclesWithCharacteristicsOf=list(descriptions))


def weight(comparison, tonnes):
    return tags(grossWeightCharacteristic=tags(comparisonOperator=comparison, grossVehicleWeight=tonnes))


def stopped(report):
    return {vehicle for vehicle in Vehicle if report.speed_cap_kmh(vehicle) == 0}


@pytest.mark.parametrize(
    ("body", "car_kmh"),
    [
        (CLOSED, 0),
        (managed("carriagewayClosures"), 0),
        (managed("closedPermanentlyForTheWinter"), 0),
        (impact(trafficConstrictionType="carriagewayBlocked"), 0),
        (impact(numberOfOperationalLanes=0, originalNumberOfLanes=2), 0),
        (impact(capacityRemaining=0), 0),
        (tags(drivingConditionType="impassable"), 0),
        (managed("laneClosures"), LANE),
        (managed("laneClosures") + impact(numberOfLanesRestricted=2, numberOfOperationalLanes=1), LANE),
        (managed("carriagewayClosures") + impact(numberOfOperationalLanes=1), LANE),
        (impact(trafficConstrictionType="lanesBlocked"), LANE),
        (impact(numberOfOperationalLanes=2, originalNumberOfLanes=3), LANE),
        (managed("singleAlternateLineTraffic") + impact(numberOfOperationalLanes=0), mapping.ALTERNATING_KMH),
        (managed("intermittentShortTermClosures"), mapping.ALTERNATING_KMH),
        (tags(abnormalTrafficType="stationaryTraffic"), mapping.STATIONARY_KMH),
        (managed("laneClosures") + tags(temporarySpeedLimit=80), 80),
        (tags(temporarySpeedLimit=0), None),
        (impact(numberOfLanesRestricted=0, numberOfOperationalLanes=0), None),
        (tags(roadMaintenanceType="roadworks"), None),
        (managed("roadCleared") + impact(trafficConstrictionType="roadBlocked"), None),
        (managed("overnightClosures"), None),
        (CLOSED + tags(probabilityOfOccurrence="riskOf"), None),
        (CLOSED + tags(applicableForTrafficType="destinedForAirport"), None),
        (tags(cause=impact(trafficConstrictionType="roadBlocked")), None),
    ],
)
def test_what_a_record_does_to_a_car(body, car_kmh):
    assert reported(body).report.speed_cap_kmh(Vehicle.CAR) == car_kmh


def test_an_overnight_closure_closes_when_it_gives_its_hours():
    night = tags(overallStartTime="2030-05-01T21:00:00Z", overallEndTime="2030-05-02T05:00:00Z")
    assert reported(managed("overnightClosures") + tags(validity=night)).report.effect == "closed"


def test_a_detour_is_no_closure_and_its_route_is_not_its_place():
    body = impact(trafficConstrictionType="roadBlocked") + tags(alternativeRoute=line("48 9 48.1 9.1"))
    report = reported(body, "ReroutingManagement").report
    assert (report.category, report.effect) == ("diversion advice", "none")
    assert report.shape.lines == (((9.5, 47.1), (9.6, 47.2)),)


@pytest.mark.parametrize(
    ("measure", "lane", "effect"),
    [
        ("doNotUseSpecifiedLanesOrCarriageways", "leftLane", "slow"),
        ("doNotUseSpecifiedLanesOrCarriageways", "allLanesCompleteCarriageway", "closed"),
        ("laneClosures", "hardShoulder", "none"),
    ],
)
def test_the_lanes_named_decide(measure, lane, effect):
    assert reported(managed(measure), where=line() + on("mainCarriageway", lane)).report.effect == effect


def test_a_slip_road_closes_by_its_line_but_not_by_a_point_on_the_motorway():
    junction = tags(pointByCoordinates=point(47.1, 9.5))
    effects = [
        reported(CLOSED, where=where + on("exitSlipRoad")).report.effect for where in (line(), junction)
    ]
    assert effects == ["closed", "none"]


def test_a_closed_cycle_track_stops_only_bicycles():
    assert stopped(reported(CLOSED, where=line() + on("cycleTrack")).report) == {"bicycle"}


def test_only_the_members_with_no_lane_left_are_closed():
    members = [
        line(positions) + impact(numberOfLanesRestricted=2 - left, numberOfOperationalLanes=left)
        for positions, left in (("47 9 47.1 9", 1), ("47.1 9 47.2 9", 0))
    ]
    report = reported(managed("other"), where=tags(locationContainedInGroup=members)).report
    assert (report.effect, report.shape.lines) == ("closed", (((9, 47.1), (9, 47.2)),))


@pytest.mark.parametrize(
    ("body", "vehicles"),
    [
        (CLOSED + only_for(tags(vehicleType="lorry")), {"lorry"}),
        (CLOSED + only_for(tags(vehicleType="anyVehicle")), set(Vehicle)),
        (CLOSED + only_for(tags(vehicleType="bus"), tags(vehicleType="motorcycle")), {"bus", "motorbike"}),
        (CLOSED + only_for(tags(vehicleType="anyVehicle") + weight("greaterThan", 3.5)), {"lorry", "bus"}),
        (CLOSED + only_for(tags(vehicleType="lorry") + weight("greaterThan", 7.5)), {"lorry"}),
        (CLOSED + only_for(weight("greaterThan", 60)), set()),
        (CLOSED + only_for(tags(loadType="hazardousMaterials")), set()),
        (CLOSED + only_for(tags(vehicleType="agriculturalVehicle")), set()),
        (CLOSED + tags(obstructingVehicle=tags(vehicleType="lorry")), set(Vehicle)),
        (managed("weightRestrictionInOperation") + only_for(weight("lessThan", 20)), {"lorry"}),
        (managed("weightRestrictionInOperation"), set()),
    ],
)
def test_whom_a_closure_stops(body, vehicles):
    assert stopped(reported(body).report) == vehicles


def test_vehicles_have_the_sizes_that_they_are_routed_with():
    for vehicle, costing in COSTINGS.items():
        if costing.options:
            assert SIZES[vehicle][:4] == tuple(
                map(costing.options.get, ("height", "width", "length", "weight"))
            )


@pytest.mark.parametrize(
    ("body", "field"),
    [
        (tags(temporarySpeedLimit="1e308"), "temporarySpeedLimit"),
        (tags(temporarySpeedLimit=-30), "temporarySpeedLimit"),
        (impact(numberOfOperationalLanes="9" * 5_000), "numberOfOperationalLanes"),
        (CLOSED + only_for(weight("greaterThan", "NaN")), "grossVehicleWeight"),
        (CLOSED + only_for(weight("about", 3)), "comparisonOperator"),
    ],
    ids=range(5),
)
def test_an_absurd_value_skips_its_record_only(body, field):
    assert refusal(body).startswith(field)


@pytest.mark.parametrize(
    ("kind", "body", "category"),
    [
        ("Accident", "", "accident"),
        ("AbnormalTraffic", "", "network performance"),
        ("MaintenanceWorks", "", "network conditions"),
        ("VehicleObstruction", tags(vehicleObstructionType="brokenDownVehicle"), "obstructions"),
        ("VehicleObstruction", tags(vehicleObstructionType="vehicleOnWrongCarriageway"), "moving hazard"),
        ("PoorEnvironmentConditions", tags(poorEnvironmentType="denseFog"), "visibility"),
        ("PoorEnvironmentConditions", tags(poorEnvironmentType="heavyRain"), "weather"),
        ("DisturbanceActivity", tags(disturbanceActivityType="bombAlert"), "security alert"),
        ("TransitInformation", "", "public transport information"),
        ("NationalEvent", tags(publicEventType="marathon"), "activity"),
    ],
)
def test_categories(kind, body, category):
    assert reported(body, kind).report.category == category


def test_a_records_severity_outranks_its_situations():
    header = tags(overallSeverity="highest")
    found = [reported(body, header=header).report.severity for body in ("", tags(severity="low"))]
    assert (found, reported().report.severity) == (["very severe", "slight"], None)


def test_the_description_is_the_public_comments_in_one_language():
    values = '<value lang="fr"> </value><value lang="de">Stau</value><value lang="en">Queue</value>'
    body = tags(
        generalPublicComment=[
            tags(comment=tags(values=values)),
            tags(comment="x", commentType="internalNote"),
        ],
        nonGeneralPublicComment=tags(comment="Call the duty officer"),
    )
    assert reported(body).report.description == "Stau"
    assert reported(managed("narrowLanes")).report.description == "Narrow lanes"
