"""Valhalla's costing model and options for each vehicle."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from chalicelib.maps.roads import SIZES, Vehicle


class Access(IntEnum):
    """Who may use an edge, as bits of the mask in the tiles."""

    CAR = 1
    PEDESTRIAN = 2
    BICYCLE = 4
    LORRY = 8
    TAXI = 32
    BUS = 64
    MOTORBIKE = 1024
    MOTOR = CAR | LORRY | TAXI | BUS | MOTORBIKE


@dataclass(frozen=True, slots=True)
class Costing:
    """How Valhalla routes one type of vehicle."""

    model: str
    access: Access
    options: dict[str, float] = field(default_factory=dict)  # metres, tonnes and km/h
    top_speed_kmh: float = 140  # for the odd step that Valhalla does not time

    def request(self) -> dict[str, Any]:
        """The members of a Valhalla request that select this costing."""
        return {"costing": self.model, "costing_options": {self.model: self.options}}


def _dimensions(vehicle: Vehicle) -> dict[str, float]:
    size = SIZES[vehicle]
    return {"height": size.height, "width": size.width, "length": size.length, "weight": size.weight}


def _heavy(model: str, access: Access, vehicle: Vehicle, top_speed_kmh: int) -> Costing:
    """A lorry's or bus's costing. Only the truck model reads axle loads: for buses, see `way_rules`."""
    size = SIZES[vehicle]
    options = {"axle_load": size.axle_weight, "axle_count": int(size.axles), "top_speed": top_speed_kmh}
    return Costing(model, access, _dimensions(vehicle) | options, top_speed_kmh)


# A car or anything smaller is given no size: no lasting sign excludes one, though a feed's roadworks may.
COSTINGS = {
    Vehicle.CAR: Costing("auto", Access.CAR),
    # A van is bound by signed dimensions but not by bans on heavy goods vehicles, so it is a large car.
    Vehicle.LIGHT_GOODS: Costing("auto", Access.CAR, _dimensions(Vehicle.LIGHT_GOODS)),
    Vehicle.LORRY: _heavy("truck", Access.LORRY, Vehicle.LORRY, top_speed_kmh=90),
    Vehicle.BUS: _heavy("bus", Access.BUS, Vehicle.BUS, top_speed_kmh=100),
    Vehicle.TAXI: Costing("taxi", Access.TAXI),
    Vehicle.MOTORBIKE: Costing("motorcycle", Access.MOTORBIKE),
    Vehicle.BICYCLE: Costing("bicycle", Access.BICYCLE, top_speed_kmh=18),
    Vehicle.PEDESTRIAN: Costing("pedestrian", Access.PEDESTRIAN, top_speed_kmh=5.1),
}
ACCESS_BY_MODEL = {costing.model: costing.access for costing in COSTINGS.values()}
