"""A road index in shards, small databases of neighbouring roads, of which only those in use are on disk."""

import json
import os
import shutil
import tempfile
import threading
import weakref
from collections import OrderedDict, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import shapely

from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps import frames, scratch
from chalicelib.maps.conditions import Ban
from chalicelib.maps.parts import Parts, Pieces
from chalicelib.maps.road_index import Edge, Road, RoadIndex, RoadIndexFile
from chalicelib.maps.roads import TILE_MASK, Vehicle

SHARD_INDEX = "sheets.json"  # of format 1: each shard's bounds, by tile id

_KEPT_BYTES = 256 * 2**20
_OPEN_SHARDS = 128  # each is an open file, and has its pages in memory
_FETCHED_AT_ONCE = 64


def shard_name(tile_id: int) -> str:
    """The name of a tile's shard in a remote bundle of format 1."""
    return f"sheets/{tile_id}.sqlite"


class ShardedRoadIndex(RoadIndex):
    """A road index that fetches shards on demand, and keeps up to `kept_bytes` of them on disk."""

    def __init__(self, parts: Parts, kept_bytes: int = _KEPT_BYTES) -> None:
        super().__init__()
        self._source = _ByTile(parts) if parts.manifest.format == 1 else _InFrames(parts)
        self._kept_bytes = kept_bytes
        self._keys = list(self._source.boxes)
        self._boxes = shapely.STRtree(_rectangles(list(self._source.boxes.values())))
        self._folder = Path(tempfile.mkdtemp(prefix="shards-", dir=scratch.folder()))
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self._lock = threading.Lock()
        # In both, the last used comes last.
        self._on_disk: OrderedDict[int, int] = OrderedDict()  # with its size
        self._open: OrderedDict[int, RoadIndexFile] = OrderedDict()
        self._bans: dict[tuple[int, Vehicle], set[Ban]] = {}  # all of a shard's, which are few

    def read_edges(self, edge_ids: Collection[int]) -> Iterator[Edge]:
        for shard, its_edges in self._each(self._by_shard(edge_ids)):
            yield from shard.read_edges(its_edges)

    def roads_in(self, boxes: Iterable[Bounds]) -> list[Road]:
        wanted = list(boxes)
        by_shard = defaultdict(list)
        for box, shard in self._boxes.query(_rectangles(wanted)).T.tolist():
            by_shard[self._keys[shard]].append(wanted[box])
        # A road whose edges are on two shards may be found on both.
        roads = {
            road.edge_id: road
            for shard, its_boxes in self._each(by_shard)
            for road in shard.roads_in(its_boxes)
        }
        return [roads[edge_id] for edge_id in sorted(roads)]

    def bans(self, edge_ids: Collection[int], vehicle: Vehicle) -> dict[int, tuple[Ban, ...]]:
        found: dict[int, tuple[Ban, ...]] = {}
        for shard, its_edges in self._each(self._by_shard(edge_ids)):
            found |= shard.bans(its_edges, vehicle)
        return found

    def bans_in(self, box: Bounds, vehicle: Vehicle) -> set[Ban]:
        keys = [self._keys[number] for number in self._boxes.query(shapely.box(*box)).tolist()]
        for shard, key in self._each({key: key for key in keys if (key, vehicle) not in self._bans}):
            self._bans[key, vehicle] = shard.bans_in(box, vehicle)
        return {ban for key in keys for ban in self._bans[key, vehicle]}

    def time_zone(self, position: Position) -> ZoneInfo:
        return self._zones.time_zone(position)

    @cached_property
    def _zones(self) -> RoadIndexFile:
        [(shard, _)] = self._each({self._source.zones_key: None})
        return shard

    def _by_shard(self, edge_ids: Collection[int]) -> dict[int, list[int]]:
        by_shard, mask = defaultdict(list), self._source.mask
        for edge_id in edge_ids:
            by_shard[edge_id & mask].append(edge_id)
        return {key: ids for key, ids in by_shard.items() if key in self._source.sizes}

    def _each[T](self, wanted: Mapping[int, T]) -> Iterator[tuple[RoadIndexFile, T]]:
        """Yields each wanted shard with its value. Missing ones are fetched together, if there is room."""
        keys = sorted(wanted, key=self._on_disk.__contains__)
        while keys:
            with self._lock:
                if keys[-1] not in self._on_disk:
                    self._fetch([key for key in reversed(keys) if key not in self._on_disk])
                shard = self._opened(key := keys.pop())
            yield shard, wanted[key]

    def _fetch(self, keys: list[int]) -> None:
        """Fetches the first of the shards, and as many more as fit."""
        sizes, keys = self._source.sizes, keys[:_FETCHED_AT_ONCE]
        while (room := self._kept_bytes - sum(sizes[key] for key in keys)) < 0 and len(keys) > 1:
            keys.pop()
        used = sum(self._on_disk.values())
        while self._on_disk and used > room:
            key, size = self._on_disk.popitem(last=False)
            self._open.pop(key, None)
            self._path(key).unlink()  # a thread that is reading it has it open
            used -= size
        paths = {key: self._path(key) for key in keys}
        try:
            self._source.copy(paths)
        except BaseException:
            for path in paths.values():
                path.unlink(missing_ok=True)
            raise
        self._on_disk.update((key, sizes[key]) for key in keys)

    def _opened(self, key: int) -> RoadIndexFile:
        if key not in self._open:
            if len(self._open) >= _OPEN_SHARDS:
                self._open.popitem(last=False)
            self._open[key] = RoadIndexFile(self._path(key))
        self._open.move_to_end(key)
        self._on_disk.move_to_end(key)
        return self._open[key]

    def _path(self, key: int) -> Path:
        return self._folder / f"{key}.sqlite"


class _InFrames:
    """The shards of format 2."""

    mask, zones_key = frames.SHARD_MASK, frames.ZONES_SHARD

    def __init__(self, parts: Parts) -> None:
        self._pieces = Pieces(parts, frames.SHARD_FRAMES)
        self.sizes = self._pieces.sizes
        table = np.frombuffer(parts.read(frames.SHARD_BOXES), frames.SHARD_BOX)
        self.boxes: dict[int, Bounds] = dict(zip(table["key"].tolist(), table["box"].tolist(), strict=True))

    def copy(self, paths: Mapping[int, Path]) -> None:
        def write(key: int, offset: int, data: bytes) -> None:
            with os.fdopen(os.open(paths[key], os.O_WRONLY | os.O_CREAT), "wb") as file:
                file.seek(offset)
                file.write(data)

        self._pieces.fetch(paths, write)


class _ByTile:
    """The shards of a remote bundle of format 1: one for each tile, with all the time zones."""

    mask = TILE_MASK

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self.boxes = {int(key): Bounds(*box) for key, box in json.loads(parts.read(SHARD_INDEX)).items()}
        self.sizes = {key: parts.size(shard_name(key)) for key in self.boxes}
        self.zones_key = min(self.sizes, key=self.sizes.__getitem__)

    def copy(self, paths: Mapping[int, Path]) -> None:
        for key, path in paths.items():
            with path.open("wb") as file:
                self._parts.copy(shard_name(key), file, shutil.disk_usage(path).free)


def _rectangles(boxes: list[Bounds]) -> np.ndarray:
    return np.asarray(shapely.box(*np.array(boxes, float).reshape(-1, 4).T))
