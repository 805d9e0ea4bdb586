"""API Gateway's part: an HTTP request becomes a REST proxy event, and the app's answer a response."""

import base64
import json
import logging
import time
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from email.message import Message
from typing import Any
from urllib.parse import parse_qs

from chalice.app import Chalice

from chalicelib.local.context import LambdaContext
from chalicelib.local.isolation import ACCOUNT_ID

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 10 * 1024 * 1024

_LAMBDA_PAYLOAD_BYTES = 6 * 1024 * 1024
# These concern the connection to the gateway, and go no further.
_HOP_BY_HOP = {"connection", "expect", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"}
_SET_BY_GATEWAY = ("X-Amzn-Trace-Id", "X-Forwarded-For", "X-Forwarded-Port", "X-Forwarded-Proto")

type Headers = Mapping[str, str] | Iterable[tuple[str, str]]


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    headers: Message  # looked up in any case; a missing one is None
    body: bytes


def refusal(status: int, message: str) -> Response:
    """An answer from the gateway itself, in its own format."""
    headers = Message()
    headers["Content-Type"] = "application/json"
    return Response(status, headers, json.dumps({"message": message}).encode())


TOO_LARGE = refusal(413, "Request Too Long: the body is over 10 MB")


class Gateway:
    """Calls a Chalice app as API Gateway would."""

    def __init__(self, app: Chalice, paths: Iterable[str] | None = None) -> None:
        """Takes the `paths` of the app's routes that the gateway has. By default it has them all."""
        self._app = app
        self._resources = sorted(paths or app.routes, key=_specificity)

    def request(
        self, method: str, target: str, headers: Headers = (), body: bytes = b"", client_ip: str = "127.0.0.1"
    ) -> Response:
        """Sends one request. `target` is the path and query as on the request line, percent-encoded."""
        if len(body) > MAX_BODY_BYTES:
            return TOO_LARGE
        path, _, query = target.partition("?")
        resource, parameters = self._match(path)
        if resource is None or method not in self._app.routes[resource]:
            # Misleading, but it is what API Gateway says of a path or method that it does not know.
            return refusal(403, "Missing Authentication Token")
        header_values = _header_values(headers, client_ip)
        query_values = parse_qs(query, keep_blank_values=True)
        context = _request_context(method, path, resource, header_values, client_ip)
        event = {
            "resource": resource,
            "path": path,
            "httpMethod": method,
            "headers": _last_values(header_values),
            "multiValueHeaders": header_values,
            "queryStringParameters": _last_values(query_values) or None,
            "multiValueQueryStringParameters": query_values or None,
            "pathParameters": parameters or None,
            "stageVariables": None,
            "requestContext": context,
            "body": base64.b64encode(body).decode() if body else None,
            "isBase64Encoded": bool(body),
        }
        try:
            response = _response(self._app(event, LambdaContext("api")))
        except Exception:
            log.exception("The API function failed on %s %s", method, path)
            return refusal(502, "Internal server error")
        response.headers["x-amzn-RequestId"] = context["requestId"]
        if response.status < 400 and max(len(body), len(response.body)) * 4 / 3 > _LAMBDA_PAYLOAD_BYTES:
            log.warning("%s %s would fail on AWS: in base64, a body is over Lambda's 6 MB", method, path)
        return response

    def _match(self, path: str) -> tuple[str | None, dict[str, str]]:
        segments = _segments(path)
        for resource in self._resources:
            if (parameters := _parameters(_segments(resource), segments)) is not None:
                return resource, parameters
        return None, {}


def _segments(path: str) -> list[str]:
    return [segment for segment in path.split("/") if segment]


def _specificity(resource: str) -> list[int]:
    """A sort key by which a literal segment beats a variable, which beats a greedy variable."""
    return [part.startswith("{") + part.endswith("+}") for part in _segments(resource)]


def _parameters(pattern: list[str], segments: list[str]) -> dict[str, str] | None:
    parameters: dict[str, str] = {}
    for position, (part, segment) in enumerate(zip(pattern, segments, strict=False)):
        if part.endswith("+}"):
            return parameters | {part[1:-2]: "/".join(segments[position:])}
        if part.startswith("{"):
            parameters[part[1:-1]] = segment
        elif part != segment:
            return None
    return parameters if len(pattern) == len(segments) else None


def _header_values(headers: Headers, client_ip: str) -> dict[str, list[str]]:
    spellings = {name.lower(): name for name in ("Host", "User-Agent", *_SET_BY_GATEWAY)}
    values: dict[str, list[str]] = {}
    for name, value in headers.items() if isinstance(headers, Mapping) else headers:
        if name.lower() not in _HOP_BY_HOP:
            values.setdefault(spellings.setdefault(name.lower(), name), []).append(value.strip(" \t"))
    values.setdefault("Host", ["localhost"])
    values["X-Forwarded-For"] = [", ".join([*values.get("X-Forwarded-For", []), client_ip])]
    values["X-Forwarded-Proto"] = ["http"]
    port = values["Host"][-1].rpartition(":")[2]
    values["X-Forwarded-Port"] = [port if port.isdecimal() else "80"]
    values.setdefault("X-Amzn-Trace-Id", [f"Root=1-{int(time.time()):08x}-{uuid.uuid4().hex[:24]}"])
    return values


def _last_values(values: dict[str, list[str]]) -> dict[str, str]:
    return {name: repeats[-1] for name, repeats in values.items()}


def _request_context(
    method: str, path: str, resource: str, headers: dict[str, list[str]], client_ip: str
) -> dict[str, Any]:
    now = time.time()
    return {
        "accountId": ACCOUNT_ID,
        "apiId": "local",
        "resourceId": "local",
        "stage": "local",
        "domainName": headers["Host"][-1],
        "protocol": "HTTP/1.1",
        "httpMethod": method,
        # As behind a custom domain, the stage is no part of the path.
        "path": path,
        "resourcePath": resource,
        "requestId": str(uuid.uuid4()),
        "requestTime": time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(now)),
        "requestTimeEpoch": int(now * 1000),
        "identity": {"sourceIp": client_ip, "userAgent": headers.get("User-Agent", [None])[-1]},
    }


def _response(result: dict[str, Any]) -> Response:
    headers = Message()
    single = [(name, [value]) for name, value in (result.get("headers") or {}).items()]
    for name, values in [*single, *(result.get("multiValueHeaders") or {}).items()]:
        for value in map(str, values):
            if "\r" in value or "\n" in value:
                raise ValueError(f"The response header {name} holds a line break")
            headers[name] = value
    text = result.get("body") or ""
    body = base64.b64decode(text) if result.get("isBase64Encoded") else text.encode()
    if body and "Content-Type" not in headers:
        headers["Content-Type"] = "application/json"
    return Response(int(result["statusCode"]), headers, body)
