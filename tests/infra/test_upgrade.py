"""A stack of release e0998a6 takes today's template in place. The fixture is that release's template."""

import copy
import json
from pathlib import Path

import pytest
from cfnlint.schema import PROVIDER_SCHEMA_MANAGER

from app import app
from chalicelib.local.gateway import Gateway
from infra.api import without_retired_paths
from infra.stack import stack_template
from tests.support.drawn import draw

pytestmark = pytest.mark.filterwarnings("ignore:Tried to parse AWS")

RELEASED = json.loads(Path(__file__).with_name("template-e0998a6.json").read_text())
HOLD_DATA = ("AWS::DynamoDB::Table", "AWS::S3::Bucket", "AWS::SQS::Queue")
PATHS = ("AWS::ApiGateway::Resource", "AWS::ApiGateway::Method")


@pytest.fixture(scope="module")
def today():
    return stack_template()


def fixed_properties(kind):
    """Those that CloudFormation's schema says it cannot change without making the resource anew."""
    schema = PROVIDER_SCHEMA_MANAGER.get_resource_schema("us-east-1", kind).schema
    pointers = schema.get("createOnlyProperties", []) + schema.get("conditionalCreateOnlyProperties", [])
    return {pointer.split("/")[2] for pointer in pointers}


def table_faults(old, new):
    """What DynamoDB refuses to change, or changes only by losing data."""
    yield from (
        name for name in ("LocalSecondaryIndexes", "StreamSpecification") if old.get(name) != new.get(name)
    )
    old_types, new_types = (
        {each["AttributeName"]: each["AttributeType"] for each in table["AttributeDefinitions"]}
        for table in (old, new)
    )
    yield from (name for name in old_types.keys() & new_types.keys() if old_types[name] != new_types[name])
    old_indexes, new_indexes = (
        {each["IndexName"]: each for each in table.get("GlobalSecondaryIndexes", [])} for table in (old, new)
    )
    yield from (
        name for name in old_indexes.keys() & new_indexes.keys() if old_indexes[name] != new_indexes[name]
    )
    if len(old_indexes.keys() ^ new_indexes.keys()) > 1:
        yield "more than one global index added or removed"


def faults(old, new):
    for name, before in old["Resources"].items():
        after = new["Resources"].get(name)
        if after is None or after["Type"] != before["Type"]:
            if after or before["Type"] in HOLD_DATA:
                yield f"{name} is removed"
            continue
        was, now = before["Properties"], after["Properties"]
        changed = [key for key in fixed_properties(before["Type"]) if was.get(key) != now.get(key)]
        if before["Type"] == "AWS::DynamoDB::Table":
            changed += table_faults(was, now)
        yield from (f"{name}: {each}" for each in changed)


def test_no_table_queue_bucket_or_other_resource_is_replaced(today):
    assert list(faults(RELEASED, today)) == []


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("Items", lambda table: table["KeySchema"].pop(), "KeySchema"),
        ("Items", lambda table: table.pop("LocalSecondaryIndexes"), "LocalSecondaryIndexes"),
        ("Items", lambda table: table["GlobalSecondaryIndexes"][0].update(Projection={}), "due"),
        ("Index", lambda table: table["AttributeDefinitions"][0].update(AttributeType="N"), "pk"),
        ("RoutesQueue", lambda queue: queue.update(FifoQueue=True), "FifoQueue"),
        ("Bucket", lambda bucket: bucket.update(BucketName="named"), "BucketName"),
    ],
)
def test_the_comparison_notices_a_replacement(name, change, fault):
    changed = copy.deepcopy(RELEASED)
    change(changed["Resources"][name]["Properties"])
    assert list(faults(RELEASED, changed)) == [f"{name}: {fault}"]


def test_the_comparison_notices_a_renamed_queue():
    renamed = json.loads(json.dumps(RELEASED).replace('"FeedsDeadLetters":', '"Other":'))
    assert list(faults(RELEASED, renamed)) == ["FeedsDeadLetters is removed"]


def test_parameters_and_outputs_stay_and_new_parameters_have_defaults(today):
    assert RELEASED["Outputs"].keys() <= today["Outputs"].keys()
    assert RELEASED["Parameters"].keys() <= today["Parameters"].keys()
    added = today["Parameters"].keys() - RELEASED["Parameters"].keys()
    assert all("Default" in today["Parameters"][name] for name in added)


def grants(role):
    (policy,) = role["Properties"]["Policies"]
    return {
        (action, json.dumps(resource))
        for statement in policy["PolicyDocument"]["Statement"]
        for action in statement["Action"]
        for resource in statement["Resource"]
    }


def test_the_released_code_keeps_its_permissions_as_roles_are_updated_before_functions(today):
    for name, role in RELEASED["Resources"].items():
        if role["Type"] == "AWS::IAM::Role":
            assert grants(role) - grants(today["Resources"][name]) == set(), name


def test_the_step_that_makes_room_removes_only_paths_and_keeps_the_stages_snapshot(today):
    interim = without_retired_paths(RELEASED, today)["Resources"]
    assert {each["Type"] for name, each in RELEASED["Resources"].items() if name not in interim} == set(PATHS)
    assert not any(each["Type"] == "AWS::ApiGateway::Resource" for each in interim.values())
    assert all(
        each["Properties"] == RELEASED["Resources"][name]["Properties"] for name, each in interim.items()
    )
    assert not any(name in json.dumps(interim) for name in RELEASED["Resources"].keys() - interim.keys())
    assert without_retired_paths({"Resources": interim}, today) is None


def test_new_code_answers_the_paths_of_the_released_snapshot(stack):
    released = [path for path in app.routes if path.startswith("/{s1}")]
    assert len(released) == sum(each["Type"] == PATHS[0] for each in RELEASED["Resources"].values())
    assert Gateway(app, released).request("GET", "/traffic/v1/events").status == 200


@pytest.mark.slow
def test_deploy_makes_room_then_updates_the_code_and_then_switches_the_map(deploy, package_of, applied):
    release = ("--package", package_of(RELEASED, code="# the release"), "--no-smoke-test")
    assert deploy(*release, "--map", draw("A--B").bundle, "--delivery-concurrency", "40").exit_code == 0
    before = applied[-1]
    applied.clear()

    result = deploy("--map", draw("A---B").bundle)

    assert result.exit_code == 0, result.output
    room, code, switch = applied
    assert room.parameters == before.parameters
    assert not any(each["Type"] == PATHS[0] for each in room.template["Resources"].values())
    assert code.parameters["CodeKey"] != before.parameters["CodeKey"]
    assert code.parameters["MapKey"] == before.parameters["MapKey"] != switch.parameters["MapKey"]
    assert switch.parameters["DeliveryConcurrency"] == "40"
