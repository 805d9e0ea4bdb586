"""The names of roads and towns on events and routes, in the form of the standard's examples."""

from xml.etree.ElementTree import fromstring

import pytest

from tests.support.service import APP

PICTURE = """
    a           b
          N
          |
       W--X--E
          |
          S
    d           c
"""
WAYS = {"WXE": {"name": "Main", "highway": "primary"}, "NXS": {"name": "Side"}}
BOUNDARY = {"type": "boundary", "boundary": "administrative", "admin_level": "8", "name": "Drymen"}
AS_XML = {"Accept": "application/xml"}
EVENT = f"{APP}/events/closure"


@pytest.fixture
def town(service):
    return service.with_map(PICTURE, WAYS, outlines={"abcda": {}}, relations=[(BOUNDARY, {"abcda": "outer"})])


def first_point(service):
    message = service.get(EVENT).expect(200).document["road_traffic_message"]
    return message["location_container"]["location_coordinates"]["location_point"][0]


def names(service):
    return [
        (each["descriptor_type"], each["descriptor"]) for each in first_point(service)["location_descriptor"]
    ]


@pytest.mark.slow
def test_an_event_names_its_road_and_town(service, town):
    service.close(town.along("NX", 0.5))

    assert names(service) == [("road", "Side"), ("town", "Drymen")]


def test_an_event_on_a_junction_names_the_main_road_first_in_json_and_xml(service, town):
    service.close(town["X"])

    in_xml = fromstring(service.get(EVENT, AS_XML).body).findall(".//location_point/location_descriptor")

    expected = [("road", "Main"), ("junction with", "Side"), ("town", "Drymen")]
    assert names(service) == expected
    assert [each.attrib for each in in_xml] == [{"descriptor_type": k, "descriptor": v} for k, v in expected]


def test_a_line_names_the_road_that_it_covers_most_first(service, town):
    service.close((town["N"], town["X"], town.along("XE", 0.3)))

    assert names(service) == [("road", "Side"), ("road", "Main"), ("town", "Drymen")]


def test_a_moved_event_is_named_again(service, town):
    service.close(town.along("NX", 0.5))
    service.close(town.along("WX", 0.5))

    assert names(service) == [("road", "Main"), ("town", "Drymen")]


def test_an_event_off_the_map_has_no_names(service, town):
    service.close((20.0, 50.0))

    assert list(first_point(service)) == ["WGS84"]


def test_a_segment_gives_the_type_of_a_name_under_both_spellings(service, town):
    route = service.plan(town["W"], town["S"]).best

    in_xml = fromstring(service.get(route.url, AS_XML).body).findall(
        "segment[1]/endPoint/location_descriptor"
    )

    expected = [
        {"descriptor_type": kind, "description_type": kind, "descriptor": name}
        for kind, name in (("road", "Main"), ("junction with", "Side"))
    ]
    assert route.segments[0]["endPoint"]["location_descriptor"] == expected
    assert [each.attrib for each in in_xml] == expected
