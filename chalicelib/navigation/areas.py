"""Areas: the events in a region during a span of time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

from shapely.geometry.base import BaseGeometry

from chalicelib import times
from chalicelib.geo import planar
from chalicelib.messaging.messages import AreaChanged, AreaCreated
from chalicelib.navigation import app_resources
from chalicelib.navigation.region import Region
from chalicelib.store import items, spatial
from chalicelib.store.index import Entry
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.traffic import events
from chalicelib.traffic.live import LiveTraffic, Traffic, refresh_all
from chalicelib.traffic.model import Event

KEPT_AFTER_END = timedelta(days=1)

_LAYER = spatial.Layer("areas", finest_level=12)


class Listed(NamedTuple):
    """An event as an area lists it."""

    category: str
    event_id: str
    stamp: str


@dataclass(frozen=True, slots=True)
class Area:
    """A region and a span of time that an app asked about, with the events in them."""

    app_id: str
    id: str
    correlator: str | None
    created_at: datetime
    region: Region
    start: datetime | None
    end: datetime | None
    events: tuple[Listed, ...] = ()


def _entries(area: Area) -> set[Entry]:
    cells = spatial.entries(_LAYER, app_resources.key_of(area.app_id, area.id), area.region.geometry)
    return {app_resources.list_entry("area", area.app_id, area.id, area.created_at), *cells}


def _expires(area: Area) -> datetime | None:
    return max(area.end, area.created_at) + KEPT_AFTER_END if area.end else None


AREA = ItemType("area", dataclass_codec(Area), _entries, _expires)


def create(
    app_id: str, region: Region, start: datetime | None, end: datetime | None, correlator: str | None
) -> Area:
    def make(area_id: str) -> Area:
        now = times.now()
        return _refreshed(
            Area(app_id, area_id, correlator, now, region.resolved(), start, end), LiveTraffic(), now
        )

    # As with a trip, the route worker checks again for an event that was written meanwhile.
    return app_resources.create(AREA, app_id, correlator, make, AreaCreated().outbox())


def areas_near(region: BaseGeometry) -> set[str]:
    """The keys of the areas that a change in this region may concern."""
    return spatial.search_all(lookup_near(region))[0]


def lookup_near(region: BaseGeometry) -> spatial.Lookup:
    """The spatial index query for `areas_near`."""
    return spatial.Lookup.of(_LAYER, region)


def refresh(keys: Sequence[str], event_id: str | None = None) -> None:
    """Updates the areas' lists of events. If one is named, only that is checked, as an area may be vast."""

    def refresh_one(item: items.Item[Area], traffic: Traffic) -> items.Item[Area]:
        now = times.now()
        area = _with_event(item.value, event_id, now) if event_id else _refreshed(item.value, traffic, now)
        if area == item.value:
            return item
        return items.save(AREA, item.key, area, item, AreaChanged().outbox())

    refresh_all(AREA, keys, refresh_one)


def _refreshed(area: Area, traffic: Traffic, now: datetime) -> Area:
    return _listing(area, (), (event for event, _ in traffic.meeting(area.region.geometry)), now)


def _with_event(area: Area, event_id: str, now: datetime) -> Area:
    others = (each for each in area.events if each.event_id != event_id)
    found = events.get_many([event_id])
    inside = (each for each in found if planar.meet(area.region.geometry, planar.flatten(each.report.shape)))
    return _listing(area, others, inside, now)


def _listing(area: Area, kept: Iterable[Listed], inside: Iterable[Event], now: datetime) -> Area:
    """The area with `kept` and those events that are in force before its end or, if it has none, now."""
    if area.end and area.end <= now:
        return area
    start = max(area.start or now, now)
    listed = (
        Listed(event.report.category, event.id, event.stamp)
        for event in inside
        if event.report.validity.holds_between(start, area.end or start)
    )
    return replace(area, events=tuple(sorted((*kept, *listed))))
