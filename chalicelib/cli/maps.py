"""`waypost map`."""

from pathlib import Path
from typing import Literal

import click

from chalicelib.client.terminal import say


@click.group("map")
def map_group() -> None:
    """Work with map bundles."""


@map_group.command()
@click.argument("source", metavar="PBF_OR_URL")
@click.option(
    "-o",
    "--output",
    metavar="BUNDLE",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The file to write.",
)
@click.option(
    "--drive-on",
    type=click.Choice(["left", "right"]),
    help="The side that traffic keeps to where the extract has no country boundary. "
    "By default its roundabouts tell.",
)
@click.option(
    "--remote",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="For a map too big for a function: write the road graph and its configuration here, for a Valhalla "
    "service, and leave them out of the bundle.",
)
def build(source: str, output: Path, drive_on: Literal["left", "right"] | None, remote: Path | None) -> None:
    """Build a map bundle from an OpenStreetMap extract.

    Given a bundle of an earlier format, this converts it and keeps its version.
    """
    # Imported here so that other commands, and --help, do not wait for Valhalla.
    from chalicelib.maps.building.build import build_bundle
    from chalicelib.maps.remote.splitting import SERVICE_CONFIG
    from chalicelib.maps.sources import local_file

    extract = local_file(source, say, refresh=True)
    manifest = build_bundle(extract, output, say, drive_on=drive_on, remote=remote)
    west, south, east, north = manifest.bounds
    click.echo(f"Built {output}: {manifest.roads:,} roads, {output.stat().st_size / 2**20:.1f} MiB")
    click.echo(f"Version {manifest.version}, covering {west},{south},{east},{north}")
    if remote:
        click.echo(
            f"Run `valhalla_service {remote / SERVICE_CONFIG}`, and set WAYPOST_VALHALLA_URL to its address"
        )
    click.echo(manifest.credit)
