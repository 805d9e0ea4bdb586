"""The two releases, as one request or one hub sees them, and the links that each writes."""

from dataclasses import dataclass
from enum import StrEnum
from urllib.parse import unquote, urlsplit

from chalicelib.documents.wire import url_of
from chalicelib.store.items import MAX_ID_BYTES

LOCATION_API, SITE_API, ADDRESS_API = "location", "site", "address"


class Release(StrEnum):
    R17 = "17.5"
    V4 = "4"


# Of the resources that other APIs link to: their own API, and its root for each release.
_HOMES = {
    "geographicLocation": (
        LOCATION_API,
        {Release.R17: "geographicLocationManagement/v1", Release.V4: "tmf-api/geographicLocation/v4"},
    ),
    "geographicAddress": (
        ADDRESS_API,
        dict.fromkeys(Release, "tmf-api/geographicAddressManagement/v4"),  # it has only one
    ),
}


@dataclass(frozen=True, slots=True)
class Dialect:
    """One API in one release, with the URLs that its links start with."""

    api: str
    release: Release
    base_url: str
    root_url: str

    @property
    def is_v4(self) -> bool:
        return self.release is Release.V4

    def href(self, resource: str, resource_id: str) -> str:
        api, roots = _HOMES.get(resource, (self.api, {}))
        root_url = self.root_url if api == self.api else f"{self.base_url}/{roots[self.release]}"
        return url_of(root_url, resource, resource_id)

    def is_own(self, href: str) -> bool:
        """Whether a link points into this service rather than another system."""
        href = href.strip().lower()
        return href.startswith(f"{self.base_url.lower()}/") or "//" not in href


def id_in(href: str, resource: str, most_bytes: int = MAX_ID_BYTES) -> str | None:
    """Returns the id that ends a link to such a resource, or None for any other link."""
    try:
        *_, kind, last = ["", "", *filter(None, map(str.strip, urlsplit(href.strip()).path.split("/")))]
    except ValueError:
        return None
    return (
        unquote(last)
        if kind.lower() == resource.lower() and len(unquote(last).encode()) <= most_bytes
        else None
    )


def site_dialects(base_url: str) -> list[Dialect]:
    """Returns the site API's dialect in each release, for work that has no request to take one from."""
    roots = {Release.R17: "geographicSiteManagement/v1", Release.V4: "tmf-api/geographicSiteManagement/v4"}
    return [Dialect(SITE_API, release, base_url, f"{base_url}/{root}") for release, root in roots.items()]
