from dataclasses import replace

import pytest

from chalicelib.store import items
from chalicelib.traffic.events import EVENT
from tests.support.service import APP, event_body, soon

EVENTS = "/traffic/v1/events"
HERE = [9.1, 47.1]


def found(service, query):
    return [feature["id"] for feature in service.get(f"{EVENTS}?{query}").expect(200).json()["features"]]


def test_an_event_is_created_read_replaced_and_removed(service, block):
    properties = {
        "category": "obstructions",
        "effect": "slow",
        "speedKmh": 20,
        "direction": "forward",
        "vehicles": ["bus", "lorry"],
        "severity": "very severe",
        "description": "Baum auf der Straße",
        "start": "2030-01-01T08:00:00Z",
        "end": "2030-02-01T08:00:00Z",
        "schedule": {
            "timezone": "Europe/Vaduz",
            "periods": [{"days": ["monday"], "from": "08:00", "to": "17:00"}],
        },
        "source": "police",
    }
    created = service.report("a%2Fb%20c", block.road("BC"), **properties).expect(201)
    url = created.headers["Location"]

    feature = service.get(url).json()
    assert (feature["id"], feature["geometry"]["coordinates"]) == (
        "a/b c",
        [list(p) for p in block.road("BC")],
    )
    assert feature["properties"].items() >= (properties | {"revision": 1, "onRoad": True}).items()
    assert service.put(url, feature).expect(200).json() == feature
    assert (
        service.put(url, event_body([0, 0])).expect(200).json()["properties"].items()
        >= {"revision": 2, "onRoad": False}.items()
    )

    service.delete(url).expect(204)
    service.get(url).expect(404)
    service.delete(url).expect(404)
    service.put(url, feature).expect(201)


def test_search_is_by_place_time_and_source(service, block):
    service.report("now", HERE, source="police")
    service.report("later", HERE, start=soon(hours=1), end=soon(hours=3))
    service.report("over", HERE, start=soon(hours=-3), end=soon(hours=-1))
    service.report("diagonal", [[9, 47.25], [9.25, 47.5]])

    assert found(service, "bbox=9,47,9.2,47.3") == ["diagonal", "now"]
    assert found(service, "bbox=9.05,47,9.3,47.27") == ["now"]
    assert found(service, f"bbox=9,47,9.2,47.2&at={soon(hours=2)}") == ["later", "now"]
    assert found(service, f"at={soon(hours=-2).replace('Z', '+00:00')}") == ["over"]
    assert found(service, "source=police") == ["now"]


def test_search_is_right_at_the_antimeridian_and_the_poles(service, block):
    service.report("across", [[179.9, -17], [-179.9, -17]])
    service.report("edge", [-180, 60])
    service.report("cap", {"type": "Polygon", "coordinates": [[[0, 89], [120, 89], [-120, 89], [0, 89]]]})
    service.report("pole", [45, -90])

    assert found(service, "bbox=179,-18,-179,-16") == ["across"]
    assert found(service, "bbox=-1,-18,1,-16") == []
    assert found(service, "bbox=179,59,180,61") == ["edge"]
    assert found(service, "bbox=50,89.9,70,90") == ["cap"]
    assert found(service, "bbox=-100,-90,-99,-89") == ["pole"]


def test_search_comes_in_pages(service, block):
    for name in "abc":
        service.report(name, HERE)

    first = service.get(f"{EVENTS}?limit=2")
    second = service.get(first.headers["Link"][1:].partition(">")[0])

    assert [[f["id"] for f in page.json()["features"]] for page in (first, second)] == [["a", "b"], ["c"]]
    assert "Link" not in second.headers


@pytest.mark.slow
def test_a_shape_too_large_for_an_item_is_kept_whole(service, block):
    line = [[20 + n * 1.234567e-5, 10 + (n * n % 997) * 1.234567e-7] for n in range(40_000)]
    service.report("long", line)

    assert service.get(f"{EVENTS}/long").json()["geometry"]["coordinates"] == line
    assert any("spill" in row for row in service.rows())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"type": "Point", "coordinates": HERE}, "type"),
        ({"type": "Feature", "properties": {"category": "accident"}}, "geometry: is missing"),
        (event_body([9, 147]), "swapped"),
        (event_body([9, float("nan")]), "geometry.coordinates[1]: NaN"),
        (event_body({"type": "Polygon", "coordinates": [[[0, 0], [1, 1], [1, 0], [0, 1], [0, 0]]]}), "cross"),
        (event_body(HERE, category="ufo"), "'ufo' is not one of: accident, obstructions"),
        (event_body(HERE, effect="shut"), "properties.effect"),
        (event_body(HERE, effect="slow"), "speedKmh: is missing"),
        (event_body(HERE, effect="slow", speedKmh=0), "speedKmh: 0 is not between"),
        (event_body(HERE, speedKmh=30), "speedKmh: has no effect"),
        (event_body(HERE, direction="north"), "properties.direction"),
        (event_body(HERE, direction="forward"), "needs a line"),
        (event_body(HERE, severity="bad"), "properties.severity"),
        (event_body(HERE, start="2030-01-02", end="2030-01-01"), "must be later than start"),
        (event_body(HERE, schedule={"timezone": "../x", "periods": []}), "not an IANA time zone"),
        (event_body(HERE, schedule={"timezone": "UTC", "periods": [{"from": "25:00"}]}), "periods[0].from"),
        (
            event_body(HERE, schedule={"timezone": "UTC", "periods": [{"begin": "8:00"}]}),
            "needs at least one",
        ),
    ],
)
def test_a_bad_event_is_explained_and_not_stored(service, block, body, cause):
    error = service.put(f"{EVENTS}/x", body).expect(400).error

    assert (cause in error["text"], service.rows()) == (True, []), error


@pytest.mark.parametrize(
    "query", ["bbox=1,2,3", "bbox=a,b,c,d", "bbox=0,5,1,4", "bbox=0,0,nan,1", "at=soon", "limit=0"]
)
def test_a_bad_search_names_its_parameter(service, query):
    assert service.get(f"{EVENTS}?{query}").expect(400).error["variables"] == [query.partition("=")[0]]


def test_no_revision_is_written_as_tpegs_cancellation(service, block):
    service.close(block.road("BC"))
    stored = items.get(EVENT, "closure")
    items.save(EVENT, "closure", replace(stored.value, revision=254), stored)
    versions = []
    for speed_kmh in (5, 6):
        service.slow(block.road("BC"), speed_kmh, "closure")
        versions.append(
            service.get(f"{APP}/events/closure").document["road_traffic_message"]["version_number"]
        )

    assert versions == ["0", "1"]


@pytest.mark.slow
def test_on_road_is_about_the_map_in_use(service, block):
    service.close(block.road("EF"), "low")
    service.close(block.road("EF"), "ended", start="2020-01-01", end="2020-01-02")
    service.close(block.road("AB"), "high")
    service.with_map("A--B-----C--D")

    listed = service.get("/traffic/v1/events").json()["features"]
    assert {each["id"]: each["properties"]["onRoad"] for each in listed} == {"low": False, "high": True}
    assert service.get("/traffic/v1/events/ended").json()["properties"]["onRoad"] is False
