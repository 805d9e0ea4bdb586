"""Finds the situations, sites or speeds of a DATEX II document, and refuses any other publication."""

import re
from collections.abc import Iterator
from typing import Any

from lxml import etree
from lxml.etree import _Element

from chalicelib.errors import Invalid
from chalicelib.traffic.feeds.context import Context
from chalicelib.traffic.feeds.datex.measurements import HEADERS, PUBLICATIONS, RECORDS, Measurements
from chalicelib.traffic.feeds.datex.part import name_of, text_of, type_of
from chalicelib.traffic.feeds.datex.situation import read_record, read_reference, read_situation, records_in
from chalicelib.traffic.feeds.json_stream import JsonStream
from chalicelib.traffic.feeds.records import Feed, Reported, Skipped

_SITUATIONS = "situationpublication"
_REFERENCES = "elementreference"
_VERSION_2 = {"d2logicalmodel", "payloadpublication"}
_PAYLOADS = {"payloadpublication", "payload", "d2payload"}
_CONTAINERS = {*_VERSION_2, *_PAYLOADS, "messagecontainer"}
_MEASUREMENT_HOLDERS = {"measurementSiteTable", "headerInformation", *RECORDS}
_EXCHANGE = {
    *("exchange", "exchangeinformation", "exchangecontext", "subscription"),
    *("informationmanagement", "informationmanagedresourcelist", "elementreference"),
}
_SITUATION_LISTS = {"situation", "situations"}
_UPDATES = {"singleElementUpdate", "allElementUpdate", "deltaPull", "deltaPush"}

type _Records = Iterator[Reported | Skipped]

_CLASS = re.compile(r"(?:sit|loc|com|roa)([A-Z]\w*)")
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,200}")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_ATTRIBUTES = {"id", "version", "type", "index", "lang", "srsName", "srsDimension"}
_TEXTS = {"$", "$t", "#text", "_text", "content"}


def from_xml(elements: Iterator[tuple[str, _Element]], feed: Feed, context: Context) -> _Records:
    """Yields the records of a DATEX II document in XML, and fills in `feed`."""
    kinds: set[str] = set()
    measurements = Measurements(context.zone)
    for name, element in elements:
        if name in ("situation", "situationRecord"):
            feed.format = feed.format or _version_of(element)
            kinds.add(_SITUATIONS)
            if name == "situation":
                yield from read_situation(element, context.zone)
            else:
                yield read_record(element, context.zone)
        elif name == "elementReference":
            feed.format = feed.format or "datex3"
            kinds.add(_REFERENCES)
            yield from read_reference(element)
        elif name in RECORDS:
            feed.format = feed.format or _version_of(element)
            yield from measurements.read(name, element)
        elif name in HEADERS:
            measurements.note(name, text_of(element))
        elif name.lower() in _PAYLOADS or name.lower().endswith((_SITUATIONS, *PUBLICATIONS)):
            feed.format = feed.format or _version_of(element)
            kinds.add(type_of(element) or name)
        elif _says_update(name, text_of(element)):
            feed.is_update = True
    _settle(kinds, measurements, feed)


class JsonPublication:
    """Reads DATEX II in JSON. It is offered each member of the root, and takes those that are its own."""

    def __init__(self, stream: JsonStream, feed: Feed, context: Context) -> None:
        self._stream = stream
        self._feed = feed
        self._context = context
        self._format = ""
        self._kinds: set[str] = set()
        self._measurements = Measurements(context.zone)

    def holds(self, member: str) -> bool:
        """Whether this member of the document belongs to DATEX II."""
        name = plain_name(member).lower()
        is_ours = name in _CONTAINERS | _EXCHANGE | _SITUATION_LISTS or name.endswith("publication")
        # Other formats may use these names, so they count only once the document is known to be DATEX II.
        is_ours |= plain_name(member) in _MEASUREMENT_HOLDERS and bool(self._format)
        return is_ours and self._stream.peek() in ("{", "[")

    def member(self, member: str) -> _Records:
        """Yields the records in a member that it holds."""
        name = plain_name(member).lower()
        if name in _VERSION_2:
            self._format = "datex2"
        elif name not in _EXCHANGE:
            self._format = self._format or "datex3"
        if name.endswith("publication") and name not in _PAYLOADS:
            self._kinds.add(plain_name(member))
        for _ in self._stream.items() if self._stream.peek() == "[" else [None]:
            if name in _SITUATION_LISTS:
                yield from self._situation()
            elif name == "elementreference":
                self._format = self._format or "datex3"
                self._kinds.add(_REFERENCES)
                yield from read_reference(element_of("elementReference", self._stream.value()))
            elif (record := plain_name(member)) in RECORDS:
                self._feed.format = self._format
                yield from self._measurements.read(record, element_of(record, self._stream.value()))
            elif self._stream.peek() == "{":
                yield from self._members()
            else:
                self._stream.value()

    def note(self, member: str, value: object) -> None:
        """Takes what it needs from a member that it does not hold."""
        name = plain_name(member)
        text = str(value.get("value") if isinstance(value, dict) else value)
        if name in ("feedType", "type", "_type") and text.endswith("Publication"):
            self._kinds.add(plain_name(text))
        elif name == "modelBaseVersion":
            self._format = "datex2" if text.startswith("2") else "datex3"
        elif name in HEADERS:
            self._measurements.note(name, text)
        elif _says_update(name, text):
            self._feed.is_update = True

    def finish(self) -> None:
        if self._format and self._feed.format in ("", "datex2", "datex3"):
            self._feed.format = self._feed.format or self._format
            _settle(self._kinds, self._measurements, self._feed)

    def _members(self) -> _Records:
        for member in self._stream.members():
            if self.holds(member):
                yield from self.member(member)
            else:
                self.note(member, self._stream.value())

    def _situation(self) -> _Records:
        self._feed.format = self._format
        situation = element_of("situation", self._stream.value())
        if records_in(situation):
            self._kinds.add(_SITUATIONS)
        yield from read_situation(situation, self._context.zone)


def _version_of(element: _Element) -> str:
    for each in (element, *element.iterancestors()):
        if name_of(each.tag).lower() in _VERSION_2 or each.get("modelBaseVersion") == "2":
            return "datex2"
    return "datex3"


def _says_update(name: str, text: str) -> bool:
    return name in ("updateMethod", "codedExchangeProtocol") and text in _UPDATES


def _settle(kinds: set[str], measurements: Measurements, feed: Feed) -> None:
    """Refuses a publication of another kind, so that a keep-alive does not pass for a feed with no events."""
    if any(kind.lower().endswith(_SITUATIONS) for kind in kinds) or measurements.finish(kinds, feed):
        return
    if kinds == {_REFERENCES}:  # it only ends records, and says nothing of the others
        feed.is_update = True
        return
    if others := sorted(kind[:60] for kind in kinds - {_REFERENCES} if kind.lower() not in _PAYLOADS):
        raise Invalid(
            "feed", f"is a DATEX II {others[0]}, not a SituationPublication, speeds or a site table"
        )
    raise Invalid("feed", "is a DATEX II message without a SituationPublication")


def plain_name(member: str) -> str:
    """A JSON member's name as XML has it."""
    name = member.rpartition(":")[2].lstrip("@").removesuffix("G")
    return "situationRecord" if name == "situationRecords" else name


def element_of(name: str, value: object) -> _Element:
    """Turns DATEX II's JSON encoding into the elements of its XML one, so that one reader serves both.

    JSON names a class with a member such as `sitAccident` where XML has `xsi:type`, ends generated names in
    `G`, and wraps an enumeration as `{"value": ...}`. JSON that was converted from XML is read as well.
    """
    element = etree.Element(name)
    _fill(element, value)
    return element


def _fill(element: _Element, value: object) -> None:
    if not isinstance(value, dict):
        element.text = _text(value)
    elif "value" in value and not isinstance(value["value"], dict | list) and element.tag != "values":
        element.text = _text(value.get("extendedValueG") or value["value"])
        _add_members(element, {name: value[name] for name in value.keys() & _ATTRIBUTES})
    else:
        _add_members(element, value)


def _add_members(element: _Element, members: dict[str, Any]) -> None:
    for member, value in members.items():
        name = plain_name(member)
        if member in _TEXTS and not isinstance(value, dict | list):
            element.text = _text(value)
        elif value is None or not _NAME.fullmatch(name):
            continue
        elif name in _ATTRIBUTES and not isinstance(value, dict | list):
            element.set(name, _text(value))
        elif isinstance(value, dict) and (named_class := _CLASS.fullmatch(name)):
            element.set("type", element.get("type") or named_class[1])
            _add_members(element, value)
        elif name == "posList" and isinstance(value, list):
            etree.SubElement(element, name).text = " ".join(map(_text, value))
        else:
            for item in value if isinstance(value, list) else [value]:
                _fill(etree.SubElement(element, name), item)


def _text(value: object) -> str:
    if value is None:
        return ""
    return str(value).lower() if isinstance(value, bool) else _NOT_XML.sub(" ", str(value))
