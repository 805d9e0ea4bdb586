"""Reading GeoPackages and Shapefiles. GDAL gets a copy, under our own name, in an empty directory."""

import codecs
import json
import re
import sqlite3
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from chalicelib.bulk.columns import Naming
from chalicelib.bulk.geometry import positions
from chalicelib.bulk.readers import gdal_reader
from chalicelib.bulk.readers.decoding import decode
from chalicelib.bulk.readers.layers import Feature, choose, feature_rows
from chalicelib.bulk.resource_types import Json
from chalicelib.bulk.rows import MAX_ROWS, Note, Row
from chalicelib.errors import WaypostError

SHAPEFILE_PARTS = (".shp", ".dbf", ".shx", ".prj", ".cpg")

_LONGEST_S = 300
_AS_BYTES = "ISO-8859-1"  # which gives each byte as it is
_LANGUAGE_BYTE = 29  # of a .dbf
_NO_LANGUAGE = (b"\x00", b"\x57")  # the second means "the system's", and is written whatever the text
_STORED_TABLE = re.compile(r"CREATE (?:TABLE|INDEX|UNIQUE INDEX) ", re.IGNORECASE)
_NAMES_A_FILE = re.compile(r"grids|PARAMETERFILE|\binit *=|\bfile *=|PROJ-based", re.IGNORECASE)


def read_geopackage(data: bytes, layer: str | None, naming: Naming, note: Note) -> Iterator[Row]:
    with TemporaryDirectory() as directory:
        (path := Path(directory, "data.gpkg")).write_bytes(data)
        layers = _stored_layers(path, note)
        with_shapes = [name for name, kind in layers.items() if kind == "features"]
        chosen = choose(with_shapes if with_shapes and layer is None else list(layers), layer, "layers")
        if others := [name for name in layers if name != chosen]:
            note(f"Read the layer {chosen!r}, and not {', '.join(map(repr, others[:20]))}")
        return _rows(_read("GPKG", path, chosen, None), naming, note)


def read_shapefile(
    parts: Mapping[str, bytes], encoding: str | None, naming: Naming, note: Note
) -> Iterator[Row]:
    """The rows of a Shapefile, whose files are given by suffix in `parts`."""
    if ".dbf" not in parts:
        raise WaypostError(
            "The Shapefile's .dbf, which has its attributes, is missing. Keep it beside the .shp, or zip them"
        )
    encoding = encoding or _code_page(parts.get(".cpg", b""))
    by_gdal = not encoding and parts[".dbf"][_LANGUAGE_BYTE : _LANGUAGE_BYTE + 1] not in _NO_LANGUAGE
    with TemporaryDirectory() as directory:
        for suffix in parts.keys() - {".cpg"}:
            Path(directory, f"data{suffix}").write_bytes(parts[suffix])
        layer = _read("ESRI Shapefile", Path(directory, "data.shp"), None, None if by_gdal else _AS_BYTES)
    if ".prj" in parts and parts[".prj"].strip() and not layer["crs"]:
        note("The Shapefile's .prj cannot be read")
    records = int.from_bytes(parts[".dbf"][4:8], "little")
    if records and not layer["fields"] and len(parts[".dbf"]) != 33 + records:
        raise WaypostError("The Shapefile's .dbf is damaged")
    if not by_gdal:
        layer["fields"] = _decoded(layer["fields"], encoding, note)
    return _rows(layer, naming, note)


def _stored_layers(path: Path, note: Note) -> dict[str, str]:
    """The kind of each layer, by name.

    It removes views, triggers and virtual tables, which can run SQL and open other files.
    """
    try:
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.execute("PRAGMA writable_schema = ON")
            schema = database.execute("SELECT rowid, name, sql FROM sqlite_master").fetchall()
            active = {row: name for row, name, sql in schema if sql and not _STORED_TABLE.match(str(sql))}
            database.executemany("DELETE FROM sqlite_master WHERE rowid = ?", [(row,) for row in active])
        with closing(sqlite3.connect(path)) as database:
            listed = database.execute(
                "SELECT table_name, data_type FROM gpkg_contents "
                "WHERE data_type IN ('features', 'attributes') AND table_name != 'layer_styles'"
            ).fetchall()
    except sqlite3.Error as error:
        raise WaypostError(f"The file is a database, but not a sound GeoPackage ({error})") from error
    layers = {str(name): kind for name, kind in listed if name not in active.values()}
    advice = "Views are not read. To import one, export it as a layer of its own"
    if not layers:
        raise WaypostError(f"The GeoPackage has no table of features{f'. {advice}' * bool(listed)}")
    if len(layers) < len(listed):
        note(advice)
    return layers


def _read(driver: str, path: Path, layer: str | None, encoding: str | None) -> Json:
    request = {
        "driver": driver,
        "path": str(path),
        "layer": layer,
        "encoding": encoding,
        "most": MAX_ROWS + 1,
    }
    try:
        output = subprocess.run(
            [sys.executable, "-P", gdal_reader.__file__],
            input=json.dumps(request).encode(),
            capture_output=True,
            cwd=path.parent,
            timeout=_LONGEST_S,
            check=True,
        ).stdout
    except subprocess.TimeoutExpired:
        raise WaypostError(f"GDAL did not finish reading the file in {_LONGEST_S} seconds") from None
    except subprocess.CalledProcessError as error:
        cause = error.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200] or "it crashed"
        raise WaypostError(f"GDAL could not read the file: {cause}") from None
    answer: Json = json.loads(output)
    if "error" in answer:
        cause = answer["error"].replace(str(path.parent), "").partition(";")[0][:200]
        raise WaypostError(f"The file is damaged ({cause}). Export it again")
    return answer


def _code_page(cpg: bytes) -> str | None:
    """The encoding that a .cpg names, spelt as `UTF-8`, `1252`, `ANSI 1251` or `88591`."""
    name = cpg[:50].decode("ascii", "ignore").strip()
    if number := re.fullmatch(r"(?:ANSI|OEM)? ?(?:8859-?(\d+)|(\d+))", name, re.IGNORECASE):
        name = f"iso8859-{number[1]}" if number[1] else f"cp{number[2]}"
    try:
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        return None


def _decoded(fields: dict[str, list[Any]], encoding: str | None, note: Note) -> dict[str, list[Any]]:
    cells = (each for name, values in fields.items() for each in (name, *values))
    raw = list(dict.fromkeys(each for each in cells if isinstance(each, str) and not each.isascii()))
    texts = [each.encode(_AS_BYTES) for each in raw]
    if encoding == "utf-8":  # a field's width may cut its last character
        texts = [re.sub(rb"(?:[\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?)\Z", b"", each) for each in texts]
    try:
        text, inferred = decode(b"text\x1f" + b"\x1f".join(e.replace(b"\x1f", b" ") for e in texts), encoding)
    except WaypostError as error:
        raise WaypostError(re.sub(r"[Ll]ine \d+", "the .dbf", str(error))) from None
    if inferred:
        note(inferred)
    read = dict(zip(raw, text.split("\x1f")[1:], strict=False))
    return {read.get(name, name): [read.get(each, each) for each in cells] for name, cells in fields.items()}


def _rows(layer: Json, naming: Naming, note: Note) -> Iterator[Row]:
    fields, shapes = layer["fields"], layer["shapes"]
    count = len(shapes) if shapes is not None else len(next(iter(fields.values()), []))
    # ArcGIS gives each new Shapefile a column Id, and fills it with zeros.
    fields = {name: values for name, values in fields.items() if name != "Id" or set(values) != {0}}
    features = []
    for number in range(count):
        attributes, shape = {name: each[number] for name, each in fields.items()}, shapes and shapes[number]
        is_fault = isinstance(shape, str)
        features.append(
            Feature(attributes, None, f"geometry: {shape}")
            if is_fault
            else Feature(attributes, shape or None)
        )
    geometries = [each.geometry for each in features if each.geometry and "coordinates" in each.geometry]
    crs = layer["crs"]
    if not crs or re.match(r'\w+\["(?:Undefined|unknown)[ \w]*SRS"|LOCAL_CS|ENGCRS', crs):
        crs = None
        if geometries:
            note("The file names no coordinate system, so --crs applies, or else longitude and latitude")
    elif not re.fullmatch(r"EPSG:\d+", crs):
        _move_to_wgs84(geometries, crs)
        crs = "CRS84"
    elif crs != "EPSG:4326":
        note(f"The coordinates are converted from {crs}")
    return feature_rows(features, "feature", crs, naming)


def _move_to_wgs84(geometries: list[Json], definition: str) -> None:
    """Converts the geometries in place, from a system with no EPSG code such as a town's own grid."""
    from pyproj import CRS, Transformer, network
    from pyproj.exceptions import ProjError

    advice = "Export the layer in EPSG:4326"
    if _NAMES_A_FILE.search(definition):
        raise WaypostError(f"The file's coordinate system needs other files, which are not opened. {advice}")
    network.set_network_enabled(False)  # type: ignore[attr-defined]
    try:
        transformer = Transformer.from_crs(CRS(definition).to_2d(), "OGC:CRS84", always_xy=True)
    except ProjError:
        raise WaypostError(f"The file's coordinate system cannot be converted to WGS84. {advice}") from None
    for geometry in geometries:
        for position in positions(geometry):
            if any(position[:2]):  # 0, 0 is no position in any system
                position[:2] = transformer.transform(*position[:2])
