"""The `waypost` command. Commands import what they need when they run, so that `--help` is quick."""

from typing import Any

import click

from chalicelib.cli.demo import demo
from chalicelib.cli.deploy import deploy, package
from chalicelib.cli.feeds import feed_group
from chalicelib.cli.import_export import export, import_file
from chalicelib.cli.keys import keys_group
from chalicelib.cli.maps import map_group
from chalicelib.cli.recover import recover_group
from chalicelib.cli.serve import serve
from chalicelib.cli.speeds import speeds_group
from chalicelib.client.terminal import say
from chalicelib.errors import WaypostError

INTERRUPTED = 130  # as a shell reports SIGINT


class _PlainErrors(click.Group):
    """Reports what the user can put right in one line. Anything else is our bug, and keeps its traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except WaypostError as error:
            raise click.ClickException(str(error)) from error
        except KeyboardInterrupt:
            say("\nInterrupted")
            ctx.exit(INTERRUPTED)
        except BrokenPipeError:
            raise  # click ends quietly, as `waypost ... | head` expects
        except OSError as error:
            reason = error.strerror or str(error)
            raise click.ClickException(f"{error.filename}: {reason}" if error.filename else reason) from error


@click.group(
    cls=_PlainErrors,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    commands=[
        serve,
        demo,
        package,
        deploy,
        map_group,
        feed_group,
        import_file,
        export,
        keys_group,
        speeds_group,
        recover_group,
    ],
)
@click.version_option(package_name="waypost")
def main() -> None:
    """Waypost plans road routes, watches them against live traffic and calls back when they change."""
