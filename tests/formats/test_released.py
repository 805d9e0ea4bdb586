"""What each released format stored must open whole. The folders beside this file come from record.py."""

import base64
import json
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import boto3
import pytest

from chalicelib import settings
from chalicelib.access import keys
from chalicelib.fleet import geofences, presence, things
from chalicelib.navigation import areas, pois, subscriptions, trip_store, trips
from chalicelib.notify import deliveries
from chalicelib.places import hubs, locations, sites, tasks
from chalicelib.store import items
from chalicelib.store.models import FORMAT, ItemRow
from chalicelib.traffic import events, sources
from chalicelib.traffic.speeds import detectors, live, probes, typical
from tests.formats.record import KEY
from tests.support.service import APP, TripView, subscription_body
from tests.support.tmf import ADDRESSES, LOCATE, SITES, finished

KINDS_BY_FORMAT = {  # that first had them
    1: [
        *(areas.AREA, pois.POI_AREA, subscriptions.SUBSCRIPTION, trips.TRIP, events.EVENT, sources.SOURCE),
        *(
            repository.kind
            for repository in (locations.LOCATIONS, sites.SITES, tasks.RELATIONS, tasks.LOCATINGS)
        ),
        *(hubs.HUB, things.LAST_FIX, deliveries.DELIVERY, keys.KEY),
    ],
    2: [
        *(trip_store.GEOMETRY_SET, geofences.GEOFENCE, presence.PRESENCE, tasks.VALIDATIONS.kind),
        *(typical.EVIDENCE, typical.MODEL, live.LIVE, probes.TRAIL, probes.ROUND, detectors.SITE_TABLE),
    ],
}


@pytest.fixture(params=range(1, FORMAT + 1))
def stored(request, service):
    folder = Path(__file__).parent / str(request.param)
    recording = json.loads((folder / "stored.json").read_text())
    service.clock.move_to(datetime.fromisoformat(recording["time"]))
    service.stack.install_map(folder / "map.bundle")
    for row in recording["items"]:
        if "body" in row:
            row["body"]["B"] = base64.b64decode(row["body"]["B"])
        if "spill" in row:  # S3 chooses an object's version
            key, _ = json.loads(row["spill"]["S"])
            body = base64.b64decode(recording["objects"][key])
            put = boto3.client("s3").put_object(Bucket=settings.bucket_name(), Key=key, Body=body)
            row["spill"]["S"] = json.dumps([key, put["VersionId"]])
    client = boto3.client("dynamodb")
    for name, table in {"items": settings.table_name(), "index": settings.index_table_name()}.items():
        for row in recording[name]:
            client.put_item(TableName=table, Item=row)
    service.stack.tables["Items"].take_changes()  # they were relayed when first written
    return recording | {"format": request.param}


def assert_holds(now, then, path):
    """A later release may add members."""
    if isinstance(then, dict):
        for name, member in then.items():
            assert_holds(now[name], member, f"{path}.{name}")
    elif isinstance(then, list):
        for each, member in zip(now, then, strict=True):
            assert_holds(each, member, path)
    else:
        assert now == then, path


@pytest.mark.slow
def test_every_resource_reads_as_it_did(service, stored, monkeypatch):
    monkeypatch.delenv("WAYPOST_OPEN")
    service.key = KEY
    for url, then in stored["answers"].items():
        assert_holds(service.get(url).expect(200).json(), then, url)


@pytest.mark.slow
def test_the_addresses_in_sites_are_in_the_address_api(service, stored):
    held = {site["id"]: site["address"] for site in service.get(SITES).json() if "address" in site}
    listed = {each["id"]: each for each in service.get(ADDRESSES).expect(200).json()}

    assert held
    for site_id, address in held.items():
        found = service.get(listed[f"site.1.{site_id}"]["href"]).expect(200).json()
        assert found["streetName"] == address["streetName"]


@pytest.mark.slow
def test_every_kind_of_item_keeps_all_its_fields(stored):
    rows = [row for row in ItemRow.scan() if row.body]
    kinds = {kind.name: kind for number in range(stored["format"]) for kind in KINDS_BY_FORMAT[number + 1]}
    assert kinds.keys() == {row.kind for row in rows}
    for row in rows:
        kind = replace(kinds[row.kind], parts=None)
        again = kind.codec.encode(items.from_row(kind, row).value)
        assert_holds(json.loads(again), json.loads(kind.decompress(row.body)), row.kind)


@pytest.mark.slow
@pytest.mark.parametrize("stored", range(2, FORMAT + 1), indirect=True)
def test_learnt_and_live_speeds_still_time_routes(service, stored):
    for ends, minutes in stored["minutes"].items():
        trip = service.plan(*(stored["positions"][name] for name in ends))
        assert trip.best.minutes == pytest.approx(minutes, rel=0.02)


@pytest.mark.slow
def test_the_workers_carry_on(service, stored):
    a, b, c, d = (stored["positions"][name] for name in "ABCD")

    def url_of(part):
        return next(url for url in stored["answers"] if part in url)

    # Their URLs name a port that is no longer ours.
    trip = TripView(service, url_of("/trips/"))
    service.put(url_of("/subscriptions/"), subscription_body(service.listener.url, trip.url)).expect(200)
    service.delete(url_of("/hub/")).expect(204)
    service.delete(url_of("/feeds/agency")).expect(204)
    for queue, bodies in stored["messages"].items():
        for body in bodies:
            boto3.client("sqs").send_message(QueueUrl=settings.queue_url(queue), MessageBody=body)
    assert service.callbacks()

    service.close([b, c])

    assert trip.url in service.notified()[0]
    assert trip.best.streets == service.plan(a, d, app=APP).best.streets == ["AB", "BE", "EF", "CF", "CD"]
    assert finished(service, LOCATE, {"thing": {"type": "van", "uri": "7"}})["geographicLocation"]
