"""Addresses, places and sites by text and by position."""

from dataclasses import replace
from typing import Any

import shapely

from chalicelib import settings
from chalicelib.access.callers import Caller
from chalicelib.access.scopes import ANY_APP, PLACES_READ, ROUTING, TRAFFIC_READ
from chalicelib.api import oma
from chalicelib.api.http import Reply, Request, json_reply
from chalicelib.api.routing import Api
from chalicelib.documents.wire import GEOJSON
from chalicelib.errors import Invalid
from chalicelib.geo.measure import LocalPlane, distance_m, to_array
from chalicelib.geo.shape import Position
from chalicelib.maps import drawing
from chalicelib.maps.current import RoadMap, current_map
from chalicelib.maps.geocoder.model import MAX_TEXT_CHARS, Match, Precision
from chalicelib.navigation.region import Region
from chalicelib.places import site_names
from chalicelib.values import read_number

MAX_RESULTS, MAX_RADIUS_M = 50, 500
_DEFAULT_RESULTS, _DEFAULT_RADIUS_M = 10, 100
_AT_THE_DOOR_M = 40  # a door that is further away comes after a nearer street
_WHOLE_NAME, _BEGUN_NAME = 1.0, 0.85

api = Api(oma.write_error, (TRAFFIC_READ, PLACES_READ, ROUTING, ANY_APP))


@api.get("/search", gives="Places", parameters="q lat lon limit")
def search(request: Request) -> Reply:
    """Find addresses, areas, POIs and sites by a text or its start, preferring those near `lat`, `lon`."""
    text = (request.parameter("q") or "").strip()
    if not text:
        raise Invalid("q", "is missing")
    if len(text) > MAX_TEXT_CHARS:
        raise Invalid("q", f"has {len(text):,} characters; the limit is {MAX_TEXT_CHARS}")
    near = read_position(request) if request.parameter("lat") or request.parameter("lon") else None
    limit = request.integer("limit", 1, MAX_RESULTS, _DEFAULT_RESULTS)
    matches = site_matches(text, request.caller, limit, is_prefix=True)
    if near:
        matches.sort(key=lambda match: distance_m(near, match.position))
    if settings.map_key() or not matches:
        matches += current_map().geocoder.search(text, limit, near=near, is_prefix=True)
    return _reply(sorted(matches, key=lambda match: -match.score)[:limit], near)


@api.get("/reverse", gives="Places", parameters="lat lon radius limit")
def reverse(request: Request) -> Reply:
    """Find the doors, the street and the town at a point."""
    position, road_map = read_position(request), current_map()
    radius_m = read_number(request.parameter("radius") or str(_DEFAULT_RADIUS_M), "radius", 0, MAX_RADIUS_M)
    limit = request.integer("limit", 1, MAX_RESULTS, _DEFAULT_RESULTS)

    def order(match: Match) -> tuple[bool, float]:
        gap_m = distance_m(position, match.position)
        return match.precision is not Precision.DOOR or gap_m > _AT_THE_DOOR_M, gap_m

    doors = road_map.geocoder.doors_near(position, radius_m, limit)
    # A row of doors does not crowd out the street and the town.
    others = [*_street_at(road_map, position, radius_m), *_town_at(road_map, position)]
    doors = doors[: max(limit - len(others), 1)]
    nearby = sorted([*doors, *(each for each in others if each.street)], key=order)
    return _reply([*nearby, *(each for each in others if not each.street)][:limit], position)


def read_position(request: Request) -> Position:
    """From `lat` and `lon`."""

    def coordinate(name: str, limit: float) -> float:
        if (text := request.parameter(name)) is None:
            raise Invalid(name, "is missing")
        return read_number(text, name, -limit, limit)

    return Position(coordinate("lon", 180), coordinate("lat", 90))


def site_matches(text: str, caller: Caller, limit: int, *, is_prefix: bool) -> list[Match]:
    """The sites of this name. A key that may not read places finds none."""
    if not caller.may(PLACES_READ):
        return []
    return [
        Match(
            Precision.SITE,
            site.name,
            Region(site.shape).centre,
            _WHOLE_NAME if site.is_whole else _BEGUN_NAME,
            site.id,
            site.name,
        )
        for site in site_names.sites_named(text, limit, is_prefix=is_prefix)
    ]


def _street_at(road_map: RoadMap, position: Position, radius_m: float) -> list[Match]:
    """The nearest road, at its nearest point, if it has a name."""
    block = drawing.block_near(road_map.router.road_index, position, radius_m)
    if not block or not block.name:
        return []
    plane = LocalPlane(position)
    line = shapely.LineString(plane.to_metres(to_array(block.line)))
    nearest = shapely.get_coordinates(line.interpolate(line.project(shapely.Point(0, 0))))
    on_road = Position(*plane.to_degrees(nearest)[0].round(7).tolist())
    street = road_map.geocoder.street_at(block.name, on_road)
    return [
        replace(street or Match(Precision.STREET, block.name, on_road, street=block.name), position=on_road)
    ]


def _town_at(road_map: RoadMap, position: Position) -> list[Match]:
    town = road_map.geocoder.town_at(position)
    namesakes = road_map.geocoder.search(town, near=position) if town else []
    return [match for match in namesakes if match.precision is Precision.AREA][:1]


def _reply(matches: list[Match], origin: Position | None) -> Reply:
    features = [_feature(match, origin) for match in matches]
    return json_reply({"type": "FeatureCollection", "features": features}, media_type=GEOJSON)


def _feature(match: Match, origin: Position | None) -> dict[str, Any]:
    parts = ("id", "name", "street", "number", "postcode", "town", "region", "country")
    properties: dict[str, Any] = {
        "label": match.label,
        "precision": match.precision.value,
        "score": match.score,
    }
    properties |= {part: value for part in parts if (value := getattr(match, part))}
    if origin:
        properties["distance"] = round(distance_m(origin, match.position), 1)
    return {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": list(match.position)},
        "properties": properties,
    }
