"""Events (7.11 and 7.12), as tpegML road traffic messages."""

from itertools import islice

from chalicelib.access.scopes import DYNNAV
from chalicelib.api import oma
from chalicelib.api.dynnav import elements
from chalicelib.api.dynnav.links import Links
from chalicelib.api.http import Reply, Request, fitting
from chalicelib.api.routing import Api
from chalicelib.documents.oma import Content, Document
from chalicelib.documents.wire import check_id
from chalicelib.geo.shape import Line
from chalicelib.traffic import codes, events
from chalicelib.traffic.model import Effect, Event, PlaceNames, Report

MAX_POINTS = 20  # a message says where; the traffic API has the whole geometry

_COMPASS = ("north", "north east", "east", "south east", "south", "south west", "west", "north west")
_COUNTED = {"accidents", "obstructions", "activities", "moving_hazards"}

api = Api(oma.write_error, (DYNNAV,))


@api.get("/{app_id}/events", gives="eventList", parameters="eId after limit")
def list_events(request: Request, app_id: str) -> Reply:
    """List the events that have not ended, or those named by `eId`, in order of id."""
    wanted = [check_id(text.strip(), "eId") for text in request.query.get("eId", ())]
    after, limit = request.page(elements.MAX_PAGE)
    if wanted:
        found = events.get_many(sorted(each for each in wanted if each > (after or "")))
    else:
        found = list(islice(events.unended(after, at_once=limit + 1), limit + 1))
    links = Links.of(request)
    members = fitting((write_event(event, links).content for event in found[:limit]), elements.room_for)
    cursor = found[len(members) - 1].id if len(members) < len(found) else None
    return elements.list_reply(request, "eventList", {"event": members}, cursor)


@api.get("/{app_id}/events/{event_id}", gives="event")
def read_event(request: Request, app_id: str, event_id: str) -> Reply:
    """Read one event."""
    return oma.reply(request, write_event(events.get(event_id), Links.of(request)))


def write_event(event: Event, links: Links) -> Document:
    report = event.report
    message = {
        "@message_id": event.id,
        "@version_number": event.revision % 255,  # TPEG gives it a byte, and 255 cancels the message
        "@message_generation_time": elements.write_time(event.updated_at.replace(microsecond=0)),
        "@start_time": elements.write_time(report.validity.start),
        "@stop_time": elements.write_time(report.validity.end),
        "@severity_factor": report.severity or "unspecified",
        "summary": report.description,
        "location_container": {
            "@language": "English",
            "location_coordinates": _location(report, event.names),
        },
        **_what_happens(report),
    }
    return Document("event", {"road_traffic_message": message, "resourceURL": links.to("events", event.id)})


def _location(report: Report, names: PlaceNames) -> Content:
    shape = report.shape
    if shape.polygons:
        kind, points = "large area", max((rings[0] for rings in shape.polygons), key=len)
    elif shape.lines:
        kind, points = "route", tuple(point for line in shape.lines for point in line)
    else:
        kind, points = "non linked point", shape.points
    first, *rest = map(elements.write_position, _thinned(points))
    return {
        "@location_type": kind,
        "location_point": [first | {"location_descriptor": _descriptors(names) or None}, *rest],
        "direction": _direction(report),
    }


def _direction(report: Report) -> Content | None:
    if report.forward_only:
        return None
    if report.bearing is None:
        return {"@direction_type": "both ways"}
    return {"@direction_type": f"{_COMPASS[round(report.bearing / 45) % 8]}bound"}


def _descriptors(names: PlaceNames) -> list[Content]:
    kinds = {"road": names.roads, "junction with": names.cross_streets, "town": names.towns}
    return [{"@descriptor_type": kind, "@descriptor": name} for kind in kinds for name in kinds[kind]]


def _thinned(points: Line) -> Line:
    if len(points) <= MAX_POINTS:
        return points
    return tuple(points[step * (len(points) - 1) // (MAX_POINTS - 1)] for step in range(MAX_POINTS))


def _what_happens(report: Report) -> Content:
    element = codes.CATEGORY_ELEMENTS[report.category]
    content: Content = {element: {"@number_of": 1} if element in _COUNTED else {}}
    if report.effect is Effect.CLOSED:
        applies_to = [{"@vehicle_type": vehicle} for vehicle in report.vehicles] or None
        content["network_conditions"] = {
            "position": {"@position": "all driving lanes"},
            "restriction": {"@restriction": "closed", "vehicle_info": applies_to},
        }
    elif report.speed_kmh:
        content["network_performance"] = {"speed": {"@metres_per_second": round(report.speed_kmh / 3.6, 2)}}
    elif report.delay_s:
        content["network_performance"] = {"delay": {"@minutes": max(round(report.delay_s / 60), 1)}}
    return content
