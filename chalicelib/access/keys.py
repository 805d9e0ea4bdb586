"""API keys. Only a key's SHA-256 is stored."""

import hashlib
import hmac
import json
import re
import secrets
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from datetime import datetime, timedelta

from chalicelib import times
from chalicelib.access import scopes as scope_names
from chalicelib.errors import Invalid, NotFound
from chalicelib.messaging.messages import KeyRevoked
from chalicelib.store import index, items
from chalicelib.store.items import ItemType

MAX_SCOPES = 100
CACHED_FOR = timedelta(seconds=5)  # so also how long other processes may accept a revoked key

_ID_CHARS = 20
_LIST = "keys"
_MOST_CACHED = 10_000
_SECRET = re.compile(r"wp_[\w-]{43}", re.ASCII)


@dataclass(frozen=True, slots=True)
class Key:
    digest: str = field(repr=False)
    name: str
    scopes: tuple[str, ...]
    created_at: datetime
    writes_per_minute: int | None = None  # in place of the stack's quota

    @property
    def id(self) -> str:
        return self.digest[:_ID_CHARS]


class _Codec:
    """A hand-written codec, as every request decodes a key and many have no other need of pydantic."""

    def encode(self, value: Key) -> bytes:
        return json.dumps(asdict(value) | {"created_at": times.write_time(value.created_at)}).encode()

    def decode(self, data: bytes) -> Key:
        stored = json.loads(data)
        created_at = datetime.fromisoformat(stored["created_at"])
        return Key(
            stored["digest"], stored["name"], tuple(stored["scopes"]), created_at, stored["writes_per_minute"]
        )


KEY = ItemType(
    "key", _Codec(), lambda key: [index.listed(_LIST, key.id, f"{key.created_at:%Y%m%dT%H%M%S%f}")]
)

_cache: dict[str, tuple[Key, datetime]] = {}  # by id, with the time of reading


def new_secret() -> str:
    """A new key's secret. It has 256 random bits, which is why a fast, unsalted hash is enough."""
    return f"wp_{secrets.token_urlsafe(32)}"


def without_keys(text: str) -> str:
    """The text with any secret masked, for logs: a key is easily given where its id belongs."""
    return _SECRET.sub("wp_...", text)


def create(scopes: Iterable[str], name: str = "", writes_per_minute: int | None = None) -> tuple[Key, str]:
    """Stores a new key, and returns it with its secret, which cannot be read again."""
    secret = new_secret()
    return adopt(secret, scopes, name, writes_per_minute), secret


def adopt(secret: str, scopes: Iterable[str], name: str = "", writes_per_minute: int | None = None) -> Key:
    """Makes a key of a secret that was chosen elsewhere, replacing any key with that secret."""
    wanted = tuple(dict.fromkeys(map(scope_names.checked, scopes)))
    if not 1 <= len(wanted) <= MAX_SCOPES:
        raise Invalid("scopes", f"must name between 1 and {MAX_SCOPES} scopes")
    key = Key(_digest(secret), name, wanted, times.now(), writes_per_minute)
    items.retrying(lambda: items.save(KEY, key.id, key, items.get(KEY, key.id)))
    forget()
    return key


def authenticate(secret: str) -> Key | None:
    """The key that has this secret, if any."""
    digest = _digest(secret)
    key = find_cached(digest[:_ID_CHARS])
    return key if key and hmac.compare_digest(key.digest, digest) else None


def find(key_id: str) -> Key | None:
    item = items.get(KEY, key_id)
    return item.value if item else None


def find_cached(key_id: str) -> Key | None:
    """The key as it was at most `CACHED_FOR` ago, which keeps a busy key's item from being a hot one.

    An admin key is read every time, as a revoked one could use those seconds to make another.
    """
    cache, now = _cache, times.now()
    if (cached := cache.get(key_id)) and cached[1] <= now < cached[1] + CACHED_FOR:
        return cached[0]
    key = find(key_id)
    if key and scope_names.ADMIN not in key.scopes:
        if len(cache) >= _MOST_CACHED:
            cache.clear()
        cache[key_id] = key, now
    return key


def forget() -> None:
    """Empties this process's cache. It is replaced, so that a read now under way cannot refill it."""
    global _cache
    _cache = {}


def find_many(key_ids: Iterable[str]) -> dict[str, Key]:
    """The keys by id, in the order asked for. A damaged one is left out, so that it fails alone."""
    wanted = list(dict.fromkeys(key_ids))
    rows = items.read_rows(KEY, wanted)
    found = items.readable(KEY, (rows[key_id] for key_id in wanted if key_id in rows))
    return {item.key: item.value for item in found}


def get(key_id: str) -> Key:
    return _load(key_id).value


def page(after: str | None, limit: int) -> tuple[list[Key], str | None]:
    """A page of keys, oldest first, and a cursor if more follow."""
    key_ids, cursor = index.page(_LIST, after, limit)
    return list(find_many(key_ids).values()), cursor


def every() -> list[Key]:
    return list(find_many(key_id for _, key_id in index.walk(_LIST, None)).values())


def revoke(key_id: str) -> None:
    """Deletes the key. The notification worker then removes its hubs and geofences."""
    items.retrying(lambda: items.delete(KEY, _load(key_id), KeyRevoked().outbox()))
    forget()


def revoke_named(name: str) -> None:
    for key in every():
        if key.name == name:
            revoke(key.id)


def _load(key_id: str) -> items.Item[Key]:
    if item := items.get(KEY, key_id):
        return item
    raise NotFound("No key has that id")  # not quoted, as it may be a secret given by mistake


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
