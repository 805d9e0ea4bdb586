"""Counting and clustering sites for a map."""

import random

import pytest

from chalicelib.places import overview
from tests.support.meter import metered
from tests.support.tmf import LOCATIONS_V4, SITES, SITES_V4, create, geojson, patch, site_at, square

MAP = "/maps/v1/sites"


def store(service, **positions):
    for name, position in positions.items():
        create(service, SITES, site_at(position, name, id=name))
    service.settle()


def read(service, query=""):
    return service.get(f"{MAP}?{query}").expect(200).json()


def counts(answer):
    return sorted(feature["properties"]["count"] for feature in answer["features"])


def test_sites_that_would_overlap_are_one_cluster_until_the_zoom_parts_them(service):
    store(service, a=(9.5, 47.1), b=(9.501, 47.1), far=(-70.6, -33.4))  # a and b are 93 pixels apart at 17
    create(service, SITES_V4, {"id": "lost", "name": "Lost"})
    service.settle()

    world, street = read(service, "zoom=10"), read(service, "zoom=17&bbox=9.4,47,9.61,47.2&limit=5")

    assert (world["total"], world["count"], world["unplaced"], counts(world)) == (4, 3, 1, [1, 2])
    assert world["bounds"] == pytest.approx([-70.6, -33.4, 9.501, 47.1], abs=2e-5)
    assert world["features"][0]["bbox"] == pytest.approx([9.5, 47.1, 9.501, 47.1], abs=1e-5)
    assert (street["total"], sorted(each["id"] for each in street["features"])) == (4, ["a", "b"])
    assert [each["name"] for each in street["nearest"]] == ["b", "a"]
    assert [each["name"] for each in service.get(f"{MAP}/unplaced").json()] == ["Lost"]


@pytest.mark.slow
def test_each_site_counts_once_whatever_its_shape_and_wherever_it_is(service):
    chance = random.Random(1)
    store(service, **{f"s{n}": (chance.uniform(-1, 1), chance.uniform(-1, 1)) for n in range(20)})
    store(service, corner=(0, 0), dateline=(180, 10), pole=(20, 90), west=(-179.5, 10))
    create(service, SITES_V4, {"id": "wide", "place": [geojson("Polygon", [square(-2, -2, 2, 2)])]})
    service.settle()

    for zoom in (0, 7, 22):
        answer = read(service, f"zoom={zoom}")
        assert answer["total"] == answer["count"] == sum(counts(answer)) == 25
    across = read(service, "bbox=179,0,-179,20&limit=5")["nearest"]
    assert [(each["id"], round(each["position"][0], 1)) for each in across] == [
        ("dateline", 180),
        ("west", -179.5),
    ]


def test_the_index_is_read_again_only_after_a_write(service):
    empty = read(service)
    assert (empty["total"], empty["features"], "bounds" in empty) == (0, [], False)
    store(service, a=(9.5, 47.1), b=(9.6, 47.1))
    first = read(service)
    with metered() as meter:
        read(service, "zoom=12")
    assert meter.items_read == 1

    patch(service, f"{SITES}/a", site_at((20, 50))).expect(200)
    service.delete(f"{SITES}/b").expect(204)
    service.settle()

    moved = read(service)
    assert first["revision"] != moved["revision"] == service.get("/maps/v1/revisions").json()["sites"]
    assert moved["bounds"] == pytest.approx([20, 50, 20, 50], abs=2e-5)


def test_a_site_follows_its_stored_location(service):
    location = create(service, LOCATIONS_V4, geojson("Point", [9.5, 47.1]))
    create(service, SITES, {"name": "Mast", "geographicLocation": {"id": location["id"]}})
    service.settle()
    read(service)
    before = service.get("/maps/v1/revisions").json()

    patch(service, location["href"], geojson("Point", [10, 48])).expect(200)
    service.settle()

    assert read(service)["bounds"] == pytest.approx([10, 48, 10, 48], abs=2e-5)
    assert service.get("/maps/v1/revisions").json()["locations"] != before["locations"]


def test_past_the_limit_only_a_smaller_box_is_answered(service, monkeypatch):
    monkeypatch.setattr(overview, "MOST_SITES", 2)
    store(service, a=(9.5, 47.1), b=(9.501, 47.1), far=(-70.6, -33.4))

    near = read(service, "bbox=9.4,47,9.6,47.2")

    assert (near["count"], "total" in near) == (2, False)
    assert b"zoom in" in service.get(MAP).expect(400).body
    assert b"placed=false" in service.get(f"{MAP}/unplaced").expect(400).body


@pytest.mark.parametrize("query", ["zoom=23", "zoom=1.5", "bbox=1,2,3", "bbox=0,50,1,40", "limit=101"])
def test_a_bad_parameter_is_named(service, query):
    assert query.partition("=")[0].encode() in service.get(f"{MAP}?{query}").expect(400).body


@pytest.mark.parametrize("url", [MAP, f"{MAP}/unplaced", "/maps/v1/revisions"])
def test_it_needs_the_right_to_read_places(locked, url):
    locked.with_key("traffic:read").get(url).expect(403)
    locked.with_key("places:read").get(url).expect(200)
