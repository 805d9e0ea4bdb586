"""`waypost serve`: the whole service on this machine."""

import os
import re
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import click

from chalicelib.api.console import background
from chalicelib.client.terminal import say
from chalicelib.errors import Invalid, Unavailable
from chalicelib.local.cross_site import is_loopback

_ADMIN_KEY_NAME = "waypost serve"
_PREPARED_KEY = "traffic/prepared"  # holds the version of the map that was last prepared


@click.command()
@click.option(
    "--map",
    "map_source",
    metavar="PBF_OR_BUNDLE",
    help="An OpenStreetMap extract, or a bundle from `waypost map build`.  [default: central Helsinki]",
)
@click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="0 picks one.")
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    help="The address to listen on. Any but a loopback address implies --auth.",
)
@click.option(
    "--data",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder that keeps the data across restarts.  [default: in memory]",
)
@click.option(
    "--auth", is_flag=True, help="Require keys. The admin key is WAYPOST_ADMIN_KEY, or a new one is printed."
)
@click.option(
    "--tile-url", metavar="URL", help="Raster tiles for the console's background, with {z}, {x} and {y}."
)
@click.option("--tile-credit", metavar="TEXT", help="The credit to show with those tiles.")
def serve(
    map_source: str | None,
    port: int,
    host: str,
    data: Path | None,
    auth: bool,
    tile_url: str | None = None,
    tile_credit: str | None = None,
) -> None:
    """Run the whole service locally, with no AWS account."""
    _set_background(tile_url, tile_credit)
    admin_key, is_new = _admin_key() if auth or not is_loopback(host) else (None, False)
    if sys.stdout.isatty():
        from chalicelib.cli.logs import shorten_logs

        shorten_logs()
    # Both are set, as a shell starts a background job with SIGINT ignored.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    with suppress(KeyboardInterrupt), local_service(map_source, host, port, data, admin_key) as url:
        if is_new:
            click.echo(f"Requests need a key. Until the next start, the admin key is {admin_key}")
        elif admin_key:
            click.echo("Requests need a key. The admin key is the one in WAYPOST_ADMIN_KEY.")
        click.echo(f"Waypost is serving {map_source or 'central Helsinki'} at {url}")
        click.echo(f"Its data {f'is kept in {data}' if data else 'lives in memory'}. Press Ctrl+C to stop.")
        while True:  # a signal that another thread takes is handled only when this one wakes
            time.sleep(0.2)


@contextmanager
def local_service(
    map_source: str | None, host: str, port: int, data: Path | None = None, admin_key: str | None = None
) -> Iterator[str]:
    """Runs the stack, its workers and the HTTP server. Gives the root URL once the map is loaded.

    With an admin key, every request needs a key.
    """
    from chalicelib.local.folder import open_folder
    from chalicelib.local.server import Server

    # On AWS, CloudWatch turns these log lines into metrics. Here they would only fill the terminal.
    os.environ.setdefault("POWERTOOLS_METRICS_DISABLED", "true")
    with ExitStack() as running:
        db = running.enter_context(open_folder(data)) if data else None
        try:
            server = running.enter_context(Server(host, port))
        except OSError as error:
            reason = f"cannot listen on {host} port {port}: {error.strerror}. Choose another with --port"
            raise Unavailable(reason) from error

        from chalicelib.maps.sources import bundle_for

        bundle = bundle_for(map_source, say)

        from chalicelib.local.background import pumping
        from chalicelib.local.journal import journalling
        from chalicelib.local.stack import LocalStack
        from chalicelib.maps.current import current_map

        stack = running.enter_context(LocalStack())
        stack.install_map(bundle)  # before the journal starts, so that the folder holds no map
        current_map()  # a bad map fails now, and the first request does not wait for a good one
        workers = partial(pumping, stack.pump, each_minute=stack.expire_objects)
        if db is not None:
            journal = running.enter_context(journalling(stack, db))
            workers = partial(workers, each_turn=partial(journal.forget_relayed, stack.pump))
            _prepare_if_the_map_changed()
        if admin_key:
            _require_keys(admin_key)
        with workers(), server.serving(stack.gateway, own_site_only=not admin_key):
            yield server.url


def _prepare_if_the_map_changed() -> None:
    """Matches the data folder's events to the map, so that no request has to."""
    from chalicelib import settings
    from chalicelib.maps.current import current_map
    from chalicelib.store import aws
    from chalicelib.traffic import cache

    s3, bucket, road_map = aws.s3(), settings.bucket_name(), current_map()
    with suppress(s3.exceptions.NoSuchKey):
        if s3.get_object(Bucket=bucket, Key=_PREPARED_KEY)["Body"].read().decode() == road_map.version:
            return
    cache.prepare(road_map, say)
    s3.put_object(Bucket=bucket, Key=_PREPARED_KEY, Body=road_map.version.encode())


def _set_background(url: str | None, credit: str | None) -> None:
    """The options override the settings. A bad URL in either is refused before the server starts."""
    if url:
        background.check_tile_url(url, "--tile-url")
    given = {"WAYPOST_TILE_URL": url, "WAYPOST_TILE_CREDIT": credit}
    os.environ.update({name: value for name, value in given.items() if value is not None})
    background.configured()


def _admin_key() -> tuple[str, bool]:
    """The secret, and whether it is new."""
    if chosen := os.environ.get("WAYPOST_ADMIN_KEY", "").strip():
        if not re.fullmatch("[!-~]+", chosen):
            raise Invalid("WAYPOST_ADMIN_KEY", "must be printable ASCII without spaces, to fit in a header")
        return chosen, False
    from chalicelib.local.isolation import isolate_from_aws

    isolate_from_aws()  # PynamoDB reads its settings when it is imported
    from chalicelib.access import keys

    return keys.new_secret(), True


def _require_keys(admin_key: str) -> None:
    from chalicelib.access import keys

    os.environ.pop("WAYPOST_OPEN", None)
    keys.revoke_named(_ADMIN_KEY_NAME)  # an earlier start's, from the data folder
    keys.adopt(admin_key, ["admin"], _ADMIN_KEY_NAME)
