"""Routes in OSRM's format, with Mapbox's additions."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from chalicelib.api.directions import incidents
from chalicelib.api.directions.options import Wording
from chalicelib.geo import polyline
from chalicelib.geo.measure import Floats, distance_m, to_array, to_line
from chalicelib.geo.shape import Line, Position
from chalicelib.maps.matching.fixes import angle_between, heading_along
from chalicelib.maps.roads import Vehicle
from chalicelib.maps.router import Router
from chalicelib.navigation import turn_by_turn
from chalicelib.navigation.route import Route
from chalicelib.navigation.turn_by_turn import Leg, Part
from chalicelib.traffic.model import Event

type Json = dict[str, Any]

ANNOTATIONS = ("distance", "duration", "speed", "weight", "maxspeed", "congestion", "congestion_numeric")

_CONGESTION, _CONGESTION_FROM = ("low", "moderate", "heavy", "severe"), (40, 60, 80)  # Mapbox's bands
_MODES = {Vehicle.PEDESTRIAN: "walking", Vehicle.BICYCLE: "cycling"}
_OVERVIEW_PIXELS = 2_000
_TURNING_ROUND_DEGREES = 150


@dataclass(frozen=True, slots=True)
class Detail:
    """What an answer is to hold."""

    geometries: str = "polyline6"  # or polyline, or geojson
    overview: str = "full"  # or simplified, or false
    steps: bool = True
    annotations: tuple[str, ...] = ()
    banners: bool = False
    voice: bool = False
    roundabout_exits: bool = True
    wording: Wording = Wording()


@dataclass(frozen=True, slots=True)
class OsrmWriter:
    """Writes planned routes in OSRM's format."""

    router: Router
    vehicle: Vehicle
    events: Mapping[str, Event]  # those on the routes, by id
    detail: Detail

    def answer(
        self,
        routes: Sequence[Route],
        asked: Sequence[tuple[Position, str | None]] = (),
        passed: Collection[int] = (),
    ) -> Json:
        """The whole answer.

        `asked` are the legs' ends with their names, and `passed` the stops that end no leg.
        """
        legs = [turn_by_turn.legs_of(route, passed) for route in routes]
        segments, first = routes[0].segments, legs[0][0]
        ends = [(first.points[0], segments[0].name)]
        ends += [(leg.points[-1], segments[leg.numbers[-1]].name) for leg in legs[0]]
        waypoints = [
            write_waypoint(on_road, name or street, position)
            for (on_road, street), (position, name) in zip(ends, asked or ends, strict=True)
        ]
        return {"code": "Ok", "routes": list(map(self._route, legs)), "waypoints": waypoints}

    def _route(self, legs: list[Leg]) -> Json:
        parts = list(map(self._parts, legs))
        written = list(map(self._leg, legs, parts))
        figures = {name: round(sum(leg[name] for leg in written), 3) for name in _figures(0, 0, 0)}
        route = {**figures, "weight_name": "duration", "legs": written}
        if self.detail.voice:
            route["voiceLocale"] = self.detail.wording.language
        if self.detail.overview != "false":
            line = turn_by_turn.joined_line([part for each in parts for part in each])[0]
            is_whole = self.detail.overview == "full" or self.detail.annotations  # which are by its points
            route["geometry"] = self._geometry(line if is_whole else _simplified(line))
        return route

    def _parts(self, leg: Leg) -> list[Part]:
        detail = self.detail
        if not detail.steps and "maxspeed" not in detail.annotations:
            return [turn_by_turn.untraced(leg)]
        request: Json = {
            "format": "osrm",
            "shape_format": "polyline5" if detail.geometries == "polyline" else "polyline6",
            "banner_instructions": detail.banners,
            "voice_instructions": detail.voice,
            "roundabout_exits": detail.roundabout_exits,
            **detail.wording.request(),
        }
        if detail.annotations:
            wanted = ["shape_attributes.speed_limit", "shape_attributes.length"]
            request["filters"] = {"action": "include", "attributes": wanted}
        return turn_by_turn.traced_parts(leg, self.router, self.vehicle, request)

    def _leg(self, leg: Leg, parts: list[Part]) -> Json:
        points, marks_m = turn_by_turn.joined_line(parts)
        traced = parts[0].traced["legs"][0] if parts[0].traced and len(parts) == 1 else {}
        if len(lengths_m := traced.get("annotation", {}).get("distance", ())) == len(points) - 1:
            marks_m = leg.marks_m(np.cumsum([0, *lengths_m]))  # five decimals make short pieces inexact
        seconds, typical_s = leg.seconds(marks_m), leg.seconds(marks_m, free_flow=True)
        steps = self._steps(parts) if self.detail.steps else []
        cuts = [min(step["intersections"][0]["geometry_index"], len(points) - 1) for step in steps]
        at = [*cuts, len(points) - 1]
        for step, *figures in zip(
            steps, *(np.diff(each[at]).tolist() for each in (marks_m, seconds, typical_s)), strict=True
        ):
            step |= _figures(*figures)
            for prompt in (*step.get("bannerInstructions", ()), *step.get("voiceInstructions", ())):
                prompt["distanceAlongGeometry"] = min(prompt["distanceAlongGeometry"], step["distance"])
        written = {
            **_figures(leg.length_m, float(np.ptp(seconds)), float(np.ptp(typical_s))),
            "summary": traced.get("summary", leg.name),
            "steps": steps,
            **({"admins": traced["admins"]} if "admins" in traced else {}),
            **incidents.write(leg, marks_m, self.events, incidents.OSRM_INDEXES, cuts),
        }
        if self.detail.annotations:
            found = _annotation(leg, parts, marks_m, seconds, typical_s)
            written["annotation"] = {name: found[name] for name in self.detail.annotations}
        return written

    def _steps(self, parts: list[Part]) -> list[Json]:
        """The parts' steps as one list, which departs and arrives once."""
        steps: list[Json] = []
        for part, first_point in zip(parts, turn_by_turn.first_points(parts), strict=True):
            own = part.traced["legs"][0]["steps"] if part.traced else self._plain_steps(part)
            for step in own:
                for junction in step["intersections"]:
                    junction["geometry_index"] += first_point
                    junction.pop("duration", None)  # without traffic
                    junction.pop("weight", None)
                    if len(parts) > 1:
                        junction.pop("admin_index", None)
                if self.detail.geometries == "geojson" and isinstance(step["geometry"], str):
                    step["geometry"] = self._geometry(polyline.decode(step["geometry"]))
            if steps:
                bearing, maneuver = steps.pop()["maneuver"]["bearing_before"], own[0]["maneuver"]
                is_back = angle_between(bearing, maneuver["bearing_after"]) > _TURNING_ROUND_DEGREES
                maneuver |= {"type": "continue", "modifier": "uturn" if is_back else "straight"}
                maneuver["bearing_before"] = bearing
                steps[-1] |= self._announcing(maneuver, steps[-1]["distance"])
            steps += own
        return steps

    def _plain_steps(self, part: Part) -> list[Json]:
        """Two bare steps in English, for a line that Valhalla cannot follow."""
        line, metres, name = part.points, part.leg.length_m, part.leg.name

        def step(kind: str, at: int, words: str, bearings: tuple[float, float], geometry: Line) -> Json:
            before, after = (round(each) % 360 for each in bearings)
            junction = {"location": line[at], "bearings": [after], "entry": [True], "geometry_index": at}
            maneuver = {"type": kind, "location": line[at], "bearing_before": before, "bearing_after": after}
            return {
                "maneuver": maneuver | {"instruction": words},
                "intersections": [junction | {"in" if at else "out": 0}],
                "geometry": self._geometry(geometry),
                "distance": metres,
                "name": name,
                "mode": _MODES.get(self.vehicle, "driving"),
                "driving_side": "right",
            }

        words = f"Continue on {name}." if name else "Continue."
        first = step("depart", 0, words, (0, heading_along(line, 0)), line)
        last = step(
            "arrive", len(line) - 1, "You have arrived.", (heading_along(line, metres), 0), line[-1:] * 2
        )
        return [first | self._announcing(last["maneuver"], metres), last]

    def _announcing(self, maneuver: Json, step_m: float) -> Json:
        """The banner and prompt of the step that leads to the manoeuvre."""
        text = maneuver["instruction"]
        primary: Json = {name: maneuver[name] for name in ("type", "modifier") if name in maneuver}
        primary |= {"text": text, "components": [{"text": text, "type": "text"}]}
        banner = {"distanceAlongGeometry": step_m, "primary": primary}
        voice = {"distanceAlongGeometry": min(step_m, 50), "announcement": text}
        wanted = (
            ("bannerInstructions", banner, self.detail.banners),
            ("voiceInstructions", voice, self.detail.voice),
        )
        return {name: [member] for name, member, is_wanted in wanted if is_wanted}

    def _geometry(self, line: Line) -> object:
        if self.detail.geometries == "geojson":
            return {"type": "LineString", "coordinates": line}
        return polyline.encode(line, 5 if self.detail.geometries == "polyline" else 6)


def write_waypoint(on_road: Position, name: str, asked: Position) -> Json:
    location = [round(each, 6) for each in on_road]
    return {"hint": "", "name": name, "location": location, "distance": round(distance_m(on_road, asked), 3)}


def _figures(metres: float, seconds: float, typical_s: float) -> Json:
    seconds, typical_s = round(seconds, 3), round(typical_s, 3)
    return {
        "distance": round(metres, 3),
        "duration": seconds,
        "weight": seconds,
        "duration_typical": typical_s,
    }


def _annotation(leg: Leg, parts: list[Part], marks_m: Floats, seconds: Floats, typical_s: Floats) -> Json:
    """Every annotation, each with one value for each straight piece of the line."""
    lengths_m, taken_s = np.diff(marks_m), np.diff(seconds)
    is_moving = taken_s > 1e-6
    speeds_ms, ratios = (
        np.divide(each, taken_s, where=is_moving, out=np.ones_like(each))
        for each in (lengths_m, np.diff(typical_s))
    )
    congestion = np.rint(100 * (1 - np.minimum(ratios, 1))).astype(int)
    for impact in leg.impacts():
        if impact.speed_cap_kmh == 0:
            congestion[slice(*turn_by_turn.points_under(impact, marks_m))] = 100
    limits: list[Json] = []
    for part in parts:
        own = part.traced["legs"][0].get("annotation", {}).get("maxspeed", []) if part.traced else []
        limits += own if len(own) == len(part.points) - 1 else [{"unknown": True}] * (len(part.points) - 1)
    return {
        "distance": lengths_m.round(1).tolist(),
        "duration": taken_s.round(3).tolist(),
        "weight": taken_s.round(3).tolist(),
        "speed": (speeds_ms * is_moving).round(1).tolist(),
        "maxspeed": limits,
        "congestion": [_CONGESTION[band] for band in np.digitize(congestion, _CONGESTION_FROM).tolist()],
        "congestion_numeric": congestion.tolist(),
    }


def _simplified(line: Line) -> Line:
    """The line with just enough detail to show the whole route on one screen."""
    degrees = to_array(line)
    tolerance = float(np.ptp(degrees, axis=0).max()) / _OVERVIEW_PIXELS
    simple = shapely.simplify(shapely.linestrings(degrees), tolerance, preserve_topology=False)
    return to_line(shapely.get_coordinates(simple)) or line
