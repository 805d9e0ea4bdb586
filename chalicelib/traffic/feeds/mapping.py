"""What every feed reader shares: speeds, texts, and the rule for withdrawn records."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from chalicelib.errors import Invalid, WaypostError
from chalicelib.traffic.geojson import MAX_DESCRIPTION_CHARS, SPEEDS_KMH
from chalicelib.values import TEXT, Fields, read_number

# Speeds for a record that says what hinders the traffic but not by how much.
LANE_CLOSURE_KMH = 40.0
ALTERNATING_KMH = 20.0
HEAVY_TRAFFIC_KMH = 50.0
SLOW_TRAFFIC_KMH = 30.0
QUEUE_KMH = 15.0
STATIONARY_KMH = 5.0
LOCAL_ACCESS_KMH = 10.0  # through traffic goes round, and those who live there still get home

# The one reason for skipping a record that also ends its event.
WITHDRAWN = "the record withdraws its event, and has no usable location"

_ABSURD_KMH = 1_000.0
# Controls, what XML cannot hold, and direction overrides. Joiners stay, as Persian and emoji need them.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\ud800-\udfff\ufeff\ufffe\uffff]")


@contextmanager
def locating(is_withdrawn: bool) -> Iterator[None]:
    """Wraps the reading of a location. A withdrawn record that has none is skipped as WITHDRAWN."""
    try:
        yield
    except Invalid:
        if is_withdrawn:
            raise WaypostError(WITHDRAWN) from None
        raise


def speed_kmh(value: object, field: str, kmh_per_unit: float = 1.0) -> float:
    """A stated speed, brought within what an event can hold. A negative or absurd one is Invalid."""
    kmh = read_number(str(value), field, 0, _ABSURD_KMH / kmh_per_unit) * kmh_per_unit
    return min(max(round(kmh, 1), SPEEDS_KMH[0]), SPEEDS_KMH[1])


def description(*parts: str | None) -> str | None:
    """The distinct parts as one line of printable text, cut to the length that an event can hold."""
    cleaned = (_printable(part) for part in parts if part)
    text = ""
    for part in dict.fromkeys(filter(None, cleaned)):
        text += part if not text else f" {part}" if text[-1] in ".!?:;" else f". {part}"
    if len(text) > MAX_DESCRIPTION_CHARS:
        text = text[: MAX_DESCRIPTION_CHARS - 1] + "…"
    return text or None


def term(text: str | None) -> str:
    """A code without its case and separators: ALL_LANES_OPEN and all-lanes-open are "all lanes open"."""
    return " ".join((text or "").replace("_", " ").replace("-", " ").casefold().split())


def first_text(fields: Fields, *names: str) -> str | None:
    """The first of these members that has text, in the first of its languages. Never fails."""
    for name in names:
        member = fields.members.get(name.casefold())
        for value in member if isinstance(member, list) else [member]:
            text = value.get(TEXT) if isinstance(value, dict) else value
            if isinstance(text, str | int | float) and str(text).strip():
                return str(text).strip()
    return None


def listed(fields: Fields, plural: str, singular: str) -> Fields:
    """Gives a JSON array the form that it has in XML: a `plural` element of `singular` ones."""
    member = fields.members.get(plural)
    if isinstance(member, dict) and (wrapper := fields.child(plural)).has(singular):
        return wrapper
    is_empty = isinstance(member, dict) and not Fields(member).members
    return Fields({singular: None if is_empty else member}, fields.name(plural))


def _printable(text: str) -> str:
    text = " ".join(text.split())
    return text if text.isprintable() else " ".join(_UNPRINTABLE.sub("", text).split())
