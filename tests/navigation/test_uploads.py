import random
import statistics

import numpy as np
import pytest

from chalicelib.geo.measure import cut, distance_m, length_m
from tests.support.service import RouteView, route_body, trip_body, wgs84

TURIN = [(7.63441, 45.19074), (7.64982, 45.18035), (7.69526, 45.12864), (7.6441, 45.11451)]
LADDER = """
    A--B--C--D--E--F
    |  |  |  |  |  |
    a--b--c--d--e--f
"""


@pytest.fixture
def trip(service, block):
    return service.plan(block["A"], block["D"], calculateRoute=False)


def partial_body(reference_url, *runs):
    """Each run is its first and last segment of the reference, and then its new end points."""
    segments = []
    for first, last, *ends in runs:
        run = [{"endPoint": wgs84(end)} for end in ends]
        run[0]["firstSegment"], run[-1]["lastSegment"] = first, last
        segments += run
    link = {"rel": "ReferenceRoute", "href": reference_url}
    return {"route": {"partialRouteInformation": "true", "link": link, "segment": segments}}


def expand(partial, reference):
    """What a client does with a partial route, by the rule in the manual."""
    whole, taken = [], 0
    for segment in partial["segment"]:
        if "firstSegment" in segment:
            whole += reference["segment"][taken : int(segment["firstSegment"]) - 1]
        taken = int(segment.get("lastSegment", taken))
        whole.append(segment)
    return [
        (s["endPoint"]["WGS84"], s["distance"], s["travellingTime"])
        for s in whole + reference["segment"][taken:]
    ]


def test_sparse_points_are_matched_and_answered_with_performance_and_events(service, block, trip):
    service.slow(block.road("EF"), 18)

    route = service.upload(trip.url, block["A"], block.along("EF", 0.5), block["D"])

    assert [float(s["distance"]) for s in route.segments] == pytest.approx([0.9, 0.9], abs=0.002)
    assert (route.events, trip.route_urls) == ({"accident": ["jam"]}, [route.url])
    assert route.delay_minutes == pytest.approx(1, abs=0.25)  # 600 m at 5 m/s, not 10
    assert not any("estimated" in segment for segment in route.segments)


def test_an_uploaded_route_is_watched_but_not_rerouted(service, block, trip):
    route = service.upload(trip.url, *block.road("ABCD"))
    service.subscribe(trip.url)
    service.close(block.road("BC"))

    assert service.notified() == [[trip.url, route.url]]
    assert [each.closed_streets for each in trip.routes] == [["BC"]]


def test_put_replaces_a_route_in_place(service, block, trip):
    route = service.upload(trip.url, *block.road("ABCD"))

    service.put(route.url, route_body(*block.road("BEFCD"))).expect(200)

    assert [(each.url, each.streets) for each in trip.routes] == [(route.url, ["BE", "EF", "CF", "CD"])]


@pytest.mark.slow
def test_off_the_map_a_route_is_kept_as_drawn_and_events_attach_by_geometry(service, block):
    trip = service.plan(TURIN[0], TURIN[-1], calculateRoute=False)
    route = service.upload(trip.url, *TURIN)
    assert route.ends == TURIN[1:]
    assert route.km == pytest.approx(length_m(TURIN) / 1000, abs=0.001)
    assert route.minutes == pytest.approx(route.km / 50 * 60, abs=0.01)
    assert {segment["estimated"] for segment in route.segments} == {"true"}

    service.subscribe(trip.url)
    middle = cut(TURIN[1:3], 1000, 3000)
    lon, lat = middle[0]
    service.close([(lon - 0.01, lat - 0.007), (lon + 0.01, lat + 0.007)], "crossing")
    service.close(middle[::-1], "oncoming", direction="forward")
    service.close((lon + 0.002, lat), "beside")
    assert service.callbacks() == []

    service.slow(middle, 25)
    service.close(cut(TURIN[2:], 500, 500)[0], "spot")
    ring = [(7.63, 45.18), (7.64, 45.18), (7.64, 45.2), (7.63, 45.2)]
    service.report("fog", {"type": "Polygon", "coordinates": [ring]}, category="visibility")
    assert service.callbacks()
    assert trip.best.events == {"visibility": ["fog"], "accident": ["jam", "spot"]}
    assert trip.best.delay_minutes == pytest.approx(2 / 25 * 60 - 2 / 50 * 60, abs=0.01)
    assert trip.best.segments[2]["performance"] == "closed"


def test_a_route_may_leave_the_map(service, block):
    far = (block["D"].lon + 0.1, block["D"].lat)
    trip = service.plan(block["A"], far, calculateRoute=False)

    route = service.upload(trip.url, block["A"], block["D"], far)

    assert [segment.get("estimated") for segment in route.segments] == [None, "true"]
    assert route.km == pytest.approx(1.2 + distance_m(block["D"], far) / 1000, abs=0.003)


def test_a_partial_route_replaces_the_numbered_segments(service, block, trip):
    reference = service.upload(trip.url, *block.road("ABCD"))

    answer = service.post(f"{trip.url}/routes", partial_body(reference.url, (2, 2, *block.road("EFC"))))

    partial = RouteView(answer.expect(201).document)
    assert partial.document["link"] == [{"rel": "ReferenceRoute", "href": reference.url}]
    assert [(s.get("firstSegment"), s.get("lastSegment")) for s in partial.segments] == [
        ("2", None),
        (None, None),
        (None, "2"),
    ]
    assert (partial.km, float(partial.document["fullDistance"])) == pytest.approx((1.2, 1.8), abs=0.003)
    assert service.get(partial.url).json() == answer.json()

    assert (
        service.put(reference.url, route_body(*block.road("AD"))).expect(409).error["messageId"] == "POL0001"
    )
    service.delete(reference.url).expect(204)
    whole = service.route(partial.url)
    assert (whole.streets, "link" in whole.document) == (["AB", "BE", "EF", "CF", "CD"], False)


def test_a_calculated_detour_can_be_read_as_a_partial_route(service, block):
    trip = service.plan(block["A"], block["D"])
    old = trip.best
    service.close(block.road("BC"))
    service.settle()

    partial = service.route(f"{trip.best.url}?reference={old.url.rpartition('/')[2]}")

    assert partial.streets == ["BE", "EF", "CF", "CD"]  # the last now starts with a turn
    assert (partial.segments[0]["firstSegment"], partial.segments[-1]["lastSegment"]) == ("2", "3")


@pytest.mark.slow
def test_expanding_a_partial_route_gives_the_full_one(service):
    town, chance = service.with_map(LADDER), random.Random(7)
    for _ in range(12):
        trip = service.plan(town["A"], town["F"], calculateRoute=False)
        reference = service.upload(trip.url, *town.road("ABCDEF"))
        cuts = sorted(chance.sample(range(6), chance.choice([2, 4])))
        runs, nodes = [], list("BCDEF")
        for start, end in reversed(list(zip(cuts[::2], cuts[1::2], strict=True))):
            way = "abcdef"[start : end + 1] + "ABCDEF"[end] * (end == 5 or chance.random() < 0.7)
            runs.insert(0, (start + 1, end, *town.road(way)))
            nodes[start:end] = way
        partial = service.post(f"{trip.url}/routes", partial_body(reference.url, *runs)).expect(201).document
        whole = service.route(partial["resourceURL"] + "?reference=none")

        assert whole.ends == list(town.road(nodes))
        assert expand(partial, reference.document) == expand({"segment": []}, whole.document)
        assert length_m(service.line_of(whole.url)) / 1000 == pytest.approx(whole.km, abs=0.002)


@pytest.mark.parametrize(
    ("runs", "cause"),
    [
        ([(2, 9)], "lastSegment: 9"),
        ([(3, 2)], "lastSegment: 2"),
        ([(0, 1)], "firstSegment"),
        ([(2, 2), (1, 1)], "firstSegment: 1"),
    ],
)
def test_bad_segment_numbers_are_named(service, block, trip, runs, cause):
    reference = service.upload(trip.url, *block.road("ABCD"))
    body = partial_body(reference.url, *((*run, block["C"]) for run in runs))

    assert cause in service.post(f"{trip.url}/routes", body).expect(400).error["text"]
    assert trip.route_urls == [reference.url]


def test_a_reference_must_be_another_route_of_the_same_trip(service, block, trip):
    own = service.upload(trip.url, *block.road("ABCD"))
    foreign = service.plan(block["A"], block["D"]).best

    for method, url, href in (("POST", f"{trip.url}/routes", foreign.url), ("PUT", own.url, own.url)):
        answer = service.request(method, url, partial_body(href, (1, 1, block["B"])))
        assert answer.expect(400).error["text"] == f"Incorrect resource reference: {href}"


def test_too_many_segments_are_refused(service, block, trip):
    answer = service.post(f"{trip.url}/routes", route_body(*[block["D"]] * 5002))

    assert "the limit is 5,000" in answer.expect(400).error["text"]


def test_a_changed_trip_keeps_the_uploads_that_still_arrive(service, block, trip):
    route = service.upload(trip.url, *block.road("ABCD"))

    service.put(trip.url, trip_body(block["A"], block["D"], "pedestrian", calculateRoute=False)).expect(200)
    assert (trip.best.url, trip.best.minutes) == (route.url, pytest.approx(1.2 / 5 * 60, rel=0.1))

    service.put(trip.url, trip_body(block["A"], block["E"], calculateRoute=False)).expect(200)
    assert trip.route_urls == []


def test_a_summary_keeps_main_roads_and_trouble_with_the_same_totals(service):
    main = {"highway": "primary", "name": "Main"}
    town = service.with_map("A-B-C---D---E---F-G-H\n        |   |\n        d   e", {"CDEF": main})
    trip = service.plan(town["A"], town["H"])
    summary = service.route(f"{trip.best.url}/sumRoute")
    assert (summary.ends, summary.streets[1]) == (list(town.road("CFH")), "Main")

    service.slow(town.road("DE"), 9)
    service.settle()

    full, summary = trip.best, service.route(f"{trip.best.url}/sumRoutes")
    assert summary.ends == list(town.road("CDEFH"))
    assert summary.segments[2] == full.segments[3]
    assert (summary.km, summary.minutes, summary.events) == (full.km, full.minutes, full.events)


def test_a_real_summary_is_much_shorter(liechtenstein, reference_trips):
    full = liechtenstein.plan(*reference_trips[0][:2]).best
    summary = liechtenstein.route(f"{full.url}/sumRoute")

    assert len(summary.segments) < len(full.segments) / 3
    assert (summary.km, summary.minutes, summary.ends[-1]) == (full.km, full.minutes, full.ends[-1])


@pytest.mark.slow
def test_a_route_thinned_to_a_point_a_kilometre_keeps_its_length(liechtenstein, reference_trips):
    errors = []
    for origin, destination, _ in reference_trips:
        trip = liechtenstein.plan(origin, destination)
        line = liechtenstein.line_of(trip.route_urls[0])
        points = [cut(line, at, at)[0] for at in np.arange(0, length_m(line), 1000)]
        errors.append(abs(liechtenstein.upload(trip.url, *points, line[-1]).km * 1000 / length_m(line) - 1))

    assert statistics.median(errors) < 0.01


def test_a_partial_route_with_its_own_origin_keeps_that_origins_descriptors(service, block, trip):
    body = partial_body(service.upload(trip.url, *block.road("ABCD")).url, (1, 1, block["B"]))
    descriptor = {"descriptor_type": "road", "description_type": "road", "descriptor": "New"}
    body["route"]["origin"] = wgs84(block["E"]) | {"location_descriptor": [descriptor]}

    assert service.post(f"{trip.url}/routes", body).document["origin"] == body["route"]["origin"]


def test_real_alternatives_read_against_each_other_expand_to_themselves(liechtenstein):
    best, *others = liechtenstein.plan((9.5275, 47.1075), (9.5097, 47.166)).routes
    assert others
    for other in others:
        partial = liechtenstein.get(f"{other.url}?reference={best.url.rpartition('/')[2]}").document

        assert sum(float(time) for *_, time in expand(partial, best.document)) == pytest.approx(
            other.minutes, abs=0.005
        )
