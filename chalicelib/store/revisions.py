"""A revision token for sites and one for locations. It changes after any write, so a client polls one row.

The relay renews it, once for each batch of the stream, so no request pays for it.
"""

import secrets
from collections.abc import Iterable

from chalicelib.store import batches
from chalicelib.store.models import EntryRow

_KINDS = ("geographicSite", "geographicLocation")


def renew(kinds: Iterable[str]) -> None:
    """Writes a new token for each of these item kinds, ignoring those that have no revision."""
    changed = set(kinds).intersection(_KINDS)
    rows = [EntryRow(*_address(kind), key=kind, payload=secrets.token_hex(8)) for kind in changed]
    batches.write(EntryRow, saved=rows)


def read(*kinds: str) -> list[str]:
    """Each kind's token, in the order asked for. It is empty until the kind's first write."""
    found = {row.key: row.payload for row in batches.read(EntryRow, map(_address, kinds))}
    return [found.get(kind, "") for kind in kinds]


def _address(kind: str) -> tuple[str, str]:
    return f"revision#{kind}", "-"
