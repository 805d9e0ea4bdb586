"""`waypost keys`: through the admin API, or with AWS credentials straight in a stage's table."""

import json
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import click

from chalicelib.client import remote
from chalicelib.client.remote import Answer, Remote
from chalicelib.client.terminal import printable, say

_KEYS = "/admin/v1/keys"


def _options[F: Callable[..., Any]](command: F) -> F:
    stage = click.option("--stage", help="A deployed stage. Uses your AWS credentials, and needs no key.")
    return stage(remote.options(command))


@click.group("keys")
def keys_group() -> None:
    """Make, list and revoke API keys."""


@keys_group.command()
@click.option(
    "--scope",
    "scopes",
    multiple=True,
    required=True,
    help="dynnav:APP, routing, places:read, places:write, locate, positions:write, probe, traffic:read, "
    "traffic:write or admin. Repeatable.",
)
@click.option("--name", help="Who or what the key is for.")
@click.option("--writes-per-minute", type=int, help="The app's quota with this key, in place of the stack's.")
@_options
def create(scopes: tuple[str, ...], name: str | None, writes_per_minute: int | None, **where: Any) -> None:
    """Make a key and print it. It cannot be shown again."""
    wanted = [scope for given in scopes for scope in given.split(",")]
    body = {"scopes": wanted, "name": name, "writesPerMinute": writes_per_minute}
    made = _service(**where).send("POST", _KEYS, body).checked().json
    say(f"Made key {made['id']} for {', '.join(made['scopes'])}. Keep this secret:")
    click.echo(made["key"])


@keys_group.command("list")
@_options
def list_keys(**where: Any) -> None:
    """Print each key's id, date, scopes and name."""
    keys = list(_service(**where).listed(_KEYS))
    for key in keys:
        line = f"{key['id']}  {key['created'][:10]}  {','.join(key['scopes'])}  {key['name']}"
        click.echo(printable(line).rstrip())
    if not keys:
        say("There are no keys")


@keys_group.command()
@click.argument("key_id", metavar="ID")
@_options
def revoke(key_id: str, **where: Any) -> None:
    """Revoke a key, within five seconds, and remove its hubs."""
    if not key_id:
        raise click.BadParameter("is empty. `waypost keys list` shows the ids", param_hint="ID")
    _service(**where).send("DELETE", f"{_KEYS}/{quote(key_id, safe='')}").checked()
    click.echo(f"Revoked {key_id}")


def _service(stage: str | None, url: str, key: str | None) -> Remote:
    return _Stage(stage) if stage else Remote(url, key)


class _Stage(Remote):
    """Runs the admin API's own handlers here, which is how a stage gets its first key."""

    def __init__(self, stage: str) -> None:
        from chalicelib.observability import logger
        from infra.deploy import use_stage

        logger.setLevel("CRITICAL")  # its lines would mix with the key on standard output
        super().__init__(use_stage(stage), None)

    def send(self, method: str, path: str, body: object = None, headers: object = None) -> Answer:
        from urllib.parse import parse_qs, unquote

        from pynamodb.exceptions import PynamoDBException

        from chalicelib.access.callers import OWNER
        from chalicelib.api.admin import api
        from chalicelib.api.http import Request
        from chalicelib.errors import Unavailable

        path, _, query = path.partition("?")
        segments = tuple(map(unquote, path.strip("/").split("/")))
        request = Request(
            method, self.url, segments, parse_qs(query), {}, json.dumps(body).encode(), 2, OWNER
        )
        operation, variables = api.resolve(method, segments[request.root_depth :])
        try:
            reply = operation.handler(request, **variables)
        except PynamoDBException as error:
            raise Unavailable(str(error.cause or error)) from error
        return Answer(reply.status, reply.headers, json.loads(reply.body or b"null"))
