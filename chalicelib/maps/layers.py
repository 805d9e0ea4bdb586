"""Restrictions that are put together from parts, so that a router can skip the parts that it has seen."""

import threading
from collections.abc import Iterable

from chalicelib.maps.roads import Restriction, Restrictions

_NONE: Restrictions = {}
_REMEMBERED = 8
_remembered: dict[tuple[int, ...], tuple[list[Restrictions], Restrictions]] = {}
_remembering = threading.Lock()


class Layers(dict[int, tuple[Restriction, ...]]):
    """The union of `parts`, such as one for each region's traffic. Neither it nor they may change.

    A part stays the same object for as long as its content does.
    """

    __slots__ = ("parts",)

    def __init__(self, parts: Iterable[Restrictions]) -> None:
        flat = (inner for part in parts for inner in parts_of(part))
        self.parts: tuple[Restrictions, ...] = tuple({id(part): part for part in flat if part}.values())
        for part in self.parts:
            shared = {edge_id: self[edge_id] for edge_id in self.keys() & part.keys()}
            self.update(part)
            for edge_id, caps in shared.items():
                self[edge_id] = tuple(dict.fromkeys(caps + part[edge_id]))


def parts_of(restrictions: Restrictions) -> tuple[Restrictions, ...]:
    """The parts that the restrictions were joined from, or else the restrictions as one part."""
    return restrictions.parts if isinstance(restrictions, Layers) else (restrictions,)


def joined(parts: Iterable[Restrictions]) -> Restrictions:
    """The union of the parts. Joining the same parts again soon afterwards gives the same object."""
    wanted = [part for part in parts if part]
    if len(wanted) < 2:
        return wanted[0] if wanted else _NONE
    key = tuple(map(id, wanted))
    with _remembering:
        found = _remembered.pop(key, None) or (wanted, Layers(wanted))
        _remembered[key] = found  # the parts are kept too, so that their ids are not used again
        if len(_remembered) > _REMEMBERED:
            del _remembered[next(iter(_remembered))]
    return found[1]
