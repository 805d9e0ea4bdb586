import builtins
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from chalicelib.store import index, items
from tests.support.interleave import Interleaving
from tests.support.service import APP, event_groups, position_of, trip_body
from tests.support.tmf import (
    ADDRESS_V4,
    LOCATE,
    LOCATIONS,
    SITES,
    SITES_V4,
    create,
    finished,
    geojson,
    names,
    patch,
    points,
    site_at,
    square,
)

ADDRESS = {"streetNr": "56", "streetName": "Mill", "streetType": "Road", "postcode": "09490", "country": "X"}
HOURS = [
    {
        "status": "open",
        "day": "weekdays",
        "timeZone": "GMT+1",
        "hourPeriod": [{"startHour": "9:00 am ", "endHour": "18:00  pm"}],
    }
]
FULL = {
    "name": "Main",
    "status": "planned",
    "code": "M1",
    "address": ADDRESS | {"geographicSubAddress": [{"levelNumber": "2"}]},
    "geographicLocation": {
        "type": "point",
        "geographicPoint": [{"spatialRef": "WGS84", "x": " 47.1", "y": "9.5", "z": ""}],
    },
    "calendar": HOURS,
    "relatedParty": [{"id": "1234", "href": " https://crm.test/organization/1234", "@type": "organization"}],
    "siteRelationship": [{"id": "9913", "type": "alternative site"}],
    "floorArea": {"m2": 120, "note": None},
}


def linked_address(site):
    address_id = f"site.1.{site['id']}"
    href = f"http://waypost.test{ADDRESS_V4}/geographicAddress/{address_id}"
    return FULL["address"] | {"id": address_id, "href": href}


def test_a_site_comes_back_as_given_and_is_replaced_and_deleted(service):
    made = create(service, SITES, FULL)
    href = f"http://waypost.test{SITES}/{made['id']}"
    assert made == FULL | {"id": made["id"], "href": href, "address": linked_address(made)}

    replaced = service.put(made["href"], {"name": "New", "address": {"id": "9912"}}).expect(200).json()
    assert replaced == {
        "id": made["id"],
        "href": made["href"],
        "name": "New",
        "status": "active",
        "address": {"id": "9912"},
        "placed": False,
    }
    assert (names(service, f"{SITES}?code=M1"), names(service, f"{SITES}?bbox=9,47,10,48")) == ([], [])

    service.delete(made["href"]).expect(204)
    service.put(made["href"], FULL).expect(404)


def test_an_r17_site_reads_in_v4_and_an_edit_there_disturbs_nothing_else(service):
    made = create(service, SITES, FULL)

    in_v4 = patch(service, f"{SITES_V4}/{made['id']}", {"description": "d"}).expect(200).json()

    assert in_v4["place"] == [
        linked_address(made) | {"@type": "GeographicAddress"},
        geojson("Point", [9.5, 47.1]),
    ]
    assert in_v4["siteRelationship"] == [{"id": "9913", "relationshipType": "alternative site"}]
    assert in_v4["relatedParty"][0]["@referredType"] == "organization"
    assert service.get(made["href"]).json() == made | {"description": "d"}


def test_a_v4_site_needs_nothing_and_reads_in_r17(service):
    places = [
        {"id": "x", "@type": "PlaceRef", "@referredType": "Room"},
        geojson("Point", [9.5, 47.1]),
        {"id": "9912", "@type": "PlaceRef", "@referredType": "GeographicAddress"},
    ]
    made = create(service, SITES_V4, {"place": places, "calendar": [{"day": "monday"}]})
    bare = create(service, SITES_V4, {})

    in_r17 = patch(service, f"{SITES}/{made['id']}", {"code": "c"}).expect(200).json()

    assert (in_r17["address"], in_r17["place"]) == (places[2], places[:1])
    assert in_r17["geographicLocation"]["geometry"] == [{"x": "47.1", "y": "9.5"}]
    assert in_r17["calendar"][0]["hourPeriod"] == [{"startHour": "00:00", "endHour": "24:00"}]
    assert service.get(made["href"]).json() == made | {"code": "c"}
    patch(service, f"{SITES}/{bare['id']}", {"code": "c"}).expect(200)


def test_both_kinds_of_patch_apply(service):
    url = create(service, SITES, FULL)["href"]

    merged = patch(service, url, {"address": {"streetNr": 57}, "code": None}).expect(200).json()
    operated = (
        patch(service, url, [{"op": "add", "path": "/relatedParty/-", "value": {"id": "2"}}])
        .expect(200)
        .json()
    )

    assert (merged["address"], "code" in merged) == (linked_address(merged) | {"streetNr": "57"}, False)
    assert [party["id"] for party in operated["relatedParty"]] == ["1234", "2"]
    for bad, cause in (
        ({"id": "other"}, "id"),
        ({"name": None}, "name"),
        ({"address": None, "geographicLocation": None}, "address"),
    ):
        assert patch(service, url, bad).expect(400).json()["reason"].startswith(cause)


def test_concurrent_patches_lose_no_update(service):
    url = create(service, SITES, FULL)["href"]

    with ThreadPoolExecutor(12) as pool:
        list(pool.map(lambda n: patch(service, url, {f"field{n}": n}).expect(200), range(24)))

    assert service.get(url).json().items() >= {f"field{n}": n for n in range(24)}.items()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"name": " "}, "name: is missing"),
        ({"address": None, "geographicLocation": None}, "address: is missing"),
        ({"address": "Mill Road"}, "address: must be an object"),
        ({"geographicLocation": {"name": "x"}}, "geographicLocation: needs an id"),
        (
            {"geographicLocation": {"href": f"{LOCATIONS}/none"}},
            "geographicLocation.href: there is no location",
        ),
        (
            {"address": ADDRESS | {"geographicLocation": points("point", (9, 99))}},
            "address.geographicLocation.geometry",
        ),
        ({"calendar": [{"status": "open", "day": "monday"}]}, "calendar[0].hourPeriod: is missing"),
        ({"calendar": [HOURS[0] | {"timeZone": "x" * 501}]}, "calendar[0].timeZone"),
        ({"relatedParty": [{"name": "x"}]}, "relatedParty[0].id: is missing"),
        (
            {"relatedParty": [{"id": "1", "validFor": {"endDateTime": "never"}}]},
            "relatedParty[0].validFor.endDateTime",
        ),
        ({"siteRelationship": [{"id": "1"}]}, "siteRelationship[0].type"),
    ],
)
def test_a_bad_site_is_explained_and_not_stored(service, change, cause):
    reason = service.post(SITES, FULL | change).expect(400).json()["reason"]

    assert (reason.startswith(cause), service.rows()) == (True, []), reason


def test_a_site_follows_its_stored_location_which_cannot_be_deleted_meanwhile(service):
    location = create(service, LOCATIONS, points("point", (9, 47), id="geo"))
    site = create(service, SITES, {"name": "Mine", " geographicLocation ": {"id": "geo"}})
    create(
        service,
        SITES,
        {
            "name": "Foreign",
            "geographicLocation": {"id": "geo", "href": "https://gis.test/geographicLocation/geo"},
        },
    )
    assert names(service, f"{SITES}?bbox=8,46,10,48") == ["Mine"]
    assert service.get(site["geographicLocation"]["href"]).json()["id"] == "geo"

    patch(service, location["href"], {"geometry": [{"x": "1", "y": "1"}]}).expect(200)
    service.settle()
    assert (names(service, f"{SITES}?bbox=8,46,10,48"), names(service, f"{SITES}?bbox=0,0,2,2")) == (
        [],
        ["Mine"],
    )

    assert site["id"] in service.delete(location["href"]).expect(409).json()["reason"]
    service.delete(site["href"]).expect(204)
    service.delete(location["href"]).expect(204)


def test_no_order_of_steps_leaves_a_site_with_a_deleted_location(service, monkeypatch):
    def step_before(owner, name):
        call = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: order.step() or call(*a))

    def race(url):
        site, deletion = [], []
        order.run(
            lambda: site.append(service.post(SITES, {"name": "s", "geographicLocation": {"href": url}})),
            lambda: deletion.append(service.delete(url)),
        )
        return site[0].status, deletion[0].status

    monkeypatch.setattr(items, "_ATTEMPTS", 1)  # a retry is one of the other orders
    order, choices, outcomes = Interleaving([], ()), [], set()
    for owner, name in ((items, "commit"), (index, "search"), (items, "get_many")):
        step_before(owner, name)
    while choices is not None:
        for table in service.stack.tables.values():
            table.empty()
        order = Interleaving(choices, most_steps=(3, 4))
        outcomes.add(race(create(service, LOCATIONS, points("point", (9, 47)))["href"]))
        choices = order.following()

    assert (201, 204) not in outcomes
    assert outcomes >= {(201, 409), (400, 204)}


@pytest.fixture
def town(service):
    doors = {
        node: {"addr:street": "Mill Road", "addr:housenumber": number}
        for node, number in (("p", "56"), ("q", "58"))
    }
    return service.with_map("  p     q\nA----------B", {"AB": {"name": "Mill Road"}}, nodes=doors, scale=40)


def test_a_site_with_only_an_address_is_placed_by_the_map_and_moves_with_it(service, town):
    def place(site):
        task = finished(service, LOCATE, {"thing": {"type": "GeographicSite", "uri": site["href"]}})
        return [
            (float(p["y"]), float(p["x"])) for p in task.get("geographicLocation", {}).get("geometry", ())
        ]

    site = create(service, SITES, {"name": "Mill", "address": ADDRESS | {"country": None, "postcode": None}})
    assert place(site) == [town["p"]]
    assert names(service, f"{SITES}?lat={town['p'].lat}&lon={town['p'].lon}&radius=5") == ["Mill"]

    assert place(patch(service, site["href"], {"address": {"streetNr": "58"}}).json()) == [town["q"]]
    assert place(patch(service, site["href"], {"address": {"streetName": "Unknown"}}).json()) == []


def test_a_trip_and_an_area_may_link_a_site_or_a_location(service, town):
    site = {"rel": "GeographicSite", "href": create(service, SITES, site_at(town["B"]))["href"]}
    lon, lat = town["A"]
    around_a = geojson("Polygon", [square(lon - 1e-4, lat - 1e-4, lon + 1e-4, lat + 1e-4)], name="Yard")
    yard = {"rel": "GeographicLocation", "href": create(service, LOCATIONS, around_a)["href"]}
    service.report("a", town["A"])
    service.report("b", town.along("AB", 0.5))

    for ends in (
        {"originLink": yard, "destinationLink": site},
        {"link": [yard, site]},
        {"origin": {"link": yard}, "link": site},
    ):
        trip = service.post(f"{APP}/trips", {"trip": ends | {"calculateRoute": True}}).expect(201).document
        assert (trip["destinationLink"], position_of(trip["destinationWGS84"])) == (site, town["B"])
        assert service.route(trip["link"][0]["href"]).km == pytest.approx(0.44, abs=0.002)
    areas = [
        service.post(f"{APP}/areas", {"area": {"areaDesc": {"link": link}}}).document for link in (yard, site)
    ]
    assert [event_groups(area) for area in areas] == [{"accident": ["a"]}, {"accident": ["a", "b"]}]

    missing = trip_body(
        town["A"], town["A"], destinationWGS84=None, destinationLink=site | {"href": site["href"] + "x"}
    )
    assert service.post(f"{APP}/trips", missing).expect(400).error["messageId"] == "SVC010"


def test_the_site_api_loads_no_geometry_library():
    heavy = {"numpy", "shapely", "valhalla", "pyproj", "pydantic", "lxml", "boto3"}
    program = f"import sys, app, chalicelib.api.tmf.roots; print(*{heavy} & set(sys.modules))"

    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout.strip() == b""
    )


def test_reading_a_site_imports_no_geometry_library_late(service, monkeypatch):
    create(service, LOCATIONS, points("point", (9, 47), id="geo"))
    create(service, SITES, FULL | {"id": "s", "place": [{"id": "geo"}, geojson("Point", [9, 47])]})
    imported, real = set(), builtins.__import__

    def recording(name, importer=None, *rest, **named):
        if (importer or {}).get("__name__", "").startswith("chalicelib"):
            imported.add(name)
        return real(name, importer, *rest, **named)

    with monkeypatch.context() as patched:
        patched.setattr(builtins, "__import__", recording)
        for url in (SITES, SITES_V4):
            for tail in ("/s", "", "?name=Main&sort=code&fields=place", "?openAt=2030-07-01T12:00:00Z"):
                service.get(url + tail).expect(200)

    heavy = ("chalicelib.geo", "chalicelib.maps", "chalicelib.store", "numpy", "shapely", "valhalla")
    assert [name for name in imported if name.startswith(heavy)] == []


def test_names_that_start_with_a_dollar_stay_the_clients_in_every_kind_of_place(service):
    own = {"$found": 1, "$stored": {"id": "x"}, "$point": 2, "$wgs84": 3, "$places": 4, "$$twice": 5}
    location = {"geoJson": {"type": "Point", "coordinates": [24, 60]}} | own
    places = [
        location,
        {"city": "Espoo", "geographicLocation": location} | own,
        {"spatialRef": "WGS84", "x": "61", "y": "25"} | own,
        {"role": "gate", "place": location} | own,
    ]
    href = service.post(SITES_V4, {"name": "A", "place": places} | own).expect(201).json()["href"]

    site = patch(service, href, {"name": "B"}).expect(200).json()

    first, address, _, wrapper = site["place"]
    for each in (site, *site["place"], address["geographicLocation"], wrapper["place"]):
        assert {name: value for name, value in each.items() if name.startswith("$")} == own
    assert first["geoJson"] == location["geoJson"]
