"""The operations on hubs. They import the callback machinery late, which spares every other cold start."""

from typing import TYPE_CHECKING

from chalicelib.access.scopes import ADMIN
from chalicelib.api.http import NO_CONTENT, Reply, Request, fitting, json_reply, next_page
from chalicelib.documents.tmf import attributes
from chalicelib.documents.tmf.attributes import texts
from chalicelib.documents.tmf.dialect import Dialect
from chalicelib.documents.tmf.queries import read_query
from chalicelib.documents.wire import check_id, json_bytes
from chalicelib.places.model import Json

if TYPE_CHECKING:
    from chalicelib.places.hubs import Hub


def create_hub(request: Request, dialect: Dialect) -> Reply:
    """Register a listener. The signing secret comes in the `Webhook-Secret` header."""
    from chalicelib.net import check_url
    from chalicelib.places import hubs

    body = attributes.read(request.json, texts("callback* query"))
    callback, query = body["callback"].strip(), body.get("query", "").strip() or None
    check_url(callback, "callback")
    read_query(query)
    hub = hubs.create(
        hubs.HubRequest(dialect.api, dialect.release, dialect.base_url, dialect.root_url, callback, query),
        request.caller,
    )
    headers = {
        "Location": dialect.href("hub", hub.id),
        "Webhook-Secret": hub.secret,
        "Cache-Control": "no-store",
    }
    return json_reply(_write_hub(hub), 201).with_headers(headers)


def list_hubs(request: Request, dialect: Dialect) -> Reply:
    """List this key's listeners, in both releases of the API."""
    from chalicelib.places import hubs

    key_id = request.caller.key_id
    if (named := request.parameter("keyId")) and named != key_id:
        request.caller.require(ADMIN, to="list another key's hubs")
        key_id = check_id(named, "keyId")
    offset, limit = request.integer("offset", 0, 10**9, 0), request.integer("limit", 1, 1_000, 100)
    every, cursor = hubs.ids_of(dialect.api, key_id), request.parameter("cursor") or ""
    rest = [hub_id for hub_id in every if hub_id > cursor][offset:]
    found = [_write_hub(hub) for hub in hubs.find_many(rest[:limit])]
    shown = fitting(found, lambda hub: len(json_bytes(hub)))
    last = shown[-1]["id"] if len(shown) < len(found) else max(rest[:limit], default="")
    following = request.url_with(cursor=last, offset="0") if rest and last != rest[-1] else None
    counts = {"X-Total-Count": str(len(every)), "X-Result-Count": str(len(shown))}
    return json_reply(shown).with_headers(counts | next_page(following))


def read_hub(request: Request, dialect: Dialect, id: str) -> Reply:
    """Read a listener."""
    from chalicelib.places import hubs

    return json_reply(_write_hub(hubs.load(dialect.api, id, request.caller).value))


def delete_hub(request: Request, dialect: Dialect, id: str) -> Reply:
    """Remove a listener."""
    from chalicelib.places import hubs

    hubs.delete(dialect.api, id, request.caller)
    return NO_CONTENT


def _write_hub(hub: "Hub") -> Json:
    optional = {"query": hub.listening.query, "disabled": hub.disabled}
    return {"id": hub.id, "callback": hub.listening.callback} | {name: v for name, v in optional.items() if v}
