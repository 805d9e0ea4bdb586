"""The workers' share of geofences: following reports and sites, and turning events into deliveries."""

from chalicelib import times
from chalicelib.api.http import JSON, json_bytes
from chalicelib.fleet import geofences, presence, things
from chalicelib.fleet.geofences import AreaKind, Geofence
from chalicelib.fleet.presence import Crossings, Event, ReportOrder, SecondLook
from chalicelib.fleet.things import PositionReport
from chalicelib.messaging import messages
from chalicelib.messaging.messages import (
    GeofencesCrossed,
    MoveGeofence,
    PlaceSite,
    PresenceDue,
    RecheckPosition,
    ResourceChanged,
)
from chalicelib.messaging.queues import Queue
from chalicelib.notify import deliveries
from chalicelib.notify.deliveries import Callback
from chalicelib.places.records import Json, Record, moment_of

SECOND_LOOK_DELAY_S = 1  # well within the reorder window
CATCH_UP_DELAY_S = 10  # lets the reports between a crossing and the newest go first

_FOLLOWED_AT_ONCE = 5
_MOST_LOOKED_AT_AGAIN = 200
_ANY_VERSION = -1  # which no item has, so the second look is never skipped


def follow_report(report: PositionReport) -> None:
    _look_again(presence.follow_report(report.thing, report.fix, _matches))


def follow_clock(message: PresenceDue) -> None:
    _look_again(presence.follow_clock(message.key, _matches))


def recheck_position(message: RecheckPosition) -> None:
    report = PositionReport.from_json(message.report_json)
    presence.follow_report(report.thing, report.fix, _matches, unless_version=message.version)


def follow_place(message: ResourceChanged | PlaceSite) -> None:
    """Moves the fences on a site or location that has changed."""
    fence_ids = geofences.follower_ids(message.kind, message.key)
    moves = [MoveGeofence(key=fence_id, version=message.version) for fence_id in fence_ids]
    if len(moves) > _FOLLOWED_AT_ONCE:
        messages.send(Queue.GEOMETRY, moves)
        return
    for move in moves:
        move_fence(move)


def move_fence(message: MoveGeofence) -> None:
    """Reports that came between the change and the move met the fence where it was, so they come again."""
    for area in geofences.follow(message.key):
        for thing, fix in things.page(things.ThingFilter(area), None, _MOST_LOOKED_AT_AGAIN)[0]:
            if fix.received_at >= moment_of(message.version):
                _look_again(SecondLook(thing, [fix], version=_ANY_VERSION))


def announce(message: GeofencesCrossed) -> None:
    crossed = Crossings.from_json(message.crossings_json)
    fences = {each.id: each for each in geofences.find_many({e.zone.fence_id for e in crossed.events})}
    deliveries.enqueue_all(
        [
            _callback(event, fence, crossed)
            for event in crossed.events
            if (fence := fences.get(event.zone.fence_id))
        ]
    )
    # A newer report may have been handled before this crossing was buffered, and so have found no change.
    newest = things.last_fix(crossed.thing)
    if newest and ReportOrder.of(newest) > ReportOrder.of(crossed.fix):
        _look_again(SecondLook(crossed.thing, [newest], version=_ANY_VERSION), CATCH_UP_DELAY_S)


def _look_again(wanted: SecondLook | None, delay_s: int = SECOND_LOOK_DELAY_S) -> None:
    if wanted:
        reports = (PositionReport(wanted.thing, each).to_json() for each in wanted.fixes)
        again = (RecheckPosition(each, key=wanted.thing.key, version=wanted.version) for each in reports)
        messages.send(Queue.TRACKING, again, delay_s)


def _callback(event: Event, fence: Geofence, crossed: Crossings) -> Callback:
    fix, terms = crossed.fix, fence.terms
    position = {"latitude": fix.position.lat, "longitude": fix.position.lon}
    data: Json = {
        "geofence": fence.id,
        "thing": {"type": crossed.thing.type, "uri": crossed.thing.uri},
        "position": position | ({} if fix.accuracy_m is None else {"accuracy": fix.accuracy_m}),
    }
    if terms.kind is AreaKind.SITES:
        data["site"] = event.zone.site_id
    elif terms.kind is not AreaKind.GEOMETRY:
        data[terms.kind] = terms.reference
    body = json_bytes({"type": event.type, "timestamp": times.write_time(event.time), "data": data})
    verb = event.type.removeprefix("geofence.").replace("dwelled", "dwelled at")
    place = data.get("site") or terms.name or terms.reference or "a geofence"
    summary = f"{crossed.thing.uri[:60]} {verb} {place[:60]}"
    return Callback(event.id, fence.endpoint, JSON, body, event.after, event.successor_id, summary)


def _matches(fence: Geofence, site: Record) -> bool:
    """The filter may name the attributes of either release."""
    from chalicelib.api.tmf.dialect import site_dialects
    from chalicelib.api.tmf.events import read_query
    from chalicelib.api.tmf.resources import SITE

    query = read_query(fence.terms.reference)
    if not query.in_place_and_open([site]):
        return False
    documents = [SITE.searchable(site, each) for each in site_dialects(fence.base_url) if query.filters]
    return all(each.holds(documents) for each in query.filters)
