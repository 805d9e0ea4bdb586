import pytest

from chalicelib.geo.measure import distance_m
from tests.support.service import (
    APP,
    SCHAAN,
    TRIESEN,
    circle,
    event_groups,
    named,
    position_of,
    soon,
    trip_body,
    wgs84,
)


def define(service, where, **more):
    return service.post(f"{APP}/areas", {"area": {"areaDesc": where, **more}}).expect(201).headers["Location"]


def events_in(service, url):
    service.settle()
    return event_groups(service.get(url).document)


def polygon(*corners):
    return {"location_coordinates": {"location_point": [wgs84(corner) for corner in corners]}}


def test_a_circle_lists_the_events_that_reach_into_it_by_category(service, block):
    service.report("inside", block["B"])
    service.report("through", block.road("BD"), category="moving hazard")
    service.report("outside", block["C"])

    url = define(service, circle(block["A"], 301))

    assert events_in(service, url) == {"accident": ["inside"], "moving hazard": ["through"]}
    assert events_in(service, define(service, circle(block["A"], 298))) == {}


def test_a_polygon_may_span_the_antimeridian(service, block):
    url = define(service, polygon((179, -1), (-179, -1), (-179, 1), (179, 1)))
    service.report("fiji", (-180, 0))
    service.report("africa", (0, 0))

    assert events_in(service, url) == {"accident": ["fiji"]}


@pytest.mark.slow
def test_an_area_lists_what_is_in_force_during_its_validity(service, block):
    for name, start, end in (("before", 1, 2), ("overlapping", 2, 4), ("within", 4, 4.5), ("after", 6, 7)):
        service.report(name, block["A"], start=soon(hours=start), end=soon(hours=end))
    where = circle(block["A"], 100)

    later = define(service, where, startValidityTime=soon(hours=3), endValidityTime=soon(hours=5))
    present = define(service, where)

    assert (events_in(service, later), events_in(service, present)) == (
        {"accident": ["overlapping", "within"]},
        {},
    )
    service.wait(hours=1, minutes=1)
    assert events_in(service, present) == {"accident": ["before"]}
    service.wait(hours=29)
    service.get(later).expect(404)


@pytest.mark.slow
def test_a_subscriber_hears_of_changes_in_the_area_and_no_others(service, block):
    url = define(service, circle(block["A"], 100))
    subscription = service.subscribe(url).headers["Location"]

    service.report("far", block["B"])
    assert service.callbacks() == []
    service.report("near", block["A"])
    assert service.notified() == [[url]]
    service.lift("near")
    assert (service.notified(), events_in(service, url)) == ([[url]], {})

    service.delete(url).expect(204)
    service.report("near", block["A"])
    assert (service.callbacks(), service.get(subscription).document["link"]) == ([], [])


@pytest.mark.parametrize(
    ("area", "cause"),
    [
        ({}, "areaDesc: is missing"),
        ({"areaDesc": {"language": "English"}}, "needs location_coordinates"),
        ({"areaDesc": circle((9, 47), -5)}, "radius_of_circle"),
        ({"areaDesc": {"location_coordinates": wgs84((9, 47))}}, "expansion: is missing"),
        ({"areaDesc": polygon((0, 0), (1, 1))}, "three for a polygon"),
        ({"areaDesc": polygon((0, 0), (1, 1), (1, 0), (0, 1))}, "cross"),
        ({"areaDesc": named("Atlantis")}, "Atlantis"),
        (
            {"areaDesc": named("x"), "startValidityTime": "2030-01-02", "endValidityTime": "2030-01-01"},
            "later",
        ),
    ],
)
def test_a_bad_area_is_explained(service, block, area, cause):
    error = service.post(f"{APP}/areas", {"area": area}).expect(400).error

    assert (cause in error["text"], service.rows()) == (True, []), error


def test_vaduz_lists_an_event_inside_it_and_not_one_in_schaan(liechtenstein):
    liechtenstein.report("vaduz", (9.5227962, 47.1392862))
    liechtenstein.report("schaan", SCHAAN)

    assert events_in(liechtenstein, define(liechtenstein, named("Vaduz"))) == {"accident": ["vaduz"]}


def test_a_trip_to_an_address_ends_at_that_door(liechtenstein, shared_data):
    import osmium

    wanted = {"addr:street": "Städtle", "addr:housenumber": "38"}
    doors = [
        (node.lon, node.lat)
        for each in osmium.FileProcessor(shared_data / "maps" / "liechtenstein.osm.pbf")
        .with_locations()
        .with_filter(osmium.filter.TagFilter(("addr:street", "Städtle")))
        if wanted.items() <= dict(each.tags).items()
        for node in ([each] if each.is_node() else each.nodes)
    ]
    body = trip_body(TRIESEN, TRIESEN, "pedestrian", destinationWGS84=None)
    body["trip"]["destinationAddress"] = address = {
        "country": "LI",
        "A3": "VADUZ",
        "RD": "stadtle",
        "HNO": "38",
    }

    trip = liechtenstein.post(f"{APP}/trips", body).expect(201).document

    end = position_of(liechtenstein.route(trip["link"][0]["href"]).segments[-1]["endPoint"])
    assert min(distance_m(end, door) for door in doors) < 25
    assert trip["destinationAddress"] == address


def test_fuel_from_triesen_to_schaan_is_the_four_stations_beside_the_road(liechtenstein):
    url = f"{liechtenstein.plan(TRIESEN, SCHAAN).best.url}/pois"

    near, wider = (
        liechtenstein.post(url, {"poiList": {"category": "urn:service:fuel", "routeRange": metres}})
        .expect(201)
        .document["pois"]["poi"]
        for metres in (100, 300)
    )

    latitudes = [float(poi["location"]["point"]["latitude"]) for poi in near]
    assert (len(near), latitudes) == (4, sorted(latitudes))  # the route runs north
    assert [float(poi["distance"]) for poi in wider if poi not in near] == [pytest.approx(0.25, abs=0.03)]
