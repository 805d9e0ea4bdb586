"""What the words in a heading suggest, such as `Site Latitude`, `COR_NB_MN_LAT` or `Store Name`."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

LAT, LON, X, Y, LAT_LON, LON_LAT = "lat", "lon", "x", "y", "latlon", "lonlat"
WHOLE, DEGREES, MINUTES, SECONDS, HEMISPHERE = "", "degrees", "minutes", "seconds", "hemisphere"


def _by_word(table: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, spellings in table.items() for word in spellings.split()}


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_AXES = _by_word(
    {
        LAT: "lat latitude latitud latitudine lattitude breite breitengrad breedtegraad leveysaste "
        "breddgrad breddegrad enlem широта",
        LON: "lon lng long longitude longitud longitudine longtitude lange laenge langengrad laengengrad "
        "lengtegraad pituusaste langdgrad lengdegrad boylam долгота",
        X: "x easting eastings rechtswert",
        Y: "y northing northings hochwert",
    }
)
_PARTS = _by_word(
    {
        DEGREES: "d dg deg degs degree degrees degre degres grad grados",
        MINUTES: "m mm mn min mins minute minutes minuten minutos",
        SECONDS: "s ss sc sec secs second seconds seconde secondes sek sekunden segundos",
        HEMISPHERE: "ns ew we dir direction hem hemi hemis hemisphere ref cardinal",
    }
)
_PAIR = _set("coordinates coordinate coords coord coordonnees koordinaten coordenadas koordinaatit geopoint")
# Words that say how a coordinate is written, and not whose it is.
_NOTATION = _PAIR | _set(
    "dd dec decimal dms ddm ddd ddmmss dddmmss mmss wgs gps geo nb cd n e w north south east west of in"
)
# With one of these, the column says something about a coordinate without being one.
_ABOUT = _set(
    "accuracy error err precision source delta offset span max maximum total system type format method "
    "name description desc text term date datum"
)
# What a list is a list of, and other words that leave a heading's meaning as it is.
_SUBJECTS = _set(
    "site store shop branch station tower mast facility location loc depot office building place outlet "
    "structure venue business restaurant warehouse asset poi point antenna cell physical visiting full addr"
)
_PLACES = _PAIR | _set("location position gps geo geolocation point sijainti standort")
_BEFORE = "|".join(
    sorted(word for word in _SUBJECTS | _NOTATION if len(word) > 1 and word not in ("of", "in"))
)
_AFTER = "|".join(sorted(_PARTS.keys() | _NOTATION - {"e", "w"} | {"lat", "lon", "lng", "long"}))
_GLUED = re.compile(f"({_BEFORE})?({'|'.join(sorted(_AXES))})({_AFTER})?")  # as in SITELAT and LATDEG
_SIGNS = ((r"''|[\"″”]", " sec "), (r"(?<![a-z])['′’]|['′’](?![a-z])", " min "), ("[°º]", " deg "))


class Coordinate(NamedTuple):
    """The axis, and the part of an angle, that a heading names."""

    axis: str
    part: str
    owner: tuple[str, ...]  # the other words, which a latitude shares with its longitude


@lru_cache(maxsize=4096)
def words(heading: str) -> tuple[str, ...]:
    """The heading's words, in lower case and without accents."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", heading[:100]).casefold()
    for sign, word in _SIGNS:
        text = re.sub(sign, word, text)
    text = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    text = " ".join(re.findall(r"[^\W\d_]+|\d+", text))
    text = re.sub(r"\b(?:n|north) (?:or )?(?:s|south)\b", "ns", text)
    text = re.sub(r"\b(?:e|east) (?:or )?(?:w|west)\b|\bw e\b", "ew", text)
    return tuple(re.sub(r"\bwgs (?:19)?84\b", "wgs", text).split())


@lru_cache(maxsize=4096)
def coordinate_in(heading: str) -> Coordinate | None:
    """The coordinate, or the part of one, that a heading names."""
    found: list[str] = []
    for word in words(heading):
        glued = _GLUED.fullmatch(word) or re.fullmatch("(.+)(latitude|longitude)", word)
        found += filter(None, glued.groups()) if glued and word not in _AXES else [word]
    axes = list(dict.fromkeys(_AXES[word] for word in found if word in _AXES))
    if {LAT, LON} & set(axes):
        axes = [axis for axis in axes if axis in (LAT, LON)]  # as in "Latitude (Y)"
    owner = tuple(word for word in found if word not in _AXES.keys() | _PARTS.keys() | _NOTATION)
    if _ABOUT.intersection(found) or axes in ([X, Y], [Y, X]) or not (axes or _PAIR.intersection(found)):
        return None
    if len(axes) != 1:
        return Coordinate(LON_LAT if axes[:1] == [LON] else LAT_LON, WHOLE, owner)
    if axes[0] in (X, Y):
        is_plain = {"x", "y"}.isdisjoint(found) or _PAIR.intersection(found) or _SUBJECTS.issuperset(owner)
        return Coordinate(axes[0], WHOLE, owner) if is_plain else None
    parts = {_PARTS[word] for word in found if word in _PARTS}
    is_whole = len(parts) != 1 or not {"dec", "decimal", "dd"}.isdisjoint(found)
    if parts == {MINUTES} or parts == {SECONDS}:
        is_whole = "dd" in found  # "decimal minutes" are minutes, but DD MM is all of it
    return Coordinate(axes[0], WHOLE if is_whole else parts.pop(), owner)


def coordinate_sets(headings: Sequence[str], axes: tuple[str, str]) -> list[dict[tuple[str, str], int]]:
    """Each set of columns that gives both axes: their numbers, by axis and part."""
    groups: dict[tuple[str, ...], dict[tuple[str, str], int]] = defaultdict(dict)
    for number, found in enumerate(_coordinates(headings)):
        if found and found.axis in axes:
            twin = (found.axis, found.part) in groups[found.owner]
            groups[(*found.owner, *["(2)"] * twin)].setdefault((found.axis, found.part), number)
    complete = [chosen for group in groups.values() if (chosen := _one_notation(group, axes))]
    merged = {key: number for group in groups.values() for key, number in group.items()}
    if not complete and len(merged) == sum(map(len, groups.values())):
        owners = {word for owner in groups for word in owner}
        return list(filter(None, [_one_notation(merged, axes)])) if owners <= _SUBJECTS else []
    return complete


def without_subject(heading: str, others: Sequence[str] = ()) -> str:
    """The heading without the words for what is listed: `name` for `Store Name`.

    `others` are further words that name the subject in this table.
    """
    found = words(heading)
    kept = [word for word in found if word not in _SUBJECTS and word not in others and word != "of"]
    if len(found) == 1 and (
        subject := next((s for s in (*_SUBJECTS, *others) if found[0] == f"{s}name"), "")
    ):
        return found[0].removeprefix(subject)
    return "".join(kept)


def hemisphere_in(heading: str) -> str:
    """The hemisphere that a heading such as `Longitude (W)` names, so that its numbers need no sign."""
    found = set(words(heading))
    return "W" if found & {"w", "west"} else "S" if found & {"s", "south"} and "m" not in found else ""


def is_subject(owner: Sequence[str]) -> bool:
    """Whether these words say no more than what the list is a list of."""
    return _SUBJECTS.issuperset(owner)


def may_be_position(heading: str) -> bool:
    """Whether it is a word such as `Location`, which may head coordinates or anything else."""
    return not _PLACES.isdisjoint(words(heading)) or bool(coordinate_in(heading))


def is_part(heading: str) -> bool:
    """Whether it is only a word such as `Min`, which belongs to the coordinate before it."""
    return len(found := words(heading)) == 1 and found[0] in _PARTS


def _coordinates(headings: Sequence[str]) -> list[Coordinate | None]:
    found = [coordinate_in(heading) for heading in headings]
    has_bounds = any("max" in (each := words(heading)) and _AXES.keys() & each for heading in headings)
    found = [None if each and each.part == MINUTES and has_bounds else each for each in found]
    bare = {number: words(heading)[0] for number, heading in enumerate(headings) if is_part(heading)}
    counts = Counter(_PARTS[word] for word in bare.values())
    for number, word in bare.items():
        part, before = _PARTS[word], found[number - 1] if number else None
        if word in ("ns", "ew", "we") or (word == "hemisphere" and counts[part] == 1):
            axis = LON if word in ("ew", "we") else LAT
            before = next((each for each in found if each and each.axis == axis), None)
        elif counts[part] < 2:
            continue  # it would come once for each axis
        elif word in ("dir", "direction", "ref") and not (before and before.part in (MINUTES, SECONDS)):
            continue  # of an antenna, or of the site
        if before and before.axis in (LAT, LON):
            found[number] = before._replace(part=part)
    return found


def _one_notation(group: dict[tuple[str, str], int], axes: tuple[str, str]) -> dict[tuple[str, str], int]:
    """The columns to use for both axes. One with the whole angle is preferred to those with its parts."""
    chosen: dict[tuple[str, str], int] = {}
    for axis in axes:
        parts = {part: number for (each, part), number in group.items() if each == axis}
        if WHOLE in parts and DEGREES in parts:
            parts = {part: parts[part] for part in (WHOLE, HEMISPHERE) if part in parts}
        elif DEGREES in parts:
            parts[WHOLE] = parts.pop(DEGREES)
        if WHOLE not in parts:
            return {}
        chosen |= {(axis, part): number for part, number in parts.items()}
    return chosen
