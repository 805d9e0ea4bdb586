"""An engine that adds one caller's costing options, such as a lorry's own size, to every request."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from chalicelib.maps.engine import Engine, Json, Reader
from chalicelib.maps.roads import Restrictions, RoadPath

if TYPE_CHECKING:  # it loads Valhalla, which a remote map does without
    from chalicelib.maps.usual_speeds import UsualSpeeds

type CostingOptions = Mapping[str, float | bool | str]  # in Valhalla's terms, and already checked


@dataclass(frozen=True, slots=True)
class EngineWithOptions:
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
