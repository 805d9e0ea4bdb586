"""Which of the router's vehicles a DATEX II measure applies to."""

import operator
from collections.abc import Callable, Sequence

from lxml.etree import _Element

from chalicelib.errors import Invalid
from chalicelib.maps.roads import SIZES, Size, Vehicle
from chalicelib.traffic.feeds.datex.part import Part, within
from chalicelib.traffic.feeds.record_effects import is_placeholder

EVERY = frozenset(Vehicle)

_CARS = {Vehicle.CAR, Vehicle.TAXI}
_MOTORISED = EVERY - {Vehicle.BICYCLE, Vehicle.PEDESTRIAN}
# Those with a trailer are routed as light goods vehicles, as in `codes`. A type not listed is none of ours.
_TYPES = {
    name: frozenset(vehicles)
    for names, vehicles in {
        "anyVehicle unknown": EVERY,
        "motorVehicle motorizedVehicle motorisedVehicle": _MOTORISED,
        "car passengerCar smallCar largeCar": _CARS,
        "carOrLightVehicle": {*_CARS, Vehicle.LIGHT_GOODS},
        "van lightCommercialVehicle lightCommercialVehicleWithTrailer minibus motorhome caravan trailer "
        "carWithCaravan carWithTrailer vehicleWithCaravan vehicleWithTrailer": {Vehicle.LIGHT_GOODS},
        "lorry heavyGoodsVehicle heavyGoodsVehicleWithTrailer largeGoodsVehicle longHeavyLorry "
        "heavyDutyTransporter articulatedVehicle tanker": {Vehicle.LORRY},
        "heavyVehicle highSidedVehicle": {Vehicle.LORRY, Vehicle.BUS},
        "bus articulatedBus trolleyBus articulatedTrolleyBus": {Vehicle.BUS},
        "motorcycle motorcycleWithSideCar motorscooter": {Vehicle.MOTORBIKE},
        "twoWheeledVehicle": {Vehicle.MOTORBIKE, Vehicle.BICYCLE},
        "bicycle electricBike": {Vehicle.BICYCLE},
        "pedestrian": {Vehicle.PEDESTRIAN},
    }.items()
    for name in names.split()
}
# In the order of `roads.Size`: each characteristic, its value's element, and the most that is not absurd.
_MEASURES = (
    ("heightCharacteristic", "vehicleHeight", 100),
    ("widthCharacteristic", "vehicleWidth", 100),
    ("lengthCharacteristic", "vehicleLength", 1_000),
    ("grossWeightCharacteristic", "grossVehicleWeight", 1_000),
    ("heaviestAxleWeightCharacteristic", "heaviestAxleWeight", 1_000),
    ("numberOfAxlesCharacteristic", "numberOfAxles", 100),
)
_COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "equalTo": operator.eq,
    "greaterThan": operator.gt,
    "greaterThanOrEqualTo": operator.ge,
    "lessThan": operator.lt,
    "lessThanOrEqualTo": operator.le,
}
# A trip does not state these, and a ban on dangerous goods or old diesels must not stop everyone.
_UNKNOWABLE = ("fuelType", "loadType", "vehicleEquipment", "emissions", "yearOfFirstRegistration")


def matching(
    characteristics: Sequence[_Element], *, is_limit: bool, warnings: list[str] | None = None
) -> frozenset[Vehicle]:
    """The vehicles that fit any of the descriptions. A limit bars what is larger, however it is worded."""
    if not characteristics:
        return EVERY
    return frozenset().union(
        *(_fitting(within(each), is_limit, [] if warnings is None else warnings) for each in characteristics)
    )


def _fitting(described: Part, is_limit: bool, warnings: list[str]) -> frozenset[Vehicle]:
    usage = described.text("vehicleUsage")
    if usage not in ("", "taxi") or any(
        name in described.named and described.text(name) != "all" for name in _UNKNOWABLE
    ):
        return frozenset()
    fitting = frozenset({Vehicle.TAXI}) if usage else EVERY
    if types := described.texts("vehicleType"):
        fitting &= frozenset().union(*(_TYPES.get(name, ()) for name in types))
    for number, (name, value_name, most) in enumerate(_MEASURES):
        for measure in map(Part, described.all(name)):
            if (value := measure.number(value_name, most)) is None:
                raise Invalid(name, f"has no {value_name}")
            if is_limit and is_placeholder(Size._fields[number], value, warnings):
                return frozenset()
            compare = _comparison(measure.text("comparisonOperator"), is_limit)
            fitting &= {vehicle for vehicle, sizes in SIZES.items() if compare(sizes[number], value)}
    return fitting


def _comparison(name: str, is_limit: bool) -> Callable[[float, float], bool]:
    if not name or (is_limit and not name.startswith("greater")):
        return operator.gt
    if name not in _COMPARISONS:
        raise Invalid("comparisonOperator", f"{name[:60]!r} is not one of: {', '.join(_COMPARISONS)}")
    return _COMPARISONS[name]
