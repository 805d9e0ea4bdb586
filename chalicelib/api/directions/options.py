"""The options that the dialects share. None reaches the engine unless it is listed here and in its range."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from chalicelib import times
from chalicelib.errors import Invalid
from chalicelib.maps.roads import SIZES, Vehicle
from chalicelib.navigation.queries import PastLimit, Profile
from chalicelib.values import Fields

MAX_ALTERNATIVES = 2

# Valhalla's. Of two with the same language, the first is the usual one.
LANGUAGES = (
    *("ar-SA", "bg-BG", "ca-ES", "cs-CZ", "da-DK", "de-DE", "el-GR", "en-US", "en-AU", "en-GB", "es-ES"),
    *("et-EE", "fi-FI", "fr-FR", "he-IL", "hi-IN", "hu-HU", "it-IT", "ja-JP", "ko-KR", "mn-MN", "nb-NO"),
    *("nl-NL", "pl-PL", "pt-PT", "pt-BR", "ro-RO", "ru-RU", "sk-SK", "sl-SI", "sv-SE", "tr-TR", "uk-UA"),
    *("vi-VN", "en-US-x-pirate"),
)
VEHICLES = {
    **dict.fromkeys(("auto", "car", "driving", "driving-traffic"), Vehicle.CAR),
    "van": Vehicle.LIGHT_GOODS,
    **dict.fromkeys(("truck", "lorry", "hgv"), Vehicle.LORRY),
    "bus": Vehicle.BUS,
    "taxi": Vehicle.TAXI,
    **dict.fromkeys(("motorcycle", "motorbike"), Vehicle.MOTORBIKE),
    **dict.fromkeys(("bicycle", "bike", "cycling"), Vehicle.BICYCLE),
    **dict.fromkeys(("pedestrian", "foot", "walking"), Vehicle.PEDESTRIAN),
}

type _Allowed = Mapping[str, tuple[float, float] | tuple[str, ...] | None]  # a range, choices, or a flag

_SHARE, _SECONDS, _FACTOR = (0, 1), (0, 43_200), (0.1, 100_000)
_SIZE: _Allowed = {"height": (0, 10), "width": (0, 10), "length": (0, 50), "weight": (0, 100)}
_LORRY: _Allowed = {"axle_load": (0, 40), "axle_count": (2, 20), "hazmat": None}
_EXCLUSIONS: _Allowed = dict.fromkeys(
    f"exclude_{name}" for name in ("tolls", "highways", "ferries", "bridges", "tunnels", "unpaved")
)
_SPEEDS: _Allowed = {"top_speed": (10, 252), "cycling_speed": (5, 60), "walking_speed": (0.5, 25)}
_ANY: _Allowed = {
    **_EXCLUSIONS,
    **dict.fromkeys(("use_ferry", "use_rail_ferry", "use_living_streets", "use_tracks"), _SHARE),
    **dict.fromkeys(("maneuver_penalty", "destination_only_penalty", "service_penalty"), _SECONDS),
    **dict.fromkeys(("gate_cost", "gate_penalty", "private_access_penalty", "ferry_cost"), _SECONDS),
    **dict.fromkeys(("country_crossing_cost", "country_crossing_penalty", "alley_penalty"), _SECONDS),
    "service_factor": _FACTOR,
    "shortest": None,
}
_MOTOR: _Allowed = {
    **_ANY,
    **dict.fromkeys(("use_highways", "use_tolls"), _SHARE),
    **dict.fromkeys(("toll_booth_cost", "toll_booth_penalty"), _SECONDS),
    "exclude_cash_only_tolls": None,
    "top_speed": _SPEEDS["top_speed"],
}
_CAR: _Allowed = {**_MOTOR, **_SIZE, "use_distance": _SHARE}
_ALLOWED: Mapping[Vehicle, _Allowed] = {
    **dict.fromkeys((Vehicle.CAR, Vehicle.LIGHT_GOODS, Vehicle.BUS, Vehicle.TAXI), _CAR),
    Vehicle.LORRY: {**_MOTOR, **_SIZE, **_LORRY, "use_truck_route": _SHARE, "low_class_penalty": _SECONDS},
    Vehicle.MOTORBIKE: {**_MOTOR, "use_trails": _SHARE},
    Vehicle.BICYCLE: {
        **_ANY,
        **dict.fromkeys(("use_roads", "avoid_bad_surfaces"), _SHARE),
        "bicycle_type": ("road", "hybrid", "city", "cross", "mountain"),
        "cycling_speed": _SPEEDS["cycling_speed"],
    },
    Vehicle.PEDESTRIAN: {
        **_ANY,
        **dict.fromkeys(("walkway_factor", "sidewalk_factor", "alley_factor", "driveway_factor"), _FACTOR),
        "step_penalty": _SECONDS,
        "use_lit": _SHARE,
        "max_hiking_difficulty": (0, 6),
        "walking_speed": _SPEEDS["walking_speed"],
    },
}
_WHOLE = ("axle_count", "top_speed", "max_hiking_difficulty")
_KEEP_TIME_FIRST = {*_SIZE, *_LORRY, *_EXCLUSIONS, *_SPEEDS}
_MOST_NAMED = 20
_FURTHEST_AHEAD = timedelta(days=3_660)
_WARNING_CODE = 999  # Valhalla's own are below it


class Options(Fields):
    """Fields that remember which members were read, so that a warning can name the rest."""

    def __init__(self, value: object, path: str = "") -> None:
        super().__init__(value, path)
        self._asked: set[str] = set()
        self._children: dict[str, Options] = {}  # by path

    def has(self, name: str) -> bool:
        self._asked.add(name.casefold())
        return super().has(name)

    def child(self, name: str) -> "Options":
        """The object of that name, or an empty one if it is absent."""
        if (path := self.name(name)) not in self._children:
            self._children[path] = Options(self._one(name) if self.has(name) else {}, path)
        return self._children[path]

    def each(self, name: str, most: int) -> list["Options"]:
        """The objects in the list of that name."""
        found = (
            [Options(each.members, each.path) for each in self.children(name, most)] if self.has(name) else []
        )
        self._children |= {each.path: each for each in found}
        return found

    def accept(self, *names: str) -> None:
        """Marks options as read that do not change the answer, so that they get no warning."""
        self._asked.update(names)

    def accept_default(self, name: str, *defaults: object) -> None:
        """Marks an option as read if it has one of these values."""
        if str(self.members.get(name)).casefold() in (str(each).casefold() for each in defaults):
            self.accept(name)

    def number_or(self, name: str, low: float, high: float, default: float) -> float:
        return self.number(name, low, high) if self.has(name) else default

    def unread(self) -> list[str]:
        """The paths of the members that were never read."""
        own = [self.name(name[:60]) for name in self.members if name not in self._asked]
        return own + [name for child in self._children.values() for name in child.unread()]

    def warnings(self) -> list[str]:
        names = self.unread()
        more = [f"{len(names) - _MOST_NAMED:,} more options were not applied"] * (len(names) > _MOST_NAMED)
        return [f"{name} is not supported, and was not applied" for name in names[:_MOST_NAMED]] + more


class Wording(NamedTuple):
    """The language and units of directions."""

    language: str = "en-US"
    in_miles: bool = False

    def request(self) -> dict[str, str]:
        """The members of a Valhalla request that ask for this wording."""
        return {"language": self.language, "units": "miles" if self.in_miles else "kilometers"}


class UnknownVehicle(Invalid):
    """A costing or profile that Waypost does not have."""


def read_vehicle(text: str, field: str) -> Vehicle:
    if vehicle := VEHICLES.get(text.casefold()):
        return vehicle
    raise UnknownVehicle(field, f"{text[:60]!r} is not one of: {', '.join(VEHICLES)}")


def read_costing(vehicle: Vehicle, given: Options, names: Mapping[str, str] | None = None) -> Profile:
    """The profile with the allowed costing options. `names` maps a dialect's names to Valhalla's."""
    costing: dict[str, float | bool | str] = {}
    allowed = _ALLOWED[vehicle]
    for name, option in (names or {each: each for each in allowed}).items():
        if option in allowed and given.has(name):
            match allowed[option]:
                case None:
                    costing[option] = given.boolean(name)
                case (int() | float() as low, int() | float() as high):
                    number = given.number(name, low, high)
                    costing[option] = round(number) if option in _WHOLE else number
                case choices:
                    costing[option] = given.choice(name, map(str, choices or ()))
    if vehicle is Vehicle.CAR and _outgrows_a_car(costing.items()):
        vehicle = Vehicle.LIGHT_GOODS  # so that roadworks with a low limit bind it
    by_time = all(name in _KEEP_TIME_FIRST or value is False for name, value in costing.items())
    return Profile(vehicle, costing, by_time)


def read_language(text: str | None, warnings: list[str]) -> str:
    """The nearest language that Valhalla has, or English with a warning."""
    wanted = (text or "en-US").casefold().replace("_", "-")
    spoken = {"no": "nb", "iw": "he"}.get(first := wanted.partition("-")[0], first)
    found = [each for each in LANGUAGES if each.casefold() == wanted]
    found += [each for each in LANGUAGES if each.startswith(f"{spoken}-")]
    if not found:
        warnings.append(f"language {wanted[:60]!r} is not supported, so the directions are in English")
    return found[0] if found else "en-US"


def read_in_miles(given: Fields, name: str) -> bool:
    metric, imperial = (
        ("kilometers", "kilometres", "km", "metric"),
        ("miles", "mi", "imperial", "british_imperial"),
    )
    return given.choice(name, (*metric, *imperial), "km") in imperial


def checked_time(moment: datetime, field: str) -> datetime:
    """The same time. Raises PastLimit if it is too far ahead."""
    if moment > times.now() + _FURTHEST_AHEAD:
        raise PastLimit(field, f"is more than {_FURTHEST_AHEAD.days} days ahead")
    return moment


def write_warnings(texts: Iterable[str]) -> dict[str, object]:
    """The `warnings` member of an answer, or nothing if there are none."""
    found = [{"code": _WARNING_CODE, "text": text} for text in dict.fromkeys(texts)]
    return {"warnings": found} if found else {}


def _outgrows_a_car(costing: Iterable[tuple[str, object]]) -> bool:
    van = SIZES[Vehicle.LIGHT_GOODS]._asdict()
    return any(name in _SIZE and isinstance(size, float) and size >= van[name] for name, size in costing)
