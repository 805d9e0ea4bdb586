"""Reading live speeds as GeoJSON."""

import pytest

from tests.support.speed_feeds import point, site
from tests.traffic.test_detectors import WEST, post, speeds, table_of

SPEEDS = "/traffic/v1/speeds"


def listed(service, query=""):
    return service.get(SPEEDS + query).expect(200).json()


def names(collection):
    return [each["properties"]["name"] for each in collection["features"]]


def test_slow_roads_are_listed_worst_first_in_their_direction_until_they_fade(service, block):
    westwards = (site(road.lower(), point(block.along(road, 0.5), WEST)) for road in ("EF", "AB"))
    post(service, table_of(block, *westwards))
    post(service, speeds(bc=12, ef=4, ab=35))

    found = listed(service)
    assert (names(found), found["complete"]) == (["EF", "BC"], True)
    for feature, ends, speed_kmh in zip(found["features"], ("FE", "BC"), (4, 12), strict=True):
        assert feature["geometry"]["coordinates"] == [pytest.approx(block[end], abs=1e-5) for end in ends]
        assert (feature["properties"]["speedKmh"], feature["properties"]["usualKmh"]) == (speed_kmh, 36)

    worst = listed(service, "?limit=1")
    assert (names(worst), worst["complete"]) == (["EF"], False)
    assert names(listed(service, f"?bbox=-180,{block.along('BE', 0.5).lat},180,90")) == ["BC"]
    service.get(f"{SPEEDS}?bbox=1,2,3").expect(400)

    service.wait(minutes=16)
    assert names(listed(service)) == []
