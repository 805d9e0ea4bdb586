"""A client generated from `/openapi.json`, against `waypost serve --auth`: `make test-clients`.

Another TM Forum resource needs only a row in RESOURCES or TASKS, and its API's root in HUB_ROOTS.
"""

import io
import json
import sys
import time

import pytest

from tests.clients.generated import Generated, generate, plain, with_times
from tests.support.drawn import draw
from tests.support.listener import Listener
from tests.support.served import serving
from tests.support.service import APP, circle, event_body, route_body, subscription_body, trip_body, wgs84
from tests.support.tmf import (
    ADDRESS_V4,
    ADDRESSES,
    SITE_R17,
    SITE_V4,
    SITES,
    SITES_V4,
    V4,
    VALIDATE,
    geojson,
    points,
    square,
)

ADMIN_KEY = "the-admin-key"
R17 = "/geographicLocationManagement/v1"
MILL = {"streetName": "Mill Road", "streetNr": "56"}

_TYPED = {"@type": "Own", "@baseType": "Base", "@schemaLocation": "https://schemas.test/own.json"}
_VALID = {"validFor": {"startDateTime": "2030-01-01T00:00:00Z", "endDateTime": "2031-01-01T00:00:00+01:00"}}
_HOURS = {
    "status": "open",
    "day": "mon",
    "timeZone": "Paris",
    "hourPeriod": [{"startHour": "9", "endHour": "17"}],
}
_SITE = {
    "name": "Depot",
    "code": "D1",
    "description": "Ünï",
    "status": "planned",
    "calendar": [_HOURS],
    **_TYPED,
}
_FLAT = {"geographicSubAddress": [{"type": "flat", "@type": "Sub", "levelNumber": "2"}]}
_AREA = geojson("Polygon", [square(0, 0, 4, 4), square(1, 1, 2, 2)], name="Cell", bbox=[0, 0, 4, 4])

# Each collection, with a body that it must give back whole.
RESOURCES = [
    (f"{R17}/geographicLocation", points("line", (1, 2), (3, 4), type="duct", **_TYPED)),
    (f"{V4}/geographicLocation", _AREA),
    (f"{V4}/geographicLocation", geojson("Point", [9.5, 47.1, 450], name="Mast")),
    (
        SITES,
        _SITE
        | {
            "address": MILL | _FLAT,
            "geographicLocation": points("point", (9, 47)),
            "relatedParty": [{"id": "7", "role": "owner", **_VALID}],
            "siteRelationship": [{"id": "8", "type": "backup", "@type": "SiteRelationship", **_VALID}],
        },
    ),
    (
        SITES_V4,
        _SITE
        | {
            "place": [
                MILL | _FLAT | {"@type": "GeographicAddress"},
                _AREA,
                {"@type": "MEFGeographicPoint", "spatialRef": "ETRS89", "x": "47.1", "y": "9.5"},
                {"@type": "FormattedAddress", "addrLine1": "56 Mill Road"},
                {"role": "main", "geographicAddress": MILL},
            ],
            "relatedParty": [{"role": "owner", "partyOrPartyRole": {"id": "7", "@type": "PartyRef"}}],
            "siteRelationship": [{"id": "8", "relationshipType": "backup", "@type": "SiteRelationship"}],
        },
    ),
]
# Each collection, a body, and part of the finished task.
TASKS = [
    (f"{root}/{name}", body, {"status": "done"} | result)
    for root in (R17, V4)
    for name, body, result in (
        (
            "retrieveLocationRelation",
            {"location": [_AREA, geojson("Point", [3, 3])]},
            {"relation": "contains"},
        ),
        (
            "retrieveGeographicLocation",
            {"thing": {"type": "site", "uri": "mill"}, "requestedAccuracy": 50},
            {"geographicLocation": {"precision": "door"}},
        ),
    )
]
TASKS += [
    (VALIDATE, {"submittedGeographicAddress": MILL | given, "provideAlternative": True, **_TYPED}, result)
    for given, result in (
        (_FLAT, {"state": "done", "validationResult": "success", "validGeographicAddress": MILL}),
        ({"streetNr": "60"}, {"validationResult": "partial", "alternateGeographicAddress": [{}, {}, {}]}),
    )
]
HUB_ROOTS = [R17, V4, SITE_R17, SITE_V4, ADDRESS_V4]


@pytest.fixture(scope="module")
def town():
    doors = {n: {"addr:street": "Mill Road", "addr:housenumber": nr} for n, nr in (("p", "56"), ("q", "58"))}
    return draw("  p     q\nA----------B-----C", {"AB": {"name": "Mill Road"}}, nodes=doors, scale=40)


@pytest.fixture(scope="module")
def server(town):
    with Listener() as listener:
        env = {"WAYPOST_ADMIN_KEY": ADMIN_KEY, "AWS_ENDPOINT_URL": listener.url}
        with serving(listener, "--auth", "--map", town.bundle, env=env) as served:
            served.key = ADMIN_KEY
            served.post(SITES, {"id": "mill", "name": "Mill", "address": MILL}).expect(201)
            yield served


@pytest.fixture(scope="module")
def api(server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    generate(server, folder)
    sys.path.insert(0, str(folder))
    generated = Generated(server, folder)
    with generated.client:
        yield generated
    sys.path.remove(str(folder))


def assert_holds(found, given, path=""):
    """An answer may add members."""
    if isinstance(given, dict):
        for name, member in given.items():
            assert_holds(found[name], member, f"{path}.{name}")
    elif isinstance(given, list):
        for each, member in zip(found, given, strict=True):
            assert_holds(each, member, path)
    else:
        assert with_times(found) == with_times(given), path


def test_no_endpoint_and_no_model_is_dropped(api):
    operations = [each["operationId"] for path in api.document["paths"].values() for each in path.values()]
    objects = {n for n, each in api.document["components"]["schemas"].items() if each.get("type") == "object"}

    assert sorted(map(plain, operations)) == sorted(api.endpoints)
    assert {
        name for name in objects if plain(name).removesuffix("_") not in map(plain, dir(api.models))
    } == set()


@pytest.mark.parametrize(("collection", "body"), RESOURCES)
def test_a_tm_forum_resource(api, collection, body):
    made = api.call("POST", collection, body, 201)
    url = made["href"]
    assert_holds(made, body)
    assert api.call("GET", url) == made
    assert made in api.call("GET", collection, name=body["name"])

    assert api.call("PATCH", url, api.models.MergePatch.from_dict({"name": "A"})) == made | {"name": "A"}
    renaming = api.models.JsonPatchItem.from_dict({"op": "replace", "path": "/name", "value": "B"})
    assert api.call("PATCH", url, [renaming]) == made | {"name": "B"}
    if "put" in api.document["paths"][f"{collection}/{{id}}"]:
        assert api.call("PUT", url, made | {"name": "C"}) == made | {"name": "C"}

    api.call("DELETE", url)
    assert made["id"] in api.call("GET", url, status=404)["reason"]


@pytest.mark.parametrize(("own", "body"), [each for each in RESOURCES if each[0] in (SITES, SITES_V4)])
def test_a_site_survives_a_get_and_put_in_the_other_release(api, own, body):
    made = api.call("POST", own, body)
    url = f"{SITES if own == SITES_V4 else SITES_V4}/{made['id']}"

    api.call("PUT", url, api.call("GET", url) | {"code": "D2"})

    assert api.call("GET", made["href"]) == made | {"code": "D2"}


def test_a_site_moves_with_its_address(api, town):
    site = api.call("POST", SITES_V4, {"name": "Mover", "place": [MILL]})
    site["place"][0]["streetNr"] = "58"

    api.call("PUT", site["href"], site)

    (near,) = api.call("GET", SITES_V4, lat=town["q"].lat, lon=town["q"].lon, radius=1)
    lost = api.call("POST", SITES_V4, {"name": "Lost"})
    assert (near["id"], api.call("GET", SITES_V4, placed=False)) == (site["id"], [lost])
    assert api.call("GET", SITES_V4, name="Mover", reach=f"{town['A'].lat},{town['A'].lon}")[0][
        "travelSeconds"
    ]


@pytest.mark.parametrize(("collection", "body", "result"), TASKS)
def test_a_task(api, collection, body, result):
    task, deadline = api.call("POST", collection, body, 201), time.monotonic() + 60
    while "inProgress" in task.values() and time.monotonic() < deadline:
        time.sleep(0.1)
        task = api.call("GET", task["href"])

    assert_holds(task, result)
    assert task in api.call("GET", collection)
    if collection == VALIDATE:
        assert_holds(task, body)
        change = {"validationResult": "fails"}
        assert api.call("PATCH", task["href"], api.models.MergePatch.from_dict(change)) == task | change


def test_addresses_and_sub_addresses(api, server):
    """Sites write them, so they are no row of RESOURCES."""
    site = api.call("POST", SITES, {"name": "Flat", "address": MILL | _FLAT})
    listed = api.call("GET", ADDRESSES, street_name="Mill Road")
    assert listed == server.get(f"{ADDRESSES}?streetName=Mill+Road").json()
    assert [api.call("GET", each["href"]) for each in listed] == listed

    (address,) = (each for each in listed if each["id"] == site["address"]["id"])
    (flat,) = api.call("GET", f"{address['href']}/geographicSubAddress")
    assert [api.call("GET", flat["href"])] == [flat] == address["geographicSubAddress"]


@pytest.mark.parametrize("root", HUB_ROOTS)
def test_a_hub(api, server, root):
    body = {"callback": f"{server.listener.url}/hub", "query": "name=Nobody"}

    made = api.call("POST", f"{root}/hub", body, 201)

    assert_holds(made, body)
    assert [api.call("GET", f"{root}/hub/{made['id']}")] == api.call("GET", f"{root}/hub") == [made]
    api.call("DELETE", f"{root}/hub/{made['id']}")


def test_a_trip_with_its_routes_areas_pois_and_subscription(api, server, town):
    def round_trip(collection, body, **change):
        ((root, given),) = body.items()
        made = api.call("POST", collection, body, 201)[root]
        assert made.keys() >= given.keys()
        assert api.call("GET", made["resourceURL"])[root].keys() == made.keys()
        if change:
            assert_holds(api.call("PUT", made["resourceURL"], {root: made | change})[root], change)
        return made["resourceURL"]

    trip = round_trip(f"{APP}/trips", trip_body(town["A"], town["B"]), vehicleType={"vehicle_type": "lorry"})
    assert api.call("GET", api.call("GET", trip)["trip"]["link"][0]["href"])["route"]["segment"]
    route = round_trip(f"{trip}/routes", route_body(town["A"], town["B"]), origin=wgs84(town["A"]))
    around, fuel = circle(town["B"], "900"), {"category": "urn:service:fuel"}
    area = round_trip(f"{APP}/areas", {"area": {"areaDesc": around}})
    round_trip(f"{APP}/poiAreas", {"poiList": fuel | {"area": around}})
    round_trip(f"{route}/pois", {"poiList": fuel | {"routeRange": "100"}})
    links = [{"rel": "Area", "href": area}]
    subscription = round_trip(
        f"{APP}/subscriptions", subscription_body(server.listener.url, trip), link=links
    )

    for url in (subscription, area, route, trip):
        api.call("DELETE", url)
    assert api.call("GET", trip, status=404)["requestError"]


def test_an_event(api, town):
    url = "/traffic/v1/events/works"
    schedule = {"timezone": "Europe/Vaduz", "periods": [{"days": ["monday"], "from": "22:00", "to": "05:00"}]}
    line = [list(position) for position in town.road("BC")]
    body = event_body(line, effect="slow", speedKmh=18, end="2090-01-01T00:00:00Z", schedule=schedule)

    made = api.call("PUT", url, body, 201)
    assert_holds(made, body)
    assert api.call("GET", url) == made

    made["properties"]["description"] = "Works"
    changed = api.call("PUT", url, made, 200)
    for name in ("revision", "updated"):
        del changed["properties"][name], made["properties"][name]
    assert changed == made
    api.call("DELETE", url)


def test_a_feed_source_and_its_files(api, server, town):
    url = "/traffic/v1/feeds/agency"
    feed = {"type": "FeatureCollection", "features": [{"id": "1", **event_body(list(town["C"]))}]}
    assert api.call("POST", url, feed)["created"] == 1
    assert api.call("POST", url, api.types.File(io.BytesIO(json.dumps(feed).encode())))["unchanged"] == 1
    assert len(api.call("GET", "/traffic/v1/events", source="agency")["features"]) == 1
    api.call("DELETE", url)
    body = {"url": f"{server.listener.url}/feed", "intervalSeconds": 600, "timezone": "Europe/Vaduz"}

    assert_holds(api.call("PUT", url, body), body)

    changed = api.call("PUT", url, api.call("GET", url) | {"mode": "update"}, 200)
    assert_holds(changed, body | {"mode": "update"})


def test_a_geofence_and_a_position(api, server):
    thing = {"type": "van", "uri": "7"}
    for area in (_AREA["geoJson"], {"site": "mill"}, {"sites": "name=Mill"}):
        body = {
            "area": area,
            "callback": server.listener.url,
            "radius": 80,
            "dwellSeconds": 600,
            "thing": thing,
        }
        made = api.call("POST", "/things/v1/geofences", body, 201)
        assert_holds(made, body)
        assert [api.call("GET", made["href"])] == api.call("GET", "/things/v1/geofences") == [made]
        api.call("DELETE", made["href"])

    position = {"thing": thing, "latitude": 47.1, "longitude": 9.5, "accuracy": 12}
    assert_holds(api.call("POST", "/things/v1/positions", position, 201), position)
    assert_holds(api.call("GET", "/things/v1/things"), [position])


def test_a_key(api):
    body = {"name": "vans", "scopes": ["dynnav:vans", "routing"], "writesPerMinute": 50}

    made = api.call("POST", "/admin/v1/keys", body, 201)

    assert_holds(made, body)
    assert api.call("GET", f"/admin/v1/keys/{made['id']}") | {"key": made["key"]} == made
    api.call("DELETE", f"/admin/v1/keys/{made['id']}")
