"""Operators' access to traffic events, as GeoJSON."""

from collections.abc import Iterator, Sequence
from itertools import islice

from chalicelib import settings, times
from chalicelib.access.scopes import TRAFFIC_READ, TRAFFIC_WRITE
from chalicelib.api import feeds, oma, speeds
from chalicelib.api.http import NO_CONTENT, Reply, Request, fitting, json_reply, next_page
from chalicelib.api.routing import Api
from chalicelib.documents.wire import GEOJSON, json_bytes
from chalicelib.geo import planar
from chalicelib.traffic import events, geojson
from chalicelib.traffic.model import Event

MAX_PAGE = 10_000

api = Api(oma.write_error, (TRAFFIC_WRITE,))
api.include(feeds.api, speeds.api)


@api.put("/events/{event_id}", takes="TrafficEvent", gives="TrafficEvent", statuses=(200, 201))
def put_event(request: Request, event_id: str) -> Reply:
    """Create or replace an event."""
    event, is_new = events.put(event_id, geojson.read_feature(request.json), is_manual=True)
    reply = json_reply(geojson.write_event(event), 201 if is_new else 200, GEOJSON)
    return reply.with_headers({"Location": request.url} if is_new else {})


@api.get("/events/{event_id}", TRAFFIC_READ, gives="TrafficEvent")
def read_event(request: Request, event_id: str) -> Reply:
    """Read an event, whether or not it is in force."""
    return json_reply(geojson.write_event(next(_on_this_map([events.get(event_id)]))), media_type=GEOJSON)


@api.delete("/events/{event_id}")
def delete_event(request: Request, event_id: str) -> Reply:
    """Remove an event."""
    events.delete(event_id)
    return NO_CONTENT


@api.get("/events", TRAFFIC_READ, gives="TrafficEvents", parameters="bbox at source after limit")
def search_events(request: Request) -> Reply:
    """Find the events in force in a box."""
    limit = request.integer("limit", 1, MAX_PAGE, MAX_PAGE)
    at = request.parameter("at")
    in_force = events.in_force(
        planar.box(*request.box()),
        times.read_time(at, "at") if at else times.now(),
        request.parameter("source"),
        request.parameter("after"),
        at_once=min(limit + 1, 1_000),
    )
    found = list(islice(in_force, limit + 1))
    features = fitting(json_bytes(geojson.write_event(event)) for event in _on_this_map(found[:limit]))
    body = b'{"type":"FeatureCollection","features":[' + b",".join(features) + b"]}"
    rest = request.url_with(after=found[len(features) - 1].id) if len(features) < len(found) else None
    return Reply(200, body, {"Content-Type": GEOJSON, **next_page(rest)})


def _on_this_map(found: Sequence[Event]) -> Iterator[Event]:
    """The events, matched to the installed map so that `onRoad` is true to it.

    The map is opened only if it has changed.
    """
    version = (settings.map_key() or "").rpartition("/")[2]  # a key ends in the version
    if not version or all(event.map_version == version for event in found):
        return iter(found)
    from chalicelib.traffic.live import LiveTraffic

    return map(LiveTraffic().on_this_map, found)
