"""Addresses, sub-addresses and validations in the words of TMF673."""

from datetime import datetime
from typing import TYPE_CHECKING

from chalicelib.documents.tmf import attributes, location_documents, place_documents
from chalicelib.documents.tmf.attributes import TYPED, at, differs, texts, without
from chalicelib.documents.tmf.dialect import Dialect, id_in
from chalicelib.documents.wire import url_of
from chalicelib.errors import Invalid
from chalicelib.places import addresses, tasks
from chalicelib.places.addresses import SUB_ADDRESSES, GeographicAddress
from chalicelib.places.model import (
    Json,
    Location,
    Task,
)
from chalicelib.places.records import Record
from chalicelib.store.items import MAX_ID_BYTES

if TYPE_CHECKING:
    from chalicelib.places.validation_task import Verdict

SUBMITTED, WITH_ALTERNATIVES = "submittedGeographicAddress", "provideAlternative"
STATES = (tasks.ACCEPTED, tasks.IN_PROGRESS, tasks.DONE, tasks.TERMINATED)

_VALID, _ALTERNATIVES = "validGeographicAddress", "alternateGeographicAddress"
_RESULTS = ("validationResult", "validationDate", "reason", _VALID, _ALTERNATIVES)
_STORED_AS = {"state": "status", "validationDate": "time"}  # as every task has them
SUB_ADDRESS = place_documents.ADDRESS_ATTRIBUTES[SUB_ADDRESSES][0] | texts("subAddressType")
_ADDRESS = place_documents.ADDRESS_ATTRIBUTES | {SUB_ADDRESSES: [SUB_ADDRESS]}
_VALIDATION = TYPED | texts("state validationResult reason") | {"validationDate": datetime}
# The swagger allows a location no other `@type`, and requires one even of a reference.
_LOCATION_TYPES = [
    f"GeoJson{kind}" for kind in ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon")
]


def write(address: GeographicAddress, dialect: Dialect) -> Json:
    return _linked({"id": address.id} | _unlinked(address, dialect), dialect)


def read_validation(value: object, dialect: Dialect) -> Task:
    """Reads a new validation task. Any results that it comes with are left out."""
    return Task(_read_validation(without(attributes.read(value, {}), *_RESULTS, "state"), dialect))


def read_change(earlier: Task, before: Json, after: Json, dialect: Dialect) -> Task:
    """Returns the task after a patch of its written form.

    New inputs start it again, unless results come too.
    """
    stored, task = earlier.attributes, _read_validation(attributes.read(after, {}), dialect)
    if task.get("status") not in STATES:
        raise Invalid("state", f"must be one of: {', '.join(STATES)}")
    untouched = (name for name in (SUBMITTED, _VALID, _ALTERNATIVES) if not differs(before, after, name))
    task |= {name: stored[name] for name in untouched if name in stored}
    has_new_inputs = differs(stored, task, SUBMITTED, WITH_ALTERNATIVES)
    if has_new_inputs and not differs(before, after, "state", *_RESULTS):
        task["status"] = tasks.IN_PROGRESS
    return Task(without(task, "time", *_RESULTS) if task["status"] in tasks.OPEN else task)


def write_validation(record: Record, dialect: Dialect) -> Json:
    shown_as = {stored: name for name, stored in _STORED_AS.items()}
    task = {shown_as.get(name, name): member for name, member in record.task.attributes.items()}
    if _VALID in task:
        task[_VALID] = _linked(task[_VALID], dialect)
    if _ALTERNATIVES in task:
        task[_ALTERNATIVES] = [_linked(each, dialect) for each in task[_ALTERNATIVES]]
    return {"@type": "GeographicAddressValidation"} | task


def write_verdict(verdict: "Verdict", with_alternatives: bool) -> Json:
    """Returns a verdict as a task's attributes.

    It has no links, which depend on the root it is read under.
    """

    def stored(address: GeographicAddress) -> Json:
        location = place_documents.marked_as_the_maps(address.location or Location())
        typed = {"@type": "GeoJsonPoint"} | location.attributes
        return {
            "id": address.id,
            "@type": "GeographicAddress",
            **address.attributes,
            "geographicLocation": typed,
        }

    results: Json = {"validationResult": verdict.result.value}
    results |= {_VALID: stored(verdict.valid)} if verdict.valid else {"reason": verdict.reason}
    return results | ({_ALTERNATIVES: list(map(stored, verdict.alternatives))} if with_alternatives else {})


def submitted_in(task: Task) -> Json:
    """Returns the address to validate, with the id that its link gives."""
    address = task.attributes[SUBMITTED]
    return {
        "id": id_in(address.get("href", ""), addresses.NAME, addresses.MAX_ADDRESS_ID_BYTES) or "",
        **address,
    }


def _read_validation(given: Json, dialect: Dialect) -> Json:
    known = attributes.read({name: given.get(name) for name in _VALIDATION}, _VALIDATION)
    task = without(given, "id", "href", *_VALIDATION, *_STORED_AS.values(), _VALID, _ALTERNATIVES)
    task |= {_STORED_AS.get(name, name): member for name, member in known.items()}
    if task.get(SUBMITTED) is None:
        raise Invalid(SUBMITTED, "is missing")
    flag = str(task.get(WITH_ALTERNATIVES) or False).strip().lower()
    if flag not in ("true", "false"):
        raise Invalid(WITH_ALTERNATIVES, "must be true or false")
    task[WITH_ALTERNATIVES] = flag == "true"
    for name in (SUBMITTED, _VALID):
        if given.get(name) is not None:
            task[name] = _read_address(given[name], name, dialect)
    if given.get(_ALTERNATIVES) is not None:
        listed = attributes.read({_ALTERNATIVES: given[_ALTERNATIVES]}, {_ALTERNATIVES: [{}]})[_ALTERNATIVES]
        task[_ALTERNATIVES] = [
            _read_address(each, f"{_ALTERNATIVES}[{n}]", dialect) for n, each in enumerate(listed)
        ]
    return task


def _read_address(value: object, path: str, dialect: Dialect) -> Json:
    address = attributes.read(value, _ADDRESS, path)
    if (given := address.pop("geographicLocation", None)) not in (None, {}):
        field = at(path, "geographicLocation")
        if isinstance(given, dict) and not location_documents.has_geometry(given):
            location = Location(attributes.read(given, location_documents.ATTRIBUTES, field))
        else:
            location = location_documents.read_value(given, field)
        if not (written := _write_location(location, dialect)):
            raise Invalid(field, f"must be one of: {', '.join(_LOCATION_TYPES)}")
        address["geographicLocation"] = written
    return address


def _unlinked(address: GeographicAddress, dialect: Dialect) -> Json:
    document = without(address.attributes, "@referredType")
    if "@referredType" in address.attributes or not document.get("@type", "").strip():
        document["@type"] = "GeographicAddress"
    if location := address.location:
        location = place_documents.marked_as_the_maps(location) if address.is_located_by_map else location
        if written := _write_location(location, dialect):
            document["geographicLocation"] = written
    return document


def _write_location(location: Location, dialect: Dialect) -> Json | None:
    """Writes a location, or returns None for a shape that TMF673 has no type for."""
    written = location_documents.write(location, dialect)
    if written.get("@type") in _LOCATION_TYPES:
        return written
    return None if location.geojson else written | {"@type": _LOCATION_TYPES[0]}


def _linked(address: Json, dialect: Dialect) -> Json:
    """Adds links to an address and its sub-addresses, unless it is another system's."""
    if "href" in address or not addresses.has_our_form(address.get("id", "")):
        return address
    href = dialect.href(addresses.NAME, address["id"])
    document = {"id": address["id"], "href": href} | address
    if subs := address.get(SUB_ADDRESSES):
        document[SUB_ADDRESSES] = [
            _write_sub_address(sub, sub_id, href) for sub, sub_id in zip(subs, _ids_of(subs), strict=True)
        ]
    return document


def _write_sub_address(sub: Json, sub_id: str, address_href: str) -> Json:
    kind = sub.get("subAddressType") or sub.get("type")  # as R17.5 calls it
    links = {"id": sub_id, "href": url_of(address_href, SUB_ADDRESSES, sub_id)}
    named = {"subAddressType": str(kind)} if kind else {}
    return links | {"@type": "GeographicSubAddress"} | without(sub, *links, "type", "subAddressType") | named


def _ids_of(subs: list[Json]) -> list[str]:
    """Returns each sub-address's own id, or all their positions if the ids cannot tell them apart."""
    positions = [str(number) for number in range(1, len(subs) + 1)]
    ids = [sub.get("id", "").strip() or position for sub, position in zip(subs, positions, strict=True)]
    fit = all(each.strip(".") and each.isprintable() and len(each.encode()) <= MAX_ID_BYTES for each in ids)
    return ids if fit and len(set(ids)) == len(ids) else positions
