"""Chalice's functions and triggers as CloudFormation resources, each function with its own role and logs."""

import json
from typing import Any

from chalice.deploy import models

from chalicelib.store import outbox
from infra import concurrency, parameters, policies
from infra.policies import allow
from infra.template import Json, arn, environment_variables, load_template, ref, resource, sub, variable_name

_READERS_OF_SECRETS = {
    "CamaraClientSecret": ["geometry"],
    "CamaraPrivateKey": ["geometry"],
    "ValhallaUrl": list(filter(policies.loads_map, policies.STATEMENTS)),
}
_READERS = {"TileUrl": ["api"], "TileCredit": ["api"]}  # of other settings that would crowd the 4 KB
_MEMORY = "Memory"
_STREAM_RETRIES = 20
_STREAM_PATIENCE_S = 23 * 3600  # a record must reach the failure bucket before the stream drops it, at 24 h


def name_of(function: models.LambdaFunction) -> str:
    return function.resource_name.removesuffix("_handler")


def function_resources(function: models.LambdaFunction, for_trigger: list[Json]) -> Json:
    """A function with its role and log group. `for_trigger` are the statements that its trigger needs."""
    name = name_of(function)
    title = name.title()
    logging = allow("logs:CreateLogStream logs:PutLogEvents", arn(f"{title}Logs"))
    trust = {"Effect": "Allow", "Principal": {"Service": "lambda.amazonaws.com"}, "Action": "sts:AssumeRole"}
    return {
        f"{title}Logs": resource(
            "Logs::LogGroup",
            LogGroupName=sub(f"/aws/lambda/${{AWS::StackName}}-{name}"),
            RetentionInDays=ref("LogRetentionDays"),
        ),
        f"{title}Role": resource(
            "IAM::Role",
            AssumeRolePolicyDocument=policy_document([trust]),
            Policies=[
                {
                    "PolicyName": name,
                    "PolicyDocument": policy_document([*policies.STATEMENTS[name], *for_trigger, logging]),
                }
            ],
        ),
        f"{title}Function": resource(
            "Lambda::Function",
            FunctionName=sub(f"${{AWS::StackName}}-{name}"),
            Code={"S3Bucket": ref("CodeBucket"), "S3Key": ref("CodeKey")},
            Handler=function.handler,
            Runtime=function.runtime,
            Architectures=[function.architecture],
            MemorySize={"Fn::FindInMap": [_MEMORY, ref("MaxMemory"), title]},
            Timeout=function.timeout,
            EphemeralStorage={"Size": ref("StorageMib") if policies.loads_map(name) else 512},
            Role=arn(f"{title}Role"),
            Environment={"Variables": _environment(name)},
            LoggingConfig={"LogGroup": ref(f"{title}Logs")},
            # Workers feed themselves by design, and Lambda would drop a chain's messages after 16 rounds.
            RecursiveLoop="Terminate" if name == "api" else "Allow",
        ),
    }


def memory_mappings(functions: list[models.LambdaFunction]) -> Json:
    """Each function's memory under each `MaxMemory`, as CloudFormation cannot compare numbers."""
    return {
        _MEMORY: {
            str(most): {name_of(each).title(): min(most, each.memory_size) for each in functions}
            for most in parameters.MEMORY_CAPS
        }
    }


def worker_resources(trigger: models.Model) -> Json:
    """A worker's function, with its queue, stream or schedule trigger."""
    match trigger:
        case models.SQSEventSource(queue=models.QueueARN(arn=reference)):
            return _queue_worker(trigger, _attribute(reference))
        case models.DynamoDBEventSource():
            return _stream_worker(trigger, _attribute(trigger.stream_arn))
        case models.ScheduledEvent():
            return _scheduled_worker(trigger)
    raise NotImplementedError(f"The template has no form for {trigger}")


def invoke_permission(title: str, service: str, source_arn: Json) -> Json:
    return resource(
        "Lambda::Permission",
        FunctionName=ref(f"{title}Function"),
        Action="lambda:InvokeFunction",
        Principal=f"{service}.amazonaws.com",
        SourceArn=source_arn,
    )


def policy_document(statements: list[Json]) -> Json:
    return {"Version": "2012-10-17", "Statement": statements}


def _environment(function: str) -> Json:
    threads = {"OPENBLAS_NUM_THREADS": "1"}  # NumPy would start a pool that we never use
    resources = {
        name: value
        for name, value in environment_variables(load_template()).items()
        if function == "api" or not name.endswith("_DEAD_LETTERS_URL")  # Lambda allows 4 KB in all
    }
    caps = map(concurrency.parameter_for, ("tracking", "geometry"))  # which set the limit for each server
    return (
        threads
        | resources
        | {variable_name(name): ref(name) for name in caps}
        | {
            variable_name(setting.name): ref(setting.name)
            for setting in (parameters.MAP_KEY, *parameters.SETTINGS)
            if not setting.is_secret or function in _READERS_OF_SECRETS[setting.name]
            if function in _READERS.get(setting.name, [function])
        }
    )


def _attribute(reference: str) -> Json:
    """The `Fn::GetAtt` for a decorator's reference such as `${RoutesQueue.Arn}`."""
    return {"Fn::GetAtt": reference.strip("${}").split(".")}


def _mapping(trigger: models.SQSEventSource | models.DynamoDBEventSource, source: Json, **more: Any) -> Json:
    return resource(
        "Lambda::EventSourceMapping",
        FunctionName=ref(f"{name_of(trigger.lambda_function).title()}Function"),
        EventSourceArn=source,
        BatchSize=trigger.batch_size,
        MaximumBatchingWindowInSeconds=trigger.maximum_batching_window_in_seconds,
        FunctionResponseTypes=["ReportBatchItemFailures"],
        **more,
    )


def _queue_worker(trigger: models.SQSEventSource, queue: Json) -> Json:
    name = name_of(trigger.lambda_function)
    polling = allow("sqs:ReceiveMessage sqs:DeleteMessage sqs:GetQueueAttributes", queue)
    return function_resources(trigger.lambda_function, [polling]) | {
        f"{name.title()}Trigger": _mapping(
            trigger,
            queue,
            # Unlike reserved concurrency, this holds messages back without counting a receive against them.
            ScalingConfig={"MaximumConcurrency": ref(concurrency.parameter_for(name))},
        )
    }


def _stream_worker(trigger: models.DynamoDBEventSource, stream: Json) -> Json:
    title = name_of(trigger.lambda_function).title()
    polling = [
        allow("dynamodb:DescribeStream dynamodb:GetRecords dynamodb:GetShardIterator", stream),
        allow("dynamodb:ListStreams", "*"),  # lists names only, and cannot be limited to a resource
        allow("s3:ListBucket s3:PutObject", arn("FailedChanges"), arn("FailedChanges", "/*")),
    ]
    return function_resources(trigger.lambda_function, polling) | {
        f"{title}Trigger": _mapping(
            trigger,
            stream,
            StartingPosition=trigger.starting_position,
            ParallelizationFactor=ref(concurrency.parameter_for("relay")),
            FilterCriteria={"Filters": [{"Pattern": json.dumps(each)} for each in outbox.PATTERNS]},
            BisectBatchOnFunctionError=True,
            MaximumRetryAttempts=_STREAM_RETRIES,
            MaximumRecordAgeInSeconds=_STREAM_PATIENCE_S,
            # A bucket gets the records themselves. A queue would get only their place in the stream.
            DestinationConfig={"OnFailure": {"Destination": arn("FailedChanges")}},
            MetricsConfig={"Metrics": ["EventCount"]},
        )
    }


def _scheduled_worker(trigger: models.ScheduledEvent) -> Json:
    title = name_of(trigger.lambda_function).title()
    return function_resources(trigger.lambda_function, []) | {
        f"{title}Trigger": resource(
            "Events::Rule",
            ScheduleExpression=trigger.schedule_expression,
            State="ENABLED",
            Targets=[{"Id": title, "Arn": arn(f"{title}Function")}],
        ),
        f"{title}Permission": invoke_permission(title, "events", arn(f"{title}Trigger")),
    }
