"""`waypost export`, and importing what it writes."""

import csv
import io
import json
import os
import random
import re

import pytest

from chalicelib.client.remote import Remote
from chalicelib.errors import Unavailable
from tests.cli.test_import import waypost
from tests.support.tmf import (
    LOCATIONS,
    LOCATIONS_V4,
    SITES,
    SITES_V4,
    create,
    geojson,
    points,
    site_at,
    square,
)

TEXTS = [
    *("=1+1", "+358 9", "-x", "@a", "'", "'=a", "''-1", "'t Hof", "\t=a", "a;=b", " pad ", "", "007", "-5"),
    *("Töölö 東京", 'a,"b"', "two\nlines", "cr\r\nlf", "[1]", '{"a":1}', "null", "\x00", "geo:1.0,2.0"),
    *("12,5", "Quay 4", "60.17, 24.94"),
]
NAMES = [
    *("floors", "Name", "lat", "x", "town", "=sum", "a.b", "address.city", "a:json", "waypost:json", "$own"),
    *("", "wkt", "crs", "ID", "sourceType", "@schemaLocation2", "näme", "a;=b", "distance", "properties"),
    *("Store Name", "Site Latitude", "site_long", "Location", "Min", "store_city"),
]


def any_value(rng):
    return rng.choice(
        [rng.choice(TEXTS), rng.choice(TEXTS), -3, 2.5, True, None, [], {"a": [rng.choice(TEXTS)]}]
    )


def extras(rng):
    return {name: any_value(rng) for name in rng.sample(NAMES, rng.randrange(4))}


def any_location(rng):
    lon, lat = round(rng.uniform(-170, 170), rng.choice([2, 15])), rng.uniform(-70, 70)
    outline, hole = square(lon, lat, lon + 0.3, lat + 0.3), square(lon + 0.1, lat + 0.1, lon + 0.2, lat + 0.2)
    forms = [
        geojson("Point", [lon, lat]),
        geojson("Point", [-24, 60, 12.5]),
        geojson("Point", [1e-7, -lat]),
        geojson("Polygon", [outline, hole]),
        geojson("Polygon", [outline[:-1]]),
        geojson("MultiPolygon", [[hole], [square(1, 1, 2, 2)]]),
        geojson("MultiLineString", [outline[:3]]),
        geojson("MultiPoint", hole[:2]),
        geojson("LineString", [[*each, 5.0] for each in hole[:3]]),
        points(rng.choice(["ring", "graph", "polygon", "line"]), *outline[:-1]),
        points("point", (lon, lat), **{"@type": "Mast"}),
        points("point", spatialRef="EPSG:3067", geometry=[{"x": "385000.50", "y": "6672000"}]),
        {
            "type": "point",
            "geographicPoint": [{"x": "24.9", "y": "60.10", "spatialRef": "CRS84", "accuracy": "3"}],
        },
    ]
    own = rng.choice([{}, {"type": "mast"}])
    return own | rng.choice(forms) | rng.choice([{}, {"name": rng.choice(TEXTS)}]) | extras(rng)


def any_site(rng, url, location_ids):
    location_id = rng.choice(location_ids)
    address = {"streetName": rng.choice(TEXTS), "postcode": "00100"} | extras(rng)
    references = [
        {"id": location_id},
        {"href": f"{url}{LOCATIONS}/{location_id}"},
        {"id": "far", "href": "https://other.example/geographicLocation/far"},
        {"id": "unknown"},
    ]
    places = [any_location(rng), address, *references, {"@referredType": "GeographicAddress", "id": "9"}]
    parts = {
        "name": rng.choice(TEXTS),
        "description": rng.choice(TEXTS),
        "status": "planned",
        "address": address | rng.choice([{}, {"geographicLocation": rng.choice([places[0], references[0]])}]),
        "geographicLocation": rng.choice([any_location(rng), rng.choice(references)]),
        "place": rng.sample(places, rng.randrange(1, 4)),
        "calendar": [{"day": "mon", "hourPeriod": [{"startHour": "9am"}]}, {"status": "closed"}],
        "relatedParty": [{"id": "1", "role": rng.choice(TEXTS)}, {"id": "2", "@type": "Organization"}],
        "siteRelationship": [{"id": "s", "href": f"{url}{SITES}/s", "relationshipType": "near"}],
    }
    return {name: part for name, part in parts.items() if rng.random() < 0.55} | extras(rng)


def everything(service):
    return [service.get(f"{path}?limit=1000").json() for path in (LOCATIONS, LOCATIONS_V4, SITES, SITES_V4)]


def check_round_trip(service, url, folder, seed):
    rng, remote = random.Random(seed), Remote(url, None)
    location_ids = [f"L{number}" for number in range(7)]
    for location_id in [*location_ids, "=a/b ?", "a;=b", "007"]:
        remote.send("POST", LOCATIONS_V4, any_location(rng) | {"id": location_id}).checked()
    for _ in range(12):
        remote.send("POST", SITES_V4, any_site(rng, url, location_ids)).checked()
    before = everything(service)

    files = {
        (kind, end): folder / f"{kind}.{end}" for end in ("csv", "json") for kind in ("locations", "sites")
    }
    for (kind, _), path in files.items():
        waypost("export", "--as", kind, "-o", path, "--url", url)
        assert " 0 created, 0 updated" in waypost("import", path, "--as", kind, "--url", url).stdout
    for (kind, end), path in files.items():
        if kind == "locations":
            service.stack.reset()
        waypost("import", path, "--as", kind, "--url", url)
        assert kind == "locations" or everything(service) == before, end
        for separator in ",;\t" * (end == "csv"):
            text = path.read_bytes().decode("utf-8-sig")
            for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator):
                risky = [cell for cell in row if cell.lstrip().startswith(tuple("=+-@"))]
                assert all(re.fullmatch(r"-[\d.e-]+", cell) for cell in risky)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("WAYPOST_ROUND_TRIPS", 1))))
def test_an_export_imports_back_the_same_in_both_releases(service, url, tmp_path, monkeypatch, seed):
    monkeypatch.setattr("chalicelib.bulk.resource_client.PAGE", 7)
    check_round_trip(service, url, tmp_path, seed)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sites.csv", "sites.json"])
def test_an_export_is_not_reinterpreted(service, url, tmp_path, name):
    words = {"Store Name": "A", "Site Latitude": "1.5", "site_long": "2.5", "Location": "1.25, 2.25"}
    create(service, SITES_V4, words | {"height": "12,5", "address": {"streetName": "Quay 4"}})
    create(service, SITES_V4, {"place": [geojson("Point", [0, 0])], "store_city": "Hull"})
    before = everything(service)
    waypost("export", "-o", tmp_path / name, "--url", url)
    service.stack.reset()
    waypost("import", tmp_path / name, "--as", "sites", "--url", url)
    assert everything(service) == before


def test_csv_has_numbers_for_coordinates_and_no_formula(service, url):
    create(service, SITES_V4, {"id": "a", "name": "=A1", "place": [geojson("Point", [-70.5, -33.4])]})
    assert waypost("export", "--format", "csv", "--url", url).stdout.splitlines() == [
        "\ufeffid,name,latitude,longitude,wkt,status",
        "a,'=A1,-33.4,-70.5,,active",
    ]


def test_a_site_is_shown_at_its_stored_location_and_an_edit_moves_it(service, url, tmp_path):
    create(service, LOCATIONS, points("point", (24.5, 60.5), id="mast"))
    create(service, SITES, {"id": "a", "name": "A", "geographicLocation": {"id": "mast"}})
    create(service, SITES, site_at((25.25, 61), id="b"))
    [feature, _] = json.loads(waypost("export", "--url", url).stdout)["features"]
    assert feature["geometry"]["coordinates"] == [24.5, 60.5]

    waypost("export", "-o", path := tmp_path / "sites.csv", "--url", url)
    path.write_text(path.read_text().replace(",60.5,", ",60.6,").replace(",61.0,", ",61.1,"))
    assert "2 updated" in waypost("import", path, "--as", "sites", "--url", url).stdout
    moved = [site["geographicLocation"] for site in service.get(SITES).json()]
    assert [(each.get("id"), each["geometry"][0]["x"]) for each in moved] == [(None, "60.6"), (None, "61.1")]


def test_sites_wait_for_their_locations(service, url, tmp_path):
    create(service, LOCATIONS, points("point", (24.5, 60.5), id="mast"))
    create(service, SITES, {"name": "A", "geographicLocation": {"id": "mast"}})
    waypost("export", "-o", path := tmp_path / "sites.json", "--url", url)
    service.stack.reset()
    assert "locations first" in waypost("import", path, "--as", "sites", "--url", url, exit_code=3).stderr


def test_a_failed_export_leaves_the_old_file(service, url, tmp_path, monkeypatch):
    create(service, SITES, site_at((24, 60)))
    listed = Remote.listed

    def cut_off(self, path):
        yield from listed(self, path)
        raise Unavailable("No answer")

    monkeypatch.setattr(Remote, "listed", cut_off)
    (path := tmp_path / "sites.json").write_text("old")
    waypost("export", "-o", path, "--url", url, exit_code=1)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
    assert waypost("export", "--url", url, exit_code=1).stdout == ""
    assert "cannot write" in waypost("export", "-o", tmp_path / "no" / "x", "--url", url, exit_code=1).stderr
