"""The `Engine` interface to Valhalla, embedded or remote, and a wrapper that adds costing options.

Requests and answers are those of Valhalla's HTTP API.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from chalicelib.maps.roads import Restrictions, RoadPath

if TYPE_CHECKING:  # it loads Valhalla, which a remote map does without
    from chalicelib.maps.overlay import UsualSpeeds

type Json = dict[str, Any]
type Reader = Callable[[Json], list[RoadPath]]  # from the answer to a route request; it may call the engine
type CostingOptions = Mapping[str, float | bool | str]  # in Valhalla's terms, and already checked


class Refused(Exception):
    """Valhalla's answer to a request that it cannot meet."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


class Engine(Protocol):
    """What the router needs of Valhalla. Thread-safe.

    Edge ids are the bundle's. Each call raises only Refused or errors.Unavailable.
    """

    @property
    def has_traffic(self) -> bool:
        """Whether `search_area` heeds its restrictions."""

    def with_usual(self, usual: Sequence["UsualSpeeds"]) -> "Engine":
        """The same engine, whose searches use these typical speeds if it `has_traffic`."""

    def search_area(self, action: str, request: Json, restrictions: Restrictions) -> Json:
        """Runs `sources_to_targets` or `isochrone`. An edge with a closure anywhere on it is closed."""

    def trace_route(self, request: Json) -> Json:
        """The turn-by-turn directions along a line, ignoring traffic."""

    def locate(self, request: Json) -> list[Json]:
        """The edges near each location, ignoring traffic."""

    def trace_attributes(self, request: Json) -> Json:
        """The edges along a line, with their lengths and times, ignoring traffic."""

    def expansion(self, request: Json) -> Json:
        """The edges that a search visits, ignoring traffic."""

    def route(
        self, request: Json, restrictions: Restrictions, reopened: Collection[int], read: Reader
    ) -> list[RoadPath]:
        """Paths that keep off each edge with a closure anywhere on it, except the reopened edges.

        A banned turn is not made, unless it leads onto a reopened edge and there is no other way.
        An engine with limits on that may still give paths through closures, so check them.
        """


@dataclass(frozen=True, slots=True)
class EngineWithOptions:
    """An engine that adds one caller's costing options, such as a lorry's own size, to every request."""

    engine: Engine
    options: CostingOptions

    @property
    def has_traffic(self) -> bool:
        return self.engine.has_traffic

    def with_usual(self, usual: Sequence["UsualSpeeds"]) -> "EngineWithOptions":
        return EngineWithOptions(self.engine.with_usual(usual), self.options)

    def locate(self, request: Json) -> list[Json]:
        return self.engine.locate(self._with_options(request))

    def trace_attributes(self, request: Json) -> Json:
        return self.engine.trace_attributes(self._with_options(request))

    def trace_route(self, request: Json) -> Json:
        return self.engine.trace_route(self._with_options(request))

    def expansion(self, request: Json) -> Json:
        return self.engine.expansion(self._with_options(request))

    def route(
        self, request: Json, restrictions: Restrictions, reopened: Collection[int], read: Reader
    ) -> list[RoadPath]:
        return self.engine.route(self._with_options(request), restrictions, reopened, read)

    def search_area(self, action: str, request: Json, restrictions: Restrictions) -> Json:
        return self.engine.search_area(action, self._with_options(request), restrictions)

    def _with_options(self, request: Json) -> Json:
        model = request["costing"]
        return request | {"costing_options": {model: {**request["costing_options"][model], **self.options}}}
