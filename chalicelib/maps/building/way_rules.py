"""Splits a way's conditional access, one-way rule and size limits into tags for Valhalla, and bans.

The graph must let a vehicle use whatever it may use at some time. A plain tag that a condition lifts is taken
out of the graph, and becomes part of a ban.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Protocol

from chalicelib.maps.building.conditional import (
    CONDITIONAL,
    GOODS_VEHICLES,
    MEASURES,
    MODES,
    Reader,
    Ruling,
    Tags,
    Verdict,
    measure,
    quantity,
)
from chalicelib.maps.roads import Vehicle

_ACCESS = {
    **dict.fromkeys(("yes", "designated", "permissive", "official", "dismount", "discouraged"), Verdict.OPEN),
    **dict.fromkeys(
        ("destination", "delivery", "customers", "private", "permit", "residents"), Verdict.DESTINATION
    ),
    **dict.fromkeys(
        ("no", "agricultural", "forestry", "emergency", "military", "use_sidepath"), Verdict.CLOSED
    ),
}
_PATHS = {"footway", "pedestrian", "path", "cycleway", "bridleway", "steps", "corridor", "platform", "busway"}
_LARGE_VEHICLES = (Vehicle.LIGHT_GOODS, Vehicle.LORRY, Vehicle.BUS)
# Valhalla itself lifts a size limit for these.
_EXEMPTIONS = {"none @ destination", "none @ (destination)", "none @ delivery", "no @ destination"}
_EXEMPTED = {f"max{name}{CONDITIONAL}" for name in ("weight", "height", "width", "length")}


class WayRuling(NamedTuple):
    """The ruling for one vehicle in one direction of a way."""

    vehicle: Vehicle
    forward: bool
    ruling: Ruling


class _Kind(Protocol):
    """One family of tags."""

    def keys(self, vehicle: Vehicle, forward: bool) -> list[str]:
        """The keys of the tags that bind the vehicle, the most specific first."""

    def ruling(self, reader: Reader, vehicle: Vehicle, forward: bool) -> Ruling: ...

    def lift(self, tags: dict[str, str], vehicle: Vehicle) -> None:
        """Change the tags so that Valhalla lets the vehicle pass."""


class _Access:
    def keys(self, vehicle: Vehicle, forward: bool) -> list[str]:
        return _directed([*MODES[vehicle], "access"], forward)

    def ruling(self, reader: Reader, vehicle: Vehicle, forward: bool) -> Ruling:
        def judge(value: str) -> Verdict | None:
            if value == "delivery" and vehicle not in GOODS_VEHICLES:
                return Verdict.CLOSED
            if value in ("psv", "bus", "taxi"):
                return Verdict.OPEN if value in MODES[vehicle] else Verdict.CLOSED
            known = [_ACCESS[each] for each in map(str.strip, value.split(";")) if each in _ACCESS]
            return min(known, default=None)

        keys = self.keys(vehicle, forward)
        if reader.tags.get("highway") in _PATHS and "motor_vehicle" in MODES[vehicle]:
            # Only a tag that names vehicles opens a path to them, and it keeps the path's closed hours.
            named = [key for key in keys if not key.startswith("access")]
            if reader.ruling(vehicle, named, judge, Verdict.CLOSED).mildest is Verdict.CLOSED:
                keys = named
            return reader.ruling(vehicle, keys, judge, Verdict.CLOSED)
        return reader.ruling(vehicle, keys, judge, Verdict.OPEN)

    def lift(self, tags: dict[str, str], vehicle: Vehicle) -> None:
        for mode, direction in product((*MODES[vehicle], "access"), ("forward", "backward")):
            if tags.get(f"{mode}:{direction}") == "no":
                del tags[f"{mode}:{direction}"]
        tags[MODES[_in_graph(vehicle)][0]] = "yes"


class _OneWay:
    def keys(self, vehicle: Vehicle, forward: bool) -> list[str]:
        keys = [f"oneway:{mode}" for mode in MODES[vehicle]]
        return keys if vehicle is Vehicle.PEDESTRIAN else [*keys, "oneway"]

    def ruling(self, reader: Reader, vehicle: Vehicle, forward: bool) -> Ruling:
        is_open = {"no": True, "alternating": True, "yes": forward, "-1": not forward, "reversible": False}
        verdicts = {value: Verdict.OPEN if passes else Verdict.CLOSED for value, passes in is_open.items()}
        keys = self.keys(vehicle, forward)
        lane = {Vehicle.BICYCLE: "cycleway", Vehicle.BUS: "busway"}.get(vehicle)
        if lane and any(k.startswith(lane) and v.startswith("opposite") for k, v in reader.tags.items()):
            keys.remove("oneway")
        return reader.ruling(vehicle, keys, verdicts.get, Verdict.OPEN)

    def lift(self, tags: dict[str, str], vehicle: Vehicle) -> None:
        for key in self.keys(vehicle, True):
            tags.pop(key, None)


@dataclass(frozen=True, slots=True)
class _Limit:
    name: str

    def keys(self, vehicle: Vehicle, forward: bool) -> list[str]:
        keys = [*(f"max{self.name}:{mode}" for mode in MODES[vehicle]), f"max{self.name}"]
        return _directed(keys, forward) if vehicle in _LARGE_VEHICLES else []

    def ruling(self, reader: Reader, vehicle: Vehicle, forward: bool) -> Ruling:
        def judge(value: str) -> Verdict | None:
            if value in ("none", "no", "default"):
                return Verdict.OPEN
            if (limit := quantity(value)) is None:
                return None
            return Verdict.CLOSED if measure(vehicle, self.name) > limit else Verdict.OPEN

        return reader.ruling(vehicle, self.keys(vehicle, forward), judge, Verdict.OPEN)

    def lift(self, tags: dict[str, str], vehicle: Vehicle) -> None:
        for key in (*self.keys(vehicle, True), *self.keys(vehicle, False)):
            tags.pop(key, None)


def _directed(keys: list[str], forward: bool) -> list[str]:
    return [each for key in keys for each in (f"{key}:{'forward' if forward else 'backward'}", key)]


def _in_graph(vehicle: Vehicle) -> Vehicle:
    """The vehicle whose access rights Valhalla applies to this one."""
    return Vehicle.CAR if vehicle is Vehicle.LIGHT_GOODS else vehicle


_ACCESS_TAGS = _Access()
_KINDS: tuple[_Kind, ...] = (_ACCESS_TAGS, _OneWay(), *map(_Limit, MEASURES))
_TRAVELLERS = tuple(product(Vehicle, (True, False)))
_CONDITIONAL_KEYS = {
    kind: {key + CONDITIONAL for traveller in _TRAVELLERS for key in kind.keys(*traveller)} for kind in _KINDS
}
# Valhalla would judge the last two itself, at the wrong time.
_HIDDEN_KEYS = set().union(*_CONDITIONAL_KEYS.values(), {"hov:conditional", "pedestrian:conditional"})
WAY_KEYS = sorted({*_HIDDEN_KEYS, "maxaxleload"})  # a way with none of these needs nothing from this module


def graph_tags(tags: Tags) -> dict[str, str]:
    """The tags that Valhalla is to see."""
    reader = Reader(_without_exemptions(tags))
    result = {key: value for key, value in tags.items() if key not in _HIDDEN_KEYS or key not in reader.tags}
    for kind, (vehicle, forward) in product(_kinds_in(reader.tags), _TRAVELLERS):
        ruling = kind.ruling(reader, vehicle, forward)
        if ruling.standing is Verdict.CLOSED and ruling.mildest is not Verdict.CLOSED:
            kind.lift(result, vehicle)
    # Valhalla compares axle loads for lorries only.
    if _Limit("axleload").ruling(Reader(result), Vehicle.BUS, True).standing is Verdict.CLOSED:
        result["bus"] = "no"
    return result


def way_rulings(tags: Tags, unread: set[str], *, southern: bool) -> Iterator[WayRuling]:
    """The restrictions in a way's tags that its `graph_tags` leave out."""
    reader, graph = Reader(_without_exemptions(tags), southern, unread), Reader(graph_tags(tags))
    for kind, (vehicle, forward) in product(_kinds_in(reader.tags), _TRAVELLERS):
        ruling = kind.ruling(reader, vehicle, forward)
        built = kind.ruling(graph, _in_graph(vehicle) if kind is _ACCESS_TAGS else vehicle, forward).standing
        if ruling.otherwise is built is not Verdict.CLOSED:
            ruling = ruling._replace(otherwise=Verdict.OPEN)  # the graph sees to that
        if ruling.timed or ruling.otherwise > built:
            yield WayRuling(vehicle, forward, ruling)


def gate_rulings(tags: Tags, unread: set[str], *, southern: bool) -> Iterator[tuple[Vehicle, Ruling]]:
    """Each vehicle's ruling at a barrier's node, whose plain tags stay in the graph."""
    for vehicle in Vehicle:
        ruling = _ACCESS_TAGS.ruling(Reader(tags, southern, unread), vehicle, True)
        if ruling.standing is not Verdict.CLOSED:
            yield vehicle, ruling


def _kinds_in(tags: Tags) -> list[_Kind]:
    return [kind for kind in _KINDS if not _CONDITIONAL_KEYS[kind].isdisjoint(tags)]


def _without_exemptions(tags: Tags) -> Tags:
    return {key: value for key, value in tags.items() if not (key in _EXEMPTED and value in _EXEMPTIONS)}
