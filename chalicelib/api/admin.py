"""Operating the service: keys, deliveries and dead letters."""

from typing import Any

from chalicelib import receivers, times
from chalicelib.access import keys
from chalicelib.access.keys import Key
from chalicelib.api import oma
from chalicelib.api.http import NO_CONTENT, Reply, Request, json_reply, next_page
from chalicelib.api.routing import Api
from chalicelib.documents.wire import url_of
from chalicelib.errors import Conflict, Invalid, NotFound
from chalicelib.messaging import dead_letters
from chalicelib.messaging.queues import Queue
from chalicelib.net import without_secrets
from chalicelib.notify import deliveries
from chalicelib.notify.deliveries import Delivery, State
from chalicelib.observability import logger
from chalicelib.values import Fields

PAGE = 100
MAX_REDRIVE = 1_000

api = Api(oma.write_error)


@api.post("/keys", takes="Key", gives="Key")
def create_key(request: Request) -> Reply:
    """Make a key. Its secret is in this answer only."""
    body = Fields(request.json)
    if unknown := body.members.keys() - {"scopes", "name", "writesperminute"}:
        raise Invalid(min(unknown)[:60], "is not one of: scopes, name, writesPerMinute")
    quota = body.integer("writesPerMinute", 1, 10**7) if body.has("writesPerMinute") else None
    key, secret = keys.create(body.texts("scopes", 270), body.optional_text("name", 100) or "", quota)
    logger.info("Key made", made_key_id=key.id, scopes=key.scopes)
    return json_reply(_write_key(key) | {"key": secret}, 201).with_headers(
        {"Location": url_of(request.url, key.id), "Cache-Control": "no-store"}
    )


@api.get("/keys", gives="Key[]", parameters="after limit")
def list_keys(request: Request) -> Reply:
    """List the keys, oldest first."""
    found, cursor = keys.page(*request.page(PAGE))
    return _page(request, [_write_key(key) for key in found], cursor)


@api.get("/keys/{key_id}", gives="Key")
def read_key(request: Request, key_id: str) -> Reply:
    """Read a key's name and scopes."""
    return json_reply(_write_key(keys.get(key_id)))


@api.delete("/keys/{key_id}")
def revoke_key(request: Request, key_id: str) -> Reply:
    """Revoke a key, within five seconds, and remove its hubs and geofences."""
    keys.revoke(key_id)
    return NO_CONTENT


@api.get("/deliveries", gives="Delivery[]", parameters="state after limit")
def list_deliveries(request: Request) -> Reply:
    """List callbacks, newest first; with `state=failed`, only those that were given up."""
    state = Fields({"state": request.parameter("state")}).choice("state", ("any", "failed"), "any")
    found, cursor = deliveries.page(*request.page(PAGE), only_failed=state == "failed")
    return _page(request, [_write_delivery(delivery) for delivery in found], cursor)


@api.get("/deliveries/{delivery_id}", gives="Delivery")
def read_delivery(request: Request, delivery_id: str) -> Reply:
    """Read how a callback has fared."""
    return json_reply(_write_delivery(deliveries.get(delivery_id)))


@api.post("/deliveries/{delivery_id}/replay", gives="Delivery", statuses=(202,))
def replay_delivery(request: Request, delivery_id: str) -> Reply:
    """Send a failed callback again, with the same `webhook-id`."""
    return json_reply(_write_delivery(deliveries.replay(delivery_id, receivers.endpoint_now)), 202)


@api.post("/replays", gives="Replays", parameters="after limit", statuses=(202,))
def replay_failed(request: Request) -> Reply:
    """Send a page of the failed callbacks again."""
    found, cursor = deliveries.page(*request.page(PAGE), only_failed=True)
    replayed, skipped = [], []
    for delivery in found:
        try:
            replayed.append(deliveries.replay(delivery.id, receivers.endpoint_now).id)
        except (Conflict, NotFound) as error:
            skipped.append({"id": delivery.id, "reason": str(error)})
    return _page(request, {"replayed": replayed, "skipped": skipped}, cursor, 202)


@api.get("/dead-letters", gives="DeadLetters")
def count_dead_letters(request: Request) -> Reply:
    """Count the messages that each worker has given up."""
    return json_reply(dead_letters.counts())


@api.post("/dead-letters/{queue}/redrive", gives="Redrive", parameters="limit", statuses=(200,))
def redrive(request: Request, queue: str) -> Reply:
    """Give a queue's dead letters back to its worker."""
    if queue.lower() not in Queue:
        raise NotFound(f"No queue {queue!r}; there are: {', '.join(Queue)}")
    most = request.integer("limit", 1, MAX_REDRIVE, MAX_REDRIVE)
    return json_reply({"moved": dead_letters.redrive(Queue(queue.lower()), most)})


def _page(request: Request, body: object, cursor: str | None, status: int = 200) -> Reply:
    return json_reply(body, status).with_headers(next_page(cursor and request.url_with(after=cursor)))


def _write_key(key: Key) -> dict[str, Any]:
    quota = {"writesPerMinute": key.writes_per_minute} if key.writes_per_minute else {}
    created = times.write_time(key.created_at)
    return {"id": key.id, "name": key.name, "scopes": key.scopes, "created": created, **quota}


def _write_delivery(delivery: Delivery) -> dict[str, Any]:
    moments = {
        "created": delivery.created_at,
        "lastAttempt": delivery.last_attempt_at,
        "nextAttempt": delivery.due_at if delivery.state is State.PENDING and delivery.attempts else None,
    }
    return {
        "id": delivery.id,
        "state": delivery.state,
        delivery.endpoint.kind: delivery.endpoint.key,
        "receiver": without_secrets(delivery.endpoint.url),
        **({"summary": delivery.summary} if delivery.summary else {}),
        "attempts": delivery.attempts,
        "lastError": delivery.last_error,
        "correlationId": delivery.correlation_id,
        **{name: times.write_time(moment) for name, moment in moments.items() if moment},
    }
