"""Hubs: listeners to the changes of one API."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from chalicelib import times
from chalicelib.access import keys, scopes
from chalicelib.access.callers import Caller
from chalicelib.errors import Conflict, NotFound, NotPermitted, Unauthenticated
from chalicelib.notify import deliveries
from chalicelib.notify.deliveries import Endpoint
from chalicelib.places.records import microseconds
from chalicelib.store import index, items
from chalicelib.store.aws import in_parallel
from chalicelib.store.items import ItemType, dataclass_codec

MAX_HUBS = 1_000  # of one key in one API, not counting disabled ones

_APIS = ("location", "site", "address")
_NO_KEY = "open"


@dataclass(frozen=True, slots=True)
class HubRequest:
    """A hub's callback and query, and the API root that it was created under."""

    api: str  # "location", "site" or "address"
    release: str
    base_url: str
    root_url: str
    callback: str
    query: str | None


@dataclass(frozen=True, slots=True)
class Hub:
    id: str
    listening: HubRequest
    created_us: int
    secret: str = field(repr=False)
    disabled: bool = False  # its receiver answered 410
    key_id: str | None = None  # of the key that made it; None where the service was open

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(HUB.name, self.id, self.listening.callback, self.secret)


def _partition(api: str, disabled: bool = False) -> str:
    return f"disabled-hubs#{api}" if disabled else f"hubs#{api}"


def _entries(hub: Hub) -> list[index.Entry]:
    """Returns the hub's one index entry.

    It sorts by key, so it serves both the fan-out and the key's list.
    """
    return [index.Entry(_partition(hub.listening.api, hub.disabled), hub.key_id or _NO_KEY)]


HUB: ItemType[Hub] = ItemType("hub", dataclass_codec(Hub), _entries, counted=True)


def create(listening: HubRequest, caller: Caller) -> Hub:
    """Creates a hub. Its id derives from the request, so a second equal request is a conflict."""
    same = listening.root_url.removeprefix(listening.base_url), listening.callback, listening.query
    hub_id = hashlib.sha256(repr((*same, caller.key_id)).encode()).hexdigest()[:20]

    def attempt() -> Hub:
        stored = items.get(HUB, hub_id)
        if stored and not stored.value.disabled:
            raise Conflict(f"callback: hub {hub_id!r} already has this callback and query")
        if _is_at_limit(listening.api, caller.key_id):
            raise NotPermitted(f"This key has its limit of {MAX_HUBS:,} hubs in this API; delete one first")
        hub = Hub(hub_id, listening, microseconds(times.now()), deliveries.new_secret(), key_id=caller.key_id)
        return items.save(HUB, hub_id, hub, stored).value

    made = items.retrying(attempt)
    # The caller's key may have come from the cache, after the worker had removed its other hubs.
    if caller.key_id and not keys.find(caller.key_id):
        _remove(hub_id)
        raise Unauthenticated("The key has been revoked")
    return made


def load(api: str, hub_id: str, caller: Caller) -> items.Item[Hub]:
    stored = items.get(HUB, hub_id)
    if stored is None or stored.value.listening.api != api:
        raise NotFound(f"No hub with id {hub_id!r}")
    if stored.value.key_id != caller.key_id:
        caller.require(scopes.ADMIN, to="reach another key's hub")
    return stored


def delete(api: str, hub_id: str, caller: Caller) -> None:
    items.retrying(lambda: items.delete(HUB, load(api, hub_id, caller)))


def ids_of(api: str, key_id: str | None) -> list[str]:
    """Returns the sorted ids of the key's hubs in the API, disabled ones included."""
    owned, unsorted = _indexed(key_id, _partition(api), _partition(api, disabled=True))
    return sorted(owned.union(hub.id for hub in find_many(unsorted) if hub.key_id == key_id))


def find_many(hub_ids: Iterable[str]) -> list[Hub]:
    """Returns the hubs in order of id. A damaged one is left out, so that it silences no other."""
    rows = items.read_rows(HUB, set(hub_ids))
    return [item.value for item in items.readable(HUB, (rows[hub_id] for hub_id in sorted(rows)))]


def remove_revoked(key_id: str, most: int) -> bool:
    """Removes up to `most` hubs of the key, unless it is in use again. Says whether more may be left."""
    if keys.find(key_id):
        return False
    found = find_many(hub_id for api in _APIS for hub_id in ids_of(api, key_id))
    in_parallel(_remove, (hub.id for hub in found[:most]))
    return len(found) > most


def ids_page(api: str, after: str | None, limit: int) -> tuple[list[str], str | None]:
    """Returns the ids of the API's next hubs, and a cursor if more follow."""
    hits, cursor = index.partition_page(_partition(api), after, limit)
    return [hit.key for hit in hits], cursor


def listeners(hub_ids: Iterable[str], scope: str) -> list[Hub]:
    """Returns the enabled hubs whose key has the scope. A damaged hub raises, so its callback is not lost."""
    found = [item.value for item in items.get_many(HUB, hub_ids)]
    owners = keys.find_many(hub.key_id for hub in found if hub.key_id)
    allowed = {None, *(key.id for key in owners.values() if scopes.covers(key.scopes, scope))}
    return [hub for hub in found if hub.key_id in allowed and not hub.disabled]


def listening_to(api: str, scope: str) -> list[Hub]:
    """Returns all the API's listeners. There may be any number, so workers use `ids_page`."""
    return listeners((hit.key for hit in index.search([index.Range(_partition(api))])), scope)


def endpoint_now(endpoint: Endpoint) -> Endpoint | None:
    """Returns the hub's endpoint, or None if it is no longer to be called."""
    item = items.get(HUB, endpoint.key)
    if item is None or (hub := item.value).disabled or (hub.key_id and not keys.find_cached(hub.key_id)):
        return None
    return hub.endpoint


def disable(endpoint: Endpoint) -> None:
    def attempt() -> None:
        item = items.get(HUB, endpoint.key)
        if item and item.value.endpoint == endpoint:
            items.save(HUB, item.key, replace(item.value, disabled=True), item)

    items.retrying(attempt)


def _remove(hub_id: str) -> None:
    def attempt() -> None:
        if item := items.get(HUB, hub_id):
            items.delete(HUB, item)

    items.retrying(attempt)


def _is_at_limit(api: str, key_id: str | None) -> bool:
    """Entries may be stale, so the hubs themselves are counted before a key is refused."""
    candidates = set.union(*_indexed(key_id, _partition(api)))
    if len(candidates) < MAX_HUBS:
        return False
    return sum(hub.key_id == key_id and not hub.disabled for hub in find_many(candidates)) >= MAX_HUBS


def _indexed(key_id: str | None, *partitions: str) -> tuple[set[str], set[str]]:
    """The ids of the key's hubs, and of those whose entries name no key.

    Release 0.1.0 wrote the latter, and allowed no more than 1,000 of them in an API.
    """
    prefixes = f"{key_id or _NO_KEY}#", "#"
    hits = index.search(index.Range(partition, prefix) for partition in partitions for prefix in prefixes)
    return {hit.key for hit in hits if hit.sort}, {hit.key for hit in hits if not hit.sort}
