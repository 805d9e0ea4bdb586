"""Hubs belong to keys: each has its own limit and list, and loses them when it is revoked."""

from dataclasses import replace

import pytest

from chalicelib.access import keys
from chalicelib.places import hubs
from chalicelib.store import index
from chalicelib.store.models import ItemRow
from chalicelib.workers import notifications
from tests.access.test_keys import KEYS, revoke_elsewhere
from tests.support.tmf import R17, SITE_R17, SITE_V4, SITES, create, site_at

HUBS = f"{SITE_R17}/hub"


def listen(holder, name, root=SITE_R17):
    return holder.post(f"{root}/hub", {"callback": f"{holder.listener.url}/{name}"})


def listen_as_released(holder, name):
    """With the index entry that release 0.1.0 wrote, which names no key."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hubs, "HUB", replace(hubs.HUB, entries=lambda _: [index.Entry("hubs#site")]))
        return listen(holder, name).expect(201)


def names(answer):
    return sorted(hub["callback"].rpartition("/")[2] for hub in answer.expect(200).json())


def called(service):
    create(service, SITES, site_at((9, 47)))
    return sorted(each.path[1:] for each in service.callbacks())


def hub_rows(service):
    return [row for row in service.rows() if "hub" in row["pk"]["S"] and "deleted" not in row]


@pytest.fixture
def readers(locked):
    return locked.with_key("places:read"), locked.with_key("places:read")


def test_a_key_at_its_limit_leaves_other_keys_theirs(locked, readers, monkeypatch):
    monkeypatch.setattr(hubs, "MAX_HUBS", 2)
    greedy, other = readers
    listen_as_released(greedy, "a")
    last = listen(greedy, "b", SITE_V4).expect(201)

    assert "limit of 2 hubs" in listen(greedy, "c").expect(403).json()["reason"]
    listen(greedy, "locations", R17).expect(201)
    listen(other, "d").expect(201)
    listen(other, "e").expect(201)
    greedy.delete(last.headers["Location"]).expect(204)
    listen(greedy, "c").expect(201)
    assert called(locked) == ["a", "c", "d", "e"]


def test_a_key_lists_its_own_hubs_and_an_admin_anyones(locked, readers):
    own, other = readers
    for holder, prefix in ((own, "own"), (other, "other")):
        listen_as_released(holder, f"{prefix}-old")
        secret = listen(holder, f"{prefix}-new", SITE_V4).headers["Webhook-Secret"]
    listen(own, "locations", R17)

    assert names(own.get(HUBS)) == ["own-new", "own-old"]
    assert names(own.get(f"{R17}/hub?keyId={own.key_id}")) == ["locations"]
    assert secret not in other.get(HUBS).body.decode()
    own.get(f"{HUBS}?keyId={other.key_id}").expect(403)
    assert names(locked.get(HUBS)) == []
    assert names(locked.get(f"{HUBS}?keyId={other.key_id}")) == ["other-new", "other-old"]
    for query in ("limit=0", "offset=-1", f"keyId={'x' * 2000}"):
        locked.get(f"{HUBS}?{query}").expect(400)


def test_hubs_are_listed_in_pages(service):
    made = sorted(listen(service, number).json()["id"] for number in range(6))

    first = service.get(f"{HUBS}?limit=3&offset=1")
    second = service.get(first.headers["Link"][1:].partition(">")[0])

    assert [hub["id"] for hub in first.json() + second.json()] == made[1:]
    assert (second.headers["X-Total-Count"], second.headers["X-Result-Count"]) == ("6", "2")
    assert "Link" not in second.headers


def test_a_disabled_hub_is_listed_and_leaves_room(locked, readers, monkeypatch):
    monkeypatch.setattr(hubs, "MAX_HUBS", 1)
    listen_as_released(readers[0], "gone")
    locked.listener.answer(410)
    called(locked)

    assert [hub["disabled"] for hub in readers[0].get(HUBS).json()] == [True]
    listen(readers[0], "new").expect(201)


@pytest.mark.slow
def test_revoking_a_key_removes_its_hubs_and_no_others(locked, readers, monkeypatch):
    monkeypatch.setattr(notifications, "HUBS_PER_MESSAGE", 2)
    revoked, other = readers
    listen_as_released(other, "kept")
    kept = hub_rows(locked)
    made = [listen(revoked, "disabled")]
    hubs.disable(hubs.find_many([made[0].json()["id"]])[0].endpoint)
    made += [listen_as_released(revoked, "old"), listen(revoked, "locations", R17)]
    made += [listen(revoked, number) for number in range(2)]

    locked.delete(f"{KEYS}/{revoked.key_id}").expect(204)
    locked.settle(twice=True)

    assert hub_rows(locked) == kept
    assert {locked.get(answer.headers["Location"]).status for answer in made} == {404}
    assert called(locked) == ["kept"]


@pytest.mark.parametrize("kind", ["hub", "key"])
def test_a_damaged_hub_or_key_silences_no_other(locked, readers, kind):
    damaged = {"hub": listen(readers[0], "damaged").json()["id"], "key": readers[0].key_id}[kind]
    listen(readers[1], "sound")
    locked.settle()
    ItemRow(f"{kind}#{damaged}", "-").update([ItemRow.body.set(b"damaged")])
    locked.post(SITES, site_at((9.5, 47.1))).expect(201)
    locked.stack.pump.drain()

    assert [each.path for each in locked.listener.received] == ["/sound"]


def test_a_key_that_is_still_cached_cannot_leave_a_hub_behind(locked, readers):
    readers[0].get(HUBS).expect(200)
    revoke_elsewhere(locked, readers[0].key_id)
    locked.settle()

    listen(readers[0], "late").expect(401)

    assert hub_rows(locked) == []


def test_a_key_that_is_adopted_again_keeps_its_hubs(locked):
    """`waypost serve` does this with WAYPOST_ADMIN_KEY each time it starts."""
    listen(locked, "kept")
    keys.revoke(keys.authenticate(locked.key).id)
    keys.adopt(locked.key, ["admin"])
    assert called(locked) == ["kept"]


@pytest.mark.slow
@pytest.mark.parametrize("limit", [1, 2, 5, 6])
def test_pages_of_listeners_hold_each_permitted_hub_once(locked, readers, limit):
    permitted = [listen_as_released(readers[0], "old"), *(listen(each, "new") for each in readers)]
    permitted += [listen(locked, "admin")]
    listen(locked.with_key("locate"), "locations", R17).expect(201)
    revoked = locked.with_key("places:read")
    listen(revoked, "revoked").expect(201)
    locked.delete(f"{KEYS}/{revoked.key_id}")

    pages = [hubs.ids_page("site", None, limit)]
    while cursor := pages[-1][1]:
        pages.append(hubs.ids_page("site", cursor, limit))

    found = [hub.id for page, _ in pages for hub in hubs.listeners(page, "places:read")]
    assert sorted(found) == sorted(h.json()["id"] for h in permitted)
    assert len(pages) == -(-5 // limit)
    assert hubs.listeners(hubs.ids_page("location", None, 9)[0], "places:read") == []


def test_all_listeners_can_be_had_at_once(locked, readers):
    made = listen(readers[0], "reader", R17).json()["id"]
    listen(locked.with_key("locate"), "locator", R17).expect(201)
    assert [hub.id for hub in hubs.listening_to("location", "places:read")] == [made]
