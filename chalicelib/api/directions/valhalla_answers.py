"""Routes in Valhalla's own format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from chalicelib.api.directions import incidents
from chalicelib.api.directions.options import Wording
from chalicelib.geo import polyline
from chalicelib.geo.measure import to_array
from chalicelib.geo.shape import Line
from chalicelib.maps.roads import Vehicle
from chalicelib.maps.router import Router
from chalicelib.navigation import stops, turn_by_turn
from chalicelib.navigation.queries import Location, Plan
from chalicelib.navigation.route import Route
from chalicelib.navigation.turn_by_turn import Leg, Part
from chalicelib.traffic.model import Event

type Json = dict[str, Any]

METRES_A_MILE = 1609.344

_START, _DESTINATION, _CONTINUE = 1, 4, 8  # types of manoeuvre
_FLAGS = ("has_time_restrictions", "has_toll", "has_highway", "has_ferry")
_MODES = {Vehicle.PEDESTRIAN: ("pedestrian", "foot"), Vehicle.BICYCLE: ("bicycle", "hybrid")}


@dataclass(frozen=True, slots=True)
class ValhallaWriter:
    """Writes planned routes in Valhalla's format."""

    router: Router
    vehicle: Vehicle
    events: Mapping[str, Event]  # those on the routes, by id
    wording: Wording
    options: Json  # members of the trace's request, with its `directions_type`

    def answer(self, plan: Plan, locations: Sequence[Location], order: Sequence[int]) -> Json:
        """The whole answer. `order` gives each location's number in the request."""
        best, *others = ({"trip": self._trip(each, plan.departure, locations, order)} for each in plan.routes)
        return best | ({"alternates": others} if others else {})

    def _trip(self, route: Route, at: datetime, locations: Sequence[Location], order: Sequence[int]) -> Json:
        legs = turn_by_turn.legs_of(route, passed_stops(locations))
        written = list(map(self._leg, legs))
        flags = {name: any(leg["summary"][name] for leg in written) for name in _FLAGS}
        typical_s, waits_s = route.free_flow_s, [0, *(each.wait_s for each in locations[1:-1])]
        marks_m = np.array([0, *stops.marks_m(route), route.length_m])
        arrivals_s = legs[0].seconds(marks_m) + np.cumsum([0, *waits_s])
        return {
            "locations": [
                self._location(each, number, at + timedelta(seconds=seconds))
                for each, number, seconds in zip(locations, order, arrivals_s.tolist(), strict=True)
            ],
            "legs": written,
            "summary": flags | self._summary(route.points, route.length_m, route.travel_s, typical_s),
            "status_message": "Found route between points",
            "status": 0,
            **self.wording.request(),
        }

    def _location(self, location: Location, number: int, arrival: datetime) -> Json:
        is_through, zone = bool(location.u_turn_s), self.router.time_zone(location.position)
        kind = (("via", "through"), ("break", "break_through"))[location.is_break][is_through]
        local = arrival.astimezone(zone).isoformat(timespec="minutes")
        given = {"name": location.name, "street": location.street, "heading": location.heading}
        return {
            "type": kind,
            "lat": location.position.lat,
            "lon": location.position.lon,
            **{name: value for name, value in given.items() if value is not None},
            "date_time": local[:16],
            "time_zone_offset": local[16:],
            "time_zone_name": zone.key,
            "original_index": number,
        }

    def _leg(self, leg: Leg) -> Json:
        parts = turn_by_turn.traced_parts(
            leg, self.router, self.vehicle, self.options | self.wording.request()
        )
        points, marks_m = turn_by_turn.joined_line(parts)
        seconds, typical_s = leg.seconds(marks_m), leg.seconds(marks_m, free_flow=True)
        flags = {name: any(p.traced and p.traced["summary"].get(name) for p in parts) for name in _FLAGS}
        written = {
            "summary": flags
            | self._summary(points, leg.length_m, float(np.ptp(seconds)), float(np.ptp(typical_s))),
            "shape": polyline.encode(points),
            **incidents.write(leg, marks_m, self.events, incidents.VALHALLA_INDEXES),
        }
        if self.options["directions_type"] == "none":
            return written
        maneuvers = self._maneuvers(parts)
        for each in maneuvers:
            first, last = (min(each[name], len(points) - 1) for name in incidents.VALHALLA_INDEXES)
            taken_s = round(float(seconds[last] - seconds[first]), 3)
            each |= {
                "time": taken_s,
                "cost": taken_s,
                "length": self._length(float(marks_m[last] - marks_m[first])),
            }
        return {"maneuvers": maneuvers} | written

    def _maneuvers(self, parts: list[Part]) -> list[Json]:
        """The parts' manoeuvres as one list, which starts and arrives once."""
        found: list[Json] = []
        for part, first_point in zip(parts, turn_by_turn.first_points(parts), strict=True):
            own = part.traced["legs"][0]["maneuvers"] if part.traced else self._plain_maneuvers(part)
            for each in own:
                each |= {name: each[name] + first_point for name in incidents.VALHALLA_INDEXES}
            if found:
                found.pop()
                own[0]["type"] = _CONTINUE
            found += own
        return found

    def _plain_maneuvers(self, part: Part) -> list[Json]:
        """Two bare manoeuvres in English, for a line that Valhalla cannot follow."""
        last, (mode, kind) = len(part.points) - 1, _MODES.get(self.vehicle, ("drive", "car"))
        common = {"end_shape_index": last, "travel_mode": mode, "travel_type": kind}
        words = f"Continue on {part.leg.name}." if part.leg.name else "Continue."
        return [
            {"type": _START, "instruction": words, "begin_shape_index": 0, **common},
            {"type": _DESTINATION, "instruction": "You have arrived.", "begin_shape_index": last, **common},
        ]

    def _summary(self, line: Line, metres: float, seconds: float, typical_s: float) -> Json:
        degrees = to_array(line)
        (west, south), (east, north) = degrees.min(axis=0).tolist(), degrees.max(axis=0).tolist()
        box = {"min_lat": south, "min_lon": west, "max_lat": north, "max_lon": east}
        times = {"time": round(seconds, 3), "cost": round(seconds, 3), "time_typical": round(typical_s, 3)}
        return box | times | {"length": self._length(metres)}

    def _length(self, metres: float) -> float:
        return round(metres / (METRES_A_MILE if self.wording.in_miles else 1000), 3)


def passed_stops(locations: Sequence[Location]) -> set[int]:
    """The numbers of the stops that end no leg."""
    return {number for number, each in enumerate(locations[1:-1]) if not each.is_break}
