"""Reads Valhalla's tile files at build time.

The bindings give an edge's shape but cannot list edges, so this reads the records of tile format 3
(baldr/graphtileheader.h, nodeinfo.h, directededge.h and edgeinfo.h). A test holds it to Valhalla's `locate`.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from valhalla.baldr import GraphId
from valhalla.baldr.utils import GraphUtils

from chalicelib.maps.roads import TILE_BITS, TILE_MASK
from chalicelib.maps.tile_format import (
    EDGE_WORDS,
    NODE_WORDS,
    bits,
    first_edge_word,
    first_node_word,
    read_header,
)

_EDGE_INFO_AND_TEXT_OFFSETS_AT = 104
_DRIVE_ON_RIGHT = np.uint64(1 << 43)
_TERTIARY = 4


@dataclass(frozen=True, slots=True)
class Direction:
    """One of a road's two directed edges."""

    edge_id: int
    speed_kmh: int
    access: int  # a mask of costing.Access


@dataclass(frozen=True, slots=True)
class TileRoad:
    """The two directed edges between a pair of nodes."""

    forward: Direction
    backward: Direction
    points: list[tuple[float, float]]  # longitude, latitude, going forward
    name: str
    major: bool
    roundabout: bool
    way_id: int  # in OpenStreetMap


class Tile:
    """One tile file, mapped into memory for reading and writing."""

    def __init__(self, path: Path) -> None:
        self._bytes = np.memmap(path, np.uint8, "r+").view(np.ndarray)
        words = self._bytes[: len(self._bytes) // 8 * 8].view(np.uint64)
        header = read_header(words)
        self.id = header.graphid.value
        self._nodes = words[first_node_word() :][: header.nodecount * NODE_WORDS].reshape(-1, NODE_WORDS)
        edges = words[first_edge_word(header) :][: header.directededgecount * EDGE_WORDS]
        self._edges = edges.reshape(-1, EDGE_WORDS)
        self._info_at, self._text_at = struct.unpack_from("<II", self._bytes, _EDGE_INFO_AND_TEXT_OFFSETS_AT)

    def sides_in_countries(self) -> tuple[int, int]:
        """How many of the nodes inside a known country drive on the left, and on the right."""
        known = self._nodes[self._in_a_country(), 2]
        right = int(np.count_nonzero(known & _DRIVE_ON_RIGHT))
        return len(known) - right, right

    def drive_on_right_outside_countries(self) -> None:
        """Rewrites the file. Valhalla drives on the left wherever the extract lacks a country's boundary."""
        self._nodes[~self._in_a_country(), 2] |= _DRIVE_ON_RIGHT

    def roads(self, tiles: "dict[int, Tile]", graph: GraphUtils) -> Iterator[TileRoad]:
        for index, (ends, info, kind, *_) in enumerate(self._edges.tolist()):
            if not bits(ends, 61, 1):  # each road once, by the edge that follows its OSM way
                continue
            end_node = bits(ends, 0, 46)
            end_tile = tiles[end_node & TILE_MASK]
            first_edge_there = bits(int(end_tile._nodes[end_node >> TILE_BITS, 1]), 0, 21)
            forward = self._direction(index)
            yield TileRoad(
                forward=forward,
                backward=end_tile._direction(first_edge_there + bits(ends, 54, 7)),
                points=graph.get_edge_shape(GraphId(forward.edge_id)),
                name=self._name(self._info_at + bits(info, 0, 25)),
                major=bits(kind, 54, 3) <= _TERTIARY,
                roundabout=bool(bits(kind, 61, 1)),
                way_id=self._way_id(self._info_at + bits(info, 0, 25)),
            )

    def _in_a_country(self) -> NDArray[np.bool_]:
        return (self._nodes[:, 1] >> np.uint64(28) & np.uint64(0xFFF)).astype(np.bool_)

    def _direction(self, index: int) -> Direction:
        _, _, kind, access, *_ = self._edges[index].tolist()
        return Direction(index << TILE_BITS | self.id, bits(kind, 0, 8), bits(access, 0, 12))

    def _way_id(self, info_at: int) -> int:
        """The low 48 bits of an edge's way id, which are all that OpenStreetMap uses."""
        low, second, third = struct.unpack_from("<3I", self._bytes, info_at)
        return int(low) | bits(second, 24, 8) << 32 | bits(third, 20, 8) << 40

    def _name(self, info_at: int) -> str:
        """The first name, else the first road number."""
        count = bits(struct.unpack_from("<I", self._bytes, info_at + 8)[0], 0, 4)
        entries = struct.unpack_from(f"<{count}I", self._bytes, info_at + 12)
        plain = [entry for entry in entries if not bits(entry, 29, 1)]  # the others hold layers and the like
        if not plain:
            return ""
        start = self._text_at + bits(min(plain, key=lambda entry: bits(entry, 28, 1)), 0, 24)
        return self._bytes[start : start + 1024].tobytes().partition(b"\0")[0].decode(errors="replace")


def open_tiles(directory: Path) -> dict[int, Tile]:
    return {tile.id: tile for tile in map(Tile, sorted(directory.rglob("*.gph")))}


def read_roads(directory: Path) -> Iterator[TileRoad]:
    tiles = open_tiles(directory)
    graph = GraphUtils({"mjolnir": {"tile_dir": str(directory)}, "logging": {"type": ""}})
    for tile in tiles.values():
        yield from tile.roads(tiles, graph)
