"""Reading a list's query string, and answering with a page."""

import base64
import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import urlencode

from chalicelib import parsing
from chalicelib.api.http import Reply, Request, fitting, next_page, warning_header
from chalicelib.documents.tmf import queries
from chalicelib.documents.tmf.dialect import Dialect
from chalicelib.documents.tmf.resources import SITE, Resource
from chalicelib.documents.wire import JSON, json_bytes
from chalicelib.errors import Invalid
from chalicelib.places import addresses, filters
from chalicelib.places.filters import AttributePath
from chalicelib.places.model import Json
from chalicelib.places.records import Record
from chalicelib.places.search import Order, Page, Query, Search, is_order
from chalicelib.places.spatial_filters import Box

MAX_PAGE = 1_000
_SORT_KEYS = 5


def list_all(resource: Resource, request: Request, dialect: Dialect) -> Reply:
    query = _read_query(request, resource, dialect)
    if request.parameter("reach"):
        return _list_by_reach(resource, request, dialect, query)
    if stray := [name for name in request.query if name.startswith(("reachVehicle", "travelSeconds"))]:
        raise Invalid(stray[0][:60], "needs reach=LAT,LON")
    page = _page(resource, dialect, query)
    members = fitting(
        json_bytes(chosen(request, resource, packed.unpack().value, dialect, distance_m))
        for packed, _, distance_m in page.matches
    )
    after = page.matches[len(members) - 1].order if len(members) < len(page.matches) else page.next_after
    return page_reply(members, page.total, url_after(request, after))


def page_reply(members: Sequence[bytes], total: int | None, next_url: str | None) -> Reply:
    headers = {"Content-Type": JSON, "X-Result-Count": str(len(members))}
    headers |= {} if total is None else {"X-Total-Count": str(total)}
    return Reply(200, b"[" + b",".join(members) + b"]", headers | next_page(next_url))


def _page(resource: Resource, dialect: Dialect, query: Query) -> Page:
    return Search(resource.repository, query, partial(resource.searchable, dialect=dialect)).page()


def _list_by_reach(resource: Resource, request: Request, dialect: Dialect, query: Query) -> Reply:
    from chalicelib.api.tmf import reach  # which loads the router

    if resource is not SITE:
        raise Invalid("reach", "applies to sites only")
    found, warnings = reach.quickest_first(request, query, partial(_page, resource, dialect))
    members = fitting(
        json_bytes(
            chosen(request, resource, each.record, dialect, each.distance_m)
            | {"travelSeconds": each.travel_s}
        )
        for each in found[query.offset :][: query.limit]
    )
    rest = query.offset + len(members)
    following = request.url_with(offset=str(rest)) if members and rest < len(found) else None
    return page_reply(members, len(found), following).with_headers(warning_header(warnings))


def chosen(
    request: Request, resource: Resource, record: Record, dialect: Dialect, distance_m: float | None = None
) -> Json:
    """Returns a record's document, or the part of it that `fields` names."""
    nearness = {} if distance_m is None else {"distance": round(distance_m, 3)}
    if not (fields := paths(request, "fields")):
        return resource.document(record, dialect) | nearness
    always: list[AttributePath] = [("id",), ("href",)] if dialect.is_v4 else []
    document: Json = filters.selected(resource.searchable(record, dialect) | nearness, [*always, *fields])
    return document


def _read_query(request: Request, resource: Resource, dialect: Dialect) -> Query:
    conditions = {
        name: texts for name, texts in request.query.items() if name not in ("reach", "reachVehicle")
    }
    query = queries.read_conditions(conditions)
    if query.open_at and resource is not SITE:
        raise Invalid("openAt", "applies to sites only")
    if query.where and not resource.repository.is_spatial:
        raise Invalid(
            "bbox" if isinstance(query.where, Box) else "lat", "applies to sites and locations only"
        )
    query = replace(with_paging(query, request), terms=resource.terms_in(dialect))
    # The id of an address in a site names the site, so the index does not repeat it.
    place_ids = (value for f in query.filters if query.terms.get(f.path) == "place" for value in f.values)
    unlisted = [found[0] for found in map(addresses.site_and_number, place_ids) if found]
    return replace(query, unlisted=unlisted, after=read_cursor(request.parameter("cursor"), query))


def with_paging(query: Query, request: Request, most_skipped: int = 1_000_000) -> Query:
    """Adds the request's `sort`, `offset` and `limit`."""
    return replace(
        query,
        sort=[
            ((path[0].lstrip("+-"), *path[1:]), path[0].startswith("-"))
            for path in paths(request, "sort")[:_SORT_KEYS]
        ],
        offset=request.integer("offset", 0, most_skipped, 0),
        limit=min(request.integer("limit", 0, 2**31, 100), MAX_PAGE),
    )


def paths(request: Request, name: str) -> list[AttributePath]:
    """Returns the dotted paths that a parameter lists."""
    names = (part.strip() for text in request.query.get(name, ()) for part in text.split(","))
    return [tuple(each.split(".")) for each in names if each]


def write_cursor(order: Order) -> str:
    return base64.urlsafe_b64encode(json.dumps(order).encode()).decode().rstrip("=")


def decode_cursor(text: str) -> Any:
    """Returns what `write_cursor` was given, unchecked, or None if the text cannot be read."""
    try:
        return parsing.parse_json(base64.urlsafe_b64decode(text + "==").decode())
    except (ValueError, Invalid):
        return None


def read_cursor(text: str | None, query: Query) -> Order | None:
    if text is None:
        return None
    order: Order = decode_cursor(text)
    if not is_order(order, query):
        raise Invalid("cursor", "is not from the Link header of this search")
    return order


def url_after(request: Request, after: Order | None) -> str | None:
    """Returns the URL of the next page, or None after the last."""
    if after is None:
        return None
    kept = {name: texts for name, texts in request.query.items() if name != "offset"}
    return f"{request.url}?{urlencode(kept | {'cursor': [write_cursor(after)]}, doseq=True)}"
