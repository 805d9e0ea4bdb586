"""Takes the conditional restrictions out of an extract, so that Valhalla builds their roads open."""

from dataclasses import dataclass, field
from pathlib import Path

import osmium
from osmium.filter import IdFilter, KeyFilter
from osmium.osm import NODE, RELATION, WAY, Node, Relation, Way

from chalicelib.geo.shape import Position
from chalicelib.maps.building.conditional import Tags
from chalicelib.maps.building.turn_rules import TurnRule, at_all_times, conditional_turn_tags
from chalicelib.maps.building.way_rules import WAY_KEYS, graph_tags


@dataclass(slots=True)
class TimedRules:
    """The conditional restrictions of an extract, by OpenStreetMap id."""

    ways: dict[int, Tags] = field(default_factory=dict)
    gates: list[tuple[Position, Tags]] = field(default_factory=list)
    turns: dict[int, TurnRule] = field(default_factory=dict)
    via_nodes: dict[int, Position] = field(default_factory=dict)
    permanent_turns: dict[int, Tags] = field(default_factory=dict)  # they lead via ways, so stay in the graph
    unread: set[str] = field(default_factory=set)  # tags

    def summary(self) -> str:
        turns = len(self.turns) + len(self.permanent_turns)
        return f"ways: {len(self.ways):,}, turns: {turns:,}, barriers: {len(self.gates):,}"


def take_timed_rules(pbf: Path, output: Path) -> TimedRules:
    """Returns the extract's conditional restrictions, and writes it without them to `output`."""
    rules = TimedRules()
    for item in _candidates(pbf, KeyFilter("barrier"), KeyFilter(*WAY_KEYS)):
        if isinstance(item, Node):
            rules.gates.append((Position(item.lon, item.lat), dict(item.tags)))
        elif isinstance(item, Way):
            rules.ways[item.id] = dict(item.tags)
        elif isinstance(item, Relation):
            _note_turn(rules, item)
    if rules.ways or rules.turns or rules.permanent_turns:
        _rewrite(pbf, output, rules)
    else:
        output.symlink_to(pbf.resolve())
    return rules


def _candidates(pbf: Path, *node_filters: osmium.BaseFilter) -> osmium.FileProcessor:
    """The objects that may have a rule. The filters run in C++, so Python sees little of the file."""
    processor = osmium.FileProcessor(pbf)
    for kind, each in (
        *((NODE, node_filter) for node_filter in node_filters),
        (WAY, KeyFilter("highway", "route")),
        (WAY, KeyFilter(*WAY_KEYS)),
        (RELATION, KeyFilter("type")),
    ):
        each.enable_for(kind)
        processor.with_filter(each)
    return processor


def _note_turn(rules: TimedRules, relation: Relation) -> None:
    tags = conditional_turn_tags(dict(relation.tags))
    if tags is None:
        return
    members = [(member.role, member.type, member.ref) for member in relation.members]
    from_ways, via_nodes, to_ways = (
        frozenset(ref for role, kind, ref in members if (role, kind) == wanted)
        for wanted in (("from", "w"), ("via", "n"), ("to", "w"))
    )
    if len(via_nodes) == 1:
        rules.turns[relation.id] = TurnRule(tags, from_ways, min(via_nodes), to_ways)
    else:
        rules.permanent_turns[relation.id] = at_all_times(tags)
        rules.unread.add(f"the times of turn restriction {relation.id}, which leads via a way")


def _rewrite(pbf: Path, output: Path, rules: TimedRules) -> None:
    via_nodes = IdFilter(turn.via_node for turn in rules.turns.values() if turn.via_node > 0)
    with osmium.SimpleWriter(output) as writer:
        for item in _candidates(pbf, via_nodes).handler_for_filtered(writer):
            if isinstance(item, Node):
                rules.via_nodes[item.id] = Position(item.lon, item.lat)
                writer.add(item)
            elif isinstance(item, Way):
                writer.add(item.replace(tags=graph_tags(rules.ways[item.id])))
            elif isinstance(item, Relation) and item.id not in rules.turns:
                tags = rules.permanent_turns.get(item.id)
                writer.add(item.replace(tags=tags) if tags else item)
