"""Bodies as TM Forum's samples, MEF's guides and typed clients really send them."""

import json
from urllib.parse import unquote

import pytest
from jsonschema import Draft4Validator

from tests.support.tmf import (
    LOCATIONS,
    LOCATIONS_V4,
    SITES,
    SITES_V4,
    create,
    geojson,
    names,
    patch,
    points,
    square,
)

MILL = {"streetNr": "56", "streetName": "Mill Road"}
MEF_POINT = {"@type": "MEFGeographicPoint", "spatialRef": "EPSG:4326 WGS 84", "x": "47.1", "y": "9.5"}
PARTY = {"id": "7", "name": "Acme", "@type": "PartyRef", "@referredType": "Organization"}
V5_PARTY = {"role": "owner", "@type": "RelatedPartyRefOrPartyRoleRef", "partyOrPartyRole": PARTY}


@pytest.fixture
def town(service):
    numbers = (("p", "56"), ("q", "58"), ("r", "60"))
    doors = {node: {"addr:street": "Mill Road", "addr:housenumber": number} for node, number in numbers}
    return service.with_map("  p   q   r\nA----------B", {"AB": {"name": "Mill Road"}}, nodes=doors, scale=40)


@pytest.fixture
def swaggers(shared_data):
    files = {SITES: "TMF674-R17.5", SITES_V4: "TMF674-v4.0.0", LOCATIONS_V4: "TMF675-v4.0.0"}
    return {
        url: json.loads((shared_data / f"specs/{name}.swagger.json").read_bytes())["definitions"]
        for url, name in files.items()
    }


def is_at(service, position):
    return bool(names(service, f"{SITES}?lon={position[0]}&lat={position[1]}&radius=1"))


def warning(answer):
    return unquote(answer.headers.get("Waypost-Warning", ""))


def typed(value, definitions, schema=None):
    """What is left of a site in a client that has only the swagger's attributes."""
    schema = schema or definitions["GeographicSite"]
    schema = definitions[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
    if isinstance(value, list):
        return [typed(member, definitions, schema["items"]) for member in value]
    if not isinstance(value, dict):
        return value
    known = schema["properties"]
    return {name: typed(member, definitions, known[name]) for name, member in value.items() if name in known}


def assert_valid(document, definitions, name="GeographicSite"):
    Draft4Validator({"$ref": f"#/definitions/{name}", "definitions": definitions}).validate(document)


def test_tm_forums_samples_are_accepted(service, shared_data, swaggers):
    def sample(name):
        return json.loads((shared_data / f"cases/places/{name}.example.json").read_bytes())

    for name in ("GeoJsonPoint", "GeoJsonPolygon"):
        made = create(service, LOCATIONS_V4, sample(name))
        assert made["geoJson"] == sample(name)["geoJson"]["geometry"]
        assert_valid(made, swaggers[LOCATIONS_V4], name)

    answer = service.post(SITES_V4, sample("GeographicSite")).expect(201)

    assert answer.json() | {"href": None} == sample("GeographicSite") | {"href": None, "placed": False}
    assert "calendar[0].day: stored, but openAt cannot read it" in warning(answer)


def test_a_feature_gives_its_geometry_and_keeps_its_properties(service):
    def feature(*position):
        point = {"type": "Point", "coordinates": list(position)}
        return {"type": "Feature", "id": 4, "properties": {"height": 30}, "geometry": point}

    made = create(service, LOCATIONS_V4, {"geoJson": feature(1, 2)})
    moved = patch(service, made["href"], {"geoJson": feature(3, 4)}).expect(200).json()
    create(service, SITES_V4, {"name": "s", "place": [{"geoJson": feature(5, 6)}]})

    assert (made["@type"], made["featureId"], made["properties"]) == ("GeoJsonPoint", 4, {"height": 30})
    assert (moved["geoJson"], is_at(service, (5, 6))) == ({"type": "Point", "coordinates": [3, 4]}, True)
    nowhere = service.post(LOCATIONS_V4, {"geoJson": feature(1, 2) | {"geometry": None}})
    assert nowhere.expect(400).json()["reason"].startswith("geoJson.geometry")


@pytest.mark.parametrize(
    ("period", "field"),
    [
        ({"day": "Mo\r\nSet-Cookie: a=b 周一 100%"}, "day"),
        ({"timeZone": "IST"}, "timeZone"),
        ({"hourPeriod": [{"startHour": "dawn\u2028\x00" * 80}]}, "hourPeriod[0].startHour"),
    ],
)
def test_an_unreadable_calendar_is_stored_with_a_warning_and_left_out_of_open_at(service, period, field):
    create(service, SITES_V4, {"name": "always", "calendar": [{}]})

    answer = service.post(SITES_V4, {"name": "unclear", "calendar": [{}, period]}).expect(201)

    header = answer.headers["Waypost-Warning"]
    assert header.startswith(f"calendar[1].{field}: stored")
    assert header.isascii()
    assert header.isprintable()
    assert field != "day" or "周一 100%" in warning(answer)
    assert answer.json()["calendar"] == [{"status": "open"}, period | {"status": "open"}]
    assert names(service, f"{SITES}?openAt=2030-07-01T12:00:00Z") == ["always"]
    assert not warning(patch(service, answer.json()["href"], {"calendar": [{"day": "mon"}]}).expect(200))


def test_periods_that_open_at_ignores_are_named_and_the_header_stays_short(service):
    calendar = [{"status": "closed", "day": "public holidays"}, *[{"status": "by appointment"}] * 999]

    said = warning(service.post(SITES_V4, {"calendar": calendar}).expect(201))

    assert said.startswith("calendar[0].day")
    assert "calendar[1].status" in said
    assert said.endswith("995 more")


@pytest.mark.parametrize(
    "place",
    [
        MEF_POINT | {"role": "INSTALL_LOCATION", "z": "450"},
        MEF_POINT | {"spatialRef": "EPSG:4258"},
        {"@type": "MEFGeographicPoint", "spatialRef": "WGS84", "geographicPoint": {"x": "47.1", "y": "9.5"}},
        {"@type": "Place", "geographicLocation": geojson("Point", [9.5, 47.1])},
        {"@type": "RelatedPlaceRefOrValue", "role": "main", "place": MEF_POINT},
    ],
)
def test_a_point_of_mef_or_a_nested_one_places_the_site_and_comes_back(service, place, monkeypatch):
    monkeypatch.setenv("WAYPOST_WGS84_X", "longitude")  # which is about TM Forum's samples, not MEF's

    answer = service.post(SITES_V4, {"name": "s", "place": [place]}).expect(201)

    assert (answer.json()["place"], warning(answer), is_at(service, (9.5, 47.1))) == ([place], "", True)


def test_a_point_of_mef_moves_and_a_bad_one_is_explained(service):
    url = create(service, SITES_V4, {"name": "s", "place": [MEF_POINT]})["href"]

    patch(service, url, [{"op": "replace", "path": "/place/0/x", "value": "48"}]).expect(200)

    assert is_at(service, (9.5, 48))
    for change, cause in (({"y": None}, "place[0].y"), ({"spatialRef": "Mars"}, "'Mars' is unknown")):
        assert cause in patch(service, url, {"place": [MEF_POINT | change]}).expect(400).json()["reason"]


def test_a_formatted_or_nested_address_places_the_site_and_moves_it(service, town):
    forms = [
        lambda number: {
            "@type": "FormattedAddress",
            "addrLine1": f"{number} Mill Road",
            "addrLine2": "Floor 4",
        },
        lambda number: {"addrLine1": "Acme Ltd", "addrLine2": f"Mill Road {number}"},
        lambda number: {"role": "main", "geographicAddress": MILL | {"streetNr": number}},
    ]
    for form in forms:
        site = create(service, SITES_V4, {"name": "s", "place": [form("56")]})
        assert is_at(service, town["p"]), site
        (shown,) = site["place"]
        if "geographicAddress" in shown:
            shown["geographicAddress"]["streetNr"] = "58"
        else:
            shown |= form("58")
        service.put(site["href"], site).expect(200)
        assert is_at(service, town["q"]), site
        service.delete(site["href"]).expect(204)


def test_a_site_says_how_well_it_is_placed_and_a_filter_finds_those_that_are_not(service, town):
    def add(name, **address):
        answer = service.post(SITES, {"name": name, "address": MILL | address}).expect(201)
        site = answer.json()
        return (
            site.get("placed"),
            site["address"].get("geographicLocation", {}).get("precision"),
            warning(answer),
        )

    assert add("door") == (None, "door", "")
    _, precision, said = add("guess", streetNr="999")
    assert precision in ("interpolated", "street")
    assert f"precision: {precision}" in said
    placed, precision, said = add("lost", streetName="Quarry Lane")
    assert (placed, precision, "could not be placed" in said) == (False, None, True)
    for url in (SITES, SITES_V4):
        assert names(service, f"{url}?placed=false") == ["lost"]
        assert names(service, f"{url}?placed=true") == ["door", "guess"]

    (lost,) = service.get(f"{SITES}?placed=false").json()
    assert "placed" not in service.put(lost["href"], lost | {"address": MILL}).expect(200).json()


@pytest.mark.parametrize(
    "kept", [("name", "geometryType", "spatialRef", "geometry"), ("geometryType", "geometry")]
)
def test_a_site_moves_when_the_old_point_comes_back_without_our_marks(service, town, kept):
    site = create(service, SITES, {"name": "s", "address": MILL})
    old = {name: site["address"]["geographicLocation"][name] for name in kept}

    for number, door in (("58", "q"), ("58", "q"), ("60", "r"), ("56", "p")):  # with a retry
        address = MILL | {"streetNr": number, "geographicLocation": old}
        service.put(site["href"], {"name": "s", "address": address}).expect(200)
        assert is_at(service, town[door])

    corrected = MILL | {"geographicLocation": old | {"geometry": [{"x": "2", "y": "2"}]}}
    service.put(site["href"], {"name": "s", "address": corrected}).expect(200)
    assert is_at(service, (2, 2))


@pytest.mark.parametrize("kept", [("@type", "geoJson"), ("@type", "name")])
def test_so_it_does_in_v4(service, town, kept):
    site = create(service, SITES_V4, {"name": "s", "place": [MILL]})
    old = {name: site["place"][0]["geographicLocation"][name] for name in kept}

    service.put(
        site["href"], site | {"place": [MILL | {"streetNr": "58", "geographicLocation": old}]}
    ).expect(200)

    assert is_at(service, town["q"])


def test_a_sites_own_point_stays_when_its_address_changes_and_the_answer_says_so(service, town):
    site = create(
        service, SITES, {"name": "s", "address": MILL | {"geographicLocation": points("point", (2, 2))}}
    )

    answer = patch(service, site["href"], {"address": {"streetNr": "58"}}).expect(200)

    assert (is_at(service, (2, 2)), "the site stays" in warning(answer)) == (True, True)


IN_V4 = {
    "name": "s",
    "place": [
        {"id": "r1", "@type": "PlaceRef", "@referredType": "Room"},
        {"@type": "FormattedAddress", "addrLine1": "56 Mill Road", "role": "postal"},
        geojson("Polygon", [square(0, 0, 4, 4), square(1, 1, 2, 2)], bbox=[0, 0, 4, 4]),
        MEF_POINT,
        {"geographicAddress": MILL},
    ],
    "calendar": [
        {"day": "mon", "@type": "Calendar", "hourPeriod": [{"startHour": "9", "@type": "HourPeriod"}]}
    ],
    "relatedParty": [V5_PARTY, {"id": "8", "@type": "RelatedParty", "@referredType": "Individual"}],
    "siteRelationship": [{"id": "2", "relationshipType": "backup", "@type": "SiteRelationship"}],
}
IN_R17 = {
    "name": "s",
    "address": MILL | {"geographicSubAddress": [{"type": "flat", "levelNumber": "2"}]},
    "geographicLocation": points("point", spatialRef="EPSG:32632", geometry=[{"x": "500000", "y": "0"}]),
    "relatedParty": [{"id": "8", "validFor": {"startDateTime": "2030-01-01T00:00:00Z"}}],
    "siteRelationship": [{"id": "2", "type": "backup"}],
}


@pytest.mark.parametrize("is_typed", [False, True])
@pytest.mark.parametrize(("body", "own", "other"), [(IN_V4, SITES_V4, SITES), (IN_R17, SITES, SITES_V4)])
def test_a_get_and_put_in_one_release_loses_nothing_of_the_other(
    service, swaggers, body, own, other, is_typed
):
    made = create(service, own, body)
    url = f"{other}/{made['id']}"
    seen = service.get(url).json()
    assert_valid(made, swaggers[own])
    assert_valid(seen, swaggers[other])

    service.put(url, (typed(seen, swaggers[other]) if is_typed else seen) | {"code": "c"}).expect(200)

    assert service.get(made["href"]).json() == made | {"code": "c"}


def test_a_typed_put_keeps_a_location_in_the_spelling_of_the_prose(service, swaggers):
    prose = {"type": "point", "geographicPoint": [{"x": "1", "y": "2"}]}
    made = create(service, SITES, {"name": "s", "geographicLocation": prose})

    assert service.put(made["href"], typed(made, swaggers[SITES])).expect(200).json() == made


def test_a_formatted_address_is_found_in_its_town_and_country(service, liechtenstein):
    town = {"postcode": "9490", "city": "Vaduz", "country": "Liechtenstein"}

    def found(**address):
        return create(service, SITES_V4, {"place": [town | address]})["place"][0].get("geographicLocation")

    door = found(streetName="Städtle", streetNr="38")
    assert door["precision"] == "door"
    assert found(addrLine1="Städtle 38", addrLine2="Floor 4") == door
    assert found(addrLine1="Städtle 38", country="LI") == door
    assert found(addrLine1="Städtle 38", city="Kraków", postcode="30-305", country="Poland") is None
    assert found(addrLine1="Floor 4") is None


def test_a_put_still_removes_and_changes_what_it_can_name(service, swaggers):
    url = f"{SITES}/{create(service, SITES_V4, IN_V4)['id']}"
    seen = typed(service.get(url).json(), swaggers[SITES])
    seen["geographicLocation"]["geometry"] = points("polygon", *square(5, 5, 6, 6))["geometry"]
    seen["relatedParty"] = [seen["relatedParty"][1] | {"role": "tenant"}]

    site = service.put(url, seen).expect(200).json()

    assert site["relatedParty"] == [IN_V4["relatedParty"][1] | {"role": "tenant"}]
    assert ("geoJson" in site["geographicLocation"], is_at(service, (5.5, 5.5))) == (False, True)
    assert "place" not in service.put(url, seen | {"place": []}).expect(200).json()


def test_v4_always_has_the_type_of_a_place_and_the_status_of_a_period(service):
    create(service, LOCATIONS, points("point", (2, 2), id="two"))
    places = [{"id": "two"}, {"name": "Roof"}, {"city": "Y"}, {"href": "https://a.test/geographicAddress/1"}]

    site = create(service, SITES_V4, {"name": "s", "place": places, "calendar": [{"status": " "}]})

    assert [place["@type"] for place in site["place"]] == [
        "PlaceRef",
        "Place",
        "GeographicAddress",
        "PlaceRef",
    ]
    assert site["calendar"] == [{"status": "open"}]
    patch(service, site["href"], [{"op": "add", "path": "/place/0/name", "value": "Mast"}]).expect(200)
    assert is_at(service, (2, 2))


def test_a_party_as_v5_gives_it_is_kept_and_followed(service):
    site = create(service, SITES_V4, {"name": "s", "relatedParty": [V5_PARTY]})
    assert site["relatedParty"] == [V5_PARTY | {"id": "7", "@referredType": "Organization"}]

    site["relatedParty"][0]["partyOrPartyRole"] = {"id": "9", "@type": "PartyRoleRef"}
    (party,) = service.put(site["href"], site).expect(200).json()["relatedParty"]

    assert (party["id"], party["@referredType"]) == ("9", "PartyRole")
    assert names(service, f"{SITES}?relatedParty.id=9") == ["s"]
