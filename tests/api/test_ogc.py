"""OGC API Features, as Part 1 of the standard requires."""

import json
from urllib.parse import urlencode

import pytest
from openapi_spec_validator import validate

from tests.support.service import soon
from tests.support.tmf import create, geojson, square

SITES = "/tmf-api/geographicSiteManagement/v4/geographicSite"
LOCATIONS = "/tmf-api/geographicLocation/v4/geographicLocation"
EACH = 5
LAYERS = {
    "sites": "Point",
    "sites-lines": "MultiLineString",
    "sites-polygons": "MultiPolygon",
    "things": "Point",
}
for _kind in ("locations", "events"):
    LAYERS |= {f"{_kind}-points": "MultiPoint", f"{_kind}-lines": "MultiLineString"}
    LAYERS[f"{_kind}-polygons"] = "MultiPolygon"


def shapes_at(lon):
    return {
        "Point": [lon, 47],
        "LineString": [[lon, 47], [lon + 0.001, 47]],
        "Polygon": [square(lon, 47, lon + 0.001, 47.001)],
    }


def fill(service):
    """Each layer has features at longitudes 10 to 14."""
    for lon in range(10, 10 + EACH):
        for kind, coordinates in shapes_at(lon).items():
            create(service, LOCATIONS, geojson(kind, coordinates, name=kind))
            create(service, SITES, {"name": kind, "place": [geojson(kind, coordinates)]})
            report(service, f"{kind}{lon}", {"type": kind, "coordinates": coordinates})
        position = {"thing": {"type": "van", "uri": str(lon)}, "latitude": 47, "longitude": lon}
        service.post("/things/v1/positions", position).expect(201)
    return service


def report(service, event_id, geometry=None, **properties):
    geometry = geometry or {"type": "Point", "coordinates": [9.1, 47.1]}
    body = {"type": "Feature", "geometry": geometry, "properties": {"category": "accident", **properties}}
    service.put(f"/traffic/v1/events/{event_id}", body).expect(201)


def features(service, layer, **query):
    found, url = [], f"/ogc/collections/{layer}/items?{urlencode(query)}"
    while url:
        page = service.get(url).expect(200).json()
        assert page["numberReturned"] == len(page["features"]) <= int(query.get("limit", 1_000))
        found += page["features"]
        url = next((link["href"] for link in page["links"] if link["rel"] == "next"), None)
    return found


@pytest.mark.slow
def test_each_collection_has_an_extent_flat_properties_and_features_by_id(service, block):
    filled = fill(service)
    collections = filled.get("/ogc/collections").json()["collections"]

    assert {each["id"] for each in collections} == set(LAYERS)
    for collection in collections:
        url = f"/ogc/collections/{collection['id']}"
        assert filled.get(url).json() == collection
        assert collection["extent"]["spatial"]["bbox"] == [pytest.approx([10, 47, 14, 47], abs=0.002)]
        first, *others = features(filled, collection["id"], limit=4)
        assert {tuple(each["properties"]) for each in others} == {tuple(first["properties"])}
        assert filled.get(f"{url}/items/{first['id']}").expect(200).json().items() >= first.items()
        filled.get(f"{url}/items/missing").expect(404)
    filled.get("/ogc/collections/events-lines/items/Point10").expect(404)


def test_the_landing_page_leads_to_a_valid_definition_and_repeats_no_key(locked):
    key = locked.with_key("places:read").key
    create(locked, SITES, {"name": "One"}), create(locked, SITES, {"name": "Two"})
    locked.key = None

    links = {each["rel"]: each for each in locked.get(f"/ogc?api_key={key}").expect(200).json()["links"]}
    definition = locked.get(f"{links['service-desc']['href']}?api_key={key}").expect(200)

    assert definition.headers["Content-Type"] == links["service-desc"]["type"]
    validate(definition.json())
    assert key.encode() not in locked.get(f"/ogc/collections/sites/items?limit=1&api_key={key}").body
    locked.get("/ogc").expect(401)
    assert (
        "locate"
        in locked.get(f"/ogc/collections/things/items?api_key={key}").expect(403).json()["description"]
    )


def test_a_sites_own_attributes_are_columns(service):
    create(service, SITES, {"name": "Mast, north", "height": 30, "NAME": "x", "tags": ["a"]})
    service.clock.shift(1)
    create(service, SITES, {"name": "Shop", "owner": "<b>"})

    mast, shop = (each["properties"] for each in features(service, "sites"))

    assert (mast["height"], mast["owner"], shop["height"], shop["owner"]) == (30, None, None, "<b>")
    assert json.loads(mast["other"]) == {"NAME": "x", "tags": ["a"]}
    assert [each["geometry"] for each in features(service, "sites", name="Mast, north")] == [None]


def test_a_box_finds_a_site_where_its_point_is_drawn(service):
    create(service, SITES, {"place": [geojson("Polygon", [square(10, 47, 10.02, 47.02)])]})

    assert len(features(service, "sites", bbox="10.005,47.005,10.015,47.015")) == 1
    assert features(service, "sites", bbox="10,47,10.001,47.001") == []
    assert len(features(service, "sites-polygons", bbox="10,47,10.001,47.001")) == 1


@pytest.mark.parametrize("box", ["178,0,-178,2", "178,0,182,2", "-400,-120,400,120", "178,0,0,-178,2,100"])
def test_a_line_is_cut_at_the_antimeridian_and_found_across_it(service, box):
    create(service, LOCATIONS, geojson("LineString", [[179.999, 1], [-179.999, 1]]))

    (found,) = features(service, "locations-lines", bbox=box)

    assert [[lon for lon, _ in part] for part in found["geometry"]["coordinates"]] == [
        [179.999, 180],
        [-180, -179.999],
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("datetime", "expected"),
    [
        ("", ["now", "planned"]),
        ("2020-01-05T12:00:00Z", ["past"]),
        ("2020-01-05T07:00:00Z", []),
        ("2020-01-05", ["past"]),
        ("../2020-01-05T08:00:00Z", ["past"]),
        ("2020-02-01T00:00:00Z/..", ["now", "planned"]),
    ],
)
def test_events_by_time(service, block, datetime, expected):
    report(service, "past", start="2020-01-05T08:00:00Z", end="2020-01-05T16:00:00Z")
    report(service, "now")
    report(service, "planned", start=soon(days=3))

    found = features(service, "events-points", datetime=datetime)

    assert [(each["id"], each["properties"]["inForce"]) for each in found] == [
        (id, id == "now") for id in expected
    ]


@pytest.mark.parametrize(
    "query",
    [
        "limit=0",
        "limit=x",
        "bbox=1,2,3",
        "bbox=1,5,3,4",
        "bbox=2776000,8437000,2777000,8438000",
        "datetime=..",
        "datetime=2021-01-01/2020-01-01",
        "datetime=noon",
        "cursor=x",
        "f=html",
        "colour=red",
    ],
)
def test_a_bad_parameter_is_named(service, query):
    answer = service.get(f"/ogc/collections/sites/items?{query}").expect(400)

    assert answer.json()["description"].startswith(query.partition("=")[0])
