"""Short ways to write JSON Schema."""

from collections.abc import Iterable, Mapping
from typing import Any

type Schema = dict[str, Any]
type Content = dict[str, Schema]  # OpenAPI's media type objects, by media type

TEXT: Schema = {"type": "string"}
TIME: Schema = {"type": "string", "format": "date-time"}
NUMBER: Schema = {"type": "number"}
COUNT: Schema = {"type": "integer", "minimum": 0}
FLAG: Schema = {"type": "boolean"}
TEXT_OR_NULL: Schema = {"type": ["string", "null"]}


def record(members: Mapping[str, Schema], about: str | None = None, example: object = None) -> Schema:
    """An object's schema. A name that ends in "*" is required, and one that starts with "@" stays as it is.

    Generators give `type` and `@type` one name in code. So where both occur, the later is described by a
    pattern, and their clients keep it among the additional properties.
    """
    properties = {name.rstrip("*"): member for name, member in members.items()}
    clashing = [name for name in properties if name in ("type", "@type")][1:]
    patterns = {f"^{name}$": properties.pop(name) for name in clashing}
    schema: Schema = {"type": "object", "properties": properties}
    optional = {
        "patternProperties": patterns,
        "required": [name[:-1] for name in members if name.endswith("*")],
        "description": about,
        "examples": example and [example],
    }
    return schema | {name: value for name, value in optional.items() if value}


def ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def many(member: Schema) -> Schema:
    """The schema of an array of these members."""
    return {"type": "array", "items": member}


def one_of(names: Iterable[str]) -> Schema:
    """The schema of a string that is one of these names."""
    return {"type": "string", "enum": list(map(str, names))}


def between(low: float, high: float, kind: str = "number") -> Schema:
    return {"type": kind, "minimum": low, "maximum": high}


def told(schema: Schema, about: str) -> Schema:
    """The schema with a description."""
    return schema | {"description": about}


def ours(schema: Schema, about: str | None = None) -> Schema:
    """The schema marked read-only, for a member that only answers have."""
    return (told(schema, about) if about else schema) | {"readOnly": True}
