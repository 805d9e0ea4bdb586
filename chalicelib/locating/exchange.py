"""The HTTP requests of one attempt to locate a device, under one deadline."""

from collections.abc import Mapping

from chalicelib import parsing
from chalicelib.errors import Invalid
from chalicelib.locating.answers import read_document, stated_error
from chalicelib.locating.fix import NoFix
from chalicelib.net.client import Answer, Client, Deadline, RequestFailed
from chalicelib.net.urls import NOT_PUBLIC, read_url
from chalicelib.values import Fields

TIMEOUT_S = 10
MAX_BYTES = 256 * 1024

_PASSING_CLIENT_ERRORS = {408, 409, 425, 429}


class Exchange:
    """Sends the requests of one attempt, which share a deadline."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._deadline = Deadline(TIMEOUT_S)

    def send(self, method: str, url: str, headers: Mapping[str, str], body: bytes | None = None) -> Answer:
        """Sends a request and returns its response, whatever the status. Raises NoFix if none comes."""
        try:
            read_url(url, "url")
            left_s = round(self._deadline.remaining_s(), 1)
            return self._client.request(method, url, headers, body, timeout_s=left_s, max_bytes=MAX_BYTES)
        except Invalid as error:
            raise NoFix(f"The URL {error.reason}", permanent=True) from None
        except TimeoutError:
            raise NoFix(f"No complete answer came within {TIMEOUT_S} s") from None
        except RequestFailed as error:
            raise NoFix(str(error), permanent=NOT_PUBLIC in str(error)) from None


def charset_of(answer: Answer) -> str | None:
    return parsing.charset_in(answer.headers.get("Content-Type", ""))


def document_of(answer: Answer) -> Fields:
    """The answer's parsed body. It is empty if the body cannot be read, as an error's often cannot."""
    try:
        return read_document(answer.body, charset_of(answer))
    except NoFix:
        return Fields({})


def is_passing(status: int) -> bool:
    """Whether the status is a temporary failure."""
    return status in _PASSING_CLIENT_ERRORS or (status >= 500 and status != 501)


def refusal(answer: Answer, party: str, *, permanent: bool) -> NoFix:
    """The failure that the body states, or else the status. A busy or broken server's is never permanent."""
    stated = stated_error(document_of(answer))
    if is_passing(answer.status):
        return NoFix(stated.reason if stated else f"{party} answered HTTP {answer.status}")
    return stated or NoFix(f"{party} answered HTTP {answer.status}", permanent=permanent)
