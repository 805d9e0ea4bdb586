"""The operations of TMF673 on addresses and sub-addresses."""

import re
from functools import partial

from chalicelib.api.http import Reply, Request, fitting, json_reply, warning_header
from chalicelib.api.tmf import lists
from chalicelib.documents.tmf import address_documents, queries
from chalicelib.documents.tmf.dialect import Dialect
from chalicelib.documents.wire import json_bytes
from chalicelib.errors import Invalid, NotFound
from chalicelib.places import addresses, filters, sites
from chalicelib.places.address_search import AddressSearch, Cursor, Found
from chalicelib.places.addresses import SUB_ADDRESSES
from chalicelib.places.model import Json
from chalicelib.places.search import Query


def list_addresses(request: Request, dialect: Dialect) -> Reply:
    """Find addresses, in sites and on the map."""
    query, (after, counted) = _read_query(request), _read_cursor(request.parameter("cursor"))
    search = AddressSearch(query, after, partial(address_documents.write, dialect=dialect))
    page = search.page()
    # The map's sub-addresses are found by id, which for a page of any addresses reads all over the map.
    fields = [path[0] for path in lists.paths(request, "fields")]
    with_subs = SUB_ADDRESSES in fields if fields else bool(query.filters or query.where)

    def written(found: Found) -> bytes:
        address = addresses.with_sub_addresses(found.address) if with_subs else found.address
        nearness = {} if found.distance_m is None else {"distance": round(found.distance_m, 3)}
        return json_bytes(_chosen(request, address_documents.write(address, dialect) | nearness))

    members = fitting(map(written, page.found))
    last = page.found[len(members) - 1].cursor if len(members) < len(page.found) else page.next_after
    total = counted if page.total is None else page.total
    reply = lists.page_reply(members, total, lists.url_after(request, [[*last, total]] if last else None))
    return reply.with_headers(warning_header(search.warnings))


def read_address(request: Request, dialect: Dialect, geographic_address_id: str) -> Reply:
    """Read an address."""
    return json_reply(_chosen(request, _document(geographic_address_id, dialect)))


def list_sub_addresses(request: Request, dialect: Dialect, geographic_address_id: str) -> Reply:
    """Find the flats, floors and buildings at an address."""
    query = _read_query(request)
    if query.where:
        raise Invalid("bbox" if request.parameter("bbox") else "lat", "does not apply to sub-addresses")
    subs = _document(geographic_address_id, dialect).get(SUB_ADDRESSES, [])
    found = filters.ordered([sub for sub in subs if all(f.holds(sub) for f in query.filters)], query.sort)
    members = fitting(json_bytes(_chosen(request, sub)) for sub in found[query.offset :][: query.limit])
    rest = query.offset + len(members)
    following = request.url_with(offset=str(rest)) if members and rest < len(found) else None
    return lists.page_reply(members, len(found), following)


def read_sub_address(request: Request, dialect: Dialect, geographic_address_id: str, id: str) -> Reply:
    """Read a sub-address."""
    for sub in _document(geographic_address_id, dialect).get(SUB_ADDRESSES, ()):
        if sub["id"] == id:
            return json_reply(_chosen(request, sub))
    raise NotFound(f"No {SUB_ADDRESSES} with id {id!r} at this address")


def _document(address_id: str, dialect: Dialect) -> Json:
    if address := sites.find_address(address_id):
        return address_documents.write(addresses.with_sub_addresses(address), dialect)
    if address := sites.address_with_own_id(address_id):
        return address_documents.write(address, dialect) | {"id": address_id}
    raise NotFound(f"No {addresses.NAME} with id {address_id!r}")


def _chosen(request: Request, document: Json) -> Json:
    paths = lists.paths(request, "fields")
    return filters.selected(document, [("id",), ("href",), *paths]) if paths else document


def _read_query(request: Request) -> Query:
    query = queries.read_conditions(request.query)
    if query.open_at:
        raise Invalid("openAt", "applies to sites only")
    return lists.with_paging(query, request, most_skipped=10**9)


def _read_cursor(text: str | None) -> tuple[Cursor | None, int | None]:
    """Returns the cursor, and the total that was counted for the first page."""
    if text is None:
        return None, None
    match lists.decode_cursor(text):
        case [[int(source), str(site), int(count), int() | None as total]] if all(
            0 <= each < 10**15 for each in (source, count, total or 0)
        ) and re.fullmatch(r"([0-9]{17}#.+)?", site, re.DOTALL):
            return Cursor(source, site, count), total
    raise Invalid("cursor", "is not from the Link header of this search")
