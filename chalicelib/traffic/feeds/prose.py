"""The stock phrases in which agencies describe an effect that their fields leave out."""

import re

from chalicelib.maps.roads import Vehicle
from chalicelib.traffic.feeds.mapping import term

_SHUT = r"(is |are )?(closed|closures?)$"
_ROAD_CLOSED = re.compile(r"\b(road|street|highway|bridge|ramp|all lanes) (is |are )?closed|\bfull closure")
_WHOLLY_CLOSED = re.compile(
    r"((the )?(road|street|highway|bridge)|all lanes) (is |are )?closed"
    r"($| (to all|in both|between|from|until|due to)\b)|full (road )?closure\b"
)
_ALTERNATING = re.compile(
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


def phrases(text: str | None) -> list[str]:
    """Its sentences and clauses, in lower case."""
    return [term(each) for each in re.split(r"[,;]|(?<!\d)\.|\.(?!\d)", text or "")]


def closed_paths(text: str | None) -> list[Vehicle]:
    """Those whom a phrase such as "Sidewalk closed" stops."""
    if not text or "clos" not in text.casefold():
        return []
    return [user for user, pattern in _PATHS.items() if any(map(pattern.match, phrases(text)))]


def delay_s(text: str | None) -> float | None:
    """From a phrase such as "Expect delays of 10 to 20 minutes". A range counts as its middle."""
    if not text or "delay" not in text.casefold():
        return None
    for phrase in phrases(text):
        for found in filter(None, (pattern.match(phrase) for pattern in _DELAYS)):
            up_to, low, high, unit = found.groups()
            middle = (float(high or low) + (0 if up_to else float(low))) / 2
            return middle * (60 if unit.startswith("min") else 3_600) or None
    return None


def says_closed(text: str | None) -> str | None:
    """The phrase, such as "Road closed to all traffic", by which a description closes the whole road."""
    if not text or "clos" not in text.casefold():
        return None
    return next(filter(_WHOLLY_CLOSED.match, phrases(text)), None)


def says_passable(text: str | None) -> str | None:
    """The phrase by which a closure's description says that traffic still passes, if it has one."""
    found = phrases(text)
    if alternating := next(filter(_ALTERNATING.search, found), None):
        return alternating
    if any(map(_ROAD_CLOSED.search, found)):
        return None
    return next(
        (each for each in found if any(p.match(each) for p in (_PARTLY_OPEN, *_PATHS.values()))), None
    )
