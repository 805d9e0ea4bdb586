"""Read access to one of a bundle's SQLite databases.

This uses APSW, which brings its own SQLite. That of Lambda's runtime is not documented to have R*Tree.
"""

import threading
import weakref
from collections.abc import Callable
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import apsw

_FLAGS = apsw.SQLITE_OPEN_READONLY | apsw.SQLITE_OPEN_URI
_vfs_numbers = count()


class Blocks(NamedTuple):
    """A database that is fetched a block at a time."""

    read: Callable[[int], bytes]  # by number
    block_bytes: int  # a multiple of the page size
    size: int
    kept_bytes: int  # in memory


class Database:
    """A read-only SQLite database, in a file or fetched by blocks. Thread-safe."""

    def __init__(self, path: Path | Blocks) -> None:
        if isinstance(path, Blocks):
            name = f"blocks-{next(_vfs_numbers)}"
            self._vfs = _BlockVfs(name, path)
            uri = f"file:blocks?immutable=1&vfs={name}"
        else:
            uri = f"{path.resolve().as_uri()}?immutable=1"
        self._db = apsw.Connection(uri, _FLAGS)
        weakref.finalize(self, self._db.close, True)
        self._lock = threading.Lock()

    def rows(self, query: str, *values: Any) -> list[Any]:
        with self._lock:
            return self._db.execute(query, values).fetchall()

    def add_temporary_tables(self, write: Callable[[apsw.Connection], None]) -> None:
        """Has `write` create tables that last as long as this object. If it fails, none is kept."""
        with self._lock, self._db:
            write(self._db)


class _BlockVfs(apsw.VFS):
    def __init__(self, name: str, blocks: Blocks) -> None:
        super().__init__(name, "")
        self._blocks = blocks

    def xOpen(self, name: Any, flags: list[int]) -> Any:  # noqa: N802
        if flags[0] & apsw.SQLITE_OPEN_MAIN_DB:
            return _BlockFile(self._blocks)
        return apsw.VFSFile("", name, flags)  # where a large sort spills


class _BlockFile:
    """As much of `apsw.VFSFile` as an immutable database needs."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._read = lru_cache(max(blocks.kept_bytes // blocks.block_bytes, 1))(blocks.read)

    def xRead(self, amount: int, offset: int) -> bytes:  # noqa: N802
        number, within = divmod(offset, self._blocks.block_bytes)
        return self._read(number)[within : within + amount]

    def xFileSize(self) -> int:  # noqa: N802
        return self._blocks.size

    def xFileControl(self, operation: int, pointer: int) -> bool:  # noqa: N802
        return False

    def xDeviceCharacteristics(self) -> int:  # noqa: N802
        return apsw.SQLITE_IOCAP_IMMUTABLE

    def xClose(self) -> None:  # noqa: N802
        self._read.cache_clear()
