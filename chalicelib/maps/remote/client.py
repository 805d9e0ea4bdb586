"""The client for Valhalla's HTTP API. The operator chose its address, so a private one is allowed."""

import json
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote

import urllib3

from chalicelib.errors import Unavailable
from chalicelib.maps.engine import Json, Refused

_CONNECT_S = 2.0
_ANSWER_S = 10.0
_CONNECTIONS_KEPT = 16
# One upload can make hundreds of calls, which must not each wait out a silent service.
_BACK_OFF_S = 3.0


class ValhallaClient:
    """Calls one Valhalla service. Thread-safe. Errors never quote the URL, which may hold a secret."""

    def __init__(
        self, url: str, *, timeout_s: float = _ANSWER_S, clock: Callable[[], float] = time.monotonic
    ) -> None:
        try:
            self._url = urllib3.util.parse_url(url)
        except urllib3.exceptions.LocationParseError:
            self._url = urllib3.util.Url()
        if self._url.scheme not in ("http", "https") or not self._url.host:
            raise Unavailable("WAYPOST_VALHALLA_URL must be an http or https URL")
        self._http = urllib3.PoolManager(
            headers=urllib3.make_headers(accept_encoding=True, basic_auth=unquote(self._url.auth or "")),
            timeout=urllib3.Timeout(connect=min(_CONNECT_S, timeout_s), read=timeout_s),
            retries=False,
            maxsize=_CONNECTIONS_KEPT,
        )
        self._clock = clock
        self._backing_off_until_s = 0.0

    def ask(self, action: str, request: Json) -> Any:
        """The service's answer. Raises Refused if it cannot meet the request, or else Unavailable."""
        response = self._post(action, request)
        try:
            answer = json.loads(response.data)
        except ValueError:
            answer = None
        if response.status == HTTPStatus.OK and isinstance(answer, dict | list):
            return answer
        match response.status, answer:
            case HTTPStatus.BAD_REQUEST, {"error_code": int(code), "error": str(message)}:
                raise Refused(code, message)
            case HTTPStatus.OK, _:
                raise Unavailable(f"the routing service's answer to /{action} is not JSON")
        advice = "; its `loki.actions` must list that" if response.status == HTTPStatus.NOT_FOUND else ""
        raise Unavailable(f"the routing service answered {response.status} to /{action}{advice}")

    def _post(self, action: str, request: Json) -> urllib3.BaseHTTPResponse:
        if self._clock() < self._backing_off_until_s:
            raise Unavailable("the routing service did not answer in time")
        url = self._url._replace(auth=None, path=f"{(self._url.path or '').rstrip('/')}/{action}").url
        try:
            try:
                return self._http.request("POST", url, json=request)
            except urllib3.exceptions.ProtocolError:  # a kept connection may die while a function is frozen
                return self._http.request("POST", url, json=request)
        except urllib3.exceptions.NewConnectionError as error:  # which urllib3 counts among its time-outs
            raise Unavailable("the routing service cannot be reached") from error
        except urllib3.exceptions.TimeoutError as error:
            self._backing_off_until_s = self._clock() + _BACK_OFF_S
            raise Unavailable("the routing service did not answer in time") from error
        except urllib3.exceptions.HTTPError as error:
            raise Unavailable(f"the routing service failed: {type(error).__name__}") from error
