"""The tables, bucket, topic and queues, which both a deployment and the local stack are made from."""

import json
import re
from pathlib import Path
from typing import Any

type Json = dict[str, Any]
type Template = dict[str, Any]

TEMPLATE_PATH = Path(__file__).with_name("template.json")


def load_template() -> Template:
    template: Template = json.loads(TEMPLATE_PATH.read_text(encoding="utf-8"))
    return template


def environment_variables(template: Template) -> dict[str, Any]:
    """The functions' settings as CloudFormation values: output `TopicArn` is `WAYPOST_TOPIC_ARN`."""
    return {variable_name(name): output["Value"] for name, output in template["Outputs"].items()}


def variable_name(output: str) -> str:
    """The environment variable for an output or parameter: `TopicArn` is `WAYPOST_TOPIC_ARN`."""
    return "WAYPOST" + re.sub("(?=[A-Z])", "_", output).upper()


def queue_names(template: Template) -> list[str]:
    """The queues' names in the template: `Routes` for `RoutesQueue` and `RoutesDeadLetters`, and so on."""
    return [name.removesuffix("Queue") for name in template["Resources"] if name.endswith("Queue")]


def resource(kind: str, **properties: Any) -> Json:
    return {"Type": f"AWS::{kind}", "Properties": properties}


def ref(logical_id: str) -> Json:
    return {"Ref": logical_id}


def arn(logical_id: str, suffix: str = "") -> Json:
    whole = {"Fn::GetAtt": [logical_id, "Arn"]}
    return {"Fn::Join": ["", [whole, suffix]]} if suffix else whole


def sub(text: str) -> Json:
    return {"Fn::Sub": text}
