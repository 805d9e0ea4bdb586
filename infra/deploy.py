"""Deploying a stage, and finding one that is deployed. Credentials and region are boto3's usual ones."""

import hashlib
import json
import os
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import boto3
from boto3.exceptions import Boto3Error
from botocore.exceptions import BotoCoreError, ClientError, NoCredentialsError, NoRegionError

from chalicelib import settings
from chalicelib.errors import Invalid, NotFound, WaypostError
from chalicelib.maps.bundle import read_manifest
from chalicelib.maps.current import function_needs, open_remote_map, publish
from chalicelib.maps.sources import bundle_for
from infra import parameters
from infra.account import fitted, memory_advice
from infra.cloudformation import DeployFailed, Stack, State
from infra.template import Template, load_template, variable_name

type Progress = Callable[[str], None]

_STAGE = re.compile(r"[a-z0-9]([a-z0-9-]{0,18}[a-z0-9])?")
_GO_WITH_THE_MAP = ("ValhallaUrl", "StorageMib")
_NO_ROUTER = "http://router.invalid"  # matching reads only the road index, which every kind of bundle has
_SCRATCH_BYTES = 400 * 2**20  # the largest feed, which is spooled beside the map


@dataclass(frozen=True, slots=True)
class Deployed:
    """The result of a deployment."""

    url: str
    is_first: bool
    changed: bool


def use_stage(stage: str) -> str:
    """Points this process's settings at a deployed stage's resources. Returns its API's URL."""
    with _plain_errors():
        stack = _stack(stage)
        state = stack.state()
    if state is None or not state.outputs:
        raise NotFound(f"Stage {stage!r} is not deployed in {stack.client.meta.region_name}")
    os.environ.update(
        {variable_name(name): state.outputs.get(name, "") for name in load_template()["Outputs"]}
    )
    os.environ["WAYPOST_MAP_KEY"] = state.parameters.get("MapKey", "")
    return state.outputs["EndpointURL"]


def failed_changes_bucket(stage: str) -> str:
    with _plain_errors():
        state = _stack(stage).state()
    assert state is not None  # `use_stage` has found it
    return state.outputs["FailedChangesBucket"]


def deploy(
    stage: str,
    values: Mapping[str, str],
    map_source: str | None = None,
    built: Path | None = None,
    progress: Progress = lambda _: None,
) -> Deployed:
    """Creates or updates a stage.

    `values` are the parameters to change, by name. `built` is a directory from `waypost package`.
    """
    with _plain_errors(), tempfile.TemporaryDirectory(prefix="waypost-deploy-") as work:
        stack = _stack(stage)
        account = boto3.client("sts").get_caller_identity()["Account"]
        before = stack.state()
        _check_ready(stack.name, before)
        progress(f"Deploying {stack.name} to account {account} in {stack.client.meta.region_name}")

        earlier = before.parameters if before else {}
        is_first = not earlier.get("MapKey")
        bundle = (
            _new_map(map_source, values, before, progress) if map_source is not None or is_first else None
        )

        zip_file, template_file, template = _package(built, Path(work), progress)
        if unknown := sorted(values.keys() - template["Parameters"].keys()):
            raise Invalid("--package", f"its template has no parameter {unknown[0]}")
        if "Concurrency" in template["Parameters"]:  # an older package has fixed caps
            values = fitted(stack.name, values, earlier, progress)
            values = {name: value for name, value in values.items() if name in template["Parameters"]}
        progress("Uploading the package")
        packages = _Packages(account)
        given = {**values, "CodeBucket": packages.bucket, "CodeKey": packages.upload(zip_file)}
        template_url = packages.url(packages.upload(template_file))

        def apply(message: str, chosen: Mapping[str, str]) -> bool:
            progress(message)
            with _advice_on_memory():
                return stack.apply(template_url, chosen, template["Parameters"])

        changed = False
        if before is None:
            # The map goes in the stack's own bucket, and the stack must never name a map that is not there.
            apply("Creating the stack, which takes some minutes", given)
        else:
            _retire_paths(stack, template, packages, Path(work), progress)
        use_stage(stage)
        if not is_first and "Concurrency" not in earlier:  # that release stored no snapshots
            _prepare(earlier["MapKey"], None, progress)
        if bundle and not is_first and given["CodeKey"] != earlier["CodeKey"]:
            # Lambda takes settings and code in two steps, and old code may not be able to read a new map.
            code = {name: value for name, value in given.items() if name not in _GO_WITH_THE_MAP}
            changed = apply("Updating the code, on the map in use", code)
            use_stage(stage)
            _prepare(earlier["MapKey"], None, progress)
        if bundle:
            progress("Uploading the map")
            given["MapKey"] = publish(bundle)
            _prepare(given["MapKey"], bundle, progress)
        changed |= apply("Updating the stack", given)
        url = use_stage(stage)
        _prepare(given.get("MapKey") or earlier["MapKey"], bundle, progress)
        return Deployed(url, is_first, changed)


def _new_map(source: str | None, values: Mapping[str, str], before: State | None, progress: Progress) -> Path:
    if source is None:
        progress("No --map was given, so this stage gets central Helsinki")
    bundle = bundle_for(source, progress)
    was_remote = before is not None and before.outputs.get("Router") == "remote"
    if not values.get("ValhallaUrl", was_remote):
        _check_fits(bundle, {**(before.parameters if before else {}), **values})
    return bundle


def _prepare(map_key: str, bundle: Path | None, progress: Progress) -> None:
    """Matches the stage's events to a map. `bundle` is a local copy of it, which spares reading S3.

    A failure on the map in use only costs time, and must not stand in the way of replacing that map.
    """
    from pynamodb.exceptions import PynamoDBException

    from chalicelib.maps.parts import Parts, in_bucket
    from chalicelib.traffic import cache

    try:
        parts = Parts(bundle or in_bucket(settings.bucket_name(), map_key), map_key)
        cache.prepare(open_remote_map(parts, _NO_ROUTER), progress)
    except (WaypostError, PynamoDBException, BotoCoreError, ClientError) as error:
        failure = f"could not be matched to the map {map_key}"
        if map_key != settings.map_key():
            raise DeployFailed(f"Traffic {failure}, which was not switched to: {error}") from error
        progress(f"Warning: traffic {failure}, so the functions will do that as they need it: {error}")


def _retire_paths(
    stack: Stack, wanted: Template, packages: "_Packages", work: Path, progress: Progress
) -> None:
    from infra.api import without_retired_paths

    if interim := without_retired_paths(stack.template(), wanted):
        progress("Making room for the API's new paths. It keeps answering meanwhile")
        file = work / "interim.json"
        file.write_text(json.dumps(interim), encoding="utf-8")
        stack.apply(packages.url(packages.upload(file)), {}, interim["Parameters"])


@contextmanager
def _advice_on_memory() -> Iterator[None]:
    try:
        yield
    except DeployFailed as error:
        if advice := memory_advice(str(error)):
            raise DeployFailed(f"{error}\n{advice}") from error
        raise


def _stack(stage: str) -> Stack:
    if not _STAGE.fullmatch(stage):
        raise Invalid("--stage", "must be up to 20 lower-case letters and digits, with hyphens only inside")
    return Stack(boto3.client("cloudformation"), f"waypost-{stage}")


def _check_ready(name: str, state: State | None) -> None:
    if state and state.is_busy:
        raise DeployFailed(f"Stack {name} is {state.status}. Try again when that has ended")
    if state and state.status.endswith("_FAILED") and state.status != "UPDATE_FAILED":
        raise DeployFailed(f"Stack {name} is {state.status}, and needs mending in CloudFormation first")


def _check_fits(bundle: Path, values: Mapping[str, str]) -> None:
    """Raises Invalid unless a function that routes by itself can use the bundle."""
    if read_manifest(bundle).remote:
        raise Invalid("--map", "it was built with --remote, so it needs --valhalla-url")
    options = {each.name: each for each in parameters.OPTIONS}
    cache_mib = values.get("MapCacheMib") or settings.DEFAULT_MAP_CACHE_MIB
    needs = function_needs(bundle, int(cache_mib) * 2**20)
    for option, needed_bytes in (
        (options["StorageMib"], needs.storage_bytes + _SCRATCH_BYTES),
        (options["MaxMemory"], needs.memory_bytes),
    ):
        needed_mib = needed_bytes // 2**20 + 1
        if needed_mib > (allowed_mib := int(values.get(option.name, option.default))):
            raise Invalid(
                "--map", f"it needs {needed_mib} MiB in a function, and {option.option} is {allowed_mib}"
            )


def _package(built: Path | None, work: Path, progress: Progress) -> tuple[Path, Path, Template]:
    from infra import package  # Chalice's deployer, which `use_stage` has no need of

    if built is None:
        package.build(built := work, progress=progress)
    zip_file, template_file = built / package.ZIP, built / package.TEMPLATE
    try:
        template: Template = json.loads(template_file.read_text(encoding="utf-8"))
        is_ours = "CodeKey" in template["Parameters"] and zipfile.is_zipfile(zip_file)
    except (OSError, ValueError, KeyError, TypeError):
        is_ours = False
    if not is_ours:
        raise Invalid("--package", f"{built} does not hold what `waypost package` writes")
    if (size := _unzipped_bytes(zip_file)) > package.LAMBDA_LIMIT_BYTES:
        raise DeployFailed(f"The package unzips to {size / 2**20:.0f} MiB, and Lambda allows 250")
    return zip_file, template_file, template


def _unzipped_bytes(file: Path) -> int:
    with zipfile.ZipFile(file) as archive:
        return sum(entry.file_size for entry in archive.infolist())


class _Packages:
    """The bucket of zips and templates, shared by the account's stages in a region. Keys are digests."""

    def __init__(self, account: str) -> None:
        self._s3: Any = boto3.client("s3")
        region = self._s3.meta.region_name
        self.bucket = f"waypost-packages-{account}-{region}"
        # Anyone could have taken so predictable a name, and would then be choosing our code.
        self._owner = {"ExpectedBucketOwner": account}
        try:
            self._s3.head_bucket(Bucket=self.bucket, **self._owner)
        except ClientError as error:
            if error.response["Error"]["Code"] != "404":
                reason = "it belongs to another account, or these credentials may not list it"
                raise DeployFailed(f"The bucket {self.bucket} cannot be used: {reason}") from error
            place: dict[str, Any] = {"CreateBucketConfiguration": {"LocationConstraint": region}}
            self._s3.create_bucket(Bucket=self.bucket, **({} if region == "us-east-1" else place))

    def upload(self, file: Path) -> str:
        with file.open("rb") as content:
            key = hashlib.file_digest(content, "sha256").hexdigest() + file.suffix
        if not self._s3.list_objects_v2(Bucket=self.bucket, Prefix=key, **self._owner)["KeyCount"]:
            self._s3.upload_file(str(file), self.bucket, key, ExtraArgs=self._owner)
        return key

    def url(self, key: str) -> str:
        suffix = "amazonaws.com.cn" if self._s3.meta.partition == "aws-cn" else "amazonaws.com"
        return f"https://{self.bucket}.s3.{self._s3.meta.region_name}.{suffix}/{key}"


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except NoRegionError as error:
        raise DeployFailed("No AWS region is set: set AWS_DEFAULT_REGION, or AWS_PROFILE") from error
    except NoCredentialsError as error:
        raise DeployFailed("No AWS credentials were found: set AWS_PROFILE, or log in to AWS") from error
    except ClientError as error:
        detail = error.response.get("Error", {})
        reason = detail.get("Message") or detail.get("Code")
        raise DeployFailed(f"AWS refused {error.operation_name}: {reason}") from error
    except (BotoCoreError, Boto3Error) as error:
        raise DeployFailed(str(error)) from error
