"""The spatial index: which items may meet a geometry. See docs/internals/spatial-index.md.

Geometries are those of `geo.planar`. Two that meet have cells of which one is the other or its ancestor,
so a look-up reads the descendants of its own cells by prefix, and their few ancestors exactly.
"""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib.geo import cells
from chalicelib.geo.measure import Floats
from chalicelib.geo.shape import Bounds
from chalicelib.store import index
from chalicelib.store.index import Entry, Range
from chalicelib.store.models import shard_of

MAX_CELLS = 16
QUERY_BUDGET = 16
_MOST_IN_EXTENT = 20_000
_TWINS_EAST = -179.9999

# These shape the stored entries: changing one means writing every item again.
_LEVEL_STEP = 2
_PARTITION_LEVEL = 10
_WIDE_SHARDS = 4  # as for a list, which is how `extent` reads them
_UNITS_PER_DEGREE = 100_000
_END = "."  # follows a cell in a sort key, so that a prefix can ask for that cell without its descendants


@dataclass(frozen=True, slots=True)
class Layer:
    """The index of one kind of item. A finer level finds fewer false hits, at one more query per two levels.

    At the equator a cell of level 12 is 9.8 by 4.9 km, one of 14 is 2.4 by 1.2 km, one of 16 is 610 by 305 m.
    """

    name: str
    finest_level: int

    def __post_init__(self) -> None:
        if self.finest_level not in range(_PARTITION_LEVEL, cells.MAX_LEVEL + 1, _LEVEL_STEP):
            raise ValueError(f"a layer's finest level is even, from {_PARTITION_LEVEL} to {cells.MAX_LEVEL}")


def entries(layer: Layer, key: str, geometry: BaseGeometry) -> frozenset[Entry]:
    """What to save with an item so that `search` finds it: at most MAX_CELLS entries in each of two tiers."""
    if geometry.is_empty:
        return frozenset()
    geometry = cells.with_twins(geometry)
    cover = cells.cover(geometry, layer.finest_level, MAX_CELLS)
    level = max(map(len, cover))
    found = set()
    by_ancestor = defaultdict(list)
    for cell, bounds in cells.bounds_within(
        geometry, cells.coarsen(cover, level - level % _LEVEL_STEP)
    ).items():
        found.add(Entry(_partition(layer, cell), cell + _END, _write_bounds([bounds])))
        by_ancestor[cell[:_PARTITION_LEVEL]].append(bounds)
    wide = _wide_partition(layer, shard_of(key, _WIDE_SHARDS))
    found.update(Entry(wide, cell + _END, _write_bounds(parts)) for cell, parts in by_ancestor.items())
    return frozenset(found)


def cell_entries(layer: Layer, geometry: BaseGeometry) -> frozenset[Entry]:
    """The entries for a layer that is searched only by points, which never read the wide tier."""
    wide = _wide_partition(layer, shard_of("", _WIDE_SHARDS))
    return frozenset(entry for entry in entries(layer, "", geometry) if entry.partition != wide)


def bare_entries(layer: Layer, geometry: BaseGeometry, most: int = MAX_CELLS) -> frozenset[Entry]:
    """The entries for a layer that is written far more than it is read: one per cell, and no wide tier.

    They have no rectangles, so a small change to the geometry rewrites none. `Lookup.of_bare` finds them.
    """
    if geometry.is_empty:
        return frozenset()
    cover = cells.cover(cells.with_twins(geometry), layer.finest_level, most)
    level = max(map(len, cover))
    coarser = cells.coarsen(cover, max(level - level % _LEVEL_STEP, _LEVEL_STEP))
    return frozenset(Entry(_partition(layer, cell), cell + _END) for cell in coarser)


def outermost(entries: Collection[Entry]) -> set[Entry]:
    """The bare entries that lie in no other's cell. A look-up finds the item by these alone."""
    found = {entry.sort.removesuffix(_END) for entry in entries}
    return {
        entry
        for entry in entries
        if found.isdisjoint(entry.sort[:level] for level in range(len(entry.sort) - len(_END)))
    }


class Lookup(NamedTuple):
    """A geometry, and the index ranges to read for it."""

    geometry: BaseGeometry
    ranges: list[Range]

    @classmethod
    def of(cls, layer: Layer, geometry: BaseGeometry, query_budget: int = QUERY_BUDGET) -> "Lookup":
        if geometry.is_empty:
            return cls(geometry, [])
        geometry = cells.with_twins(geometry)
        return cls(geometry, _plan(layer, geometry, query_budget))

    @classmethod
    def of_bare(cls, layer: Layer, geometry: BaseGeometry, among: Collection[str]) -> "Lookup":
        """A look-up of bare entries. A large geometry is sought only in the level 10 cells `among`."""
        geometry = cells.with_twins(geometry)
        cover = cells.cover(geometry, layer.finest_level, MAX_CELLS)
        wanted = cover if min(map(len, cover), default=0) >= _PARTITION_LEVEL else among
        return cls(geometry, sorted(_ranges(layer, wanted, merging=False)))


def search(layer: Layer, geometry: BaseGeometry, query_budget: int = QUERY_BUDGET) -> set[str]:
    """The keys of all items that meet the geometry, and of some near it: test what you load.

    A larger budget buys a closer fit, and so fewer entries read.
    """
    return search_all(Lookup.of(layer, geometry, query_budget))[0]


def search_all(*lookups: Lookup) -> list[set[str]]:
    """The keys that each look-up finds. Their queries run in parallel."""
    found = index.search_each(each for lookup in lookups for each in lookup.ranges)
    return [
        _meeting(geometry, [hit for each in ranges for hit in found.get(each, ())])
        for geometry, ranges in lookups
    ]


class Boxes(NamedTuple):
    """A box round each item, up to 2 m too large on each side."""

    ids: list[str]
    sides: Floats  # a row of west, south, east and north for each

    @classmethod
    def of(cls, hits: list[index.Hit]) -> "Boxes":
        """Joins an item's entries, without those that `with_twins` added at longitude -180."""
        parts = defaultdict(list)
        for hit, sides in zip(hits, _read_bounds(hits).T.tolist(), strict=True):
            parts[hit.key].append(sides)
        ids, joined = sorted(parts), []
        for key in ids:
            own = [sides for sides in parts[key] if sides[2] > _TWINS_EAST] or parts[key]
            west, south, east, north = zip(*own, strict=True)
            joined.append((min(west), min(south), max(east), max(north)))
        return cls(ids, np.array(joined, float).reshape(-1, 4).clip((-180, -90) * 2, (180, 90) * 2))

    @property
    def centres(self) -> Floats:
        return np.asarray((self.sides[:, :2] + self.sides[:, 2:]) / 2)

    @property
    def extent(self) -> Bounds | None:
        if not self.ids:
            return None
        return Bounds(*self.sides[:, :2].min(axis=0).tolist(), *self.sides[:, 2:].max(axis=0).tolist())

    def meeting(self, geometry: BaseGeometry) -> "Boxes":
        west, south, east, north = self.sides.T
        met = np.flatnonzero(shapely.intersects(geometry, shapely.box(west, south, east, north)))
        return Boxes([self.ids[number] for number in met.tolist()], self.sides[met])


def boxes(layer: Layer, most: int) -> Boxes | None:
    """The boxes of all items, from the wide tier. None if it has more than `most` entries."""
    hits = index.whole_list(f"{layer.name}#wide", None, most)
    return None if hits is None else Boxes.of(hits)


def boxes_near(layer: Layer, geometry: BaseGeometry, most: int) -> Boxes | None:
    """The boxes of the items that meet the geometry, and of some near it. None past `most` entries."""
    hits = index.search_at_most(Lookup.of(layer, geometry).ranges, most)
    return None if hits is None else Boxes.of(hits)


def extent(layer: Layer) -> Bounds | None:
    """A box round all items. None if there are none, or too many to read."""
    found = boxes(layer, _MOST_IN_EXTENT)
    return found.extent if found else None


def _read_bounds(hits: list[index.Hit]) -> Floats:
    """The hits' rectangles, as one array row for each of west, south, east and north."""
    units = np.array([hit.payload.split(",") for hit in hits], float).reshape(-1, 4)
    return np.asarray(units.T / _UNITS_PER_DEGREE)


def _meeting(geometry: BaseGeometry, found: list[index.Hit]) -> set[str]:
    bare = {hit.key for hit in found if not hit.payload}
    if not (hits := [hit for hit in found if hit.payload]):
        return bare
    west, south, east, north = _read_bounds(hits)
    boxes = shapely.STRtree(shapely.box(west, south, east, north))
    _, met = boxes.query(shapely.get_parts(geometry), predicate="intersects")
    return bare | {hits[number].key for number in met.tolist()}


def _plan(layer: Layer, geometry: BaseGeometry, query_budget: int) -> list[Range]:
    """The queries for the finest cover within the budget.

    Four cells are accepted whatever they cost: a shape on a corner of the grid has four at every level, and
    coarsening it would read half the Earth.
    """
    cover = cells.cover(geometry, layer.finest_level, max(2 * query_budget, 4))
    while len(ranges := _ranges(layer, cover)) > query_budget and len(cover) > 4:
        cover = cells.coarsen(cover, max(map(len, cover)) - 1)
    return sorted(ranges)


def _ranges(layer: Layer, cover: Collection[str], *, merging: bool = True) -> set[Range]:
    ranges = set()
    for cell in cells.merge(cover) if merging else cover:
        if len(cell) >= _PARTITION_LEVEL:
            ranges.add(Range(_partition(layer, cell), cell))
        else:
            ranges.update(Range(_wide_partition(layer, shard), cell) for shard in range(_WIDE_SHARDS))
        # Nothing is stored at level 0, since the whole Earth is only MAX_CELLS cells of level 2.
        for level in range(_LEVEL_STEP, len(cell), _LEVEL_STEP):
            ranges.add(Range(_partition(layer, cell[:level]), cell[:level] + _END))
    return ranges


def _partition(layer: Layer, cell: str) -> str:
    return f"{layer.name}#cell#{cell[:_PARTITION_LEVEL]}"


def _wide_partition(layer: Layer, shard: int) -> str:
    return f"{layer.name}#wide#{shard}"


def _write_bounds(parts: list[Bounds]) -> str:
    """The rectangle round the parts, in whole units and always a little larger."""
    west, south, east, north = zip(*parts, strict=True)
    low = [math.ceil(min(side) * _UNITS_PER_DEGREE - 1.5) for side in (west, south)]
    high = [math.floor(max(side) * _UNITS_PER_DEGREE + 1.5) for side in (east, north)]
    return ",".join(map(str, low + high))
