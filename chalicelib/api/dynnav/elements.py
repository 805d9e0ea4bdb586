"""Elements and conventions that several DynNav documents share."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import datetime

from chalicelib import times
from chalicelib.api import oma
from chalicelib.api.dynnav.links import Links
from chalicelib.api.http import Reply, Request, fitting, next_page
from chalicelib.documents.oma import Content, Document, link
from chalicelib.geo.shape import Position
from chalicelib.values import Fields

MAX_PAGE = 1_000


def read_position(parent: Fields) -> Position:
    return read_wgs84(parent.child("WGS84"))


def read_wgs84(point: Fields) -> Position:
    longitude, latitude = point.number("longitude", -180, 180), point.number("latitude", -180, 180)
    return Position.checked(longitude, latitude, point.name("latitude"))


def write_position(position: Position) -> Content:
    return {"WGS84": {"@longitude": position.lon, "@latitude": position.lat}}


def read_time(fields: Fields, name: str) -> datetime | None:
    text = fields.optional_text(name)
    return times.read_time(text, fields.name(name)) if text else None


def write_time(moment: datetime | None) -> str | None:
    return times.write_time(moment) if moment else None


def read_correlator(fields: Fields) -> str | None:
    return fields.optional_text("clientCorrelator", 256)


def write_events(categories_and_ids: Iterable[tuple[str, str]], links: Links) -> list[Content]:
    groups = defaultdict(list)
    for category, event_id in dict.fromkeys(categories_and_ids):
        groups[category].append(link("Event", links.to("events", event_id)))
    return [{"category": category, "link": members} for category, members in groups.items()]


def room_for(member: Content) -> int:
    """The bytes to allow for a member of a list. XML can be twice as long as JSON."""
    return 2 * len(repr(member).encode())


def read_page[T](
    request: Request,
    page: Callable[[str | None, int], tuple[list[T], str | None]],
    write: Callable[[T, Links], Document],
) -> tuple[list[Content], str | None]:
    """The members of a list that are asked for and that a reply has room for, and the cursor after them."""
    after, limit = request.page(MAX_PAGE)
    links = Links.of(request)
    while True:
        found, cursor = page(after, limit)
        members = fitting((write(each, links).content for each in found), room_for)
        if len(members) == len(found):
            return members, cursor
        limit = len(members)  # only the store can give the cursor of a shorter page


def list_reply(request: Request, root: str, members: Content, cursor: str | None) -> Reply:
    """The reply for one page of a list, with a link to the next if there is a cursor."""
    rest = request.url_with(after=cursor) if cursor else None
    content = members | ({"link": [*members.get("link", []), link("next", rest)]} if rest else {})
    return oma.reply(request, Document(root, content | {"resourceURL": request.url})).with_headers(
        next_page(rest)
    )
