"""Open511 road events, in JSON or XML, with their intervals and recurring schedules."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import chain, islice, pairwise
from typing import Any
from zoneinfo import ZoneInfo

from chalicelib.errors import Invalid
from chalicelib.geo.shape import Shape
from chalicelib.maps.roads import Vehicle
from chalicelib.traffic.feeds import geometry, mapping, record_effects, timing
from chalicelib.traffic.feeds.context import Context
from chalicelib.traffic.feeds.direction import compass_bearing, towards
from chalicelib.traffic.feeds.mapping import first_text, listed, term
from chalicelib.traffic.feeds.record_effects import RecordEffect
from chalicelib.traffic.feeds.records import Reported
from chalicelib.traffic.geojson import MAX_PERIODS
from chalicelib.traffic.model import Period, Validity, read_zone
from chalicelib.values import Fields, read_number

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

_DAY = timedelta(days=1)
_DAWN, _DOOM = datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)  # stand for open ends
_DATES = date(1900, 1, 3), date(9998, 12, 1)  # clear of the limits on times


def record(tree: dict[str, Any], context: Context) -> Reported:
    """Reads one event."""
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
    """The event's shape. 511 SF Bay marks it with a point, and gives the closed stretch in an extension."""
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
    """The effect by the lanes that 511 SF Bay names. It may call a road closed when only one lane is."""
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


type _Window = tuple[time, time]
type _Span = tuple[datetime, datetime]


def read_validity(event: Fields, zone: tzinfo, warnings: list[str]) -> Validity:
    """When the event applies. `zone` serves if the event names none."""
    zone, intervals_zone = _zones(event, zone)
    # Drafts of the format had a list of `schedules`, each of them a recurring one.
    schedules = [*event.children("schedule"), *listed(event, "schedules", "schedule").children("schedule")]
    intervals = [
        _interval(text, schedule.name("intervals"), intervals_zone)
        for schedule in schedules
        for text in listed(schedule, "intervals", "interval").texts("interval")
    ]
    spans = _merged(intervals) if intervals else [(_DAWN, _DOOM)]
    rules = [rule for schedule in schedules for rule in _rules(schedule)]
    special = _special_days(schedules)
    if not spans:
        warnings.append(timing.ENDS_FIRST)
        return timing.NEVER
    start, end = spans[0][0], spans[-1][1]
    if not rules and not special:
        periods = [Period(_closed(first), _closed(last)) for first, last in spans] if len(spans) > 1 else []
        return timing.validity(_closed(start), _closed(end), str(zone), periods)

    if intervals and not rules:
        rules = [Fields({})]
    recurring = chain.from_iterable(_recurring(rule, sorted(special), zone) for rule in rules)
    single = (Period(*_on(day, window, zone)) for day, windows in special.items() for window in windows)
    if not (periods := list(islice(chain(recurring, single), MAX_PERIODS + 1))):
        return timing.NEVER
    # The format allows intervals or recurrence. Given both, the event recurs within the intervals.
    return timing.validity(
        _closed(max(start, min(period.start or _DAWN for period in periods))),
        _closed(min(end, max(period.end or _DOOM for period in periods))),
        str(zone),
        periods,
        (Period(before[1], after[0]) for before, after in pairwise(spans)),
    )


def _zones(event: Fields, zone: tzinfo) -> tuple[tzinfo, tzinfo]:
    """The time zone of the event's recurring hours, and that of its intervals."""
    if event.has("timezone"):
        zone = read_zone(event.text("timezone"), "timezone")
    elif (mapping.first_text(event, "id") or "").startswith("drivebc.ca/"):
        # Against the format, its intervals are in UTC: they start when `created`, with its offset, says.
        return ZoneInfo("America/Vancouver") if str(zone) == "UTC" else zone, UTC
    return zone, zone


def _interval(text: str, field: str, zone: tzinfo) -> _Span:
    opening, slash, closing = text.partition("/")
    if not slash:
        raise Invalid(field, f"{text[:60]!r} is not an interval such as 2030-05-17T08:00/2030-05-18T17:00")
    end = timing.end_time(closing, field, zone)
    if end and closing.strip().endswith("T23:59"):  # the format cannot write 24:00
        end += timedelta(minutes=1)
    return timing.start_time(opening, field, zone) or _DAWN, end or _DOOM


def _merged(intervals: list[_Span]) -> list[_Span]:
    spans: list[_Span] = []
    for start, end in sorted(intervals):
        if spans and start <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(end, spans[-1][1])
        elif start < end:
            spans.append((start, end))
    return spans


def _rules(schedule: Fields) -> list[Fields]:
    if schedule.has("start_date"):
        return [schedule]
    return listed(schedule, "recurring_schedules", "recurring_schedule").children("recurring_schedule")


def _special_days(schedules: list[Fields]) -> dict[date, list[_Window]]:
    """The hours that replace the usual ones on some dates. No hours means not on that date."""
    special: dict[date, list[_Window]] = {}
    for schedule in schedules:
        for name in ("exception", "specific_date"):
            field = schedule.name(f"{name}s")
            for text in listed(schedule, f"{name}s", name).texts(name):
                day, _, hours = text.partition(" ")
                special.setdefault(_date(day, field), []).extend(timing.daily_windows(hours, field))
    if len(special) > MAX_PERIODS:
        raise Invalid("schedule", f"has more than {MAX_PERIODS:,} exceptions")
    return special


def _recurring(rule: Fields, excepted: list[date], zone: tzinfo) -> Iterator[Period]:
    """One period for each run of days between exceptions, which leaves the night before one whole."""
    first, last = (
        _date(rule.text(name), rule.name(name)) if rule.has(name) else None
        for name in ("start_date", "end_date")
    )
    window = (
        timing.clock(mapping.first_text(rule, "daily_start_time", "start_time") or "00:00", rule.path),
        timing.closing_clock(mapping.first_text(rule, "daily_end_time", "end_time") or "24:00", rule.path),
    )
    days = {
        round(read_number(day, rule.name("days"), 1, 7)) - 1
        for day in listed(rule, "days", "day").texts("day")
    }
    weekdays = tuple(sorted(days)) if len(days) < 7 else ()
    within = [day for day in excepted if (first or day) <= day <= (last or day)]
    firsts, lasts = [first, *(day + _DAY for day in within)], [*(day - _DAY for day in within), last]
    for start, end in zip(firsts, lasts, strict=True):
        if not (start and end and end < start):
            yield Period(
                _on(start, window, zone)[0] if start else None,
                _on(end, window, zone)[1] if end else None,
                weekdays,
                *window,
            )


def _on(day: date, window: _Window, zone: tzinfo) -> _Span:
    opening, closing = window
    return (
        datetime.combine(day, opening, zone).astimezone(UTC),
        datetime.combine(day if opening < closing else day + _DAY, closing, zone).astimezone(UTC),
    )


def _date(text: str, field: str) -> date:
    try:
        return min(max(date.fromisoformat(text[:10]), _DATES[0]), _DATES[1])
    except ValueError:
        raise Invalid(field, f"{text[:60]!r} is not a date such as 2030-05-17") from None


def _closed(moment: datetime) -> datetime | None:
    return None if moment in (_DAWN, _DOOM) else moment
