"""A matrix of travel times, in Valhalla's format and in OSRM's."""

import math
from collections.abc import Collection, Sequence
from typing import Any

from chalicelib.api.directions.osrm_answers import write_waypoint
from chalicelib.api.directions.valhalla_answers import METRES_A_MILE
from chalicelib.geo.measure import Floats
from chalicelib.maps.router import Router
from chalicelib.maps.snapping import Snap
from chalicelib.navigation.queries import Location
from chalicelib.navigation.travel_times import TravelTimes

type Json = dict[str, Any]


def as_valhalla(found: TravelTimes, *, in_miles: bool, is_verbose: bool) -> Json:
    seconds = [
        [cell if cell is None else int(cell) for cell in row] for row in _rows(found.matrix.seconds, 0)
    ]
    lengths = _rows(found.matrix.metres / (METRES_A_MILE if in_miles else 1000), 3)
    about = {"units": "miles" if in_miles else "kilometers", "algorithm": "costmatrix"}
    if not is_verbose:
        return {"sources_to_targets": {"durations": seconds, "distances": lengths}, **about}
    cells = [
        [
            {"from_index": source, "to_index": target, "time": time, "distance": length}
            for target, (time, length) in enumerate(zip(*row, strict=True))
        ]
        for source, row in enumerate(zip(seconds, lengths, strict=True))
    ]
    places = {
        name: [{"lat": each.position.lat, "lon": each.position.lon} for each in snaps]
        for name, snaps in (("sources", found.sources), ("targets", found.targets))
    }
    return {"sources_to_targets": cells, **places, **about}


def as_osrm(
    found: TravelTimes,
    sources: Sequence[Location],
    targets: Sequence[Location],
    router: Router,
    annotations: Collection[str] = ("duration", "distance"),
) -> Json:
    tables = {"duration": found.matrix.seconds, "distance": found.matrix.metres}
    return {
        "code": "Ok",
        **{f"{name}s": _rows(table, 1) for name, table in tables.items() if name in annotations},
        "sources": [_waypoint(*pair, router) for pair in zip(found.sources, sources, strict=True)],
        "destinations": [_waypoint(*pair, router) for pair in zip(found.targets, targets, strict=True)],
    }


def _waypoint(snap: Snap, location: Location, router: Router) -> Json:
    name = next((edge.name for edge in router.road_index.edges(snap.fractions).values()), "")
    return write_waypoint(snap.position, name, location.position)


def _rows(table: Floats, digits: int) -> list[list[float | None]]:
    return [[cell if math.isfinite(cell) else None for cell in row] for row in table.round(digits).tolist()]
