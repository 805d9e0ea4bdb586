"""Streams the OpenStreetMap objects that the geocoder may index out of an extract."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import osmium
import shapely
from osmium.osm import Area, Node, NodeRef, Way
from shapely.geometry.base import BaseGeometry

from chalicelib.geo.repair import areas_of
from chalicelib.geo.shape import Position
from chalicelib.maps.geocoder.categories import CATEGORY_OF_TAG

_KEYS = {"addr:housenumber", "boundary", "entrance", "highway", "place"} | {
    tag.partition("=")[0] for tag in CATEGORY_OF_TAG
}
_ENTRANCE_RANKS = {"main": 0, "yes": 1, "home": 1, "staircase": 1, "shop": 2}

type _Path = list[tuple[float, float]]


@dataclass(frozen=True, slots=True)
class Feature:
    """An OpenStreetMap node, way or relation, with its tags and geometry."""

    osm: str  # such as "way/12"
    tags: dict[str, str]
    path: _Path  # a node's position, or a way's; of a relation, nothing
    rings: list[list[_Path]]  # if it has an area: for each part, the outline and then the holes
    entrance: Position | None = None

    def area(self) -> BaseGeometry | None:
        """Returns the feature's valid polygons, or None if it encloses nothing."""
        if not self.rings:
            return None
        parts = [shapely.Polygon(outline, holes) for outline, *holes in self.rings]
        area: BaseGeometry = parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
        if not area.is_valid:
            area = areas_of(shapely.make_valid(area, method="structure"))
        return None if area.is_empty else area


def read_features(pbf: Path, node_index: Path) -> Iterator[Feature]:
    """Yields the extract's features. Node positions go in the file `node_index`, to save memory."""
    wanted = sorted(_KEYS)
    objects = (
        osmium.FileProcessor(pbf)
        .with_locations(f"sparse_file_array,{node_index}")
        .with_areas(osmium.filter.KeyFilter(*wanted))
        .with_filter(osmium.filter.KeyFilter(*wanted))
    )
    entrances: dict[int, int] = {}
    for thing in objects:
        if isinstance(thing, Node) and thing.location.valid():
            tags = dict(thing.tags)
            if (rank := _ENTRANCE_RANKS.get(tags.get("entrance", ""))) is not None:
                entrances[thing.id] = rank
            yield Feature(f"node/{thing.id}", tags, [(thing.lon, thing.lat)], [])
        elif isinstance(thing, Way) and not _is_nameless_road(thing):
            nodes = [node for node in thing.nodes if node.location.valid()]  # an extract may cut a way
            if path := _path(nodes):
                rings = [[path]] if len(path) > 3 and path[0] == path[-1] else []
                yield Feature(f"way/{thing.id}", dict(thing.tags), path, rings, _entrance(nodes, entrances))
        elif isinstance(thing, Area) and not thing.from_way() and thing.num_rings()[0]:
            outlines = list(thing.outer_rings())
            rings = [[_path(outline), *map(_path, thing.inner_rings(outline))] for outline in outlines]
            entrance = _entrance((node for outline in outlines for node in outline), entrances)
            yield Feature(f"relation/{thing.orig_id()}", dict(thing.tags), [], rings, entrance)


def _is_nameless_road(way: Way) -> bool:
    """Whether a way is an unnamed road. Most are, and skipping their nodes saves most of the time."""
    tags = way.tags
    return (
        "highway" in tags
        and f"highway={tags['highway']}" not in CATEGORY_OF_TAG
        and not any(key in tags for key in ("name", "name:left", "name:right", "amenity", "addr:housenumber"))
    )


def _path(nodes: Iterable[NodeRef]) -> _Path:
    return [(node.lon, node.lat) for node in nodes]


def _entrance(nodes: Iterable[NodeRef], entrances: dict[int, int]) -> Position | None:
    doors = [(entrances[node.ref], node.lon, node.lat) for node in nodes if node.ref in entrances]
    return Position(*min(doors)[1:]) if doors else None
