"""Telling a file's format by its content."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from chalicelib.bulk.columns import Naming, is_same_heading
from chalicelib.bulk.readers.archive import Archive
from chalicelib.bulk.readers.decoding import decode
from chalicelib.bulk.readers.delimited import read_delimited
from chalicelib.bulk.readers.features import is_json, read_features
from chalicelib.bulk.readers.gis import SHAPEFILE_PARTS, read_geopackage, read_shapefile
from chalicelib.bulk.readers.markup import read_markup
from chalicelib.bulk.review import reviewed
from chalicelib.bulk.rows import MAX_ROWS, Note, Row
from chalicelib.client.terminal import with_count
from chalicelib.errors import Invalid, TooLarge, WaypostError

MAX_FILE_BYTES = 100 * 2**20
MAX_SHAPEFILE_BYTES = 300 * 2**20  # a .dbf pads every value to its column's width

_ZIP, _SHAPEFILE = (b"PK\x03\x04", b"PK\x05\x06"), b"\x00\x00\x27\x0a"
_MARKUP = re.compile(rb"(?i)[^ -~]*<(?:\?xml|!|html|table|(?:\w+:)?kml|gpx|Document|Folder|Placemark)")
_SAVE_AS = "Save it as xlsx, CSV or GeoJSON"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": f"The file is an old .xls workbook, or one with a password. {_SAVE_AS}",
    b"\x1f\x8b": "The file is packed with gzip. Unpack it first",
    b"%PDF-": f"The file is a PDF. {_SAVE_AS}",
    b"\x89PNG": "The file is a picture",
    b"\xff\xd8\xff": "The file is a picture",
}


def read_rows(
    file: BinaryIO, naming: Naming, note: Note, *, encoding: str | None = None, sheet: str | None = None
) -> list[Row]:
    """The rows of a file in any known format.

    `sheet` also chooses a layer, a folder, or a file in an archive.
    """
    data = _whole(file, MAX_FILE_BYTES)
    if data.startswith(_SHAPEFILE):
        found = read_shapefile(_parts_beside(file) | {".shp": data}, encoding, naming, note)
    else:
        found = _rows(data, naming, note, encoding, sheet)
    rows = list(with_count(islice(found, MAX_ROWS + 1), "Rows found"))
    if len(rows) > MAX_ROWS:
        raise TooLarge(f"The file is over the limit of {MAX_ROWS:,} rows. Split it")
    _check_choices(rows, naming)
    return reviewed(rows, note)


def _whole(file: BinaryIO, most_bytes: int) -> bytes:
    if len(data := file.read(most_bytes + 1)) > most_bytes:
        raise TooLarge(f"The file is over the limit of {most_bytes // 2**20} MB. Split it")
    return data


def _rows(
    data: bytes,
    naming: Naming,
    note: Note,
    encoding: str | None,
    sheet: str | None,
    *,
    is_packed: bool = False,
) -> Iterator[Row]:
    for start, refusal in _REFUSED.items():
        if data.startswith(start):
            raise WaypostError(refusal)
    if data.startswith(_ZIP):
        if (archive := Archive(data)).is_workbook:
            from chalicelib.bulk.readers.workbook import read_workbook

            return read_workbook(data, sheet, naming, note)
        if documents := archive.kmz_documents():
            return read_markup(archive.read(documents, MAX_FILE_BYTES), encoding, sheet, naming, note)
        if is_packed:
            raise WaypostError("The zip archive holds another. Unpack it first")
        return _unpacked_rows(archive, naming, note, encoding, sheet)
    if data.startswith(b"SQLite format"):
        return read_geopackage(data, sheet, naming, note)
    if _MARKUP.match(data[:4000].replace(b"\0", b"").replace(b" ", b"")):
        return read_markup([data], encoding, sheet, naming, note)
    if sheet is not None:
        raise Invalid("--sheet", "the file is not a workbook, and has no layers")
    return _text_rows(data, naming, note, encoding)


def _text_rows(data: bytes, naming: Naming, note: Note, encoding: str | None) -> Iterator[Row]:
    if b"\0\0\0\0\0\0\0\0" in data[:4096]:
        raise WaypostError(f"The file is not text. {_SAVE_AS}. Of a Shapefile, name the .shp")
    text, inferred = decode(data, encoding)
    if inferred:
        note(inferred)
    return read_features(text, naming) if is_json(text) else read_delimited(text, naming, note)


def _unpacked_rows(
    archive: Archive, naming: Naming, note: Note, encoding: str | None, wanted: str | None
) -> Iterator[Row]:
    name, layer = archive.choose(wanted)
    note(f"Read {name!r} in the archive")
    if not name.lower().endswith(".shp"):
        [data] = archive.read([name], MAX_FILE_BYTES)
        return _rows(data, naming, note, encoding, layer, is_packed=True)
    names = {suffix: found for suffix in SHAPEFILE_PARTS if (found := archive.beside(name, suffix))}
    contents = archive.read(list(names.values()), MAX_SHAPEFILE_BYTES)
    return read_shapefile(dict(zip(names, contents, strict=True)), encoding, naming, note)


def _parts_beside(file: BinaryIO) -> dict[str, bytes]:
    """A Shapefile's other files, by suffix."""
    parts = {}
    path = Path(str(getattr(file, "name", "")))
    for other in path.parent.iterdir() if path.is_file() else ():
        if other.stem.casefold() == path.stem.casefold() and other.suffix.lower() in SHAPEFILE_PARTS[1:]:
            with other.open("rb") as part:
                parts[other.suffix.lower()] = _whole(part, MAX_SHAPEFILE_BYTES)
    return parts


def _check_choices(rows: list[Row], naming: Naming) -> None:
    tables = {id(row.columns): row.columns for row in rows}.values()
    headings = list(dict.fromkeys(column.heading for columns in tables for column in columns))
    for _, chosen in naming.choices:
        if rows and not any(is_same_heading(chosen, heading) for heading in headings):
            listed = ", ".join(map(repr, headings[:50]))
            raise Invalid("--column", f"there is no column {chosen!r}; the file has {listed}")
