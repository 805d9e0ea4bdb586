"""The events of a map, as the rows that `events.put` writes for them, kept in the map cache.

The emulator would take most of the time, so the writes are recorded at the AWS client instead. Matching
would take most of the rest, so outside Malta's own copy an event is one whole road, whose edges are known.
"""

import base64
import gzip
import hashlib
import json
import random
from collections import Counter
from datetime import timedelta
from importlib import import_module
from itertools import islice, repeat
from pathlib import Path

import pytest
import time_machine
from botocore.client import BaseClient

from chalicelib import times
from chalicelib.geo.measure import length_m
from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps import drawing
from chalicelib.maps.current import current_map
from chalicelib.maps.roads import Stretch
from chalicelib.maps.router import Router
from chalicelib.maps.sources import cached
from chalicelib.traffic import events, geojson
from tests.benchmarks import planning
from tests.benchmarks.country.layout import MALTA, copies
from tests.support.service import event_body

EVENTS_PER_COPY = 500

_SHORTEST_ROAD_M = 80
# What decides how an event is stored.
_MODULES = ("traffic.events", "traffic.model", "store.changes", "store.index", "store.items", "store.spatial")


def event_counts(side):
    """By copy. Malta itself has the same events as when it is alone, so like is compared with like."""
    others = [copy for copy in copies(side) if copy != MALTA]
    rest = EVENTS_PER_COPY * side * side - planning.EVENTS
    shares = {copy: len(range(number, rest, len(others))) for number, copy in enumerate(others)}
    return {MALTA: planning.EVENTS, **shares}


def seed(stack, side):
    """Fills the empty tables, for the installed map. Gives the number of events."""
    counts = event_counts(side)
    digest = hashlib.sha256(Path(__file__).read_bytes() + repr(counts).encode())
    for name in _MODULES:
        digest.update(Path(import_module(f"chalicelib.{name}").__file__).read_bytes())
    name = f"events-{current_map().version}-{digest.hexdigest()[:16]}.jsonl.gz"
    with gzip.open(cached(name, lambda output: _record(stack, counts, output)), "rt") as lines:
        tables = {logical_id: table.moto for logical_id, table in stack.tables.items()}
        for logical_id, item in map(json.loads, lines):
            table = tables[logical_id]
            table.put_item(item, overwrite=True)
            if table.stream_shard:  # no trip is there to hear of them
                table.stream_shard.items.clear()
    return sum(counts.values())


def _record(stack, counts, output):
    print(f"Writing {sum(counts.values()):,} events for the map, once", flush=True)
    logical_ids = {table.name: logical_id for logical_id, table in stack.tables.items()}
    recorder, known, matched = _Recorder(), {}, Router.stretches
    # An hour ago, so that they are not among the latest changes, which every look reads again.
    with (
        gzip.open(output, "wt", 1) as file,
        time_machine.travel(times.now() - timedelta(hours=1)),
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(BaseClient, "_make_api_call", lambda *call: recorder.answer(*call))
        patch.setattr(
            Router,
            "stretches",
            lambda router, shape, **how: known.get(shape) or matched(router, shape, **how),
        )
        for copy, count in counts.items():
            for number, (line, stretches) in enumerate(
                _blocks(count) if copy == MALTA else _roads(copy, count)
            ):
                effect = {"effect": "slow", "speedKmh": 10} if number % 10 else {"effect": "closed"}
                report = geojson.read_feature(event_body(list(map(list, line)), **effect))
                known = {report.shape: stretches}
                events.put(f"e{copy.east}_{copy.north}_{number}", report)
            for (table, *_), item in recorder.rows.items():
                print(json.dumps([logical_ids[table], item], default=_base64), file=file)
            recorder.rows.clear()


class _Recorder:
    """Stands in for DynamoDB while new items are written."""

    def __init__(self):
        self.rows = {}  # by table and key
        self._call, self._totals = BaseClient._make_api_call, Counter()

    def answer(self, client, operation, parameters):
        if client.meta.service_model.service_name != "dynamodb":
            return self._call(client, operation, parameters)
        match operation, parameters:
            case "BatchGetItem", {"RequestItems": tables}:
                return {"Responses": {table: [] for table in tables}, "UnprocessedKeys": {}}
            case "PutItem", {"TableName": table, "Item": item}:
                self.rows[_address(table, item)] = item
                return {}
            case "BatchWriteItem", {"RequestItems": tables}:
                for table, requests in tables.items():
                    items = (request["PutRequest"]["Item"] for request in requests)
                    self.rows.update((_address(table, item), item) for item in items)
                return {}
            case "UpdateItem", {"TableName": table, "Key": key, "UpdateExpression": "ADD #0 :0"}:
                address, name = _address(table, key), parameters["ExpressionAttributeNames"]["#0"]
                self._totals[address] += int(parameters["ExpressionAttributeValues"][":0"]["N"])
                self.rows[address] = key | {name: {"N": str(self._totals[address])}}
                return {"Attributes": self.rows[address]}
        raise NotImplementedError(f"cannot record {operation}: {parameters}")


def _address(table, item):
    return table, item["pk"]["S"], item["sk"]["S"]


def _blocks(count):
    """Of street, in the middle of Malta. They are left to be matched."""
    chance, road_index = random.Random(1), current_map().router.road_index
    near = (drawing.block_near(road_index, Position(*planning.somewhere(chance)), 100) for _ in repeat(None))
    return ((block.line, ()) for block in islice(filter(None, near), count))


def _roads(copy, count):
    """Each with its stretches, in the middle of a copy."""
    box = Bounds(*copy.shifted(*planning.MIDDLE[:2]), *copy.shifted(*planning.MIDDLE[2:]))
    roads = sorted(road for road in current_map().router.road_index.roads_in([box]) if road.motor)
    random.Random(repr(copy)).shuffle(roads)
    lines = ((road, road.line(forward=True)) for road in roads)
    for road, line in islice((each for each in lines if length_m(each[1]) > _SHORTEST_ROAD_M), count):
        yield line, (Stretch(road.edge_id, 0.0, 1.0), Stretch(road.back_edge_id, 0.0, 1.0))


def _base64(data):
    return base64.b64encode(data).decode()
