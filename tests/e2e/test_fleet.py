"""A tracker uploads its backlog to `waypost serve`, whose workers take the reports side by side."""

import time

import pytest

from tests.support.fleet import east, fence, point
from tests.support.listener import Listener
from tests.support.served import serving

YARD = (24.94, 60.17)
REPORTS = 24


@pytest.mark.slow
def test_each_short_visit_of_a_backlog_is_heard_in_order():
    with Listener() as listener, serving(listener) as app:
        fence(app, point(YARD), radius=100)
        start_s, is_inside = int(time.time()) - 3_600, [number % 6 == 1 for number in range(REPORTS)]
        places = [YARD if each else east(400, YARD) for each in is_inside]
        backlog = [
            {"_type": "location", "lon": lon, "lat": lat, "tst": start_s + number}
            for number, (lon, lat) in enumerate(places)
        ]

        app.post("/things/v1/owntracks?u=fleet&d=van7", backlog).expect(200)

        events = [each.json() for each in listener.wait_for(2 * sum(is_inside), 90)]
    assert [each["type"] for each in events] == ["geofence.entered", "geofence.left"] * sum(is_inside)
    seconds = [int(each["timestamp"][17:19]) for each in events]
    assert seconds == [(start_s + n + after) % 60 for n in range(REPORTS) if is_inside[n] for after in (0, 1)]
