"""Seeded random requests give no 500, and no crash. WAYPOST_FUZZ_REQUESTS=20000 gives a long run."""

import json
import os
import random
from collections import Counter
from urllib.parse import quote, urlencode

import pytest

from chalicelib.api.directions import options
from tests.support.service import soon

REQUESTS = int(os.environ.get("WAYPOST_FUZZ_REQUESTS", "240"))
SEED = int(os.environ.get("WAYPOST_FUZZ_SEED", "1"))

ODD = [
    None,
    "",
    " ",
    -1,
    0,
    1,
    0.5,
    361,
    1e308,
    -1e308,
    2**64,
    "NaN",
    "x",
    "é\0",
    True,
    [],
    {},
    [[]],
    [{}],
    "1;2",
]
ENGINE_OPTIONS = ["disable_hierarchy_pruning", "ignore_access", "speed_types", "fixed_speed", "exclude_edges"]
VADUZ = (9.51, 47.13, 9.53, 47.15)


class Requests:
    """Mostly sound, so that they reach the engine, with each member odd now and then."""

    def __init__(self, seed):
        self.chance = random.Random(seed)
        self.pick = self.chance.choice

    def some(self, **members):
        return {name: self.pick(values) for name, values in members.items() if self.chance.random() < 0.25}

    def spoilt(self, value):
        if self.chance.random() < 0.012:
            return self.pick(ODD)
        if isinstance(value, dict):
            return {name: self.spoilt(member) for name, member in value.items()}
        return list(map(self.spoilt, value)) if isinstance(value, list) else value

    def position(self):
        west, south, east, north = VADUZ
        anywhere = [round(self.chance.uniform(west, east), 5), round(self.chance.uniform(south, north), 5)]
        return self.pick([anywhere] * 30 + [[9.5215, 47.1395]] * 4 + [[180, 90]])

    def places(self, *counts):
        more = {"heading": [0, 90, 225, 360], "type": ["break", "through", "via", "break_through"]}
        more |= {"street": ["Städtle", "?"], "waiting": [0, 600, 86_400], "name": ["<b>"]}
        return [
            dict(zip(("lon", "lat"), self.position(), strict=True)) | self.some(**more)
            for _ in range(self.pick(counts))
        ]

    def costing(self):
        name = self.pick(list(options.VEHICLES))
        allowed = options._ALLOWED[options.VEHICLES[name]]
        chosen = self.chance.sample(sorted(allowed), self.pick([0, 1, 3, 8]))
        given = {each: self.pick(allowed[each] or (True, False)) for each in chosen}
        given |= self.some(**{self.pick(ENGINE_OPTIONS): ODD})
        return {"costing": name, "costing_options": {name: given}}

    def valhalla(self):
        action = self.pick(["route"] * 4 + ["optimized_route", "sources_to_targets", "isochrone"])
        body = self.costing() | self.some(
            date_time=[{"type": kind, "value": soon(hours=kind)} for kind in range(4)],
            exclude_locations=[self.places(1, 3)],
            exclude_polygons=[[[self.position() for _ in range(3)]]],
            units=["miles"],
            language=["de", "ja-JP", "xx"],
            alternates=[1, 5],
            directions_type=["none", "maneuvers"],
            shape_format=["polyline5", "geojson", "no_shape"],
            filters=[{"action": "include", "attributes": ["shape_attributes.speed_limit", "edge.id"]}],
            **dict.fromkeys(("banner_instructions", "voice_instructions", "turn_lanes", "reverse"), (True,)),
            **dict.fromkeys(("roundabout_exits", "verbose", "polygons", "show_locations"), (True, False)),
            denoise=[0, 1],
            generalize=[0, 10_000],
        )
        if action == "isochrone":
            contours = [
                {self.pick(["time", "distance"]): self.pick([0.01, 1, 3])} for _ in range(self.pick([1, 4]))
            ]
            return action, body | {"locations": self.places(1), "contours": contours}
        body["format"] = self.pick(["json", "osrm"])
        if action == "sources_to_targets":
            return action, body | {"sources": self.places(1, 3), "targets": self.places(1, 3)}
        return action, body | {"locations": self.places(2, 2, 3, 5)}

    def osrm(self):
        service = self.pick(["route/v1", "route/v1", "directions/v5/mapbox", "table/v1", "nearest/v1"])
        count = 1 if service == "nearest/v1" else self.pick([2, 2, 4])
        coordinates = ";".join("{},{}".format(*self.position()) for _ in range(count))
        query = self.some(
            **dict.fromkeys(("steps", "alternatives", "continue_straight"), ("true", "false")),
            **dict.fromkeys(("voice_instructions", "banner_instructions", "skip_waypoints"), ("true",)),
            annotations=["duration", "distance,duration", "true,maxspeed,congestion"],
            geometries=["geojson", "polyline6"],
            overview=["full", "false"],
            bearings=[";".join(self.pick(["", "0,10", "200,90"]) for _ in range(count))],
            radiuses=[";".join(self.pick(["", "300", "unlimited"]) for _ in range(count))],
            waypoints=[f"0;{count - 1}"],
            sources=["0", "0;0"],
            exclude=["toll,ferry", "motorway", "point(9.52 47.14)"],
            arrive_by=[soon(minutes=1), soon(days=3)],
            number=[1, 100],
            max_height=[0, 10],
        )
        path = (
            f"{service}/{self.pick(list(options.VEHICLES))}/{quote(str(self.spoilt(coordinates)), safe='')}"
        )
        return f"{path}?{urlencode({'steps': 'true'} | {name: self.spoilt(query[name]) for name in query})}"


@pytest.mark.slow
@pytest.mark.parametrize("part", range(2))
def test_no_request_gives_a_500(liechtenstein, part):
    service, requests, statuses = liechtenstein, Requests(f"{SEED} {part}"), Counter()
    for number in range(30):
        effect = requests.pick([{"effect": "closed"}, {"effect": "slow", "speedKmh": 3}, {}])
        service.report(f"e{number}", requests.position(), **effect, **requests.some(start=[soon(minutes=3)]))

    for _ in range(REQUESTS // 2):
        if requests.chance.random() < 0.6:
            action, body = requests.valhalla()
            answer = service.post(f"/routing/{action}", sent := json.dumps(requests.spoilt(body)))
        else:
            answer = service.get(sent := f"/routing/{requests.osrm()}")
        assert answer.status < 500, (sent, answer.body)
        assert answer.status == 200 or answer.json().keys() & {"error", "message"}, sent
        statuses[answer.status] += 1

    assert min(statuses[200] / 2, statuses[400]) > REQUESTS / 20
