"""Creating and updating one CloudFormation stack, and saying why that failed."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import takewhile
from typing import TYPE_CHECKING, Any

from botocore.exceptions import ClientError

from chalicelib.errors import WaypostError

if TYPE_CHECKING:
    from mypy_boto3_cloudformation import CloudFormationClient
    from mypy_boto3_cloudformation.type_defs import StackEventTypeDef

_POLL_S = 5
_NEVER_CREATED = "ROLLBACK_COMPLETE"

# An update that would swap a table or bucket for an empty one fails instead.
_POLICY = {
    "Statement": [
        {"Effect": "Allow", "Action": "Update:*", "Principal": "*", "Resource": "*"},
        {
            "Effect": "Deny",
            "Action": ["Update:Replace", "Update:Delete"],
            "Principal": "*",
            "Resource": "*",
            "Condition": {"StringEquals": {"ResourceType": ["AWS::DynamoDB::Table", "AWS::S3::Bucket"]}},
        },
    ]
}


class DeployFailed(WaypostError):
    """AWS refused, or could not be asked."""


@dataclass(frozen=True, slots=True)
class State:
    """A stack's status, parameters and outputs."""

    id: str
    status: str
    reason: str
    parameters: dict[str, str]  # a secret is asterisks
    outputs: dict[str, str]

    @property
    def is_busy(self) -> bool:
        return self.status.endswith("_IN_PROGRESS")


@dataclass(frozen=True, slots=True)
class Stack:
    """One CloudFormation stack, by name."""

    client: CloudFormationClient
    name: str
    sleep: Callable[[float], None] = time.sleep

    def state(self) -> State | None:
        """The stack's state. None if it does not exist, or is only what a failed creation left."""
        found = self._describe(self.name)
        return found if found and found.status != _NEVER_CREATED else None

    def template(self) -> dict[str, Any]:
        body = self.client.get_template(StackName=self.name, TemplateStage="Original")["TemplateBody"]
        return dict(json.loads(body) if isinstance(body, str) else body)  # botocore decodes JSON

    def apply(self, template_url: str, given: Mapping[str, str], declared: Mapping[str, Any]) -> bool:
        """Creates or updates the stack, and says whether anything changed.

        A declared parameter that is not given keeps its value.
        """
        before = self.state()
        earlier_values = before.parameters if before else {}
        # moto, unlike AWS, can keep only a value that it was given.
        defaults = {key: each["Default"] for key, each in declared.items() if "Default" in each}
        chosen = {
            key: value for key, value in {**defaults, **earlier_values, **given}.items() if key in declared
        }
        kept = [key for key, value in chosen.items() if earlier_values.get(key) == value]
        values = [{"ParameterKey": key, "ParameterValue": chosen[key]} for key in chosen if key not in kept]
        request: dict[str, Any] = {
            "StackName": self.name,
            "TemplateURL": template_url,
            "Parameters": [*values, *({"ParameterKey": key, "UsePreviousValue": True} for key in kept)],
            "Capabilities": ["CAPABILITY_IAM"],
            "RetainExceptOnCreate": True,  # a rollback removes the empty tables that it has just made
        }
        if before is None:
            self._clear_failed_creation()
            created = self.client.create_stack(**request, StackPolicyBody=json.dumps(_POLICY))
            self._expect(created["StackId"], "CREATE_COMPLETE", None)
            return True
        earlier = self.client.describe_stack_events(StackName=before.id)["StackEvents"]
        try:
            self.client.update_stack(**request)
        except ClientError as error:
            if "No updates are to be performed" in str(error):
                return False
            raise
        self._expect(before.id, "UPDATE_COMPLETE", earlier[0]["EventId"] if earlier else None)
        return True

    def _clear_failed_creation(self) -> None:
        if (shell := self._describe(self.name)) and shell.status == _NEVER_CREATED:
            self.client.delete_stack(StackName=shell.id)
            self._expect(shell.id, "DELETE_COMPLETE", None)

    def _expect(self, stack_id: str, status: str, last_event_id: str | None) -> None:
        while (state := self._describe(stack_id)) and state.is_busy:
            self.sleep(_POLL_S)
        if state and state.status != status:
            causes = self._causes(stack_id, last_event_id) or filter(None, [state.reason])
            raise DeployFailed("\n  ".join([f"Stack {self.name} ended as {state.status}.", *causes]))

    def _causes(self, stack_id: str, last_event_id: str | None) -> list[str]:
        pages = self.client.get_paginator("describe_stack_events").paginate(StackName=stack_id)
        newest_first = (event for page in pages for event in page["StackEvents"])
        events = list(takewhile(lambda event: event["EventId"] != last_event_id, newest_first))
        return [
            f"{event['LogicalResourceId']}: {event['ResourceStatusReason']}"
            for event in reversed(events)
            if _is_cause(event)
        ]

    def _describe(self, name_or_id: str) -> State | None:
        try:
            (stack,) = self.client.describe_stacks(StackName=name_or_id)["Stacks"]
        except ClientError as error:
            if "does not exist" in str(error):
                return None
            raise
        return State(
            stack["StackId"],
            stack["StackStatus"],
            stack.get("StackStatusReason", ""),
            {each["ParameterKey"]: each.get("ParameterValue", "") for each in stack.get("Parameters", [])},
            {each["OutputKey"]: each.get("OutputValue", "") for each in stack.get("Outputs", [])},
        )


def _is_cause(event: StackEventTypeDef) -> bool:
    """Whether the event is a real failure, and not one that CloudFormation cancelled because of another."""
    reason = event.get("ResourceStatusReason", "")
    return event.get("ResourceStatus", "").endswith("_FAILED") and bool(reason) and "cancelled" not in reason
