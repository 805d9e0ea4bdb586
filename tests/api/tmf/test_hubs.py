import json
import random

import pytest
from jsonschema import Draft4Validator
from standardwebhooks import Webhook

from chalicelib.messaging.queues import Envelope
from chalicelib.workers import notifications
from tests.api.tmf.test_sites import FULL
from tests.support.tmf import (
    LOCATE,
    LOCATIONS,
    LOCATIONS_V4,
    R17,
    RELATE,
    SITE_R17,
    SITE_V4,
    SITES,
    SITES_V4,
    V4,
    create,
    finished,
    geojson,
    patch,
    points,
    site_at,
    square,
)


def listen(service, root, query=None):
    return service.post(f"{root}/hub", {"callback": f"{service.listener.url}{root}", "query": query})


def heard(service):
    """Each event's type and resource, allowing time for those that wait their turn."""
    for _ in range(5):
        service.wait(seconds=2)
    return [
        (event["eventType"], *event["event"].values()) for event in (c.json() for c in service.callbacks())
    ]


def test_a_hub_is_registered_once_and_removed(service):
    answer = listen(service, SITE_R17).expect(201)
    listen(service, SITE_R17).expect(409)
    for query in ("nonsense", "bbox=1,2"):
        assert listen(service, SITE_R17, query).expect(400).json()["reason"].startswith("query")
    assert (
        service.post(f"{SITE_R17}/hub", {"callback": "ftp://x.test"})
        .expect(400)
        .json()["reason"]
        .startswith("callback")
    )
    create(service, SITES, FULL)
    (callback,) = service.callbacks()
    assert Webhook(answer.headers["Webhook-Secret"]).verify(callback.body, callback.headers)

    service.delete(answer.headers["Location"]).expect(204)
    service.delete(answer.headers["Location"]).expect(404)
    create(service, SITES, FULL)
    assert service.callbacks() == []


def test_a_task_is_heard_as_created_and_then_as_changed(service):
    listen(service, R17).expect(201)
    create(service, LOCATIONS, points("point", (0, 0)))

    done = finished(service, RELATE, {"location": [points("point", (0, 0))] * 2})

    (first_type, first), second = heard(service)
    assert (first_type, first["status"]) == ("RetrieveLocationRelationCreationNotification", "inProgress")
    assert second == ("RetrieveLocationRelationChangeNotification", done)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("root", "url", "expected"),
    [
        (SITE_R17, SITES, "CreationNotification ChangeNotification ChangeNotification"),
        (
            SITE_V4,
            SITES_V4,
            "CreateEvent StatusChangeEvent AttributeValueChangeEvent StatusChangeEvent DeleteEvent",
        ),
    ],
)
def test_a_sites_life_arrives_in_order_whatever_the_order_of_the_messages(service, root, url, expected):
    listen(service, root).expect(201)
    states = [create(service, url, site_at((9, 47)))]
    for change in ({"status": "planned"}, {"status": "planned"}, {"status": "active", "name": "New"}):
        states.append(patch(service, states[0]["href"], change).json())
    service.delete(states[0]["href"])
    service.stack.pump.stream()
    for body in reversed(service.stack.queue("notifications").bodies()):
        notifications.handle(Envelope.from_json(body) if isinstance(body, str) else Envelope(**body))
        service.stack.pump.stream()
        service.stack.pump.queue("deliveries", twice=True)

    events = heard(service)

    assert [kind.removeprefix("GeographicSite") for kind, _ in events] == expected.split()
    assert [site for _, site in events[:3]] == [states[0], states[1], states[3]]


def test_a_change_waits_for_a_creation_that_is_being_retried(service):
    listen(service, SITE_R17).expect(201)
    service.listener.answer(500)
    patch(service, create(service, SITES, FULL)["href"], {"name": "New"})

    assert [site["name"] for _, site in heard(service)] == ["Main", "Main", "New"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("eventType = GeographicSiteChangeNotification", ["b"]),
        ("eventType=GeographicSiteCreationNotification&event.geographicSite.status=planned", ["a"]),
        ("status=active,inactive", ["c"]),
        ("eventType=Other", []),
        ("name>a", ["b", "c"]),
        ("bbox=9.5,46,11,48", ["c"]),
        ("lat=47&lon=9&radius=10&limit=1", ["a", "b"]),
        ("openAt=2030-07-01T12:00:00Z", ["c"]),  # a Monday
    ],
)
def test_a_hub_gets_nothing_that_its_query_excludes(service, query, expected):
    listen(service, SITE_R17, query).expect(201)
    patch(service, create(service, SITES, site_at((9, 47), "a", status="planned"))["href"], {"name": "b"})
    create(service, SITES, site_at((10, 47), "c", calendar=FULL["calendar"]))

    assert [site["name"] for _, site in heard(service)] == expected


@pytest.mark.slow
@pytest.mark.parametrize("vertices", [3, 6_000, 20_000])
def test_a_location_is_heard_whole_at_any_size(service, vertices):
    chance = random.Random(1)
    listen(service, V4).expect(201)
    made = create(
        service,
        LOCATIONS_V4,
        geojson("MultiPoint", [[chance.random(), chance.random()] for _ in range(vertices)]),
    )
    service.delete(made["href"])

    assert heard(service) == [
        ("GeographicLocationCreateEvent", made),
        ("GeographicLocationDeleteEvent", made),
    ]


@pytest.mark.slow
def test_answers_and_events_are_valid_by_the_four_swaggers(service, shared_data):
    def check(swagger, definition, *documents):
        definitions = json.loads((shared_data / "specs" / f"{swagger}.swagger.json").read_bytes())[
            "definitions"
        ]
        assert documents
        for document in documents:
            Draft4Validator(
                {"$ref": f"#/definitions/{definition or document['@type']}", "definitions": definitions}
            ).validate(document)

    hubs = [listen(service, root).json() for root in (R17, V4, SITE_R17, SITE_V4)]
    for kind, count in (("point", 1), ("line", 2), ("graph", 3), ("ring", 3), ("polygon", 4)):
        create(
            service, LOCATIONS, points(kind, *square(0, 0, 1, 1)[:count], accuracy=None, **{"@type": "Own"})
        )
    for kind, coordinates in (
        ("MultiPoint", square(0, 0, 1, 1)),
        ("MultiLineString", [square(0, 0, 1, 1)] * 2),
    ):
        create(service, LOCATIONS_V4, geojson(kind, coordinates))
    site = create(service, SITES, FULL | {"relatedParty": {"id": 5}})
    create(
        service,
        SITES_V4,
        {
            "calendar": [{}],
            "place": [geojson("Point", [1, 2]), {"id": "x"}, {"city": "Y"}],
            "siteRelationship": [{"id": "1", "relationshipType": "t"}],
        },
    )
    overlapping = [geojson("Polygon", [square(n, n, 3, 3)]) for n in (0, 1)]
    for url, body in (
        (RELATE, {"location": overlapping}),
        (LOCATE, {"thing": {"type": "site", "uri": site["id"]}, "requestedAccuracy": 5}),
    ):
        check(
            "TMF675-R17.5",
            "R" + url.rpartition("/r")[2],
            create(service, url, body),
            create(service, url, {}),
        )
    service.delete(patch(service, site["href"], {"status": "x", "code": "y"}).json()["href"])
    create(service, SITES, FULL)
    service.settle()

    def listed(url):
        return service.get(url).json()

    check("TMF675-R17.5", "GeographicLocation", *listed(LOCATIONS))
    check("TMF675-R17.5", "RetrieveLocationRelation", *listed(RELATE))
    check("TMF675-R17.5", "RetrieveGeographicLocation", *listed(LOCATE))
    check("TMF675-v4.0.0", None, *listed(LOCATIONS_V4))
    check("TMF674-R17.5", "GeographicSite", *listed(SITES))
    check("TMF674-v4.0.0", "GeographicSite", *listed(SITES_V4))
    swaggers = ["TMF675-R17.5", "TMF675-v4.0.0", "TMF674-R17.5", "TMF674-v4.0.0"]
    for swagger, hub, url in zip(swaggers, hubs, (LOCATIONS, LOCATIONS_V4, SITES, SITES_V4), strict=True):
        check(swagger, "EventSubscription" if "v4" in swagger else "Hub", hub)
        check(
            swagger,
            "Error" if "v4" in swagger else "ErrorRepresentation",
            listed(f"{url}/none"),
            service.put(url, {}).json(),
        )
    heard(service)
    for event in (callback.json() for callback in service.listener.received):
        if event["eventType"].startswith("Geographic") and event["eventType"].endswith("Event"):
            check(
                "TMF674-v4.0.0" if "Site" in event["eventType"] else "TMF675-v4.0.0",
                event["eventType"],
                event,
            )
