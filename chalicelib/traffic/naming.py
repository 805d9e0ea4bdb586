"""The names of the roads and towns where an event lies."""

from collections import defaultdict
from collections.abc import Sequence

from chalicelib.errors import Unavailable
from chalicelib.geo.shape import Shape
from chalicelib.maps.current import RoadMap
from chalicelib.maps.roads import Stretch
from chalicelib.traffic.model import PlaceNames

_MOST_ROADS = 3
_MOST_STRETCHES = 400  # of a longer event, an even sample of this many is named
_TOWN_SAMPLES = 4


def place_names(road_map: RoadMap, shape: Shape, stretches: Sequence[Stretch]) -> PlaceNames:
    """An area is given its roads only if they are few, and its town only if it has one."""
    roads, towns = _roads(road_map, stretches), _towns(road_map, shape)
    if shape.polygons:
        return PlaceNames(roads if len(roads) <= _MOST_ROADS else (), (), towns if len(towns) == 1 else ())
    if len(shape.points) == 1 and not shape.lines:
        return PlaceNames(roads[:1], roads[1 : 1 + _MOST_ROADS], towns)
    return PlaceNames(roads[:_MOST_ROADS], (), towns)


def _roads(road_map: RoadMap, stretches: Sequence[Stretch]) -> tuple[str, ...]:
    """The most affected first. At a junction, the main road first."""
    sample = _evenly(stretches, _MOST_STRETCHES)
    edges = road_map.router.road_index.edges({stretch.edge_id for stretch in sample})
    metres: dict[str, float] = defaultdict(float)
    ranks: dict[str, list[tuple[bool, int]]] = defaultdict(list)
    for edge_id, start, end in sample:
        if (edge := edges.get(edge_id)) and edge.name:
            metres[edge.name] += (end - start) * edge.length_m
            ranks[edge.name].append((edge.major, edge.speed_kmh))

    def importance(name: str) -> tuple[float, tuple[bool, int], int]:
        return metres[name], max(ranks[name]), len(ranks[name])

    return tuple(sorted(sorted(metres), key=importance, reverse=True))


def _towns(road_map: RoadMap, shape: Shape) -> tuple[str, ...]:
    outlines = (rings[0] for rings in shape.polygons)
    points = [point for line in (shape.points, *shape.lines, *outlines) for point in line]
    try:
        geocoder = road_map.geocoder
    except Unavailable:  # a remote map's directory may not fit, and the event matters more than its town
        return ()
    return tuple(dict.fromkeys(filter(None, map(geocoder.town_at, _evenly(points, _TOWN_SAMPLES)))))


def _evenly[T](members: Sequence[T], most: int) -> Sequence[T]:
    if len(members) <= most:
        return members
    return [members[step * (len(members) - 1) // (most - 1)] for step in range(most)]
