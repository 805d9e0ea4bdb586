import hashlib
import zlib
from datetime import timedelta

import pytest

from chalicelib import times
from chalicelib.access import keys
from chalicelib.store.models import ItemRow
from tests.support.meter import metered
from tests.support.service import APP, trip_body
from tests.support.tmf import SITES

KEYS = "/admin/v1/keys"


@pytest.mark.slow
def test_a_key_works_until_it_is_revoked(locked):
    reader = locked.with_key(" Places:Read ", name="billing")
    reader.get(SITES).expect(200)
    shown = locked.get(f"{KEYS}/{reader.key_id}").expect(200).json()
    assert (shown["name"], shown["scopes"]) == ("billing", ["places:read"])

    locked.delete(f"{KEYS}/{reader.key_id}").expect(204)

    reader.get(SITES).expect(401)
    locked.delete(f"{KEYS}/{reader.key_id}").expect(404)
    assert reader.key_id not in locked.get(KEYS).body.decode()


def revoke_elsewhere(service, key_id):
    """As another function would, which cannot reach this one's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(keys, "forget", lambda: None)
        service.delete(f"{KEYS}/{key_id}").expect(204)


def test_a_busy_key_is_read_every_five_seconds(locked):
    locked.clock.move_to(times.now(), tick=False)
    reader = locked.with_key("places:read")
    with metered() as meter:
        for _ in range(30):
            reader.get("/admin/v1/keys").expect(403)
            locked.clock.shift(0.5)
    assert meter.calls == {("dynamodb", "GetItem"): 15 / 5}


def test_other_functions_refuse_a_revoked_key_within_five_seconds_and_an_admin_key_at_once(locked):
    locked.clock.move_to(times.now(), tick=False)
    reader, admin = locked.with_key("places:read"), locked.with_key("admin")
    for holder in (reader, admin):
        holder.get(SITES).expect(200)
        revoke_elsewhere(locked, holder.key_id)

    admin.post(KEYS, {"scopes": ["admin"]}).expect(401)
    locked.clock.shift(5)
    reader.get(SITES).expect(401)


def test_only_a_hash_of_the_secret_is_kept(locked, caplog):
    reader = locked.with_key("places:read")
    reader.get(SITES).expect(200)

    stored = b"".join(zlib.decompress(row.body) for row in ItemRow.scan()).decode()
    assert hashlib.sha256(reader.key.encode()).hexdigest() in stored
    assert reader.key not in stored + repr(locked.rows()) + locked.get(KEYS).body.decode() + caplog.text


def test_keys_are_listed_in_pages(locked):
    made = [locked.with_key("locate").key_id for _ in range(3)]

    first = locked.get(f"{KEYS}?limit=2")
    second = locked.get(first.headers["Link"][1:].partition(">")[0])

    assert [key["id"] for key in first.json() + second.json()][1:] == made
    assert "Link" not in second.headers


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ({}, "scopes"),
        ({"scopes": []}, "scopes"),
        ({"scopes": ["places"]}, "places:read"),
        ({"scopes": ["dynnav:"]}, "dynnav:{appId}"),
        ({"scopes": ["dynnav:*"]}, "one app"),
        ({"scopes": [{}]}, "scopes"),
        ({"scopes": ["admin"], "expires": "2030-01-01"}, "expires"),
        ({"scopes": ["admin"], "writesPerMinute": 0}, "writesPerMinute"),
    ],
)
def test_a_bad_request_makes_no_key(service, body, named):
    assert named in service.post(KEYS, body).expect(400).error["text"]
    assert service.rows() == []


def test_an_app_past_its_quota_waits_for_the_next_minute(locked, block, monkeypatch):
    monkeypatch.setenv("WAYPOST_APP_QUOTA", "2")
    locked.clock.move_to(times.now().replace(second=15, microsecond=0) + timedelta(minutes=1), tick=False)
    app, second_key = locked.with_key("dynnav:app1"), locked.with_key("dynnav:app1", "dynnav:app2")
    trip, body = app.plan(block["A"], block["D"]), trip_body(block["A"], block["D"])
    app.put(trip.url, body).expect(200)

    refused = second_key.post(f"{APP}/trips", body).expect(429)

    assert (refused.headers["Retry-After"], refused.error["messageId"]) == ("45", "POL0001")
    assert len(app.get(f"{APP}/trips").document["trip"]) == 1
    app.delete(trip.url).expect(204)
    second_key.plan(block["A"], block["D"], app="/1/dynnav/app2")
    locked.with_key("dynnav:app1", writesPerMinute=10).plan(block["A"], block["D"])
    locked.wait(seconds=45)
    app.plan(block["A"], block["D"])


def test_cors_is_off_until_origins_are_named(locked, monkeypatch):
    def ask(origin):
        headers = {"Origin": origin, "Access-Control-Request-Method": "POST", "Authorization": ""}
        return locked.request("OPTIONS", SITES, None, headers)

    assert not any(name.lower().startswith("access-control") for name in ask("https://app.test").headers)
    monkeypatch.setenv("WAYPOST_CORS_ORIGINS", "https://App.test/, http://localhost:3000")

    allowed = ask("https://app.test").expect(204).headers
    assert allowed["Access-Control-Allow-Origin"] == "https://app.test"
    assert {"Authorization", "If-None-Match"} <= set(allowed["Access-Control-Allow-Headers"].split(", "))
    assert "Access-Control-Allow-Origin" not in ask("https://app.test.other.test").headers
    error = locked.request("PATCH", f"{APP}/trips", None, {"Origin": "https://app.test"}).expect(405).headers
    assert (error["Access-Control-Allow-Origin"], error["Vary"]) == ("https://app.test", "Accept, Origin")
    assert "Location" in error["Access-Control-Expose-Headers"]
