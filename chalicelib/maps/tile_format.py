"""The records of Valhalla's tile format 3 (baldr/nodeinfo.h and directededge.h), as 64-bit words."""

import numpy as np
from numpy.typing import NDArray
from valhalla.baldr import GraphTileHeader

NODE_WORDS = 4
EDGE_WORDS = 6
SPEED_WORD = 2  # of an edge; its low 8 bits are in km/h
ACCESS_WORD = 3  # of an edge; its low 12 bits say who may travel along it
# In an edge's first word, a bit for each edge that may not follow it, by that edge's number at the junction.
BANNED_TURNS_BIT, BANNED_TURNS_COUNT = 46, 8

type Words = NDArray[np.uint64]


def read_header(tile: Words) -> GraphTileHeader:
    return GraphTileHeader.from_bytes(tile[: first_node_word()].tobytes())


def first_node_word() -> int:
    return GraphTileHeader.byte_size() // 8


def first_edge_word(header: GraphTileHeader) -> int:
    """Edges follow the nodes and their one-word transitions between levels."""
    return first_node_word() + header.nodecount * NODE_WORDS + header.transitioncount


def number_at_junction(edge: Words) -> int:
    """Valhalla's `localedgeidx`, which is the same on every level of the graph."""
    return bits(int(edge[5]), 32, 7)


def speeds_kmh(edges: Words) -> list[int]:
    """Each edge's speed for a car without traffic. `edges` has a row of words for each."""
    return list((edges[:, SPEED_WORD] & np.uint64(0xFF)).tolist())


def lengths_m(edges: Words) -> list[int]:
    return list((edges[:, 4] >> np.uint64(32) & np.uint64(0xFFFFFF)).tolist())


def bits(word: int, first: int, count: int) -> int:
    """The value of `count` bits of a word, from bit `first` upwards."""
    return word >> first & ((1 << count) - 1)
