from datetime import UTC, datetime

import pytest

from chalicelib.notify import sending


@pytest.mark.parametrize(("attempts", "about_s"), [(1, 1), (2, 5), (3, 15), (4, 60), (500, 7200)])
def test_waits_grow_and_are_spread(attempts: int, about_s: int) -> None:
    waits_s = {sending.wait_after(attempts).total_seconds() for _ in range(50)}
    assert len(waits_s) > 1
    assert 0.8 * about_s <= min(waits_s) <= max(waits_s) <= 1.2 * about_s


@pytest.mark.parametrize(
    ("header", "wait_s"),
    [
        (" 120 ", 120),
        ("Fri, 17 May 2030 12:10:00 GMT", 600),
        ("Fri May 17 12:10:00 2030", 600),
        ("Fri, 17 May 2030 11:00:00 GMT", 0),
        pytest.param("9" * 5000, 86_400, id="huge"),
        ("-5", 0),
        ("nan", 0),
        ("", 0),
    ],
)
def test_retry_after_is_read_in_either_form(header: str, wait_s: int) -> None:
    assert sending.requested_wait(header, datetime(2030, 5, 17, 12, tzinfo=UTC)).total_seconds() == wait_s
