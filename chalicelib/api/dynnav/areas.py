"""Areas (7.6 and 7.7), and the tpegML location container that describes one."""

from functools import partial

from chalicelib.access.callers import Caller
from chalicelib.access.scopes import DYNNAV
from chalicelib.api import oma
from chalicelib.api.dynnav import elements
from chalicelib.api.dynnav.links import Links, follow_place_link, place_links_in
from chalicelib.api.http import NO_CONTENT, Reply, Request
from chalicelib.api.routing import Api
from chalicelib.documents.oma import Content, Document, link
from chalicelib.errors import Invalid
from chalicelib.geo import planar
from chalicelib.geo.shape import MAX_VERTICES, Shape
from chalicelib.navigation import app_resources, areas
from chalicelib.navigation.areas import AREA, Area
from chalicelib.navigation.region import AreaName, Region
from chalicelib.values import Fields

api = Api(oma.write_error, (DYNNAV,))

MAX_RADIUS_M = 2_000_000
ROUND_A_POINT_M = 500.0
_QUOTES = "\"'“”„ "


@api.get("/{app_id}/areas", gives="areaList", parameters="after limit")
def list_areas(request: Request, app_id: str) -> Reply:
    """List the app's areas with their events, oldest first."""
    members, cursor = elements.read_page(request, partial(app_resources.page, AREA, app_id), write_area)
    return elements.list_reply(request, "areaList", {"area": members}, cursor)


@api.post("/{app_id}/areas", takes="area", gives="area")
def create_area(request: Request, app_id: str) -> Reply:
    """Define an area by name, circle or polygon."""
    document = oma.read(request, "area")
    start, end = (
        elements.read_time(document, "startValidityTime"),
        elements.read_time(document, "endValidityTime"),
    )
    if start and end and end <= start:
        raise Invalid("endValidityTime", "must be later than startValidityTime")
    region = read_region(document, "areaDesc", request.caller)
    area = areas.create(app_id, region, start, end, elements.read_correlator(document))
    return oma.created(request, write_area(area, Links.of(request)))


@api.get("/{app_id}/areas/{area_id}", gives="area")
def read_area(request: Request, app_id: str, area_id: str) -> Reply:
    """Read an area and its events."""
    return oma.reply(request, write_area(app_resources.load(AREA, app_id, area_id).value, Links.of(request)))


@api.delete("/{app_id}/areas/{area_id}")
def delete_area(request: Request, app_id: str, area_id: str) -> Reply:
    """Delete an area."""
    app_resources.delete(AREA, app_id, area_id)
    return NO_CONTENT


def write_area(area: Area, links: Links) -> Document:
    content = {
        "areaDesc": write_region(area.region),
        "startValidityTime": elements.write_time(area.start),
        "endValidityTime": elements.write_time(area.end),
        "events": elements.write_events(((each.category, each.event_id) for each in area.events), links),
        "clientCorrelator": area.correlator,
        "resourceURL": links.to("areas", area.id),
    }
    return Document("area", content)


def read_region(document: Fields, name: str, caller: Caller) -> Region:
    """The region in the document's element of this name, or at its link to a site or location."""
    if not document.has(name) and place_links_in(document):
        return _read_linked(document, caller)
    container = document.child(name)
    if place_links_in(container):
        return _read_linked(container, caller)
    language = container.optional_text("language", 64)
    if container.has("location_coordinates"):
        shape, radius_m = _read_coordinates(container.child("location_coordinates"))
        return Region(shape, radius_m, language=language)
    holder = container.child("location_descriptions") if container.has("location_descriptions") else container
    if not holder.has("area_reference"):
        raise Invalid(
            container.path, "needs location_coordinates, or location_descriptions with an area_reference"
        )
    reference = holder.child("area_reference")
    entries = reference.children("area_tree_entry", 10)
    if not entries:
        raise Invalid(reference.name("area_tree_entry"), "is missing")
    entries.sort(key=lambda entry: entry.integer("level", 0, 255) if entry.has("level") else 0)
    names = tuple(map(_read_name, entries))
    return Region(names=names, country=reference.optional_text("country", 100), language=language)


def write_region(region: Region) -> Content:
    if region.link:
        expansion = {"@radius_of_circle": region.radius_m} if region.radius_m else None
        return {"link": [link(*region.link)], "expansion": expansion}
    if region.names:
        entries = [
            {
                **{"@level": level, "@branch": 1, "@predecessor_branch": min(level - 1, 1)},
                **{"area_type": each.type, "area_descriptor": {"@area_name": each.name}},
            }
            for level, each in enumerate(region.names, 1)
        ]
        reference = {"@country": region.country, "@area_tree_version": 1, "area_tree_entry": entries}
        return {"@language": region.language, "location_descriptions": {"area_reference": reference}}
    points: Content
    if region.radius_m is None:
        points = {"location_point": [elements.write_position(at) for at in region.shape.polygons[0][0][:-1]]}
    else:
        points = elements.write_position(region.shape.points[0])
        points["WGS84"]["expansion"] = {"@radius_of_circle": region.radius_m}
    return {"@language": region.language, "location_coordinates": {"@location_type": "large area", **points}}


def _read_linked(holder: Fields, caller: Caller) -> Region:
    shape, followed = follow_place_link(place_links_in(holder)[0], caller)
    if shape != Shape(points=shape.points[:1]):
        return Region(shape, link=followed)
    return Region(shape, _read_radius(holder) if holder.has("expansion") else ROUND_A_POINT_M, link=followed)


def _read_radius(holder: Fields) -> float:
    return holder.child("expansion").number("radius_of_circle", 1, MAX_RADIUS_M)


def _read_name(entry: Fields) -> AreaName:
    kind = entry.wrapped_text("area_type", "area_type").strip(_QUOTES) if entry.has("area_type") else None
    return AreaName(entry.wrapped_text("area_descriptor", "area_name").strip(_QUOTES), kind)


def _read_coordinates(coordinates: Fields) -> tuple[Shape, float | None]:
    points = coordinates.children("WGS84", MAX_VERTICES) or [
        each.child("WGS84") for each in coordinates.children("location_point", MAX_VERTICES)
    ]
    ring = tuple(map(elements.read_wgs84, points))
    if len(points) == 1:
        return Shape(points=ring), _read_radius(points[0])
    if len(set(ring)) < 3:
        raise Invalid(
            coordinates.path, "needs one point with an expansion for a circle, or three for a polygon"
        )
    shape = Shape(polygons=((ring if ring[0] == ring[-1] else (*ring, ring[0]),),))
    planar.flatten(shape, coordinates.path)  # refuses one that crosses itself
    return shape, None
