"""The words that a mapping may give for an effect, a direction, a category, a severity and a vehicle."""

from collections.abc import Callable, Iterator
from typing import Any

from chalicelib.errors import Invalid
from chalicelib.traffic import codes
from chalicelib.traffic.feeds import mapping, record_effects
from chalicelib.traffic.feeds.direction import compass_bearing
from chalicelib.traffic.feeds.mapped.expressions import as_text
from chalicelib.traffic.feeds.record_effects import RecordEffect

_EFFECTS = {
    "none": record_effects.HARMLESS,
    "closed": record_effects.CLOSED,
    "slow": record_effects.LANE_CLOSED,
    "lane closed": record_effects.LANE_CLOSED,
    "alternating": record_effects.ALTERNATING,
    "local access": record_effects.LOCAL_ACCESS,
    **{
        name: record_effects.slowed_to(kmh)._replace(is_default=True)
        for name, kmh in (
            ("heavy traffic", mapping.HEAVY_TRAFFIC_KMH),
            ("slow traffic", mapping.SLOW_TRAFFIC_KMH),
            ("queuing traffic", mapping.QUEUE_KMH),
            ("stationary traffic", mapping.STATIONARY_KMH),
        )
    },
}
_DIRECTIONS = {"both": "both", "both directions": "both", "forward": "forward", "backward": "backward"}


def read_effect(text: str, field: str) -> RecordEffect:
    if (found := _EFFECTS.get(mapping.term(text))) is None:
        raise Invalid(field, f"{text[:60]!r} is not one of: {', '.join(_EFFECTS)}")
    return found


def read_direction(text: str, field: str) -> str | int:
    """One of both, forward and backward, or degrees from north."""
    found = _DIRECTIONS.get(mapping.term(text), compass_bearing(text))
    if found is None:
        raise Invalid(field, f"{text[:60]!r} is not both, forward, backward or a point of the compass")
    return found


_READERS: dict[str, Callable[[str, str], object]] = {
    "effect": read_effect,
    "direction": read_direction,
    "category": codes.CATEGORIES.read,
    "severity": codes.SEVERITIES.read,
    "vehicles": codes.routed_as,
}


def is_word_of(name: str, text: str) -> bool:
    """Whether the text is one of a property's own values."""
    if name not in _READERS or text.strip().startswith(("'", '"')):
        return False
    try:
        _READERS[name](text, name)
    except Invalid:
        return False
    return True


def check(name: str, value: Any, field: str) -> Any:
    """The same value, or Invalid if the property has words of its own and this is none of them."""
    if name in _READERS:
        for each in flattened(value):
            _READERS[name](as_text(each), field)
    return value


def flattened(value: object) -> Iterator[Any]:
    """The members of nested lists, or a single value, without nulls and blanks."""
    pending = [value]
    while pending:
        each = pending.pop()
        if isinstance(each, list):
            pending += reversed(each)
        elif each is not None and not (isinstance(each, str) and not each.strip()):
            yield each
