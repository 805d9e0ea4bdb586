"""`waypost feed`."""

import shutil
import sys
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import batched
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import click

from chalicelib import times
from chalicelib.client.terminal import with_count
from chalicelib.errors import Invalid

if TYPE_CHECKING:
    from chalicelib.traffic.feeds.mapped.definition import FeedMapping
    from chalicelib.traffic.feeds.records import Feed, Site

_SPOOLED_BYTES = 8_000_000
_BATCH_RECORDS = 16  # reading some and then writing some is faster than taking turns


@click.group("feed")
def feed_group() -> None:
    """Work with road agencies' traffic feeds."""


@feed_group.command()
@click.argument("file", type=click.File("rb"))
@click.option(
    "--timezone",
    metavar="TZ",
    default="UTC",
    show_default=True,
    help="The IANA time zone of times that name none, such as America/Vancouver.",
)
@click.option("--charset", metavar="NAME", help="The encoding of a file that is not UTF-8 and does not say.")
@click.option("--sites", type=click.File("rb"), help="The site table that locates the speeds in FILE.")
@click.option(
    "--mapping", metavar="FILE", help="A mapping that says how to read a JSON feed, or a shipped one's name."
)
def convert(
    file: BinaryIO,
    timezone: str,
    charset: str | None,
    sites: BinaryIO | None = None,
    mapping: str | None = None,
) -> None:
    """Print a feed as a GeoJSON FeatureCollection of events, sites or speeds.

    FILE may be - for standard input.
    """
    # Writes coordinates several times faster than `json`.
    from pydantic_core import to_json

    from chalicelib.traffic.feeds.reading import read_feed
    from chalicelib.traffic.feeds.records import Skipped, Warned
    from chalicelib.traffic.geojson import write_report
    from chalicelib.traffic.model import read_zone

    zone = read_zone(timezone, "--timezone")
    table = _site_table(sites, charset) if sites else {}
    output = sys.stdout.buffer
    with _seekable(file) as source, _JsonList() as skipped, _JsonList() as warnings:
        feed = read_feed(source, zone, charset, mapping=_mapping(mapping) if mapping else None)
        # The document is closed only once the whole feed is read, so a failure never leaves valid JSON.
        output.write(b'{"type":"FeatureCollection","features":[')
        separator = b"\n"
        records = feed.records if output.isatty() else with_count(feed.records, "Records read")
        for batch in batched(records, _BATCH_RECORDS):
            features = []
            for record in batch:
                if isinstance(record, Skipped):
                    skipped.add(to_json(record._asdict()))
                else:
                    features.append(to_json(write_report(record.id, record.report)))
                    for reason in record.warnings:
                        warnings.add(to_json(Warned(record.id, reason)._asdict()))
            if features:
                output.write(separator + b",\n".join(features))
                separator = b",\n"
        for feature in _site_features(feed, table):
            output.write(separator + to_json(feature))
            separator = b",\n"
        output.write(b'\n],"format":%s,"skipped":[' % to_json(feed.format))
        skipped.copy_to(output)
        output.write(b'],"warnings":[')
        for warning in feed.warnings:
            warnings.add(to_json(warning._asdict()))
        warnings.copy_to(output)
        output.write(b"]}\n")
        output.flush()


@feed_group.command("mapping")
@click.argument("name")
def print_mapping(name: str) -> None:
    """Print a shipped mapping, to adapt: autobahn, digitraffic, ibi511 or tfl."""
    from chalicelib.traffic.feeds.mapped.definition import SHIPPED, shipped_text

    if name.casefold() not in SHIPPED:
        raise Invalid("NAME", f"{name[:60]!r} is not one of: {', '.join(SHIPPED)}")
    sys.stdout.buffer.write(shipped_text(name.casefold()).encode())


class _JsonList(tempfile.SpooledTemporaryFile[bytes]):
    """The items of a JSON list that is printed later, held on disk if they are many."""

    def __init__(self) -> None:
        super().__init__(_SPOOLED_BYTES)

    def add(self, item: bytes) -> None:
        self.write((b",\n" if self.tell() else b"\n") + item)

    def copy_to(self, output: BinaryIO) -> None:
        self.seek(0)
        shutil.copyfileobj(self, output)


def _mapping(given: str) -> "FeedMapping":
    """The mapping in a file, which may hold a whole source, or the shipped one of that name."""
    from chalicelib.parsing import decode, parse_json
    from chalicelib.traffic.feeds.mapped.definition import MAX_MAPPING_CHARS, SHIPPED, read_mapping

    if given.casefold() in SHIPPED and not Path(given).is_file():
        return read_mapping(given)
    try:
        with Path(given).open("rb") as file:
            data = file.read(limit := 32 * MAX_MAPPING_CHARS)
        if len(data) == limit:
            raise Invalid("--mapping", f"is longer than the limit of {MAX_MAPPING_CHARS:,} characters")
        value = parse_json(decode(data))
    except OSError as error:
        raise Invalid("--mapping", f"{given!r} cannot be read: {error.strerror}") from None
    except Invalid as error:
        raise Invalid("--mapping", error.reason) from None
    return read_mapping(value.get("mapping", value) if isinstance(value, dict) else value)


def _site_table(file: BinaryIO, charset: str | None) -> "dict[str, Site]":
    from chalicelib.traffic.feeds.reading import read_feed

    with _seekable(file) as source:
        feed = read_feed(source, charset=charset)
        deque(feed.records, maxlen=0)
    if not feed.has_site_table:
        raise Invalid("--sites", "is not a DATEX II site table")
    return feed.sites


def _site_features(feed: "Feed", table: "dict[str, Site]") -> Iterator[dict[str, Any]]:
    """A Feature for each site of a speed file or a site table. One that no table locates has no geometry."""
    for site_id in feed.sites if feed.speeds is None else feed.speeds:
        geometry: dict[str, Any] | None = None
        properties: dict[str, Any] = {}
        if site := feed.sites.get(site_id) or table.get(site_id):
            geometry = {
                "type": "LineString" if site.line else "Point",
                "coordinates": site.line or site.position,
            }
            properties |= {} if site.heading is None else {"heading": site.heading}
        if feed.speeds is not None:
            speed = feed.speeds[site_id]
            properties["speedKmh"] = speed.speed_kmh if speed else None
            properties |= {"time": times.write_time(speed.at)} if speed and speed.at else {}
        yield {"type": "Feature", "id": site_id, "geometry": geometry, "properties": properties}


@contextmanager
def _seekable(file: BinaryIO) -> Iterator[BinaryIO]:
    if file.seekable():
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        yield copy
