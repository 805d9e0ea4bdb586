"""Geofences through the API and the workers."""

from datetime import timedelta

import pytest
from standardwebhooks import Webhook

from chalicelib import times
from chalicelib.fleet import geofences, presence
from chalicelib.fleet.things import Thing
from chalicelib.store import items
from chalicelib.workers import notifications
from tests.support import tmf
from tests.support.damage import damaged
from tests.support.fleet import DEPOT, FENCES, callbacks, drive, east, fence, heard, point, report
from tests.support.tmf import LOCATIONS, SITES, SITES_V4, create, patch, points, site_at, square

AWAY = east(5_000)
VAN = {"type": "van", "uri": "7"}


def test_a_crossing_is_signed_and_says_who_went_where(service):
    body = {"area": point(DEPOT), "radius": 100, "callback": service.listener.url}
    made = service.post(FENCES, body).expect(201)
    time = times.write_time(times.now() - timedelta(seconds=20))

    report(service, DEPOT, time=time, accuracy=8)

    (call,) = callbacks(service)
    position = {"latitude": 47.1, "longitude": 9.5, "accuracy": 8}
    assert Webhook(made.headers["Webhook-Secret"]).verify(call.body, call.headers) == {
        "type": "geofence.entered",
        "timestamp": time,
        "data": {"geofence": made.json()["id"], "thing": VAN, "position": position},
    }
    assert service.get(made.headers["Location"]).json() == made.json()
    assert made.json().items() >= body.items()
    assert service.get("/admin/v1/deliveries").json()[0]["geofence"] == made.json()["id"]


@pytest.mark.slow
def test_a_van_that_jitters_on_the_edge_enters_once(service):
    fence(service, point(DEPOT), radius=100)

    assert drive(service, east(110)) == []
    assert drive(service, *map(east, [95, 110, 90, 125, 99, 101])) == ["entered"]
    assert drive(service, *map(east, [135, 105, 140])) == ["left"]


@pytest.mark.slow
def test_a_vague_report_neither_enters_nor_leaves_a_small_fence(service):
    fence(service, point(DEPOT), radius=100)

    assert drive(service, DEPOT, accuracy=900) == []
    assert drive(service, DEPOT) == ["entered"]
    assert drive(service, east(700), accuracy=900) == []
    assert drive(service, east(1_100), accuracy=900) == ["left"]
    fence(service, {"type": "Polygon", "coordinates": [square(9, 47, 10, 48)]})
    assert drive(service, AWAY, accuracy=900) == ["entered"]


def test_a_late_report_crosses_nothing(service):
    fence(service, point(DEPOT), radius=100)
    assert drive(service, DEPOT, ago_s=60) == ["entered"]

    assert drive(service, AWAY, ago_s=600) == []


@pytest.mark.slow
def test_a_hole_is_outside_and_a_line_is_a_corridor(service):
    ring = {"type": "Polygon", "coordinates": [square(1, 1, 4, 4), square(2, 2, 3, 3)]}
    fence(service, {"type": "Feature", "geometry": ring, "properties": {}})
    fence(service, {"type": "LineString", "coordinates": [[10, 0], [11, 0]]}, radius=200)

    assert drive(service, (2.5, 2.5), (1.5, 2.5), (2.5, 2.5), (10.5, 0.002)) == ["entered", "left"]
    assert drive(service, (10.5, 0.0017)) == ["entered"]


def test_a_fence_may_watch_one_thing(service):
    fence(service, point(DEPOT), radius=100, thing={"type": "Van", "uri": "8"})

    assert drive(service, DEPOT) == []
    assert drive(service, DEPOT, uri="8") == ["entered"]


@pytest.mark.slow
def test_a_van_that_parks_and_falls_silent_dwells_once(service):
    fence(service, point(DEPOT), radius=100, dwellSeconds=300)
    assert drive(service, DEPOT) == ["entered"]
    service.wait(seconds=240)
    assert heard(service) == []

    service.wait(seconds=60)

    assert heard(service) == ["dwelled"]
    assert drive(service, DEPOT, AWAY) == ["left"]


@pytest.mark.slow
def test_a_backlog_dwells_by_its_own_times(service, block):
    fence(service, point(DEPOT), radius=100, dwellSeconds=300)

    for position, ago_s in [(DEPOT, 3000), (AWAY, 2900), (DEPOT, 2000), (DEPOT, 1600), (AWAY, 1500)]:
        report(service, position, ago_s=ago_s)

    assert heard(service) == ["entered", "left", "entered", "dwelled", "left"]
    service.wait(minutes=10)
    assert heard(service) == []


@pytest.mark.slow
def test_a_backlogs_events_follow_each_other_at_once(service):
    fence(service, point(DEPOT), radius=100)
    for position in [DEPOT, AWAY] * 4:
        report(service, position)
    service.settle()

    service.wait(seconds=presence.REORDER_WINDOW.total_seconds() + 1)

    assert [each.json()["type"] for each in service.callbacks()] == ["geofence.entered", "geofence.left"] * 4


def test_events_wait_for_one_that_is_being_retried(service):
    fence(service, point(DEPOT), radius=100)
    service.listener.answer(500)

    assert drive(service, DEPOT, AWAY, DEPOT) == ["entered", "entered", "left", "entered"]


@pytest.mark.slow
def test_a_fence_follows_its_site(service):
    site = create(service, SITES, site_at(DEPOT, id="depot"))
    fence(service, {"site": "depot"}, dwellSeconds=600)
    assert drive(service, east(60), east(40)) == ["entered depot"]

    patch(service, site["href"], {"geographicLocation": points("point", AWAY)}).expect(200)
    service.wait(minutes=11)

    assert drive(service, DEPOT, AWAY) == ["left depot", "entered depot"]
    service.delete(site["href"]).expect(204)
    service.settle()
    assert drive(service, AWAY) == ["left depot"]
    create(service, SITES, site_at(DEPOT, id="depot"))
    service.settle()
    assert drive(service, DEPOT) == ["entered depot"]


def test_a_report_that_overtakes_its_sites_move_is_judged_again(service):
    site = create(service, SITES, site_at(DEPOT, id="depot"))
    fence(service, {"site": "depot"})
    service.settle()

    patch(service, site["href"], {"geographicLocation": points("point", AWAY)}).expect(200)
    report(service, AWAY)
    service.stack.pump.stream()
    service.stack.pump.queue("tracking")

    assert heard(service) == ["entered depot"]


@pytest.mark.slow
@pytest.mark.parametrize("fences", [1, 6])
def test_fences_follow_a_location_and_the_site_that_it_places(service, fences):
    mast = create(service, LOCATIONS, points("point", DEPOT, id="mast"))
    place = {"id": "mast", "@referredType": "GeographicLocation"}
    site = create(service, SITES_V4, {"name": "Yard", "place": [place]})
    for area in [{"location": "mast"}, {"site": site["id"]}] * fences:
        fence(service, area, radius=100)

    patch(service, mast["href"], {"geometry": points("point", AWAY)["geometry"]}).expect(200)
    service.settle()

    assert drive(service, DEPOT) == []
    report(service, AWAY)
    named = [data.get("location") or data["site"] for data in (c.json()["data"] for c in callbacks(service))]
    assert sorted(named) == sorted(["mast", site["id"]] * fences)


@pytest.mark.slow
def test_a_filter_takes_the_sites_that_match_it_now(service):
    fence(service, {"sites": "name=Shop"}, radius=100)
    first, _, third = (
        create(service, SITES, site_at(east(metres), name, id=site_id))
        for site_id, name, metres in [("b", "Shop", 0), ("a", "Shop", 1_000), ("c", "Mast", 2_000)]
    )

    assert drive(service, DEPOT, east(1_000), east(2_000)) == ["entered b", "left b", "entered a", "left a"]
    patch(service, third["href"], {"name": "Shop"}).expect(200)
    assert drive(service, east(2_000)) == ["entered c"]
    patch(service, third["href"], {"name": "Closed"}).expect(200)
    assert drive(service, east(2_000), DEPOT) == ["left c", "entered b"]
    service.delete(first["href"]).expect(204)
    assert drive(service, DEPOT) == ["left b"]


@pytest.mark.slow
@pytest.mark.parametrize("text", ["", "address.city=Vaduz", "place.city=Vaduz", "bbox=9,47,10,48&name.ne=X"])
def test_a_filter_is_written_as_for_either_release(service, text):
    create(service, SITES, site_at(DEPOT, id="d", address={"streetName": "Au", "city": "Vaduz"}))
    assert fence(service, {"sites": text})["area"] == {"sites": text}

    assert drive(service, DEPOT) == ["entered d"]


@pytest.mark.slow
def test_more_crossings_than_one_write_carries_all_arrive(service, monkeypatch):
    monkeypatch.setattr(presence, "_EVENTS_PER_WRITE", 2)
    monkeypatch.setattr(presence, "_ENDED_VISITS_KEPT", 1)
    for _ in range(5):
        fence(service, point(DEPOT), radius=100)

    assert sorted(drive(service, DEPOT, AWAY, DEPOT)) == ["entered"] * 10 + ["left"] * 5


@pytest.mark.slow
def test_a_backlog_longer_than_the_buffer_loses_nothing(service, monkeypatch):
    monkeypatch.setattr(presence, "_MOST_BUFFERED", 5)
    monkeypatch.setattr(presence, "_APPLIED_AT_ONCE", 2)
    fence(service, point(DEPOT), radius=100)

    assert drive(service, *[DEPOT, DEPOT, AWAY] * 4) == ["entered", "left"] * 4


def test_a_deleted_fence_falls_silent_and_is_forgotten(service):
    made = fence(service, point(DEPOT), radius=100)
    assert drive(service, DEPOT) == ["entered"]

    service.delete(made["href"]).expect(204)

    assert drive(service, AWAY) == []
    service.get(made["href"]).expect(404)
    assert items.get(presence.PRESENCE, Thing(**VAN).key).value.visits == ()


def test_410_disables_a_fence(service):
    made = fence(service, point(DEPOT), radius=100)
    service.listener.answer(410)

    assert drive(service, DEPOT, AWAY) == ["entered"]
    assert drive(service, DEPOT) == []
    assert service.get(FENCES).json() == [made | {"disabled": True}]


@pytest.mark.slow
def test_a_damaged_fence_silences_no_other_and_is_not_entered_twice(service):
    broken, _ = (fence(service, point(DEPOT), radius=100) for _ in range(2))
    assert drive(service, DEPOT) == ["entered"] * 2

    with damaged(geofences.GEOFENCE, broken["id"]):
        assert drive(service, AWAY) == ["left"]

    assert drive(service, DEPOT) == ["entered"]


def test_the_list_comes_in_pages(service):
    made = [fence(service, point(DEPOT), radius=radius) for radius in range(1, 6)]
    url, pages = f"{FENCES}?limit=2", []
    while url:
        answer = service.get(url).expect(200)
        pages.append(answer.json())
        url = answer.headers.get("Link", "")[1:].partition(">")[0]

    assert pages == [made[:2], made[2:4], made[4:]]


def test_a_fence_belongs_to_its_key(locked):
    owner, other = locked.with_key("locate"), locked.with_key("locate")
    made = fence(owner, point(DEPOT), radius=100)

    assert other.get(FENCES).json() == locked.get(FENCES).json() == []
    for url in (made["href"], f"{FENCES}?keyId={owner.key_id}"):
        other.get(url).expect(403)
    other.delete(made["href"]).expect(403)
    assert locked.get(f"{FENCES}?keyId={owner.key_id}").json() == owner.get(FENCES).json() == [made]
    owner.delete(made["href"]).expect(204)


@pytest.mark.parametrize("area", [{"site": "d"}, {"site": "unknown"}, {"location": "x"}, {"sites": ""}])
def test_naming_places_needs_the_right_to_read_them(locked, area):
    create(locked, SITES, site_at(DEPOT, id="d"))

    answer = locked.with_key("locate").post(FENCES, {"area": area, "callback": locked.listener.url})

    assert "places:read" in answer.expect(403).json()["reason"]


@pytest.mark.slow
def test_revoking_a_key_removes_its_fences_and_no_others(locked, monkeypatch):
    monkeypatch.setattr(notifications, "GEOFENCES_PER_MESSAGE", 2)
    owner = locked.with_key("locate")
    made = [fence(holder, point(DEPOT), radius=100) for holder in [owner] * 5 + [locked]]

    locked.delete(f"/admin/v1/keys/{owner.key_id}").expect(204)

    assert drive(locked, DEPOT) == ["entered"]
    assert [locked.get(each["href"]).status for each in made] == [404] * 5 + [200]


@pytest.mark.parametrize("area", [point(DEPOT), {"sites": "name=Shop"}])
def test_a_key_at_a_limit_leaves_others_theirs(locked, monkeypatch, area):
    monkeypatch.setattr(geofences, "MAX_STACKED_FENCES", 1)
    monkeypatch.setattr(geofences, "MAX_FILTER_FENCES", 1)
    first = fence(locked, area, radius=9)

    locked.post(FENCES, {"area": area, "radius": 9, "callback": locked.listener.url}).expect(403)

    fence(locked.with_key("locate", "places:read"), area, radius=9)
    locked.delete(first["href"]).expect(204)
    fence(locked, area, radius=9)


BOW_TIE = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [0, 0], [1, 0]]]}


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"area": None}, "area: is missing"),
        ({"area": "depot"}, "area: must be a GeoJSON geometry"),
        ({"area": {}}, "area: must be exactly one"),
        ({"area": {"site": "a", "sites": ""}}, "area: must be exactly one"),
        ({"area": {"site": "nowhere"}}, "area.site: there is no site"),
        ({"area": {"site": "unplaced"}}, "area.site: 'unplaced' has no location"),
        ({"area": {"location": "x" * 300}}, "area.location: is longer"),
        ({"area": {"sites": "depot"}}, "area.sites: 'depot' is not a filter such as type=depot"),
        ({"area": {"sites": {"type": "depot"}}}, "area.sites: must be a filter"),
        ({"area": {"sites": ""}, "radius": 6_000}, "radius: 6000 is not between 0 and 5000"),
        ({"area": point((47, 95))}, "area.coordinates: the latitude"),
        ({"area": BOW_TIE}, "area.coordinates[0]: a ring"),
        ({"radius": None}, "radius: must be more than 0"),
        ({"radius": -1}, "radius: -1 is not between"),
        ({"dwellSeconds": "long"}, "dwellSeconds: 'long' is not a number"),
        ({"thing": {"type": "van"}}, "thing.uri: is missing"),
        ({"callback": "ftp://files.test"}, "callback: "),
    ],
)
def test_a_bad_fence_is_refused_by_name(service, change, named):
    create(service, tmf.SITES_V4, {"name": "Nowhere", "id": "unplaced"})
    body = {"area": point(DEPOT), "radius": 10, "callback": service.listener.url} | change

    assert service.post(FENCES, body).expect(400).json()["reason"].startswith(named)


@pytest.mark.parametrize(
    ("change", "field", "advice"),
    [
        ({"area": {"site": "depot", "radius": 500}}, "area.radius", "'radius', beside 'area'"),
        ({"area": point(DEPOT) | {"radius": 500}}, "area.radius", "'radius', beside 'area'"),
        (
            {"area": {"type": "Feature", "geometry": point(DEPOT) | {"dwell": 5}}},
            "area.geometry.dwell",
            "dwellS",
        ),
        ({"area": {"stie": "depot"}}, "area.stie", "'site'"),
        ({"dwell": 5}, "dwell", "'dwellSeconds'"),
        ({"things": [VAN]}, "things", "'thing'"),
        ({"site": "depot"}, "site", "inside 'area'"),
        ({"thing": {"type": "van", "id": "7"}}, "thing.id", "'uri'"),
        ({"colour": "red"}, "colour", "the members are area, callback"),
        ({"area": {"sites": "limit=1"}}, "area.sites", "'limit' is an option of a list"),
        ({"area": {"sites": "type=stop&reach=47,9"}}, "area.sites", "'reach' is an option of a list"),
        ({"area": {"site": "depot"}, "radius": 0}, "radius", "Left out, it is 50 m"),
        ({"area": {"sites": ""}, "radius": 0}, "radius", "Left out, it is 50 m"),
    ],
)
def test_what_would_have_no_effect_is_refused_with_advice(service, change, field, advice):
    create(service, SITES, site_at(DEPOT, id="depot"))
    body = {"area": point(DEPOT), "radius": 10, "callback": service.listener.url} | change

    reason = service.post(FENCES, body).expect(400).json()["reason"]

    assert (reason.startswith(f"{field}: "), advice in reason) == (True, True), reason
    assert service.get(FENCES).json() == []


@pytest.mark.parametrize(
    "area", [point(DEPOT) | {"title": "Yard"}, {"site": "depot"}, {"sites": "name=None"}]
)
def test_an_answer_can_be_sent_back(service, area):
    create(service, SITES, site_at(DEPOT, id="depot"))
    made = fence(service, area, radius=10, thing=VAN, dwellSeconds=5)

    for body in (made, service.get(made["href"]).json() | {"disabled": True}):
        assert service.post(FENCES, body).expect(201).json()["area"] == made["area"]


def test_a_filter_that_no_site_passes_is_warned_of(service):
    create(service, SITES, site_at(DEPOT, id="d", type="stop", address={"streetName": "Au", "city": "Vaduz"}))
    passed = ["", "type=stop", "id=d", "address.city=Vaduz&place.city=Vaduz", "bbox=9,47,10,48"]

    for text in [*passed, "tpye=stop", "type=sotp", "type=stop&bbox=0,0,1,1"]:
        answer = service.post(FENCES, {"area": {"sites": text}, "callback": service.listener.url}).expect(201)
        warned = "warnings" in answer.json(), "No site passes" in answer.headers.get("Waypost-Warning", "")
        assert warned == (text not in passed,) * 2, text
