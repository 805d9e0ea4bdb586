"""Requests and replies as our handlers see them, free of Chalice and API Gateway."""

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from urllib.parse import quote, urlencode

from chalicelib import parsing
from chalicelib.access.callers import NOBODY, Caller
from chalicelib.documents import wire
from chalicelib.documents.wire import JSON, MAX_BODY_BYTES, json_bytes, url_of
from chalicelib.errors import Invalid, TooLarge
from chalicelib.values import read_number

# Lambda's replies are limited to 6 MB, after base64 has added a third.
PAGE_BYTES = 4_000_000


_GZIP = b"\x1f\x8b"
_OPENING_BYTES = 1_024

MAX_WARNINGS = 5
MAX_WARNING_CHARS = 600
_PLAIN = "".join(map(chr, range(32, 127))).replace("%", "")


@dataclass(frozen=True)
class Request:
    method: str
    base_url: str  # up to and including any stage or base path
    segments: tuple[str, ...]  # of the path after that, percent-decoded
    query: Mapping[str, Sequence[str]]
    headers: Mapping[str, str]  # by lower-case name
    raw_body: bytes
    root_depth: int = 0  # how many of the segments are the root of its API
    caller: Caller = NOBODY

    @property
    def url(self) -> str:
        return url_of(self.base_url, *self.segments)

    @property
    def root_url(self) -> str:
        return url_of(self.base_url, *self.segments[: self.root_depth])

    def url_with(self, **parameters: str) -> str:
        """The request's URL with these query parameters added or replaced."""
        return f"{self.url}?{urlencode({**self.query, **parameters}, doseq=True)}"

    def parameter(self, name: str) -> str | None:
        return wire.parameter(self.query, name)

    def integer(self, name: str, low: int, high: int, default: int) -> int:
        text = self.parameter(name)
        number = default if text is None else read_number(text, name, low, high)
        if number != int(number):
            raise Invalid(name, f"{text} is not a whole number")
        return int(number)

    def page(self, most: int) -> tuple[str | None, int]:
        """The `after` and `limit` parameters."""
        after = self.parameter("after")
        if after and len(after.encode()) > 400:
            raise Invalid("after", "is not a cursor from a `next` link")
        return after, self.integer("limit", 1, most, most)

    def box(self) -> tuple[float, float, float, float]:
        """The `bbox` parameter, which is the world by default."""
        return wire.read_bbox(self.parameter("bbox") or "-180,-90,180,90")

    @property
    def media_type(self) -> str:
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()

    @property
    def charset(self) -> str | None:
        return parsing.charset_in(self.headers.get("content-type", ""))

    @property
    def body(self) -> bytes:
        if len(self.raw_body) > MAX_BODY_BYTES:
            raise TooLarge(f"The body has {len(self.raw_body):,} bytes; the limit is 5 MB")
        return self.raw_body

    @property
    def opening(self) -> bytes:
        """The body's first bytes, unpacked. It never raises, as it also chooses the format of an error."""
        if not self.raw_body.startswith(_GZIP):
            return self.raw_body[:_OPENING_BYTES]
        try:
            return zlib.decompressobj(wbits=31).decompress(self.raw_body, _OPENING_BYTES)
        except zlib.error:
            return b""

    @cached_property
    def text(self) -> str:
        return parsing.decode(_unpacked(self.body), self.charset)

    @cached_property
    def json(self) -> Any:
        return parsing.parse_json(self.text)

    def accepted(self) -> list[str]:
        """The media types in `Accept`, most wanted first."""
        weighted = []
        for entry in self.headers.get("accept", "").lower().split(","):
            media_type, *parameters = (part.strip() for part in entry.split(";"))
            weight = next((p[2:] for p in parameters if p.startswith("q=")), "1")
            try:
                weighted.append((float(weight), "*" not in media_type, media_type))
            except ValueError:
                continue
        weighted.sort(key=lambda entry: entry[:2], reverse=True)
        return [media_type for weight, _, media_type in weighted if weight > 0 and media_type]


@dataclass(frozen=True, slots=True)
class Reply:
    status: int
    body: bytes = b""
    headers: Mapping[str, str] = field(default_factory=dict)

    def with_headers(self, headers: Mapping[str, str]) -> "Reply":
        return replace(self, headers={**self.headers, **headers})

    def varying(self, header: str) -> "Reply":
        return self.with_headers({"Vary": ", ".join(filter(None, [self.headers.get("Vary"), header]))})


NO_CONTENT = Reply(204)


def json_reply(value: object, status: int = 200, media_type: str = JSON) -> Reply:
    return Reply(status, json_bytes(value), {"Content-Type": media_type})


def fitting[T: Sized](members: Iterable[T], bytes_of: Callable[[T], int] = len) -> list[T]:
    """As many of the members as a page has room for, and at least one."""
    taken: list[T] = []
    size = 0
    for member in members:
        size += bytes_of(member)
        if taken and size > PAGE_BYTES:
            break
        taken.append(member)
    return taken


def next_page(url: str | None) -> dict[str, str]:
    """The `Link` header for the next page, or no header."""
    return {"Link": f'<{url}>; rel="next"'} if url else {}


def _unpacked(body: bytes) -> bytes:
    """The body, gunzipped if it starts as gzip.

    API Gateway may have unpacked a body and left its Content-Encoding.
    """
    if not body.startswith(_GZIP):
        return body
    unpacker = zlib.decompressobj(wbits=31)
    try:
        unpacked = unpacker.decompress(body, MAX_BODY_BYTES + 1)
    except zlib.error:
        raise Invalid("body", "starts as gzip, but is damaged") from None
    if len(unpacked) > MAX_BODY_BYTES:
        raise TooLarge("The body unpacks to more than the limit of 5 MB")
    if not unpacker.eof or unpacker.unused_data:
        raise Invalid("body", "is not one whole gzip stream")
    return unpacked


def revalidated(request: Request, tag: str, make: Callable[[], Reply], *, private: bool = False) -> Reply:
    """A reply with an ETag: 304 if the client has that tag, and otherwise what `make` returns.

    The tag is weak, as a gateway may compress the body.
    """
    held = {each.strip().removeprefix("W/") for each in request.headers.get("if-none-match", "").split(",")}
    reply = Reply(304) if held & {f'"{tag}"', "*"} else make()
    return reply.with_headers(
        {"ETag": f'W/"{tag}"', "Cache-Control": "private, no-cache" if private else "no-cache"}
    )


def warning_header(warnings: Iterable[str]) -> dict[str, str]:
    """The `Waypost-Warning` header, if there are warnings. All but printable ASCII is percent-encoded."""
    every = list(dict.fromkeys(warnings))
    shown = [_encoded(each) for each in every[:MAX_WARNINGS]]
    shown += [f"and {len(every) - len(shown)} more"] if every[MAX_WARNINGS:] else []
    return {"Waypost-Warning": "; ".join(shown)} if shown else {}


def _encoded(warning: str) -> str:
    text = ""
    for character in warning.strip():
        encoded = quote(character, safe=_PLAIN, errors="replace")
        if len(text) + len(encoded) > MAX_WARNING_CHARS:
            return f"{text}..."
        text += encoded
    return text
