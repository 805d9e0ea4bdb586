"""Traffic is read by region, from a snapshot and a change log, and every acknowledged event is seen."""

import random
from dataclasses import replace

import boto3
import pytest

from chalicelib import settings
from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps.current import current_map
from chalicelib.maps.router import Router
from chalicelib.store import items
from chalicelib.store.models import ItemRow
from chalicelib.traffic import cache, events, regions
from tests.support.meter import metered
from tests.support.service import APP, BLOCK, event_body, trip_body

STRAIGHT, DETOUR = ["AB", "BC", "CD"], ["AB", "BE", "EF", "CF", "CD"]
EVENTS = "/traffic/v1/events"


def best(service, town):
    return service.plan(town["A"], town["D"]).best.streets


def cold_reads(service, town):
    cache.forget()
    with metered() as meter:
        service.plan(town["A"], town["D"])
    return meter.items_read


def report_many(service, where, count, name="note"):
    for number in range(count):
        service.report(f"{name}{number:02}", where)


def snapshot_keys():
    listed = boto3.client("s3").list_objects_v2(Bucket=settings.bucket_name(), Prefix="traffic/")
    return [each["Key"] for each in listed.get("Contents", [])]


@pytest.fixture
def matchings(monkeypatch):
    """The shapes that are laid on a map from now on."""
    shapes, stretches = [], Router.stretches
    monkeypatch.setattr(
        Router, "stretches", lambda own, shape, **more: shapes.append(shape) or stretches(own, shape, **more)
    )
    return shapes


@pytest.mark.slow
def test_events_in_other_regions_cost_a_cold_trip_nothing(service, block):
    service.close(block.road("BC"))
    alone = cold_reads(service, block)
    report_many(service, (11.0, 48.0), 30)

    assert cold_reads(service, block) == alone


@pytest.mark.slow
def test_a_cold_function_reads_a_snapshot_and_only_the_changes_since(service, block):
    report_many(service, block["E"], 30)
    service.clock.shift(120)
    assert cold_reads(service, block) >= 30
    service.clock.shift(120)
    service.close(block.road("BC"))

    assert cold_reads(service, block) < 10
    assert best(service, block) == DETOUR


@pytest.mark.slow
@pytest.mark.parametrize("is_cold", [False, True])
def test_each_change_is_seen_by_the_next_trip(service, block, is_cold):
    report_many(service, block["E"], cache.WORTH_A_SNAPSHOT)
    steps = [
        (lambda: service.close(block.road("BC")), DETOUR),
        (lambda: service.close((11.0, 48.0)), STRAIGHT),  # it moves to another region
        (lambda: service.close(block.road("BC")), DETOUR),
        (lambda: service.lift("closure"), STRAIGHT),
    ]
    for change, streets in steps:
        change()
        if is_cold:
            cache.forget()
        assert best(service, block) == streets


def test_an_event_across_a_border_counts_once(service):
    town = service.with_map(BLOCK, scale=1000)  # 9.1406 east, a border of regions, is just past B
    service.slow(town.road("BC"), 30)

    route = service.plan(town["A"], town["D"]).best

    assert len(events.regions_of(events.get("jam"))) == 2
    assert route.events == {"accident": ["jam"]}
    assert route.delay_minutes == pytest.approx(6 / 30 * 60 - 6 / 36 * 60, abs=0.1)


def test_a_write_that_is_logged_and_lands_later_is_not_missed(service, block, monkeypatch):
    commit, between = items.commit, []

    def slow_commit(row, previous):
        if row.kind == "event":
            between.append(best(service, block))
        commit(row, previous)

    monkeypatch.setattr(items, "commit", slow_commit)
    service.close(block.road("BC"))

    assert [*between, best(service, block)] == [STRAIGHT, DETOUR]


def test_a_damaged_snapshot_is_only_slower(service, block):
    service.close(block.road("BC"))
    cache.prepare(current_map())
    (key,) = snapshot_keys()
    boto3.client("s3").put_object(Bucket=settings.bucket_name(), Key=key, Body=b"damaged")
    cache.forget()

    assert best(service, block) == DETOUR


def test_a_snapshot_older_than_the_log_is_not_trusted(service, block):
    service.report("note", block["E"])
    cache.prepare(current_map())
    service.close(block.road("BC"))
    service.wait(days=40)  # the log's rows expire
    cache.forget()

    assert best(service, block) == DETOUR


@pytest.mark.slow
@pytest.mark.parametrize("is_prepared", [False, True])
def test_events_are_matched_to_a_new_map_once(service, block, matchings, is_prepared):
    service.close(block.road("BC"))
    report_many(service, block["E"], 3)
    service.clock.shift(120)
    town = service.with_map(BLOCK, {"AE": {"highway": "footway"}})
    matchings.clear()
    if is_prepared:
        cache.prepare(current_map())
        assert len(matchings) == 4

    for _ in range(2):
        cache.forget()
        assert best(service, town) == DETOUR
    assert len(matchings) == 4


def test_too_much_matching_for_one_request_is_spread_over_several(service, block, matchings, monkeypatch):
    service.close(block.road("BC"))
    report_many(service, block["E"], 3)
    service.clock.shift(120)
    town = service.with_map(BLOCK, {"AE": {"highway": "footway"}})
    matchings.clear()
    matched = cache.matched

    def two_at_a_time(road_map, copy, known, deadline_s):
        unmatched = [key for key, item in copy.items.items() if item.value.map_version != road_map.version]
        some = replace(copy, items={key: copy.items[key] for key in unmatched[:2]})
        return matched(road_map, copy, {**known, **matched(road_map, some, known)[0].items}, 0)

    monkeypatch.setattr(cache, "matched", two_at_a_time)
    refusal = service.post(f"{APP}/trips", trip_body(town["A"], town["D"])).expect(503)

    assert refusal.headers["Retry-After"]
    assert (best(service, town), len(matchings)) == (DETOUR, 4)


def test_an_unreadable_event_hides_no_other(service, block):
    service.close(block.road("BC"))
    service.report("damaged", block["E"])
    ItemRow("event/damaged", "-").update([ItemRow.body.set(b"damaged")])
    cache.forget()

    assert best(service, block) == DETOUR
    assert [each["id"] for each in service.get(EVENTS).expect(200).json()["features"]] == ["closure"]


@pytest.mark.slow
def test_a_page_of_events_reads_about_a_page(service, block):
    report_many(service, block["E"], 60)
    ids, url = [], f"{EVENTS}?limit=5"
    with metered() as meter:
        service.get(url).expect(200)
    while url:
        answer = service.get(url).expect(200)
        ids += [each["id"] for each in answer.json()["features"]]
        url = (answer.headers["Link"] or "").partition(">")[0].removeprefix("<")

    assert ids == [f"note{number:02}" for number in range(60)]
    assert meter.items_read <= 6 * 6  # six from each of the list's shards, and then their items


def test_the_cache_drops_old_regions_and_reads_them_again(service, monkeypatch):
    town = service.with_map(BLOCK, scale=1000)
    monkeypatch.setenv("AWS_LAMBDA_FUNCTION_MEMORY_SIZE", "0")
    service.put(f"{EVENTS}/closure", event_body(town.along("BC", 0.5), effect="closed")).expect(201)
    service.report("west", town["A"])

    for _ in range(2):
        assert service.plan(town["A"], town.along("AB", 0.1)).best.events == {"accident": ["west"]}
        assert best(service, town) == DETOUR


@pytest.mark.slow
@pytest.mark.parametrize(("memory_mb", "is_kept"), [(1, False), (2, True)])
def test_a_function_keeps_twenty_events_for_each_mb(service, monkeypatch, memory_mb, is_kept):
    town = service.with_map(BLOCK, scale=1000)
    monkeypatch.setenv("AWS_LAMBDA_FUNCTION_MEMORY_SIZE", str(memory_mb))
    for number in range(21):
        service.report(f"west{number}", town["A"])
    service.wait(minutes=1)
    west, elsewhere = regions.at(town["A"]), regions.at(Position(0, 0))

    first, _, again = (
        cache.region_cache.read(current_map(), [name])[0][0] for name in (west, elsewhere, west)
    )

    assert (len(again.events), again is first) == (21, is_kept)


def test_a_line_is_held_only_when_no_region_along_it_is_missing():
    chance, world = random.Random(1), Bounds(-180, -90, 180, 90)
    for _ in range(300):
        lon, lat, reach_m = chance.uniform(-179, 179), chance.uniform(-85, 85), chance.choice([0, 100, 8_000])
        ends = tuple(Position(lon + chance.uniform(0, 0.3), lat + chance.uniform(0, 0.2)) for _ in range(2))
        needed = regions.along([ends], reach_m, world)

        assert regions.hold(needed, ends, reach_m)
        assert not any(regions.hold(needed - {name}, ends, reach_m) for name in needed)
