"""One document model for the XML and the JSON of OMA's network APIs.

A document's content is a dict. A name that starts with "@" is an XML attribute, "$t" is the element's text,
a list is a repeatable element, and None is left out. In JSON every scalar is a string.
"""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from chalicelib.documents.wire import JSON, XML, json_bytes
from chalicelib.values import TEXT

if TYPE_CHECKING:
    from lxml.etree import _Element

type Content = dict[str, Any]


FORMATS = {"JSON": JSON, "XML": XML}


_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True, slots=True)
class Document:
    """A root element with its content, which can be encoded as XML or JSON."""

    root: str
    content: Content
    schema: str = "dynnav"

    def encode(self, format: str) -> bytes:
        if format == "XML":
            return write_xml(self.root, self.content, f"urn:oma:xml:rest:netapi:{self.schema}:1", self.schema)
        return json_bytes({self.root: _json(self.content)})


def write_xml(root: str, content: Content, namespace: str, prefix: str | None = None) -> bytes:
    """Encodes content as an XML document. With a prefix, only the root is in the namespace."""
    from lxml import etree  # JSON clients need not pay for the import

    element = etree.Element(f"{{{namespace}}}{root}", nsmap={prefix: namespace})
    _fill(element, content)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + etree.tostring(element, encoding="UTF-8")


def link(rel: str, href: str) -> Content:
    return {"@rel": rel, "@href": href}


def _scalar(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value + 0.0:.9f}".rstrip("0").rstrip(".")
    return str(value)


def _json(value: object) -> object:
    if isinstance(value, dict):
        return {
            name.removeprefix("@").removeprefix("xml:"): _json(member)
            for name, member in value.items()
            if member is not None
        }
    return [_json(member) for member in value] if isinstance(value, list) else _scalar(value)


def _fill(element: "_Element", content: object) -> None:
    for name, value in content.items() if isinstance(content, dict) else [(TEXT, content)]:
        if value is None:
            continue
        if name == TEXT:
            element.text = _xml_text(value)
        elif name.startswith("@"):
            element.set(name[1:].replace("xml:", "{http://www.w3.org/XML/1998/namespace}"), _xml_text(value))
        else:
            for member in value if isinstance(value, list) else [value]:
                element.append(child := element.makeelement(name))
                _fill(child, member)


def _xml_text(value: object) -> str:
    """Returns a value as text, with the control characters that XML 1.0 cannot hold replaced."""
    return _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", _scalar(value))
