"""A stored TM Forum resource, and what all kinds of them have in common.

Reading a record loads no geometry library.
"""

import hashlib
import json
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING

from chalicelib import times
from chalicelib.errors import Conflict, NotFound, PreconditionFailed
from chalicelib.geo.geojson import read_geometry
from chalicelib.geo.shape import Shape
from chalicelib.maps.geocoder.spelling import key_of
from chalicelib.messaging.messages import ResourceChanged
from chalicelib.messaging.queues import Queue
from chalicelib.places import codec
from chalicelib.places.model import Json, Location, Site, Task
from chalicelib.store import index, items
from chalicelib.store.items import Item, ItemType
from chalicelib.store.outbox import Due, OutboxMessage

if TYPE_CHECKING:
    from chalicelib.store.spatial import Layer

type Etags = Collection[str] | None  # those that the client will accept; None accepts any

CREATED, STATUS, ATTRIBUTES = "created", "status", "attributes"
BY_NAME = "byName"  # the list of a kind's records in the order of their `name_key`


@dataclass(frozen=True)
class Record:
    """A resource as it is stored. `location`, `site` or `task` gives its typed value, by its kind."""

    id: str
    attributes: Json  # in the form that `places.codec` writes
    geojson: Json | None = None  # where it is, on WGS84
    uses: list[str] = field(default_factory=list)  # ids of the stored locations that it refers to
    created_us: int = 0  # microseconds since the epoch
    changed_us: int = 0  # when `attributes` last changed
    change: list[str] = field(default_factory=list)  # CREATED, or any of STATUS and ATTRIBUTES
    leaving_us: int = 0  # when a deletion that has not yet finished began

    @cached_property
    def location(self) -> Location:
        return codec.decode_location(self.attributes)

    @cached_property
    def site(self) -> Site:
        return codec.decode_site(self.attributes)

    @cached_property
    def task(self) -> Task:
        return codec.decode_task(self.attributes)

    @property
    def client_attributes(self) -> Json:
        """The attributes that a client sees, whatever the kind. A site's places are not among them."""
        return codec.unescape(self.attributes)

    @cached_property
    def shape(self) -> Shape | None:
        return read_geometry(self.geojson, "geoJson") if self.geojson else None

    @property
    def etag(self) -> str:
        return str(self.changed_us)

    @property
    def position_in_lists(self) -> str:
        return f"{self.created_us:017}"


class _Codec:
    def encode(self, value: Record) -> bytes:
        members = {name: getattr(value, name) for name in Record.__dataclass_fields__}
        return json.dumps(members, separators=(",", ":")).encode()

    def decode(self, data: bytes) -> Record:
        return Record(**json.loads(data))


@dataclass(frozen=True)
class Repository:
    """The store of one kind of record. `terms` gives the values by which each can be looked up."""

    name: str
    terms: Callable[[Record], Iterable[tuple[str, object]]]
    is_spatial: bool = False
    life: timedelta | None = None
    due: Callable[[Record], Due | None] = lambda _: None
    is_listed_by_name: bool = False

    @cached_property
    def kind(self) -> ItemType[Record]:
        return ItemType(self.name, _Codec(), self._entries, self.expiry, self.due, counted=True)

    @property
    def layer(self) -> "Layer":
        from chalicelib.store.spatial import Layer

        return Layer(self.name, finest_level=16)

    def list_name(self, term: str | None = None, value: str = "") -> str:
        """Returns the name of the index's list of all records, or of those whose term has this value."""
        return f"{self.name}#{term}#{hashlib.sha256(value.encode()).hexdigest()[:24]}" if term else self.name

    def place_of(self, packed: items.Packed[Record]) -> str:
        """Returns a record's position in the lists, without reading its body."""
        key, partition = packed.row.key, index.listed(self.list_name(), packed.row.key, "").partition
        return next(f"{entry.sort}#{key}" for entry in packed.entries if entry.partition == partition)

    def expiry(self, record: Record) -> datetime | None:
        return moment_of(record.created_us) + self.life if self.life else None

    def find(self, record_id: str) -> Record | None:
        item = items.get(self.kind, record_id)
        return item.value if item else None

    def load(self, record_id: str, etags: Etags = None) -> Item[Record]:
        item = items.get(self.kind, record_id)
        if item is None:
            raise NotFound(f"No {self.name} with id {record_id!r}")
        if etags is not None and item.value.etag not in etags:
            raise PreconditionFailed(f"The {self.name} has changed since the ETag in If-Match was given")
        return item

    def create(self, record: Record, also_for: Iterable[Queue] = ()) -> Record:
        now_us = microseconds(times.now())
        record = replace(record, created_us=now_us, changed_us=now_us, change=[CREATED])
        try:
            return items.save(self.kind, record.id, record, None, _message(also_for)).value
        except items.Stale:
            raise Conflict(f"id: a {self.name} with id {record.id!r} exists already") from None

    def save(self, stored: Item[Record], record: Record, also_for: Iterable[Queue] = ()) -> Record:
        """Saves a change, or raises Stale. Hubs hear of it only if an attribute has changed."""
        old, new = stored.value.attributes, record.attributes
        if record == stored.value:
            return record
        if old == new:
            return items.save(
                self.kind, stored.key, record, stored, OutboxMessage(list(also_for)) if also_for else None
            ).value
        differing = {name for name in old.keys() | new.keys() if old.get(name) != new.get(name)}
        change = [ATTRIBUTES] * bool(differing - {"status"}) + [STATUS] * ("status" in differing)
        changed_us = max(microseconds(times.now()), stored.value.changed_us + 1)
        record = replace(record, changed_us=changed_us, change=change)
        return items.save(self.kind, stored.key, record, stored, _message(also_for)).value

    def remove(self, stored: Item[Record], also_for: Iterable[Queue] = ()) -> None:
        items.delete(self.kind, stored, _message(also_for))

    def _entries(self, record: Record) -> set[index.Entry]:
        terms = (
            (term, value.strip()) for term, value in self.terms(record) if isinstance(value, str) and value
        )
        names = [self.list_name(), *(self.list_name(term, value) for term, value in terms)]
        entries = {index.listed(name, record.id, record.position_in_lists) for name in names}
        entries.update(index.Entry(users_partition(location_id), "use") for location_id in record.uses)
        if self.is_listed_by_name and (key := name_key(record.attributes.get("name"))):
            # The mark sorts after the "#" that ends a cursor, so a walk from a whole name includes that name.
            entries.add(index.listed(f"{self.name}#{BY_NAME}", record.id, f"{key}$"))
        if self.is_spatial and record.shape:
            from chalicelib.geo import planar
            from chalicelib.store import spatial

            entries |= spatial.entries(self.layer, record.id, planar.flatten(record.shape))
        return entries


def name_key(name: object) -> str:
    """Normalises a name, dropping case, accents and punctuation. Returns "" for what is not text."""
    return key_of(name[:200])[:100] if isinstance(name, str) else ""


def users_partition(location_id: str) -> str:
    """Returns the index partition that lists the sites which use a location."""
    return f"users#{location_id}"


def microseconds(moment: datetime) -> int:
    return int(moment.timestamp() * 1e6)


def moment_of(since_epoch_us: int) -> datetime:
    return datetime.fromtimestamp(since_epoch_us / 1e6, UTC)


def _message(also_for: Iterable[Queue]) -> OutboxMessage:
    return ResourceChanged().outbox([*ResourceChanged.QUEUES, *also_for])
