"""Stored locations, and the rule that one in use cannot be deleted.

A site that takes up a location and a request that deletes it may run at once. Each leaves its mark before it
looks for the other's, so at least one of them sees the other: the site a pin in the index, the deletion a
time on the location.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace

from chalicelib import times
from chalicelib.errors import Conflict
from chalicelib.messaging.messages import LocationMoved
from chalicelib.places import codec
from chalicelib.places.model import (
    Location,
)
from chalicelib.places.records import Etags, Record, Repository, microseconds, users_partition
from chalicelib.store import index, items
from chalicelib.store.models import LONGEST_WRITE_S

_PIN = "pin"  # sorts before a site's lasting entry, so a query that misses the one finds the other


def _terms(record: Record) -> list[tuple[str, object]]:
    location = record.location
    class_name = f"GeoJson{(location.geojson or {})['type']}"
    return [
        ("name", location.attributes.get("name")),
        ("type", location.geometry_type),
        ("class", class_name),
    ]


LOCATIONS = Repository("geographicLocation", _terms, is_spatial=True)


def add(location_id: str | None, location: Location) -> Record:
    record = Record(location_id or items.new_id(), codec.encode_location(location), location.geojson)
    return LOCATIONS.create(record)


def edit(location_id: str, change: Callable[[Record], Location], etags: Etags) -> Record:
    def attempt() -> Record:
        stored = LOCATIONS.load(location_id, etags)
        location = change(stored.value)
        record = replace(stored.value, attributes=codec.encode_location(location), geojson=location.geojson)
        # Sites keep a copy of their location's shape, which the geometry worker renews.
        return LOCATIONS.save(
            stored, record, LocationMoved.QUEUES if record.geojson != stored.value.geojson else []
        )

    return items.retrying(attempt)


def delete(location_id: str, etags: Etags, sites: Repository) -> None:
    def attempt() -> None:
        stored = LOCATIONS.load(location_id, etags)
        _refuse_if_used(location_id, sites)
        marked = replace(stored.value, leaving_us=microseconds(times.now()))
        stored = items.save(LOCATIONS.kind, location_id, marked, stored)
        try:
            _refuse_if_used(location_id, sites)
        except Conflict:
            items.save(LOCATIONS.kind, location_id, replace(marked, leaving_us=0), stored)
            raise
        LOCATIONS.remove(stored)

    items.retrying(attempt)


def user_ids(location_id: str) -> list[str]:
    """Returns the ids of the sites that may use the location."""
    return [hit.key for hit in index.search([index.Range(users_partition(location_id))])]


@contextmanager
def pinned(location_ids: Collection[str], site_id: str) -> Iterator[dict[str, Record]]:
    """Yields those of the locations that exist. None of them can be deleted until the block ends."""
    now_us = microseconds(times.now())
    pins = index.write(
        site_id, [index.Entry(users_partition(each), _PIN, str(now_us)) for each in location_ids], ()
    )
    try:
        found = {item.key: item.value for item in items.get_many(LOCATIONS.kind, location_ids)}
        if any(_is_recent(location.leaving_us) for location in found.values()):
            raise items.Stale("A location of the site is being deleted")
        yield found
    finally:
        index.remove(site_id, pins)


def _refuse_if_used(location_id: str, sites: Repository) -> None:
    hits = index.search([index.Range(users_partition(location_id))])
    users = [hit.key for hit in hits if hit.sort == _PIN and _is_recent(int(hit.payload))]
    for start in range(0, len(hits), 25):
        if not users:
            found = items.get_many(sites.kind, (hit.key for hit in hits[start : start + 25]))
            users = [item.key for item in found if location_id in item.value.uses]
    if users:
        raise Conflict(f"Location {location_id!r} is used by site {users[0]!r}")


def _is_recent(moment_us: int) -> bool:
    """Whether the request that left a mark at this time may still be running."""
    return microseconds(times.now()) - moment_us < 2 * LONGEST_WRITE_S * 1e6
