"""Looks up an administrative area's shape by its name."""

from collections.abc import Sequence

import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib.errors import Invalid
from chalicelib.geo.measure import to_line
from chalicelib.geo.shape import MAX_VERTICES, Shape
from chalicelib.maps.geocoder.localities import Localities, Locality
from chalicelib.maps.geocoder.model import NamedArea
from chalicelib.maps.geocoder.spelling import key_of
from chalicelib.maps.geocoder.surroundings import Surroundings

_FIELD = "area_name"
_MOST_LISTED = 10
_TYPES = {
    "nation": ("nation", "country"),
    "region": ("region", "state", "province", "canton"),
    "county": ("county", "department"),
    "town": ("town", "city", "village", "municipality", "commune"),
    "district": ("district", "borough", "suburb", "quarter", "ward", "city district"),
}
_KIND_OF_TYPE = {key_of(word): kind for kind, words in _TYPES.items() for word in words}


def find_area(
    places: Localities, names: Sequence[str], area_type: str | None, country: str | None
) -> NamedArea:
    """Returns the area called by the last name, inside those before it. Raises Invalid."""
    if not names or not key_of(names[-1]):
        raise Invalid(_FIELD, "the area needs a name")
    *parents, name = (text.strip()[:255] for text in names)
    named = [place for place in places.named(name) if place.level]
    if not named:
        raise Invalid(_FIELD, _unknown(places, name))
    found = [place for place in named if _lies_in(places, place, parents, country)]
    if not found:
        where = ", ".join(filter(None, [*reversed(parents), country]))
        raise Invalid(_FIELD, f"the map has no area {name!r} in {where}; it has {_listed(places, named)}")
    kind = _KIND_OF_TYPE.get(key_of(area_type or ""))
    found = [place for place in found if place.kind == kind] or found
    found = [place for place in found if key_of(place.name) == key_of(name)] or found
    # An island is often a tagged way as well as one part of the relation of that name.
    outlines = {place: places.outline(place) for place in found}
    largest = max(found, key=lambda place: (outlines[place].area, place.level))
    whole = outlines[largest]
    if not all(
        whole.covers(outline) if place.level == largest.level else whole.equals(outline)
        for place, outline in outlines.items()
    ):
        raise Invalid(_FIELD, f"{name!r} is ambiguous: {_listed(places, found)}")
    return NamedArea(largest.name, largest.kind, _shape(whole))


def _lies_in(places: Localities, area: Locality, parents: Sequence[str], country: str | None) -> bool:
    at = Surroundings(places, area.position)
    above = [place for place in at.boundaries if place.level < area.level]

    def is_parent(name: str) -> bool:
        if any(key_of(name) in place.keys for place in above):
            return True
        is_on_map = any(place.level > 2 for place in places.named(name))
        return not is_on_map and bool(at.in_country(name))

    is_in_country = not key_of(country or "") or at.in_country(country or "")
    return bool(is_in_country) and all(is_parent(name) for name in parents if key_of(name))


def _unknown(places: Localities, name: str) -> str:
    if points := places.named(name):
        around = [place for place in places.at(points[0].position) if place.level]
        hint = f", or one of {_listed(places, around)}" if around else ""
        return f"the map has no boundary for {name!r}: use a circle or a polygon{hint}"
    similar = places.boundaries_named_like(name)
    hint = f"; similar names: {_listed(places, similar)}" if similar else ""
    return f"the map has no area {name!r}{hint}"


def _listed(places: Localities, areas: Sequence[Locality]) -> str:
    labels = []
    for area in areas[:_MOST_LISTED]:
        above = [
            place for place in Surroundings(places, area.position).boundaries if place.level < area.level
        ]
        labels.append(f"{area.name} ({area.kind}{f' in {above[0].name}' if above else ''})")
    more = [f"and {len(areas) - _MOST_LISTED} more"] if len(areas) > _MOST_LISTED else []
    return ", ".join(labels + more)


def _shape(outline: BaseGeometry) -> Shape:
    for doubling in range(20):
        if shapely.get_num_coordinates(outline) <= MAX_VERTICES:
            break
        outline = outline.simplify(1e-5 * 2**doubling)  # from about a metre
    return Shape(
        polygons=tuple(
            tuple(to_line(shapely.get_coordinates(ring)) for ring in shapely.get_rings(part))
            for part in shapely.get_parts(outline)
        )
    )
