"""Choosing one of a file's layers, and making rows of its features."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

from chalicelib.bulk.columns import Naming
from chalicelib.bulk.rows import MAX_COLUMNS, Row
from chalicelib.errors import Invalid, TooLarge, WaypostError

_MOST_NAMED = 20


class Feature(NamedTuple):
    attributes: dict[str, Any]
    geometry: Any  # as GeoJSON has it
    fault: str | None = None


def choose(names: Sequence[str], wanted: str | None, plural: str) -> str:
    """The layer that `--layer` names, or the only one."""
    listed = ", ".join(map(repr, names[:_MOST_NAMED])) or "none"
    if wanted is None:
        if len(names) > 1:
            raise WaypostError(f"Several {plural} hold data: {listed}. Choose one with --layer")
        return names[0]
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    raise Invalid("--layer", f"there is no {wanted!r}; the {plural} are: {listed}")


def feature_rows(features: Iterable[Feature], noun: str, crs: str | None, naming: Naming) -> Iterator[Row]:
    columns_of = cache(naming.columns)
    for number, (attributes, geometry, fault) in enumerate(features, 1):
        if len(attributes) > MAX_COLUMNS:
            raise TooLarge(f"A {noun} has {len(attributes):,} attributes; the limit is {MAX_COLUMNS:,}")
        columns = columns_of(tuple(name.strip() or "unnamed" for name in attributes))
        yield Row(f"{noun} {number}", columns, list(attributes.values()), fault, True, geometry, crs)
