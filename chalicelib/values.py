"""Typed reading of a parsed JSON or XML tree, with errors that name the field."""

import re
from collections.abc import Iterable
from typing import Any

from chalicelib.errors import Invalid

TEXT = "$t"  # the member that holds an element's text when it also has attributes

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}


class Fields:
    """One object of a parsed tree, with lenient, typed access to its members.

    Names match in any case, scalars may be padded strings or native values, and one value may stand for a
    list of one. Null and blank members count as absent.
    """

    def __init__(self, value: object, path: str = "") -> None:
        if not isinstance(value, dict):
            raise Invalid(path or "body", f"must be an object with fields, not {_shown(value)}")
        self.path = path
        self.members: dict[str, Any] = {
            name.strip().casefold(): member for name, member in value.items() if not _blank(member)
        }

    def name(self, member: str) -> str:
        """A member's full path, for error messages."""
        return f"{self.path}.{member}" if self.path else member

    def has(self, name: str) -> bool:
        return name.casefold() in self.members

    def raw(self, name: str) -> Any:
        """A member's value as it was parsed. Raises Invalid if it is missing."""
        if not self.has(name):
            raise Invalid(self.name(name), "is missing")
        return self.members[name.casefold()]

    def child(self, name: str) -> "Fields":
        return Fields(self._one(name), self.name(name))

    def children(self, name: str, most: int = 1_000) -> list["Fields"]:
        members = self._all(name)
        if len(members) > most:
            raise Invalid(self.name(name), f"is given {len(members):,} times; the limit is {most:,}")
        return [Fields(member, f"{self.name(name)}[{n}]") for n, member in enumerate(members)]

    def text(self, name: str, most_chars: int = 2_048) -> str:
        return self._scalar(name, self._one(name), most_chars)

    def optional_text(self, name: str, most_chars: int = 2_048) -> str | None:
        return self.text(name, most_chars) if self.has(name) else None

    def wrapped_text(self, name: str, attribute: str) -> str:
        """Text given as `<name attribute="text"/>`, or simply as `<name>text</name>`."""
        is_wrapped = isinstance(self._one(name), dict) and not self.child(name).has(TEXT)
        return self.child(name).text(attribute) if is_wrapped else self.text(name)

    def texts(self, name: str, most_chars: int = 2_048) -> list[str]:
        return [self._scalar(name, member, most_chars) for member in self._all(name) if not _blank(member)]

    def choice(self, name: str, options: Iterable[str], default: str | None = None) -> str:
        """One of the lower-case `options`, written in any case."""
        text = self.text(name) if self.has(name) or default is None else default
        if text.casefold() not in (allowed := list(options)):
            raise Invalid(self.name(name), f"{_shown(text)} is not one of: {', '.join(allowed)}")
        return text.casefold()

    def number(self, name: str, low: float, high: float) -> float:
        return read_number(self.text(name), self.name(name), low, high)

    def integer(self, name: str, low: int, high: int) -> int:
        number = self.number(name, low, high)
        if not number.is_integer():
            raise Invalid(self.name(name), f"{number} is not a whole number")
        return int(number)

    def boolean(self, name: str, default: bool = False) -> bool:
        return _BOOLEANS[self.choice(name, _BOOLEANS)] if self.has(name) else default

    def _all(self, name: str) -> list[Any]:
        member = self.members.get(name.casefold(), [])
        return member if isinstance(member, list) else [member]

    def _one(self, name: str) -> Any:
        member = self.raw(name)
        if isinstance(member, list) and len(member) > 1:
            raise Invalid(self.name(name), f"is given {len(member)} times; it may be given once")
        return member[0] if isinstance(member, list) else member

    def _scalar(self, name: str, value: object, most_chars: int) -> str:
        if isinstance(value, dict) and TEXT in value:
            value = value[TEXT]
        if not isinstance(value, str | int | float):
            raise Invalid(self.name(name), f"must be a single value, not {_shown(value)}")
        text = str(value).lower() if isinstance(value, bool) else str(value).strip()
        if len(text) > most_chars:
            raise Invalid(self.name(name), f"has {len(text):,} characters; the limit is {most_chars:,}")
        return text


def read_number(text: str, field: str, low: float, high: float) -> float:
    """A decimal number from `low` to `high`. Raises Invalid, naming `field`."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if len(text) > 100 or not _DECIMAL.fullmatch(text):
        hint = "; write decimals with a point, and no thousands separator" if "," in text else ""
        raise Invalid(field, f"{_shown(text)} is not a number{hint}")
    if not low <= (number := float(text)) <= high:
        raise Invalid(field, f"{text} is not between {low:.10g} and {high:.10g}")
    return number


def _blank(value: object) -> bool:
    return value is None or value == [] or (isinstance(value, str) and not value.strip())


def _shown(value: object) -> str:
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    return "null" if value is None else repr(value)[:60]
