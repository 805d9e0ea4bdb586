"""What every reader gives: rows of values under columns. For tables, also where the header is."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from typing import Any

from chalicelib.bulk.cells import unguard
from chalicelib.bulk.columns import Column, Naming
from chalicelib.bulk.headings import coordinate_in, is_part
from chalicelib.errors import TooLarge, WaypostError

MAX_ROWS = 250_000
MAX_COLUMNS = 1_000
HEADER_WITHIN_ROWS = 50

type Note = Callable[[str], None]


@dataclass(frozen=True, slots=True)
class Line:
    """A row of a table, numbered as a spreadsheet shows it."""

    number: int
    cells: Sequence[str]
    fault: str | None = None


@dataclass(frozen=True, slots=True)
class Row:
    """A table's row or a feature, with its columns."""

    label: str  # "row 7" or "feature 7"
    columns: Sequence[Column]
    values: Sequence[Any]
    fault: str | None = None
    is_feature: bool = False
    geometry: Any = None
    crs: str | None = None


def filled(lines: Iterable[Line]) -> Iterator[Line]:
    """The lines that are not empty."""
    return (line for line in lines if line.fault or any(cell.strip() for cell in line.cells))


def header_score(line: Line, naming: Naming) -> int:
    """How many different meanings its cells have as headings."""
    return naming.count_meanings([_tidy(cell) for cell in line.cells[:MAX_COLUMNS]])


def best_score(lines: Iterable[Line], naming: Naming) -> int:
    """The highest `header_score` among the first lines."""
    return max((header_score(line, naming) for line in islice(filled(lines), HEADER_WITHIN_ROWS)), default=0)


def table_rows(lines: Iterable[Line], naming: Naming, note: Note, *, is_grid: bool) -> Iterator[Row]:
    """Finds the header, and yields the rows below it.

    With `is_grid` no value can slip sideways, so a cell past the header is only a column with no name.
    """
    lines = filled(lines)
    if not (top := list(islice(lines, HEADER_WITHIN_ROWS))):
        raise WaypostError("The file is empty")
    header = max(top, key=lambda line: (header_score(line, naming), sum(map(bool, line.cells)) > 1))
    if not header_score(header, naming):
        raise WaypostError(
            f"No header was found: row {top[0].number} starts with {top[0].cells[0][:60]!r}. "
            "Name the columns, such as name, latitude and longitude, or wkt; or give --column"
            if top[0].cells
            else f"No header was found: row {top[0].number} {top[0].fault}"
        )
    if above := top.index(header):
        note(f"The header is row {header.number}; what is above it was not read")
    headings = [_tidy(cell) for cell in header.cells]
    if top[above + 1 :] and (joined := _with_units(headings, top[above + 1])):
        headings, above = joined, above + 1
    columns = _columns(headings, len(headings), naming)
    for line in chain(top[above + 1 :], lines):
        cells, fault = [_tidy(cell) for cell in line.cells], line.fault
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > 1 and cells == headings[: len(cells)]:
            continue  # the header again, as in files that were joined
        if len(cells) > len(columns) and is_grid:
            columns = _columns(headings, len(cells), naming)
        elif len(cells) > len(columns):
            fault = (
                f"has {len(cells)} cells, but the header has {len(columns)}. "
                "A value that contains the separator, such as a decimal comma, needs quotes"
            )
        yield Row(f"row {line.number}", columns, cells, fault)


def column_letters(number: int) -> str:
    """A spreadsheet's name for a column, counted from 0: A, B and so on."""
    return (column_letters(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)


def _with_units(headings: list[str], below: Line) -> list[str] | None:
    """The headings joined with a second header row, as when `Latitude` stands over `Deg`, `Min` and `Sec`."""
    joined: list[str] = []
    over, count = "", 0
    for heading, unit in zip_longest(headings, map(_tidy, below.cells[:MAX_COLUMNS]), fillvalue=""):
        over = heading or over
        is_unit = bool(coordinate_in(over)) and is_part(unit)
        if unit and not is_unit and unit != heading:
            return None
        joined.append(f"{over} {unit}" if is_unit else heading)
        count += is_unit
    return joined if count > 1 else None


def _columns(headings: list[str], width: int, naming: Naming) -> list[Column]:
    if width > MAX_COLUMNS:
        raise TooLarge(f"The table has {width:,} columns; the limit is {MAX_COLUMNS:,}")
    padded = headings + [""] * (width - len(headings))
    return naming.columns([name or f"column {column_letters(n)}" for n, name in enumerate(padded)])


def _tidy(cell: str) -> str:
    return unguard(cell.replace("\r\n", "\n").replace("\r", "\n").strip("\ufeff\0").strip())
