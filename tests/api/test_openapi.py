"""WAYPOST_SCHEMATHESIS_EXAMPLES lengthens the schemathesis run. No worker runs, so no URL in it is called."""

import os
import re
from urllib.parse import urlsplit

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis.strategies import one_of
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from schemathesis.specs.openapi import checks

from chalicelib.api.dispatch import MOUNTS
from tests.support.service import APP
from tests.support.story import tell

EXAMPLES = int(os.environ.get("WAYPOST_SCHEMATHESIS_EXAMPLES", "2"))
# Invalid cases are slow to derive, and test_bad_input.py sends its own, so only a longer run has them.
MODES = list(schemathesis.GenerationMode) if EXAMPLES > 2 else [schemathesis.GenerationMode.POSITIVE]
CHECKS = [
    schemathesis.checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]


@pytest.fixture
def document(service):
    return service.get("/openapi.json").expect(200).json()


def pattern_of(path):
    return re.sub(r"\{\w+\}", "[^/]+", path)


def operations_in(document):
    return [(method, path, each) for path, item in document["paths"].items() for method, each in item.items()]


@pytest.mark.slow
def test_the_document_is_valid_and_has_every_route(document):
    validate(document)
    shown_under = {alias: tag["x-root"] for tag in document["tags"] for alias in tag.get("x-aliases", ())}
    registered = set()
    for mount in MOUNTS:
        root = "".join(f"/{part}" for part in mount.root)
        for each in mount.api.operations:
            registered.add((each.method.lower(), pattern_of(shown_under.get(root, root) + each.path) or "/"))

    assert {(method, pattern_of(path)) for method, path, _ in operations_in(document)} == registered
    for method, path, operation in operations_in(document):
        assert operation["summary"], path
        for status, answer in operation["responses"].items():
            assert status not in ("200", "201", "202") or answer.get("content"), (method, path)


def test_it_names_the_address_that_it_was_read_from(service, monkeypatch):
    monkeypatch.setenv("WAYPOST_PUBLIC_URL", "https://maps.test/api")
    assert service.get("/openapi.json").json()["servers"] == [{"url": "https://maps.test/api"}]


def closed(schema):
    """Allows no member that is not described."""
    if isinstance(schema, list):
        return list(map(closed, schema))
    if not isinstance(schema, dict):
        return schema
    is_record = schema.get("type") == "object" and "properties" in schema
    return {name: closed(member) for name, member in schema.items()} | (
        {"additionalProperties": False} if is_record else {}
    )


@pytest.mark.slow
def test_real_answers_have_only_what_is_described(service, block, document):
    made = [urlsplit(sent.made).path for sent in tell(service, block)]
    service.settle()
    summary = next(f"{path}/sumRoute" for path in made if "/routes/" in path)
    others = [
        summary,
        f"{APP}/events",
        "/admin/v1/deliveries",
        "/admin/v1/dead-letters",
        "/maps/v1/map",
        "/health",
    ]
    aliases = {alias: tag["x-root"] for tag in document["tags"] for alias in tag.get("x-aliases", ())}
    checked = set()
    for path in {*made, *(path.rpartition("/")[0] for path in made), *others}:
        path = re.sub("^/location(?=/)", aliases["/location"], path)
        for method, template, operation in operations_in(document):
            if method == "get" and re.fullmatch(pattern_of(template), path):
                answer = service.get(path).expect(200)
                schema = operation["responses"]["200"]["content"][answer.headers["Content-Type"]]["schema"]
                whole = closed(schema | {"components": document["components"]})
                Draft202012Validator(whole).validate(answer.json())
                checked.add(template)
    assert len(checked) >= 30


@pytest.mark.slow
def test_schemathesis_finds_no_500_and_no_violation(service, block, url, document):
    made = [urlsplit(sent.made).path for sent in tell(service, block)]
    schema = schemathesis.openapi.from_dict(document)
    session = requests.Session()
    session.trust_env = False
    succeeded = set()

    def try_out(operation):
        # Ids that exist, for every other case, or nearly all would be a 404.
        start = operation.path[: operation.path.rfind("}") + 1]
        found = filter(
            None, (re.fullmatch(re.sub(r"\{(\w+)\}", r"(?P<\1>[^/]+)", start), path) for path in made)
        )
        real = next((each.groupdict() for each in found), {"appId": "app1"} if "{appId}" in start else {})
        cases = one_of(operation.as_strategy(generation_mode=mode) for mode in MODES)
        sent = []

        @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
        @given(cases)
        def run(case):
            if len(sent) % 2 == 0:
                case.path_parameters = (case.path_parameters or {}) | real
            sent.append(answer := case.call(url, session=session, allow_redirects=False))
            case.validate_response(answer, checks=CHECKS)

        run()
        if any(answer.status_code < 300 for answer in sent):
            succeeded.add(operation.label)

    for operation in sorted(
        (each.ok() for each in schema.get_all_operations()), key=lambda o: o.method == "delete"
    ):
        try_out(operation)
    assert len(succeeded) >= 30
