"""`waypost deploy` on moto's CloudFormation, with the real template and a token zip."""

import os
import zipfile
from dataclasses import replace

import boto3
import pytest

from chalicelib import settings
from chalicelib.api.gateway import DEPLOYED_PATHS
from chalicelib.errors import NotFound
from chalicelib.maps.bundle import MANIFEST, read_manifest
from infra.deploy import failed_changes_bucket, use_stage
from tests.infra.conftest import stored_parameters
from tests.support.drawn import draw

pytestmark = pytest.mark.filterwarnings("ignore:Tried to parse AWS")  # the types that moto skips


def variables_of(function):
    return boto3.client("lambda").get_function_configuration(FunctionName=function)["Environment"][
        "Variables"
    ]


@pytest.mark.slow
def test_a_stage_is_created_then_updated_and_keeps_what_is_not_given_again(deploy):
    bundle, other_bundle = draw("A--B").bundle, draw("A---B").bundle
    options = ("--cors-origins", "https://a.example", "--app-quota", "60", "--camara-client-secret", "-")
    options += ("--tile-url", tiles := "https://tiles.test/{z}/{x}/{y}.png")
    first = deploy("--stage", "prod", "--map", bundle, *options, stdin="s3cret\n")

    assert first.exit_code == 0, first.output
    assert f"Stage prod is at {use_stage('prod')}" in first.stdout
    assert "waypost keys create --stage prod --scope admin" in first.stdout
    assert "s3cret" not in first.output
    stored = boto3.client("s3").get_object(Bucket=settings.bucket_name(), Key=settings.map_key())
    assert stored["Body"].read() == bundle.read_bytes()
    assert boto3.client("dynamodb").describe_table(TableName=settings.table_name())
    assert "waypost-prod-RoutesDeadLetters" in settings.dead_letters_url("routes")
    assert variables_of("waypost-prod-geometry")["WAYPOST_CAMARA_CLIENT_SECRET"] == "s3cret"
    assert variables_of("waypost-prod-api")["WAYPOST_TILE_URL"] == tiles
    assert "failedchanges" in failed_changes_bucket("prod")
    (api,) = boto3.client("apigateway").get_rest_apis()["items"]
    deployed_paths = boto3.client("apigateway").get_resources(restApiId=api["id"])["items"]
    assert {each["path"] for each in deployed_paths} == set(DEPLOYED_PATHS)
    assert "It planned a route of" in first.stderr
    before = stored_parameters("prod")

    second = deploy("--stage", "prod", "--app-quota", "", "--rate-limit", "50")

    assert second.exit_code == 0, second.output
    assert "keys create" not in second.output
    assert stored_parameters("prod") == before | {"AppQuota": "", "RateLimit": "50"}
    assert "Nothing had changed" in deploy("--stage", "prod").output

    assert deploy("--stage", "prod", "--map", other_bundle).exit_code == 0
    assert stored_parameters("prod")["MapKey"] != before["MapKey"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("--stage", "My_Stage"), "--stage: must be up to 20 lower-case"),
        (("--rate-limit", "fast"), "--rate-limit: must be a whole number from 1 to 100000"),
        (("--log-retention-days", "31"), "--log-retention-days: must be one of 1, 3"),
        (("--max-memory", "128"), "--max-memory: must be one of 512, 1024"),
        (("--public-url", "example.org"), "--public-url: must match"),
        (("--tile-url", "https://tiles.test/{z}.png"), "--tile-url: must be like"),
        (("--allowed-networks", "10.0.0.0/8,intranet"), "--allowed-networks: 'intranet'"),
        (("--camara-client-secret", "-"), "--camara-client-secret: standard input held no secret"),
        (("--map", "missing.osm.pbf"), "missing.osm.pbf is not a readable file"),
    ],
)
def test_a_bad_option_is_named_and_creates_nothing(deploy, arguments, complaint):
    result = deploy(*arguments)
    assert (result.exit_code, complaint in result.stderr) == (1, True), result.output
    with pytest.raises(NotFound, match="'dev' is not deployed in eu-west-1"):
        use_stage("dev")


def test_a_directory_that_is_no_package_is_refused(deploy, tmp_path):
    result = deploy("--map", draw("A--B").bundle, "--package", tmp_path)
    assert "does not hold what `waypost package` writes" in result.stderr


def test_a_map_that_a_function_could_not_unpack_is_refused(deploy, monkeypatch):
    monkeypatch.setattr("infra.deploy._SCRATCH_BYTES", 600 * 2**20)
    result = deploy("--map", draw("A--B").bundle, "--storage-mib", "512")
    assert "it needs 601 MiB in a function, and --storage-mib is 512" in result.stderr


def test_a_map_that_a_function_could_not_hold_in_memory_is_refused(deploy, monkeypatch):
    monkeypatch.setattr("chalicelib.maps.current._PROCESS_BYTES", 600 * 2**20)
    result = deploy("--map", draw("A--B").bundle, "--max-memory", "512")
    assert "it needs 601 MiB in a function, and --max-memory is 512" in result.stderr


@pytest.mark.slow
def test_a_map_with_no_roads_of_its_own_needs_a_valhalla_service(deploy, tmp_path):
    bundle = draw("A--B").bundle
    with zipfile.ZipFile(bundle) as whole, zipfile.ZipFile(tmp_path / "remote.map", "w") as archive:
        archive.writestr(MANIFEST, replace(read_manifest(bundle), remote=True).as_json())
        for name in set(whole.namelist()) - {MANIFEST}:
            archive.writestr(name, whole.read(name))
    options = ("--stage", "wide", "--map", tmp_path / "remote.map", "--no-smoke-test")

    assert "needs --valhalla-url" in deploy(*options).stderr
    assert deploy(*options, "--valhalla-url", "https://valhalla.example").exit_code == 0
    assert deploy(*options).exit_code == 0


def test_a_package_too_large_for_lambda_is_refused(deploy, monkeypatch):
    monkeypatch.setattr("infra.package.LAMBDA_LIMIT_BYTES", -1)
    assert "and Lambda allows 250" in deploy("--map", draw("A--B").bundle).stderr


def test_a_missing_region_is_reported_in_one_line(deploy):
    del os.environ["AWS_DEFAULT_REGION"], os.environ["AWS_REGION"]
    assert deploy().stderr == "Error: No AWS region is set: set AWS_DEFAULT_REGION, or AWS_PROFILE\n"
