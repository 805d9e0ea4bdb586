"""What every API's documents share: media types, JSON encoding, URLs, ids and query parameters."""

import json
from collections.abc import Mapping, Sequence
from urllib.parse import quote

from chalicelib.errors import Invalid
from chalicelib.store.items import MAX_ID_BYTES
from chalicelib.values import read_number

type Parameters = Mapping[str, Sequence[str]]  # of a query string

MAX_BODY_BYTES = 5 * 2**20

JSON = "application/json"
XML = "application/xml"
GEOJSON = "application/geo+json"


def json_bytes(value: object) -> bytes:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), allow_nan=False).encode(
        errors="replace"
    )


def url_of(base_url: str, *segments: str) -> str:
    return "/".join([base_url, *(quote(segment, safe=":@") for segment in segments)])


def check_id(value: str, field: str) -> str:
    """Returns the id, or raises Invalid if it cannot be part of a stored key."""
    if not value.isprintable():
        raise Invalid(field, "has control characters")
    if len(value.encode()) > MAX_ID_BYTES:
        raise Invalid(field, f"is longer than the limit of {MAX_ID_BYTES} bytes")
    if field == "app_id" and "/" in value:  # it starts the keys of the app's items
        raise Invalid("appId", "must not contain a slash")
    return value


def parameter(parameters: Parameters, name: str) -> str | None:
    """Returns the one value of a query parameter, or None if it is absent or blank."""
    values = {value.strip() for value in parameters.get(name, ())} - {""}
    if len(values) > 1:
        raise Invalid(name, f"is given {len(values)} times; it may be given once")
    return values.pop() if values else None


def read_bbox(text: str) -> tuple[float, float, float, float]:
    sides = text.split(",")
    if len(sides) != 4:
        raise Invalid("bbox", "must be four numbers: west,south,east,north")
    west, south, east, north = (read_number(side, "bbox", -180, 180) for side in sides)
    return west, south, east, north
