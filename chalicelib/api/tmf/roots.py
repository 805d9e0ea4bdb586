"""The APIs: TMF675 and TMF674, each in two releases, and TMF673 v4."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from chalicelib.access.scopes import ADMIN, PLACES_READ, PLACES_WRITE
from chalicelib.api.http import Reply, Request
from chalicelib.api.routing import Api, Contract, Handler, Operation
from chalicelib.api.tmf import address_handlers, handlers, hub_handlers, lists
from chalicelib.api.tmf.errors import write_error
from chalicelib.documents.tmf.dialect import ADDRESS_API, LOCATION_API, SITE_API, Dialect, Release
from chalicelib.documents.tmf.resources import (
    BY_NAME,
    LOCATING,
    LOCATION,
    RELATION,
    SITE,
    VALIDATION,
    Resource,
)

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
    ("POST", VALIDATION, handlers.validate, VALIDATION.read_scope),
    ("PATCH", VALIDATION, handlers.patch_validation, PLACES_WRITE),
]
_ADDRESS = "/geographicAddress/{geographic_address_id}"
_ADDRESS_READS: list[tuple[str, Callable[..., Reply], str, str]] = [
    (
        "/geographicAddress",
        address_handlers.list_addresses,
        "GeographicAddress[]",
        "streetName streetNr postcode city bbox lat lon radius fields sort offset limit cursor",
    ),
    (_ADDRESS, address_handlers.read_address, "GeographicAddress", "fields"),
    (
        f"{_ADDRESS}/geographicSubAddress",
        address_handlers.list_sub_addresses,
        "GeographicSubAddress[]",
        "name fields sort offset limit",
    ),
    (
        f"{_ADDRESS}/geographicSubAddress/{{id}}",
        address_handlers.read_sub_address,
        "GeographicSubAddress",
        "fields",
    ),
]


def _operations_on(resource: Resource) -> Iterator[Operation]:
    every, one, model = f"/{resource.name}", f"/{resource.name}/{{id}}", resource.title
    filters = " ".join(name for name in ("name", "status") if name in resource.terms)
    filters += (
        " bbox lat lon radius" * resource.repository.is_spatial
        + " placed openAt reach reachVehicle" * (resource is SITE)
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
    scopes = tuple(dict.fromkeys(resource.read_scope for resource in resources))
    api = Api(partial(write_error, release=release), scopes)
    for path, read, model, parameters in _ADDRESS_READS if name == ADDRESS_API else ():
        contract = Contract(gives=model, parameters=parameters)
        api.operations.append(Operation("GET", path, read, (PLACES_READ,), contract, read.__doc__))
    api.operations += [operation for resource in resources for operation in _operations_on(resource)]
    api.post("/hub", takes="Hub", gives="Hub")(hub_handlers.create_hub)
    api.get("/hub", gives="Hub[]", parameters="keyId offset limit cursor")(hub_handlers.list_hubs)
    api.get("/hub/{id}", gives="Hub")(hub_handlers.read_hub)
    api.delete("/hub/{id}")(hub_handlers.delete_hub)
    api.operations = [replace(each, handler=in_dialect(each.handler)) for each in api.operations]
    return api


locations_r17, locations_v4 = (_build(LOCATION_API, release) for release in Release)
sites_r17, sites_v4 = (_build(SITE_API, release) for release in Release)
addresses_v4 = _build(ADDRESS_API, Release.V4)
