"""Turns matched drives into `RoadPath`s, with their points and free-flow times."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

from chalicelib.errors import Unavailable
from chalicelib.geo.measure import offsets_m
from chalicelib.geo.shape import Line
from chalicelib.maps.costing import COSTINGS
from chalicelib.maps.matching.network import Drive, Link
from chalicelib.maps.roads import RoadPath, Step, Stretch, Vehicle
from chalicelib.maps.router import Router
from chalicelib.maps.snapping import Snap
from chalicelib.maps.tracing import trace

type _Turn = tuple[Link | None, Link]  # onto a link, from the one before it

_LINKS_PER_TRACE = 100
_MOST_LINKS_TRACED = 20_000  # the rest are timed at their roads' speeds, without their turns


class PathBuilder:
    """Times drives by Valhalla's traces, and remembers the time of each turn."""

    def __init__(self, router: Router, vehicle: Vehicle) -> None:
        self._router, self._vehicle = router, vehicle
        self._top_speed_kmh = COSTINGS[vehicle].top_speed_kmh
        self._lines: dict[Link, Line] = {}
        self._whole_steps: dict[_Turn, float] = {}  # seconds for the turn and all of the link
        self._ferries: set[int] = set()  # edge ids
        self._links_traced = 0

    def paths(self, drives: Sequence[Drive]) -> Iterator[RoadPath]:
        """A path for each of a row of drives. They are timed together, so turns between them count."""
        links: list[Link] = []
        for drive in drives:
            for link, start, end in drive.parts():
                if start < end and not (links and links[-1] is link):
                    links.append(link)
        for run in _traceable_runs(links):
            self._time(run)
        turn: _Turn = (None, links[0] if links else drives[0].start.link)
        for drive in drives:
            path, turn = self._path(drive, turn)
            yield path

    def _time(self, links: list[Link]) -> None:
        turns: list[_Turn] = [(None, links[0]), *pairwise(links)]
        if self._links_traced > _MOST_LINKS_TRACED or all(turn in self._whole_steps for turn in turns):
            return
        self._links_traced += len(links)
        first, last = links[0].edge, links[-1].edge
        points = (first.first_points[0], *(point for link in links for point in self._line(link)[1:]))
        ends = Snap(points[0], {first.id: 0.0}), Snap(points[-1], {last.id: 1.0})
        with suppress(Unavailable):
            if path := trace(self._router.engine, self._router.road_index, points, self._vehicle, *ends):
                seconds = {step.stretch.edge_id: step.free_flow_s for step in path.steps}
                self._ferries.update(step.stretch.edge_id for step in path.steps if step.ferry)
                self._whole_steps |= {
                    turn: seconds[turn[1].edge.id] for turn in turns if turn[1].edge.id in seconds
                }

    def _path(self, drive: Drive, turn: _Turn) -> tuple[RoadPath, _Turn]:
        points, steps = [drive.start.position], []
        for link, start, end in drive.parts():
            if start == end:
                continue
            if link is not turn[1]:
                turn = (turn[1], link)
            edge = link.edge
            points += self._between(link, start, end)
            points.append(edge.last_point if end == 1 else drive.end.position)
            steps.append(
                Step(
                    Stretch(edge.id, start, end),
                    edge.length_m * (end - start),
                    self._seconds(turn, start, end),
                    len(points) - 1,
                    edge.name,
                    edge.major,
                    edge.cross_streets if end == 1 else (),
                    edge.id in self._ferries,
                )
            )
        if not steps:
            edge, fraction = drive.end.link.edge, drive.end.fraction
            points.append(drive.end.position)
            steps.append(Step(Stretch(edge.id, fraction, fraction), 0.0, 0.0, 1, edge.name, edge.major, ()))
        return RoadPath(tuple(points), tuple(steps)), turn

    def _seconds(self, turn: _Turn, start: float, end: float) -> float:
        before, link = turn
        cruising_s = link.edge.length_m * 3.6 / min(max(link.edge.speed_kmh, 1), self._top_speed_kmh)
        whole_s = self._whole_steps.get(turn) or self._whole_steps.get((None, link), cruising_s)
        turning_s = max(whole_s - cruising_s, 0.0) if before else 0.0
        return (whole_s - turning_s) * (end - start) + (turning_s if start == 0 else 0.0)

    def _between(self, link: Link, start: float, end: float) -> Line:
        """The link's vertices strictly between two fractions."""
        line = self._line(link)
        if len(line) == 2 or (start, end) == (0, 1):
            return line[1:-1]
        offsets = offsets_m(line).tolist()
        return line[bisect_right(offsets, start * offsets[-1]) : bisect_left(offsets, end * offsets[-1])]

    def _line(self, link: Link) -> Line:
        if link not in self._lines:
            self._lines[link] = link.line()
        return self._lines[link]


def _traceable_runs(links: list[Link]) -> Iterator[list[Link]]:
    """Short runs with no U-turn, which Valhalla can trace. Each repeats a link, to time the turn off it."""
    run: list[Link] = []
    for link in links:
        if run and link is run[-1].back:
            yield run
            run = []
        elif len(run) == _LINKS_PER_TRACE:
            yield run
            run = run[-1:]
        run.append(link)
    if run:
        yield run
