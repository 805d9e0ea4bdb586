"""The Lambda functions other than the API. The ARNs refer to resources in infra/template.json."""

from collections.abc import Mapping, Sequence
from itertools import batched
from typing import Any

from chalice.app import Blueprint, CloudWatchEvent, DynamoDBEvent, Rate, SQSEvent

from chalicelib.messaging import timers
from chalicelib.messaging.relay import relay_all
from chalicelib.observability import logger, unit_of_work
from chalicelib.workers import batches
from chalicelib.workers.batches import Failures

_RELAYED_AT_ONCE = 10  # whose messages fit in one call

blueprint = Blueprint(__name__)


@blueprint.on_dynamodb_record(stream_arn="${Items.StreamArn}", starting_position="TRIM_HORIZON")
def relay(event: DynamoDBEvent) -> Failures:
    """Turns the table's stream records into queued messages."""
    with unit_of_work(None):
        for group in batched((record["dynamodb"] for record in event.to_dict()["Records"]), _RELAYED_AT_ONCE):
            if len(group) > 1 and _relayed(group):
                continue
            for change in group:  # singly, to find the one at fault
                if not _relayed([change]):
                    return batches.failures([change["SequenceNumber"]])  # Lambda resumes from this record
    return batches.failures([])


def _relayed(changes: Sequence[Mapping[str, Any]]) -> bool:
    try:
        relay_all((change.get("OldImage"), change.get("NewImage")) for change in changes)
    except Exception:
        logger.exception("Relay failed", sequence_number=changes[0]["SequenceNumber"], records=len(changes))
        return False
    return True


@blueprint.on_sqs_message(queue_arn="${RoutesQueue.Arn}", batch_size=10)
def routes(event: SQSEvent) -> Failures:
    return batches.run(event, "routes")


@blueprint.on_sqs_message(queue_arn="${NotificationsQueue.Arn}", batch_size=10)
def notifications(event: SQSEvent) -> Failures:
    return batches.run(event, "notifications")


# One at a time, so that a slow receiver holds up nobody else's callback.
@blueprint.on_sqs_message(queue_arn="${DeliveriesQueue.Arn}", batch_size=1)
def deliveries(event: SQSEvent) -> Failures:
    return batches.run(event, "deliveries")


@blueprint.on_sqs_message(queue_arn="${TrackingQueue.Arn}", batch_size=1)
def tracking(event: SQSEvent) -> Failures:
    return batches.run(event, "tracking")


@blueprint.on_sqs_message(queue_arn="${GeometryQueue.Arn}", batch_size=1)
def geometry(event: SQSEvent) -> Failures:
    return batches.run(event, "geometry")


@blueprint.on_sqs_message(queue_arn="${FeedsQueue.Arn}", batch_size=1)
def feeds(event: SQSEvent) -> Failures:
    return batches.run(event, "feeds")


@blueprint.schedule(Rate(1, Rate.MINUTES))
def tick(event: CloudWatchEvent) -> None:
    """Queues the timers that are due."""
    with unit_of_work(None):
        timers.tick()
