"""TMF673: addresses, validations, and sites' references to addresses."""

import json
import re
from functools import cache
from itertools import islice
from urllib.parse import quote, unquote

import pytest
from jsonschema import Draft4Validator

from chalicelib.geo.shape import Position
from chalicelib.maps import current
from chalicelib.maps.geocoder import lookup
from chalicelib.maps.geocoder.model import AddressFilter
from chalicelib.maps.parts import Parts
from chalicelib.places import address_search, tasks
from tests.support.drawn import STREET, Town, _osm, draw
from tests.support.tmf import (
    ADDRESS_V1,
    ADDRESS_V4,
    ADDRESSES,
    SITES,
    SITES_V4,
    VALIDATE,
    create,
    geojson,
    names,
    patch,
    points,
    square,
)

MILL = {"streetName": "Mill Road", "streetNr": "56"}
FARM = {"streetName": "Farm Lane", "streetNr": "1", "city": "Elsewhere"}
DOORS = {
    "p": ("Mill Road", "56", "Aston", {"addr:postcode": "AB1 2CD", "addr:unit": "3", "addr:floor": "2"}),
    "q": ("Mill Road", "60", "Aston", {}),
    "r": ("Mill Road", "62A", "Aston", {}),
    "s": ("High Street", "1", "Aston", {"addr:postcode": "9490"}),
    "t": ("High Street", "1", "Barton", {}),
}


@cache
def drawn():
    gap = " " * 150
    nodes = {
        node: {"addr:street": street, "addr:housenumber": number, "addr:city": city, **more}
        for node, (street, number, city, more) in DOORS.items()
    }
    ways = {"AB": {"name": "Mill Road"}, "BC": {"name": "High Street"}, "DE": {"name": "High Street"}}
    picture = f"  p   q  r   s  {gap} t\nA----------B---C{gap.replace(' ', '-')}D--E"
    return draw(picture, ways, nodes=nodes, scale=40)


@pytest.fixture
def town(service):
    service.stack.install_map(drawn().bundle)
    return drawn()


def on_map(town):
    return town.geocoder.addresses(AddressFilter(), 0).total


def get(service, url):
    return service.get(url).expect(200).json()


def door(service, number):
    (found,) = (each for each in get(service, f"{ADDRESSES}?streetNr={number}") if "site" not in each["id"])
    return found


def pages(service, url):
    while url:
        answer = service.get(url).expect(200)
        yield answer
        url = (re.match("<(.*)>", answer.headers.get("Link", "")) or [None, None])[1]


def walked(service, query):
    return [each["id"] for page in pages(service, f"{ADDRESSES}?{query}") for each in page.json()]


def sites_at(service, position):
    return names(service, f"{SITES_V4}?lon={position[0]}&lat={position[1]}&radius=1")


def validated(service, address, alternatives=True):
    body = {"submittedGeographicAddress": address, "provideAlternative": alternatives}
    task = create(service, VALIDATE, body)
    assert task["state"] == "inProgress"
    service.settle()
    return get(service, task["href"])


def test_a_door_of_the_map_with_its_sub_address(service, town):
    address = door(service, "56")

    assert address.items() >= (MILL | {"city": "Aston"}).items()
    assert address["geographicLocation"]["geoJson"]["coordinates"] == pytest.approx(town["p"])
    assert get(service, address["href"]) == address
    (flat,) = get(service, f"{address['href']}/geographicSubAddress?levelNumber=2")
    assert (flat["subUnitNumber"], [get(service, flat["href"])]) == ("3", address["geographicSubAddress"])
    assert get(service, f"{address['href']}/geographicSubAddress?levelNumber=9") == []
    in_v1 = get(service, f"{ADDRESS_V1}/geographicAddress/{address['id']}?fields=city")
    assert in_v1 == {
        "id": address["id"],
        "href": address["href"].replace(ADDRESS_V4, ADDRESS_V1),
        "city": "Aston",
    }
    for missing in ("0" * 16, "site.1.none", "x" * 3000, f"{address['id']}/geographicSubAddress/9"):
        service.get(f"{ADDRESSES}/{missing}").expect(404)


@pytest.mark.slow
def test_filters_and_orders(service, town):
    create(service, SITES, {"name": "Farm", "address": FARM | {"country": "Malta"}})
    at_r = f"lon={town['r'].lon}&lat={town['r'].lat}"
    box = f"{town['q'].lon - 1e-4},{town['q'].lat - 1e-4},{town['r'].lon + 1e-4},{town['q'].lat + 1e-4}"
    expected = {
        "streetName=Mill Road": [None, "56", "60", "62"],
        "streetName=Mill Road,mill road,Farm Lane&streetNr.lt=60": ["1", "56"],
        "streetName=Mill Road&sort=-streetNr": ["62", "60", "56", None],
        "streetNr=62A": ["62"],
        "postcode=ab12cd&streetNr.gt=0": ["56"],
        "city=Barton&streetNr=1": ["1"],
        "country=MT": ["1"],
        "geographicSubAddress.levelNumber=2": ["56"],
        "streetName=Nowhere": [],
        f"id={door(service, '60')['id']},none": ["60"],
        f"{at_r}&radius=140": ["62", "60"],
        f"bbox={box}&sort=streetNr": ["60", "62"],
    }
    for query, numbers in expected.items():
        every = list(pages(service, f"{ADDRESSES}?limit=2&{query.replace(' ', '+')}"))
        assert [each.get("streetNr") for page in every for each in page.json()] == numbers, query
        assert {page.headers["X-Total-Count"] for page in every} == {str(len(numbers))}, query
    for bad in ("cursor=x", "cursor=W1sxXV0", "openAt=2030-01-01", "limit=-1", "lat=1"):
        service.get(f"{ADDRESSES}?{bad}").expect(400)


@pytest.mark.slow
def test_pages_run_from_the_sites_into_the_map(service, town, monkeypatch):
    for places in ([FARM, MILL], [], [{"href": "https://other.test/geographicAddress/1"}], [MILL], [FARM]):
        create(service, SITES_V4, {"place": places})
    every = walked(service, "")
    mills = walked(service, "streetNr=56")

    assert (len(set(every)), len(mills)) == (4 + on_map(town), 3)
    assert walked(service, "limit=1") == walked(service, "limit=4") == every
    for offset in (1, 4, 6, 99):
        answer = service.get(f"{ADDRESSES}?offset={offset}&limit=3")
        assert [each["id"] for each in answer.json()] == every[offset:][:3]
        assert answer.headers["X-Total-Count"] == str(len(every))

    monkeypatch.setattr(address_search, "MOST_READ", 2)
    assert (walked(service, "limit=3"), walked(service, "streetNr=56")) == (every, mills)
    assert "X-Total-Count" not in service.get(ADDRESSES).headers
    assert "narrow" in service.get(f"{ADDRESSES}?sort=city").expect(400).json()["reason"]


@pytest.mark.slow
def test_an_unfiltered_list_fetches_little_of_a_large_map(service, monkeypatch):
    streets, numbers = range(400), range(1, 101)
    ends = {(s, e): (9 + s % 20 / 50 + e / 100, 47 + s // 20 / 50) for s in streets for e in (0, 1)}
    doors = {
        (s, f"#{n}"): (ends[s, 0][0] + n / 10_007, ends[s, 0][1] + (s * n % 97) / 1e6)
        for s in streets
        for n in numbers
    }
    positions = {node: Position(*at) for node, at in (ends | doors).items()}
    tags = {(s, n): {"addr:street": f"Road {s}", "addr:housenumber": n[1:]} for s, n in doors}
    ways = {((s, 0), (s, 1)): STREET | {"name": f"Road {s}"} for s in streets}
    bundle = Town(positions, _osm(positions, tags, ways, {}, ())).bundle
    service.stack.install_map(bundle)
    current._maps.clear()
    fetched, read_at = [], Parts.read_at
    monkeypatch.setattr(
        Parts, "read_at", lambda self, at, size: fetched.append(size) or read_at(self, at, size)
    )

    first, second = islice(pages(service, f"{ADDRESSES}?limit=200"), 2)
    last = get(service, f"{ADDRESSES}?offset=40350")

    assert first.headers["X-Total-Count"] == second.headers["X-Total-Count"] == "40400"
    assert len({each["id"] for each in first.json() + second.json() + last}) == 450
    assert 0 < sum(fetched) < bundle.stat().st_size / 5


def test_a_map_with_no_list_of_addresses_leaves_those_in_sites(service, town, monkeypatch):
    site = create(service, SITES, {"name": "Farm", "address": FARM})
    monkeypatch.setattr(lookup.Geocoder, "_has_index", lambda self: False)

    answer = service.get(ADDRESSES).expect(200)

    assert [each["id"] for each in answer.json()] == [site["address"]["id"]]
    assert "build it again" in answer.headers["Waypost-Warning"]


@pytest.mark.parametrize("site_id", ["a/b.c ü", "x" * 256])
def test_an_address_in_a_site_resolves(service, town, site_id):
    flats = [{"type": "flat", "subUnitNumber": "1"}, {"id": "top"}]
    site = create(
        service, SITES, {"id": site_id, "name": "M", "address": MILL | {"geographicSubAddress": flats}}
    )
    (in_v4,) = get(service, f"{SITES_V4}/{quote(site_id, safe='')}")["place"]

    for given in (site["address"], in_v4):
        address = get(service, given["href"])
        assert address.items() >= (MILL | {"id": given["id"], "href": given["href"]}).items()
        assert [get(service, sub["href"])["id"] for sub in address["geographicSubAddress"]] == ["1", "top"]
    assert names(service, f"{SITES}?address.id={quote(in_v4['id'])}") == ["M"]
    assert (
        service.put(site["href"], site).expect(200).headers["ETag"]
        == service.get(site["href"]).headers["ETag"]
    )
    assert service.put(site["href"], site | {"address": {"id": in_v4["id"]}}).expect(200).json() == site
    service.delete(site["href"]).expect(204)
    service.get(in_v4["href"]).expect(404)


def test_an_address_keeps_its_id_through_edits_and_reordering(service):
    site = create(service, SITES_V4, {"place": [FARM, MILL]})
    farm, mill = site["place"]

    after = patch(service, site["href"], {"place": [mill | {"streetNr": "7"}, {"city": "New"}]}).json()

    assert after["place"][0]["id"] == mill["id"]
    assert after["place"][1]["id"] not in (farm["id"], mill["id"])
    assert get(service, mill["href"])["streetNr"] == "7"
    service.get(farm["href"]).expect(404)


def test_a_clients_own_id_is_kept_and_resolves(service, town):
    site = create(service, SITES, {"name": "A", "address": MILL | {"id": "9912"}})
    create(service, SITES, {"name": "B", "address": {"href": f"{ADDRESS_V1}/geographicAddress/9912"}})

    assert site["address"]["id"] == get(service, f"{ADDRESSES}/9912")["id"] == "9912"
    assert get(service, site["address"]["href"])["streetNr"] == "56"
    assert sorted(sites_at(service, town["p"])) == ["A", "B"]


def test_each_form_of_reference_places_a_site(service, town):
    address = door(service, "60")
    by_id, in_v1 = {"id": address["id"]}, address["href"].replace(ADDRESS_V4, ADDRESS_V1)
    forms = [by_id, {"href": address["href"]}, {"href": f" {in_v1} "}, address]
    bodies = [(SITES, {"address": form}) for form in forms] + [(SITES, {"addressRef": by_id})]
    forms += [by_id | {"@referredType": "GeographicAddress"}, by_id | {"@type": "PlaceRef"}]
    bodies += [(SITES_V4, {"place": [form]}) for form in (*forms, {"geographicAddress": by_id})]

    for number, (url, body) in enumerate(bodies):
        answer = service.post(url, {"name": str(number), **body}).expect(201)
        assert "Waypost-Warning" not in answer.headers, body
        assert service.put(answer.json()["href"], answer.json()).json() == answer.json()

    assert len(sites_at(service, town["q"])) == len(bodies)
    assert len(names(service, f"{SITES_V4}?place.id={address['id']}")) == len(bodies) - 1  # one is nested
    assert len(walked(service, "")) == on_map(town)


def test_other_references_are_kept_and_place_nothing(service, town):
    foreign = {"id": door(service, "60")["id"], "href": "https://other.test/geographicAddress/1"}
    for reference, warning in ((foreign, "could not be placed"), ({"id": "0" * 16}, "none with id")):
        answer = service.post(SITES, {"name": "A", "address": reference}).expect(201)
        assert (answer.json()["address"], answer.json()["placed"]) == (reference, False)
        assert warning in unquote(answer.headers["Waypost-Warning"])


def test_a_patch_moves_a_site_between_references_and_addresses_of_its_own(service, town):
    site = create(service, SITES, {"name": "A", "address": MILL})
    sixty, sixty_two = door(service, "60"), door(service, "62")
    changes = [({"id": sixty["id"]}, "q"), ({"href": sixty_two["href"]}, "r"), ({"id": sixty["id"]}, "q")]

    for change, node in [*changes, ({"streetNr": "56"}, "p")]:
        address = patch(service, site["href"], {"address": change}).expect(200).json()["address"]
        assert sites_at(service, town[node]) == ["A"], change
        assert get(service, address["href"])["id"] == address["id"]
    assert address["id"] == site["address"]["id"]


@pytest.mark.slow
def test_a_site_follows_an_address_in_another_site_and_outlives_it(service, town):
    first = create(service, SITES, {"name": "A", "address": MILL})
    second = create(service, SITES_V4, {"name": "B", "place": [{"href": first["address"]["href"]}]})
    assert sorted(sites_at(service, town["p"])) == ["A", "B"]

    patch(service, first["href"], {"address": {"streetNr": "60"}}).expect(200)
    service.settle()
    assert sorted(sites_at(service, town["q"])) == ["A", "B"]

    patch(service, first["href"], {"address": FARM, "geographicLocation": points("point", (8, 46))}).expect(
        200
    )
    service.settle()
    assert sorted(sites_at(service, (8, 46))) == ["A", "B"]

    service.delete(first["href"]).expect(204)
    service.settle()
    (address,) = get(service, second["href"])["place"]
    assert (get(service, address["href"])["streetName"], sites_at(service, (8, 46))) == ("Farm Lane", ["B"])


@pytest.mark.slow
def test_only_a_door_of_the_map_is_a_success(service, town):
    fifty_six = door(service, "56")
    right = [MILL, MILL | {"streetName": "mill", "streetType": "Rd", "postcode": "ab1 2cd"}]
    right += [{"name": "56 Mill Road, Aston"}, {"addrLine1": "56 Mill Rd"}, {"href": fifty_six["href"]}]
    for address in right:
        task = validated(service, address)
        assert (task["state"], task["validationResult"]) == ("done", "success"), address
        assert (task["validGeographicAddress"], task["submittedGeographicAddress"]) == (fifty_six, address)

    doubtful = [
        (MILL | {"streetNr": "57"}, "partial", ["56", "60", "62", None]),
        (MILL | {"streetNr": "62"}, "partial", ["62"]),
        ({"name": "62 Mill Road"}, "partial", ["62"]),
        ({"streetName": "Mill Road"}, "partial", ["56", "60", "62", None]),
        ({"streetName": "High Street", "streetNr": "1"}, "partial", ["1", "1"]),
        (FARM, "fails", []),
        ({}, "fails", []),
        ({"id": "0" * 16}, "fails", []),
        ({"streetName": "x" * 5000, "streetNr": "9" * 5000}, "fails", []),
    ]
    for address, result, numbers in doubtful:
        task = validated(service, address)
        assert (task["validationResult"], "validGeographicAddress" in task) == (result, False), address
        alternatives = task["alternateGeographicAddress"]
        assert [each.get("streetNr") for each in alternatives] == numbers, address
        assert [get(service, each["href"]) for each in alternatives] == alternatives
    assert validated(service, MILL | {"postcode": "ZZ9 9ZZ"})["validationResult"] != "success"
    for postcode, result in {"9490": "success", "9494": "partial"}.items():
        assert validated(service, {"name": f"1 High Street, {postcode} Aston"})["validationResult"] == result
    assert "alternateGeographicAddress" not in validated(service, MILL | {"streetNr": "58"}, False)


def test_a_bad_validation_names_its_fault(service):
    submitted = "submittedGeographicAddress"
    for body, field in [
        ({}, submitted),
        ({submitted: []}, submitted),
        ({submitted: {"city": {}}}, f"{submitted}.city"),
        ({submitted: {"geographicLocation": 5}}, f"{submitted}.geographicLocation"),
        ({submitted: MILL, "provideAlternative": "perhaps"}, "provideAlternative"),
    ]:
        assert service.post(VALIDATE, body).expect(400).json()["reason"].startswith(field)


def test_a_patch_keeps_results_or_starts_again_and_the_hub_hears_each_state(service, town):
    create(service, f"{ADDRESS_V4}/hub", {"callback": service.listener.url})
    task = validated(service, MILL | {"streetNr": "58", "$own": 1})
    chosen = {"validationResult": "success", "validGeographicAddress": task["alternateGeographicAddress"][0]}
    assert patch(service, task["href"], chosen).expect(200).json() == task | chosen
    patch(service, task["href"], {"state": "lost"}).expect(400)
    patch(service, task["href"], {"state": "done"}, {"If-Match": '"1"'}).expect(412)
    service.wait(hours=1)

    again = (
        patch(service, task["href"], {"submittedGeographicAddress": {"streetNr": "60"}}).expect(200).json()
    )
    events = [each.json() for each in service.callbacks()]

    assert (again["state"], "validationResult" in again) == ("inProgress", False)
    assert get(service, f"{VALIDATE}?state=done")[0]["validGeographicAddress"]["streetNr"] == "60"
    assert {each["eventType"] for each in events} == {"GeographicAddressValidationStateChangeEvent"}
    states = [each["event"]["geographicAddressValidation"]["state"] for each in events]
    assert sorted(states) == ["done", "done", "inProgress"]


def test_a_result_for_inputs_that_have_changed_meanwhile_is_dropped(service, town):
    task = create(service, VALIDATE, {"submittedGeographicAddress": FARM})

    def overtaken(earlier):
        patch(
            service, task["href"], [{"op": "replace", "path": "/submittedGeographicAddress", "value": MILL}]
        )
        return tasks.with_attributes(earlier, {"validationResult": "fails"})

    tasks.perform(tasks.VALIDATIONS, task["id"], overtaken)
    service.settle()

    assert get(service, task["href"])["validationResult"] == "success"


@pytest.mark.slow
def test_every_answer_fits_the_swagger(service, town, shared_data):
    definitions = json.loads((shared_data / "specs/TMF673-v4.0.1.swagger.json").read_bytes())["definitions"]

    def check(name, *documents):
        assert documents
        for document in documents:
            Draft4Validator({"$ref": f"#/definitions/{name}", "definitions": definitions}).validate(document)

    check("EventSubscription", create(service, f"{ADDRESS_V4}/hub", {"callback": service.listener.url}))
    odd = [points("point", (9, 47)), {"id": "7"}, geojson("MultiPolygon", [[square(0, 0, 1, 1)]])]
    flats = {"geographicSubAddress": {"type": "flat", "levelNumber": 2}}
    for location in odd:
        create(service, SITES, {"name": "A", "address": FARM | flats | {"geographicLocation": location}})
    for address in (
        MILL | flats,
        MILL | {"streetNr": 58},
        *(FARM | {"geographicLocation": o} for o in odd[:2]),
    ):
        check(
            "GeographicAddressValidation", create(service, VALIDATE, {"submittedGeographicAddress": address})
        )
        validated(service, address)

    check("GeographicAddressValidationStateChangeEvent", *(each.json() for each in service.callbacks()))
    check("GeographicAddressValidation", *get(service, VALIDATE))
    check("GeographicAddress", *get(service, ADDRESSES), *get(service, f"{ADDRESSES}?fields=city"))
    check("GeoJsonPoint", door(service, "56")["geographicLocation"])
    for address in (door(service, "56"), get(service, ADDRESSES)[0]):
        check("GeographicSubAddress", *get(service, f"{address['href']}/geographicSubAddress"))
    check("Error", service.get(f"{ADDRESSES}/none").json(), service.post(VALIDATE, {}).json())
