"""The two kinds of resource that files hold."""

from dataclasses import dataclass
from typing import Any

type Json = dict[str, Any]

ADDRESS, LOCATION, PLACE = "address", "geographicLocation", "place"


@dataclass(frozen=True, slots=True)
class ResourceType:
    """Sites or locations, with their paths in both releases."""

    noun: str
    r17_path: str
    v4_path: str

    @property
    def is_site(self) -> bool:
        return self.noun == "site"

    def location_in(self, document: Json) -> Json:
        """The part of a document that holds its own geometry."""
        location = document.get(LOCATION) if self.is_site else document
        return location if isinstance(location, dict) else {}

    def with_location(self, document: Json, location: Json) -> Json:
        if not self.is_site:
            return location
        rest = {name: member for name, member in document.items() if name != LOCATION}
        return rest | ({LOCATION: location} if location else {})


SITES = ResourceType(
    "site",
    "/geographicSiteManagement/v1/geographicSite",
    "/tmf-api/geographicSiteManagement/v4/geographicSite",
)
LOCATIONS = ResourceType(
    "location",
    "/geographicLocationManagement/v1/geographicLocation",
    "/tmf-api/geographicLocation/v4/geographicLocation",
)
KINDS = {"sites": SITES, "locations": LOCATIONS}
