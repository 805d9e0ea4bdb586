"""How many typed addresses find their doors, and how a search's time grows with the map.

The doors and their places are read from the extract here, without the directory's code.
"""

import os
import random
import time
from collections import Counter, defaultdict
from itertools import cycle
from statistics import mean, median
from typing import NamedTuple
from urllib.parse import urlencode

import osmium
import shapely
from pyproj import Geod

from chalicelib.maps.sources import bundle_for
from tests.benchmarks.addresses_typing import typed
from tests.benchmarks.country import extract as country_extract
from tests.benchmarks.country import layout
from tests.benchmarks.country.building import country_bundle
from tests.benchmarks.country.stage import bundles_in_memory

DOORS_PER_MAP = 250
NEAR_M = 40
_GEOD = Geod(ellps="WGS84")
_ROUNDS = 3


class Door(NamedTuple):
    street: str
    number: str
    postcode: str
    town: str
    places: tuple  # of each thing in the town that has this street and number, as (lon, lat)


class Outcome(NamedTuple):
    verdict: str  # "found", "wrong door" or "missed"
    text: str
    variations: tuple
    answer: str


def add_options(parser):
    group = parser.add_argument_group("addresses")
    group.add_argument("--no-country", action="store_true", help="leave out the times on the country's map")


def run(service, maps, options, row):
    """The key may not read places, so that no time is spent in moto on sites."""
    client, results = service.with_key("traffic:read"), []
    for name, country in (("liechtenstein", "LI"), ("malta", "MT")):
        extract = maps / f"{name}.osm.pbf"
        service.stack.install_map(bundle_for(extract))
        lines = lines_for(extract, country)
        found = outcomes(client, lines)
        print(f"Addresses on {name.title()}: {dict(Counter(each.verdict for each in found))}")
        results += found
    for each in results:
        if each.verdict != "found":
            print(f"  {each.verdict}: {each.text!r} gave {each.answer}")
    print("Found:", "; ".join(f"{name} {a} of {b}" for name, (a, b) in by_variation(results).items()))
    shares = {name: 100 * n / len(results) for name, n in Counter(each.verdict for each in results).items()}
    row(f"Addresses not within {NEAR_M} m", 100 - shares.get("found", 0), 5, "%", "allowed", 1)
    wrong = shares.get("wrong door", 0)
    row("Wrong places given as a door", wrong, 1, "%", "allowed", 1, wrong < 1)
    if options.no_country:
        return
    malta = os.environ["WAYPOST_MAP_KEY"], searches_for(lines, [layout.MALTA])
    service.stack.install_map(options.bundle or country_bundle(extract, options.side)[0])
    country = os.environ["WAYPOST_MAP_KEY"], searches_for(lines, layout.copies(options.side))
    with bundles_in_memory():
        for name in malta[1]:
            turns = (
                [median_ms(client, key, texts[name][at]) for key, texts in (country, malta)]
                for at in range(len(lines))
            )
            row(f"Search on the country, {name}", *map(mean, zip(*turns, strict=True)), "ms", "Malta", 2)


def doors_in(extract):
    """Those that have a street, a number and a town: their `addr:city`, or else their municipality."""
    tagged, towns = [], []
    wkb = osmium.geom.WKBFactory()
    keys = osmium.filter.KeyFilter("addr:housenumber", "boundary")
    for thing in osmium.FileProcessor(extract).with_areas().with_filter(keys):
        tags = dict(thing.tags)
        if thing.is_node():
            shape = shapely.Point(thing.lon, thing.lat)
        elif thing.is_area() and thing.num_rings()[0]:
            shape = shapely.from_wkb(wkb.create_multipolygon(thing))
        else:
            continue
        if tags.get("boundary") == "administrative" and tags.get("admin_level") == "8" and "name" in tags:
            towns.append((tags["name"], shape))
        elif tags.get("addr:street") and tags.get("addr:housenumber", "")[:1].isdigit():
            tagged.append((tags, shape.centroid))
    doors = defaultdict(list)
    for tags, point in tagged:
        town = tags.get("addr:city") or next((name for name, shape in towns if shape.contains(point)), None)
        if town:
            doors[tags["addr:street"].casefold(), tags["addr:housenumber"].casefold(), town].append(
                (tags, point)
            )
    return [
        Door(
            things[0][0]["addr:street"],
            things[0][0]["addr:housenumber"],
            things[0][0].get("addr:postcode", ""),
            town,
            tuple((point.x, point.y) for _, point in things),
        )
        for (*_, town), things in sorted(doors.items())
    ]


def lines_for(extract, country, seed=16, count=DOORS_PER_MAP):
    """Each is a door, a line for it, and the variations in that."""
    rng, doors = random.Random(seed), doors_in(extract)
    numbers = defaultdict(set)
    for door in doors:
        numbers[door.street.casefold(), door.town].add(door.number.casefold())
    return [
        (door, *typed(door, numbers[door.street.casefold(), door.town], country, rng))
        for door in rng.sample(doors, min(count, len(doors)))
    ]


def search(service, text, **more):
    return service.get(f"/maps/v1/search?{urlencode({'q': text, **more})}").expect(200).json()["features"]


def outcomes(service, lines):
    """Only the first answer counts."""
    found = []
    for door, text, variations in lines:
        verdict, answer = "missed", "nothing"
        for best in search(service, text)[:1]:
            gap_m = min(_GEOD.inv(*place, *best["geometry"]["coordinates"])[2] for place in door.places)
            precision, label = best["properties"]["precision"], best["properties"]["label"]
            verdict = "found" if gap_m <= NEAR_M else "wrong door" if precision == "door" else "missed"
            answer = f"{precision} {label}, {gap_m:,.0f} m away"
        found.append(Outcome(verdict, text, variations, answer))
    return found


def by_variation(results):
    """How many lines had each variation, and how many of them were found."""
    tried = Counter(name for each in results for name in each.variations)
    found = Counter(name for each in results if each.verdict == "found" for name in each.variations)
    return {name: (found[name], count) for name, count in sorted(tried.items())}


def searches_for(lines, copies):
    """Every copy of Malta has the same streets, numbers and postcodes, in towns with names of their own."""
    labels = ["" if copy == layout.MALTA else country_extract._name(copy) for copy in copies]
    return {
        "as typed": [text for _, text, _ in lines],
        "in any town": [
            f"{door.number} {door.street}, {door.town} {label}"
            for (door, *_), label in zip(lines, cycle(labels))
        ],
        "no town": [f"{door.number} {door.street}" for door, *_ in lines],
        "first letters": [text[: 3 + at % 12] for at, (_, text, _) in enumerate(lines)],
    }


def median_ms(service, map_key, text):
    """The CPU time of a request on that map. Only the first round has to fetch any of it."""
    os.environ["WAYPOST_MAP_KEY"], taken = map_key, []
    for _ in range(_ROUNDS):
        started = time.process_time()
        search(service, text)
        taken.append(time.process_time() - started)
    return 1000 * median(taken)
