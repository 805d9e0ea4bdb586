"""Derives the tables that searches read from the geocoder's other tables.

Rows that one search reads lie together, as the database is fetched in blocks. Nothing here knows a language,
so the tables of abbreviations can change without a map being built again.
"""

import hashlib
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import Any, Protocol

import numpy as np
import shapely
from numpy.typing import NDArray

from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import SHORTEST_DEGREE_M, Position
from chalicelib.maps.geocoder.spelling import key_of
from chalicelib.maps.geocoder.streets import Door, TownStreet, Way, commonest, number_key, streets_of

STRIPS_A_DEGREE = 200
STRETCH = "~"  # starts the terms of a name that only a stretch of its street bears
LEAST_TOWN_WEIGHT = 70
LEAST_STREET_WEIGHT = 10  # one that only its doors name, often a misspelling of another, has less


class EntryType(IntEnum):
    """The kind of thing that a name refers to. The values are bit flags, as a name may have several."""

    AREA = 1
    POSTCODE = 2
    STREET = 4
    POI = 8


_TABLES = """
-- Each street is followed by its doors. A street has no number; a door's numbers run from `low` to `high`.
CREATE TABLE address (
    id INTEGER PRIMARY KEY, uid INTEGER, street_id INTEGER, street TEXT, number TEXT, low INTEGER,
    high INTEGER, city TEXT, town TEXT, region TEXT, postcode TEXT, country TEXT, lon REAL, lat REAL,
    details TEXT
);
CREATE TABLE address_town (key TEXT, id INTEGER, PRIMARY KEY (key, id)) WITHOUT ROWID;
-- Doors by position, in strips of latitude.
CREATE TABLE address_strip (strip INTEGER, lon REAL, id INTEGER, lat REAL, PRIMARY KEY (strip, lon, id))
    WITHOUT ROWID;
-- What bears each name. A street's `ref` is its address. `terms` has #number, @town and =postcode.
CREATE TABLE entry (
    key TEXT, kind INTEGER, lat REAL, lon REAL, ref INTEGER, name TEXT, town TEXT, weight REAL, reach_m REAL,
    doors INTEGER, terms TEXT, PRIMARY KEY (key, kind, lat, lon, ref)
) WITHOUT ROWID;
-- The keys of entries (`whole`), and the keys that they have when the `omitted` words are left out.
CREATE TABLE name (
    key TEXT, whole TEXT, omitted TEXT, kinds INTEGER, weight REAL, PRIMARY KEY (key, whole)
) WITHOUT ROWID;
-- For finding a name with a slip in its first half.
CREATE TABLE name_backwards (key TEXT PRIMARY KEY) WITHOUT ROWID;

CREATE TEMP TABLE new_address (
    key, town_id, uid, street_id, street, number, low, high, city, town, region, postcode, country, lon, lat,
    details, city_key, town_key
);
CREATE TEMP TABLE new_entry (key, kind, lat, lon, ref, name, town, weight, reach_m, doors, terms);
CREATE TEMP TABLE new_name (key, whole, omitted);
-- A new build has filled these two already.
CREATE TEMP TABLE IF NOT EXISTS door_detail (id INTEGER PRIMARY KEY, details TEXT);
CREATE TEMP TABLE IF NOT EXISTS poi_alias (id INTEGER, key TEXT, PRIMARY KEY (id, key))
"""
_FINISH = f"""
CREATE TEMP TABLE sorted AS SELECT * FROM new_address ORDER BY key, street_id, number != '', low, number, lat;
INSERT INTO address SELECT
    rowid, uid + row_number() OVER (PARTITION BY uid ORDER BY lat, lon), street_id, street, number, low, high,
    city, town, region, postcode, country, lon, lat, details FROM sorted ORDER BY rowid;
INSERT INTO address_town
    SELECT city_key, rowid FROM sorted WHERE city_key != ''
    UNION SELECT town_key, rowid FROM sorted WHERE town_key != '';
INSERT INTO address_strip
    SELECT CAST((lat + 90) * {STRIPS_A_DEGREE} AS INTEGER), lon, id, lat FROM address WHERE number != ''
    ORDER BY 1, 2;
CREATE UNIQUE INDEX address_uid ON address (uid);
CREATE INDEX address_postcode ON address (postcode) WHERE postcode != '';
CREATE TEMP TABLE street_address (street_id INTEGER PRIMARY KEY, id INTEGER);
INSERT INTO street_address SELECT street_id, id FROM address WHERE number = '';
UPDATE new_entry SET ref = (SELECT id FROM street_address WHERE street_id = ref)
WHERE kind = {EntryType.STREET};
INSERT OR IGNORE INTO entry SELECT * FROM new_entry WHERE key != '' ORDER BY 1, 2, 3, 4, 5;
CREATE TEMP TABLE whole_name (key TEXT PRIMARY KEY, kinds, weight) WITHOUT ROWID;
INSERT INTO whole_name SELECT key, sum(DISTINCT kind), max(weight) FROM entry GROUP BY key;
INSERT OR IGNORE INTO name
    SELECT key, key, '', kinds, weight FROM whole_name
    UNION ALL SELECT new_name.key, whole, omitted, kinds, weight
    FROM new_name JOIN whole_name ON whole = whole_name.key
    -- A part that so many names share, as "Street" is, finds none of them.
    WHERE new_name.key IN (SELECT key FROM new_name GROUP BY key HAVING count(DISTINCT whole) <= 40)
    ORDER BY 1, 2, 3;
CREATE INDEX name_town ON name (key, whole, omitted, kinds, weight) WHERE weight >= {LEAST_TOWN_WEIGHT};
DROP TABLE sorted;
DROP TABLE new_address;
DROP TABLE new_entry;
DROP TABLE new_name
"""
# Among namesakes the heavier comes first. Streets weigh from 10 to 30.
_AREA_WEIGHTS = {"city": 90, "nation": 85, "town": 80, "village": 70, "region": 65, "county": 60}
_MINOR_AREA_WEIGHT, _POSTAL_WEIGHT, _POI_WEIGHT, _MINOR_POI_WEIGHT = 50, 35, 5, 4
_SAME_TOWN_M = 15_000
_MOST_WORDS = 8
_LONGEST_RANGE = 100

type _Ids = NDArray[np.int64]


class Connection(Protocol):
    """The methods that sqlite3 and APSW connections have in common."""

    def execute(self, query: str, values: Any = ..., /) -> Iterable[Any]: ...
    def executemany(self, query: str, values: Any, /) -> object: ...


def write_index(db: Connection, *, is_temporary: bool = False) -> None:
    """Writes the search tables. With `is_temporary` they are temporary, for a read-only database."""
    _run(db, _TABLES.replace("CREATE TABLE", "CREATE TEMP TABLE") if is_temporary else _TABLES)
    areas = _Areas(db)
    _add_streets(db, areas)
    _add_places(db, areas)
    _add_postal_areas(db)
    _add_pois(db, areas)
    names = db.execute(f"SELECT DISTINCT name FROM new_entry WHERE kind != {EntryType.POSTCODE}")
    db.executemany(
        "INSERT INTO new_name VALUES (?, ?, ?)", (row for (name,) in names for row in _parts(name))
    )
    _run(db, _FINISH)
    db.execute("CREATE TEMP TABLE backwards (key)")
    keys = db.execute("SELECT DISTINCT key FROM name")
    db.executemany("INSERT INTO backwards VALUES (?)", ((key[::-1],) for (key,) in keys))
    _run(db, "INSERT INTO name_backwards SELECT key FROM backwards ORDER BY key;\nDROP TABLE backwards")


def number_span(number: str) -> tuple[int, int] | tuple[None, None]:
    """Returns the lowest and highest integers in a house number, or Nones unless it starts with a digit."""
    if not number[:1].isdecimal():
        return None, None
    numbers = [int(digits) for digits in re.findall(r"\d{1,9}", re.sub(r"\s+\d/\d$", "", number))]
    return min(numbers), max(numbers)


def _run(db: Connection, script: str) -> None:
    for statement in script.split(";\n"):
        db.execute(statement)


class _Areas:
    """Finds the town, region and nation of every row of a table at once."""

    def __init__(self, db: Connection) -> None:
        self._db = db
        self.names: dict[int, str] = dict(db.execute("SELECT id, name FROM place")) | {0: ""}
        self.countries: dict[int, str] = dict(db.execute("SELECT id, country FROM place")) | {0: ""}

    def of(self, table: str) -> tuple[_Ids, _Ids, _Ids, _Ids]:
        """Returns the rows' ids, and the ids of the town, region and nation of each, with 0 for none."""
        rows = self._db.execute(f"SELECT rowid, lon, lat FROM {table} ORDER BY lat, rowid")
        points = np.fromiter(rows, [("id", np.int64), ("lon", np.float64), ("lat", np.float64)])
        lons, lats = np.ascontiguousarray(points["lon"]), np.ascontiguousarray(points["lat"])
        towns, regions, nations = (self._inside(lons, lats, levels) for levels in ((7, 8), (3, 4), (2, 2)))
        return points["id"], np.where(towns, towns, self._settlements(lons, lats)), regions, nations

    def _inside(self, lons: NDArray[np.float64], lats: NDArray[np.float64], levels: tuple[int, int]) -> _Ids:
        found = np.zeros(len(lons), np.int64)
        query = "SELECT id FROM place WHERE level BETWEEN ? AND ? ORDER BY level, id"
        for (place_id,) in list(self._db.execute(query, levels)):
            outline = _outline(self._db, place_id)
            west, south, east, north = outline.bounds
            first, last = np.searchsorted(lats, [south, north])
            boxed = first + np.flatnonzero((lons[first:last] >= west) & (lons[first:last] <= east))
            shapely.prepare(outline)
            found[boxed[shapely.intersects_xy(outline, lons[boxed], lats[boxed])]] = place_id
        return found

    def _settlements(self, lons: NDArray[np.float64], lats: NDArray[np.float64]) -> _Ids:
        """Returns for each point the id of the nearest settlement whose radius covers it, or 0."""
        found, nearest = np.zeros(len(lons), np.int64), np.full(len(lons), np.inf)
        for place_id, lon, lat, reach_m in self._db.execute(
            "SELECT id, lon, lat, reach_m FROM place "
            "WHERE level IS NULL AND kind IN ('city', 'town', 'village', 'hamlet')"
        ):
            reach = reach_m / SHORTEST_DEGREE_M
            band = slice(*np.searchsorted(lats, [lat - reach, lat + reach]))
            gaps = np.hypot((lons[band] - lon) * math.cos(math.radians(lat)), lats[band] - lat)
            is_nearer = (gaps <= reach) & (gaps < nearest[band])
            found[band][is_nearer], nearest[band][is_nearer] = place_id, gaps[is_nearer]
        return found


def _outline(db: Connection, place_id: int) -> Any:
    [(wkb,)] = db.execute("SELECT shape FROM place WHERE id = ?", (place_id,))
    return shapely.from_wkb(wkb)


def _add_streets(db: Connection, areas: _Areas) -> None:
    ways, doors = _by_area(*areas.of("street")), _by_area(*areas.of("door"))
    listed = "IN (SELECT value FROM json_each(?))"
    way_query = f"SELECT {', '.join(Way._fields)} FROM street WHERE rowid {listed}"
    door_query = (
        f"SELECT {', '.join(Door._fields[:-1])}, coalesce(details, '') "
        f"FROM door LEFT JOIN door_detail ON id = door.rowid WHERE door.rowid {listed}"
    )
    street_id = 0
    for area in sorted(ways.keys() | doors.keys()):
        way_ids, door_ids = (json.dumps(ids[area].tolist() if area in ids else []) for ids in (ways, doors))
        for street in streets_of(
            map(Way._make, db.execute(way_query, (way_ids,))),
            map(Door._make, db.execute(door_query, (door_ids,))),
        ):
            street_id += 1
            _add_street(db, street_id, street, areas, area)


def _by_area(ids: _Ids, *areas: _Ids) -> dict[tuple[int, ...], _Ids]:
    order = np.lexsort(areas)
    columns = np.column_stack(areas)[order]
    starts = np.flatnonzero(np.diff(columns, axis=0, prepend=-1).any(axis=1))
    return dict(zip(map(tuple, columns[starts].tolist()), np.split(ids[order], starts)[1:], strict=True))


def _add_street(
    db: Connection, street_id: int, street: TownStreet, areas: _Areas, area: Sequence[int]
) -> None:
    town_id, region_id, _ = area
    town, region, doors = areas.names[town_id], areas.names[region_id], street.doors
    key, town_key, middle = key_of(street.name), key_of(town), street.middle()
    postcodes = {door.postcode for door in doors} - {""}
    city = commonest(door.city for door in doors)
    country = commonest(areas.countries[each] for each in reversed(area)) or commonest(
        door.country for door in doors
    )
    postcode = min(postcodes) if len(postcodes) == 1 else ""
    itself = Door(key, street.name, "", city, postcode, country, 0, middle.lon, middle.lat, "")
    terms, rows = {f"@{town_key}", *(f"={code}" for code in postcodes)}, []
    for door in (itself, *doors):
        (low, high), postal_town = number_span(door.number), door.city or ("" if town else city)
        identity = f"{key}|{number_key(door.number)}|{town_key}|{door.lon:.1f}|{door.lat:.1f}"
        uid = int.from_bytes(hashlib.blake2b(identity.encode(), digest_size=8).digest()) >> 2
        where = postal_town, town, region, door.postcode, country, door.lon, door.lat
        names = street.name, door.number, low, high
        rows.append(
            (key, town_id, uid, street_id, *names, *where, door.details, key_of(postal_town), town_key)
        )
        terms.add(f"@{key_of(postal_town)}")
        for name in sorted({each.get("building", "") for each in json.loads(door.details or "[]")} - {""}):
            _add_poi(db, {key_of(name)}, name, town, _MINOR_POI_WEIGHT, Position(door.lon, door.lat))
        if low is not None and high is not None:
            terms.update(f"#{each}" for each in (*range(low, min(high, low + _LONGEST_RANGE)), high))
    db.executemany(f"INSERT INTO new_address VALUES ({', '.join('?' * 18)})", rows)
    size = len(doors) / 20 + sum(way.length_m for way in street.ways if way.motor) / 500
    weight = LEAST_STREET_WEIGHT + (min(size, 20) if street.ways else -1)
    listed = f" {' '.join(sorted(terms))} "
    stretches = (
        TownStreet(street.name, ways, keys={alias}) for alias, ways in sorted(street.stretches.items())
    )
    for part in (street, *stretches):
        at, reach_m = middle if part is street else part.middle(), round(part.reach_m())
        facts = (
            town or city,
            round(weight, 1),
            reach_m,
            len(doors),
            listed if part is street else STRETCH + listed,
        )
        _add_entries(db, part.keys, (EntryType.STREET, at.lat, at.lon, street_id, street.name, *facts))


def _add_entries(db: Connection, keys: Iterable[str], entry: tuple[object, ...]) -> None:
    db.executemany(
        f"INSERT INTO new_entry VALUES ({', '.join('?' * 11)})", [(k, *entry) for k in sorted(keys)]
    )


def _add_places(db: Connection, areas: _Areas) -> None:
    """Indexes boundaries and settlements. A boundary is merged into a smaller namesake inside it."""
    keys: dict[int, set[str]] = defaultdict(set)
    for key, place_id in db.execute("SELECT key, place_id FROM place_name"):
        keys[place_id].add(key)
    ids, towns, regions, _ = (column.tolist() for column in areas.of("place"))
    parents = {place_id: pair for place_id, *pair in zip(ids, towns, regions, strict=True)}
    inherited: dict[int, tuple[float, float]] = {}
    query = "SELECT id, name, kind, level, reach_m, lon, lat FROM place ORDER BY coalesce(level, 99), id"
    for place_id, name, kind, level, own_reach_m, lon, lat in list(db.execute(query)):
        weight, reach_m = inherited.get(place_id, (0.0, 0.0))
        weight = max(weight, _AREA_WEIGHTS.get(kind, _MINOR_AREA_WEIGHT))
        reach_m = max(reach_m, own_reach_m or 0)
        if level:
            outline = _outline(db, place_id)
            west, south, east, north = outline.bounds
            reach_m = max(reach_m, distance_m(Position(west, south), Position(east, north)))
            if inner := _namesake_in(db, outline, key_of(name), level):
                inherited[inner] = weight, reach_m
                keys[inner] |= keys[place_id]
                continue
        is_in_town = weight < _AREA_WEIGHTS["county"] or kind == "village"
        above = (areas.names[each] for each in parents[place_id][0 if is_in_town else 1 :])
        parent = next((each for each in above if each and key_of(each) not in keys[place_id]), "")
        parent = "" if level and level <= 4 else parent
        _add_entries(
            db, keys[place_id], (EntryType.AREA, lat, lon, place_id, name, parent, weight, reach_m, 0, "")
        )


def _namesake_in(db: Connection, outline: Any, key: str, level: int) -> int | None:
    west, south, east, north = outline.bounds
    namesakes = db.execute(
        "SELECT id, lon, lat FROM place_name JOIN place ON id = place_id WHERE key = ? "
        "AND coalesce(level, 99) > ? AND lon BETWEEN ? AND ? AND lat BETWEEN ? AND ? "
        "ORDER BY coalesce(level, 99), reach_m DESC, id",
        (key, level, west, east, south, north),
    )
    return next((place_id for place_id, *at in list(namesakes) if shapely.intersects_xy(outline, *at)), None)


def _add_postal_areas(db: Connection) -> None:
    """Indexes postcodes, and towns that only addresses name, once for each municipality they are in."""
    for kind, column in ((EntryType.POSTCODE, "postcode"), (EntryType.AREA, "city")):
        for name, town, count, lon, lat, *box in db.execute(
            f"SELECT {column}, iif(city = '', town, city), count(*), avg(lon), avg(lat), "
            f"min(lon), min(lat), max(lon), max(lat) FROM new_address WHERE {column} != '' AND number != '' "
            f"GROUP BY {column}, town_id, iif(town_id, 0, round(lon * 5) || round(lat * 5))"
        ):
            key = name.lower() if kind is EntryType.POSTCODE else key_of(name)
            if kind is EntryType.AREA and _has_place(db, key, Position(lon, lat)):
                continue
            weight = _POSTAL_WEIGHT + min(math.log10(count), 5)
            reach_m = distance_m(Position(*box[:2]), Position(*box[2:]))
            parent = town if kind is EntryType.POSTCODE else ""
            _add_entries(
                db, [key], (kind, round(lat, 7), round(lon, 7), 0, name, parent, weight, reach_m, 0, "")
            )


def _has_place(db: Connection, key: str, position: Position) -> bool:
    rows = db.execute("SELECT lon, lat FROM place_name JOIN place ON id = place_id WHERE key = ?", (key,))
    return any(distance_m(Position(*row), position) < _SAME_TOWN_M for row in list(rows))


def _add_pois(db: Connection, areas: _Areas) -> None:
    ids, towns, *_ = areas.of("poi")
    town_of = np.zeros(ids.max(initial=0) + 1, np.int64)
    town_of[ids] = towns
    for poi_id, name, category, lon, lat, aliases in db.execute(
        "SELECT id, name, category, lon, lat, "
        "(SELECT group_concat(key, ' ') FROM poi_alias WHERE id = poi.id) FROM poi WHERE name != ''"
    ):
        weight = _MINOR_POI_WEIGHT if category.endswith((".bus-stop", ".parking")) else _POI_WEIGHT
        town = areas.names[int(town_of[poi_id])]
        _add_poi(db, {key_of(name), *(aliases or "").split()}, name, town, weight, Position(lon, lat))


def _add_poi(db: Connection, keys: set[str], name: str, town: str, weight: int, at: Position) -> None:
    _add_entries(db, keys, (EntryType.POI, at.lat, at.lon, 0, name, town, weight, 0, 0, f" @{key_of(town)} "))


def _parts(name: str) -> Iterator[tuple[str, str, str]]:
    """Yields the keys of a name without its first words, its last words, or its short inner words."""
    words, whole = re.findall(r"[^\s\-‐–'’./,()]+", name), key_of(name)
    if len(words) > _MOST_WORDS:
        return
    indexes = range(len(words))
    short = {index for index in indexes[1:-1] if len(words[index]) <= 3 and words[index].isalpha()}
    cuts = [set(part) for cut in indexes[1:] for part in (indexes[:cut], indexes[cut:])]
    for omitted in (*cuts, short, {index for index in short if words[index].islower()}):
        key = key_of(" ".join(word for index, word in enumerate(words) if index not in omitted))
        if omitted and len(key) >= 3:
            yield key, whole, " ".join(words[index] for index in sorted(omitted))
