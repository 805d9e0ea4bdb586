"""Reading the lines and track points of a GPX file."""

from chalicelib.errors import Invalid
from chalicelib.geo.shape import Line, Position
from chalicelib.values import Fields

MAX_POINTS = 200_000


def read_lines(gpx: Fields) -> list[Line]:
    """Returns the lines of the file's tracks, else of its routes, else one line through its waypoints."""
    routes = (
        [each for point in _some(route, "rtept") for each in _with_shape(point)]
        for route in _some(gpx, "rte")
    )
    lines = track_points(gpx) or list(filter(None, routes)) or [_some(gpx, "wpt")]
    if not lines[0]:
        raise Invalid("gpx", "has no track, route or waypoints")
    return [tuple(map(read_position, line)) for line in lines]


def track_points(gpx: Fields) -> list[list[Fields]]:
    """Returns the points of each track that has any."""
    tracks = (
        [p for part in _some(track, "trkseg") for p in _some(part, "trkpt")] for track in _some(gpx, "trk")
    )
    return list(filter(None, tracks))


def read_position(point: Fields) -> Position:
    return Position.checked(point.number("lon", -180, 180), point.number("lat", -180, 180), point.name("lat"))


def _with_shape(point: Fields) -> list[Fields]:
    """Returns a route point and the points after it, which Garmin keeps in an extension."""
    ways = (way for holder in _some(point, "extensions") for way in _some(holder, "routepointextension"))
    return [point, *(each for way in ways for each in _some(way, "rpt"))]


def _some(parent: Fields, name: str) -> list[Fields]:
    """Returns the children with this name, without the empty ones that editors leave."""
    given = parent.members.get(name, [])
    members = [each for each in (given if isinstance(given, list) else [given]) if not _is_blank(each)]
    if len(members) > MAX_POINTS:
        raise Invalid(parent.name(name), f"is given {len(members):,} times; the limit is {MAX_POINTS:,}")
    return [Fields(each, f"{parent.name(name)}[{number}]") for number, each in enumerate(members)]


def _is_blank(element: object) -> bool:
    return isinstance(element, str) and not element.strip()
