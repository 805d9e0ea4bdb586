"""Turn restrictions that hold only at some times, or for some sizes of vehicle."""

from collections.abc import Iterator
from dataclasses import dataclass

from chalicelib.maps.building.conditional import (
    CONDITIONAL,
    MODES,
    Reader,
    Ruling,
    Tags,
    Verdict,
    conditional_values,
)
from chalicelib.maps.roads import Vehicle

_OLD_KEYS = ("day_on", "day_off", "hour_on", "hour_off")


@dataclass(frozen=True, slots=True)
class TurnRule:
    """A restriction relation whose via member is a node. The ids are OpenStreetMap's."""

    tags: Tags
    from_ways: frozenset[int]
    via_node: int
    to_ways: frozenset[int]

    def rulings(
        self, unread: set[str], *, onto_to_way: bool, southern: bool
    ) -> Iterator[tuple[Vehicle, Ruling]]:
        """Each vehicle's ruling on the turn onto a `to` way, or else on any other way out."""

        def judge(value: str) -> Verdict | None:
            kind = value.partition("_")[0]
            if kind not in ("no", "only", "none"):
                return None if onto_to_way else Verdict.OPEN
            return Verdict.CLOSED if kind == ("no" if onto_to_way else "only") else Verdict.OPEN

        reader = Reader(self.tags, southern, unread)
        excepted = {mode.strip() for mode in self.tags.get("except", "").split(";")}
        only_for = self.tags["type"].partition(":")[2]
        for vehicle, modes in MODES.items():
            if excepted.isdisjoint(modes) and only_for in ("", *modes):
                keys = [f"restriction:{mode}" for mode in modes]
                keys += [] if vehicle is Vehicle.PEDESTRIAN else ["restriction"]
                yield vehicle, reader.ruling(vehicle, keys, judge, Verdict.OPEN)


def conditional_turn_tags(tags: Tags) -> dict[str, str] | None:
    """A relation's tags, with `hour_on` and the like as a condition. None if it is no such restriction."""
    if tags.get("type", "").partition(":")[0] != "restriction":
        return None
    result = {key: value for key, value in tags.items() if key not in _OLD_KEYS}
    if "restriction" in tags and len(result) < len(tags):
        days = "-".join(tags[key][:2] for key in ("day_on", "day_off") if key in tags)
        starts, ends = (tags.get(key, "").split(";") for key in ("hour_on", "hour_off"))
        times = ",".join(
            f"{_time(on)}-{_time(off)}" for on, off in zip(starts, ends, strict=False) if on or off
        )
        result.setdefault("restriction" + CONDITIONAL, f"{result.pop('restriction')} @ ({days} {times})")
    return result if any(map(_is_conditional, result)) else None


def at_all_times(tags: Tags) -> dict[str, str]:
    """The tags of a restriction that always holds, for one that no ban can express."""
    result = {key: value for key, value in tags.items() if not _is_conditional(key)}
    for key in filter(_is_conditional, tags):
        for value, _ in conditional_values(tags[key]):
            if value != "none":
                result.setdefault(key.removesuffix(CONDITIONAL), value)
    return result


def _is_conditional(key: str) -> bool:
    return key.startswith("restriction") and key.endswith(CONDITIONAL)


def _time(text: str) -> str:
    return text if ":" in text else f"{text}:00"
