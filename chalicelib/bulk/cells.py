"""Text in a spreadsheet's cell: kept from being run as a formula, and numbers with a decimal comma."""

import json
import re

_STARTS = "[=+\\-@＝＋－＠]"
_NEEDS_GUARD = re.compile(f"'*{_STARTS}")
_GUARDED = re.compile(f"'+{_STARTS}")
# Besides control characters: what starts a formula once a spreadsheet splits the line at other separators.
_NOT_PLAIN = re.compile(f'[\x00-\x09\x0b-\x1f\x7f\ufeff]|[;|\n][\\s"]*+{_STARTS}')
_DECIMAL_COMMA = re.compile(r"[+\-−]?(?:0|[1-9]\d*|[1-9]\d{0,2}(?:[. \xa0\u202f']\d{3})+),\d+", re.ASCII)


def has_decimal_comma(value: object) -> bool:
    return isinstance(value, str) and bool(_DECIMAL_COMMA.fullmatch(value))


def with_decimal_point(number: str) -> str:
    """The number with a decimal point and no grouping: `1234.5` for `1.234,5`."""
    return re.sub(r"[^\d,+-]", "", number.replace("−", "-")).replace(",", ".")


def guard(text: str) -> str:
    """The text with an apostrophe in front if a spreadsheet would run it as a formula."""
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def unguard(text: str) -> str:
    """Removes only what `guard` could have added, so 't Hoekje keeps its apostrophe."""
    return text[1:] if _GUARDED.match(text) else text


def is_plain(value: object) -> bool:
    """Whether a cell can hold the value as it is, and give it back."""
    return isinstance(value, str) and value == value.strip() != "" and not _NOT_PLAIN.search(value)


def as_json(value: object) -> str:
    """The value as JSON for a cell, with the separators `;` and `|` escaped."""
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return text.replace(";", "\\u003b").replace("|", "\\u007c")
