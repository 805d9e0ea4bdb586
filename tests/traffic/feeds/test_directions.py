"""The direction that a record affects, in every format."""

import pytest

from tests.support.readers import assert_reads_back, only
from tests.traffic.feeds import test_cifs, test_open511, test_tpegml, test_wzdx
from tests.traffic.feeds.test_datex_documents import line, managed, point, reported, tags

POINT = {"type": "Point", "coordinates": [9.5, 47.1]}
NORTHWARDS = "47.1 9.5 47.11 9.5"
CLOSED = managed("carriagewayClosures")


def at_point(inside="", beside=""):
    return reported(CLOSED, where=tags(pointByCoordinates=inside + point(47.1, 9.5)) + beside)


def runs_north(record):
    (drawn,) = record.report.shape.lines
    assert record.report.forward_only
    return drawn[-1].lat > drawn[0].lat


def test_a_compass_direction_gives_a_point_its_bearing():
    tpeg = '<WGS84 longitude="9.5" latitude="47.1"/><direction direction_type="westbound"/>'
    found = [
        only(test_wzdx.feed(POINT, "westbound")),
        only(test_open511.feed(geography=POINT, roads=[{"direction": "W"}])),
        only(test_cifs.feed(polyline="47.1 9.5", direction="WEST")),
        only(test_tpegml.feed(where=tpeg, kind="non linked point")),
        at_point(beside=tags(tpegDirection="westBound")),
        at_point(beside=tags(directionBoundAtPoint="westBound")),
    ]
    assert [each.report.bearing for each in found] == [270] * 6
    assert_reads_back(found[:1])


@pytest.mark.parametrize(
    ("inside", "beside", "bearing", "warnings"),
    [
        (tags(bearing=163), tags(tpegDirection="southBound"), 163, 0),
        (tags(bearing=360), "", 0, 0),
        (tags(bearing=163), tags(tpegDirection="bothWays"), None, 0),
        (tags(bearing=163), tags(directionRelativeAtPoint="both"), None, 0),
        (tags(bearing=163), tags(tpegDirection="northBound"), None, 2),
        (tags(bearing=999), "", None, 1),
        ("", tags(alertCPoint=tags(alertCDirectionCoded="positive")), None, 1),
        ("", tags(openlrOrientation="againstLineDirection", openlrBearing=200), 20, 0),
        ("", "", None, 0),
    ],
    ids=range(9),
)
def test_the_bearing_of_a_datex_point(inside, beside, bearing, warnings):
    record = at_point(inside, beside)
    assert (record.report.effect, record.report.bearing, len(record.warnings)) == (
        "closed",
        bearing,
        warnings,
    )


@pytest.mark.parametrize(("word", "is_turned"), [("north", False), ("east", False), ("south", True)])
def test_a_line_is_turned_only_if_it_runs_against_its_direction(word, is_turned):
    for record in (
        only(test_wzdx.feed(direction=f"{word}bound")),
        reported(CLOSED, where=line(NORTHWARDS) + tags(directionOnLinearSection=f"{word}Bound")),
    ):
        assert (runs_north(record), bool(record.warnings)) == (not is_turned, is_turned)


def test_a_loop_and_a_detour_stay_as_they_are_drawn():
    loop = {"type": "LineString", "coordinates": [[9.5, 47.1], [9.5, 47.09], [9.51, 47.09], [9.5001, 47.102]]}
    assert runs_north(only(test_wzdx.feed(loop, "southbound")))
    assert runs_north(only(test_wzdx.feed(direction="southbound", event_type="detour")))


def test_the_bearing_of_a_point_directs_the_line_beside_it():
    members = [line(NORTHWARDS), tags(pointByCoordinates=tags(bearing=175) + point(47.105, 9.5001))]
    assert not runs_north(reported(CLOSED, where=tags(locationContainedInGroup=members)))


def test_a_one_way_closure_at_a_bare_point_warns_that_it_closes_both():
    record = only(test_cifs.feed(type="ROAD_CLOSED", polyline="47.1 9.5", direction="ONE_DIRECTION"))
    assert (record.report.bearing, "closed both ways" in record.warnings[0]) == (None, True)
