"""Valhalla inside this process."""

import copy
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from chalicelib.maps import banned_turns, usual_speeds
from chalicelib.maps.actor import SparseActor
from chalicelib.maps.engine import Json, Reader, Refused
from chalicelib.maps.graph import Graph
from chalicelib.maps.overlay import Overlay
from chalicelib.maps.road_index import RoadIndex
from chalicelib.maps.roads import Restrictions, RoadPath
from chalicelib.maps.usual_speeds import UsualSpeeds

# Valhalla ignores live speeds unless the request names a time. This kind also keeps them from fading
# with distance, and allows alternatives.
_NOW = {"date_time": {"type": 3, "value": "current"}}
_BLIND_TO_TRAFFIC = ("bicycle", "pedestrian")


class EmbeddedEngine:
    """An `Engine` over a directory that is its alone. Without a `graph`, the whole one is unpacked there."""

    has_traffic = True

    def __init__(self, directory: Path, road_index: RoadIndex, graph: Graph | None = None) -> None:
        # The Actor is not thread-safe, and the overlay serves one call at a time.
        self._lock = threading.Lock()
        self._road_index = road_index
        graph = graph or Graph(directory)
        self._overlay = Overlay(directory, road_index, graph)
        self._graph = graph
        self._usual: Sequence[UsualSpeeds] = ()
        self._actor = SparseActor(directory, graph, road_index)

    def with_usual(self, usual: Sequence[UsualSpeeds]) -> "EmbeddedEngine":
        view = copy.copy(self)
        view._usual = usual
        return view

    def locate(self, request: Json) -> list[Json]:
        with self._lock:
            return list(self._actor.ask("locate", request))

    def trace_attributes(self, request: Json) -> Json:
        with self._lock:
            return dict(self._actor.ask("trace_attributes", request))

    def trace_route(self, request: Json) -> Json:
        with self._lock:
            return dict(self._actor.ask("trace_route", request))

    def search_area(self, action: str, request: Json, restrictions: Restrictions) -> Json:
        @contextmanager
        def conditions() -> Iterator[None]:
            self._overlay.show(restrictions)
            usual = usual_speeds.applied(self._graph, self._usual)
            with usual, self._overlay.banning_turns(), self._overlay.changing_the_roads():
                yield

        with self._lock:
            return dict(self._actor.ask(action, request, conditions))

    def expansion(self, request: Json) -> Json:
        with self._lock:
            return dict(self._actor.ask("expansion", request))

    def route(
        self, request: Json, restrictions: Restrictions, reopened: Collection[int], read: Reader
    ) -> list[RoadPath]:
        # The overlay bans every turn but a pedestrian's, and those at a junction of over eight roads.
        return banned_turns.route_round(
            lambda *query: read(self.under_traffic("route", *query)),
            self._road_index,
            request,
            restrictions,
            reopened,
        )

    def under_traffic(
        self, action: str, request: Json, restrictions: Restrictions, reopened: Collection[int] = ()
    ) -> Json:
        """Any of Valhalla's searches, such as `isochrone`. The request's own `date_time` stands."""
        with self._lock:
            try:
                return dict(self._ask(action, request, restrictions, reopened, ()))
            except Refused:
                if not self._overlay.bans_turns_onto(reopened):
                    raise
            return dict(self._ask(action, request, restrictions, reopened, reopened))

    def _ask(
        self,
        action: str,
        request: Json,
        restrictions: Restrictions,
        reopened: Collection[int],
        turning_onto: Collection[int],
    ) -> Any:
        overlay, is_blind = self._overlay, request["costing"] in _BLIND_TO_TRAFFIC

        @contextmanager
        def conditions() -> Iterator[None]:
            overlay.show(restrictions)
            closures = overlay.barring_unmotorised(but=reopened) if is_blind else overlay.reopening(reopened)
            usual = usual_speeds.applied(self._graph, () if is_blind else self._usual)
            with usual, overlay.banning_turns(but_onto=turning_onto), closures:
                yield

        return self._actor.ask(action, request if is_blind else _NOW | request, conditions)
