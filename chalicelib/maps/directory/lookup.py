"""The directory of an open map."""

from collections.abc import Sequence
from pathlib import Path

from shapely.geometry.base import BaseGeometry

from chalicelib.geo.shape import Bounds, Line, Position
from chalicelib.maps.database import Blocks, Database
from chalicelib.maps.directory import addresses, areas, geocoding, pois
from chalicelib.maps.directory.candidates import street_near
from chalicelib.maps.directory.model import Address, Match, NamedArea, Poi
from chalicelib.maps.directory.places import Place, Places
from chalicelib.maps.directory.surroundings import Surroundings


class Directory:
    """Thread-safe."""

    def __init__(self, path: Path | Blocks) -> None:
        self._db = Database(path)
        self._places = Places(self._db)

    def locate(self, address: Address) -> Position:
        """A door, a point on a street or a town's centre. Raises UnknownAddress."""
        return addresses.locate(self._db, self._places, address)

    def resolve(self, address: Address | str) -> Match:
        """The one place that an address means, in fields or on one line. Raises UnknownAddress."""
        return geocoding.resolve(self._db, self._places, address)

    def street_near(self, names: Sequence[str], position: Position) -> str | None:
        """The map's spelling of the street that has any of these names, in any language, beside a door."""
        return street_near(self._db, names, position)

    def town_at(self, position: Position) -> str | None:
        """The municipality, or else the nearest settlement that reaches this far."""
        return Surroundings(self._places, position).town or None

    def find_area(
        self, names: Sequence[str], *, area_type: str | None = None, country: str | None = None
    ) -> NamedArea:
        """The last name is the area's, and the others its parents'. `area_type` only breaks ties.

        Raises Invalid, naming `area_name`, if there is no such area or more than one.
        """
        return areas.find_area(self._places, names, area_type, country)

    def named_points(self, box: Bounds, limit: int) -> list[Place]:
        """Cities, villages, suburbs and the like. Past the limit, the largest."""
        return self._places.points_in(box, limit)

    def pois_along(self, line: Line, range_m: float, categories: Sequence[str], limit: int) -> list[Poi]:
        """In the order of their closest approach. No categories means all of them."""
        return pois.pois_along(self._db, line, range_m, categories, limit)

    def pois_in(
        self, region: BaseGeometry, centre: Position, categories: Sequence[str], limit: int
    ) -> list[Poi]:
        """In a flattened geometry, the nearest to the centre first. No categories means all of them."""
        return pois.pois_in(self._db, region, centre, categories, limit)
