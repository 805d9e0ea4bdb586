"""A feed's bytes as pieces of text, whatever their compression and encoding."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

from chalicelib.errors import Invalid, TooLarge
from chalicelib.parsing import MAX_NESTING, encoding_of

MAX_BYTES = 1_000_000_000
MAX_RECORD_CHARS = 16_000_000

_PIECE_BYTES = 128 * 1024
_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"


def pieces_of(file: BinaryIO, charset: str | None, max_bytes: int) -> Iterator[str]:
    """The file's text in pieces, decompressed and decoded. Raises Invalid or TooLarge."""
    blocks = _blocks(file, max_bytes)
    head = next(blocks, b"")
    if head.startswith(_ZIP):
        raise Invalid("feed", "is a ZIP archive; give the file inside it, plain or with gzip")
    try:
        encoding = encoding_of(head, charset)
    except Invalid as error:
        raise Invalid("feed", error.reason) from None
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for block in chain([head], blocks):
            piece = decoder.decode(block)
            yield piece.lstrip("\ufeff") if block is head else piece
            line += piece.count("\n")
    except UnicodeDecodeError as error:
        line += error.object.count(b"\n", 0, error.start)
        raise Invalid(
            "feed", f"line {line} is not valid {encoding.upper()}; use UTF-8, or name the charset used"
        ) from None
    if decoder.getstate()[0]:
        raise Invalid("feed", f"is cut off in the middle of a character, at line {line}")


def record_too_large() -> TooLarge:
    return TooLarge(f"feed: one record is longer than the limit of {MAX_RECORD_CHARS:,} characters")


def unknown_format(cause: str) -> Invalid:
    return Invalid(
        "feed", f"is not DATEX II, WZDx, Open511, Waze CIFS, tpegML or a GeoJSON of events: {cause}"
    )


def too_deep() -> Invalid:
    return Invalid("feed", f"nesting is deeper than the limit of {MAX_NESTING}")


def _blocks(file: BinaryIO, max_bytes: int) -> Iterator[bytes]:
    start = file.tell()
    is_gzip = file.read(len(_GZIP)) == _GZIP
    file.seek(start)
    source = gzip.GzipFile(fileobj=file, mode="rb") if is_gzip else file
    size = 0
    try:
        while block := source.read(_PIECE_BYTES):
            size += len(block)
            if size > max_bytes:
                raise TooLarge(f"feed: is larger than the limit of {max_bytes:,} bytes, uncompressed")
            yield block
    except EOFError:
        raise Invalid("feed", "is cut off: its gzip stream ends early") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise Invalid("feed", f"is not valid gzip: {error}") from None
