"""Reads uploaded DynNav routes. Writes a route whole, partial or summarised, or as GeoJSON.

DynNav's units are kilometres, minutes, and metres a second.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any

from chalicelib.api.dynnav import elements
from chalicelib.api.dynnav.links import Links, incorrect_reference
from chalicelib.documents.oma import Content, Document, link
from chalicelib.errors import Invalid
from chalicelib.geo.shape import Position
from chalicelib.navigation import route_views
from chalicelib.navigation.route import Descriptors, Impact, Route, Timing, main_name
from chalicelib.navigation.uploads import MAX_SEGMENTS, Drawing, PartialDrawing, Replacement, Waypoint
from chalicelib.traffic import codes
from chalicelib.values import Fields

_MAX_DESCRIPTORS = 10
_MAX_NAME_CHARS = 256


def write_route(trip_id: str, route: Route, links: Links, arrival: datetime | None = None) -> Document:
    segments = [_segment(route, [number], arrival) for number in range(len(route.segments))]
    return Document(
        "route", _content(route, segments, links, arrival) | {"resourceURL": links.route(trip_id, route.id)}
    )


def write_partial(
    trip_id: str, route: Route, reference: Route, links: Links, arrival: datetime | None = None
) -> Document:
    """A route as only the segments in which it differs from its reference."""
    segments = []
    for replaced, own in route_views.differences(route, reference):
        for number in own:
            first = replaced.start + 1 if number == own[0] else None
            last = replaced.stop if number == own[-1] else None
            segments.append({"firstSegment": first, "lastSegment": last} | _segment(route, [number], arrival))
    whole = _figures(route, range(len(route.segments)))
    content = {
        "partialRouteInformation": True,
        "link": [link("ReferenceRoute", links.route(trip_id, reference.id))],
        **_content(route, segments, links, arrival),
        "fullTravellingTime": whole["travellingTime"],
        "fullDistance": whole["distance"],
        "resourceURL": links.route(trip_id, route.id),
    }
    return Document("route", content)


def write_summary(
    trip_id: str, route: Route, links: Links, url: str, arrival: datetime | None = None
) -> Document:
    """A route as its main roads and trouble spots."""
    content = _content(
        route, [_segment(route, run, arrival) for run in route_views.outline(route)], links, arrival
    )
    return Document(
        "route", content | {"link": [link("Route", links.route(trip_id, route.id))], "resourceURL": url}
    )


def write_geojson(route: Route, arrival: datetime | None = None) -> dict[str, Any]:
    features: list[dict[str, Any]] = [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": line if len(line) > 1 else line * 2},
            "properties": {
                **_figures(route, [number]),
                **_at_a_stop(route, number, arrival),
                "events": list(
                    dict.fromkeys(each.event_id for each in _events(route.timings[number].impacts))
                ),
            },
        }
        for number, line in enumerate(route.segment_lines())
    ]
    totals = _totals([feature["properties"] for feature in features])
    start = {name: value for name, value in _start_and_end(route, arrival).items() if value}
    return {"type": "FeatureCollection", **totals, **start, "features": features}


def _content(route: Route, segments: list[Content], links: Links, arrival: datetime | None) -> Content:
    return {
        **_totals(segments),
        **_start_and_end(route, arrival),
        "origin": _point(route.points[0], route.origin_descriptors or (("road", route.segments[0].name),)),
        "segment": segments,
        "events": elements.write_events(
            ((each.category, each.event_id) for each in _events(route.impacts)), links
        ),
        "clientCorrelator": route.correlator,
    }


def _start_and_end(route: Route, arrival: datetime | None) -> Content:
    return {"arrivalTime": elements.write_time(arrival), "uTurn": route.u_turn or None}


def _events(impacts: Iterable[Impact]) -> list[Impact]:
    return [impact for impact in impacts if impact.is_event]


def _segment(route: Route, numbers: Sequence[int], arrival: datetime | None) -> Content:
    """One or more consecutive segments, as one."""
    last = route.segments[numbers[-1]]
    following = [segment.name for segment in route.segments[numbers[-1] + 1 : numbers[-1] + 2]]
    others = dict.fromkeys(name for name in (*following, *last.cross_streets) if name != last.name)
    descriptors = last.descriptors or (("road", last.name), *(("junction with", name) for name in others))
    end = _point(route.points[last.last_point], descriptors)
    return {"endPoint": end, **_figures(route, numbers), **_at_a_stop(route, numbers[-1], arrival)}


def _at_a_stop(route: Route, number: int, arrival: datetime | None) -> Content:
    if not (arrival and route.segments[number].stops):
        return {}
    left_s = round(sum(timing.travel_s for timing in route.timings[number + 1 :]))
    return {"arrivalTime": elements.write_time(arrival - timedelta(seconds=left_s))}


def _figures(route: Route, numbers: Sequence[int]) -> Content:
    """The totals of some segments. Each is rounded before the sum, so that all views of a route agree."""
    segments, timings = [route.segments[n] for n in numbers], [route.timings[n] for n in numbers]
    together = Timing.of_all(timings)
    delay = sum(round(timing.delay_s / 60, 4) for timing in timings)
    return {
        "linkName": main_name(segments) or None,
        "distance": round(sum(round(timing.length_m / 1000, 4) for timing in timings), 4),
        "travellingTime": round(sum(round(timing.free_flow_s / 60, 4) for timing in timings) + delay, 4),
        "delay": round(delay, 4),
        "speed": round(together.speed_ms, 2),
        "performance": together.performance,
        "estimated": any(segment.estimated for segment in segments) or None,
        "ferry": any(segment.ferry for segment in segments) or None,
        "restriction": "; ".join(dict.fromkeys(each.stamp for each in together.impacts if each.is_ban))
        or None,
    }


def _totals(segments: list[Content]) -> Content:
    return {name: round(sum(each[name] for each in segments), 4) for name in ("travellingTime", "distance")}


def _point(position: Position, descriptors: Descriptors) -> Content:
    """A location point. It has both the schema's `descriptor_type` and the examples' `description_type`."""
    written = [
        {"@descriptor_type": kind, "@description_type": kind, "@descriptor": text}
        for kind, text in descriptors
        if text
    ]
    return elements.write_position(position) | {"location_descriptor": written}


def read_drawing(route: Fields, trip_id: str, links: Links) -> Drawing | PartialDrawing:
    """The whole or partial route that an app uploads."""
    segments = route.children("segment", MAX_SEGMENTS)
    if not segments:
        raise Invalid("segment", "is missing: a route has at least one")
    references = [each for each in route.children("link") if each.text("rel").casefold() == "referenceroute"]
    flag = "partialSegment" if route.has("partialSegment") else "partialRouteInformation"
    is_numbered = any(each.has("firstSegment") for each in (route, *segments))
    if not route.boolean(flag, default=is_numbered):
        return Drawing(_read_point(route.child("origin")), tuple(map(_read_end, segments)))
    if len(references) != 1:
        raise Invalid("link", 'a partial route needs one link with rel="ReferenceRoute"')
    target = links.read(href := references[0].text("href"))
    if target.id != trip_id or not target.route_id:
        raise incorrect_reference(href)
    origin = _read_point(route.child("origin")) if route.has("origin") else None
    return PartialDrawing(target.route_id, origin, _read_replacements(route, segments))


def _read_replacements(route: Fields, segments: list[Fields]) -> tuple[Replacement, ...]:
    """The runs of a partial route, each from a `firstSegment` to a `lastSegment`.

    With only one run, the route itself may hold those two members.
    """
    replacements, first = [], _read_number(route, "firstSegment")
    ends: list[Waypoint] = []
    for segment in segments:
        if ends and segment.has("firstSegment"):
            raise Invalid(segment.name("firstSegment"), "comes before the last one's lastSegment")
        if not (first := _read_number(segment, "firstSegment") or first):
            raise Invalid(segment.name("firstSegment"), "is missing")
        ends.append(_read_end(segment))
        holder = route if segment is segments[-1] and not segment.has("lastSegment") else segment
        if last := _read_number(holder, "lastSegment"):
            replacements.append(Replacement(first, last, tuple(ends)))
            first, ends = None, []
    if ends:
        raise Invalid(segments[-1].name("lastSegment"), "is missing")
    return tuple(replacements)


def _read_number(fields: Fields, name: str) -> int | None:
    return fields.integer(name, 1, MAX_SEGMENTS) if fields.has(name) else None


def _read_end(segment: Fields) -> Waypoint:
    return _read_point(segment.child("endPoint"), segment.optional_text("linkName", _MAX_NAME_CHARS))


def _read_point(point: Fields, link_name: str | None = None) -> Waypoint:
    descriptors = []
    for each in point.children("location_descriptor", _MAX_DESCRIPTORS):
        kind = each.optional_text("descriptor_type", 64) or each.optional_text("description_type", 64)
        if text := each.optional_text("descriptor", _MAX_NAME_CHARS):
            descriptors.append((codes.plain(kind or "unknown"), text))
    return Waypoint(elements.read_position(point), tuple(descriptors), link_name)
