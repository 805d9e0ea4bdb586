"""Reading GeoJSON: a collection, a feature, a bare geometry, or a list or sequence of them."""

import json
import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from chalicelib.bulk.columns import Column, Naming, Role
from chalicelib.bulk.rows import Row
from chalicelib.errors import WaypostError

_START = re.compile(r"[^\s\x1e]")
_MEMBERS = ("type", "id", "geometry", "properties", "bbox", "crs")
_FEATURE_ID = "featureId"


def is_json(text: str) -> bool:
    """Whether the text starts as JSON, and not as a table whose title has a bracket.

    JSON after a comment counts, so that its fault is named.
    """
    return bool(
        re.match(r"""(?:[\s\x1e]|(?://|/\*|#|```).*)*+(?:\{\s*+(?:["'}/]|$)|\[\s*+(?:[{\[\]]|$))""", text)
    )


def read_features(text: str, naming: Naming) -> Iterator[Row]:
    columns_of = cache(naming.columns)
    for number, (feature, crs) in enumerate(_features(text), 1):
        label = f"feature {number}"
        try:
            yield _row(label, feature, crs, columns_of)
        except WaypostError as error:
            yield Row(label, (), (), str(error), is_feature=True)


def _features(text: str) -> Iterator[tuple[Any, str | None]]:
    for document in _documents(text):
        match document:
            case {"features": list(members)}:
                crs = _crs_of(document)
                yield from ((member, crs) for member in members)
            case list():
                yield from ((member, None) for member in document)
            case {"type": "Feature"} | {"coordinates": _}:
                yield document, None
            case _:
                raise WaypostError("The file is JSON, but not GeoJSON: it has no list of features")


def _documents(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(strict=False), 0
    while start := _START.search(text, at):
        try:
            document, at = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise WaypostError(
                f"The file is not well-formed JSON: {error.msg.removesuffix(' at')} "
                f"at line {error.lineno}, column {error.colno}"
            ) from None
        except (RecursionError, ValueError):
            raise WaypostError("The file's JSON is nested too deeply, or has an endless number") from None
        yield document


def _crs_of(member: Any) -> str | None:
    match member.get("crs") if isinstance(member, dict) else None:
        case None:
            return None
        case str(name) | {"properties": {"name": str(name)}}:
            return name
        case {"properties": {"code": int() | str() as code}}:
            return f"EPSG:{code}"
    raise WaypostError("The GeoJSON's crs does not name a system, such as EPSG:3067")


def _row(
    label: str, feature: Any, crs: str | None, columns_of: Callable[[tuple[str, ...]], list[Column]]
) -> Row:
    if isinstance(feature, dict) and "coordinates" in feature and "geometry" not in feature:
        feature = {"geometry": feature}
    if not isinstance(feature, dict) or not feature.keys() & {"geometry", "properties"}:
        raise WaypostError("is not a GeoJSON feature")
    if not isinstance(properties := feature.get("properties") or {}, dict):
        raise WaypostError("properties: must be an object")
    members = [*properties.items(), *((name, each) for name, each in feature.items() if name not in _MEMBERS)]
    headings = tuple(name.strip() or "unnamed" for name, _ in members)
    values = [value for _, value in members]
    if (own_id := feature.get("id")) is not None:
        at = next((n for n, column in enumerate(columns_of(headings)) if column.role is Role.ID), None)
        if at is not None and values[at] in (None, ""):
            values[at] = own_id
        elif at is None or str(values[at]) != str(own_id):
            headings, values = (*headings, "id" if at is None else _FEATURE_ID), [*values, own_id]
    geometry = feature.get("geometry")
    crs = _crs_of(geometry) or _crs_of(feature) or crs
    return Row(label, columns_of(headings), values, is_feature=True, geometry=geometry, crs=crs)
