"""Checking an open document against the attributes that the standard names. All others pass unchanged."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from chalicelib import times
from chalicelib.errors import Invalid
from chalicelib.places.model import Json

# Each attribute's type: str, datetime, another schema, or a list of one schema. "*" marks a required name.
type Schema = Mapping[str, Any]

MAX_TEXT_CHARS = 10_000
MAX_MEMBERS = 1_000


def texts(names: str) -> dict[str, Any]:
    """Returns a schema in which each of the names, separated by spaces, is text."""
    return dict.fromkeys(names.split(), str)


TYPED = texts("@type @baseType @schemaLocation")
REFERABLE = texts("id href name @referredType") | TYPED


def read(value: object, schema: Schema, path: str = "") -> Json:
    """Checks an object against a schema, and returns it with names trimmed and known nulls dropped.

    A number is accepted for text, and a single object for a list.
    """
    if not isinstance(value, dict):
        raise Invalid(path or "body", "must be an object")
    types = {name.rstrip("*"): kind for name, kind in schema.items()}
    document = {}
    for name, member in ((name.strip(), member) for name, member in value.items()):
        if name not in types:
            document[name] = member
        elif member is not None:
            document[name] = _read_member(member, types[name], at(path, name))
    for name in schema:
        if name.endswith("*") and document.get(name[:-1]) in (None, "", []):
            raise Invalid(at(path, name[:-1]), "is missing")
    return document


def without(document: Json, *names: str) -> Json:
    return {name: member for name, member in document.items() if name not in names}


def differs(a: Json, b: Json, *names: str) -> bool:
    """Whether two documents differ in any of these attributes."""
    return any(a.get(name) != b.get(name) for name in names)


def at(path: str, name: str) -> str:
    """Returns the path of an attribute, for error messages."""
    return f"{path}.{name}" if path else name


def read_text(value: object, path: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise Invalid(path, "must be text")
    if len(text := str(value)) > MAX_TEXT_CHARS:
        raise Invalid(path, f"has {len(text):,} characters; the limit is {MAX_TEXT_CHARS:,}")
    return text


def _read_member(value: object, kind: Any, path: str) -> Any:
    if kind is str:
        return read_text(value, path)
    if kind is datetime:
        text = read_text(value, path).strip()
        moment = times.read_time(text, path)
        return text if times.is_rfc3339(text) else times.write_time(moment)
    if not isinstance(kind, list):
        return read(value, kind, path)
    members = value if isinstance(value, list) else [value]
    if len(members) > MAX_MEMBERS:
        raise Invalid(path, f"has {len(members):,} members; the limit is {MAX_MEMBERS:,}")
    return [read(member, kind[0], f"{path}[{number}]") for number, member in enumerate(members)]
