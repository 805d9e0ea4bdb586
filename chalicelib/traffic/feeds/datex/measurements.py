"""Reads measured and elaborated data as one speed for each site, and gathers the sites of a site table."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from statistics import fmean
from typing import NamedTuple

from lxml.etree import _Element

from chalicelib.errors import Invalid, TooLarge
from chalicelib.traffic.feeds.context import RECORD_FAULTS, reason_of
from chalicelib.traffic.feeds.datex import sites
from chalicelib.traffic.feeds.datex.part import Part, is_true, name_of, text_of
from chalicelib.traffic.feeds.records import INLINE_SITE, Feed, Site, SiteSpeed, Skipped
from chalicelib.traffic.feeds.timing import start_time

MAX_SITES = 200_000
MAX_VALUES = 2_000_000
FASTEST_KMH = 250

_VALUE_RECORDS = ("siteMeasurements", "elaboratedData", "physicalQuantity")
RECORDS = frozenset((*_VALUE_RECORDS, *sites.MEASUREMENT_SITES, *sites.PREDEFINED))
HEADERS = frozenset(("publicationTime", "timeDefault", "forecastDefault", "informationStatus"))

_SPEED_PUBLICATIONS = ("measureddatapublication", "elaborateddatapublication")
_TABLE_PUBLICATIONS = ("measurementsitetablepublication", "predefinedlocationspublication")
PUBLICATIONS = (*_SPEED_PUBLICATIONS, *_TABLE_PUBLICATIONS)
_REFERENCES = (
    "{*}measurementSiteReference",
    "{*}predefinedLocationReference",
    "{*}predefinedItineraryReference",
)
_FAULTS = {"measurementEquipmentFault", "elaboratedDataFault", "physicalQuantityFault"}
_NOT_REAL = {"test", "technicalExercise", "securityExercise"}
_INPUTS = "numberOfInputValuesUsed"
_LARGEST_COUNT = 1e6
_LONGEST_LAG = timedelta(minutes=5)  # of one lane behind the site's newest


class _Speed(NamedTuple):
    kmh: float
    vehicles: float | None
    at: datetime | None


@dataclass(slots=True)
class _Values:
    """A site's lanes and vehicle classes, in the file's order. None holds the place of one with no data."""

    speeds: list[_Speed | None] = field(default_factory=list)
    flows: list[float | None] = field(default_factory=list)


class Measurements:
    """Collects a document's sites and speeds, record by record. One site's values may lie in many records."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._header: dict[str, str] = {}
        self._sites: dict[str, Site] = {}
        self._values: defaultdict[str, _Values] = defaultdict(_Values)
        self._value_count = 0
        self._has_table = self._has_speeds = False

    def note(self, name: str, text: str) -> None:
        """Records the value of one of HEADERS."""
        self._header[name] = text

    def read(self, name: str, record: _Element) -> Iterator[Skipped]:
        """Reads one of RECORDS, and yields what had to be skipped."""
        if name in _VALUE_RECORDS:
            self._has_speeds = True
            site_id = ""
            try:
                site_id = self._site_of(record)
                self._add_values(record, self._values[site_id])
            except RECORD_FAULTS as error:
                yield Skipped(site_id, reason_of(error))
        else:
            self._has_table = True
            for found in sites.read_sites(record):
                if isinstance(found, Skipped):
                    yield found
                else:
                    self._sites[found[0]] = found[1]
        if max(len(self._sites), len(self._values)) > MAX_SITES or self._value_count > MAX_VALUES:
            raise TooLarge(f"feed: has more than the limit of {MAX_SITES:,} sites or {MAX_VALUES:,} values")

    def finish(self, kinds: set[str], feed: Feed) -> bool:
        """Fills in `feed`, if the document is one of ours. `kinds` are the publications that it names."""
        has_speeds = self._has_speeds or any(kind.lower().endswith(_SPEED_PUBLICATIONS) for kind in kinds)
        feed.has_site_table = self._has_table or any(
            kind.lower().endswith(_TABLE_PUBLICATIONS) for kind in kinds
        )
        feed.sites = self._sites
        if has_speeds:
            is_real = self._header.get("informationStatus") not in _NOT_REAL
            feed.speeds = {key: _combined(each) if is_real else None for key, each in self._values.items()}
        return has_speeds or feed.has_site_table

    def _site_of(self, record: _Element) -> str:
        if (reference := next(record.iter(*_REFERENCES), None)) is not None:
            return sites.id_of(reference)
        if (location := next(record.iter("{*}pertinentLocation"), None)) is None:
            raise Invalid("location", "the record names no site and has no location")
        site = sites.locate([location])
        site_id = INLINE_SITE + hashlib.sha256(repr(site).encode()).hexdigest()[:16]
        self._sites[site_id] = site
        return site_id

    def _add_values(self, record: _Element, values: _Values) -> None:
        default = self._time(next(record.iterchildren("{*}measurementTimeDefault"), None))
        if default is None:
            name = "timeDefault" if self._header.get("timeDefault") else "publicationTime"
            default = start_time(self._header.get(name), name, self._zone)
        for value in record.iter("{*}averageVehicleSpeed", "{*}vehicleFlow"):
            self._value_count += 1
            data = next(value.iterancestors())
            is_usable = self._is_usable(data)
            if name_of(value.tag) == "vehicleFlow":
                values.flows.append(_read(value, "vehicleFlowRate", _LARGEST_COUNT)[0] if is_usable else None)
                continue
            kmh, vehicles = _read(value, "speed", FASTEST_KMH)
            if kmh is None or not is_usable:
                values.speeds.append(None)
            else:
                at = self._time(next(data.iterchildren("{*}measurementOrCalculationTime"), None))
                values.speeds.append(_Speed(kmh, vehicles, at or default))

    def _is_usable(self, data: _Element) -> bool:
        """Whether it is no forecast, and comes from equipment with no fault."""
        forecast = self._header.get("forecastDefault", "")
        for sibling in next(data.iterancestors(), ()):
            if (name := name_of(sibling.tag)) in _FAULTS:
                return False
            if name == "forecast":
                forecast = text_of(sibling)
        return not is_true(forecast)

    def _time(self, element: _Element | None) -> datetime | None:
        if element is None:
            return None
        text = text_of(element) or Part(element).text("timeValue")  # in versions 2 and 3
        return start_time(text, name_of(element.tag), self._zone)


def _read(value: _Element, name: str, most: float) -> tuple[float | None, float | None]:
    """A value's number, unless that is marked as an error, and how many vehicles it was taken from."""
    texts = {name_of(child.tag): child.text or "" for child in value}
    if is_true(texts.get("dataError", "").strip()):
        return None, None
    return _number(texts.get(name), most), _number(value.get(_INPUTS) or texts.get(_INPUTS), _LARGEST_COUNT)


def _number(text: str | None, most: float) -> float | None:
    """The number, or None for no data, which agencies write as -1 or an absurdly high number."""
    try:
        return number if text and 0 <= (number := float(text)) <= most else None
    except ValueError:
        return None


def _combined(values: _Values) -> SiteSpeed | None:
    """The mean speed of the vehicles that passed.

    Feeds list flows in the same order as speeds, so the two are paired without the site table. A lane's
    total beside its classes doubles each weight, which leaves the mean as it is.
    """
    is_paired = len(values.flows) == len(values.speeds)
    flows = values.flows if is_paired else [None] * len(values.speeds)
    lanes = [
        (speed, flow)
        for speed, flow in zip(values.speeds, flows, strict=True)
        if speed and _saw_vehicles(speed, flow)
    ]
    if not lanes:
        return None
    newest = max((speed.at for speed, _ in lanes if speed.at), default=None)
    if newest:
        lanes = [(speed, flow) for speed, flow in lanes if not speed.at or newest - speed.at <= _LONGEST_LAG]
    weights = _weights([flow for _, flow in lanes]) or _weights([speed.vehicles for speed, _ in lanes])
    return SiteSpeed(round(fmean([speed.kmh for speed, _ in lanes], weights), 1), newest)


def _saw_vehicles(speed: _Speed, flow: float | None) -> bool:
    """Whether the lane had traffic. A speed of 0 is a standstill only if something was counted."""
    counted = flow if speed.vehicles is None else speed.vehicles
    return speed.kmh > 0 if counted is None else counted > 0


def _weights(counts: Sequence[float | None]) -> list[float] | None:
    known = [count for count in counts if count]
    return known if len(known) == len(counts) else None
