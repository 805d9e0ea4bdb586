"""A trip, with all of its routes: one item, so that one write changes them together."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

from shapely.geometry.base import BaseGeometry

from chalicelib.errors import NotFound
from chalicelib.geo import planar
from chalicelib.geo.shape import Position
from chalicelib.maps.geocoder.model import Address
from chalicelib.maps.roads import Vehicle
from chalicelib.navigation.route import Route, best_first
from chalicelib.navigation.track import Track
from chalicelib.traffic import codes

MAX_STOPS = 23

_MINUTE = timedelta(minutes=1)


class PlaceLink(NamedTuple):
    """The site or location that a position or a shape was taken from."""

    rel: str
    href: str


class Visit(NamedTuple):
    """When a thing first and last reported from a stop or the destination, in seconds since the epoch."""

    place: Position
    first_s: int
    last_s: int


@dataclass(frozen=True, slots=True)
class TripPoint:
    """A trip's origin, destination or stop."""

    position: Position
    address: Address | None = None  # that the position was found from
    link: PlaceLink | None = None
    street: str | None = None  # the address's street, as the map spells it


@dataclass(frozen=True, slots=True)
class Journey:
    """What the app asked for: where from, where to, when and in which vehicle."""

    origin: TripPoint
    destination: TripPoint
    starting_time: datetime | None = None
    vehicle_type: str = "car"  # of codes.VEHICLE_TYPES
    calculate_route: bool = False
    heading: float | None = None  # at the origin, in degrees from north
    accuracy_m: float | None = None  # of the origin
    stops: tuple[TripPoint, ...] = ()  # still to be reached, in order

    @property
    def vehicle(self) -> Vehicle:
        return codes.routed_as(self.vehicle_type)

    def departure(self, now: datetime) -> datetime:
        """The time whose traffic the trip meets."""
        return max(self.starting_time or now, now)


@dataclass(frozen=True, slots=True)
class Disruption:
    """The traffic that keeps a trip from a clearly better route. When any of it ends, we search again."""

    centre: Position
    radius_m: float  # a better route would lie within this circle
    events: tuple[int, ...]  # one checksum of all that obstruct the vehicle there; in format 1, one of each
    ends_at: datetime | None = None  # when the first obstruction on the better route may end
    late_at: datetime | None = None  # a vehicle that is still here by then may arrive after that
    since: datetime | None = None  # events that were written later are not in the checksum
    further_centres: tuple[
        Position, ...
    ] = ()  # a long trip has a circle round each of its worst obstructions

    def circles(self) -> list[BaseGeometry]:
        return [planar.circle(centre, self.radius_m) for centre in (self.centre, *self.further_centres)]


@dataclass(frozen=True, slots=True)
class Trip:
    app_id: str
    id: str
    correlator: str | None
    created_at: datetime
    expires_at: datetime
    journey: Journey
    routes: tuple[Route, ...] = ()  # best first
    holdup: Disruption | None = None  # the field's name is part of the stored format
    # The best time as planned round live traffic, until the route worker has looked for a disruption.
    unreviewed_s: float | None = None
    reconsider: bool = False  # the vehicle has left its best route for another, which may be obstructed
    track: Track | None = None  # None until the vehicle has moved or has given a heading
    located_at: datetime | None = None  # when the app or tracking last gave the origin
    updated_at: datetime | None = None  # when the app did
    # Whether it has a subscriber, and one that follows its progress. Format 1 did not say, and assumed both.
    watched: bool = True
    tracked: bool = True
    visited: tuple[Position, ...] = ()  # the stops that were reached
    visits: tuple[Visit, ...] = ()

    def earliest_departure(self, now: datetime) -> datetime:
        """The soonest that the vehicle may have left: it may have been driving since it last reported."""
        return self.journey.departure(min(self.located_at or now, now))

    def arrival(self, route: Route, now: datetime) -> datetime:
        """The arrival time if the vehicle is still at the origin.

        It moves on in whole minutes, so that readings agree.
        """
        since = self.earliest_departure(now)
        waited = max(now - since, timedelta(0)) // _MINUTE * _MINUTE
        return (since + waited + timedelta(seconds=route.travel_s + 0.5)).replace(microsecond=0)

    def with_routes(self, routes: Iterable[Route]) -> "Trip":
        """The trip with these routes, best first. A partial one whose reference is gone becomes whole."""
        by_id = {route.id: route for route in routes}
        whole = (
            route if route.reference_id in (None, *by_id) else replace(route, reference_id=None)
            for route in by_id.values()
        )
        return replace(self, routes=best_first(whole))

    def with_route(self, route: Route) -> "Trip":
        """The trip with this route added, or in place of the one with its id."""
        return self.with_routes((*self.routes, route))

    def route(self, route_id: str) -> Route:
        for route in self.routes:
            if route.id == route_id:
                return route
        raise NotFound(f"No route {route_id!r} in trip {self.id!r}")
