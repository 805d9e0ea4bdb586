"""Resources as GeoJSON or CSV that reads back the same."""

import csv
import json
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TextIO

from chalicelib.bulk.cells import as_json, guard, has_decimal_comma, is_plain
from chalicelib.bulk.columns import DERIVED_HEADING, JSON_SUFFIX, REST_HEADING, ColumnPath, Naming
from chalicelib.bulk.coordinates import derived_mark
from chalicelib.bulk.documents import HERE, PLACE_ORDER, Item, geometry_in, without_geometry
from chalicelib.bulk.geometry import read_shape, write_wkt
from chalicelib.bulk.headings import is_part, may_be_position
from chalicelib.bulk.resource_types import ADDRESS, LOCATION, PLACE, Json, ResourceType
from chalicelib.documents.tmf.attributes import without

type Locate = Callable[[str], Json | None]  # the geometry of a stored location

_MOST_COLUMNS = 200
_FIRST = ("id", "name", "latitude", "longitude", "wkt")


@dataclass(frozen=True, slots=True)
class _Flat:
    geometry: Json | None
    attributes: dict[ColumnPath, Any]
    rest: Json
    derived: str | None


def write_geojson(items: Iterable[Item], kind: ResourceType, locate: Locate, output: TextIO) -> int:
    """Writes the items as a FeatureCollection, and counts them."""
    output.write('{"type":"FeatureCollection","features":[')
    count = 0
    for count, item in enumerate(items, 1):
        flat = _flatten(item, kind, locate, lambda geometry: "crs" not in geometry)
        properties = {}
        for path, value in flat.attributes.items():
            if heading := _heading(path, value, kind, is_cell=False):
                properties[heading] = as_json(value) if heading.endswith(JSON_SUFFIX) else value
            else:
                _put(flat.rest, path, value)
        properties |= {
            name: v for name, v in ((DERIVED_HEADING, flat.derived), (REST_HEADING, flat.rest)) if v
        }
        geometry = flat.geometry and without(flat.geometry, "crs")
        feature = {"type": "Feature", "id": item.id, "geometry": geometry, "properties": properties}
        output.write(",\n" if count > 1 else "\n")
        output.write(json.dumps(feature, ensure_ascii=False, separators=(",", ":")))
    output.write("\n]}\n")
    return count


def write_csv(items: Iterable[Item], kind: ResourceType, locate: Locate, output: TextIO) -> int:
    """Writes the items as CSV, and counts them. Rows wait in a temporary file until the header is known."""
    headings = dict.fromkeys(_FIRST)
    with tempfile.TemporaryFile("w+", encoding="utf-8") as waiting:
        count = 0
        for item in items:
            waiting.write(json.dumps(_cells(item, kind, locate, headings)) + "\n")
            count += 1
        waiting.seek(0)
        order = sorted(headings, key=lambda heading: heading in (DERIVED_HEADING, REST_HEADING))
        output.write("\ufeff")  # without it Excel assumes a code page
        writer = csv.writer(output)
        writer.writerow(map(guard, order))
        for cells in map(json.loads, waiting):
            writer.writerow(cells.get(heading, "") for heading in order)
    return count


def _cells(item: Item, kind: ResourceType, locate: Locate, headings: dict[str, None]) -> dict[str, str]:
    flat = _flatten(item, kind, locate, _fits_cells)
    # An id that holds a separator and then a formula would run in a spreadsheet that splits the line there.
    cells = {"id": guard(item.id)} if is_plain(item.id) else {}
    flat.rest.update({} if cells else {"id": item.id})
    match flat.geometry:
        case {"type": "Point", "coordinates": [lon, lat, *_]}:
            cells |= {"latitude": repr(lat), "longitude": repr(lon)}
        case dict():
            cells["wkt"] = write_wkt(flat.geometry)
    for path, value in flat.attributes.items():
        heading = _heading(path, value, kind, is_cell=True)
        if heading and (heading in headings or len(headings) < _MOST_COLUMNS):
            headings[heading] = None
            is_number = type(value) in (int, float)
            cells[heading] = (
                as_json(value)
                if is_number
                else guard(as_json(value) if heading.endswith(JSON_SUFFIX) or not is_plain(value) else value)
            )
        else:
            _put(flat.rest, path, value)
    for heading, text in ((DERIVED_HEADING, flat.derived), (REST_HEADING, flat.rest and as_json(flat.rest))):
        if text:
            headings[heading], cells[heading] = None, text
    return cells


def _flatten(item: Item, kind: ResourceType, locate: Locate, fits: Callable[[Json], bool]) -> _Flat:
    """The item as a geometry and flat attributes. `fits` says whether the format holds a geometry exactly."""
    document = item.document
    rest: Json = {}
    if item.geometry:
        location = kind.location_in(document)
        document = kind.with_location(document, without_geometry(location))
        is_origin = item.geometry["coordinates"][:2] == [0, 0]  # which alone would be read as no position
        if "geoJson" not in location or is_origin or not fits(item.geometry):
            rest = kind.with_location({}, geometry_in(location))
    attributes: dict[ColumnPath, Any] = {}
    for name, member in document.items():
        if kind.is_site and name in (ADDRESS, LOCATION):
            attributes |= {(name, inner): value for inner, value in member.items()}
        else:
            attributes[name,] = member
    geometry = item.geometry or _derived_geometry(item, locate)
    return _Flat(geometry, attributes, rest, None if item.geometry else derived_mark(geometry))


def _derived_geometry(item: Item, locate: Locate) -> Json | None:
    """Where a site is when its first location is a reference, or it has none."""
    given = [item.document.get(LOCATION, {}), *item.document.get(PLACE, [])]
    given.append(item.document.get(ADDRESS, {}).get(LOCATION, {}))
    shown = [*item.places, *(place.get(LOCATION) for place in item.places)]
    linked = (each.get("id") for each in given if str(each.get("href")).startswith(HERE))
    stored = next(filter(None, map(locate, filter(None, linked))), None)
    by_value = (
        each for each in shown if isinstance(each, dict) and str(each.get("@type")).startswith("GeoJson")
    )
    return stored or next(filter(None, (each.get("geoJson") for each in by_value)), None)


def _heading(path: ColumnPath, value: Any, kind: ResourceType, *, is_cell: bool) -> str | None:
    """The heading under which the value reads back as this attribute, if there is one."""
    name = ".".join(path)
    if not is_plain(name) or "\n" in name or name == PLACE_ORDER:
        return None
    # A table always has a column for the name, and so no other is taken for it.
    beside = ["name"] if is_cell and not Naming(kind).meaning(name) else []
    column = Naming(kind).columns([name, *beside])[0]
    if column.structure == path and isinstance(value, dict | list):
        return name
    if column.role or column.is_json or column.path != path:
        return None
    # Import would read these as a number, or as a part of the position.
    is_misread = has_decimal_comma(value) and column.may_be_number
    is_misread |= not column.is_known and (is_part(name) or may_be_position(name))
    if is_plain(value) and not is_misread:
        return name
    if not is_cell and not is_misread:
        return name if not column.is_known and value is not None and str(value).strip() else None
    return name + JSON_SUFFIX if Naming(kind).columns([name + JSON_SUFFIX])[0].path == path else None


def _fits_cells(geometry: Json) -> bool:
    if geometry["type"] == "Point":
        read = {"type": "Point", "coordinates": [float(each) for each in geometry["coordinates"][:2]]}
    else:
        read = read_shape(write_wkt(geometry), "wkt")[0]
    # As text, since R17.5 shows 60 and 60.0 differently.
    return json.dumps(read, sort_keys=True) == json.dumps(geometry, sort_keys=True)


def _put(rest: Json, path: ColumnPath, value: Any) -> None:
    (rest.setdefault(path[0], {}) if len(path) > 1 else rest)[path[-1]] = value
