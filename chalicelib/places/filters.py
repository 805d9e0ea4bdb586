"""TM Forum's filters, sort orders and field selection, over JSON documents."""

import operator
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from chalicelib import times
from chalicelib.errors import Invalid

MAX_FILTERS = 20
MAX_VALUES = 25

_ORDERINGS: Mapping[str, Callable[[Any, Any], bool]] = {
    "gt": operator.gt,
    "gte": operator.ge,
    "lt": operator.lt,
    "lte": operator.le,
}
_SIGNS = {">": "gt", ">=": "gte", "<": "lt", "<=": "lte", "!=": "ne"}
_SIGNED = re.compile(r"([^<>!=]+)([<>]=?|!=)(.*)", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,2})?", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_SORTED_CHARS = 200  # keeps a cursor short

type AttributePath = tuple[str, ...]
type Rank = tuple[int, float | str]


@dataclass(frozen=True, slots=True)
class Filter:
    """A condition that holds if any value at the path matches any of `values`."""

    path: AttributePath
    operator: str
    values: tuple[str, ...]

    def holds(self, document: object) -> bool:
        found = list(values_at(document, self.path))
        if self.operator in _ORDERINGS:
            pairs = ((rank(own), rank(wanted)) for own in found for wanted in self.values)
            return any(a[0] == b[0] and _ORDERINGS[self.operator](a, b) for a, b in pairs)
        return any(_equal(own, wanted) for own in found for wanted in self.values) != (self.operator == "ne")


def read_filters(parameters: Mapping[str, Sequence[str]]) -> list[Filter]:
    if len(parameters) > MAX_FILTERS:
        raise Invalid("query", f"has {len(parameters)} filters; the limit is {MAX_FILTERS}")
    filters = []
    for name, texts in _spelt_out(parameters).items():
        path = tuple(part.strip() for part in name.split("."))
        has_operator = len(path) > 1 and path[-1] in (*_ORDERINGS, "eq", "ne")
        values = tuple(dict.fromkeys(value for text in texts for value in _alternatives(text)))
        if len(values) > MAX_VALUES + len(texts):
            raise Invalid(name, f"has more than the limit of {MAX_VALUES} values")
        filters.append(Filter(path[:-1], path[-1], values) if has_operator else Filter(path, "eq", values))
    return filters


def values_at(document: object, path: AttributePath) -> Iterator[Any]:
    """Yields every plain value at the path, looking into each list on the way."""
    if isinstance(document, list):
        for member in document:
            yield from values_at(member, path)
    elif not path:
        if isinstance(document, str | int | float):
            yield document
    elif isinstance(document, dict):
        yield from values_at(document.get(path[0]), path[1:])


def rank(value: str | float) -> Rank:
    """Returns a value's sort key.

    Numbers compare as numbers and times as times, also when written as text.
    """
    text = _text(value).strip()
    if _NUMBER.fullmatch(text):
        return 0, float(text)
    if _DATE.match(text):
        try:
            return 1, times.read_time(text, "").timestamp()
        except Invalid:
            pass
    return 2, text[:_SORTED_CHARS].casefold()


def ordered[T](documents: Iterable[T], sort: Sequence[tuple[AttributePath, bool]]) -> list[T]:
    """Sorts by each path, descending if its flag says so. Documents that lack it come last either way."""
    result = list(documents)
    for path, is_descending in reversed(sort):
        ranked = [(min(map(rank, values_at(each, path)), default=()), each) for each in result]
        ranked.sort(key=lambda pair: pair[0], reverse=is_descending)
        result = [each for _, each in sorted(ranked, key=lambda pair: not pair[0])]
    return result


def selected(document: Any, paths: Iterable[AttributePath]) -> Any:
    """Returns only the parts of the document that the paths name."""
    paths = list(paths)
    if () in paths:
        return document
    if isinstance(document, list):
        return [selected(member, paths) for member in document]
    if not isinstance(document, dict):
        return document
    below = {name: [path[1:] for path in paths if path[0] == name] for name in document}
    return {name: selected(document[name], inner) for name, inner in below.items() if inner}


def _spelt_out(parameters: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """Expands TM Forum's short forms: `floors>2` for `floors.gt=2`, and `a=1;a=2` for `a=1&a=2`."""
    plain = defaultdict(list)
    for name, texts in parameters.items():
        for text in texts:
            if signed := _SIGNED.fullmatch(f"{name}={text}" if text else name):
                plain[f"{signed[1]}.{_SIGNS[signed[2]]}"].append(signed[3])
            else:
                plain[name].append(text.replace(f";{name}=", ","))
    return plain


def _alternatives(text: str) -> list[str]:
    """Splits a value at commas, which mean OR. A name may hold a comma, so the whole text counts too."""
    parts = [text, *text.split(",")] if "," in text and not re.fullmatch(r'\s*"[^"]*"\s*', text) else [text]
    return [
        re.sub(r"""^(["'])(.*)\1$""", r"\2", part.strip()) for part in parts if part.strip() or part is text
    ]


def _equal(own: str | float, wanted: str) -> bool:
    return _text(own).strip() == wanted or (not isinstance(own, str) and rank(own) == rank(wanted))


def _text(value: str | float) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
