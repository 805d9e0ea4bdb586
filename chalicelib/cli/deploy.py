"""`waypost package` and `waypost deploy`."""

import ipaddress
import re
import sys
from pathlib import Path
from urllib.parse import urlsplit

import click

from chalicelib.api.console.background import check_tile_url
from chalicelib.client.terminal import say
from chalicelib.errors import Invalid
from infra.parameters import OPTIONS, Parameter


@click.command()
@click.argument("output", metavar="OUT_DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--architecture",
    type=click.Choice(["arm64", "x86_64"]),
    help="x86_64 is for trying the package locally: it is too large for Lambda.  [default: arm64]",
)
def package(output: Path, architecture: str | None) -> None:
    """Write the Lambda package and the CloudFormation template. Needs no AWS account."""
    from infra.package import TEMPLATE, ZIP, build

    unzipped = build(output, architecture, say)
    zipped = (output / ZIP).stat().st_size
    click.echo(f"Wrote {output / ZIP}: {zipped / 2**20:.0f} MiB, {unzipped / 2**20:.0f} MiB unzipped")
    click.echo(f"Wrote {output / TEMPLATE}")


@click.command()
@click.option("--stage", default="dev", show_default=True, help="The stack is named waypost-STAGE.")
@click.option(
    "--map",
    "map_source",
    metavar="PBF_OR_BUNDLE",
    help="An OpenStreetMap extract, or a bundle from `waypost map build`.  [at first: central Helsinki]",
)
@click.option(
    "--package",
    "built",
    metavar="DIR",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Deploy what `waypost package` wrote there, and build nothing.",
)
@click.option("--no-smoke-test", is_flag=True, help="Do not end by planning a route on the stage.")
def deploy(
    stage: str, map_source: str | None, built: Path | None, no_smoke_test: bool, **options: str | None
) -> None:
    """Create or update a stage on AWS, and plan a route on it.

    An option that is left out keeps its earlier value, and '' clears a setting. Credentials and region come
    from the usual AWS variables and files.
    """
    values = {each.name: _checked(each, text) for each in OPTIONS if (text := options[each.name]) is not None}

    from infra import deploy as deployment

    deployed = deployment.deploy(stage, values, map_source, built, say)
    if not deployed.changed:
        say("Nothing had changed")
    if values.get("AlarmEmail"):
        say(f"Alarms reach {values['AlarmEmail']} once the link in the e-mail from AWS has been followed")
    click.echo(f"Stage {stage} is at {deployed.url}")
    if deployed.is_first:
        click.echo(f"Requests need a key. Make the first: waypost keys create --stage {stage} --scope admin")
    if not no_smoke_test:
        _smoke_test(deployed.url)


def _smoke_test(url: str) -> None:
    import boto3

    from chalicelib.cli.smoke_test import plan_a_route
    from chalicelib.local.cross_site import is_loopback

    aws_host, stage_host = (
        urlsplit(each).hostname or "" for each in (boto3.client("cloudformation").meta.endpoint_url, url)
    )
    if is_loopback(aws_host) and not is_loopback(stage_host):
        say("No route was planned: AWS is emulated on this machine, so that address is not the stage's")
        return
    say("Planning a route on the stage")
    if (length_km := plan_a_route(url)) is None:
        say("The stage answers and reads its map. No route was planned, as the map's middle has no road")
    else:
        say(f"It planned a route of {length_km:.1f} km")


def _option(parameter: Parameter) -> click.Option:
    more = f"  [at first: {parameter.default}]" if parameter.default else ""
    if parameter.is_secret:
        more = " With -, it is read from standard input."
    option = click.Option([parameter.option], help=parameter.description + more, metavar="VALUE")
    option.name = parameter.name
    return option


deploy.params.extend(map(_option, OPTIONS))


def _private_key(start: str, option: str) -> str:
    """The checked key on one line. For a PEM file on standard input, `start` is only its first line."""
    from chalicelib.locating.assertions import Signer

    text = start
    if start.startswith("-----BEGIN") and "-----END" not in start:
        while not re.search("-----END[A-Z ]* KEY-----", text) and (line := sys.stdin.readline()):
            text += f"\n{line}"
    Signer(text, option)
    return " ".join(text.split())


def _checked(parameter: Parameter, value: str) -> str:
    if parameter.is_secret and value == "-":
        value = (
            click.prompt("Secret", hide_input=True) if sys.stdin.isatty() else sys.stdin.readline().strip()
        )
        if not value:
            raise Invalid(parameter.option, "standard input held no secret")
    if parameter.name == "CamaraPrivateKey" and value:
        value = _private_key(value, parameter.option)
    if parameter.name == "TileUrl" and value:
        check_tile_url(value, parameter.option)  # says more than the pattern would
    if fault := parameter.fault(value):
        raise Invalid(parameter.option, fault)
    if parameter.name == "AllowedNetworks":
        try:
            for network in value.replace(",", " ").split():
                ipaddress.ip_network(network, strict=False)
        except ValueError as error:
            raise Invalid(parameter.option, str(error)) from error
    return value
