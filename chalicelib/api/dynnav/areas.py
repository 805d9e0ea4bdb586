"""Areas (7.6 and 7.7)."""

from functools import partial

from chalicelib.access.scopes import DYNNAV
from chalicelib.api import oma
from chalicelib.api.dynnav import elements, regions
from chalicelib.api.dynnav.links import Links
from chalicelib.api.http import NO_CONTENT, Reply, Request
from chalicelib.api.routing import Api
from chalicelib.documents.oma import Document
from chalicelib.errors import Invalid
from chalicelib.navigation import app_resources, areas
from chalicelib.navigation.areas import AREA, Area

api = Api(oma.write_error, (DYNNAV,))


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
    region = regions.read_region(document, "areaDesc", request.caller)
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
        "areaDesc": regions.write_region(area.region),
        "startValidityTime": elements.write_time(area.start),
        "endValidityTime": elements.write_time(area.end),
        "events": elements.write_events(((each.category, each.event_id) for each in area.events), links),
        "clientCorrelator": area.correlator,
        "resourceURL": links.to("areas", area.id),
    }
    return Document("area", content)
