"""Open511 road events, in JSON or XML."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from chalicelib.errors import Invalid
from chalicelib.geo.shape import Shape
from chalicelib.maps.roads import Vehicle
from chalicelib.traffic.feeds import geometry, mapping, record_effects, timing
from chalicelib.traffic.feeds.context import Context
from chalicelib.traffic.feeds.direction import compass_bearing, towards
from chalicelib.traffic.feeds.mapping import first_text, listed, term
from chalicelib.traffic.feeds.open511_schedule import read_validity
from chalicelib.traffic.feeds.record_effects import RecordEffect
from chalicelib.traffic.feeds.records import Reported
from chalicelib.values import Fields

_TYPES = {
    "construction": "network conditions",
    "special event": "activity",
    "incident": "obstructions",
    "weather condition": "weather",
    "road condition": "road conditions",
}
_SUBTYPES = {
    "accident": "accident",
    "collision": "accident",
    "poor visibility": "visibility",
    "signal light failure": "facilities performance",
}
_SEVERITIES = {"minor": "slight", "moderate": "medium", "major": "severe", "severe": "very severe"}
_STATES = {
    "closed": record_effects.CLOSED,
    "some lanes closed": record_effects.LANE_CLOSED,
    "single lane alternating": record_effects.ALTERNATING,
    "all lanes open": record_effects.HARMLESS,
    "open": record_effects.HARMLESS,
}
_SYSTEM_USERS = {"sidewalk": Vehicle.PEDESTRIAN, "bikelane": Vehicle.BICYCLE}
_CLOSING_SENTENCES = {
    f"{what} {verb}closed" for what in ("road", "highway", "bridge") for verb in ("", "is ")
}
_MOST_TONNES = 200  # the format says tonnes, so a greater weight can only be in kilograms
_LIMITS = {"height": "height", "width": "width", "weight": "weight", "axle weight": "axle_weight"}
# JSON marks an extension with a plus, and XML with a namespace.
_STRETCHES = ("+closure_geography", "closure_geography", "+closure_geometry", "closure_geometry")


def record(tree: dict[str, Any], context: Context) -> Reported:
    event = Fields(tree)
    roads = listed(event, "roads", "road").children("road")
    subtypes = [
        term(each) for each in listed(event, "event_subtypes", "event_subtype").texts("event_subtype")
    ]
    headline, details = first_text(event, "headline"), first_text(event, "description")

    warnings: list[str] = []
    impacts = [_impact(road, details or "", warnings) for road in roads or [Fields({})]]
    worst = record_effects.strongest(impacts)
    hindered = [road for road, each in zip(roads, impacts, strict=False) if each.effect is worst.effect]
    bearings = {compass_bearing(first_text(road, "direction")) for road in hindered}
    is_archived = term(first_text(event, "status")) == "archived"
    with mapping.locating(is_withdrawn=is_archived):
        directed = towards(_shape(event), bearings.pop() if len(bearings) == 1 else None)

    report = record_effects.with_description(worst, details, warnings).report(
        directed.shape,
        _category(term(first_text(event, "event_type")), subtypes),
        forward_only=directed.forward_only,
        bearing=directed.bearing,
        severity=_SEVERITIES.get(term(first_text(event, "severity"))),
        description=mapping.description(
            headline,
            details,
            *map(_stretch, roads),
            ", ".join(subtypes).capitalize(),
            first_text(event, "detour"),
        ),
        validity=timing.NEVER if is_archived else read_validity(event, context.zone, warnings),
    )
    return Reported(first_text(event, "id", "url") or "", report, warnings=tuple(dict.fromkeys(warnings)))


def _category(kind: str, subtypes: list[str]) -> str:
    return next(filter(None, map(_SUBTYPES.get, subtypes)), None) or _TYPES.get(kind, "obstructions")


def _shape(event: Fields) -> Shape:
    """511 SF Bay marks an event with a point, and gives the stretch that it closes in an extension."""
    for name in filter(event.has, _STRETCHES):
        with suppress(Invalid):  # it is often left empty
            return _geometry(event.child(name))
    return _geometry(event.child("geography"))


def _geometry(where: Fields) -> Shape:
    return geometry.from_geojson(where) if where.has("type") else geometry.from_gml(where)


def _stretch(road: Fields) -> str:
    start, end = first_text(road, "from"), first_text(road, "to")
    extent = f"from {start} to {end}" if start and end else start and f"({start})"
    return " ".join(filter(None, (first_text(road, "name"), extent)))


def _impact(road: Fields, details: str, warnings: list[str]) -> RecordEffect:
    state = _state(road, details, warnings)
    systems = [
        term(each) for each in listed(road, "impacted_systems", "impacted_system").texts("impacted_system")
    ]
    if systems and "road" not in systems:
        users = (_SYSTEM_USERS[each] for each in systems if each in _SYSTEM_USERS)
        state = record_effects.closed_to(users) if state == record_effects.CLOSED else record_effects.HARMLESS
    return (
        state
        if state == record_effects.CLOSED
        else record_effects.strongest([state, *_restrictions(road, warnings)])
    )


def _state(road: Fields, details: str, warnings: list[str]) -> RecordEffect:
    stated = _STATES.get(term(first_text(road, "state")))
    stated = _state_of_lanes(road, stated) or stated
    # The state is optional, and DriveBC often gives it only as a stock sentence.
    sentences = details.split(".")
    says_closed = not _CLOSING_SENTENCES.isdisjoint(map(term, sentences))
    if stated == record_effects.CLOSED:
        if _has_lanes(road, "lanes_open"):
            warnings.append(record_effects.still_closed("it counts a lane as open"))
        return stated
    if (
        stated == record_effects.HARMLESS
        and term(first_text(road, "state")).endswith("open")
        and _has_lanes(road, "lanes_closed")
    ):
        warnings.append("it says all lanes are open, but counts a lane as closed; taken as a lane closure")
        return record_effects.LANE_CLOSED
    if stated:
        return stated
    if _has_lanes(road, "lanes_closed"):
        return record_effects.CLOSED if first_text(road, "lanes_open") == "0" else record_effects.LANE_CLOSED
    return record_effects.CLOSED if says_closed else record_effects.slowing_in(sentences)


def _has_lanes(road: Fields, name: str) -> bool:
    with suppress(Invalid):
        return road.number(name, 0, 100) > 0
    return False


def _state_of_lanes(road: Fields, stated: RecordEffect | None) -> RecordEffect | None:
    """511 SF Bay names the lanes that are shut, and may call the road closed when only one of them is."""
    lanes, status = (term(first_text(road, f"+{name}", name)) for name in ("lane_type", "lane_status"))
    is_shut = status.endswith(("closed", "blocked")) if status else stated == record_effects.CLOSED
    if not is_shut:
        return None
    if lanes.startswith("all lanes"):
        return record_effects.CLOSED
    if "lane" in lanes:
        return record_effects.LANE_CLOSED
    return (
        record_effects.HARMLESS
        if "shoulder" in lanes and stated in (record_effects.CLOSED, record_effects.LANE_CLOSED)
        else None
    )


def _restrictions(road: Fields, warnings: list[str]) -> Iterator[RecordEffect]:
    for restriction in listed(road, "restrictions", "restriction").children("restriction"):
        kind = term(first_text(restriction, "restriction_type"))
        if kind not in ("speed", *_LIMITS) or not restriction.has("value"):
            continue
        value = restriction.number("value", -1e12, 1e12)
        if kind != "speed":
            yield record_effects.limited(
                _LIMITS[kind], value / 1_000 if "weight" in kind and value > _MOST_TONNES else value, warnings
            )
        else:
            yield record_effects.speed_limit(restriction.text("value"), restriction.name("value"), warnings)
