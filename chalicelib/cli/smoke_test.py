"""The last step of a deployment: plans one route over HTTP, as an app would."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pynamodb.exceptions import PynamoDBException

from chalicelib.access import keys
from chalicelib.access.scopes import TRAFFIC_READ
from chalicelib.client.remote import Remote
from chalicelib.errors import WaypostError
from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position

APP = "waypost-deploy"

_TRIPS = f"/1/dynnav/{APP}/trips"
_PAUSES_S = (2, 5, 10, 20, 30)  # a new stage's address and roles take a while to work everywhere
_ZOOMS = (14, 12, 10, 8)
_MOTOR_ROADS = ("primary", "secondary", "street", "lane")
_ROADS_TRIED = 4


class SmokeTestFailed(WaypostError):
    """The stack is deployed, but does not plan routes."""


def plan_a_route(url: str) -> float | None:
    """The route's length in km, or None if the middle of the map has no road to try.

    The settings must point at the stage's tables, where a key is kept for as long as this takes.
    """
    try:
        with _temporary_key() as key:
            stage = Remote(url, key)
            for pause_s in _PAUSES_S:
                with suppress(WaypostError):
                    return _plan_on_any(stage, _roads(stage))
                time.sleep(pause_s)
            return _plan_on_any(stage, _roads(stage))
    except (WaypostError, PynamoDBException) as error:
        raise SmokeTestFailed(f"The stack is deployed, but it did not plan a route: {error}") from error


@contextmanager
def _temporary_key() -> Iterator[str]:
    name = "waypost deploy: smoke test"
    keys.revoke_named(name)  # left by a run that was killed
    key, secret = keys.create([f"dynnav:{APP}", TRAFFIC_READ], name)
    try:
        yield secret
    finally:
        keys.revoke(key.id)


def _roads(stage: Remote) -> list[tuple[Position, Position]]:
    """The ends of the longest roads near the middle of the map."""
    west, south, east, north = _get(stage, "/maps/v1/map")["view"]
    x = ((west + east) / 2 + 180) / 360
    y = (1 - math.asinh(math.tan(math.radians((south + north) / 2))) / math.pi) / 2
    for zoom in _ZOOMS:
        tile = _get(stage, f"/maps/v1/tiles/{zoom}/{int(x * 2**zoom)}/{int(y * 2**zoom)}")
        ends = [
            (Position(*line[0]), Position(*line[-1]))
            for feature in tile["features"]
            if feature["geometry"]["type"] == "MultiLineString"
            and feature["properties"]["class"] in _MOTOR_ROADS
            for line in feature["geometry"]["coordinates"]
            if line[0] != line[-1]
        ]
        if ends:
            return sorted(ends, key=lambda pair: -distance_m(*pair))[:_ROADS_TRIED]
    return []


def _plan_on_any(stage: Remote, roads: list[tuple[Position, Position]]) -> float | None:
    """The length of a route on the first road that allows one. Others may be private, one-way or cut off."""
    answer = None
    for origin, destination in (pair for ends in roads for pair in (ends, ends[::-1])):
        trip = {
            "originWGS84": {"WGS84": {"latitude": origin.lat, "longitude": origin.lon}},
            "destinationWGS84": {"WGS84": {"latitude": destination.lat, "longitude": destination.lon}},
            "vehicleType": {"vehicle_type": "car"},
            "calculateRoute": "true",
        }
        answer = stage.send("POST", _TRIPS, {"trip": trip})
        if not 400 <= answer.status < 500:
            break
    return None if answer is None else _length_km(stage, answer.checked().json["trip"])


def _length_km(stage: Remote, trip: dict[str, Any]) -> float:
    """Reads the route's length, and deletes the trip.

    Links may begin with a proxy's address, so only their ends are used.
    """
    path = f"{_TRIPS}/{trip['resourceURL'].rpartition('/')[2]}"
    try:
        routes = [link["href"] for link in trip.get("link", []) if link["rel"] == "Route"]
        if not routes:
            raise WaypostError("the trip has no route")
        return float(_get(stage, f"{path}/routes/{routes[0].rpartition('/')[2]}")["route"]["distance"])
    finally:
        stage.send("DELETE", path)


def _get(stage: Remote, path: str) -> Any:
    return stage.send("GET", path).checked().json
