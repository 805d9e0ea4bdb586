"""Turns a change of a TM Forum resource into deliveries to its hubs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from chalicelib.documents.tmf.events import DELETED, events_for
from chalicelib.documents.tmf.resources import Resource
from chalicelib.documents.wire import JSON, json_bytes
from chalicelib.messaging import fan_out, relay
from chalicelib.messaging.messages import ResourceChanged
from chalicelib.notify import deliveries
from chalicelib.notify.deliveries import Callback, Predecessor
from chalicelib.places import hubs
from chalicelib.places.records import Record, moment_of


def announce_to_hubs(resource: Resource, message: ResourceChanged) -> None:
    fan_out.run(message, partial(hubs.ids_page, resource.api), partial(_notify, resource, message))


def _notify(resource: Resource, message: ResourceChanged, hub_ids: Sequence[str]) -> None:
    if not (listeners := hubs.listeners(hub_ids, resource.read_scope)):
        return
    before, after = relay.before_and_after(resource.repository.kind, message)
    if after is None:
        assert before is not None
        after = replace(before, changed_us=message.version, change=[DELETED])
    deliveries.enqueue_all([each for hub in listeners for each in _callbacks(hub, resource, before, after)])


def _callbacks(hub: hubs.Hub, resource: Resource, before: Record | None, after: Record) -> list[Callback]:
    """Returns a hub's callbacks. Each names the one before it for the same resource, to keep their order."""
    events = events_for(hub, resource, after)
    earlier = events_for(hub, resource, before) if before and events else []
    last = Predecessor(earlier[-1]["eventId"], moment_of(before.changed_us)) if before and earlier else None
    callbacks = []
    for event in events:
        callbacks.append(Callback(event["eventId"], hub.endpoint, JSON, json_bytes(event), last))
        last = Predecessor(event["eventId"], moment_of(after.changed_us))
    return callbacks
