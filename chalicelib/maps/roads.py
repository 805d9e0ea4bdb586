"""The plain values that the router takes and returns. Importing this does not load Valhalla."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from chalicelib.errors import Invalid
from chalicelib.geo.shape import Line, Position

MAX_ROUTES = 5
MAX_SNAP_M = 500
POINT_EVENT_REACH_M = 30
MAX_UNPRUNED_M = 50_000  # between the ends of a search of all roads; beyond it, only detours get one
TOWN_M = 20_000  # between ends that a search of all roads joins about as quickly as the usual one
U_TURN_S = 120  # what turning round must save

TILE_BITS = 25  # an edge id is an index within a tile, above the tile's id
TILE_MASK = (1 << TILE_BITS) - 1


class Vehicle(StrEnum):
    CAR = "car"
    LIGHT_GOODS = "light goods vehicle"
    LORRY = "lorry"
    BUS = "bus"
    TAXI = "taxi"
    MOTORBIKE = "motorbike"
    BICYCLE = "bicycle"
    PEDESTRIAN = "pedestrian"


class Size(NamedTuple):
    """A vehicle's dimensions, in metres and tonnes."""

    height: float
    width: float
    length: float
    weight: float
    axle_weight: float
    axles: float


SIZES = {
    Vehicle.CAR: Size(1.6, 1.8, 4.5, 1.8, 1, 2),
    Vehicle.TAXI: Size(1.6, 1.8, 4.5, 1.8, 1, 2),
    Vehicle.LIGHT_GOODS: Size(2.6, 2.1, 6, 3.5, 2, 2),
    Vehicle.LORRY: Size(4, 2.55, 12, 26, 11.5, 3),
    Vehicle.BUS: Size(3.2, 2.55, 12, 18, 11.5, 2),
    Vehicle.MOTORBIKE: Size(1.5, 0.9, 2.2, 0.4, 0.2, 2),
    Vehicle.BICYCLE: Size(1.5, 0.7, 1.8, 0.1, 0.1, 2),
}


class Stretch(NamedTuple):
    """Part of one directed edge. `start` and `end` are fractions of its length, equal for a single spot.

    Edge ids hold within one bundle version only.
    """

    edge_id: int
    start: float
    end: float


class Restriction(NamedTuple):
    """A speed cap between two fractions of an edge's length. Zero closes it."""

    start: float
    end: float
    speed_kmh: float
    extent_m: float = 0  # the length of the whole closure or jam that this is part of, if known
    after_edge: int | None = None  # a banned turn: the edge is closed only to those who come from this one

    def blocks(self, stretch: Stretch) -> bool:
        """Whether this closes some of a stretch of its edge. Two ranges that only meet do not overlap."""
        if self.speed_kmh > 0:
            return False
        if self.start == self.end or stretch.start == stretch.end:
            return self.start <= stretch.end and stretch.start <= self.end
        return self.start < stretch.end and stretch.start < self.end


type Restrictions = Mapping[int, tuple[Restriction, ...]]  # by edge id


def without_turns(caps: tuple[Restriction, ...]) -> tuple[Restriction, ...]:
    """The restrictions that are not banned turns, and so bind whoever uses the edge."""
    return tuple(cap for cap in caps if cap.after_edge is None)


def mean_speed_kmh(caps: tuple[Restriction, ...], free_flow_kmh: float) -> float:
    """The one speed at which a whole edge takes as long as it does under these caps, none of them zero."""
    cuts = sorted({0.0, 1.0, *(cap.start for cap in caps), *(cap.end for cap in caps)})
    return 1 / sum(
        (end - start) / min([free_flow_kmh, *(cap.speed_kmh for cap in caps if cap.start <= start < cap.end)])
        for start, end in pairwise(cuts)
    )


class Step(NamedTuple):
    """A path's passage along one edge."""

    stretch: Stretch
    length_m: float
    free_flow_s: float  # without traffic, including the turn onto it
    last_point: int  # index into RoadPath.points; the step starts at the previous step's last point
    name: str  # the street's name, else its number, else ""
    major: bool  # tertiary or above
    cross_streets: tuple[str, ...]  # other named roads that meet at its end
    ferry: bool = False


@dataclass(frozen=True, slots=True)
class RoadPath:
    """A way along the roads: its line, and one step for each edge."""

    points: Line
    steps: tuple[Step, ...]
    u_turn: bool = False  # it starts against the vehicle's direction


class Placement(NamedTuple):
    """A vehicle's place on a road, and the direction in which it travels there."""

    position: Position
    heading: float  # degrees from north


class OffTheMap(Invalid):
    """A point with no road for the vehicle within MAX_SNAP_M. `field` is "origin" or "destination"."""


class NoPath(Invalid):
    """The roads that the vehicle may use do not join the two points, even without traffic."""
