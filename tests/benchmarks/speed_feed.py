"""The memory that a national speed file takes, and what one round of 20,000 live speeds writes."""

import gzip
import os
import random
import time
from pathlib import Path
from typing import NamedTuple

from chalicelib import times
from tests.benchmarks import datex_feed
from tests.support.drawn import plot
from tests.support.listener import Listener
from tests.support.meter import metered
from tests.support.speed_feeds import flow, measured, point, site, site_table, speed, speed_file

SITES = 20_000
SLOW_SHARES = (0.1, 1.0)  # a bad rush hour, and the most that a file can say

_SOURCE = "/traffic/v1/feeds/loops"
# The cost grows with the regions touched, so the grid has the Netherlands' area. Most edges have a site.
_BLOCK_M, _CROSSINGS = 2_900, 72
_INTERVAL_S = 60
# As a poll reads it, with the feed worker's libraries loaded.
_READ = """
from chalicelib.traffic import polling
with open(sys.argv[1], "rb") as file:
    snapshot = polling.FeedContents(False)
    snapshot.add(polling.read_feed(file))
assert snapshot.speeds
"""


class Round(NamedTuple):
    slow_share: float
    used: int
    write_units: int
    seconds: float


def reading(path: Path) -> tuple[float, float]:
    """CPU seconds and peak megabytes of a whole process."""
    return datex_feed._run(_READ, path, Path(os.devnull))


def rounds(service) -> tuple[float, int, list[Round]]:
    """The seconds and polls that matching took, and then a poll for each of SLOW_SHARES."""
    town, places = _grid()
    service.stack.install_map(town.bundle)
    table = site_table(*(site(number, point(*place)) for number, place in enumerate(places)))
    with Listener() as agency, Listener() as tables:
        tables.always(200, body=gzip.compress(table.encode()))
        agency.always(200, body=_speeds(0))
        source = {"url": agency.url, "sitesUrl": tables.url, "intervalSeconds": _INTERVAL_S}
        started_s = time.perf_counter()
        service.put(_SOURCE, source).expect(201)
        service.settle()
        while _counts(service)["pending"]:
            service.wait(seconds=_INTERVAL_S + 1)
        matching_s, polls = time.perf_counter() - started_s, len(agency.received)
        return matching_s, polls, [_round(service, agency, share) for share in SLOW_SHARES]


def _round(service, agency, slow_share):
    """Counts the poll and all that the workers do after it."""
    agency.always(200, body=_speeds(slow_share))
    polls, started_s = len(agency.received), time.perf_counter()
    with metered() as meter:
        service.wait(seconds=_INTERVAL_S + 1)
    assert len(agency.received) == polls + 1
    return Round(slow_share, _counts(service)["used"], meter.write_units, time.perf_counter() - started_s)


def _counts(service):
    source = service.get(_SOURCE).expect(200).json()
    assert source["lastError"] is None, source
    return source["lastResult"]["sites"]


def _grid():
    marks = [number * _BLOCK_M for number in range(_CROSSINGS)]
    rows, columns = ([tuple((x, y)[::order] for x in marks) for y in marks] for order in (1, -1))
    town = plot({way: {"highway": "primary", "maxspeed": "80"} for way in rows + columns})
    places = [
        (town.along(way[number : number + 2], 0.5), bearing + turn)
        for ways, bearing in ((rows, 90), (columns, 0))
        for way in ways
        for number in range(_CROSSINGS - 1)
        for turn in (0, 180)
    ]
    return town, places[:SITES]


def _speeds(slow_share):
    chance, now = random.Random(slow_share), times.now()
    kmh = (
        chance.randint(5, 35) if chance.random() < slow_share else chance.randint(75, 90)
        for _ in range(SITES)
    )
    records = (measured(number, flow(600), speed(each), at=now) for number, each in enumerate(kmh))
    return gzip.compress(speed_file(*records).encode(), 1)
