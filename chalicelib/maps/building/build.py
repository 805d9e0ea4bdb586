"""Turns an OpenStreetMap extract into a map bundle."""

import hashlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path

import osmium
import valhalla
from valhalla.baldr import GraphTileHeader

from chalicelib.maps.building.bans import Bans
from chalicelib.maps.building.driving_side import Roundabouts, Side, settle_driving_side
from chalicelib.maps.building.road_index import write_road_index
from chalicelib.maps.building.tiles import read_roads
from chalicelib.maps.building.time_zones import TimeZones
from chalicelib.maps.building.timed_rules import take_timed_rules
from chalicelib.maps.bundle import FORMAT, GEOCODER, ROAD_INDEX, BadMap, Manifest, is_bundle, pack, unpack
from chalicelib.maps.config import build_config
from chalicelib.maps.geocoder.build import write_geocoder
from chalicelib.maps.remote.splitting import split

_PROGRAMS = valhalla.PYVALHALLA_DIR / "bin"
_MOST_WARNINGS = 10


def build_bundle(
    source: Path,
    output: Path,
    progress: Callable[[str], None] = lambda _: None,
    *,
    drive_on: Side | None = None,
    remote: Path | None = None,
) -> Manifest:
    """Builds a bundle from an extract, and returns its manifest. `output` appears whole or not at all.

    `drive_on` holds where the extract has no country boundary. With `remote`, the road graph goes into that
    directory, for a Valhalla service, and not into the bundle. If `source` is a bundle, it is packed again in
    the present format, and keeps its version.
    """
    if not source.is_file():
        raise BadMap(f"{source} is not a file")
    if output.exists() and output.samefile(source):
        raise BadMap(f"the bundle would overwrite its source, {source}")
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        # Beside the output: the last move is then atomic, and /tmp is often too small.
        with tempfile.TemporaryDirectory(prefix=".building-", dir=output.parent) as name:
            work = Path(name).resolve()
            if is_bundle(source):
                manifest = _reuse_parts(source, work, progress, drive_on)
            else:
                manifest = _build_parts(source, work, progress, drive_on)
            progress("Packing the bundle")
            if remote:
                manifest = split(manifest, work, work / "bundle", remote)
            else:
                pack(manifest, work, work / "bundle")
            (work / "bundle").replace(output)
    except OSError as error:
        raise BadMap(f"cannot build {output}: {error}") from error
    return manifest


def _reuse_parts(
    bundle: Path, work: Path, progress: Callable[[str], None], drive_on: Side | None
) -> Manifest:
    if drive_on:
        raise BadMap(f"{bundle} is a bundle, whose driving side is settled: build from the extract")
    progress(f"Unpacking {bundle.name}")
    return replace(unpack(bundle, work), format=FORMAT)


def _build_parts(
    source: Path, work: Path, progress: Callable[[str], None], drive_on: Side | None
) -> Manifest:
    no_roads = BadMap(f"{source} has no roads: it needs ways tagged highway=*, with their nodes")
    progress(f"Reading {source.name}")
    graph_pbf = work / "graph.osm.pbf"
    try:
        pbf = _as_pbf(source, work)
        has_roads, has_boundaries = _survey(pbf)
        rules = take_timed_rules(pbf, graph_pbf)
    except RuntimeError as error:
        raise BadMap(f"{source} is not an OpenStreetMap extract (.osm.pbf or .osm): {error}") from error
    if not has_roads:
        raise no_roads

    config, tiles = work / "valhalla.json", work / "tiles"
    config.write_text(json.dumps(build_config(work, pbf.stat().st_size)))
    if has_boundaries:
        progress("Finding country boundaries")
        _run("find the boundaries", work, _PROGRAMS / "valhalla_build_admins", "-c", config, pbf)
    progress("Building the road graph")
    try:
        _run("build the road graph", work, _PROGRAMS / "valhalla_build_tiles", "-c", config, graph_pbf)
    except BadMap as error:
        if (tiles / "edges.bin").exists() and not (tiles / "edges.bin").stat().st_size:
            raise no_roads from error
        raise
    if not any(tiles.rglob("*.gph")):
        raise no_roads
    graph_pbf.unlink()

    progress("Indexing the roads")
    roundabouts, zones, bans = Roundabouts(), TimeZones(), Bans(rules)
    watched = bans.watch(zones.watch(roundabouts.watch(read_roads(tiles))))
    roads, bounds = write_road_index(work / ROAD_INDEX, watched)
    progress(f"Local time is that of {', '.join(zones.write(work / ROAD_INDEX, bounds))}")
    if bans.write(work / ROAD_INDEX) or rules.unread:
        progress(f"Conditional restrictions on {rules.summary()}")
    _warn_of_unread(rules.unread, progress)
    side = settle_driving_side(tiles, roundabouts, drive_on)
    progress(f"Traffic keeps {side} wherever no country boundary says otherwise")
    _run("pack the tiles", work, sys.executable, "-m", "valhalla.valhalla_build_extract", "-c", config, "-t")
    progress("Indexing addresses, areas and points of interest")
    write_geocoder(work / GEOCODER, pbf)
    return Manifest(_version(sorted(tiles.rglob("*.gph")), work / ROAD_INDEX, work / GEOCODER), bounds, roads)


def _warn_of_unread(tags: Collection[str], progress: Callable[[str], None]) -> None:
    for tag in sorted(tags)[:_MOST_WARNINGS]:
        progress(f"Warning: cannot read {tag}; taking it at its strictest")
    if len(tags) > _MOST_WARNINGS:
        progress(f"Warning: cannot read {len(tags) - _MOST_WARNINGS:,} more conditions")


def _as_pbf(source: Path, work: Path) -> Path:
    """The source as a file named .osm.pbf: Valhalla reads PBF only, and osmium goes by a file's name."""
    pbf = work / "source.osm.pbf"
    with source.open("rb") as file:
        is_pbf = b"OSMHeader" in file.read(32)
    if is_pbf:
        pbf.symlink_to(source.resolve())
    else:
        with osmium.SimpleWriter(pbf) as writer:
            osmium.apply(source, writer)
    return pbf


def _survey(pbf: Path) -> tuple[bool, bool]:
    """Whether the extract has roads, and boundaries. Reading to the end also finds a cut-off file."""
    ways = osmium.FileProcessor(pbf, osmium.osm.WAY).with_filter(osmium.filter.KeyFilter("highway"))
    boundaries = osmium.FileProcessor(pbf, osmium.osm.RELATION).with_filter(
        osmium.filter.TagFilter(("boundary", "administrative"))
    )
    return any(True for _ in ways), sum(1 for _ in boundaries) > 0


def _run(purpose: str, work: Path, *command: str | Path) -> None:
    result = subprocess.run(
        command, cwd=work, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    )
    if result.returncode:
        last_lines = "\n".join(result.stdout.splitlines()[-3:])
        raise BadMap(f"Valhalla could not {purpose} (exit status {result.returncode}):\n{last_lines}")


def _version(tiles: Iterable[Path], *databases: Path) -> str:
    """A digest of the tiles and databases, which is the same for each build of one extract."""
    digest = hashlib.sha256(b"1")  # whatever the format, as packing changes no edge id
    for tile in tiles:
        # The header holds the day of the build.
        digest.update(tile.read_bytes()[GraphTileHeader.byte_size() :])
    for database in databases:
        with database.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]
