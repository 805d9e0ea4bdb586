"""The four APIs: TMF675 and TMF674, each in two releases."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from chalicelib.access.scopes import ADMIN, PLACES_WRITE
from chalicelib.api.http import Reply, Request
from chalicelib.api.routing import Api, Contract, Handler, Operation
from chalicelib.api.tmf import handlers, hub_handlers, lists
from chalicelib.api.tmf.dialect import LOCATION_API, SITE_API, Dialect, Release
from chalicelib.api.tmf.resources import BY_NAME, LOCATING, LOCATION, RELATION, SITE, Resource

_WRITES: list[tuple[str, Resource, Callable[..., Reply], str]] = [
    ("POST", LOCATION, handlers.create_location, PLACES_WRITE),
    ("PATCH", LOCATION, handlers.patch_location, PLACES_WRITE),
    ("DELETE", LOCATION, handlers.delete_location, PLACES_WRITE),
    ("POST", RELATION, handlers.relate, RELATION.read_scope),
    ("POST", LOCATING, handlers.locate, LOCATING.read_scope),
    ("POST", SITE, handlers.create_site, PLACES_WRITE),
    ("PUT", SITE, handlers.replace_site, PLACES_WRITE),
    ("PATCH", SITE, handlers.patch_site, PLACES_WRITE),
    ("DELETE", SITE, handlers.delete_site, ADMIN),
]


def _operations_on(resource: Resource) -> Iterator[Operation]:
    every, one, model = f"/{resource.name}", f"/{resource.name}/{{id}}", resource.title
    filters = " ".join(name for name in ("name", "status") if name in resource.terms)
    filters += " bbox lat lon radius" * resource.shelf.is_spatial + " placed openAt reach reachVehicle" * (
        resource is SITE
    )
    listing = Contract(gives=f"{model}[]", parameters=f"{filters} fields sort offset limit cursor")
    reading, scopes = Contract(gives=model, parameters="fields"), (resource.read_scope,)
    yield Operation("GET", every, partial(lists.list_all, resource), scopes, listing, f"Find {model}s.")
    yield Operation("GET", one, partial(handlers.read_one, resource), scopes, reading, f"Read a {model}.")
    contracts = {
        "POST": Contract(takes=model, gives=model, parameters="fields"),
        "PUT": Contract(takes=model, gives=model, parameters="fields If-Match"),
        "PATCH": Contract(takes="Patch", gives=model, parameters="fields If-Match"),
        "DELETE": Contract(parameters="If-Match"),
    }
    for method, written, handler, scope in _WRITES:
        if written is resource:
            path = every if method == "POST" else one
            yield Operation(method, path, handler, (scope,), contracts[method], handler.__doc__)


def _build(name: str, release: Release) -> Api:
    def in_dialect(handler: Handler) -> Handler:
        def handle(request: Request, **variables: str) -> Reply:
            return handler(request, Dialect(name, release, request.base_url, request.root_url), **variables)

        return handle

    resources = [resource for resource in BY_NAME.values() if resource.api == name]
    api = Api(release.write_error, tuple(dict.fromkeys(resource.read_scope for resource in resources)))
    api.operations += [operation for resource in resources for operation in _operations_on(resource)]
    api.post("/hub", takes="Hub", gives="Hub")(hub_handlers.create_hub)
    api.get("/hub", gives="Hub[]", parameters="keyId offset limit cursor")(hub_handlers.list_hubs)
    api.get("/hub/{id}", gives="Hub")(hub_handlers.read_hub)
    api.delete("/hub/{id}")(hub_handlers.delete_hub)
    api.operations = [replace(each, handler=in_dialect(each.handler)) for each in api.operations]
    return api


locations_r17, locations_v4 = (_build(LOCATION_API, release) for release in Release)
sites_r17, sites_v4 = (_build(SITE_API, release) for release in Release)
