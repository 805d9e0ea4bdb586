"""Roadside detectors: a source's site table, matched to the map, and the live speeds that it locates."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from statistics import harmonic_mean

from chalicelib import times
from chalicelib.errors import Invalid, TooLarge
from chalicelib.maps.current import RoadMap, current_map
from chalicelib.store import items
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.traffic import regions
from chalicelib.traffic.feeds.datex.measurements import MAX_SITES
from chalicelib.traffic.feeds.records import INLINE_SITE, Site, SiteSpeed
from chalicelib.traffic.following import road_through
from chalicelib.traffic.sources import SiteCounts
from chalicelib.traffic.speeds import live, roads
from chalicelib.traffic.speeds.live import Measurement
from chalicelib.traffic.speeds.roads import Road

MAX_AGE = timedelta(minutes=15)

_STANDSTILL_KMH = 1.0  # a queue still moves, and a road at 0 would take for ever


@dataclass(frozen=True, slots=True)
class SiteTable:
    """A source's detector sites, and the roads that they were matched to."""

    sites: dict[str, Site]
    map_version: str
    roads: dict[str, tuple[Road, ...]]  # on that map, of the sites that have been matched so far

    def with_sites(self, sites: dict[str, Site]) -> "SiteTable":
        """The table with these sites. A site that has not moved keeps its roads."""
        kept = {key: found for key, found in self.roads.items() if sites.get(key) == self.sites[key]}
        return replace(self, sites=sites, roads=kept)


SITE_TABLE: ItemType[SiteTable] = ItemType("site-table", dataclass_codec(SiteTable), format=2)


def load(
    source: str,
    sites: Mapping[str, Site],
    speeds: Mapping[str, SiteSpeed | None] | None,
    *,
    replaces_table: bool,
    deadline: float,
) -> SiteCounts:
    """Stores a file's sites and reports its speeds. The caller holds the source's lease.

    Matching stops at `deadline`, on the monotonic clock, and the source's next file carries on with it.
    """
    road_map, stored = current_map(), items.get(SITE_TABLE, source)
    before = stored.value if stored else SiteTable({}, road_map.version, {})
    kept = {} if replaces_table else _lasting(before.sites, is_speed_file=speeds is not None)
    table = before.with_sites({**kept, **sites})
    if len(table.sites) > MAX_SITES:
        raise TooLarge(f"The site table would have more than the limit of {MAX_SITES:,} sites")
    fresh = _fresh(speeds or {})
    table = _matched(table, road_map, fresh, deadline)
    if table != before:
        items.save(SITE_TABLE, source, table, stored)
    if measured := list(_by_road(table, fresh)):
        live.report(source, road_map, measured)

    read = table.sites if speeds is None else speeds
    with_value = sum(speed is not None for speed in (speeds or {}).values())
    return SiteCounts(
        in_table=len(table.sites),
        read=len(read),
        with_value=with_value,
        outdated=with_value - len(fresh),
        not_in_table=sum(key not in table.sites for key in read),
        no_road=sum(table.roads.get(key) == () for key in read),
        pending=len(table.sites) - len(table.roads),
        used=sum(bool(table.roads.get(key)) for key in fresh),
    )


def forget(source: str) -> None:
    """Deletes the source's site table. The speeds that it has reported fade by themselves."""
    if stored := items.get(SITE_TABLE, source):
        items.delete(SITE_TABLE, stored)


def _lasting(sites: dict[str, Site], is_speed_file: bool) -> dict[str, Site]:
    """The sites to keep. Those that one speed file drew inline give way to those of the next."""
    return {key: site for key, site in sites.items() if not (is_speed_file and key.startswith(INLINE_SITE))}


def _fresh(speeds: Mapping[str, SiteSpeed | None]) -> dict[str, SiteSpeed]:
    """The recent speeds.

    Some agencies date a value by the end of its period, which may lie a little ahead.
    """
    now = times.now()
    return {key: speed for key, speed in speeds.items() if speed and abs(now - (speed.at or now)) <= MAX_AGE}


def _matched(table: SiteTable, road_map: RoadMap, urgent: Iterable[str], deadline: float) -> SiteTable:
    """The table with its sites matched to the map, as far as the deadline allows.

    Sites with a speed come first, and neighbours together, as the map is fetched piece by piece.
    """
    found, first = dict(table.roads) if table.map_version == road_map.version else {}, set(urgent)
    waiting = [key for key in table.sites if key not in found]
    for key in sorted(waiting, key=lambda key: (key not in first, regions.at(table.sites[key].position))):
        found[key] = _roads_at(table.sites[key], road_map)
        if time.monotonic() >= deadline:
            break
    return SiteTable(table.sites, road_map.version, found)


def _roads_at(site: Site, road_map: RoadMap) -> tuple[Road, ...]:
    try:
        if site.line is None:
            return roads.at_site(road_map, site.position, site.heading, None)
        line = road_through(site.line, site.between_ends)
        if found := roads.at_site(road_map, site.position, None, line):
            return found
        middle = Road.along(
            0, line
        )  # a short line covers too little of any edge, but says as much as a point
        return roads.at_site(road_map, middle.position, middle.heading, None)
    except (Invalid, TooLarge):  # one absurd line must not hold up the table for good
        return ()


def _by_road(table: SiteTable, speeds: Mapping[str, SiteSpeed]) -> Iterator[Measurement]:
    """One measurement per road. Sites on one road each time a part of it, so their harmonic mean is used."""
    now, known = times.now(), {}
    shared: defaultdict[int, list[SiteSpeed]] = defaultdict(list)
    for key, speed in speeds.items():
        for road in table.roads.get(key, ()):
            known[road.edge_id] = road
            shared[road.edge_id].append(speed)
    for edge_id, given in shared.items():
        speed_kmh = harmonic_mean([max(speed.speed_kmh, _STANDSTILL_KMH) for speed in given])
        yield Measurement(known[edge_id], speed_kmh, min(now, max(speed.at or now for speed in given)))
