from datetime import UTC, datetime, time, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chalicelib.traffic.model import Period, Schedule, Validity


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def in_vaduz(*periods, exceptions=()):
    return Validity(schedule=Schedule("Europe/Vaduz", periods, exceptions))


def test_a_daily_window_keeps_local_time_across_a_clock_change():
    """Clocks go forward on 31 March 2030, from UTC+1 to UTC+2."""
    works = in_vaduz(Period(daily_from=time(8), daily_to=time(17)))

    assert not works.holds(utc("2030-03-30T22:00"))
    assert [works.holds(utc(f"2030-03-30T{clock}")) for clock in ("06:30", "07:00", "15:30")] == [
        False,
        True,
        True,
    ]
    assert [works.holds(utc(f"2030-03-31T{clock}")) for clock in ("05:59", "06:00", "15:00")] == [
        False,
        True,
        False,
    ]
    assert works.next_boundary(utc("2030-03-30T16:00")) == utc("2030-03-31T06:00")


def test_an_all_day_period_lasts_the_whole_local_day():
    sundays = in_vaduz(Period(weekdays=(6,)))

    assert sundays.next_boundary(utc("2030-03-30T12:00")) == utc("2030-03-30T23:00")
    assert sundays.next_boundary(utc("2030-03-30T23:00")) == utc("2030-03-31T22:00")  # a day of 23 hours


def test_a_night_belongs_to_the_day_on_which_it_starts():
    friday_nights = in_vaduz(Period(weekdays=(4,), daily_from=time(22), daily_to=time(5)))

    assert friday_nights.holds(utc("2030-01-05T02:00"))  # Saturday
    assert not friday_nights.holds(utc("2030-01-04T02:00"))


def test_an_exception_suspends_the_periods():
    holiday = Period(utc("2030-01-01T00:00"), utc("2030-01-02T00:00"))
    works = in_vaduz(Period(daily_from=time(8), daily_to=time(17)), exceptions=(holiday,))

    assert (works.holds(utc("2030-01-01T12:00")), works.holds(utc("2030-01-02T12:00"))) == (False, True)


HALF_HOURS = st.integers(0, 480).map(lambda n: utc("2030-03-26T00:00") + timedelta(minutes=30 * n))
CLOCKS = st.builds(time, st.integers(0, 23), st.sampled_from([0, 30]))
DAYS = st.lists(st.integers(0, 6), max_size=3).map(tuple)
PERIODS = st.lists(
    st.builds(Period, st.none() | HALF_HOURS, st.none() | HALF_HOURS, DAYS, CLOCKS, CLOCKS), max_size=2
)


@pytest.mark.slow
@settings(max_examples=150)
@given(PERIODS, PERIODS, HALF_HOURS)
def test_nothing_changes_before_the_next_boundary(periods, exceptions, start):
    validity = in_vaduz(*periods, exceptions=tuple(exceptions))
    end = validity.next_boundary(start) or start + timedelta(days=8)

    steps = range(int((end - start) / timedelta(minutes=30)))
    assert {validity.holds(start + timedelta(minutes=30 * n)) for n in steps} == {validity.holds(start)}
