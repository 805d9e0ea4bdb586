"""Geofences: areas whose owner hears when a thing enters, leaves or dwells. See `presence` for the events.

A fence on one site or location holds a copy of its shape, which workers renew. A fence on a filter of sites
holds none: each report looks for the sites near it.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import StrEnum
from itertools import batched, islice
from typing import TYPE_CHECKING

from chalicelib import times
from chalicelib.access import keys, scopes
from chalicelib.access.callers import Caller
from chalicelib.errors import Invalid, NotFound, NotPermitted, Unauthenticated
from chalicelib.fleet.things import Thing
from chalicelib.geo.shape import Position, Shape
from chalicelib.messaging.messages import MoveGeofence
from chalicelib.notify import deliveries
from chalicelib.notify.deliveries import Endpoint
from chalicelib.places.locations import LOCATIONS
from chalicelib.places.records import microseconds
from chalicelib.places.sites import SITES
from chalicelib.store import index, items
from chalicelib.store.aws import in_parallel
from chalicelib.store.items import ItemType, dataclass_codec

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

DEFAULT_RADIUS_M = 50.0  # round a site or location that is only points or lines
MAX_RADIUS_M = 1_000_000
MAX_FILTER_RADIUS_M = 5_000  # every report reads the sites within the largest such radius
MAX_DWELL_S = 7 * 86_400
MAX_FILTER_FENCES = 100  # of one key
MAX_STACKED_FENCES = 1_000  # of one key, on one spot

_LAYER = "geofences"
_FINEST_LEVEL = 16
_FILTERS = "geofences#filters"  # in order of falling radius
_NO_KEY = "open"
_FLATTENING_M = 2
_READ_AT_ONCE = 25


class AreaKind(StrEnum):
    GEOMETRY = "geometry"
    LOCATION = "location"
    SITE = "site"
    SITES = "sites"


_REPOSITORIES = {AreaKind.LOCATION: LOCATIONS, AreaKind.SITE: SITES}


@dataclass(frozen=True, slots=True)
class Terms:
    """The settings that a geofence was created with."""

    kind: AreaKind
    reference: str  # an id, a TM Forum filter, or nothing for a geometry
    callback: str = field(repr=False)
    radius_m: float = 0
    thing: Thing | None = None
    dwell_s: float | None = None
    name: str | None = None


@dataclass(frozen=True, slots=True)
class Geofence:
    id: str
    terms: Terms
    shape: Shape | None  # None for a filter, and while its site or location is gone or unplaced
    base_url: str  # for the links that a filter may test
    created_at: datetime
    secret: str = field(repr=False)
    key_id: str | None = None  # of the key that made it; None where the service was open
    disabled: bool = False  # its receiver answered 410

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(GEOFENCE.name, self.id, self.terms.callback, self.secret)

    def radius_round(self, shape: Shape) -> float:
        """Returns how far outside this shape still counts as inside, in metres."""
        return self.terms.radius_m or (0 if shape.polygons else DEFAULT_RADIUS_M)


def _list_name(key_id: str | None) -> str:
    return f"geofences#of#{key_id or _NO_KEY}"


def _followers_partition(repository_name: str, record_id: str) -> str:
    return f"geofences#on#{repository_name}#{record_id}"


def _area(fence: Geofence, shape: Shape) -> "BaseGeometry":
    """Returns a flat area that covers the fence, with a small margin."""
    from chalicelib.geo import planar

    return planar.widen(planar.flatten(shape, "area"), fence.radius_round(shape) + _FLATTENING_M)


def _entries(fence: Geofence) -> set[index.Entry]:
    terms = fence.terms
    entries = {index.listed(_list_name(fence.key_id), fence.id, f"{microseconds(fence.created_at):017}")}
    if fence.disabled:
        return entries
    if terms.kind is AreaKind.SITES:
        reach_m = int(terms.radius_m or DEFAULT_RADIUS_M)
        entries.add(index.Entry(_FILTERS, f"{MAX_RADIUS_M - reach_m:07}", str(reach_m + _FLATTENING_M)))
    if repository := _REPOSITORIES.get(terms.kind):
        entries.add(index.Entry(_followers_partition(repository.name, terms.reference)))
    if fence.shape:
        from chalicelib.store import spatial

        entries |= spatial.cell_entries(spatial.Layer(_LAYER, _FINEST_LEVEL), _area(fence, fence.shape))
    return entries


GEOFENCE: ItemType[Geofence] = ItemType("geofence", dataclass_codec(Geofence), _entries, format=2)


def create(
    terms: Terms, geometry: Shape | None, base_url: str, caller: Caller, *, is_radius_given: bool = False
) -> Geofence:
    if terms.kind is not AreaKind.GEOMETRY:
        caller.require(scopes.PLACES_READ, to="put a geofence on sites or locations")
    shape = _shape_named(terms) if terms.kind in _REPOSITORIES else geometry
    if not terms.radius_m and (is_radius_given or geometry):
        _check_has_inside(terms, shape)
    _check_room(shape, caller.key_id)
    fence = Geofence(
        items.new_id(), terms, shape, base_url, times.now(), deliveries.new_secret(), caller.key_id
    )
    _save(fence, None)
    # The caller's key may have come from the cache, after the worker had removed its other fences.
    if caller.key_id and not keys.find(caller.key_id):
        _remove(fence.id)
        raise Unauthenticated("The key has been revoked")
    return fence


def load(fence_id: str, caller: Caller) -> items.Item[Geofence]:
    stored = items.get(GEOFENCE, fence_id)
    if stored is None:
        raise NotFound(f"No geofence with id {fence_id!r}")
    if stored.value.key_id != caller.key_id:
        caller.require(scopes.ADMIN, to="reach another key's geofence")
    return stored


def delete(fence_id: str, caller: Caller) -> None:
    items.retrying(lambda: items.delete(GEOFENCE, load(fence_id, caller)))


def owned_by(key_id: str | None, after: str | None) -> Iterator[tuple[str, Geofence]]:
    """Yields the key's fences, oldest first, each with the cursor that follows it."""
    for batch in batched(index.walk(_list_name(key_id), after, 4 * _READ_AT_ONCE), _READ_AT_ONCE):
        cursors = {fence_id: cursor for cursor, fence_id in batch}
        rows = items.read_rows(GEOFENCE, cursors)
        for item in items.readable(GEOFENCE, (rows[each] for each in cursors if each in rows)):
            yield cursors[item.key], item.value


def find_many(fence_ids: Collection[str]) -> Iterator[Geofence]:
    """Yields the fences that exist. A damaged one is left out, so that it silences no other."""
    return (item.value for item in items.readable(GEOFENCE, items.read_rows(GEOFENCE, fence_ids).values()))


def ids_at(position: Position) -> set[str]:
    """Returns the ids of the fences whose shape may hold the position."""
    import shapely

    from chalicelib.store import spatial

    return spatial.search(spatial.Layer(_LAYER, _FINEST_LEVEL), shapely.Point(position))


def filter_reach_m() -> float | None:
    """Returns the largest radius of any fence on a filter of sites, or None if there is no such fence."""
    widest, _ = index.partition_page(_FILTERS, None, 1)
    return float(widest[0].payload) if widest else None


def filter_ids() -> set[str]:
    """Returns the ids of all fences on a filter of sites."""
    return {hit.key for hit in index.search([index.Range(_FILTERS)])}


def follower_ids(repository_name: str, record_id: str) -> list[str]:
    """Returns the ids of the fences on one site or location."""
    return [hit.key for hit in index.search([index.Range(_followers_partition(repository_name, record_id))])]


def follow(fence_id: str) -> list["BaseGeometry"]:
    """Renews the fence's copy of its site's or location's shape.

    If it moved, returns the old and new area.
    """

    def attempt() -> list["BaseGeometry"]:
        if (stored := items.get(GEOFENCE, fence_id)) is None:
            return []
        fence = stored.value
        record = _REPOSITORIES[fence.terms.kind].find(fence.terms.reference)
        if (shape := record.shape if record else None) == fence.shape:
            return []
        _save(replace(fence, shape=shape), stored)
        return [_area(fence, each) for each in (fence.shape, shape) if each]

    return items.retrying(attempt)


def remove_revoked(key_id: str, most: int) -> bool:
    """Removes up to `most` fences of the key, unless it is in use again. Says whether more may be left."""
    if keys.find(key_id):
        return False
    found = [fence.id for _, fence in islice(owned_by(key_id, None), most + 1)]
    in_parallel(_remove, found[:most])
    return len(found) > most


def endpoint_now(endpoint: Endpoint) -> Endpoint | None:
    """Returns the fence's endpoint, or None if the fence is gone or disabled, or its key is revoked."""
    item = items.get(GEOFENCE, endpoint.key)
    if item is None or (fence := item.value).disabled:
        return None
    return None if fence.key_id and not keys.find_cached(fence.key_id) else fence.endpoint


def disable(endpoint: Endpoint) -> None:
    def attempt() -> None:
        item = items.get(GEOFENCE, endpoint.key)
        if item and not item.value.disabled:
            items.save(GEOFENCE, item.key, replace(item.value, disabled=True), item)

    items.retrying(attempt)


def _save(fence: Geofence, previous: items.Item[Geofence] | None) -> None:
    # The worker looks again, in case the site or location moved before this write could be found.
    message = MoveGeofence().outbox() if fence.terms.kind in _REPOSITORIES else None
    items.save(GEOFENCE, fence.id, fence, previous, message)


def _remove(fence_id: str) -> None:
    def attempt() -> None:
        if item := items.get(GEOFENCE, fence_id):
            items.delete(GEOFENCE, item)

    items.retrying(attempt)


def _shape_named(terms: Terms) -> Shape:
    name = f"area.{terms.kind}"
    if (record := _REPOSITORIES[terms.kind].find(terms.reference)) is None:
        raise Invalid(name, f"there is no {terms.kind} with id {terms.reference!r}")
    if record.shape is None:
        raise Invalid(name, f"{terms.reference!r} has no location, nor an address that the map knows")
    return record.shape


def _check_has_inside(terms: Terms, shape: Shape | None) -> None:
    """Refuses a radius of 0 unless the shape is a polygon. A filter may come to match a point at any time."""
    if shape and shape.polygons:
        return
    reason = "must be more than 0 metres round a point or a line, which has no inside"
    if terms.kind is not AreaKind.GEOMETRY:
        reason += f". Left out, it is {DEFAULT_RADIUS_M:g} m round those, and 0 round a polygon"
    raise Invalid("radius", reason)


def _check_room(shape: Shape | None, key_id: str | None) -> None:
    """Bounds what one key adds to the work of a report. Entries may be stale, so fences are counted."""
    if shape is None:
        rivals, most, where = filter_ids(), MAX_FILTER_FENCES, "on filters of sites"
    else:
        rivals, most, where = ids_at(next(shape_vertices(shape))), MAX_STACKED_FENCES, "at this place"
    if len(rivals) >= most and sum(fence.key_id == key_id for fence in find_many(rivals)) >= most:
        raise NotPermitted(f"This key has its limit of {most:,} geofences {where}; delete one first")


def shape_vertices(shape: Shape) -> Iterator[Position]:
    """Yields the vertices of a shape's points, lines and outer rings."""
    for path in (shape.points, *shape.lines, *(rings[0] for rings in shape.polygons)):
        yield from path
