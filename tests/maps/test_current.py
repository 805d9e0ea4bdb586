import os
import shutil
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import boto3
import pytest
from moto import mock_aws

from chalicelib.errors import Unavailable
from chalicelib.maps import current, scratch
from chalicelib.maps.bundle import read_manifest
from chalicelib.maps.current import current_map, publish
from chalicelib.maps.geocoder.model import Address
from chalicelib.maps.roads import Vehicle
from chalicelib.store import aws
from tests.maps.bundles import in_format_1
from tests.maps.province import PROVINCE, junction
from tests.support.drawn import draw


@pytest.fixture
def bucket(monkeypatch: pytest.MonkeyPatch) -> Iterator[None]:
    monkeypatch.setenv("WAYPOST_BUCKET", "maps")
    for name in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.delenv(name, raising=False)
    with mock_aws():
        s3 = boto3.Session("testing", "testing", region_name="us-east-1").client("s3")
        s3.create_bucket(Bucket="maps")
        monkeypatch.setattr(aws, "s3", lambda: s3)
        yield


@pytest.mark.usefixtures("bucket")
def test_the_published_map_is_opened_once_for_all_threads(monkeypatch: pytest.MonkeyPatch) -> None:
    bundle = draw("A--B").bundle
    version = read_manifest(bundle).version
    assert publish(bundle) == f"maps/{version}"
    monkeypatch.setenv("WAYPOST_MAP_KEY", f"maps/{version}")

    with ThreadPoolExecutor(4) as pool:
        maps = list(pool.map(lambda _: current_map(), range(4)))

    assert maps[0].version == version
    assert all(road_map is maps[0] for road_map in maps)


@pytest.mark.slow
@pytest.mark.usefixtures("bucket")
@pytest.mark.parametrize(("key", "message"), [("", "no map is installed"), ("maps/gone", "cannot be loaded")])
def test_a_missing_map_is_unavailable(monkeypatch: pytest.MonkeyPatch, key: str, message: str) -> None:
    monkeypatch.setenv("WAYPOST_MAP_KEY", key)

    with pytest.raises(Unavailable, match=message):
        current_map()


def test_importing_does_not_load_valhalla() -> None:
    check = (
        "import sys, chalicelib.maps.current, chalicelib.maps.sources; assert 'valhalla' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", check], check=True)


def test_a_remote_map_does_not_load_valhalla() -> None:
    check = (
        "import sys, chalicelib.maps.router, chalicelib.maps.remote.engine; "
        "import chalicelib.maps.road_index_shards; "
        "assert 'valhalla' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", check], check=True)


@pytest.mark.slow
def test_a_map_still_open_at_exit_is_released_quietly() -> None:
    script = (
        "import ctypes, pathlib, sys; from chalicelib.maps.current import open_map; "
        "road_map = open_map(pathlib.Path(sys.argv[1])); "
        "ctypes.pythonapi.Py_IncRef(ctypes.py_object(road_map))"  # held to the end, as by a daemon thread
    )
    result = subprocess.run([sys.executable, "-c", script, draw("A--B").bundle], capture_output=True)

    assert (result.returncode, result.stderr) == (0, b"")


def test_a_killed_process_leaves_nothing_for_long_and_a_live_one_is_left_alone(tmp_path) -> None:
    script = "from chalicelib.maps import scratch; print(scratch.folder(), flush=True); input()"
    options = {"env": os.environ | {"TMPDIR": str(tmp_path)}, "text": True, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, stdin=subprocess.PIPE, **options) as first:
        folder = Path(first.stdout.readline().strip())
        subprocess.run(command, input="\n", check=True, **options)
        assert list(tmp_path.iterdir()) == [folder]
        first.kill()

    subprocess.run(command, input="\n", check=True, **options)

    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.usefixtures("bucket")
def test_a_restarted_function_finds_its_format_1_bundle_on_disk(monkeypatch, tmp_path) -> None:
    old = in_format_1(draw("A----B").bundle, tmp_path / "old.map")
    monkeypatch.setenv("WAYPOST_MAP_KEY", key := publish(old))
    monkeypatch.setenv("AWS_LAMBDA_FUNCTION_NAME", "waypost-test")
    monkeypatch.setattr(current, "_maps", {})
    scratch.folder()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    version = current_map().version
    aws.s3().delete_object(Bucket="maps", Key=key)
    current._maps.clear()

    assert current_map().version == version


@pytest.fixture
def requests(bucket: None, monkeypatch: pytest.MonkeyPatch) -> list[str]:
    """The range of each read from S3. Only the last 4 KB of a bundle come with its first."""
    ranges: list[str] = []
    monkeypatch.setattr("chalicelib.maps.parts._TAIL_BYTES", 4096)
    monkeypatch.setattr(current, "_maps", {})
    aws.s3().meta.events.register(
        "before-parameter-build.s3.GetObject", lambda params, **_: ranges.append(params.get("Range", "all"))
    )
    return ranges


def test_a_map_is_opened_with_one_request_and_then_read_in_ranges(requests, monkeypatch) -> None:
    monkeypatch.setenv("WAYPOST_MAP_KEY", publish(PROVINCE.bundle))
    query = junction(0, 14), junction(1, 14), Vehicle.CAR, {}

    road_map = current_map()
    assert requests == ["bytes=-4096"]

    assert road_map.router.routes(*query) == PROVINCE.router.routes(*query)
    assert "all" not in requests
    requests.clear()
    road_map.router.routes(*query)
    assert requests == []


def test_addresses_are_read_on_demand_and_again_after_a_failure(requests, monkeypatch) -> None:
    monkeypatch.setenv("WAYPOST_MAP_KEY", key := publish(PROVINCE.bundle))
    address = Address(road="Long Lane")
    current_map()
    aws.s3().delete_object(Bucket="maps", Key=key)

    with pytest.raises(Unavailable, match="directory"):
        current_map().geocoder.locate(address)

    publish(PROVINCE.bundle)
    assert current_map().geocoder.locate(address) == PROVINCE.geocoder.locate(address)


def test_a_map_whose_object_is_replaced_is_opened_again(requests, monkeypatch, tmp_path) -> None:
    monkeypatch.setenv("WAYPOST_MAP_KEY", key := publish(PROVINCE.bundle))
    query = junction(0, 14), junction(1, 14), Vehicle.CAR, {}
    current_map()
    with zipfile.ZipFile(rebuilt := shutil.copy(PROVINCE.bundle, tmp_path), "a") as archive:
        archive.comment = b"another build"
    assert publish(Path(rebuilt)) == key

    with pytest.raises(Unavailable):
        current_map().router.routes(*query)

    assert current_map().router.routes(*query) == PROVINCE.router.routes(*query)


def test_a_converted_map_leaves_its_format_1_bundle_to_the_functions_that_use_it(
    requests, monkeypatch, tmp_path
) -> None:
    old, version = in_format_1(PROVINCE.bundle, tmp_path / "old.map"), read_manifest(PROVINCE.bundle).version
    aws.s3().put_object(Bucket="maps", Key=f"maps/{version}", Body=old.read_bytes())

    assert publish(PROVINCE.bundle) == f"maps/2/{version}"

    assert aws.s3().get_object(Bucket="maps", Key=f"maps/{version}")["Body"].read() == old.read_bytes()
    for key in (f"maps/{version}", f"maps/2/{version}"):
        monkeypatch.setenv("WAYPOST_MAP_KEY", key)
        assert current_map().version == version


def test_reading_a_map_needs_nothing_of_pythons_own_sqlite() -> None:
    script = (
        "import pathlib, sys; sys.modules['sqlite3'] = None; from chalicelib.maps.current import open_map; "
        "road_map = open_map(pathlib.Path(sys.argv[1])); "
        "assert road_map.router.road_index.roads_in([road_map.bounds]); "
        "road_map.geocoder.named_points(road_map.bounds, 1)"
    )
    subprocess.run([sys.executable, "-c", script, draw("A--B").bundle], check=True)
