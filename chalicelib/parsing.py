"""Parses JSON or XML, in any common encoding, to a tree of dicts, lists and scalars."""

import codecs
import json
import math
import re
from collections import defaultdict
from typing import TYPE_CHECKING, Any

from chalicelib.errors import Invalid
from chalicelib.values import TEXT

if TYPE_CHECKING:
    from lxml.etree import _Element

MAX_NESTING = 64

_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*?encoding\s*=\s*["']([\w.:-]+)""")
# tpegML writes its codes as entities, which only a DTD that we never load defines.
_TPEG_ENTITY = re.compile(r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?=(?:rtm|loc)\d+_\d+;)", re.DOTALL)
_SURROGATE = re.compile("[\ud800-\udfff]")
_NOT_CHARSETS = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7", "undefined"}


def charset_in(content_type: str) -> str | None:
    """The charset that a Content-Type header names, if any."""
    named = re.search(r""";\s*charset\s*=\s*["']?([^\s"';]+)""", content_type, re.IGNORECASE)
    return named[1] if named else None


def encoding_of(data: bytes, charset: str | None = None) -> str:
    """The data's encoding: what its first bytes show, else `charset`, else XML's declaration, else UTF-8."""
    if (evident := json.detect_encoding(data[:4])) != "utf-8":
        return evident
    declared = _DECLARED_ENCODING.match(data[:200])
    name = charset or (declared[1].decode() if declared else "utf-8")
    try:
        encoding = codecs.lookup(name).name
        "".encode(encoding)  # refuses codecs that are not for text
    except (LookupError, ValueError):
        encoding = "undefined"
    if encoding in _NOT_CHARSETS:
        raise Invalid("body", f"the character encoding {name[:40]!r} is unknown")
    # Wide text would have been evident, so such a label is left over from before a conversion.
    return "utf-8" if encoding.startswith(("utf-16", "utf-32")) else encoding


def decode(data: bytes, charset: str | None = None) -> str:
    encoding = encoding_of(data, charset)
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise Invalid(
            "body", f"line {line} is not valid {encoding.upper()}; send UTF-8, or name the charset used"
        ) from None


def parse_json(text: str) -> Any:
    """Parses JSON. Raises Invalid for bad syntax, deep nesting, NaN or half a surrogate pair."""
    if not text.strip():
        raise Invalid("body", "is empty")
    try:
        tree = json.loads(text)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise Invalid(
            "body", f"is not well-formed JSON: {error.msg.removesuffix(' at')} at {where}"
        ) from None
    except RecursionError:
        raise _too_deep() from None
    except ValueError:
        raise Invalid("body", "has a number with too many digits") from None
    _check(tree, [])
    return tree


def parse_xml(text: str) -> dict[str, Any]:
    """The tree that OMA's rules give for the same document in JSON. Namespaces are dropped."""
    from lxml import etree  # JSON clients need not pay for the import

    if "<!DOCTYPE" in text and "<!ENTITY" in text:
        raise Invalid("body", "declares XML entities, which are not accepted")
    text = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text)
    text = _TPEG_ENTITY.sub(lambda match: "&amp;" if match[0] == "&" else match[0], text)
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True)
    try:
        root = etree.fromstring(text.encode(), parser)
    except etree.XMLSyntaxError as error:
        if "depth" in error.msg.lower():
            raise _too_deep() from None
        raise Invalid("body", f"is not well-formed XML: {error.msg}") from None
    return {local_name(root.tag): tree_of(root)}


def tree_of(element: "_Element", depth: int = 1) -> Any:
    """An element as dicts, lists and text, with attributes and children by local name."""
    if depth > MAX_NESTING:
        raise _too_deep()
    members: dict[str, list[Any]] = defaultdict(list)
    for name, value in element.items():
        members[local_name(name)].append(value)
    for child in element:
        if not isinstance(child.tag, str):
            raise Invalid("body", f"line {child.sourceline} uses the undefined entity {child.text}")
        members[local_name(child.tag)].append(tree_of(child, depth + 1))
    text = element.text or ""
    if not members:
        return text
    if text.strip():
        members[TEXT].append(text)
    return {name: values if len(values) > 1 else values[0] for name, values in members.items()}


def local_name(tag: object) -> str:
    """An XML name without its namespace."""
    return str(tag).rpartition("}")[2]


def _check(value: object, path: list[str | int]) -> None:
    if isinstance(value, dict | list):
        if len(path) >= MAX_NESTING:
            raise _too_deep()
        for name, member in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(name, str):
                _check(name, path)
            path.append(name)
            _check(member, path)
            path.pop()
    elif isinstance(value, float) and not math.isfinite(value):
        raise Invalid(_dotted(path), f"{json.dumps(value)} is not a finite number")
    elif isinstance(value, str) and not value.isascii() and _SURROGATE.search(value):
        raise Invalid(_dotted(path), "has half of a UTF-16 surrogate pair, which is not text")


def _dotted(path: list[str | int]) -> str:
    dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:60]}" for part in path)
    return dotted.removeprefix(".") or "body"


def _too_deep() -> Invalid:
    return Invalid("body", f"nesting is deeper than the limit of {MAX_NESTING}")
