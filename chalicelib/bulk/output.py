"""A file that appears whole or not at all."""

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from chalicelib.errors import Invalid


@contextmanager
def whole(path: Path | None) -> Iterator[TextIO]:
    """Opens an output that appears only once it is complete. Without a path it is standard output."""
    if path is not None and (path.is_file() or not path.exists()):
        with _replacing(path.resolve()) as output:
            yield output
        return
    with tempfile.TemporaryFile() as held, io.TextIOWrapper(held, "utf-8", newline="") as output:
        yield output
        output.seek(0)
        if path is None:
            shutil.copyfileobj(held, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        else:  # a pipe or a device, which must not be replaced
            with path.open("wb") as target:
                shutil.copyfileobj(held, target)


@contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    draft = path.with_name(f".waypost-{os.urandom(6).hex()}.part")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise Invalid("--output", f"cannot write in {path.parent}: {error.strerror}") from None
    try:
        if path.exists():
            shutil.copymode(path, draft)
        with draft.open("w", encoding="utf-8", newline="") as output:
            yield output
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
