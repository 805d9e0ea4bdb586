"""The CloudWatch alarms, and the SNS topic that they notify."""

from infra.template import Json, Template, queue_names, ref, resource, sub

_PATIENCE_S = 300
_OWN_NAMESPACE = sub("Waypost/${AWS::StackName}")


def alarm_resources(storage: Template) -> Json:
    email = resource(
        "SNS::Subscription", TopicArn=ref("Alarms"), Protocol="email", Endpoint=ref("AlarmEmail")
    )
    resources = {
        # Not encrypted: CloudWatch cannot publish under the AWS managed key, and alarms hold no user data.
        "Alarms": resource("SNS::Topic"),
        "AlarmsByEmail": email | {"Condition": "HasAlarmEmail"},
        **_stale_feeds(),
        **_relay(),
        **_alarm(
            "api-errors",
            "More than five requests in five minutes were answered with a 5xx.",
            _metric("AWS/ApiGateway", "5XXError", "Sum", ApiName=ref("AWS::StackName")),
            above=5,
        ),
        **_alarm(
            "tick-errors",
            "The schedule is failing, so retries, polls and events' starts and ends are late.",
            _metric("AWS/Lambda", "Errors", "Sum", FunctionName=ref("TickFunction")),
            above=2,
        ),
    }
    for name in queue_names(storage):
        resources |= _queue(name, storage["Resources"][f"{name}Queue"]["Properties"]["VisibilityTimeout"])
    return resources


def _queue(title: str, visibility_s: int) -> Json:
    def metric(name: str, queue: str) -> Json:
        return _metric("AWS/SQS", name, "Maximum", QueueName={"Fn::GetAtt": [queue, "QueueName"]})

    name, age_s = title.lower(), max(_PATIENCE_S, visibility_s)  # a message also ages while it is worked on
    return _alarm(
        f"{name}-dead-letters",
        f"The {name} worker gave up on a message. Read its logs, then redrive.",
        metric("ApproximateNumberOfMessagesVisible", f"{title}DeadLetters"),
    ) | _alarm(
        f"{name}-queue-age",
        f"A message has waited more than {age_s // 60} minutes for the {name} worker.",
        metric("ApproximateAgeOfOldestMessage", f"{title}Queue"),
        above=age_s,
    )


def _relay() -> Json:
    def records(metric: str) -> Json:
        return _metric("AWS/Lambda", metric, "Sum", EventSourceMappingUUID=ref("RelayTrigger"))

    return {
        **_alarm(
            "relay-age",
            "Changes reach the workers more than five minutes late.",
            _metric("AWS/Lambda", "IteratorAge", "Maximum", FunctionName=ref("RelayFunction")),
            above=_PATIENCE_S * 1000,
        ),
        **_alarm(
            "relay-failures",
            "The relay gave up on a change, which is now in the bucket of failed changes.",
            records("OnFailureDestinationDeliveredEventCount"),
        ),
        **_alarm("relay-dropped", "Lambda dropped a change from the stream.", records("DroppedEventCount")),
    }


def _stale_feeds() -> Json:
    # The function's own metric is shared by all stages in the account, so count it again from its log.
    counting = {"MetricNamespace": _OWN_NAMESPACE, "MetricName": "FeedsStale", "MetricValue": "1"}
    return {
        "StaleFeedsFilter": resource(
            "Logs::MetricFilter",
            LogGroupName=ref("FeedsLogs"),
            FilterPattern="FeedsStale",
            MetricTransformations=[counting],
        ),
        **_alarm(
            "stale-feeds",
            "A feed has had no successful poll for three intervals. GET /traffic/v1/feeds says which.",
            _metric(_OWN_NAMESPACE, "FeedsStale", "Sum"),
            period_s=3600,  # it is counted only at a poll, and polls may be far apart
        ),
    }


def _metric(namespace: str | Json, name: str, statistic: str, **dimensions: Json) -> Json:
    listed = [{"Name": key, "Value": value} for key, value in dimensions.items()]
    metric: Json = {"Namespace": namespace, "MetricName": name, "Statistic": statistic}
    return metric | ({"Dimensions": listed} if listed else {})


def _alarm(name: str, description: str, metric: Json, above: int = 0, period_s: int = 300) -> Json:
    return {
        name.title().replace("-", "") + "Alarm": resource(
            "CloudWatch::Alarm",
            AlarmName=sub(f"${{AWS::StackName}}-{name}"),
            AlarmDescription=description,
            **metric,
            Period=period_s,
            EvaluationPeriods=1,
            ComparisonOperator="GreaterThanThreshold",
            Threshold=above,
            TreatMissingData="notBreaching",
            AlarmActions=[ref("Alarms")],
        )
    }
