"""The installed map, for clients that draw it."""

from functools import lru_cache
from typing import Any

from chalicelib import settings
from chalicelib.access.scopes import TRAFFIC_READ
from chalicelib.api import oma, search, site_map
from chalicelib.api.http import Reply, Request, json_reply, revalidated
from chalicelib.api.routing import Api
from chalicelib.documents.wire import GEOJSON
from chalicelib.errors import NotFound
from chalicelib.geo.shape import Bounds
from chalicelib.maps import drawing
from chalicelib.maps.current import RoadMap, current_map
from chalicelib.maps.drawing import Tile
from chalicelib.values import read_number

MAX_RADIUS_M = 500

_DRAWING = 1  # part of a tile's ETag: raise it when the same map is drawn differently
_MAX_PLACES = 300
_FIRST_PLACE_ZOOM = 7

api = Api(oma.write_error, (TRAFFIC_READ,))
api.include(search.api, site_map.api)


@api.get("/map", gives="Map")
def read_map(request: Request) -> Reply:
    """Read the map's version, bounds and credit."""
    road_map = current_map()
    return json_reply(
        {
            "version": road_map.version,
            "bounds": road_map.bounds,
            "view": _view_of(road_map.version),
            "maxZoom": drawing.MAX_ZOOM,
            "credit": road_map.credit,
        }
    )


@api.get("/tiles/{z}/{x}/{y}", gives="MapTile")
def read_tile(request: Request, z: str, x: str, y: str) -> Reply:
    """Read the roads and place names on a Web Mercator tile."""
    zoom = _whole(z, "z", drawing.MAX_ZOOM)
    tile = Tile(zoom, _whole(x, "x", 2**zoom - 1), _whole(y, "y", 2**zoom - 1))
    road_map = current_map()
    return revalidated(
        request,
        f"{road_map.version}-{_DRAWING}",
        lambda: json_reply(_write_tile(road_map, tile), media_type=GEOJSON),
        private=True,
    )


@api.get("/roads", gives="MapRoads", parameters="lat lon radius")
def find_road(request: Request) -> Reply:
    """Find the block of street nearest to a point."""
    position = search.read_position(request)
    radius_m = read_number(request.parameter("radius") or "30", "radius", 0, MAX_RADIUS_M)
    block = drawing.block_near(current_map().router.road_index, position, radius_m)
    features = [_feature("LineString", block.line, block.road_class, block.name)] if block else []
    return json_reply({"type": "FeatureCollection", "features": features}, media_type=GEOJSON)


@lru_cache(maxsize=2)
def _view_of(version: str) -> Bounds:
    """The map's first view. The cache's key is the version, so that it holds no map open."""
    road_map = current_map()
    view = drawing.first_view(road_map.router.road_index, road_map.bounds)
    return Bounds(*(round(float(side), 6) for side in view))


def _write_tile(road_map: RoadMap, tile: Tile) -> dict[str, Any]:
    strokes, complete = drawing.draw_tile(road_map.router.road_index, road_map.bounds, tile)
    features = [_feature("MultiLineString", each.lines, each.road_class, each.name) for each in strokes]
    # With a remote Valhalla the geocoder is large and not yet fetched, which a few labels are not worth.
    if tile.zoom >= _FIRST_PLACE_ZOOM and not settings.valhalla_url():
        places = road_map.geocoder.named_points(tile.box(), _MAX_PLACES)
        features += [_feature("Point", each.position, each.kind, each.name) for each in places]
    return {"type": "FeatureCollection", "complete": complete, "features": features}


def _feature(kind: str, coordinates: object, feature_class: str, name: str) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": kind, "coordinates": coordinates},
        "properties": {"class": feature_class, "name": name},
    }


def _whole(text: str, name: str, most: int) -> int:
    if not (text.isascii() and text.isdecimal() and int(text) <= most):
        raise NotFound(f"No such tile: {name} is a whole number from 0 to {most}")
    return int(text)
