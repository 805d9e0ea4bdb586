"""The layout of bundle format 2, whose large members are runs of Zstandard frames that can be read singly.

A *piece* is a graph tile, a shard of the road index or a block of the geocoder. It is one frame, or several
in a row if it is large. Each member has a table of its frames. Members' names say "sheets" for shards, and
"directory" for the geocoder.
"""

import sys

import numpy as np

from chalicelib.maps.roads import TILE_BITS

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

TILE_FRAMES = "tiles.zst"  # by tile id
SHARD_FRAMES = "sheets.zst"  # by the bits of an edge id that SHARD_MASK keeps
GEOCODER_FRAMES = "directory.zst"  # by block number
TRAFFIC_HEADERS = "traffic.headers"  # Valhalla's header of each tile's live speeds, in order of tile id
SHARD_BOXES = "sheets.boxes"

FRAME = np.dtype([("key", "<i8"), ("start", "<i8"), ("packed", "<u4"), ("size", "<u4")])  # in order of key
SHARD_BOX = np.dtype([("key", "<i8"), ("box", "<f4", 4)])

FRAME_BYTES = 2**20  # so that a large tile is fetched and unpacked by several threads
GEOCODER_BLOCK_BYTES = 256 * 1024
TRAFFIC_HEADER_BYTES = 32
# Valhalla numbers a tile's edges by place, so those with consecutive numbers lie together.
SHARD_EDGES = 4096
SHARD_MASK = ~((SHARD_EDGES - 1) << TILE_BITS)
ZONES_SHARD = 2**62  # the key of a shard that has the time zones and no roads

DamagedFrame = zstd.ZstdError

_OPTIONS = {zstd.CompressionParameter.compression_level: 3, zstd.CompressionParameter.checksum_flag: 1}


def table_of(member: str) -> str:
    """The name of the member that holds this member's table of frames."""
    return member.replace(".zst", ".frames")


def compress(data: bytes) -> bytes:
    return zstd.compress(data, options=dict(_OPTIONS.items()))


def decompress(frame: bytes | memoryview) -> bytes:
    return zstd.decompress(frame)
