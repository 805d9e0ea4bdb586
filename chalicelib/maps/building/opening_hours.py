"""Parses the part of OpenStreetMap's opening_hours syntax that road signs need."""

import re
from collections.abc import Iterator

from chalicelib.maps.conditions import DAY_MINUTES, Hours, Range, Rule

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAYS = ("mo", "tu", "we", "th", "fr", "sa", "su")
# North of the equator, and south. Roads that close for the winter do so for about half the year.
_SEASONS = {
    "winter": ("nov-apr", "may-oct"),
    "summer": ("may-oct", "nov-apr"),
    "spring": ("mar-may", "sep-nov"),
    "autumn": ("sep-nov", "mar-may"),
}
# Fixed times, near those of an equinox.
_SUN = {"dawn": "05:30", "sunrise": "06:00", "sunset": "18:00", "dusk": "18:30"}

_YEAR, _MONTH, _WEEKDAY = r"20\d\d", "|".join(_MONTHS), "|".join(_WEEKDAYS)
_DAY = r"(?:3[01]|[12]\d|0?[1-9])(?!\d|:\d\d(?!:))"  # and not the hour of a time
_TOKEN = re.compile(
    rf"""[ :]*(?:
        (?P<dates>(?:(?P<year>{_YEAR})\ ?)?(?P<month>{_MONTH})(?:\ ?(?P<day>{_DAY}))?
            (?:-(?=\w)(?:(?P<to_year>{_YEAR})\ ?)?(?P<to_month>{_MONTH})?(?:\ ?(?P<to_day>{_DAY}))?)?)
        | (?P<years>{_YEAR}(?:-{_YEAR})?)
        | (?P<weekdays>(?P<weekday>{_WEEKDAY})(?:-(?P<to_weekday>{_WEEKDAY})|\[(?P<nth>-?[1-5])\])?)
        | (?P<holidays>ph|sh)
        | (?P<times>\d\d?:[0-5]\d-\d\d?:[0-5]\d|24/7|24\ ?h)
        | (?P<off>off|closed)
        | (?P<comma>,)
    )(?(comma)|(?![a-z]))\ *""",
    re.VERBOSE,
)

type _Tokens = list[re.Match[str]]


def parse_hours(text: str, *, southern: bool = False) -> Hours:
    """Parses an opening_hours value, or raises ValueError. No day counts as a public or school holiday."""
    text = re.sub(r'"[^"]*"', "", text.lower())
    text = re.sub("|".join(_SEASONS), lambda season: _SEASONS[season[0]][southern], text)
    text = re.sub("|".join(_SUN), lambda event: _SUN[event[0]], text)
    text = re.sub(rf"({_YEAR})-(0[1-9]|1[0-2])-(\d\d)", _spelt_date, text)
    parts = [part for part in re.sub(r"\s*[-–]\s*", "-", " ".join(text.split())).split(";") if part.strip()]
    if not parts:
        raise ValueError("no times are given")
    rules: list[Rule] = []
    for part in parts:
        for number, tokens in enumerate(_added_rules(part)):
            if rule := _rule(tokens):
                # A rule for the very days of the last, or for no days, is meant to add to it.
                days = rule.dates, rule.weekdays
                adds = number > 0 or rule.off or not any(days) or not rules or days == rules[-1][:2]
                rules.append(rule._replace(replaces=not adds))
    return tuple(rules)


def _spelt_date(iso: re.Match[str]) -> str:
    return f"{iso[1]} {_MONTHS[int(iso[2]) - 1]} {iso[3]}"


def _added_rules(text: str) -> Iterator[_Tokens]:
    """Splits the text into the tokens of each rule.

    A comma continues a list, unless it comes between one rule's times and the next rule's days.
    """
    tokens: _Tokens = []
    at = 0
    while at < len(text):
        token = _TOKEN.match(text, at)
        if token is None:
            raise ValueError(f"cannot read {text[at:]!r}")
        at = token.end()
        if token["comma"]:
            continue
        if tokens and (tokens[-1]["off"] or (tokens[-1]["times"] and not (token["times"] or token["off"]))):
            yield tokens
            tokens = []
        tokens.append(token)
    if not tokens:
        raise ValueError(f"cannot read {text!r}")
    yield tokens


def _rule(tokens: _Tokens) -> Rule | None:
    """The rule that the tokens spell, or None if it is for holidays only."""
    weekdays = tuple(day for token in tokens if token["weekdays"] for day in _weekdays(token))
    if not weekdays and any(token["holidays"] for token in tokens):
        return None
    return Rule(
        dates=tuple(_dates(token) for token in tokens if token["dates"] or token["years"]),
        weekdays=weekdays,
        minutes=tuple(_minutes(token["times"]) for token in tokens if token["times"]) or Rule().minutes,
        off=bool(tokens[-1]["off"]),
    )


def _dates(token: re.Match[str]) -> Range:
    if token["years"]:
        return int(token["years"][:4]) * 10_000 + 101, int(token["years"][-4:]) * 10_000 + 1231
    has_end = token["to_month"] or token["to_day"]
    if (token["to_year"] and not (token["year"] and token["to_month"])) or token["dates"].endswith("-"):
        raise ValueError(f"cannot read {token['dates']!r}")
    first = (_MONTHS.index(token["month"]) + 1) * 100 + int(token["day"] or 1)
    last_month = _MONTHS.index(token["to_month"] or token["month"]) + 1
    last = last_month * 100 + int(token["to_day" if has_end else "day"] or 31)
    if not token["year"]:
        return first, last
    year = int(token["year"])
    return year * 10_000 + first, int(token["to_year"] or year + (last < first)) * 10_000 + last


def _weekdays(token: re.Match[str]) -> list[Range]:
    first = _WEEKDAYS.index(token["weekday"])
    more = (_WEEKDAYS.index(token["to_weekday"] or token["weekday"]) - first) % 7
    return [((first + later) % 7, int(token["nth"] or 0)) for later in range(more + 1)]


def _minutes(times: str) -> Range:
    if ":" not in times:
        return 0, DAY_MINUTES
    start, end = (int(time[:-3]) * 60 + int(time[-2:]) for time in times.split("-"))
    if start > DAY_MINUTES or end > 2 * DAY_MINUTES:
        raise ValueError(f"{times} is not a time of day")
    return start, end if end > start else end + DAY_MINUTES
