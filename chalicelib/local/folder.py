"""The data folder of `waypost serve --data`: one SQLite file, in a format that every later release must open.

Nothing of moto's is stored. Resources go by their logical ids in the template, items are DynamoDB's JSON, and
stream records are as Lambda sends them. To change the schema, raise FORMAT and add a step to `_UPGRADES`.
"""

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from chalicelib.errors import WaypostError

FORMAT = 1
STATE_FILE = "state.sqlite"

_APPLICATION_ID = int.from_bytes(b"WAYP")
# Step n leads from format n to the next; 0 is an empty file.
_UPGRADES = (
    """
    CREATE TABLE item (
        resource TEXT NOT NULL,
        key TEXT NOT NULL,  -- a JSON array of the partition key and the sort key
        attributes TEXT NOT NULL,
        PRIMARY KEY (resource, key)
    );
    CREATE TABLE change (  -- stream records that have not been relayed
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        resource TEXT NOT NULL,
        record TEXT NOT NULL
    );
    CREATE TABLE message (
        id TEXT PRIMARY KEY,
        resource TEXT NOT NULL,
        body TEXT NOT NULL,
        attributes TEXT NOT NULL,
        sent_ms INTEGER NOT NULL,
        delayed_until_ms INTEGER NOT NULL,
        receives INTEGER NOT NULL
    );
    CREATE TABLE object (  -- a key's versions, oldest first by rowid
        resource TEXT NOT NULL,
        key TEXT NOT NULL,
        version TEXT NOT NULL,
        written_ms INTEGER NOT NULL,
        body BLOB,  -- NULL marks a deletion
        PRIMARY KEY (resource, key, version)
    );
    """,
)


class BadFolder(WaypostError):
    """A data folder that is in use, or that this release cannot read."""


@contextmanager
def open_folder(directory: Path) -> Iterator[sqlite3.Connection]:
    """Opens and locks the data folder, creating it if need be. A file that is refused is left as it is."""
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = directory / STATE_FILE
    with _locked(directory):
        if not path.exists():
            path.touch(mode=0o600)  # it will hold the secrets that sign callbacks
        try:
            db = sqlite3.connect(path, check_same_thread=False)
        except sqlite3.Error as error:
            raise BadFolder(f"cannot open {path}: {error}") from error
        with closing(db):
            try:
                _prepare(db, path)
            except sqlite3.Error as error:
                raise BadFolder(f"{path} is not a Waypost data file, or is damaged: {error}") from error
            yield db


@contextmanager
def _locked(directory: Path) -> Iterator[None]:
    """Locks the folder. The system releases the lock however the process ends, so it is never stale."""
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            reason = f"another Waypost server is using {directory}: stop it, or give this one its own --data"
            raise BadFolder(reason) from None
        yield
    finally:
        os.close(descriptor)


def _prepare(db: sqlite3.Connection, path: Path) -> None:
    [(owner,)], [(found,)] = db.execute("PRAGMA application_id"), db.execute("PRAGMA user_version")
    is_new = (owner, found) == (0, 0) and not db.execute("SELECT 1 FROM sqlite_master").fetchall()
    if not is_new and (owner != _APPLICATION_ID or found < 1):
        raise BadFolder(f"{path} is not a Waypost data file: it is another program's database")
    if found > FORMAT:
        raise BadFolder(
            f"{path} has data format {found}, and this Waypost reads up to {FORMAT}: "
            "upgrade Waypost, or choose another folder with --data"
        )
    # A commit is then with the operating system when it returns, without waiting for the disk.
    db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
    for reached, step in enumerate(_UPGRADES[found:], found + 1):
        marks = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {reached};"
        db.executescript(f"BEGIN; {step} {marks} COMMIT;")
