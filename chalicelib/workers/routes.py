"""The route worker: from a changed event to the trips and areas near it, and from those to their news."""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import batched

from chalicelib.maps.current import current_map
from chalicelib.messaging import queues
from chalicelib.messaging.queues import Envelope, Queue
from chalicelib.messaging.timers import DUE
from chalicelib.navigation import app_resources, areas, rerouting, watched_trips
from chalicelib.observability import count
from chalicelib.store import changes, spatial
from chalicelib.traffic import events, live
from chalicelib.traffic.speeds import live as live_speeds
from chalicelib.traffic.speeds import probes, typical

KEYS_PER_MESSAGE = 10

_CHANGES_PER_UPKEEP = 20  # on average: as many as are worth a new snapshot


def handle(message: Envelope) -> None:
    match message.kind:
        case "event" if DUE in message.detail:
            events.pass_boundary(message.key)
        case "event":
            _fan_out(message)
        case "speeds.round" | "speeds.live":
            _follow_speeds(message)
        case "trips":
            watched_trips.refresh(message.detail["keys"])
        case "trip":
            watched_trips.refresh([message.key])
        case "subscription":
            _attend(message)
        case "areas":
            areas.refresh(message.detail["keys"], message.detail.get("event"))
        case "area":
            areas.refresh([message.key])
        case _:
            raise ValueError(f"The route worker has no use for a {message.kind}")


def _fan_out(message: Envelope) -> None:
    if changes.LOGGED not in message.detail:
        events.log_late(message.key, message.detail)
    region = events.region_of(message.detail)
    trip_keys, area_keys = spatial.search_all(rerouting.lookup_near(region), areas.lookup_near(region))
    count("TripsNearEvents", len(trip_keys))
    count("AreasNearEvents", len(area_keys))
    _send("trips", message.key, trip_keys, {})
    _send("areas", message.key, area_keys, {"event": message.key})
    if zlib.crc32(f"{message.key} {message.version}".encode()) % _CHANGES_PER_UPKEEP == 0:
        live.keep_snapshots(events.regions_felt(message.detail))


def _follow_speeds(message: Envelope) -> None:
    if message.kind == probes.ROUND.name:
        probes.run_round(message.key)
    elif DUE in message.detail:
        live_speeds.fade(current_map(), message.key)
    else:
        changes.count_one(typical.log_of(message.key))  # its writer may not have, yet or at all
        _send("trips", message.key, rerouting.trips_near(events.region_of(message.detail)), {})


def _attend(message: Envelope) -> None:
    """A subscription has changed. It may name a hundred trips."""
    app_id, detail = message.key.partition("/")[0], message.detail
    for change in ("watched", "left"):
        keys = [app_resources.key_of(app_id, trip_id) for trip_id in detail[change]]
        if len(keys) > KEYS_PER_MESSAGE:
            for group in batched(detail[change], KEYS_PER_MESSAGE):
                part = {**detail, "watched": [], "left": [], change: group}
                queues.send(Queue.ROUTES, [(replace(message, detail=part), 0)])
        elif change == "watched":
            watched_trips.start_watching(keys, tracked=detail["tracked"])
        else:
            watched_trips.stop_watching(keys)


def _send(kind: str, cause: str, keys: Iterable[str], detail: Mapping[str, str]) -> None:
    groups = batched(sorted(keys), KEYS_PER_MESSAGE)
    queues.send(Queue.ROUTES, ((Envelope(kind, cause, detail={"keys": g, **detail}), 0) for g in groups))
