"""Finds things in a DATEX II element by name alone.

Versions, profiles and extensions disagree on namespaces and on wrappers, but seldom on what a name means.
Reading elements in place is also several times faster than copying them to dicts.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from lxml.etree import _Element

from chalicelib.parsing import local_name
from chalicelib.values import read_number

_XSI_TYPE = "{http://www.w3.org/2001/XMLSchema-instance}type"
_EXTENDED = ("_extended", "extendedG")
_MOST_TAGS = 4_096


class _LocalNames(dict[object, str]):
    """A cache of local names. It is asked about every element, for which even `lru_cache` is slow."""

    def __missing__(self, tag: object) -> str:
        if len(self) >= _MOST_TAGS:
            self.clear()
        name = self[tag] = local_name(tag)
        return name


_NAMES = _LocalNames()
name_of: Callable[[object], str] = _NAMES.__getitem__
_number = lru_cache(maxsize=256)(read_number)  # lanes, limits and indices take few values


class Part:
    """Some elements, by local name."""

    __slots__ = ("named",)

    def __init__(self, elements: Iterable[_Element]) -> None:
        named: dict[str, list[_Element]] = {}
        for element in elements:
            if (name := _NAMES[element.tag]) in named:
                named[name].append(element)
            else:
                named[name] = [element]
        self.named = named

    def all(self, name: str) -> Sequence[_Element]:
        return self.named.get(name, ())

    def text(self, name: str) -> str:
        """The first value of that name, or nothing."""
        if name in self.named:
            for element in self.named[name]:
                if text := text_of(element):
                    return text
        return ""

    def texts(self, name: str) -> list[str]:
        return list(filter(None, map(text_of, self.named[name]))) if name in self.named else []

    def number(self, name: str, most: float) -> float | None:
        """The first value of that name as a number. Raises Invalid if it is negative or above `most`."""
        text = self.text(name) if name in self.named else ""
        return _number(text[:200], name, 0, most) if text else None


def in_order(elements: list[_Element]) -> list[_Element]:
    """The elements sorted by their `index`, which outranks the order in the file."""
    if len(elements) < 2:
        return elements
    return sorted(
        elements, key=lambda element: read_number(element.get("index") or "0", "index", -1e18, 1e18)
    )


def within(element: _Element) -> Part:
    """An element and all its descendants, by local name."""
    return Part(element.iter())


def text_of(element: _Element) -> str:
    """An element's value. That of an extended enumeration is the extension's."""
    text = (element.text or "").strip()
    return element.get("_extendedValue", text) if text in _EXTENDED else text


def type_of(element: _Element) -> str:
    """The class, without a prefix: files that were written out again often leave it undeclared."""
    return (element.get(_XSI_TYPE) or element.get("type") or "").rpartition(":")[2].strip()


def is_true(text: str) -> bool:
    return text.lower() in ("true", "1")
