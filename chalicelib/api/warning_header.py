"""The `Waypost-Warning` header."""

from collections.abc import Iterable
from urllib.parse import quote

MAX_WARNINGS = 5
MAX_WARNING_CHARS = 600

_PLAIN = "".join(map(chr, range(32, 127))).replace("%", "")


def warning_header(warnings: Iterable[str]) -> dict[str, str]:
    """No header if there are none. Whatever is not printable ASCII is percent-encoded as UTF-8."""
    every = list(dict.fromkeys(warnings))
    shown = [_encoded(each) for each in every[:MAX_WARNINGS]]
    shown += [f"and {len(every) - len(shown)} more"] if every[MAX_WARNINGS:] else []
    return {"Waypost-Warning": "; ".join(shown)} if shown else {}


def _encoded(warning: str) -> str:
    text = ""
    for character in warning.strip():
        encoded = quote(character, safe=_PLAIN, errors="replace")
        if len(text) + len(encoded) > MAX_WARNING_CHARS:
            return f"{text}..."
        text += encoded
    return text
