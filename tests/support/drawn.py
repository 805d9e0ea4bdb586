"""Small maps drawn in ASCII and built with the real engine.

    town = draw('''
        A--B--C
        |     |
        D-----E
    ''', ways={"BC": {"oneway": "yes"}})

A letter or digit is a node, and a run of `-` or `|` between two nodes is a residential street named after
them, left to right or top to bottom. `+` lets two runs cross without meeting. A node that no way uses is
just a named position. North is up, and each character is `scale` metres wide and high.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from textwrap import dedent
from xml.etree.ElementTree import Element, SubElement, tostring

from chalicelib.geo.measure import LocalPlane
from chalicelib.geo.shape import Line, Position
from chalicelib.maps.current import open_map
from chalicelib.maps.geocoder.lookup import Geocoder
from chalicelib.maps.router import Router
from chalicelib.maps.sources import builder_digest, cached

type Tags = Mapping[str, str]

ORIGIN = Position(lon=9.1, lat=47.1)
STREET = {"highway": "residential", "maxspeed": "36"}  # 10 m/s


@dataclass(frozen=True)
class Town:
    positions: Mapping[str, Position]
    osm: bytes  # as XML

    def __getitem__(self, node: str) -> Position:
        return self.positions[node]

    def road(self, nodes: str) -> Line:
        """The line through these nodes, in this order."""
        return tuple(self[node] for node in nodes)

    def along(self, nodes: str, fraction: float) -> Position:
        """The place that fraction of the way from one node to another."""
        start, end = self.road(nodes)
        return Position(*(a + (b - a) * fraction for a, b in zip(start, end, strict=True)))

    @cached_property
    def bundle(self) -> Path:
        return cached(
            f"drawn-{hashlib.sha256(builder_digest() + self.osm).hexdigest()[:24]}.map", self._build
        )

    @cached_property
    def router(self) -> Router:
        return open_map(self.bundle).router

    @cached_property
    def geocoder(self) -> Geocoder:
        return open_map(self.bundle).geocoder

    def _build(self, output: Path) -> None:
        from chalicelib.maps.building.build import build_bundle

        source = output.with_suffix(".osm")
        source.write_bytes(self.osm)
        build_bundle(source, output)


def draw(
    picture: str,
    ways: Mapping[str, Tags] | None = None,
    *,
    nodes: Mapping[str, Tags] | None = None,
    outlines: Mapping[str, Tags] | None = None,
    restrictions: Mapping[str, str] | None = None,
    relations: Sequence[tuple[Tags, Mapping[str, str]]] = (),
    origin: Position = ORIGIN,
    scale: float = 100,
) -> Town:
    """`origin` is the position of the top left character.

    ways: tags by the nodes of a way, in its direction, over those of STREET; an empty value removes a tag.
        A way replaces the drawn streets that it covers, and need not be drawn: "AE" can be a diagonal.
    nodes: tags by node, such as {"B": {"barrier": "bollard"}}.
    outlines: ways that are not streets, with only these tags, such as {"abcda": {"building": "yes"}}.
    restrictions: turn restrictions by from, via and to node, such as {"ABE": "no_right_turn"}.
    relations: any others, each as its tags and the role of each member way.
    """
    rows = dedent(picture).strip("\n").splitlines()
    cells = {(x, y): mark for y, row in enumerate(rows) for x, mark in enumerate(row) if mark != " "}
    marked = {cell: mark for cell, mark in cells.items() if mark.isalnum()}
    if len(set(marked.values())) < len(marked):
        raise ValueError("the picture has two nodes with the same name")
    degrees = LocalPlane(origin).to_degrees([(x * scale, -y * scale) for x, y in marked]).round(6)
    positions = dict(zip(marked.values(), map(Position._make, degrees.tolist()), strict=True))

    declared = dict(ways or {})
    covered = {frozenset(pair) for way in declared for pair in pairwise(way)}
    drawn: dict[str, Tags] = {way: {} for way in _streets(cells) if frozenset(way) not in covered}
    tagged = {way: {**STREET, "name": way, **tags} for way, tags in (drawn | declared).items()}
    tagged |= {way: dict(tags) for way, tags in (outlines or {}).items()}
    return Town(positions, _osm(positions, nodes or {}, tagged, restrictions or {}, relations))


def plot(ways: Mapping[tuple[tuple[int, int], ...], Tags]) -> Town:
    """A map too large to draw. Each way is its nodes, in metres east and north, which also name them."""
    nodes = list(dict.fromkeys(node for way in ways for node in way))
    degrees = LocalPlane(ORIGIN).to_degrees(nodes).round(6)
    positions = dict(zip(nodes, map(Position._make, degrees.tolist()), strict=True))
    return Town(positions, _osm(positions, {}, {way: STREET | tags for way, tags in ways.items()}, {}, ()))


def _streets(cells: Mapping[tuple[int, int], str]) -> Iterator[str]:
    for (x, y), start in cells.items():
        for dx, dy, strokes in ((1, 0, "-+"), (0, 1, "|+")) if start.isalnum() else ():
            steps = 1
            while (end := cells.get((x + dx * steps, y + dy * steps), " ")) in strokes:
                steps += 1
            if steps > 1 and end.isalnum():
                yield start + end
            elif steps > 1:
                raise ValueError(f"a street from {start} ends without a node")


def _osm(
    positions: Mapping[str, Position],
    nodes: Mapping[str, Tags],
    ways: Mapping[str, Tags],
    restrictions: Mapping[str, str],
    relations: Sequence[tuple[Tags, Mapping[str, str]]],
) -> bytes:
    root = Element("osm", version="0.6")
    ids: dict[str, dict[str, str]] = {"node": {}, "way": {}, "relation": {}}

    def add(kind: str, name: str, tags: Tags, **attributes: str) -> Element:
        ids[kind][name] = str(len(ids[kind]) + 1)
        element = SubElement(root, kind, id=ids[kind][name], version="1")
        element.attrib |= attributes
        element.extend(Element("tag", k=key, v=value) for key, value in tags.items() if value)
        return element

    def way_between(a: str, b: str) -> str:
        return next(ids["way"][way] for way in ways if a + b in way or b + a in way)

    for node, (lon, lat) in positions.items():
        add("node", node, nodes.get(node, {}), lon=f"{lon:.6f}", lat=f"{lat:.6f}")
    for way, tags in ways.items():
        element = add("way", way, tags)
        for node in way:
            SubElement(element, "nd", ref=ids["node"][node])
    for turn, kind in restrictions.items():
        start, via, end = tuple(turn)
        element = add("relation", turn, {"type": "restriction", "restriction": kind})
        SubElement(element, "member", type="way", ref=way_between(start, via), role="from")
        SubElement(element, "member", type="node", ref=ids["node"][via], role="via")
        SubElement(element, "member", type="way", ref=way_between(via, end), role="to")
    for number, (tags, roles) in enumerate(relations):
        element = add("relation", f"other {number}", tags)
        for way, role in roles.items():
            SubElement(element, "member", type="way", ref=ids["way"][way], role=role)
    return tostring(root)
