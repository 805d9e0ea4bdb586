"""What a DATEX II record does to traffic, for whom, and on which of its places."""

import math
from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from chalicelib.maps.roads import Vehicle
from chalicelib.traffic.feeds import mapping, record_effects
from chalicelib.traffic.feeds.datex import vehicles
from chalicelib.traffic.feeds.datex.locations import Location
from chalicelib.traffic.feeds.datex.part import Part
from chalicelib.traffic.feeds.datex.places import LocationPart
from chalicelib.traffic.feeds.datex.wording import DIVERSION
from chalicelib.traffic.model import Effect, Validity
from chalicelib.values import read_number

_MANAGEMENT = "roadOrCarriagewayOrLaneManagementType"
_CLOSURES = {"roadClosed", "closedPermanentlyForTheWinter"}
_LIMITS = {"heightRestrictionInOperation", "weightRestrictionInOperation"}
_BLOCKAGES = {"roadBlocked", "carriagewayBlocked"}
_NARROWINGS = {
    "laneClosures",
    "narrowLanes",
    "lanesDeviated",
    "contraflow",
    "doNotUseSpecifiedLanesOrCarriageways",
    "carriagewayClosures",
    "lanesBlocked",
    "lanesPartiallyObstructed",
    "carriagewayPartiallyObstructed",
    "roadPartiallyObstructed",
}
_TAKING_TURNS = {
    "singleAlternateLineTraffic",
    "intermittentShortTermClosures",
    "rollingRoadBlock",
    "temporaryTrafficLights",
    "trafficBeingManuallyDirected",
    "convoyService",
}
_TRAFFIC_KMH = {
    "stationaryTraffic": mapping.STATIONARY_KMH,
    "queuingTraffic": mapping.QUEUE_KMH,
    "slowTraffic": mapping.SLOW_TRAFFIC_KMH,
    "heavyTraffic": mapping.HEAVY_TRAFFIC_KMH,
}
_ALL_LANES = "allLanesCompleteCarriageway"
_VERGES = {"hardShoulder", "emergencyLane", "layBy", "verge", "centralReservation"}
_SIDE_ROADS = {
    "entrySlipRoad",
    "exitSlipRoad",
    "slipRoads",
    "connectingCarriageway",
    "parallelCarriageway",
    "serviceRoad",
    "leftHandFeederRoad",
    "rightHandFeederRoad",
}
_PATHS = {"cycleTrack": Vehicle.BICYCLE, "footway": Vehicle.PEDESTRIAN, "footpath": Vehicle.PEDESTRIAN}
_PATH_LANES = _PATHS | {"cycleLane": Vehicle.BICYCLE}
_LANE_CLOSURES = {"laneClosures", "lanesBlocked", "doNotUseSpecifiedLanesOrCarriageways"}
# The middle of each band, in minutes.
_SHORT_DELAY = "upToTenMinutes"
_DELAY_BANDS = {
    _SHORT_DELAY: 5,
    "betweenTenMinutesAndThirtyMinutes": 20,
    "betweenThirtyMinutesAndOneHour": 45,
    "betweenOneHourAndThreeHours": 120,
    "betweenThreeHoursAndSixHours": 270,
    "longerThanSixHours": 360,
}
_TRAFFIC_LIKE_OURS = {"throughTraffic", "longDistanceTraffic", "regionalTraffic"}
_MOST_LANES = 100


class LocatedEffect(NamedTuple):
    """A record's effect, and the places where it applies."""

    places: Sequence[LocationPart]
    effect: Effect = Effect.NONE
    speed_kmh: float | None = None
    vehicles: tuple[Vehicle, ...] = ()
    delay_s: float | None = None


class _Lanes(NamedTuple):
    open: float | None
    restricted: float | None

    @property
    def all_shut(self) -> bool:
        """Whether no lane is open. Two zeros are a publisher's defaults, and do not count."""
        return self.open == 0 and self.restricted != 0


def impact_of(
    category: str, facts: Part, location: Location, validity: Validity, warnings: list[str] | None = None
) -> LocatedEffect:
    """What a record does to traffic, and where."""
    warnings = [] if warnings is None else warnings
    # Where a diversion is given may be the way round, which is the one road that must stay open.
    if category == DIVERSION or not _is_happening(facts) or all(place.is_vague for place in location.places):
        return LocatedEffect(location.places)
    affected = _affected(facts, location, warnings)
    if not affected:
        return LocatedEffect(location.places)
    listed = () if affected == vehicles.EVERY else tuple(sorted(affected))
    lanes = _lanes(facts)
    local_lanes = [_lanes(place.facts) for place in location.places]
    takes_turns = not _TAKING_TURNS.isdisjoint(
        (facts.text(_MANAGEMENT), facts.text("generalNetworkManagementType"))
    )
    if not takes_turns and (closed := _closed_places(facts, location, validity, lanes, local_lanes, listed)):
        if _misses_the_side_road(location, closed):
            return LocatedEffect(location.places)
        if Vehicle.CAR in affected and (contradiction := _says_passable(facts, location, lanes)):
            warnings.append(record_effects.still_closed(contradiction))
        return LocatedEffect(closed, Effect.CLOSED, None, listed)
    if takes_turns and (facts.text(_MANAGEMENT) in _CLOSURES):
        warnings.append(
            "it closes the road, but also directs traffic through it; taken as alternating traffic"
        )
    limit_kmh = _speed_limit_kmh(facts, warnings)
    speeds_kmh = [
        limit_kmh or (mapping.LANE_CLOSURE_KMH if _narrows(facts, location, [lanes, *local_lanes]) else None),
        mapping.ALTERNATING_KMH if takes_turns else None,
        _TRAFFIC_KMH.get(facts.text("abnormalTrafficType")),
    ]
    speed_kmh = min(filter(None, speeds_kmh), default=None)
    if delay_s := _delay_s(facts, warnings, has_speed=bool(speed_kmh)):
        return LocatedEffect(location.places, Effect.SLOW, None, listed, delay_s)
    if speed_kmh:
        return LocatedEffect(location.places, Effect.SLOW, speed_kmh, listed)
    return LocatedEffect(location.places)


def _is_happening(facts: Part) -> bool:
    """Whether the measure is in place.

    Some agencies leave one at `requested`, and say only that it is certain.
    """
    probability = facts.text("probabilityOfOccurrence")
    return (
        probability != "riskOf"
        and (facts.text("operatorActionStatus") != "requested" or probability == "certain")
        and facts.text(_MANAGEMENT) != "roadCleared"
    )


def _says_passable(facts: Part, location: Location, lanes: _Lanes) -> str | None:
    """What in a closure's record says that traffic still passes."""
    if facts.text(_MANAGEMENT) in _LIMITS:
        return None
    if lanes.open:
        return "it counts a lane as operational"
    if _is_off_the_lanes(location):
        return "it names no driving lane"
    return None


def _delay_s(facts: Part, warnings: list[str], *, has_speed: bool) -> float | None:
    """The stated delay. The lowest band is often a publisher's default, so it gives way to a speed."""
    if text := facts.text("delayTimeValue"):
        seconds = read_number(text, "delayTimeValue", -math.inf, math.inf)
        if stated_s := record_effects.delayed(seconds, warnings).delay_s:
            return stated_s
    band = facts.text("delayBand")
    return None if has_speed and band == _SHORT_DELAY else 60.0 * _DELAY_BANDS.get(band, 0) or None


def _path_users(location: Location) -> set[Vehicle]:
    """The users of the location, if it is only a footway or a cycle track, or only such lanes of a road."""
    for named in (location.values("carriageway"), _lanes_named(location)):
        if named and named <= _PATH_LANES.keys():
            return {_PATH_LANES[each] for each in named}
    return set()


def _affected(facts: Part, location: Location, warnings: list[str]) -> frozenset[Vehicle]:
    traffic = facts.texts("applicableForTrafficType")
    if traffic and _TRAFFIC_LIKE_OURS.isdisjoint(traffic):
        return frozenset()
    affected = vehicles.matching(
        facts.all("forVehiclesWithCharacteristicsOf"),
        is_limit=facts.text(_MANAGEMENT) in _LIMITS,
        warnings=warnings,
    )
    return affected & users if (users := _path_users(location)) else affected


def _lanes(part: Part) -> _Lanes:
    return _Lanes(
        part.number("numberOfOperationalLanes", _MOST_LANES),
        part.number("numberOfLanesRestricted", _MOST_LANES),
    )


def _speed_limit_kmh(facts: Part, warnings: list[str]) -> float | None:
    text = facts.text("temporarySpeedLimit")
    return record_effects.speed_limit(text, "temporarySpeedLimit", warnings).speed_kmh if text else None


def _closed_places(
    facts: Part,
    location: Location,
    validity: Validity,
    lanes: _Lanes,
    local_lanes: list[_Lanes],
    only_for: tuple[Vehicle, ...],
) -> Sequence[LocationPart]:
    """The places that the record closes. An event has one effect, so these outweigh any that it narrows."""
    management = facts.text(_MANAGEMENT)
    if (
        management in _CLOSURES
        or (management in _LIMITS and only_for)
        or (management == "overnightClosures" and _says_which_hours(validity))
        or facts.text("trafficConstrictionType") in _BLOCKAGES
        or facts.text("drivingConditionType") == "impassable"
        or (
            not _LANE_CLOSURES.isdisjoint((management, facts.text("trafficConstrictionType")))
            and _path_users(location)
        )
    ):
        return location.places
    if management == "overnightClosures":
        return ()
    shuts_carriageway = (management == "carriagewayClosures" and not _is_off_the_lanes(location)) or (
        management == "doNotUseSpecifiedLanesOrCarriageways" and _lanes_named(location) <= {_ALL_LANES}
    )
    is_shut = (
        lanes.all_shut
        or (shuts_carriageway and (not lanes.open or bool(only_for)))
        or (facts.number("capacityRemaining", 1_000) == 0 and not lanes.open and lanes.restricted != 0)
    )
    return [
        place
        for place, local in zip(location.places, local_lanes, strict=True)
        if local.all_shut or (is_shut and not local.open)
    ]


def _says_which_hours(validity: Validity) -> bool:
    if validity.schedule:
        return True
    return bool(validity.start and validity.end and validity.end - validity.start <= timedelta(days=1))


def _misses_the_side_road(location: Location, closed: Sequence[LocationPart]) -> bool:
    """Whether a slip road is given only as a point.

    That marks its junction, where the nearest road is as likely to be the motorway.
    """
    ways = location.values("carriageway")
    return bool(ways) and ways <= _SIDE_ROADS and not any(place.lines or place.polygons for place in closed)


def _narrows(facts: Part, location: Location, lanes: list[_Lanes]) -> bool:
    is_restricted = any(each.restricted for each in lanes)
    if _is_off_the_lanes(location):
        original = facts.number("originalNumberOfLanes", _MOST_LANES)
        return is_restricted and not (original and (lanes[0].open or 0) >= original)
    if is_restricted:
        return True
    return (
        facts.text(_MANAGEMENT) in _NARROWINGS
        or facts.text("trafficConstrictionType") in _NARROWINGS
        or 0 < (facts.number("capacityRemaining", 1_000) or 0) < 100
        or 0 < (lanes[0].open or 0) < (facts.number("originalNumberOfLanes", _MOST_LANES) or 0)
    )


def _is_off_the_lanes(location: Location) -> bool:
    named = _lanes_named(location)
    return bool(named) and named <= _VERGES


def _lanes_named(location: Location) -> set[str]:
    return location.values("lane", "laneUsage", "laneNumber")
