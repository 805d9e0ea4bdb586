"""The TPEG road traffic tables that DynNav takes its vocabulary from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from chalicelib.errors import Invalid
from chalicelib.maps.roads import Vehicle

_ENTITY = re.compile(r"rtm0*(\d{1,3}) 0*(\d{1,3})")


def plain(text: str) -> str:
    """A code's name without the case, quotes and entity marks that it gets written with."""
    return " ".join(re.sub(r"[_-]", " ", text).strip().strip("&;\"'“”").casefold().split())


@dataclass(frozen=True, slots=True)
class Table:
    """One TPEG code table: its number, and its names in code order."""

    number: int
    first_code: int
    names: tuple[str, ...]
    other_spellings: Mapping[str, str] = field(default_factory=dict)

    def find(self, text: str) -> str | None:
        """The name that `text` gives, as itself or as an entity such as `&rtm01_1;`."""
        name = plain(text)
        if (entity := _ENTITY.fullmatch(name)) and int(entity[1]) == self.number:
            code = int(entity[2])
            name = dict(enumerate(self.names, self.first_code)).get(code, str(code))
        return name if name in self.names else self.other_spellings.get(name)

    def read(self, text: str, field: str) -> str:
        """The name that `text` gives. Raises Invalid, naming `field`, if it gives none."""
        if name := self.find(text):
            return name
        raise Invalid(field, f"{text[:60]!r} is not one of: {', '.join(self.names)}")


CATEGORIES = Table(
    0,
    1,
    (
        "accident",
        "obstructions",
        "activity",
        "road conditions",
        "network performance",
        "network conditions",
        "facilities performance",
        "moving hazard",
        "security alert",
        "public transport information",
        "visibility",
        "weather",
        "diversion advice",
    ),
    {
        "accidents": "accident",
        "obstruction": "obstructions",
        "activities": "activity",
        "network performances": "network performance",
        "moving hazards": "moving hazard",
    },
)

# The tpegML element that reports each category.
CATEGORY_ELEMENTS = {name: name.replace(" ", "_") for name in CATEGORIES.names} | {
    "accident": "accidents",
    "activity": "activities",
    "moving hazard": "moving_hazards",
    "public transport information": "public_transport_info",
}

SEVERITIES = Table(
    31,
    0,
    ("unknown", "very slight", "slight", "medium", "severe", "very severe"),
    {"unspecified": "unspecified", "255": "unspecified"},
)

# Table rtm01 in code order, then the two types that it lacks. None marks one that does not use roads.
_ROUTED_AS: Mapping[str, Vehicle | None] = {
    "unknown": Vehicle.CAR,
    "car": Vehicle.CAR,
    "light goods vehicle": Vehicle.LIGHT_GOODS,
    "lorry": Vehicle.LORRY,
    "public transport vehicle": Vehicle.BUS,
    "bicycle": Vehicle.BICYCLE,
    "emergency vehicle": Vehicle.CAR,
    "works vehicle": Vehicle.LORRY,
    "abnormal load": Vehicle.LORRY,
    "vehicle with trailer": Vehicle.LIGHT_GOODS,
    "high sided vehicle": Vehicle.LORRY,
    "minibus": Vehicle.LIGHT_GOODS,
    "taxi": Vehicle.TAXI,
    "tram": None,
    "trolley bus": Vehicle.BUS,
    "train": None,
    "post bus": Vehicle.BUS,
    "school bus": Vehicle.BUS,
    "military vehicle": Vehicle.LORRY,
    "motorbike": Vehicle.MOTORBIKE,
    "sledge": None,
    "bus": Vehicle.BUS,
    "pedestrian": Vehicle.PEDESTRIAN,
}

VEHICLE_TYPES = Table(
    1,
    0,
    tuple(_ROUTED_AS),
    {
        "255": "unknown",
        "vehicle": "unknown",
        "light goods": "light goods vehicle",
        "van": "light goods vehicle",
        "truck": "lorry",
        "heavy goods vehicle": "lorry",
        "motorcycle": "motorbike",
        "bike": "bicycle",
    },
)


def routed_as(vehicle_type: str, field: str = "vehicleType") -> Vehicle:
    """The router's profile for a vehicle type in any spelling."""
    if vehicle := _ROUTED_AS.get(VEHICLE_TYPES.find(vehicle_type) or ""):
        return vehicle
    raise Invalid(field, f"{vehicle_type[:60]!r} is not a road vehicle; use one of: {', '.join(Vehicle)}")
