"""Valhalla's configuration, for building tiles and for routing on them."""

import copy
from enum import StrEnum
from pathlib import Path
from typing import Any

import valhalla

from chalicelib.maps.bundle import TILES, TRAFFIC
from chalicelib.maps.roads import MAX_ROUTES, MAX_SNAP_M, MAX_UNPRUNED_M


def build_config(directory: Path, source_bytes: int) -> dict[str, Any]:
    config = _defaults(directory)
    config["logging"] = {"type": "std_out", "color": False}
    config["mjolnir"] |= {
        "tile_dir": str(directory / "tiles"),
        "admin": str(directory / "admins.sqlite"),
        # A shortcut has a traffic slot of its own, and would carry routes past a closed edge.
        "shortcuts": False,
        # Only a first reservation, but the default suits the planet.
        "id_table_size": min(max(source_bytes, 10_000), config["mjolnir"]["id_table_size"]),
    }
    return config


class Tuning(StrEnum):
    """How far Valhalla searches past the first route that it finds.

    By default it goes far, mostly to make up for its pruning, so a search of all roads can stop sooner.
    """

    USUAL = "usual"
    ALL_ROADS = "all-roads"  # for one route, or a matrix
    TOWN = "town"  # all roads too, for alternatives between ends that are near


def routing_config(directory: Path, tuning: Tuning = Tuning.USUAL) -> dict[str, Any]:
    config = _defaults(directory)
    if tuning is Tuning.ALL_ROADS:
        config["thor"]["bidirectional_astar"]["threshold_delta"] = 20.0
        config["thor"]["costmatrix"]["max_iterations"] = 1_400
    elif tuning is Tuning.TOWN:  # on Malta, a quarter of this already finds the best route
        config["thor"]["bidirectional_astar"]["alternative_iterations_delta"] = 10_000
    config["logging"] = {"type": ""}
    for name in config["thor"]:
        if name.startswith("max_reserved_labels_count"):
            config["thor"][name] = 200_000
    # Tracing has no option for this, and by default moves a path's ends up to 5 m to a junction.
    config["loki"]["service_defaults"]["node_snap_tolerance"] = 0
    # It would read every tile, and judges by tiles alone: a search finds the same soon enough.
    config["loki"]["use_connectivity"] = False
    limits = config["service_limits"]
    limits["max_radius"] = MAX_SNAP_M
    limits["max_alternates"] = MAX_ROUTES - 1
    # Every route is traced afterwards, so tracing must accept whatever routing does.
    longest_m = limits["auto"]["max_distance"]
    limits["trace"] |= {"max_distance": 2 * longest_m, "max_shape": 1_000_000}
    limits["motorcycle"]["max_distance"] = limits["max_timedep_distance"] = longest_m
    limits["max_distance_disable_hierarchy_culling"] = 2 * MAX_UNPRUNED_M
    config["thor"]["costmatrix"]["allow_second_pass"] = True  # for places in streets that are for access only
    limits["isochrone"]["max_locations"] = 4  # a place beside a closure becomes its junctions
    limits["allow_hard_exclusions"] = True
    for model in ("auto", "bus", "taxi", "truck", "motorcycle", "bicycle", "pedestrian"):
        # Waypost has limits of its own, and one place may become two.
        limits[model] |= {"max_matrix_location_pairs": 100_000, "max_matrix_distance": longest_m}
    return config


def _defaults(directory: Path) -> dict[str, Any]:
    config: dict[str, Any] = copy.deepcopy(valhalla.get_config(tile_extract="", tile_dir=""))
    for unused in ("timezone", "landmarks", "transit_dir", "transit_feeds_dir", "admin"):
        del config["mjolnir"][unused]
    del config["additional_data"]
    config["mjolnir"] |= {"tile_extract": str(directory / TILES), "traffic_extract": str(directory / TRAFFIC)}
    return config
