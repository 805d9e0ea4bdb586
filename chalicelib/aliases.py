"""Names that a release offered, and that have since moved or been replaced. Waypost itself uses none of them.

An import hook serves them, so nothing is loaded for an old module or name until a program asks for it.
"""

from __future__ import annotations

import inspect
import sys
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

    from chalicelib.api.http import Reply, Request
    from chalicelib.documents.tmf.attributes import Schema
    from chalicelib.documents.tmf.dialect import Dialect, Release
    from chalicelib.documents.tmf.resources import Resource
    from chalicelib.errors import WaypostError
    from chalicelib.messaging.queues import Envelope
    from chalicelib.net.client import Client
    from chalicelib.places.model import Json, Task
    from chalicelib.places.records import Etags, Record, Repository
    from chalicelib.places.search import Query
    from chalicelib.store.items import Item, ItemType
    from chalicelib.traffic.live import Traffic
    from chalicelib.traffic.model import Event
    from chalicelib.traffic.snapshot import TrafficSnapshot

# Modules are under `chalicelib`. There are five forms:
#   old module                    -> module
#   old module:old name           -> module:name
#   module:name(old argument)     -> argument
#   module:class.old attribute    -> attribute
#   module:class.old method       -> module:function, which takes the object first
ALIASES: dict[str, str] = {
    "api.caching": "api.http",
    "api.cors": "api.dispatch",
    "api.cors:preflight": "api.dispatch:cors_preflight",
    "api.cors:shared": "api.dispatch:with_cors_headers",
    "api.dynnav.drawings": "api.dynnav.route_documents",
    "api.dynnav.ends": "api.dynnav.trips",
    "api.dynnav.linked_places": "api.dynnav.links",
    "api.dynnav.linked_places:follow": "api.dynnav.links:follow_place_link",
    "api.dynnav.linked_places:links_in": "api.dynnav.links:place_links_in",
    "api.dynnav.regions": "api.dynnav.areas",
    "api.dynnav.subscriptions:write_notification": "documents.dynnav:write_notification",
    "api.gateway:Service": "api.gateway:ChaliceApp",
    "api.http:GEOJSON": "documents.wire:GEOJSON",
    "api.http:JSON": "documents.wire:JSON",
    "api.http:MAX_BODY_BYTES": "documents.wire:MAX_BODY_BYTES",
    "api.http:XML": "documents.wire:XML",
    "api.http:json_bytes": "documents.wire:json_bytes",
    "api.http:url_of": "documents.wire:url_of",
    "api.oma:Content": "documents.oma:Content",
    "api.oma:Document": "documents.oma:Document",
    "api.oma:FORMATS": "documents.oma:FORMATS",
    "api.oma:link": "documents.oma:link",
    "api.receivers": "receivers",
    "api.routing:check_id": "documents.wire:check_id",
    "api.tmf.attributes": "documents.tmf.attributes",
    "api.tmf.attributes:read": "aliases:read_attributes",
    "api.tmf.attributes:shown": "aliases:shown",
    "api.tmf.dialect": "documents.tmf.dialect",
    "api.tmf.events": "documents.tmf.events",
    "api.tmf.events:read_query": "documents.tmf.queries:read_query",
    "api.tmf.lists:read_conditions": "aliases:read_conditions",
    "api.tmf.location_documents": "documents.tmf.location_documents",
    "api.tmf.location_documents:read_change": "aliases:read_location_change",
    "api.tmf.location_documents:read_edit": "aliases:read_location_edit",
    "api.tmf.location_documents:read_reference_or_value": "aliases:read_location_or_reference",
    "api.tmf.location_documents:read_value": "aliases:read_location",
    "api.tmf.location_documents:write": "aliases:write_location",
    "api.tmf.patch_queries": "api.tmf.patching",
    "api.tmf.points": "documents.tmf.points",
    "api.tmf.points:read_points": "aliases:read_points",
    "api.tmf.resources": "documents.tmf.resources",
    "api.tmf.site_documents": "documents.tmf.site_documents",
    "api.tmf.site_documents:read": "aliases:read_site",
    "api.tmf.task_documents": "documents.tmf.task_documents",
    "api.tmf.task_documents:read_locating": "aliases:read_locating",
    "api.tmf.task_documents:read_relation": "aliases:read_relation",
    "cli.bulk": "bulk",
    "cli.bulk.cells": "bulk.cells",
    "cli.bulk.columns": "bulk.columns",
    "cli.bulk.columns:Path": "bulk.columns:ColumnPath",
    "cli.bulk.commands": "cli.import_export",
    "cli.bulk.coordinates": "bulk.coordinates",
    "cli.bulk.decoding": "bulk.readers.decoding",
    "cli.bulk.delimited": "bulk.readers.delimited",
    "cli.bulk.documents": "bulk.documents",
    "cli.bulk.entries": "bulk.entries",
    "cli.bulk.features": "bulk.readers.features",
    "cli.bulk.geometry": "bulk.geometry",
    "cli.bulk.kinds": "bulk.resource_types",
    "cli.bulk.kinds:Kind": "bulk.resource_types:ResourceType",
    "cli.bulk.loading": "bulk.loading",
    "cli.bulk.matching": "bulk.matching",
    "cli.bulk.output": "bulk.output",
    "cli.bulk.reading": "bulk.reading",
    "cli.bulk.rows": "bulk.rows",
    "cli.bulk.service": "bulk.resource_client",
    "cli.bulk.service:Service": "bulk.resource_client:ResourceClient",
    "cli.bulk.workbook": "bulk.readers.workbook",
    "cli.bulk.writing": "bulk.writing",
    "cli.listener": "cli.tour",
    "cli.remote": "client.remote",
    "cli.terminal": "client.terminal",
    "documents.tmf.dialect:Release.write_error": "aliases:write_release_error",
    "documents.tmf.resources:Resource(shelf)": "repository",
    "documents.tmf.resources:Resource.shelf": "repository",
    "fleet.things:report(sighting)": "fix",
    "geo.crowding": "geo.planar",
    "geo.tracing": "geo.overlay",
    "local.framing": "local.server",
    "local.restoring": "local.journal",
    "local.touched": "local.journal",
    "locating.devices": "locating.camara",
    "locating.gml": "locating.pidf",
    "maps.affected.alongside": "maps.affected.lines",
    "maps.affected.following": "maps.affected.lines",
    "maps.affected.stretches:affected_stretches(gazetteer)": "road_index",
    "maps.building.gazetteer": "maps.building.road_index",
    "maps.building.gazetteer:write_gazetteer": "maps.building.road_index:write_road_index",
    "maps.bundle:DIRECTORY": "maps.bundle:GEOCODER",
    "maps.bundle:GAZETTEER": "maps.bundle:ROAD_INDEX",
    "maps.current:RoadMap(open_directory)": "open_geocoder",
    "maps.current:RoadMap.directory": "geocoder",
    "maps.current:RoadMap.open_directory": "open_geocoder",
    "maps.directory": "maps.geocoder",
    "maps.directory.addresses": "maps.geocoder.addresses",
    "maps.directory.areas": "maps.geocoder.areas",
    "maps.directory.boxes": "maps.geocoder.boxes",
    "maps.directory.build": "maps.geocoder.build",
    "maps.directory.build:write_directory": "maps.geocoder.build:write_geocoder",
    "maps.directory.candidates": "maps.geocoder.candidates",
    "maps.directory.categories": "maps.geocoder.categories",
    "maps.directory.countries": "maps.geocoder.countries",
    "maps.directory.features": "maps.geocoder.features",
    "maps.directory.lookup": "maps.geocoder.lookup",
    "maps.directory.lookup:Directory": "maps.geocoder.lookup:Geocoder",
    "maps.directory.model": "maps.geocoder.model",
    "maps.directory.numbers": "maps.geocoder.numbers",
    "maps.directory.places": "maps.geocoder.localities",
    "maps.directory.places:Place": "maps.geocoder.localities:Locality",
    "maps.directory.places:Places": "maps.geocoder.localities:Localities",
    "maps.directory.pois": "maps.geocoder.pois",
    "maps.directory.schema": "maps.geocoder.schema",
    "maps.directory.spelling": "maps.geocoder.spelling",
    "maps.directory.surroundings": "maps.geocoder.surroundings",
    "maps.directory.twins": "maps.geocoder.twins",
    "maps.drawing:block_near(gazetteer)": "road_index",
    "maps.drawing:draw_tile(gazetteer)": "road_index",
    "maps.drawing:first_view(gazetteer)": "road_index",
    "maps.embedded:EmbeddedEngine(gazetteer)": "road_index",
    "maps.ends:ends_to_try(gazetteer)": "road_index",
    "maps.gazetteer": "maps.road_index",
    "maps.gazetteer:Gazetteer": "maps.road_index:RoadIndex",
    "maps.gazetteer:GazetteerFile": "maps.road_index:RoadIndexFile",
    "maps.joining": "maps.ends",
    "maps.matching.itinerary": "maps.matching.viterbi",
    "maps.matching.itinerary:Itinerary": "maps.matching.viterbi:Hypothesis",
    "maps.matching.network:Network(gazetteer)": "road_index",
    "maps.matching.pacing": "maps.matching.travel_times",
    "maps.matching.pacing:Pacer": "maps.matching.travel_times:PathBuilder",
    "maps.matching.sightings": "maps.matching.candidates",
    "maps.matching.sightings:Sighting": "maps.matching.candidates:Candidates",
    "maps.matching.sightings:sight": "maps.matching.candidates:find_candidates",
    "maps.matching.viterbi:LegSearch.extend(itineraries)": "hypotheses",
    "maps.matching.viterbi:begin(sighting)": "candidates",
    "maps.matching.viterbi:cheapest(itineraries)": "hypotheses",
    "maps.overlay:Overlay(gazetteer)": "road_index",
    "maps.remote.engine:RemoteEngine(gazetteer)": "road_index",
    "maps.remote.engine:reach(gazetteer)": "road_index",
    "maps.remote.identity:located(gazetteer)": "road_index",
    "maps.remote.identity:traced(gazetteer)": "road_index",
    "maps.remote.obstacles:Obstacles(gazetteer)": "road_index",
    "maps.remote.parts": "maps.parts",
    "maps.remote.service": "maps.remote.client",
    "maps.remote.service:Service": "maps.remote.client:ValhallaClient",
    "maps.remote.sheets": "maps.road_index_shards",
    "maps.remote.sheets:SHEET_INDEX": "maps.road_index_shards:SHARD_INDEX",
    "maps.remote.sheets:Sheets": "maps.road_index_shards:ShardedRoadIndex",
    "maps.remote.sheets:sheet_name": "maps.road_index_shards:shard_name",
    "maps.remote.survey": "maps.remote.engine",
    "maps.roads:Path": "maps.roads:RoadPath",
    "maps.router:Router(gazetteer)": "road_index",
    "maps.router:Router.gazetteer": "road_index",
    "maps.search:Search(gazetteer)": "road_index",
    "maps.search:Search.gazetteer": "road_index",
    "maps.snapping:snaps(gazetteer)": "road_index",
    "maps.tracing:trace(gazetteer)": "road_index",
    "navigation.app_resources:create(notice)": "message",
    "navigation.app_resources:update(notice_of)": "message_for",
    "navigation.off_map": "navigation.passing_times",
    "navigation.off_map:spans": "navigation.passing_times:off_map_spans_in_force",
    "navigation.owned": "navigation.app_resources",
    "navigation.partial": "navigation.route_views",
    "navigation.passing_times:off_map_spans_in_force(picture)": "traffic",
    "navigation.planning:Planner(picture)": "traffic",
    "navigation.planning:Planner.picture": "traffic",
    "navigation.rerouting:refreshed(picture)": "traffic",
    "navigation.subscriptions:trip_news": "navigation.subscriptions:changed_targets",
    "navigation.summary": "navigation.route_views",
    "navigation.trip:Holdup": "navigation.trip:Disruption",
    "navigation.trip:Place": "navigation.trip:TripPoint",
    "navigation.trips:LAYER": "navigation.trip_store:LAYER",
    "navigation.trips:notice_of_edit": "navigation.trips:message_for_edit",
    "navigation.watch": "navigation.rerouting",
    "navigation.watch:news": "navigation.rerouting:change_message",
    "net.addresses": "net.urls",
    "net.wire": "net.client",
    "notify.backoff": "notify.sending",
    "notify.backoff:RETRY_PERIOD": "notify.deliveries:RETRY_PERIOD",
    "notify.backoff:wait_for_room": "notify.concurrency:wait_for_room",
    "notify.deliveries:TIMEOUT_S": "notify.sending:TIMEOUT_S",
    "notify.deliveries:attempt": "notify.sending:attempt",
    "notify.history": "notify.deliveries",
    "notify.shares": "notify.concurrency",
    "notify.shares:SLOT_LIFE": "notify.concurrency:LEASE_LIFE",
    "notify.shares:turn": "notify.concurrency:permit",
    "notify.signing": "notify.sending",
    "notify.signing:new_secret": "notify.deliveries:new_secret",
    "places.calendar_days": "places.calendars",
    "places.calendar_hours": "places.calendars",
    "places.calendar_zones": "places.calendars",
    "places.filters:Path": "places.filters:AttributePath",
    "places.finding": "fleet.locate_task",
    "places.finding:work": "aliases:locate",
    "places.hubs:Listening": "places.hubs:HubRequest",
    "places.locations:GEOMETRY_TYPES": "places.model:GEOMETRY_TYPES",
    "places.locations:WGS84": "places.codec:WGS84",
    "places.locations:create": "aliases:create_location",
    "places.locations:geojson_of": "aliases:geojson_of",
    "places.locations:geometry_type_of": "aliases:geometry_type_of",
    "places.locations:update": "aliases:update_location",
    "places.records:Json": "places.model:Json",
    "places.records:Shelf": "places.records:Repository",
    "places.relating": "places.relation_task",
    "places.relating:work": "aliases:relate",
    "places.search:Search(shelf)": "repository",
    "places.search:Search.shelf": "repository",
    "places.sites:ADDRESS": "places.codec:ADDRESS",
    "places.sites:FOUND": "places.codec:FOUND",
    "places.sites:LOCATION": "places.codec:LOCATION",
    "places.sites:OTHER": "places.codec:OTHER",
    "places.sites:PLACES": "places.codec:PLACES",
    "places.sites:STORED": "places.codec:STORED",
    "places.sites:create": "aliases:create_site",
    "places.sites:location_of": "aliases:location_of",
    "places.sites:update": "aliases:update_site",
    "places.spatial_filters:Box.candidates(shelf)": "repository",
    "places.spatial_filters:Near.candidates(shelf)": "repository",
    "places.tasks:INPUTS": "places.codec:INPUTS",
    "places.tasks:PARTS": "places.codec:PARTS",
    "places.tasks:RESULT": "places.codec:RESULT",
    "places.tasks:enforce_deadline(shelf)": "repository",
    "places.tasks:reject": "aliases:reject_task",
    "places.tasks:run": "aliases:run_task",
    "places.tasks:start": "aliases:start_task",
    "places.things": "fleet.things",
    "places.things:SIGHTING": "fleet.things:LAST_FIX",
    "places.things:Sighting": "fleet.things:PositionFix",
    "places.things:last_sighting": "fleet.things:last_fix",
    "places.whereabouts": "places.spatial_filters",
    "store.counters": "access.quotas",
    "store.dead_letters": "messaging.dead_letters",
    "store.items:delete(notice)": "message",
    "store.items:save(notice)": "message",
    "store.kinds": "store.items",
    "store.kinds:Due": "store.outbox:Due",
    "store.kinds:Kind": "store.items:ItemType",
    "store.messages": "messaging.queues",
    "store.messages:Message": "messaging.queues:Envelope",
    "store.messages:Notice": "store.outbox:OutboxMessage",
    "store.mirror:Mirror": "aliases:Mirror",
    "store.models:SlotRow": "store.models:LeaseRow",
    "store.outbox:Image": "messaging.relay:Image",
    "store.outbox:relay": "messaging.relay:relay",
    "store.outbox:snapshots": "aliases:snapshots",
    "store.recovery": "messaging.recovery",
    "store.semaphore:release(slot)": "lease",
    "store.slots": "store.semaphore",
    "store.slots:take": "store.semaphore:acquire",
    "store.timers": "messaging.timers",
    "store.timers:DUE": "messaging.messages:DUE",
    "store.timers:HORIZON": "store.outbox:HORIZON",
    "store.timers:SHARDS": "store.outbox:TIMER_SHARDS",
    "store.timers:arm": "store.outbox:arm",
    "traffic.events:region_of": "aliases:region_of",
    "traffic.feeds.datex.days": "traffic.feeds.datex.periods",
    "traffic.feeds.datex.days:Rule": "traffic.feeds.datex.periods:DayRule",
    "traffic.feeds.datex.effects:Impact": "traffic.feeds.datex.effects:LocatedEffect",
    "traffic.feeds.datex.gml": "traffic.feeds.datex.places",
    "traffic.feeds.datex.gml:read": "traffic.feeds.datex.places:read_gml",
    "traffic.feeds.datex.json_encoding": "traffic.feeds.datex.publication",
    "traffic.feeds.datex.places:Place": "traffic.feeds.datex.places:LocationPart",
    "traffic.feeds.datex.wording:Kind": "traffic.feeds.datex.wording:RecordType",
    "traffic.feeds.geometry:bearing": "traffic.feeds.direction:compass_bearing",
    "traffic.feeds.geometry:facing": "traffic.feeds.direction:facing",
    "traffic.feeds.impact": "traffic.feeds.record_effects",
    "traffic.feeds.impact:Impact": "traffic.feeds.record_effects:RecordEffect",
    "traffic.feeds.open511_schedule": "traffic.feeds.open511",
    "traffic.picture": "traffic.snapshot",
    "traffic.picture:Picture": "traffic.snapshot:TrafficSnapshot",
    "traffic.picture:current_picture": "aliases:current_picture",
    "traffic.picture:mirror": "traffic:cache",
    "traffic.picture:refresh_each": "aliases:refresh_each",
    "traffic.picture:unended_events": "aliases:unended_events",
    "traffic.reconciling:Snapshot": "traffic.reconciling:FeedContents",
    "traffic.validity": "traffic.model",
    "workers.hubs:notify_hubs": "aliases:notify_hubs",
}


class Mirror[T]:
    """Every item of a kind with shared partitions, or every event. It reads them all on each use."""

    def __init__(self, kind: ItemType[T]) -> None:
        self._kind = kind
        self.forget()

    def forget(self) -> None:
        self._items: Mapping[str, Item[T]] = {}

    def current(self) -> Mapping[str, Item[T]]:
        from chalicelib.store import items
        from chalicelib.traffic import events

        if self._kind.name == events.EVENT.name:
            found = items.get_many(self._kind, (event.id for event in events.in_order()))
        else:
            found = list(items.readable(self._kind, items.shared_rows(self._kind)))
        if (fresh := {item.key: item for item in found}) != self._items:
            self._items = fresh
        return self._items


def current_picture() -> TrafficSnapshot:
    """Every event on the whole map. `LiveTraffic` reads only what is needed."""
    from chalicelib.maps.current import current_map
    from chalicelib.store.items import Item
    from chalicelib.traffic import events
    from chalicelib.traffic.snapshot import TrafficSnapshot

    return TrafficSnapshot(
        current_map(), {each.id: Item(each.id, each, 0, ()) for each in events.in_order()}, None
    )


def unended_events() -> list[Event]:
    from chalicelib.traffic import events

    return list(events.unended())


def refresh_each[T](
    kind: ItemType[T], keys: Sequence[str], refresh: Callable[[Item[T], TrafficSnapshot], None]
) -> None:
    from chalicelib.traffic.live import refresh_all

    def once(item: Item[T], _: Traffic) -> Item[T]:
        refresh(item, current_picture())
        return item

    refresh_all(kind, keys, once)


def region_of(notice_detail: Mapping[str, Any]) -> BaseGeometry:
    from chalicelib.traffic import events

    return events.area_of(notice_detail["cells"])


def snapshots[T](kind: ItemType[T], message: Envelope) -> tuple[T | None, T | None]:
    from chalicelib.messaging import messages, relay

    return relay.before_and_after(kind, messages.ResourceChanged.of(message))


def notify_hubs(resource: Resource, message: Envelope) -> None:
    from chalicelib.messaging.messages import ResourceChanged
    from chalicelib.workers.hubs import announce_to_hubs

    announce_to_hubs(resource, ResourceChanged.of(message))


def read_conditions(request: Request) -> Query:
    from chalicelib.documents.tmf import queries

    return queries.read_conditions(request.query)


def write_release_error(release: Release, request: Request, status: int, error: WaypostError) -> Reply:
    from chalicelib.api.tmf.errors import write_error

    return write_error(request, status, error, release)


# The release passed locations, sites and tasks around in their stored form. These take and give that form.


def read_attributes(value: object, schema: Schema, path: str = "") -> Json:
    from chalicelib.documents.tmf import attributes
    from chalicelib.places import codec

    return codec.escape(attributes.read(value, schema, path))


def shown(document: Json) -> Json:
    from chalicelib.places import codec

    return codec.unescape(document)


def read_points(location: Json, path: str) -> Json:
    from chalicelib.documents.tmf import points
    from chalicelib.places import codec

    return codec.encode_location(points.read_points(location, path))


def read_location(value: object, path: str = "") -> Json:
    from chalicelib.documents.tmf import location_documents
    from chalicelib.places import codec

    return codec.encode_location(location_documents.read_value(value, path))


def read_location_or_reference(
    value: object, path: str, dialect: Dialect, *, trust_any_host: bool = False
) -> Json:
    from chalicelib.documents.tmf import location_documents
    from chalicelib.places import codec

    location = location_documents.read_reference_or_value(value, path, dialect, trust_any_host=trust_any_host)
    return codec.encode_location(location)


def read_location_edit(stored: Json, before: Json, after: object, path: str, dialect: Dialect) -> Json:
    from chalicelib.documents.tmf import location_documents
    from chalicelib.places import codec

    earlier = codec.decode_location(stored)
    return codec.encode_location(location_documents.read_edit(earlier, before, after, path, dialect))


def read_location_change(stored: Json, before: Json, after: Json, path: str = "") -> Json:
    from chalicelib.documents.tmf import location_documents
    from chalicelib.places import codec

    earlier = codec.decode_location(stored)
    return codec.encode_location(location_documents.read_change(earlier, before, after, path))


def write_location(location: Json, dialect: Dialect, *, in_full: bool = False) -> Json:
    from chalicelib.documents.tmf import location_documents
    from chalicelib.places import codec

    return location_documents.write(codec.decode_location(location), dialect, in_full=in_full)


def read_site(value: object, dialect: Dialect, stored: Record | None = None) -> Json:
    from chalicelib.documents.tmf import site_documents
    from chalicelib.places import codec

    return codec.encode_site(site_documents.read(value, dialect, stored))


def read_relation(value: object, dialect: Dialect) -> tuple[Json, str | None]:
    from chalicelib.documents.tmf import task_documents
    from chalicelib.places import codec

    task, lack = task_documents.read_relation(value, dialect)
    return codec.encode_task(task), lack


def read_locating(value: object, dialect: Dialect) -> tuple[Json, str | None]:
    from chalicelib.documents.tmf import task_documents
    from chalicelib.places import codec

    task, lack = task_documents.read_locating(value, dialect)
    return codec.encode_task(task), lack


def geojson_of(location: Json) -> Json | None:
    from chalicelib.places import codec

    return codec.decode_location(location).geojson


def geometry_type_of(location: Json) -> str:
    from chalicelib.places import codec

    return codec.decode_location(location).geometry_type


def create_location(location_id: str | None, attributes: Json) -> Record:
    from chalicelib.places import codec, locations

    return locations.add(location_id, codec.decode_location(attributes))


def update_location(location_id: str, change: Callable[[Record], Json], etags: Etags) -> Record:
    from chalicelib.places import codec, locations

    return locations.edit(location_id, lambda record: codec.decode_location(change(record)), etags)


def create_site(site_id: str | None, attributes: Json) -> Record:
    from chalicelib.places import codec, sites

    return sites.add(site_id, codec.decode_site(attributes))


def update_site(site_id: str, change: Callable[[Record], Json], etags: Etags) -> Record:
    from chalicelib.places import codec, sites

    return sites.edit(site_id, lambda record: codec.decode_site(change(record)), etags)


def location_of(site: Record) -> Json | None:
    from chalicelib.places import codec, sites

    location = sites.current_location(site)
    return codec.encode_location(location) if location else None


def start_task(shelf: Repository, attributes: Json) -> Record:
    from chalicelib.places import codec, tasks

    return tasks.submit(shelf, codec.decode_task(attributes))


def reject_task(shelf: Repository, attributes: Json, reason: str) -> Record:
    from chalicelib.places import codec, tasks

    return tasks.submit(shelf, codec.decode_task(attributes), reason)


def run_task(shelf: Repository, task_id: str, work: Callable[[Json], Json]) -> None:
    from chalicelib.places import codec, tasks

    def with_results(task: Task) -> Task:
        stored = codec.encode_task(task)
        return codec.decode_task(stored | work(stored))

    tasks.perform(shelf, task_id, with_results)


def relate(task: Json) -> Json:
    from chalicelib.places import codec, relation_task

    done = codec.encode_task(relation_task.work(codec.decode_task(task)))
    return {name: done[name] for name in ("distance", "relation", codec.PARTS)}


def locate(task: Json, client: Client) -> Json:
    from chalicelib.fleet import locate_task
    from chalicelib.places import codec

    done = locate_task.work(codec.decode_task(task | {codec.RESULT: None}), client)
    if done.result is None:
        return {"reason": done.attributes["reason"]}
    return {codec.RESULT: codec.encode_location(done.result)}


def install() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    def __init__(self) -> None:
        self._names: dict[str, list[str]] = defaultdict(list)  # what follows the colon, by module
        for key in ALIASES:
            module, _, name = key.partition(":")
            self._names[f"chalicelib.{module}"].append(name)

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname not in self._names:
            return None
        spec = PathFinder.find_spec(fullname, path)
        if spec is None or spec.origin is None:  # gone, though a folder of bytecode may be left
            spec = ModuleSpec(fullname, None, is_package=True)
        spec.loader = _Loader(fullname, spec.origin or "", self._names[fullname])
        return spec


class _Loader(SourceFileLoader):
    def __init__(self, fullname: str, path: str, names: Sequence[str]) -> None:
        super().__init__(fullname, path)
        self._names = names

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        old_module = module.__name__.partition(".")[2]
        vars(module)["__getattr__"] = partial(_resolve, old_module)
        for name in self._names:
            owner, mark, old = name.rstrip(")").rpartition("(" if "(" in name else ".")
            new = ALIASES[f"{old_module}:{name}"] if mark else ""
            if mark == "(":
                _accept_argument(module, owner, old, new)
            elif ":" in new:
                setattr(attrgetter(owner)(module), old, _as_method(new))
            elif mark:
                setattr(attrgetter(owner)(module), old, property(attrgetter(new)))


def _load(target: str) -> Any:
    home, _, attribute = target.partition(":")
    return getattr(__import__(f"chalicelib.{home}", fromlist=[attribute]), attribute)


def _as_method(target: str) -> property:
    return property(lambda self: partial(_load(target), self))


def _resolve(old_module: str, name: str) -> object:
    if target := ALIASES.get(f"{old_module}:{name}"):
        return _load(target)
    if old_module in ALIASES:
        members = vars(import_module(f"chalicelib.{ALIASES[old_module]}"))
        if name == "__all__":
            renamed = (key.partition(":")[2] for key in ALIASES if key.startswith(f"{old_module}:"))
            return [each for each in (*members, *renamed) if each.isidentifier() and not each.startswith("_")]
        if name in members and not name.startswith("__"):
            return members[name]
    raise AttributeError(f"module 'chalicelib.{old_module}' has no attribute {name!r}")


def _accept_argument(module: ModuleType, path: str, old: str, new: str) -> None:
    """Lets a function, method or constructor also take an argument by its old name."""
    *owners, name = path.split(".")
    owner: Any = getattr(module, owners[0]) if owners else module
    if isinstance(vars(owner)[name], type):
        owner, name = vars(owner)[name], "__init__"
    member = vars(owner)[name]
    function = member.__func__ if isinstance(member, classmethod) else member

    @wraps(function)
    def accepting(*arguments: Any, **named: Any) -> Any:
        if old in named:
            named[new] = named.pop(old)
        return function(*arguments, **named)

    signature = inspect.signature(function)
    added = inspect.Parameter(old, inspect.Parameter.KEYWORD_ONLY, default=None)
    vars(accepting)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), added])
    setattr(owner, name, accepting if function is member else classmethod(accepting))
