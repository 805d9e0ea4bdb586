"""Passes a request to the handler of the API whose root it starts with, and adds logging and CORS."""

import time
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

from chalicelib import settings
from chalicelib.access import callers, keys, quotas
from chalicelib.api import statuses
from chalicelib.api.http import Reply, Request
from chalicelib.api.routing import Api, Operation
from chalicelib.observability import correlation_id, logger, note_key, unit_of_work

_KEY_PARAMETERS = ("access_token", "api_key")
_PREFLIGHT = {
    "Access-Control-Allow-Methods": "GET, HEAD, PUT, POST, PATCH, DELETE",
    "Access-Control-Allow-Headers": (
        "Accept, Authorization, Content-Encoding, Content-Type, If-Match, If-None-Match, Prefer, "
        "X-Correlation-Id"
    ),
    "Access-Control-Max-Age": "7200",
}
_EXPOSED = (
    "Allow, ETag, Link, Location, Preference-Applied, Retry-After, Waypost-Warning, Webhook-Secret, "
    "WWW-Authenticate, X-Correlation-Id, X-Result-Count, X-Total-Count"
)


class Mount(NamedTuple):
    """An API's root path, and the module that holds it."""

    root: tuple[str, ...]
    module: str
    name: str = "api"
    title: str = ""  # for the API reference, on the root that it is to show

    @property
    def api(self) -> Api:
        """The API, imported on first use so that a cold function loads only what its request needs."""
        api: Api = getattr(import_module(f"chalicelib.api.{self.module}"), self.name)
        return api


# The first that matches is taken.
MOUNTS = (
    Mount(("1", "dynnav"), "dynnav.resources", title="DynNav"),
    Mount(("v1", "dynnav"), "dynnav.resources"),
    Mount(("traffic", "v1"), "traffic", title="Traffic"),
    Mount(("routing",), "directions.resources", title="Routing"),
    Mount(("maps", "v1"), "maps", title="Map"),
    Mount(("geographicLocationManagement", "v1"), "tmf.roots", "locations_r17", title="Locations R17.5"),
    Mount(("geographicLocationManagement",), "tmf.roots", "locations_r17"),
    Mount(("location",), "tmf.roots", "locations_r17"),
    Mount(("tmf-api", "geographicLocation", "v1"), "tmf.roots", "locations_r17"),
    Mount(("tmf-api", "geographicLocation", "v4"), "tmf.roots", "locations_v4", title="Locations v4"),
    Mount(("geographicSiteManagement", "v1"), "tmf.roots", "sites_r17", title="Sites R17.5"),
    Mount(("tmf-api", "geographicSiteManagement", "v4"), "tmf.roots", "sites_v4", title="Sites v4"),
    Mount(("tmf-api", "geographicAddressManagement", "v4"), "tmf.roots", "addresses_v4", title="Addresses"),
    Mount(("geographicAddressManagement", "v1"), "tmf.roots", "addresses_v4"),
    Mount(("geographicAddressManagement", "v4"), "tmf.roots", "addresses_v4"),
    Mount(("things", "v1"), "things", title="Things"),
    Mount(("ogc",), "ogc.resources", title="Layers"),
    Mount(("admin", "v1"), "admin", title="Admin"),
    Mount((), "health", title="Service"),
)


def dispatch(request: Request, request_id: str | None) -> Reply:
    """Answers one request, and logs it."""
    with unit_of_work(request.headers.get("x-correlation-id") or request_id):
        started_s = time.perf_counter()
        reply = with_cors_headers(request, cors_preflight(request) or _answer(request))
        logger.info(
            "Request",
            method=request.method,
            path=keys.without_keys("/" + "/".join(request.segments))[:500],
            status=reply.status,
            duration_ms=round((time.perf_counter() - started_s) * 1000),
        )
        return reply.with_headers({"X-Correlation-Id": correlation_id(), "X-Content-Type-Options": "nosniff"})


def _answer(request: Request) -> Reply:
    mount = next(mount for mount in MOUNTS if request.segments[: len(mount.root)] == mount.root)
    api, request = mount.api, replace(request, root_depth=len(mount.root))
    # Taken out at once, so that no link or message can repeat them.
    in_query = [value.strip() for name in _KEY_PARAMETERS for value in request.query.get(name, ())]
    request = replace(request, query={n: v for n, v in request.query.items() if n not in _KEY_PARAMETERS})
    try:
        if api.scopes:  # so that a stranger is told nothing but to bring a key
            caller = callers.identify(request.headers.get("authorization", ""), max(in_query, default=None))
            request = replace(request, caller=caller)
            note_key(request.caller.key_id)
        operation, variables = api.resolve(request.method, request.segments[len(mount.root) :])
        return _run(request, operation, variables)
    except Exception as error:
        status, shown, headers = statuses.explain(error)
        return api.write_error(request, status, shown).with_headers(headers)


def _run(request: Request, operation: Operation, variables: Mapping[str, str]) -> Reply:
    if operation.scopes:
        request.caller.require(*(scope.format_map(variables) for scope in operation.scopes))
    if "app_id" not in variables or operation.method not in ("POST", "PUT"):
        return operation.handler(request, **variables)
    refund = quotas.spend(variables["app_id"], request.caller)
    try:
        return operation.handler(request, **variables)
    except Exception:
        refund()
        raise


def cors_preflight(request: Request) -> Reply | None:
    """The reply to an allowed origin's preflight request, which carries no key.

    None for any other request.
    """
    asks = request.method == "OPTIONS" and "access-control-request-method" in request.headers
    return Reply(204, headers=_PREFLIGHT) if asks and _allowed_origin(request) else None


def with_cors_headers(request: Request, reply: Reply) -> Reply:
    """Lets an allowed origin read the reply.

    Keys travel in a header or the query, so cookies are not allowed.
    """
    if not settings.cors_origins():
        return reply
    reply = reply.varying("Origin")
    if origin := _allowed_origin(request):
        return reply.with_headers(
            {"Access-Control-Allow-Origin": origin, "Access-Control-Expose-Headers": _EXPOSED}
        )
    return reply


def _allowed_origin(request: Request) -> str | None:
    origin = request.headers.get("origin", "").strip().lower()
    return next((each for each in settings.cors_origins() if origin and each in (origin, "*")), None)
