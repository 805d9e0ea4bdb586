"""Temporary storage for maps, which is reclaimed even from a process that was killed.

Lambda keeps /tmp when it restarts a function after a timeout, so what was left there would soon fill it.
"""

import atexit
import fcntl
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_PREFIX = "waypost-scratch-"
_LOCK = "in-use"


@cache
def folder() -> Path:
    """This process's own temporary folder, which is locked for as long as the process lives."""
    for lock in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*/{_LOCK}"):
        with suppress(OSError), lock.open() as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(lock.parent)
    own = Path(tempfile.mkdtemp(prefix=_PREFIX))
    atexit.register(shutil.rmtree, own, ignore_errors=True)
    # Locked before it has its name, so that nobody finds it free.
    fcntl.flock(os.open(own / "new", os.O_CREAT | os.O_RDONLY), fcntl.LOCK_EX)
    (own / "new").rename(own / _LOCK)
    return own
