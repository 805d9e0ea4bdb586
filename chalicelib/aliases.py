"""Names that a release offered, and that have since moved or been replaced. Waypost itself uses none of them.

Nothing here is imported until one of them is asked for.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from chalicelib.store.items import Item
    from chalicelib.store.kinds import Kind
    from chalicelib.traffic.live import Traffic
    from chalicelib.traffic.model import Event
    from chalicelib.traffic.picture import Picture

# By old module and name: the present module and name, all under `chalicelib`. The old module may be gone.
ALIASES: dict[str, dict[str, str]] = {
    "traffic.feeds.geometry": {
        "bearing": "traffic.feeds.direction:compass_bearing",
        "facing": "traffic.feeds.direction:facing",
    },
    "maps.remote.parts": {"Parts": "maps.parts:Parts", "in_bucket": "maps.parts:in_bucket"},
    "maps.remote.sheets": {
        "SHEET_INDEX": "maps.sheets:SHEET_INDEX",
        "Sheets": "maps.sheets:Sheets",
        "sheet_name": "maps.sheets:sheet_name",
    },
    "navigation.trips": {"LAYER": "navigation.trip_store:LAYER"},
    "store.mirror": {"Mirror": "aliases:Mirror"},
    "traffic.picture": {
        "current_picture": "aliases:current_picture",
        "mirror": "traffic:cache",
        "refresh_each": "aliases:refresh_each",
        "unended_events": "aliases:unended_events",
    },
}


class Mirror[T]:
    """Every item of a kind with shared partitions, or every event. It reads them all on each use."""

    def __init__(self, kind: Kind[T]) -> None:
        self._kind = kind
        self.forget()

    def forget(self) -> None:
        self._items: Mapping[str, Item[T]] = {}

    def current(self) -> Mapping[str, Item[T]]:
        from chalicelib.store import items
        from chalicelib.traffic import events

        if self._kind.name == events.EVENT.name:
            found = items.get_many(self._kind, (event.id for event in events.in_order()))
        else:
            found = list(items.readable(self._kind, items.shared_rows(self._kind)))
        if (fresh := {item.key: item for item in found}) != self._items:
            self._items = fresh
        return self._items


def current_picture() -> Picture:
    """Every event on the whole map. `LiveTraffic` reads only what is needed."""
    from chalicelib.maps.current import current_map
    from chalicelib.store.items import Item
    from chalicelib.traffic import events
    from chalicelib.traffic.picture import Picture

    return Picture(current_map(), {each.id: Item(each.id, each, 0, ()) for each in events.in_order()}, None)


def unended_events() -> list[Event]:
    from chalicelib.traffic import events

    return list(events.unended())


def refresh_each[T](kind: Kind[T], keys: Sequence[str], refresh: Callable[[Item[T], Picture], None]) -> None:
    from chalicelib.traffic.live import refresh_all

    def once(item: Item[T], _: Traffic) -> Item[T]:
        refresh(item, current_picture())
        return item

    refresh_all(kind, keys, once)


def install() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname.partition(".")[2] not in ALIASES or not fullname.startswith("chalicelib."):
            return None
        spec = PathFinder.find_spec(fullname, path) or ModuleSpec(fullname, None)
        spec.loader = _Loader(fullname, spec.origin or "")
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        vars(module)["__getattr__"] = partial(_resolve, module.__name__)


def _resolve(module: str, name: str) -> object:
    if (target := ALIASES[module.partition(".")[2]].get(name)) is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, _, attribute = target.partition(":")
    return getattr(__import__(f"chalicelib.{home}", fromlist=[attribute]), attribute)
