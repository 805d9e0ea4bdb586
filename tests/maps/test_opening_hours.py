"""Times as OpenStreetMap's opening_hours syntax gives them. 1 June 2026 is a Monday."""

from datetime import UTC, datetime

import pytest

from chalicelib.maps.building.opening_hours import parse_hours
from chalicelib.maps.conditions import Ban, Clause, includes


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [
        ("07:00-09:00", "2026-06-01 07:00", "2026-06-01 09:00"),
        ("7:00 - 9:00, 16:00-19:00", "2026-06-01 18:59", "2026-06-01 12:00"),
        ("22:00-05:00", "2026-06-01 04:59", "2026-06-01 21:59"),
        ("Mo-Fr 07:00-19:00", "2026-06-05 12:00", "2026-06-06 12:00"),
        ("Fr 22:00-05:00", "2026-06-06 04:00", "2026-06-05 04:00"),
        ("Sa-Mo", "2026-06-01 12:00", "2026-06-02 12:00"),
        ("Su,PH 00:00-24:00", "2026-06-07 23:59", "2026-06-08 00:00"),
        ("Mo-Fr 08:00-18:00; We 10:00-12:00", "2026-06-02 09:00", "2026-06-03 09:00"),
        ("Mo-Fr 08:00-10:00, We 14:00-16:00", "2026-06-03 09:00", "2026-06-02 15:00"),
        ("24/7; Su off", "2026-06-06 12:00", "2026-06-07 12:00"),
        ("Su[1]", "2026-06-07 12:00", "2026-06-14 12:00"),
        ("Su[-1]", "2026-06-28 12:00", "2026-06-21 12:00"),
        ("Nov-May", "2026-05-31 23:59", "2026-06-01 00:00"),
        ("Dec 15-Mar 15", "2026-03-15 12:00", "2026-12-14 12:00"),
        ("Jul 01-15 10:00-12:00", "2026-07-15 11:00", "2026-07-16 11:00"),
        ("2026 Nov 03-2027 Feb 10", "2027-01-01 00:00", "2027-12-01 00:00"),
        ("2026-06-01-2026-06-03", "2026-06-03 12:00", "2026-06-04 12:00"),
        ("winter", "2026-01-15 12:00", "2026-07-15 12:00"),
        ("sunset-sunrise", "2026-06-01 00:00", "2026-06-01 12:00"),
    ],
)
def test_hours_include_their_times_and_no_others(text, inside, outside):
    hours = parse_hours(text)

    assert includes(hours, datetime.fromisoformat(inside))
    assert not includes(hours, datetime.fromisoformat(outside))


def test_the_southern_winter_is_in_july():
    hours = parse_hours("winter", southern=True)

    assert [includes(hours, datetime(2026, month, 15, tzinfo=UTC)) for month in (1, 7)] == [False, True]


@pytest.mark.parametrize("text", ["", ",", "market days", "25:00-26:00", "07:00", "Nov-", "week 1-10"])
def test_what_is_not_understood_is_refused(text):
    with pytest.raises(ValueError, match=r"cannot read|no times|not a time"):
        parse_hours(text)


# Directive 2000/84/EC: clocks change at 01:00 UTC on the last Sundays of March and October.
@pytest.mark.parametrize(("month", "day", "hours"), [(3, 28, 6), (6, 1, 7), (10, 24, 8)])
def test_a_night_is_shorter_or_longer_when_the_clocks_change(month, day, hours):
    nights = (Clause(True, (parse_hours("22:00-05:00"),)),)
    ban = Ban("", frozenset(), zone="Europe/Vaduz", clauses=nights)

    start = ban.next_boundary(datetime(2026, month, day, 12, tzinfo=UTC))

    assert (ban.next_boundary(start) - start).total_seconds() == hours * 3600
