"""Finds the records of a JSON document by an operator's mapping."""

import json
from collections.abc import Callable, Iterator
from datetime import tzinfo
from typing import Any

from chalicelib.errors import Invalid, TooLarge
from chalicelib.traffic.feeds.json_stream import JsonStream
from chalicelib.traffic.feeds.mapped.definition import CUSTOM_FORMAT, FeedMapping
from chalicelib.traffic.feeds.mapped.expressions import Evaluator, as_text, is_same_name
from chalicelib.traffic.feeds.mapped.location import stated_crs
from chalicelib.traffic.feeds.mapped.reader import MappedReader
from chalicelib.traffic.feeds.records import Feed, Reported, Skipped, Warned
from chalicelib.traffic.feeds.text import MAX_RECORD_CHARS, record_too_large


def read(
    pieces: Callable[[], Iterator[str]], mapping: FeedMapping, feed: Feed, zone: tzinfo
) -> Iterator[Reported | Skipped]:
    """Yields the document's records, and fills in `feed`.

    Each call of `pieces` starts the text anew, as `crs` may follow the records.
    """
    feed.format = mapping.format
    document, records = _opened(pieces, mapping)
    if isinstance(document, dict) and (failure := document.get("error") or document.get("errors")):
        raise Invalid("feed", f"is an error report: {json.dumps(failure, ensure_ascii=False)[:200]}")
    if records is None:
        path = mapping.records.text if mapping.records else "features"
        shown = json.dumps(document, ensure_ascii=False)[:200]
        raise Invalid("feed", f"has no list of records at {path[:100]!r}; check mapping.records: {shown}")
    file_crs = None if mapping.crs else stated_crs(document, "feed.crs")
    reader = MappedReader(mapping, zone, file_crs)
    count, matched, first_skipped = 0, 0, None
    for count, tree in enumerate(records, 1):  # noqa: B007
        matched += reader.matches(tree)
        for record in reader.read(tree):
            first_skipped = first_skipped or (record if isinstance(record, Skipped) else None)
            yield record
    if count and not matched:
        raise Invalid("feed", "does not suit the mapping: no record satisfies its match")
    if count and not reader.has_fitted:
        cause = first_skipped.reason if first_skipped else ""
        raise Invalid("feed", f"does not suit the mapping, which finds a location in no record: {cause}")
    if mapping.format == CUSTOM_FORMAT:
        feed.warnings += (
            Warned("mapping", f"{name}: no record has the member that it names")
            for name, is_empty in reader.empty_paths.items()
            if is_empty
        )
    _note_pages(document, mapping, feed)


def _opened(pieces: Callable[[], Iterator[str]], mapping: FeedMapping) -> tuple[Any, Iterator[Any] | None]:
    """The document and its records. At a plain path they are streamed, and left out of the document."""
    stream = JsonStream(pieces())
    names = mapping.records.names if mapping.records else [] if stream.peek() == "[" else ["features"]
    if mapping.records and names is None:
        try:
            document = stream.value()
        except TooLarge:
            raise TooLarge(
                f"feed: is longer than {MAX_RECORD_CHARS:,} characters, "
                "so mapping.records must be a plain path"
            ) from None
        stream.finish()
        (evaluator := Evaluator()).begin(document)
        found = evaluator.evaluate(mapping.records)
        return document, iter(found) if isinstance(found, list) else None
    outline = _Outline()
    document = outline.read(stream, names or [])
    stream.finish()
    if outline.has_list:
        return document, _items(JsonStream(pieces()), names or [])
    is_feature = isinstance(document, dict) and document.get("type") == "Feature" and not mapping.records
    return document, iter([document]) if is_feature else None


class _Outline:
    """Reads all of a document but the items of one list."""

    def __init__(self) -> None:
        self.has_list = False
        self._chars = 0

    def read(self, stream: JsonStream, names: list[str]) -> Any:
        if not names and stream.peek() == "[":
            self.has_list = True
            for _ in stream.items():
                stream.value()
            return []
        if not names or stream.peek() != "{":
            return self._value(stream)
        found = {}
        for name in stream.members():
            self._chars += len(name)
            found[name] = (
                self.read(stream, names[1:]) if is_same_name(name, names[0]) else self._value(stream)
            )
        return found

    def _value(self, stream: JsonStream) -> Any:
        value = stream.value()
        self._chars += len(str(value))
        if self._chars > MAX_RECORD_CHARS:
            raise record_too_large()
        return value


def _items(stream: JsonStream, names: list[str]) -> Iterator[Any]:
    if not names and stream.peek() == "[":
        yield from (stream.value() for _ in stream.items())
    elif names and stream.peek() == "{":
        for name in stream.members():
            if is_same_name(name, names[0]):
                yield from _items(stream, names[1:])
            else:
                stream.value()
    else:
        stream.value()


def _note_pages(document: Any, mapping: FeedMapping, feed: Feed) -> None:
    if mapping.next_url:
        (evaluator := Evaluator()).begin(document)
        feed.next_url = as_text(evaluator.evaluate(mapping.next_url)) or None
    holders = [document, document.get("properties")] if isinstance(document, dict) else []
    if any(isinstance(each, dict) and each.get("exceededTransferLimit") is True for each in holders):
        feed.is_update = True
        feed.warnings.append(Warned("feed", "the server left records out, so no event is ended"))
