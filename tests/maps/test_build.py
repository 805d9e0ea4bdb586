import json
import zipfile
from pathlib import Path
from typing import Any

import pytest
from click.testing import CliRunner

from chalicelib.cli.maps import map_group
from chalicelib.maps.building.build import build_bundle
from chalicelib.maps.bundle import FORMAT, MANIFEST, PARTS, BadMap, read_manifest, unpack
from chalicelib.maps.current import open_map
from chalicelib.maps.router import Router
from chalicelib.maps.sources import bundle_for
from tests.support.drawn import Town, draw

STREET = draw("A--B")


def written(path: Path, content: bytes) -> Path:
    path.write_bytes(content)
    return path


def test_the_command_builds_a_bundle(tmp_path: Path) -> None:
    source, output = written(tmp_path / "street.osm", STREET.osm), tmp_path / "new" / "street.map"

    result = CliRunner().invoke(map_group, ["build", str(source), "-o", str(output)])

    manifest = read_manifest(output)
    assert manifest.version in result.stdout
    assert manifest.roads == 1
    assert manifest.bounds == pytest.approx((*STREET["A"], *STREET["B"]), abs=2e-5)
    assert "OpenStreetMap contributors" in manifest.credit
    assert list(output.parent.iterdir()) == [output]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("page.osm.pbf", b"<html>Not found</html>", "not an OpenStreetMap extract"),
        ("empty.osm.pbf", b"", "not an OpenStreetMap extract"),
        ("notes.txt", b"roads", "not an OpenStreetMap extract"),
        ("cut.osm", STREET.osm[:-30], "not an OpenStreetMap extract"),
        ("river.osm", draw("A--B", {"AB": {"highway": "", "waterway": "river"}}).osm, "has no roads"),
        ("planned.osm", draw("A--B", {"AB": {"highway": "proposed"}}).osm, "has no roads"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_useless_source_is_refused(tmp_path: Path, name: str, content: bytes, message: str) -> None:
    source = written(tmp_path / name, content)

    with pytest.raises(BadMap, match=message):
        build_bundle(source, tmp_path / "out.map")
    assert list(tmp_path.iterdir()) == [source]


def test_a_bundle_never_replaces_its_source(tmp_path: Path) -> None:
    source = written(tmp_path / "street.osm", STREET.osm)

    with pytest.raises(BadMap, match="overwrite"):
        build_bundle(source, source)


def test_a_newer_format_is_refused(tmp_path: Path) -> None:
    with zipfile.ZipFile(tmp_path / "new.map", "w") as archive:
        archive.writestr(MANIFEST, json.dumps({"format": FORMAT + 1}))

    with pytest.raises(BadMap, match="upgrade Waypost"):
        open_map(tmp_path / "new.map")


def test_a_cut_off_bundle_is_refused(tmp_path: Path) -> None:
    with pytest.raises(BadMap, match="damaged"):
        open_map(written(tmp_path / "cut.map", STREET.bundle.read_bytes()[:-100]))


def test_unpacking_writes_only_the_known_parts(tmp_path: Path) -> None:
    bundle, directory = written(tmp_path / "street.map", STREET.bundle.read_bytes()), tmp_path / "parts"
    with zipfile.ZipFile(bundle, "a") as archive:
        archive.writestr("../stray", "")
    directory.mkdir()

    unpack(bundle, directory)

    assert {path.name for path in tmp_path.rglob("*")} == {"street.map", "parts", *PARTS}


def located(router: Router, lon: float, lat: float) -> Any:
    request = {"costing": "pedestrian", "locations": [{"lon": lon, "lat": lat}], "verbose": True}
    return router.engine.locate(request)[0]


def keeps_right(town: Town, node: str) -> bool:
    return bool(located(town.router, *town[node])["nodes"][0]["drive_on_right"])


LAND = """
    w        x

      A--B c    Y--Z
          e d

    z        y
"""


def test_without_a_boundary_traffic_keeps_right() -> None:
    assert keeps_right(STREET, "A")


@pytest.mark.slow
@pytest.mark.parametrize(("ring", "right"), [("BcdeB", False), ("BedcB", True)], ids=["clockwise", "anti"])
def test_without_a_boundary_roundabouts_tell_the_side(ring: str, right: bool) -> None:
    assert keeps_right(draw(LAND, {ring: {"junction": "roundabout"}}), "A") is right


@pytest.mark.slow
@pytest.mark.parametrize(("name", "code", "right"), [("Malta", "MT", False), ("Austria", "AT", True)])
def test_a_boundary_tells_the_side_within_it_and_just_beyond(name: str, code: str, right: bool) -> None:
    country = {"type": "boundary", "boundary": "administrative", "admin_level": "2", "ISO3166-1": code}
    town = draw(LAND, {"wxyzw": {"highway": ""}}, relations=[(country | {"name": name}, {"wxyzw": "outer"})])

    assert [keeps_right(town, node) for node in "AZ"] == [right, right]


def test_the_road_index_agrees_with_valhalla_about_the_edges_of_helsinki() -> None:
    router = open_map(bundle_for(None)).router
    west, south, east, north = router.bounds
    for step in range(1, 40):
        lon, lat = west + (east - west) * step / 40, south + (north - south) * step / 40
        for theirs in located(router, lon, lat)["edges"]:
            [ours] = router.road_index.edges([theirs["edge_id"]["value"]]).values()
            assert ours.name in (theirs["edge_info"]["names"] or [""])
            assert ours.speed_kmh == theirs["edge"]["speeds"]["default"]
            assert bool(ours.access & 1) == theirs["edge"]["access"]["car"]
            assert ours.length_m == pytest.approx(theirs["edge"]["geo_attributes"]["length"], abs=2)
