"""The callback of a geofence event, and the filter by which a geofence picks its sites."""

from chalicelib import times
from chalicelib.documents.wire import JSON, json_bytes
from chalicelib.fleet.geofences import AreaKind, Geofence
from chalicelib.fleet.presence import Crossings, Event
from chalicelib.notify.deliveries import Callback
from chalicelib.places.model import Json
from chalicelib.places.records import Record


def write_callback(event: Event, fence: Geofence, crossed: Crossings) -> Callback:
    fix, terms = crossed.fix, fence.terms
    position = {"latitude": fix.position.lat, "longitude": fix.position.lon}
    data: Json = {
        "geofence": fence.id,
        "thing": {"type": crossed.thing.type, "uri": crossed.thing.uri},
        "position": position | ({} if fix.accuracy_m is None else {"accuracy": fix.accuracy_m}),
    }
    if terms.kind is AreaKind.SITES:
        data["site"] = event.zone.site_id
    elif terms.kind is not AreaKind.GEOMETRY:
        data[terms.kind] = terms.reference
    body = json_bytes({"type": event.type, "timestamp": times.write_time(event.time), "data": data})
    verb = event.type.removeprefix("geofence.").replace("dwelled", "dwelled at")
    place = data.get("site") or terms.name or terms.reference or "a geofence"
    summary = f"{crossed.thing.uri[:60]} {verb} {place[:60]}"
    return Callback(event.id, fence.endpoint, JSON, body, event.after, event.successor_id, summary)


def matches_site(fence: Geofence, site: Record) -> bool:
    """Whether a site passes the fence's filter, which may name the attributes of either release."""
    from chalicelib.documents.tmf.dialect import site_dialects
    from chalicelib.documents.tmf.queries import read_query
    from chalicelib.documents.tmf.resources import SITE

    query = read_query(fence.terms.reference)
    if not query.in_place_and_open([site]):
        return False
    documents = [SITE.searchable(site, each) for each in site_dialects(fence.base_url) if query.filters]
    return all(each.holds(documents) for each in query.filters)
