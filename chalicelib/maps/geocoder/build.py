"""Writes the geocoder's SQLite file from an OpenStreetMap extract, in one stream."""

import json
import re
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from itertools import accumulate
from pathlib import Path

import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib.geo.measure import WGS84
from chalicelib.geo.shape import Position
from chalicelib.maps.bundle import BadMap
from chalicelib.maps.geocoder.boxes import boxes_round
from chalicelib.maps.geocoder.categories import CATEGORY_OF_TAG
from chalicelib.maps.geocoder.features import Feature, read_features
from chalicelib.maps.geocoder.index import write_index
from chalicelib.maps.geocoder.schema import FINISH, SCHEMA
from chalicelib.maps.geocoder.spelling import code_of, key_of, keys_in
from chalicelib.maps.geocoder.twins import merge_twins

# How far from its point a place without a boundary may extend.
_REACH_M = {
    "city": 15_000,
    "town": 5_000,
    "village": 2_500,
    "hamlet": 1_000,
    "borough": 4_000,
    "suburb": 2_000,
    "quarter": 1_000,
    "neighbourhood": 700,
}
_KIND_OF_LEVEL = {2: "nation", 3: "region", 4: "region", 5: "county", 6: "county", 7: "town", 8: "town"}
_NOT_STREETS = {"proposed", "platform", "bus_stop", "rest_area", "services", "abandoned", "razed"}
_NOT_FOR_CARS = {"footway", "path", "cycleway", "steps", "pedestrian", "bridleway", "track", "construction"}
_PRIVATE = {"private", "no", "employees", "residents", "permit", "military"}
# The fields of a SubAddress, by tag.
_DETAILS = {
    "addr:unit": "unit",
    "addr:door": "door",
    "addr:floor": "floor",
    "addr:flats": "flats",
    "addr:housename": "building",
}
_STREET_TAG = re.compile(r"addr:(street|place)(:[a-z]{2,3})?")


def write_geocoder(path: Path, pbf: Path) -> None:
    """Builds the geocoder's database at `path` from an extract. Raises BadMap."""
    node_index = path.with_suffix(".nodes")
    try:
        with closing(sqlite3.connect(path)) as db:
            db.create_function("key_of", 1, key_of, deterministic=True)
            db.executescript(f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {SCHEMA}")
            for feature in read_features(pbf, node_index):
                _add(db, feature)
            merge_twins(db)
            db.executescript(FINISH)
            write_index(db)
            db.commit()
    except (RuntimeError, sqlite3.Error) as error:
        raise BadMap(f"cannot index the addresses and places: {error}") from error
    finally:
        node_index.unlink(missing_ok=True)


def _add(db: sqlite3.Connection, feature: Feature) -> None:
    tags = feature.tags
    if "highway" in tags and tags["highway"] not in _NOT_STREETS and not feature.osm.startswith("node"):
        _add_street(db, feature)
    categories = sorted({urn for tag in tags.items() if (urn := CATEGORY_OF_TAG.get("=".join(tag)))})
    is_boundary = tags.get("boundary") == "administrative" and "name" in tags
    is_settlement = tags.get("place") in _REACH_M and "name" in tags
    if not (categories or is_boundary or is_settlement or "addr:housenumber" in tags):
        return
    area = feature.area()
    position = _point_on(feature, area)
    if is_boundary and area is not None:
        _add_boundary(db, feature, area, position)
    elif is_settlement:
        _add_settlement(db, tags, position)
    if "addr:housenumber" in tags:
        _add_door(db, feature, position, is_poi=bool(categories) or "shop" in tags or "office" in tags)
    for category in categories:
        _add_poi(db, feature, category, area, position)


def _point_on(feature: Feature, area: BaseGeometry | None) -> Position:
    if area is not None:
        largest = area if area.geom_type == "Polygon" else max(shapely.get_parts(area), key=shapely.area)
        return Position(*shapely.get_coordinates(largest.representative_point())[0].round(7).tolist())
    return _middle(feature.path or feature.rings[0][0])[0]


def _middle(path: list[tuple[float, float]]) -> tuple[Position, float]:
    """Returns the point half way along a path, and the path's length in metres."""
    if len(path) == 1:
        return Position(*path[0]), 0.0
    lons, lats = zip(*path, strict=True)
    offsets = [0.0, *accumulate(WGS84.line_lengths(lons, lats))]
    half_m = offsets[-1] / 2
    after = next(index for index in range(1, len(path)) if offsets[index] >= half_m)
    azimuth = WGS84.inv(*path[after - 1], *path[after])[0]
    lon, lat, _ = WGS84.fwd(*path[after - 1], azimuth, half_m - offsets[after - 1])
    return Position(round(lon, 7), round(lat, 7)), offsets[-1]


def _add_street(db: sqlite3.Connection, feature: Feature) -> None:
    tags = feature.tags
    name = tags.get("name") or tags.get("name:left") or tags.get("name:right")
    if not name:
        return
    middle, length_m = _middle(feature.path or feature.rings[0][0])
    motor = tags["highway"] not in _NOT_FOR_CARS
    db.executemany(
        "INSERT INTO street VALUES (?, ?, ?, ?, ?, ?, ?)",
        [(key, key_of(name), name, motor, round(length_m), *middle) for key in sorted(keys_in(tags))],
    )


def _add_door(db: sqlite3.Connection, feature: Feature, position: Position, *, is_poi: bool) -> None:
    tags = feature.tags
    streets = {key_of(value): value for tag, value in tags.items() if _STREET_TAG.fullmatch(tag)}
    # Of several things with one address the lowest rank answers: an entrance, the house, a tenant.
    if feature.entrance or tags.get("entrance") in ("main", "yes", "home", "staircase"):
        rank = 0 if tags.get("entrance") == "main" else 1
    else:
        rank = 3 if "building" in tags else 4 if is_poi else 2
    rest = (
        tags["addr:housenumber"],
        tags.get("addr:city", ""),
        code_of(tags.get("addr:postcode", "")),
        code_of(tags.get("addr:country", "")),
        rank,
        *(feature.entrance or position),
    )
    details = {field: tags[tag] for tag, field in _DETAILS.items() if tags.get(tag)}
    for key in filter(None, streets):
        row = db.execute("INSERT INTO door VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", (key, streets[key], *rest))
        if details:
            db.execute("INSERT INTO door_detail VALUES (?, ?)", (row.lastrowid, json.dumps([details])))


def _add_boundary(db: sqlite3.Connection, feature: Feature, area: BaseGeometry, inside: Position) -> None:
    tags = feature.tags
    if not re.fullmatch(r"\d\d?", tags.get("admin_level", "")) or (level := int(tags["admin_level"])) < 2:
        return
    code = tags.get("ISO3166-1") or tags.get("ISO3166-1:alpha2") or tags.get("ISO3166-2", "")
    subdivision = tags.get("ISO3166-2", "")
    keys = keys_in(tags) | {key_of(subdivision)}
    if level <= 4:  # states go by the second half of their code, as NY does
        keys.add(key_of(subdivision.partition("-")[2]))
    row = (tags["name"], _KIND_OF_LEVEL.get(level, "district"), level, None, code[:2].upper(), *inside)
    _add_place(db, (*row, area.wkb), keys, area.bounds)


def _add_settlement(db: sqlite3.Connection, tags: dict[str, str], position: Position) -> None:
    reach_m = _REACH_M[tags["place"]]
    box, *beyond = boxes_round(position, reach_m)
    row = (tags["name"], tags["place"], None, reach_m, "", *position, None)
    _add_place(db, row, keys_in(tags), box._replace(west=-180, east=180) if beyond else box)


def _add_place(db: sqlite3.Connection, row: tuple[object, ...], keys: set[str], box: Iterable[float]) -> None:
    place_id = db.execute("INSERT INTO place VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", row).lastrowid
    db.executemany("INSERT INTO place_name VALUES (?, ?)", [(key, place_id) for key in sorted(keys) if key])
    west, south, east, north = box
    db.execute("INSERT INTO place_box VALUES (?, ?, ?, ?, ?)", (place_id, west, east, south, north))


def _add_poi(
    db: sqlite3.Connection, feature: Feature, category: str, area: BaseGeometry | None, position: Position
) -> None:
    tags, (lon, lat) = feature.tags, position
    row = (feature.osm, tags.get("name") or tags.get("brand"), category, lon, lat)
    poi_id = db.execute("INSERT INTO poi VALUES (NULL, ?, ?, ?, ?, ?)", row).lastrowid
    db.execute("INSERT INTO poi_box VALUES (?, ?, ?, ?, ?)", (poi_id, lon, lon, lat, lat))
    db.executemany("INSERT INTO poi_alias VALUES (?, ?)", [(poi_id, key) for key in sorted(keys_in(tags))])
    if area is not None:
        db.execute("INSERT INTO poi_outline VALUES (?, ?, ?)", (poi_id, area.area, area.wkb))
    if tags.get("access") in _PRIVATE or tags.get("disused") == "yes":
        db.execute("INSERT INTO poi_private VALUES (?)", (poi_id,))
