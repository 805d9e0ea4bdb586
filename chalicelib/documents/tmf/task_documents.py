"""The two kinds of task in either release's words.

R17.5's swagger requires a task's inputs and results from the start, so those not yet known are empty.
"""

from typing import Any

from chalicelib.documents.tmf import attributes, location_documents
from chalicelib.documents.tmf.attributes import TYPED, texts, without
from chalicelib.documents.tmf.dialect import Dialect
from chalicelib.places.model import (
    Json,
    Location,
    Task,
)
from chalicelib.places.records import Record, moment_of
from chalicelib.times import write_time
from chalicelib.values import read_number

_RESULTS = ("id", "href", "status", "time", "reason", "distance", "relation", "intersection")
_INPUT_NAMES = ("location", "geographicLocation", "locationA", "locationB")
_ECHOED_CHARS = 20_000  # a larger geometry is not repeated in the task


def read_relation(value: object, dialect: Dialect) -> tuple[Task, str | None]:
    """Returns a relation task, and the reason to reject it, if there is one."""
    task = without(attributes.read(value, TYPED), *_RESULTS)
    given = _given_locations(task)
    inputs = [
        location_documents.read_reference_or_value(_as_object(each), path, dialect, trust_any_host=True)
        for path, each in given[:2]
        if each not in ({}, "")
    ]
    lack = None if len(inputs) == len(given) == 2 else "location: exactly two locations are needed"
    return Task(without(task, *_INPUT_NAMES), tuple(inputs), has_named_inputs="locationA" in task), lack


def write_relation(record: Record, dialect: Dialect) -> Json:
    task = record.task
    a, b = [*(_write_input(each, dialect) for each in task.inputs or ()), {}, {}][:2]
    return {
        "time": write_time(moment_of(record.created_us)),
        "distance": "",
        **task.attributes,
        "geographicLocation": [a, b],
        **({"locationA": a, "locationB": b} if task.has_named_inputs else {"location": [a, b]}),
        "intersection": [
            location_documents.write(part, dialect, in_full=True) for part in task.intersection or ()
        ],
    }


def read_locating(value: object, dialect: Dialect) -> tuple[Task, str | None]:
    """Returns a locating task, and the reason to reject it, if there is one."""
    schema = TYPED | texts("requestedAccuracy") | {"thing": texts("type uri")}
    task = without(attributes.read(value, schema), *_RESULTS, "geographicLocation")
    if accuracy := task.pop("requestedAccuracy", "").strip():
        task["requestedAccuracy"] = read_number(accuracy, "requestedAccuracy", 0, 1e8)
    task["thing"] = {"type": "", "uri": ""} | task.get("thing", {})
    missing = [name for name in ("type", "uri") if not task["thing"][name].strip()]
    return Task(task), f"thing: its {' and '.join(missing)} must be given" if missing else None


def write_locating(record: Record, dialect: Dialect) -> Json:
    task = dict(record.task.attributes)
    if found := record.task.result:
        task["geographicLocation"] = location_documents.write(found, dialect, in_full=True)
    return task


def _given_locations(task: Json) -> list[tuple[str, Any]]:
    if pair := [(name, task[name]) for name in ("locationA", "locationB") if task.get(name) is not None]:
        return pair
    name = "location" if task.get("location") else "geographicLocation"
    listed = task.get(name) or []
    return [
        (f"{name}[{number}]", each)
        for number, each in enumerate(listed if isinstance(listed, list) else [listed])
    ]


def _as_object(location: object) -> object:
    return {"href" if "/" in str(location) else "id": location} if type(location) in (str, int) else location


def _write_input(location: Location, dialect: Dialect) -> Json:
    given = location.attributes
    if stored := location.stored:
        return {"id": stored.id, "href": dialect.href("geographicLocation", stored.id)} | given
    if len(repr(location.geojson)) > _ECHOED_CHARS:
        return {name: given[name] for name in ("id", "href", "name") if name in given}
    return location_documents.write(location, dialect)
