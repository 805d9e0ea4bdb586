"""What only a column's values tell: decimal commas, and coordinates under a heading that does not say so."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise, zip_longest

from chalicelib.bulk import headings
from chalicelib.bulk.cells import has_decimal_comma
from chalicelib.bulk.columns import ANGLE_PARTS, COORDINATES, PARTS, Column, Role
from chalicelib.bulk.rows import Note, Row
from chalicelib.bulk.summary import some
from chalicelib.errors import WaypostError

_SAMPLE = 200
# A thousands separator, or two numbers such as the bands 900,1800.
_DOUBTFUL_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}|[1-9]\d{2,3},[1-9]\d{1,2}0")
_LIST = re.compile(r"\d+(?:,\d+){2,}|\d+(?:,\d+)+\.\d+")
_THOUSANDS = re.compile(r"-?\d{1,3}(?:,\d{3})+\.\d+")
_DEGREES = r"[-+−]?\d{1,3}[.,]\d{%d,}"
_SEXAGESIMAL = r"[NSEW-]? ?\d{1,3} ?[°º] ?\d[\d .,'′’\"″”]*[NSEW]?"
_HALF = rf"(?:[NSEW]? ?(?:{_DEGREES % 2}|-?\d{{1,3}}\.\d) ?°? ?[NSEW]?|{_SEXAGESIMAL})"
_PAIR = re.compile(rf"(?:geo:|[(\[] ?)?{_HALF}[,;/ ] *{_HALF} ?[)\]]?|POINT ?Z? ?\(.*\)", re.IGNORECASE)
_SINGLE = re.compile(rf"{_DEGREES % 4}|{_SEXAGESIMAL}|[A-Z]{{2}} ?\d{{3,5}} ?\d{{3,5}}")
_COARSE = re.compile(_DEGREES % 3)
_METRES = re.compile(r"\d{6,7}(?:[.,]\d+)?")
_ADVICE = "--column latitude=HEADING --column longitude=HEADING, or --column latlon=HEADING"

type _Texts = dict[Column, list[str]]


def reviewed(rows: Sequence[Row], note: Note) -> list[Row]:
    """The rows, with their columns corrected. Raises if it is in doubt which columns hold the position."""
    tables = {id(row.columns): row.columns for row in rows}
    texts: _Texts = defaultdict(list)
    for _, run in groupby(rows, lambda row: id(row.columns)):
        table = [row for row in run if not row.fault]
        cells = zip_longest(*(row.values for row in table))
        for column, values in zip(table[0].columns if table else (), cells, strict=False):
            if filled := [str(v)[:100].strip() for v in values if isinstance(v, str | float) and v != ""]:
                texts[column] += filled
    changes = _decimal_commas(texts, note)
    changes |= _positions(texts, any(row.geometry for row in rows), note)
    if any(column.role in ANGLE_PARTS for columns in tables.values() for column in columns):
        _note_missing_parts(rows, note)
    if not changes:
        return list(rows)
    corrected = {key: [changes.get(each, each) for each in columns] for key, columns in tables.items()}
    return [replace(row, columns=corrected[id(row.columns)]) for row in rows]


def _decimal_commas(texts: _Texts, note: Note) -> dict[Column, Column]:
    commas = {column: list(filter(has_decimal_comma, values)) for column, values in texts.items()}
    sure = {c for c, values in commas.items() if not all(map(_DOUBTFUL_COMMA.fullmatch, values))}
    is_habit = bool(sure) or any(commas[each] for each in texts if each.role in (Role.LAT, Role.LON))
    changes = {}
    for column, values in commas.items():
        if (
            column.may_be_number
            and not column.role
            and (marked := next(filter(_THOUSANDS.fullmatch, texts[column]), None))
        ):
            note(f"The column {column.heading!r} has {marked}, which stays text. Remove its commas")
        if not values or not column.may_be_number:
            continue
        first = values[0]
        is_small = all(len(each.partition(",")[0]) < 3 for each in values)
        if not any(map(_LIST.fullmatch, texts[column])) and (column in sure or (is_habit and is_small)):
            changes[column] = replace(column, has_decimal_commas=True)
            if column.role is None:
                note(f"The column {column.heading!r} has decimal commas, as in {first}, which become points")
        elif column.role is None:
            note(
                f"The column {column.heading!r} stays text: the comma in {first} may mark decimals, "
                "thousands or a list. If these are numbers, write them with a decimal point"
            )
    return changes


def _positions(texts: _Texts, has_shapes: bool, note: Note) -> dict[Column, Column]:
    roles = {column.role for column in texts}
    is_placed = has_shapes or bool(roles & (COORDINATES - ANGLE_PARTS - {Role.X, Role.Y}))
    is_placed |= {Role.X, Role.Y} <= roles
    free = [
        column
        for column in texts
        if not (column.is_known or column.is_json or column.is_chosen)
        or (column.role in COORDINATES and not is_placed)
    ]
    named = [column for column in free if _is_named(column, texts[column])]
    if is_placed:
        unused = [] if has_shapes else named
    else:
        pairs = [column for column in free if _mostly(_PAIR, texts[column])]
        if len(pairs) == 1 and headings.may_be_position(pairs[0].heading):
            _note_unused([column for column in named if column != pairs[0]], note)
            found = headings.coordinate_in(pairs[0].heading)
            role = Role.LON_LAT if found and found.axis == headings.LON_LAT else Role.LAT_LON
            return {pairs[0]: replace(pairs[0], role=role, is_known=True)}
        axes = {each.axis for column in named if (each := headings.coordinate_in(column.heading))}
        if {headings.LAT, headings.LON} <= axes or len(set(pairs) & set(named)) > 1:
            raise WaypostError(
                f"It is in doubt which of {_listed(named)} give the position. Choose with {_ADVICE}"
            )
        likely = {*named, *pairs, *_side_by_side(free, texts)}
        unused = [column for column in free if column in likely or _mostly(_SINGLE, texts[column])]
    _note_unused(unused, note)
    return {}


def _side_by_side(columns: list[Column], texts: _Texts) -> Iterator[Column]:
    """Neighbours that both look like degrees, or both like a grid's metres. One alone could be anything."""
    for pair in pairwise(columns):
        if any(all(_mostly(form, texts[each]) for each in pair) for form in (_COARSE, _METRES)):
            yield from pair


def _note_missing_parts(rows: Sequence[Row], note: Note) -> None:
    empty: dict[Column, list[str]] = defaultdict(list)
    for row in rows:
        given = {c.role for c, value in zip(row.columns, row.values, strict=False) if value not in (None, "")}
        wanted = {part for axis in PARTS.keys() & given for part in PARTS[axis]} - given
        for column in row.columns:
            if column.role in wanted and row.geometry is None and not row.fault:
                empty[column].append(row.label)
    for column, labels in empty.items():
        note(f"{some(labels)}: {column.heading!r} is empty, so the position is read without it")


def _is_named(column: Column, values: list[str]) -> bool:
    """Whether the heading names a coordinate and the values fit, unlike `Long lease` over yes and no."""
    is_like = headings.coordinate_in(column.heading) or {"gps", "ngr"} & set(headings.words(column.heading))
    return bool(is_like) and any(re.search(r"\d|^[NSEW]$", each) for each in values[:_SAMPLE])


def _mostly(pattern: re.Pattern[str], values: list[str]) -> bool:
    return 2 * sum(bool(pattern.fullmatch(each)) for each in values[:_SAMPLE]) >= len(values[:_SAMPLE])


def _note_unused(columns: list[Column], note: Note) -> None:
    if columns:
        note(f"Not used, but may hold coordinates: {_listed(columns)}. To use them, give {_ADVICE}")


def _listed(columns: list[Column]) -> str:
    return ", ".join(dict.fromkeys(repr(column.heading) for column in columns))
