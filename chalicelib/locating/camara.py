"""A client of the operator's CAMARA Location Retrieval provider.

With a private key it follows CAMARA's Security and Interoperability Profile. With a client secret, which the
profile does not allow but some providers ask for, it sends whatever it is given.
"""

import json
import re
import uuid
from dataclasses import dataclass, field
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address
from typing import Any
from urllib.parse import unquote

from chalicelib import settings
from chalicelib.locating.answers import read_document, stated_error
from chalicelib.locating.camara_answers import read_location
from chalicelib.locating.exchange import Exchange, charset_of, refusal
from chalicelib.locating.fix import Located, NoFix
from chalicelib.locating.members import unusable_as_no_fix
from chalicelib.locating.oauth import Credentials, Tokens
from chalicelib.net.client import Answer, Client
from chalicelib.observability import correlation_id

CLIENT_CREDENTIALS, JWT_BEARER = "client_credentials", "jwt-bearer"

_LARGEST_AGE_S = 2**31 - 1
_PURPOSE = re.compile(r"dpv:[A-Za-z0-9]+")
_SECURE_URL = re.compile(r"https://|http://(127(\.\d+){3}|\[::1\]|localhost)(:\d+)?(/|$)", re.IGNORECASE)

# Settings are read on each use, and the token must outlive the Provider that fetched it.
_shared_tokens = lru_cache(maxsize=1)(Tokens)

_SCHEME = re.compile(r"(?:(tel|sips?|nai|ip|ipv4|ipv6):)?(.*)", re.IGNORECASE | re.DOTALL)
_SEPARATORS = re.compile(r"[ ().-]")
_INTERNATIONAL_NUMBER = re.compile(r"(?:\+|00)([1-9]\d{4,14})", re.ASCII)
_NAI = re.compile(r"[^\s@:/]{1,253}@[\w.-]{1,253}")
_IPV4 = re.compile(r"((?:\d{1,3}\.){3}\d{1,3})(?::(\d{1,5}))?", re.ASCII)
_BRACKETED = re.compile(r"\[(.*)\](?::\d{1,5})?")


@dataclass(frozen=True, slots=True)
class Provider:
    """The configured CAMARA provider."""

    api_url: str = field(repr=False)  # with or without the final /retrieve
    tokens: Tokens | None  # None when the settings cannot be used
    fault: str = ""  # what is then wrong with them
    follows_profile: bool = False
    grant: str = CLIENT_CREDENTIALS

    @staticmethod
    def from_settings() -> "Provider | None":
        """The provider that the settings describe. None when no API URL is set."""
        if not (api_url := settings.camara_api_url()):
            return None
        credentials = Credentials(
            settings.camara_token_url(),
            settings.camara_client_id(),
            settings.camara_client_secret(),
            _scope(),
            settings.camara_private_key(),
            settings.camara_key_id(),
        )
        grant = settings.camara_grant() or CLIENT_CREDENTIALS
        if fault := _fault_in(api_url, credentials, grant):
            return Provider(api_url, None, fault)
        return Provider(api_url, _shared_tokens(credentials), "", bool(credentials.private_key), grant)

    def retrieve(self, device_uri: str, max_age_s: int | None, client: Client) -> Located:
        """Asks where a device is. Every failure raises NoFix.

        A `max_age_s` of None takes a location of any age, and 0 asks for a new one.
        """
        request = {} if max_age_s is None else {"maxAge": min(max(max_age_s, 0), _LARGEST_AGE_S)}
        answer = self._ask(device_for(device_uri), request, Exchange(client))
        if not 200 <= answer.status < 300:
            raise refusal(answer, "The provider", permanent=True)
        location = read_document(answer.body, charset_of(answer))
        if error := stated_error(location):
            raise error
        with unusable_as_no_fix():
            return read_location(location)

    def _ask(self, device: dict[str, Any], request: dict[str, Any], exchange: Exchange) -> Answer:
        if self.tokens is None:
            raise NoFix(self.fault or "The provider has no credentials", permanent=True)
        if self.grant == JWT_BEARER:
            if "phoneNumber" not in device:
                raise NoFix("This provider locates only phone numbers", permanent=True, not_found=True)
            # The token names the device, so the request must not.
            token = self.tokens.for_subject(f"tel:{device['phoneNumber']}", exchange)
            return self._post(request, token, exchange)
        if self.follows_profile and "networkAccessIdentifier" in device:
            reason = "CAMARA does not allow a user@realm as a device; give a phone number or an IP address"
            raise NoFix(reason, permanent=True, not_found=True)
        request = {"device": device, **request}
        answer = self._post(request, self.tokens.current(exchange), exchange)
        return self._post(request, self.tokens.renew(exchange), exchange) if answer.status == 401 else answer

    def _post(self, request: dict[str, Any], token: str, exchange: Exchange) -> Answer:
        url = self.api_url.rstrip("/").removesuffix("/retrieve") + "/retrieve"
        headers = {
            "Accept": "application/json",
            "Authorization": f"Bearer {token}",
            "Content-Type": "application/json",
            # The one character that our ids may hold and CAMARA's may not.
            "x-correlator": correlation_id().replace("=", "-") or str(uuid.uuid4()),
        }
        return exchange.send("POST", url, headers, json.dumps(request).encode())


def _scope() -> str:
    scope, purpose = settings.camara_scope(), settings.camara_purpose().removeprefix("dpv:")
    return f"dpv:{purpose} {scope}" if purpose and f"dpv:{purpose}" not in scope.split() else scope


def _fault_in(api_url: str, credentials: Credentials, grant: str) -> str | None:
    has_key = bool(credentials.private_key)
    if not (credentials.token_url and credentials.client_id and (has_key or credentials.client_secret)):
        return (
            "The provider needs WAYPOST_CAMARA_TOKEN_URL, WAYPOST_CAMARA_CLIENT_ID, and"
            " WAYPOST_CAMARA_PRIVATE_KEY or WAYPOST_CAMARA_CLIENT_SECRET"
        )
    if grant not in (CLIENT_CREDENTIALS, JWT_BEARER):
        return f"WAYPOST_CAMARA_GRANT must be {CLIENT_CREDENTIALS} or {JWT_BEARER}"
    if not has_key:
        return f"The grant {JWT_BEARER} needs WAYPOST_CAMARA_PRIVATE_KEY" if grant == JWT_BEARER else None
    purposes = [value for value in credentials.scope.split() if value.startswith("dpv:")]
    if len(purposes) != 1 or not _PURPOSE.fullmatch(purposes[0]):
        return "CAMARA requires exactly one purpose: set WAYPOST_CAMARA_PURPOSE, such as dpv:ServiceProvision"
    if not all(map(_SECURE_URL.match, (api_url, credentials.token_url))):
        return "CAMARA requires TLS: WAYPOST_CAMARA_API_URL and WAYPOST_CAMARA_TOKEN_URL must be https URLs"
    return None


def device_for(uri: str) -> dict[str, Any]:
    """A device's URI as CAMARA's Device object. Raises NoFix if CAMARA cannot carry it."""
    scheme, rest = _SCHEME.findall(uri.strip())[0]
    match scheme.lower():
        case "tel":
            device = _phone(unquote(rest))
        case "sip" | "sips":
            device = _sip(rest)
        case "nai":
            device = _nai(rest)
        case "":
            device = _ip(rest) or _nai(rest) or _phone(rest)
        case _:
            device = _ip(rest)
    if device is None:
        reason = "The device's URI is not an international phone number, a user@realm or an IP address"
        raise NoFix(reason, permanent=True, not_found=True)
    return device


def _phone(text: str) -> dict[str, Any] | None:
    match = _INTERNATIONAL_NUMBER.fullmatch(_SEPARATORS.sub("", text.partition(";")[0]))
    return {"phoneNumber": f"+{match[1]}"} if match else None


def _sip(text: str) -> dict[str, Any] | None:
    user_and_password, _, place = text.partition("@")
    user = unquote(user_and_password.partition(":")[0])
    if user.startswith("+") or ";user=phone" in place.lower():
        return _phone(user)
    return _nai(f"{user}@{re.split('[:;?]', place)[0]}")


def _nai(text: str) -> dict[str, Any] | None:
    return {"networkAccessIdentifier": text} if _NAI.fullmatch(text) else None


def _ip(text: str) -> dict[str, Any] | None:
    try:
        if not (match := _IPV4.fullmatch(text)):
            return {"ipv6Address": str(IPv6Address(_BRACKETED.sub(r"\1", text[:100]).partition("%")[0]))}
        address = str(IPv4Address(match[1]))
    except ValueError:
        return None
    if match[2] is None:
        # CAMARA refuses a public address alone. The same one twice says that there is no NAT.
        return {"ipv4Address": {"publicAddress": address, "privateAddress": address}}
    port = int(match[2])
    return {"ipv4Address": {"publicAddress": address, "publicPort": port}} if port <= 65_535 else None
