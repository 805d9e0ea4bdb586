"""Reads the map's doors and streets by id, by position and in pages."""

import json
import math
import re
from collections.abc import Iterable

from chalicelib.errors import Invalid
from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position
from chalicelib.maps.database import Database
from chalicelib.maps.geocoder.boxes import boxes_round
from chalicelib.maps.geocoder.doors import Row, rows_where
from chalicelib.maps.geocoder.index import STRIPS_A_DEGREE, EntryType, number_span
from chalicelib.maps.geocoder.model import AddressFilter, AddressPage, Match, SubAddress
from chalicelib.maps.geocoder.names import Names, tokens_of
from chalicelib.maps.geocoder.spelling import code_of, key_of
from chalicelib.maps.geocoder.streets import number_key
from chalicelib.maps.geocoder.surroundings import postcode_forms

_LISTED = "IN (SELECT value FROM json_each(?))"
_MOST_TOKENS = 12


def address(db: Database, address_id: str) -> Match | None:
    return next((row.match() for row in _with_id(db, address_id)), None)


def sub_addresses(db: Database, address_id: str) -> list[SubAddress]:
    return [
        SubAddress(**each) for row in _with_id(db, address_id) for each in json.loads(row.details or "[]")
    ]


def page(db: Database, wanted: AddressFilter, cursor: str | None, offset: int, limit: int) -> AddressPage:
    """Returns a page of the addresses that match a filter, starting `offset` places after the cursor."""
    if cursor is not None and not re.fullmatch(r"[0-9]{1,15}", cursor):
        raise Invalid("cursor", "is not one that a page of addresses gave")
    after, offset = int(cursor or 0), min(offset, 10**15)
    if wanted == AddressFilter():
        [(total,)] = db.rows("SELECT coalesce(max(id), 0) FROM address")
        rows = rows_where(db, "id > ? ORDER BY id LIMIT ?", after + offset, limit + 1)
    else:
        ids, values = _ids_for(db, wanted)
        [(total,)] = db.rows(f"SELECT count(*) FROM ({ids})", *values)
        chosen = f"SELECT id FROM ({ids}) WHERE id > ? ORDER BY id LIMIT ? OFFSET ?"
        rows = rows_where(db, f"id IN ({chosen}) ORDER BY id", *values, after, limit + 1, offset)
    following = str(rows[limit - 1].id) if 0 < limit < len(rows) else None
    return AddressPage([row.match() for row in rows[:limit]], total, following)


def doors_near(db: Database, position: Position, radius_m: float, limit: int) -> list[Match]:
    """Returns the doors within a radius, the nearest first."""
    east_scale = math.cos(math.radians(position.lat)) ** 2
    rows = []
    for west, south, east, north in boxes_round(position, radius_m):
        strips = range(int((south + 90) * STRIPS_A_DEGREE), int((north + 90) * STRIPS_A_DEGREE) + 1)
        rows += rows_where(
            db,
            f"id IN (SELECT id FROM address_strip WHERE strip {_LISTED} AND lon BETWEEN ?2 AND ?3 "
            "ORDER BY (lon - ?4) * (lon - ?4) * ?6 + (lat - ?5) * (lat - ?5) LIMIT ?7)",
            *(json.dumps(list(strips)), west, east, *position, east_scale, limit),
        )
    near = sorted((distance_m(position, row.position), row.id, row) for row in rows)
    return [row.match() for gap_m, _, row in near[:limit] if gap_m <= radius_m]


def street_at(db: Database, name: str, position: Position, town: str) -> Match | None:
    """Returns the street of this name that passes the position, preferring the one in `town`."""
    rows = db.rows(
        "SELECT ref, lon, lat, reach_m FROM entry WHERE key = ? AND kind = ? AND abs(lat - ?) < 0.5 "
        "ORDER BY abs(lat - ?3) + abs(lon - ?) > reach_m / 20000 + 0.002, town != ?, "
        "abs(lat - ?3) + abs(lon - ?4) LIMIT 1",
        *(key_of(name), EntryType.STREET, position.lat, position.lon, town),
    )
    return next((row.match() for ref, *_ in rows for row in rows_where(db, "id = ?", ref)), None)


def _with_id(db: Database, address_id: str) -> list[Row]:
    return (
        rows_where(db, "uid = ?", int(address_id, 16))
        if re.fullmatch(r"[0-7][0-9a-f]{15}", address_id)
        else []
    )


def _ids_for(db: Database, wanted: AddressFilter) -> tuple[str, list[object]]:
    """Returns the SQL and values that select a filter's ids, starting from its narrowest index."""
    sources: list[tuple[str, str, object]] = []  # as the first of the query, and as a later condition
    if wanted.street is not None:
        streets = f"SELECT DISTINCT ref, doors FROM entry WHERE kind = {EntryType.STREET} AND key {_LISTED}"
        first = f"SELECT id FROM ({streets}) CROSS JOIN address ON id BETWEEN ref AND ref + doors"
        sources.append((first, "", json.dumps(_keys(db, wanted.street))))
    if wanted.postcode is not None:
        has_code = f"postcode != '' AND postcode {_LISTED}"
        later = f"EXISTS (SELECT 1 FROM address WHERE id = found.id AND {has_code})"
        codes = [code_of(wanted.postcode), *postcode_forms(wanted.postcode)]
        sources.append((f"SELECT id FROM address WHERE {has_code}", later, json.dumps(codes)))
    if wanted.town is not None:
        keys = json.dumps(_keys(db, wanted.town))
        names = db.rows(f"SELECT name FROM entry WHERE kind = {EntryType.AREA} AND key {_LISTED}", keys)
        towns = json.dumps([key_of(wanted.town), *(key_of(name) for (name,) in names)])
        later = f"EXISTS (SELECT 1 FROM address_town WHERE id = found.id AND key {_LISTED})"
        sources.append((f"SELECT DISTINCT id FROM address_town WHERE key {_LISTED}", later, towns))
    if not sources:
        raise Invalid("number", "needs a street, a town or a postcode as well")
    (first, _, value), *others = sources
    conditions, values = [later for _, later, _ in others], [value, *(value for *_, value in others)]
    if wanted.number is not None:
        conditions.append(
            "EXISTS (SELECT 1 FROM address WHERE id = found.id AND low IS ? "
            "AND lower(replace(number, ' ', '')) IN (?, ?))"
        )
        number = "".join(filter(str.isprintable, wanted.number)).strip()
        values += [number_span(number)[0], number_key(number), number.replace(" ", "").lower()]
    return f"SELECT id FROM ({first}) AS found WHERE {' AND '.join(conditions) or 1}", values


def _keys(db: Database, name: str) -> list[str]:
    """Returns the keys of the map's names that equal this whole name in some spelling."""
    tokens = tokens_of(name)
    phrases: Iterable[str] = (
        phrase.key
        for phrase in Names(db, tokens[:_MOST_TOKENS]).exact()
        if (phrase.start, phrase.end) == (0, len(tokens)) and phrase.is_whole
    )
    return [key_of(name), *phrases]
