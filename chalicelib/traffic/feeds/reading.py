"""Reads a traffic feed in any format that we know, record by record."""

import hashlib
from collections.abc import Iterator
from datetime import UTC, tzinfo
from itertools import chain, islice
from typing import TYPE_CHECKING, BinaryIO

from chalicelib.errors import Invalid
from chalicelib.traffic.feeds import json_feeds, xml_feeds
from chalicelib.traffic.feeds.context import Context
from chalicelib.traffic.feeds.records import Feed, Reported, Skipped
from chalicelib.traffic.feeds.text import MAX_BYTES, pieces_of, unknown_format

if TYPE_CHECKING:
    from chalicelib.traffic.feeds.mapped.definition import FeedMapping

MAX_ID_BYTES = 180

_DIGEST_CHARS = 16


def read_feed(
    file: BinaryIO,
    zone: tzinfo = UTC,
    charset: str | None = None,
    max_bytes: int = MAX_BYTES,
    *,
    mapping: "FeedMapping | None" = None,
    last_format: str = "",
) -> Feed:
    """Opens a feed, whose records are then read as they are needed.

    `file` is seekable, and stays open meanwhile. Times that name no zone are in `zone`. With a `mapping`, no
    format is looked for. `last_format` is that of the source's last file.

    Raises Invalid for a file that is not a whole feed, and TooLarge past `max_bytes` once uncompressed: here
    if the fault comes before the first record, else while the records are read.
    """
    start = file.tell()

    def from_the_start() -> Iterator[str]:
        file.seek(start)
        return pieces_of(file, charset, min(max_bytes, MAX_BYTES))

    pieces = from_the_start()
    head = next((piece for piece in pieces if piece.strip()), "")
    opening = head.lstrip()[:1]
    if not opening:
        raise Invalid("feed", "is empty")
    if mapping and opening not in "{[":
        raise Invalid("feed", f"is not JSON, which a mapping needs: it starts with {head.strip()[:60]!r}")
    if opening not in "<{[":
        raise unknown_format(f"it is neither XML nor JSON, and starts with {head.strip()[:60]!r}")
    feed = Feed("", iter(()))
    if mapping:
        from chalicelib.traffic.feeds.mapped import document

        found = document.read(from_the_start, mapping, feed, zone)
    else:
        read = xml_feeds.read if opening == "<" else json_feeds.read
        found = read(head, pieces, feed, Context(zone, last_format=last_format))
    records = _with_usable_ids(found)
    first = list(islice(records, 1))  # settles the format
    feed.records = chain(first, records)
    return feed


def _with_usable_ids(records: Iterator[Reported | Skipped]) -> Iterator[Reported | Skipped]:
    """The records with unique ids. Some agencies give one id to several events, and all are kept."""
    uses: dict[str, int] = {}
    seen: set[tuple[str, int]] = set()
    for number, record in enumerate(records, 1):
        if isinstance(record, Skipped):
            yield Skipped(_fitted(record.id) or f"record {number}", record.reason)
            continue
        given = event_id = _fitted(record.id) or _digest(repr(record.report))
        if (content := (given, hash(record.report))) in seen:
            yield Skipped(given, "repeats an earlier record with the same id and content")
            continue
        seen.add(content)
        while event_id in uses:
            uses[given] += 1
            event_id = _fitted(f"{given}~{uses[given]}")
        uses[event_id] = 1
        yield record if event_id == record.id else record._replace(id=event_id)


def _fitted(given: str) -> str:
    given = given.strip()
    if given.isprintable() and len(given.encode()) <= MAX_ID_BYTES:
        return given
    printable = "".join(filter(str.isprintable, given[:MAX_ID_BYTES]))
    start = printable.encode()[: MAX_ID_BYTES - _DIGEST_CHARS - 1].decode(errors="ignore")
    return f"{start}~{_digest(given)}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:_DIGEST_CHARS]
