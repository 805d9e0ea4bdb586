"""`waypost recover`: mending a deployed stage, with AWS credentials."""

from collections.abc import Iterator
from contextlib import contextmanager

import click

from chalicelib.errors import Unavailable

_stage = click.option("--stage", required=True, help="The deployed stage.")


@click.group("recover")
def recover_group() -> None:
    """Put back what a stage has lost."""


@recover_group.command()
@_stage
def changes(stage: str) -> None:
    """Pass on the changes that the relay gave up on."""
    with _using(stage):
        from chalicelib.messaging.recovery import relay_failed_changes
        from infra.deploy import failed_changes_bucket

        click.echo(f"Relayed {relay_failed_changes(failed_changes_bucket(stage)):,} changes")


@recover_group.command(short_help="Copy missing items from a restored table.")
@click.argument("table")
@_stage
@click.option(
    "--kind",
    "kinds",
    multiple=True,
    help="Only these, such as geographicSite. Repeatable.  [default: all but key and delivery]",
)
@click.option("--overwrite", is_flag=True, help="Also undo changes to the items that still exist.")
def items(table: str, stage: str, kinds: tuple[str, ...], overwrite: bool) -> None:
    """Copy missing items from TABLE, a point-in-time restore of an Items table."""
    with _using(stage):
        from chalicelib.messaging.recovery import restore_items

        restored = restore_items(table, kinds, overwrite)
    listed = ", ".join(f"{count:,} {kind}" for kind, count in sorted(restored.items()))
    click.echo(f"Restored {listed or 'nothing'}")


@contextmanager
def _using(stage: str) -> Iterator[None]:
    from botocore.exceptions import BotoCoreError, ClientError
    from pynamodb.exceptions import PynamoDBException

    from infra.deploy import use_stage

    use_stage(stage)
    try:
        yield
    except (BotoCoreError, ClientError, PynamoDBException) as error:
        raise Unavailable(f"{error}. It is safe to run this again") from error
