"""What a reader makes of a feed."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from chalicelib.geo.shape import Line, Position
from chalicelib.traffic.model import Report

INLINE_SITE = "inline:"  # starts the id of a site that a speed file draws in place of naming it
LEFT_OUT = "the mapping leaves it out"  # starts a reason for skipping a record that also ends its event


class Reported(NamedTuple):
    """A record that was read as an event."""

    id: str  # the feed's own, stable from one snapshot to the next
    report: Report  # the same record gives an equal report, whenever it is read
    between_ends: bool = False  # its lines give only their ends and some points between: follow the road
    warnings: tuple[str, ...] = ()  # where it contradicts itself, or a value was taken for a placeholder


class Skipped(NamedTuple):
    """A record that was left out, and why."""

    id: str
    reason: str


class Warned(NamedTuple):
    """A warning about a record or a file."""

    id: str  # of a record, or "feed" or "mapping" for a warning about the whole
    reason: str


class Site(NamedTuple):
    """Where speeds are measured: a point, or a line in the direction of travel."""

    position: Position  # of a line, its start
    heading: float | None = None  # degrees clockwise from north
    line: Line | None = None
    between_ends: bool = False  # as for an event


class SiteSpeed(NamedTuple):
    """The speed that a site measured."""

    speed_kmh: float  # over all lanes and vehicle classes
    at: datetime | None  # None if the file has no times


@dataclass
class Feed:
    """A feed that is being read. `records` raises errors.Invalid if the file proves cut off or broken."""

    format: str
    records: Iterator[Reported | Skipped]
    next_url: str | None = None  # of the next page, as the feed gives it; known once `records` is exhausted
    is_update: bool = False  # it says that it holds only changes; also known only then
    warnings: list[Warned] = field(default_factory=list)  # about the whole file; likewise
    # A site table or a speed file has no events, and `records` gives only what is skipped. Known only then:
    has_site_table: bool = False
    sites: dict[str, Site] = field(default_factory=dict)  # by id
    speeds: dict[str, SiteSpeed | None] | None = None  # by site id, with None for a site that has no data
