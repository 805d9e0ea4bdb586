"""Nothing that was accepted is lost. WAYPOST_FAULT_WRITES=5000 gives the long run."""

import os
import random
from collections import Counter

import pytest
from pyproj import Geod

from chalicelib.maps import current
from chalicelib.messaging import fan_out, timers
from chalicelib.store import batches, outbox
from chalicelib.traffic import cache
from tests.support.faults import Faults, Shuffler, Throttling
from tests.support.service import APP, RouteView, TripView, circle, event_body, subscription_body, trip_body
from tests.support.tmf import LOCATE, R17, RELATE, SITE_V4, SITES_V4, create, points

WRITES = int(os.environ.get("WAYPOST_FAULT_WRITES", "48"))
SEED = int(os.environ.get("WAYPOST_FAULT_SEED", "1"))
HOURS = 3  # the receiver is down for the second
FREE_KMH = 36
AREA_SUBSCRIBERS = 4
COLD_STARTS = max(12, WRITES // 50)


@pytest.fixture(autouse=True)
def small_bounds(monkeypatch):
    """So that a few items take the paths that are meant for thousands."""
    for module, bounds in {
        fan_out: {"PAGE": 3, "CHUNK": 2},
        timers: {"FEW_ROWS": 2, "TICK_PAGE": 2, "SWEEP_PAGE": 20},
        outbox: {"TIMER_SHARDS": 2},
        cache: {"WORTH_A_SNAPSHOT": 1},
    }.items():
        for name, number in bounds.items():
            monkeypatch.setattr(module, name, number)
    monkeypatch.setattr(batches, "sleep", lambda _: None)


class Users:
    """Each method makes writes, repeats them while they are turned away, and notes what is then owed."""

    def __init__(self, service, town, chance):
        self.service, self.town, self.chance = service, town, chance
        self.accepted = 0
        self.unwatched, self.driven = [], Counter()  # trips with no subscriber; each trip's moves
        self.trips, self.speeds_kmh, self.revisions, self.distances_m, self.locatings = [], {}, {}, {}, []

    def insist(self, method, url, body=None, done_before=None):
        """`done_before` is the status of a repeat whose first try was stored after all."""
        answer = self.answer_to(method, url, body)
        assert answer.status in (200, 201, 204, done_before), answer.body
        self.accepted += 1
        return answer

    def answer_to(self, method, url, body=None):
        while (answer := self.service.request(method, url, body)).status == 503:
            assert answer.headers["Retry-After"]
        return answer

    def plan(self):
        """Nobody subscribes to the new trip at first, and somebody does to the one before it."""
        if len(self.trips) == 4:
            self.insist("DELETE", self.trips.pop(0), done_before=404)
        if self.unwatched:
            self.trips.append(self.unwatched.pop())
            self.subscribe(self.trips[-1])
        body = trip_body(self.town["A"], self.town["D"], clientCorrelator=f"trip{self.accepted}")
        self.unwatched.append(self.insist("POST", f"{APP}/trips", body).headers["Location"])
        self.read()

    def subscribe(self, url, **callback):
        name = f"subscription{self.accepted}"
        body = subscription_body(self.service.listener.url, url, clientCorrelator=name, callback=callback)
        self.insist("POST", f"{APP}/subscriptions", body)

    def watch_area(self):
        area = {"area": {"areaDesc": circle(self.town["B"], 500)}}
        url = self.insist("POST", f"{APP}/areas", area).headers["Location"]
        for number in range(AREA_SUBSCRIBERS):
            self.subscribe(url, callbackData=f"area{number}")

    def drive(self):
        """A little further along the first street."""
        url = self.chance.choice(self.trips + self.unwatched)
        self.driven[url] += 1
        part = min(self.driven[url] / 20, 0.5)
        position = [a + part * (b - a) for a, b in zip(self.town["A"], self.town["B"], strict=True)]
        self.insist("PUT", url, trip_body(position, self.town["D"]))

    def read(self):
        """A trip that no worker watches shows every acknowledged event as soon as it is read."""
        links = self.answer_to("GET", self.unwatched[0]).expect(200).document["link"]
        urls = (link["href"] for link in links if link["rel"] == "Route")
        routes = [RouteView(self.answer_to("GET", url).expect(200).document) for url in urls]
        check_routes(routes, self.speeds_kmh)

    def report(self, street=None, speed_kmh=None):
        if street is None:
            street, speed_kmh = self.chance.choice(["BC", "EF"]), self.chance.choice([0, 6, 18, FREE_KMH])
        url, self.speeds_kmh[street] = f"/traffic/v1/events/{street}", speed_kmh
        effect = {"effect": "slow", "speedKmh": speed_kmh} if speed_kmh else {"effect": "closed"}
        if speed_kmh == FREE_KMH:
            self.insist("DELETE", url, done_before=404)
        else:
            self.insist("PUT", url, event_body(self.town.road(street), **effect))
        self.read()

    def edit_site(self):
        site_id = f"site{self.chance.randrange(WRITES // 10)}"
        body = {"id": site_id, "description": f"revision {self.accepted}"}
        if site_id in self.revisions:
            self.insist("PATCH", f"{SITES_V4}/{site_id}", body)
        else:
            self.insist("POST", SITES_V4, body, done_before=409)
        self.revisions.setdefault(site_id, []).append(body["description"])

    def relate(self):
        a, b = ((self.chance.uniform(-180, 180), self.chance.uniform(-80, 80)) for _ in range(2))
        task = self.insist("POST", RELATE, {"location": [points("point", a), points("point", b)]}).json()
        self.distances_m[task["href"]] = Geod(ellps="WGS84").inv(*a, *b)[2]

    def locate(self):
        body = {"thing": {"type": "msisdn", "uri": "tel:+15555550100"}}
        self.locatings.append(self.insist("POST", LOCATE, body).json()["href"])


@pytest.mark.slow
def test_no_accepted_write_is_lost_to_faults(service, block, monkeypatch):
    chance, listener = random.Random(SEED), service.listener
    for root in (R17, SITE_V4):
        create(service, f"{root}/hub", {"callback": listener.url})
    users, workers = Users(service, block, chance), Shuffler(chance, service.stack.pump)
    users.watch_area()
    service.settle()
    throttling = Throttling(random.Random(SEED), 0.1, monkeypatch)
    faults = Faults(random.Random(SEED), 0.06, monkeypatch)
    refused = set()  # the callbacks that came while the receiver was down, by their place in line

    def pass_time(seconds, receiver_status=204):
        listener.always(receiver_status)
        before = len(listener.received)
        service.clock.shift(seconds)
        for _ in range(3):
            workers.step()
        refused.update(range(before, len(listener.received)) if receiver_status != 204 else ())

    start_cold()
    users.plan()
    users.plan()
    steps = [users.plan, users.drive, users.report, users.edit_site, users.relate, users.locate]
    cold_at = WRITES / COLD_STARTS
    while (before := users.accepted) < WRITES:
        if before >= cold_at:
            start_cold()
            cold_at += WRITES / COLD_STARTS
            print(f"Fault run: cold start after {before} writes", flush=True)
        chance.choices(steps, weights=[2, 2, 3, 5, 2, 1])[0]()
        hour = before * HOURS // WRITES
        pass_time((users.accepted - before) * HOURS * 3600 / WRITES, 503 if hour == 1 else 204)
    # The last word, which changes every trip whatever came before.
    heard_before = len(listener.received)
    users.report("BC", 0)
    users.report("EF", 12)
    for _ in range(6):
        pass_time(300)

    faults.rate = throttling.rate = 0
    workers.release()
    redriven = recover(service)

    arrived = [each for place, each in enumerate(listener.received) if place not in refused]
    check_tasks(service, users, [each.json() for each in arrived])
    check_sites(service, users, [each.json() for each in arrived])
    check_trips(service, users, [each.json() for each in listener.received[heard_before:]])
    check_area(arrived, listener.received[heard_before:])
    tried = {each.headers["webhook-id"] for each in listener.received}
    assert {each.headers["webhook-id"] for each in arrived} == tried
    assert refused
    assert {fault for _, fault in faults.injected} >= {"before", "after", "twice"}
    assert any(operation.startswith("GetObject") for operation, _ in faults.injected)
    assert throttling.injected.keys() == {"BatchGetItem", "BatchWriteItem"}
    print(f"\nFault run: {users.accepted} writes, {len(tried)} callbacks, {redriven} dead letters redriven")
    print(f"Fault run: {faults.injected.total()} faults, {sorted(faults.injected.items())}")
    print(f"Fault run: {throttling.injected.total()} throttled batches")


def start_cold():
    """The next function must fetch the map and the traffic's snapshots from S3."""
    cache.forget()
    current._maps.clear()


def recover(service):
    """Lets the retries run out, and redrives dead letters as an operator would on their alarm."""
    redriven = 0
    for _ in range(4):
        service.stack.pump.drain()
        for queue, count in service.get("/admin/v1/dead-letters").json().items():
            if count:
                url = f"/admin/v1/dead-letters/{queue}/redrive?limit={count}"
                redriven += service.post(url, None).json()["moved"]
        service.clock.shift(3 * 3600)
    return redriven


def check_tasks(service, users, callbacks):
    for url in (RELATE, LOCATE):
        assert service.get(f"{url}?status=inProgress").json() == []
    told = {(task["href"], task["status"]) for each in callbacks for task in each.get("event", {}).values()
            if "/retrieve" in task["href"]}  # fmt: skip
    answered = 0
    for href in [*users.distances_m, *users.locatings]:
        task = service.get(href).json()
        assert {(href, "inProgress"), (href, task["status"])} <= told
        if href in users.distances_m and task["status"] == "done":
            assert float(task["distance"]) == pytest.approx(users.distances_m[href], abs=0.01)
            answered += 1
        elif task["status"] != "done":
            assert "did not finish within" in task["reason"]
    assert answered > len(users.distances_m) / 2


def check_sites(service, users, callbacks):
    told = {each.get("event", {}).get("geographicSite", {}).get("description") for each in callbacks}
    for site_id, revisions in users.revisions.items():
        assert service.get(f"{SITES_V4}/{site_id}").json()["description"] == revisions[-1]
        assert set(revisions) <= told


def check_trips(service, users, callbacks):
    told = {link["href"] for each in callbacks for link in each.get("notification", {}).get("link", [])}
    assert set(users.trips) <= told
    for url in users.trips + users.unwatched:
        routes = TripView(service, url).routes
        assert "EF" in routes[0].streets
        check_routes(routes, users.speeds_kmh)


def check_routes(routes, speeds_kmh):
    for route in routes:
        assert route.closed_streets == [street for street in route.streets if speeds_kmh.get(street) == 0]
        delay_h = sum(
            float(each["distance"]) * (1 / (speeds_kmh.get(each["linkName"]) or FREE_KMH) - 1 / FREE_KMH)
            for each in route.segments
        )
        assert route.delay_minutes == pytest.approx(60 * delay_h, abs=0.05)


def check_area(arrived, since_last_word):
    """Each of its subscribers has heard of as many changes as the others, the last included."""

    def heard(callbacks):
        names = {
            c.headers["webhook-id"]: c.json().get("notification", {}).get("callbackData") for c in callbacks
        }
        return Counter(filter(None, names.values()))

    assert len(heard(since_last_word)) == AREA_SUBSCRIBERS
    assert len(set(heard(arrived).values())) == 1
