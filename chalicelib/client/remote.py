"""Calling a running Waypost from the command line."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import click

from chalicelib.errors import Invalid, NotPermitted, Unavailable, WaypostError

LOCAL_URL = "http://127.0.0.1:8000"

_ATTEMPTS = 5
_LONGEST_WAIT_S = 60


def options[F: Callable[..., Any]](command: F) -> F:
    """Adds the options `--url` and `--key` to a command."""
    url = click.option(
        "--url", metavar="URL", default=LOCAL_URL, envvar="WAYPOST_URL", show_default=True, show_envvar=True,
        help="The service's address.",
    )  # fmt: skip
    key = click.option(
        "--key", metavar="KEY", envvar="WAYPOST_KEY", show_envvar=True,
        help="A key, if the service asks for one.",
    )  # fmt: skip
    return url(key(command))


class Answer(NamedTuple):
    """A response of the service, with its parsed JSON."""

    status: int
    headers: Mapping[str, str]
    json: Any

    @property
    def reason(self) -> str:
        """The cause that an error body names, in OMA's wording or TM Forum's."""
        match self.json:
            case {"reason": str(text)} | {"message": str(text)}:
                return text
            case {"requestError": {"serviceException": {"text": str(text)}}}:
                return text
            case {"requestError": {"policyException": {"text": str(text)}}}:
                return text
        return f"The service answered {self.status}"

    def checked(self) -> "Answer":
        """The answer itself if it is a success. Otherwise raises WaypostError with its reason."""
        if self.status >= 300:
            raise WaypostError(self.reason)
        return self


def _root_url(given: str) -> str:
    given = given.strip()
    url = (given if "://" in given else f"http://{given}").rstrip("/")
    try:
        parts = urlsplit(url)
        is_usable = parts.scheme in ("http", "https") and parts.port != 0
    except ValueError:
        is_usable = False
    # A port alone would be read as a host: the resolver takes any number for an IPv4 address.
    if not is_usable or not parts.hostname or parts.hostname.isdecimal():
        raise Invalid("--url", f"{given!r} is not an http or https address such as {LOCAL_URL}")
    return url


class Remote:
    """A thread-safe client of a running Waypost. It retries a request that was refused as busy."""

    def __init__(self, url: str, key: str | None) -> None:
        import urllib3

        self.url = _root_url(url)
        if key and not (key.isascii() and key.strip().isprintable()):
            raise Invalid("--key", "has characters that no key has")
        self._headers = {"Accept": "application/json", "Accept-Encoding": "gzip"}
        self._headers |= {"Authorization": f"Bearer {key.strip()}"} if key else {}
        self._pool = urllib3.PoolManager(maxsize=16, retries=False, timeout=urllib3.Timeout(None, 10, 60))

    def send(
        self, method: str, path: str, body: object = None, headers: Mapping[str, str] | None = None
    ) -> Answer:
        """Sends a request. Raises only for what would fail any request: no connection, key or scope."""
        for attempt in range(1, _ATTEMPTS + 1):
            answer = self._once(method, path, body, headers or {})
            if answer.status not in (429, 503):
                break
            if attempt == _ATTEMPTS:
                raise Unavailable(answer.reason)
            asked = answer.headers.get("Retry-After", "")
            time.sleep(min(_LONGEST_WAIT_S, int(asked) if asked.isdecimal() else 2**attempt))
        if answer.status in (401, 403):
            raise NotPermitted(self._refusal(answer))
        return answer

    def _refusal(self, answer: Answer) -> str:
        if "Authorization" not in self._headers:
            return f"{answer.reason}. Give a key with --key or WAYPOST_KEY"
        if answer.status == 401:
            return f"{answer.reason}. Check the key in --key or WAYPOST_KEY"
        if "needs the scope" in answer.reason:
            return f"{answer.reason}. The key that was given lacks it"
        return answer.reason

    def page(self, path: str) -> Answer:
        """Gets one page of a list. Raises Invalid if the answer does not look like Waypost's."""
        answer = self.send("GET", path)
        if answer.status >= 500:
            raise Unavailable(answer.reason)
        if answer.status != 400 and not isinstance(answer.json, list):
            raise Invalid("--url", f"{self.url} is not the root of a Waypost service")
        return answer.checked()

    def listed(self, path: str) -> Iterator[Any]:
        """Every member of a list.

        It follows `next` links by their query alone, so the key goes to no other address.
        """
        while True:
            yield from (answer := self.page(path)).json
            links = answer.headers.get("Link", "").split("<")
            if (following := next((link for link in links if 'rel="next"' in link), None)) is None:
                return
            path = f"{path.partition('?')[0]}?{urlsplit(following.partition('>')[0]).query}"

    def _once(self, method: str, path: str, body: object, headers: Mapping[str, str]) -> Answer:
        from urllib3.exceptions import HTTPError, SSLError

        content = None if body is None else json.dumps(body).encode()
        sent = {**self._headers, **({"Content-Type": "application/json"} if content else {}), **headers}
        try:
            response = self._pool.request(method, self.url + path, body=content, headers=sent)
        except SSLError as error:
            reason = f"no secure connection to {self.url} ({error}). `waypost serve` speaks plain http"
            raise Invalid("--url", reason) from error
        except HTTPError as error:
            reason = getattr(error.__cause__, "strerror", None) or type(error).__name__
            raise Unavailable(f"No answer from {self.url} ({reason}). Is the service running?") from error
        try:
            return Answer(response.status, response.headers, json.loads(response.data or b"null"))
        except ValueError:
            if response.status in (429, 503):
                return Answer(response.status, response.headers, None)
            raise Invalid(
                "--url", f"{self.url} answered {response.status}, and not as Waypost does"
            ) from None
