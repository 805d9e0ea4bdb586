"""A bundle that stays where it is, in a file or in S3, and is read a little at a time."""

import io
import os
import shutil
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from botocore.exceptions import BotoCoreError, ClientError

from chalicelib.errors import Unavailable
from chalicelib.maps import frames, scratch
from chalicelib.maps.bundle import damage_reported, manifest_in
from chalicelib.store import aws

_TAIL_BYTES = 256 * 1024  # a bundle's manifest and tables come last, and a country's fit in this
_CHUNK_BYTES = 16 * 2**20
_REQUEST_BYTES = 2 * 2**20  # larger ranges come sooner as several requests at once
_FAILURES = (
    BotoCoreError,
    ClientError,
    OSError,
    EOFError,
    KeyError,
    zipfile.BadZipFile,
    zlib.error,
    frames.DamagedFrame,
)


class Parts:
    """Reads the members of a bundle. Thread-safe."""

    def __init__(self, source: Path | IO[bytes], name: str) -> None:
        with damage_reported(name):
            self._file = source.open("rb") if isinstance(source, Path) else source
            weakref.finalize(self, self._file.close)
            self._archive = zipfile.ZipFile(self._file)
            self.manifest = manifest_in(self._archive, name)
        raw = getattr(self._file, "raw", None)
        self._ranges = raw if isinstance(raw, _Ranges) else None
        self._lock = threading.Lock()

    @property
    def replaced(self) -> bool:
        """Whether a read has found another object under the bundle's key. It must then be opened again."""
        return self._ranges is not None and self._ranges.replaced

    def size(self, part: str) -> int:
        return self._archive.getinfo(part).file_size

    def read(self, part: str) -> bytes:
        """The whole content of a small member."""
        with _failure_reported(part), self._lock:
            return self._archive.read(part)

    def read_at(self, start: int, length: int) -> bytes:
        if self._ranges:
            return self._ranges.read_at(start, length)
        with self._lock:
            self._file.seek(start)
            return self._file.read(length)

    def open[T](self, part: str, opener: Callable[[Path], T]) -> T:
        """What `opener` makes of a copy of the part. The copy lasts as long as that does."""
        descriptor, name = tempfile.mkstemp(prefix="part-", dir=scratch.folder())
        copy = Path(name)
        try:
            with os.fdopen(descriptor, "wb") as file:
                self.copy(part, file, shutil.disk_usage(copy).free)
            opened = opener(copy)
        except BaseException:
            copy.unlink()
            raise
        weakref.finalize(opened, copy.unlink, missing_ok=True)
        return opened

    def copy(self, part: str, file: IO[bytes], free_bytes: int) -> None:
        with _failure_reported(part):
            if self.size(part) > free_bytes:
                raise OSError(f"it takes {self.size(part) / 2**20:,.0f} MiB, more than temporary storage has")
            with self._archive.open(part) as packed:
                shutil.copyfileobj(packed, file, _CHUNK_BYTES)
            file.flush()


class _Frame(NamedTuple):
    key: int
    start: int  # in the bundle
    packed: int
    offset: int  # in its piece, unpacked


class Pieces:
    """Reads tiles, shards or blocks from one of the members that `frames` describes. Thread-safe."""

    def __init__(self, parts: Parts, member: str) -> None:
        self._parts, self._member = parts, member
        self._table = np.frombuffer(parts.read(frames.table_of(member)), frames.FRAME)
        self._keys = self._table["key"].copy()
        keys, firsts = np.unique(self._keys, return_index=True)
        sizes = np.add.reduceat(self._table["size"], firsts, dtype=np.int64)
        self.sizes: dict[int, int] = dict(zip(keys.tolist(), sizes.tolist(), strict=True))  # unpacked

    def fetch(self, keys: Iterable[int], write: Callable[[int, int, bytes], object]) -> None:
        """Calls `write(key, offset, data)` for each frame of these pieces, from several threads.

        No call is still running when this returns, or raises Unavailable.
        """

        def fetch_run(run: list[_Frame]) -> Exception | None:
            first = run[0].start
            try:
                data = memoryview(self._parts.read_at(first, run[-1].start + run[-1].packed - first))
                for key, start, packed, offset in run:
                    write(key, offset, frames.decompress(data[start - first :][:packed]))
            except Exception as error:
                return error
            return None

        with _failure_reported(self._member):
            for error in filter(None, aws.in_parallel(fetch_run, self._runs(keys))):
                raise error

    def read(self, key: int) -> bytes:
        found: dict[int, bytes] = {}
        self.fetch([key], lambda _, offset, data: found.setdefault(offset, data))
        return b"".join(found[offset] for offset in sorted(found))

    def _runs(self, keys: Iterable[int]) -> list[list[_Frame]]:
        """The pieces' frames, grouped so that those which follow each other share a request."""
        runs: list[list[_Frame]] = []
        end = -1
        for key in sorted(set(keys)):
            offset, (first, last) = 0, np.searchsorted(self._keys, [key, key + 1])
            for _, start, packed, size in self._table[first:last].tolist():
                if start != end or start + packed - runs[-1][0].start > _REQUEST_BYTES:
                    runs.append([])
                runs[-1].append(_Frame(key, start, packed, offset))
                offset, end = offset + size, start + packed
        return runs


@contextmanager
def _failure_reported(part: str) -> Iterator[None]:
    try:
        yield
    except _FAILURES as error:
        raise Unavailable(f"the map's {part} cannot be loaded: {error}") from error


def in_bucket(bucket: str, key: str) -> IO[bytes]:
    """An S3 object as a seekable file, which is read by ranges."""
    return io.BufferedReader(_Ranges(bucket, key), _TAIL_BYTES)


class _Ranges(io.RawIOBase):
    """An S3 object as a file."""

    def __init__(self, bucket: str, key: str) -> None:
        self._bucket, self._key = bucket, key
        answer = aws.s3().get_object(Bucket=bucket, Key=key, Range=f"bytes=-{_TAIL_BYTES}")
        self._tail, self._etag = answer["Body"].read(), answer["ETag"]
        self._size = int(answer.get("ContentRange", "").rpartition("/")[2] or len(self._tail))
        self._at = 0
        self.replaced = False

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        at = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._at, os.SEEK_END: self._size}[whence]
        if at < 0:
            raise OSError("the object is too short")
        self._at = at
        return at

    def readinto(self, buffer: Any) -> int:
        data = self.read_at(self._at, len(buffer))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)

    def read_at(self, start: int, length: int) -> bytes:
        if (in_tail := start - (self._size - len(self._tail))) >= 0:
            return self._tail[in_tail : in_tail + length]
        wanted = f"bytes={start}-{min(start + length, self._size) - 1}"
        try:
            answer = aws.s3().get_object(Bucket=self._bucket, Key=self._key, Range=wanted, IfMatch=self._etag)
        except ClientError as error:
            # Two builds of one version differ in their dates, and so in where their frames lie.
            self.replaced |= error.response["Error"]["Code"] == "PreconditionFailed"
            raise
        return answer["Body"].read()
