"""The steps of `waypost demo --fleet`. They use nothing but the HTTP API, as a fleet's own software would."""

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from queue import Empty
from typing import Any
from urllib.parse import urlencode

import click

from chalicelib.cli.tour import (
    PATIENCE_S,
    DemoFailed,
    Listener,
    Route,
    best_route,
    call,
    heading,
    say,
    street_to_close,
)
from chalicelib.geo import measure
from chalicelib.geo.shape import Line, Position

_SITES = {
    "depot": Position(24.9380, 60.1660),
    "bakery": Position(24.9505, 60.1750),
    "florist": Position(24.9510, 60.1672),
}
_ROUNDS = {"van1": ("depot", "bakery"), "van2": ("depot", "florist"), "van3": ("florist", "depot")}
_FENCE = {"area": {"sites": "type=stop"}, "radius": 60, "dwellSeconds": 5}
_STRIDE_M = 120
_REPORT_EVERY_S = 0.6


@dataclass(slots=True)
class _Van:
    name: str
    destination: str
    trip_url: str
    route: Route
    line: Line  # that is still to be driven
    is_parked: bool = False
    heard: set[str] = field(default_factory=set)

    @property
    def is_done(self) -> bool:
        return {"arrived", f"geofence.dwelled {self.destination}"} <= self.heard


def fleet_tour(root_url: str, listener: Listener) -> None:
    """Runs the fleet demo against a running service."""
    heading("1. The fleet stores its sites, and puts one geofence on them all")
    site_urls = {name: _store_site(root_url, name) for name in _SITES}
    call("POST", f"{root_url}/things/v1/geofences", {**_FENCE, "callback": listener.url})
    say(f"Sites: {', '.join(_SITES)}", f"POST {root_url}/things/v1/geofences", json.dumps(_FENCE))

    heading("2. Each van gets a trip that follows its tracker")
    vans = {name: _dispatch(root_url, name, site_urls, listener.url) for name in _ROUNDS}
    for van in vans.values():
        say(f"{van.name}, {' to '.join(_ROUNDS[van.name])}: {van.route.describe()}")

    first = vans["van1"]
    street, geometry = street_to_close(first.route)
    dispatcher = _Dispatcher(listener, vans)
    heading("3. The trackers report in OsmAnd's protocol, many times faster than life")
    for van in vans.values():
        _report(root_url, van, van.line[0])
    dispatcher.wait_until("the vans' first callbacks", lambda: all(van.heard for van in vans.values()))

    heading(f"4. An accident closes {street}, ahead of {first.name}")
    event = {"geometry": geometry, "properties": {"category": "accident", "effect": "closed"}}
    call("PUT", f"{root_url}/traffic/v1/events/demo-accident", {"type": "Feature", **event})
    dispatcher.wait_until("a detour", lambda: "re-routed" in first.heard)

    heading("5. The vans drive to their sites, and park")
    while driving := [van for van in vans.values() if not van.is_parked]:
        for van in driving:
            _report(root_url, van, _advance(van))
        dispatcher.listen(_REPORT_EVERY_S)
    dispatcher.wait_until("every van to arrive and dwell", lambda: all(van.is_done for van in vans.values()))
    click.echo("\nTo try it with your own trackers, run `waypost serve` and follow docs/guides/fleet.md.")


class _Dispatcher:
    """Prints each callback, and hands a van its new route."""

    def __init__(self, listener: Listener, vans: Mapping[str, _Van]) -> None:
        self._listener, self._vans, self._started_s = listener, vans, time.monotonic()

    def wait_until(self, awaited: str, has_come: Callable[[], bool]) -> None:
        deadline_s = time.monotonic() + PATIENCE_S
        while not has_come():
            if time.monotonic() > deadline_s:
                raise DemoFailed(f"waited {PATIENCE_S} s for {awaited}")
            self.listen(0.1)

    def listen(self, duration_s: float) -> None:
        until_s = time.monotonic() + duration_s
        while (left_s := until_s - time.monotonic()) > 0:
            try:
                body = json.loads(self._listener.bodies.get(timeout=left_s))
            except Empty:
                return
            if "notification" in body:
                self._hear_of_trip(body["notification"])
            else:
                van, site = self._vans[body["data"]["thing"]["uri"]], body["data"]["site"]
                van.heard.add(f"{body['type']} {site}")
                self._show(van, body["type"], site)

    def _hear_of_trip(self, notification: Mapping[str, Any]) -> None:
        van = self._vans[notification["callbackData"]]
        if notification.get("arrived"):
            van.heard.add("arrived")
            self._show(van, "trip", f"arrived at the {van.destination}")
        elif van.is_parked or (route := best_route(van.trip_url)).url == van.route.url:
            arrival = notification.get("arrivalTime")
            self._show(van, "trip", f"now due at {arrival[11:19]} UTC" if arrival else "changed")
        elif not route.closed:
            van.route, van.line = route, _line_of(route)
            van.heard.add("re-routed")
            self._show(van, "trip", f"re-routed, {route.distance_km:.2f} km to go")

    def _show(self, van: _Van, kind: str, news: str) -> None:
        click.echo(f"   {time.monotonic() - self._started_s:4.1f} s  {van.name}  {kind:<16}  {news}")


def _store_site(root_url: str, name: str) -> str:
    point = {"@type": "GeoJsonPoint", "geoJson": {"type": "Point", "coordinates": _SITES[name]}}
    site = {"id": name, "name": name.title(), "type": "stop", "place": [point]}
    return str(call("POST", f"{root_url}/tmf-api/geographicSiteManagement/v4/geographicSite", site)["href"])


def _dispatch(root_url: str, name: str, site_urls: Mapping[str, str], notify_url: str) -> _Van:
    app_url, (origin, destination) = f"{root_url}/1/dynnav/demo", _ROUNDS[name]
    trip = {
        "originWGS84": {"WGS84": {"latitude": _SITES[origin].lat, "longitude": _SITES[origin].lon}},
        "destinationLink": {"rel": "GeographicSite", "href": site_urls[destination]},
        "calculateRoute": True,
    }
    trip_url = call("POST", f"{app_url}/trips", {"trip": trip})["trip"]["resourceURL"]
    subscription = {
        "callbackReference": {"notifyURL": notify_url, "callbackData": name},
        "link": [{"rel": "Trip", "href": trip_url}],
        "deviceLocationURI": f"thing:device/{name}",
        "arrivalChange": 2,
    }
    call("POST", f"{app_url}/subscriptions", {"subscription": subscription})
    route = best_route(trip_url)
    return _Van(name, destination, trip_url, route, _line_of(route))


def _line_of(route: Route) -> Line:
    features = call("GET", route.url, accept="application/geo+json")["features"]
    return tuple(Position(*point) for feature in features for point in feature["geometry"]["coordinates"])


def _advance(van: _Van) -> Position:
    if (length_m := measure.length_m(van.line)) <= _STRIDE_M:
        van.is_parked = True
        return van.line[-1]
    van.line = measure.cut(van.line, _STRIDE_M, length_m)
    return van.line[0]


def _report(root_url: str, van: _Van, position: Position) -> None:
    query = urlencode({"id": van.name, "lat": position.lat, "lon": position.lon, "accuracy": 5})
    call("POST", f"{root_url}/things/v1/osmand?{query}")
