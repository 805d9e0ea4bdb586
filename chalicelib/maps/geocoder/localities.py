"""Looks up administrative boundaries and named points, by name and by position."""

import threading
from dataclasses import dataclass
from difflib import get_close_matches

import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps.database import Database
from chalicelib.maps.geocoder.boxes import boxes_round
from chalicelib.maps.geocoder.spelling import key_of

_CACHED_SHAPES = 500
_NEIGHBOURS_M = 2_000
_SELECT = (
    "SELECT place.id, name, kind, level, reach_m, country, lon, lat, "
    "(SELECT group_concat(key, ' ') FROM place_name WHERE place_id = place.id) FROM"
)


@dataclass(frozen=True, slots=True)
class Locality:
    """An administrative boundary, or a named point such as a village or a suburb."""

    id: int
    name: str
    kind: str
    level: int  # OpenStreetMap's admin_level, or 0 for a named point
    reach_m: float  # of a named point
    country: str  # alpha-2, or empty
    position: Position
    keys: frozenset[str]

    @property
    def is_settlement(self) -> bool:
        """Whether this is the point of a city, town, village or hamlet, and not of a suburb."""
        return not self.level and self.kind in ("city", "town", "village", "hamlet")


class Localities:
    """The boundaries and named points of one map. Threads may share it."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._shapes: dict[int, BaseGeometry] = {}
        self._lock = threading.Lock()  # a prepared geometry builds its index during a query

    def named(self, name: str) -> list[Locality]:
        return self._select("place WHERE id IN (SELECT place_id FROM place_name WHERE key = ?)", key_of(name))

    def boundaries_named_like(self, name: str) -> list[Locality]:
        rows = self._db.rows("SELECT DISTINCT key FROM place_name JOIN place ON id = place_id WHERE level")
        keys = get_close_matches(key_of(name)[:100], [key for (key,) in rows], n=5, cutoff=0.7)
        return list(dict.fromkeys(place for key in keys for place in self.named(key) if place.level))

    def at(self, position: Position) -> list[Locality]:
        """Returns the boundaries that contain a position, and the named points whose radius covers it."""
        boxed = self._select(
            "place_box CROSS JOIN place USING (id) "
            "WHERE ? BETWEEN west AND east AND ? BETWEEN south AND north",
            *position,
        )
        return [place for place in boxed if self.holds(place, position)]

    def points_in(self, box: Bounds, limit: int) -> list[Locality]:
        """Returns the named points in a box, or the largest of them if there are over `limit`."""
        return self._select(
            "place WHERE id IN (SELECT id FROM place_box CROSS JOIN place USING (id) "
            "WHERE east >= ? AND north >= ? AND west <= ? AND south <= ? AND level IS NULL "
            "AND lon >= ? AND lat >= ? AND lon <= ? AND lat <= ? ORDER BY reach_m DESC LIMIT ?)",
            *box,
            *box,
            limit,
        )

    def countries_near(self, position: Position) -> set[str]:
        """Returns the countries that addresses within 2 km of a position are tagged with."""
        query = (
            "SELECT DISTINCT country FROM locality "
            "WHERE lon >= ? AND lat >= ? AND lon <= ? AND lat <= ? AND country != ''"
        )
        boxes = boxes_round(position, _NEIGHBOURS_M)
        return {country for box in boxes for (country,) in self._db.rows(query, *box)}

    def holds(self, place: Locality, position: Position) -> bool:
        """Whether a position is inside a boundary, or within a named point's radius."""
        if not place.level:
            return distance_m(place.position, position) <= place.reach_m
        with self._lock:
            if place.id not in self._shapes:
                if len(self._shapes) >= _CACHED_SHAPES:
                    self._shapes.clear()
                self._shapes[place.id] = self.outline(place)
                shapely.prepare(self._shapes[place.id])
            return bool(shapely.intersects_xy(self._shapes[place.id], *position))

    def outline(self, boundary: Locality) -> BaseGeometry:
        [(wkb,)] = self._db.rows("SELECT shape FROM place WHERE id = ?", boundary.id)
        outline: BaseGeometry = shapely.from_wkb(wkb)
        return outline

    def _select(self, source: str, *values: object) -> list[Locality]:
        rows = self._db.rows(f"{_SELECT} {source} ORDER BY place.id", *values)
        return [
            Locality(
                place_id,
                name,
                kind,
                level or 0,
                reach_m or 0.0,
                country,
                Position(lon, lat),
                frozenset((keys or "").split()),
            )
            for place_id, name, kind, level, reach_m, country, lon, lat, keys in rows
        ]
