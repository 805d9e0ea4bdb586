"""Laying a stage's events on a map before it is switched to, so that no request has to."""

from collections.abc import Callable
from dataclasses import replace

from chalicelib.maps.current import RoadMap
from chalicelib.store.items import Item
from chalicelib.traffic import cache, events, regions, snapshot_store
from chalicelib.traffic.model import Event
from chalicelib.traffic.speeds import typical

_REPORTED_EVERY = 25  # regions


def prepare(road_map: RoadMap, progress: Callable[[str], None] = lambda _: None) -> int:
    """Stores a snapshot of each of the map's regions that has events, and counts those.

    Writers need not stop, as the change logs cover what they do meanwhile. Running it again is quick.
    """
    names = sorted(
        {name for event in events.in_order() for name in events.regions_of(event, road_map.bounds)}
    )
    names = [name for name in names if regions.is_within(name, road_map.bounds)]
    # Writers of format 1 keep no change logs, so while they run, a snapshot only spares matching.
    is_logged = events.any_since_format_1()
    shared: dict[str, Item[Event]] = {}  # those of several regions
    for number, name in enumerate(names):
        if number % _REPORTED_EVERY == 0:
            progress(f"Matching traffic to the map: region {number + 1:,} of {len(names):,}")
        earlier = snapshot_store.read(name, road_map.version)
        copy, _ = cache.matched(
            road_map, events.in_region(name), {**(earlier.items if earlier else {}), **shared}
        )
        shared |= {
            key: item
            for key, item in copy.items.items()
            if len(events.regions_of(item.value, road_map.bounds)) > 1
        }
        snapshot_store.write(name, road_map.version, copy if is_logged else replace(copy, synced_s=0))
    typical.prepare(road_map)
    return len(names)
