"""Spares queries of index partitions that nothing has ever been written to, as is so of most coarse cells.

A writer marks a partition, for good, before its item commits. So a range that this process once found empty
is still empty if its partition has no mark, and one batch read tells that of them all. Format 1 wrote no
marks, which is why each range is read once.
"""

from collections.abc import Collection, Iterable
from functools import lru_cache

from chalicelib import settings
from chalicelib.store import batches
from chalicelib.store.models import CounterRow

type Range = tuple[str, str]  # a partition, and a prefix of its sort keys

_MARKED = ("trips#cell#", "areas#cell#")  # the partitions that every change of an event looks in
_MOST_REMEMBERED = 50_000


def mark(partitions: Iterable[str]) -> None:
    used = _known(settings.index_table_name())[0]
    if new := {each for each in partitions if each.startswith(_MARKED) and each not in used}:
        batches.write(CounterRow, saved=[CounterRow(*_address(each), total=1) for each in new])
        used.update(new)


def worth_reading[R: Range](ranges: Collection[R]) -> list[R]:
    used, empty = _known(settings.index_table_name())
    doubtful = {each[0] for each in ranges if each in empty and each[0] not in used}
    used.update(row.pk.partition("#")[2] for row in batches.read(CounterRow, map(_address, doubtful)))
    return [each for each in ranges if each not in empty or each[0] in used]


def note_empty(ranges: Iterable[Range]) -> None:
    empty = _known(settings.index_table_name())[1]
    if len(empty) < _MOST_REMEMBERED:
        empty.update(each for each in ranges if each[0].startswith(_MARKED))


def forget() -> None:
    """For whoever empties the tables under a running process."""
    _known.cache_clear()


@lru_cache(maxsize=1)
def _known(table: str) -> tuple[set[str], set[Range]]:
    """The partitions that have a mark, and the ranges that were found empty."""
    return set(), set()


def _address(partition: str) -> tuple[str, str]:
    return f"used#{partition}", "-"
