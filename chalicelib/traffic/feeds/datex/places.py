"""The geometry of one DATEX II location, from the most exact of the methods that it uses."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import islice
from typing import NamedTuple

from lxml.etree import _Element

from chalicelib.errors import Invalid
from chalicelib.geo.crs import Pair, to_wgs84
from chalicelib.geo.shape import MAX_VERTICES, Line, Polygon, Position
from chalicelib.traffic.feeds import shapes
from chalicelib.traffic.feeds.datex.part import Part, in_order, name_of, within
from chalicelib.values import read_number

# The elements between a latitude and the one that says what its point is for.
_WRAPPERS = {"pointCoordinates", "openlrCoordinate", "openlrCoordinates", "referent"}
_FOR_DISPLAY = ("locationForDisplay", "coordinatesForDisplay")
_POINTS = ("pointByCoordinates", "point", "framedPoint", "openlrGeoCoordinate", "openlrPoiWithAccessPoint")
_AREAS = {"openlrPolygonCorners", "openlrLowerLeft", "centrePoint", "openlrGeoCoordinate"}
_OPENLR = ("openlrLocationReferencePoint", "openlrLastLocationReferencePoint")
_ELEMENT = ("startPointOfLinearElement", "intermediatePointOnLinearElement", "endPointOfLinearElement")
# These place the road that a location is measured along, not the location.
_LANDMARKS = {*_ELEMENT, "fromReferent", "towardsReferent"}
_LONGEST_M = 10_000_000
_WIDEST_RADIUS_M = 1_000_000

_FIELD = "posList"
# The default is ETRS89, which is within a metre of WGS84.
_LATITUDE_FIRST = re.compile(
    r"(?:WGS|ETRS)[ _-]?\d+(?:[ _-]?LatLonh?)?|(?:.*\D)?(?:4326|4258|4937|4979)/?|", re.I
)
_CODE = re.compile(r"(?<!\d)(\d{4,6})/?$", re.ASCII)
_LARGEST = 1e9
_MARGIN_DEGREES = 3.0  # countries use a system somewhat beyond the area that it is registered for


class LocationPart(NamedTuple):
    """The geometry of one member of a location."""

    facts: Part
    points: Sequence[Position] = ()
    lines: Sequence[Sequence[Position]] = ()
    polygons: Sequence[Polygon] = ()
    between_ends: bool = False
    is_vague: bool = False  # the point only shows where on a map to label an area


class _Marks:
    """A location's points by what they are for. Each is checked only if it is used."""

    def __init__(self, part: Part) -> None:
        self.roles: dict[str, dict[_Element, list[_Element]]] = {}
        for latitude in part.all("latitude"):
            ancestors = latitude.iterancestors()
            holder = coordinates = next(ancestors)
            while (role := name_of(holder.tag)) in _WRAPPERS:
                holder = next(ancestors)
            self.roles.setdefault(role, {}).setdefault(holder, []).append(coordinates)

    def has(self, *roles: str) -> bool:
        return all(map(self.roles.__contains__, roles))

    def positions(self, *roles: str) -> list[Position]:
        return [
            shapes.position(part.text("longitude"), part.text("latitude"), role)
            for role in roles
            if (holders := self.roles.get(role))
            for holder in in_order(list(holders))
            for part in map(Part, holders[holder])
        ]


def read_place(part: Part, is_area: bool) -> LocationPart | None:
    """The geometry of one location. None if it has no coordinates."""
    marks = _Marks(part)
    if not marks.roles and "posList" not in part.named:
        return None
    return (
        _drawn(part, marks)
        or _area(part, marks)
        or _between_ends(part, marks)
        or _point(part, marks)
        or _openlr(part, marks)
        or _along_element(part, marks)
        or _any_point(part, marks, is_area)
    )


def _drawn(part: Part, marks: _Marks) -> LocationPart | None:
    lists = [each for each in part.all("posList") if is_given(each) and not _draws_the_road(each)]
    if not lists:
        return None
    try:
        near = marks.positions(*_FOR_DISPLAY) if marks.roles else []
    except Invalid:
        near = []
    lines, polygons = read_gml(lists, near[0] if near else None)
    return LocationPart(part, lines=lines, polygons=polygons)


def _draws_the_road(pos_list: _Element) -> bool:
    holder = next(pos_list.iterancestors()).getparent()
    return holder is not None and name_of(holder.tag) == "linearElement"


def _area(part: Part, marks: _Marks) -> LocationPart | None:
    if _AREAS.isdisjoint(marks.roles):
        return None
    if marks.has("openlrPolygonCorners"):
        ring = tuple(marks.positions("openlrPolygonCorners"))
    elif marks.has("openlrLowerLeft", "openlrUpperRight"):
        low, *_, high = marks.positions("openlrLowerLeft", "openlrUpperRight")
        ring = (low, Position(high.lon, low.lat), high, Position(low.lon, high.lat))
    elif radius_m := part.number("radius", _WIDEST_RADIUS_M) or part.number("openlrRadius", _WIDEST_RADIUS_M):
        if not (centres := marks.positions("centrePoint", "openlrGeoCoordinate")):
            return None
        return LocationPart(part, polygons=[shapes.circle(centres[0], radius_m)])
    else:
        return None
    return LocationPart(part, polygons=[(ring,)])


def _between_ends(part: Part, marks: _Marks) -> LocationPart | None:
    for roles in (("start", "intermediate", "end"), ("from", "to")):
        if marks.has(roles[0], roles[-1]) and not marks.has("framedPoint"):
            return LocationPart(part, lines=[marks.positions(*roles)], between_ends=True)
    return None


def _point(part: Part, marks: _Marks) -> LocationPart | None:
    role = next((role for role in _POINTS if role in marks.roles), None)
    return LocationPart(part, points=marks.positions(role)) if role else None


def _openlr(part: Part, marks: _Marks) -> LocationPart | None:
    """The geometry of an OpenLR reference.

    A line's offsets are left out: they end short of the next junction, so the same road is affected.
    """
    if not marks.has(*_OPENLR):
        return None
    if "openlrSideOfRoad" in part.named or "openlrPointAlongLine" in part.named:
        from chalicelib.geo.measure import length_m

        line = tuple(marks.positions(*_OPENLR))
        offset_m = part.number("openlrPositiveOffset", _LONGEST_M) or 0.0
        if road_m := part.number("openlrDistanceToNextLRPoint", _LONGEST_M):
            offset_m *= length_m(line) / road_m
        return LocationPart(part, points=[_at(line, offset_m)])
    first = _Marks(within(part.all("firstDirection")[0])) if "firstDirection" in part.named else marks
    return LocationPart(part, lines=[first.positions(*_OPENLR)], between_ends=True)


def _along_element(part: Part, marks: _Marks) -> LocationPart | None:
    """A place that is measured from the start of a road whose own course is given."""
    drawn = read_gml([each for each in part.all("posList") if is_given(each)], None)[0]
    if not drawn and not marks.has(_ELEMENT[0], _ELEMENT[-1]):
        return None
    from chalicelib.geo.measure import cut, length_m

    road = drawn[0] if drawn else tuple(marks.positions(*_ELEMENT))
    road_m = length_m(road)
    measures = [
        within(element)
        for name in ("distanceAlongLinearElement", "fromPoint", "toPoint")
        for element in part.all(name)
    ]
    if any("fromReferent" in measure.named for measure in measures):
        return None
    offsets_m = [_offset_m(measure, road_m) for measure in measures]
    if "distanceAlongLinearElement" in part.named:
        return LocationPart(part, points=[_at(road, offsets_m[0])])
    if len(set(offsets_m)) > 1:
        road = cut(road, min(offsets_m), max(offsets_m))
    if part.text("directionRelativeOnLinearSection") == "opposite":
        road = road[::-1]
    return LocationPart(part, lines=[road], between_ends=not drawn)


def _offset_m(measure: Part, road_m: float) -> float:
    if (percentage := measure.number("percentageDistanceAlong", 100)) is not None:
        return road_m * percentage / 100
    return min(measure.number("distanceAlong", _LONGEST_M) or 0.0, road_m)


def _at(line: Line, offset_m: float) -> Position:
    from chalicelib.geo.measure import cut, length_m

    road_m = length_m(line)
    return cut(line, 0.0, min(offset_m, road_m))[-1] if offset_m and road_m else line[0]


def _any_point(part: Part, marks: _Marks, is_area: bool) -> LocationPart | None:
    """Coordinates in an agency's own extension, one end of a line, or a point for display."""
    others = [role for role in marks.roles if role not in _LANDMARKS and role not in _FOR_DISPLAY]
    points = marks.positions(*others) or marks.positions(*_FOR_DISPLAY)
    return LocationPart(part, points=points, is_vague=is_area) if points else None


_position_of = partial(tuple.__new__, Position)  # as Position._make, without a Python call for each vertex


def is_given(pos_list: _Element) -> bool:
    """Whether a GML coordinate list has any text."""
    return bool(text := pos_list.text) and not str(text).isspace()


def read_gml(pos_lists: Sequence[_Element], near: Position | None) -> tuple[list[Line], list[Polygon]]:
    """The lines and polygons of GML coordinate lists, in whichever reference system they name.

    `near` is a point of the same location whose latitude and longitude are named, which shows swapped axes.
    """
    lines: list[Line] = []
    polygons: list[Polygon] = []
    for pos_list in pos_lists:
        line = _positions(pos_list, near)
        role = name_of(next(pos_list.iterancestors()).tag)
        if role == "exterior":
            polygons.append((line,))
        elif role != "interior":
            lines.append(line)
        elif polygons:
            polygons[-1] += (line,)
    return lines, polygons


def _positions(pos_list: _Element, near: Position | None) -> Line:
    system, dimension = _reference_system(pos_list)
    step = int(read_number(dimension, "srsDimension", 2, 3)) if dimension else 2
    numbers = _numbers(pos_list.text or "")
    if not numbers or len(numbers) % step:
        raise Invalid(_FIELD, f"has {len(numbers)} numbers, which do not make positions of {step}")
    if len(numbers) > step * MAX_VERTICES:
        raise Invalid(_FIELD, f"a shape may have at most {MAX_VERTICES:,} vertices")
    firsts, seconds = numbers[::step], numbers[1::step]
    if len(system) <= 100 and _LATITUDE_FIRST.fullmatch(system):
        line = _degrees(firsts, seconds, near)
    else:
        line = _transformed(system, list(zip(firsts, seconds, strict=True)))
    if 0.0 in firsts and (0.0, 0.0) in zip(firsts, seconds, strict=True):
        raise Invalid(_FIELD, "0 0 stands for an unknown position")
    return line


def _reference_system(pos_list: _Element) -> tuple[str, str]:
    """The system's name and dimension, from the innermost element that names one."""
    dimension = ""
    for element in (pos_list, *islice(pos_list.iterancestors(), 3)):
        dimension = dimension or element.get("srsDimension", "")
        if name := element.get("srsName"):
            return name.strip(), dimension
    return "", dimension


def _numbers(text: str) -> list[float]:
    # With no decimal point anywhere, a comma stands for one, and is refused below.
    words = (text.replace(",", " ") if "." in text else text).split()
    try:
        numbers = list(map(float, words))
        if math.hypot(*numbers) < _LARGEST and "_" not in text:  # also false for NaN
            return numbers
    except ValueError:
        pass
    return [read_number(word, _FIELD, -_LARGEST, _LARGEST) for word in words]


def _degrees(lats: list[float], lons: list[float], near: Position | None) -> Line:
    if near and math.dist(near, (lats[0], lons[0])) < 1 < math.dist(near, (lons[0], lats[0])) / 2:
        lats, lons = lons, lats
    if min(lats) >= -90 and max(lats) <= 90 and min(lons) >= -180 and max(lons) <= 180:
        return tuple(map(_position_of, zip(lons, lats, strict=True)))
    raise Invalid(_FIELD, "is not latitudes and longitudes, in that order, and srsName names no other system")


def _transformed(system: str, pairs: list[Pair]) -> Line:
    """The positions on WGS84.

    GML follows a system's order of axes, but where that is north first, many publishers do not.
    """
    code = _CODE.search(system[-20:])
    if bounds := code and _bounds_if_north_first(int(code[1])):
        west, south, east, north = bounds
        try:
            line = to_wgs84(system, [(x, y) for y, x in pairs], _FIELD)
        except Invalid:
            pass
        else:
            if west <= line[0].lon <= east and south <= line[0].lat <= north:
                return line
    return to_wgs84(system, pairs, _FIELD)


@lru_cache(maxsize=64)
def _bounds_if_north_first(code: int) -> tuple[float, float, float, float] | None:
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    try:
        system = CRS.from_epsg(code)
    except ProjError:
        return None
    if not system.axis_info or system.axis_info[0].direction != "north" or not system.area_of_use:
        return None
    west, south, east, north = system.area_of_use.bounds
    if east < west:
        west, east = -180, 180
    return west - _MARGIN_DEGREES, south - _MARGIN_DEGREES, east + _MARGIN_DEGREES, north + _MARGIN_DEGREES
