"""The sites as a map shows them: counted and clustered."""

from typing import TYPE_CHECKING, Any

from chalicelib.access.scopes import PLACES_READ
from chalicelib.api import oma
from chalicelib.api.http import Reply, Request, json_reply
from chalicelib.api.routing import Api
from chalicelib.documents.wire import GEOJSON
from chalicelib.errors import Invalid
from chalicelib.geo import clusters, planar
from chalicelib.places import overview
from chalicelib.places.locations import LOCATIONS
from chalicelib.places.records import Record
from chalicelib.places.sites import SITES, type_of
from chalicelib.store import items, revisions

if TYPE_CHECKING:
    from chalicelib.geo.measure import Floats
    from chalicelib.store.spatial import Boxes

MAX_ZOOM = 22
MOST_NAMED = 100

api = Api(oma.write_error, (PLACES_READ,))


@api.get("/revisions", gives="Revisions")
def read_revisions(request: Request) -> Reply:
    """Read tokens that change within seconds of any write to a site or a location."""
    sites, locations = revisions.read(SITES.name, LOCATIONS.name)
    return json_reply({"sites": sites, "locations": locations})


@api.get("/sites", gives="SiteClusters", parameters="bbox zoom limit")
def cluster_sites(request: Request) -> Reply:
    """Count and cluster the sites in a box, and name those nearest to its middle."""
    west, south, east, north = request.box()
    area = planar.box(west, south, east, north)
    zoom, limit = request.integer("zoom", 0, MAX_ZOOM, 0), request.integer("limit", 0, MOST_NAMED, 0)
    revision, whole = overview.current()
    if (known := whole.placed if whole else overview.placed_near(area)) is None:
        raise Invalid("bbox", f"has more than {overview.MOST_SITES:,} sites in or round it; zoom in")
    found = known.meeting(area)
    centres = found.centres
    middle = (west + (east - west) % 360 / 2 if west > east else (west + east) / 2), (south + north) / 2
    nearest = {found.ids[n]: centres[n] for n in clusters.nearest(centres, middle, limit)}
    document = {
        "type": "FeatureCollection",
        "revision": revision,
        "count": len(found.ids),
        "features": [_write_group(found, centres, members) for members in clusters.group(centres, zoom)],
        "nearest": [
            _write_site(item.value) | {"position": _rounded(nearest[item.key])}
            for item in items.get_many(SITES.kind, nearest)
        ],
    }
    if whole:
        unplaced = len(whole.unplaced_ids)
        document |= {"total": len(whole.placed.ids) + unplaced, "unplaced": unplaced}
        document |= {"bounds": bounds} if (bounds := whole.placed.extent) else {}
    return json_reply(document, media_type=GEOJSON)


@api.get("/sites/unplaced", gives="SiteName[]", parameters="offset limit")
def list_unplaced(request: Request) -> Reply:
    """Name the sites that have no position, oldest first."""
    offset = request.integer("offset", 0, overview.MOST_SITES, 0)
    limit = request.integer("limit", 1, MOST_NAMED, MOST_NAMED)
    if (whole := overview.current()[1]) is None:
        reason = f"number more than {overview.MOST_SITES:,}; page through geographicSite?placed=false"
        raise Invalid("sites", reason)
    found = items.get_many(SITES.kind, whole.unplaced_ids[offset : offset + limit])
    return json_reply([_write_site(item.value) for item in found if not item.value.geojson])


def _write_group(found: "Boxes", centres: "Floats", members: list[int]) -> dict[str, Any]:
    points = centres[members]
    point = {"type": "Point", "coordinates": _rounded(points.mean(axis=0))}
    feature = {"type": "Feature", "geometry": point, "properties": {"count": len(members)}}
    if len(members) == 1:
        return feature | {"id": found.ids[members[0]]}
    return feature | {"bbox": [*_rounded(points.min(axis=0)), *_rounded(points.max(axis=0))]}


def _write_site(site: Record) -> dict[str, Any]:
    named = {name: site.attributes.get(name) for name in ("name", "code", "status")}
    named["type"] = type_of(site.attributes)
    return {"id": site.id} | {name: text[:200] for name, text in named.items() if isinstance(text, str)}


def _rounded(position: "Floats") -> list[float]:
    return [round(float(degrees), 6) for degrees in position]
