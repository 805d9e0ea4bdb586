"""The notifications that a change gives one hub."""

from chalicelib.documents.tmf.dialect import Dialect, Release
from chalicelib.documents.tmf.queries import read_query
from chalicelib.documents.tmf.resources import LOCATION, SITE, VALIDATION, Resource
from chalicelib.notify import deliveries
from chalicelib.places.hubs import Hub
from chalicelib.places.model import Json
from chalicelib.places.records import ATTRIBUTES, CREATED, STATUS, Record, moment_of
from chalicelib.times import write_time

DELETED = "deleted"

_V4 = {
    CREATED: "CreateEvent",
    ATTRIBUTES: "AttributeValueChangeEvent",
    STATUS: "StatusChangeEvent",
    DELETED: "DeleteEvent",
}
_R17 = {CREATED: "CreationNotification", ATTRIBUTES: "ChangeNotification", STATUS: "ChangeNotification"}


def events_for(hub: Hub, resource: Resource, record: Record) -> list[Json]:
    """Returns the events of the record's last change that pass the hub's query, in the hub's dialect."""
    if record.changed_us < hub.created_us:
        return []
    asked = hub.listening
    dialect = Dialect(asked.api, Release(asked.release), asked.base_url, asked.root_url)
    query = read_query(asked.query)
    # Only a site's calendar has been checked.
    if (query.open_at and resource is not SITE) or not query.in_place_and_open([record]):
        return []
    wanted = query.filters
    events = []
    for event_type in _event_types(resource, record, dialect):
        head = {
            "eventId": deliveries.id_for(resource.name, record.id, record.changed_us, event_type, hub.id),
            "eventTime": write_time(moment_of(record.changed_us)),
            "eventType": event_type,
        }
        # A filter may start at the event, at its payload or at the resource.
        searchable = resource.searchable(record, dialect) if wanted else {}
        payload = {resource.name: searchable}
        if all(each.holds(searchable | payload | head | {"event": payload}) for each in wanted):
            events.append(head | {"event": {resource.name: resource.document(record, dialect)}})
    return events


def _event_types(resource: Resource, record: Record, dialect: Dialect) -> list[str]:
    changes = record.change
    if resource is VALIDATION:  # the one event of TMF673
        endings = ["StateChangeEvent"] if STATUS in changes else []
    elif dialect.is_v4:
        if resource is not SITE and changes != [CREATED] and changes != [DELETED]:
            changes = [ATTRIBUTES if resource is LOCATION else STATUS]
        endings = [_V4[change] for change in changes]
    else:  # which has none for locations, and none for a deletion
        endings = [] if resource is LOCATION else [_R17[change] for change in changes if change in _R17]
    return [resource.title + ending for ending in dict.fromkeys(endings)]
