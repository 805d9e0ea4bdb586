"""Packs a map's parts into a bundle of format 2, which `maps.frames` describes, and unpacks one."""

import os
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import batched
from pathlib import Path
from typing import IO

import apsw
import numpy as np

from chalicelib.maps import frames
from chalicelib.maps.building import bans, time_zones
from chalicelib.maps.building.road_index import SCHEMA
from chalicelib.maps.bundle import GEOCODER, MANIFEST, ROAD_INDEX, TILES, TRAFFIC, Manifest
from chalicelib.maps.graph import SparseGraph, name_members, read_index, traffic_bytes
from chalicelib.maps.parts import Parts, Pieces
from chalicelib.maps.roads import TILE_BITS

type Piece = tuple[int, bytes]  # with its key

_SHARD_SCHEMA = SCHEMA + bans.SCHEMA + time_zones.SCHEMA
_TABLES = ("edge", "road", "road_box", "junction", "banned_edge", "ban", "time_zone")
_UNSAFE = "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;"

# A road is on the shards of both its edges, and in the spatial index of the first.
_FILL_SHARD = f"""
WITH RECURSIVE number (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM number LIMIT {frames.SHARD_EDGES})
INSERT INTO main.edge SELECT edge.* FROM number CROSS JOIN whole.edge ON id = :key + (n << {TILE_BITS});
INSERT INTO main.road SELECT * FROM whole.road WHERE id IN (SELECT road_id FROM main.edge);
INSERT INTO main.road_box SELECT * FROM whole.road_box
    WHERE id IN (SELECT id FROM main.edge WHERE id = road_id);
INSERT INTO main.junction SELECT * FROM whole.junction WHERE node IN (SELECT end_node FROM main.edge);
"""
_FILL_BANS = """
INSERT INTO main.banned_edge SELECT * FROM whole.banned_edge WHERE edge_id IN (SELECT id FROM main.edge);
INSERT INTO main.ban SELECT * FROM whole.ban WHERE id IN (SELECT ban_id FROM main.banned_edge);
"""

# Rows that are read together go into the same blocks: a street's doors and ways, and neighbouring POIs.
_CLUSTER_GEOCODER = """
CREATE TEMP TABLE doors AS SELECT * FROM door ORDER BY key, rowid;
DELETE FROM door;
INSERT INTO door SELECT * FROM doors;
CREATE TEMP TABLE streets AS SELECT * FROM street ORDER BY key, rowid;
DELETE FROM street;
INSERT INTO street SELECT * FROM streets;
CREATE TEMP TABLE pois AS SELECT * FROM poi ORDER BY round(lat * 4), round(lon * 4), id;
DELETE FROM poi;
DELETE FROM poi_box;
INSERT INTO poi SELECT NULL, osm, name, category, lon, lat FROM pois;
INSERT INTO poi_box SELECT id, lon, lon, lat, lat FROM poi;
CREATE INDEX IF NOT EXISTS locality_place ON locality (lat, lon, country);
VACUUM;
"""


@contextmanager
def _as_os_errors() -> Iterator[None]:
    """Raises SQLite's errors, such as a full disk, as OSError, which callers report."""
    try:
        yield
    except apsw.Error as error:
        raise OSError(str(error)) from error


@_as_os_errors()
def write_bundle(manifest: Manifest, directory: Path, output: Path) -> None:
    """Packs the directory's parts. The tables and manifest come last, so that one request reads them all."""
    boxes: list[tuple[int, tuple[float, ...]]] = []
    members = {
        frames.GEOCODER_FRAMES: _geocoder_blocks(directory / GEOCODER),
        frames.TILE_FRAMES: _tiles(directory / TILES),
        frames.SHARD_FRAMES: _shards(directory / ROAD_INDEX, boxes),
    }
    if manifest.remote:
        del members[frames.TILE_FRAMES]
    with output.open("wb") as file, zipfile.ZipFile(file, "w") as archive:
        small = {frames.table_of(name): _write(archive, file, name, each) for name, each in members.items()}
        small[frames.SHARD_BOXES] = np.array(boxes, frames.SHARD_BOX).tobytes()
        if not manifest.remote:
            small[frames.TRAFFIC_HEADERS] = _traffic_headers(directory / TRAFFIC)
        small[MANIFEST] = manifest.as_json().encode()
        for name, data in small.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)


@_as_os_errors()
def write_parts(parts: Parts, directory: Path) -> None:
    """Unpacks a bundle's parts into the directory: the reverse of `write_bundle`."""
    graph = SparseGraph(directory, parts, sys.maxsize)
    graph.load(graph.tiles.spans, set())
    name_members(directory / TILES)
    name_members(directory / TRAFFIC)

    blocks = Pieces(parts, frames.GEOCODER_FRAMES)
    with (directory / GEOCODER).open("wb") as file:
        file.writelines(map(blocks.read, blocks.sizes))

    shards = Pieces(parts, frames.SHARD_FRAMES)
    (directory / ROAD_INDEX).unlink(missing_ok=True)
    with closing(apsw.Connection(str(directory / ROAD_INDEX))) as db:
        db.execute(f"{_UNSAFE} {_SHARD_SCHEMA}; ATTACH ':memory:' AS shard").fetchall()
        for key in shards.sizes:
            db.deserialize("shard", shards.read(key))
            for table in _TABLES:
                db.execute(f"INSERT OR IGNORE INTO main.{table} SELECT * FROM shard.{table}")


def _write(archive: zipfile.ZipFile, file: IO[bytes], member: str, pieces: Iterable[Piece]) -> bytes:
    """Writes the pieces as one member of the archive, and returns its table of frames."""
    table = []
    with archive.open(zipfile.ZipInfo(member), "w", force_zip64=True) as stored:
        for key, data in pieces:
            for at in range(0, len(data), frames.FRAME_BYTES):
                frame = frames.compress(chunk := data[at : at + frames.FRAME_BYTES])
                table.append((key, file.tell(), len(frame), len(chunk)))
                stored.write(frame)
    return np.array(table, frames.FRAME).tobytes()


def _tiles(archive: Path) -> Iterator[Piece]:
    with archive.open("rb") as file:
        for tile_id, (start, size) in sorted(read_index(archive).items()):
            file.seek(start)
            yield tile_id, file.read(size)


def _traffic_headers(archive: Path) -> bytes:
    headers = []
    with archive.open("rb") as file:
        for _, (start, size) in sorted(read_index(archive).items()):
            headers.append(header := os.pread(file.fileno(), frames.TRAFFIC_HEADER_BYTES, start))
            if traffic_bytes(header) != size:
                raise ValueError(f"{TRAFFIC} is not laid out as expected")
    return b"".join(headers)


def _geocoder_blocks(database: Path) -> Iterator[Piece]:
    with tempfile.TemporaryDirectory(dir=database.parent) as work:
        copy = Path(shutil.copy(database, work))
        with closing(apsw.Connection(str(copy))) as db:
            db.execute(_UNSAFE + _CLUSTER_GEOCODER).fetchall()
        with copy.open("rb") as file:
            yield from enumerate(iter(lambda: file.read(frames.GEOCODER_BLOCK_BYTES), b""))


def _shards(road_index: Path, boxes: list[tuple[int, tuple[float, ...]]]) -> Iterator[Piece]:
    """Yields each shard of the road index, and adds the bounds of its roads to `boxes`."""
    with closing(_empty_shard(road_index)) as db:
        keys = sorted(
            key for (key,) in db.execute(f"SELECT DISTINCT id & {frames.SHARD_MASK} FROM whole.edge")
        )
        tables = {name for (name,) in db.execute("SELECT name FROM whole.sqlite_master")}
        if "time_zone" in tables:
            db.execute("INSERT INTO main.time_zone SELECT * FROM whole.time_zone")
        zones = db.serialize("main")
    fill = _FILL_SHARD + _FILL_BANS * ("ban" in tables)

    def shard(key: int) -> tuple[bytes, tuple[float, ...]]:
        with closing(_empty_shard(road_index)) as db:
            db.execute(fill, {"key": key})
            [box] = db.execute("SELECT min(west), min(south), max(east), max(north) FROM main.road_box")
            return db.serialize("main"), box

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for batch in batched(keys, 64):
            for key, (data, box) in zip(batch, pool.map(shard, batch), strict=True):
                if box[0] is not None:
                    boxes.append((key, box))
                yield key, data
    yield frames.ZONES_SHARD, zones


def _empty_shard(road_index: Path) -> apsw.Connection:
    """An empty shard in memory, with the road index attached as `whole`."""
    db = apsw.Connection(":memory:", apsw.SQLITE_OPEN_READWRITE | apsw.SQLITE_OPEN_URI)
    db.execute(_SHARD_SCHEMA)
    db.execute("ATTACH ? AS whole", (f"{road_index.resolve().as_uri()}?immutable=1",))
    return db
