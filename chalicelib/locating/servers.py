"""Polling the location server behind a DynNav `deviceLocationURI`."""

from typing import NamedTuple
from urllib.parse import urljoin, urlsplit

from chalicelib.locating.answers import held_error_code, read_fix
from chalicelib.locating.exchange import Exchange, charset_of, document_of, is_passing, refusal
from chalicelib.locating.fix import Fix, NoFix
from chalicelib.locating.pidf import REQUEST_ERRORS
from chalicelib.net.client import Answer, Client


class _Question(NamedTuple):
    method: str
    headers: dict[str, str]
    body: bytes | None = None


_FORMATS = "application/pidf+xml, application/held+xml, application/geo+json, application/json"
_PLAIN = _Question("GET", {"Accept": f"{_FORMATS}, application/xml, */*;q=0.1", "Cache-Control": "no-cache"})
_HELD = _Question(
    "POST",
    {"Accept": "application/held+xml", "Content-Type": "application/held+xml;charset=utf-8"},
    b'<?xml version="1.0" encoding="UTF-8"?>'
    b'<locationRequest xmlns="urn:ietf:params:xml:ns:geopriv:held" responseTime="5000">'
    b'<locationType exact="true">geodetic</locationType>'
    b"</locationRequest>",
)
# The URI stands for the device, as a three-legged token would, so the request names none.
_CAMARA = _Question(
    "POST", {"Accept": "application/json", "Content-Type": "application/json"}, b'{"maxAge": 60}'
)

_WRONG_QUESTION = {400, 405, 406, 415, 501}
_REDIRECTS = {301, 302, 303, 307, 308}
_MOST_REDIRECTS = 3


def poll(uri: str, client: Client) -> Fix:
    """Asks the server for a fix by GET, or by POST if it wants that. Every failure raises NoFix."""
    exchange = Exchange(client)
    uri, answer = _get(uri.strip(), exchange)
    for question in _posts_to_try(uri, answer):
        answer = exchange.send(question.method, uri, question.headers, question.body)
        if not _is_misunderstood(answer):
            break
    if 200 <= answer.status < 300:
        return read_fix(answer.body, charset_of(answer))
    # A simple server answers 404 until its device first reports.
    raise refusal(answer, "The location server", permanent=answer.status != 404)


def _get(uri: str, exchange: Exchange) -> tuple[str, Answer]:
    """Follows redirects, and returns the URI that answered with its answer. The client checks each hop."""
    for _ in range(_MOST_REDIRECTS + 1):
        answer = exchange.send(_PLAIN.method, uri, _PLAIN.headers)
        if answer.status not in _REDIRECTS or "Location" not in answer.headers:
            return uri, answer
        try:
            following = urljoin(uri, answer.headers["Location"])
            schemes = urlsplit(uri).scheme, urlsplit(following).scheme
        except ValueError:
            raise NoFix("The location server redirects to a malformed URL") from None
        if schemes == ("https", "http"):
            raise NoFix("The location server redirects from HTTPS to HTTP", permanent=True)
        uri = following
    raise NoFix(f"The location server redirects more than {_MOST_REDIRECTS} times")


def _posts_to_try(uri: str, answer: Answer) -> tuple[_Question, ...]:
    allowed = answer.headers.get("Allow", "").upper()
    if allowed and "POST" not in allowed:
        return ()
    is_retrieve = urlsplit(uri).path.rstrip("/").endswith("/retrieve")
    # Gateways answer a method that they have no route for with 403 or 404.
    is_unrouted = answer.status in (403, 404) and (is_retrieve or bool(allowed))
    if not (is_unrouted or _is_misunderstood(answer)):
        return ()
    speaks_json = "json" in answer.headers.get("Accept-Post", answer.headers.get("Content-Type", "")).lower()
    return (_CAMARA, _HELD) if is_retrieve or speaks_json else (_HELD, _CAMARA)


def _is_misunderstood(answer: Answer) -> bool:
    if is_passing(answer.status):
        return False
    document = document_of(answer)
    if document.has("requestError"):  # OMA's servers take only GET, so their complaint is the real one
        return False
    return answer.status in _WRONG_QUESTION or held_error_code(document) in REQUEST_ERRORS
