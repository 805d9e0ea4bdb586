"""What a record does to traffic, by its fields or the stock phrases of its description."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from chalicelib.geo.shape import Shape
from chalicelib.maps.roads import SIZES, Vehicle
from chalicelib.traffic.feeds import mapping
from chalicelib.traffic.feeds.mapping import term
from chalicelib.traffic.geojson import DELAYS_S
from chalicelib.traffic.model import Effect, Report, Validity
from chalicelib.values import read_number

_LANES = re.compile(r"((left|right|cent(er|re)|one|single) )?lanes? (closed|closures?|blocked|restrictions?)")
_ALTERNATING = re.compile(r"(single lane )?alternating( one way)? traffic|single lane alternating")
_LOCAL_ONLY = re.compile(r"local (traffic|access) only|(road )?closed to (through|thru) traffic")
_STATED_LIMITS = (-1, 9_999)  # any other number is a sign of a damaged record
_REAL_LIMITS_KMH = (4.0, 200.0)  # walking pace is signed as 4 to 7
# No road is signed with these limits or lower ones, in metres and tonnes.
_PLACEHOLDERS = {"height": 1.0, "width": 1.0, "length": 1.0, "weight": 0.1, "axle_weight": 0.1}
# Nor with higher ones than these, which are placeholders too, or in a smaller unit.
_HIGHEST = {"height": 20.0, "width": 50.0, "length": 200.0, "weight": 500.0, "axle_weight": 100.0}

_SHUT = r"(is |are )?(closed|closures?)$"
_ROAD_CLOSED = re.compile(r"\b(road|street|highway|bridge|ramp|all lanes) (is |are )?closed|\bfull closure")
_WHOLLY_CLOSED = re.compile(
    r"((the )?(road|street|highway|bridge)|all lanes) (is |are )?closed"
    r"($| (to all|in both|between|from|until|due to)\b)|full (road )?closure\b"
)
_SAYS_ALTERNATING = re.compile(
    r"(?<!\bno )(?<!\bno single lane )"
    r"\b(alternating( one way| single lane)? traffic|(single|one) (lane|way) alternating)"
    r"|circulation en alternance"
)
_PARTLY_OPEN = re.compile(
    rf"((left|right|cent(er|re)|one|single) lane|((left|right|hard) )?shoulders?) {_SHUT}"
    r"|(one|single|all) lanes? (is |are |remains? )?open$|road (is|remains) open$"
)
_PATHS = {
    Vehicle.PEDESTRIAN: re.compile(rf"(sidewalk|pavement|footway|footpath)s? {_SHUT}"),
    Vehicle.BICYCLE: re.compile(rf"(bike|bicycle|cycle) (lane|path|track)s? {_SHUT}"),
}
_AMOUNT = r"(\d{1,3}(?:\.\d\d?)?)"
_MINUTES = rf"(up to )?{_AMOUNT}(?: (?:to )?{_AMOUNT})? ?(min(?:ute)?|hour|hr)s?"
_DELAYS = (
    re.compile(rf"(?:expect(?:ed)? )?delays?(?: of|:)? (?:about )?{_MINUTES}(?: expected)?$"),
    re.compile(rf"(?:expect )?(?:an? )?{_MINUTES} delays?(?: expected)?$"),
)


class RecordEffect(NamedTuple):
    """A closure, slow-down or delay that a record states."""

    effect: Effect = Effect.NONE
    speed_kmh: float | None = None
    vehicles: tuple[Vehicle, ...] = ()
    is_default: bool = False  # its speed gives way to one that the record states
    delay_s: float | None = None

    @property
    def stops_traffic(self) -> bool:
        """Whether it closes the road to cars."""
        return self.effect is Effect.CLOSED and (not self.vehicles or Vehicle.CAR in self.vehicles)

    def report(
        self,
        shape: Shape,
        category: str,
        *,
        forward_only: bool,
        description: str | None,
        validity: Validity,
        severity: str | None = None,
        bearing: float | None = None,
    ) -> Report:
        """A report with this effect."""
        return Report(
            shape=shape,
            category=category,
            effect=self.effect,
            speed_kmh=self.speed_kmh,
            forward_only=forward_only and bool(shape.lines),
            vehicles=self.vehicles,
            severity=severity,
            description=description,
            validity=validity,
            delay_s=self.delay_s,
            bearing=bearing,
        )


HARMLESS = RecordEffect()
CLOSED = RecordEffect(Effect.CLOSED)
LANE_CLOSED = RecordEffect(Effect.SLOW, mapping.LANE_CLOSURE_KMH, is_default=True)
ALTERNATING = RecordEffect(Effect.SLOW, mapping.ALTERNATING_KMH)
LOCAL_ACCESS = RecordEffect(Effect.SLOW, mapping.LOCAL_ACCESS_KMH)


def slowed_to(speed_kmh: float) -> RecordEffect:
    return RecordEffect(Effect.SLOW, speed_kmh)


def delayed(seconds: float | None, warnings: list[str]) -> RecordEffect:
    """The effect of a stated delay. One that cannot be real gets a warning and has no effect."""
    if not seconds or 0 < seconds < DELAYS_S[0]:
        return HARMLESS
    if not DELAYS_S[0] <= seconds <= DELAYS_S[1]:
        warnings.append(f"its delay of {seconds:.10g} seconds cannot be real, and is ignored")
        return HARMLESS
    return RecordEffect(Effect.SLOW, delay_s=float(round(seconds)))


def speed_limit(text: str, field: str, warnings: list[str], kmh_per_unit: float = 1.0) -> RecordEffect:
    """The effect of a speed limit. Feeds write 0 for none, and numbers such as 1, -1 and 999 for unknown."""
    kmh = round(read_number(text, field, *_STATED_LIMITS) * kmh_per_unit, 1)
    if _REAL_LIMITS_KMH[0] <= kmh <= _REAL_LIMITS_KMH[1]:
        return slowed_to(kmh)
    if kmh:
        warnings.append(f"its speed limit of {kmh:.10g} km/h is ignored as a placeholder")
    return HARMLESS


def is_placeholder(dimension: str, limit: float, warnings: list[str]) -> bool:
    """Whether a limit on a member of `roads.Size` cannot be real. Feeds write 0 for no limit."""
    if _PLACEHOLDERS.get(dimension, 0) < limit <= _HIGHEST.get(dimension, math.inf):
        return False
    if limit:
        amount = f"{limit:.4g} {'t' if 'weight' in dimension else 'm'}"
        warnings.append(f"its {mapping.term(dimension)} limit of {amount} is ignored as a placeholder")
    return True


def closed_to(vehicles: Iterable[Vehicle]) -> RecordEffect:
    """A closure for these vehicles."""
    barred = tuple(sorted(set(vehicles)))
    return (
        CLOSED
        if len(barred) == len(Vehicle)
        else RecordEffect(Effect.CLOSED, None, barred)
        if barred
        else HARMLESS
    )


def limited(dimension: str, limit: float, warnings: list[str] | None = None) -> RecordEffect:
    """Closes the road to what exceeds the limit on a member of `roads.Size`."""
    if is_placeholder(dimension, limit, [] if warnings is None else warnings):
        return HARMLESS
    return closed_to(vehicle for vehicle, size in SIZES.items() if getattr(size, dimension) > limit)


def strongest(impacts: Iterable[RecordEffect]) -> RecordEffect:
    """The one effect to keep.

    Closures add up and outweigh slow-downs, of which a stated delay counts, else the slowest.
    """
    given = list(impacts)
    if closures := [each for each in given if each.effect is Effect.CLOSED]:
        return closed_to(vehicle for each in closures for vehicle in each.vehicles or Vehicle)
    if delays := [each for each in given if each.delay_s]:
        return max(delays, key=lambda each: each.delay_s or 0)
    slowing = (each for each in given if each.speed_kmh)
    return min(slowing, key=lambda each: (each.is_default, each.speed_kmh), default=HARMLESS)


def with_closed_paths(
    on_the_road: RecordEffect, users: Iterable[Vehicle], warnings: list[str]
) -> RecordEffect:
    """Adds a closed pavement or cycle lane, unless that would take the place of a slow-down."""
    if not (stopped := sorted(set(users))):
        return on_the_road
    if on_the_road.effect is not Effect.SLOW:
        return strongest([on_the_road, closed_to(stopped)])
    whom = " and ".join(f"{each}s" for each in stopped)
    warnings.append(f"it slows traffic and is also closed to {whom}; only the slow-down is kept")
    return on_the_road


def with_description(stated: RecordEffect, text: str | None, warnings: list[str]) -> RecordEffect:
    """Adds a delay or a closed path that only the text gives, and warns if the two differ on a closure."""
    if stated.stops_traffic:
        warnings += against_closure(text)
        return stated
    is_open = stated.effect is not Effect.CLOSED and stated != LOCAL_ACCESS
    if is_open and (phrase := says_closed(text)):
        warnings.append(f'its description says "{phrase[:80]}", but its fields close no road; left open')
    if not stated.delay_s:
        stated = strongest([stated, delayed(described_delay_s(text), warnings)])
    return with_closed_paths(stated, closed_paths(text), warnings)


def against_closure(description: str | None) -> list[str]:
    """A warning, if a closure's description says that traffic passes."""
    phrase = says_passable(description)
    return [still_closed(f'its description says "{phrase[:80]}"')] if phrase else []


def still_closed(contradiction: str) -> str:
    """The warning for a closure whose record also says that traffic passes."""
    return f"it closes the road, but {contradiction}; kept as closed"


def slowing_in(phrases: Iterable[str]) -> RecordEffect:
    """The slow-down that the phrases describe.

    Each must start with a stock wording, so that "No lane closures" slows nothing.
    """
    terms = [mapping.term(phrase) for phrase in phrases]
    if any(map(_LOCAL_ONLY.match, terms)):
        return LOCAL_ACCESS
    if any(map(_ALTERNATING.match, terms)):
        return ALTERNATING
    return LANE_CLOSED if any(map(_LANES.match, terms)) else HARMLESS


def phrases_of(text: str | None) -> list[str]:
    """The text's sentences and clauses, in lower case."""
    return [term(each) for each in re.split(r"[,;]|(?<!\d)\.|\.(?!\d)", text or "")]


def closed_paths(text: str | None) -> list[Vehicle]:
    """The road users whom a phrase such as "Sidewalk closed" stops."""
    if not text or "clos" not in text.casefold():
        return []
    return [user for user, pattern in _PATHS.items() if any(map(pattern.match, phrases_of(text)))]


def described_delay_s(text: str | None) -> float | None:
    """The delay in a phrase such as "Expect delays of 10 to 20 minutes". A range counts as its middle."""
    if not text or "delay" not in text.casefold():
        return None
    for phrase in phrases_of(text):
        for found in filter(None, (pattern.match(phrase) for pattern in _DELAYS)):
            up_to, low, high, unit = found.groups()
            middle = (float(high or low) + (0 if up_to else float(low))) / 2
            return middle * (60 if unit.startswith("min") else 3_600) or None
    return None


def says_closed(text: str | None) -> str | None:
    """The phrase, such as "Road closed to all traffic", by which a description closes the whole road."""
    if not text or "clos" not in text.casefold():
        return None
    return next(filter(_WHOLLY_CLOSED.match, phrases_of(text)), None)


def says_passable(text: str | None) -> str | None:
    """The phrase by which a closure's description says that traffic still passes, if it has one."""
    found = phrases_of(text)
    if alternating := next(filter(_SAYS_ALTERNATING.search, found), None):
        return alternating
    if any(map(_ROAD_CLOSED.search, found)):
        return None
    return next(
        (each for each in found if any(p.match(each) for p in (_PARTLY_OPEN, *_PATHS.values()))), None
    )
