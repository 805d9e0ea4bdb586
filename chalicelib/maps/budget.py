"""How a process's cache of a map is shared out, and what a function needs to hold it."""

import zipfile
from pathlib import Path
from typing import NamedTuple

from chalicelib import settings
from chalicelib.maps.bundle import PARTS, damage_reported, read_manifest

GEOCODER_KEPT_BYTES = 32 * 2**20  # in memory

_PROCESS_BYTES = 200 * 2**20  # of memory: the libraries, a search, and the open sheets


class Budget(NamedTuple):
    """Bytes of temporary storage."""

    tiles: int
    sheets: int

    @classmethod
    def of(cls, cache_bytes: int) -> "Budget":
        return cls(cache_bytes * 2 // 3, cache_bytes // 3)


class Needs(NamedTuple):
    storage_bytes: int
    memory_bytes: int


def function_needs(bundle: Path, cache_bytes: int | None = None) -> Needs:
    """What a function that routes on the bundle must have. The cache's size defaults to the setting."""
    if read_manifest(bundle).format == 1:
        with damage_reported(bundle), zipfile.ZipFile(bundle) as archive:
            unpacked = sum(archive.getinfo(part).file_size for part in PARTS)
        return Needs(bundle.stat().st_size + unpacked, _PROCESS_BYTES)

    from chalicelib.maps import frames
    from chalicelib.maps.graph import level_of, tile_bytes
    from chalicelib.maps.parts import Parts, Pieces

    parts = Parts(bundle, str(bundle))
    budget = Budget.of(settings.map_cache_bytes() if cache_bytes is None else cache_bytes)
    tiles, sheets = tile_bytes(parts), Pieces(parts, frames.SHEET_FRAMES).sizes
    # One search keeps all its tiles, whatever the budget. Where four meet on each level, it needs those.
    by_level = ([size for tile_id, size in tiles.items() if level_of(tile_id) == level] for level in range(3))
    search = sum(sum(sorted(sizes)[-4:]) for sizes in by_level)
    storage = min(sum(tiles.values()), max(budget.tiles, search)) + min(sum(sheets.values()), budget.sheets)
    # Tiles are mapped from their file, so only the pages in use take memory: mostly the edges, about half.
    return Needs(storage, _PROCESS_BYTES + search // 2)
