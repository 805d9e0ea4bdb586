"""Waze's Closure and Incident Feed Specification, in XML or JSON."""

import re
from dataclasses import replace
from datetime import tzinfo
from typing import Any

from chalicelib.errors import Invalid
from chalicelib.geo.shape import MAX_VERTICES, Shape
from chalicelib.maps.roads import Vehicle
from chalicelib.traffic.feeds import mapping, record_effects, shapes, timing
from chalicelib.traffic.feeds.context import Context
from chalicelib.traffic.feeds.direction import NO_BEARING, compass_bearing, towards
from chalicelib.traffic.feeds.mapping import first_text, listed, term
from chalicelib.traffic.feeds.record_effects import RecordEffect
from chalicelib.traffic.feeds.records import Reported
from chalicelib.traffic.model import WEEKDAYS, Period, Validity
from chalicelib.values import Fields

# The first of these that the type and subtype contain decides.
_CATEGORIES = {
    "accident": "accident",
    "construction": "network conditions",
    "lane closed": "network conditions",
    "event": "activity",
    "jam": "network performance",
    "police": "security alert",
    "fog": "visibility",
    "weather": "weather",
    "traffic light": "facilities performance",
    "road ice": "road conditions",
    "road oil": "road conditions",
    "pot hole": "road conditions",
    "animals": "moving hazard",
    "hazard": "obstructions",
}
_SEVERITIES = {
    "minor": "slight",
    "light": "slight",
    "moderate": "medium",
    "major": "severe",
    "heavy": "severe",
    "stand still": "very severe",
}
_JAMS = {
    "jam light traffic": record_effects.HARMLESS,
    "jam moderate traffic": record_effects.slowed_to(mapping.SLOW_TRAFFIC_KMH),
    "jam heavy traffic": record_effects.slowed_to(mapping.QUEUE_KMH),
    "jam stand still traffic": record_effects.slowed_to(mapping.STATIONARY_KMH),
}
# The `mode` that SharedStreets adds to a closure. It has no other name for general traffic than "car".
_MODES = {
    "car": (Vehicle.CAR, Vehicle.LIGHT_GOODS, Vehicle.LORRY, Vehicle.MOTORBIKE),
    "bus": (Vehicle.BUS,),
    "bicycle": (Vehicle.BICYCLE,),
    "pedestrian": (Vehicle.PEDESTRIAN,),
    **dict.fromkeys(("taxi", "rideshare", "taxi rideshare"), (Vehicle.TAXI,)),
}
_DRIVING_LANES = ("", "lane", "general")
_LANE_USERS = {"sidewalk": Vehicle.PEDESTRIAN, "bike lane": Vehicle.BICYCLE}
_OFFSET = re.compile(r"T.*([+-])(\d\d):?(\d\d)$", re.ASCII)
# A schedule needs a named zone, and only whole hours have one for the bare offset.
_ZONES = {
    **{f"{hours:+03}00": timing.fixed_zone(hours) for hours in range(-12, 15) if hours},
    **dict.fromkeys(("-0330", "-0230"), "America/St_Johns"),
    "+0330": "Asia/Tehran",
    "+0430": "Asia/Kabul",
    "+0530": "Asia/Kolkata",
    "+0545": "Asia/Kathmandu",
    "+0630": "Asia/Yangon",
    "+0930": "Australia/Darwin",
    "+1030": "Australia/Adelaide",
}


def record(tree: dict[str, Any], context: Context) -> Reported:
    """Reads one incident."""
    incident = Fields(tree)
    given = first_text(incident, "id", "@id", "incident_id", "uuid")
    if isinstance(nested := incident.members.get("location"), dict):  # the earlier versions
        incident = Fields(Fields(nested).members | incident.members)
    kind, subtype = term(first_text(incident, "type")), term(first_text(incident, "subtype"))
    texts = [first_text(incident, name) for name in ("short_description", "description")]
    shape, between_ends = _shape(incident)
    direction = first_text(incident, "direction")
    directed = towards(
        shape, compass_bearing(direction), drawn_forward=term(direction) in ("", "one direction")
    )
    warnings: list[str] = []
    text = mapping.description(*texts) or ""
    effect = _for_modes(_impact(incident, kind, subtype, text, warnings), incident, warnings)
    if effect.stops_traffic and term(direction) == "one direction" and not shape.lines:
        warnings.append(NO_BEARING)
    category = next((name for word, name in _CATEGORIES.items() if word in f"{kind} {subtype}"), None)
    grade = term(first_text(incident, "severity")) or subtype.partition(" ")[2].removesuffix(" traffic")
    report = record_effects.with_description(effect, text, warnings).report(
        directed.shape,
        category or "network conditions",
        forward_only=directed.forward_only,
        bearing=directed.bearing,
        severity=_SEVERITIES.get(grade),
        description=mapping.description(first_text(incident, "street"), *texts),
        validity=_validity(incident, context.zone, warnings),
    )
    return Reported(given or "", report, between_ends, tuple(warnings))


def _shape(incident: Fields) -> tuple[Shape, bool]:
    """The incident's shape, and whether only its ends were given."""
    if incident.has("polyline") or not incident.has("latitude"):
        lines = [
            [shapes.position(lon, lat, "polyline") for lat, lon in shapes.pairs(text, "polyline")]
            for text in incident.texts("polyline", 50 * MAX_VERTICES)
        ]
        return shapes.shape(lines=lines, field="polyline"), False
    ends = [shapes.position(incident.text("longitude"), incident.text("latitude"), "location")]
    for end in (incident, *incident.children("specify_end")):
        if end.has("end_latitude"):
            ends.append(shapes.position(end.text("end_longitude"), end.text("end_latitude"), "end"))
    return shapes.shape(lines=[ends]), len(set(ends)) > 1


def _impact(incident: Fields, kind: str, subtype: str, text: str, warnings: list[str]) -> RecordEffect:
    summaries = incident.children("lane_impact")
    lanes = [
        (term(first_text(lane, "type")), term(first_text(lane, "status")))
        for each in (incident, *summaries)
        for lane in listed(each, "lanes", "lane").children("lane")
    ]
    closed = {name for name, status in lanes if status == "closed"}
    if kind.startswith("road closed") or subtype.startswith("road closed"):
        if any(name in _DRIVING_LANES and status == "open" for name, status in lanes):
            warnings.append(record_effects.still_closed("it lists a driving lane that is open"))
        return record_effects.CLOSED
    if kind == "jam" or subtype in _JAMS:  # the schema files jams under hazards
        return _JAMS.get(subtype, record_effects.slowed_to(mapping.SLOW_TRAFFIC_KMH))
    is_counted = any(
        each.has("total_closed_lanes") and each.number("total_closed_lanes", 0, 100) for each in summaries
    )
    # The list of lanes, where it names a closed one, is more exact than the subtype and the count.
    if not closed.isdisjoint(_DRIVING_LANES) if closed else ("lane closed" in subtype or is_counted):
        on_the_road = record_effects.LANE_CLOSED
    else:
        on_the_road = record_effects.slowing_in(re.split("[.,;]", text))
    return record_effects.with_closed_paths(on_the_road, filter(None, map(_LANE_USERS.get, closed)), warnings)


def _for_modes(effect: RecordEffect, incident: Fields, warnings: list[str]) -> RecordEffect:
    names = [
        term(name).removeprefix("road closed ")
        for text in incident.texts("mode")
        for name in text.split(",")
        if name.strip()
    ]
    if not names or effect not in (record_effects.CLOSED, record_effects.LANE_CLOSED):
        return effect
    if unknown := [name for name in names if name not in _MODES]:
        warnings.append(f"its mode {unknown[0][:60]!r} is unknown, so it is taken to apply to everyone")
        return effect
    return effect._replace(
        vehicles=record_effects.closed_to(each for name in names for each in _MODES[name]).vehicles
    )


def _validity(incident: Fields, zone: tzinfo, warnings: list[str]) -> Validity:
    start_name = "start_date" if incident.has("start_date") else "starttime"
    end_name = "end_date" if incident.has("end_date") else "endtime"
    start = incident.optional_text(start_name)
    weekdays: dict[Period, set[int]] = {}
    for schedule in incident.children("schedule"):
        if schedule.members and schedule.members.keys().isdisjoint((*WEEKDAYS, "everyday")):
            raise Invalid("schedule", "names no day of the week")
        for number, name in enumerate(WEEKDAYS):
            given = name if schedule.has(name) else "everyday"
            hours = ",".join(schedule.texts(given))
            for opening, closing in timing.daily_windows(hours, f"schedule.{given}"):
                weekdays.setdefault(Period(daily_from=opening, daily_to=closing), set()).add(number)
    offset = _OFFSET.search(start or "") if str(zone) == "UTC" else None
    return timing.validity(
        timing.start_time(start, start_name, zone),
        timing.end_time(incident.optional_text(end_name), end_name, zone),
        _ZONES.get("".join(offset.groups()), "UTC") if offset else str(zone),
        (replace(window, weekdays=tuple(sorted(days))) for window, days in weekdays.items()),
        warnings=warnings,
    )
