"""One kind of resource in a running service: reading it in both releases, checking it and writing it."""

import json
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

from chalicelib import parsing
from chalicelib.bulk.documents import Item, base_url_of, body_of, item_of, linked_ids
from chalicelib.bulk.resource_types import LOCATIONS, Json, ResourceType
from chalicelib.client.remote import Answer, Remote
from chalicelib.documents.tmf import location_documents, site_documents
from chalicelib.documents.tmf.dialect import SITE_API, Dialect, Release
from chalicelib.documents.wire import MAX_BODY_BYTES
from chalicelib.errors import Conflict, TooLarge, Unavailable, WaypostError
from chalicelib.places.model import (
    Location,
    Site,
)

PAGE = 1_000
ATTEMPTS = 3


class ResourceClient:
    """Reads and writes the sites, or the locations, of a running service."""

    def __init__(self, remote: Remote, kind: ResourceType) -> None:
        self.remote, self.kind = remote, kind
        self._base_url = remote.url  # until the service shows the one that it goes by
        self._locations: dict[str, Json | None] = {}

    def count(self) -> int | None:
        """How many there are, or None for a list too long to count.

        It also checks that a Waypost is there.
        """
        answer = self.remote.page(f"{self.kind.v4_path}?limit=1&fields=id")
        total = answer.headers.get("X-Total-Count", "")
        return int(total) if total.isdecimal() else None

    def items(self) -> Iterator[Item]:
        """Reads the two releases' lists side by side. Their pages need not end at the same item."""
        others = self._listed(self.kind.r17_path)
        waiting: dict[str, Json] = {}
        for v4 in self._listed(self.kind.v4_path):
            while v4["id"] not in waiting and (r17 := next(others, None)):
                waiting[r17["id"]] = r17
            self._base_url = base_url_of(v4)
            try:
                yield item_of(self.kind, waiting.pop(v4["id"]), v4)
            except (KeyError, Conflict):
                if found := self.find(v4["id"]):
                    yield found[0]

    def find(self, item_id: str) -> tuple[Item, str] | None:
        """The resource and its ETag, if it exists."""
        for _ in range(ATTEMPTS):
            if (v4 := self._get(self.kind.v4_path, item_id)) is None:
                return None
            r17 = self._get(self.kind.r17_path, item_id)
            if r17 and r17.headers["ETag"] == v4.headers["ETag"]:
                self._base_url = base_url_of(v4.json)
                return item_of(self.kind, r17.json, v4.json), v4.headers["ETag"]
        raise Conflict(f"The {self.kind.noun} {item_id!r} keeps changing")

    def location_geometry(self, location_id: str) -> Json | None:
        """The geometry of a stored location, if there is one with that id."""
        if location_id not in self._locations:
            answer = self._get(LOCATIONS.v4_path, location_id)
            self._locations[location_id] = answer.json.get("geoJson") if answer else None
            self._base_url = base_url_of(answer.json) if answer else self._base_url
        return self._locations[location_id]

    def as_stored(self, document: Json) -> Location | Site:
        """The document as the service would store it.

        This runs its readers, so a dry run meets its refusals.
        """
        text = json.dumps(body_of(self.kind, document, self._base_url))
        if len(text) > MAX_BODY_BYTES - 4_096:  # room for the id, and for a patch round it
            raise TooLarge(f"is {len(text) / 2**20:.1f} MB as JSON; the limit is 5 MB")
        body = parsing.parse_json(text)
        if not self.kind.is_site:
            return location_documents.read_value(body)
        return site_documents.read(body, Dialect(SITE_API, Release.V4, self._base_url, self._base_url))

    def check_references(self, document: Json, stored: Location | Site) -> list[str]:
        """Raises if a location that the site needs is missing. Returns the ids that are kept as foreign."""
        if not isinstance(stored, Site):
            return []
        references = [location.stored for location in stored.locations() if location.stored]
        needed = linked_ids(document) + [each.id for each in references if each.required_by]
        for location_id in needed:
            if not self.location_geometry(location_id):
                raise WaypostError(
                    f"there is no location with id {location_id!r}. Import the locations first"
                )
        return [each.id for each in references if not self.location_geometry(each.id)]

    def check_may_write(self) -> None:
        """Raises if the key may not write. It posts a list, which is never valid, so nothing is stored."""
        self.remote.send("POST", self.kind.v4_path, [])

    def create(self, item_id: str, document: Json) -> Answer | None:
        """Creates the resource. Returns None if the id has been taken meanwhile."""
        body = {"id": item_id} | body_of(self.kind, document, self._base_url)
        answer = self.remote.send("POST", self.kind.v4_path, body)
        return answer if _succeeded(answer, unless=409) else None

    def replace(self, item_id: str, document: Json, etag: str) -> Answer | None:
        """Replaces the resource. Returns None if it has changed meanwhile."""
        path = _path(self.kind.v4_path, item_id)
        body: Any = body_of(self.kind, document, self._base_url)
        if not self.kind.is_site:  # locations have no PUT
            body = [{"op": "replace", "path": "", "value": body | {"id": item_id, "href": path}}]
        answer = self.remote.send("PUT" if self.kind.is_site else "PATCH", path, body, {"If-Match": etag})
        return answer if _succeeded(answer, unless=412) else None

    def _listed(self, path: str) -> Iterator[Json]:
        return self.remote.listed(f"{path}?limit={PAGE}")

    def _get(self, path: str, item_id: str) -> Answer | None:
        answer = self.remote.send("GET", _path(path, item_id))
        return answer if _succeeded(answer, unless=404) else None


def _path(path: str, item_id: str) -> str:
    return f"{path}/{quote(item_id, safe='')}"


def _succeeded(answer: Answer, unless: int) -> bool:
    if answer.status >= 500:
        raise Unavailable(answer.reason)
    return answer.status != unless and bool(answer.checked())
