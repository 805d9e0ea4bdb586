"""Tells the format of an XML feed, and finds its records."""

import re
from collections.abc import Iterable, Iterator

from lxml.etree import _Element

from chalicelib.errors import Invalid
from chalicelib.parsing import local_name, tree_of
from chalicelib.traffic.feeds import recognition
from chalicelib.traffic.feeds.context import TPEG_MESSAGES, Context, read_record
from chalicelib.traffic.feeds.datex import measurements, publication
from chalicelib.traffic.feeds.records import Feed, Reported, Skipped
from chalicelib.traffic.feeds.text import unknown_format
from chalicelib.traffic.feeds.xml_stream import XmlStream

# An element that gives a format away, under whatever wrapper, and the elements that are its records.
_FORMATS = {
    "datex": (
        "d2LogicalModel|D2LogicalModel|messageContainer|[dD]2Payload|[sS]ituationPublication"
        "|(?:[mM]easuredData|[eE]laboratedData|[mM]easurementSiteTable|[pP]redefinedLocations)Publication"
        r"|situationRecord|payload(?=\s[^>]*(?:Publication|modelBaseVersion))",
        {"situation", "situationRecord", "elementReference", *measurements.RECORDS},
    ),
    "tpegml": (
        r"tpeg_document|tpeg_message|road_traffic_message|rtMessage|eventList(?=\s[^<>]*netapi:dynnav)",
        {"tpeg_message", *TPEG_MESSAGES},
    ),
    "open511": ("open511", {"event"}),
    "cifs": ("incidents", {"incident"}),
}
_TELLTALE = re.compile(
    r"<!--.*?(?:-->|\Z)|<(?:[\w.-]+:)?(?:{})[\s/>]".format(
        "|".join(f"(?P<{name}>{elements})" for name, (elements, _) in _FORMATS.items())
    ),
    re.DOTALL,
)
# The first version of CIFS has a root that any API might, so it is told by a street or by being empty.
_FIRST_CIFS = re.compile(r"<street>|<events\s*(?:/>|>\s*</events>)")
_TITLE = re.compile(r"<title[^<>]*>([^<]*)", re.IGNORECASE)
_FAILURES = {"Fault": "a SOAP fault", "error": "an error report", "Error": "an error report"}
_MOST_QUOTED_CHARS = 200

type _Elements = Iterator[tuple[str, _Element]]


def read(head: str, rest: Iterator[str], feed: Feed, context: Context) -> Iterator[Reported | Skipped]:
    """Yields the records of an XML feed, and fills in `feed` as it learns of it."""
    stream = XmlStream(head, rest)
    if stream.root_name.lower() in ("html", "head", "body", "title", "h1"):
        title = _TITLE.search(head)
        quoted = f" titled {_quoted([title[1]])}" if title else ""
        raise Invalid("feed", f"is an HTML page{quoted}, not a traffic feed")
    name = next(filter(None, (found.lastgroup for found in _TELLTALE.finditer(stream.head))), None)
    if name is None and stream.root_name == "events" and _FIRST_CIFS.search(stream.head):
        feed.format = "cifs"
        return _records(_without_failures(stream.elements({"event", *_FAILURES})), {"event"}, feed, context)
    if name is None:
        if stream.root_name == "Envelope" or stream.root_name in _FAILURES:
            for _ in _without_failures(stream.elements(_FAILURES)):
                pass
        raise unknown_format(f"its root element is <{stream.root_name[:60]}>")
    records = _FORMATS[name][1]
    elements = _without_failures(stream.elements({*records, *_FAILURES}, tpeg_codes=name == "tpegml"))
    if name == "datex":
        return publication.from_xml(elements, feed, context)
    feed.format = name
    return _records(elements, records, feed, context)


def _records(
    elements: _Elements, records: set[str], feed: Feed, context: Context
) -> Iterator[Reported | Skipped]:
    lists_events = feed.format != "open511"  # Open511 also lists areas, cameras and jurisdictions
    # Any API might call its root <incidents>. It is CIFS if a record is, or if it holds nothing.
    is_cifs = has_content = False
    for name, element in elements:
        has_content = has_content or name in records or _is_part_of_an_item(element)
        if name == "tpeg_message":
            yield from _tpeg_messages(element, context)
        elif name in records:
            lists_events = True
            tree = tree_of(element)
            is_cifs = is_cifs or (feed.format == "cifs" and recognition.is_of("cifs", tree))
            yield read_record(feed.format, tree, context)
        elif name == "events":
            lists_events = True
        elif name == "link" and element.get("rel") == "next" and _is_in(element, "pagination", "eventList"):
            feed.next_url = element.get("href") or None
    if feed.format == "cifs" and has_content and not is_cifs:
        raise unknown_format("nothing in its list is a record of theirs")
    if not lists_events:
        raise Invalid("feed", "is an Open511 document, but not a list of events")


def _tpeg_messages(wrapper: _Element, context: Context) -> Iterator[Reported | Skipped]:
    """Yields the messages in a `tpeg_message`, each with the summary that stands beside it."""
    summaries = [tree_of(each) for each in wrapper.iterchildren("{*}summary")]
    messages = list(wrapper.iter(*(f"{{*}}{name}" for name in TPEG_MESSAGES)))
    for tree in map(tree_of, messages):
        yield read_record(
            "tpegml", {"summary": summaries} | tree if isinstance(tree, dict) else tree, context
        )
    if not messages:
        given = next(filter(None, (child.get("message_id") for child in wrapper)), "")
        yield Skipped(given, "the message is not about road traffic")


def _is_part_of_an_item(element: _Element) -> bool:
    """Whether it shows that <incidents> holds more than a simple value such as a timestamp."""
    parent = element.getparent()
    holder = element if len(element.attrib) > 1 else parent
    return holder is not None and _is_in(holder, "incidents")


def _is_in(element: _Element, *names: str) -> bool:
    return any(local_name(ancestor.tag) in names for ancestor in element.iterancestors())


def _without_failures(elements: _Elements) -> _Elements:
    for name, element in elements:
        if name in _FAILURES and (name == "Fault" or "".join(element.itertext()).strip()):
            raise Invalid("feed", f"is {_FAILURES[name]}: {_quoted(element.itertext())}")
        yield name, element


def _quoted(texts: Iterable[str]) -> str:
    return repr(" ".join(" ".join(texts).split())[:_MOST_QUOTED_CHARS])
