"""The template of a whole stage: Chalice's view of the app, merged with the resources in template.json.

`chalice package` would write SAM, which only AWS can expand. This takes the same application graph and
writes plain CloudFormation, so what cfn-lint and moto see is what AWS gets.
"""

import copy
import json
from importlib import import_module
from typing import Any

from chalice.config import Config
from chalice.deploy import models
from chalice.deploy.appgraph import ApplicationGraphBuilder
from chalice.deploy.validate import validate_routes

from infra import alarms, api, functions, parameters, paths
from infra.template import Json, Template, arn, load_template, queue_names, ref, resource, sub

KEPT_TYPES = ("AWS::DynamoDB::Table", "AWS::S3::Bucket")

_FAILED_CHANGES_KEPT_DAYS = 35


def chalice_config() -> Config:
    on_disk = json.loads(paths.CHALICE_CONFIG.read_text(encoding="utf-8"))
    given = {"chalice_app": import_module("app").app, "project_dir": str(paths.SOURCES)}
    return Config(user_provided_params=given, config_from_disk=on_disk)


def stack_template(architecture: str | None = None) -> Template:
    """The whole template. It is the same for every stage, as names derive from the stack's."""
    config, storage = chalice_config(), load_template()
    validate_routes(config.chalice_app.routes)  # its other checks refuse a queue named by logical id
    resources = _safeguarded(storage["Resources"])
    for name in queue_names(storage):
        resources |= _keeping_undelivered(name, resources)
    outputs = {
        "AlarmTopicArn": ref("Alarms"),
        "FailedChangesBucket": ref("FailedChanges"),
        "Router": {"Fn::If": ["HasValhallaUrl", "remote", "embedded"]},  # the parameter itself is hidden
        "SizedFor": sub("${Concurrency} invocations, ${DeliveriesWanted} of them deliveries"),
    }
    triggers: list[Any] = ApplicationGraphBuilder().build(config, config.chalice_stage).resources
    for model in triggers:
        if isinstance(model, models.RestAPI):
            resources |= api.api_resources(config.chalice_app, model)
            outputs["EndpointURL"] = api.api_url(model)
        else:
            resources |= functions.worker_resources(model)
    resources["ApiFunction"]["DependsOn"] = _consumers(resources)
    for each in resources.values():
        if architecture and each["Type"] == "AWS::Lambda::Function":
            each["Properties"]["Architectures"] = [architecture]
    return {
        "AWSTemplateFormatVersion": storage["AWSTemplateFormatVersion"],
        "Description": "Waypost: live road routes and telecom locations",
        "Parameters": parameters.declarations(),
        "Mappings": functions.memory_mappings([each.lambda_function for each in triggers]),
        "Conditions": {
            f"Has{name}": {"Fn::Not": [{"Fn::Equals": [ref(name), ""]}]}
            for name in ("AlarmEmail", "ValhallaUrl")
        },
        "Resources": resources | alarms.alarm_resources(storage),
        "Outputs": storage["Outputs"] | {name: {"Value": value} for name, value in outputs.items()},
    }


def _consumers(resources: Json) -> list[str]:
    """What an update must finish before the API, as only new workers can read what a new API writes."""
    kinds = ("AWS::Lambda::Function", "AWS::Lambda::EventSourceMapping", "AWS::SNS::Subscription")
    return [name for name, each in resources.items() if each["Type"] in kinds and name != "ApiFunction"]


def _safeguarded(storage: Json) -> Json:
    """Adds the bucket of failed changes. Tables and buckets outlive the stack, and can be restored."""
    expiry = {"Id": "expire", "Status": "Enabled", "ExpirationInDays": _FAILED_CHANGES_KEPT_DAYS}
    private = storage["Bucket"]["Properties"]
    failed_changes = resource(
        "S3::Bucket",
        BucketEncryption=private["BucketEncryption"],
        PublicAccessBlockConfiguration=private["PublicAccessBlockConfiguration"],
        LifecycleConfiguration={"Rules": [expiry]},
    )
    resources = copy.deepcopy(storage | {"FailedChanges": failed_changes})
    for logical_id, each in list(resources.items()):
        if each["Type"] in KEPT_TYPES:
            each |= {"DeletionPolicy": "Retain", "UpdateReplacePolicy": "Retain"}
        if each["Type"] == "AWS::DynamoDB::Table":
            each["Properties"]["PointInTimeRecoverySpecification"] = {"PointInTimeRecoveryEnabled": True}
        if each["Type"] == "AWS::S3::Bucket":
            resources[f"{logical_id}Policy"] = _only_over_tls(logical_id)
    return resources


def _keeping_undelivered(name: str, resources: Json) -> Json:
    """Makes a dead letter, which has an alarm, of what a queue refuses. SNS would discard it silently."""
    policy, subscription = (copy.deepcopy(resources[name + part]) for part in ("QueuePolicy", "Subscription"))
    dead_letters = f"{name}DeadLetters"
    policy["Properties"]["Queues"] = [ref(dead_letters)]
    policy["Properties"]["PolicyDocument"]["Statement"][0]["Resource"] = arn(dead_letters)
    subscription["Properties"]["RedrivePolicy"] = {"deadLetterTargetArn": arn(dead_letters)}
    subscription["DependsOn"] = [f"{name}QueuePolicy", f"{dead_letters}Policy"]
    return {f"{dead_letters}Policy": policy, f"{name}Subscription": subscription}


def _only_over_tls(bucket: str) -> Json:
    denial = {
        "Effect": "Deny",
        "Principal": "*",
        "Action": "s3:*",
        "Resource": [arn(bucket), arn(bucket, "/*")],
        "Condition": {"Bool": {"aws:SecureTransport": "false"}},
    }
    document = functions.policy_document([denial])
    return resource("S3::BucketPolicy", Bucket=ref(bucket), PolicyDocument=document)
