"""`waypost keys` and `waypost recover`. Finding a stage is tested with `waypost deploy`."""

import json

import boto3
import pytest
from click.testing import CliRunner

from chalicelib import settings
from chalicelib.cli.main import main
from chalicelib.store import spill
from infra import deploy
from tests.support.fleet import DEPOT, drive, east, fence, point
from tests.support.tmf import SITE_R17, SITES, create, names, patch, site_at


def waypost(*arguments, exit_code=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result


@pytest.fixture
def stage(service, monkeypatch):
    monkeypatch.setattr(deploy, "use_stage", lambda stage: "https://stage.test/api")
    monkeypatch.setattr(deploy, "failed_changes_bucket", lambda stage: settings.bucket_name())
    return "--stage=prod"


@pytest.fixture
def backup(service):
    """Takes a copy of the items table, as a point-in-time restore gives."""
    client = boto3.client("dynamodb")

    def take():
        arn = client.create_backup(TableName=settings.table_name(), BackupName="night")["BackupDetails"]
        client.restore_table_from_backup(TargetTableName="restored", BackupArn=arn["BackupArn"])
        return "restored"

    yield take
    client.delete_table(TableName="restored")


def test_a_stage_gets_its_first_key_without_one(locked, stage):
    locked.key = waypost("keys", "create", stage, "--scope", "admin", "--name", "first").stdout.strip()
    locked.get(SITES).expect(200)

    (line,) = (line for line in waypost("keys", "list", stage).stdout.splitlines() if "first" in line)
    waypost("keys", "revoke", stage, line.split()[0])

    locked.get(SITES).expect(401)


def test_keys_are_managed_over_http(locked, url):
    assert "WAYPOST_KEY" in waypost("keys", "list", "--url", url, exit_code=1).stderr
    where = "--url", url, "--key", locked.key
    assert "places:read" in waypost("keys", "create", "--scope", "places", *where, exit_code=1).stderr

    locked.key = waypost("keys", "create", "--scope", "locate,places:read", *where).stdout.strip()

    locked.get(SITES).expect(200)
    assert "locate,places:read" in waypost("keys", "list", *where).stdout


def test_slips_with_keys_are_named(url):
    assert "no keys" in waypost("keys", "list", "--url", url).stderr
    assert "not the root" in waypost("keys", "list", "--url", f"{url}/console", exit_code=1).stderr
    assert "is empty" in waypost("keys", "revoke", "", "--url", url, exit_code=2).stderr
    assert "plain http" in waypost("keys", "list", "--url", url.replace("http", "https"), exit_code=1).stderr


def test_changes_that_the_relay_gave_up_on_are_passed_on(service, stage):
    create(service, f"{SITE_R17}/hub", {"callback": service.listener.url})
    service.settle()
    create(service, SITES, site_at((9, 47)))
    lost = json.dumps({"Records": service.stack.tables["Items"].take_changes()})
    key = "aws/lambda/mapping/shardId-1/2030/01/01/2030-01-01T00.00.00-1"
    boto3.client("s3").put_object(Bucket=settings.bucket_name(), Key=key, Body=json.dumps({"payload": lost}))
    assert service.callbacks() == []

    assert waypost("recover", "changes", stage).stdout == "Relayed 1 changes\n"

    assert [each.json()["eventType"] for each in service.callbacks()] == [
        "GeographicSiteCreationNotification"
    ]
    assert waypost("recover", "changes", stage).stdout == "Relayed 0 changes\n"


def test_geofences_come_back_with_their_visits_and_repeat_no_event(service, stage, backup):
    made = fence(service, point(DEPOT), radius=100)
    assert drive(service, DEPOT) == ["entered"]
    table = backup()
    service.delete(made["href"]).expect(204)
    assert drive(service, DEPOT) == []
    service.wait(days=2)  # until the delivery is forgotten

    restored = waypost("recover", "items", table, stage, "--kind", "geofence", "--overwrite").stdout

    assert restored == "Restored 1 geofence, 1 geofence.presence\n"
    assert drive(service, DEPOT, east(500)) == ["left"]


@pytest.mark.slow
def test_deleted_items_come_back_with_their_index_and_effects(service, block, stage, backup, monkeypatch):
    monkeypatch.setattr(spill, "LARGEST_INLINE_BYTES", 0)
    gone, edited = (create(service, SITES, site_at((9, 47), name))["href"] for name in ("Gone", "Edited"))
    service.close(block.road("BC"))
    key_id = service.with_key("admin").key_id
    table = backup()
    for url in (gone, f"/admin/v1/keys/{key_id}", "/traffic/v1/events/closure"):
        service.delete(url).expect(204)
    patch(service, edited, {"name": "Renamed"}).expect(200)
    trip = service.plan(block["A"], block["D"])
    service.settle()

    assert waypost("recover", "items", table, stage).stdout == "Restored 1 event, 1 geographicSite\n"

    service.settle()
    assert names(service, f"{SITES}?bbox=8,46,10,48") == ["Gone", "Renamed"]
    assert "BC" not in trip.best.streets
    service.get(f"/admin/v1/keys/{key_id}").expect(404)
    assert waypost("recover", "items", table, stage, "--overwrite").stdout == "Restored 1 geographicSite\n"
    service.settle()
    assert names(service, f"{SITES}?name=Edited,Renamed") == ["Edited"]
