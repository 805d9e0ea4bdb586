"""How a trip is stored. Only one that somebody has subscribed to is in the spatial index, or has a timer."""

from dataclasses import replace

from chalicelib.messaging.messages import TripChanged, TripDue
from chalicelib.messaging.queues import Queue
from chalicelib.navigation import app_resources, passing_times
from chalicelib.navigation.route_store import route_parts
from chalicelib.navigation.trip import Trip
from chalicelib.store import index, spatial
from chalicelib.store.index import Entry
from chalicelib.store.item_types import ItemType, dataclass_codec
from chalicelib.store.outbox import Due

LAYER = spatial.Layer("trips", finest_level=12)

# An event written while we planned may have looked for routes before ours were in the index. So after such a
# write the route worker looks at the trip again, and one side or the other always finds the pair.
RECHECK = TripChanged().outbox([Queue.ROUTES])

WHOLE_TRIP = "trip"  # the payload of a watcher's entry, if it names the trip and not only some routes

_HOLDUP_CELLS = 4
_WATCHERS_READ = 25
# Part of format 2. It nearly halves a trip, so that a position mostly costs one write unit and not two.
_DICTIONARY = (
    b'"holdup":{"centre":[],"radius_m":.0,"events":[],"ends_at":null,"late_at":null,"since":"",'
    b'"further_centres":[]},"track":null,"watched":false,"tracked":true}'
    b'{"app_id":"","id":"","correlator":null,"created_at":"20","expires_at":"20","journey":{"origin":'
    b'{"position":[],"address":null,"link":null,"street":null},"destination":{"position":[],"address":null,'
    b'"link":null,"street":null},"starting_time":null,"vehicle_type":"car","calculate_route":true,'
    b'"heading":null,"accuracy_m":null,"stops":[]},"routes":[{"id":"","polyline":"","segments":[],'
    b'"map_version":"","passages":[],"impacts":[{"event_id":"","stamp":"1@1","category":"accident",'
    b'"start_m":,"end_m":,"speed_cap_kmh":0.0,"until":null},{"event_id":"}],"uploaded":false,"left":false,'
    b'"correlator":null,"reference_id":null,"origin_descriptors":[],"poi_lists":[],"upcoming":[],'
    b'"u_turn":false,"doubt":0.0,"changes_at":null,"source":["",0,0.0,0]},{"id":"}],"holdup":null,'
    b'"unreviewed_s":null,"reconsider":false,"track":{"position":[],"heading":,"points":[[[,22.0,null,0.0,'
    b'true],[[]],"suspicion":0.0,"squares_m2":0.0,"weight":.0},"located_at":"20Z","updated_at":"20Z",'
    b'"watched":true,"tracked":false,"visited":[]}'
)


def watchers_partition(key: str) -> str:
    """In the index table: the subscriptions that name a trip or an area."""
    return f"watchers#{key}"


def may_have_watchers(key: str) -> bool:
    return bool(index.partition_page(watchers_partition(key), None, 1)[0])


def may_have_route_watchers(key: str) -> bool:
    """Subscriptions that name some of the trip's routes, but not the trip."""
    hits, cursor = index.partition_page(watchers_partition(key), None, _WATCHERS_READ)
    return cursor is not None or any(hit.payload != WHOLE_TRIP for hit in hits)


def _entries(trip: Trip) -> set[Entry]:
    entries = {app_resources.list_entry("trip", trip.app_id, trip.id, trip.created_at)}
    if not trip.watched:
        return entries
    shapes = [(lines, spatial.MAX_CELLS) for lines in route_parts.lines_of(trip)]
    shapes += [(circle, _HOLDUP_CELLS) for circle in (trip.holdup.circles() if trip.holdup else ())]
    cells = [entry for shape, most in shapes for entry in spatial.bare_entries(LAYER, shape, most)]
    return entries | spatial.outermost(cells)


def _due(trip: Trip) -> Due | None:
    """A vehicle that runs late meets other events, and no event announces the hours of the map's bans."""
    if not trip.watched:
        return None
    moments = [*map(passing_times.next_change, trip.routes), trip.holdup.ends_at if trip.holdup else None]
    soonest = min(filter(None, moments), default=None)
    return TripDue.at(soonest) if soonest and soonest < trip.expires_at else None


TRIP: ItemType[Trip] = ItemType(
    "trip",
    dataclass_codec(Trip),
    _entries,
    lambda trip: trip.expires_at,
    _due,
    format=2,
    parts=route_parts,
    dictionary=_DICTIONARY,
)
# For reading alone, where the routes' ids are enough.
TRIP_OUTLINE = replace(TRIP, parts=None)
