"""Finding the data in a zip archive, within limits."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath

from chalicelib.bulk.readers.layers import choose
from chalicelib.errors import TooLarge, WaypostError

MOST_PARTS = 5_000

# An archive with data of one rank has those of the later ranks only as its documentation.
_RANKS = (".shp .gpkg .kml .kmz .gpx .geojson .csv .tsv .xlsx", ".json .txt .dat")


class Archive:
    """A zip archive, read in memory. Nothing is unpacked under a name that the archive gives."""

    def __init__(self, data: bytes) -> None:
        with _damage_named():
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        if len(parts := self._zip.infolist()) > MOST_PARTS:
            raise TooLarge(f"The archive has {len(parts):,} files; the limit is {MOST_PARTS:,}")
        named = {part.filename.replace("\\", "/"): part for part in parts if not part.is_dir()}
        self._parts = {
            name: part for name, part in named.items() if not re.search(r"(?:^|/)(?:__MACOSX/|\.\w)", name)
        }

    @property
    def is_workbook(self) -> bool:
        return any(re.fullmatch(r"xl/workbook\d*\.xml", name) for name in self._parts)

    def kmz_documents(self) -> list[str]:
        """A KMZ's main document and those that it brings along. Empty for any other archive."""
        names = [name for name in self._parts if name.lower().endswith(".kml")]
        is_kmz = "doc.kml" in names or (len(names) == 1 and names == self._data_files())
        return sorted(names, key=lambda name: name != "doc.kml") if is_kmz else []

    def choose(self, wanted: str | None) -> tuple[str, str | None]:
        """The file to read, and the layer to read in it."""
        if not (names := self._data_files()):
            raise WaypostError(
                "The zip archive holds no CSV, xlsx, GeoJSON, KML, GPX, GeoPackage or Shapefile (.shp). "
                "Save the data as one of these"
            )
        if len(names) == 1 and wanted and not names[0].lower().endswith((".shp", ".csv")):
            return names[0], wanted
        if wanted:
            asked = wanted.strip().casefold()
            paths = {name: PurePosixPath(name.casefold()) for name in self._parts}
            fitting = [name for name in names if asked in (paths[name].name, paths[name].stem)]
            fitting = [name for name, path in paths.items() if asked == str(path)] or fitting
            if len(fitting) == 1:
                return fitting[0], None
        return choose(names, wanted, "files"), None

    def beside(self, name: str, suffix: str) -> str | None:
        """The file with the same stem and this suffix, in any case."""
        wanted = str(PurePosixPath(name).with_suffix(suffix)).casefold()
        return next((each for each in self._parts if str(PurePosixPath(each)).casefold() == wanted), None)

    def read(self, names: list[str], most_bytes: int) -> list[bytes]:
        """The contents of these files. Raises TooLarge by their declared sizes, as no more is unpacked."""
        parts = [self._parts[name] for name in names]
        if (size := sum(part.file_size for part in parts)) > most_bytes:
            raise TooLarge(
                f"The archive's data unpacks to {size / 2**20:,.0f} MB; the limit is {most_bytes // 2**20} MB"
            )
        return [self._unpacked(part) for part in parts]

    def _unpacked(self, part: zipfile.ZipInfo) -> bytes:
        if part.flag_bits & 1:
            raise WaypostError("The zip archive has a password. Unpack it first")
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise WaypostError("The zip archive is packed by a method other than deflate. Unpack it first")
        with _damage_named(), self._zip.open(part) as content:
            return content.read(part.file_size + 1)

    def _data_files(self) -> list[str]:
        ranked = ([n for n in self._parts if n.lower().endswith(tuple(rank.split()))] for rank in _RANKS)
        names = next(filter(None, ranked), [])
        return [name for name in names if not re.search(r"(?i)(?:^|/)(?:read_?me|licen[cs]e)\.", name)]


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError, OSError) as error:
        raise WaypostError(f"The zip archive or workbook is damaged ({str(error)[:100]})") from error
