"""Opens and publishes maps, keeps the one in use, and sizes its cache.

Importing this does not load Valhalla: opening a map does.
"""

from __future__ import annotations

import shutil
import tempfile
import threading
import weakref
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from chalicelib import settings
from chalicelib.errors import Unavailable
from chalicelib.geo.shape import Bounds
from chalicelib.maps import scratch
from chalicelib.maps.bundle import (
    GEOCODER,
    PARTS,
    ROAD_INDEX,
    BadMap,
    Manifest,
    check_has_graph,
    damage_reported,
    read_manifest,
    unpack,
)
from chalicelib.store import aws

if TYPE_CHECKING:
    from chalicelib.maps.geocoder.lookup import Geocoder
    from chalicelib.maps.graph import Graph
    from chalicelib.maps.parts import Parts
    from chalicelib.maps.road_index import RoadIndex
    from chalicelib.maps.router import Router

_MAPS_KEPT = 2  # the one in use and the one before it; each takes temporary storage

_maps: dict[tuple[str, str | None], RoadMap] = {}  # by key and Valhalla URL
_opening = threading.Lock()

GEOCODER_KEPT_BYTES = 32 * 2**20  # in memory

_PROCESS_BYTES = 200 * 2**20  # of memory: the libraries, a search, and the open shards


@dataclass(frozen=True, slots=True)
class RoadMap:
    """An open map, with its router and its geocoder."""

    version: str
    bounds: Bounds
    credit: str
    router: Router
    open_geocoder: Callable[[], Geocoder]
    is_replaced: Callable[[], bool] = lambda: False  # in S3, so that no more of it can be read

    @property
    def geocoder(self) -> Geocoder:
        return self.open_geocoder()


def open_map(bundle: Path, cache_bytes: int | None = None) -> RoadMap:
    """Opens a local bundle, with Valhalla in this process.

    It works on a private copy, as the router writes traffic into it, and the copy goes when the router does.
    The copy holds what has been used, up to `cache_bytes` or the setting. That of a format 1 bundle is whole.
    """
    from chalicelib.maps.geocoder.lookup import Geocoder
    from chalicelib.maps.parts import Parts
    from chalicelib.maps.road_index import RoadIndexFile

    if read_manifest(bundle).format > 1:
        return _open_on_demand(Parts(bundle, str(bundle)), cache_bytes)
    with _private_folder() as folder:
        manifest = unpack(bundle, folder)
        listings = Geocoder(folder / GEOCODER)
        return _embedded(manifest, folder, RoadIndexFile(folder / ROAD_INDEX), None, lambda: listings)


def open_remote_map(parts: Parts, valhalla_url: str) -> RoadMap:
    """Opens a map that routes on a Valhalla service. Its parts are fetched only when they are used."""
    from chalicelib.maps.remote.client import ValhallaClient
    from chalicelib.maps.remote.engine import RemoteEngine
    from chalicelib.maps.road_index import RoadIndexFile
    from chalicelib.maps.road_index_shards import ShardedRoadIndex
    from chalicelib.maps.router import Router

    service, manifest = ValhallaClient(valhalla_url), parts.manifest
    has_shards = manifest.remote or manifest.format > 1
    kept_bytes = Budget.of(settings.map_cache_bytes()).shards
    road_index = ShardedRoadIndex(parts, kept_bytes) if has_shards else parts.open(ROAD_INDEX, RoadIndexFile)
    router = Router(RemoteEngine(service, road_index), road_index, manifest.bounds)
    return RoadMap(manifest.version, manifest.bounds, manifest.credit, router, _geocoder_opener(parts))


def _open_on_demand(parts: Parts, cache_bytes: int | None = None) -> RoadMap:
    from chalicelib.maps.graph import SparseGraph
    from chalicelib.maps.road_index_shards import ShardedRoadIndex

    check_has_graph(parts.manifest)
    budget = Budget.of(settings.map_cache_bytes() if cache_bytes is None else cache_bytes)
    with _private_folder() as folder:
        graph, road_index = SparseGraph(folder, parts, budget.tiles), ShardedRoadIndex(parts, budget.shards)
        return _embedded(parts.manifest, folder, road_index, graph, _geocoder_opener(parts))


def _embedded(
    manifest: Manifest,
    folder: Path,
    road_index: RoadIndex,
    graph: Graph | None,
    open_geocoder: Callable[[], Geocoder],
) -> RoadMap:
    from chalicelib.maps.embedded import EmbeddedEngine
    from chalicelib.maps.router import Router

    engine = EmbeddedEngine(folder, road_index, graph)
    weakref.finalize(engine, shutil.rmtree, folder, ignore_errors=True)
    router = Router(engine, road_index, manifest.bounds)
    return RoadMap(manifest.version, manifest.bounds, manifest.credit, router, open_geocoder)


@contextmanager
def _private_folder() -> Iterator[Path]:
    """A new temporary folder, which is removed if the block fails."""
    folder = Path(tempfile.mkdtemp(prefix="map-", dir=scratch.folder()))
    try:
        yield folder
    except BaseException:
        shutil.rmtree(folder)
        raise


def _geocoder_opener(parts: Parts) -> Callable[[], Geocoder]:
    @cache
    def open_once() -> Geocoder:
        from chalicelib.maps import frames
        from chalicelib.maps.database import Blocks
        from chalicelib.maps.geocoder.lookup import Geocoder
        from chalicelib.maps.parts import Pieces

        if parts.manifest.format == 1:
            return parts.open(GEOCODER, Geocoder)
        blocks = Pieces(parts, frames.GEOCODER_FRAMES)
        size = sum(blocks.sizes.values())
        return Geocoder(Blocks(blocks.read, frames.GEOCODER_BLOCK_BYTES, size, GEOCODER_KEPT_BYTES))

    opening = threading.Lock()

    def open_geocoder() -> Geocoder:
        with opening:
            return open_once()

    return open_geocoder


def publish(bundle: Path) -> str:
    """Upload a bundle. Returns its key, the value for WAYPOST_MAP_KEY, which ends in its version."""
    import boto3  # which uploads in parts

    manifest, s3, bucket = read_manifest(bundle), boto3.client("s3"), settings.bucket_name()
    key, stated = f"maps/{manifest.version}", {"format": str(manifest.format)}
    # Functions of an earlier release may be using this version, and could not read another format.
    with suppress(s3.exceptions.ClientError):
        if s3.head_object(Bucket=bucket, Key=key)["Metadata"].get("format", "1") != stated["format"]:
            key = f"maps/{manifest.format}/{manifest.version}"
    s3.upload_file(str(bundle), bucket, key, ExtraArgs={"Metadata": stated})
    return key


def current_map() -> RoadMap:
    """The installed map, opened once for each process. Raises Unavailable if there is none."""
    key = settings.map_key()
    if key is None:
        raise Unavailable("no map is installed: WAYPOST_MAP_KEY is not set")
    wanted = key, settings.valhalla_url()
    with _opening:
        if wanted in _maps and _maps[wanted].is_replaced():
            del _maps[wanted]
        if wanted not in _maps:
            if len(_maps) >= _MAPS_KEPT:
                del _maps[next(iter(_maps))]
            _maps[wanted] = _fetch(*wanted)
        return _maps[wanted]


def _fetch(key: str, valhalla_url: str | None) -> RoadMap:
    from botocore.exceptions import BotoCoreError, ClientError

    from chalicelib.maps.parts import Parts, in_bucket

    try:
        if not valhalla_url and settings.on_lambda() and _kept_copy(key).exists():
            return open_map(_kept_copy(key))
        parts = Parts(in_bucket(settings.bucket_name(), key), key)
        if not valhalla_url and parts.manifest.format == 1:
            return _download(key)
        road_map = open_remote_map(parts, valhalla_url) if valhalla_url else _open_on_demand(parts)
        return replace(road_map, is_replaced=lambda: parts.replaced)
    except (BotoCoreError, ClientError, BadMap, OSError) as error:
        raise Unavailable(f"the map {key} cannot be loaded: {error}") from error


def _download(key: str) -> RoadMap:
    with tempfile.TemporaryDirectory(dir=scratch.folder()) as directory:
        bundle, body = Path(directory, "bundle"), aws.s3().get_object(Bucket=settings.bucket_name(), Key=key)
        with bundle.open("wb") as file:
            shutil.copyfileobj(body["Body"], file, 2**20)
        road_map = open_map(bundle)
        if settings.on_lambda():
            bundle.replace(_kept_copy(key))
        return road_map


def _kept_copy(key: str) -> Path:
    """Where a function keeps a format 1 bundle for a restart. Off Lambda, /tmp is shared and not trusted."""
    return Path(tempfile.gettempdir(), f"waypost-{key.rpartition('/')[2]}.bundle")


class Budget(NamedTuple):
    """The bytes of temporary storage that graph tiles and road index shards may each take."""

    tiles: int
    shards: int

    @classmethod
    def of(cls, cache_bytes: int) -> Budget:
        return cls(cache_bytes * 2 // 3, cache_bytes // 3)


class Needs(NamedTuple):
    """The temporary storage and memory that a function needs for a map."""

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
    tiles, shards = tile_bytes(parts), Pieces(parts, frames.SHARD_FRAMES).sizes
    # One search keeps all its tiles, whatever the budget. Where four meet on each level, it needs those.
    by_level = ([size for tile_id, size in tiles.items() if level_of(tile_id) == level] for level in range(3))
    search = sum(sum(sorted(sizes)[-4:]) for sizes in by_level)
    storage = min(sum(tiles.values()), max(budget.tiles, search)) + min(sum(shards.values()), budget.shards)
    # Tiles are mapped from their file, so only the pages in use take memory: mostly the edges, about half.
    return Needs(storage, _PROCESS_BYTES + search // 2)
