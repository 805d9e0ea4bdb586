import pytest

from chalicelib.api.dynnav.resources import api
from tests.support.service import APP, circle, route_body, soon

# The methods of each resource, from the standard's sections. The callback, 7.10, is the client's own.
RESOURCES = {
    "{app}/trips": "GET, POST",
    "{trip}": "GET, PUT, DELETE",
    "{trip}/routes": "POST",
    "{route}": "GET, PUT, DELETE",
    "{route}/sumRoute": "GET",
    "{route}/sumRoutes": "GET",
    "{app}/areas": "GET, POST",
    "{area}": "GET, DELETE",
    "{app}/subscriptions": "GET, POST",
    "{subscription}": "GET, PUT, DELETE",
    "{app}/events": "GET",
    "{app}/events/evt1": "GET",
    "{route}/pois": "GET, POST",
    "{route_pois}": "GET, DELETE",
    "{app}/poiAreas": "GET, POST",
    "{area_pois}": "GET, DELETE",
}
# With no body, a write that is allowed gets as far as saying so.
ALLOWED_STATUS = {"GET": 200, "PUT": 400, "POST": 400, "DELETE": 204}


def test_the_table_has_every_resource():
    assert len({operation.path for operation in api.operations}) == len(RESOURCES)


@pytest.mark.slow
@pytest.mark.parametrize(("resource", "allowed"), RESOURCES.items())
def test_every_method_works_or_is_405_with_a_true_allow(service, world, resource, allowed):
    url = resource.format(**world).replace("/1/", "/v1/")
    for method in ("GET", "PUT", "POST", "PATCH", "OPTIONS", "DELETE"):
        answer = service.request(method, f"{url}?resFormat=XML", None, {"Accept": "application/json"})

        if method in allowed:
            answer.expect(ALLOWED_STATUS[method])
        else:
            assert (answer.status, answer.headers["Allow"]) == (405, allowed)
        assert method == "DELETE" or answer.headers["Content-Type"] == "application/xml"


def test_another_app_sees_none_of_them(service, world):
    for resource in RESOURCES:
        if not resource.startswith("{app}") and "GET" in RESOURCES[resource]:
            service.get(resource.format(**world).replace(APP, "/1/dynnav/other")).expect(404)


@pytest.mark.slow
def test_a_repeated_correlator_returns_the_first_resource(service, world):
    town, fuel = world["town"], {"category": "urn:service:fuel"}
    posts = {
        "{app}/trips": service.get(world["trip"]).json(),
        "{trip}/routes": route_body(*town.road("AD")),
        "{app}/areas": service.get(world["area"]).json(),
        "{app}/subscriptions": service.get(world["subscription"]).json(),
        "{route}/pois": {"poiList": dict(fuel)},
        "{app}/poiAreas": {"poiList": fuel | {"area": circle(town["A"], 10)}},
    }
    for url, body in posts.items():
        (content,) = body.values()
        content["clientCorrelator"] = "again"
        first = service.post(url.format(**world), body).expect(201)
        rows = service.rows()

        assert service.post(url.format(**world), body).expect(201).json() == first.json()
        assert (first.document["clientCorrelator"], service.rows()) == ("again", rows)


def test_events_are_listed_until_they_end_and_filtered_by_id(service, block):
    service.close(block.road("BC"), "a", direction="forward", category="obstructions", description="x\x00<y>")
    service.slow(block["A"], 18, "b", start=soon(hours=1))
    service.report("c", block["A"], end=soon(hours=-1))

    def listed(query=""):
        found = service.get(f"{APP}/events{query}").document["event"]
        return {each["road_traffic_message"]["message_id"]: each["road_traffic_message"] for each in found}

    assert [list(listed(query)) for query in ("", "?eId=b&eId=none", "?limit=1&after=a")] == [
        ["a", "b"],
        ["b"],
        ["b"],
    ]
    closure, jam = listed().values()
    assert closure["network_conditions"]["restriction"] == {"restriction": "closed"}
    assert (closure["obstructions"], closure["summary"]) == ({"number_of": "1"}, "x\x00<y>")
    assert "direction" not in closure["location_container"]["location_coordinates"]
    assert jam["network_performance"] == {"speed": {"metres_per_second": "5"}}
    assert b"x\xef\xbf\xbd&lt;y&gt;" in service.get(f"{APP}/events/a?resFormat=XML").body
