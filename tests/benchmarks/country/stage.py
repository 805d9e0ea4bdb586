"""Malta and the country in one local stack, each with its own rows, and API functions on them."""

import base64
import json
import os
import tempfile
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import SimpleNamespace

import pytest
from moto.core.models import botocore_stubber
from moto.s3.models import FakeKey

from chalicelib.access import keys
from chalicelib.local import emulator
from chalicelib.local.gateway import Gateway
from chalicelib.local.stack import LocalStack
from chalicelib.maps.current import current_map
from chalicelib.traffic import cache
from infra import package
from tests.benchmarks.country import seeding
from tests.infra import lambdas
from tests.support.meter import Meter
from tests.support.service import Service


class World:
    """A map with its events and their snapshots. Only the one that was last used is in the tables."""

    def __init__(self, stage, bundle, side):
        self._stage = stage
        self._rows = {name: defaultdict(dict) for name in stage.stack.tables}
        stage.stack.install_map(bundle)
        self._map_key = os.environ["WAYPOST_MAP_KEY"]
        self.use()
        self.events = seeding.seed(stage.stack, side)
        cache.prepare(current_map())
        self._secret = keys.create(["admin"], "benchmark")[1]

    def use(self):
        os.environ["WAYPOST_MAP_KEY"] = self._map_key
        with emulator.lock:
            for name, rows in self._rows.items():
                self._stage.stack.tables[name].moto.items = rows

    @contextmanager
    def function(self):
        """A client of a new process of the API function, which starts on its first request."""
        stage = self._stage
        self.use()
        with tempfile.TemporaryDirectory() as scratch:
            environment = lambdas.environment(stage.stack, stage.template, "api", stage.endpoint, scratch)
            with lambdas.Sandbox(stage.root, "app.app", environment) as sandbox:
                yield _Function(self, stage.stack.app, sandbox, self._secret)


class _Function(Service):
    def __init__(self, world, app, sandbox, secret):
        gateway = Gateway(lambdas.PackagedApp(app, {"api": sandbox}))
        super().__init__(SimpleNamespace(gateway=gateway), None, None)
        self.key, self._world, self._sandbox = secret, world, sandbox

    def send(self, method, target, headers, body):
        self._world.use()
        return super().send(method, target, headers, body)

    @property
    def last(self):
        """The process's report on the last request: `seconds`, `cpu_s` and `peak_mb`."""
        return self._sandbox.reports[-1]


@dataclass(frozen=True)
class Stage:
    stack: LocalStack
    root: Path  # of the unpacked package
    template: dict
    endpoint: str


@contextmanager
def open_stage():
    with (
        tempfile.TemporaryDirectory() as work,
        LocalStack() as stack,
        lambdas.moto_endpoint() as endpoint,
        bundles_in_memory(),
    ):
        package.build(Path(work), lambdas.NATIVE)
        root = lambdas.unpack(Path(work), Path(work, "task"))
        yield Stage(stack, root, json.loads(Path(work, package.TEMPLATE).read_text()), endpoint)


@contextmanager
def bundles_in_memory():
    """moto would otherwise read a whole bundle from its file for each range of it."""
    read, write = FakeKey.value.fget, FakeKey.value.fset
    read_once = lru_cache(maxsize=2)(read)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            FakeKey, "value", property(lambda key: (read_once if _is_bundle(key) else read)(key), write)
        )
        yield


def _is_bundle(key):
    return str(key.name).startswith("maps/")


@dataclass
class Fetched:
    dynamodb: Meter
    s3_requests: int = 0
    s3_bytes: int = 0


@contextmanager
def counting():
    """What any process fetches from the emulator meanwhile."""
    fetched, process = Fetched(Meter()), botocore_stubber.process_request

    def counted(request):
        status, _, body = answer = process(request)
        with emulator.lock:
            if operation := request.headers.get("X-Amz-Target", "").partition("DynamoDB_20120810.")[2]:
                if status == 200:
                    fetched.dynamodb.note("dynamodb", operation, _read(request.body), _read(body))
            elif request.method in ("GET", "HEAD"):
                fetched.s3_requests += 1
                fetched.s3_bytes += len(body or b"") if request.method == "GET" else 0
        return answer

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(botocore_stubber, "process_request", counted)
        yield fetched


def _read(body):
    def decoded(value):
        return {"B": base64.b64decode(value["B"])} if isinstance(value.get("B"), str) else value

    return json.loads(body, object_hook=decoded)
