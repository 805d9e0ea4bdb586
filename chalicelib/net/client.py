"""HTTP requests to addresses that users choose.

The host is resolved once and the connection goes to an address that was checked, so a name cannot change its
answer in between. There is one connection a request: no pool, no proxy, no redirect and no retry.
"""

import http.client
import io
import socket
import ssl
import threading
import time
from collections.abc import Buffer, Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from ipaddress import ip_address

from urllib3 import BaseHTTPResponse, HTTPHeaderDict
from urllib3.connection import HTTPConnection
from urllib3.exceptions import DecodeError, HTTPError, ReadTimeoutError

from chalicelib import settings
from chalicelib.errors import Invalid, Unavailable
from chalicelib.net.urls import NOT_PUBLIC, Address, Target, is_permitted, read_networks, read_url

type Resolver = Callable[[str], Sequence[str]]  # a host's addresses, best first
type Connector = Callable[[tuple[str, int], float], socket.socket]  # (address, port), timeout in seconds

_CHUNK_BYTES = 64 * 1024
_HEADER_BYTES = 128 * 1024
_ADDRESSES_TRIED = 4
_DEFAULT_HEADERS = {"User-Agent": "Waypost", "Accept-Encoding": "gzip", "Connection": "close"}


class RequestFailed(Unavailable):
    """No usable answer came. The message says why, and holds no part of the URL but its host."""


@dataclass(frozen=True, slots=True)
class Answer:
    """An HTTP response with its whole body."""

    status: int
    headers: Mapping[str, str]  # names match in any case
    body: bytes


@dataclass(frozen=True, slots=True)
class StreamedAnswer:
    """An HTTP response whose body has still to be read."""

    status: int
    headers: Mapping[str, str]
    chunks: Iterator[bytes]  # decompressed; may raise RequestFailed


def system_resolver(host: str) -> list[str]:
    return [str(found[4][0]) for found in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)]


class Overrun(Exception):
    """The server sent more than its allowance."""


class Deadline:
    def __init__(self, timeout_s: float) -> None:
        self._end_s = time.monotonic() + timeout_s

    def remaining_s(self) -> float:
        """Raises TimeoutError when nothing remains."""
        remaining_s = self._end_s - time.monotonic()
        if remaining_s <= 0:
            raise TimeoutError
        return remaining_s


class Wire:
    """A socket wrapper with one deadline and one byte limit for a whole HTTP exchange.

    A socket's own timeout starts afresh with each byte, so a slow server would never meet it. Counting below
    HTTP also covers what a body's limit misses: endless headers, trailers and false chunk sizes. Whoever
    opened the real socket closes it.
    """

    def __init__(self, connected: socket.socket, deadline: Deadline, max_bytes: int) -> None:
        self._socket = connected
        self._deadline = deadline
        self._allowance = max_bytes

    def sendall(self, data: bytes) -> None:
        unsent = memoryview(data)
        while unsent:
            self._socket.settimeout(self._deadline.remaining_s())
            unsent = unsent[self._socket.send(unsent) :]

    def recv_into(self, buffer: Buffer) -> int:
        self._socket.settimeout(self._deadline.remaining_s())
        received = self._socket.recv_into(buffer)
        self._allowance -= received
        if self._allowance < 0:
            raise Overrun
        return received

    def makefile(self, mode: str) -> io.BufferedReader:
        return io.BufferedReader(_Incoming(self))

    def settimeout(self, timeout_s: float | None) -> None:
        """Does nothing, as the deadline takes the timeout's place."""

    def close(self) -> None:
        """Does nothing: `http.client` closes early after `Connection: close`, and goes on reading."""


class _Incoming(io.RawIOBase):
    def __init__(self, wire: Wire) -> None:
        self._wire = wire

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Buffer) -> int:
        return self._wire.recv_into(buffer)


class Client:
    """A thread-safe HTTP client for public addresses. `allowed` lists other CIDR ranges that it may reach."""

    def __init__(
        self,
        resolver: Resolver = system_resolver,
        allowed: Iterable[str] = (),
        *,
        connect: Connector = socket.create_connection,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._resolver = resolver
        self._allowed = read_networks(allowed)
        self._connect = connect
        self._tls = tls

    def request(
        self,
        method: str,
        url: str,
        headers: Mapping[str, str] | None = None,
        body: bytes | None = None,
        *,
        timeout_s: float,
        max_bytes: int,
    ) -> Answer:
        """Sends a request and returns its response, whatever the status.

        Raises RequestFailed if none comes.
        """
        with self.stream(method, url, headers, body, timeout_s=timeout_s, max_bytes=max_bytes) as answer:
            return Answer(answer.status, answer.headers, b"".join(answer.chunks))

    @contextmanager
    def stream(
        self,
        method: str,
        url: str,
        headers: Mapping[str, str] | None = None,
        body: bytes | None = None,
        *,
        timeout_s: float,
        max_bytes: int,
    ) -> Iterator[StreamedAnswer]:
        """As `request`, reading only what is asked for. `timeout_s` runs until the last chunk is read."""
        deadline = Deadline(timeout_s)
        with ExitStack() as opened:
            with _explained(timeout_s, max_bytes):
                target = read_url(url, "url")
                connected = opened.enter_context(self._open(target, deadline))
                if target.scheme == "https":
                    connected = opened.enter_context(self._secure(connected, target, deadline))
                connection = HTTPConnection(target.host, target.port)
                # Twice the body's limit leaves room for the framing of small chunks.
                connection.sock = Wire(connected, deadline, _HEADER_BYTES + 2 * max_bytes)
                response = opened.enter_context(closing(_ask(connection, method, target, headers, body)))
            yield StreamedAnswer(response.status, response.headers, _chunks(response, timeout_s, max_bytes))

    def _open(self, target: Target, deadline: Deadline) -> socket.socket:
        found = self._look_up(target.host, deadline) if target.address is None else [target.address]
        permitted = [address for address in found if is_permitted(address, self._allowed)][:_ADDRESSES_TRIED]
        if not permitted:
            raise RequestFailed(f"The URL {NOT_PUBLIC}")
        *earlier, last = permitted
        for tried, address in enumerate(earlier):
            share_s = deadline.remaining_s() / (len(permitted) - tried)
            try:
                return self._connect((str(address), target.port), share_s)
            except OSError:
                continue
        return self._connect((str(last), target.port), deadline.remaining_s())

    def _look_up(self, host: str, deadline: Deadline) -> list[Address]:
        found: Future[Sequence[str]] = Future()

        def resolve() -> None:
            try:
                found.set_result(self._resolver(host))
            except OSError:
                found.set_result([])
            except Exception as error:
                found.set_exception(error)

        # The system's resolver takes no timeout, so it gets a thread that can be left behind.
        threading.Thread(target=resolve, name="resolve", daemon=True).start()
        addresses = found.result(deadline.remaining_s())
        if not addresses:
            raise RequestFailed(f"The name {host} does not resolve")
        return [ip_address(address) for address in dict.fromkeys(addresses)]

    def _secure(self, connected: socket.socket, target: Target, deadline: Deadline) -> ssl.SSLSocket:
        context = self._tls or _system_tls()
        connected.settimeout(deadline.remaining_s())  # Python applies it to the handshake as a whole
        return context.wrap_socket(connected, server_hostname=target.host.removesuffix("."))


def default() -> Client:
    """A client that may also reach the networks that the settings allow."""
    return Client(allowed=settings.allowed_networks())


@cache
def _system_tls() -> ssl.SSLContext:
    return ssl.create_default_context()


def _ask(
    connection: HTTPConnection,
    method: str,
    target: Target,
    headers: Mapping[str, str] | None,
    body: bytes | None,
) -> BaseHTTPResponse:
    sent = HTTPHeaderDict({"Host": target.authority, **_DEFAULT_HEADERS})
    if target.authorization:
        sent["Authorization"] = target.authorization
    sent.update(headers or {})
    # A server may answer and hang up before it has read the body, and its answer still counts.
    with suppress(BrokenPipeError, ConnectionResetError):
        connection.request(method, target.path, body, sent, preload_content=False)
    return connection.getresponse()


def _chunks(response: BaseHTTPResponse, timeout_s: float, max_bytes: int) -> Iterator[bytes]:
    with _explained(timeout_s, max_bytes):
        if (response.length_remaining or 0) > max_bytes:
            raise Overrun
        total = 0
        # urllib3 decompresses no more than it is asked for, so a bomb never unfolds in memory.
        while chunk := response.read(_CHUNK_BYTES, decode_content=True):
            total += len(chunk)
            if total > max_bytes:
                raise Overrun
            yield chunk


@contextmanager
def _explained(timeout_s: float, max_bytes: int) -> Iterator[None]:
    """Turns failures into RequestFailed.

    The libraries' own messages can quote the request or the answer, so none is passed on.
    """
    try:
        yield
    except Invalid as error:
        raise RequestFailed(f"The URL {error.reason}") from None
    except Overrun:
        raise RequestFailed(f"The answer is larger than {max_bytes:,} bytes") from None
    except (TimeoutError, ReadTimeoutError):
        raise RequestFailed(f"No complete answer came within {timeout_s:g} s") from None
    except (OSError, HTTPError, http.client.HTTPException, ValueError) as error:
        raise RequestFailed(_reason(error)) from None


def _reason(error: Exception) -> str:
    match error:
        case ssl.SSLCertVerificationError():
            return f"The server's certificate is not trusted: {error.verify_message}"
        case ssl.SSLError():
            return "The TLS connection failed"
        case DecodeError():
            return "The answer cannot be decompressed"
        case http.client.RemoteDisconnected():
            return "The server closed the connection without answering"
        case OSError():
            return f"The connection failed: {error.strerror or 'no reason given'}"
        case ValueError() if not isinstance(error, HTTPError):
            return "The request has a method or header that HTTP cannot carry"
        case _:
            return "The answer is cut short or is not valid HTTP"
