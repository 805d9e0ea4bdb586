"""Walks an XML document of any size, holding one piece of it at a time."""

import re
from collections.abc import Container, Iterator
from itertools import chain

from lxml import etree
from lxml.etree import _Element

from chalicelib.errors import Invalid
from chalicelib.parsing import MAX_NESTING, local_name
from chalicelib.traffic.feeds.text import MAX_RECORD_CHARS, record_too_large, too_deep

_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_PROLOG = re.compile(
    r"(?>\s+|<!--.*?-->|<\?.*?\?>)*+(?P<doctype><!DOCTYPE[^>\[]*+(?>\[.*?\]\s*>|>))?"
    r"(?>\s+|<!--.*?-->|<\?.*?\?>)*+<(?:[\w.-]+:)?(?P<root>\w[\w.-]*)",
    re.DOTALL | re.IGNORECASE,
)
# tpegML writes its codes as entities, which only a DTD that we never load defines.
_TPEG_ENTITY = re.compile(r"&(?=(?:rtm|loc)\d+_\d+;)")
_LONGEST_ENTITY = 16
_TOO_DEEP = "boolean(" + "/*" * (MAX_NESTING + 1) + ")"


class XmlStream:
    """A pull parser of XML. `head` is the document's first piece, and `rest` the others."""

    def __init__(self, head: str, rest: Iterator[str]) -> None:
        head = _DECLARATION.sub(_line_breaks, head)
        if not (prolog := _PROLOG.match(head)):
            raise Invalid("feed", "is cut off, or is not well-formed XML: no root element starts it")
        if doctype := prolog["doctype"]:
            if "<!ENTITY" in doctype:
                raise Invalid("feed", "declares XML entities, which are not accepted")
            # The parser never sees a DTD, so it has nothing to fetch or expand.
            head = (
                head[: prolog.start("doctype")] + "\n" * doctype.count("\n") + head[prolog.end("doctype") :]
            )
        self.root_name = prolog["root"]
        self.head = head
        self._rest = rest

    def elements(
        self, records: Container[str], *, tpeg_codes: bool = False
    ) -> Iterator[tuple[str, _Element]]:
        """Each element with its local name, as it ends. It is valid only until the next is asked for.

        One named in `records` comes whole. Any other comes after its children, and may have lost them.
        """
        parser = etree.XMLPullParser(
            events=("start",),
            tag=f"{{*}}{self.root_name}",
            encoding="utf-8",
            no_network=True,
            remove_comments=True,
            remove_pis=True,
            remove_blank_text=True,
            collect_ids=False,
        )
        is_too_deep = etree.XPath(_TOO_DEEP)
        pieces = chain([self.head], self._rest)
        root, held_chars = None, 0
        for piece in _with_codes_as_text(pieces) if tpeg_codes else pieces:
            try:
                parser.feed(piece.encode())
            except etree.XMLSyntaxError as error:
                raise _broken(error) from None
            for _, started in parser.read_events():
                root = started if root is None else root
            held_chars += len(piece)
            if root is not None:
                if is_too_deep(root):
                    raise too_deep()
                for ended in _ended(root, records, is_open=True):
                    held_chars = 0
                    yield ended
                _drop_ended(root, records)
            if held_chars > MAX_RECORD_CHARS:
                raise record_too_large()
        yield from _ended(_closed(parser), records, is_open=False)


def _closed(parser: "etree.XMLPullParser[_Element]") -> _Element:
    try:
        return parser.close()
    except etree.XMLSyntaxError as error:
        if error.code in (etree.ErrorTypes.ERR_DOCUMENT_END, etree.ErrorTypes.NS_ERR_UNDEFINED_NAMESPACE):
            raise _broken(error) from None
        raise Invalid("feed", f"is cut off, or is not well-formed XML: {error.msg}") from None


def _ended(element: _Element, records: Container[str], is_open: bool) -> Iterator[tuple[str, _Element]]:
    """The elements that have ended, children first. Only the last child of an open element can be open."""
    name = local_name(element.tag)
    if name not in records:
        for child in element:
            yield from _ended(child, records, is_open and child.getnext() is None)
    if not is_open:
        yield name, element


def _drop_ended(element: _Element, records: Container[str]) -> None:
    while len(element) and local_name(element.tag) not in records:
        del element[:-1]
        element = element[0]


def _with_codes_as_text(pieces: Iterator[str]) -> Iterator[str]:
    held = ""
    for piece in pieces:
        text = held + piece
        cut = text.rfind("&", -_LONGEST_ENTITY)
        text, held = (text, "") if cut < 0 else (text[:cut], text[cut:])
        yield _TPEG_ENTITY.sub("&amp;", text)
    yield _TPEG_ENTITY.sub("&amp;", held)


def _broken(error: etree.XMLSyntaxError) -> Invalid:
    if "depth" in error.msg.lower():
        return too_deep()
    return Invalid("feed", f"is not well-formed XML: {error.msg}")


def _line_breaks(match: re.Match[str]) -> str:
    return "\n" * match[0].count("\n")
