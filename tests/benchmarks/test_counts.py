"""The targets of `make bench` that are counts, at sizes that run in seconds."""

import pytest

from chalicelib.access import keys
from chalicelib.store.aws import in_parallel
from tests.benchmarks import counts
from tests.support.meter import metered
from tests.support.service import BLOCK


def test_the_meter_tells_calls_in_a_row_from_calls_side_by_side(service):
    key_id = service.with_key("admin").key_id
    with metered() as meter:
        keys.find(key_id)
        in_parallel(lambda times: [keys.find("none") for _ in range(times)], [1, 3, 2])
        keys.find(key_id)

    assert (meter.calls.total(), meter.round_trips, meter.items_read, meter.read_units) == (8, 5, 2, 8)


def test_requests_take_few_round_trips(locked, block):
    taken = counts.round_trips(locked, block["A"], block["D"])

    assert taken.pop("trip") <= 6
    assert taken == {"route": 2, "site": 1, "location": 1}  # the key is cached


@pytest.mark.slow
def test_routes_elsewhere_cost_an_event_nothing(service, block):
    few, many = counts.reads_for_one_event(service, block, [9, 900])

    assert many <= 1.2 * few


@pytest.mark.slow
def test_a_search_reads_little_more_than_its_answer(service):
    for answer, read in counts.reads_for_sites_nearby(service, 1000, searches=3):
        assert answer < read <= 3 * answer + 20


@pytest.mark.slow
def test_a_closures_work_grows_as_its_trips_do(service, monkeypatch):
    calls = []
    for trip_count in (2, 20):
        service.start_afresh()
        town = service.with_map(BLOCK)
        calls.append(counts.work_for_one_closure(service, town, trip_count, monkeypatch)[0].calls.total())

    assert calls[1] <= 11 * calls[0]
