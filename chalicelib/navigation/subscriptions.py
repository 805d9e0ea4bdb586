"""Subscriptions: which app is called back about which trips, routes and areas."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import StrEnum

from chalicelib import times
from chalicelib.errors import WaypostError
from chalicelib.fleet.things import Thing
from chalicelib.geo.shape import Position
from chalicelib.messaging.messages import PollDue, SubscriptionChanged, SubscriptionDue
from chalicelib.navigation import app_resources, progress
from chalicelib.navigation.areas import AREA
from chalicelib.navigation.trip import Trip
from chalicelib.navigation.trip_store import TRIP, TRIP_OUTLINE, WHOLE_TRIP, watchers_partition
from chalicelib.notify import concurrency, deliveries
from chalicelib.notify.deliveries import Endpoint
from chalicelib.store import index, items
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.store.outbox import Due, OutboxMessage

MAX_TARGETS = 100
REVIEW_EVERY = timedelta(days=7)


class Rel(StrEnum):
    TRIP = "Trip"
    ROUTE = "Route"
    AREA = "Area"


@dataclass(frozen=True, slots=True)
class Target:
    """A trip, route or area that a subscription links."""

    rel: Rel
    id: str  # the trip's, for a route
    route_id: str | None = None


class UnknownTarget(WaypostError):
    def __init__(self, target: Target) -> None:
        super().__init__(f"No such {target.rel.lower()}")
        self.target = target


@dataclass(frozen=True, slots=True)
class Terms:
    """What the app asked for, and how it reached us."""

    notify_url: str
    targets: tuple[Target, ...]
    callback_data: str | None
    notification_format: str | None  # "XML" or "JSON", if the app chose
    request_format: str
    root_url: str  # that the links in a notification start with
    tracking_proc: bool | None = None
    device_location_uri: str | None = None
    thing: Thing | None = None  # that the URI names, and whose reports move the trips
    locating_key_id: str | None = None  # of the key that was allowed to name it
    arrival_change_minutes: float | None = None

    @property
    def is_tracking(self) -> bool:
        """Whether its trips are moved by polling a location server."""
        return bool(self.tracking_proc and self.device_location_uri and not self.thing)

    @property
    def follows_progress(self) -> bool:
        """Whether the tracking worker is to hear of each change to its trips."""
        return self.is_tracking or self.arrival_change_minutes is not None

    @property
    def trip_ids(self) -> list[str]:
        return list(dict.fromkeys(each.id for each in self.targets if each.rel is not Rel.AREA))


@dataclass(frozen=True, slots=True)
class Tracking:
    """The state of a subscription's polling of its device."""

    poll_at: datetime | None = None  # None while nothing is tracked
    fixed_at: datetime | None = None  # the time of the newest position used
    error: str | None = None  # why the last poll gave none


@dataclass(frozen=True, slots=True)
class Arrival:
    """When a trip will end, by the best of its routes that a subscription links."""

    trip_id: str
    destination: Position
    route_id: str | None  # None if the trip has no route
    time: datetime | None
    has_arrived: bool

    @classmethod
    def of(cls, trip: Trip, terms: Terms) -> "Arrival":
        routes = trip.routes
        if Target(Rel.TRIP, trip.id) not in terms.targets:
            routes = tuple(r for r in routes if Target(Rel.ROUTE, trip.id, r.id) in terms.targets) or routes
        has_arrived, now = progress.has_arrived(trip), times.now()
        expected = trip.arrival(routes[0], now) if routes else None
        time = (trip.located_at or now).replace(microsecond=0) if has_arrived else expected
        return cls(
            trip.id, trip.journey.destination.position, routes[0].id if routes else None, time, has_arrived
        )


@dataclass(frozen=True, slots=True)
class Subscription:
    app_id: str
    id: str
    correlator: str | None
    created_at: datetime
    review_at: datetime
    terms: Terms
    secret: str = field(repr=False)
    disabled: bool = False  # its receiver answered 410
    tracking: Tracking = Tracking()
    arrivals: tuple[Arrival, ...] = ()  # as it last heard of them, if it asks for changes

    @property
    def endpoint(self) -> Endpoint:
        key = app_resources.key_of(self.app_id, self.id)
        return Endpoint(SUBSCRIPTION.name, key, self.terms.notify_url, self.secret)


def _entries(subscription: Subscription) -> set[index.Entry]:
    app_id, targets = subscription.app_id, subscription.terms.targets
    payloads = {each.id: WHOLE_TRIP if Target(Rel.TRIP, each.id) in targets else "" for each in targets}
    thing = None if subscription.disabled else subscription.terms.thing
    return {
        app_resources.list_entry("subscription", app_id, subscription.id, subscription.created_at),
        *([index.Entry(_followers_partition(thing))] if thing else []),
        *(
            index.Entry(watchers_partition(app_resources.key_of(app_id, id)), "", text)
            for id, text in payloads.items()
        ),
    }


def _followers_partition(thing: Thing) -> str:
    return f"followers#{thing.key}"


def _due(subscription: Subscription) -> Due:
    if poll_at := subscription.tracking.poll_at:
        return PollDue.at(poll_at, concurrency.receiver_of(subscription.terms.device_location_uri or ""))
    return SubscriptionDue.at(subscription.review_at)


SUBSCRIPTION = ItemType("subscription", dataclass_codec(Subscription), _entries, due=_due)


def create(app_id: str, terms: Terms, correlator: str | None) -> Subscription:
    def make(subscription_id: str) -> Subscription:
        _check_targets(app_id, terms)
        now = times.now()
        return Subscription(
            app_id,
            subscription_id,
            correlator,
            now,
            now + REVIEW_EVERY,
            terms,
            deliveries.new_secret(),
            tracking=_tracking(terms),
            arrivals=_arrivals(app_id, terms, ()),
        )

    return app_resources.create(SUBSCRIPTION, app_id, correlator, make, _message(None, terms))


def get(app_id: str, subscription_id: str) -> Subscription:
    return _pruned(app_id, [app_resources.load(SUBSCRIPTION, app_id, subscription_id).value])[0]


def page(app_id: str, after: str | None, limit: int) -> tuple[list[Subscription], str | None]:
    found, cursor = app_resources.page(SUBSCRIPTION, app_id, after, limit)
    return _pruned(app_id, found), cursor


def update(app_id: str, subscription_id: str, terms: Terms) -> Subscription:
    def change(subscription: Subscription) -> Subscription:
        _check_targets(app_id, terms)
        arrivals = _arrivals(app_id, terms, subscription.arrivals)
        return replace(
            subscription, terms=terms, disabled=False, tracking=_tracking(terms), arrivals=arrivals
        )

    return app_resources.update(
        SUBSCRIPTION, app_id, subscription_id, change, lambda old, new: _message(old.terms, new.terms)
    )


def delete(app_id: str, subscription_id: str) -> None:
    def attempt() -> None:
        item = app_resources.load(SUBSCRIPTION, app_id, subscription_id)
        items.delete(SUBSCRIPTION, item, _message(item.value.terms, None))

    items.retrying(attempt)


def _message(old: Terms | None, new: Terms | None) -> OutboxMessage | None:
    """Tells the route worker which trips have gained or lost a subscriber."""
    before, after = (set(each.trip_ids if each else ()) for each in (old, new))
    is_tracked = bool(new and new.follows_progress)
    return (
        SubscriptionChanged(sorted(after), sorted(before - after), is_tracked).outbox()
        if before or after
        else None
    )


def watching(key: str) -> list[Subscription]:
    """The subscriptions that may name this item, but for any that are disabled or cannot be read."""
    return _listed_in(watchers_partition(key))


def following(thing: Thing) -> list[Subscription]:
    """The enabled subscriptions whose trips the thing's reports move."""
    found = _listed_in(_followers_partition(thing))
    return [each for each in found if each.terms.thing and each.terms.thing.key == thing.key]


def _listed_in(partition: str) -> list[Subscription]:
    hits = index.search([index.Range(partition)])
    rows = items.read_rows(SUBSCRIPTION, {hit.key for hit in hits})
    return [item.value for item in items.readable(SUBSCRIPTION, rows.values()) if not item.value.disabled]


def watchers_page(key: str, after: str | None, limit: int) -> tuple[list[str], str | None]:
    """The keys of the next subscriptions that may name this item, and a cursor if more follow."""
    hits, cursor = index.partition_page(watchers_partition(key), after, limit)
    return [hit.key for hit in hits], cursor


def enabled(keys: Iterable[str]) -> list[Subscription]:
    """The subscriptions with these keys, but for any that are disabled."""
    return [item.value for item in items.get_many(SUBSCRIPTION, keys) if not item.value.disabled]


def changed_targets(
    subscription: Subscription, trip_id: str, changed_ids: Iterable[str], replaced_ids: Iterable[str]
) -> list[Target]:
    """What to link in a notification about changed routes. Subscribing to a trip covers its routes.

    A subscriber to a route that has been replaced is told of the whole trip.
    """
    trip, routes = Target(Rel.TRIP, trip_id), [Target(Rel.ROUTE, trip_id, id) for id in changed_ids]
    wanted = subscription.terms.targets
    if trip in wanted or any(Target(Rel.ROUTE, trip_id, id) in wanted for id in replaced_ids):
        return [trip, *routes]
    return [route for route in routes if route in wanted]


def endpoint_now(endpoint: Endpoint) -> Endpoint | None:
    """The subscription's present endpoint, or None if it has been deleted or disabled."""
    item = items.get(SUBSCRIPTION, endpoint.key)
    return item.value.endpoint if item and not item.value.disabled else None


def disable(endpoint: Endpoint) -> None:
    """Disables the subscription, unless its endpoint has changed since."""

    def attempt() -> None:
        item = items.get(SUBSCRIPTION, endpoint.key)
        if item and item.value.endpoint == endpoint:
            disabled = replace(item.value, disabled=True, tracking=Tracking())
            items.save(SUBSCRIPTION, item.key, disabled, item, _message(disabled.terms, None))

    items.retrying(attempt)


def review(key: str) -> None:
    """Deletes a subscription that has outlived all that it watched."""

    def attempt() -> None:
        item, now = items.get(SUBSCRIPTION, key), times.now()
        if item is None or item.value.review_at > now:
            return
        if _existing(item.value.app_id, item.value.terms.targets):
            items.save(SUBSCRIPTION, key, replace(item.value, review_at=now + REVIEW_EVERY), item)
        else:
            items.delete(SUBSCRIPTION, item)

    items.retrying(attempt)


def _tracking(terms: Terms) -> Tracking:
    return Tracking(times.now() if terms.is_tracking else None)


def _arrivals(app_id: str, terms: Terms, earlier: Iterable[Arrival]) -> tuple[Arrival, ...]:
    """The arrivals that changes are measured from. A trip that was linked before keeps its own."""
    if terms.arrival_change_minutes is None:
        return ()
    kept = {each.trip_id: each for each in earlier if each.trip_id in terms.trip_ids}
    added = items.get_packed(
        TRIP, (app_resources.key_of(app_id, id) for id in terms.trip_ids if id not in kept)
    )
    return (*kept.values(), *(Arrival.of(packed.unpack().value, terms) for packed in added))


def _check_targets(app_id: str, terms: Terms) -> None:
    existing = _existing(app_id, terms.targets)
    for target in terms.targets:
        if target not in existing:
            raise UnknownTarget(target)


def _pruned(app_id: str, subscriptions: list[Subscription]) -> list[Subscription]:
    """The subscriptions without links to what is deleted or expired, which saves rewriting them then."""
    existing = _existing(app_id, {target for each in subscriptions for target in each.terms.targets})
    return [
        replace(
            each, terms=replace(each.terms, targets=tuple(t for t in each.terms.targets if t in existing))
        )
        for each in subscriptions
    ]


def _existing(app_id: str, targets: Collection[Target]) -> set[Target]:
    area_keys = (app_resources.key_of(app_id, target.id) for target in targets if target.rel is Rel.AREA)
    trip_keys = (app_resources.key_of(app_id, target.id) for target in targets if target.rel is not Rel.AREA)
    found = {Target(Rel.AREA, item.value.id) for item in items.get_many(AREA, area_keys)}
    for item in items.get_many(TRIP_OUTLINE, trip_keys):
        found.add(Target(Rel.TRIP, item.value.id))
        found.update(Target(Rel.ROUTE, item.value.id, route.id) for route in item.value.routes)
    return found.intersection(targets)
