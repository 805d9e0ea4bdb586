"""tpegML road traffic messages, with their codes as names or as entities."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from chalicelib.errors import Invalid
from chalicelib.geo.shape import MAX_VERTICES, Shape
from chalicelib.maps.roads import Vehicle
from chalicelib.traffic import codes
from chalicelib.traffic.codes import Table, plain
from chalicelib.traffic.feeds import mapping, record_effects, shapes, timing
from chalicelib.traffic.feeds.context import Context
from chalicelib.traffic.feeds.direction import Directed, compass_bearing, towards
from chalicelib.traffic.feeds.mapping import first_text
from chalicelib.traffic.feeds.record_effects import RecordEffect
from chalicelib.traffic.feeds.records import Reported
from chalicelib.traffic.model import Validity
from chalicelib.values import Fields

_CATEGORIES = {element: name for name, element in codes.CATEGORY_ELEMENTS.items()}
_CONSEQUENCES = ("network conditions", "network performance", "diversion advice")
_RESTRICTIONS = Table(
    49, 1, ("closed", "blocked", "contraflow", "single alternate line traffic", "narrow lane")
)
_PERFORMANCES = Table(34, 1, ("stationary traffic", "queuing traffic", "slow traffic", "heavy traffic"))
_PERFORMANCE_KMH = dict(
    zip(
        _PERFORMANCES.names,
        (mapping.STATIONARY_KMH, mapping.QUEUE_KMH, mapping.SLOW_TRAFFIC_KMH, mapping.HEAVY_TRAFFIC_KMH),
        strict=True,
    )
)
_WHOLE_ROAD = {"", "unknown", "rtm10 0", "all driving lanes", "rtm10 37", "all lanes", "carriageway"}
_PATHS = {
    **dict.fromkeys(("footpath", "footway", "pavement", "sidewalk"), Vehicle.PEDESTRIAN),
    "cycle": Vehicle.BICYCLE,
}
_OFF_THE_LANES = ("shoulder", "verge", "central reservation", *_PATHS)
_AREA, _ROUTE = {"large area", "loc1 1"}, {"route", "segment", "loc1 3"}
_FRAMED = {"framed point", "loc1 6"}
_OPPOSITE = {"opposite", "loc2 1"}
_BEARINGS = {f"loc2 {3 + step}": 45 * step for step in range(8)}
_CANCELLED_VERSION = "255"
_MOST_RADIUS_M = 100_000


def record(tree: dict[str, Any], context: Context) -> Reported:
    """Reads one road traffic message."""
    message = Fields(tree)
    warnings: list[str] = []
    validity = _validity(message, context, warnings)
    with mapping.locating(is_withdrawn=validity == timing.NEVER):
        where = next(iter(message.child("location_container").children("location_coordinates")), None)
        if where is None:
            raise Invalid("location_container", "has no coordinates")
        shape, forward_only, bearing = _directed(_shape(where), where)
    # An empty element still names a category. A cause comes before its consequences.
    named = [_CATEGORIES[name] for name in map(str.casefold, tree) if name in _CATEGORIES]
    severity = codes.SEVERITIES.find(first_text(message, "severity_factor") or "")
    summary = first_text(message, "summary")
    effect = record_effects.with_closed_paths(
        record_effects.strongest(_impacts(message, warnings)), _path_users(message), warnings
    )
    report = record_effects.with_description(effect, summary, warnings).report(
        shape,
        min(named, key=_CONSEQUENCES.__contains__, default="network conditions"),
        forward_only=forward_only,
        bearing=bearing,
        severity=None if severity == "unspecified" else severity,
        description=mapping.description(summary),
        validity=validity,
    )
    return Reported(
        first_text(message, "message_id") or "", report, bool(shape.lines), tuple(dict.fromkeys(warnings))
    )


def _validity(message: Fields, context: Context, warnings: list[str]) -> Validity:
    if first_text(message, "version_number") == _CANCELLED_VERSION:
        return timing.NEVER
    for name in ("repetitive_time", "non_repetitive_time"):
        if message.has(name):  # ignoring it would close the road round the clock
            raise Invalid(name, "is not supported")
    end = "stop_time" if message.has("stop_time") else "message_expiry_time"
    return timing.validity(
        timing.start_time(message.optional_text("start_time"), "start_time", context.zone),
        timing.end_time(message.optional_text(end), end, context.zone),
        warnings=warnings,
    )


def _shape(where: Fields) -> Shape:
    given = [
        wgs84
        for point in (where, *where.children("location_point", MAX_VERTICES))
        for wgs84 in point.children("WGS84", MAX_VERTICES)
    ]
    points = [shapes.position(each.text("longitude"), each.text("latitude"), each.path) for each in given]
    kind = _code(where, "location_type")
    if kind in _ROUTE or (kind in _FRAMED and len(points) == 2):
        return shapes.shape(lines=[points], field=where.path)
    if kind in _AREA and len(set(points)) > 2:
        return shapes.shape(polygons=[(tuple(points),)], field=where.path)
    if kind in _AREA and len(points) == 1 and given[0].has("expansion"):
        radius_m = given[0].child("expansion").number("radius_of_circle", 0, _MOST_RADIUS_M)
        if radius_m >= 1:
            return shapes.shape(polygons=[shapes.circle(points[0], radius_m)], field=where.path)
    return shapes.shape(points, field=where.path)


def _directed(shape: Shape, where: Fields) -> Directed:
    directions = {_code(each, "direction_type") for each in where.children("direction")}
    if not directions:
        return Directed(shape, True)
    if directions <= _OPPOSITE:
        return Directed(replace(shape, lines=tuple(line[::-1] for line in shape.lines)), True)
    bearings = {_BEARINGS.get(each, compass_bearing(each)) for each in directions}
    return towards(shape, bearings.pop() if len(bearings) == 1 else None)


def _impacts(message: Fields, warnings: list[str]) -> Iterator[RecordEffect]:
    for conditions in _elements(message, "network_conditions"):
        positions = [_code(each, "position") for each in _elements(conditions, "position")]
        for restriction in _elements(conditions, "restriction"):
            yield _restricted(restriction, positions or [""])
    for performance in _elements(message, "network_performance"):
        for delay in _elements(performance, "delay"):
            if delay.has(name := "minutes" if delay.has("minutes") else "delay"):
                yield record_effects.delayed(60 * delay.number(name, -1e12, 1e12), warnings)
        speeds = [each for each in _elements(performance, "speed") if each.has("metres_per_second")]
        for speed in speeds:
            yield record_effects.slowed_to(
                mapping.speed_kmh(speed.text("metres_per_second"), speed.path, 3.6)
            )
        for level in [] if speeds else _elements(performance, "performance"):
            if state := _PERFORMANCES.find(first_text(level, "network_performance") or ""):
                yield record_effects.slowed_to(_PERFORMANCE_KMH[state])


def _path_users(message: Fields) -> Iterator[Vehicle]:
    """The road users whose own part of the road is closed."""
    for conditions in _elements(message, "network_conditions"):
        names = {
            _RESTRICTIONS.find(first_text(each, "restriction") or "")
            for each in _elements(conditions, "restriction")
        }
        if not names.isdisjoint(("closed", "blocked")):
            positions = [_code(each, "position") for each in _elements(conditions, "position")]
            yield from (user for word, user in _PATHS.items() if any(word in each for each in positions))


def _restricted(restriction: Fields, positions: list[str]) -> RecordEffect:
    name = _RESTRICTIONS.find(first_text(restriction, "restriction") or "")
    if not name or all(any(place in each for place in _OFF_THE_LANES) for each in positions):
        return record_effects.HARMLESS
    if name == "single alternate line traffic":
        return record_effects.ALTERNATING
    if name not in ("closed", "blocked") or _WHOLE_ROAD.isdisjoint(positions):
        return record_effects.LANE_CLOSED
    conditions = [restriction, *_elements(restriction, "condition_status")]
    types = [info for each in conditions for info in _elements(each, "vehicle_info")]
    return (
        record_effects.closed_to(vehicle for info in types for vehicle in _vehicles(info))
        if types
        else record_effects.CLOSED
    )


def _vehicles(info: Fields) -> list[Vehicle]:
    name = codes.VEHICLE_TYPES.read(info.text("vehicle_type"), info.name("vehicle_type"))
    if name == "unknown":
        return [each for each in Vehicle if each is not Vehicle.PEDESTRIAN]
    # A ban on a kind that is routed like a common one, such as abnormal loads, does not bar the common one.
    common = {"public transport vehicle": Vehicle.BUS, "high sided vehicle": Vehicle.LORRY}.get(name, name)
    return [each for each in Vehicle if each == common]


def _elements(parent: Fields, name: str) -> list[Fields]:
    """The non-empty child elements of that name. Bare text counts as the attribute of the same name."""
    member = parent.members.get(name, [])
    return [
        Fields(each if isinstance(each, dict) else {name: each}, parent.name(name))
        for each in (member if isinstance(member, list) else [member])
        if each
    ]


def _code(element: Fields, name: str) -> str:
    """A name, or an entity such as "loc1 3" without the zeros that may pad its numbers."""
    return re.sub(r"(?<=[a-z ])0+(?=\d)", "", plain(first_text(element, name) or ""))
