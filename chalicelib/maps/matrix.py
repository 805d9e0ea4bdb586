"""Travel times between many places, and the area within reach of one, in one state of the traffic."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from chalicelib.geo.measure import WGS84, Floats, to_array
from chalicelib.geo.shape import Line
from chalicelib.maps import path_costs
from chalicelib.maps.costing import COSTINGS
from chalicelib.maps.engine import Json, Refused
from chalicelib.maps.roads import MAX_UNPRUNED_M, NoPath, Restrictions, Step, Stretch, Vehicle
from chalicelib.maps.router import Router
from chalicelib.maps.snapping import Snap, snaps


class Matrix(NamedTuple):
    """Times and distances, with a row for each source. Where no open way leads, both are infinite."""

    seconds: Floats
    metres: Floats


class _Entrance(NamedTuple):
    """Where the engine may start or end for a place, and what lies between the two."""

    snap: Snap
    seconds: float = 0
    metres: float = 0


def widest_m(sources: Line, targets: Line) -> float:
    """The longest straight line from a source to a target."""
    starts, ends = (
        np.repeat(to_array(sources), len(targets), 0),
        np.tile(to_array(targets), (len(sources), 1)),
    )
    return float(WGS84.inv(*starts.T, *ends.T)[2].max())


class AreaSearch(NamedTuple):
    """Runs matrix and isochrone searches for one vehicle under fixed restrictions."""

    router: Router
    vehicle: Vehicle
    restrictions: Restrictions

    def matrix(self, sources: Sequence[Snap], targets: Sequence[Snap]) -> Matrix:
        """The matrix from sources to targets. Places under MAX_UNPRUNED_M apart are searched on all roads."""
        found = Matrix(*np.full((2, len(sources), len(targets)), np.inf))

        def offer(row: int, column: int, seconds: float, metres: float) -> None:
            if seconds < found.seconds[row, column]:
                found.seconds[row, column], found.metres[row, column] = seconds, metres

        starts = [(row, each) for row, snap in enumerate(sources) for each in self._entrances(snap, True)]
        ends = [(at, each) for at, snap in enumerate(targets) for each in self._entrances(snap, False)]
        cells = self._ask([each.snap for _, each in starts], [each.snap for _, each in ends])
        for ((row, start), (column, end)), (seconds, km) in zip(product(starts, ends), cells, strict=False):
            if seconds is not None and km is not None:
                offer(
                    row, column, start.seconds + seconds + end.seconds, start.metres + 1000 * km + end.metres
                )
        for (row, source), (column, target) in product(enumerate(sources), enumerate(targets)):
            if source.position == target.position:
                offer(row, column, 0, 0)
            for edge_id in filter(self._is_barred, source.fractions.keys() & target.fractions.keys()):
                part = Stretch(edge_id, source.fractions[edge_id], target.fractions[edge_id])
                if part.start < part.end and not path_costs.is_closed(self.restrictions, part):
                    offer(row, column, *self._along(part))
        return found

    def isochrone(self, centre: Snap, options: Json) -> Json:
        """Valhalla's answer to those options. Raises NoPath if closures shut the centre in."""
        entrances = self._entrances(centre, not options.get("reverse"))
        request = COSTINGS[self.vehicle].request() | {"locations": [each.snap.pinned() for each in entrances]}
        try:
            if entrances:
                return self.router.engine.search_area("isochrone", request | options, self.restrictions)
        except Refused as refusal:
            raise NoPath("origin", f"has no area round it: {refusal}") from refusal
        raise NoPath("origin", "lies on a road that is closed in both directions")

    def _ask(self, sources: list[Snap], targets: list[Snap]) -> list[tuple[float | None, float | None]]:
        """The engine's seconds and kilometres for each pair, row by row."""
        if not (sources and targets):
            return []
        costing = COSTINGS[self.vehicle]
        is_small = (
            widest_m(*(tuple(s.position for s in each) for each in (sources, targets))) < MAX_UNPRUNED_M
        )
        options = costing.options | ({"disable_hierarchy_pruning": True} if is_small else {})
        request = {
            "costing": costing.model,
            "costing_options": {costing.model: options},
            "sources": [snap.pinned() for snap in sources],
            "targets": [snap.pinned() for snap in targets],
            "verbose": False,
        }
        try:
            answer = self.router.engine.search_area("sources_to_targets", request, self.restrictions)
        except Refused as refusal:
            raise NoPath("locations", f"cannot be searched: {refusal}") from refusal
        rows = zip(*(answer["sources_to_targets"][name] for name in ("durations", "distances")), strict=True)
        return [cell for seconds, km in rows for cell in zip(seconds, km, strict=True)]

    def _entrances(self, snap: Snap, is_leaving: bool) -> list[_Entrance]:
        """Where the engine may start or end for a place.

        The engine closes whole edges, so a place on the open part of one is replaced by its junction.
        """
        found = [_Entrance(snap)] if self._is_open(snap, is_leaving) else []
        for edge_id, at in snap.fractions.items():
            part = Stretch(edge_id, at, 1) if is_leaving else Stretch(edge_id, 0, at)
            if 0 < at < 1 and self._is_barred(edge_id) and not path_costs.is_closed(self.restrictions, part):
                edge = self.router.road_index.edges([edge_id])[edge_id]
                position = edge.last_point if is_leaving else edge.first_points[0]
                junction = snaps(
                    self.router.engine, self.router.road_index, position, self.vehicle, "origin"
                )[0]
                found += [_Entrance(junction, *self._along(part))] * self._is_open(junction, is_leaving)
        return found

    def _is_open(self, snap: Snap, is_leaving: bool) -> bool:
        useless_at = 1 if is_leaving else 0
        return any(at != useless_at and not self._is_barred(edge) for edge, at in snap.fractions.items())

    def _is_barred(self, edge_id: int) -> bool:
        return path_costs.is_closed(self.restrictions, Stretch(edge_id, 0, 1))

    def _along(self, part: Stretch) -> tuple[float, float]:
        """The seconds and metres that it takes to travel part of one edge."""
        edge = self.router.road_index.edges([part.edge_id])[part.edge_id]
        metres = edge.length_m * (part.end - part.start)
        seconds = 3.6 * metres / min(max(edge.speed_kmh, 1), COSTINGS[self.vehicle].top_speed_kmh)
        return path_costs.travel_s(self.restrictions, [Step(part, metres, seconds, 0, "", False, ())]), metres
