import sqlite3
import threading
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import boto3
import pytest
import time_machine
from botocore.exceptions import ClientError

from chalicelib import settings, times
from chalicelib.errors import Unavailable
from chalicelib.local.background import pumping
from chalicelib.local.folder import STATE_FILE, BadFolder, open_folder
from chalicelib.local.journal import journalling
from chalicelib.store import spill
from chalicelib.traffic import cache
from tests.local.world import World, failing
from tests.support.drawn import draw

BLOCK = """
    A--B-----C--D
       |     |
       |     |
       E-----F
"""
KEY = {"pk": "a", "sk": "-"}


@pytest.fixture
def run(stack, tmp_path):
    """One run of a server on the folder. It starts with nothing in memory, and saves nothing as it ends."""

    @contextmanager
    def running(town=None):
        stack.reset()
        cache.forget()
        if town:
            stack.install_map(town.bundle)
        with open_folder(tmp_path) as db, journalling(stack, db) as journal:
            world = World(stack)
            world.db, world.journal = db, journal
            yield world

    return running


def rows(world, table):
    return world.db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def test_items_come_back_as_they_were_left(run):
    values = {"b": b"\xff", "bs": {b"\x00"}, "l": [{"deep": b"\xfe"}, None, True], "ss": {"é"}, "n": 10**30}
    with run() as world:
        world.put("a", **values)
        for key in ("a", "upserted"):
            world.table.update_item(
                Key=KEY | {"pk": key}, UpdateExpression="ADD hits :n", ExpressionAttributeValues={":n": 1}
            )
        world.put("deleted")
        world.table.delete_item(Key=KEY | {"pk": "deleted"})
        put = {"TableName": world.table.name, "Item": KEY | {"pk": "rolled back"}}
        clash = {**put, "Item": KEY, "ConditionExpression": "attribute_not_exists(pk)"}
        with suppress(ClientError):
            world.table.meta.client.transact_write_items(TransactItems=[{"Put": put}, {"Put": clash}])
    with run() as world:
        found = sorted(world.table.scan()["Items"], key=lambda item: item["pk"])
        assert found == [KEY | values | {"hits": 1}, KEY | {"pk": "upserted", "hits": 1}]


def test_only_unrelayed_changes_are_relayed_after_a_restart_and_in_order(run):
    with run() as world:
        world.reactions["relay"] = failing("b")
        for key in "abc":
            world.put(key)
        world.pump.stream()
        world.put("d")
        world.journal.forget_relayed(world.pump)
    with run() as world:
        world.put("e")
        world.pump.stream()
        assert world.changed_keys() == list("bcde")
        world.journal.forget_relayed(world.pump)
        assert rows(world, "change") == 0


def test_background_workers_leave_nothing_to_repeat(run):
    relayed = threading.Event()
    with run() as world:
        world.reactions["relay"] = lambda _: relayed.set()
        with pumping(world.pump, each_turn=partial(world.journal.forget_relayed, world.pump)):
            world.put("a")
            assert relayed.wait(30)
        assert (rows(world, "item"), rows(world, "change")) == (1, 0)


def test_messages_keep_their_delay_and_those_in_flight_return_at_once(run, stack):
    with time_machine.travel(times.now(), tick=False) as clock:
        with run() as world:
            world.send("routes", "handled")
            world.pump.queue("routes")
            world.send(
                "routes", "in flight", MessageAttributes={"a": {"DataType": "Binary", "BinaryValue": b"1"}}
            )
            stack.queue("routes").receive(1)
            world.send("routes", "delayed", DelaySeconds=60)
        with run() as world:
            world.pump.queue("routes")
            [record] = world.records("routes")
            assert (record["body"], record["attributes"]["ApproximateReceiveCount"]) == ("in flight", "2")
            assert record["messageAttributes"]["a"]["binaryValue"] == "MQ=="
            clock.shift(61)
            world.pump.queue("routes")
            assert world.bodies("routes") == ["in flight", "delayed"]
            assert rows(world, "message") == 0


def test_a_message_that_ends_every_run_becomes_a_dead_letter(run, stack):
    with run() as world:
        world.send("routes", "poison")
    for _ in range(stack.queue("routes").moto.redrive_policy["maxReceiveCount"] + 1):
        with run():
            stack.queue("routes").receive(1)
    with run():
        assert (stack.queue("routes").bodies(), stack.queue("routes").dead_letters()) == ([], ["poison"])


def test_what_expired_meanwhile_is_swept_from_the_folder(run, stack):
    with time_machine.travel(times.now()) as clock:
        with run() as world:
            world.put("a", expires_at=int(times.now().timestamp()) + 60)
            world.send("routes", "stale")
            kept, discarded = spill.put("test", b"kept"), spill.put("test", b"discarded")
            spill.discard(discarded)
        with run():
            stack.expire_objects()
            assert spill.get(discarded) == b"discarded"
            listed = boto3.client("s3").list_objects_v2(Bucket=settings.bucket_name())["Contents"]
            assert [each["Key"] for each in listed] == [kept.key]
        clock.shift(timedelta(days=40))
        with run() as world:
            world.pump.drain()
            stack.expire_objects()
            assert [rows(world, table) for table in ("item", "message", "object")] == [0, 0, 1]
            assert spill.get(kept) == b"kept"


def test_a_write_costs_the_same_however_much_is_stored(run):
    def steps_for(key):
        steps = []
        world.db.set_progress_handler(lambda: steps.append(1), 1)
        world.put(key)
        world.db.set_progress_handler(None, 1)
        return len(steps)

    with run() as world:
        world.put("warm")
        early = steps_for("early")
        with world.table.batch_writer() as batch:
            for number in range(300):
                batch.put_item({"pk": str(number), "sk": "-"})
        assert steps_for("late") <= early + 5


def test_a_write_that_cannot_be_saved_is_neither_acknowledged_nor_shown(run):
    with run() as world:
        world.db.execute("PRAGMA query_only = ON")
        for call in (partial(world.put, "a"), world.table.scan):
            with pytest.raises(Unavailable, match="cannot be written"):
                call()
        assert world.pump.stream() == 0
        world.db.execute("PRAGMA query_only = OFF")
        world.put("b")
    with run() as world:
        world.pump.stream()
        assert world.changed_keys() == ["a", "b"]


def test_a_damaged_row_is_reported_by_file(run):
    with run() as world, world.db:
        world.db.execute("INSERT INTO item VALUES ('Items', '[]', '{')")
    with pytest.raises(BadFolder, match=f"{STATE_FILE} is damaged"), run():
        pass


@pytest.mark.slow
@pytest.mark.parametrize("stopped_after", [[], ["routes", "notifications"]])
def test_a_callback_owed_before_a_stop_arrives_after_it_on_another_map(run, service, stopped_after):
    town = draw(BLOCK)
    with run(town) as world:
        trip = service.plan(town["A"], town["D"])
        service.subscribe(trip.url)
        service.settle()
        service.close(town.road("BC"))
        for queue in stopped_after:
            service.stack.pump.stream()
            service.stack.pump.queue(queue)
        world.journal.forget_relayed(service.stack.pump)
        assert service.listener.received == []
    with run(draw(BLOCK, {"AE": {"highway": "footway"}})):
        assert service.notified()[0][0] == trip.url
        assert trip.best.streets == ["AB", "BE", "EF", "CF", "CD"]


def test_a_folder_of_format_1_opens(run, service, tmp_path):
    """The file was written once, by the first release. Never write it again."""
    with closing(sqlite3.connect(tmp_path / STATE_FILE)) as db:
        db.executescript(Path(__file__).with_name("format-1.sql").read_text())
    service.clock.move_to(datetime(2026, 1, 1, 0, 5, tzinfo=UTC))
    with run() as world:
        assert service.get("/tmf-api/geographicSiteManagement/v4/geographicSite").json()[0]["name"] == "Depot"
        world.pump.drain()
        assert world.bodies("routes") == ["queued"]
        assert len(world.records("relay")) == 1
        (key, version), _ = world.db.execute("SELECT key, version FROM object ORDER BY rowid")
        assert spill.get(spill.Spill(key, version)) == b"spilled"
