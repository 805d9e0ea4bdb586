"""The route worker: finds the trips and areas near a changed event, which it re-times and re-routes."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import batched

from chalicelib.maps.current import current_map
from chalicelib.messaging import messages
from chalicelib.messaging.messages import (
    AreaCreated,
    EventChanged,
    EventDue,
    LiveSpeedsChanged,
    LiveSpeedsDue,
    RefreshAreas,
    RefreshTrips,
    RoutesChanged,
    SpeedRoundDue,
    SubscriptionChanged,
    TripChanged,
    TripDue,
)
from chalicelib.messaging.queues import Envelope, Queue
from chalicelib.navigation import app_resources, areas, rerouting
from chalicelib.observability import count
from chalicelib.store import changes, spatial
from chalicelib.traffic import events, live
from chalicelib.traffic.speeds import live as live_speeds
from chalicelib.traffic.speeds import probes, typical

KEYS_PER_MESSAGE = 10

_CHANGES_PER_UPKEEP = 20  # on average: as many as are worth a new snapshot


def handle(message: Envelope) -> None:
    messages.dispatch(
        message,
        {
            EventChanged: find_affected,
            EventDue: start_or_end_event,
            LiveSpeedsChanged: find_slowed_trips,
            LiveSpeedsDue: fade_live_speeds,
            SpeedRoundDue: run_speed_round,
            RefreshTrips: refresh_trips,
            TripChanged: refresh_trip,
            RoutesChanged: refresh_trip,
            TripDue: refresh_trip,
            SubscriptionChanged: watch_trips,
            RefreshAreas: refresh_areas,
            AreaCreated: refresh_area,
        },
    )


def find_affected(message: EventChanged) -> None:
    """Finds the trips and areas near a changed event, and queues them a few to a message."""
    if not message.logged:
        events.log_late(message.key, message.cells)
    area = events.area_of(message.cells)
    trip_keys, area_keys = spatial.search_all(rerouting.lookup_near(area), areas.lookup_near(area))
    count("TripsNearEvents", len(trip_keys))
    count("AreasNearEvents", len(area_keys))
    messages.send(
        Queue.ROUTES, (RefreshAreas(keys, message.key, key=message.key) for keys in _chunks(area_keys))
    )
    chunks = [RefreshTrips(keys, key=message.key) for keys in _chunks(trip_keys)]
    if len(chunks) == 1:  # no more work than a message of its own would be
        refresh_trips(chunks[0])
    else:
        messages.send(Queue.ROUTES, chunks)
    if zlib.crc32(f"{message.key} {message.version}".encode()) % _CHANGES_PER_UPKEEP == 0:
        live.keep_snapshots(events.regions_felt(message.cells))


def start_or_end_event(message: EventDue) -> None:
    events.pass_boundary(message.key)


def find_slowed_trips(message: LiveSpeedsChanged) -> None:
    changes.count_one(typical.log_of(message.key))  # its writer may not have, yet or at all
    trip_keys = rerouting.trips_near(events.area_of(message.cells))
    messages.send(Queue.ROUTES, (RefreshTrips(keys, key=message.key) for keys in _chunks(trip_keys)))


def fade_live_speeds(message: LiveSpeedsDue) -> None:
    live_speeds.fade(current_map(), message.key)


def run_speed_round(message: SpeedRoundDue) -> None:
    probes.run_round(message.key)


def refresh_trips(message: RefreshTrips) -> None:
    """Re-times and re-routes the watched trips among these."""
    rerouting.refresh_with_arrivals(message.trip_keys)


def refresh_trip(message: TripChanged | RoutesChanged | TripDue) -> None:
    rerouting.refresh_with_arrivals([message.key])


def watch_trips(message: SubscriptionChanged) -> None:
    """Starts and stops watching a subscription's trips. A long list is queued again in parts."""
    app_id, none = message.key.partition("/")[0], replace(message, watched_ids=[], left_ids=[])
    watched, left = (
        [app_resources.key_of(app_id, each) for each in ids]
        for ids in (message.watched_ids, message.left_ids)
    )
    if len(watched) > KEYS_PER_MESSAGE:
        messages.send(Queue.ROUTES, (replace(none, watched_ids=ids) for ids in _chunks(message.watched_ids)))
    else:
        rerouting.start_watching(watched, tracked=message.tracked)
    if len(left) > KEYS_PER_MESSAGE:
        messages.send(Queue.ROUTES, (replace(none, left_ids=ids) for ids in _chunks(message.left_ids)))
    else:
        rerouting.stop_watching(left)


def refresh_areas(message: RefreshAreas) -> None:
    areas.refresh(message.area_keys, message.event_id)


def refresh_area(message: AreaCreated) -> None:
    areas.refresh([message.key])


def _chunks(keys: Iterable[str]) -> Iterable[Sequence[str]]:
    return batched(sorted(keys), KEYS_PER_MESSAGE)
