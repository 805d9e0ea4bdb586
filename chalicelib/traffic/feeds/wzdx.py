"""WZDx 3 and 4, and the Connected Work Zone standard that follows them: one road event to a Feature."""

from collections.abc import Iterator
from typing import Any

from chalicelib.errors import Invalid
from chalicelib.maps.roads import Vehicle
from chalicelib.traffic.feeds import geometry, mapping, record_effects, shapes, timing
from chalicelib.traffic.feeds.context import Context, snake_case
from chalicelib.traffic.feeds.direction import compass_bearing, towards
from chalicelib.traffic.feeds.mapping import first_text, term
from chalicelib.traffic.feeds.record_effects import RecordEffect
from chalicelib.traffic.feeds.records import Reported
from chalicelib.traffic.model import Validity
from chalicelib.values import Fields

_KMH_PER_MPH = 1.609344
_ALTERNATING = {"alternating one way", "alternating flow", "flagging", "temporary traffic signal"}
_OVER = {"cancelled", "canceled", "completed"}
_LOOPS = {"inner loop", "outer loop"}
_LANE_USERS = {"sidewalk": Vehicle.PEDESTRIAN, "bike lane": Vehicle.BICYCLE}
_NOT_FOR_DRIVING = (*_LANE_USERS, "shoulder", "parking", "median", "center left turn", "center turn")
_DIMENSIONS = {
    "reduced height": "height",
    "reduced width": "width",
    "reduced length": "length",
    "reduced weight": "weight",
    "gross weight limit": "weight",
    "axle load limit": "axle_weight",
}
_METRES = {"feet": 0.3048, "inches": 0.0254, "centimeters": 0.01, "meters": 1.0}
_TONNES = {"pounds": 0.00045359237, "tons": 0.90718474, "kilograms": 0.001}


def record(tree: dict[str, Any], context: Context) -> Reported:
    """Reads one road event."""
    feature = Fields(tree)
    event = feature.child("properties")
    core = event.child("core_details") if event.has("core_details") else event  # version 3 has none
    if core.has("device_type"):
        raise Invalid(core.name("device_type"), "the record is a field device, not a road event")
    warnings: list[str] = []
    validity = _validity(event, context, warnings)
    with mapping.locating(is_withdrawn=validity == timing.NEVER):
        where = feature.child("geometry")
        shape = geometry.from_geojson(where)
    between_ends = term(where.text("type")) == "multipoint" and len(shape.points) > 1
    if between_ends:
        shape = shapes.shape(lines=[shape.points])
    is_detour = _code(core, "event_type") == "detour"
    direction, text = _code(core, "direction"), first_text(core, "description", "name")
    bearing = compass_bearing(direction)
    directed = towards(
        shape,
        None if is_detour else bearing,  # a detour has the direction of the road that it replaces
        drawn_forward=bearing is not None or direction in _LOOPS,
        warnings=warnings,
    )
    effect = (
        record_effects.HARMLESS
        if is_detour
        else record_effects.with_description(_impact(event, warnings), text, warnings)
    )
    report = effect.report(
        directed.shape,
        "diversion advice" if is_detour else "network conditions",
        forward_only=directed.forward_only,
        bearing=directed.bearing,
        description=mapping.description(first_text(core, "road_names", "road_name"), text),
        validity=validity,
    )
    given = first_text(feature, "id") or first_text(event, "road_event_id", "id")
    return Reported(given or "", report, between_ends, tuple(dict.fromkeys(warnings)))


def _code(fields: Fields, *names: str) -> str:
    """A member's code in lower-case words: all-lanes-closed and AllLanesClosed give "all lanes closed"."""
    return term(snake_case((first_text(fields, *names) or "")[:100]))


def _validity(event: Fields, context: Context, warnings: list[str]) -> Validity:
    if _code(event, "event_status") in _OVER:
        return timing.NEVER
    return timing.validity(
        timing.start_time(event.optional_text("start_date"), "start_date", context.zone),
        timing.end_time(event.optional_text("end_date"), "end_date", context.zone),
        warnings=warnings,
    )


def _impact(event: Fields, warnings: list[str]) -> RecordEffect:
    lanes = [
        (_code(lane, "type", "lane_type"), _code(lane, "status", "lane_status"))
        for lane in event.children("lanes")
    ]
    on_lanes = _with_lanes(_stated_impact(_code(event, "vehicle_impact")), lanes, warnings)
    if on_lanes == record_effects.CLOSED:
        spared = {_LANE_USERS.get(kind) for kind, status in lanes if status == "open"}
        return record_effects.closed_to(set(Vehicle) - spared)
    limits = [
        *_speed_limits(event, warnings),
        *(_restriction(each, warnings) for each in _restrictions(event)),
    ]
    stopped = (
        user for name, user in _LANE_USERS.items() if {s for kind, s in lanes if kind == name} == {"closed"}
    )
    return record_effects.with_closed_paths(record_effects.strongest([on_lanes, *limits]), stopped, warnings)


def _with_lanes(
    stated: RecordEffect | None, lanes: list[tuple[str, str]], warnings: list[str]
) -> RecordEffect:
    """What happens on the driving lanes, by the summary and the list of lanes together."""
    if stated is None:
        return _impact_of_lanes(lanes)
    if stated == record_effects.CLOSED:
        return _all_closed(lanes, warnings)
    if stated == record_effects.LANE_CLOSED:
        return _some_closed(lanes, warnings)
    if stated == record_effects.HARMLESS and "closed" in _driven(lanes):
        warnings.append(
            "it says all lanes are open, but lists a closed driving lane; taken as a lane closure"
        )
        return record_effects.LANE_CLOSED
    return stated


def _all_closed(lanes: list[tuple[str, str]], warnings: list[str]) -> RecordEffect:
    if lanes and all(kind in _LANE_USERS and status == "closed" for kind, status in lanes):
        warnings.append(
            "it says all lanes are closed, but lists no driving lane; taken as open to motor traffic"
        )
        return record_effects.HARMLESS
    if any(map(_carries_traffic, _driven(lanes))):
        warnings.append(record_effects.still_closed("it lists a driving lane that is open"))
    return record_effects.CLOSED


def _some_closed(lanes: list[tuple[str, str]], warnings: list[str]) -> RecordEffect:
    listed, driven, statuses = _impact_of_lanes(lanes), _driven(lanes), {status for _, status in lanes}
    is_beside_the_road = (
        listed == record_effects.HARMLESS and "closed" in statuses and all(map(_carries_traffic, driven))
    )
    if is_beside_the_road or listed == record_effects.ALTERNATING:
        return listed
    if listed == record_effects.CLOSED and len(driven) > 1:
        warnings.append("it says some lanes are closed, but lists no open one; kept as a lane closure")
    elif driven and statuses == {"open"}:
        warnings.append("it says some lanes are closed, but lists only open ones; kept as a lane closure")
    return record_effects.LANE_CLOSED


def _driven(lanes: list[tuple[str, str]]) -> list[str]:
    """The status of each driving lane."""
    return [status for kind, status in lanes if not any(name in kind for name in _NOT_FOR_DRIVING)]


def _carries_traffic(status: str) -> bool:
    return status == "open" or status.startswith(("shift", "merge")) or status in _ALTERNATING


def _stated_impact(stated: str) -> RecordEffect | None:
    if stated == "all lanes closed":
        return record_effects.CLOSED
    if stated.startswith("some lanes closed"):
        return record_effects.LANE_CLOSED
    if stated.startswith("all lanes open"):
        return record_effects.HARMLESS
    return record_effects.ALTERNATING if stated in _ALTERNATING else None


def _impact_of_lanes(lanes: list[tuple[str, str]]) -> RecordEffect:
    """The effect by the list of lanes.

    A feed lists them all, so the road is closed if none carries traffic.
    """
    driven = _driven(lanes)
    on_shoulder = any("shoulder" in kind and status.startswith("shift") for kind, status in lanes)
    if set(driven) == {"closed"} and not on_shoulder:
        return record_effects.CLOSED
    if _ALTERNATING.intersection(driven):
        return record_effects.ALTERNATING
    is_narrowed = any(status == "closed" or status.startswith("merge") for status in driven)
    return record_effects.LANE_CLOSED if is_narrowed else record_effects.HARMLESS


def _speed_limits(event: Fields, warnings: list[str]) -> Iterator[RecordEffect]:
    for name, kmh_per_unit in (("reduced_speed_limit_kph", 1.0), ("reduced_speed_limit", _KMH_PER_MPH)):
        if event.has(name):
            limit = record_effects.speed_limit(event.text(name), event.name(name), warnings, kmh_per_unit)
            if limit.speed_kmh:
                yield limit
                return


def _restrictions(event: Fields) -> list[Fields]:
    """The event's restrictions. Version 3 gives only their names."""
    given = event.members.get("restrictions", [])
    return [
        Fields(each if isinstance(each, dict) else {"type": each}, event.name("restrictions"))
        for each in (given if isinstance(given, list) else [given])
    ]


def _restriction(restriction: Fields, warnings: list[str]) -> RecordEffect:
    kind = _code(restriction, "type")
    if kind == "no trucks":
        return record_effects.closed_to([Vehicle.LORRY])
    if kind == "local access only":
        return record_effects.LOCAL_ACCESS
    dimension = _DIMENSIONS.get(kind, "")
    factor = (_TONNES if "weight" in dimension else _METRES).get(term(first_text(restriction, "unit")))
    if dimension and factor and restriction.has("value"):
        return record_effects.limited(dimension, restriction.number("value", -1e12, 1e12) * factor, warnings)
    if dimension and restriction.has("value"):
        warnings.append(f"its {term(dimension)} limit has no known unit, and is ignored")
    return record_effects.HARMLESS
