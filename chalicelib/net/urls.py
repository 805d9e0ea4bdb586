"""Parses a user's URL, and decides which IP addresses it may lead to.

No message here quotes the URL, as it may hold a password or a token.
"""

import re
import socket
from base64 import b64encode
from collections.abc import Iterable
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_network
from urllib.parse import SplitResult, quote, unquote_to_bytes, urlsplit

from chalicelib import settings
from chalicelib.errors import Invalid

type Address = IPv4Address | IPv6Address
type Networks = tuple[IPv4Network | IPv6Network, ...]


LONGEST_URL = 2048
NOT_PUBLIC = "must not point to a private, loopback or otherwise non-public address"

_PORTS = {"http": 80, "https": 443}
_NAME = re.compile(r"(?:[a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}\.?")
_LONGEST_NAME = 253
# Python's IDNA 2003 codec maps these to other letters, which would name someone else's host.
_IDNA_DEVIATIONS = frozenset("ßς")
_LOCAL_SUFFIXES = (".local", ".localdomain", ".internal", ".home.arpa")


_SAFE_IN_PATH = "%/?:@!$&'()*+,;=[]"


def read_networks(ranges: Iterable[str]) -> Networks:
    return tuple(ip_network(text, strict=False) for text in ranges)


_LOOPBACK = read_networks(["127.0.0.1", "::1"])

_NAT64 = IPv6Network("64:ff9b::/96")
_NUMBER = re.compile(r"\d+|0x[0-9a-f]*")


# Spelled out because `ipaddress.is_global` differs between Python's patch releases and passes multicast.
_NOT_PUBLIC = read_networks(
    [
        "0.0.0.0/8",  # this host
        "10.0.0.0/8",  # private
        "100.64.0.0/10",  # carrier-grade NAT
        "127.0.0.0/8",  # loopback
        "169.254.0.0/16",  # link-local, where clouds serve credentials
        "172.16.0.0/12",  # private
        "192.0.0.0/24",  # protocol assignments
        "192.0.2.0/24",  # documentation
        "192.88.99.0/24",  # 6to4 relays
        "192.168.0.0/16",  # private
        "198.18.0.0/15",  # benchmarking
        "198.51.100.0/24",  # documentation
        "203.0.113.0/24",  # documentation
        "224.0.0.0/3",  # multicast, reserved and broadcast
        "::/3",  # this and the next two are all that lies outside global unicast, 2000::/3
        "4000::/2",
        "8000::/1",
        "2001::/23",  # protocol assignments, Teredo among them
        "2001:db8::/32",  # documentation
        "2002::/16",  # 6to4
        "3fff::/20",  # documentation
    ]
)


@dataclass(frozen=True, slots=True)
class Target:
    """A parsed and checked URL."""

    scheme: str
    host: str  # ASCII; an address is in its usual spelling, with no brackets
    port: int
    address: Address | None  # when the host is one
    path: str = field(repr=False)  # with the query
    authorization: str | None = field(repr=False)

    @property
    def authority(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return host if self.port == _PORTS[self.scheme] else f"{host}:{self.port}"


def check_url(url: str, field: str) -> None:
    """Raises Invalid for a URL that can never be called. Names are looked up only when they are used."""
    target = read_url(url, field)
    if not _may_be_permitted(target, read_networks(settings.allowed_networks())):
        raise Invalid(field, NOT_PUBLIC)


def without_secrets(url: str) -> str:
    """The scheme, host and port alone, for logs: receivers also put tokens in paths and queries."""
    try:
        target = read_url(url, "url")
    except Invalid:
        return "(not a URL)"
    return f"{target.scheme}://{target.authority}"


def read_url(url: str, field: str) -> Target:
    """Parses an http or https URL. Raises Invalid, naming `field`."""
    parts = _split(url, field)
    try:
        port = _PORTS[parts.scheme] if parts.port is None else parts.port
    except ValueError:
        port = 0
    if not port:
        raise Invalid(field, "must have a port from 1 to 65535")
    try:
        host, address = _read_host(parts)
    except ValueError:
        raise Invalid(field, "must have a host that is an IP address or a valid ASCII (xn--) name") from None
    path = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    return Target(parts.scheme, host, port, address, quote(path, _SAFE_IN_PATH), _basic_authorization(parts))


def _split(url: str, field: str) -> SplitResult:
    if len(url) > LONGEST_URL:
        raise Invalid(field, f"must be at most {LONGEST_URL:,} characters long")
    # Parsers disagree about where these end the host.
    if not url.isprintable() or " " in url or "\\" in url:
        raise Invalid(field, "must not contain control characters, spaces or backslashes")
    try:
        parts = urlsplit(url)
    except ValueError:
        raise Invalid(field, "must be a well-formed URL") from None
    if parts.scheme not in _PORTS:
        raise Invalid(field, "must start with http:// or https://")
    if not parts.hostname:
        raise Invalid(field, "must have a host")
    return parts


def _read_host(parts: SplitResult) -> tuple[str, Address | None]:
    host = parts.hostname or ""
    written = parts.netloc.rpartition("@")[2]
    if "[" in written:
        if not re.fullmatch(r"\[[0-9a-f.]*:[0-9a-f:.]+\](:\d*)?", written.lower()):
            raise ValueError("not a plain IPv6 address")
    else:
        if _IDNA_DEVIATIONS.intersection(host):
            raise ValueError("an ambiguous name")
        host = host.encode("idna").decode()
        if len(host) > _LONGEST_NAME or not _NAME.fullmatch(host):
            raise ValueError("not a name")
    address = literal(host)
    return (host, None) if address is None else (str(address), address)


def _basic_authorization(parts: SplitResult) -> str | None:
    if not (parts.username or parts.password):
        return None
    return "Basic " + b64encode(unquote_to_bytes(f"{parts.username}:{parts.password or ''}")).decode()


def _may_be_permitted(target: Target, allowed: Networks) -> bool:
    if target.address is not None:
        return is_permitted(target.address, allowed)
    name = target.host.removesuffix(".")
    if name.rpartition(".")[2] == "localhost":
        return any(is_permitted(network.network_address, allowed) for network in _LOOPBACK)
    if "." not in name or name.endswith(_LOCAL_SUFFIXES):
        # Only a look-up can tell whether the name is inside a private range that the operator allows.
        return any(not network.is_loopback for network in allowed)
    return True


def literal(host: str) -> Address | None:
    """The address that a lower-case host spells, or None for a name. Raises ValueError if it is neither."""
    if ":" in host:
        return IPv6Address(host)
    labels = host.removesuffix(".").split(".")
    if not _NUMBER.fullmatch(labels[-1]):
        return None
    try:
        # Reads what resolvers read: 2130706433, 0x7f.1 and 0177.0.0.1 are all 127.0.0.1.
        return IPv4Address(socket.inet_aton(".".join(labels)))
    except OSError:
        raise ValueError("not an IPv4 address") from None


def is_permitted(address: Address, allowed: Networks) -> bool:
    """Whether the address is public, or lies in one of the allowed networks."""
    if isinstance(address, IPv6Address) and address.ipv4_mapped:
        address = address.ipv4_mapped
    if any(address in network for network in allowed):
        return True
    if address in _NAT64:
        # An IPv6-only network reaches all of IPv4 this way, so judge the address inside.
        address = IPv4Address(address.packed[-4:])
    return not any(address in network for network in _NOT_PUBLIC)
