"""The resources of OGC API Features, Part 1: Core, in GeoJSON."""

from collections.abc import Collection, Mapping
from datetime import timedelta
from functools import cache
from http import HTTPStatus

from chalicelib import times
from chalicelib.access.scopes import LOCATE, PLACES_READ, TRAFFIC_READ
from chalicelib.api.http import Reply, Request, fitting, json_reply
from chalicelib.api.ogc.layers import LAYERS, Feature, FeatureQuery, Interval, Layer
from chalicelib.api.routing import Api
from chalicelib.documents.wire import GEOJSON, JSON, json_bytes, url_of
from chalicelib.errors import Invalid, NotFound, WaypostError
from chalicelib.geo.shape import Bounds
from chalicelib.places.model import Json
from chalicelib.places.search import MOST_READ
from chalicelib.places.spatial_filters import Box
from chalicelib.values import read_number

DEFAULT_LIMIT, MAX_LIMIT = 1_000, MOST_READ
OPENAPI = "application/vnd.oai.openapi+json;version=3.0"
ITEM_PARAMETERS = ("bbox", "datetime", "limit", "cursor")

_CLASSES = "http://www.opengis.net/spec/ogcapi-features-1/1.0/conf"
_CRS84 = "http://www.opengis.net/def/crs/OGC/1.3/CRS84"
_WORLD = Bounds(-180, -90, 180, 90)


def write_error(request: Request, status: int, error: WaypostError) -> Reply:
    return json_reply({"code": HTTPStatus(status).phrase.replace(" ", ""), "description": str(error)}, status)


api = Api(write_error, (PLACES_READ, TRAFFIC_READ, LOCATE))


@api.get("", gives="OgcLandingPage")
def read_landing_page(request: Request) -> Reply:
    """The URL to give a GIS tool."""
    _check_parameters(request)
    root = request.root_url
    links = [
        _link("self", root),
        _link("service-desc", f"{root}/api", OPENAPI),
        _link("service-doc", f"{request.base_url}/docs", "text/html"),
        _link("conformance", f"{root}/conformance"),
        _link("data", f"{root}/collections"),
    ]
    about = "Sites, locations, traffic events and the positions of things."
    return json_reply({"title": "Waypost", "description": about, "links": links})


@api.get("/conformance", gives="OgcConformance")
def read_conformance(request: Request) -> Reply:
    """The parts of the standard that are implemented."""
    _check_parameters(request)
    return json_reply({"conformsTo": [f"{_CLASSES}/{name}" for name in ("core", "geojson", "oas30")]})


@api.get("/api", gives="OgcDefinition")
def read_definition(request: Request) -> Reply:
    """These resources in OpenAPI 3.0, the version that GIS tools read."""
    from chalicelib.api.openapi.ogc import describe  # which imports this module

    _check_parameters(request)
    return json_reply(describe() | {"servers": [{"url": request.root_url}]}, media_type=OPENAPI)


@api.get("/collections", gives="OgcCollections")
def list_collections(request: Request) -> Reply:
    """List the layers that the key may read."""
    _check_parameters(request)
    extent_of = cache(lambda source: source.extent())
    collections = [
        _write_collection(request, name, extent_of(layer.source))
        for name, layer in LAYERS.items()
        if request.caller.may(layer.source.scope)
    ]
    return json_reply({"links": [_link("self", request.url)], "collections": collections})


@api.get("/collections/{collection_id}", gives="OgcCollection")
def read_collection(request: Request, collection_id: str) -> Reply:
    """Read a layer's title and extent."""
    _check_parameters(request)
    return json_reply(
        _write_collection(request, collection_id, _layer(request, collection_id).source.extent())
    )


@api.get("/collections/{collection_id}/items", gives="OgcFeatures", parameters=" ".join(ITEM_PARAMETERS))
def list_features(request: Request, collection_id: str) -> Reply:
    """List a layer's features."""
    layer = _layer(request, collection_id)
    _check_parameters(request, (*ITEM_PARAMETERS, *layer.source.filters))
    page = layer.source.page(layer.geometry_type, _read_query(request, layer))
    cursors: list[str] = []

    def written(feature: Feature) -> bytes:
        cursors.append(feature.cursor)
        return json_bytes(_write_feature(feature))

    features = fitting(map(written, page.features))
    cursor = cursors[len(features) - 1] if len(features) < len(cursors) else page.cursor
    links = [_link("self", request.url_with().removesuffix("?"), GEOJSON)]
    links += [_link("next", request.url_with(cursor=cursor), GEOJSON)] if cursor else []
    head: Json = {"type": "FeatureCollection", "timeStamp": times.write_time(times.now()), "links": links}
    head |= {"numberReturned": len(features)} | ({} if page.total is None else {"numberMatched": page.total})
    body = json_bytes(head)[:-1] + b',"features":[' + b",".join(features) + b"]}"
    return Reply(200, body, {"Content-Type": GEOJSON})


@api.get("/collections/{collection_id}/items/{feature_id}", gives="OgcFeature")
def read_feature(request: Request, collection_id: str, feature_id: str) -> Reply:
    """Read one feature."""
    layer = _layer(request, collection_id)
    _check_parameters(request)
    if (feature := layer.source.find(layer.geometry_type, feature_id)) is None:
        raise NotFound(f"{collection_id} has no feature with id {feature_id!r}")
    collection_url = url_of(request.root_url, "collections", collection_id)
    links = [_link("self", request.url, GEOJSON), _link("collection", collection_url)]
    return json_reply(_write_feature(feature) | {"links": links}, media_type=GEOJSON)


def _layer(request: Request, name: str) -> Layer:
    if name not in LAYERS:
        raise NotFound(f"No collection {name!r}; there are: {', '.join(LAYERS)}")
    request.caller.require(LAYERS[name].source.scope, to=f"read {name}")
    return LAYERS[name]


def _check_parameters(request: Request, known: Collection[str] = ()) -> None:
    if unknown := request.query.keys() - {*known, "f"}:
        also = f"; use {', '.join(known)}" if known else ""
        raise Invalid(min(unknown)[:60], f"is not a parameter of this resource{also}")
    if (request.parameter("f") or "json").lower() not in ("json", "geojson"):
        raise Invalid("f", "must be json")


def _read_query(request: Request, layer: Layer) -> FeatureQuery:
    equal = {name: value for name in layer.source.filters if (value := request.parameter(name))}
    limit = min(request.integer("limit", 1, 2**63, DEFAULT_LIMIT), MAX_LIMIT)
    if len(((cursor := request.parameter("cursor")) or "").encode()) > 450:
        raise Invalid("cursor", "is not from a `next` link")
    return FeatureQuery(_read_box(request), _read_interval(request), equal, cursor, limit)


def _read_box(request: Request) -> Box | None:
    """Reads `bbox`.

    A map that is zoomed out asks for more than the world, so sides are brought back onto it.
    """
    if (text := request.parameter("bbox")) is None:
        return None
    sides = [read_number(side, "bbox", -1e9, 1e9) for side in text.split(",")]
    if len(sides) not in (4, 6):
        raise Invalid("bbox", "must be four numbers, west,south,east,north, or six with heights")
    west, south, east, north = sides if len(sides) == 4 else (*sides[:2], *sides[3:5])
    if south > north:
        raise Invalid("bbox", "south must not be greater than north")
    if south > 90 or north < -90 or max(abs(west), abs(east)) > 1_080:
        raise Invalid("bbox", "must be in degrees of longitude and latitude")
    if east - west >= 360:
        west, east = -180, 180
    west, east = (side if abs(side) <= 180 else (side + 180) % 360 - 180 for side in (west, east))
    return Box(west, max(south, -90), east, min(north, 90))


def _read_interval(request: Request) -> Interval:
    """Reads `datetime`. A date alone stands for that whole day, in UTC."""
    if (text := request.parameter("datetime")) is None:
        return Interval()
    first, slash, last = (part.strip() for part in text.partition("/"))
    last = last if slash else first
    start, end = (None if part in ("", "..") else times.read_time(part, "datetime") for part in (first, last))
    if end and len(last) <= len("2030-05-17"):
        end += timedelta(days=1, microseconds=-1)
    if not (start or end) or (start and end and start > end):
        raise Invalid("datetime", "must be a time, or START/END in that order, with `..` for one open end")
    return Interval(start, end)


def _write_collection(request: Request, name: str, extent: Bounds | None) -> Json:
    url = url_of(request.root_url, "collections", name)
    return {
        "id": name,
        "title": LAYERS[name].title,
        "itemType": "feature",
        "extent": {"spatial": {"bbox": [extent or _WORLD], "crs": _CRS84}},
        "links": [_link("self", url), _link("items", f"{url}/items", GEOJSON)],
    }


def _write_feature(feature: Feature) -> Json:
    return {
        "type": "Feature",
        "id": feature.id,
        "geometry": feature.geometry,
        "properties": feature.properties,
    }


def _link(relation: str, href: str, media_type: str = JSON) -> Mapping[str, str]:
    return {"rel": relation, "href": href, "type": media_type}
