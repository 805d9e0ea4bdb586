"""A token for each kind of place that changes after any write to it, so that a client can poll one row.

The relay renews it, once for each batch of the stream, so no request pays for it.
"""

import secrets
from collections.abc import Iterable

from chalicelib.store import batches
from chalicelib.store.models import EntryRow

_KINDS = ("geographicSite", "geographicLocation")


def renew(kinds: Iterable[str]) -> None:
    """Takes the kinds of the items that were written, and ignores those that have no revision."""
    changed = set(kinds).intersection(_KINDS)
    rows = [EntryRow(*_address(kind), key=kind, payload=secrets.token_hex(8)) for kind in changed]
    batches.write(EntryRow, saved=rows)


def read(*kinds: str) -> list[str]:
    """In the order asked for. Empty for a kind that has not been written since revisions were kept."""
    found = {row.key: row.payload for row in batches.read(EntryRow, map(_address, kinds))}
    return [found.get(kind, "") for kind in kinds]


def _address(kind: str) -> tuple[str, str]:
    return f"revision#{kind}", "-"
