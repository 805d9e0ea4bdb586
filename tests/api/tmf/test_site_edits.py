"""Edits of a site's places. A merge patch leaves the old description of a place beside the new one."""

import pytest

from tests.support.tmf import (
    LOCATIONS,
    SITES,
    SITES_V4,
    create,
    geojson,
    names,
    patch,
    points,
    site_at,
    square,
)

PROSE = {"type": "point", "geographicPoint": [{"x": "1", "y": "1"}]}
AT_TWO = [{"x": "2", "y": "2"}]
MILL = {"streetNr": "56", "streetName": "Mill Road"}


def is_at(service, lon, lat):
    return bool(names(service, f"{SITES}?lon={lon}&lat={lat}&radius=1"))


@pytest.mark.slow
@pytest.mark.parametrize("in_address", [False, True])
@pytest.mark.parametrize(
    ("old", "change", "gone"),
    [
        ({"id": "one"}, {"id": "two"}, "one"),
        ({"id": "one"}, {"href": f"{LOCATIONS}/two"}, "one"),
        ({"id": "one"}, points("point", (2, 2)), "one"),
        (points("point", (1, 1)), {"geographicPoint": AT_TWO}, "'1', 'y'"),
        (PROSE, {"geometry": AT_TWO}, "geographicPoint"),
        (
            geojson("Polygon", [square(0, 0, 4, 4), square(1.5, 1.5, 3, 3)]),
            points("point", (2, 2)),
            "geoJson",
        ),
    ],
)
def test_what_a_patch_changes_overrules_what_it_leaves(service, old, change, gone, in_address):
    def site(location):
        return (
            {"address": {"geographicLocation": location}} if in_address else {"geographicLocation": location}
        )

    for name, degrees in (("one", 1), ("two", 2)):
        create(service, LOCATIONS, points("point", (degrees, degrees), id=name))
    url = create(service, SITES, site(old) | {"name": "s"})["href"]

    edited = patch(service, url, site(change)).expect(200).json()

    assert (is_at(service, 2, 2), gone in str(edited)) == (True, False)
    service.delete(f"{LOCATIONS}/one").expect(204)


def test_a_put_may_change_the_spelling_of_a_location(service):
    url = create(service, SITES, {"name": "s", "geographicLocation": PROSE})["href"]

    for location in (points("point", (2, 2)), PROSE):
        replaced = service.put(url, {"name": "s", "geographicLocation": location}).expect(200).json()
        assert replaced["geographicLocation"] == location


def test_renaming_a_place_in_v4_keeps_its_coordinates_as_they_were_sent(service):
    in_utm = points("point", spatialRef="EPSG:32632", geometry=[{"x": "500000", "y": "0"}])
    address = MILL | {"geographicLocation": in_utm}
    made = create(service, SITES, {"name": "s", "address": address, "geographicLocation": in_utm})

    renames = [{"op": "add", "path": f"/place/{number}/name", "value": "New"} for number in (0, 1)]
    patch(service, f"{SITES_V4}/{made['id']}", renames).expect(200)

    site = service.get(made["href"]).json()
    assert site["geographicLocation"] == in_utm | {"name": "New"}
    assert site["address"]["geographicLocation"] == in_utm


def test_address_ref_replaces_the_address(service):
    url = create(service, SITES, {"name": "s", "address": MILL})["href"]

    edited = patch(service, url, {"addressRef": {"id": "9912"}}).json()

    assert (edited["address"], "place" in edited) == ({"id": "9912"}, False)


def test_the_maps_point_can_be_corrected_but_is_not_pinned_by_being_sent_back(service):
    doors = {n: {"addr:street": "Mill Road", "addr:housenumber": nr} for n, nr in (("p", "56"), ("q", "58"))}
    town = service.with_map("  p     q\nA----------B", {"AB": {"name": "Mill Road"}}, nodes=doors, scale=40)
    create(service, LOCATIONS, points("point", (1, 1), id="one"))
    site = create(service, SITES, {"name": "s", "address": MILL})
    moved = site | {"address": site["address"] | {"streetNr": "58"}}

    for correction, degrees in (({"geometry": AT_TWO}, 2), ({"id": "one"}, 1)):
        for _ in range(2):
            service.put(site["href"], moved).expect(200)
            assert is_at(service, *town["q"])
        corrected = patch(service, site["href"], {"address": {"geographicLocation": correction}}).json()
        assert (is_at(service, degrees, degrees), "gazetteer" in str(corrected)) == (True, False)


def test_blanks_from_v4_do_not_stop_an_edit_in_r17(service):
    blank = {"name": " ", "calendar": [{"status": "", "day": "", "hourPeriod": [{"startHour": ""}]}]}
    made = create(service, SITES_V4, blank)

    (period,) = patch(service, f"{SITES}/{made['id']}", {"code": "c"}).expect(200).json()["calendar"]

    assert (period["status"], period["hourPeriod"]) == ("open", [{"startHour": "00:00", "endHour": "24:00"}])


def test_a_place_with_a_geometry_and_a_city_is_a_location(service):
    create(service, SITES_V4, {"name": "s", "place": [geojson("Point", [2, 2], city="Vaduz")]})

    assert is_at(service, 2, 2)


def test_a_reference_may_have_the_empty_lists_of_a_generated_client(service):
    create(service, LOCATIONS, points("point", (2, 2), id="two", bbox=None))
    create(service, SITES, {"name": "s", "geographicLocation": {"id": "two", "href": None, "geometry": []}})

    assert is_at(service, 2, 2)


@pytest.mark.parametrize("media_type", ["application/x-www-form-urlencoded", "text/plain;charset=UTF-8"])
def test_a_patch_may_have_the_default_type_of_curl_or_fetch(service, media_type):
    url = create(service, SITES, site_at((1, 1)))["href"]

    assert service.request("PATCH", url, {"code": "c"}, {"Content-Type": media_type}).json()["code"] == "c"
