"""Search and reverse look-up under /maps/v1, and lines of text in trips."""

from dataclasses import replace
from urllib.parse import urlencode

import pytest

from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position
from chalicelib.maps.sources import bundle_for
from chalicelib.places import site_names, sites
from tests.benchmarks import addresses
from tests.maps.geocoder.test_geocoding import LAND
from tests.support.service import APP

SITES = "/tmf-api/geographicSiteManagement/v4/geographicSite"


@pytest.fixture
def land(service):
    service.stack.install_map(LAND.bundle)
    return LAND


def found(client, path="search", **query):
    features = client.get(f"/maps/v1/{path}?{urlencode(query)}").expect(200).json()["features"]
    return [each["properties"] | {"at": Position(*each["geometry"]["coordinates"])} for each in features]


def add_site(service, name, position):
    place = {"@type": "GeoJsonPoint", "geoJson": {"type": "Point", "coordinates": list(position)}}
    return service.post(SITES, {"name": name, "place": [place]}).expect(201).json()["id"]


def test_a_search_gives_labelled_points(service, land):
    [door] = found(service, q="muehlstr 9, Aston")
    assert door.items() >= {"label": "Mühlstraße 9, 1000 Aston", "precision": "door", "at": land["2"]}.items()
    [nearest] = found(service, q="Mühlstraße 1", limit=1, lat=land["6"].lat, lon=land["6"].lon)
    assert (nearest["town"], nearest["distance"]) == ("Beeton", 0)
    assert found(service, q="Zzyzx") == []


@pytest.mark.parametrize(
    ("query", "field"),
    [
        ("search", "q"),
        ("search?q=%20", "q"),
        (f"search?q={'a' * 301}", "300"),
        ("search?q=a&lat=47", "lon"),
        ("search?q=a&limit=0", "limit"),
        ("reverse?lon=9", "lat"),
        ("reverse?lon=9&lat=91", "lat"),
        ("reverse?lon=9&lat=47&radius=501", "radius"),
    ],
)
def test_a_bad_query_names_its_fault(service, land, query, field):
    assert field in str(service.get(f"/maps/v1/{query}").expect(400).json())


def test_reverse_gives_the_door_the_street_and_the_town(service, land):
    door, street, town = found(service, "reverse", lat=land["6"].lat, lon=land["6"].lon, limit=3)
    assert [each["precision"] for each in (door, street, town)] == ["door", "street", "area"]
    assert (door["label"], door["distance"], town["at"]) == ("Mühlstraße 1, 2000 Beeton", 0, land["W"])
    assert (street["town"], street["at"].lat) == ("Beeton", pytest.approx(land["C"].lat, abs=1e-5))
    assert found(service, "reverse", lat=land["D"].lat, lon=land["D"].lon)[0]["precision"] == "street"
    assert found(service, "reverse", lat=0, lon=180) == []


def test_sites_are_found_by_name_with_a_key_that_may_read_them(service, land, monkeypatch):
    depot = add_site(service, "Dépôt Nord", land["A"])
    add_site(service, "Depot Nord 2", land["B"])
    service.post(SITES, {"name": "Depot nowhere"}).expect(201)
    reader, router, stranger = (service.with_key(scope) for scope in ("places:read", "routing", "probe"))
    monkeypatch.delenv("WAYPOST_OPEN")
    assert [each["at"] for each in found(reader, q="depot nord")] == [land["A"], land["B"]]
    assert {(each["precision"], each["id"] == depot) for each in found(reader, q="DEP")} == {
        ("site", True),
        ("site", False),
    }
    assert found(router, q="depot nord") == []
    assert found(router, q="Beeton")[0]["at"] == land["W"]
    stranger.get("/maps/v1/search?q=Beeton").expect(403)


def test_a_navigation_app_finds_addresses_but_no_sites(service, land, monkeypatch):
    add_site(service, "Depot", land["A"])
    app = service.with_key("dynnav:vans")
    monkeypatch.delenv("WAYPOST_OPEN")
    assert found(app, q="Mühlstraße 9")[0]["at"] == land["2"]
    assert found(app, "reverse", lat=land["2"].lat, lon=land["2"].lon)[0]["number"] == "9"
    assert found(app, q="Depot") == []


def test_a_renamed_site_answers_to_its_new_name_alone(service, land):
    site_id = add_site(service, "Yard", land["A"])
    assert found(service, q="yard")
    service.request("PATCH", f"{SITES}/{site_id}", {"name": "Quarry"}).expect(200)
    assert (found(service, q="yard"), found(service, q="quar")[0]["id"]) == ([], site_id)


@pytest.mark.parametrize(("remembered", "text"), [(1_000, "old y"), (1, "old yard")])
def test_sites_that_were_stored_with_no_list_by_name_are_found(service, land, monkeypatch, remembered, text):
    monkeypatch.setattr(site_names, "_MOST_REMEMBERED", remembered)
    with monkeypatch.context() as earlier:
        earlier.setattr(sites, "SITES", replace(sites.SITES, is_listed_by_name=False))
        add_site(service, "Older", land["B"])
        service.clock.shift(1)
        site_id = add_site(service, "Old Yard", land["A"])
    assert found(service, q=text)[0]["id"] == site_id


def trip_with(service, land, **members):
    origin = {"WGS84": {"latitude": land["A"].lat, "longitude": land["A"].lon}}
    return service.post(f"{APP}/trips", {"trip": {"originWGS84": origin, "calculateRoute": True, **members}})


def test_a_trip_takes_a_line_or_a_site_and_says_how_well_each_was_found(service, land):
    add_site(service, "Depot", land["B"])
    stops = [{"address": "Mülstr. 3, Aston"}, {"address": {"RD": "Mühlstr. 9"}}]
    stops.append({"address": {"RD": "Mühlstraße", "HNO": "900", "A3": "Aston"}})
    url = trip_with(service, land, destinationAddress="depot", waypoint=stops).expect(201).headers["Location"]
    trip = service.get(url).json()["trip"]
    assert trip["destinationAddress"] == {"text": "depot", "precision": "site"}
    assert [stop["address"].get("precision") for stop in trip["waypoint"]] == ["interpolated", None, "street"]
    route = next(link["href"] for link in trip["link"] if link["rel"] == "Route")
    assert distance_m(Position(*service.line_of(route)[-1]), land["B"]) < 1
    service.put(url, {"trip": trip}).expect(200)


def test_a_line_in_xml_is_the_text_of_the_address(service, land):
    ends = (
        "<originAddress>Mühlstr. 1, Aston</originAddress><destinationAddress>Mühlstr. 9</destinationAddress>"
    )
    answer = service.post(
        f"{APP}/trips", f"<trip>{ends}</trip>".encode(), {"Content-Type": "application/xml"}
    )
    trip = service.get(answer.expect(201).headers["Location"], {"Accept": "application/json"}).json()["trip"]
    assert trip["originAddress"] == {"text": "Mühlstr. 1, Aston", "precision": "door"}


@pytest.mark.parametrize(
    ("text", "reason"),
    [("Nowhere 1, Aston", "no address"), ("Mühlstraße 1", "ambiguous"), ("Twin", "several")],
)
def test_a_trip_refuses_a_line_that_means_no_one_place(service, land, text, reason):
    for node in "AB":
        add_site(service, "Twin", land[node])
    assert reason in str(trip_with(service, land, destinationAddress=text).expect(400).json())


@pytest.mark.slow
def test_typed_addresses_find_their_doors_on_a_real_map(service, shared_data):
    extract = shared_data / "maps" / "liechtenstein.osm.pbf"
    service.stack.install_map(bundle_for(extract))
    lines = addresses.lines_for(extract, "LI", seed=1, count=40)
    verdicts = [each.verdict for each in addresses.outcomes(service, lines)]
    assert verdicts.count("found") >= 38
    assert "wrong door" not in verdicts
