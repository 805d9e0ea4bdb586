"""Every message that a worker can receive, by the way that a change travels.

To follow a message, go to its class and then to the function that `worker` names. A message says which item
changed, not what it now holds. Its kind and the names of its fields are a stored format: a release must
understand what the one before it queued.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, field, fields
from datetime import datetime
from typing import TYPE_CHECKING, Any, ClassVar, Self

from chalicelib.messaging import queues
from chalicelib.messaging.queues import Envelope, Queue
from chalicelib.store.outbox import Due, OutboxMessage

if TYPE_CHECKING:  # for editors and mypy alone: at run time, workers import this module
    from chalicelib.workers import (
        deliveries,
        feeds,
        geofences,
        geometry,
        notifications,
        positions,
        routes,
        tracking,
    )

DUE = "due"  # marks the detail of a timer's message

_TASK_KINDS = ("retrieveLocationRelation", "retrieveGeographicLocation", "geographicAddressValidation")


@dataclass(frozen=True, kw_only=True)
class Message:
    """The relay fills in these fields from the item that was written. A subclass's fields are the detail."""

    key: str = ""
    version: int = 0
    kind: str = ""
    tenant: str | None = None

    KINDS: ClassVar[Sequence[str]]
    QUEUES: ClassVar[Sequence[Queue]]

    def __init_subclass__(cls, kinds: Sequence[str] = (), to: Sequence[Queue] = ()) -> None:
        if kinds:
            cls.KINDS, cls.QUEUES = kinds, to

    @classmethod
    def of(cls, envelope: Envelope) -> Self:
        detail = envelope.detail
        given = {each.name: detail[name] for name, each in _detail_fields(cls).items() if name in detail}
        return cls(
            key=envelope.key, version=envelope.version, kind=envelope.kind, tenant=envelope.tenant, **given
        )

    def outbox(self, to: Sequence[Queue] | None = None) -> OutboxMessage:
        """To store with a write. By default it goes to all of this type's queues."""
        return OutboxMessage(list(self.QUEUES if to is None else to), self._detail(), tenant=self.tenant)

    def envelope(self) -> Envelope:
        return Envelope(
            self.kind or self.KINDS[0], self.key, self.version, self._detail(), tenant=self.tenant
        )

    def _detail(self) -> dict[str, Any]:
        values = {name: getattr(self, each.name) for name, each in _detail_fields(type(self)).items()}
        return {name: value for name, value in values.items() if value is not None}


class Timer(Message):
    """A message that is sent when an item falls due."""

    @classmethod
    def at(cls, moment: datetime, tenant: str | None = None) -> Due:
        return Due(moment, cls.QUEUES[0], tenant)


def send(queue: Queue, messages: Iterable[Message], delay_s: int = 0) -> None:
    """Puts the messages straight on a queue. For workers only: requests use `Message.outbox`."""
    queues.send(queue, ((message.envelope(), delay_s) for message in messages))


def dispatch(envelope: Envelope, workers: Mapping[type[Message], Callable[[Any], None]]) -> None:
    """Calls the worker of the envelope's type. Where types share a kind, the detail tells them apart."""
    candidates = [each for each in workers if envelope.kind in each.KINDS]
    if not candidates:
        raise ValueError(f"This worker has no use for a {envelope.kind}")

    def fit(candidate: type[Message]) -> tuple[bool, int]:
        required = {name for name, each in _detail_fields(candidate).items() if each.default is MISSING}
        required |= {DUE} if issubclass(candidate, Timer) else set()
        return required <= envelope.detail.keys(), len(required)

    chosen = max(candidates, key=fit)
    workers[chosen](chosen.of(envelope))


def _detail_fields(of: type[Message]) -> Mapping[str, Field[Any]]:
    """By their names in the detail."""
    return {each.metadata.get("name", each.name): each for each in fields(of)[len(fields(Message)) :]}


def _sent_as(name: str, **default: Any) -> Any:
    return field(metadata={"name": name}, **default)


@dataclass(frozen=True, kw_only=True)
class ForListeners(Message):
    """A message for any number of subscribers or hubs. `fan_out` sends copies, each for some of them."""

    listeners: Sequence[str] | None = None
    listeners_after: str | None = None  # the cursor of the next page of them


# Traffic


@dataclass(frozen=True)
class EventChanged(Message, kinds=["event"], to=[Queue.ROUTES]):
    """An event was written or deleted, or has started or ended."""

    cells: Sequence[str]  # where to look for routes, as the event may have moved or gone by then
    logged: bool = False  # whether its writer has logged the change, which format 1 did not do

    if TYPE_CHECKING:
        worker = routes.find_affected


class EventDue(Timer, kinds=["event"], to=[Queue.ROUTES]):
    """It is time for an event to start or end."""

    if TYPE_CHECKING:
        worker = routes.start_or_end_event


class FeedDue(Timer, kinds=["source"], to=[Queue.FEEDS]):
    """It is time to poll a source."""

    if TYPE_CHECKING:
        worker = feeds.poll


class SpeedRoundDue(Timer, kinds=["speeds.round"], to=[Queue.ROUTES]):
    """It is time to turn a region's position reports into speeds."""

    if TYPE_CHECKING:
        worker = routes.run_speed_round


@dataclass(frozen=True)
class LiveSpeedsChanged(Message, kinds=["speeds.live"], to=[Queue.ROUTES]):
    """Some of a region's roads are slower or faster than they were."""

    cells: Sequence[str]

    if TYPE_CHECKING:
        worker = routes.find_slowed_trips


class LiveSpeedsDue(Timer, kinds=["speeds.live"], to=[Queue.ROUTES]):
    """It is time for a region's live speeds to fade."""

    if TYPE_CHECKING:
        worker = routes.fade_live_speeds


# Trips and areas


@dataclass(frozen=True)
class RefreshTrips(Message, kinds=["trips"], to=[Queue.ROUTES]):
    """Traffic has changed near these trips. `key` names the cause."""

    trip_keys: Sequence[str] = _sent_as("keys")

    if TYPE_CHECKING:
        worker = routes.refresh_trips


@dataclass(frozen=True)
class TripChanged(Message, kinds=["trip"], to=[Queue.ROUTES, Queue.TRACKING]):
    """A trip was written, with no news for its subscribers."""

    replaced_ids: Sequence[str] | None = _sent_as("replaced", default=None)  # of routes that it has lost

    if TYPE_CHECKING:
        worker = routes.refresh_trip, tracking.follow_trip


@dataclass(frozen=True)
class RoutesChanged(ForListeners, kinds=["trip"], to=[Queue.NOTIFICATIONS, Queue.ROUTES, Queue.TRACKING]):
    """Some of a trip's routes are new, or meet other events than before."""

    route_ids: Sequence[str] = _sent_as("routes")
    replaced_ids: Sequence[str] = _sent_as("replaced", default=())

    if TYPE_CHECKING:
        worker = notifications.notify_subscribers, routes.refresh_trip, tracking.follow_trip


class TripDue(Timer, kinds=["trip"], to=[Queue.ROUTES]):
    """A vehicle that has not moved would now meet other events."""

    if TYPE_CHECKING:
        worker = routes.refresh_trip


@dataclass(frozen=True)
class RefreshAreas(Message, kinds=["areas"], to=[Queue.ROUTES]):
    """An event has changed near these areas."""

    area_keys: Sequence[str] = _sent_as("keys")
    event_id: str | None = _sent_as("event", default=None)

    if TYPE_CHECKING:
        worker = routes.refresh_areas


class AreaCreated(Message, kinds=["area"], to=[Queue.ROUTES]):
    """An area is new, and may have missed an event that was written at the same time."""

    if TYPE_CHECKING:
        worker = routes.refresh_area


class AreaChanged(ForListeners, kinds=["area"], to=[Queue.NOTIFICATIONS]):
    """An area's events have changed."""

    if TYPE_CHECKING:
        worker = notifications.notify_subscribers


# Subscriptions and callbacks


@dataclass(frozen=True)
class SubscriptionChanged(Message, kinds=["subscription"], to=[Queue.ROUTES]):
    """Trips have gained or lost a subscriber."""

    watched_ids: Sequence[str] = _sent_as("watched")
    left_ids: Sequence[str] = _sent_as("left")
    tracked: bool = False  # whether the subscriber follows the vehicle's progress

    if TYPE_CHECKING:
        worker = routes.watch_trips


class SubscriptionDue(Timer, kinds=["subscription"], to=[Queue.NOTIFICATIONS]):
    """A subscription may have expired, or have nothing left to watch."""

    if TYPE_CHECKING:
        worker = notifications.review_subscription


class PollDue(Timer, kinds=["subscription"], to=[Queue.TRACKING]):
    """It is time to ask a subscription's location server where the vehicle is."""

    if TYPE_CHECKING:
        worker = tracking.poll


@dataclass(frozen=True)
class ArrivalChanged(Message, kinds=["subscription"], to=[Queue.NOTIFICATIONS]):
    """A subscriber is to hear that a trip's arrival time has moved."""

    arrival_json: str = _sent_as("arrival")  # of a `navigation.subscriptions.Arrival`

    if TYPE_CHECKING:
        worker = notifications.notify_of_arrival


class Deliver(Timer, kinds=["delivery"], to=[Queue.DELIVERIES]):
    """It is time for a callback's first or next attempt."""

    if TYPE_CHECKING:
        worker = deliveries.attempt


# TM Forum resources


@dataclass(frozen=True)
class ResourceChanged(
    ForListeners, kinds=["geographicSite", "geographicLocation", *_TASK_KINDS], to=[Queue.NOTIFICATIONS]
):
    """A site, location or task was created, changed or deleted. `relay.before_and_after` reads the bodies."""

    before: str | Sequence[str] | None = None
    after: str | Sequence[str] | None = None

    if TYPE_CHECKING:
        worker = notifications.announce_resource

    def outbox(self, to: Sequence[Queue] | None = None) -> OutboxMessage:
        return super().outbox(to)._replace(snapshots=True)


class TaskStarted(Message, kinds=_TASK_KINDS, to=[Queue.GEOMETRY]):
    """A task is waiting to be worked out."""

    if TYPE_CHECKING:
        worker = geometry.run_task


class TaskDue(Timer, kinds=_TASK_KINDS, to=[Queue.NOTIFICATIONS]):
    """A task's deadline has come."""

    if TYPE_CHECKING:
        worker = notifications.enforce_deadline


class LocationMoved(Message, kinds=["geographicLocation"], to=[Queue.GEOMETRY]):
    """A location's shape has changed, so the sites that refer to it must follow."""

    if TYPE_CHECKING:
        worker = geometry.move_sites


class PlaceSite(Message, kinds=["geographicSite"], to=[Queue.GEOMETRY]):
    """A site's location or address may have changed."""

    if TYPE_CHECKING:
        worker = geometry.place_site


class AddressChanged(Message, kinds=["geographicSite.address"], to=[Queue.GEOMETRY]):
    """An address that this site refers to has changed. Not passed on, as references may form a loop."""

    if TYPE_CHECKING:
        worker = geometry.copy_address


# Things and geofences


@dataclass(frozen=True)
class PositionReported(Message, kinds=["sighting"], to=[Queue.TRACKING]):
    """A thing has a newer position. The message may come late, or twice."""

    report_json: str = _sent_as("report")  # of a `fleet.things.PositionReport`

    if TYPE_CHECKING:
        worker = positions.follow_report


@dataclass(frozen=True)
class RecheckPosition(Message, kinds=["geofence.presence"], to=[Queue.TRACKING]):
    """A report is to meet the geofences again, unless the thing's presence still has this `version`."""

    report_json: str = _sent_as("report")

    if TYPE_CHECKING:
        worker = geofences.recheck_position


class PresenceDue(Timer, kinds=["geofence.presence"], to=[Queue.TRACKING]):
    """A thing's buffered reports are to be applied, or it has dwelled long enough."""

    if TYPE_CHECKING:
        worker = geofences.follow_clock


@dataclass(frozen=True)
class GeofencesCrossed(Message, kinds=["geofence.presence"], to=[Queue.NOTIFICATIONS]):
    """A thing has entered, left or dwelled in geofences."""

    crossings_json: str = _sent_as("crossed")  # of a `fleet.presence.Crossings`

    if TYPE_CHECKING:
        worker = geofences.announce


class MoveGeofence(Message, kinds=["geofence"], to=[Queue.GEOMETRY]):
    """The site or location under a geofence may have moved."""

    if TYPE_CHECKING:
        worker = geofences.move_fence


# Housekeeping


class KeyRevoked(Message, kinds=["key"], to=[Queue.NOTIFICATIONS]):
    """A key is gone, so its hubs and geofences are to go too."""

    if TYPE_CHECKING:
        worker = notifications.remove_owned


@dataclass(frozen=True)
class SweepTimers(Message, kinds=["timers"], to=[Queue.NOTIFICATIONS]):
    """The tick has left a page of timers in the shard that `key` names."""

    span: tuple[float | None, float]  # the time that the tick answers for
    after: Mapping[str, Any]  # DynamoDB's cursor

    if TYPE_CHECKING:
        worker = notifications.sweep_timers
