"""Fetching a source's feed when it falls due."""

import tempfile
import time
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from http import HTTPStatus
from typing import IO, BinaryIO, NamedTuple, cast
from urllib.parse import parse_qsl, unquote, unquote_plus, unquote_to_bytes, urlencode, urljoin, urlsplit
from zoneinfo import ZoneInfo

from chalicelib import parsing, times
from chalicelib.errors import Invalid, WaypostError
from chalicelib.net import without_secrets
from chalicelib.net.client import Client, RequestFailed
from chalicelib.observability import count, logger
from chalicelib.store import items
from chalicelib.traffic import reconciling, sources
from chalicelib.traffic.feeds.reading import read_feed
from chalicelib.traffic.reconciling import FeedContents
from chalicelib.traffic.sources import SOURCE, TOKEN_IN_PATH, Polling, Source

MAX_FILE_BYTES = 400 * 2**20  # it is spooled to the function's temporary storage
MAX_PAGES = 200
FETCH_TIMEOUT_S = 300  # for all pages together
MATCHING_S = 120  # that a poll may spend on matching sites to the map
SITES_INTERVAL = timedelta(days=1)

_LEASE = timedelta(minutes=16)  # longer than a function may run
_SITES_RETRY = timedelta(hours=1)  # while an earlier table serves
_LATEST_MATCHING_S = 660  # into a poll, which leaves time to store the work before the function is stopped
_MOST_REDIRECTS = 3
_REDIRECTS = (301, 302, 303, 307, 308)
_VALIDATORS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_UNFINISHED = "The poll was interrupted"


class _Download(NamedTuple):
    url: str
    charset: str | None
    validators: dict[str, str]


def poll(name: str, client: Client) -> None:
    """Fetches and loads the source's feed, if it is due. A failure of the feed is recorded, not raised."""
    source = _claim(name)
    if source is None or source.polling is None:
        return
    polling, latest = source.polling, time.monotonic() + _LATEST_MATCHING_S
    try:
        has_new_sites = _refresh_sites(source, polling, client)
        contents, validators = _fetch(polling, {} if has_new_sites else source.validators, client, source)
        if contents and contents.has_site_table and contents.speeds is None:
            raise Invalid("url", "gives a site table; name that with sitesUrl, and the speeds with url")
        if contents and source.validators:
            # If only some changes land and the feed then reverts, a 304 would leave them for good.
            sources.amend(name, lambda now: replace(now, validators={}))
        deadline = min(time.monotonic() + MATCHING_S, latest)
        outcome = reconciling.apply(name, contents, deadline) if contents else None
    except Exception as error:
        reason = _redacted(str(error), polling) if isinstance(error, WaypostError) else _UNFINISHED
        failed = sources.amend(
            name, lambda now: replace(now, busy_until=None, error=reason, failures=now.failures + 1)
        )
        logger.warning("Poll failed", source=name, reason=reason)
        count("PollsFailed")
        count("FeedsStale", failed.is_stale(times.now()))
        if not isinstance(error, WaypostError):
            raise
        return

    if outcome and outcome.sites and (outcome.sites.pending or outcome.warning):
        validators = {}  # the same file will be of more use next time
    if outcome and outcome.warning:
        logger.warning("Poll failed", source=name, reason=outcome.warning)
        count("PollsFailed")
        count("FeedsStale", source.is_stale(times.now()))

    def record(now: Source) -> Source:
        is_same = (now.polling, now.mapping) == (polling, source.mapping)
        return replace(reconciling.succeeded(now, outcome), validators=validators if is_same else {})

    sources.amend(name, record)


def _refresh_sites(source: Source, polling: Polling, client: Client) -> bool:
    """Fetches the site table if it is due, and says whether one came. After a failure the last one serves."""
    now = times.now()
    if polling.sites_url is None or (source.sites_due_at and source.sites_due_at > now):
        return False
    headers = polling.headers if _is_own(polling.sites_url, polling) else {}
    request = replace(polling, url=polling.sites_url, headers=headers, is_update=False)
    reason, loaded_at = None, source.sites_loaded_at
    try:
        table, _ = _fetch(request, {}, client)
        if table is None or not table.has_site_table:
            raise Invalid("sitesUrl", "does not give a DATEX II site table")
        # Matching waits for the speeds, which say which sites are needed first.
        reconciling.apply(source.name, table, time.monotonic())
    except WaypostError as error:
        reason = _redacted(str(error), request)
        due_at = now + _SITES_RETRY if loaded_at else None
        logger.warning("Site table not loaded", source=source.name, reason=reason)
    else:
        loaded_at, due_at = now, now + SITES_INTERVAL

    def record(latest: Source) -> Source:
        due = due_at if latest.polling == polling else None
        return replace(latest, sites_loaded_at=loaded_at, sites_due_at=due, sites_error=reason, validators={})

    sources.amend(source.name, record)
    return reason is None


def _claim(name: str) -> Source | None:
    stored, now = items.get(SOURCE, name), times.now()
    if (
        stored is None
        or (due := SOURCE.due(stored.value)) is None
        or due.at > now
        or stored.value.polling is None
    ):
        return None
    source = stored.value
    count("FeedsStale", source.busy_until is not None and source.is_stale(now))  # the last poll died
    next_poll = now + timedelta(seconds=stored.value.polling.interval_s)
    error = _UNFINISHED if source.busy_until else source.error
    claimed = replace(source, poll_at=next_poll, busy_until=now + _LEASE, attempted_at=now, error=error)
    try:
        return items.save(SOURCE, name, claimed, stored).value
    except items.Stale:
        return None


def _fetch(
    polling: Polling, validators: Mapping[str, str], client: Client, source: Source | None = None
) -> tuple[FeedContents | None, dict[str, str]]:
    """The feed's contents, or None if it has not changed; and the validators for next time."""
    mapping, last_format = (source.feed_mapping(), source.last_format) if source else (None, "")
    contents, deadline = FeedContents(polling.is_update), time.monotonic() + FETCH_TIMEOUT_S
    url, seen = polling.url, set()
    while True:
        seen.add(url)
        with tempfile.TemporaryFile() as file:
            download = _download(url, polling, validators if len(seen) == 1 else {}, file, client, deadline)
            if download is None:
                return None, dict(validators)
            file.seek(0)
            page = read_feed(
                cast(BinaryIO, file),
                ZoneInfo(polling.timezone),
                download.charset,
                mapping=mapping,
                last_format=last_format,
            )
            contents.add(page)
        if not page.next_url:
            # A first page that has not changed says nothing of the others.
            return contents, download.validators if len(seen) == 1 else {}
        url = _next_page(download.url, page.next_url, polling)
        if url in seen or len(seen) >= MAX_PAGES:
            raise Invalid("next_url", f"the pages go round in a circle, or number more than {MAX_PAGES}")


def _download(
    url: str,
    polling: Polling,
    validators: Mapping[str, str],
    file: IO[bytes],
    client: Client,
    deadline: float,
) -> _Download | None:
    for _ in range(_MOST_REDIRECTS + 1):
        headers = {**validators, **(polling.headers if _is_own(url, polling) else {})}
        timeout_s = max(0.001, deadline - time.monotonic())
        with client.stream("GET", url, headers, timeout_s=timeout_s, max_bytes=MAX_FILE_BYTES) as answer:
            if answer.status in _REDIRECTS and (location := answer.headers.get("Location")):
                url = _joined(url, location, polling)
                continue
            if answer.status == HTTPStatus.NOT_MODIFIED and validators:
                return None
            if answer.status != HTTPStatus.OK:
                raise RequestFailed(f"The feed's server answered {answer.status}")
            file.writelines(answer.chunks)
            given = {name: answer.headers.get(header, "") for header, name in _VALIDATORS.items()}
            kept = {
                name: value for name, value in given.items() if 0 < len(value) < 500 and value.isprintable()
            }
            return _Download(url, parsing.charset_in(answer.headers.get("Content-Type", "")), kept)
    raise RequestFailed(f"The feed's server redirected more than {_MOST_REDIRECTS} times")


def _next_page(url: str, link: str, polling: Polling) -> str:
    """The next page's URL. On the source's own host it keeps the source's query, such as an API key."""
    following, first = urlsplit(_joined(url, link, polling)), urlsplit(polling.url)
    if not _is_own(following.geturl(), polling):
        return following.geturl()
    named = {name for name, _ in parse_qsl(following.query, keep_blank_values=True)}
    carried = urlencode([pair for pair in parse_qsl(first.query) if pair[0] not in named])
    return following._replace(query="&".join(filter(None, (following.query, carried)))).geturl()


def _joined(url: str, link: str, polling: Polling) -> str:
    """The link as an absolute URL. On the source's own host it keeps the user name and password."""
    try:
        joined = urlsplit(urljoin(url, link.strip()))
    except ValueError:
        raise RequestFailed("The feed links to something that is not a URL") from None
    if _is_own(joined.geturl(), polling):
        joined = joined._replace(netloc=urlsplit(polling.url).netloc)
    return joined.geturl()


def _is_own(url: str, polling: Polling) -> bool:
    return without_secrets(url) == without_secrets(polling.url)


def _redacted(reason: str, polling: Polling) -> str:
    """The reason without our credentials. An error may quote a feed that has quoted our request."""
    url = urlsplit(polling.url)
    secrets = [url.username or "", url.password or "", *TOKEN_IN_PATH.findall(url.path)]
    secrets += [pair.split("=", 1)[-1] for pair in url.query.split("&")]
    secrets += [decode(each) for each in secrets for decode in (unquote, unquote_plus)]
    secrets.append(b64encode(unquote_to_bytes(f"{url.username}:{url.password or ''}")).decode())
    secrets += [word for value in polling.headers.values() for word in value.split()]
    for secret in sorted((each for each in secrets if len(each) >= 6), key=len, reverse=True):
        reason = reason.replace(secret, "***")
    return reason[:1000]
