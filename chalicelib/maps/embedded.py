"""Valhalla inside this process, on a graph whose tiles are loaded on demand.

A tile that is not loaded is a *hole*. `SparseActor` gives the answers that the whole graph would give.
A search that meets a hole throws an error that gives the tile's size, so the tile is loaded and the request
made again. In four places Valhalla catches that error itself, and each has its remedy here:

- Snapping a request's locations becomes "No suitable edges", or for exclusions is skipped. `locate` does
  the same search and lets the error through.
- `locate` gives no edges for a place if a junction beside it is in a hole. The road index knows those tiles.
- A trace that cannot walk its line snaps to it instead, so the walk is first asked for by itself. If that
  fails, the tiles that the line's junctions lead into are loaded.
- An expansion gives as much as it had found, so the action that it watches is first run by itself.
"""

import copy
import json
import re
import threading
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import valhalla
from pydantic_core import from_json

from chalicelib.errors import Unavailable
from chalicelib.geo import polyline
from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps import banned_turns
from chalicelib.maps.config import Tuning, routing_config
from chalicelib.maps.costing import ACCESS_BY_MODEL, Access
from chalicelib.maps.engine import Json, Reader, Refused
from chalicelib.maps.graph import Graph, level_of, tiles_along, tiles_in
from chalicelib.maps.nearby import padded
from chalicelib.maps.overlay import Overlay, UsualSpeeds, applying_usual_speeds
from chalicelib.maps.road_index import RoadIndex
from chalicelib.maps.roads import MAX_SNAP_M, MAX_UNPRUNED_M, TILE_MASK, TOWN_M, Restrictions, RoadPath

# Valhalla ignores live speeds unless the request names a time. This kind also keeps them from fading
# with distance, and allows alternatives.
_NOW = {"date_time": {"type": 3, "value": "current"}}
_BLIND_TO_TRAFFIC = ("bicycle", "pedestrian")

type Conditions = Callable[[], AbstractContextManager[object]]  # puts traffic on the tiles that are loaded

_HOLE = re.compile(r"Mismatch in end offset = 0 vs raw tile data size = (\d+)")
_NOT_SNAPPED, _NOT_WALKED, _NOT_MATCHED = 171, 443, 444  # Valhalla's error codes
_METHODS = {"sources_to_targets": "matrix"}  # where the Actor's name is not the action's
_ARTERIAL_REACH_M = 20_000  # from each end, within which Valhalla searches its middle level
_LOCAL_REACH_M = 5_000  # and its lowest
_MOTOR_M_A_MINUTE, _OTHER_M_A_MINUTE = 1_500, 300  # in a straight line
_JUNCTION_SLACK = 1e-4  # degrees: a junction may be this far from its point, and so in the next tile
_MATCHING_REACH_M = 10_000  # how far map matching may search between two points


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
            usual = applying_usual_speeds(self._graph, self._usual)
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
        """Runs one of Valhalla's searches under the restrictions. The request's own `date_time` stands."""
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
            usual = applying_usual_speeds(self._graph, () if is_blind else self._usual)
            with usual, overlay.banning_turns(but_onto=turning_onto), closures:
                yield

        return self._actor.ask(action, request if is_blind else _NOW | request, conditions)


class SparseActor:
    """Valhalla's Actor, with the tiles that each request needs loaded for it. Not thread-safe."""

    def __init__(self, directory: Path, graph: Graph, road_index: RoadIndex) -> None:
        self._graph, self._road_index = graph, road_index
        self._configs = {tuning: directory / f"valhalla-{tuning}.json" for tuning in Tuning}
        for tuning, path in self._configs.items():
            path.write_text(json.dumps(routing_config(directory, tuning)))
        # Valhalla's bindings report as leaked whatever outlives the interpreter, so let go of them at exit.
        self._actors = {Tuning.USUAL: valhalla.Actor(self._configs[Tuning.USUAL])}
        self._finalizer = weakref.finalize(self, self._actors.clear)
        self._has_partial_index, self._evictions = False, graph.evictions
        self._in_use: set[int] = set()  # by the present request

    def ask(self, action: str, request: Json, conditions: Conditions = nullcontext) -> Any:
        """Valhalla's answer to any of its actions. Raises Refused or Unavailable."""
        if self._graph.is_whole:
            return self._once(action, request, conditions)
        self._in_use = set()
        self._load(expected_tiles(action, request))
        if excluded := request.get("exclude_locations"):
            self._snap(excluded, request, conditions)
        if action == "expansion":
            with suppress(Refused):
                self._retrying(request["action"], request, conditions)
        if action.startswith("trace") and request.get("shape_match", "walk_or_snap") == "walk_or_snap":
            with suppress(Refused):
                return self._retrying(action, request | {"shape_match": "edge_walk"}, conditions)
        return self._retrying(action, request, conditions)

    def _retrying(self, action: str, request: Json, conditions: Conditions) -> Any:
        """Asks again for as long as a hole may be the reason why Valhalla found nothing."""
        while True:
            try:
                answer = self._filling_holes(action, request, conditions)
            except Refused as refusal:
                if not any(self._remedies(refusal.code, request, conditions)):
                    raise
                continue
            if action != "locate" or not self._load(self._tiles_beside_unlocated(request, answer)):
                return answer

    def _filling_holes(self, action: str, request: Json, conditions: Conditions) -> Any:
        while True:
            try:
                return self._once(action, request, conditions)
            except (Refused, Unavailable) as error:
                if not (hole := _HOLE.search(str(error))):
                    raise
                if not self._load(self._graph.holes_of_size(int(hole[1]))):
                    raise Unavailable(f"the map's graph is damaged: {error}") from error

    def _remedies(self, code: int, request: Json, conditions: Conditions) -> Iterator[bool]:
        """Loads, in stages, tiles whose absence could explain a refusal. Yields whether each loaded any."""
        if code not in (_NOT_SNAPPED, _NOT_WALKED, _NOT_MATCHED) or self._graph.is_whole:
            return
        line = _line(request)
        ends = [{"lon": lon, "lat": lat} for lon, lat in (*line[:1], *line[-1:])]
        yield self._snap([*_locations(request), *ends], request, conditions)
        if code == _NOT_WALKED:
            under = tiles_in(
                Bounds(
                    lon - _JUNCTION_SLACK, lat - _JUNCTION_SLACK, lon + _JUNCTION_SLACK, lat + _JUNCTION_SLACK
                )
                for lon, lat in line
            )
            yield self._load(self._graph.linked_from(line, self._graph.beside_holes(under)))
        if code == _NOT_MATCHED:
            cells = {(round(lon, 2), round(lat, 2)) for lon, lat in line}
            boxes = _boxes(map(Position._make, cells), _MATCHING_REACH_M)
            yield self._load(tiles_in(boxes))
            yield self._load(self._tiles_of_roads(_boxes(line, MAX_SNAP_M)))
            places = [{"lon": lon, "lat": lat, "radius": MAX_SNAP_M} for lon, lat in cells]
            yield self._snap(places, {"costing": "none"}, conditions)

    def _snap(self, locations: list[Json], request: Json, conditions: Conditions) -> bool:
        """Loads the tiles that snapping these locations needs, and returns whether any was missing."""
        before = self._graph.loads
        options = {key: request[key] for key in ("costing", "costing_options", "date_time") if key in request}
        with suppress(Refused):
            self._filling_holes("locate", options | {"locations": locations}, conditions)
        return self._graph.loads != before

    def _tiles_beside_unlocated(self, request: Json, answer: list[Json]) -> set[int]:
        return self._tiles_of_roads(
            box
            for place, found in zip(request["locations"], answer, strict=True)
            if not found["edges"]
            for box in _boxes([_position(place)], place.get("search_cutoff", MAX_SNAP_M))
        )

    def _tiles_of_roads(self, boxes: Iterable[Bounds]) -> set[int]:
        """The tiles, on every level, of the boxes and of the junctions of the roads in them."""
        if not (wanted := list(boxes)):
            return set()
        roads = self._road_index.roads_in(wanted)
        return tiles_in(wanted) | {edge_id & TILE_MASK for road in roads for edge_id in road[:2]}

    def _load(self, tile_ids: Iterable[int]) -> bool:
        return self._graph.load(tile_ids, self._in_use)

    def _once(self, action: str, request: Json, conditions: Conditions) -> Any:
        method = getattr(self._actor(action, request), _METHODS.get(action, action))
        # Map matching keeps an index of the roads, which a hole leaves half made.
        is_matching = action.startswith("trace") and request.get("shape_match") != "edge_walk"
        self._has_partial_index |= is_matching and not self._graph.is_whole
        try:
            with conditions():
                answer = method(json.dumps(request))
            self._has_partial_index &= not is_matching
            return from_json(answer)  # in half the time that `json` takes
        except valhalla.ValhallaError as error:
            raise Refused(error.code, str(error)) from error  # type: ignore[attr-defined]
        except (RuntimeError, ValueError, IndexError, MemoryError) as error:  # as C++ exceptions arrive
            raise Unavailable(f"the routing engine failed: {error}") from error

    def _actor(self, action: str, request: Json) -> valhalla.Actor:
        if not self._finalizer.alive:
            raise Unavailable("the routing engine has shut down")
        tuning = _tuning(request)
        # An Actor's second expansion can crash the process, and the others leave it large and slow to reset.
        if action in ("expansion", "sources_to_targets", "isochrone"):
            return valhalla.Actor(self._configs[tuning])
        if self._has_partial_index or self._evictions != self._graph.evictions:
            self._actors.clear()
            self._has_partial_index, self._evictions = False, self._graph.evictions
        if tuning not in self._actors:
            self._actors[tuning] = valhalla.Actor(self._configs[tuning])
        return self._actors[tuning]


def expected_tiles(action: str, request: Json) -> set[int]:
    """The tiles that a request will probably need, so that they can be fetched together beforehand."""
    places = [_position(place) for place in _locations(request)]
    near = tiles_in(_boxes(places, MAX_SNAP_M))
    is_motor = ACCESS_BY_MODEL.get(request.get("costing", ""), 0) & Access.MOTOR
    if action == "isochrone":
        pace_m = _MOTOR_M_A_MINUTE if is_motor else _OTHER_M_A_MINUTE
        reach_m = max(
            max(c.get("time", 0) * pace_m, c.get("distance", 0) * 1000) for c in request["contours"]
        )
        return near | tiles_in(_boxes(places, reach_m))
    if action == "sources_to_targets":
        lons, lats = zip(*places, strict=True)
        between = tiles_in([padded(Bounds(min(lons), min(lats), max(lons), max(lats)), _ARTERIAL_REACH_M)])
        is_pruned = is_motor and "disable_hierarchy_pruning" not in _options(request)
        return tiles_in(_boxes(places, _LOCAL_REACH_M)) | {
            t for t in between if level_of(t) < 2 or not is_pruned
        }
    if action != "route":
        return near
    if not is_motor or all(distance_m(*leg) < MAX_UNPRUNED_M for leg in pairwise(places)):
        return near | tiles_along(places)
    # Far from its ends, the search leaves local roads alone.
    on_the_way = tiles_along(places) | tiles_in(_boxes(places, _ARTERIAL_REACH_M))
    return near | {tile_id for tile_id in on_the_way if level_of(tile_id) < 2}


def _boxes(points: Iterable[Position], metres: float) -> list[Bounds]:
    return [padded(Bounds(*point, *point), metres) for point in points]


def _tuning(request: Json) -> Tuning:
    if "disable_hierarchy_pruning" not in _options(request):
        return Tuning.USUAL
    if not request.get("alternates"):
        return Tuning.ALL_ROADS
    start, *_, end = map(_position, request["locations"])
    return Tuning.TOWN if distance_m(start, end) < TOWN_M else Tuning.USUAL


def _options(request: Json) -> Json:
    return dict(request.get("costing_options", {}).get(request.get("costing"), {}))


def _locations(request: Json) -> list[Json]:
    return [place for member in ("locations", "sources", "targets") for place in request.get(member, ())]


def _line(request: Json) -> list[Position]:
    if "encoded_polyline" in request:
        return list(polyline.decode(request["encoded_polyline"]))
    return list(map(_position, request.get("shape", ())))


def _position(location: Json) -> Position:
    return Position(location["lon"], location["lat"])
