"""Whether a reported position is inside or outside each geofence, given its accuracy."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from enum import Enum, auto
from itertools import batched
from typing import NamedTuple

from chalicelib.errors import TooLarge
from chalicelib.fleet import geofences
from chalicelib.fleet.geofences import GEOFENCE, AreaKind, Geofence
from chalicelib.fleet.things import PositionFix, Thing
from chalicelib.geo.shape import Shape
from chalicelib.observability import logger
from chalicelib.places.records import Record
from chalicelib.places.sites import SITES
from chalicelib.places.spatial_filters import Near
from chalicelib.store import items

HYSTERESIS_M = 30.0  # how far outside a thing must be to leave, unless its accuracy is worse
TRUSTED_ACCURACY_M = 100.0  # a vaguer report enters only a fence that is larger than its error


_SITES_AT_ONCE = 100


type SiteFilter = Callable[[Geofence, Record], bool]


class Zone(NamedTuple):
    """A fence, or one of the sites of a fence on a filter."""

    fence_id: str
    site_id: str = ""


class Side(Enum):
    """Where a position lies in relation to a zone."""

    INSIDE = auto()
    UNSURE = auto()  # too near the edge or too vague to change anything
    OUTSIDE = auto()
    GONE = auto()  # the fence is deleted or disabled


class Containment(NamedTuple):
    """The side that a position is on, with the time after which a stay in that zone counts as dwelling."""

    side: Side
    dwell_s: float | None = None


def check_zones(
    thing: Thing, matches: SiteFilter, fix: PositionFix, ongoing: Sequence[Zone]
) -> Mapping[Zone, Containment]:
    """Returns a fix's side for each ongoing visit's zone, and for every zone that may hold it."""
    reach_m = geofences.filter_reach_m()
    site_ids = Near(fix.position, reach_m).candidates(SITES) if reach_m else set()
    fence_ids = geofences.ids_at(fix.position) | (geofences.filter_ids() if site_ids else set())
    rows = items.read_rows(GEOFENCE, fence_ids.union(zone.fence_id for zone in ongoing))
    # What cannot be read stays as it is, as ending its visit in silence would let the thing enter twice.
    found = {
        zone: Containment(
            Side.UNSURE if (row := rows.get(zone.fence_id)) and items.is_live(row) else Side.GONE
        )
        for zone in ongoing
    }
    on_filters = []
    for item in items.readable(GEOFENCE, rows.values()):
        fence, own = item.value, item.value.terms.thing
        if fence.disabled:
            found |= {zone: Containment(Side.GONE) for zone in ongoing if zone.fence_id == fence.id}
        elif fence.created_at > fix.received_at or (own and own.key != thing.key):
            continue
        elif fence.terms.kind is AreaKind.SITES:
            on_filters.append(fence)
        else:
            found[Zone(fence.id)] = _containment(fence, fence.shape, _distance_m(fix, fence.shape), fix)
    if on_filters:
        site_ids.update(zone.site_id for zone in ongoing if zone.site_id)
        found.update(_check_sites(on_filters, site_ids, fix, matches))
    return found


def _check_sites(
    fences: Sequence[Geofence], site_ids: Iterable[str], fix: PositionFix, matches: SiteFilter
) -> Iterator[tuple[Zone, Containment]]:
    for batch in batched(site_ids, _SITES_AT_ONCE):
        rows = {key: row for key, row in items.read_rows(SITES.kind, batch).items() if items.is_live(row)}
        for site_id in set(batch).difference(rows):
            yield from ((Zone(fence.id, site_id), Containment(Side.OUTSIDE)) for fence in fences)
        for site in (item.value for item in items.readable(SITES.kind, rows.values())):
            distance_m = _distance_m(fix, site.shape)
            for fence in fences:
                containment = _containment(fence, site.shape, distance_m, fix)
                counts = containment.side is Side.OUTSIDE or matches(fence, site)
                yield Zone(fence.id, site.id), containment if counts else Containment(Side.OUTSIDE)


def _distance_m(fix: PositionFix, shape: Shape | None) -> float | None:
    from chalicelib.geo.distance import distance_between

    try:
        return distance_between(Shape(points=(fix.position,)), shape) if shape else None
    except TooLarge:
        logger.warning("A geofence is too intricate to measure from a position")
        return None


def _containment(
    fence: Geofence, shape: Shape | None, distance_m: float | None, fix: PositionFix
) -> Containment:
    if shape is None:
        return Containment(Side.OUTSIDE)
    if distance_m is None:
        return Containment(Side.UNSURE)
    radius_m, error_m = fence.radius_round(shape), fix.accuracy_m or 0
    if distance_m > radius_m + max(HYSTERESIS_M, error_m):
        return Containment(Side.OUTSIDE)
    is_trusted = error_m <= TRUSTED_ACCURACY_M or _spans(shape, error_m - 2 * radius_m)
    return Containment(
        Side.INSIDE if distance_m <= radius_m and is_trusted else Side.UNSURE, fence.terms.dwell_s
    )


def _spans(shape: Shape, length_m: float) -> bool:
    """Whether the shape is at least about this long."""
    from chalicelib.geo.measure import distance_m

    first = next(geofences.shape_vertices(shape))
    return any(distance_m(first, vertex) >= length_m for vertex in geofences.shape_vertices(shape))
