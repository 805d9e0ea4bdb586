"""The map bundle: a zip of a manifest, Valhalla's tiles, an empty traffic overlay and two databases.

Format 1 holds those parts whole. Format 2 holds them in pieces that are read on demand: see `frames`.
"""

import json
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from chalicelib.errors import Unavailable, WaypostError
from chalicelib.geo.shape import Bounds

FORMAT = 2
CREDIT = "© OpenStreetMap contributors, ODbL 1.0 (https://www.openstreetmap.org/copyright)"

MANIFEST = "manifest.json"
TILES = "tiles.tar"
TRAFFIC = "traffic.tar"
ROAD_INDEX = "gazetteer.sqlite"
GEOCODER = "directory.sqlite"
PARTS = (TILES, TRAFFIC, ROAD_INDEX, GEOCODER)


class BadMap(WaypostError):
    """An extract or a bundle that cannot be fetched, built or read."""


@dataclass(frozen=True, slots=True)
class Manifest:
    """What a bundle says about itself."""

    version: str  # a digest of the content: equal versions have equal edge ids
    bounds: Bounds  # of the roads
    roads: int
    credit: str = CREDIT
    format: int = FORMAT
    remote: bool = False  # it has no road graph

    def as_json(self) -> str:
        return json.dumps(asdict(self), indent=2)


def is_bundle(path: Path) -> bool:
    """Whether the file starts as a bundle does. It may still be damaged."""
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


def pack(manifest: Manifest, directory: Path, output: Path) -> None:
    """Write a directory's PARTS as a bundle of the manifest's format."""
    if manifest.format > 1:
        from chalicelib.maps.building.packing import write_bundle

        write_bundle(manifest, directory, output)
        return
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(MANIFEST, manifest.as_json())
        for part in PARTS:
            archive.write(directory / part, part)


def read_manifest(bundle: Path) -> Manifest:
    with _opened(bundle) as archive:
        return manifest_in(archive, bundle)


def manifest_in(archive: zipfile.ZipFile, name: Path | str) -> Manifest:
    """The manifest of an open bundle. Raises BadMap if its format is too new."""
    fields = json.loads(archive.read(MANIFEST))
    if fields["format"] > FORMAT:
        raise BadMap(
            f"{name} has bundle format {fields['format']}, and this Waypost reads up to {FORMAT}: "
            "upgrade Waypost, or build the map again"
        )
    if not str(fields["version"]).isalnum():  # it becomes part of storage keys
        raise ValueError("its version is not a digest")
    bounds, remote = Bounds(*fields["bounds"]), fields.get("remote", False)
    return Manifest(fields["version"], bounds, fields["roads"], fields["credit"], fields["format"], remote)


def check_has_graph(manifest: Manifest) -> None:
    if manifest.remote:
        raise BadMap("the bundle was built with --remote and has no road graph: set WAYPOST_VALHALLA_URL")


def unpack(bundle: Path, directory: Path) -> Manifest:
    """Write PARTS into the directory. No path is ever taken from the archive."""
    manifest = read_manifest(bundle)
    check_has_graph(manifest)
    if manifest.format > 1:
        from chalicelib.maps.building.packing import write_parts
        from chalicelib.maps.parts import Parts

        try:
            with damage_reported(bundle):
                write_parts(Parts(bundle, str(bundle)), directory)
        except Unavailable as error:
            raise BadMap(f"cannot unpack {bundle}: {error}") from error
        return manifest
    with _opened(bundle) as archive:
        needed = sum(archive.getinfo(part).file_size for part in PARTS)
        if needed > shutil.disk_usage(directory).free:
            raise BadMap(
                f"unpacking {bundle} takes {needed / 2**20:,.0f} MiB, more than {directory} has free"
            )
        for part in PARTS:
            with archive.open(part) as packed, (directory / part).open("wb") as file:
                shutil.copyfileobj(packed, file)
    return manifest


@contextmanager
def _opened(bundle: Path) -> Iterator[zipfile.ZipFile]:
    with damage_reported(bundle), zipfile.ZipFile(bundle) as archive:
        yield archive


@contextmanager
def damage_reported(bundle: Path | str) -> Iterator[None]:
    """Turns the errors of reading a bundle into BadMap."""
    try:
        yield
    except OSError as error:
        raise BadMap(f"cannot read {bundle}: {error.strerror or error}") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise BadMap(f"{bundle} is not a map bundle, or is damaged: {error}") from error
