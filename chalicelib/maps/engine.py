"""What the router needs of a Valhalla, wherever it runs. Requests and answers are those of its HTTP API."""

from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from chalicelib.maps.roads import Restrictions, RoadPath

if TYPE_CHECKING:
    from chalicelib.maps.usual_speeds import UsualSpeeds

type Json = dict[str, Any]
type Reader = Callable[[Json], list[RoadPath]]  # from the answer to a route request; it may call the engine


class Refused(Exception):
    """Valhalla's answer to a request that it cannot meet."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


class Engine(Protocol):
    """Thread-safe. Edge ids are the bundle's. Each call raises only Refused or errors.Unavailable."""

    @property
    def has_traffic(self) -> bool:
        """Whether `search_area` heeds its restrictions."""

    def with_usual(self, usual: Sequence["UsualSpeeds"]) -> "Engine":
        """The same engine, whose searches those speeds steer if it `has_traffic`."""

    def search_area(self, action: str, request: Json, restrictions: Restrictions) -> Json:
        """`sources_to_targets` or `isochrone`. An edge with a closure anywhere on it is closed."""

    def trace_route(self, request: Json) -> Json:
        """Blind to traffic."""

    def locate(self, request: Json) -> list[Json]:
        """Blind to traffic."""

    def trace_attributes(self, request: Json) -> Json:
        """Blind to traffic."""

    def expansion(self, request: Json) -> Json:
        """Blind to traffic."""

    def route(
        self, request: Json, restrictions: Restrictions, reopened: Collection[int], read: Reader
    ) -> list[RoadPath]:
        """Keeps every vehicle off each edge that has a closure anywhere on it, except the reopened edges.

        A banned turn is not made, unless it leads onto a reopened edge and there is no other way.
        An engine with limits on that may still give paths through closures, so check them.
        """
