"""The one event model that every source maps to."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from chalicelib.geo.shape import Shape
from chalicelib.maps.roads import Stretch, Vehicle
from chalicelib.traffic.validity import Validity

LIVE_SPEED = "\0"  # starts the id of a measured speed that the planner sees as an event


class Effect(StrEnum):
    CLOSED = "closed"
    SLOW = "slow"
    NONE = "none"


@dataclass(frozen=True, slots=True)
class Report:
    """What an operator or a feed says is happening."""

    shape: Shape
    category: str  # of codes.CATEGORIES
    effect: Effect = Effect.NONE
    speed_kmh: float | None = None  # with Effect.SLOW
    forward_only: bool = False
    vehicles: tuple[Vehicle, ...] = ()  # that the effect applies to; empty means all
    severity: str | None = None  # of codes.SEVERITIES
    description: str | None = None
    validity: Validity = Validity()
    source: str | None = None
    delay_s: float | None = None  # with Effect.SLOW, in place of a speed: lost once by whoever passes
    bearing: float | None = None  # of the traffic that its points affect, in degrees from north

    def hinders(self, vehicle: Vehicle) -> bool:
        return self.effect is not Effect.NONE and (not self.vehicles or vehicle in self.vehicles)

    def delay_to_s(self, vehicle: Vehicle) -> float:
        """The stated delay, or zero if there is none for that vehicle."""
        return self.delay_s if self.delay_s and self.hinders(vehicle) else 0.0

    def speed_cap_kmh(self, vehicle: Vehicle) -> float | None:
        """Zero if the road is closed to the vehicle, None if its speed is not limited."""
        if not self.hinders(vehicle):
            return None
        return 0.0 if self.effect is Effect.CLOSED else self.speed_kmh


@dataclass(frozen=True, slots=True)
class PlaceNames:
    """Where an event is, as the map named it when the event was written."""

    roads: tuple[str, ...] = ()
    cross_streets: tuple[str, ...] = ()  # the other roads at a point's junction
    towns: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Event:
    id: str
    report: Report
    revision: int
    created_at: datetime
    updated_at: datetime
    checked_at: datetime  # when routes were last told whether it is in force
    map_version: str | None  # that `stretches` belong to
    stretches: tuple[Stretch, ...]
    ends: Shape | None = None  # what its feed gave, if the report's shape is the road between them
    names: PlaceNames = PlaceNames()
    is_manual: bool = False  # it was last written through the events API, so no feed ends it

    @property
    def is_live_speed(self) -> bool:
        return self.id.startswith(LIVE_SPEED)

    @property
    def stamp(self) -> str:
        """Differs whenever the report does, even if the event was deleted and its id used again."""
        return f"{self.revision}@{self.updated_at.timestamp()}"
