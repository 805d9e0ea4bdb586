"""A threaded HTTP/1.1 server in front of the gateway."""

import re
import socket
import string
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from email.errors import FirstHeaderLineIsContinuationDefect, MissingHeaderBodySeparatorDefect
from email.message import Message
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from io import BufferedIOBase
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import quote

from chalicelib.local import cross_site
from chalicelib.local.gateway import MAX_BODY_BYTES, TOO_LARGE, Gateway, Response, refusal

_CHUNK_SIZE_LINE = re.compile(rb"([0-9A-Fa-f]{1,16})[ \t]*(;[^\r\n]*)?\r\n")
_MAX_LINE_BYTES = 8192
_MAX_TRAILERS = 100

_IDLE_TIMEOUT_S = 120
_LINGER_S = 2.0
_STOP_POLL_S = 0.2
_OWN_HEADERS = {"connection", "content-length", "date", "transfer-encoding"}


class Malformed(Exception):
    """The request is not valid HTTP/1.1."""

    pass


class BodyTooLarge(Exception):
    pass


def declared_length(headers: Message) -> int | None:
    """The body's length in bytes, or None if it comes in chunks."""
    lengths = {value.strip() for value in headers.get_all("Content-Length", [])}
    if encodings := headers.get_all("Transfer-Encoding"):
        if lengths:
            raise Malformed("both Content-Length and Transfer-Encoding are given")
        if [encoding.strip().lower() for encoding in encodings] != ["chunked"]:
            raise Malformed("the only Transfer-Encoding supported is chunked")
        return None
    length = lengths.pop() if lengths else "0"
    if lengths or not re.fullmatch("[0-9]{1,20}", length):
        raise Malformed("Content-Length must be one whole number")
    if int(length) > MAX_BODY_BYTES:
        raise BodyTooLarge
    return int(length)


def read_body(stream: BufferedIOBase, headers: Message) -> bytes:
    """Reads a request body that is framed by Content-Length or in chunks."""
    length = declared_length(headers)
    return _read_chunks(stream) if length is None else _read_exactly(stream, length)


def _read_exactly(stream: BufferedIOBase, length: int) -> bytes:
    data = stream.read(length)
    if len(data) < length:
        raise Malformed("the body ends early")
    return data


def _read_chunks(stream: BufferedIOBase) -> bytes:
    body = bytearray()
    while size := _read_chunk_size(stream):
        if len(body) + size > MAX_BODY_BYTES:
            raise BodyTooLarge
        body += _read_exactly(stream, size)
        if _read_exactly(stream, 2) != b"\r\n":
            raise Malformed("a chunk is longer than its stated size")
    for _ in range(_MAX_TRAILERS):
        if stream.readline(_MAX_LINE_BYTES) == b"\r\n":
            return bytes(body)
    raise Malformed("no empty line follows the last chunk")


def _read_chunk_size(stream: BufferedIOBase) -> int:
    line = _CHUNK_SIZE_LINE.fullmatch(stream.readline(_MAX_LINE_BYTES))
    if line is None:
        raise Malformed("a chunk must start with its size in hexadecimal")
    return int(line[1], 16)


class Server(ThreadingTCPServer):
    """The HTTP server. It takes its port when made, so that a clash shows before the slow start.

    Clients wait until `serving`.
    """

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 1024
    gateway: Gateway
    own_site_only = False
    stopped = False

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Connection)

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    @contextmanager
    def serving(self, gateway: Gateway, *, own_site_only: bool = False) -> Iterator[None]:
        """Serves for the length of a `with`. Nothing is acknowledged after it, even on an open connection."""
        self.gateway, self.own_site_only, self.stopped = gateway, own_site_only, False
        threading.Thread(target=self.serve_forever, args=[_STOP_POLL_S], name="http", daemon=True).start()
        try:
            yield
        finally:
            self.shutdown()
            self.stopped = True


class _Connection(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    # The default, HTTP/0.9, would answer a malformed request line without a status.
    default_request_version = "HTTP/1.0"
    disable_nagle_algorithm = True
    timeout = _IDLE_TIMEOUT_S

    def __getattr__(self, name: str) -> Callable[[], None]:
        # The base class looks for do_GET, do_PUT and so on. Which methods exist is the gateway's business.
        if name.startswith("do_"):
            return self._answer
        raise AttributeError(name)

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def handle_expect_100(self) -> bool:
        # The invitation waits until `_read_request` has accepted the declared length.
        return True

    def _answer(self) -> None:
        try:
            target, body = self._read_request()
        except Malformed as reason:
            self._refuse(refusal(400, f"Bad Request: {reason}"))
        except BodyTooLarge:
            self._refuse(TOO_LARGE)
        else:
            self._send(self._response(target, body))

    def _response(self, target: str, body: bytes) -> Response:
        if self.server.own_site_only and (objection := cross_site.objection(self.command, self.headers)):
            return refusal(403, f"Forbidden: {objection}")
        if not self.server.stopped:
            headers, client_ip = self.headers.items(), self.client_address[0]
            response = self.server.gateway.request(self.command, target, headers, body, client_ip)
            if not self.server.stopped:  # or its writes may have come too late to be saved
                return response
        self.close_connection = True
        return refusal(503, "Service Unavailable: the server is stopping")

    def _read_request(self) -> tuple[str, bytes]:
        # Only these two: the parser is made for e-mail, and also finds fault with a multipart Content-Type.
        broken = MissingHeaderBodySeparatorDefect | FirstHeaderLineIsContinuationDefect
        if any(isinstance(defect, broken) for defect in self.headers.defects):
            raise Malformed("a header line is not of the form Name: value")
        target = _origin_form(self.path)
        declared_length(self.headers)
        if self.headers.get("Expect", "").lower() == "100-continue" and self.request_version == "HTTP/1.1":
            super().handle_expect_100()
        return target, read_body(self.rfile, self.headers)

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        self._refuse(refusal(code, message or HTTPStatus(code).phrase))

    def _refuse(self, response: Response) -> None:
        self.close_connection = True
        self._send(response)
        # Closing with input unread resets the connection, and the client might never see the answer.
        deadline_s = time.monotonic() + _LINGER_S
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_WR)
            self.connection.settimeout(_LINGER_S)
            while self.connection.recv(65536) and time.monotonic() < deadline_s:
                pass

    def _send(self, response: Response) -> None:
        self.send_response_only(response.status)
        self.send_header("Date", self.date_time_string())
        for name, value in response.headers.raw_items():
            if name.lower() not in _OWN_HEADERS:
                self.send_header(name, value.encode().decode("latin-1"))
        has_body = response.status not in (HTTPStatus.NO_CONTENT, HTTPStatus.NOT_MODIFIED)
        # An app that leaves the body out of its answer to HEAD has not told us the length.
        if has_body and (response.body or self.command != "HEAD"):
            self.send_header("Content-Length", str(len(response.body)))
        self.send_header("Connection", "close" if self.close_connection else "keep-alive")
        self.end_headers()
        if has_body and self.command != "HEAD":
            self.wfile.write(response.body)

    def log_message(self, format: str, *args: Any) -> None:
        """Does nothing, as the app writes its own log."""


def _origin_form(target: str) -> str:
    if target.startswith(("http://", "https://")):
        target = "/" + target.partition("://")[2].partition("/")[2]
    if not target.startswith("/"):
        raise Malformed("the request target must start with /")
    # curl sends non-ASCII text as it is typed, and the base class has read those bytes as Latin-1.
    return quote(target.encode("latin-1"), safe=string.punctuation)
