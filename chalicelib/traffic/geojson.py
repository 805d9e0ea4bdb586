"""Our own event format: a GeoJSON Feature."""

from collections.abc import Mapping
from datetime import UTC, datetime, time, tzinfo
from typing import Any

from chalicelib.errors import Invalid
from chalicelib.geo.geojson import read_geometry, write_geometry
from chalicelib.geo.shape import Shape
from chalicelib.times import read_time, write_time
from chalicelib.traffic import codes
from chalicelib.traffic.model import (
    WEEKDAYS,
    Effect,
    Event,
    Period,
    Report,
    Schedule,
    Validity,
    read_clock,
    read_zone,
)
from chalicelib.values import Fields

MAX_DESCRIPTION_CHARS = 10_000
MAX_PERIODS = 1_000
SPEEDS_KMH = (1.0, 250.0)
DELAYS_S = (1.0, 86_400.0)


def read_feature(value: object, zone: tzinfo = UTC) -> Report:
    """The report in a GeoJSON Feature. Times that name no zone are in `zone`."""
    feature = Fields(value)
    feature.choice("type", ["feature"])
    properties = feature.child("properties")
    effect = Effect(properties.choice("effect", Effect, default=Effect.NONE))
    speed_kmh, delay_s = _read_slowing(properties, effect)
    severity = properties.optional_text("severity")
    vehicles = (codes.routed_as(name, properties.name("vehicles")) for name in properties.texts("vehicles"))
    shape = read_geometry(feature.raw("geometry"), "geometry")
    forward_only, bearing = _read_direction(properties, shape)
    return Report(
        shape=shape,
        category=codes.CATEGORIES.read(properties.text("category"), properties.name("category")),
        effect=effect,
        speed_kmh=speed_kmh,
        forward_only=forward_only,
        vehicles=tuple(sorted(set(vehicles))),
        severity=severity and codes.SEVERITIES.read(severity, properties.name("severity")),
        description=properties.optional_text("description", MAX_DESCRIPTION_CHARS),
        validity=Validity(*_read_span(properties, zone), _read_schedule(properties)),
        source=properties.optional_text("source", 64),
        delay_s=delay_s,
        bearing=bearing,
    )


def write_report(event_id: str, report: Report) -> dict[str, Any]:
    validity = report.validity
    properties = {
        "category": report.category,
        "effect": report.effect,
        "speedKmh": report.speed_kmh,
        "delaySeconds": report.delay_s,
        "direction": "forward" if report.forward_only or report.bearing is not None else "both",
        "bearing": report.bearing,
        "vehicles": list(report.vehicles) or None,
        "severity": report.severity,
        "description": report.description,
        **_write_span(validity.start, validity.end),
        "schedule": validity.schedule and _write_schedule(validity.schedule),
        "source": report.source,
    }
    geometry = write_geometry(report.shape)
    return {"type": "Feature", "id": event_id, "geometry": geometry, "properties": _given(properties)}


def write_event(event: Event) -> dict[str, Any]:
    feature = write_report(event.id, event.report)
    feature["properties"] |= {
        "revision": event.revision,
        "updated": write_time(event.updated_at),
        "onRoad": bool(event.stretches),
    }
    return feature


def _read_slowing(properties: Fields, effect: Effect) -> tuple[float | None, float | None]:
    """The speed and the delay, of which at most one is given."""
    given = list(filter(properties.has, ("speedKmh", "delaySeconds")))
    if effect is Effect.NONE and given:
        raise Invalid(properties.name(given[0]), 'has no effect without "effect": "slow"')
    if effect is not Effect.SLOW:
        return None, None
    if not given:
        raise Invalid(properties.name("speedKmh"), 'is missing; "slow" needs it or delaySeconds')
    if len(given) > 1:
        raise Invalid(properties.name("delaySeconds"), "cannot be given with speedKmh; give one of them")
    if properties.has("speedKmh"):
        return properties.number("speedKmh", *SPEEDS_KMH), None
    return None, properties.number("delaySeconds", *DELAYS_S)


def _read_direction(properties: Fields, shape: Shape) -> tuple[bool, float | None]:
    """Whether lines act only as they are drawn, and the bearing of points."""
    is_forward = properties.choice("direction", ["both", "forward"], default="both") == "forward"
    if not properties.has("bearing"):
        if is_forward and not shape.lines:
            raise Invalid(
                properties.name("direction"),
                '"forward" needs a line to give the direction, or a point with a bearing',
            )
        return is_forward, None
    if not shape.points or (shape.lines and not is_forward):
        raise Invalid(
            properties.name("bearing"),
            'is for a point; draw a line in the direction of travel, with "direction": "forward"',
        )
    return bool(shape.lines), properties.number("bearing", 0, 360) % 360


def _read_span(fields: Fields, zone: tzinfo) -> tuple[datetime | None, datetime | None]:
    start, end = (
        read_time(text, fields.name(name), zone) if (text := fields.optional_text(name)) else None
        for name in ("start", "end")
    )
    if start and end and end <= start:
        raise Invalid(fields.name("end"), "must be later than start")
    return start, end


def _read_schedule(properties: Fields) -> Schedule | None:
    if not properties.has("schedule"):
        return None
    schedule = properties.child("schedule")
    zone = read_zone(schedule.text("timezone"), schedule.name("timezone"))
    periods, exceptions = (
        tuple(_read_period(period, zone) for period in schedule.children(name, MAX_PERIODS))
        for name in ("periods", "exceptions")
    )
    if not periods and not exceptions:
        raise Invalid(schedule.name("periods"), "is missing")
    return Schedule(zone.key, periods, exceptions)


def _read_period(period: Fields, zone: tzinfo) -> Period:
    if not any(map(period.has, ("start", "end", "days", "from", "to"))):
        raise Invalid(period.path, "needs at least one of: start, end, days, from, to")
    days = {_read_weekday(day, period.name("days")) for day in period.texts("days")}
    return Period(
        *_read_span(period, zone), tuple(sorted(days)), _read_clock(period, "from"), _read_clock(period, "to")
    )


def _read_weekday(text: str, field: str) -> int:
    for number, name in enumerate(WEEKDAYS):
        if len(text) >= 2 and name.startswith(text.lower()):
            return number
    raise Invalid(field, f"{text[:60]!r} is not one of: {', '.join(WEEKDAYS)}")


def _read_clock(period: Fields, name: str) -> time:
    return read_clock(period.optional_text(name) or "00:00", period.name(name))


def _write_span(start: datetime | None, end: datetime | None) -> dict[str, str | None]:
    return {"start": write_time(start) if start else None, "end": write_time(end) if end else None}


def _write_schedule(schedule: Schedule) -> dict[str, Any]:
    def write(period: Period) -> dict[str, Any]:
        daily = {
            "days": [WEEKDAYS[day] for day in period.weekdays] or None,
            "from": _write_clock(period.daily_from),
            "to": _write_clock(period.daily_to) if period.daily_to != time(0) else "24:00",
        }
        return _given(_write_span(period.start, period.end) | daily)

    return _given(
        {
            "timezone": schedule.timezone,
            "periods": [write(period) for period in schedule.periods] or None,
            "exceptions": [write(period) for period in schedule.exceptions] or None,
        }
    )


def _write_clock(clock: time) -> str:
    return clock.isoformat("seconds" if clock.second else "minutes")


def _given(members: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in members.items() if value is not None}
