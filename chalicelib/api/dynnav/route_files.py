"""Routes in the formats of other tools: turn-by-turn and GPX out, GPX and GeoJSON in."""

from itertools import groupby
from typing import Any

import shapely

from chalicelib.api.directions import options
from chalicelib.api.directions.options import Wording
from chalicelib.api.directions.osrm_answers import ANNOTATIONS, Detail, OsrmWriter
from chalicelib.api.http import Reply, Request, json_reply
from chalicelib.documents import gpx
from chalicelib.errors import Invalid
from chalicelib.geo.geojson import read_geometry
from chalicelib.geo.measure import LocalPlane, distance_m, to_array, to_line
from chalicelib.geo.shape import Line
from chalicelib.maps.current import current_map
from chalicelib.navigation.route import Route
from chalicelib.navigation.trip import Trip
from chalicelib.navigation.uploads import MAX_SEGMENTS, Drawing, Waypoint
from chalicelib.traffic import events
from chalicelib.values import Fields

_JOINED_M = 500  # between one line's end and the next one's start


def turn_by_turn(request: Request, trip: Trip, route: Route) -> Reply:
    """The route in OSRM's format, with all that a navigation SDK uses."""
    given, warnings = Fields({name: request.parameter(name) for name in ("units", "geometries")}), list[str]()
    detail = Detail(
        geometries=given.choice("geometries", ("polyline6", "polyline", "geojson"), "polyline6"),
        annotations=ANNOTATIONS,
        banners=True,
        voice=True,
        wording=Wording(
            options.read_language(request.parameter("language"), warnings),
            options.read_in_miles(given, "units"),
        ),
    )
    known = events.get_many(each.event_id for each in route.impacts if each.is_event)
    writer = OsrmWriter(current_map().router, trip.journey.vehicle, {each.id: each for each in known}, detail)
    return json_reply(writer.answer([route]) | options.write_warnings(warnings))


def read_drawing(tree: dict[str, Any]) -> Drawing:
    """The route in a parsed GPX or GeoJSON file. Several lines must follow on from each other."""
    document = Fields(tree)
    field = "gpx" if "gpx" in map(str.casefold, tree) else "geometry"
    lines = gpx.read_lines(Fields(document.members.get("gpx", {}), "gpx")) if field == "gpx" else _lines(tree)
    for number in range(1, len(lines)):
        if (gap_m := distance_m(lines[number - 1][-1], lines[number][0])) > _JOINED_M:
            reason = (
                f"line {number + 1} starts {gap_m:,.0f} m from the end of the one before; upload one route"
            )
            raise Invalid(field, reason)
    points = tuple(point for point, _ in groupby(point for line in lines for point in line))
    if len(points) < 2:
        raise Invalid(field, "needs at least two different positions")
    first, *ends = map(Waypoint, _thinned(points))
    return Drawing(first, tuple(ends))


def _lines(document: dict[str, Any]) -> list[Line]:
    """A GeoJSON document's lines or, if it has none, one line through its points."""
    is_collection = str(document.get("type")).casefold() == "featurecollection"
    members = document.get("features") if is_collection else [document]
    if not isinstance(members, list):
        raise Invalid("features", "must be a list")
    geometries = (each.get("geometry", each) if isinstance(each, dict) else each for each in members)
    shapes = [
        read_geometry(each, f"features[{number}].geometry" if is_collection else "geometry")
        for number, each in enumerate(geometries)
        if each is not None
    ]
    lines = [line for shape in shapes for line in shape.lines]
    return lines or [tuple(point for shape in shapes for point in shape.points)]


def _thinned(points: Line) -> Line:
    """The line, simplified until it has no more segments than a route may."""
    plane, tolerance_m = LocalPlane(points[0]), 1
    while len(points) > MAX_SEGMENTS + 1:
        line = shapely.linestrings(plane.to_metres(to_array(points)))
        points = to_line(
            plane.to_degrees(
                shapely.get_coordinates(shapely.simplify(line, tolerance_m, preserve_topology=False))
            )
        )
        tolerance_m *= 2
    return points
