"""Each request example of the standard, with its slips, moved to a drawn town and sent in both formats.

Requests are built and answers read here without the product's own code. "@" marks an XML attribute.
"""

import json
from typing import NamedTuple
from xml.etree import ElementTree

import pytest
from lxml import etree

DYNNAV, COMMON = "urn:oma:xml:rest:netapi:dynnav:1", "urn:oma:xml:rest:netapi:common:1"


def at(node):
    return {"WGS84": {"@longitude": f"{{town[{node}].lon}}", "@latitude": f"{{town[{node}].lat}}"}}


def point(node):
    return at(node) | {"location_descriptor": {"@description_type": "road;", "@descriptor": "SP2 "}}


def link(rel, href):
    return {"@rel": rel, "@href": href}


def under(prefix, paths):
    return " ".join(f"{prefix}/{path}" for path in paths.split())


def segments(nodes):
    return [{"endPoint": point(node), "linkName": " SP2 "} for node in nodes]


REST = {
    "startingTime": " 2011-10-26T16:10:00 ",
    "vehicleType": {"@vehicle_type": "car;"},
    "calculateRoute": " true ",
}
TRIP = {"trip": {"originWGS84": at("A"), "destinationWGS84": at("D"), **REST}}
TRIP_D1 = {"trip": TRIP["trip"] | {"vehicleType": {"@vehicle_type": "&rtm01_1;"}}}
MOVED = {"trip": TRIP["trip"] | {"originWGS84": at("B")}}
UNKNOWN_ADDRESS = {"country": "ITA", "A3": "Torino", "A6": "via XXXX", "HNO": "123"}
NOWHERE = {"trip": {"originWGS84": at("A"), "destinationAddress": UNKNOWN_ADDRESS, **REST}}
ROUTE = {"route": {"origin": point("A"), "segment": segments("BEFCD")}}
NEW_ROUTE = {"route": {"travellingTime": " 14 ", **ROUTE["route"], "resurceURL": " {route}"}}
SHORT = {
    "route": {
        "origin": point("A"),
        "segment": [*segments("BEFC"), {"endPoint": {"WGS84": {"@longitude": "9.2", "@latitude": "47.1"}}}],
    }
}
PARTIAL = {
    "route": {
        "partialRouteInformation": "true",
        "link": link("ReferenceRoute", "{route}"),
        "origin": point("A"),
        "segment": [
            {"firstSegment": "2", "endPoint": point("E")},
            *segments("F"),
            {"lastSegment": "3", "endPoint": point("D")},
        ],
    }
}
ENTRY = {"@level": "1", "@branch": "1", "area_type": " “Town” ", "area_descriptor": {"@area_name": "Torino"}}
NAMED = {"area_reference": {"@country": "Italy", "@area_tree_version": "1", "area_tree_entry": ENTRY}}
AREA = {
    "area": {
        "areaDesc": {"@language": "English", "location_descriptions": NAMED},
        "startValidityTime": " 2011-11-23T16:00:00  ",
        "endValidityTime": " 2111-11-23T20:00:00  ",
    }
}
TRACKED = {
    "callbackReference": {"notifyURL": "{listener}/n"},
    "trackingProc": " true ",
    "deviceLocationURI": " {listener}/l ",
}
SUBSCRIPTION = {"subscription": TRACKED | {"link": [link("Trip", "{trip}"), link("Route", "{route}")]}}
WITH_AREA = {
    "subscription": TRACKED
    | {"link": [link("Trip", "{trip}"), link("Area", "{area}")], "resourceURL": " {subscription} "}
}
DANGLING = {"subscription": TRACKED | {"link": link("Route", "{app}/routes/tr01")}}
ROUTE_POIS = {"poiList": {"category": " urn:service:fuel ", "routeRange": " 0 "}}
CIRCLE = {
    "@location_type": "Large Area",
    "WGS84": at("A")["WGS84"] | {"expansion": {"@radius_of_circle": "1000"}},
}
AREA_POIS = {
    "poiList": {
        "category": " urn:service:fuel ",
        "area": {"@language": "English", "location_coordinates": CIRCLE},
    }
}

WGS84 = "WGS84/@latitude WGS84/@longitude"
LINK = "link/@rel link/@href"
EVENTS = "events/category " + under("events", LINK)
PLACE = f"{WGS84} location_descriptor/@descriptor_type location_descriptor/@descriptor"
ENDS = f"{under('originWGS84', WGS84)} {under('destinationWGS84', WGS84)}"
A_TRIP = f"{ENDS} vehicleType/@vehicle_type calculateRoute {LINK} resourceURL"
SEGMENT = under(
    "segment", f"{under('endPoint', PLACE)} linkName distance travellingTime delay speed performance"
)
A_ROUTE = f"travellingTime distance {under('origin', PLACE)} {SEGMENT} {EVENTS} resourceURL"
A_PARTIAL = f"{A_ROUTE} partialRouteInformation {LINK} segment/firstSegment segment/lastSegment"
AREA_NAME = "areaDesc/location_descriptions/area_reference/area_tree_entry/area_descriptor/@area_name"
AN_AREA = f"{AREA_NAME} {EVENTS} resourceURL"
A_SUBSCRIPTION = f"callbackReference/notifyURL {LINK} resourceURL"
A_TRACKED = f"{A_SUBSCRIPTION} trackingProc deviceLocationURI"
MESSAGE = "@message_id @version_number @message_generation_time @severity_factor accidents/@number_of "
MESSAGE += under(
    "location_container/location_coordinates", f"@location_type {under('location_point', WGS84)}"
)
AN_EVENT = f"{under('road_traffic_message', MESSAGE)} resourceURL"
POI = "@id label/@primary location/point/@latitude location/point/@longitude "
POI += "category/@scheme category/@term category/label/@lang"
POIS = f"category {under('pois/poi', POI)} resourceURL"
POIS_IN_AREA = f"{POIS} area/location_coordinates/WGS84/expansion/@radius_of_circle"
REFERENCE = ("resourceReference", "resourceURL")
ERROR = ("requestError", "serviceException/messageId serviceException/text")


class Example(NamedTuple):
    section: str
    request: str
    body: dict | None
    status: int
    root: str = ""
    shape: str = ""
    error: str = ""


EXAMPLES = [
    Example("7.1.3.1", "GET {app}/trips", None, 200, "tripList", under("trip", A_TRIP) + " resourceURL"),
    Example("7.1.5.1", "POST {app}/trips", TRIP, 201, "trip", A_TRIP + " startingTime"),
    Example("D.1", "POST {app}/trips", TRIP_D1, 201, "trip", A_TRIP),
    Example("7.1.5.2", "POST {app}/trips", TRIP, 201, *REFERENCE),
    Example(
        "7.1.5.3",
        "POST {app}/trips",
        NOWHERE,
        400,
        *ERROR,
        "SVC001 Unknown journey parameter: journey destination",
    ),
    Example("7.2.3.1", "GET {trip}", None, 200, "trip", A_TRIP),
    Example("7.2.4.1", "PUT {trip}", MOVED, 200, "trip", A_TRIP),
    Example("7.2.6.1", "DELETE {trip}", None, 204),
    Example("7.3.5.1", "POST {trip}/routes", ROUTE, 201, "route", A_ROUTE),
    Example("7.3.5.2", "POST {trip}/routes", ROUTE, 201, *REFERENCE),
    Example("7.3.5.3", "POST {trip}/routes", PARTIAL, 201, "route", A_PARTIAL),
    Example("7.3.5.4", "POST {trip}/routes", SHORT, 400, *ERROR, "SVC001 Incorrect route description: 5"),
    Example("7.4.3.1", "GET {route}", None, 200, "route", A_ROUTE),
    Example("7.4.4.1", "PUT {route}", NEW_ROUTE, 200, "route", A_ROUTE),
    Example("7.4.6.1", "DELETE {route}", None, 204),
    Example("7.5.3.1", "GET {route}/sumRoutes", None, 200, "route", f"{A_ROUTE} {LINK}"),
    Example("7.6.3.1", "GET {app}/areas", None, 200, "areaList", under("area", AN_AREA) + " resourceURL"),
    Example("7.6.5.1", "POST {app}/areas", AREA, 201, "area", AN_AREA + " startValidityTime endValidityTime"),
    Example("7.6.5.2", "POST {app}/areas", AREA, 201, *REFERENCE),
    Example("7.7.3.1", "GET {area}", None, 200, "area", AN_AREA),
    Example("7.7.6.1", "DELETE {area}", None, 204),
    Example(
        "7.8.3.1",
        "GET {app}/subscriptions",
        None,
        200,
        "subscriptionList",
        under("subscription", A_SUBSCRIPTION),
    ),
    Example("7.8.5.1", "POST {app}/subscriptions", SUBSCRIPTION, 201, "subscription", A_TRACKED),
    Example("7.8.5.2", "POST {app}/subscriptions", SUBSCRIPTION, 201, *REFERENCE),
    Example(
        "7.8.5.3",
        "POST {app}/subscriptions",
        DANGLING,
        400,
        *ERROR,
        "SVC010 Incorrect resource reference: {app}/routes/tr01",
    ),
    Example("7.9.3.1", "GET {subscription}", None, 200, "subscription", A_SUBSCRIPTION),
    Example("7.9.4.1", "PUT {subscription}", WITH_AREA, 200, "subscription", A_TRACKED),
    Example("7.9.6.1", "DELETE {subscription}", None, 204),
    Example(
        "7.11.3.1", "GET {app}/events", None, 200, "eventList", under("event", AN_EVENT) + " resourceURL"
    ),
    Example(
        "7.11.3.2", "GET {app}/events?eId=evt1&eId=evt2", None, 200, "eventList", under("event", AN_EVENT)
    ),
    Example("7.12.3.1", "GET {app}/events/evt1", None, 200, "event", AN_EVENT),
    Example("7.13.3.1", "GET {route}/pois/", None, 200, "poiListsSet", f"{LINK} resourceURL"),
    Example("7.13.5.1", "POST {route}/pois/", ROUTE_POIS, 201, "poiList", f"{POIS} routeRange"),
    Example("7.13.5.2", "POST {route}/pois/", ROUTE_POIS, 201, *REFERENCE),
    Example("7.14.3.1", "GET {route_pois}", None, 200, "poiList", f"{POIS} routeRange"),
    Example("7.14.6.1", "DELETE {route_pois}", None, 204),
    Example("7.15.3.1", "GET {app}/poiAreas", None, 200, "poiListsSet", f"{LINK} resourceURL"),
    Example("7.15.5.1", "POST {app}/poiAreas", AREA_POIS, 201, "poiList", POIS_IN_AREA),
    Example("7.15.5.2", "POST {app}/poiAreas", AREA_POIS, 201, *REFERENCE),
    Example("7.16.3.1", "GET {area_pois}", None, 200, "poiList", POIS_IN_AREA),
    Example("7.16.6.1", "DELETE {area_pois}", None, 204),
]


def as_json(value, world):
    if isinstance(value, dict):
        return {name.lstrip("@"): as_json(member, world) for name, member in value.items()}
    return [as_json(member, world) for member in value] if isinstance(value, list) else value.format(**world)


def as_xml(name, value, world):
    element = ElementTree.Element(name)
    if isinstance(value, str):
        element.text = value.format(**world)
        return element
    for key, member in value.items():
        if key.startswith("@"):
            element.set(key[1:], member.format(**world))
        else:
            element.extend(
                as_xml(key, each, world) for each in (member if isinstance(member, list) else [member])
            )
    return element


def json_values(value, path=""):
    if isinstance(value, str):
        return {path.removesuffix("/$t")[1:]: value}
    members = value.items() if isinstance(value, dict) else ((None, member) for member in value)
    return {
        k: v
        for name, member in members
        for k, v in json_values(member, f"{path}/{name}" if name else path).items()
    }


def xml_values(element, path=""):
    values = {f"{path}@{name.rpartition('}')[2]}": value for name, value in element.items()}
    values |= {path[:-1]: element.text} if element.text else {}
    return values | {k: v for child in element for k, v in xml_values(child, f"{path}{child.tag}/").items()}


def send(service, world, example, format):
    method, url = example.request.format(**world).split()
    headers, body = {"Accept": f"application/{format}"}, None
    if example.root == "resourceReference":
        headers["Prefer"] = "return=minimal"
    if example.body:
        ((root, content),) = example.body.items()
        xml = ElementTree.tostring(as_xml(f"{{{DYNNAV}}}{root}", content, world), "utf-8")
        body = xml if format == "xml" else json.dumps(as_json(example.body, world))
        headers["Content-Type"] = f"application/{format}"
    return url, service.request(method, url, body, headers).expect(example.status)


@pytest.mark.slow
@pytest.mark.parametrize("format", ["xml", "json"])
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.section)
def test_example(service, world, example, format):
    url, answer = send(service, world, example, format)

    if example.status == 204:
        assert (answer.body, service.get(url).status) == (b"", 404)
        return
    assert answer.headers["Content-Type"] == f"application/{format}"
    if format == "xml":
        root = ElementTree.fromstring(answer.body)
        assert (
            root.tag == f"{{{COMMON if example.root in (REFERENCE[0], ERROR[0]) else DYNNAV}}}{example.root}"
        )
        values, shape = xml_values(root), example.shape
    else:
        values, shape = json_values(answer.json()[example.root]), example.shape.replace("@", "")
    assert set(shape.split()) - values.keys() == set()
    if example.status == 201:
        assert answer.headers["Location"] == values["resourceURL"]
        assert values["resourceURL"].rpartition("/")[0] == url.rstrip("/")
        service.get(values["resourceURL"]).expect(200)
    if example.error:
        said = f"{values['serviceException/messageId']} {values['serviceException/text']}"
        assert said == example.error.format(**world)


@pytest.mark.slow
@pytest.mark.parametrize("format", ["xml", "json"])
def test_example_7_10_5_1(service, world, format):
    service.delete(world["subscription"])
    service.subscribe(world["area"], callback={"notificationFormat": format.upper()})
    service.lift("evt1")

    (callback,) = service.callbacks()

    assert (callback.method, callback.headers["content-type"]) == ("POST", f"application/{format}")
    if format == "xml":
        root = ElementTree.fromstring(callback.body)
        assert (root.tag, xml_values(root)) == (
            f"{{{DYNNAV}}}notification",
            {"link/@rel": "Area", "link/@href": world["area"]},
        )
    else:
        assert callback.json() == {"notification": {"link": [{"rel": "Area", "href": world["area"]}]}}


def test_xml_and_json_answers_hold_the_same_values(service, world):
    for example in (each for each in EXAMPLES if each.request.startswith("GET")):
        in_xml = xml_values(ElementTree.fromstring(send(service, world, example, "xml")[1].body))
        in_json = json_values(send(service, world, example, "json")[1].document)

        assert {path.replace("@", ""): value for path, value in in_xml.items()} == in_json


class XmlNamespaceSchema(etree.Resolver):
    """Stands in for the W3C file that OMA's schema imports for xml:lang."""

    def resolve(self, url, public_id, context):
        if not url.endswith("/xml.xsd"):
            return None
        return self.resolve_string(
            '<schema xmlns="http://www.w3.org/2001/XMLSchema" '
            'targetNamespace="http://www.w3.org/XML/1998/namespace"><attribute name="lang"/></schema>',
            context,
        )


def test_errors_and_references_are_valid_by_omas_schema(service, world, shared_data):
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(XmlNamespaceSchema())
    schema = etree.XMLSchema(etree.parse(shared_data / "specs" / "oma-netapi-common.xsd", parser))
    others = [
        Example("", "GET {app}/trips/none", None, 404),
        Example("", "PUT {app}/trips", None, 405),
        Example("", "POST {app}/trips", {"trip": {}}, 400),
    ]

    for example in [*(each for each in EXAMPLES if each.root in (REFERENCE[0], ERROR[0])), *others]:
        schema.assertValid(etree.fromstring(send(service, world, example, "xml")[1].body))
