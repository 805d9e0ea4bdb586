"""The two archives that Valhalla maps into memory: its road graph, and the live speeds on it.

For a bundle of format 2 they are sparse files. Their index lists every tile, but a tile is a *hole* of zeros
until it is loaded. Valhalla throws when it meets one, where it would route round a tile that was not listed.
"""

import math
import mmap
import os
import struct
import tarfile
import weakref
from collections import OrderedDict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chalicelib.errors import Unavailable
from chalicelib.geo.measure import Floats, to_array
from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps import frames
from chalicelib.maps.bundle import TILES, TRAFFIC
from chalicelib.maps.parts import Parts, Pieces
from chalicelib.maps.roads import TILE_MASK
from chalicelib.maps.tile_format import (
    EDGE_WORDS,
    NODE_WORDS,
    Words,
    first_edge_word,
    first_node_word,
    read_header,
)

TILE_DEGREES = (4, 1, 0.25)  # by level

_SAME_PLACE = 5e-5  # degrees; more than Valhalla allows between a junction and a point of a line
_CELL = 3 * _SAME_PLACE  # so that the corners of a box round a point lie in every cell that it meets
_SOUTH_WEST = np.array([-180, -90])
_INDEX = "index.bin"
_ENTRY = struct.Struct("<QII")  # of the index: offset, tile id and size
_EDGE_COUNT = struct.Struct("<16xI12x")  # in a traffic header
_LEFT_AFTER_EVICTION = 0.75  # of the budget, so that evictions are few: each costs Valhalla its caches


class Span(NamedTuple):
    start: int
    size: int


class Archive:
    """A tar file of tiles, mapped for writing."""

    def __init__(self, path: Path) -> None:
        self.spans = read_index(path)  # by tile id
        self._descriptor = os.open(path, os.O_RDWR)
        weakref.finalize(self, os.close, self._descriptor)
        self._memory = mmap.mmap(self._descriptor, 0)
        self.words: Words = np.frombuffer(self._memory, np.uint64)

    def words_of(self, tile_id: int) -> Words:
        start, size = self.spans[tile_id]
        return self.words[start // 8 : (start + size) // 8]

    def write(self, tile_id: int, offset: int, data: bytes) -> None:
        """Not through the mapping, where a full disk would kill the process."""
        if os.pwrite(self._descriptor, data, self.spans[tile_id].start + offset) < len(data):
            raise OSError("temporary storage is full")

    def clear(self, tile_id: int) -> None:
        """Make the tile a hole again, and give its whole pages back where the system can."""
        start, size = self.spans[tile_id]
        with suppress(OSError):  # only a page that was never written can fail, and that is zeros already
            self.write(tile_id, 0, bytes(min(size, tarfile.BLOCKSIZE)))
        first, end = start + -start % mmap.PAGESIZE, start + size - (start + size) % mmap.PAGESIZE
        if first < end:
            with suppress(OSError, AttributeError):
                self._memory.madvise(mmap.MADV_REMOVE, first, end - first)


class Graph:
    """A whole graph, unpacked in a directory. Not thread-safe."""

    def __init__(self, directory: Path) -> None:
        self.tiles, self.traffic = Archive(directory / TILES), Archive(directory / TRAFFIC)
        # The loaded tiles, with the number of the load that brought each. The last wanted comes last.
        self.resident: OrderedDict[int, int] = OrderedDict.fromkeys(self.tiles.spans, 0)
        self._links: dict[int, tuple[NDArray[np.int64], Words]] = {}
        self._neighbours: dict[int, set[int]] = {}
        self.loads = 0
        self.evictions = 0  # an Actor must not outlive one, as it remembers the tiles that it has seen

    @property
    def is_whole(self) -> bool:
        return len(self.resident) == len(self.tiles.spans)

    def holes_of_size(self, size: int) -> list[int]:
        """The ids of the tiles that are not loaded and have this size in bytes."""
        spans = self.tiles.spans.items()
        return [tile_id for tile_id, span in spans if span.size == size and tile_id not in self.resident]

    def load(self, tile_ids: Iterable[int], in_use: set[int]) -> bool:
        """Loads the tiles, and returns whether any was a hole.

        It adds them to `in_use`, whose tiles stay even if they exceed the budget.
        """
        return False

    def edges(self, tile_id: int) -> NDArray[np.uint64]:
        """A row of words for each edge of a resident tile."""
        tile = self.tiles.words_of(tile_id)
        header = read_header(tile)
        return tile[first_edge_word(header) :][: header.directededgecount * EDGE_WORDS].reshape(
            -1, EDGE_WORDS
        )

    def edge_starts(self, tile_id: int) -> Floats:
        """The longitude and latitude of the junction that each edge of a resident tile leaves."""
        tile = self.tiles.words_of(tile_id)
        nodes = tile[first_node_word() :][: read_header(tile).nodecount * NODE_WORDS].reshape(-1, NODE_WORDS)
        return np.repeat(_positions(tile_id, nodes[:, 0]), _field(nodes[:, 1], 21, 7), axis=0)

    def linked_from(self, points: Sequence[Position], tile_ids: Iterable[int]) -> set[int]:
        """The tiles that edges and changes of level lead into, from junctions at these points.

        Only junctions in those of `tile_ids` that are loaded count.
        """
        corners = to_array(tuple(points))[:, np.newaxis] + _SAME_PLACE * np.array(
            [[-1, -1], [-1, 1], [1, -1], [1, 1]]
        )
        cells, found = _cells(corners.reshape(-1, 2)), set()
        for tile_id in self.resident.keys() & tile_ids:
            its_cells, targets = self._links_of(tile_id)
            firsts, ends = np.searchsorted(its_cells, cells), np.searchsorted(its_cells, cells, "right")
            for at in np.flatnonzero(firsts < ends):
                found.update(targets[firsts[at] : ends[at]].tolist())
        return found

    def beside_holes(self, tile_ids: Iterable[int]) -> set[int]:
        """Those of the tiles that are loaded and lead into one that is not."""
        loaded = self.resident.keys() & tile_ids
        for tile_id in loaded - self._neighbours.keys():
            self._neighbours[tile_id] = set(np.unique(self._links_of(tile_id)[1]).tolist())
        return {tile_id for tile_id in loaded if not self._neighbours[tile_id] <= self.resident.keys()}

    def _links_of(self, tile_id: int) -> tuple[NDArray[np.int64], Words]:
        if tile_id not in self._links:
            self._links[tile_id] = _links(self.tiles.words_of(tile_id))
        return self._links[tile_id]

    def slots(self, tile_id: int) -> Words:
        """The live speed of each edge of a resident tile."""
        return self.traffic.words_of(tile_id)[frames.TRAFFIC_HEADER_BYTES // 8 :]


class SparseGraph(Graph):
    """A graph whose tiles are fetched on demand, and evicted to keep within `kept_bytes`."""

    def __init__(self, directory: Path, parts: Parts, kept_bytes: int) -> None:
        self._pieces, self._kept_bytes = Pieces(parts, frames.TILE_FRAMES), kept_bytes
        self._headers = _traffic_headers(parts, self._pieces.sizes)
        _write_skeleton(directory / TILES, self._pieces.sizes)
        _write_skeleton(
            directory / TRAFFIC, {key: traffic_bytes(head) for key, head in self._headers.items()}
        )
        super().__init__(directory)
        self.resident.clear()

    def load(self, tile_ids: Iterable[int], in_use: set[int]) -> bool:
        wanted = {tile_id for tile_id in tile_ids if tile_id in self.tiles.spans}
        in_use |= wanted
        holes = {tile_id for tile_id in wanted if tile_id not in self.resident}
        for tile_id in wanted - holes:
            self.resident.move_to_end(tile_id)
        if not holes:
            return False
        self._make_room(self._bytes_of(holes), in_use)
        try:
            self._fill(holes)
        except BaseException:
            for tile_id in holes:
                self._clear(tile_id)
            raise
        self.loads += 1
        self.resident.update(dict.fromkeys(holes, self.loads))
        return True

    def evict(self, tile_id: int) -> None:
        self.evictions += 1
        del self.resident[tile_id]
        self._links.pop(tile_id, None)
        self._clear(tile_id)

    def _fill(self, tile_ids: Collection[int]) -> None:
        try:
            for tile_id in tile_ids:
                self.traffic.write(
                    tile_id, 0, self._headers[tile_id].ljust(self.traffic.spans[tile_id].size, b"\0")
                )
        except OSError as error:
            raise Unavailable(f"the map's tiles cannot be loaded: {error}") from error
        self._pieces.fetch(tile_ids, self.tiles.write)

    def _make_room(self, needed: int, in_use: Collection[int]) -> None:
        used = needed + self._bytes_of(self.resident)
        if used <= self._kept_bytes:
            return
        # A search does not say which tiles it used. Main roads serve the most trips, so they go last.
        for tile_id in sorted(self.resident, key=lambda tile_id: -level_of(tile_id)):
            if used > _LEFT_AFTER_EVICTION * self._kept_bytes and tile_id not in in_use:
                self.evict(tile_id)
                used -= self._bytes_of([tile_id])

    def _clear(self, tile_id: int) -> None:
        self.tiles.clear(tile_id)
        self.traffic.clear(tile_id)

    def _bytes_of(self, tile_ids: Iterable[int]) -> int:
        return sum(self.tiles.spans[tile_id].size + self.traffic.spans[tile_id].size for tile_id in tile_ids)


def level_of(tile_id: int) -> int:
    """A tile's level in Valhalla's hierarchy: 0 has the main roads, and 2 the local ones."""
    return tile_id & 7


def traffic_bytes(header: bytes) -> int:
    """The size of a tile's live speeds: the header, and 8 bytes for each edge."""
    return len(header) + 8 * int(_EDGE_COUNT.unpack(header)[0])


def _links(tile: Words) -> tuple[NDArray[np.int64], Words]:
    """For each way out of the tile, in order of the first: the cell of its junction, and the tile beyond."""
    header = read_header(tile)
    nodes = tile[first_node_word() :][: header.nodecount * NODE_WORDS].reshape(-1, NODE_WORDS)
    edges_at = first_edge_word(header)
    beyond_edges = tile[edges_at::EDGE_WORDS][: header.directededgecount] & np.uint64(TILE_MASK)
    beyond_levels = tile[edges_at - header.transitioncount : edges_at] & np.uint64(TILE_MASK)
    leaving = np.flatnonzero(beyond_edges != header.graphid.value)
    # Each junction has a run of the edges and a run of the transitions, in the order of the junctions.
    by_edge = np.searchsorted(np.cumsum(_field(nodes[:, 1], 21, 7)), leaving, "right")
    by_level = np.repeat(np.arange(len(nodes)), _field(nodes[:, 2], 21, 3))
    places = nodes[np.concatenate([by_edge, by_level]), 0]
    cells = _cells(_positions(header.graphid.value, places))
    order = np.argsort(cells)
    return cells[order], np.concatenate([beyond_edges[leaving], beyond_levels])[order]


def _positions(tile_id: int, places: Words) -> Floats:
    """The longitude and latitude of junctions, from the first word of each one's record."""
    degrees = TILE_DEGREES[level_of(tile_id)]
    row, column = divmod(tile_id >> 3, round(360 / degrees))
    offsets = np.column_stack([_field(places, 26, 22), _field(places, 0, 22)]) * 1e-6
    return np.asarray(_SOUTH_WEST + np.array([column, row]) * degrees + offsets)


def _field(words: Words, first: int, count: int) -> NDArray[np.int64]:
    return (words >> np.uint64(first) & np.uint64((1 << count) - 1)).astype(np.int64)


def _cells(positions: Floats) -> NDArray[np.int64]:
    columns, rows = ((positions - _SOUTH_WEST) / _CELL).astype(np.int64).T
    return np.asarray(columns << 32 | rows)


def tile_bytes(parts: Parts) -> dict[int, int]:
    """The temporary storage that each of a bundle's tiles takes, with its live speeds."""
    sizes = Pieces(parts, frames.TILE_FRAMES).sizes
    return {key: sizes[key] + traffic_bytes(header) for key, header in _traffic_headers(parts, sizes).items()}


def _traffic_headers(parts: Parts, tile_ids: Iterable[int]) -> dict[int, bytes]:
    headers, size = parts.read(frames.TRAFFIC_HEADERS), frames.TRAFFIC_HEADER_BYTES
    return {tile_id: headers[at * size : (at + 1) * size] for at, tile_id in enumerate(tile_ids)}


def read_index(archive: Path) -> dict[int, Span]:
    """Where each tile lies in a tar archive, by tile id."""
    with archive.open("rb") as file:
        member = tarfile.TarInfo.frombuf(file.read(tarfile.BLOCKSIZE), "utf-8", "strict")
        return {
            tile_id: Span(start, size) for start, tile_id, size in _ENTRY.iter_unpack(file.read(member.size))
        }


def name_members(archive: Path) -> None:
    """Give a sparse archive's tiles their tar headers, which Valhalla does without."""
    with archive.open("r+b") as file:
        for tile_id, (start, size) in read_index(archive).items():
            digits = f"{tile_id >> 3:0{9 if level_of(tile_id) == 2 else 6}}"
            folders = "/".join(digits[at : at + 3] for at in range(0, len(digits), 3))
            file.seek(start - tarfile.BLOCKSIZE)
            file.write(_tar_header(f"{level_of(tile_id)}/{folders}.gph", size))


def _write_skeleton(archive: Path, sizes: Mapping[int, int]) -> None:
    """A file as long as the whole archive, with nothing in it but the index."""

    def member_bytes(size: int) -> int:
        return tarfile.BLOCKSIZE + size + -size % tarfile.BLOCKSIZE

    at = member_bytes(len(sizes) * _ENTRY.size)
    with archive.open("wb") as file:
        file.write(_tar_header(_INDEX, len(sizes) * _ENTRY.size))
        for tile_id, size in sizes.items():
            file.write(_ENTRY.pack(at + tarfile.BLOCKSIZE, tile_id, size))
            at += member_bytes(size)
        file.truncate(at + 2 * tarfile.BLOCKSIZE)


def _tar_header(name: str, size: int) -> bytes:
    member = tarfile.TarInfo(name)
    member.size = size
    return member.tobuf(tarfile.USTAR_FORMAT)


def tiles_in(boxes: Iterable[Bounds]) -> set[int]:
    """The ids of the tiles, on every level, that meet any of the boxes. The map may not have them."""
    finest = TILE_DEGREES[-1]
    cells = {
        (column, row)
        for west, south, east, north in boxes
        for column in range(math.floor((west + 180) / finest), math.floor((east + 180) / finest) + 1)
        for row in range(math.floor((south + 90) / finest), math.floor((north + 90) / finest) + 1)
    }
    found = set()
    for level, degrees in enumerate(TILE_DEGREES):
        columns, span = round(360 / degrees), round(degrees / finest)
        found |= {(row // span * columns + column // span % columns) << 3 | level for column, row in cells}
    return found


def tiles_along(places: list[Position]) -> set[int]:
    """The tiles under the straight lines between the places, which a route is likely to need."""
    points = list(places)
    for start, end in pairwise(places):
        steps = math.ceil(2 * math.dist(start, end) / TILE_DEGREES[-1])
        points += (
            Position(*(a + (b - a) * step / steps for a, b in zip(start, end, strict=True)))
            for step in range(1, steps)
        )
    return tiles_in(Bounds(*point, *point) for point in points)
