"""The demo's steps. They use nothing but the HTTP API, as any app would."""

import json
import textwrap
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from itertools import groupby
from queue import Empty, SimpleQueue
from socketserver import TCPServer
from typing import Any

import click

from chalicelib.client.remote import Remote
from chalicelib.errors import WaypostError

_ORIGIN = {"latitude": "60.1660", "longitude": "24.9380"}
_DESTINATION = {"latitude": "60.1750", "longitude": "24.9505"}
PATIENCE_S = 60


class Listener(TCPServer):
    """A receiver of callbacks on loopback, standing in for a navigation app."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Callback)
        self.bodies: SimpleQueue[bytes] = SimpleQueue()
        self.url = f"http://127.0.0.1:{self.server_address[1]}/notify"


class _Callback(BaseHTTPRequestHandler):
    server: Listener

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.send_response(HTTPStatus.NO_CONTENT)
        self.end_headers()
        self.server.bodies.put(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Does nothing, as the demo itself prints what arrived."""


@contextmanager
def listening() -> Iterator[Listener]:
    """Runs a listener for the length of a `with`."""
    with Listener() as listener:
        threading.Thread(target=listener.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield listener
        finally:
            listener.shutdown()


class DemoFailed(WaypostError):
    def __init__(self, reason: str) -> None:
        super().__init__(f"the demo failed: {reason}")


@dataclass(frozen=True, slots=True)
class Route:
    url: str
    distance_km: float
    time_min: float
    segments: list[dict[str, Any]]

    @property
    def closed(self) -> bool:
        return any(segment.get("performance") == "closed" for segment in self.segments)

    def describe(self) -> str:
        names = (segment["linkName"] for segment in self.segments if "linkName" in segment)
        streets = " > ".join(name for name, _ in groupby(names))
        return f"{self.distance_km:.2f} km, {self.time_min:.1f} min: {streets}"


def tour(root_url: str, listener: Listener) -> None:
    """Runs the closure demo against a running service."""
    app_url = f"{root_url}/1/dynnav/demo"

    heading("1. An app plans a trip by car")
    trip_url = _plan(app_url)
    planned = best_route(trip_url)
    say(f"POST {app_url}/trips", planned.describe())

    heading("2. It subscribes to the trip")
    _subscribe(app_url, trip_url, listener.url)
    say(f"POST {app_url}/subscriptions", f"Callbacks go to {listener.url}")

    street, geometry = street_to_close(planned)
    heading(f"3. An accident closes {street}")
    event_url = f"{root_url}/traffic/v1/events/demo-accident"
    properties = {"category": "accident", "effect": "closed"}
    call("PUT", event_url, {"type": "Feature", "geometry": geometry, "properties": properties})
    closed_at_s = time.monotonic()
    say(f"PUT {event_url}")

    links = _await_callback(listener)
    heading(f"4. Waypost calls the app back, {time.monotonic() - closed_at_s:.1f} s later")
    say(*(f"{link['rel']}: {link['href']}" for link in links))

    detour = best_route(trip_url)
    if not _route(planned.url).closed:
        raise DemoFailed("the planned route does not show the closure")
    if detour.closed:
        raise DemoFailed("the trip has no route round the closure")
    heading("5. The old route is marked closed, and the trip's first route is a detour")
    say(detour.describe())
    click.echo("\nTo try it with your own requests, run `waypost serve`.")


def _plan(app_url: str) -> str:
    trip = {
        "originWGS84": {"WGS84": _ORIGIN},
        "destinationWGS84": {"WGS84": _DESTINATION},
        "vehicleType": {"vehicle_type": "car"},
        "calculateRoute": "true",
    }
    return str(call("POST", f"{app_url}/trips", {"trip": trip})["trip"]["resourceURL"])


def _subscribe(app_url: str, trip_url: str, notify_url: str) -> None:
    subscription = {
        "callbackReference": {"notifyURL": notify_url},
        "link": [{"rel": "Trip", "href": trip_url}],
    }
    call("POST", f"{app_url}/subscriptions", {"subscription": subscription})


def best_route(trip_url: str) -> Route:
    links = call("GET", trip_url)["trip"]["link"]
    return _route(next(link["href"] for link in links if link["rel"] == "Route"))


def _route(url: str) -> Route:
    route = call("GET", url)["route"]
    return Route(url, float(route["distance"]), float(route["travellingTime"]), route["segment"])


def street_to_close(route: Route) -> tuple[str, dict[str, Any]]:
    """The name and shape of the middle segment: at either end there may be no way round."""
    middle = len(route.segments) // 2
    features = call("GET", route.url, accept="application/geo+json")["features"]
    return route.segments[middle].get("linkName", "a road on it"), features[middle]["geometry"]


def _await_callback(listener: Listener) -> list[dict[str, str]]:
    try:
        body = listener.bodies.get(timeout=PATIENCE_S)
    except Empty:
        raise DemoFailed(f"no callback came within {PATIENCE_S} s") from None
    return list(json.loads(body)["notification"]["link"])


def call(method: str, url: str, document: object = None, accept: str = "application/json") -> Any:
    try:
        return Remote(url, None).send(method, "", document, {"Accept": accept}).checked().json
    except WaypostError as error:
        raise DemoFailed(f"{method} {url}: {error}") from error


def heading(text: str) -> None:
    click.secho(f"\n{text}", bold=True)


def say(*lines: str) -> None:
    for line in lines:
        wrapped = textwrap.wrap(line, 110, break_long_words=False, break_on_hyphens=False)
        click.echo(textwrap.indent("\n".join(wrapped), "   "))
