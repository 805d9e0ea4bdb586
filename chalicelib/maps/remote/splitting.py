"""Divides a built map in two: the road graph for a Valhalla service, and a bundle of the rest."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

from chalicelib.maps.bundle import FORMAT, TILES, Manifest, pack
from chalicelib.maps.config import routing_config
from chalicelib.maps.remote.engine import MOST_EXCLUSIONS

SERVICE_CONFIG = "valhalla.json"


def split(manifest: Manifest, parts: Path, output: Path, service: Path) -> Manifest:
    """Writes the bundle to `output`, and the graph and its configuration to `service`.

    `parts` is a directory of a whole bundle's parts. The graph is moved out of it.
    """
    # Another version, so that it never takes the whole bundle's place in S3.
    manifest = replace(manifest, version=f"{manifest.version}r", format=FORMAT, remote=True)
    pack(manifest, parts, output)
    _equip(service.resolve(), parts / TILES)
    return manifest


def _equip(service: Path, tiles: Path) -> None:
    service.mkdir(parents=True, exist_ok=True)
    # By renaming, as a running service has the old file mapped into its memory.
    Path(shutil.move(tiles, service / f".{TILES}.new")).replace(service / TILES)
    config = routing_config(service)
    del config["mjolnir"]["traffic_extract"]
    config["logging"] = {"type": "std_out", "color": False}
    config["httpd"]["service"]["listen"] = "tcp://127.0.0.1:8002"  # it asks for no password
    config["loki"]["actions"] = ["locate", "route", "status", "trace_attributes", "trace_route"]
    config["loki"]["actions"] += ["sources_to_targets", "isochrone"]
    config["service_limits"]["max_exclude_locations"] = MOST_EXCLUSIONS
    (service / SERVICE_CONFIG).write_text(json.dumps(config, indent=2))
