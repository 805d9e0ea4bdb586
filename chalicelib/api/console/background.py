"""The optional raster tiles that the console shows behind its own map."""

import re
from typing import NamedTuple

from chalicelib import settings
from chalicelib.errors import Invalid

# CloudFormation checks this too, so it must also be a Java pattern. The host goes into a header.
TILE_URL_PATTERN = (
    r"(?=.*\{z\})(?=.*\{x\})(?=.*\{-?y\})"
    r"(https?://(?:\{s\}[.-])?[A-Za-z0-9][A-Za-z0-9.-]*(?::[0-9]{1,5})?)"
    r"[/?](?:[^\s{}]|\{(?:[zxyrs]|-y)\}){1,500}"
)

_SUBDOMAINS = "abc"  # what Leaflet puts for {s}


class Background(NamedTuple):
    url: str
    credit: str
    origins: tuple[str, ...]  # that its tiles come from


def check_tile_url(url: str, field: str) -> str:
    """Returns the template's scheme, host and port."""
    if not (match := re.fullmatch(TILE_URL_PATTERN, url)):
        raise Invalid(
            field,
            "must be like https://tiles.example/{z}/{x}/{y}.png, with no user name, "
            "and no other placeholder than {s}, {r} and {-y}",
        )
    return match[1]


def configured() -> Background | None:
    """The background that the settings name. Its credit is the tiles' host unless one is set."""
    if not (url := settings.tile_url()):
        return None
    origin = check_tile_url(url, "WAYPOST_TILE_URL")
    origins = tuple(sorted({origin.replace("{s}", letter) for letter in _SUBDOMAINS}))
    return Background(url, settings.tile_credit() or re.sub(r".*//(\{s\}.)?", "", origin), origins)
