"""Reading live speeds, teaching the speed model from files, checking it, and starting again."""

import re
import time
from collections.abc import Callable
from datetime import datetime, timedelta

from chalicelib import times
from chalicelib.access.scopes import ADMIN, PROBE, TRAFFIC_READ
from chalicelib.api import oma
from chalicelib.api.http import NO_CONTENT, Reply, Request, json_reply
from chalicelib.api.routing import Api
from chalicelib.documents.wire import GEOJSON
from chalicelib.errors import Invalid
from chalicelib.geo import planar
from chalicelib.geo.shape import Position
from chalicelib.maps.current import current_map
from chalicelib.maps.roads import Vehicle
from chalicelib.traffic.live import LiveTraffic
from chalicelib.traffic.speeds import live, passages, probes, typical
from chalicelib.traffic.speeds.passages import FinishedTrip, TimedPosition
from chalicelib.values import Fields

MAX_TRIPS, MAX_POINTS = 1_000, 5_000
MAX_ROADS = 2_000

_ROUTING_S = 12  # of one request; the client sends the rest again
_CLOCK_SKEW = timedelta(minutes=5)
_SECONDS = 0.001, 1e9  # only learning judges a trip's time: a check that did would flatter the estimates
_DATE_ALONE = re.compile(r"\d{4}-?(\d\d-?\d\d|W\d\d-?\d?)([+-]\d\d:?\d\d)?", re.IGNORECASE)

api = Api(oma.write_error, (PROBE,))


@api.get("/speeds", TRAFFIC_READ, gives="LiveSpeeds", parameters="bbox limit")
def list_live_speeds(request: Request) -> Reply:
    """Find the roads in a box that are clearly slower than usual now, the worst first."""
    limit = request.integer("limit", 1, MAX_ROADS, MAX_ROADS)
    found = live.slow_roads(current_map(), planar.box(*request.box()), limit + 1)
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": road.line},
            "properties": {
                "name": road.name,
                "speedKmh": road.speed_kmh,
                "usualKmh": road.usual_kmh,
                "measured": times.write_time(road.measured_at),
            },
        }
        for road in found[:limit]
    ]
    collection = {"type": "FeatureCollection", "complete": len(found) <= limit, "features": features}
    return json_reply(collection, media_type=GEOJSON)


@api.post("/speeds/trips", takes="FinishedTrips", gives="TripsRead", statuses=(200,))
def learn_from_trips(request: Request) -> Reply:
    """Teach typical speeds from finished trips."""
    road_map = current_map()
    found, about = _each_trip(request, lambda trip: passages.of_trip(road_map, trip))
    typical.learn(road_map, (each for own in found for each in own or ()))
    return json_reply(about)


@api.post("/speeds/estimates", PROBE, TRAFFIC_READ, takes="FinishedTrips", gives="TripsRead", statuses=(200,))
def estimate_trips(request: Request) -> Reply:
    """Estimate finished trips by the typical speeds at their time of the week."""
    traffic = LiveTraffic()

    def seconds(trip: FinishedTrip) -> float:
        traffic.include([(trip.origin, trip.destination)])
        router = traffic.road_map.router.with_usual(traffic.usual_speeds(trip.start))
        path = router.routes(trip.origin, trip.destination, Vehicle.CAR, {}, count=1)[0]
        return round(
            sum(s.free_flow_s for s in traffic.at_usual_speeds(path, Vehicle.CAR, trip.start).steps), 1
        )

    found, about = _each_trip(request, seconds)
    return json_reply(about | {"seconds": found})


@api.post("/speeds/tracks", takes="Track", gives="TrackRead", statuses=(200,))
def learn_from_track(request: Request) -> Reply:
    """Teach typical speeds from one vehicle's timed positions."""
    given, road_map = Fields(request.json), current_map()
    given.raw("points")
    points = [
        TimedPosition(_position(each, ""), _time(each, "time"))
        for each in given.children("points", MAX_POINTS)
    ]
    latest = times.now() + _CLOCK_SKEW
    kept = passages.thinned([each for each in points if each.at <= latest])
    reasons = {each.at: "is in the future" for each in points if each.at > latest}
    for point, speed_kmh in passages.jumps(kept):
        reasons[point.at] = f"was reached at {speed_kmh:,.0f} km/h, too fast for a road vehicle"
    skipped = [
        {"index": number, "reason": reasons[each.at]}
        for number, each in enumerate(points)
        if each.at in reasons
    ]
    found = list(passages.of_track(road_map, kept))
    typical.learn(road_map, (each.observation(typical.FROM_A_FILE) for each in found))
    return json_reply({"roads": len({each.road.edge_id for each in found}), "skipped": skipped})


@api.delete("/speeds", ADMIN)
def forget_speeds(request: Request) -> Reply:
    """Forget all typical speeds. Live ones fade by themselves."""
    for region in typical.regions():
        probes.forget(region)
        typical.forget(region)
    return NO_CONTENT


def _each_trip[T](
    request: Request, use: Callable[[FinishedTrip], T]
) -> tuple[list[T | None], dict[str, object]]:
    """Calls `use` on as many trips as there is time for.

    Returns the results, with None for a skipped trip, and a summary.
    """
    given, deadline_s = Fields(request.json), time.monotonic() + _ROUTING_S
    given.raw("trips")
    found: list[T | None] = []
    skipped = []
    for number, each in enumerate(given.children("trips", MAX_TRIPS)):
        if found and time.monotonic() > deadline_s:
            break
        try:
            fields = Fields(each.members)
            ends = _position(fields, "from_"), _position(fields, "to_")
            if (start := _time(fields, "start", ends[0])) > times.now() + _CLOCK_SKEW:
                raise Invalid("start", f"{fields.text('start')[:60]!r} is in the future")
            found.append(use(FinishedTrip(start, *ends, fields.number("seconds", *_SECONDS))))
        except Invalid as error:
            found.append(None)
            skipped.append({"index": number, "reason": str(error)})
    return found, {"read": len(found), "skipped": skipped}


def _position(fields: Fields, prefix: str) -> Position:
    lon, lat = (fields.number(f"{prefix}{axis}", -180, 180) for axis in ("lon", "lat"))
    return Position.checked(lon, lat, fields.name(f"{prefix}lat"))


def _time(fields: Fields, name: str, local_to: Position | None = None) -> datetime:
    if _DATE_ALONE.fullmatch(text := fields.text(name)):
        raise Invalid(fields.name(name), f"{text!r} has no time of day")
    zone = [current_map().router.time_zone(local_to)] if local_to else []
    return times.read_time(text, fields.name(name), *zone)
