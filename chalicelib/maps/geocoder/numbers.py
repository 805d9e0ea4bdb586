"""Compares house numbers, which come with letters, in lists and in ranges."""

import re
import unicodedata
from enum import IntEnum

_RANGE = re.compile(r"(\d{1,6})-(\d{1,6})")
_LETTER_RANGE = re.compile(r"(\d{1,6})([a-z])-\1?([a-z])")
_ENTRY = re.compile(r"\d+[^\W\d]*([-/.]\w+)*")


class Fit(IntEnum):
    """How well a door's house number matches the one asked for, from worst to best."""

    NONE = 0
    IN_RANGE = 1
    LISTED = 2
    EXACT = 3


def fit(asked: str, tagged: str) -> Fit:
    """Returns how well a door's number matches the one asked for. 38 and 38a are different doors."""
    wanted, entries = _entries(asked), _entries(tagged)
    if not wanted:
        return Fit.NONE
    if wanted == entries:
        return Fit.EXACT
    if set(wanted) <= set(entries):
        return Fit.LISTED
    return Fit.IN_RANGE if all(any(_spans(entry, one) for entry in entries) for one in wanted) else Fit.NONE


def _entries(text: str) -> list[str]:
    text = re.sub(r"[‐-―]", "-", unicodedata.normalize("NFKC", text).casefold())
    text = re.sub(r"^\s*(#|n[or]\b\.?)", "", text)
    # A space between digits parts two numbers; any other means nothing.
    text = re.sub(r"\s+", "", re.sub(r"(?<=\d)\s+(?=\d)", ".", text))
    parts = [re.sub(r"^0+(?=\d)|(?<=\d)[-/](?=[a-z]$)", "", part) for part in re.split(r"[;,&+]", text)]
    first, *others = parts
    # What follows a comma may be a floor, as in "4, 5. krs. / Floor 5".
    others = [part for part in others if _ENTRY.fullmatch(part) and "." not in part]
    return [part for part in (first.rstrip("."), *others) if part]


def _spans(entry: str, number: str) -> bool:
    if letters := _LETTER_RANGE.fullmatch(entry):
        stem, first, last = letters.groups()
        return number[:-1] == stem and first <= number[-1] <= last
    if (ends := _RANGE.fullmatch(entry)) and re.fullmatch(r"\d{1,6}", number):
        low, high = sorted(map(int, ends.groups()))
        # Ends that are both odd or both even mean one side of the street.
        return int(number) in range(low, high + 1, 1 if (high - low) % 2 else 2)
    return False
