"""The events and closures on a leg, as Mapbox writes them. Valhalla's form differs only in two names."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from chalicelib import times
from chalicelib.geo.measure import Floats
from chalicelib.navigation.route import Impact
from chalicelib.navigation.turn_by_turn import Leg, points_under
from chalicelib.traffic.model import Event

type Json = dict[str, Any]

OSRM_INDEXES, VALHALLA_INDEXES = (
    ("geometry_index_start", "geometry_index_end"),
    ("begin_shape_index", "end_shape_index"),
)

_TYPES = {
    "accident": "accident",
    "obstructions": "road_hazard",
    "activity": "planned_event",
    "road conditions": "road_hazard",
    "network performance": "congestion",
    "network conditions": "construction",
    "moving hazard": "road_hazard",
    "public transport information": "mass_transit",
    "visibility": "weather",
    "weather": "weather",
}
_IMPACTS = {
    "very slight": "low",
    "slight": "minor",
    "medium": "major",
    "severe": "major",
    "very severe": "critical",
}


def write(
    leg: Leg, marks_m: Floats, events: Mapping[str, Event], names: tuple[str, str], cuts: Sequence[int] = ()
) -> Json:
    """A leg's `closures` and `incidents`, if it has any. An incident is cut at the points `cuts`."""
    closures, incidents = [], []
    for impact in leg.impacts():
        first, last = points_under(impact, marks_m)
        if impact.speed_cap_kmh == 0:
            closures.append(dict(zip(names, (first, last), strict=True)))
        if event := events.get(impact.event_id):
            about = _about(event, impact)
            for ends in pairwise([first, *sorted({at for at in cuts if first < at < last}), last]):
                incidents.append(about | dict(zip(names, ends, strict=True)))
    return {name: found for name, found in (("closures", closures), ("incidents", incidents)) if found}


def _about(event: Event, impact: Impact) -> Json:
    report, is_closed = event.report, impact.speed_cap_kmh == 0
    moments = {
        "creation_time": event.created_at,
        "start_time": report.validity.start,
        "end_time": report.validity.end,
    }
    return {
        "id": event.id,
        "type": "road_closure" if is_closed else _TYPES.get(report.category, "miscellaneous"),
        "description": report.description or report.category.capitalize(),
        **{name: times.write_time(at.replace(microsecond=0)) for name, at in moments.items() if at},
        "impact": "critical" if is_closed else _IMPACTS.get(report.severity or "", "unknown"),
        "closed": is_closed,
        "lanes_blocked": [],
        "affected_road_names": list(event.names.roads),
    }
