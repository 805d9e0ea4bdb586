"""Keeps other sites' web pages away from a server that asks for no key.

A browser lets any page send a request to loopback, and lets it read the answer once the page's own name
resolves there (DNS rebinding). The first shows in Origin or Sec-Fetch-Site, and the second in Host.
"""

import ipaddress
import re
from email.message import Message

from chalicelib import settings

_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9.-]+))(:[0-9]{1,5})?")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def objection(method: str, headers: Message) -> str | None:
    """The reason to refuse a request that may come from another site's page, or None."""
    hosts = [str(host).strip().lower() for host in headers.get_all("Host", [])]
    for host in hosts:
        parts = _HOST.fullmatch(host)
        if parts is None or not is_loopback(parts["v6"] or parts["name"]):
            return "without keys, this server answers only to localhost and loopback addresses. Use --auth"
    origins = {str(origin).strip().lower() for origin in headers.get_all("Origin", [])}
    allowed = {*settings.cors_origins(), *(f"http://{host}" for host in hosts)}
    if origins:
        foreign = "*" not in allowed and not origins <= allowed
    else:
        # Images and scripts are fetched with no Origin. A link that the user follows shows the page nothing.
        followed = method == "GET" and headers.get("Sec-Fetch-Dest") == "document"
        foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not followed
    return (
        "the request comes from a web page whose origin is not in WAYPOST_CORS_ORIGINS" if foreign else None
    )
