"""Waypost's AWS resources on moto, in this process."""

import os
import threading
from contextlib import ExitStack
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, Self

from chalice.app import Chalice

from chalicelib.local import emulator
from chalicelib.local.backends import LocalBucket, LocalQueue, LocalTable
from chalicelib.local.gateway import Gateway
from chalicelib.local.isolation import isolate_from_aws
from chalicelib.local.provisioning import Resources
from chalicelib.local.pump import Pump
from chalicelib.maps.current import publish
from chalicelib.store import index, outbox
from infra.template import environment_variables, load_template

_LOOPBACK_NETWORKS = "127.0.0.0/8 ::1/128"

_running = threading.Lock()


class LocalStack:
    """Creates the template's resources and points the settings at them, for the length of a `with`.

    moto and the environment belong to the process, so it has room for one stack at a time.
    """

    resources: Resources
    tables: dict[str, LocalTable]  # by logical id
    queues: dict[str, LocalQueue]  # by logical id
    buckets: dict[str, LocalBucket]  # by logical id

    def __enter__(self) -> Self:
        if not _running.acquire(blocking=False):
            raise RuntimeError("A local stack is already running in this process")
        with ExitStack() as undo:
            undo.callback(_running.release)
            isolate_from_aws()
            emulator.start()
            undo.callback(emulator.discard_everything)
            undo.callback(_replace_settings, _settings())
            self._provision()
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._undo.close()

    def _provision(self) -> None:
        template = load_template()
        self.resources = Resources(template)
        self.tables = {
            logical_id: LocalTable(table.ref, table.attributes.get("StreamArn"))
            for logical_id, table in self.resources.of_type("AWS::DynamoDB::Table").items()
        }
        self.queues = {
            logical_id: LocalQueue(queue.attributes["QueueName"])
            for logical_id, queue in self.resources.of_type("AWS::SQS::Queue").items()
        }
        self.buckets = {
            logical_id: LocalBucket(bucket.ref, _noncurrent_days(bucket.properties))
            for logical_id, bucket in self.resources.of_type("AWS::S3::Bucket").items()
        }
        self._settings = _settings() | self.resources.resolve(environment_variables(template))
        self._settings.pop("WAYPOST_MAP_KEY", None)
        self._settings["WAYPOST_OPEN"] = "1"
        allowed = self._settings.get("WAYPOST_ALLOWED_NETWORKS", "")
        self._settings["WAYPOST_ALLOWED_NETWORKS"] = f"{allowed} {_LOOPBACK_NETWORKS}".strip()
        _replace_settings(self._settings)
        index.forget_used_partitions()

    def install_map(self, bundle: Path) -> None:
        """Upload a map bundle and make it the one in use."""
        os.environ["WAYPOST_MAP_KEY"] = publish(bundle)

    def queue(self, name: str) -> LocalQueue:
        """A queue by the name that the application knows it by, such as `routes`."""
        return self.queues[f"{name.title()}Queue"]

    def expire_objects(self) -> None:
        for bucket in self.buckets.values():
            bucket.expire()

    def reset(self) -> None:
        """Go back to the state of a new stack: no items, messages, objects or map."""
        from chalicelib.access import keys, quotas

        keys.forget()
        quotas.forget()
        index.forget_used_partitions()
        for table in self.tables.values():
            table.empty()
        for queue in self.queues.values():
            queue.empty()
        for bucket in self.buckets.values():
            bucket.empty()
        _replace_settings(self._settings)
        vars(self).pop("pump", None)

    @cached_property
    def app(self) -> Chalice:
        app: Chalice = import_module("app").app
        return app

    @cached_property
    def gateway(self) -> Gateway:
        from chalicelib.api.gateway import DEPLOYED_PATHS

        return Gateway(self.app, DEPLOYED_PATHS)

    @cached_property
    def pump(self) -> Pump:
        return Pump(self.app, self.tables, self.queues, {"relay": outbox.PATTERNS})


def _noncurrent_days(bucket: dict[str, Any]) -> dict[str, int]:
    return {
        rule.get("Prefix", ""): int(rule["NoncurrentVersionExpiration"]["NoncurrentDays"])
        for rule in bucket.get("LifecycleConfiguration", {}).get("Rules", [])
        if "NoncurrentVersionExpiration" in rule
    }


def _settings() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.startswith("WAYPOST_")}


def _replace_settings(settings: dict[str, str]) -> None:
    for name in _settings().keys() - settings.keys():
        del os.environ[name]
    os.environ.update(settings)
