"""The targets of `make bench ARGS=geofences`, at a size that runs in seconds."""

import pytest

from tests.benchmarks import fences


@pytest.mark.slow
def test_a_report_that_crosses_nothing_is_cheap_among_any_number_of_fences(locked, block):
    few, many = fences.cost_of_a_report(locked, block, [10, 1_000])

    assert many.read_units <= 1.2 * few.read_units
    assert many.items_read <= 1.2 * few.items_read
    assert (few.step_write_units, many.step_write_units) == (0, 0)
    assert many.most_write_units <= 4
