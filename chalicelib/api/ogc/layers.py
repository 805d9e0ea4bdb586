"""Sites, locations, events and things as GIS layers.

QGIS takes a layer's fields and geometry type from its first few features. So each layer has one geometry
type, and all its features have the same flat properties.
"""

import json
import time
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum
from functools import partial
from typing import NamedTuple, Protocol

import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib import times
from chalicelib.access.scopes import LOCATE, PLACES_READ, TRAFFIC_READ
from chalicelib.api.tmf.lists import read_cursor, write_cursor
from chalicelib.fleet import things
from chalicelib.fleet.things import LastSeen, ThingFilter
from chalicelib.geo import planar
from chalicelib.geo.shape import Bounds, Shape
from chalicelib.places import sites
from chalicelib.places.filters import AttributePath, Filter
from chalicelib.places.locations import LOCATIONS
from chalicelib.places.model import Json
from chalicelib.places.records import Record, Repository, moment_of
from chalicelib.places.search import MOST_READ, Query, Search
from chalicelib.places.spatial_filters import Box
from chalicelib.store import index, items, spatial
from chalicelib.traffic import events, geojson
from chalicelib.traffic.model import Event

_SAMPLED_RECORDS = 50  # the oldest, whose own attributes become columns
_MOST_OWN_COLUMNS = 100
_MOST_THINGS_IN_EXTENT = 1_000
_LONGEST_SCAN_S = 15

_ADDRESS_COLUMNS = ("streetName", "streetNr", "postcode", "city", "country")
_EVENT_COLUMNS = (
    "category",
    "effect",
    "speedKmh",
    "delaySeconds",
    "direction",
    "bearing",
    "vehicles",
    "severity",
    "description",
    "start",
    "end",
    "schedule",
    "source",
    "updated",
)
_GEOMETRY_MEMBERS = ("geoJson", "geometry", "geometryType", "spatialRef", "bbox")


class GeometryType(StrEnum):
    POINTS = "Point"
    LINES = "LineString"
    POLYGONS = "Polygon"


class Feature(NamedTuple):
    id: str
    geometry: Json | None
    properties: Json
    cursor: str = ""  # of the page that follows it


class Interval(NamedTuple):
    """A span of time that includes both ends. None leaves an end open."""

    start: datetime | None = None
    end: datetime | None = None


class FeatureQuery(NamedTuple):
    box: Box | None
    interval: Interval
    equal: Mapping[str, str]  # by property
    cursor: str | None
    limit: int


class FeaturePage(NamedTuple):
    features: Iterable[Feature]
    cursor: str | None  # if more may follow
    total: int | None = None


class Source(Hashable, Protocol):
    """Where a layer's features are stored."""

    @property
    def scope(self) -> str: ...
    @property
    def filters(self) -> Sequence[str]: ...
    def extent(self) -> Bounds | None: ...
    def page(self, geometry_type: GeometryType, query: FeatureQuery) -> FeaturePage: ...
    def find(self, geometry_type: GeometryType, feature_id: str) -> Feature | None: ...


@dataclass(frozen=True, slots=True)
class _CentreInBox(Box):
    def measure(self, records: Sequence[Record]) -> list[tuple[Record, float | None]]:
        box = self.flattened()
        centres = ((each, _centre(each.shape)) for each in records if each.shape)
        return [(each, None) for each, centre in centres if planar.meet(box, shapely.Point(centre))]


@dataclass(frozen=True, slots=True)
class _Records:
    """Sites or locations, through the TM Forum lists' query engine."""

    repository: Repository
    filters: Sequence[str]
    standard_columns: Callable[[Record], Json]
    scope: str = PLACES_READ

    def extent(self) -> Bounds | None:
        return spatial.extent(self.repository.layer)

    def page(self, geometry_type: GeometryType, query: FeatureQuery) -> FeaturePage:
        filters = [Filter((name,), "eq", (value,)) for name, value in query.equal.items()]
        terms: dict[AttributePath, str] = {(name,): name for name in self.filters}
        where = query.box
        if self._shows_centres(geometry_type):
            where = where and _CentreInBox(where.west, where.south, where.east, where.north)
        else:
            classes = f"GeoJson{geometry_type}", f"GeoJsonMulti{geometry_type}"
            filters.append(Filter(("class",), "eq", classes))
            terms |= {("class",): "class"} if self.repository is LOCATIONS else {}
        wanted = Query(filters, where, limit=query.limit, terms=terms)
        wanted = replace(wanted, after=read_cursor(query.cursor, wanted))
        deadline_s = time.monotonic() + _LONGEST_SCAN_S
        page = Search(self.repository, wanted, self._searchable).page()
        while not page.matches and page.next_after and time.monotonic() < deadline_s:
            page = Search(self.repository, replace(wanted, after=page.next_after), self._searchable).page()
        write = partial(self._feature, geometry_type, self._own_columns() if page.matches else [])
        features = (
            write(each.packed.unpack().value)._replace(cursor=write_cursor(each.order))
            for each in page.matches
        )
        return FeaturePage(features, write_cursor(page.next_after) if page.next_after else None, page.total)

    def find(self, geometry_type: GeometryType, feature_id: str) -> Feature | None:
        record = self.repository.find(feature_id)
        feature = record and self._feature(geometry_type, self._own_columns(), record)
        return feature if feature and (feature.geometry or self._shows_centres(geometry_type)) else None

    def _shows_centres(self, geometry_type: GeometryType) -> bool:
        return self.repository is sites.SITES and geometry_type is GeometryType.POINTS

    def _searchable(self, record: Record) -> Json:
        return self.standard_columns(record) | {
            "class": record.geojson and f"GeoJson{record.geojson['type']}"
        }

    def _own_attributes(self, record: Record) -> Json:
        hidden = {*self.standard_columns(record), *_GEOMETRY_MEMBERS, "@type"}
        return {name: value for name, value in record.client_attributes.items() if name not in hidden}

    def _own_columns(self) -> list[str]:
        """Returns the clients' attributes that become columns.

        GDAL ignores case, so no two differ only in that.
        """
        columns: dict[str, str] = {}
        keys, _ = index.page(self.repository.list_name(), None, _SAMPLED_RECORDS)
        sample = (item.value for item in items.get_many(self.repository.kind, keys))
        for record in sorted(sample, key=lambda each: (each.created_us, each.id)):
            taken = {name.casefold() for name in (*self.standard_columns(record), "id", "changed", "other")}
            for name, value in self._own_attributes(record).items():
                if name.casefold() not in taken and not isinstance(value, dict | list):
                    columns.setdefault(name.casefold(), name)
        return list(columns.values())[:_MOST_OWN_COLUMNS]

    def _feature(self, geometry_type: GeometryType, own_columns: Sequence[str], record: Record) -> Feature:
        own = self._own_attributes(record)
        properties = self.standard_columns(record) | {name: own.pop(name, None) for name in own_columns}
        properties |= {"other": own or None, "changed": times.write_time(moment_of(record.changed_us))}
        if not record.shape:
            geometry = None
        elif self._shows_centres(geometry_type):
            geometry = {"type": "Point", "coordinates": _centre(record.shape)}
        else:
            geometry = _write_parts(_parts(record.shape, geometry_type), geometry_type)
        return Feature(record.id, geometry, _flat_values(properties))


def _location_columns(location: Record) -> Json:
    return {"name": location.attributes.get("name")}


def _site_columns(record: Record) -> Json:
    site = record.site.attributes
    address: Json = next((each.attributes for each in record.site.addresses), {})
    named = {name: site.get(name) for name in ("name", "code", "status", "description")}
    return named | {"type": sites.type_of(site)} | {name: address.get(name) for name in _ADDRESS_COLUMNS}


class _Events:
    """Traffic events. A query with no time gets those that are in force or still to come."""

    scope = TRAFFIC_READ
    filters = ("category", "effect", "source")

    def extent(self) -> Bounds | None:
        return events.extent()

    def page(self, geometry_type: GeometryType, query: FeatureQuery) -> FeaturePage:
        box = (query.box or Box(-180, -90, 180, 90)).flattened()
        found: list[Feature] = []
        deadline_s = time.monotonic() + _LONGEST_SCAN_S
        for read, event in enumerate(events.near(box, query.cursor, min(query.limit + 1, 1_000)), 1):
            if _is_wanted(event, query) and (parts := _parts(event.report.shape, geometry_type)):
                if query.box and not any(planar.meet(box, part) for part in parts):
                    continue
                if len(found) == query.limit:
                    return FeaturePage(found, found[-1].cursor)
                found.append(_event_feature(event, parts, geometry_type))
            # Clients stop at an empty page, so one is given only when the time is up.
            if (found and read >= MOST_READ) or time.monotonic() > deadline_s:
                return FeaturePage(found, event.id)
        return FeaturePage(found, None, None if query.cursor else len(found))

    def find(self, geometry_type: GeometryType, feature_id: str) -> Feature | None:
        item = items.get(events.EVENT, feature_id)
        parts = _parts(item.value.report.shape, geometry_type) if item else []
        return _event_feature(item.value, parts, geometry_type) if item and parts else None


def _is_wanted(event: Event, query: FeatureQuery) -> bool:
    start, end = query.interval if any(query.interval) else (times.now(), None)
    is_equal = all(getattr(event.report, name) == value for name, value in query.equal.items())
    return is_equal and events.holds_within(event, start, end)


def _event_feature(event: Event, parts: Sequence[BaseGeometry], geometry_type: GeometryType) -> Feature:
    written = geojson.write_event(event)["properties"]
    written["vehicles"] = ", ".join(event.report.vehicles) or None
    properties = {name: written.get(name) for name in _EVENT_COLUMNS}
    properties["inForce"] = event.report.validity.holds(times.now())
    return Feature(event.id, _write_parts(parts, geometry_type), _flat_values(properties), event.id)


class _Things:
    scope = LOCATE
    filters = ("type", "uri")

    def extent(self) -> Bounds | None:
        found, cursor = things.page(ThingFilter(), None, _MOST_THINGS_IN_EXTENT)
        if cursor or not found:
            return None
        return Bounds(*shapely.MultiPoint([each.fix.position for each in found]).bounds)

    def page(self, geometry_type: GeometryType, query: FeatureQuery) -> FeaturePage:
        (start, end), cursor, equal = query.interval, query.cursor, query.equal
        wanted = ThingFilter(
            query.box.flattened() if query.box else None, start, equal.get("type"), equal.get("uri"), end
        )
        deadline_s = time.monotonic() + _LONGEST_SCAN_S
        while True:
            found, cursor = things.page(wanted, cursor, query.limit)
            if found or not cursor or time.monotonic() > deadline_s:
                total = None if cursor or query.cursor else len(found)
                return FeaturePage(map(_thing_feature, found), cursor, total)

    def find(self, geometry_type: GeometryType, feature_id: str) -> Feature | None:
        return next(map(_thing_feature, things.find_many([feature_id])), None)


def _thing_feature(seen: LastSeen) -> Feature:
    thing, report = seen
    properties = {
        "type": thing.type,
        "uri": thing.uri,
        "time": times.write_time(report.time),
        "accuracy": report.accuracy_m,
        "speedKmh": report.speed_ms and round(report.speed_ms * 3.6, 1),
        "heading": report.heading,
    }
    return Feature(thing.key, {"type": "Point", "coordinates": report.position}, properties, thing.key)


def _centre(shape: Shape) -> tuple[float, ...]:
    """Returns a point on the shape, so that the spatial index finds the shape by it."""
    is_point = len(shape.points) == 1 and not (shape.lines or shape.polygons)
    return shape.points[0] if is_point else planar.flatten(shape).representative_point().coords[0]


def _parts(shape: Shape, geometry_type: GeometryType) -> list[BaseGeometry]:
    """Returns a shape's parts for a GIS: long geodesics gain vertices, and all is cut at the antimeridian."""
    if geometry_type is GeometryType.POINTS:
        return list(map(shapely.Point, shape.points))
    is_lines = geometry_type is GeometryType.LINES
    if not (shape.lines if is_lines else shape.polygons):
        return []
    flat = planar.flatten(Shape(lines=shape.lines) if is_lines else Shape(polygons=shape.polygons))
    parts = shapely.orient_polygons(shapely.get_parts(shapely.get_parts(flat))).tolist()
    # A line whose vertices are all one point is flattened to that point.
    return [shapely.LineString([part] * 2) if part.geom_type == "Point" else part for part in parts]


def _write_parts(parts: Sequence[BaseGeometry], geometry_type: GeometryType) -> Json | None:
    coordinates = [part.__geo_interface__["coordinates"] for part in parts]
    return {"type": f"Multi{geometry_type}", "coordinates": coordinates} if parts else None


def _flat_values(properties: Json) -> Json:
    """Returns the properties with objects and lists as JSON text."""
    return {
        name: json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value
        for name, value in properties.items()
    }


class Layer(NamedTuple):
    title: str
    source: Source
    geometry_type: GeometryType


def _by_geometry(name: str, source: Source) -> dict[str, Layer]:
    return {
        f"{name}-{each.name.lower()}": Layer(f"{name.title()}: {each.name.lower()}", source, each)
        for each in GeometryType
    }


_SITES = _Records(sites.SITES, ("name", "code", "status", "type"), _site_columns)

LAYERS = {
    "sites": Layer("Sites", _SITES, GeometryType.POINTS),
    "sites-lines": Layer("Sites: lines", _SITES, GeometryType.LINES),
    "sites-polygons": Layer("Sites: polygons", _SITES, GeometryType.POLYGONS),
    **_by_geometry("locations", _Records(LOCATIONS, ("name",), _location_columns)),
    **_by_geometry("events", _Events()),
    "things": Layer("Things", _Things(), GeometryType.POINTS),
}
