"""The background work of geofences: following reports and sites, and turning events into deliveries."""

from chalicelib.documents.geofences import matches_site, write_callback
from chalicelib.fleet import geofences, presence, things
from chalicelib.fleet.presence import Crossings, Recheck, ReportOrder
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
from chalicelib.places.records import moment_of

RECHECK_DELAY_S = 1  # well within the reorder window
CATCH_UP_DELAY_S = 10  # lets the reports between a crossing and the newest go first

_FOLLOWED_AT_ONCE = 5
_MOST_RECHECKED = 200
_ANY_VERSION = -1  # which no item has, so the recheck is never skipped


def follow_report(report: PositionReport) -> None:
    _queue_recheck(presence.follow_report(report.thing, report.fix, matches_site))


def follow_clock(message: PresenceDue) -> None:
    """Applies a thing's buffered reports, or lets its visits dwell, when its timer is due."""
    _queue_recheck(presence.follow_clock(message.key, matches_site))


def recheck_position(message: RecheckPosition) -> None:
    report = PositionReport.from_json(message.report_json)
    presence.follow_report(report.thing, report.fix, matches_site, unless_version=message.version)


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
    """Moves a fence to where its site or location now is, and rechecks the reports that came in between."""
    for area in geofences.follow(message.key):
        for thing, fix in things.page(things.ThingFilter(area), None, _MOST_RECHECKED)[0]:
            if fix.received_at >= moment_of(message.version):
                _queue_recheck(Recheck(thing, [fix], version=_ANY_VERSION))


def announce(message: GeofencesCrossed) -> None:
    """Queues a callback for each event that one report caused."""
    crossed = Crossings.from_json(message.crossings_json)
    fences = {each.id: each for each in geofences.find_many({e.zone.fence_id for e in crossed.events})}
    deliveries.enqueue_all(
        [
            write_callback(event, fence, crossed)
            for event in crossed.events
            if (fence := fences.get(event.zone.fence_id))
        ]
    )
    # A newer report may have been handled before this crossing was buffered, and so have found no change.
    newest = things.last_fix(crossed.thing)
    if newest and ReportOrder.of(newest) > ReportOrder.of(crossed.fix):
        _queue_recheck(Recheck(crossed.thing, [newest], version=_ANY_VERSION), CATCH_UP_DELAY_S)


def _queue_recheck(wanted: Recheck | None, delay_s: int = RECHECK_DELAY_S) -> None:
    if wanted:
        reports = (PositionReport(wanted.thing, each).to_json() for each in wanted.fixes)
        again = (RecheckPosition(each, key=wanted.thing.key, version=wanted.version) for each in reports)
        messages.send(Queue.TRACKING, again, delay_s)
