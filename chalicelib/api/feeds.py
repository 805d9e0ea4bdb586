"""Loading traffic feeds, and registering those to be polled."""

import io
import json
import re
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from chalicelib import times
from chalicelib.access.scopes import TRAFFIC_READ, TRAFFIC_WRITE
from chalicelib.api import oma
from chalicelib.api.http import NO_CONTENT, Reply, Request, json_reply
from chalicelib.api.routing import Api
from chalicelib.errors import Invalid
from chalicelib.net import check_url, without_secrets
from chalicelib.traffic import reconciling, sources
from chalicelib.traffic.feeds.reading import read_feed
from chalicelib.traffic.model import read_zone
from chalicelib.traffic.reconciling import FeedContents
from chalicelib.traffic.sources import Outcome, Polling, SiteCounts, Source
from chalicelib.values import Fields

MAX_UNPACKED_BYTES = 50 * 2**20  # more could not be read within a request; register the feed instead
MAX_HEADERS = 20

_MODES = ("snapshot", "update")
_POLLING_MEMBERS = ("url", "sitesUrl", "headers", "intervalSeconds", "mode")
_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,63}", re.ASCII)
_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]{1,100}", re.ASCII)
_HEADER_VALUE = re.compile(r"[ -~]{1,8000}")
_OUR_HEADERS = {"host", "content-length", "transfer-encoding", "connection", "accept-encoding"}

api = Api(oma.write_error, (TRAFFIC_WRITE,))


@api.post(
    "/feeds/{source}", takes="FeedFile", gives="FeedResult", parameters="mode timezone", statuses=(200,)
)
def load_feed(request: Request, source: str) -> Reply:
    """Load a feed file. It replaces the source's events or site table, unless `mode` is `update`."""
    options = Fields({name: request.parameter(name) for name in ("mode", "timezone")})
    snapshot = FeedContents(is_update=options.choice("mode", _MODES, "snapshot") == "update")
    known = sources.find(_checked(source)) or Source(source, times.now())
    zone = read_zone(options.optional_text("timezone") or known.timezone or "UTC", "timezone")
    page = read_feed(
        io.BytesIO(request.body),
        zone,
        request.charset,
        max_bytes=MAX_UNPACKED_BYTES,
        mapping=known.feed_mapping(),
        last_format=known.last_format,
    )
    snapshot.add(page)
    snapshot.is_update |= page.next_url is not None  # the events that it lacks may be on its other pages
    return json_reply(_write_outcome(reconciling.load(source, snapshot)))


@api.put("/feeds/{source}", takes="FeedSource", gives="FeedSource", statuses=(200, 201))
def register_feed(request: Request, source: str) -> Reply:
    """Have a feed polled, or give a mapping to a source whose files are posted."""
    name, body = _checked(source), Fields(request.json)
    mapping = _read_mapping(body)
    if mapping is None or any(map(body.has, _POLLING_MEMBERS)):
        registered, is_new = sources.register(name, _read_polling(body), mapping)
    else:
        zone = read_zone(body.text("timezone"), "timezone").key if body.has("timezone") else None
        registered, is_new = sources.register(name, None, mapping, zone)
    reply = json_reply(_write_source(registered), 201 if is_new else 200)
    return reply.with_headers({"Location": request.url} if is_new else {})


@api.get("/feeds", TRAFFIC_READ, gives="FeedSource[]")
def list_feeds(request: Request) -> Reply:
    """List the sources with their health."""
    return json_reply([_write_source(source) for source in sources.every()])


@api.get("/feeds/{source}", TRAFFIC_READ, gives="FeedSource")
def read_source(request: Request, source: str) -> Reply:
    """Read a source's last success, counts and error."""
    return json_reply(_write_source(sources.get(source)))


@api.delete("/feeds/{source}")
def delete_feed(request: Request, source: str) -> Reply:
    """Stop polling a source, and end its events."""
    reconciling.forget(source)
    return NO_CONTENT


def _checked(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise Invalid("source", "must be up to 64 letters, digits, dots, hyphens and underscores")
    return name


def _read_mapping(body: Fields) -> str | None:
    """The body's mapping, checked, as JSON text."""
    if not body.has("mapping"):
        return None
    from chalicelib.traffic.feeds.mapped.definition import read_mapping

    read_mapping(body.raw("mapping"))
    return json.dumps(body.raw("mapping"))


def _read_polling(body: Fields) -> Polling:
    return Polling(
        url=_read_url(body, "url"),
        headers=_read_headers(body.raw("headers") if body.has("headers") else {}),
        interval_s=body.integer("intervalSeconds", 10, 86_400) if body.has("intervalSeconds") else 300,
        timezone=read_zone(body.optional_text("timezone") or "UTC", "timezone").key,
        is_update=body.choice("mode", _MODES, "snapshot") == "update",
        sites_url=_read_url(body, "sitesUrl") if body.has("sitesUrl") else None,
    )


def _read_url(body: Fields, name: str) -> str:
    check_url(url := body.text(name), name)
    if "***" in url:
        raise Invalid(name, "is the masked form that we show; give it in full")
    return url


def _read_headers(given: object) -> dict[str, str]:
    """The headers to poll with. No error quotes a value, as it may be a secret."""
    if not isinstance(given, dict) or len(given) > MAX_HEADERS:
        raise Invalid("headers", f"must be an object of up to {MAX_HEADERS} names and values")
    for name, value in given.items():
        if not _HEADER_NAME.fullmatch(name) or name.lower() in _OUR_HEADERS:
            raise Invalid("headers", "has a name that is not valid, or that only Waypost may set")
        if not isinstance(value, str) or not _HEADER_VALUE.fullmatch(value.strip()) or value == "***":
            raise Invalid(f"headers.{name}", "must be one line of ASCII text, given in full")
    return {name: value.strip() for name, value in given.items()}


def _write_source(source: Source) -> dict[str, Any]:
    moments = {
        "lastAttempt": source.attempted_at,
        "lastSuccess": source.succeeded_at,
        "nextPoll": source.poll_at,
        "sitesLoaded": source.sites_loaded_at,
    }
    polling = source.polling and {
        "url": _masked(source.polling.url),
        "headers": dict.fromkeys(source.polling.headers, "***"),
        "intervalSeconds": source.polling.interval_s,
        "timezone": source.polling.timezone,
        "mode": "update" if source.polling.is_update else "snapshot",
        **({"sitesUrl": _masked(source.polling.sites_url)} if source.polling.sites_url else {}),
    }
    return {
        "name": source.name,
        **(polling or {}),
        **({"timezone": source.timezone} if source.timezone else {}),
        **({"mapping": json.loads(source.mapping)} if source.mapping else {}),
        **{name: times.write_time(moment) for name, moment in moments.items() if moment},
        "lastResult": _write_outcome(source.outcome) if source.outcome else None,
        "lastError": source.error,
        **({"sitesError": source.sites_error} if source.sites_error else {}),
        "failures": source.failures,
        "stale": source.is_stale(times.now()),
    }


def _write_outcome(outcome: Outcome) -> dict[str, Any]:
    counts = {name: getattr(outcome, name) for name in ("format", "created", "updated", "unchanged", "ended")}
    skipped = {"skipped": [record._asdict() for record in outcome.skipped]}
    return (
        counts
        | skipped
        | ({"skippedCount": outcome.skipped_count} if outcome.skipped_count > len(outcome.skipped) else {})
        | {"warnings": [each._asdict() for each in outcome.warnings]}
        | ({"warningCount": outcome.warning_count} if outcome.warning_count > len(outcome.warnings) else {})
        | ({} if outcome.sites else {"noRoad": outcome.no_road, "swappedAxes": outcome.swapped_axes})
        | ({"sites": _write_sites(outcome.sites)} if outcome.sites else {})
        | ({"warning": outcome.warning} if outcome.warning else {})
    )


def _write_sites(counts: SiteCounts) -> dict[str, int]:
    return {
        "read": counts.read,
        "withValue": counts.with_value,
        "outdated": counts.outdated,
        "notInTable": counts.not_in_table,
        "noRoad": counts.no_road,
        "used": counts.used,
        "inTable": counts.in_table,
        "pending": counts.pending,
    }


def _masked(url: str) -> str:
    parts = urlsplit(url)
    query = "&".join(
        f"{name}=***" if value else "***" for name, value in parse_qsl(parts.query, keep_blank_values=True)
    )
    return (
        without_secrets(url) + sources.TOKEN_IN_PATH.sub("***", parts.path) + (f"?{query}" if query else "")
    )
