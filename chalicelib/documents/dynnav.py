"""DynNav's notification (7.10), and the URLs that it links to."""

from collections.abc import Iterable
from dataclasses import dataclass

from chalicelib import times
from chalicelib.documents.oma import FORMATS, Content, Document, link
from chalicelib.documents.wire import url_of
from chalicelib.navigation.subscriptions import Arrival, Rel, Subscription, Target


@dataclass(frozen=True, slots=True)
class AppUrls:
    """Builds the URLs of one app's resources."""

    root: str  # ends with the app's id

    def to(self, *segments: str) -> str:
        return url_of(self.root, *segments)

    def route(self, trip_id: str, route_id: str, *below: str) -> str:
        return self.to("trips", trip_id, "routes", route_id, *below)

    def write(self, target: Target) -> Content:
        if target.route_id:
            return link(target.rel, self.route(target.id, target.route_id))
        return link(target.rel, self.to("areas" if target.rel is Rel.AREA else "trips", target.id))


def write_notification(
    subscription: Subscription, changed: Iterable[Target], arrival: Arrival | None = None
) -> tuple[str, bytes]:
    """Returns the callback's media type and body."""
    terms = subscription.terms
    links, format = AppUrls(terms.root_url), terms.notification_format or terms.request_format
    content = {
        "callbackData": terms.callback_data,
        "link": [links.write(target) for target in changed],
        "arrivalTime": times.write_time(arrival.time) if arrival and arrival.time else None,
        "arrived": (arrival and arrival.has_arrived) or None,
    }
    return FORMATS[format], Document("notification", content).encode(format)
