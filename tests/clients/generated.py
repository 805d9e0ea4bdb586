"""A client that openapi-python-client generates from a server's `/openapi.json`, called by method and URL."""

import importlib
import inspect
import json
import os
import re
import subprocess
import sys
from datetime import datetime
from pathlib import Path
from typing import get_args
from urllib.parse import unquote, urlsplit

PACKAGE = "waypost_client"
BIN = Path(sys.executable).parent


def generate(server, folder):
    """Fails on any warning of the generator, which is how it tells of what it left out."""
    command = [BIN / "openapi-python-client", "generate", "--url", f"{server.url}/openapi.json"]
    command += ["--meta", "none", "--output-path", folder / PACKAGE, "--fail-on-warning"]
    env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "NO_PROXY": "127.0.0.1"}
    done = subprocess.run(command, env=env, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr


class Generated:
    """Each call goes through the generated function and models, and fails if those lose an attribute."""

    def __init__(self, server, folder):
        self.document = server.get("/openapi.json").expect(200).json()
        self.models = importlib.import_module(f"{PACKAGE}.models")
        self.types = importlib.import_module(f"{PACKAGE}.types")
        self.client = importlib.import_module(PACKAGE).AuthenticatedClient(
            server.url, server.key, raise_on_unexpected_status=True, httpx_args={"trust_env": False}
        )
        self.endpoints = {
            plain(file.stem): importlib.import_module(f"{PACKAGE}.api.{file.parent.name}.{file.stem}")
            for file in (folder / PACKAGE / "api").glob("*/[!_]*.py")
        }

    def call(self, method, url, body=None, status=None, **parameters):
        """The answer as JSON, once it has been through its model. A dict `body` goes through one too."""
        send, variables = self._endpoint(method, url)
        if body is not None:
            parameters["body"] = self._model_of(send, body) if isinstance(body, dict) else body
        answer = send(*variables, client=self.client, **parameters)
        assert answer.status_code == status if status else answer.status_code < 300, answer.content
        if not answer.content:
            return None
        assert not undescribed(answer.parsed), undescribed(answer.parsed)
        parsed = answer.parsed
        kept = [each.to_dict() for each in parsed] if isinstance(parsed, list) else parsed.to_dict()
        assert with_times(kept) == with_times(json.loads(answer.content)), (kept, answer.content)
        return kept

    def _endpoint(self, method, url):
        for template, operations in self.document["paths"].items():
            found = re.fullmatch(re.sub(r"\{\w+\}", "([^/]+)", template), urlsplit(url).path)
            if found and (operation := operations.get(method.lower())):
                return self.endpoints[plain(operation["operationId"])].sync_detailed, map(
                    unquote, found.groups()
                )
        raise LookupError(f"{method} {url}")

    def _model_of(self, send, body):
        annotation = inspect.signature(send).parameters["body"].annotation
        model = next(each for each in (annotation, *get_args(annotation)) if hasattr(each, "from_dict"))
        assert with_times(model.from_dict(body).to_dict()) == with_times(body)
        return model.from_dict(body)


def plain(name):
    return re.sub("[^a-z0-9]", "", name.lower())


def with_times(value):
    """The models hold times as such, and write UTC in another way than we do."""
    if isinstance(value, dict):
        return {name: with_times(member) for name, member in value.items()}
    if isinstance(value, list):
        return list(map(with_times, value))
    return datetime.fromisoformat(value) if re.match(r"\d{4}-\d\d-\d\dT", str(value)) else value


def undescribed(model):
    """The attributes that a model with fields holds outside them, but for the other of `type` and `@type`."""
    if isinstance(model, list):
        return [name for member in model for name in undescribed(member)]
    fields = [
        each.name for each in getattr(model, "__attrs_attrs__", ()) if each.name != "additional_properties"
    ]
    extra = getattr(model, "additional_properties", {}) if fields else {}
    own = [f"{type(model).__name__}.{name}" for name in extra if name not in ("type", "@type")]
    return own + undescribed([getattr(model, name) for name in fields])
