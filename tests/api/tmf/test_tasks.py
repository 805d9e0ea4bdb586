import csv
import json
import math

import pytest

from chalicelib.places import relation_task
from tests.support.loading import loading
from tests.support.service import soon
from tests.support.tmf import (
    LOCATE,
    LOCATIONS,
    LOCATIONS_V4,
    RELATE,
    SITES,
    create,
    finished,
    geojson,
    points,
    site_at,
    square,
)

EQUATOR_DEGREE_M = 6_378_137 * math.pi / 180
PHONE = {"type": "tel", "uri": "00447572116425"}


def relation(service, a, b):
    return finished(service, RELATE, {"location": [a, b]})


def test_inputs_come_by_id_href_or_value_under_any_of_their_names(service):
    a, b = (create(service, LOCATIONS, points("point", (lon, 0), id=lon + 1)) for lon in (0, 1))
    for body in (
        {"location": [1, b["href"]]},
        {
            "location": [
                {"id": a["id"], "href": "https://host:port/location/geographicLocation/1"},
                {"id": b["id"]},
            ]
        },
        {"geographicLocation": [{"href": a["href"]}, geojson("Point", [1, 0])]},
        {"locationA": points("point", (0, 0)), "locationB": {"href": f"/api/geographiclocation/{b['id']}"}},
    ):
        task = finished(service, RELATE, body)

        assert (task["status"], task["relation"], task["intersection"]) == ("done", "disjoint", [])
        assert float(task["distance"]) == pytest.approx(EQUATOR_DEGREE_M, abs=0.001)


def test_a_line_in_a_hole_is_disjoint_and_one_across_it_gives_two_parts(service):
    ring = geojson("Polygon", [square(-3, -3, 3, 3), square(-1, -1, 1, 1)])

    inside = relation(service, points("line", (-0.5, 0), (0.5, 0)), ring)
    across = relation(service, points("line", (-5, 0), (5, 0)), ring)

    assert (inside["relation"], float(inside["distance"])) == (
        "disjoint",
        pytest.approx(EQUATOR_DEGREE_M / 2, abs=0.01),
    )
    assert (across["relation"], across["distance"]) == ("crosses", "0")
    spans = sorted(sorted(float(point["y"]) for point in part["geometry"]) for part in across["intersection"])
    assert [(span[0], span[-1]) for span in spans] == [pytest.approx((-3, -1)), pytest.approx((1, 3))]


def test_a_box_over_the_antimeridian_contains_180_and_not_0(service):
    box = points("polygon", *square(179, -1, -179, 1))

    assert [relation(service, box, points("point", (lon, 0)))["relation"] for lon in (180, 0)] == [
        "contains",
        "disjoint",
    ]


@pytest.mark.slow
def test_two_shapes_of_50000_vertices_are_stored_and_related(service):
    def disc(centre_lon):
        angles = (2 * math.pi * n / 50_000 for n in range(50_000))
        return geojson(
            "Polygon", [[[round(centre_lon + math.cos(a), 9), round(math.sin(a), 9)] for a in angles]]
        )

    discs = [disc(0), disc(3)]
    a, b = (create(service, LOCATIONS_V4, each) for each in discs)

    task = relation(service, {"id": a["id"]}, {"id": b["id"]})

    assert float(task["distance"]) == pytest.approx(EQUATOR_DEGREE_M, abs=0.01)
    assert service.get(a["href"]).json()["geoJson"] == discs[0]["geoJson"]


@pytest.mark.parametrize(
    ("url", "body"),
    [(RELATE, {}), (RELATE, {"location": [{"id": "1"}]}), (LOCATE, {}), (LOCATE, {"thing": {"type": "tel"}})],
)
def test_a_task_that_lacks_its_inputs_is_rejected(service, url, body):
    task = create(service, url, body)

    assert (task["status"], bool(task["reason"])) == ("rejected", True)
    assert service.get(f"{url}?status=rejected").json() == [task]


def test_an_unknown_location_terminates_the_task_and_a_bad_shape_is_refused(service):
    task = relation(service, {"id": "none"}, points("point", (0, 0)))

    assert (task["status"], "'none'" in task["reason"]) == ("terminatedWithError", True)
    refusal = service.post(RELATE, {"location": [{"id": "x"}, points("point", (0, 99))]}).expect(400)
    assert refusal.json()["reason"].startswith("location[1].geometry")


def test_a_task_whose_worker_keeps_crashing_is_terminated_and_later_expires(service, monkeypatch):
    monkeypatch.setattr(relation_task, "relate", lambda a, b: 1 / 0)
    url = create(service, RELATE, {"location": [points("point", (0, 0))] * 2})["href"]

    for _ in range(16):
        service.clock.shift(61)
        service.stack.pump.drain()

    assert service.get(url).json()["status"] == "terminatedWithError"
    service.clock.shift(7 * 86_400)
    assert (service.get(url).status, service.get(RELATE).headers["X-Total-Count"]) == (404, "0")


def report(service, latitude, thing=PHONE, **more):
    return service.post(
        "/things/v1/positions", {"thing": thing, "latitude": latitude, "longitude": 9.5, **more}
    )


def test_a_thing_is_where_it_last_reported_within_the_accuracy_asked(service):
    report(service, 47.2, {"type": "tel", "uri": "tel:+44 7572 116425"}, accuracy=20).expect(201)
    report(service, 47.1, time=soon(minutes=-5)).expect(201)

    found = finished(service, LOCATE, {"thing": PHONE, "requestedAccuracy": 34.78})
    too_coarse = finished(service, LOCATE, {"thing": PHONE, "requestedAccuracy": 5})
    unknown = finished(service, LOCATE, {"thing": {"type": "van", "uri": "7"}})

    assert (found["geographicLocation"]["geometry"], found["geographicLocation"]["accuracy"]) == (
        [{"x": "47.2", "y": "9.5"}],
        "20",
    )
    for task in (too_coarse, unknown):
        assert (task["status"], "reason" in task, "geographicLocation" in task) == ("done", True, False)
    assert service.get(f"{LOCATE}?name={PHONE['uri']}").json() == [found]


@pytest.mark.parametrize(
    ("more", "cause"),
    [({"latitude": 147}, "swapped"), ({"time": "2999-01-01"}, "future"), ({"thing": {}}, "thing.type")],
)
def test_a_bad_position_is_explained(service, more, cause):
    assert cause in report(service, **{"latitude": 47} | more).expect(400).json()["reason"]


def test_a_site_is_located_by_its_id(service):
    create(service, SITES, site_at((0, 0), id="7"))
    site = create(service, SITES, site_at((9.5, 47.1), id="north/7"))

    for uri in (site["id"], site["href"]):
        task = finished(service, LOCATE, {"thing": {"type": "site", "uri": uri}})
        assert task["geographicLocation"] == site["geographicLocation"]


def test_the_accuracy_of_a_sites_points_counts(service):
    location = {"type": "point", "geographicPoint": [{"x": "1", "y": "1", "accuracy": "50 m"}]}
    thing = {
        "type": "site",
        "uri": create(service, SITES, {"name": "s", "geographicLocation": location})["id"],
    }

    tasks = [finished(service, LOCATE, {"thing": thing, "requestedAccuracy": m}) for m in (49, 50)]

    assert ["geographicLocation" in task for task in tasks] == [False, True]


@pytest.mark.parametrize(
    ("status", "answer", "outcome", "geometry_type"),
    [
        (
            200,
            {"areaType": "CIRCLE", "center": {"latitude": 47, "longitude": 9}, "radius": 800},
            "done",
            "point",
        ),
        (
            200,
            {
                "areaType": "POLYGON",
                "boundary": [{"latitude": a, "longitude": b} for a, b in ((47, 9), (47, 9.01), (47.01, 9))],
            },
            "done",
            "polygon",
        ),
        (404, {"status": 404, "code": "IDENTIFIER_NOT_FOUND", "message": "m"}, "done", None),
        (403, {"status": 403, "code": "PERMISSION_DENIED", "message": "m"}, "terminatedWithError", None),
    ],
)
def test_a_camara_provider_is_asked(service, monkeypatch, status, answer, outcome, geometry_type):
    provider = service.listener
    for name, value in (
        ("API_URL", provider.url),
        ("TOKEN_URL", f"{provider.url}/token"),
        ("CLIENT_ID", "id"),
        ("CLIENT_SECRET", "s"),
    ):
        monkeypatch.setenv(f"WAYPOST_CAMARA_{name}", value)
    provider.answer(200, body=b'{"access_token": "t", "token_type": "Bearer", "expires_in": 600}')
    provider.answer(
        status,
        body=json.dumps({"lastLocationTime": soon(), "area": answer} if status == 200 else answer).encode(),
    )

    task = finished(service, LOCATE, {"thing": PHONE})

    assert (task["status"], task.get("geographicLocation", {}).get("geometryType")) == (
        outcome,
        geometry_type,
    )
    assert provider.received[1].json() == {"device": {"phoneNumber": "+447572116425"}}


@pytest.mark.slow
def test_all_countries_load_and_their_distances_agree_with_postgis(service, shared_data):
    (path,) = (shared_data / "geometry").glob("ne_110m*countr*")
    with loading():
        for country in json.loads(path.read_bytes())["features"]:
            name = country["properties"]["ADMIN"]
            create(service, LOCATIONS_V4, {"id": name, "name": name, "geoJson": country["geometry"]})
    with (shared_data / "geometry" / "postgis-distances.tsv").open(encoding="utf-8") as file:
        rows = [
            row for row in csv.DictReader(file, delimiter="\t") if row["kind_a"] == row["kind_b"] == "country"
        ]

    assert service.get(f"{LOCATIONS_V4}?limit=0").headers["X-Total-Count"] == "177"
    assert relation(service, {"id": "Antarctica"}, geojson("Point", [0, -90]))["relation"] == "contains"
    assert rows
    for row in rows[::3]:
        task = relation(service, {"id": row["name_a"]}, {"id": row["name_b"]})
        assert float(task["distance"]) == pytest.approx(float(row["metres"]), rel=0.001, abs=1), row
