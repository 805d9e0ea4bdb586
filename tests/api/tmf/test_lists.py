import random

import pytest

from chalicelib.geo.measure import distance_m
from chalicelib.places import search, sites
from chalicelib.places.model import Site
from chalicelib.store import items, spill
from tests.support.loading import loading
from tests.support.tmf import (
    LOCATIONS,
    LOCATIONS_V4,
    RELATE,
    SITES,
    SITES_V4,
    create,
    geojson,
    names,
    patch,
    points,
    site_at,
)


def hours(day, start, end, zone):
    return [
        {"status": "open", "day": day, "timeZone": zone, "hourPeriod": [{"startHour": start, "endHour": end}]}
    ]


@pytest.fixture
def three(service):
    owner = [{"id": "1", "role": "owner", "validFor": {"startDateTime": "2030-01-01T01:00:00+02:00"}}]
    for site in (
        site_at(
            (9.5, 47.1),
            "Smith, Jones",
            code="9",
            floors=2,
            relatedParty=owner,
            calendar=hours("mon-to-fri", "9:00 am ", "18:00  pm", "Paris"),
        ),
        site_at(
            (9.5, 47.11),
            "bar",
            code="10",
            status="planned",
            floors=10,
            type="pub",
            calendar=hours("weekend", "22:00", "04:00", "GMT+1"),
        ),
        site_at(
            (-179.999, 0), "Depot", id="depot", status="inactive", address={"id": "a7"}, **{"@type": "Store"}
        ),
    ):
        create(service, SITES, site)


QUERIES = [
    ("name=Smith,%20Jones", "S"),
    ("name=bar,Depot", "bD"),
    ("status=active&status=planned&code=10", "b"),
    ("status=inactive;status=planned", "bD"),
    ("type=Store,pub", "bD"),
    ("@type=Store,pub", "D"),
    ("id=depot,none", "D"),
    (f"id={'x' * 3000}", ""),
    ("floors%3E2", "b"),
    ("floors%3C=2", "S"),
    ("address.id=a7", "D"),
    ("relatedParty.role=owner", "S"),
    ("floors=2.0", "S"),
    ("floors.gt=2", "b"),
    ("code.gte=9&code.lt=10", "S"),
    ("relatedParty.validFor.startDateTime.lt=2030-01-01T00:00:00Z", "S"),
    ("status.ne=active", "bD"),
    ("nothing=x", ""),
    ("sort=name", "bDS"),
    ("sort=-floors", "bSD"),
    ("sort=code&offset=1&limit=1", "b"),
    ("bbox=179,-1,-179,1", "D"),
    ("lat=47.12&lon=9.5&radius=2300", "bS"),
    ("lat=47.12&lon=9.5&radius=2300&sort=-distance", "Sb"),
    ("lat=47.12&lon=9.5&radius=2300&distance.gt=2000", "S"),
    ("lat=47.12&lon=9.5&radius=2200", "b"),  # 0.02 degrees of latitude are 2,223 m here
    ("lat=47.12&lon=9.5&radius=9000&status=active", "S"),
    ("openAt=2030-07-01T07:00:00Z", "S"),  # a Monday, at 9 in Paris
    ("openAt=2030-07-01T02:00:00Z", "b"),  # still Sunday night
]


@pytest.mark.slow
def test_a_query_finds_what_it_describes(service, three):
    found = [(query, "".join(name[0] for name in names(service, f"{SITES}?{query}"))) for query, _ in QUERIES]

    assert found == QUERIES


def test_fields_follow_the_release(service, three):
    (in_r17,), (in_v4,) = (
        service.get(f"{url}?code=9&fields=name,relatedParty.id").json() for url in (SITES, SITES_V4)
    )

    assert in_r17 == {"name": "Smith, Jones", "relatedParty": [{"id": "1"}]}
    assert in_v4.keys() - in_r17.keys() == {"id", "href"}


@pytest.mark.parametrize(
    "query",
    [
        "limit=-1",
        "offset=x",
        "bbox=1,2,3",
        "lat=91&lon=0&radius=1",
        "radius=-1&lat=0&lon=0",
        "openAt=noon",
        "cursor=W1swLDFdXQ",
        "cursor=%ff",
    ],
)
def test_a_bad_parameter_is_named(service, query):
    assert service.get(f"{SITES}?{query}").expect(400).json()["reason"].startswith(query.partition("=")[0])


def test_tasks_have_no_place(service):
    service.get(f"{RELATE}?bbox=0,0,1,1").expect(400)


def pages(service, url):
    while url:
        answer = service.get(url).expect(200)
        assert answer.headers["X-Result-Count"] == str(len(answer.json()))
        yield answer
        url = answer.headers.get("Link", "")[1:].partition(">")[0]


def fill(count):
    """Straight into the store, and unplaced, for speed."""
    made = [f"{number:04}" for number in range(count)]
    with loading():
        for number, name in enumerate(made):
            status = ("active", "planned", "inactive")[number % 3]
            sites.add(None, Site({"name": name, "status": status, "n": number % 7}))
    return made


@pytest.mark.slow
def test_paging_through_2500_items_returns_each_once(service):
    everything = fill(2500)

    for query, expected in (("limit=1000", everything), ("status=planned&limit=500", everything[1::3])):
        answers = list(pages(service, f"{SITES_V4}?{query}"))
        assert [each["name"] for answer in answers for each in answer.json()] == expected
        assert {answer.headers["X-Total-Count"] for answer in answers} == {str(len(expected))}


def test_a_list_counted_from_the_index_takes_an_offset_and_notices_a_deletion(service, monkeypatch):
    monkeypatch.setattr(search, "_ALWAYS_CHECKED", 5)
    everything = fill(12)

    (last,) = service.get(f"{SITES_V4}?offset=11").json()
    service.delete(last["href"])

    assert (last["name"], service.get(f"{SITES_V4}?limit=1").headers["X-Total-Count"]) == (
        everything[-1],
        "11",
    )


def test_a_cursor_survives_changes_between_pages(service):
    fill(9)
    walk = pages(service, f"{SITES_V4}?sort=-n,name&limit=4")
    first = next(walk).json()
    service.delete(first[0]["href"])
    patch(service, first[1]["href"], {"code": "x"})

    seen = [int(each["name"]) for each in first + [each for answer in walk for each in answer.json()]]

    assert seen == [6, 5, 4, 3, 2, 1, 8, 0, 7]


@pytest.mark.slow
def test_past_the_reading_limit_pages_go_on_without_a_total(service, monkeypatch):
    monkeypatch.setattr(search, "MOST_READ", 10)
    monkeypatch.setattr(search, "_LOADED_AT_ONCE", 5)
    everything = fill(40)

    for query, expected in (
        ("limit=15&offset=3", everything[3:]),
        ("n=6", everything[6::7]),
        ("status=active,planned&n=0", ["0000", "0007", "0021", "0028"]),
    ):
        answers = list(pages(service, f"{SITES_V4}?{query}"))
        assert [each["name"] for answer in answers for each in answer.json()] == expected
        assert not any("X-Total-Count" in answer.headers for answer in answers)
    assert "narrow" in service.get(f"{SITES_V4}?sort=name").expect(400).json()["reason"]


def test_an_indexed_filter_loads_only_its_answer(service, three, monkeypatch):
    fill(20)
    loaded, is_live = [], items.is_live
    monkeypatch.setattr(items, "is_live", lambda row: loaded.append(row) or is_live(row))

    for query in (
        "id=depot",
        "name=bar",
        "code=9",
        "type=Store",
        "status=inactive&name=Depot",
        "address.id=a7",
        "bbox=179,-1,-179,1",
    ):
        loaded.clear()
        assert (len(names(service, f"{SITES}?{query}")), len(loaded)) == (1, 1), query


@pytest.mark.slow
def test_a_search_by_distance_equals_brute_force(service):
    chance = random.Random(4)
    centres = [(180, 10), (30, 90), (9.5, 47)]

    def near(centre):
        return (
            round((centre[0] + chance.uniform(-0.2, 0.2) + 180) % 360 - 180, 5),
            round(min(90, centre[1] + chance.uniform(-0.2, 0.2)), 5),
        )

    positions = [near(centre) for centre in centres for _ in range(15)]
    with loading():
        for number, position in enumerate(positions):
            create(
                service,
                *(
                    (LOCATIONS, points("point", position, name=number))
                    if number % 2
                    else (LOCATIONS_V4, geojson("Point", position, name=number))
                ),
            )
    for centre in (near(each) for each in centres for _ in range(3)):
        radius_m = chance.uniform(5_000, 25_000)
        found = [
            each
            for answer in pages(
                service, f"{LOCATIONS}?lon={centre[0]}&lat={centre[1]}&radius={radius_m}&limit=6"
            )
            for each in answer.json()
        ]

        distances_m = {str(number): distance_m(centre, position) for number, position in enumerate(positions)}
        assert sorted(each["name"] for each in found) == sorted(
            name for name, m in distances_m.items() if m <= radius_m
        )
        assert [each["distance"] for each in found] == pytest.approx(
            sorted(distances_m[each["name"]] for each in found), abs=0.001
        )


def test_a_page_reads_only_its_own_large_bodies(service, monkeypatch):
    monkeypatch.setattr(spill, "LARGEST_INLINE_BYTES", 0)
    for name in "abcde":
        create(service, SITES, site_at((9, 47), name))
    fetched, get = [], spill.get
    monkeypatch.setattr(spill, "get", lambda where: fetched.append(where) or get(where))

    assert names(service, f"{SITES}?offset=1&limit=2") == ["b", "c"]
    assert len(fetched) == 2
    assert names(service, f"{SITES}?sort=-name&bbox=8,46,10,48&limit=2") == ["e", "d"]
