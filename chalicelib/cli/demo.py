"""`waypost demo`: the main job from start to finish, in one command."""

import os

import click

from chalicelib.cli.serve import local_service


@click.command(short_help="Close a road on a trip, and show the callback and the detour.")
@click.option("--fleet", is_flag=True, help="Instead, drive vans between sites and show their callbacks.")
def demo(fleet: bool) -> None:
    """Plan a trip, close a road on it, and show the callback and the detour."""
    from chalicelib.cli.fleet_tour import fleet_tour
    from chalicelib.cli.tour import listening, tour

    os.environ.setdefault("POWERTOOLS_LOG_LEVEL", "WARNING")
    for of_another_server in ("WAYPOST_PUBLIC_URL", "WAYPOST_VALHALLA_URL"):
        os.environ.pop(of_another_server, None)
    click.echo("Starting Waypost on the map of central Helsinki...")
    with listening() as listener, local_service(None, "127.0.0.1", 0) as url:
        (fleet_tour if fleet else tour)(url, listener)
