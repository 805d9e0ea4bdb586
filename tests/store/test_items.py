import base64
import json
import random
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import pytest
import time_machine
from pydantic import TypeAdapter

from chalicelib import settings, times
from chalicelib.access.keys import Key
from chalicelib.aliases import Mirror
from chalicelib.errors import Unavailable
from chalicelib.navigation.areas import Area
from chalicelib.navigation.subscriptions import Subscription
from chalicelib.navigation.trip import Trip
from chalicelib.places.hubs import Hub
from chalicelib.store import index, items
from chalicelib.store.aws import s3
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.store.models import ItemRow
from chalicelib.traffic.model import Event
from chalicelib.traffic.sources import Source


@dataclass(frozen=True)
class Note:
    text: str = ""
    tags: tuple[str, ...] = ()
    until: datetime | None = None


NOTE = ItemType(
    "note", dataclass_codec(Note), lambda n: {index.Entry(tag) for tag in n.tags}, lambda n: n.until
)
MIRRORED = replace(NOTE, mirror_shards=2)

pytestmark = pytest.mark.usefixtures("stack")


def tagged(tag):
    return [hit.key for hit in index.search([index.Range(tag)])]


def large_text(seed):
    return random.Random(seed).randbytes(500_000).hex()


def spilled_objects():
    return s3().list_objects_v2(Bucket=settings.bucket_name())["KeyCount"]


def test_a_write_from_an_old_version_fails_and_leaves_no_children():
    first = items.save(NOTE, "k", Note(tags=("a",)), None)
    items.save(NOTE, "k", Note("second", ("a",)), first)

    for previous in (first, None):
        with pytest.raises(items.Stale):
            items.save(NOTE, "k", Note(large_text(1), ("a", "b")), previous)

    assert (items.get(NOTE, "k").value.text, tagged("a"), tagged("b"), spilled_objects()) == (
        "second",
        ["k"],
        [],
        0,
    )


def test_a_deleted_item_is_not_revived_but_its_key_can_be_used_again():
    first = items.save(NOTE, "k", Note("first"), None)
    items.delete(NOTE, first)
    with pytest.raises(items.Stale):
        items.save(NOTE, "k", Note("revived"), first)
    assert items.get(NOTE, "k") is None

    items.save(NOTE, "k", Note("again"), None)
    with pytest.raises(items.Stale):
        items.delete(NOTE, first)


def test_a_write_repeated_by_the_client_does_not_lose_to_itself(monkeypatch):
    save = ItemRow.save
    monkeypatch.setattr(ItemRow, "save", lambda row, condition: (save(row, condition), save(row, condition)))

    items.save(NOTE, "k", Note(tags=("a",)), None)

    assert tagged("a") == ["k"]


def test_concurrent_updates_are_all_kept():
    items.save(NOTE, "k", Note(), None)

    def append():
        item = items.get(NOTE, "k")
        items.save(NOTE, "k", Note(item.value.text + "x"), item)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: items.retrying(append), range(16)))

    assert items.get(NOTE, "k").value.text == "x" * 16


def test_a_late_clean_up_does_not_remove_an_entry_that_came_back(stack):
    item = None
    for tags in (("a",), ("b",), ("a",)):
        item = items.save(NOTE, "k", Note(tags=tags), item)
    stack.pump.stream(twice=True)

    assert (tagged("a"), tagged("b")) == (["k"], [])


def test_a_replaced_spill_is_discarded_but_a_slow_reader_still_gets_it(stack):
    first = items.save(NOTE, "k", Note(large_text(1)), None)
    row_read_early = ItemRow.get("note#k", "-")
    items.save(NOTE, "k", Note(large_text(2)), first)
    stack.pump.stream()

    assert spilled_objects() == 1
    assert items.from_row(NOTE, row_read_early).value.text == large_text(1)
    assert items.get(NOTE, "k").value.text == large_text(2)


def test_reads_hide_an_expired_item_before_dynamodb_removes_it():
    items.save(NOTE, "k", Note(until=times.now() + timedelta(hours=1)), None)

    with time_machine.travel(times.now() + timedelta(hours=2)):
        assert (items.get(NOTE, "k"), items.get_many(NOTE, ["k"])) == (None, [])
        assert items.save(NOTE, "k", Note("new"), None).value.text == "new"


def test_an_item_of_a_newer_format_is_refused_by_name():
    items.save(NOTE, "k", Note(), None)
    ItemRow.get("note#k", "-").update([ItemRow.format.set(99)])

    with pytest.raises(Unavailable, match="newer release"):
        items.get(NOTE, "k")


def test_a_mirror_follows_writes_and_deletions_and_is_otherwise_the_same_object():
    mirror = Mirror(MIRRORED)
    gone = items.save(MIRRORED, "gone", Note(), None)
    kept = items.save(MIRRORED, "kept", Note("old"), None)
    assert mirror.current() is mirror.current()

    items.delete(MIRRORED, gone)
    items.save(MIRRORED, "kept", Note("new"), kept)
    with time_machine.travel(times.now() - timedelta(seconds=20)):  # stamped early, landed late
        items.save(MIRRORED, "late", Note("late"), None)

    assert {key: item.value.text for key, item in mirror.current().items()} == {"kept": "new", "late": "late"}
    assert mirror.current() is mirror.current()


def test_one_bad_message_fails_alone(stack):
    bodies = ["not json", json.dumps({"kind": "trip", "key": "a/b"}), json.dumps({"kind": "?", "key": "k"})]
    records = [{"messageId": str(number), "body": body} for number, body in enumerate(bodies)]

    answer = stack.app.handler_map["routes"]({"Records": records}, None)

    assert answer == {"batchItemFailures": [{"itemIdentifier": "0"}, {"itemIdentifier": "2"}]}


@pytest.mark.parametrize("of", [Trip, Area, Subscription, Event, Source, Hub, Key])
def test_stored_json_is_what_pydantic_writes_and_reads(of):
    codec, reference = dataclass_codec(of), TypeAdapter(of)
    recording = json.loads((Path(__file__).parents[1] / "formats/1/stored.json").read_text())
    rows = [row for row in recording["items"] if row["kind"]["S"] == of.__name__.lower()]
    assert rows

    for body in (zlib.decompress(base64.b64decode(row["body"]["B"])) for row in rows):
        value = codec.decode(body)
        assert repr(value) == repr(reference.validate_json(body))
        assert codec.encode(value) == reference.dump_json(value)
