"""Identifies the sender of a request by its key."""

import base64
import re
from dataclasses import dataclass

from chalicelib import settings
from chalicelib.access import keys, scopes
from chalicelib.errors import NotPermitted, Unauthenticated

_MAPBOX_PREFIX = re.compile(r"^pk\.[\w=-]+\.(?=wp_)")  # Mapbox's libraries refuse a token of any other form


@dataclass(frozen=True, slots=True)
class Caller:
    """The sender of a request, and the scopes that it holds."""

    scopes: tuple[str, ...] = ()
    key_id: str | None = None
    writes_per_minute: int | None = None

    def may(self, scope: str) -> bool:
        return scopes.covers(self.scopes, scope)

    def require(self, *alternatives: str, to: str = "do this") -> None:
        """Raises NotPermitted unless the caller holds one of these scopes."""
        if not any(map(self.may, alternatives)):
            raise NotPermitted(f"To {to}, a key needs the scope {' or '.join(alternatives)}")


NOBODY = Caller()
OWNER = Caller((scopes.ADMIN,))  # anyone at all, where the service is open


def identify(authorization: str, in_query: str | None = None) -> Caller:
    """The caller whose key is in the Authorization header, or else in the query. Raises Unauthenticated."""
    if settings.is_open():
        return OWNER
    scheme, _, credentials = " ".join(authorization.split()).partition(" ")
    is_bearer = scheme.lower() == "bearer" and bool(credentials)
    secret = (
        credentials
        if is_bearer
        else in_query or (_password(credentials) if scheme.lower() == "basic" else "")
    )
    if not secret:
        raise Unauthenticated(
            "This needs a key: send the header `Authorization: Bearer KEY`. A key with no scopes but "
            f"{', '.join(scopes.NARROW)} may instead be in the URL as `api_key=KEY`"
        )
    if (key := keys.authenticate(_MAPBOX_PREFIX.sub("", secret))) is None:
        raise Unauthenticated("The key is unknown, or has been revoked")
    if not is_bearer and not set(key.scopes) <= set(scopes.NARROW):
        raise Unauthenticated(
            "This key must be sent as `Authorization: Bearer KEY`. The query and Basic authentication take "
            f"only a key with no scopes but {', '.join(scopes.NARROW)}"
        )
    return Caller(key.scopes, key.id, key.writes_per_minute)


def _password(credentials: str) -> str:
    try:
        return base64.b64decode(credentials).decode().partition(":")[2].strip()
    except ValueError:
        return ""
