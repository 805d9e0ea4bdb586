"""Events are matched to a new map before it is used."""

import boto3
import pytest

from chalicelib import settings
from chalicelib.access import keys
from chalicelib.client.remote import Remote
from chalicelib.errors import Unavailable
from chalicelib.maps.bundle import read_manifest
from chalicelib.traffic import cache
from tests.infra.conftest import stored_parameters
from tests.support.drawn import draw
from tests.support.served import serving
from tests.support.service import event_body

pytestmark = pytest.mark.filterwarnings("ignore:Tried to parse AWS")

OLD, NEW = "A--B--C", "A--B--C--D"


def version_of(town):
    return read_manifest(town.bundle).version


def close_a_road(url, key=None):
    closure = event_body(draw(OLD).road("BC"), effect="closed")
    assert Remote(url, key).send("PUT", "/traffic/v1/events/works", closure).status == 201


@pytest.fixture
def prepared(monkeypatch):
    """For each call: the map, the map that the stack named then, and how many regions had events."""
    calls, prepare = [], cache.prepare

    def recording(road_map, progress):
        in_use = stored_parameters("dev")["MapKey"].rpartition("/")[2]
        calls.append((road_map.version, in_use, prepare(road_map, progress)))

    monkeypatch.setattr(cache, "prepare", recording)
    return calls


@pytest.mark.slow
def test_deploy_prepares_a_map_before_the_switch_and_after_each_update(deploy, stage_server, prepared):
    old, new = version_of(draw(OLD)), version_of(draw(NEW))
    assert deploy("--map", draw(OLD).bundle, "--no-smoke-test").exit_code == 0
    close_a_road(stage_server.url, keys.create(["admin"])[1])
    prepared.clear()

    result = deploy("--map", draw(NEW).bundle)

    assert result.exit_code == 0, result.output
    assert [call[:2] for call in prepared] == [(new, old), (new, new)]
    assert all(regions for _, _, regions in prepared)
    assert boto3.client("s3").list_objects_v2(Bucket=settings.bucket_name(), Prefix=f"traffic/{new}/")[
        "KeyCount"
    ]

    prepared.clear()
    assert deploy("--rate-limit", "50", "--no-smoke-test").exit_code == 0
    assert [call[:2] for call in prepared] == [(new, new)]


@pytest.mark.slow
def test_a_map_that_cannot_be_prepared_is_not_switched_to(deploy, monkeypatch):
    def fail(*_):
        raise Unavailable("the table is busy")

    assert deploy("--map", draw(OLD).bundle, "--no-smoke-test").exit_code == 0
    before = stored_parameters("dev")
    monkeypatch.setattr(cache, "prepare", fail)

    result = deploy("--map", draw(NEW).bundle)

    assert (result.exit_code, stored_parameters("dev")) == (1, before)
    assert "which was not switched to: the table is busy" in result.stderr

    result = deploy("--rate-limit", "50", "--no-smoke-test")
    assert (result.exit_code, "Warning: traffic could not be matched" in result.stderr) == (0, True)


@pytest.mark.slow
def test_serve_prepares_a_data_folder_only_when_its_map_changes(tmp_path):
    def start(drawing):
        options = ("--map", draw(drawing).bundle, "--data", tmp_path)
        return serving(None, *options, env={"AWS_ENDPOINT_URL": "http://127.0.0.1:9"})

    with start(OLD) as served:
        close_a_road(served.url)
    with start(NEW) as served:
        assert "Matching traffic to the map" in served.banner
    with start(NEW) as served:
        assert "Matching traffic" not in served.banner
