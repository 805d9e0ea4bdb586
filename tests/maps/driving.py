"""Shorthand for the router's tests."""

from chalicelib.geo.shape import Line, Position, Shape
from chalicelib.maps.roads import Restriction, Restrictions, RoadPath, Vehicle
from tests.support.drawn import Town


def capped(town: Town, *lines: Line, kmh: float = 0, forward_only: bool = False) -> Restrictions:
    """The lines closed, or slowed to a speed."""
    restrictions: dict[int, tuple[Restriction, ...]] = {}
    for edge_id, start, end in town.router.stretches(Shape(lines=lines), forward_only=forward_only):
        restrictions[edge_id] = (*restrictions.get(edge_id, ()), Restriction(start, end, kmh))
    assert restrictions
    return restrictions


def best(
    town: Town,
    origin: str | Position,
    destination: str | Position,
    traffic: Restrictions | None = None,
    vehicle: Vehicle = Vehicle.CAR,
) -> RoadPath:
    start, end = (town[place] if isinstance(place, str) else place for place in (origin, destination))
    return town.router.routes(start, end, vehicle, traffic or {})[0]


def streets(path: RoadPath) -> str:
    return " ".join(step.name for step in path.steps)


def length(path: RoadPath) -> float:
    return sum(step.length_m for step in path.steps)
