"""A route as a GPX 1.1 reply."""

from typing import Any

from chalicelib.api.http import Reply
from chalicelib.documents import oma
from chalicelib.geo.shape import Position
from chalicelib.navigation.route import Route

GPX = "application/gpx+xml"

_NAMESPACE = "http://www.topografix.com/GPX/1/1"


def reply(route: Route, remark: str = "") -> Reply:
    """The route as GPX: its line is a track, and its ends and stops are waypoints."""
    first, segments = route.segments[0], [each for each in route.segments[:-1] if each.stops]
    places = [(0, first.name), *((each.last_point, each.name) for each in (*segments, route.segments[-1]))]
    content = {
        "@version": "1.1",
        "@creator": "Waypost",
        "metadata": {
            "desc": remark or None,
            "copyright": {
                "@author": "OpenStreetMap contributors",
                "license": "https://opendatacommons.org/licenses/odbl/",
            },
        },
        "wpt": [_point(route.points[at]) | {"name": name or None} for at, name in places],
        "trk": {"trkseg": {"trkpt": list(map(_point, route.points))}},
    }
    return Reply(200, oma.write_xml("gpx", content, _NAMESPACE), {"Content-Type": GPX})


def _point(position: Position) -> dict[str, Any]:
    return {"@lat": position.lat, "@lon": position.lon}
