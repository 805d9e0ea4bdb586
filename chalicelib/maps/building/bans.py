"""Lays conditional restrictions on the graph's edges, and writes them for `maps.conditions` to read."""

import json
import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import NamedTuple

from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps.building.conditional import Ruling, Tags, Verdict
from chalicelib.maps.building.tiles import TileRoad
from chalicelib.maps.building.time_zones import zone_at
from chalicelib.maps.building.timed_rules import TimedRules
from chalicelib.maps.building.turn_rules import TurnRule
from chalicelib.maps.building.way_rules import gate_rulings, way_rulings
from chalicelib.maps.conditions import Clause
from chalicelib.maps.costing import COSTINGS
from chalicelib.maps.road_index import Edge, RoadIndex, RoadIndexFile
from chalicelib.maps.roads import Vehicle

SCHEMA = """
CREATE TABLE ban (
    id INTEGER PRIMARY KEY,
    vehicles TEXT NOT NULL,  -- a JSON list, as are edge_ids and clauses
    text TEXT NOT NULL,
    edge_ids TEXT NOT NULL,
    after_edge INTEGER,
    except_destination INTEGER NOT NULL,
    zone TEXT NOT NULL,
    clauses TEXT NOT NULL
);
CREATE TABLE banned_edge (edge_id INTEGER, ban_id INTEGER, PRIMARY KEY (edge_id, ban_id)) WITHOUT ROWID;
"""

_SAME_NODE = 1.5e-6  # degrees; the graph has one decimal fewer than OpenStreetMap


class _Rule(NamedTuple):
    after_edge: int | None
    except_destination: bool
    zone: str
    clauses: tuple[Clause, ...]


class Bans:
    """Collects the roads that have conditional restrictions, and turns those into bans on edges."""

    def __init__(self, rules: TimedRules) -> None:
        self._rules = rules
        turning = (way for turn in rules.turns.values() for way in turn.from_ways | turn.to_ways)
        self._roads: dict[int, list[TileRoad]] = {way: [] for way in (*rules.ways, *turning)}
        self._banned: dict[tuple[Vehicle, _Rule], dict[Edge, str]] = defaultdict(dict)  # with each one's tags

    def watch(self, roads: Iterable[TileRoad]) -> Iterator[TileRoad]:
        """Yields the roads unchanged, and keeps those that a rule names."""
        for road in roads:
            if road.way_id in self._roads:
                self._roads[road.way_id].append(road)
            yield road

    def write(self, path: Path) -> int:
        """Writes the bans into the road index at `path`, and returns their number."""
        road_index = RoadIndexFile(path)
        for way, tags in self._rules.ways.items():
            self._lay_way(road_index, self._roads[way], tags)
        for turn in self._rules.turns.values():
            self._lay_turn(road_index, turn)
        for position, tags in self._rules.gates:
            self._lay_gate(road_index, position, tags)

        bans: dict[tuple[str, tuple[int, ...], _Rule], list[Vehicle]] = defaultdict(list)
        for (vehicle, rule), texts in self._banned.items():
            for edges in _connected(texts) if rule.after_edge is None else ([edge] for edge in texts):
                bans[texts[edges[0]], tuple(edge.id for edge in edges), rule].append(vehicle)
        with closing(sqlite3.connect(path)) as db, db:
            db.executescript(SCHEMA)
            for ban_id, ((text, edge_ids, rule), vehicles) in enumerate(bans.items()):
                row = json.dumps(vehicles), text, json.dumps(edge_ids), *rule[:3], json.dumps(rule.clauses)
                db.execute("INSERT INTO ban VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (ban_id, *row))
                db.executemany("INSERT INTO banned_edge VALUES (?, ?)", product(edge_ids, [ban_id]))
        return len(bans)

    def _lay_way(self, road_index: RoadIndex, roads: list[TileRoad], tags: Tags) -> None:
        if not roads:
            return
        southern = roads[0].points[0][1] < 0
        for vehicle, forward, ruling in way_rulings(tags, self._rules.unread, southern=southern):
            edge_ids = [(road.forward if forward else road.backward).edge_id for road in roads]
            for edge in road_index.edges(edge_ids).values():
                self._ban(vehicle, ruling, edge, Verdict.CLOSED)
                self._ban(vehicle, ruling, edge, Verdict.DESTINATION)

    def _lay_turn(self, road_index: RoadIndex, turn: TurnRule) -> None:
        via = self._rules.via_nodes.get(turn.via_node)
        from_edges, to_edges = (self._edges_of(ways) for ways in (turn.from_ways, turn.to_ways))
        if via is None or not to_edges:  # the extract has only part of it
            return
        for before in road_index.edges(from_edges).values():
            if math.dist(before.last_point, via) < _SAME_NODE:
                for edge in road_index.edges_from(before.last_point):
                    for vehicle, ruling in turn.rulings(
                        self._rules.unread, onto_to_way=edge.id in to_edges, southern=via.lat < 0
                    ):
                        self._ban(vehicle, ruling, edge, Verdict.CLOSED, before)

    def _lay_gate(self, road_index: RoadIndex, gate: Position, tags: Tags) -> None:
        """Bans passing a barrier. Most have a junction: both sides are then open, but not the way across."""
        box = Bounds(*(at - _SAME_NODE for at in gate), *(at + _SAME_NODE for at in gate))
        arriving: list[tuple[Edge, Edge]] = []  # each with its opposite
        passages: list[tuple[Edge | None, Edge]] = []
        for road in road_index.roads_in([box]):
            along, back = road_index.edges([road.edge_id, road.back_edge_id]).values()
            at_gate = [math.dist(point, gate) < _SAME_NODE for point in road.line(forward=True)]
            arriving += [(along, back)] * at_gate[-1] + [(back, along)] * at_gate[0]
            passages += [(None, along), (None, back)] * any(at_gate[1:-1])
        passages += [(one[0], other[1]) for one, other in product(arriving, arriving) if one != other]
        rulings = gate_rulings(tags, self._rules.unread, southern=gate.lat < 0) if passages else ()
        for (vehicle, ruling), (before, edge) in product(rulings, passages):
            self._ban(vehicle, ruling, edge, Verdict.CLOSED, before)

    def _edges_of(self, ways: Iterable[int]) -> list[int]:
        roads = (road for way in sorted(ways) for road in self._roads[way])
        return [direction.edge_id for road in roads for direction in (road.forward, road.backward)]

    def _ban(
        self, vehicle: Vehicle, ruling: Ruling, edge: Edge, verdict: Verdict, before: Edge | None = None
    ) -> None:
        clauses = ruling.clauses(verdict)
        if clauses and edge.access & (before or edge).access & COSTINGS[vehicle].access:
            after_edge = before.id if before else None
            rule = _Rule(after_edge, verdict is Verdict.DESTINATION, zone_at(*edge.last_point), clauses)
            self._banned[vehicle, rule][edge] = ruling.text


def _connected(edges: Iterable[Edge]) -> Iterator[list[Edge]]:
    """The groups of edges that touch."""
    meeting: dict[Position, list[Edge]] = defaultdict(list)
    for edge in edges:
        meeting[edge.first_points[0]].append(edge)
        meeting[edge.last_point].append(edge)
    for start in list(meeting):
        group: dict[int, Edge] = {}
        junctions = [start]
        while junctions:
            for edge in meeting.pop(junctions.pop(), ()):
                group[edge.id] = edge
                junctions += edge.first_points[0], edge.last_point
        if group:
            yield [group[edge_id] for edge_id in sorted(group)]
