"""Tells the format of a JSON feed, and finds its records."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any

from chalicelib.errors import Invalid
from chalicelib.traffic.feeds import recognition
from chalicelib.traffic.feeds.context import TPEG_MESSAGES, Context, read_record
from chalicelib.traffic.feeds.datex import publication
from chalicelib.traffic.feeds.json_stream import JsonStream
from chalicelib.traffic.feeds.records import Feed, Reported, Skipped
from chalicelib.traffic.feeds.text import MAX_RECORD_CHARS, record_too_large, unknown_format

if TYPE_CHECKING:
    from chalicelib.traffic.feeds.mapped.reader import MappedReader

_LISTS = {"features": "geojson", "events": "open511", "incidents": "cifs"}
# Many APIs use those names. These are the formats to try, before the shipped mappings.
_CANDIDATES = {
    "geojson": ("wzdx", "geojson"),
    "open511": ("open511",),
    "cifs": ("cifs",),
    None: ("wzdx", "geojson", "open511", "cifs"),
}
# Other formats have members of these names too, so they are read with the header and looked at last.
_AUTOBAHN_LISTS = ("roadworks", "closure", "warning")
# The formats that keep their records in a list of each name. The root list has no name.
_USUAL_LISTS = {
    "": ("ibi511", "tfl"),
    "features": ("geojson",),  # WZDx and Digitraffic show themselves by their headers
    "events": ("open511",),
    "incidents": ("cifs",),
    **dict.fromkeys(_AUTOBAHN_LISTS, ("autobahn",)),
}
_OWN_HEADERS = {"type", "bbox", "format", "skipped", "warnings"}
_MOST_UNRECOGNISED = 1_000  # records at the start of a list, before the file is refused
_MOST_HEADER_MEMBERS = 1_000

type _Records = Iterator[Reported | Skipped]


def read(head: str, rest: Iterator[str], feed: Feed, context: Context) -> _Records:
    """Yields the records of a JSON feed, and fills in `feed` as it learns of it."""
    stream = JsonStream(chain([head], rest))
    lists: list[str] = []
    if stream.peek() == "[":
        lists.append("")
        yield from _listed(stream, None, feed, context)
    else:
        yield from _members(stream, lists, feed, context)
    stream.finish()
    header = context.header
    if failure := header.get("error") or header.get("errors"):
        raise Invalid("feed", f"is an error report: {json.dumps(failure, ensure_ascii=False)[:200]}")
    if not feed.format and not lists:
        lists += (name for name in _AUTOBAHN_LISTS if isinstance(header.get(name), list))
        trees = [tree for name in lists for tree in header.pop(name)]
        yield from _in_header(trees if lists else [header], feed, context)
    if not feed.format and lists:
        feed.format = _format_when_empty(lists[0], context) or ""
        if not feed.format:
            raise _unknown("its list is empty, and nothing shows that it is this source's feed")
    if not feed.format:
        raise _unknown(f"it has no list of records: {json.dumps(header, ensure_ascii=False)[:200]}")
    pagination = header.get("pagination")
    if isinstance(pagination, dict) and isinstance(url := pagination.get("next_url"), str):
        feed.next_url = url.strip() or None


def _in_header(trees: list[Any], feed: Feed, context: Context) -> _Records:
    """Records that were read with the header: the root itself, or the members of Autobahn's lists."""
    is_root = bool(trees) and trees[0] is context.header
    if is_root and (message := _message_in(trees[0].get("event", trees[0]))) is not None:
        feed.format = "tpegml"
        yield read_record(feed.format, message, context)
    elif found := next(
        filter(None, (_format_of(t, "geojson", context) for t in trees[:_MOST_UNRECOGNISED])), None
    ):
        feed.format = found
        yield from _records(found, trees, context)
    elif trees and not is_root:
        raise _unknown("nothing in its list is a record of theirs")


def _members(stream: JsonStream, lists: list[str], feed: Feed, context: Context) -> _Records:
    """Yields the records in the root object, and notes in `lists` the names of their lists."""
    datex = publication.JsonPublication(stream, feed, context)
    header_chars = 0
    for name in stream.members():
        if name.casefold() in _LISTS and stream.peek() == "[":
            lists.append(name.casefold())
            yield from _listed(stream, _LISTS[name.casefold()], feed, context)
        elif name == "eventList" and stream.peek() == "{":
            yield from _dynnav_list(stream, feed, context)
        elif datex.holds(name):
            yield from datex.member(name)
        elif len(context.header) < _MOST_HEADER_MEMBERS:
            context.header[name] = stream.value()
            datex.note(name, context.header[name])
            header_chars += len(name) + len(str(context.header[name]))
            if header_chars > MAX_RECORD_CHARS:
                raise record_too_large()
        else:
            raise _unknown(f"its root has more than {_MOST_HEADER_MEMBERS:,} members")
    datex.finish()


def _dynnav_list(stream: JsonStream, feed: Feed, context: Context) -> _Records:
    """Yields the records of a DynNav event list. An empty one is recognised by its `resourceURL`."""
    for name in stream.members():
        if name == "resourceURL":
            feed.format = "tpegml"
        for _ in stream.items() if stream.peek() == "[" else [None]:
            value = stream.value()
            if name == "event":
                if (message := _message_in(value)) is None and not feed.format:
                    raise unknown_format("the first event of its list has no road traffic message")
                feed.format = "tpegml"
                yield read_record(feed.format, message, context)
            elif name == "link" and isinstance(value, dict) and value.get("rel") == "next":
                feed.next_url = str(value.get("href") or "").strip() or None


def _message_in(event: Any) -> Any:
    return next(filter(None, map(event.get, TPEG_MESSAGES)), None) if isinstance(event, dict) else None


def _listed(stream: JsonStream, named: str | None, feed: Feed, context: Context) -> _Records:
    """Yields the records of a list. `named` is the format that the list's name suggests, if it has one."""
    trees = (stream.value() for _ in stream.items())
    waiting: list[Any] = []
    if named == "geojson" and recognition.has_wzdx_header(context.header):
        found = "wzdx"
    else:
        found, chars = None, 0
        for tree in trees:
            waiting.append(tree)
            chars += len(str(tree))
            found = _format_of(tree, named, context)
            if found or len(waiting) >= _MOST_UNRECOGNISED or chars > MAX_RECORD_CHARS:
                break
    if found is None and waiting:
        raise _unknown(_first_fault(waiting[0], named, context))
    if found is None:
        return
    feed.format = found
    yield from _records(found, chain(waiting, trees), context)


def _records(format_name: str, trees: Iterable[Any], context: Context) -> _Records:
    if format_name not in _CANDIDATES[None]:
        reader = _shipped_reader(format_name, context)
        for tree in trees:
            yield from reader.read(tree)
        return
    for tree in trees:
        is_wrapped = format_name == "cifs" and isinstance(tree, dict)
        yield read_record(format_name, tree.get("incident", tree) if is_wrapped else tree, context)


def _format_of(tree: Any, named: str | None, context: Context) -> str | None:
    if found := next((name for name in _CANDIDATES[named] if recognition.is_of(name, tree)), None):
        return found
    from chalicelib.traffic.feeds.mapped.definition import SHIPPED

    return next((name for name in SHIPPED if _shipped_reader(name, context).matches(tree)), None)


def _shipped_reader(name: str, context: Context) -> "MappedReader":
    from chalicelib.traffic.feeds.mapped.definition import shipped
    from chalicelib.traffic.feeds.mapped.reader import MappedReader

    return MappedReader(shipped(name), context.zone)


def _format_when_empty(list_name: str, context: Context) -> str | None:
    """The format of an empty list, if something shows that it is this source's feed: it ends every event."""
    names, last = {name.casefold() for name in context.header}, context.last_format
    if list_name == "features":
        if recognition.has_wzdx_header(context.header):
            return "wzdx"
        if "dataupdatedtime" in names:
            return "digitraffic"
        if names <= _OWN_HEADERS and not last:
            return "geojson"
    usual = _USUAL_LISTS.get(list_name, ())
    if last in usual:
        return last
    is_plain = not names or list_name in ("events", "incidents")
    return usual[0] if list_name and is_plain and not last else None


def _first_fault(tree: Any, named: str | None, context: Context) -> str:
    cause = "nothing in its list is a record of theirs"
    record = read_record(named, tree, context) if named else None
    return f"{cause} (as {named}, the first has: {record.reason})" if isinstance(record, Skipped) else cause


def _unknown(cause: str) -> Invalid:
    return unknown_format(f"{cause}. A mapping can read any JSON: give the source one, or use --mapping")
