"""What each function's code may call. Tests that use the `service` fixture fail on any other call."""

from infra.template import Json, arn, load_template, queue_names, ref


def allow(actions: str, *resources: Json | str) -> Json:
    """An IAM statement. `actions` are separated by spaces."""
    return {"Effect": "Allow", "Action": actions.split(), "Resource": list(resources)}


def _send_to(*queues: str) -> Json:
    return allow("sqs:SendMessage", *(arn(f"{name}Queue") for name in queues))


_QUEUES = queue_names(load_template())
_SPILLED = arn("Bucket", "/items/*")

# Any item may be large enough to spill, and a write that loses a race takes back its entries and its body.
_ITEMS = [
    allow("dynamodb:GetItem dynamodb:BatchGetItem dynamodb:PutItem", arn("Items")),
    allow("dynamodb:BatchWriteItem", arn("Index")),
    allow("s3:GetObjectVersion s3:PutObject s3:DeleteObject", _SPILLED),
]
_SEARCH = allow("dynamodb:Query", arn("Index"))
_FORMER_EVENTS = allow("dynamodb:Query", arn("Items"))  # those of format 1
_TRAFFIC = [
    allow("dynamodb:BatchGetItem", arn("Index")),  # the counts of the change logs
    allow("s3:GetObject s3:PutObject", arn("Bucket", "/traffic/*")),
]
_COUNT = allow("dynamodb:UpdateItem", arn("Index"))  # quotas, and changes to events
_TIMERS = allow("dynamodb:Query", arn("Items", "/index/due"))
_MAP = allow("s3:GetObject", arn("Bucket", "/maps/*"))
_LEASES = allow("dynamodb:PutItem dynamodb:DeleteItem", arn("Index"))  # the semaphore's

STATEMENTS: dict[str, list[Json]] = {
    "api": [
        *_ITEMS,
        _SEARCH,
        _FORMER_EVENTS,
        *_TRAFFIC,
        _MAP,
        _COUNT,
        allow(
            "sqs:GetQueueAttributes sqs:ReceiveMessage sqs:DeleteMessage",
            *(arn(f"{name}DeadLetters") for name in _QUEUES),
        ),
        _send_to(*_QUEUES),
    ],
    "relay": [
        # The AWS managed key of the topic lets any permitted publisher use it, so KMS needs no statement.
        allow("sns:Publish", ref("Changes")),
        allow("dynamodb:BatchWriteItem", arn("Index")),
        allow("s3:PutObject s3:DeleteObject", _SPILLED),
        _send_to(*_QUEUES),
    ],
    "routes": [*_ITEMS, _SEARCH, *_TRAFFIC, _COUNT, _MAP, _send_to("Routes")],
    "notifications": [*_ITEMS, _SEARCH, _TIMERS, _send_to(*_QUEUES)],
    "deliveries": [
        *_ITEMS,
        _SEARCH,
        _LEASES,
        _send_to("Deliveries"),
    ],
    "tracking": [*_ITEMS, _LEASES, _SEARCH, *_TRAFFIC, _MAP, _send_to("Tracking")],
    "geometry": [*_ITEMS, _LEASES, _SEARCH, _MAP, _send_to("Geometry", "Tracking")],
    "feeds": [*_ITEMS, _SEARCH, _FORMER_EVENTS, _COUNT, _MAP],
    "tick": [
        _TIMERS,
        allow("dynamodb:Scan", arn("Items", "/index/due")),
        allow("dynamodb:GetItem dynamodb:PutItem", arn("Index")),  # when it last ran
        _send_to(*_QUEUES),
    ],
}

# An update changes a role before its function, so for some minutes release e0998a6 runs under these policies.
for _name in ("api", "routes", "tracking", "feeds"):
    STATEMENTS[_name].append(allow("dynamodb:Query", arn("Items"), arn("Items", "/index/recent")))


def loads_map(function: str) -> bool:
    return _MAP in STATEMENTS[function]
