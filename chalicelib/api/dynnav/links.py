"""The URLs of one app's resources."""

from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

from chalicelib.api.http import Request
from chalicelib.api.oma import ServiceException
from chalicelib.documents.dynnav import AppUrls
from chalicelib.documents.wire import url_of
from chalicelib.navigation.subscriptions import Rel, Target
from chalicelib.store.items import MAX_ID_BYTES


@dataclass(frozen=True, slots=True)
class Links(AppUrls):
    """The URLs of the app that a request names. It also reads the links in the request's body."""

    @classmethod
    def of(cls, request: Request) -> "Links":
        return cls(url_of(request.base_url, *request.segments[:3]))

    def read(self, href: str) -> Target:
        """What a link names, judged by its path, since the service may be known by several host names."""
        try:
            segments = [unquote(part).strip() for part in urlsplit(href).path.split("/") if part.strip()]
        except ValueError:
            segments = []
        app_id = unquote(self.root.rpartition("/")[2])
        if all(len(segment.encode()) <= MAX_ID_BYTES for segment in segments):
            match segments:
                case [*_, "dynnav", app, "areas", area_id] if app == app_id:
                    return Target(Rel.AREA, area_id)
                case [*_, "dynnav", app, "trips", trip_id] if app == app_id:
                    return Target(Rel.TRIP, trip_id)
                case [*_, "dynnav", app, "trips", trip_id, "routes" | "Routes", route_id] if app == app_id:
                    return Target(Rel.ROUTE, trip_id, route_id)
        raise incorrect_reference(href)


def incorrect_reference(href: str) -> ServiceException:
    return ServiceException("SVC010", f"Incorrect resource reference: {href}", href)
