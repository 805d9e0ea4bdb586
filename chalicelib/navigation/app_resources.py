"""Resources that belong to an app. The app's id is part of every key, so no other app can name one."""

import hashlib
from collections.abc import Callable
from datetime import datetime

from chalicelib.errors import NotFound
from chalicelib.store import index, items
from chalicelib.store.items import Item, ItemType
from chalicelib.store.outbox import OutboxMessage


def key_of(app_id: str, resource_id: str) -> str:
    return f"{app_id}/{resource_id}"


def list_entry(kind_name: str, app_id: str, resource_id: str, created_at: datetime) -> index.Entry:
    """The index entry that lists a resource among its app's, by time of creation."""
    sort = f"{int(created_at.timestamp() * 1e6):017}"
    return index.listed(f"{kind_name}#{app_id}", key_of(app_id, resource_id), sort)


def load[T](kind: ItemType[T], app_id: str, resource_id: str) -> Item[T]:
    if item := items.get(kind, key_of(app_id, resource_id)):
        return item
    raise NotFound(f"No {kind.name} {resource_id!r}")


def page[T](kind: ItemType[T], app_id: str, after: str | None, limit: int) -> tuple[list[T], str | None]:
    """The app's resources, oldest first, and the cursor of the next page."""
    keys, cursor = index.page(f"{kind.name}#{app_id}", after, limit)
    return [item.value for item in items.get_many(kind, keys)], cursor


def id_for(correlator: str | None) -> str:
    """A new resource's id: the same for the same client correlator, and random without one."""
    return hashlib.sha256(correlator.encode()).hexdigest()[:20] if correlator else items.new_id()


def create[T](
    kind: ItemType[T],
    app_id: str,
    correlator: str | None,
    make: Callable[[str], T],
    message: OutboxMessage | None = None,
) -> T:
    """Stores `make(id)`, or finds the resource that the same correlator made."""

    def attempt() -> T:
        resource_id = id_for(correlator)
        key = key_of(app_id, resource_id)
        if correlator and (first := items.get(kind, key)):
            return first.value
        return items.save(kind, key, make(resource_id), None, message).value

    return items.retrying(attempt)


def update[T](
    kind: ItemType[T],
    app_id: str,
    resource_id: str,
    change: Callable[[T], T],
    message_for: Callable[[T, T], OutboxMessage | None] = lambda before, after: None,
) -> T:
    """Applies `change` to a resource and stores the result, retrying if another write came first."""

    def attempt() -> T:
        item = load(kind, app_id, resource_id)
        changed = change(item.value)
        if changed != item.value:
            items.save(kind, item.key, changed, item, message_for(item.value, changed))
        return changed

    return items.retrying(attempt)


def delete[T](kind: ItemType[T], app_id: str, resource_id: str) -> None:
    items.retrying(lambda: items.delete(kind, load(kind, app_id, resource_id)))
