"""The Chalice side of the API: takes every path and method from API Gateway and hands it to `dispatch`.

API Gateway answers undeclared paths and methods itself, with a 403 of its own wording, and allows only 300
resources. One greedy resource leaves 404, 405 and the APIs' many roots to us, under one rate limit.
"""

import gc
import gzip
import re
import threading
from typing import Any
from urllib.parse import unquote

import chalice
from chalice.app import Blueprint, Chalice, Response

from chalicelib import settings
from chalicelib.api.dispatch import dispatch
from chalicelib.api.http import Reply, Request

DEPLOYED_PATHS = ("/", "/{tail+}")

_METHODS = ["GET", "HEAD", "PUT", "POST", "PATCH", "DELETE", "OPTIONS"]
# One path per depth as well. A stage that is being upgraded still sends these, and `chalice local` lets a
# greedy variable match one segment only.
_VARIABLES = [*(f"s{depth}" for depth in range(1, 10)), "rest+"]
_LONGEST_PLAIN_BYTES = 4_400_000  # what fits in Lambda's 6 MB once base64 has added a third
_HOST = re.compile(r"([\w.-]+|\[[0-9a-fA-F:.]+\])(:\d{1,5})?", re.ASCII)
_BASE_PATH = re.compile(r"(/[\w$.+!*'()~-]+)*", re.ASCII)

blueprint = Blueprint(__name__)


class ChaliceApp(Chalice):
    """A Chalice app that passes bodies through as bytes and can serve from several threads."""

    def __init__(self, app_name: str) -> None:
        # Imports and routes make many objects and few cycles. Python's default is to look after every 700.
        gc.set_threshold(50_000)
        self._thread = threading.local()
        super().__init__(app_name, configure_logs=False)
        self.api.binary_types = ["*/*"]  # or API Gateway would decode UTF-16 and gzip as UTF-8

    @property
    def current_request(self) -> chalice.app.Request | None:
        return getattr(self._thread, "request", None)

    @current_request.setter
    def current_request(self, request: chalice.app.Request | None) -> None:
        self._thread.request = request

    def __call__(self, event: Any, context: Any) -> dict[str, Any]:
        # Chalice refuses a binary reply to a request with no Accept.
        headers = {"accept": "*/*"} | {k.lower(): v for k, v in (event.get("headers") or {}).items()}
        return super().__call__({**event, "headers": headers}, context)


def serve(**_variables: str) -> Response:
    """The one Chalice view, for every path and method."""
    incoming = blueprint.current_request
    request = _read(incoming)
    reply = _fitted(dispatch(request, incoming.context.get("requestId")), request)
    return Response(b"" if incoming.method == "HEAD" else reply.body, dict(reply.headers), reply.status)


for _depth in range(len(_VARIABLES) + 1):
    _path = "/" + "/".join(f"{{{name}}}" for name in _VARIABLES[:_depth])
    blueprint.route(_path, methods=_METHODS, content_types=["*/*"], name=f"depth_{_depth}")(serve)
blueprint.route(DEPLOYED_PATHS[-1], methods=_METHODS, content_types=["*/*"], name="any_depth")(serve)


def _fitted(reply: Reply, request: Request) -> Reply:
    """The reply, gzipped if it is too long for Lambda.

    On Lambda that is done even if the client did not ask.
    """
    may_pack = "gzip" in request.headers.get("accept-encoding", "") or settings.on_lambda()
    if len(reply.body) <= _LONGEST_PLAIN_BYTES or not may_pack:
        return reply
    packed = Reply(reply.status, gzip.compress(reply.body, 1), {**reply.headers, "Content-Encoding": "gzip"})
    return packed.varying("Accept-Encoding")


def _read(incoming: chalice.app.Request) -> Request:
    variables = incoming.uri_params or {}
    segments = [
        part
        for name in (*_VARIABLES, "tail")
        for part in variables.get(name.rstrip("+"), "").split("/")
        if part
    ]
    query, body = incoming.query_params, incoming.raw_body
    return Request(
        method=incoming.method,
        base_url=settings.public_url() or _base_url(incoming, len(segments)),
        segments=tuple(map(unquote, segments)),
        query={name: query.getlist(name) for name in query} if query else {},
        headers=dict(incoming.headers),
        raw_body=body.encode() if isinstance(body, str) else body,
    )


def _base_url(incoming: chalice.app.Request, depth: int) -> str:
    """What precedes our own path in the client's URL: a stage, a custom domain's base path, or nothing."""
    host = incoming.headers.get("host") or incoming.context.get("domainName") or ""
    scheme = "https" if incoming.headers.get("x-forwarded-proto") == "https" else "http"
    parts = [part for part in incoming.context.get("path", "").split("/") if part]
    base_path = "".join(f"/{part}" for part in parts[: max(0, len(parts) - depth)])
    return "".join(
        [
            f"{scheme}://",
            host if _HOST.fullmatch(host) else "localhost",
            base_path if _BASE_PATH.fullmatch(base_path) else "",
        ]
    )
