import json
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import time_machine

from chalicelib import settings
from chalicelib.notify import deliveries, sending
from chalicelib.notify.concurrency import LEASE_LIFE
from chalicelib.store import aws, outbox
from chalicelib.traffic import polling
from infra import concurrency, paths, policies
from infra.stack import stack_template
from infra.template import arn, load_template, queue_names, ref

ONLY_LOCAL = {"WAYPOST_OPEN", "WAYPOST_ADMIN_KEY"}
QUEUES = queue_names(load_template())


@pytest.fixture(scope="module")
def template():
    return stack_template()


def of_type(template, kind):
    return {name: each for name, each in template["Resources"].items() if each["Type"] == f"AWS::{kind}"}


def properties(template, logical_id):
    return template["Resources"][logical_id]["Properties"]


def test_every_setting_can_be_deployed_except_those_that_open_the_api(template):
    read = set(re.findall(r'"(WAYPOST_\w+)"', Path(settings.__file__).read_text()))
    functions = of_type(template, "Lambda::Function").values()
    given = {name for each in functions for name in each["Properties"]["Environment"]["Variables"]}
    assert read - given <= ONLY_LOCAL
    assert not any(name in json.dumps(template) for name in ONLY_LOCAL)


def test_a_secret_is_hidden_and_goes_only_where_it_is_used(template):
    hidden = {name for name, each in template["Parameters"].items() if each.get("NoEcho")}
    assert hidden == {"CamaraClientSecret", "CamaraPrivateKey", "ValhallaUrl"}
    holders = [name for name, each in template["Resources"].items() if "ClientSecret" in json.dumps(each)]
    assert holders == ["GeometryFunction"]


def test_each_function_has_its_own_role_which_holds_the_policy_that_tests_enforce(template):
    functions = of_type(template, "Lambda::Function")
    assert functions.keys() == {f"{name.title()}Function" for name in policies.STATEMENTS}
    for name, statements in policies.STATEMENTS.items():
        assert properties(template, f"{name.title()}Function")["Role"] == arn(f"{name.title()}Role")
        (policy,) = properties(template, f"{name.title()}Role")["Policies"]
        assert all(statement in policy["PolicyDocument"]["Statement"] for statement in statements)


def test_no_action_is_a_wildcard_and_no_data_action_is_allowed_everywhere(template):
    for role in of_type(template, "IAM::Role").values():
        assert "ManagedPolicyArns" not in role["Properties"]
        for statement in role["Properties"]["Policies"][0]["PolicyDocument"]["Statement"]:
            assert "*" not in "".join(statement["Action"])
            if any(isinstance(resource, str) for resource in statement["Resource"]):
                assert statement["Action"] == ["dynamodb:ListStreams"]


@pytest.mark.parametrize("name", QUEUES)
def test_a_queue_outwaits_its_worker_and_is_watched(template, name):
    trigger, worker = properties(template, f"{name}Trigger"), properties(template, f"{name}Function")
    assert trigger["EventSourceArn"] == arn(f"{name}Queue")
    assert trigger["FunctionResponseTypes"] == ["ReportBatchItemFailures"]
    assert properties(template, f"{name}Queue")["VisibilityTimeout"] >= 2 * worker["Timeout"]
    assert worker["RecursiveLoop"] == "Allow"
    for alarm in (f"{name}DeadLettersAlarm", f"{name}QueueAgeAlarm"):
        assert properties(template, alarm)["AlarmActions"] == [ref("Alarms")]


@pytest.mark.parametrize("name", QUEUES)
def test_what_the_topic_cannot_deliver_becomes_a_dead_letter(template, name):
    dead_letters = arn(f"{name}DeadLetters")
    assert properties(template, f"{name}Subscription")["RedrivePolicy"]["deadLetterTargetArn"] == dead_letters
    (statement,) = properties(template, f"{name}DeadLettersPolicy")["PolicyDocument"]["Statement"]
    assert statement["Resource"] == dead_letters
    assert statement["Condition"] == {"ArnEquals": {"aws:SourceArn": ref("Changes")}}


@pytest.mark.parametrize("name", QUEUES)
def test_a_worker_of_batches_may_hand_messages_back(template, name):
    if properties(template, f"{name}Trigger")["BatchSize"] > 1:
        sending = (each for each in policies.STATEMENTS[name.lower()] if "sqs:SendMessage" in each["Action"])
        assert any(arn(f"{name}Queue") in each["Resource"] for each in sending)


def test_timeouts_fit_what_the_code_waits_for(template):
    delivery_s = properties(template, "DeliveriesFunction")["Timeout"]
    assert 2 * sending.TIMEOUT_S <= delivery_s < deliveries.LEASE.total_seconds()
    assert delivery_s <= LEASE_LIFE.total_seconds()
    assert properties(template, "FeedsFunction")["Timeout"] >= 2 * polling.FETCH_TIMEOUT_S


def test_a_callback_shares_its_invocation_with_no_other(template):
    assert properties(template, "DeliveriesTrigger")["BatchSize"] == 1


def test_the_relay_has_the_filter_that_the_local_stack_applies(template):
    filters = properties(template, "RelayTrigger")["FilterCriteria"]["Filters"]
    assert [json.loads(each["Pattern"]) for each in filters] == outbox.PATTERNS
    assert len(filters) <= 5


def test_a_change_that_keeps_failing_is_isolated_and_kept(template):
    trigger = properties(template, "RelayTrigger")
    assert trigger["BisectBatchOnFunctionError"]
    assert trigger["FunctionResponseTypes"] == ["ReportBatchItemFailures"]
    assert trigger["DestinationConfig"] == {"OnFailure": {"Destination": arn("FailedChanges")}}


def test_data_is_encrypted_and_outlives_the_stack(template):
    tables, buckets = of_type(template, "DynamoDB::Table"), of_type(template, "S3::Bucket")
    for each in (tables | buckets).values():
        assert (each["DeletionPolicy"], each["UpdateReplacePolicy"]) == ("Retain", "Retain")
    for name in tables:
        assert properties(template, name)["SSESpecification"]["SSEEnabled"]
        assert properties(template, name)["PointInTimeRecoverySpecification"]["PointInTimeRecoveryEnabled"]
    assert all(properties(template, name)["BucketEncryption"] for name in buckets)
    assert all(properties(template, name)["SqsManagedSseEnabled"] for name in of_type(template, "SQS::Queue"))


def test_the_api_is_throttled_compressed_and_passes_bytes(template):
    api = properties(template, "RestApi")
    assert api["MinimumCompressionSize"] == 1024
    assert api["BinaryMediaTypes"] == ["*/*"]
    assert properties(template, "ApiStage")["MethodSettings"][0]["ThrottlingRateLimit"] == ref("RateLimit")


def test_one_method_takes_every_path_so_that_one_rate_limit_counts_them_all(template):
    (greedy,) = of_type(template, "ApiGateway::Resource").values()
    assert re.fullmatch(r"\{\w+\+\}", greedy["Properties"]["PathPart"])
    methods = [each["Properties"] for each in of_type(template, "ApiGateway::Method").values()]
    assert [each["HttpMethod"] for each in methods] == ["ANY", "ANY"]  # the other is the bare root's


def test_a_web_page_can_read_the_errors_that_the_gateway_answers_itself(template):
    responses = of_type(template, "ApiGateway::GatewayResponse")
    headers = {
        each["Properties"]["ResponseType"]: each["Properties"]["ResponseParameters"]
        for each in responses.values()
    }
    assert headers.keys() == {"THROTTLED", "DEFAULT_4XX", "DEFAULT_5XX"}
    assert all(
        each["gatewayresponse.header.Access-Control-Allow-Origin"] == "'*'" for each in headers.values()
    )
    assert headers["THROTTLED"]["gatewayresponse.header.Retry-After"] == "'1'"
    assert "Retry-After" in headers["THROTTLED"]["gatewayresponse.header.Access-Control-Expose-Headers"]
    (deployment,) = of_type(template, "ApiGateway::Deployment").values()
    assert responses.keys() <= set(deployment["DependsOn"])


def test_every_worker_is_updated_before_the_api(template):
    workers = of_type(template, "Lambda::Function").keys() - {"ApiFunction"}
    triggers = of_type(template, "Lambda::EventSourceMapping").keys()
    awaited = set(template["Resources"]["ApiFunction"]["DependsOn"])
    assert workers | triggers <= awaited
    assert not any("Condition" in template["Resources"][name] for name in awaited)


def test_every_trigger_has_a_cap_that_the_allocation_sets(template):
    caps = [
        each["Properties"].get("ParallelizationFactor")
        or each["Properties"]["ScalingConfig"]["MaximumConcurrency"]
        for each in of_type(template, "Lambda::EventSourceMapping").values()
    ]
    usual = concurrency.allocate(concurrency.USUAL_QUOTA, 500).parameters
    assert {cap["Ref"]: template["Parameters"][cap["Ref"]]["Default"] for cap in caps} == usual


def test_memory_is_as_configured_unless_it_is_capped(template):
    configured = json.loads(paths.CHALICE_CONFIG.read_text())["lambda_functions"]
    usual = {
        name.removesuffix("_handler").title(): each["lambda_memory_size"] for name, each in configured.items()
    }
    by_cap = template["Mappings"]["Memory"]
    assert by_cap[template["Parameters"]["MaxMemory"]["Default"]] == usual
    assert by_cap["1024"] == {name: min(1024, size) for name, size in usual.items()}


def test_old_traffic_snapshots_expire(template):
    rules = properties(template, "Bucket")["LifecycleConfiguration"]["Rules"]
    (rule,) = (each for each in rules if "ExpirationInDays" in each)
    assert (rule["Prefix"], rule["ExpirationInDays"]) == ("traffic/", 90)
    assert rule["NoncurrentVersionExpiration"] == {"NoncurrentDays": 1}


def test_the_local_bucket_also_drops_a_replaced_snapshot_after_a_day(stack):
    s3, bucket = aws.s3(), settings.bucket_name()
    for key in ("traffic/a", "items/a") * 2:
        s3.put_object(Bucket=bucket, Key=key, Body=b"")
    with time_machine.travel(datetime.now(UTC) + timedelta(days=2)):
        stack.expire_objects()
    kept = sorted(each["Key"] for each in s3.list_object_versions(Bucket=bucket)["Versions"])
    assert kept == ["items/a", "items/a", "traffic/a"]
