"""Access tokens by OAuth's client credentials grant (RFC 6749) or its JWT bearer grant (RFC 7523)."""

import re
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING
from urllib.parse import quote_plus, urlencode

from chalicelib import times
from chalicelib.errors import Invalid
from chalicelib.locating.exchange import Exchange, document_of, is_passing
from chalicelib.locating.fix import NoFix
from chalicelib.net.client import Answer

if TYPE_CHECKING:
    from chalicelib.locating.assertions import Signer

_JWT_CLIENT = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
_JWT_GRANT = "urn:ietf:params:oauth:grant-type:jwt-bearer"
_MARGIN_S = 30  # so that a token does not expire on its way
_ASSUMED_LIFETIME_S = 300
_FITS_A_HEADER = re.compile(r"[!-~]+")
_ERRORS = (
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "invalid_scope",
    "unauthorized_client",
    "unsupported_grant_type",
)


@dataclass(frozen=True, slots=True)
class Credentials:
    """What a client needs to ask for an access token."""

    token_url: str = field(repr=False)
    client_id: str
    client_secret: str = field(repr=False)
    scope: str
    private_key: str = field(default="", repr=False)  # if given, it is used in place of the secret
    key_id: str = ""


class Tokens:
    """Keeps one token until it expires. Threads may share it: at worst, two fetch at once."""

    def __init__(self, credentials: Credentials, clock: Callable[[], datetime] = times.now) -> None:
        self._credentials = credentials
        self._clock = clock
        self._kept: tuple[str, datetime] | None = None

    def current(self, exchange: Exchange) -> str:
        """The cached token, or a new one if that has expired."""
        kept = self._kept
        return kept[0] if kept and self._clock() < kept[1] else self.renew(exchange)

    def renew(self, exchange: Exchange) -> str:
        """Fetches and caches a new token."""
        self._kept = None
        asked_at = self._clock()
        token, lifetime_s = _read_token(self._ask_as_client(exchange))
        self._kept = token, asked_at + timedelta(seconds=lifetime_s - min(_MARGIN_S, lifetime_s / 2))
        return token

    def for_subject(self, subject: str, exchange: Exchange) -> str:
        """A three-legged token. It is not kept, so that the provider checks consent for each look-up."""
        assertion = self._assertion(sub=subject, scope=self._credentials.scope)
        answer = _ask(self._credentials, {"grant_type": _JWT_GRANT, "assertion": assertion}, {}, exchange)
        return _read_token(answer)[0]

    def _ask_as_client(self, exchange: Exchange) -> Answer:
        own = self._credentials
        form = {"grant_type": "client_credentials"} | ({"scope": own.scope} if own.scope else {})
        if own.private_key:
            form |= {
                "client_id": own.client_id,
                "client_assertion_type": _JWT_CLIENT,
                "client_assertion": self._assertion(sub=own.client_id),
            }
            return _ask(own, form, {}, exchange)
        pair = f"{quote_plus(own.client_id)}:{quote_plus(own.client_secret)}"
        return _ask(own, form, {"Authorization": f"Basic {b64encode(pair.encode()).decode()}"}, exchange)

    def _assertion(self, **claims: str) -> str:
        parties = {"iss": self._credentials.client_id, "aud": self._credentials.token_url}
        return self._signer.sign(parties | claims, self._clock())

    @cached_property
    def _signer(self) -> "Signer":
        from chalicelib.locating.assertions import Signer  # late, as most functions never sign

        try:
            return Signer(self._credentials.private_key, "private key", self._credentials.key_id)
        except Invalid as error:
            raise NoFix(f"WAYPOST_CAMARA_PRIVATE_KEY {error.reason}", permanent=True) from None


def _ask(credentials: Credentials, form: dict[str, str], more: dict[str, str], exchange: Exchange) -> Answer:
    headers = {"Accept": "application/json", "Content-Type": "application/x-www-form-urlencoded", **more}
    try:
        return exchange.send("POST", credentials.token_url, headers, urlencode(form).encode())
    except NoFix as error:
        raise NoFix(f"No access token came. {error}", permanent=error.permanent) from None


def _read_token(answer: Answer) -> tuple[str, float]:
    grant = document_of(answer)
    if not 200 <= answer.status < 300:
        code = grant.members.get("error")
        reason = f"The token endpoint answered HTTP {answer.status}"
        raise NoFix(
            f"{reason} ({code})" if code in _ERRORS else reason, permanent=not is_passing(answer.status)
        )
    token = grant.members.get("access_token")
    is_bearer = str(grant.members.get("token_type", "bearer")).casefold() == "bearer"
    if not (isinstance(token, str) and _FITS_A_HEADER.fullmatch(token) and is_bearer):
        raise NoFix("The token endpoint's answer holds no bearer token")
    try:
        return token, grant.number("expires_in", 0, 10**10)
    except Invalid:
        return token, _ASSUMED_LIFETIME_S
