"""Where a DATEX II record is: one place, a group or an itinerary of them, and in which direction."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from lxml.etree import _Element

from chalicelib.errors import Invalid
from chalicelib.geo.shape import MAX_VERTICES, Shape
from chalicelib.traffic.feeds import shapes
from chalicelib.traffic.feeds.datex.part import Part, in_order, is_true, name_of, text_of, type_of
from chalicelib.traffic.feeds.datex.places import LocationPart, read_place
from chalicelib.traffic.feeds.direction import Directed, agreed, compass_bearing, towards
from chalicelib.values import read_number

NAMES = ("groupOfLocations", "locationReference")  # in versions 2 and 3

_MEMBERS = {"locationContainedInItinerary", "locationContainedInGroup", "location"}
_ALERT_C = ("alertCLinear", "alertCPoint")  # often half of a location's elements, and of little use
_DIRECTIONS = (
    "tpegDirection",
    "tpegDirectionRoad",
    "alertCDirectionCoded",
    "alertCAffectedDirection",
    "directionBoundOnLinearSection",
    "directionBoundAtPoint",
    "directionAtPoint",
    "directionRelativeAtPoint",
    "directionOnLinearSection",
    "directionRelativeOnLinearSection",
)
_BOTH_WAYS = {"both", "bothWays", "allDirections"}
_UNSTATED = {"unknown", "other"}
_ORIENTATIONS = {"withLineDirection": 0, "againstLineDirection": 180}
_LOCAL_DEGREES = 1.0
_UNRESOLVED = (
    ("alertC", "only ALERT-C codes, which need the country's location table"),
    ("predefined", "only a reference to a predefined location, which is in another publication"),
    ("distanceAlong", "only distances along a road, which need the agency's network"),
)


class Location(NamedTuple):
    """A record's location, with all its members."""

    places: Sequence[LocationPart]  # those that have coordinates
    # Of every member. One without coordinates often describes the same road as its neighbour.
    parts: Sequence[Part]

    def values(self, *names: str) -> set[str]:
        """The values of the elements with these names, in any member."""
        found: set[str] = set()
        for part in self.parts:
            for name in names:
                if name in part.named:
                    found.update(map(text_of, part.named[name]))
        found.discard("")
        return found


def read(facts: Part) -> Location:
    """A record's location. Raises Invalid if it has no coordinates."""
    return read_references(element for name in NAMES for element in facts.all(name))


def read_references(references: Iterable[_Element]) -> Location:
    """The location that these reference elements give. Raises Invalid if they have no coordinates."""
    places: list[LocationPart] = []
    parts: list[Part] = []
    for reference in references:
        found = []
        for member, part in _members(reference):
            parts.append(part)
            if place := read_place(part, is_area="Area" in type_of(member)):
                found.append(place)
        places += _joined(found) if len(found) > 1 and _is_itinerary(reference) else found
    if not places:
        raise Invalid("location", f"has no coordinates{_what_instead(parts)}")
    return Location([place for place in places if not place.is_vague] or places, parts)


def draw(places: Sequence[LocationPart]) -> tuple[Shape, bool]:
    """The shape, and whether its lines have still to be laid along the road."""
    if len(places) == 1 and _is_plain(place := places[0]):
        return Shape(tuple(place.points), tuple(map(tuple, place.lines))), place.between_ends
    lines = [line for place in places for line in place.lines]
    points = [point for place in places for point in place.points]
    if lines and points:  # one that only marks a line would reach the other roads of a junction
        vertices = {vertex for line in lines for vertex in line}
        points = [point for point in points if point not in vertices]
    polygons = [polygon for place in places for polygon in place.polygons]
    shape = shapes.shape(points, lines, polygons, "location")
    return shape, bool(shape.lines) and any(place.between_ends for place in places)


def _is_plain(place: LocationPart) -> bool:
    """Whether it is one point, or one local line without repeats, which needs no tidying."""
    if place.polygons or len(place.points) + len(place.lines) != 1:
        return False
    if place.points:
        return True
    line = place.lines[0]
    steps = list(map(math.dist, line, line[1:]))
    return 0 < len(steps) < MAX_VERTICES and all(steps) and sum(steps) < _LOCAL_DEGREES


def directed(shape: Shape, location: Location, facts: Part, warnings: list[str]) -> Directed:
    """The shape with its direction: by its points' bearing, else a compass word, else its lines' order."""
    stated = _directions(location, facts)
    if _is_both_ways(location, stated) or (not stated and _is_whole_road(facts)):
        return Directed(shape)
    compass = [each for each in map(compass_bearing, sorted(stated)) if each is not None]
    bearings = [each for place in location.places if (each := _bearing(place, warnings)) is not None]
    degrees = agreed(bearings or compass)
    if bearings and compass and degrees is not None and math.cos(math.radians(degrees - compass[0])) < -0.5:
        warnings.append("its bearing and its compass direction are opposite; taken as in both directions")
        return Directed(shape)
    return towards(shape, degrees, drawn_forward=is_one_way(location, facts), warnings=warnings)


def _bearing(place: LocationPart, warnings: list[str]) -> float | None:
    facts = place.facts
    if text := facts.text("bearing"):
        with suppress(Invalid):
            return read_number(text, "bearing", 0, 360)
        warnings.append(f"its bearing of {text[:20]!r} is not between 0 and 360, and is ignored")
    turn = _ORIENTATIONS.get(facts.text("openlrOrientation"))
    if place.points and turn is not None and (bearing := facts.number("openlrBearing", 360)) is not None:
        return bearing + turn
    return None


def _directions(location: Location, facts: Part) -> set[str]:
    return location.values(*_DIRECTIONS).union(facts.texts("applicableForTrafficDirection")) - _UNSTATED


def _is_both_ways(location: Location, stated: set[str]) -> bool:
    return bool(stated & _BOTH_WAYS) or any("oppositeDirection" in part.named for part in location.parts)


def _is_whole_road(facts: Part) -> bool:
    """Whether the record blocks or obstructs the road, which DATEX II defines as in both directions."""
    return facts.text("trafficConstrictionType").startswith("road")


def is_one_way(location: Location, facts: Part) -> bool:
    stated = _directions(location, facts)
    if _is_both_ways(location, stated):
        return False
    if stated:
        return True
    if _is_whole_road(facts):
        return False
    return any(
        is_true(part.text("directed")) or "openlrLocationReferencePoint" in part.named
        for part in location.parts
    )


def _members(location: _Element) -> Iterator[tuple[_Element, Part]]:
    members: list[_Element] = []
    elements: list[_Element] = []
    for child in location:
        name = name_of(child.tag)
        if name in _MEMBERS:
            members.append(child)
        elif name in _ALERT_C:
            elements.append(child)
            elements += child.iter("{*}alertCDirectionCoded", "{*}alertCAffectedDirection", "{*}latitude")
        elif name not in ("destination", "routeDestination"):  # where the traffic is bound
            elements += child.iter()
    if elements:
        yield location, Part(elements)
    for member in in_order(members):
        yield from _members(member)


def _is_itinerary(reference: _Element) -> bool:
    return any(name_of(child.tag) == "locationContainedInItinerary" for child in reference)


def _joined(stops: list[LocationPart]) -> list[LocationPart]:
    """The itinerary's members, joined into one line if they are all points."""
    if any(len(stop.points) != 1 or stop.is_vague for stop in stops):
        return stops
    return [LocationPart(stops[0].facts, lines=[[stop.points[0] for stop in stops]], between_ends=True)]


def _what_instead(parts: list[Part]) -> str:
    names = [name for part in parts for name in part.named]
    for start, explanation in _UNRESOLVED:
        if any(name.startswith(start) for name in names):
            return f", {explanation}"
    return ""
