"""Every registered route, against a table of scopes written from the documentation."""

import re

import pytest

from chalicelib.api.dispatch import MOUNTS
from tests.support.service import APP, trip_body
from tests.support.tmf import LOCATE, R17, SITE_R17, SITES, create, site_at

OPEN = r"/(health|console.*|docs.*|openapi\.json)?"
READERS = {"places:read", "places:write"}
# The first that matches "METHOD path" gives the scopes that will do, besides admin.
ALLOWED = [
    (r"\w+ /v?1/dynnav/.*", {"dynnav:app1"}),
    (r"POST /traffic/v1/speeds/estimates", {"probe", "traffic:read", "traffic:write"}),
    (r"POST /traffic/v1/speeds/.*", {"probe"}),
    (r"DELETE /traffic/v1/speeds", set()),
    (
        r"GET /maps/v1/(search|reverse)",
        READERS | {"traffic:read", "traffic:write", "routing", "dynnav:app1", "dynnav:app2"},
    ),
    (r"GET /maps/v1/(sites.*|revisions)", READERS),
    (r"GET /(traffic|maps)/.*", {"traffic:read", "traffic:write"}),
    (r"\w+ /traffic/.*", {"traffic:write"}),
    (r"\w+ /admin/.*", set()),
    (r"\w+ /routing/.*", {"routing"}),
    (r"\w+ /things/v1/(positions|osmand|owntracks|traccar)", {"locate", "positions:write"}),
    (r"\w+ .*/(retrieveGeographicLocation|things/v1).*", {"locate"}),
    (r"GET /ogc/collections/x.*|GET /ogc(/[a-z]+)?", READERS | {"traffic:read", "traffic:write", "locate"}),
    (r"\w+ .*(Site|Address)Management.*/hub.*", READERS),
    (r"GET .*AddressManagement.*|POST .*/geographicAddressValidation", READERS),
    (r"PATCH .*/geographicAddressValidation/x", {"places:write"}),
    (r"\w+ .*/hub.*", READERS | {"locate"}),
    (r"DELETE .*/geographicSite/.*", set()),
    (r"GET .*/geographic(Site|Location)(/x)?|\w+ .*/retrieveLocationRelation.*", READERS),
    (r"\w+ .*/geographic(Site|Location)(/x)?", {"places:write"}),
]
SCOPES = {"dynnav:app1", "dynnav:app2", "traffic:read", "traffic:write", "locate", "routing"} | READERS
SCOPES |= {"positions:write", "probe"}


def routes_of(mount):
    for operation in mount.api.operations:
        path = "".join(f"/{part}" for part in mount.root) + operation.path.replace("{app_id}", "app1")
        yield operation.method, re.sub(r"\{\w+\}", "x", path)


@pytest.mark.slow
@pytest.mark.parametrize("mount", MOUNTS, ids=lambda mount: "/".join(mount.root) or "top")
def test_each_route_needs_its_scope(locked, mount):
    allowed_in_turn = {scope: locked.with_key(scope) for scope in SCOPES}
    for method, path in routes_of(mount):
        status = locked.request(method, path, None, {"Authorization": ""}).status
        if re.fullmatch(OPEN, path):
            assert (method, status in (401, 403)) == ("GET", False), path
            continue
        assert status == 401, path
        allowed = next(scopes for pattern, scopes in ALLOWED if re.fullmatch(pattern, f"{method} {path}"))
        refused = {s for s, holder in allowed_in_turn.items() if holder.request(method, path).status == 403}
        assert refused == SCOPES - allowed, (method, path)


@pytest.mark.parametrize("header", ["Bearer", "Bearer wp_guess", "Basic YTpi", "Bearer \xe9", "Bearer a b"])
def test_a_bad_key_is_401_in_the_apis_own_words(locked, header):
    for_dynnav = locked.get(f"{APP}/trips", {"Authorization": header}).expect(401)

    assert for_dynnav.headers["WWW-Authenticate"].startswith("Bearer")
    assert for_dynnav.error["messageId"] == "POL0001"
    assert locked.get(SITES, {"Authorization": header}).json()["status"] == "401"


def test_an_app_id_matches_exactly(locked):
    app = locked.with_key("dynnav:app1")

    app.get(f"{APP}/trips", {"Authorization": f"bearer  {app.key} "}).expect(200)
    for other in ("App1", "app10", "app", "%7Bapp_id%7D", "app1%20"):
        app.get(f"/1/dynnav/{other}/trips").expect(403)


def test_lambda_cannot_be_opened(service, monkeypatch):
    service.get(SITES).expect(200)
    monkeypatch.setenv("AWS_LAMBDA_FUNCTION_NAME", "waypost-prod")
    service.get(SITES).expect(401)


def test_linking_a_site_needs_the_right_to_read_it(locked, block):
    site = create(locked, SITES, site_at(block["D"]))
    app, reader = locked.with_key("dynnav:app1"), locked.with_key("dynnav:app1", "places:read")

    def bodies(href):
        link = {"rel": "GeographicSite", "href": href}
        trip = trip_body(block["A"], block["D"], destinationWGS84=None, destinationLink=link)
        return {"trips": trip, "areas": {"area": {"areaDesc": {"link": link}}}}

    for href in (site["href"], f"{site['href']}-unknown"):
        for resource, body in bodies(href).items():
            assert "places:read" in app.post(f"{APP}/{resource}", body).expect(403).error["text"]
    for resource, body in bodies(site["href"]).items():
        reader.post(f"{APP}/{resource}", body).expect(201)


def test_a_hub_hears_only_what_its_key_may_read(locked):
    for scope in ("places:read", "locate"):
        create(locked.with_key(scope), f"{R17}/hub", {"callback": f"{locked.listener.url}/{scope}"})

    create(locked, LOCATE, {})
    create(locked, f"{R17}/retrieveLocationRelation", {})

    assert sorted((each.path, each.json()["eventType"]) for each in locked.callbacks()) == [
        ("/locate", "RetrieveGeographicLocationCreationNotification"),
        ("/places:read", "RetrieveLocationRelationCreationNotification"),
    ]


def test_revoking_a_key_silences_its_hub_and_its_retries(locked):
    reader = locked.with_key("places:read")
    create(reader, f"{SITE_R17}/hub", {"callback": locked.listener.url})
    locked.listener.answer(500)
    create(locked, SITES, site_at((9, 47)))
    assert len(locked.callbacks()) == 1

    locked.delete(f"/admin/v1/keys/{reader.key_id}").expect(204)
    create(locked, SITES, site_at((9, 47)))
    locked.wait(minutes=5)

    assert locked.callbacks() == []


def test_a_hub_belongs_to_its_key(locked):
    owner, other = locked.with_key("places:read"), locked.with_key("places:write")
    body = {"callback": locked.listener.url}
    url = owner.post(f"{SITE_R17}/hub", body).expect(201).headers["Location"]

    owner.post(f"{SITE_R17}/hub", body).expect(409)
    other.post(f"{SITE_R17}/hub", body).expect(201)  # so a key can be replaced with no gap
    other.get(url).expect(403)
    other.delete(url).expect(403)
    locked.get(url).expect(200)
    owner.delete(url).expect(204)
