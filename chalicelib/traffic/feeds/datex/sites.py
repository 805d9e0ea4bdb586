"""Reads the records of a site table: measurement sites, and predefined locations."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from lxml.etree import _Element

from chalicelib.errors import Invalid
from chalicelib.geo.shape import MAX_VERTICES, Line, Position
from chalicelib.traffic.feeds import shapes
from chalicelib.traffic.feeds.context import RECORD_FAULTS, reason_of
from chalicelib.traffic.feeds.datex import locations
from chalicelib.traffic.feeds.datex.part import Part, in_order, name_of, text_of, within
from chalicelib.traffic.feeds.datex.places import LocationPart
from chalicelib.traffic.feeds.records import Site, Skipped

MEASUREMENT_SITES = ("measurementSiteRecord", "measurementSite")  # in versions 2 and 3
PREDEFINED = ("predefinedLocationContainer", "predefinedLocation", "predefinedLocationReference")
MAX_ID_CHARS = 200

_ENDS = ("linearCoordinatesStartPoint", "linearCoordinatesEndPoint")  # of a common extension
_DIRECTIONS = ("directionBoundAtPoint", "directionAtPoint", "tpegDirection")
_COMPASS = {
    f"{name}Bound": 45.0 * eighth
    for eighth, name in enumerate(
        ("north", "northEast", "east", "southEast", "south", "southWest", "west", "northWest")
    )
}


def read_sites(record: _Element) -> Iterator[tuple[str, Site] | Skipped]:
    """Each site with its id. A site that says that it measures no speed is left out."""
    if name_of(record.tag) in MEASUREMENT_SITES:
        measured = set(map(text_of, record.iter("{*}specificMeasurementValueType")))
        if not measured or "trafficSpeed" in measured:
            facts = Part(record)
            yield _site(record, facts.all("measurementSiteLocation"), facts.text("measurementSide"))
        return
    for element in record.iter(*(f"{{*}}{name}" for name in PREDEFINED)):
        if element.get("id") and (references := _locations_in(element)) is not None:
            yield _site(element, references)


def id_of(element: _Element) -> str:
    given = (element.get("id") or "").strip()
    if not 0 < len(given) <= MAX_ID_CHARS:
        raise Invalid("id", f"a site needs one, of at most {MAX_ID_CHARS} characters")
    return given


def locate(references: Iterable[_Element], side: str = "") -> Site:
    """The site at these location references. Raises Invalid if there are no coordinates."""
    location = locations.read_references(references)
    if line := _line(location.places):
        return Site(line[0], line=line, between_ends=any(map(_lacks_its_bends, location.places)))
    place = location.places[0]
    if place.is_vague or place.polygons:
        raise Invalid("location", "is an area, not a place on a road")
    return Site((place.points or place.lines[0])[0], _heading(place.facts, side))


def _site(element: _Element, references: Iterable[_Element], side: str = "") -> tuple[str, Site] | Skipped:
    try:
        return id_of(element), locate(references, side)
    except RECORD_FAULTS as error:
        return Skipped(element.get("id") or "", reason_of(error))


def _locations_in(element: _Element) -> Sequence[_Element] | None:
    """The element's locations, or an itinerary's in order. None for a group, whose members are sites."""
    facts = Part(element)
    members = facts.all("predefinedLocation")
    if not members:
        return facts.all("location")
    if all(member.get("index") for member in members):
        try:
            return [each for member in in_order(list(members)) for each in member.iter("{*}location")]
        except Invalid:
            return ()
    return None


def _line(places: Sequence[LocationPart]) -> Line | None:
    points = (point for place in places for line in _ends(place) or place.lines for point in line)
    line = tuple(point for point, _ in groupby(points))
    if len(line) > MAX_VERTICES:
        raise Invalid("location", f"a line may have at most {MAX_VERTICES:,} vertices")
    return line if len(line) > 1 else None


def _ends(place: LocationPart) -> list[list[Position]]:
    if place.lines or not all(name in place.facts.named for name in _ENDS):
        return []
    parts = ((name, within(place.facts.all(name)[0])) for name in _ENDS)
    return [[shapes.position(part.text("longitude"), part.text("latitude"), name) for name, part in parts]]


def _lacks_its_bends(place: LocationPart) -> bool:
    return place.between_ends or bool(_ends(place))


def _heading(facts: Part, side: str) -> float | None:
    """The site's heading, from the most exact of the ways in which it is given."""
    if (bearing := facts.number("bearing", 360)) is not None:
        return bearing % 360
    if (bearing := facts.number("openlrBearing", 360)) is not None:
        return (bearing + 180 * (facts.text("openlrOrientation") == "againstLineDirection")) % 360
    return next((_COMPASS[word] for word in (side, *map(facts.text, _DIRECTIONS)) if word in _COMPASS), None)
