"""The models of OGC API Features, and the OpenAPI 3.0 document that its landing page links to."""

from functools import cache

from chalicelib.api.ogc.layers import LAYERS
from chalicelib.api.ogc.resources import DEFAULT_LIMIT, ITEM_PARAMETERS, MAX_LIMIT, OPENAPI
from chalicelib.api.openapi.parameters import PARAMETERS
from chalicelib.api.openapi.schema import (
    COUNT,
    NUMBER,
    TEXT,
    TIME,
    Schema,
    between,
    many,
    one_of,
    record,
    ref,
)
from chalicelib.documents.wire import GEOJSON, JSON

_LINKS = {"links*": many(ref("OgcLink"))}
_FEATURE = {"type*": one_of(["Feature"]), "id*": TEXT, "geometry*": {}, "properties*": {"type": "object"}}

SCHEMAS = {
    "OgcLink": record({"rel*": TEXT, "href*": TEXT, "type*": TEXT}),
    "OgcLandingPage": record({"title": TEXT, "description": TEXT, **_LINKS}),
    "OgcConformance": record({"conformsTo*": many(TEXT)}),
    "OgcDefinition": {"type": "object"},
    "OgcCollection": record(
        {
            "id*": TEXT,
            "title": TEXT,
            "itemType": TEXT,
            "extent": record({"spatial": record({"bbox": many(many(NUMBER)), "crs": TEXT})}),
            **_LINKS,
        }
    ),
    "OgcCollections": record({"collections*": many(ref("OgcCollection")), **_LINKS}),
    "OgcFeature": record(_FEATURE | {"links": _LINKS["links*"]}),
    "OgcFeatures": record(
        {
            "type*": one_of(["FeatureCollection"]),
            "features*": many(ref("OgcFeature")),
            "timeStamp": TIME,
            "numberMatched": COUNT,
            "numberReturned": COUNT,
            **_LINKS,
        }
    ),
    "OgcError": record({"code*": TEXT, "description*": TEXT}),
}
MEDIA_TYPES = {"OgcFeature": GEOJSON, "OgcFeatures": GEOJSON, "OgcDefinition": OPENAPI}

_FORM = {"style": "form", "explode": False}
_SCHEMAS_OF_PARAMETERS = {
    "bbox": many(NUMBER) | {"minItems": 4, "maxItems": 6},
    "limit": between(1, MAX_LIMIT, "integer") | {"default": DEFAULT_LIMIT},
}


@cache
def describe() -> Schema:
    """The OpenAPI 3.0 document.

    Each collection has its own paths, from which GDAL learns what it can filter by.
    """
    paths = {
        "/": _get("OgcLandingPage"),
        "/conformance": _get("OgcConformance"),
        "/api": _get("OgcDefinition"),
        "/collections": _get("OgcCollections"),
    }
    feature_id = {"name": "featureId", "in": "path", "required": True, "schema": TEXT}
    for name, layer in LAYERS.items():
        shared = [{"$ref": f"#/components/parameters/{each}"} for each in ITEM_PARAMETERS]
        filters = [{"name": each, "in": "query", "schema": TEXT, **_FORM} for each in layer.source.filters]
        paths[f"/collections/{name}"] = _get("OgcCollection")
        paths[f"/collections/{name}/items"] = _get("OgcFeatures", *shared, *filters)
        paths[f"/collections/{name}/items/{{featureId}}"] = _get("OgcFeature", feature_id)
    return {
        "openapi": "3.0.3",
        "info": {"title": "Waypost's layers", "version": "1"},
        "paths": paths,
        "security": [{"key": []}, {"keyInQuery": []}, {}],
        "components": {
            "schemas": SCHEMAS,
            "parameters": {
                name: PARAMETERS[name] | _FORM | {"schema": _SCHEMAS_OF_PARAMETERS.get(name, TEXT)}
                for name in ITEM_PARAMETERS
            },
            "securitySchemes": {
                "key": {"type": "http", "scheme": "bearer"},
                "keyInQuery": {"type": "apiKey", "in": "query", "name": "api_key"},
            },
        },
    }


def _get(model: str, *parameters: Schema) -> Schema:
    answers = {
        "200": {"description": "OK", "content": {MEDIA_TYPES.get(model, JSON): {"schema": ref(model)}}},
        "default": {"description": "Refused", "content": {JSON: {"schema": ref("OgcError")}}},
    }
    form = {"name": "f", "in": "query", "schema": one_of(["json"])}
    return {"get": {"parameters": [*parameters, form], "responses": answers}}
