"""The work of a retrieveGeographicLocation task. It never invents a position."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from urllib.parse import quote, unquote

from chalicelib import settings, times
from chalicelib.errors import Unavailable
from chalicelib.fleet import things
from chalicelib.fleet.things import Thing
from chalicelib.geo.geojson import write_geometry
from chalicelib.geo.shape import Shape
from chalicelib.locating.camara import Provider
from chalicelib.locating.fix import Located, NoFix
from chalicelib.net.client import Client
from chalicelib.notify import concurrency
from chalicelib.places import sites, tasks
from chalicelib.places.model import (
    Location,
    Task,
)
from chalicelib.places.sites import SITES
from chalicelib.store.items import MAX_ID_BYTES

# With a provider to ask, an older report is only a fall-back.
_FRESH = timedelta(minutes=10)


class ProviderBusy(Unavailable):
    """The provider already holds its share of the workers, which is half."""


def work(task: Task, client: Client) -> Task:
    """Returns the task with the thing's location, or with the reason why there is none."""
    named, wanted_m = task.attributes["thing"], task.attributes.get("requestedAccuracy")
    thing = Thing(named["type"].strip(), named["uri"].strip())
    try:
        location = _site_location(thing) or _device_location(thing, wanted_m, client)
    except NoFix as error:
        if not error.not_found:
            raise
        return tasks.with_attributes(task, {"reason": error.reason})
    if not _is_within(location, wanted_m):
        best_m = _accuracy_m(location)
        reason = f"The best accuracy is {best_m:.10g} m, not the {wanted_m:g} m requested"
        return tasks.with_attributes(task, {"reason": reason})
    return replace(task, result=location)


def _site_location(thing: Thing) -> Location | None:
    """Returns the location of the site that the thing names, or None if it names no site."""
    *above, last = thing.uri.partition("?")[0].rstrip("/").split("/")
    is_link = "".join(above[-1:]).casefold() == SITES.name.casefold()
    if thing.type.casefold() not in ("site", "geographicsite") and not is_link:
        return None
    # An id may hold a slash or a question mark.
    site_id = unquote(last) if is_link or re.match(r"/|https?://", thing.uri) else thing.uri
    site = SITES.find(site_id) if 0 < len(site_id.encode()) <= MAX_ID_BYTES else None
    if site is None:
        raise NoFix(f"There is no site {site_id!r}", not_found=True)
    if (location := sites.current_location(site)) is None:
        raise NoFix(
            f"Site {site_id!r} has no location, and the map does not have its address", not_found=True
        )
    return replace(location, attributes={"name": site.attributes.get("name", site.id)} | location.attributes)


def _device_location(thing: Thing, wanted_m: float | None, client: Client) -> Location:
    provider = Provider.from_settings()
    seen = things.last_fix(thing)
    reported = _location(thing, Shape(points=(seen.position,)), seen.accuracy_m, seen.time) if seen else None
    if (
        seen
        and reported
        and (not provider or (times.now() - seen.time < _FRESH and _is_within(reported, wanted_m)))
    ):
        return reported
    if provider is None:
        raise NoFix(
            "No position has been reported for this thing, and there is no provider to ask", not_found=True
        )
    try:
        located = _ask(provider, thing, client)
    except NoFix:
        if reported:
            return reported
        raise
    fix = located.fix
    provided = _location(thing, located.shape or Shape(points=(fix.position,)), fix.accuracy_m, fix.time)
    is_outdone = seen and fix.time and fix.time < seen.time
    return reported if reported and is_outdone and _is_within(reported, wanted_m) else provided


def _ask(provider: Provider, thing: Thing, client: Client) -> Located:
    # Each device counts as a URL of its own, so that look-ups of one leave room for the others.
    url = f"{provider.api_url}/{quote(thing.device_uri[:100], safe='', errors='replace')}"
    with concurrency.permit(url, "provider#", max(1, settings.geometry_concurrency() // 2)) as has_room:
        if not has_room:
            raise ProviderBusy("The provider has not yet answered earlier requests")
        return provider.retrieve(thing.device_uri, None, client)


def _location(thing: Thing, shape: Shape, accuracy_m: float | None, time: datetime | None) -> Location:
    accuracy = "" if accuracy_m is None else f"{round(accuracy_m, 3):.10g}"
    location = {"name": thing.uri, "accuracy": accuracy, "geoJson": write_geometry(shape)}
    return Location(location | ({"time": times.write_time(time)} if time else {}))


def _is_within(location: Location, wanted_m: float | None) -> bool:
    """Whether the location is accurate enough. One that states no accuracy always is."""
    return not wanted_m or _accuracy_m(location) <= wanted_m


def _accuracy_m(location: Location) -> float:
    """Returns the worst accuracy stated: TMF675 has it on the location, the prose of TMF674 on each point."""
    given = location.attributes
    points = given.get("geometry") or given.get("geographicPoint") or ()
    worst_m = 0.0
    for each in (given, *points):
        with suppress(ValueError):
            worst_m = max(worst_m, float(each.get("accuracy", "").strip().removesuffix("m")))
    return worst_m
