"""The geocoder of an open map."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from shapely.geometry.base import BaseGeometry

from chalicelib.errors import Unavailable
from chalicelib.geo.shape import Bounds, Line, Position
from chalicelib.maps.database import Blocks, Database
from chalicelib.maps.geocoder import areas, geocoding, listing, pois, unindexed
from chalicelib.maps.geocoder.candidates import street_near
from chalicelib.maps.geocoder.index import write_index
from chalicelib.maps.geocoder.localities import Localities, Locality
from chalicelib.maps.geocoder.model import (
    Address,
    AddressFilter,
    AddressPage,
    Match,
    NamedArea,
    Poi,
    SubAddress,
    UnknownAddress,
)
from chalicelib.maps.geocoder.surroundings import Surroundings

_MOST_INDEXED_IN_USE = 150_000  # doors, ways and POIs, which take a few seconds
_MOST_RIVALS = 10


class Geocoder:
    """Looks up one map's addresses, areas and POIs. Threads may share it."""

    def __init__(self, path: Path | Blocks) -> None:
        self._db = Database(path)
        self._places = Localities(self._db)
        self._is_indexed = False
        self._indexing = threading.Lock()

    def locate(self, address: Address) -> Position:
        """Returns the position of the match that `resolve` finds."""
        return self.resolve(address).position

    def resolve(self, address: Address | str) -> Match:
        """Returns the one place that an address means, in fields or on one line. Raises UnknownAddress."""
        if not self._has_index():
            return unindexed.resolve(self._db, self._places, address)
        found = geocoding.search(self._db, self._places, address, None, _MOST_RIVALS, is_prefix=False)
        if isinstance(address, str):
            return geocoding.only(found, address.strip())
        if found and found[0].match.score >= geocoding.SURE:
            return geocoding.only(found, "")
        exact = unindexed.exact_match(self._db, self._places, address)  # which names the part at fault
        # A tenant may lack the postcode that put its house in doubt. Callers need that, and the house's id.
        return next((each.match for each in found if geocoding.is_same_door(each.match, exact)), exact)

    def search(
        self,
        address: Address | str,
        limit: int = 10,
        *,
        near: Position | None = None,
        is_prefix: bool = False,
    ) -> list[Match]:
        """Returns the places that a text may mean, the best first. With `is_prefix` it may be unfinished."""
        with suppress(UnknownAddress):
            if not self._has_index():
                return [self.resolve(address)]
            found = geocoding.search(self._db, self._places, address, near, max(limit, 1), is_prefix)
            return [each.match for each in found[:limit]]
        return []

    def doors_near(self, position: Position, radius_m: float, limit: int) -> list[Match]:
        """Returns the doors within a radius, the nearest first; none on a large, unindexed bundle."""
        return listing.doors_near(self._db, position, radius_m, limit) if self._has_index() else []

    def street_at(self, name: str, position: Position) -> Match | None:
        """Returns the address of the street that has this name and passes the position."""
        town = self.town_at(position) or ""
        return listing.street_at(self._db, name, position, town) if self._has_index() else None

    def address(self, address_id: str) -> Match | None:
        """Returns a door or a street by its id, which lasts while its name, number and town stay."""
        return listing.address(self._indexed(), address_id)

    def sub_addresses(self, address_id: str) -> list[SubAddress]:
        """Returns the units, floors and flats that the map has at a door."""
        return listing.sub_addresses(self._indexed(), address_id)

    def addresses(
        self, wanted: AddressFilter, limit: int, *, cursor: str | None = None, offset: int = 0
    ) -> AddressPage:
        """Returns a page of the map's doors and streets, from `offset` places after the cursor."""
        return listing.page(self._indexed(), wanted, cursor, offset, limit)

    def street_near(self, names: Sequence[str], position: Position) -> str | None:
        """Returns the map's spelling of the nearby street that has any of these names."""
        return street_near(self._db, names, position)

    def town_at(self, position: Position) -> str | None:
        """Returns the municipality at a position, or else the nearest settlement that covers it."""
        return Surroundings(self._places, position).town or None

    def find_area(
        self, names: Sequence[str], *, area_type: str | None = None, country: str | None = None
    ) -> NamedArea:
        """Returns the area called by the last name, inside those before it. `area_type` breaks ties.

        Raises Invalid, naming `area_name`, if there is no such area or more than one.
        """
        return areas.find_area(self._places, names, area_type, country)

    def named_points(self, box: Bounds, limit: int) -> list[Locality]:
        """Returns the cities, villages and suburbs in a box, or the largest if there are over `limit`."""
        return self._places.points_in(box, limit)

    def pois_along(self, line: Line, range_m: float, categories: Sequence[str], limit: int) -> list[Poi]:
        """Returns the POIs near a line, in order along it. With no categories, all are included."""
        return pois.pois_along(self._db, line, range_m, categories, limit)

    def pois_in(
        self, region: BaseGeometry, centre: Position, categories: Sequence[str], limit: int
    ) -> list[Poi]:
        """Returns the POIs in a region, the nearest to `centre` first. With no categories, all count."""
        return pois.pois_in(self._db, region, centre, categories, limit)

    def _indexed(self) -> Database:
        if not self._has_index():
            raise Unavailable("This map was built without a list of its addresses: build it again")
        return self._db

    def _has_index(self) -> bool:
        """Whether the search index exists, after building it for a small bundle that lacks one."""
        with self._indexing:
            if not self._is_indexed:
                if not self._db.rows("SELECT 1 FROM sqlite_schema WHERE name = 'entry'"):
                    counts = (
                        f"SELECT coalesce(max(rowid), 0) FROM {each}" for each in ("door", "street", "poi")
                    )
                    if sum(self._db.rows(query)[0][0] for query in counts) > _MOST_INDEXED_IN_USE:
                        return False
                    self._db.add_temporary_tables(partial(write_index, is_temporary=True))
                self._is_indexed = True
        return True
